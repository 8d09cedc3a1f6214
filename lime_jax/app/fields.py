"""The stock file's keys as the page words them: fields to fill in, and menus that settle a doubt."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple


class Field(NamedTuple):
    """A number, unless it is text or has `options`, the words for each value. The unit "length" is the data's."""

    key: str
    label: str
    help: str = ""
    unit: str = ""
    options: Mapping[Any, str] = {}
    is_text: bool = False

    @property
    def short(self) -> str:
        """Its symbol, if it has one."""
        return self.label.split(", ")[-1]


def _trait(key: str, label: str, unit: str, help: str) -> Field:
    return Field(f"life_history.{key}", label, help, unit)


NAME = Field("name", "Name of the stock", is_text=True)
LIFE_HISTORY = (
    _trait("max_observed_age", "Oldest age on record", "years", "This alone is enough to start."),
    _trait("max_observed_length", "Longest fish on record", "length", "In the region, before heavy fishing."),
    _trait("m", "Natural mortality, M", "a year", "Deaths from all but fishing."),
    _trait("linf", "Asymptotic length, Linf", "length", "The mean length of very old fish."),
    _trait("k", "Growth rate, k", "a year", "Of the von Bertalanffy curve."),
    _trait("maturity_l50", "Length at 50% maturity", "length", "Half the fish of this length can spawn."),
    _trait("maturity_l95", "Length at 95% maturity", "length", "Nearly all of this length can."),
)
MORE_LIFE_HISTORY = (
    _trait("t0", "Age at length zero, t0", "years", "Of the von Bertalanffy curve."),
    _trait("cv_length", "Spread of length at age", "CV", "The SD as a share of the mean."),
    _trait("weight_b", "Weight exponent, b", "", "Weight rises as length to this power."),
    _trait("steepness", "Steepness", "", "Of recruitment; above 0.2, up to 1."),
)
SLIDERS = LIFE_HISTORY[2:5]

_LABELS = {"lower": "Lower edges", "mid": "Midpoints", "upper": "Upper edges"}
_GEARS = {"separate": "A fleet for each", "pooled": "Added together", "catch_weighted": "Weighted by catch"}
READING = (
    Field("data.bin_labels", "Bin labels", options=_LABELS),
    Field("data.bin_width", "Bin width", unit="length"),
    Field("data.max_length", "Longest length to believe", "Longer fish are left out.", "length"),
    Field("data.fleets", "Several gears", options=_GEARS),
    Field("data.first_year", "First year"),
    Field("data.last_year", "Last year"),
    Field("data.seasons", "Seasons a year", "To keep dated samples apart."),
    Field("data.time_zone", "Time zone", "Of an R file’s times, such as Asia/Manila.", is_text=True),
    Field("data.sample_sizes", "Fish measured a sample", "For proportions and raised numbers.", "fish"),
)
_UNITS = {"mm": "mm", "cm": "cm", "m": "metres", "in": "inches"}
LENGTH_UNIT = Field("data.length_unit", "Unit of the data", "It converts nothing.", options=_UNITS)
CATCH_UNIT = Field("data.catch_unit", "Unit of the catch", options={"weight": "Weight", "numbers": "Numbers of fish"})

MEASURES = (
    Field("measures.minimum_length", "Minimum size", "Smaller fish are put back.", "length"),
    Field("measures.maximum_length", "Maximum size", "Larger fish are put back.", "length"),
    Field("measures.effort", "Fishing effort", "0.7 is a cut of 30%.", "× today"),
    Field("measures.release_mortality", "Deaths after release", "A share, 0 to 1. By default 0."),
    Field("measures.target", "Target SPR", "A share, 0 to 1. By default 0.4."),
)
FIELDS = {
    field.key: field
    for field in (NAME, *LIFE_HISTORY, *MORE_LIFE_HISTORY, *READING, LENGTH_UNIT, CATCH_UNIT, *MEASURES)
}

OTHER_FILES = (
    Field("catch", "Catch", "year, catch"),
    Field("effort", "Effort", "year, effort"),
    Field("index", "Index of abundance", "year, index"),
    Field("ages", "Aged fish", "age, length"),
)
SAMPLE_SIZES = Field("sample_sizes", "Fish measured by year", "year, n")
FILES = {one.key: one for one in (*OTHER_FILES, SAMPLE_SIZES)}

_MENUS = {
    "data.columns": "Column that holds the {}",
    "data.where": "Rows to keep, by {}",
    "data.sheet": "Sheet that holds the {}",
    "data.missing_codes": "Code for no {}",
    "data.negative_codes": "Rows with negative codes",
    "data.decimal": "Decimal mark",
    "data.date_order": "Order of dates",
    "data.date_origin": "Program that counted the days",
}
_ANSWERS: dict[str, Mapping[Any, str]] = {
    "data.negative_codes": {"drop": "Leave them out", "keep": "Keep them"},
    "data.decimal": {".": "Point", ",": "Comma"},
    "data.date_origin": {"excel": "Excel", "r": "R"},
    "data.date_order": {
        "dmy": "Day, month, year", "mdy": "Month, day, year", "ymd": "Year, month, day", "ydm": "Year, day, month",
    },
}  # fmt: skip


class Menu(NamedTuple):
    key: str
    label: str
    options: list[tuple[Any, str]]
    chosen: Any


def label_of(key: str) -> str | None:
    """None for a key that only a stock file can set."""
    if key in FIELDS:
        return FIELDS[key].label
    table, name = ".".join(key.split(".")[:2]), "".join(key.split(".", 2)[2:])
    if table not in _MENUS:
        return None
    return _MENUS[table].format(name if name and table == "data.where" else name.replace("_", " ") or "data")


def options_of(key: str) -> Mapping[Any, str]:
    """The words for each value, if the values are the same for all files."""
    return FIELDS[key].options if key in FIELDS else _ANSWERS.get(key, {})


def words_for(key: str, value: Any) -> str:
    """A setting's value as its field or menu shows it."""
    if isinstance(value, list):
        return ", ".join(words_for(key, one) for one in value)
    if isinstance(value, float | dict):
        return f"{value:g}" if isinstance(value, float) else "as in the stock file"
    return options_of(key).get(value, str(value) or "None")


def menu(key: str, choices: Iterable[str], chosen: Any) -> Menu:
    """From the `key` and `choices` of an error or a doubt. A stock file may have chosen something else."""
    values: list[Any] = list(choices)
    options = [(value, words_for(key, value)) for value in values]
    if key == "data.columns.count" and len(columns := list(filter(None, values))) > 1:
        options.append((columns, "All of these, added together"))
    if chosen is not None and chosen not in [value for value, _ in options]:
        options.append((chosen, words_for(key, chosen)))
    return Menu(key, label_of(key) or key.split(".")[-1].replace("_", " ").capitalize(), options, chosen)

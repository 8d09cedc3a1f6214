"""The stock file's keys as the page words them: fields to fill in, and menus that settle a doubt."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple


class Field(NamedTuple):
    """A number, unless it has `options`, which map values to their words. The unit "length" is that of the data."""

    key: str
    label: str
    help: str = ""
    unit: str = ""
    options: Mapping[Any, str] = {}


def _trait(key: str, label: str, unit: str, help: str) -> Field:
    return Field(f"life_history.{key}", label, help, unit)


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
    Field("data.bin_labels", "Bin labels are", options=_LABELS),
    Field("data.bin_width", "Bin width", unit="length"),
    Field("data.fleets", "Several gears", options=_GEARS),
    Field("data.first_year", "First year"),
    Field("data.last_year", "Last year"),
    Field("data.sample_sizes", "Fish measured a sample", "For proportions and raised numbers.", "fish"),
)
_UNITS = {"mm": "mm", "cm": "cm", "m": "metres", "in": "inches"}
LENGTH_UNIT = Field("data.length_unit", "Unit of the data", "It converts nothing.", options=_UNITS)
CATCH_UNIT = Field("data.catch_unit", "The catch is in", options={"weight": "Weight", "numbers": "Numbers of fish"})
FIELDS = {field.key: field for field in (*LIFE_HISTORY, *MORE_LIFE_HISTORY, *READING, LENGTH_UNIT, CATCH_UNIT)}

MEASURES = (
    Field("measures.minimum_length", "Minimum size", "Smaller fish are put back.", "length"),
    Field("measures.maximum_length", "Maximum size", "Larger fish are put back.", "length"),
    Field("measures.effort", "Fishing effort", "0.7 is a cut of 30%.", "× today"),
    Field("measures.release_mortality", "Deaths after release", "A share, 0 to 1. By default 0."),
    Field("measures.target", "Target SPR", "A share, 0 to 1. By default 0.4."),
)
OTHER_FILES = (
    Field("catch", "Catch", "year, catch"),
    Field("effort", "Effort", "year, effort"),
    Field("index", "Index of abundance", "year, index"),
    Field("ages", "Aged fish", "age, length"),
)
SAMPLE_SIZES = Field("sample_sizes", "Or fish measured by year", "year, n")

_QUESTIONS = {
    "data.columns": "Column that holds the {}",
    "data.where": "Keep the rows whose “{}” is",
    "data.sheet": "Sheet that holds the {}",
    "data.negative_codes": "Rows with negative codes",
    "data.decimal": "Decimal mark",
    "data.date_order": "Order of dates",
    "data.date_origin": "Days are counted as in",
}
_ANSWERS = {
    "": "None", "drop": "Leave them out", "keep": "Keep them", ",": "Comma", ".": "Point", "excel": "Excel", "r": "R",
    "dmy": "Day, month, year", "mdy": "Month, day, year", "ymd": "Year, month, day", "ydm": "Year, day, month",
}  # fmt: skip


class Menu(NamedTuple):
    key: str
    label: str
    options: list[tuple[Any, str]]
    chosen: Any


def menu(key: str, choices: Iterable[str], chosen: Any) -> Menu:
    """From the `key` and `choices` of an error or a doubt. A stock file may have chosen something else."""
    known, parts = FIELDS.get(key, Field(key, key)), key.split(".", 2)
    name = "".join(parts[2:]) or "data"
    label = _QUESTIONS.get(".".join(parts[:2]), "").format(name if "where" in parts[:2] else name.replace("_", " "))
    words = known.options or ({"": "None"} if len(parts) > 2 else _ANSWERS)
    values: list[Any] = [typed(text) if key == "data.bin_width" else text for text in choices or known.options]
    options = [(value, words.get(value, str(value))) for value in values]
    if key == "data.columns.count" and len(columns := list(filter(None, values))) > 1:
        options.append((columns, "All of these, added together"))
    if chosen is not None and chosen not in [value for value, _ in options]:
        options.append((chosen, ", ".join(map(str, chosen)) if isinstance(chosen, list) else str(chosen) or "None"))
    return Menu(key, label or known.label, options, chosen)


def typed(text: str) -> float | str | None:
    """Text that is no number is passed on, so that the stock file's own check words the refusal."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text.strip() or None

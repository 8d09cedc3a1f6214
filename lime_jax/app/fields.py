"""The stock file's keys as the page words them: fields to fill in, and menus that settle a doubt."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from lime_jax.data.settings import DATA_KINDS
from lime_jax.reporting.messages import key_of


class Field(NamedTuple):
    """A number, unless it is text or has `options`, the words for each value. The unit "length" is the data's.

    `unset` words the empty choice. With `needs`, the field is asked only once one of those keys has a value.
    """

    key: str
    label: str
    help: str = ""
    unit: str = ""
    options: Mapping[Any, str] = {}
    is_text: bool = False
    unset: str = "Not set"
    needs: tuple[str, ...] = ()

    @property
    def short(self) -> str:
        """Its symbol, if it has one."""
        return self.label.split(", ")[-1]


def _trait(key: str, label: str, unit: str, help: str) -> Field:
    return Field(f"life_history.{key}", label, help, unit)


NAME = Field("name", "Name of the stock", is_text=True)
SPECIES = Field(
    "life_history.species",
    "Scientific name",
    "With FishLife’s table, it gives a start for whatever you leave empty. The file’s own names serve too.",
    is_text=True,
)
FISHLIFE = Field(
    "fishlife", "FishLife’s table", "FishBase.rda, from the data folder of github.com/James-Thorson-NOAA/FishLife"
)
LIFE_HISTORY = (
    _trait(
        "max_observed_age",
        "Oldest age on record",
        "years",
        "This alone is enough to start. Dated lengths can do without.",
    ),
    _trait("max_observed_length", "Longest fish on record", "length", "In the region, before heavy fishing."),
    _trait("m", "Natural mortality, M", "a year", "Deaths from all but fishing."),
    _trait("linf", "Asymptotic length, Linf", "length", "The mean length of very old fish."),
    _trait("k", "Growth rate, k", "a year", "Of the von Bertalanffy curve."),
    _trait("maturity_l50", "Length at 50% maturity", "length", "Half the fish of this length can spawn."),
    _trait("maturity_l95", "Length at 95% maturity", "length", "Nearly all of this length can."),
)
MORE_LIFE_HISTORY = (
    _trait("t0", "Age at length zero, t0", "years", "Of the von Bertalanffy curve."),
    _trait("length_at_birth", "Length at birth", "length", "In place of t0, if the young are born large."),
    _trait("cv_length", "Spread of length at age", "CV", "The SD as a share of the mean."),
    _trait("weight_a", "Weight at a length of 1", "", "Only other methods need it, with a catch in weight."),
    _trait("weight_b", "Weight exponent, b", "", "Weight rises as length to this power."),
    _trait("steepness", "Steepness", "", "Of recruitment; above 0.2, up to 1."),
    Field(
        "life_history.length_kind",
        "Kind of length of these values",
        "They are converted if your file has both kinds for some fish.",
        options={"total": "Total length", "fork": "Fork length", "standard": "Standard length"},
        unset="As the data",
    ),
)
SLIDERS = LIFE_HISTORY[2:5]


def _question(key: str, label: str, help: str, options: Mapping[Any, str], *needs: str) -> Field:
    return Field(key, label, help, options=options, unset="Don’t know", needs=needs)


SOURCES = (
    _question(
        "life_history.m_source",
        "Where is your M from?",
        "If you don’t know, it counts as from the oldest age.",
        {
            "longevity": "The oldest age on record",
            "measured": "Measured for this stock",
            "borrowed": "Another stock or species",
            "growth": "A formula that uses growth",
        },
        "life_history.m",
    ),
    _question(
        "life_history.growth_source",
        "Where are your Linf and k from?",
        "If you don’t know, they may be either. Values from this stock give a much surer answer.",
        {"local": "A study of this stock", "borrowed": "Another stock or species"},
        "life_history.linf",
        "life_history.k",
    ),
)
MANAGED = _question(
    "history.managed",
    "What has set the catch?",
    "Did it rise and fall with quotas, closures or the number of boats, or with the fish that there were to catch? "
    "If you don’t know, the answer carries both readings.",
    {True: "Rules or the fleet", False: "The fish"},
)
SAMPLED_SHARE = Field(
    "history.sampled_share",
    "Share of the whole catch that the sampled gears land",
    "The more of it, the more the lengths are believed. Leave it empty if you don’t know.",
    "%",
)
GEAR = _question(
    "integrated.selectivity",
    "Does the gear miss the largest fish?",
    "Gillnets and traps often do, and so does fishing only inshore.",
    {"logistic": "No, it catches them as well", "dome": "Yes, it misses them"},
)
SURVEYS = _question(
    "integrated.surveys", "Is it a research survey?", "", {True: "Yes, it takes almost no catch"}
)._replace(unset="No, or don’t know")
INDEX_UNIT = _question(
    "integrated.index_unit",
    "What does the index measure?",
    "If you don’t know, it counts as weight.",
    {"weight": "Weight of fish", "numbers": "Numbers of fish"},
    "data.index",
)
BY_FLEET = {one.key: one for one in (GEAR, SURVEYS, INDEX_UNIT)}
BEGINNING = (
    Field("history.fishing_began", "Year that fishing began", "Leave it empty if you don’t know."),
    Field("history.fishing_began_doubt", "Give or take", "By default 5.", "years", needs=("history.fishing_began",)),
)
FIND_CHANGES = _question(
    "integrated.find_changes",
    "Could the gear have changed in other years?",
    "If you don’t know, the lengths are searched for changes.",
    {False: "No, it did not"},
)
POINTS = (
    Field("reference_points.spr_target", "SPR to aim for", "A share, 0 to 1. By default 0.4."),
    Field("reference_points.spr_limit", "SPR to stay above", "A share, 0 to 1. By default 0.3."),
    Field("reference_points.depletion_target", "Biomass to aim for", "A share of the unfished. By default, from SPR."),
    Field("reference_points.depletion_limit", "Biomass to stay above", "Likewise."),
)


class Form(NamedTuple):
    """Adds a statement to the list that is the value of `field`."""

    field: Field
    parts: tuple[Field, ...]


_TRENDS = {"rose": "Rose", "held": "Held steady", "fell": "Fell"}
STATEMENTS = {
    form.field.key: form
    for form in (
        Form(
            Field("history.effort", "Spells of fishing effort", "Leave “Until” empty if the spell goes on."),
            (Field("trend", "Effort", options=_TRENDS), Field("since", "Since"), Field("until", "Until")),
        ),
        Form(
            Field(
                "history.depletion", "Past size of the stock", "Its spawners, as a percentage of their unfished level."
            ),
            (Field("year", "Year"), Field("lower", "At least", unit="%"), Field("upper", "At most", unit="%")),
        ),
        Form(
            Field("integrated.selectivity_changes", "Changes of gear or size limit", "The first year of each new one."),
            (Field("year", "Year"),),
        ),
    )
}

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

GEAR_OF = Field("management.gear_of", "Give every fleet the gear of", is_text=True)
MEASURES = (
    Field("management.minimum_length", "Minimum size", "Smaller fish are put back.", "length"),
    Field("management.maximum_length", "Maximum size", "Larger fish are put back.", "length"),
    Field("management.gear_l50", "Size that the gear keeps", "Half of the fish this long escape unharmed.", "length"),
    GEAR_OF,
    Field("management.effort", "Fishing effort", "0.7 is a cut of 30%.", "× today"),
    Field("management.release_mortality", "Deaths after release", "A share, 0 to 1. By default 0.1."),
)
MANAGEMENT = (
    Field("management.compliance", "Fishing that obeys a rule", "A share, 0 to 1. By default 0.9."),
    Field("management.years", "Years to simulate", "By default 30.", "years"),
    Field("management.interval", "Time between decisions", "By default 5.", "years"),
    Field("management.replicates", "Stocks to simulate", "By default 100."),
)
_OF_THE_DATA = (NAME, LENGTH_UNIT, CATCH_UNIT, *READING)
_OF_THE_FISH = (SPECIES, *LIFE_HISTORY, *MORE_LIFE_HISTORY, *SOURCES)
_OF_THE_FISHERY = (MANAGED, SAMPLED_SHARE, *BY_FLEET.values(), *BEGINNING, FIND_CHANGES)
FIELDS = {one.key: one for one in (*_OF_THE_DATA, *_OF_THE_FISH, *_OF_THE_FISHERY, *POINTS, *MEASURES, *MANAGEMENT)}
FIELDS |= {key: form.field for key, form in STATEMENTS.items()}

OTHER_FILES = (
    Field("catch", "Catch", "year, catch"),
    Field("effort", "Effort", "year, effort"),
    Field("index", "Index of abundance", "year, index"),
    Field("ages", "Aged fish", "age, length"),
    Field("trips", "Trips, if the dates are there", "trip, date"),
    Field("traits", "Life history by species", "species, linf, k, m"),
)
SAMPLE_SIZES = Field("sample_sizes", "Fish measured by year", "year, n")
FILES = {one.key: one for one in (*OTHER_FILES, SAMPLE_SIZES, FISHLIFE)}

_MENUS = {
    "data.columns": "Column that holds the {}",
    "data.where": "Rows to keep, by {}",
    "data.sheet": "Sheet that holds the {}",
    "data.missing_codes": "Code for no {}",
    "data.negative_codes": "Rows with negative codes",
    "data.decimal": "Decimal mark",
    "data.mature_stages": "Stages that are mature",
    "data.sex_codes": "Codes for females, then males",
    "data.date_order": "Order of dates",
    "data.numbered_columns": "Columns headed 1, 2, 3",
    "data.date_origin": "Program that counted the days",
}
_COLUMN_MENUS = {
    "data.columns.fish": "Column that says which fish",
    "data.columns.stratum": "Column whose rows add up",
    "data.columns.unused": "Columns not to use",
}
_GROUPS_OF_MENUS = {
    "data.columns": "the choice of columns",
    "data.where": "the choice of rows",
    "data.sheet": "the menu of sheets",
}
_ANSWERS: dict[str, Mapping[Any, str]] = {
    "data.negative_codes": {"drop": "Leave them out", "keep": "Keep them"},
    "data.decimal": {".": "Point", ",": "Comma"},
    "data.date_origin": {"excel": "Excel", "excel_1904": "Excel, from 1904", "r": "R"},
    "data.numbered_columns": {"months": "Months", "years": "Years"},
    "data.date_order": {
        "dmy": "Day, month, year",
        "mdy": "Month, day, year",
        "ymd": "Year, month, day",
        "ydm": "Year, day, month",
    },
}


class Menu(NamedTuple):
    key: str
    label: str
    options: list[tuple[Any, str]]
    chosen: Any


def table_and_name(key: str) -> tuple[str, str]:
    """A key's first two parts, and any rest. The rest names a column or a fleet, and may hold dots."""
    return ".".join(key.split(".")[:2]), "".join(key.split(".", 2)[2:])


def label_of(key: str) -> str | None:
    """The label of a key's field or menu; None for a key that only a stock file can set."""
    if key in FIELDS:
        return FIELDS[key].label
    table, name = table_and_name(key)
    if table in BY_FLEET:
        return f"Fleet {name}: {BY_FLEET[table].label}"
    if key in _COLUMN_MENUS:
        return _COLUMN_MENUS[key]
    if table not in _MENUS:
        return None
    return _MENUS[table].format(name if name and table == "data.where" else name.replace("_", " ") or "data")


def options_of(key: str) -> Mapping[Any, str]:
    """The words for each value, if the values are the same for all files."""
    field = FIELDS.get(key) or BY_FLEET.get(table_and_name(key)[0])
    return field.options if field else _ANSWERS.get(key, {})


def words_for(key: str, value: Any) -> str:
    """A setting's value as its field or menu shows it."""
    if isinstance(value, list):
        return ", ".join(words_for(key, one) for one in value) or "None"
    if key == "history.effort":
        until = f"until {value['until']}" if "until" in value else "onwards"
        return f"Effort {_TRENDS[value['trend']].lower()} from {value['since']} {until}"
    if key == "history.depletion":
        return f"{100 * value['lower']:g}% to {100 * value['upper']:g}% of unfished in {value['year']}"
    if key == SAMPLED_SHARE.key:
        return f"{100 * value:g}%"
    if isinstance(value, float | dict):
        return f"{value:g}" if isinstance(value, float) else "as in the stock file"
    return options_of(key).get(value, str(value) or "None")


def named(setting: str) -> str:
    """A setting as a message of the library has it, such as `data.decimal = ","`, in the words of the page."""
    key, value = key_of(setting), setting.partition(" = ")[2]
    if key == "data.fishlife":
        return FISHLIFE.label
    if key.removeprefix("data.") in DATA_KINDS and key not in FIELDS:
        return f"the file of {key.removeprefix('data.').replace('_', ' ')}"
    if key in _GROUPS_OF_MENUS:
        return _GROUPS_OF_MENUS[key]
    label = label_of(key) or key.split(".")[-1].replace("_", " ")
    words = FIELDS[key].short if key in FIELDS and FIELDS[key].short != label else f"“{label}”"
    if not value or value[0] in "{[":
        return words
    if value[0] in "-0123456789":
        return f"{words} = {words_for(key, float(value)) if key == SAMPLED_SHARE.key else value}"
    chosen = {"true": True, "false": False}.get(value, value.strip('"'))
    return f"{words} as “{words_for(key, chosen)}”"


def menu(key: str, choices: Iterable[str], chosen: Any) -> Menu:
    """The menu for the `key` and `choices` of an error or a doubt. A stock file may have `chosen` something else."""
    values: list[Any] = list(choices)
    options = [(value, words_for(key, value)) for value in values]
    if key == "data.columns.count" and len(columns := list(filter(None, values))) > 1:
        options.append((columns, "All of these, added together"))
    if chosen is not None and chosen not in [value for value, _ in options]:
        options.append((chosen, words_for(key, chosen)))
    return Menu(key, label_of(key) or key.split(".")[-1].replace("_", " ").capitalize(), options, chosen)

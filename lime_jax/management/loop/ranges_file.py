"""Operating-model files. A value given as [lower, upper] is drawn uniformly, once for each replicate."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import numpy as np
from msgspec import Meta, field

from lime_jax.data.settings import RuleOptions, Table, converted, overridden
from lime_jax.data.stock import read_tables
from lime_jax.errors import InputError
from lime_jax.management.rules.built_in import USUAL

BUILT_IN = Path(__file__).parent / "builtin"
FORMAT = 1

Range: TypeAlias = float | tuple[float, float]
Effort: TypeAlias = list[Annotated[float, Meta(ge=0)]]


class Biology(Table, frozen=True, kw_only=True):
    max_age: Annotated[int, Meta(ge=2, le=150)]
    m: Range
    steepness: Range
    linf: Range
    k: Range
    maturity_l50: Range
    maturity_width: Range
    depletion: Range
    t0: Range = 0.0
    weight_b: Range = 3.0
    cv_length: Range = 0.1
    sigma_r: Range = 0.0
    autocorrelation: Range = 0.0
    m_cv: Range = 0.0
    linf_cv: Range = 0.0
    k_cv: Range = 0.0
    m_trend: Range = 0.0
    linf_trend: Range = 0.0
    k_trend: Range = 0.0
    area_size: Range = 0.5
    area_share: Range = 0.5
    staying: Range = 0.5


class Fleet(Table, frozen=True, kw_only=True):
    effort_years: Annotated[list[Annotated[int, Meta(ge=0, le=2500)]], Meta(min_length=2)]
    effort_lower: Effort
    effort_upper: Effort
    selectivity_l5: Range
    selectivity_full: Range
    selectivity_at_linf: Range = 1.0
    effort_sd: Range = 0.0
    targeting: Range = 1.0
    discard_rate: Range = 0.0
    discard_mortality: Range = 0.0
    max_f: Range = 3.0


class Observation(Table, frozen=True):
    catch_cv: Range = 0.0
    index_cv: Range = 0.0
    index_power: Range = 1.0
    fish: Range = 200.0
    catch_bias_cv: Range = 0.0
    maturity_bias_cv: Range = 0.0
    m_bias_cv: Range = 0.0
    linf_bias_cv: Range = 0.0
    k_bias_cv: Range = 0.0


class Implementation(Table, frozen=True):
    share_taken: Range = 1.0
    share_cv: Range = 0.0


class Management(Table, frozen=True):
    years: Annotated[int, Meta(ge=5, le=500)] = 40
    interval: Annotated[int, Meta(ge=1, le=50)] = 3
    rules: list[str] = field(default_factory=lambda: list(USUAL))
    lime_years: Annotated[int, Meta(ge=1, le=30)] = 10


class Robustness(Table, frozen=True):
    depletion: list[Range] = field(
        default_factory=lambda: [(0.05, 0.2), (0.2, 0.4), (0.4, 0.6), (0.6, 0.8), (0.8, 0.99)]
    )
    selectivity_at_linf: list[Range] = field(default_factory=lambda: [1.0, (0.6, 0.9), (0.3, 0.6)])


class RangesFile(Table, frozen=True, kw_only=True):
    format: int = FORMAT
    name: str
    description: str = ""
    replicates: Annotated[int, Meta(ge=1, le=1_000_000)] = 1000
    stock: Biology
    fleet: Fleet
    observation: Observation = field(default_factory=Observation)
    implementation: Implementation = field(default_factory=Implementation)
    management: Management = field(default_factory=Management)
    robustness: Robustness = field(default_factory=Robustness)
    rules: RuleOptions = field(default_factory=RuleOptions)
    lime: dict[str, Any] = field(default_factory=dict)


# What each range must lie within. Those that are not listed are CVs and SDs, from 0 to 3.
LIMITS = {
    **dict.fromkeys(("linf", "maturity_l50", "maturity_width"), (1e-9, math.inf)),
    **dict.fromkeys(("staying", "selectivity_at_linf", "discard_mortality"), (0.0, 1.0)),
    **dict.fromkeys(("area_size", "area_share"), (0.001, 0.999)),
    **dict.fromkeys(("m", "k"), (0.005, 5.0)),
    **dict.fromkeys(("m_trend", "linf_trend", "k_trend"), (-2.0, 2.0)),
    "steepness": (0.201, 1.0),
    "t0": (-20.0, 0.9),
    "depletion": (0.001, 1.0),
    "weight_b": (1.0, 5.0),
    "cv_length": (0.01, 1.0),
    "autocorrelation": (-0.99, 0.99),
    "selectivity_l5": (0.0, 10.0),
    "selectivity_full": (0.01, 10.0),
    "discard_rate": (0.0, 0.99),
    "max_f": (0.05, 5.0),
    "index_power": (0.1, 5.0),
    "fish": (1.0, 1e9),
    "share_taken": (0.01, 10.0),
}
RANGED = ("stock", "fleet", "observation", "implementation")
FOR_REAL_STOCKS = (
    "previous_limit",
    "index",
    "catch_cv",
    "index_cv",
    "mean_length_cv",
    "index_trigger",
    "harvest_rate",
    "target_length",
)
LIME_OPTIONS = ("composition", "f_process", "sigma_f", "selectivity", "selectivity_on", "steps_per_year")


def read_operating_model(path: Path, overrides: Mapping[str, Any]) -> tuple[RangesFile, str]:
    """The model, and its name in messages."""
    source = path.stem if path.parent == BUILT_IN else str(path)
    given = overridden({"name": path.stem} | read_tables(path), overrides)
    if given.get("format", FORMAT) != FORMAT:
        raise InputError(f"{source}: format {given['format']} needs a newer lime-jax.")
    if "stock" not in given:
        raise InputError(f"{source} has no [stock] table. Copy one to edit: lime-jax mse queen-triggerfish --show")
    model = converted(given, RangesFile, source)
    for table in RANGED:
        for key, value in _ranges_of(getattr(model, table)).items():
            _check_range(f"{source}: {table}.{key}", key, value)
    for key in Robustness.__struct_fields__:
        for value in getattr(model.robustness, key):
            _check_range(f"{source}: an entry of robustness.{key}", key, value)
    if fault := _fault(model):
        raise InputError(f"{source}: {fault}")
    return model, source


def ranges(model: RangesFile) -> dict[str, np.ndarray]:
    """Each drawn parameter's [lower, upper]."""
    found = {key: value for table in RANGED for key, value in _ranges_of(getattr(model, table)).items()}
    return {key: ends(value) for key, value in found.items()}


def ends(value: Range) -> np.ndarray:
    return np.zeros(2) + np.array(value)


def _ranges_of(table: Table) -> dict[str, Range]:
    return {key: getattr(table, key) for key, hint in type(table).__annotations__.items() if hint == Range}


def _check_range(where: str, key: str, value: Range) -> None:
    (lower, upper), (least, most) = ends(value), LIMITS.get(key, (0.0, 3.0))
    if lower > upper:
        raise InputError(f"{where} is [{lower:g}, {upper:g}]. Give the lower end first.")
    if not least <= lower <= upper <= most:
        allowed = "above zero" if most == math.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{where} is {list(value) if isinstance(value, tuple) else value}; it must be {allowed}.")


def _fault(model: RangesFile) -> str | None:
    fleet, given, period = model.fleet, ranges(model), model.rules.reference_years
    years = fleet.effort_years
    if not len(years) == len(fleet.effort_lower) == len(fleet.effort_upper):
        return "fleet.effort_years, effort_lower and effort_upper must be equally long."
    low, high = ({key: value[side] for key, value in given.items()} for side in (0, 1))
    faults = {
        "fleet.effort_years must rise, and span from 10 to 300 years.": (
            (np.diff(years) <= 0).any() or not 10 <= years[-1] - years[0] + 1 <= 300
        ),
        "fleet.effort_lower cannot be above effort_upper.": np.greater(fleet.effort_lower, fleet.effort_upper).any(),
        "fleet.effort_upper must be above zero in the last year, for there to be a fishery.": not fleet.effort_upper[
            -1
        ],
        "stock.maturity_l50 is never below linf. Check that their units agree.": low["maturity_l50"] >= high["linf"],
        "fleet.selectivity_l5 is never below selectivity_full.": low["selectivity_l5"] >= high["selectivity_full"],
        "fleet.selectivity_full is a multiple of maturity_l50, and would always be beyond linf.": (
            low["selectivity_full"] * low["maturity_l50"] >= high["linf"]
        ),
        "area 1 cannot hold so large a stock.area_share if so few of its fish are staying.": (
            high["area_share"] * (1 - low["staying"]) > 1 - high["area_share"]
        ),
        f"rules.reference_years must be [first, last], at least three years within {years[0]} to {years[-1]}.": (
            period and not years[0] <= period[0] <= period[1] - 2 <= years[-1] - 2
        ),
        "management.lime_years is longer than the history.": model.management.lime_years > years[-1] - years[0] + 1,
    }
    for key in FOR_REAL_STOCKS:
        faults[f"rules.{key} is for a stock file; a simulated stock's data come from [observation]."] = (
            getattr(model.rules, key) is not None
        )
    for key in model.lime:
        faults[f"lime.{key} cannot be set in an operating model, only {', '.join(LIME_OPTIONS)}."] = (
            key not in LIME_OPTIONS
        )
    return next((message for message, found in faults.items() if found), None)

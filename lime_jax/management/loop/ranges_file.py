"""Operating-model files. A value given as [lower, upper] is drawn uniformly, once for each replicate."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeAlias, get_args

import numpy as np
from msgspec import Meta, field

from lime_jax.data.settings import RuleOptions, Table, Year, converted, refuse_first
from lime_jax.errors import InputError
from lime_jax.management.rules.built_in import USUAL
from lime_jax.studies.design import read_located

BUILT_IN = Path(__file__).parent / "builtin"
FORMAT = 1


class Within(NamedTuple):
    """What both ends of a range must lie within."""

    least: float
    most: float


Range: TypeAlias = float | tuple[float, float]
Length: TypeAlias = Annotated[Range, Within(1e-9, math.inf)]
Rate: TypeAlias = Annotated[Range, Within(0.005, 5)]
Share: TypeAlias = Annotated[Range, Within(0, 1)]
OfAreas: TypeAlias = Annotated[Range, Within(0.001, 0.999)]
Depletion: TypeAlias = Annotated[Range, Within(0.001, 1)]
Spread: TypeAlias = Annotated[Range, Within(0, 3)]  # a CV or an SD
Trend: TypeAlias = Annotated[Range, Within(-2, 2)]  # in percent a year
Effort: TypeAlias = list[Annotated[float, Meta(ge=0)]]


class Biology(Table, frozen=True, kw_only=True):
    max_age: Annotated[int, Meta(ge=2, le=150)]
    m: Rate
    steepness: Annotated[Range, Within(0.201, 1)]
    linf: Length
    k: Rate
    maturity_l50: Length
    maturity_width: Length
    depletion: Depletion
    t0: Annotated[Range, Within(-20, 0.9)] = 0.0
    weight_b: Annotated[Range, Within(1, 5)] = 3.0
    cv_length: Annotated[Range, Within(0.01, 1)] = 0.1
    sigma_r: Spread = 0.0
    autocorrelation: Annotated[Range, Within(-0.99, 0.99)] = 0.0
    m_cv: Spread = 0.0
    linf_cv: Spread = 0.0
    k_cv: Spread = 0.0
    m_trend: Trend = 0.0
    linf_trend: Trend = 0.0
    k_trend: Trend = 0.0
    area_size: OfAreas = 0.5
    area_share: OfAreas = 0.5
    staying: Share = 0.5


class Fleet(Table, frozen=True, kw_only=True):
    effort_years: Annotated[list[Year], Meta(min_length=2)]
    effort_lower: Effort
    effort_upper: Effort
    selectivity_l5: Annotated[Range, Within(0, 10)]
    selectivity_full: Annotated[Range, Within(0.01, 10)]
    selectivity_at_linf: Share = 1.0
    effort_sd: Spread = 0.0
    targeting: Annotated[Range, Within(0, 3)] = 1.0
    discard_rate: Annotated[Range, Within(0, 0.99)] = 0.0
    discard_mortality: Share = 0.0
    max_f: Annotated[Range, Within(0.05, 5)] = 3.0


class Observation(Table, frozen=True):
    catch_cv: Spread = 0.0
    index_cv: Spread = 0.0
    index_power: Annotated[Range, Within(0.1, 5)] = 1.0
    fish: Annotated[Range, Within(1, 1e9)] = 200.0
    catch_bias_cv: Spread = 0.0
    maturity_bias_cv: Spread = 0.0
    m_bias_cv: Spread = 0.0
    linf_bias_cv: Spread = 0.0
    k_bias_cv: Spread = 0.0


class Implementation(Table, frozen=True):
    share_taken: Annotated[Range, Within(0.01, 10)] = 1.0
    share_cv: Spread = 0.0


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


# For each key that takes a range: the table that holds it, and what the range must lie within.
RANGED = {
    key: (table, limits)
    for table in ("stock", "fleet", "observation", "implementation")
    for key, hint in RangesFile.__annotations__[table].__annotations__.items()
    for limits in get_args(hint)
    if isinstance(limits, Within)
}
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
    given, source = read_located(path, overrides, BUILT_IN, FORMAT)
    if "stock" not in given:
        raise InputError(f"{source} has no [stock] table. Copy one to edit: lime-jax mse queen-triggerfish --show")
    model = converted(given, RangesFile, source)
    for key, (table, _) in RANGED.items():
        _check_range(f"{source}: {table}.{key}", key, getattr(getattr(model, table), key))
    for key in Robustness.__struct_fields__:
        for value in getattr(model.robustness, key):
            _check_range(f"{source}: an entry of robustness.{key}", key, value)
    _check_together(model, source)
    return model, source


def ranges(model: RangesFile) -> dict[str, np.ndarray]:
    """Each drawn parameter's [lower, upper]."""
    return {key: ends(getattr(getattr(model, table), key)) for key, (table, _) in RANGED.items()}


def ends(value: Range) -> np.ndarray:
    return np.zeros(2) + np.array(value)


def _check_range(where: str, key: str, value: Range) -> None:
    (lower, upper), (least, most) = ends(value), RANGED[key][1]
    if lower > upper:
        raise InputError(f"{where} is [{lower:g}, {upper:g}]. Give the lower end first.")
    if not least <= lower <= upper <= most:
        allowed = "above zero" if most == math.inf else f"from {least:g} to {most:g}"
        raise InputError(f"{where} is {list(value) if isinstance(value, tuple) else value}; it must be {allowed}.")


def _check_together(model: RangesFile, source: str) -> None:
    """Refuse values that are possible alone, but not beside the others."""
    fleet, given, period = model.fleet, ranges(model), model.rules.reference_years
    years = fleet.effort_years
    if not len(years) == len(fleet.effort_lower) == len(fleet.effort_upper):
        raise InputError(f"{source}: fleet.effort_years, effort_lower and effort_upper must be equally long.")
    low, high = ({key: value[side] for key, value in given.items()} for side in (0, 1))
    faults = {
        "fleet.effort_years must rise, and span from 10 to 300 years.": (
            (np.diff(years) <= 0).any() or not 10 <= years[-1] - years[0] + 1 <= 300
        ),
        "fleet.effort_lower cannot be above effort_upper.": np.greater(fleet.effort_lower, fleet.effort_upper).any(),
        "fleet.effort_upper must be above zero in the last year, for there to be a fishery.": (
            not fleet.effort_upper[-1]
        ),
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
    refuse_first(faults, source)

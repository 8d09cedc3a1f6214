"""What plots and pages read from a fit or a posterior, in one form for both."""

from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from lime_jax.assessment.fit import Fit
from lime_jax.assessment.table import Row
from lime_jax.biology.population import equilibrium_recruitment
from lime_jax.data.stock import Stock
from lime_jax.engine.fitted import Fitted
from lime_jax.engine.model import problem_of
from lime_jax.models.base import StockModel

if TYPE_CHECKING:
    from lime_jax.assessment.posterior import Posterior

Result: TypeAlias = "Fit | Posterior"

AVERAGED_DRAWS = 100


class MsyLimits(NamedTuple):
    """How a method that judges a stock by MSY names its two ratios, their denominators and the chances of a breach."""

    state: str
    pressure: str
    state_level: str
    pressure_level: str
    p_low: str
    p_heavy: str
    biomass: str
    meaning: str


MSY_LIMITS = {
    "catch-at-age": MsyLimits(
        "ssb_over_msst", "f_over_mfmt", "MSST", "MFMT", "p_overfished", "p_overfishing", "spawning biomass",
        "Below the minimum stock size threshold (MSST) a stock is overfished, and fishing above the maximum fishing "
        "mortality threshold (MFMT) is overfishing.",
    ),
    "production": MsyLimits(
        "b_over_bmsy", "u_over_umsy", "BMSY", "UMSY", "p_b_below_bmsy", "p_u_above_umsy", "biomass",
        "BMSY and UMSY are the biomass and the share of it caught that give the maximum sustainable yield (MSY). "
        "Half of BMSY is a common limit.",
    ),
}  # fmt: skip

_fitted: WeakKeyDictionary[Any, list[Fitted]] = WeakKeyDictionary()


def named(result: Result, name: str) -> list[Row]:
    return [row for row in result._rows if row["name"] == name]


def yearly(result: Result, name: str) -> list[Row]:
    """The quantity's rows if it has one a year, else none."""
    rows = named(result, name)
    years = [row["year"] for row in rows]
    return rows if None not in years and len(set(years)) == len(years) else []


def column(rows: list[Row], key: str) -> np.ndarray:
    """With NaN for None."""
    return np.array([row.get(key) for row in rows], dtype=float)


def grouped(rows: list[Row], *keys: str) -> dict[Any, list[Row]]:
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys) if len(keys) > 1 else row[keys[0]], []).append(row)
    return groups


def msy_limits(result: Result) -> MsyLimits | None:
    return MSY_LIMITS.get(result.method)


def stock_of(result: Result) -> Stock | None:
    return result.model.stock if isinstance(result.model, StockModel) else None


def single_value(result: Result, name: str) -> float | None:
    """A number's estimate, or else the value that the stock gave it."""
    if rows := named(result, name):
        return rows[-1]["estimate"]
    stock = stock_of(result)
    return getattr(stock.settings.life_history, name, None) if stock else None


def settled_depletion(result: Result, spr: float) -> float:
    """The depletion that a constant SPR leads to."""
    return spr * equilibrium_recruitment(spr, single_value(result, "steepness") or 1.0)


def times(result: Result, rows: list[Row]) -> np.ndarray:
    """Years, with a fraction for the season."""
    stock = stock_of(result)
    seasons = stock.settings.data.seasons if stock else 1
    return np.array(
        [
            (row.get("element", 0) if row["year"] is None else row["year"]) + ((row.get("season") or 1) - 1) / seasons
            for row in rows
        ]
    )


def fitted_of(result: Result) -> list[Fitted]:
    """The observations and what is expected of them: at the estimates, or averaged over the posterior."""
    if result not in _fitted:
        _fitted[result] = _expectations(result)
    return _fitted[result]


def _expectations(result: Result) -> list[Fitted]:
    model = result.model
    if model is None:
        return []
    problem = problem_of(model)
    if isinstance(result, Fit):
        return model.fitted(problem.unpack(result.solution.x)) if np.isfinite(result.nll) else []
    draws = {name: np.concatenate(values) for name, values in result._groups["parameters"].items()}
    if any(slot.free and slot.name not in draws for slot in problem.layout.slots):
        return []
    picked = np.linspace(0, len(next(iter(draws.values()))) - 1, AVERAGED_DRAWS).astype(int)
    each = [model.fitted(problem.values | {name: values[i] for name, values in draws.items()}) for i in picked]
    return [_averaged(parts) for parts in zip(*each, strict=True)]


def _averaged(parts: tuple[Fitted, ...]) -> Fitted:
    expected = np.mean([part.observation.expected for part in parts], axis=0)
    spread = np.median([part.observation.spread for part in parts], axis=0)
    return parts[0]._replace(observation=parts[0].observation.with_parts(expected=expected, spread=spread))

"""What plots and wording read from a fit or a posterior, in one form for both."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lime_jax.biology.population import equilibrium_recruitment
from lime_jax.engine.model.fitted import Fitted
from lime_jax.engine.runtime.arrays import Array
from lime_jax.text import Row, grouped


@dataclass(frozen=True, eq=False)
class View:
    """`life_history` is the stock's, and empty without one. `data` holds the model's own arrays."""

    name: str
    method: str
    converged: bool
    rows: list[Row]
    expectations: Callable[[], list[Fitted]]
    data: Any = None
    life_history: Mapping[str, Any] = field(default_factory=dict)
    seasons: int = 1
    catch_unit: str | None = None
    independent_years: bool = False
    spr_target: float = 0.4
    spr_limit: float = 0.3
    depletion_target: float | None = None
    depletion_limit: float | None = None

    @cached_property
    def fitted(self) -> list[Fitted]:
        """The observations and what is expected of them, which takes some computing."""
        return self.expectations()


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


def named(view: View, name: str) -> list[Row]:
    return [row for row in view.rows if row["name"] == name]


def yearly(view: View, name: str) -> list[Row]:
    """The quantity's rows if it has one a year, else none."""
    rows = named(view, name)
    years = [row["year"] for row in rows]
    return rows if None not in years and len(set(years)) == len(years) else []


def column(rows: list[Row], key: str) -> np.ndarray:
    """With NaN for None."""
    return np.array([row.get(key) for row in rows], dtype=float)


def msy_limits(view: View) -> MsyLimits | None:
    return MSY_LIMITS.get(view.method)


def settled_depletion(view: View, spr: float) -> float:
    """The depletion that a constant SPR leads to."""
    return spr * equilibrium_recruitment(spr, single_value(view, "steepness") or 1.0)


def depletion_levels(view: View) -> tuple[float, float]:
    """The target and the limit: the user's, or else where SPR's would hold the stock. The limit is never the higher."""
    target = view.depletion_target or max(settled_depletion(view, view.spr_target), view.depletion_limit or 0)
    return target, view.depletion_limit or min(settled_depletion(view, view.spr_limit), target)


def spr_chances(view: View) -> tuple[list[Row], list[Row]]:
    """The rows of the chance that SPR is below the limit, and below the target."""
    return (
        named(view, "p_spr_below_limit") or named(view, "p_spr_below_30"),
        named(view, "p_spr_below_target") or named(view, "p_spr_below_40"),
    )


def single_value(view: View, name: str) -> float | None:
    """A number's estimate, or else the value that the stock gave it."""
    rows = named(view, name)
    return rows[-1]["estimate"] if rows else view.life_history.get(name)


def times(view: View, rows: list[Row]) -> np.ndarray:
    """Years, with a fraction for the season."""
    years = np.array([row.get("element", 0) if row["year"] is None else row["year"] for row in rows])
    return years + np.array([(row.get("season") or 1) - 1 for row in rows]) / view.seasons


class Sample(NamedTuple):
    """A year's fish from one fleet, with the seasons added up."""

    year: int
    fleet: str | None
    edges: Array
    observed: Array
    expected: Array


def length_samples(view: View) -> list[Sample]:
    """Fleet by fleet, then by year."""
    samples = []
    for name, each, part in view.fitted:
        if part.edges is not None and name != "ages":
            expected = part.expected * part.observed.sum(axis=1, keepdims=True)
            numbered = [labels | {"place": place} for place, labels in enumerate(each)]
            for fleet, own in grouped(numbered, "fleet").items():
                for year, seasons in grouped(own, "year").items():
                    places = [season["place"] for season in seasons]
                    samples.append(
                        Sample(year, fleet, part.edges, part.observed[places].sum(0), expected[places].sum(0))
                    )
    return samples

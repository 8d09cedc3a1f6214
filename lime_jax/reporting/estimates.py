"""The numbers that words and plots are made from: the rows of a fit or a posterior, in one form for both."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lime_jax.engine.model.fitted import Fitted
from lime_jax.engine.runtime.arrays import Array
from lime_jax.text import Row, grouped, spans

LEVELS = {"estimate": 0.5, "lower": 0.025, "upper": 0.975}


def interval_of(draws: Any, axis: int = 0) -> dict[str, Any]:
    """The median of draws as their `estimate`, with the `lower` and `upper` ends of their central 95%."""
    return dict(zip(LEVELS, np.quantile(draws, list(LEVELS.values()), axis=axis), strict=True))


class ReferenceLevels(NamedTuple):
    """The targets and limits that a stock is judged by. Fishing at the target would hold it at `settled_depletion`."""

    spr_target: float
    spr_limit: float
    depletion_target: float
    depletion_limit: float
    settled_depletion: float


USUAL_LEVELS = ReferenceLevels(0.4, 0.3, 0.4, 0.3, 0.4)
# The chance of each quarter of the Kobe plot, by whether biomass is below BMSY and fishing above FMSY.
KOBE_CHANCES = {
    (False, False): "p_kobe_green",
    (True, False): "p_kobe_yellow",
    (False, True): "p_kobe_orange",
    (True, True): "p_kobe_red",
}


@dataclass(frozen=True, eq=False)
class View:
    """`life_history` is the stock's, and empty without one. `data` holds the model's own arrays.

    `vague` says that the status is mostly the priors', so that nothing may show its best estimate as if it were sure.
    """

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
    tracked: Sequence[str] = ()  # the quantities that the checks follow
    points: ReferenceLevels = USUAL_LEVELS
    vague: bool = False

    @cached_property
    def fitted(self) -> list[Fitted]:
        """The observations and what is expected of them, which takes some computing."""
        return self.expectations()


class MsyLimits(NamedTuple):
    """How a method that judges a stock by MSY names its two ratios, their denominators and the chances of a breach."""

    state: str
    fishing: str
    state_level: str
    fishing_level: str
    p_low: str
    p_heavy: str
    biomass: str
    meaning: str


MSY_LIMITS = {
    "catch-at-age": MsyLimits(
        state="ssb_over_msst",
        fishing="f_over_mfmt",
        state_level="MSST",
        fishing_level="MFMT",
        p_low="p_overfished",
        p_heavy="p_overfishing",
        biomass="spawning biomass",
        meaning="Below the minimum stock size threshold (MSST) a stock is overfished, and fishing above the maximum "
        "fishing mortality threshold (MFMT) is overfishing.",
    ),
    "production": MsyLimits(
        state="b_over_bmsy",
        fishing="u_over_umsy",
        state_level="BMSY",
        fishing_level="UMSY",
        p_low="p_b_below_bmsy",
        p_heavy="p_u_above_umsy",
        biomass="biomass",
        meaning="BMSY and UMSY are the biomass and the share of it caught that give the maximum sustainable yield "
        "(MSY). Fishing above UMSY is overfishing, and a stock below half of BMSY is commonly called overfished.",
    ),
}


def named(view: View, name: str) -> list[Row]:
    """The rows of one quantity."""
    return [row for row in view.rows if row["name"] == name]


def yearly(view: View, name: str) -> list[Row]:
    """The quantity's rows if it has one a year, else none."""
    rows = named(view, name)
    years = [row["year"] for row in rows]
    return rows if None not in years and len(set(years)) == len(years) else []


def column(rows: list[Row], key: str) -> np.ndarray:
    """One key of the rows as an array, with NaN for None."""
    return np.array([row.get(key) for row in rows], dtype=float)


def msy_limits(view: View) -> MsyLimits | None:
    """How the method names its limits; None unless it judges a stock by MSY."""
    return MSY_LIMITS.get(view.method)


def spr_chances(view: View) -> tuple[list[Row], list[Row]]:
    """The rows of the chance that SPR is below the limit, and below the target."""
    return (
        named(view, "p_spr_below_limit") or named(view, "p_spr_below_30"),
        named(view, "p_spr_below_target") or named(view, "p_spr_below_40"),
    )


def f_at(view: View, kind: str) -> Row | None:
    """The F that gives the stock's own "target" or "limit" for SPR, if it was estimated."""
    level = getattr(view.points, f"spr_{kind}")
    return next(iter(named(view, f"f_at_{kind}") or named(view, f"f{100 * level:g}")), None)


def single_value(view: View, name: str) -> float | None:
    """A number's estimate, or else the value that the stock gave it."""
    rows = named(view, name)
    return rows[-1]["estimate"] if rows else view.life_history.get(name)


def times(view: View, rows: list[Row]) -> np.ndarray:
    """The time of each row: its year, with a fraction for the season."""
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
    """The observed and fitted lengths, fleet by fleet and then by year."""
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


class Pooled(NamedTuple):
    """The fish of some years, counted by bin."""

    years: list[int]
    edges: np.ndarray
    counts: np.ndarray
    mean: float

    @property
    def when(self) -> str:
        """Its years in words. Lengths with no year are given the year 1."""
        return "the sample" if self.years == [1] else "years " * (self.years[0] < 1000) + spans(self.years)


class Marks(NamedTuple):
    """The lengths at which each fleet keeps half of the fish, half are mature, and a year class weighs most."""

    gears: Mapping[str | None, float]
    maturity: float | None
    best_yield: Row


def last_state(view: View) -> Row | None:
    """The last row of what the method judges a stock by: its biomass ratio, its SPR, or else its Z."""
    limits = msy_limits(view)
    return next(reversed(named(view, limits.state if limits else "spr") or named(view, "z")), None)

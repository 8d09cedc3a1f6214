"""The fleets' gears: their shapes, and the years in which they changed, as declared or as the lengths suggest."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.data.observations import Fleets
from lime_jax.data.stock import Stock, refusal
from lime_jax.engine.model.choices import by_label
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.errors import suggestion
from lime_jax.models.base import in_file_of
from lime_jax.models.integrated.arrays import IntegratedData
from lime_jax.reporting.messages import Message

SMALL, LARGE = 0.1, 0.95  # the quantiles of length that show the two sides of a gear's curve
SMALLEST_CHANGE, CLEAR, LEAST_NOISE = 0.05, 3.5, 0.025  # in ln length; in standard errors; in ln length
MOST_FOUND = 3  # changes in a fleet
RECENT_CATCH = 0.85  # a year's catch counts this much beside the next one's, in the share that was sampled
LESS_LARGE = 0.9  # a fleet whose large fish are under this share of another's cannot be logistic


class Gear(NamedTuple):
    """A fleet from one year on. `found` says that the lengths suggest the change, and the user did not declare it."""

    fleet: int
    first_year: float
    label: str | None
    found: bool


def quantile(counts: np.ndarray, edges: np.ndarray, level: float) -> np.ndarray:
    """Of each row of counts, as if the fish were spread evenly within their bins."""
    below = np.cumsum(counts, axis=1) / counts.sum(axis=1, keepdims=True)
    return np.array([np.interp(level, np.append(0, row), edges) for row in below])


def rough_curves(linf: Array, data: IntegratedData) -> Values:
    """Each gear's `selectivity_l50` and `selectivity_width`, for a curve that rises below the commonest lengths."""
    xp, samples = namespace(linf, data.samples.counts), data.samples
    shares = samples.counts / samples.counts.sum(axis=1, keepdims=True).clip(1e-300)
    by_gear = (samples.gear == np.arange(data.shares.shape[1])[:, None]) @ shares
    place = (xp.cumsum(by_gear, axis=1) < 0.25 * by_gear.sum(axis=1, keepdims=True)).sum(axis=1)
    l50 = xp.minimum(xp.asarray(midpoints(samples.edges))[place], 0.85 * linf)
    return {"selectivity_l50": l50, "selectivity_width": 0.25 * l50}


def suggested_changes(stock: Stock, edges: np.ndarray, counts: np.ndarray) -> list[tuple[int, int]]:
    """Each fleet and year at which the small fish step up or down in length, and stay there."""
    declared, found = stock.settings.integrated.selectivity_changes, []
    for fleet in range(counts.shape[1] if stock.settings.integrated.find_changes else 0):
        enough = counts[:, fleet].sum(axis=1) >= 10
        if enough.sum() < 5:
            continue
        years, small = stock.years[enough], np.log(quantile(counts[enough, fleet], edges, SMALL).clip(1e-9))
        noise = max(LEAST_NOISE, float(np.median(abs(np.diff(small)))) / 0.954)
        cuts = sorted({0, len(years), *np.searchsorted(years, declared).tolist()})
        for _ in range(MOST_FOUND):
            steps = [_step(small, low, high, noise) for low, high in pairwise(cuts)]
            clarity, place = max(steps)
            if clarity < CLEAR:
                break
            cuts = sorted([*cuts, place])
            found.append((fleet, int(years[place])))
    return sorted(found)


def _step(values: np.ndarray, low: int, high: int, noise: float) -> tuple[float, int]:
    """The clearest step with two samples or more on each side. Year classes move lengths for years on end, so a side
    counts as four samples at most.
    """
    best = (0.0, low)
    for place in range(low + 2, high - 1):
        before, after = values[low:place], values[place:high]
        size = abs(after.mean() - before.mean())
        fit = size / math.sqrt(1 / len(before) + 1 / len(after))
        clear = size / (noise * math.sqrt(1 / min(len(before), 4) + 1 / min(len(after), 4)))
        if size > SMALLEST_CHANGE and clear >= CLEAR:
            best = max(best, (CLEAR + fit, place))
    return best


def gears_of(stock: Stock, fleets: Fleets, counts: np.ndarray, found: Sequence[tuple[int, int]]) -> list[Gear]:
    """A fleet gets a new curve at each change that it has lengths both before and after."""
    declared, gears = set(stock.settings.integrated.selectivity_changes), []
    for fleet, name in enumerate(fleets):
        changes = sorted(declared | {year for own, year in found if own == fleet})
        sampled = stock.years[counts[:, fleet].any(axis=1)]
        _, firsts = np.unique(np.searchsorted(changes, sampled, side="right"), return_index=True)
        own = [max(year for year in changes if year <= sampled[first]) for first in firsts[1:]]
        labels = [f"before {own[0]}", *(f"from {year}" for year in own)] if own else [None]
        for year, label in zip([-math.inf, *own], labels, strict=True):
            gears.append(Gear(fleet, year, " ".join(filter(None, (name, label))) or None, (fleet, year) in found))
    if unused := sorted(declared - {gear.first_year for gear in gears}):
        raise refusal(
            stock,
            Message("selectivity_change_without_lengths", changes=unused[0], years=stock.years[counts.any((1, 2))]),
        )
    return gears


def gear_in(gears: list[Gear], fleet: int, years: Array) -> np.ndarray:
    own = [number for number, gear in enumerate(gears) if gear.fleet == fleet]
    return own[0] + np.searchsorted([gears[number].first_year for number in own], years, side="right") - 1


def shapes_of(stock: Stock, fleets: Fleets, edges: np.ndarray, counts: np.ndarray) -> list[str]:
    """For each fleet: "logistic" or "dome" as declared, "lesser" if another catches larger fish, or "unknown"."""
    with in_file_of(stock):
        declared = by_label("integrated.selectivity", stock.settings.integrated.selectivity, fleets, None)
    recent = counts * 0.9 ** np.arange(len(counts))[::-1, None, None] / counts.sum(axis=2, keepdims=True).clip(1e-300)
    large = quantile(recent.sum(axis=0), edges, LARGE)
    return [
        shape or ("lesser" if size < LESS_LARGE * large.max() else "unknown")
        for shape, size in zip(declared, large, strict=True)
    ]


def surveys_among(stock: Stock, fleets: Fleets) -> np.ndarray:
    index, surveys = stock.observations.index, stock.settings.integrated.surveys
    known = [fleet for fleet in (*fleets, *(index.fleets if index else ())) if fleet is not None]
    for name in surveys:
        if name not in known:
            advice = suggestion(name, known) if known else "The lengths name no fleets."
            raise refusal(stock, Message("unknown_survey", name=name, advice=advice))
    return np.array([fleet in surveys for fleet in fleets])


def sampled_share(stock: Stock, fleets: Fleets) -> float | None:
    """The share of the catch that the fleets with lengths take, as stated or from the catch by fleet; else None."""
    catch, stated = stock.observations.catch, stock.settings.history.sampled_share
    if stated is not None or catch is None or None in fleets + catch.fleets:
        return stated
    by_fleet = RECENT_CATCH ** np.arange(len(stock.years))[::-1] @ np.nansum(catch.values, axis=1)
    sampled = by_fleet @ [fleet in fleets for fleet in catch.fleets]
    return min(float(sampled / by_fleet.sum()), 1.0) if sampled > 0 else None

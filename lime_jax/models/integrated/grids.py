"""The periods, ages and lengths on which the integrated model works, and the correlations along them."""

import math
from functools import cache

import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.engine.runtime.arrays import Array
from lime_jax.models.integrated.arrays import Departures, Time

AGES, LAGS, CLASSES, MOST_BINS, CURVES = 28, 12, 44, 30, 10
DATED_AGES = 48  # cohorts need finer classes
LIFE_SPAN = 9.0  # in units of 1 / M
YEARS_BEFORE, MORTALITIES_BEFORE = 16, 3.0  # how long before the data the stock's history begins, at least
SINGLE_YEARS = 40  # earlier lengths say little of today, and are taken in blocks
FEWEST_BEFORE, MOST_BEFORE = 10, 22  # periods before the single years
YEARLY_CORRELATION, REGIME_CORRELATION = 0.4, 0.9  # of recruitment's two kinds of departure
MISFIT_SCALE, LONGEST = 0.3, 1.3  # as shares of Linf: over which misfit changes, and past which it does not
DRIFTS = 5


def periods(first_sampled: int, first_seen: int, last: int, m: float) -> np.ndarray:
    """The first year of each period, then the year after the last."""
    first_single = max(first_sampled, last + 1 - SINGLE_YEARS)
    span = max(
        first_single - first_sampled + max(YEARS_BEFORE, math.ceil(MORTALITIES_BEFORE / m)),
        first_single - first_seen + 2,
    )
    before = int(np.clip(FEWEST_BEFORE + (first_single - first_seen) // 3, 0, min(MOST_BEFORE, span)))
    return lengthening(first_single, last, before, span)


def lengthening(first_single: int, last: int, before: int, span: int) -> np.ndarray:
    """Single years, after `before` blocks that cover `span` years and are longer the earlier they are."""
    growth = np.arange(before) ** 3.0
    extra = np.sort(np.diff(np.round(np.cumsum(growth) / growth.sum() * (span - before)), prepend=0))
    back = np.arange(1, before + 1) + np.cumsum(extra)
    return np.concatenate([first_single - back[::-1], np.arange(first_single, last + 2)]).astype(int)


def members(starts: np.ndarray, years: np.ndarray) -> np.ndarray:
    """On axes (period, year): whether the year is in the period."""
    return 1.0 * (np.searchsorted(starts, years, side="right") - 1 == np.arange(len(starts) - 1)[:, None])


def averaging(starts: np.ndarray) -> np.ndarray:
    """From every year of the history to each period's mean."""
    return members(starts, np.arange(starts[0], starts[-1])) / np.diff(starts)[:, None]


def age_edges(m: float, k: float, count: int = AGES, doubt: float = 1.0) -> np.ndarray:
    """Close where fish grow fast or die fast, at rates that may be `doubt` times higher or lower."""
    age, scales = (
        np.linspace(0, doubt**0.5, 2000) ** (1 + (doubt > 1)) * LIFE_SPAN / m,
        np.array([[1 / doubt], [1], [doubt]]),
    )
    progress = (-np.expm1(-0.7 * k * scales * age) - np.expm1(-0.35 * m * scales * age)).sum(axis=0)
    return np.interp(np.linspace(0, progress[-1], count + 1), progress, age)


def share_of_periods(starts: np.ndarray, times: Array, edges: np.ndarray) -> np.ndarray:
    """On axes (time, span, period), for spans of years before each time. The first period had always been so."""
    open_ended = np.concatenate([[-np.inf], starts[1:]])
    return overlap(times[:, None] - edges[1:], times[:, None] - edges[:-1], open_ended) / np.diff(edges)[:, None]


def overlap(low: Array, high: Array, edges: np.ndarray) -> np.ndarray:
    """How much of each interval lies in each class, on a new last axis."""
    return (np.minimum(high[..., None], edges[1:]) - np.maximum(low[..., None], edges[:-1])).clip(0)


def ends_of(years: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first and the last years, between which a change is measured: a third of them each, and three at most."""
    count = int(np.clip(len(years) // 3, 1, 3))
    return years[:count], years[-count:]


def time_grid(starts: np.ndarray, ages: np.ndarray, reported: np.ndarray, sampled: np.ndarray) -> Time:
    """`reported` and `sampled` are years."""
    middle, age = midpoints(starts.astype(float)), midpoints(ages)
    lags = np.concatenate([[0], np.maximum(np.geomspace(0.5, ages[-1], LAGS), np.arange(LAGS) + 0.5)])
    mean_of, years = averaging(starts), np.arange(starts[-1] - starts[0])
    apart = abs(years - years[:, None]).astype(int)
    yearly, regime = (mean_of @ (rho**years)[apart] @ mean_of.T for rho in (YEARLY_CORRELATION, REGIME_CORRELATION))
    # The first period stands for a whole generation, whose strong and weak years cancel.
    damping = np.where(np.arange(len(middle)) == 0, 0.5, 1.0)
    yearly = yearly * damping * damping[:, None]
    first, last = (members(starts, end).mean(axis=1) for end in ends_of(sampled))
    return Time(
        ages=ages,
        lived=np.ascontiguousarray(overlap(age[:, None] - lags[1:], age[:, None] - lags[:-1], ages).T),
        past=share_of_periods(starts, middle, lags),
        born=share_of_periods(starts, middle, ages),
        years=middle[-1] - middle,
        of_year=np.searchsorted(starts, reported, side="right") - 1,
        change=last - first,
        recruitment=independent(yearly, regime),
        recruitment_variance=np.array([np.diag(yearly), np.diag(regime)]),
    )


def independent(first: np.ndarray, second: np.ndarray) -> Departures:
    """The coordinates in which both covariances are diagonal, scaled so that volumes, and so densities, are kept."""
    root = np.linalg.inv(np.linalg.cholesky(first + second))
    shares, axes = np.linalg.eigh(root @ second @ root.T)
    size, shares = np.exp(-np.log(np.diag(root)).mean()), shares.clip(0, 1)
    return Departures(size * axes.T @ root, size**2 * (1 - shares), size**2 * shares)


def contrasts(together: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The covariance of independent departures from the weighted mean of those that belong together."""
    centring = np.eye(len(weights)) - together * weights / (together @ weights)[:, None]
    return centring @ centring.T


def length_bins(edges: np.ndarray, pooled: np.ndarray, linf: float) -> tuple[np.ndarray, np.ndarray]:
    """Bins that join the data's, and which of them each of the data's falls in. Strays join the open ends."""
    below = np.cumsum(pooled) / pooled.sum()
    first, last = np.searchsorted(below, [2e-4, 1 - 2e-4])
    width = np.median(np.diff(edges))
    joined = max(math.ceil((last + 1 - first) / (MOST_BINS - 5)), round(linf / 50 / width), 1)
    inner = edges[first : last + 1 + joined : joined]
    lower = inner[0] - joined * width * np.arange(2, 0, -1)
    upper = inner[-1] + joined * width * np.arange(1, 3)
    inner = np.concatenate([lower[lower > -1e-9 * width].clip(0), inner, upper])[: MOST_BINS + 1]
    return inner, np.searchsorted(inner[1:-1], midpoints(edges))[:, None] == np.arange(len(inner) - 1)


def length_classes(bins: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """`CLASSES` classes from zero to `reach` that nest in the bins, and the bin of each."""
    edges = np.array([0.0, *(edge for edge in bins[1:-1] if edge < 0.99 * reach), reach])
    parts, widths = np.ones(len(edges) - 1, int), np.diff(edges)
    for _ in range(CLASSES - len(parts)):
        parts[np.argmax(widths / parts)] += 1
    classes = np.interp(np.arange(CLASSES + 1), np.append(0, np.cumsum(parts)), edges)
    return classes, 1.0 * (np.searchsorted(bins[1:-1], midpoints(classes))[:, None] == np.arange(len(bins) - 1))


def smooth_curves(relative_length: Array) -> np.ndarray:
    """The leading shapes of a Matérn process over length, less its level, which no sample can show."""
    grid, shapes = _matern(MISFIT_SCALE)
    return np.array([np.interp(relative_length, grid, shape) for shape in shapes])


@cache
def _matern(scale: float) -> tuple[np.ndarray, np.ndarray]:
    grid = np.linspace(0, LONGEST, 79)
    apart = math.sqrt(3) * abs(grid - grid[:, None]) / scale
    return grid, _leading((1 + apart) * np.exp(-apart), CURVES)


def _leading(covariance: np.ndarray, count: int) -> np.ndarray:
    centring = np.eye(len(covariance)) - 1 / len(covariance)
    variances, shapes = (part[..., ::-1][..., :count] for part in np.linalg.eigh(centring @ covariance @ centring))
    return (shapes * np.sign(shapes[0]) * np.sqrt(variances.clip(0))).T


def drifts(years: Array, observed: np.ndarray) -> np.ndarray:
    """The leading shapes of a random walk with yearly steps of 1 over the years that are observed, less its level."""
    first, last = years[observed][[0, -1]]
    span, order = abs(last - first), np.arange(1, DRIFTS + 1)[:, None]
    along = np.clip((years - first) / ((last - first) or 1), 0, 1)
    return math.sqrt(2 * span) / (math.pi * order) * np.cos(math.pi * order * along)

"""Periods, ages and lengths on grids of a few fixed sizes, so that most stocks share compiled code."""

import math
from itertools import pairwise

import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.engine.arrays import Array
from lime_jax.engine.size_classes import size_class
from lime_jax.models.integrated.equations import Series, Time

AGES, LAGS, CLASSES, BINS, CURVES = 28, 12, 44, 30, 14
LIFE_SPAN = 9.0  # in units of 1 / M
YEARS_BEFORE, MORTALITIES_BEFORE = 16, 3.0  # how long before the data the stock's history begins, at least
PERIODS_BEFORE = {False: 12, True: 26}  # without and with a series that goes back further than the lengths
YEARLY_CORRELATION, REGIME_CORRELATION = 0.3, 0.9  # of recruitment's two kinds of departure
MISFIT_SCALE = 0.3  # the length over which misfit changes, as a share of Linf


def periods(first_sampled: int, first_seen: int, last: int, m: float) -> np.ndarray:
    """The first year of each period, then the year after the last. They are single years from the first lengths on."""
    sampled, earlier = last + 1 - first_sampled, first_sampled - first_seen
    before = size_class(sampled + PERIODS_BEFORE[earlier > 6], 24) - sampled
    span = max(before, YEARS_BEFORE, math.ceil(MORTALITIES_BEFORE / m), earlier + 2)
    growth = np.arange(before) ** 3.0
    back = np.arange(1, before + 1) + np.cumsum(
        np.sort(np.diff(np.round(np.cumsum(growth) / growth.sum() * (span - before)), prepend=0))
    )
    return np.concatenate([first_sampled - back[::-1], np.arange(first_sampled, last + 2)]).astype(int)


def age_edges(m: float, k: float) -> np.ndarray:
    """Close where fish grow fast or die fast."""
    age = np.linspace(0, LIFE_SPAN / m, 2000)
    progress = -np.expm1(-0.7 * k * age) - np.expm1(-0.35 * m * age)
    return np.interp(np.linspace(0, progress[-1], AGES + 1), progress, age)


def overlap(low: Array, high: Array, edges: np.ndarray) -> np.ndarray:
    """How much of each interval lies in each class, on a new last axis."""
    return (np.minimum(high[..., None], edges[1:]) - np.maximum(low[..., None], edges[:-1])).clip(0)


def time_grid(starts: np.ndarray, ages: np.ndarray, reported: np.ndarray) -> Time:
    middle, age = midpoints(starts.astype(float)), midpoints(ages)
    lags = np.concatenate([[0], np.maximum(np.geomspace(0.5, ages[-1], LAGS), np.arange(LAGS) + 0.5)])
    # The first period's fishing and recruitment had always been so.
    open_ended = np.concatenate([[-np.inf], starts[1:]])

    def share_of_periods(edges: np.ndarray) -> np.ndarray:
        return overlap(middle[:, None] - edges[1:], middle[:, None] - edges[:-1], open_ended) / np.diff(edges)[:, None]

    years = np.arange(starts[0], starts[-1])
    mean_of = np.array([(years >= a) & (years < b) for a, b in pairwise(starts)]) / np.diff(starts)[:, None]
    ago, apart = years[-1] - years, abs(years - years[:, None])
    walk, noise = (mean_of @ each @ mean_of.T for each in (np.minimum(ago, ago[:, None]), np.eye(len(years))))
    yearly, regime = (mean_of @ rho**apart @ mean_of.T for rho in (YEARLY_CORRELATION, REGIME_CORRELATION))
    # The first period stands for a whole generation, whose strong and weak years cancel.
    damping = np.where(np.arange(len(middle)) == 0, 0.5, 1.0)
    yearly = yearly * damping * damping[:, None]
    return Time(
        ages=ages,
        lived=overlap(age[:, None] - lags[1:], age[:, None] - lags[:-1], ages),
        past=share_of_periods(lags),
        born=share_of_periods(ages),
        years=middle[-1] - middle,
        of_year=np.searchsorted(starts, reported, side="right") - 1,
        fishing=_independent(noise, walk),
        recruitment=_independent(yearly, regime),
        recruitment_variance=np.array([np.diag(yearly), np.diag(regime)]),
    )


def _independent(first: np.ndarray, second: np.ndarray) -> Series:
    """The coordinates in which both covariances are diagonal, scaled so that volumes, and so densities, are kept."""
    root = np.linalg.inv(np.linalg.cholesky(first))
    variances, axes = np.linalg.eigh(root @ second @ root.T)
    size = np.exp(-np.log(np.diag(root)).mean())
    return Series(size * axes.T @ root, np.full(len(first), size**2), size**2 * variances.clip(0))


def length_bins(edges: np.ndarray, pooled: np.ndarray, linf: float) -> tuple[np.ndarray, np.ndarray]:
    """`BINS` bins that join the data's, and which of them each of the data's falls in. Strays join the open ends."""
    below = np.cumsum(pooled) / pooled.sum()
    first, last = np.searchsorted(below, [2e-4, 1 - 2e-4])
    width = np.median(np.diff(edges))
    joined = max(math.ceil((last + 1 - first) / (BINS - 4)), round(linf / 50 / width), 1)
    inner = edges[first : last + 1 + joined : joined]
    lower = inner[0] - joined * width * np.arange(3, 0, -1)
    inner = np.concatenate([lower[lower > -1e-9 * width].clip(0), inner])
    inner = np.concatenate([inner, inner[-1] + joined * width * np.arange(1, BINS + 1)])[: BINS + 1]
    return inner, np.searchsorted(inner[1:-1], midpoints(edges))[:, None] == np.arange(BINS)


def length_classes(bins: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """`CLASSES` classes from zero to `reach` that nest in the bins, and the bin of each."""
    edges = [0.0, *(edge for edge in bins[1:-1] if edge < 0.99 * reach), reach]
    parts = np.ones(len(edges) - 1, int)
    for _ in range(CLASSES - len(parts)):
        parts[np.argmax(np.diff(edges) / parts)] += 1
    classes = np.interp(np.arange(CLASSES + 1), np.append(0, np.cumsum(parts)), edges)
    return classes, 1.0 * (np.searchsorted(bins[1:-1], midpoints(classes))[:, None] == np.arange(BINS))


def smooth_curves(length: Array, linf: float) -> np.ndarray:
    """The leading shapes of a Matérn process over length, less its level, which no sample can show."""
    length = np.minimum(length / linf, 1.3)
    apart = math.sqrt(3) * abs(length - length[:, None]) / MISFIT_SCALE
    covariance = (1 + apart) * np.exp(-apart)
    centring = np.eye(len(length)) - 1 / len(length)
    variances, shapes = (part[..., ::-1][..., :CURVES] for part in np.linalg.eigh(centring @ covariance @ centring))
    return (shapes * np.sign(shapes[0]) * np.sqrt(variances.clip(0))).T

"""Intervals and tail probabilities from a standard error, on a scale that keeps them in range."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from lime_jax.engine.model.parameters import to_natural, to_working
from lime_jax.engine.runtime.arrays import Array, namespace

Z_95, Z_50 = 1.959963984540054, 0.6744897501960817
LEVELS = np.arange(1, 40) / 40  # of the quantiles of an approximate posterior


def interval(
    scale: str, estimate: Array, se: Array, at_edge: Array | bool = False, z: float = Z_95
) -> tuple[Array, Array]:
    """A normal interval on the given scale.

    Where the estimate sits at the edge of its range because a parameter is at a bound, that interval would
    span the whole range. The next plainer scale is used there, cut off at the edge.
    """
    xp = namespace(estimate, se)
    with np.errstate(all="ignore"):
        centre, spread = to_working(scale, estimate), z * _working_se(scale, estimate, se)
        lower, upper = (xp.where(se == 0, estimate, to_natural(scale, centre + s)) for s in (-spread, spread))
        plainer = _use_plainer(scale, estimate, se, at_edge)
        if scale == "logit":
            factor = xp.exp(z * se / estimate)
            return xp.where(plainer, estimate / factor, lower), xp.where(
                plainer, xp.minimum(estimate * factor, 1), upper
            )
        return xp.where(plainer, 0.0 * se, lower), xp.where(plainer, estimate + z * se, upper)


def probability_below(scale: str, estimate: Array, se: Array, at_edge: Array, threshold: float) -> Array:
    """The normal approximation that `interval` uses, as the chance of being under `threshold`."""

    def score(scale: str) -> Array:
        return (to_working(scale, threshold) - to_working(scale, estimate)) / _working_se(scale, estimate, se)

    with np.errstate(all="ignore"):
        plainer = score("log" if scale == "logit" else "identity")
        z: Array = np.where(_use_plainer(scale, estimate, se, at_edge), plainer, score(scale))
        return 0.5 * np.vectorize(math.erfc, otypes=[float])(-z / math.sqrt(2))


def share_below(quantiles: Any, threshold: Any) -> np.ndarray:
    """The chance of being under it, from quantiles at `LEVELS` on a first axis, with normal tails beyond them."""

    def share(column: np.ndarray) -> float:
        with np.errstate(all="ignore"):
            return NormalDist().cdf(float(_extended(threshold, column, _level_scores())))

    return np.apply_along_axis(share, 0, quantiles)


def _level_scores() -> np.ndarray:
    return np.array([NormalDist().inv_cdf(level) for level in LEVELS])


def _extended(at: Any, x: Any, y: Any) -> np.ndarray:
    low, high = ((y[i] - y[i + 1]) / (x[i] - x[i + 1]) for i in (0, -2))
    return np.interp(at, x, y) + low * np.minimum(at - x[0], 0) + high * np.maximum(at - x[-1], 0)


def _use_plainer(scale: str, estimate: Array, se: Array, at_edge: Array | bool) -> Array:
    room = 1 - estimate if scale == "logit" else estimate
    return at_edge & (se > room) & (scale != "identity")


def _working_se(scale: str, estimate: Array, se: Array) -> Array:
    if scale == "logit":
        return se / (estimate * (1 - estimate))
    return se / estimate if scale == "log" else se

"""The length-converted catch curve (Pauly 1983): total mortality from the fall in numbers with relative age."""

from typing import NamedTuple

import numpy as np

NEAR_LINF, FEWEST_FISH, FEWEST_POINTS = 0.95, 5, 3


class CatchCurve(NamedTuple):
    """One point for each bin below Linf that has fish: its midpoint, fish, relative age and ln(fish / years in it)."""

    length: np.ndarray
    fish: np.ndarray
    age: np.ndarray
    log_rate: np.ndarray
    used: np.ndarray
    intercept: float
    z: float
    lower: float
    upper: float


def catch_curve(edges: np.ndarray, counts: np.ndarray, linf: float, k: float) -> CatchCurve | None:
    """Fit the catch curve, or give None if it has too few points.

    The line starts after the highest point. It ends before the bins grow thin or come near Linf, where ages from
    lengths mean little.
    """
    seen = (edges[1:] < linf) & (counts > 0)
    low, high, fish = edges[:-1][seen], edges[1:][seen], counts[seen]
    if len(fish) <= FEWEST_POINTS:
        return None
    length = (low + high) / 2
    age, log_rate = -np.log1p(-length / linf) / k, np.log(fish * k / np.log((linf - low) / (linf - high)))
    past_peak = np.arange(len(fish)) > log_rate.argmax()
    used = past_peak & ~np.maximum.accumulate(past_peak & ((fish < FEWEST_FISH) | (high > NEAR_LINF * linf)))
    if (points := int(used.sum())) < FEWEST_POINTS:
        return None
    slope, intercept = np.polyfit(age[used], log_rate[used], 1)
    residual = (log_rate - intercept - slope * age)[used]
    from scipy.special import stdtrit  # slow to import, and a plain assessment does without it

    reach = stdtrit(points - 2, 0.975) * np.sqrt(residual @ residual / (points - 2) / (points * age[used].var()))
    return CatchCurve(
        length, fish, age, log_rate, used, *map(float, (intercept, -slope, -slope - reach, -slope + reach))
    )

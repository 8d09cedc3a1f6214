"""Warnings for fitted fishing that is seldom real, in the same words for every method."""

from collections.abc import Callable

import numpy as np

from lime_jax.engine.runtime.arrays import Array
from lime_jax.text import spans

MOST_F_OVER_M, MOST_L50_OVER_LINF = 5, 0.85
Where = Callable[[np.ndarray], str]


def in_years(years: Array) -> Where:
    return lambda flagged: f" in {spans(years[flagged])}"


def heavy_fishing(f_over_m: Array, where: Where) -> list[str]:
    if not (flagged := np.asarray(f_over_m > MOST_F_OVER_M)).any():
        return []
    return [
        f"F/M is above {MOST_F_OVER_M}{where(flagged)}, which is rarely real: F reaches {np.nanmax(f_over_m):.1f} "
        "times M. Lengths say little about F at that level; check that Linf is not too high, that M is not too low and "
        "that the gear does not miss large fish."
    ]


def late_selection(l50_over_linf: Array, where: Where = lambda _: "") -> list[str]:
    if not (flagged := np.asarray(l50_over_linf > MOST_L50_OVER_LINF)).any():
        return []
    return [
        f"Selectivity l50 is above {MOST_L50_OVER_LINF:.0%} of Linf{where(flagged)}. Few fish are then fully selected, "
        "so F and SPR are unreliable. Check Linf against the lengths."
    ]

"""Warnings for fitted fishing that is seldom real, in the same words for every method."""

from collections.abc import Callable

import numpy as np

from lime_jax.engine.runtime.arrays import Array
from lime_jax.reporting.messages import Message
from lime_jax.text import spans

MOST_F_OVER_M, MOST_L50_OVER_LINF = 5, 0.85
Where = Callable[[np.ndarray], str]


def in_years(years: Array) -> Where:
    return lambda flagged: f" in {spans(years[flagged])}"


def heavy_fishing(f_over_m: Array, where: Where) -> list[str]:
    if not (flagged := np.asarray(f_over_m > MOST_F_OVER_M)).any():
        return []
    return [Message("heavy_fishing", most=MOST_F_OVER_M, when=where(flagged), f_over_m=np.nanmax(f_over_m))]


def late_selection(l50_over_linf: Array, where: Where = lambda _: "") -> list[str]:
    if not (flagged := np.asarray(l50_over_linf > MOST_L50_OVER_LINF)).any():
        return []
    return [Message("late_selection", most=MOST_L50_OVER_LINF, when=where(flagged))]

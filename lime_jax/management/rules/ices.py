"""ICES's rfb, rb and chr rules, from its technical guidelines for stocks in category 3.

Series have axes (draw or replicate, year), and the same gaps in every row.
"""

from typing import Any

import numpy as np

from lime_jax.data.settings import RuleOptions
from lime_jax.management.rules.history import History, mean

TRIGGER_OVER_LOWEST = 1.4
LEAST_CHANGE, MOST_CHANGE = 0.7, 1.2
SLOW_K, MEDIUM_K, FAST_K = 0.2, 0.32, 0.45  # the upper ends of the guidelines' classes of growth
POOLED_YEARS = 5  # of lengths, for Lc
CATCH_YEARS = 3  # whose mean stands in for a last advice
INTERVALS = {"ices_rfb": 2, "ices_rb": 2, "ices_chr": 1}  # years for which advice holds


def up_to_latest(values: np.ndarray) -> np.ndarray:
    """Without the years after the last one that has data."""
    seen = np.flatnonzero(np.isfinite(np.atleast_2d(values)).any(axis=0))
    return values[..., : seen[-1] + 1] if len(seen) else values


def index_trigger(index: np.ndarray) -> np.ndarray:
    return TRIGGER_OVER_LOWEST * np.where(index > 0, index, np.inf).min(axis=-1)


def harvest_rate(catch: np.ndarray, index: np.ndarray, length_ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of catch over index in the years when mean length reached LF=M, and those years.

    Without such a year the guidelines have no rate. Every year with lengths was then fished above it, so the lowest
    of their rates is given, as a ceiling.
    """
    with np.errstate(all="ignore"):
        rates = np.where((index > 0) & np.isfinite(length_ratio), catch / index, np.nan)
        chosen = np.isfinite(rates) & (length_ratio >= 1)
        return np.where(chosen.any(axis=-1), mean(np.where(chosen, rates, np.nan)), np.fmin.reduce(rates, -1)), chosen


def trend(history: History) -> np.ndarray:
    index = up_to_latest(history.index)
    return mean(index[..., -2:]) / mean(index[..., -5:-2])


def length_ratio(history: History) -> np.ndarray:
    return up_to_latest(history.length_ratio)[..., -1]


def safeguard(history: History) -> np.ndarray:
    return np.minimum(up_to_latest(history.index)[..., -1] / history.index_trigger, 1.0)


def last_advice(history: History) -> np.ndarray:
    return np.where(np.isnan(history.previous_limit), mean(history.catch[..., -CATCH_YEARS:]), history.previous_limit)


def rfb_multiplier(k: Any) -> np.ndarray:
    """The more cautious of the two if k is unknown."""
    return np.where(k < SLOW_K, 0.95, 0.9)


def unlimited(rule: str, history: History) -> np.ndarray:
    """A rule's catch before the stability clause."""
    if rule == "ices_chr":
        return up_to_latest(history.index)[..., -1] * history.harvest_rate * safeguard(history) * 0.5
    adjusted = last_advice(history) * trend(history) * safeguard(history)
    return adjusted * (0.5 if rule == "ices_rb" else length_ratio(history) * rfb_multiplier(history.k))


def advice(history: History, options: RuleOptions, rule: str) -> np.ndarray:
    """The stability clause is lifted while the index is below its trigger."""
    catch, last = unlimited(rule, history), last_advice(history)
    return np.where(safeguard(history) < 1, catch, np.clip(catch, LEAST_CHANGE * last, MOST_CHANGE * last))


PARTS = {"ices_r": trend, "ices_f": length_ratio, "ices_b": safeguard}

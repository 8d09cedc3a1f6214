"""The built-in rules: those of Sagarese and others (2018), Table A.1.1, ICES's, and those for effort and size.

Each takes a `History` whose arrays may have a leading axis of draws or replicates, and gives NaN for no advice.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lime_jax.data.settings import RuleOptions
from lime_jax.management.rules import ices
from lime_jax.management.rules.history import History, mean

RECENT = 5  # years
SLOPE_GAIN = 0.4  # the change in the catch for each unit of the index's slope
SMOOTHING = 0.5  # the share of the reference catch that a target rule gives at its threshold
STEP = 0.05  # of `length_step`
INDICATOR_STEP = 0.1 / 3  # for each vote of `multi_indicator`
INDICATORS = ("catch", "index", "mean_length")


class Targets(NamedTuple):
    """The targets for the index and for mean length, as multiples of their means in the reference period."""

    cpue: float
    length: float


# By the state that is assumed for the reference period, which is a suffix to the rule's name.
STATES = {
    "_underexploited": Targets(cpue=0.8, length=0.95),
    "": Targets(cpue=1.0, length=1.0),
    "_overexploited": Targets(cpue=1.2, length=1.025),
    "_severely_overexploited": Targets(cpue=1.5, length=1.05),
}


class Rule(NamedTuple):
    """`needs` pairs each series with where it is needed: the "reference" period, or the last so many years."""

    advice: Callable[[History, RuleOptions], np.ndarray]
    needs: tuple[tuple[str, str | int], ...]


def _reference(history: History, series: str) -> np.ndarray:
    return mean(getattr(history, series)[..., history.reference])


def _recent(history: History, series: str, years: int = RECENT) -> np.ndarray:
    return mean(getattr(history, series)[..., -years:])


def _base(history: History, options: RuleOptions, catch: np.ndarray) -> np.ndarray:
    """What an adjusting rule adjusts: a mean catch, or else the limit in force and at first last year's catch."""
    if options.base == "catch":
        return catch
    return np.where(np.isnan(history.previous_limit), history.catch[..., -1], history.previous_limit)


def status_quo(history: History, options: RuleOptions) -> np.ndarray:
    return options.status_quo_share * _reference(history, "catch")


def cpue_slope(history: History, options: RuleOptions, years: int) -> np.ndarray:
    index = history.index[..., -years:]
    values = (
        np.log(np.where(index > 0, index, np.nan)) if options.slope == "log" else index / mean(history.index)[..., None]
    )
    time = np.arange(index.shape[-1]) + 0 * values
    time -= mean(time)[..., None]
    slope = mean(time * values) / mean(time * time)
    return _base(history, options, _recent(history, "catch", years)) * np.maximum(1 + SLOPE_GAIN * slope, 0)


def _towards(history: History, recent: np.ndarray, threshold: np.ndarray, target: np.ndarray) -> np.ndarray:
    above = SMOOTHING + (1 - SMOOTHING) * (recent - threshold) / (target - threshold)
    return _reference(history, "catch") * np.where(recent >= threshold, above, SMOOTHING * (recent / threshold) ** 2)


def cpue_target(history: History, options: RuleOptions, multiple: float) -> np.ndarray:
    """The table puts the underexploited target on the threshold, and divides by zero; there it is 80% of the target."""
    usual = _reference(history, "index")
    return _towards(history, _recent(history, "index"), 0.8 * min(multiple, 1.0) * usual, multiple * usual)


def length_target(history: History, options: RuleOptions, multiple: float) -> np.ndarray:
    usual = _reference(history, "mean_length")
    return _towards(history, _recent(history, "mean_length"), 0.9 * usual, multiple * usual)


def maturity_target(history: History, options: RuleOptions) -> np.ndarray:
    return _towards(history, _recent(history, "mean_length"), 0.9 * history.maturity_l50, history.maturity_l95)


def length_step(history: History, options: RuleOptions) -> np.ndarray:
    # Rounded, so that a ratio that is on a threshold is not pushed over it.
    ratio = np.round(_recent(history, "mean_length") / _reference(history, "mean_length"), 12)
    steps = np.select([ratio < 0.96, ratio < 0.98, ratio <= 1.05, ratio > 1.05], [-2, -1, 0, 1], np.nan)
    return _base(history, options, _reference(history, "catch")) * (1 + STEP * steps)


def multi_indicator(history: History, options: RuleOptions) -> np.ndarray:
    votes = 0
    for name in dict.fromkeys(options.indicators or INDICATORS):
        series = getattr(history, name)
        then = series[..., history.reference] - _reference(history, name)[..., None]
        sd = np.sqrt(np.nansum(then**2, axis=-1) / (np.isfinite(then).sum(axis=-1) - 1))
        change = series[..., -1] - _reference(history, name)
        votes += np.sign(change) * (abs(change) > sd)
    return _reference(history, "catch") * (1 + INDICATOR_STEP * votes)


def lime_spr(history: History, options: RuleOptions) -> np.ndarray:
    change = options.spr_gain * (history.spr / options.spr_target - 1)
    return _base(history, options, _recent(history, "catch")) * (
        1 + np.clip(change, -options.largest_change, options.largest_change)
    )


ICES = tuple(ices.INTERVALS)
_CATCH = ("catch", "reference")
_INDEX, _LENGTH = (((name, "reference"), (name, RECENT)) for name in ("index", "mean_length"))
RULES = {
    "status_quo": Rule(status_quo, (_CATCH,)),
    **{f"cpue_slope_{n}": Rule(partial(cpue_slope, years=n), (("catch", n), ("index", n))) for n in (5, 10)},
    **{f"cpue_target{s}": Rule(partial(cpue_target, multiple=x.cpue), (_CATCH, *_INDEX)) for s, x in STATES.items()},
    "length_step": Rule(length_step, (_CATCH, *_LENGTH)),
    **{
        f"length_target{s}": Rule(partial(length_target, multiple=x.length), (_CATCH, *_LENGTH))
        for s, x in STATES.items()
    },
    "maturity_target": Rule(maturity_target, (_CATCH, ("mean_length", RECENT))),
    "multi_indicator": Rule(multi_indicator, (_CATCH,)),
    "lime_spr": Rule(lime_spr, (("catch", RECENT),)),
    **{name: Rule(partial(ices.advice, rule=name), ()) for name in ICES},
}
EMPIRICAL = tuple(name for name in RULES if name not in ("lime_spr", *ICES))
USUAL = tuple(name for name in EMPIRICAL if not name.endswith("exploited"))
ADJUSTING = ("cpue_slope_5", "cpue_slope_10", "length_step", "lime_spr")


FIXED = ("no_change", "no_fishing", "effort_cut", "size_limit", "proposal")
STEPPED = ("effort_by_mean_length", "effort_by_lbspr", "effort_by_assess")
PLAIN_NAMES = {
    "no_change": "Keep today's effort",
    "no_fishing": "Close the fishery",
    "effort_cut": "Cut effort once",
    "size_limit": "Set a size limit",
    "proposal": "Your proposal",
    "effort_by_mean_length": "Adjust effort by mean length",
    "effort_by_lbspr": "Adjust effort by a quick SPR",
    "effort_by_assess": "Adjust effort by reassessing",
    "fmsy": "Fish at the true FMSY",
    "status_quo": "Fix the catch at its past mean",
    **{f"cpue_slope_{n}": f"Catch follows the index's {n}-year trend" for n in (5, 10)},
    **{
        f"{series}_target{state}": f"Catch aims at a target {words}"
        + f", if {state[1:].replace('_', ' ')}" * bool(state)
        for series, words in (("cpue", "index"), ("length", "mean length"))
        for state in STATES
    },
    "length_step": "Catch steps with mean length",
    "maturity_target": "Catch aims at mature fish",
    "multi_indicator": "Catch follows several signs",
    "lime_spr": "Catch follows LIME's SPR",
    "ices_rfb": "ICES's rule by index and length",
    "ices_rb": "ICES's rule by index",
    "ices_chr": "ICES's constant harvest rate",
}
LENGTH_GAIN = 5  # times that for SPR, since halving SPR takes about a tenth off the mean length


def stepped(rule: str, history: History, options: RuleOptions) -> np.ndarray:
    """The effort in force, moved towards the target by a limited step."""
    if rule == "effort_by_mean_length":
        gap = LENGTH_GAIN * (mean(history.mean_length[..., -RECENT:]) / options.target_length - 1)
    else:
        gap = history.spr / options.spr_target - 1
    change = np.clip(options.spr_gain * gap, -options.largest_change, options.largest_change)
    return np.nan_to_num(history.previous_effort, nan=1.0) * (1 + change)

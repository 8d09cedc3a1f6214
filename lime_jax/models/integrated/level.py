"""The prior on today's level of fishing, as an SPR, and the chance that a fishery is managed.

The prior starts wide. The upper tail of the lengths and the catch beside its peak then move it, by as much as they
did on real stocks with data-rich assessments. `benchmarks/real_stocks.py` learns `LEARNT` again.

The likelihood sees a missing tail too, but it may put that down to misfit, to a dome or to the life history. On real
stocks it is more often fishing.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lime_jax.engine.model.parameters import to_natural, to_working
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.models.integrated import equations
from lime_jax.models.integrated.arrays import IntegratedData
from lime_jax.models.integrated.equations import lifetime_f_at
from lime_jax.models.integrated.gears import LARGE, quantile, rough_curves

LATEST = 3  # sampled periods
USUAL_SPR = np.array([0.4, 0.3])  # today in an open fishery, and at the peak of the catch in a managed one


class Tail(NamedTuple):
    """The log of the 95th percentile of length over its usual value, in an open fishery and in a managed one.

    fish: how many it rests on. Gears that miss large fish show no tail, so theirs are not counted.
    """

    open: float = 0.0
    managed: float = 0.0
    fish: float = 0.0


def tail_of(life: Mapping[str, float], data: IntegratedData, shapes: Sequence[str], eased: float) -> Tail:
    """`shapes` are the fleets' gears', and `eased` is how far a managed fishery's ln F has fallen with its catch."""
    samples, data = data.samples, replace(data, extra=(), extensions=())
    fish = samples.counts.sum(axis=1) * np.isin(shapes, ("logistic", "unknown"))[samples.fleet]
    fish *= np.isin(samples.period, np.unique(samples.period[fish > 0])[-LATEST:])
    if not fish.any():
        return Tail()
    p: Values = {name: np.asarray(value) for name, value in life.items()}
    p |= rough_curves(p["linf"], data) | {"dome": np.zeros(data.shares.shape[1]), "recruits": np.ones(len(data.shares))}
    courses = np.exp(data.history.expected + np.array([[0.0], [eased]]))

    def large(numbers: Array) -> float:
        """Each sample counts for its fish, up to as many as can be independent."""
        shares = fish.clip(max=equations.MOST_EFFECTIVE) @ (numbers / numbers.sum(axis=1, keepdims=True).clip(1e-300))
        return float(quantile(np.asarray(shares)[None], np.asarray(samples.edges), LARGE)[0])

    def usual(reading: int) -> float:
        stock = equations.project(p | {"spr_level": USUAL_SPR[reading, ...], "relative_f": courses[reading]}, data)
        return large((stock.at_length[samples.period] * stock.selectivity[samples.gear]) @ samples.binning)

    seen = large(samples.counts)
    return Tail(math.log(seen / usual(0)), math.log(seen / usual(1)), float(fish.sum()))


class Learnt(NamedTuple):
    """In logits of SPR, where the tail can be read for sure.

    usual_tail: the rise for a tail of the usual length. tail: the further rise for each unit of `Tail`.
    near_peak: the fall, in an open fishery, as the catch goes from nothing to its peak. narrower: a share of the SD.
    """

    usual_tail: float
    tail: float
    near_peak: float
    narrower: float


LEARNT = Learnt(usual_tail=0.25, tail=3.1, near_peak=0.6, narrower=0.07)

# The median and the SD in logits. For a managed fishery, the level is that at the peak of the catch.
WIDE = {"unknown": (0.38, 1.6), "open": (0.38, 1.3), "managed": (0.27, 1.3)}
TAILS_SEEN = (-0.3, 0.1)  # on real stocks
COLLAPSE, DEEPEST = 0.3, -4.0  # the fall in the level for each unit of `eased` where the tail is gone; and its end

TAIL_SD, SAMPLED_TAIL_SD = 0.11, 0.3  # among real stocks; and by chance, times the root of the number of fish
TAIL_BY_M_OVER_K = -0.25  # in logs
LOCAL_DOUBT = 0.1  # what a local study of growth, and M from longevity, leave in the tail

CHANCE_MANAGED = 0.2  # and up to twice that where the large fish are seen to be there
MISSING_FROM, ALL_MISSING = -0.06, -0.16  # nine in ten managed stocks with a fallen catch are over the second
LEAST_CHANCE = 0.02


class Signs(NamedTuple):
    """What the data show before any fit.

    clarity: from 0 to 1, how far the tail is the stock's, and not an error in its life history.
    of_peak: the latest catch as a share of its peak; None without a catch.
    eased: how far ln F has fallen with the catch, if the fishery is managed.
    """

    tail: Tail
    clarity: float
    of_peak: float | None
    eased: float


def clarity(tail: Tail, linf_sd: float, k_sd: float, m_sd: float) -> float:
    """From the log SDs of the life history."""
    doubt = linf_sd**2 + TAIL_BY_M_OVER_K**2 * (k_sd**2 + m_sd**2) + SAMPLED_TAIL_SD**2 / max(tail.fish, 1e-9)
    return TAIL_SD**2 / (TAIL_SD**2 + max(doubt - LOCAL_DOUBT**2, 0.0))


def prior(signs: Signs, managed: bool, learnt: Learnt | None = None) -> tuple[float, float]:
    """The median, and the SD in logits."""
    learnt, eased = learnt or LEARNT, signs.eased
    median, sd = WIDE["unknown" if signs.of_peak is None else "managed" if managed else "open"]
    tail = float(np.clip(signs.tail.managed if managed else signs.tail.open, *TAILS_SEEN))
    shift = signs.clarity * (learnt.usual_tail + learnt.tail * tail)
    if signs.of_peak is not None and managed:
        median = (1 + float(lifetime_f_at(np.asarray(median))) * math.exp(eased) / 2) ** -2
    elif signs.of_peak is not None:
        shift += COLLAPSE * max(eased, DEEPEST) * _missing(signs) - learnt.near_peak * signs.of_peak
    centre = to_working("logit", np.asarray(median)) + shift
    return float(to_natural("logit", centre)), sd * (1 - learnt.narrower * signs.clarity)


def _missing(signs: Signs) -> float:
    """From 0 to 1: how surely the large fish are missing that less fishing would have brought back."""
    return float(np.clip((signs.clarity * signs.tail.managed - MISSING_FROM) / (ALL_MISSING - MISSING_FROM), 0, 1))


def chance_managed(signs: Signs, said_to_be: bool) -> float:
    """The fewer large fish there are, the more a fallen catch means a collapse."""
    missing = _missing(signs)
    if said_to_be:
        chance = 1 + missing * math.expm1(signs.eased)
    else:
        chance = CHANCE_MANAGED * (1 + signs.clarity) * (1 - missing)
    return float(np.clip(chance, LEAST_CHANCE, 1 - LEAST_CHANCE))


def is_doubted(tail: Tail, eased: float) -> bool:
    """Whether a fishery that is said to be managed must also be read as an open one."""
    return chance_managed(Signs(tail, 1.0, None, eased), said_to_be=True) < 1 - LEAST_CHANCE


def trust_at(sampled_share: float | None) -> float:
    """The power of the likelihood of the level: from a half, to 1 where the sampled gears take the whole catch."""
    return (1 + (sampled_share or 0.0)) / 2

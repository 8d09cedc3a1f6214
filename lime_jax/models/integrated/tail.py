"""How far the largest fish in the latest samples fall short of those of a stock that is fished as most are.

The likelihood sees this too, but it may put a missing tail down to misfit, to a dome or to the life history. On real
stocks it is more often fishing, so the prior on the level of fishing follows it; see `level.py`.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.models.integrated import equations
from lime_jax.models.integrated.arrays import IntegratedData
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

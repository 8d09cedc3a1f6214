"""The kinds of answer that inference gives, with their intervals: a mode, a `Mixture`, or a sampler's draws."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, partial
from statistics import NormalDist
from typing import Any, NamedTuple, Protocol

import numpy as np

from lime_jax.engine.model.densities import Z_50, Z_95
from lime_jax.engine.model.parameters import to_natural, to_working
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.engine.runtime.linalg import correlation_root
from lime_jax.engine.runtime.programs import storable
from lime_jax.errors import InputError

GRADIENT_LIMIT = 1e-3
# A quantity such as FMSY may not exist in some draws. Past this share it is not summarised.
MAX_MISSING = 0.025
LEVELS = np.arange(1, 40) / 40  # of the quantiles of an approximate posterior


class Status(IntEnum):
    CONVERGED = 0
    LARGE_GRADIENT = 1
    UNIDENTIFIED = 2
    INNER_FAILURE = 3
    NOT_FINITE = 4
    UNSETTLED = 5


class Answer(Protocol):
    """What every kind of answer can say. `estimates` and `se` are by name."""

    @property
    def estimates(self) -> Values: ...
    @property
    def se(self) -> Values: ...
    def interval(self, name: str, scale: str, share: float = 0.95) -> tuple[Array, Array]: ...
    def chance_below(self, name: str, scale: str, threshold: float) -> Array: ...
    def drawn(self, problem: Problem, count: int, random: np.random.Generator) -> np.ndarray: ...


@storable
class Solution(NamedTuple):
    """A mode and its curvature, as a pytree of arrays, so that it survives `jit` and `vmap`.

    `estimates`, `se` and `at_edge` are by name, for free parameters and derived quantities. `x` is the
    working vector (fixed effects, then random effects) and `covariance` its covariance. `gradient`
    (projected), `bound` (-1 lower, 1 upper), `flat` and `weakest` have one entry a fixed effect.
    """

    status: Array
    nll: Array
    aic: Array
    max_gradient: Array
    estimates: Values
    se: Values
    at_edge: Values
    x: Array
    covariance: Array
    gradient: Array
    bound: Array
    flat: Array
    weakest: Array
    evaluations: Array
    attempts: Array

    @property
    def converged(self) -> Array:
        return self.status == Status.CONVERGED.value

    def interval(self, name: str, scale: str, share: float = 0.95) -> tuple[Array, Array]:
        """The central interval that holds this share, 0.5 or 0.95, of a normal distribution on that scale."""
        return interval(scale, self.estimates[name], self.se[name], self.at_edge[name], Z_95 if share > 0.5 else Z_50)

    def chance_below(self, name: str, scale: str, threshold: float) -> Array:
        """By the normal distribution that gives `interval`."""
        return probability_below(scale, self.estimates[name], self.se[name], self.at_edge[name], threshold)

    def drawn(self, problem: Problem, count: int, random: np.random.Generator) -> np.ndarray:
        """Working vectors, one a row, from the normal distribution about the mode. They are cut off at the bounds."""
        n = problem.layout.n_fixed
        if len(self.covariance) < len(self.x):
            raise InputError("This fit has too many random effects to draw from directly. Use its joint_precision().")
        steps = random.standard_normal((count, len(self.x))) @ correlation_root(np, self.covariance)
        steps *= np.sqrt(np.diag(self.covariance).clip(0))
        # At a bound, the variance is that of the natural scale.
        logged = np.array([slot.transform == "log" for slot in problem.layout.owner_slots()[:n]], dtype=bool)
        linear = np.flatnonzero(logged & (self.bound != 0))
        steps[:, linear] = np.log(np.maximum(1 + steps[:, linear], 1e-6))
        x = np.asarray(self.x) + steps
        x[:, :n] = np.clip(x[:, :n], problem.lower, problem.upper)
        return x

    def at_harmful_bound(self, problem: Problem) -> Array:
        """For each fixed effect, whether it is at a bound that does not merely make the model a simpler one."""
        return ((self.bound < 0) & ~problem.harmless_lower) | ((self.bound > 0) & ~problem.harmless_upper)


@dataclass(frozen=True, eq=False)
class Draws:
    """A sampler's draws of the reported quantities and of the free parameters, on axes (chain, draw, ...)."""

    quantities: Values
    parameters: Values

    @cached_property
    def missing(self) -> Values:
        """The share of the draws in which each element does not exist."""
        return {name: 1 - np.isfinite(draws).mean(axis=(0, 1)) for name, draws in self.quantities.items()}

    @cached_property
    def estimates(self) -> Values:
        return {name: self._summary(name, partial(np.nanquantile, q=0.5)) for name in self.quantities}

    @cached_property
    def se(self) -> Values:
        """Zero for what all but never varies."""
        spread = partial(np.nanstd, ddof=1)
        ends = {name: self.interval(name, "identity") for name in self.quantities}
        return {name: np.where(low == high, 0.0, self._summary(name, spread)) for name, (low, high) in ends.items()}

    def interval(self, name: str, scale: str, share: float = 0.95) -> tuple[Array, Array]:
        lower, upper = self._summary(name, partial(np.nanquantile, q=[(1 - share) / 2, (1 + share) / 2]))
        return lower, upper

    def chance_below(self, name: str, scale: str, threshold: float) -> Array:
        return (self.quantities[name] < threshold).mean(axis=(0, 1))

    def drawn(self, problem: Problem, count: int, random: np.random.Generator) -> np.ndarray:
        draws = picked(self.parameters, count, random)
        rows = ({name: values[row] for name, values in draws.items()} for row in range(count))
        return np.array([problem.layout.pack(problem.values | row) for row in rows])

    def _summary(self, name: str, statistic: Callable[..., Any]) -> np.ndarray:
        draws = np.concatenate(self.quantities[name])
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of elements that never exist
            return statistic(np.where(np.isfinite(draws) & (self.missing[name] <= MAX_MISSING), draws, np.nan), axis=0)


def picked(chains: Values, count: int, random: np.random.Generator) -> Values:
    """Draws on one axis, from axes (chain, draw). Every draw is used once before any is used again."""
    draws = {name: np.concatenate(values) for name, values in chains.items()}
    chosen = np.resize(random.permutation(len(next(iter(draws.values())))), count)
    return {name: values[chosen] for name, values in draws.items()}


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

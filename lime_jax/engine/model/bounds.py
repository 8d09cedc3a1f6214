"""Coordinates without bounds, in which a normal approximation cannot leave a parameter's range."""

from typing import Any

import numpy as np

from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, namespace


class Bounds:
    """Between two bounds an element is logistic in its coordinate; beside one, a softplus; else it is unchanged.

    It takes whole working vectors, on the last axis.
    """

    def __init__(self, problem: Problem) -> None:
        self.xp = xp = namespace(problem.lower, problem.upper)
        endless = np.full(problem.layout.n_random, np.inf)
        lower, upper = xp.concatenate([problem.lower, -endless]), xp.concatenate([problem.upper, endless])
        self.fixed, self._below, self._above = lower >= upper, xp.isfinite(lower), xp.isfinite(upper)
        self._lower, self._upper = xp.where(self._below, lower, 0.0), xp.where(self._above, upper, 0.0)
        self._span = self._upper - self._lower
        self._none = xp is np and not (self._below | self._above).any()

    def _by_kind(self, between: Any, above_lower: Any, below_upper: Any, free: Any) -> Array:
        where = self.xp.where
        return where(self._below, where(self._above, between, above_lower), where(self._above, below_upper, free))

    def working(self, z: Array) -> Array:
        if self._none:
            return z
        rising, falling = self.xp.logaddexp(0.0, z), self.xp.logaddexp(0.0, -z)
        return self._by_kind(
            self._lower + self._span * self.xp.exp(-falling), self._lower + rising, self._upper - falling, z
        )

    def slope(self, z: Array) -> Array:
        """Of `working`; 1 for an element whose bounds meet."""
        if self._none:
            return np.ones(z.shape)
        rising, falling = (self.xp.exp(-self.xp.logaddexp(0.0, side)) for side in (-z, z))
        return self.xp.where(self.fixed, 1.0, self._by_kind(self._span * rising * falling, rising, falling, 1.0))

    def unbounded(self, x: Array, margin: float = 0.02) -> Array:
        """The inverse of `working`, for an `x` that is first moved `margin` inside its bounds."""
        xp = self.xp
        share = xp.clip((x - self._lower) / xp.where(self._span > 0, self._span, 1.0), margin, 1 - margin)
        gaps = [xp.maximum(gap, margin) for gap in (x - self._lower, self._upper - x)]
        above, below = (gap + xp.log(-xp.expm1(-gap)) for gap in gaps)
        return self._by_kind(xp.log(share / (1 - share)), above, -below, x)

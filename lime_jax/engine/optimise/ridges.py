"""From near an optimum to a `Solution`, with ridges held.

Ridges are common: a step in a rate between two samples has a size and two ends, but only two effects.
`solve` would call such a fit unidentified, and its restarts take long to compile in a batch.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.inference.solution import GRADIENT_LIMIT, Solution, Status
from lime_jax.engine.laplace.mode import unevaluated
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.search import blocked, projected_gradient
from lime_jax.engine.optimise.uncertainty import Identification, at_bounds, propagate
from lime_jax.engine.runtime.arrays import Array, largest
from lime_jax.engine.runtime.backend import Traced
from lime_jax.engine.runtime.linalg import restricted

MAX_STEPS = 100
LEAST_CURVATURE = 1e-4  # an SE above 100, in years or in the logarithm of a rate, counts as a ridge


class _Point(NamedTuple):
    x: Array
    value: Array
    gradient: Array
    hessian: Array


def finished(problem: Problem) -> Solution:
    """The fit from the problem's own values. What moves along a ridge gets no standard error."""
    backend = Traced(problem)
    problem, size = backend.problem, problem.layout.n_fixed
    point, steps = _newton(backend)
    at = unevaluated(backend, point.x, jnp.zeros(0))._replace(value=point.value, gradient=point.gradient)
    gradient = projected_gradient(backend, at)
    finite = jnp.isfinite(point.value)
    converged = finite & (largest(gradient) < GRADIENT_LIMIT)
    held, ridge = _ridges(restricted(jnp, point.hessian, ~at_bounds(backend, point.x)))
    errors = propagate(backend, at, point.hessian, jnp.ones(size), Identification(converged, held, ridge))
    _, moved = jax.jvp(problem.quantities, (point.x,), (ridge,))
    nll, estimated = jnp.where(finite, point.value, jnp.nan), problem.lower < problem.upper
    failure = jnp.where(finite, Status.LARGE_GRADIENT.value, Status.NOT_FINITE.value)
    return Solution(
        status=jnp.where(converged, Status.CONVERGED.value, failure),
        nll=nll,
        aic=2 * nll + 2 * estimated.sum(),
        max_gradient=largest(gradient) + 0 * nll,
        estimates=errors.estimates,
        se={name: jnp.where(abs(moved[name]) > 1e-3 * se + 1e-7, jnp.nan, se) for name, se in errors.se.items()},
        at_edge=errors.at_edge,
        x=point.x,
        covariance=jnp.where(converged, errors.covariance, jnp.nan),
        gradient=gradient,
        bound=estimated * ((point.x >= problem.upper) * 1 - (point.x <= problem.lower) * 1),
        flat=jnp.abs(ridge) > 1e-3,
        weakest=ridge,
        evaluations=steps,
        attempts=jnp.asarray(1),
    )


_State = tuple[_Point, Array, Array, Array, Array]  # the best point, next step, radius, steps taken, whether to go on


def _newton(backend: Traced) -> tuple[_Point, Array]:
    """Newton's method in a trust region, within the bounds; the best point and the number of steps."""
    problem, size = backend.problem, backend.problem.layout.n_fixed

    def advance(state: _State) -> _State:
        best, step, radius, taken, _ = state
        trial = jnp.clip(best.x + step, problem.lower, problem.upper)
        new = _Point(trial, *backend.curvature(trial))
        better = jnp.isfinite(new.value + new.hessian.sum()) & (new.value <= best.value + 1e-12 * jnp.abs(new.value))
        radius = jnp.where(better, jnp.clip(2 * largest(step), radius, 2.0), largest(step) / 3)
        best = backend.select(better, new, best)
        free = ~blocked(backend, best.x, -best.gradient)
        slope = jnp.where(free, best.gradient, 0.0)
        step = -_downhill(restricted(jnp, best.hessian, free), slope, radius)
        # A small slope alone would stop short where it flattens towards a bound.
        still = (largest(slope) < 1e-5) & ((largest(step) < 1e-3) | (-(step * slope).sum() < 1e-10))
        going = ~still & jnp.isfinite(best.value) & (radius > 1e-10) & (taken < MAX_STEPS)
        return best, step * jnp.minimum(1.0, radius / (largest(step) + 1e-300)), radius, taken + 1, going

    unseen = _Point(problem.layout.pack(problem.values), jnp.asarray(np.inf), np.zeros(size), np.eye(size))
    first: _State = (unseen, np.zeros(size), np.array(1.0), np.array(0, np.int64), np.array(True))
    best, _, _, taken, _ = jax.lax.while_loop(lambda state: state[-1], advance, first)
    return best, taken


def _eliminated(rows: Array, i: Array, pivot: Array) -> Array:
    """One step of Gauss-Jordan elimination. In a loop over `i` it is compiled once."""
    row = rows[i] / pivot
    return jnp.where((np.arange(len(rows)) == i)[:, None], row, rows - rows[:, i, None] * row)


def _downhill(hessian: Array, slope: Array, radius: Array) -> Array:
    """H⁻¹ slope, with each pivot made positive, and large enough to keep its own move within the radius."""

    def eliminate(i: Array, rows: Array) -> Array:
        return _eliminated(rows, i, jnp.maximum(abs(rows[i, i]), abs(rows[i, -1]) / radius) + 1e-10)

    return jax.lax.fori_loop(0, len(slope), eliminate, jnp.column_stack([hessian, slope]))[:, -1]


def _ridges(hessian: Array) -> tuple[Array, Array]:
    """The parameters to hold, which have no curvature left once those before them adjust; and a flat direction."""
    size = len(hessian)
    least = LEAST_CURVATURE + 1e-10 * abs(jnp.diag(hessian))

    def eliminate(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, held = state
        flat = rows[i, i] <= least[i]
        return jnp.where(flat, rows, _eliminated(rows, i, rows[i, i])), held | (flat & (np.arange(size) == i))

    rows, held = jax.lax.fori_loop(0, size, eliminate, (hessian, np.zeros(size, bool)))
    # Unequal weights keep two ridges from cancelling.
    weights = held / np.sqrt(1.0 + np.arange(size))
    ridge = jnp.where(held, weights, -(rows * weights).sum(axis=1))
    return held, ridge / jnp.maximum(largest(ridge), 1.0)

"""Small bounded least-squares problems, thousands at a time."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.runtime.arrays import Array, Numeric

_LANES = 32  # problems at once: enough to vectorise, and few enough to stay in the processor's cache


class _Point(NamedTuple):
    x: Array
    squares: Array
    slope: Array
    curvature: Array


_State = tuple[_Point, Array, Array, Array, Array]  # the best point, next step, damping, steps taken, whether to go on


def descend(
    residuals: Callable[[Array], Array], x: Array, lower: Array, upper: Array, steps: int, tolerance: Numeric
) -> tuple[Array, Array]:
    """Levenberg-Marquardt from `x`, moving no element by more than 1 a step; the end and its sum of squares.

    It stops once a step promises less than `tolerance` of that sum.
    """
    size = len(x)

    def advance(state: _State) -> _State:
        best, step, damping, taken, _ = state
        trial = jnp.clip(best.x + step, lower, upper)
        errors, linear = jax.linearize(residuals, trial)
        jacobian = jax.vmap(linear)(jnp.eye(size))
        new = _Point(trial, (errors**2).sum(), (jacobian * errors).sum(-1), (jacobian * jacobian[:, None]).sum(-1))
        better = new.squares <= best.squares
        best = jax.tree.map(lambda a, b: jnp.where(better, a, b), new, best)
        damping = jnp.where(better, damping / 4, jnp.maximum(damping * 8, 0.05))
        free = ~(((best.x <= lower) & (best.slope >= 0)) | ((best.x >= upper) & (best.slope <= 0)))
        slope = jnp.where(free, best.slope, 0.0)
        # The slope's own size in the damping keeps a nearly flat direction from swamping the step.
        extra = damping * (jnp.diag(best.curvature) + 10 * abs(slope)) + 0.3 * abs(slope) + 1e-10 * best.squares
        step = -_solve(jnp.where(free & free[:, None], best.curvature, 0.0) + jnp.diag(extra + 1e-200), slope)
        going = (-(step * slope).sum() > tolerance * best.squares) & (taken < steps)
        return best, jnp.clip(step, -1, 1), damping, taken + 1, going

    unseen = _Point(x, jnp.asarray(jnp.inf), jnp.zeros(size), jnp.zeros((size, size)))
    first: _State = (unseen, jnp.zeros(size), jnp.asarray(0.01), jnp.asarray(0), jnp.asarray(True))
    best = jax.lax.while_loop(lambda state: state[-1], advance, first)[0]
    return best.x, best.squares


def in_batches(function: Callable[..., Any], *rows: Array) -> Any:
    """`vmap`, a batch at a time. The last batch is padded, so that the function is compiled once."""
    count = len(rows[0])
    batches = -(-count // _LANES)
    if batches == 1:
        return jax.vmap(function)(*rows)
    places = np.minimum(np.arange(batches * -(-count // batches)), count - 1).reshape(batches, -1)
    results = jax.lax.map(lambda batch: jax.vmap(function)(*batch), [jnp.asarray(row)[places] for row in rows])
    return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:])[:count], results)


def _solve(matrix: Array, vector: Array) -> Array:
    """Gauss-Jordan for a positive definite matrix. Under `vmap`, LAPACK would be called once a problem."""
    rows = jnp.concatenate([matrix, vector[:, None]], axis=1)
    for i, is_pivot in enumerate(np.eye(len(vector), dtype=bool)):
        pivot = rows[i] / rows[i, i]
        rows = jnp.where(is_pivot[:, None], pivot, rows - rows[:, i, None] * pivot)
    return rows[:, -1]

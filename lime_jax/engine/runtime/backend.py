"""Control flow and derivatives for the fitting algorithms, which are written once and run two ways.

`Traced` stays inside JAX, so a whole fit works under `jit` and `vmap`. `Eager` (eager.py) compiles only
the derivatives and runs the loops in Python, which makes a single fit start much sooner.
"""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.laplace import derivatives
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values

T = TypeVar("T")


class Backend(Protocol):
    xp: Any
    problem: Problem

    def while_loop(self, going: Callable[[T], Array], step: Callable[[T], T], state: T) -> T: ...
    def branch(self, condition: Array | np.bool_, if_true: Callable[[], T], if_false: Callable[[], T]) -> T: ...
    def select(self, condition: Array, if_true: T, if_false: T) -> T: ...
    def stack(self, row: Callable[[Array | int], T], count: int) -> T: ...
    def scan(self, step: Callable[[T, Any], tuple[T, Any]], carried: T, count: int) -> tuple[T, Any]: ...
    def maybe(self, needed: Array | np.bool_, make: Callable[[], Any]) -> Any: ...
    def holds(self, pattern_fits: Array, x: Array) -> Array: ...
    def prepare(self, function: Callable[..., Any], *arguments: Any) -> object: ...
    def run(self, function: Callable[..., T], *arguments: Any) -> T: ...
    def curvature(self, x: Array) -> tuple[Array, Array, Array]: ...
    def log_det_gradient(self, x: Array, inverse: Array) -> tuple[Array, Array]: ...
    def quantities(self, x: Array) -> tuple[Values, Array]: ...


# Jitted so that a derivative used at two places is traced once.
_curvature = jax.jit(derivatives.curvature, static_argnums=2)
_log_det_gradient = jax.jit(derivatives.log_det_gradient)


class Traced:
    """With `outer_curvature` off, the Hessian's block for the fixed effects is left zero, at half the cost."""

    xp: Any = jnp

    def __init__(self, problem: Problem, outer_curvature: bool = True) -> None:
        self.problem = jax.tree.map(jnp.asarray, problem)
        self._first_row = 0 if outer_curvature or not problem.layout.n_random else problem.layout.n_fixed

    def while_loop(self, going: Callable[[T], Array], step: Callable[[T], T], state: T) -> T:
        return jax.lax.while_loop(going, step, state)

    def branch(self, condition: Array | np.bool_, if_true: Callable[[], T], if_false: Callable[[], T]) -> T:
        return jax.lax.cond(condition, if_true, if_false)

    def select(self, condition: Array, if_true: T, if_false: T) -> T:
        return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)

    def stack(self, row: Callable[[Array | int], T], count: int) -> T:
        return jax.lax.map(row, jnp.arange(count))

    def scan(self, step: Callable[[T, Any], tuple[T, Any]], carried: T, count: int) -> tuple[T, Any]:
        return jax.lax.scan(step, carried, jnp.arange(count))

    def maybe(self, needed: Array | np.bool_, make: Callable[[], Any]) -> Any:
        return make()

    def holds(self, pattern_fits: Array, x: Array) -> Array:
        return pattern_fits

    def prepare(self, function: Callable[..., Any], *arguments: Any) -> None:
        pass

    def run(self, function: Callable[..., T], *arguments: Any) -> T:
        return jax.jit(function)(self.problem.bare(), *arguments)

    def curvature(self, x: Array) -> tuple[Array, Array, Array]:
        value, gradient, rows = _curvature(self.problem, x, self._first_row)
        return value, gradient, jnp.pad(rows, ((self._first_row, 0), (0, 0)))

    def log_det_gradient(self, x: Array, inverse: Array) -> tuple[Array, Array]:
        return _log_det_gradient(self.problem, x, inverse)

    def quantities(self, x: Array) -> tuple[Values, Array]:
        return derivatives.linearised_quantities(self.problem, x)

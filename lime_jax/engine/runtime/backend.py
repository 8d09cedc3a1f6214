"""Control flow and derivatives for the fitting algorithms, which are written once and run two ways.

`Traced` stays inside JAX, so a whole fit works under `jit` and `vmap`. `Eager` compiles only
the derivatives and runs the loops in Python, which makes a single fit start much sooner.
"""

import time
from collections.abc import Callable
from concurrent.futures import Future
from functools import cached_property
from typing import Any, Protocol, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.laplace import derivatives
from lime_jax.engine.laplace.sparsity import widened, with_pattern
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values, in_numpy
from lime_jax.engine.runtime.machine import check_memory, one_thread, side_by_side
from lime_jax.engine.runtime.programs import Program, on_cpu, program
from lime_jax.progress import stop_if_unwanted

T = TypeVar("T")


class Backend(Protocol):
    xp: Any
    problem: Problem

    def while_loop(self, going: Callable[[T], Array], step: Callable[[T], T], state: T) -> T: ...
    def branch(self, condition: Array | np.bool_, if_true: Callable[[], T], if_false: Callable[[], T]) -> T: ...
    def select(self, condition: Array, if_true: T, if_false: T) -> T: ...
    def stack(self, row: Callable[[Array | int], T], count: int) -> T: ...
    def scan(self, step: Callable[[T, Any], tuple[T, Any]], carried: T, count: int) -> tuple[T, Any]: ...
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


MOST_QUICK_WORK = 300_000  # numbers in a derivative, past which tuning the code repays even a single fit
SLOW_ROW = 2e-3  # seconds, past which the rows of a stack are shared between threads


class Unforeseen(Exception):
    """The Hessian has an entry outside its pattern, at the point given."""


def eagerly(
    work: Callable[["Eager"], T], problem: Problem, once: bool = False, tick: Callable[[], None] = lambda: None
) -> T:
    """The work on a backend for this problem. If a pattern proves too narrow, it is widened and the work redone."""
    with jax.enable_x64(), np.errstate(all="ignore"):
        problem = with_pattern(problem)
        with one_thread():
            while True:
                try:
                    return work(Eager(problem, once, tick))
                except Unforeseen as surprise:
                    problem = widened(problem, *surprise.args)


class Eager:
    """Create and use it with 64-bit floats enabled."""

    xp: Any = np

    def __init__(self, problem: Problem, once: bool = False, tick: Callable[[], None] = lambda: None) -> None:
        self.problem = problem = in_numpy(problem)
        bare = problem.bare()
        leaves, m = jax.tree.leaves(bare), problem.layout.n_random
        x = problem.layout.pack(problem.values)
        small = len(x) * (sum(leaf.size for leaf in leaves) + 30 * len(x)) < MOST_QUICK_WORK
        self._bare, self._level, self._tick = bare, "quick" if once and small else "tuned", tick
        self._made: tuple[Any, Any] = None, None
        self._programs: dict[Callable[..., Any], Future[Program]] = {}
        if (pattern := problem.pattern) is not None:
            self.prepare(derivatives.inner_products, x, pattern.hessian.vectors)
            self.prepare(derivatives.outer_products, x, pattern.hessian.vectors[:-1], pattern.counts)
        elif problem.functions.nested is None:
            check_memory(160 * len(x) ** 2, f"{len(x):,} parameters and random effects, with a dense Hessian,")
            if m:  # first, as it compiles longest
                self.prepare(derivatives.log_det_gradient, x, np.zeros((m, m)))
            self.prepare(derivatives.curvature, x)
            self.prepare(derivatives.linearised_quantities, x)

    @cached_property
    def _leaves(self) -> list[jax.Array]:
        return on_cpu(self._bare)

    def holds(self, pattern_fits: Array, x: Array) -> Array:
        if not pattern_fits:
            raise Unforeseen(x)
        return pattern_fits

    def reused(self, source: Array, make: Callable[[], T]) -> T:
        """What `make` gave last time, if that was for this very array."""
        made = self._made
        if made[0] is not source:
            self._made = made = source, make()
        return made[1]

    def prepare(self, function: Callable[..., Any], *arguments: Any) -> Future[Program]:
        """Start compiling `function(problem, *arguments)`. Each function must always get the same shapes."""
        if function not in self._programs:
            self._programs[function] = program(function, (self._bare, *arguments), self._level)
        return self._programs[function]

    def run(self, function: Callable[..., T], *arguments: Any) -> T:
        self._tick()
        return self.prepare(function, *arguments).result()(self._leaves + on_cpu(arguments))

    def while_loop(self, going: Callable[[T], Array], step: Callable[[T], T], state: T) -> T:
        while going(state):
            stop_if_unwanted()
            state = step(state)
        return state

    def branch(self, condition: Array | np.bool_, if_true: Callable[[], T], if_false: Callable[[], T]) -> T:
        return if_true() if condition else if_false()

    def select(self, condition: Array, if_true: T, if_false: T) -> T:
        return if_true if condition else if_false

    def stack(self, row: Callable[[Array | int], T], count: int) -> T:
        started, first = time.perf_counter(), row(0)
        # A sparse problem's rows are mostly Python, and large in memory.
        shared = time.perf_counter() - started > SLOW_ROW and self.problem.pattern is None
        rest = side_by_side(row, range(1, count)) if shared else map(row, range(1, count))
        return jax.tree.map(lambda *rows: np.array(rows), first, *rest)

    def scan(self, step: Callable[[T, Any], tuple[T, Any]], carried: T, count: int) -> tuple[T, Any]:
        rows = []
        for number in np.arange(count):
            carried, row = step(carried, number)
            rows.append(row)
        return carried, jax.tree.map(lambda *parts: np.array(parts), *rows)

    def curvature(self, x: Array) -> tuple[Array, Array, Array]:
        return self.run(derivatives.curvature, x)

    def log_det_gradient(self, x: Array, inverse: Array) -> tuple[Array, Array]:
        return self.run(derivatives.log_det_gradient, x, inverse)

    def quantities(self, x: Array) -> tuple[Values, Array]:
        return self.run(derivatives.linearised_quantities, x)

    def reported(self, x: Array) -> Values:
        """The quantities alone, from whichever program that gives them is already compiled."""
        return self.run(Problem.quantities, x) if self.problem.pattern else self.quantities(x)[0]

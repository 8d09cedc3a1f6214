"""A single fit on the CPU: compiled derivatives, with the loops around them in Python and NumPy."""

import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, TypeVar

import jax
import numpy as np

from lime_jax.engine.inference.nested import approximate
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.laplace import derivatives
from lime_jax.engine.laplace.sparsity import widened, with_pattern
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.solve import RESTARTS, solve, solve_traced
from lime_jax.engine.runtime.arrays import Array, Values, in_numpy
from lime_jax.engine.runtime.machine import check_memory, one_thread, side_by_side
from lime_jax.engine.runtime.programs import Program, call, on_cpu, program
from lime_jax.progress import stop_if_unwanted

T = TypeVar("T")
MOST_QUICK_WORK = 300_000  # numbers in a derivative, past which tuning the code repays even a single fit
SLOW_ROW = 2e-3  # seconds, past which the rows of a stack are shared between threads


def solve_eagerly(
    problem: Problem,
    restarts: int = RESTARTS,
    seed: int = 0,
    once: bool = False,
    se: bool = True,
    tick: Callable[[], None] = lambda: None,
) -> Any:
    """The problem's `Solution`, or its `Mixture` if it is nested.

    `once` says that this process will fit nothing more, so compiling matters more than running.
    """
    if problem.functions.nested is not None:
        return eagerly(
            lambda backend: approximate(backend, partial(solve_eagerly, restarts=0), seed), problem, tick=tick
        )
    if problem.functions.solver is not None:
        # A model's own solver may use `vmap`, so it is compiled whole.
        with one_thread():
            return call(_WholeFit(restarts, seed), problem, level="quick" if once else "tuned")
    return eagerly(lambda backend: solve(backend, restarts, seed, se), problem, once, tick)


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


@dataclass(frozen=True)
class _WholeFit:
    restarts: int
    seed: int

    def __call__(self, problem: Problem) -> Solution:
        return solve_traced(problem, self.restarts, self.seed)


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
        return [on_cpu(leaf) for leaf in jax.tree.leaves(self._bare)]

    def holds(self, pattern_fits: Array, x: Array) -> Array:
        if not pattern_fits:
            raise Unforeseen(x)
        return pattern_fits

    def prepare(self, function: Callable[..., Any], *arguments: Any) -> Future[Program]:
        """Start compiling `function(problem, *arguments)`. Each function must always get the same shapes."""
        if function not in self._programs:
            self._programs[function] = program(function, (self._bare, *arguments), self._level)
        return self._programs[function]

    def run(self, function: Callable[..., T], *arguments: Any) -> T:
        self._tick()
        leaves = [on_cpu(array) for array in jax.tree.leaves(arguments)]
        return self.prepare(function, *arguments).result()(self._leaves + leaves)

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

    def maybe(self, needed: Array | np.bool_, make: Callable[[], Any]) -> Any:
        return make() if needed else None

    def curvature(self, x: Array) -> tuple[Array, Array, Array]:
        return self.run(derivatives.curvature, x)

    def log_det_gradient(self, x: Array, inverse: Array) -> tuple[Array, Array]:
        return self.run(derivatives.log_det_gradient, x, inverse)

    def quantities(self, x: Array) -> tuple[Values, Array]:
        return self.run(derivatives.linearised_quantities, x)

    def reported(self, x: Array) -> Values:
        """The quantities alone, from whichever program that gives them is already compiled."""
        return self.run(Problem.quantities, x) if self.problem.pattern else self.quantities(x)[0]

"""A single fit on the CPU: compiled derivatives, with the loops around them in Python and NumPy."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import jax
import numpy as np

from lime_jax.engine import derivatives
from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.problem import Problem
from lime_jax.engine.programs import call, on_cpu, program
from lime_jax.engine.solution import Solution
from lime_jax.engine.solve import RESTARTS, solve, solve_traced

T = TypeVar("T")


def solve_eagerly(problem: Problem, restarts: int = RESTARTS, seed: int = 0, once: bool = False) -> Solution:
    """`once` says that this process will fit nothing more, so compiling matters more than running."""
    with jax.enable_x64(), np.errstate(all="ignore"):
        if problem.functions.solver is None:
            return solve(Eager(problem, once), restarts, seed)
        # A model's own solver may use `vmap`, so it is compiled whole.
        return call(_WholeFit(restarts, seed), problem, level="quick" if once else "tuned")


@dataclass(frozen=True)
class _WholeFit:
    restarts: int
    seed: int

    def __call__(self, problem: Problem) -> Solution:
        return solve_traced(problem, self.restarts, self.seed)


class Eager:
    """Create and use it with 64-bit floats enabled."""

    xp: Any = np

    def __init__(self, problem: Problem, once: bool = False) -> None:
        self.problem = problem = jax.tree.map(np.asarray, problem)
        # The derivatives need no bounds, and every argument costs time at each call.
        bare = replace(problem, lower=None, upper=None, harmless_lower=None, harmless_upper=None, nuisance=None)
        leaves, m = jax.tree.leaves(bare), problem.layout.n_random
        x = problem.layout.pack(problem.values)
        small = len(x) * (sum(leaf.size for leaf in leaves) + 30 * len(x)) < 200_000
        wanted = {"curvature": (x,), "log_det_gradient": (x, np.zeros((m, m))), "linearised_quantities": (x,)}
        self._programs = {
            name: program(getattr(derivatives, name), (bare, *arguments), "quick" if once and small else "tuned")
            for name, arguments in wanted.items()
            if m or name != "log_det_gradient"
        }
        self._leaves = [on_cpu(leaf) for leaf in leaves]

    def while_loop(self, going: Callable[[T], Array], step: Callable[[T], T], state: T) -> T:
        while going(state):
            state = step(state)
        return state

    def branch(self, condition: Array | np.bool_, if_true: Callable[[], T], if_false: Callable[[], T]) -> T:
        return if_true() if condition else if_false()

    def select(self, condition: Array, if_true: T, if_false: T) -> T:
        return if_true if condition else if_false

    def stack(self, row: Callable[[Array | int], T], count: int) -> T:
        return jax.tree.map(lambda *rows: np.array(rows), *map(row, range(count)))

    def maybe(self, needed: Array | np.bool_, make: Callable[[], Any]) -> Any:
        return make() if needed else None

    def curvature(self, x: Array) -> tuple[Array, Array, Array]:
        return self._run("curvature", x)

    def log_det_gradient(self, x: Array, inverse: Array) -> tuple[Array, Array]:
        return self._run("log_det_gradient", x, inverse)

    def quantities(self, x: Array) -> tuple[Values, Array]:
        return self._run("linearised_quantities", x)

    def _run(self, name: str, *arguments: Array) -> Any:
        return self._programs[name].result()(self._leaves + [on_cpu(array) for array in arguments])

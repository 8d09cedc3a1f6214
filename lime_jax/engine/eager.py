"""A single fit on the CPU: compiled derivatives, with the loops around them in Python and NumPy."""

from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, TypeVar

import jax
import numpy as np

from lime_jax.engine import derivatives
from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.problem import Problem
from lime_jax.engine.programs import QUICK_OPTIONS, SMALL_ARRAY_OPTIONS, Program, build, cpu, on_cpu
from lime_jax.engine.solution import Solution
from lime_jax.engine.solve import RESTARTS, solve, solve_traced

T = TypeVar("T")
MAX_KEPT = 32

_kept: OrderedDict[Any, dict[str, Future[Program]]] = OrderedDict()
# A model's own solver may use `vmap`, so it is compiled whole.
_solve_whole = {
    once: jax.jit(solve_traced, static_argnums=1, compiler_options=options)
    for once, options in ((False, SMALL_ARRAY_OPTIONS), (True, QUICK_OPTIONS))
}


def solve_eagerly(problem: Problem, restarts: int = RESTARTS, seed: int = 0, once: bool = False) -> Solution:
    """`once` says that this process will fit nothing more, so compiling matters more than running."""
    with jax.enable_x64(), np.errstate(all="ignore"):
        if problem.functions.solver is None:
            return solve(Eager(problem, once), restarts, seed)
        with jax.default_device(cpu()):
            return jax.tree.map(np.asarray, _solve_whole[once](problem, restarts))


class Eager:
    """Create and use it with 64-bit floats enabled."""

    xp: Any = np

    def __init__(self, problem: Problem, once: bool = False) -> None:
        self.problem = problem = jax.tree.map(np.asarray, problem)
        # The derivatives need no bounds, and every argument costs time at each call.
        bare = replace(problem, lower=None, upper=None, harmless_lower=None, harmless_upper=None, nuisance=None)
        self._programs = _programs_for(bare, once)
        self._leaves = [on_cpu(leaf) for leaf in jax.tree.leaves(bare)]

    def while_loop(self, going: Callable[[T], Array], step: Callable[[T], T], state: T) -> T:
        while going(state):
            state = step(state)
        return state

    def branch(self, condition: Array, if_true: Callable[[], T], if_false: Callable[[], T]) -> T:
        return if_true() if condition else if_false()

    def select(self, condition: Array, if_true: T, if_false: T) -> T:
        return if_true if condition else if_false

    def stack(self, row: Callable[[Array], T], count: int) -> T:
        return jax.tree.map(lambda *rows: np.array(rows), *map(row, range(count)))

    def maybe(self, needed: Array, make: Callable[[], Any]) -> Any:
        return make() if needed else None

    def curvature(self, x: Array) -> tuple[Array, Array, Array]:
        return self._run("curvature", x)

    def log_det_gradient(self, x: Array, inverse: Array) -> tuple[Array, Array]:
        return self._run("log_det_gradient", x, inverse)

    def quantities(self, x: Array) -> tuple[Values, Array]:
        return self._run("linearised_quantities", x)

    def _run(self, name: str, *arguments: Array) -> Any:
        return self._programs[name].result()(self._leaves + [on_cpu(array) for array in arguments])


def _programs_for(problem: Problem, once: bool) -> dict[str, Future[Program]]:
    leaves, structure = jax.tree.flatten(problem)
    shapes = tuple((leaf.shape, leaf.dtype.str) for leaf in leaves)
    n, m = problem.layout.n_fixed + problem.layout.n_random, problem.layout.n_random
    quick = once and n * (sum(leaf.size for leaf in leaves) + 30 * n) < 200_000
    key = (structure, shapes, quick)
    if key not in _kept:
        stored = lasting_description(problem, shapes)
        x = np.zeros(n)
        wanted = {"curvature": (x,), "log_det_gradient": (x, np.zeros((m, m))), "linearised_quantities": (x,)}
        _kept[key] = {
            name: build(getattr(derivatives, name), (problem, *arguments), stored and name + stored, quick)
            for name, arguments in wanted.items()
            if m or name != "log_det_gradient"
        }
        if len(_kept) > MAX_KEPT:
            _kept.popitem(last=False)
    _kept.move_to_end(key)
    return _kept[key]


def lasting_description(problem: Problem, shapes: object) -> str | None:
    """What identifies the programs in another process; None unless all their source is the package's own."""
    used = [function for function in problem.functions[:2] if function is not None]
    names = [f"{getattr(f, '__module__', '')}.{getattr(f, '__qualname__', '<')}" for f in used]
    if not all(name.startswith("lime_jax.models.") and "<" not in name for name in names):
        return None
    library = ""
    if problem.priors:
        import numpyro

        if not all(type(prior).__module__.startswith(("numpyro.", "lime_jax.")) for prior in problem.priors.values()):
            return None
        library = numpyro.__version__
    nesting = str(jax.tree.structure((problem.values, problem.data, problem.priors)))
    return None if " at 0x" in nesting else repr((names, problem.layout, nesting, shapes, library))

"""Simulation-recovery of one replicate: data from a known truth, a fit, and what to keep of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.inference.mixture import Mixture
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.solve import solve_traced
from lime_jax.engine.runtime.arrays import Array, Values, as_key
from lime_jax.engine.runtime.programs import call


class Scored(NamedTuple):
    """One element of a reported quantity, counted in its flattened array, and the scale of its interval."""

    name: str
    element: int
    scale: str


def replicate_key(stream: Array, number: Array) -> Array:
    """A replicate's random numbers depend on its stream (two 32-bit words) and its number, and nothing else."""
    return jax.random.fold_in(as_key(stream), number)


def picked(values: Values, scored: tuple[Scored, ...]) -> Array:
    return jnp.stack([jnp.ravel(values[one.name])[one.element] for one in scored])


def scores(problem: Problem, solution: Solution | Mixture, scored: tuple[Scored, ...]) -> Values:
    """Estimates, errors and intervals on axis (quantity,), and the fit's status."""
    kept = {"estimate": picked(solution.estimates, scored), "se": picked(solution.se, scored)}
    for level in (50, 95):
        ends = {one.name: solution.interval(one.name, one.scale, level / 100) for one in scored}
        for side, end in enumerate(("lower", "upper")):
            kept[f"{end}_{level}"] = picked({name: both[side] for name, both in ends.items()}, scored)
    kept |= {"status": solution.status, "parameters": jnp.sum(problem.lower < problem.upper)}
    if isinstance(solution, Mixture):
        return kept | {"at_bound": np.asarray(False), "aic": np.asarray(np.nan)}
    return kept | {"at_bound": jnp.any(solution.at_harmful_bound(problem)), "aic": solution.aic}


@dataclass(frozen=True)
class Refit:
    """Fits a problem to one replicate's data, from starting values that those data suggest.

    `adapt(data, sample)` puts a sample from another model into the problem's own form of data, and
    `bound(problem, data)` moves any bounds that follow the data. `further(p, data)` gives more quantities at the
    estimates, which get no standard errors.
    """

    scored: tuple[Scored, ...]
    adapt: Callable[[Any, Any], Any] | None = None
    bound: Callable[[Problem, Any], Problem] | None = None
    further: Callable[[Values, Any], Values] | None = None

    def __call__(self, problem: Problem, sample: Any) -> Values:
        data = sample if self.adapt is None else self.adapt(problem.data, sample)
        problem = (problem if self.bound is None else self.bound(problem, data)).with_data(data)
        solution = solve_traced(problem)
        if self.further is not None and isinstance(solution, Solution):
            more = self.further(problem.unpack(solution.x), data)
            solution = solution._replace(
                estimates=solution.estimates | more,
                se=solution.se | {name: value * jnp.nan for name, value in more.items()},
                at_edge=solution.at_edge | {name: jnp.zeros_like(value, bool) for name, value in more.items()},
            )
        return scores(problem, solution, self.scored)


def simulate_at(key: Array, problem: Problem, truth: Values, redraw: Array | bool) -> tuple[Any, Values]:
    """One data set from the problem's own model, and the values behind it: with `redraw`, fresh random effects."""
    simulate, draw_effects = problem.functions.simulate, problem.functions.draw_effects
    assert simulate is not None
    effects_key, data_key = jax.random.split(key)
    if redraw is not False and draw_effects is not None:
        fresh = problem.unpack(problem.layout.pack(truth | draw_effects(effects_key, truth, problem.data)))
        truth = jax.tree.map(lambda new, old: jnp.where(redraw, new, old), fresh, truth)
    drawn = simulate(data_key, truth, problem.data)
    # Counts drawn as integers would need derivative programs of their own.
    return jax.tree.map(lambda new, old: jnp.asarray(new, jnp.result_type(new, old)), drawn, problem.data), truth


def simulated(problem: Problem, x: Array, stream: tuple[int, int], number: int, redraw: bool) -> tuple[Any, Array]:
    """`simulate_at` for one replicate, from and to working vectors."""
    leaves, x = call(_simulated, problem, x, np.array(stream, np.uint32), np.uint32(number), np.bool_(redraw))
    return jax.tree.unflatten(jax.tree.structure(problem.data), leaves), x


def _simulated(problem: Problem, x: Array, stream: Array, number: Array, redraw: Array) -> tuple[list[Array], Array]:
    data, truth = simulate_at(replicate_key(stream, number), problem, problem.unpack(x), redraw)
    return jax.tree.leaves(data), jnp.where(redraw, problem.layout.pack(truth), x)


@dataclass(frozen=True)
class SelfSimulation:
    """Data from a problem's own model at the values `truth`, and the true quantities."""

    scored: tuple[Scored, ...]
    redraw_effects: bool

    def __call__(self, key: Array, inputs: tuple[Problem, Values]) -> tuple[Any, Array]:
        problem = inputs[0]
        data, truth = simulate_at(key, *inputs, self.redraw_effects)
        derived = problem.functions.derived(truth, problem.data) if problem.functions.derived else {}
        return data, picked(truth | derived, self.scored)


def relative_errors(estimate: Array, truth: Array) -> Array:
    """Of the replicates that have one."""
    with np.errstate(all="ignore"):
        errors = (estimate - truth) / np.abs(truth)
    return errors[np.isfinite(errors)]


def too_wide(covered: float, intervals: int) -> bool:
    """Whether 50% intervals held the truth far more often than half the time, and beyond chance."""
    return covered > max(0.75 * intervals, 0.5 * intervals + 1.5 * intervals**0.5)


def held(truth: Any, lower: Any, upper: Any) -> Array:
    """Whether each interval holds the truth. One that is missing does not."""
    return (lower <= truth) & (truth <= upper)

"""Words for parameters that ended at a bound."""

from collections.abc import Mapping

import numpy as np

from lime_jax.engine.problem import Problem
from lime_jax.engine.solution import Solution


def bound_sides(problem: Problem, solution: Solution, name: str) -> np.ndarray:
    """For each element: -1 at its lower bound, 1 at its upper, else 0."""
    slot = problem.layout.slot(name)
    positions = np.reshape(slot.positions, slot.shape)
    return np.where(positions >= 0, solution.bound[positions], 0) if slot.free and not slot.random else 0 * positions


def bound_warnings(problem: Problem, solution: Solution, texts: Mapping[tuple[str, int], str]) -> list[str]:
    """`texts` are by name and side; an empty one is no cause for concern."""
    warnings = []
    for slot in problem.layout.slots:
        for side, end in ((-1, "lower"), (1, "upper")):
            if (bound_sides(problem, solution, slot.name) == side).any():
                general = f"{slot.name} is at its {end} bound, so the estimates that depend on it are unreliable."
                warnings.append(texts.get((slot.name, side), general))
    return [warning for warning in warnings if warning]

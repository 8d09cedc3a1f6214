"""Parameter values to project from: a posterior's draws, or draws from a fit's covariance."""

from typing import TYPE_CHECKING

import numpy as np

from lime_jax.assessment.fit import Fit
from lime_jax.assessment.table import fixed_effect_names
from lime_jax.engine.model import Model, problem_of

if TYPE_CHECKING:
    from lime_jax.assessment.posterior import Posterior


def from_posterior(posterior: "Posterior", model: Model, count: int, random: np.random.Generator) -> np.ndarray:
    """Working vectors, one a row. Every draw is used once before any is used again."""
    problem = problem_of(model)
    draws = {name: np.concatenate(values) for name, values in posterior._groups["parameters"].items()}
    chosen = np.resize(random.permutation(len(next(iter(draws.values())))), count)
    return np.array([problem.layout.pack(problem.values | {name: x[i] for name, x in draws.items()}) for i in chosen])


def from_fit(fit: Fit, model: Model, count: int, random: np.random.Generator, warnings: list[str]) -> np.ndarray:
    """Working vectors, normal about the estimates with the joint covariance of fixed and random effects."""
    problem, solution = problem_of(model), fit.solution
    n, size = problem.layout.n_fixed, np.sqrt(np.diag(solution.covariance).clip(0))
    size = np.where(size > 0, size, 1.0)
    variances, axes = np.linalg.eigh(solution.covariance / size / size[:, None])
    steps = (random.standard_normal((count, len(size))) * np.sqrt(variances.clip(0))) @ axes.T * size
    # At a bound, the variance is that of the natural scale.
    logged = np.array([slot.transform == "log" for slot in problem.layout.owner_slots()[:n]], dtype=bool)
    linear = np.flatnonzero(logged & (solution.bound != 0))
    steps[:, linear] = np.log(np.maximum(1 + steps[:, linear], 1e-6))
    x = solution.x + steps
    outside = ((x[:, :n] < problem.lower) & ~problem.harmless_lower) | (
        (x[:, :n] > problem.upper) & ~problem.harmless_upper
    )
    shares = outside.mean(axis=0) * (solution.bound == 0)
    if shares.max(initial=0) > 0.1:
        warnings.append(
            f"{shares.max():.0%} of the draws of {fixed_effect_names(model)[shares.argmax()]} were cut off at its "
            "bounds, so a normal approximation suits this fit poorly. Project from a posterior instead."
        )
    x[:, :n] = np.clip(x[:, :n], problem.lower, problem.upper)
    return x

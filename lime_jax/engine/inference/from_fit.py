"""What can be asked of a finished fit: covariances, the joint precision and one-step-ahead residuals."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.inference.mixture import Mixture
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.laplace import derivatives
from lime_jax.engine.laplace.curvature import algebra
from lime_jax.engine.laplace.mode import find_mode
from lime_jax.engine.laplace.sparsity import BATCH
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.densities import normal_scores
from lime_jax.engine.model.fitted import keeping
from lime_jax.engine.model.observations import Multinomial, Normal, Observation
from lime_jax.engine.model.parameters import to_natural, to_working
from lime_jax.engine.model.problem import Problem, stated
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.backend import Eager, eagerly
from lime_jax.engine.runtime.machine import check_memory
from lime_jax.engine.runtime.programs import compiler_options
from lime_jax.errors import InputError
from lime_jax.text import Row

PATIENT_STEPS = 1000  # states that no data pin down lie along long, curved valleys
_SCORES = np.linspace(-6, 6, 601)


def covariance_of(problem: Problem, solution: Solution | Mixture, places: np.ndarray) -> np.ndarray:
    """Of these elements of the reported quantities, which are counted in order of name."""
    x = solution.x
    check_memory(
        32 * len(places) * (len(places) + len(x)), f"The covariance of {len(places):,} numbers", "Ask for fewer"
    )

    def work(backend: Eager) -> np.ndarray:
        batches = np.resize(places, (-(-len(places) // BATCH), BATCH))
        rows = np.concatenate([backend.run(derivatives.quantity_rows, x, batch) for batch in batches])[: len(places)]
        return np.asarray(_times_covariance(backend, solution, rows) @ rows.T)

    return eagerly(work, problem)


def _times_covariance(backend: Eager, solution: Solution | Mixture, rows: Array) -> Array:
    """Rows of slopes in the working vector, times its covariance, which a large sparse fit does not keep."""
    n, x = backend.problem.layout.n_fixed, solution.x
    if len(solution.covariance) == len(x):
        return rows @ solution.covariance
    inner = algebra(backend)
    kept = inner.look(x).kept
    mode = inner.slopes(x, kept, np.True_).mode
    outer = (rows[:, :n] + rows[:, n:] @ mode) @ solution.covariance
    return np.concatenate([outer, outer @ mode.T + inner.solve(kept, rows[:, n:].T).T], axis=1)


def delta(
    problem: Problem, solution: Solution | Mixture, function: Callable[[Values], Any]
) -> tuple[np.ndarray, np.ndarray]:
    def at(x: Array) -> tuple[Array, Array]:
        values = problem.unpack(x)
        found = jnp.asarray(function(values | problem.reported(values)), dtype=float)
        return found.ravel(), found

    def work(backend: Eager) -> tuple[np.ndarray, np.ndarray]:
        slopes = jax.jit(jax.jacrev(at, has_aux=True), compiler_options=compiler_options("quick"))
        rows, value = map(np.asarray, slopes(solution.x))
        variance = (_times_covariance(backend, solution, rows) * rows).sum(axis=1)
        return value, np.sqrt(variance.clip(0)).reshape(value.shape)

    return eagerly(work, problem)


def joint_precision(problem: Problem, solution: Solution | Mixture) -> tuple[Any, np.ndarray]:
    """A sparse matrix over the working vector, and the places in it that it covers: those that are not held."""
    from scipy import sparse

    n, m, x = problem.layout.n_fixed, problem.layout.n_random, solution.x
    whole = not m or isinstance(solution, Mixture)
    free = np.flatnonzero(np.diag(solution.covariance)[: len(x) if whole else n] > 0)
    outer = np.linalg.inv(solution.covariance[np.ix_(free, free)])
    if whole:
        return sparse.csc_array(outer), free

    def work(backend: Eager) -> Any:
        inner, pattern = algebra(backend), backend.problem.pattern
        kept = inner.look(x).kept
        slopes = inner.slopes(x, kept, np.True_)
        cross, mode = slopes.cross[:, free], slopes.mode[:, free]
        if pattern is None:
            hessian = sparse.coo_array(kept[1][n:, n:])
        else:
            hessian = sparse.coo_array((kept.ravel()[pattern.entries[2]], tuple(pattern.entries[:2])))
        return sparse.block_array([[sparse.coo_array(outer - cross.T @ mode), cross.T], [cross, hessian]], format="csc")

    return eagerly(work, problem), np.concatenate([free, n + np.arange(m)])


def one_step_ahead(model: Model, solution: Solution | Mixture, seed: int) -> list[Row]:
    """Each number against its prediction from the observations before it, with the fixed effects at their estimates.

    The random effects get the Laplace approximation's normal distribution, which is exact for a linear Gaussian model.
    """
    problem, placed, n = problem_of(model), model._places(), problem_of(model).layout.n_fixed
    fitted = model.fitted(problem.unpack(solution.x))
    if all(isinstance(one.observation, Multinomial) for one in fitted):
        raise InputError(
            "One-step-ahead residuals need `observations` that are numbers, such as lj.observations.Normal."
        )
    present = {name: np.asarray(one.present) for name, one in model._observed().items()}
    by_year = all(labels["year"] is not None for one in fitted for labels in one.labels)
    queue = sorted(
        ((labels["year"], labels["season"] or 0) if by_year else tuple(place[:1]), kind, number, tuple(place))
        for kind, one in enumerate(fitted)
        for number, (labels, place) in enumerate(zip(one.labels, np.argwhere(present[one.name]), strict=True))
    )

    def work(backend: Eager) -> list[Row]:
        seen = {name: present[name].copy() for name in placed}
        random, effects, rows = np.random.default_rng(seed), solution.x[n:], []
        # Backwards from the fit, so that each search for the mode starts from that for one more observation.
        for _, kind, number, place in reversed(queue):
            name, labels, whole = fitted[kind]
            seen[name][place] = False
            if not isinstance(whole, Multinomial):
                earlier = Eager(replace(backend.problem, data=keeping(placed, problem.data, seen)))
                one = whole.with_parts(observed=whole.observed[number])
                row: Row = {"data": name, **labels[number], "observed": float(one.observed)}
                mode = find_mode(earlier, solution.x[:n], effects, most_steps=PATIENT_STEPS) if len(effects) else None
                if mode is None or mode.found:
                    effects = effects if mode is None else mode.random + mode.local.newton
                    chosen = {name: np.zeros(seen[name].shape)}
                    chosen[name][place] = 1.0
                    centre, spread, slope = earlier.run(_predictor, np.append(solution.x[:n], effects), chosen)
                    variance = 0.0 if mode is None else slope @ algebra(earlier).solve(mode.local.kept, slope)
                    # With a flat prior, the first states are unknown until they have been observed.
                    if variance < 1e9 * (1 + spread**2):
                        row |= _judged(one.with_parts(spread=spread), centre, variance, random)
                rows.append(row)
        return rows[::-1]

    return eagerly(work, problem)


def _predictor(problem: Problem, x: Array, chosen: dict[str, Array]) -> tuple[Array, Array, Array]:
    """One element's centre on the scale of its link, its spread, and the centre's slope in the random effects."""
    ((name, mask),), n = chosen.items(), problem.layout.n_fixed

    def centre(random: Array) -> tuple[Array, Array]:
        assert problem.functions.observations is not None
        values = problem.layout.unpack(x[:n], random, problem.values)
        one = stated(problem.functions.observations, values, problem.data)[name]
        return jnp.where(mask > 0, one._predictor(), 0.0).sum(), jnp.where(mask > 0, one.spread, 0.0).sum()

    (value, spread), slope = jax.value_and_grad(centre, has_aux=True)(x[n:])
    return value, spread, slope


def _judged(one: Observation, centre: Array, variance: Array | float, random: np.random.Generator) -> Row:
    if isinstance(one, Normal):
        residual = (to_working(one.link, one.observed) - centre) / np.sqrt(variance + one.spread**2)
    else:
        weights = np.exp(-0.5 * _SCORES**2) / np.exp(-0.5 * _SCORES**2).sum()
        below, at = (
            weights @ level
            for level in one.with_parts(expected=to_natural(one.link, centre + np.sqrt(variance) * _SCORES)).levels()
        )
        residual = normal_scores(below + random.random() * (at - below))
    return {"predicted": float(to_natural(one.link, centre)), "residual": float(residual)}

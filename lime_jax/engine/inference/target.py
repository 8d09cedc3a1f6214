"""The posterior on unbounded coordinates with non-centred random effects, itself a `Problem`."""

from dataclasses import replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.parameters import Parameter, to_natural, to_working
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values


class Coordinates(NamedTuple):
    """How unbounded values map to a problem's working vector. The first five have one entry a fixed effect.

    A fixed effect is squeezed between `lower` and `upper` over a distance `softness`, and is unchanged
    well inside them. Where `linear`, that happens on its natural scale instead of its log scale.
    """

    lower: Array
    upper: Array
    softness: Array
    linear: Array
    without_prior: Array  # the model's own density is its prior, on the natural scale
    problem: Problem


def unbounded(model: Model) -> Problem:
    """The model's posterior as a problem in `fixed` and `random`, whose data are its `Coordinates`."""
    problem = problem_of(model)
    n = problem.layout.n_fixed
    names = [slot.name for slot in problem.layout.owner_slots()[:n]]
    linear = np.array([name in model.linear_scales for name in names], dtype=bool)
    with np.errstate(over="ignore"):
        lower, upper = np.where(linear, np.exp([problem.lower, problem.upper]), [problem.lower, problem.upper])
    softness = np.minimum([model.linear_scales.get(name, 1.0) for name in names], (upper - lower) / 4)
    untransformed = np.array([slot.transform == "identity" for slot in problem.layout.owner_slots()[:n]], dtype=bool)
    # An untransformed parameter has its own units, which only its two bounds reveal.
    softness = np.where(untransformed & np.isfinite(upper - lower), (upper - lower) / 4, softness)
    given = problem.with_prior()
    coordinates = Coordinates(lower, upper, softness, linear, np.array([x not in given for x in names], bool), problem)
    fixed, random = (np.asarray(part) for part in starting_point(coordinates))
    parameters = {"fixed": Parameter(fixed), "random": Parameter(random, random=True)}
    whole = problem_of(Model(parameters, log_density, data=coordinates, start=_start))
    return replace(whole, functions=whole.functions._replace(dense=True))  # the samplers need its whole covariance


def log_density(p: Values, coordinates: Coordinates) -> Array:
    fixed, random, log_jacobian = to_model(coordinates, p["fixed"], p["random"])
    return log_jacobian - coordinates.problem.objective(fixed, random)


def to_model(coordinates: Coordinates, fixed: Array, random: Array) -> tuple[Array, Array, Array]:
    """The model's working vectors, and the log Jacobian of the map."""
    lower, upper, softness, linear, without_prior, problem = coordinates
    has_lower, has_upper = jnp.isfinite(lower), jnp.isfinite(upper)
    low, high = jnp.where(has_lower, lower, 0.0), jnp.where(has_upper, upper, 0.0)
    above, below = (fixed - low) / softness, (high - fixed) / softness
    soft_above, soft_below = jax.nn.softplus(above), jax.nn.softplus(-below)
    squeezed = jnp.where(has_lower, low + softness * soft_above, fixed) - has_upper * softness * soft_below
    # The slope is sigmoid(above) sigmoid(below), times a constant.
    log_slope = has_lower * (above - soft_above) - has_upper * soft_below
    log_natural = jnp.log(jnp.where(linear, squeezed, 1.0))
    working = jnp.where(linear, log_natural, squeezed)
    if problem.functions.levels is not None:
        working += jnp.where(has_lower | has_upper, 0.0, _level_shifts(problem, working, random))

    transforms = np.array([slot.transform for slot in problem.layout.owner_slots()[: len(fixed)]], dtype=str)
    to_natural_scale = (transforms != "identity") * working
    if (transforms == "logit").any():
        to_natural_scale -= (transforms == "logit") * 2 * jax.nn.softplus(working)
    log_jacobian = jnp.sum(log_slope - log_natural + without_prior * to_natural_scale)
    spreads = _spreads(problem, working)
    return working, random * spreads, log_jacobian + jnp.sum(jnp.log(spreads))


def _level_shifts(problem: Problem, fixed: Array, random: Array) -> Array:
    """Moves each level with the value that the other parameters imply, which straightens a narrow, curved ridge.

    The shifts depend on no level themselves, so the map keeps volumes.
    """
    layout, levels, shifts = problem.layout, problem.functions.levels, jnp.zeros(len(fixed))
    assert levels is not None
    p = layout.unpack(fixed, random * _spreads(problem, fixed), problem.values)
    p |= {name: problem.values[name] for name in jax.eval_shape(levels, p, problem.data)}
    for name, multiple in levels(p, problem.data).items():
        positions = np.array(layout.slot(name).positions, dtype=int)
        shifts = shifts.at[positions[positions >= 0]].set(jnp.log(multiple).ravel()[positions >= 0])
    return shifts


def starting_point(coordinates: Coordinates) -> tuple[Array, Array]:
    """Unbounded values near the problem's own starting values."""
    lower, upper, softness, linear, _, problem = coordinates
    x, n = problem.layout.pack(problem.values), problem.layout.n_fixed
    xp = x.__array_namespace__()
    fixed = xp.where(linear, to_natural("log", xp.where(linear, x[:n], 0.0)), x[:n])
    # Inverts the squeeze at the nearer bound, which is close enough for a start.
    gaps = [xp.clip(gap / softness, 0.05, 30.0) for gap in (fixed - lower, upper - fixed)]
    pushes = [softness * (gap - to_working("log", xp.expm1(gap))) for gap in gaps]
    return fixed - pushes[0] + pushes[1], x[n:] / _spreads(problem, x[:n])


def normal_approximation(coordinates: Coordinates, covariance: Array) -> tuple[Array, Array]:
    """In unbounded coordinates, from the covariance of the working vector about the problem's starting values."""
    problem = coordinates.problem
    x, steps = problem.layout.pack(problem.values), 1e-3 * np.sqrt(np.diag(covariance))

    def at(x: Array) -> Array:
        return np.concatenate(starting_point(coordinates._replace(problem=problem.starting_at(x))))

    slopes = (np.array([at(x + step) for step in np.diag(steps)]) - at(x)) / steps[:, None]
    return at(x), slopes.T @ covariance @ slopes


def _start(p: Values, coordinates: Coordinates) -> Values:
    return dict(zip(("fixed", "random"), starting_point(coordinates), strict=True))


def _spreads(problem: Problem, fixed: Array) -> Array:
    """Each random effect's SD where it names one, else 1."""
    layout = problem.layout
    xp = fixed.__array_namespace__()
    if not any(slot.spread for slot in layout.slots):
        return xp.ones(layout.n_random)
    values = layout.unpack(fixed, xp.zeros(layout.n_random), problem.values)
    parts = [xp.zeros(0)]
    for number, slot in enumerate(layout.slots):
        elements = np.array([i for owner, i in layout.owners[layout.n_fixed :] if owner == number], dtype=int)
        if len(elements):
            parts.append(xp.broadcast_to(values[slot.spread] if slot.spread else 1.0, slot.shape).ravel()[elements])
    return xp.concatenate(parts)

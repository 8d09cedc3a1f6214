"""The global search over change years, as pure functions of a `Problem`.

For given life history the fit is weighted least squares, and `sigma` follows from the sum of squares.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import combinations
from math import comb
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.least_squares import descend, in_batches
from lime_jax.engine.optimise.ridges import finished
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.programs import storable
from lime_jax.models.mean_length.equations import in_order, mean_length, start

SPACING = 3  # years between changes on the grid
MAX_GRID = 30_000


class Grid(NamedTuple):
    offsets: np.ndarray  # (point, change): years after the first
    neighbours: np.ndarray  # (point, neighbour): a point is its own neighbour at the grid's edge
    step: int
    spacing: int


@storable
class Optima(NamedTuple):
    """Fits at the problem's own life history and without priors, on a first axis."""

    z: Array
    change_year: Array
    sigma: Array
    nll: Array


@storable
class Survey(NamedTuple):
    """optima: the best few valleys of the grid, each followed to its bottom; the best first.

    profile: the best fit with change number `held` at each year it takes on the grid.
    """

    optima: Optima
    profile: Optima | None = None
    held: Array | None = None


@cache
def grid(years: int, changes: int) -> Grid:
    """Every set of inner years `SPACING` apart; closer in a short series, and coarser if they are too many."""
    spacing = min(SPACING, max(1, (years - 3) // max(1, changes - 1)))
    for step in range(1, years):
        gap = -(-spacing // step) - 1
        places = len(range(1, years - 1, step)) - gap * (changes - 1)
        if comb(max(places, 0), changes) <= MAX_GRID:
            break
    index = {point: i for i, point in enumerate(combinations(range(places), changes))}
    moves = [(j, move) for j in range(changes) for move in (-1, 1)]
    neighbours = [[index.get((*p[:j], p[j] + move, *p[j + 1 :]), i) for j, move in moves] for p, i in index.items()]
    return Grid(1.0 + step * (np.array(list(index)) + gap * np.arange(changes)), np.array(neighbours), step, spacing)


def survey(problem: Problem, with_profile: bool = True) -> Survey:
    if not problem.layout.slot("change_year").free:
        return Survey(_at_fixed_years(problem, jnp.asarray(problem.values["change_year"])[None], 40, 1e-15))
    changes, (earliest, latest) = len(problem.values["change_year"]), bounds(problem, "change_year")
    points = grid(len(problem.data.years), changes)
    coarse = _at_fixed_years(problem, jnp.clip(problem.data.years[0] + points.offsets, earliest, latest), 10, 1e-3)
    is_valley = coarse.nll <= coarse.nll[points.neighbours].min(axis=1)
    count = min(len(coarse.nll), 3 * changes**2 * points.step)
    _, starts = jax.lax.top_k(-coarse.nll - jnp.where(is_valley, 0.0, 1e3), count)
    lower, upper, tolerance = jnp.tile(earliest, (count, 1)), jnp.tile(latest, (count, 1)), np.full(count, 1e-9)
    if with_profile:
        # Polished along with the valleys, as each call of the optimiser is compiled again.
        pairs = [(j, year) for j, column in enumerate(points.offsets.T) for year in np.unique(column)]
        held, offset = (np.array(column) for column in zip(*pairs, strict=True))
        best = jnp.argmin(jnp.where(jnp.asarray(points.offsets.T)[held] == offset[:, None], coarse.nll, jnp.inf), 1)
        side = np.arange(changes) - held[:, None]
        nearest = jnp.clip(coarse.change_year[best, held][:, None] + side * points.spacing, earliest, latest)
        starts, tolerance = jnp.concatenate([starts, best]), np.append(tolerance, np.full(len(best), 1e-5))
        lower = jnp.concatenate([lower, jnp.where(side >= 0, nearest, earliest)])
        upper = jnp.concatenate([upper, jnp.where(side <= 0, nearest, latest)])
    found = _polished(problem, coarse.z[starts], coarse.change_year[starts], lower, upper, tolerance)
    optima = jax.tree.map(lambda a: a[jnp.argsort(found.nll[:count])], found)
    return Survey(optima, jax.tree.map(lambda a: a[count:], found), held) if with_profile else Survey(optima)


def starting_from(problem: Problem, optima: Optima, number: Array | int = 0) -> Problem:
    found: Values = {name: getattr(optima, name)[number] for name in ("z", "change_year", "sigma")}
    return replace(problem, values=problem.values | found)


def solver(problem: Problem, solve: Callable[..., Solution]) -> Solution:
    """The whole fit. Priors can reorder the valleys, so with them each is finished and the best kept."""
    problem = jax.tree.map(jnp.asarray, problem)
    optima = survey(problem, with_profile=False).optima
    if not problem.priors:
        return finished(starting_from(problem, optima))
    fits = jax.lax.map(lambda i: finished(starting_from(problem, optima, i)), jnp.arange(len(optima.nll)))
    best = jnp.argmin(jnp.nan_to_num(fits.nll, nan=jnp.inf) + 0.5 * ~fits.converged)
    return jax.tree.map(lambda a: a[best], fits)


def local_solver(problem: Problem, solve: Callable[..., Solution]) -> Solution:
    """The fit from the problem's own values, for when the survey has been done."""
    return finished(problem)


def bounds(problem: Problem, name: str) -> tuple[Array, Array]:
    positions = np.array(problem.layout.slot(name).positions)
    return problem.lower[positions], problem.upper[positions]


def _residuals(problem: Problem, log_z: Array, changes: Array) -> Array:
    data = problem.data
    return jnp.sqrt(data.n) * (mean_length(list(jnp.exp(log_z)), list(changes), problem.values, data) - data.mean)


def _optima(problem: Problem, log_z: Array, changes: Array, squares: Array) -> Optima:
    n = problem.data.n
    years = (n > 0).sum()
    sigma = jnp.clip(jnp.sqrt(squares / years), *(jnp.exp(side) for side in bounds(problem, "sigma")))
    nll = years * jnp.log(sigma * np.sqrt(2 * np.pi)) - jnp.log(jnp.where(n > 0, n, 1)).sum() / 2
    return Optima(jnp.exp(log_z), changes, sigma, nll + squares / (2 * sigma**2))


def _at_fixed_years(problem: Problem, changes: Array, steps: int, tolerance: float) -> Optima:
    first = jnp.log(start(problem.values, problem.data)["z"])

    def fit(years: Array) -> tuple[Array, Array]:
        return descend(lambda x: _residuals(problem, x, years), first, *bounds(problem, "z"), steps, tolerance)

    log_z, squares = in_batches(fit, changes)
    return _optima(problem, log_z, changes, squares)


def _polished(problem: Problem, z: Array, changes: Array, earliest: Array, latest: Array, tolerance: Array) -> Optima:
    periods = z.shape[1]
    low, high = bounds(problem, "z")

    def fit(x: Array, earliest: Array, latest: Array, tolerance: Array) -> tuple[Array, Array]:
        lower, upper = jnp.concatenate([low, earliest]), jnp.concatenate([high, latest])
        return descend(lambda x: _residuals(problem, x[:periods], x[periods:]), x, lower, upper, 60, tolerance)

    x, squares = in_batches(fit, jnp.concatenate([jnp.log(z), changes], axis=1), earliest, latest, tolerance)
    return _optima(problem, x[:, :periods], jnp.stack(in_order(list(x[:, periods:].T)), axis=1), squares)

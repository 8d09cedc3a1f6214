"""The search for the best change years, as pure functions of a `Problem`.

The likelihood has many minima in those years. For a given life history the fit is weighted least squares, so `survey`
can afford to fit the rates at every point of a grid of years. `finished` then takes the best to a `Solution`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from itertools import combinations
from math import comb
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.inference.solution import GRADIENT_LIMIT, Solution, Status
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.search import projected_gradient, search
from lime_jax.engine.optimise.solve import solution_at
from lime_jax.engine.optimise.uncertainty import Identification, at_bounds, propagate
from lime_jax.engine.runtime.arrays import Array, Numeric, Values, largest
from lime_jax.engine.runtime.backend import Traced
from lime_jax.engine.runtime.linalg import restricted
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
    """What the grid found.

    Attributes:
        optima: Its best few valleys, each followed to the bottom; the best first.
        profile: The best fit with one change held at each year that it takes on the grid.
        held: Which change that is, for each fit of the profile.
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
    """Fit the rates roughly at every point of the grid, and then polish the best points with their years free."""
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
    """The problem with one of the optima as its starting values."""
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


def bounds(problem: Problem, name: str) -> tuple[Array, Array]:
    """A parameter's lower and upper bounds, on the scale on which it is estimated."""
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


_LANES = 32  # problems at once: enough to vectorise, and few enough to stay in the processor's cache


class _Point(NamedTuple):
    x: Array
    squares: Array
    slope: Array
    curvature: Array


_State = tuple[_Point, Array, Array, Array, Array]  # the best point, next step, damping, steps taken, whether to go on


def descend(
    residuals: Callable[[Array], Array], x: Array, lower: Array, upper: Array, steps: int, tolerance: Numeric
) -> tuple[Array, Array]:
    """Levenberg-Marquardt from `x`, moving no element by more than 1 a step; the end and its sum of squares.

    It stops once a step promises less than `tolerance` of that sum. The grid needs one such fit at each point, which is
    5,984 for three changes in 40 years. So this takes only first derivatives, and does its algebra across a batch. The
    engine's search takes a Hessian and a LAPACK call at every step of every fit.
    """
    size = len(x)

    def advance(state: _State) -> _State:
        best, step, damping, taken, _ = state
        trial = jnp.clip(best.x + step, lower, upper)
        errors, linear = jax.linearize(residuals, trial)
        jacobian = jax.vmap(linear)(jnp.eye(size))
        new = _Point(trial, (errors**2).sum(), (jacobian * errors).sum(-1), (jacobian * jacobian[:, None]).sum(-1))
        better = new.squares <= best.squares
        best = jax.tree.map(lambda a, b: jnp.where(better, a, b), new, best)
        damping = jnp.where(better, damping / 4, jnp.maximum(damping * 8, 0.05))
        free = ~(((best.x <= lower) & (best.slope >= 0)) | ((best.x >= upper) & (best.slope <= 0)))
        slope = jnp.where(free, best.slope, 0.0)
        # The slope's own size in the damping keeps a nearly flat direction from swamping the step.
        extra = damping * (jnp.diag(best.curvature) + 10 * abs(slope)) + 0.3 * abs(slope) + 1e-10 * best.squares
        step = -_solve(jnp.where(free & free[:, None], best.curvature, 0.0) + jnp.diag(extra + 1e-200), slope)
        going = (-(step * slope).sum() > tolerance * best.squares) & (taken < steps)
        return best, jnp.clip(step, -1, 1), damping, taken + 1, going

    unseen = _Point(x, jnp.asarray(jnp.inf), jnp.zeros(size), jnp.zeros((size, size)))
    first: _State = (unseen, jnp.zeros(size), jnp.asarray(0.01), jnp.asarray(0), jnp.asarray(True))
    best = jax.lax.while_loop(lambda state: state[-1], advance, first)[0]
    return best.x, best.squares


def in_batches(function: Callable[..., Any], *rows: Array) -> Any:
    """`vmap`, a batch at a time. The last batch is padded, so that the function is compiled once."""
    count = len(rows[0])
    batches = -(-count // _LANES)
    if batches == 1:
        return jax.vmap(function)(*rows)
    places = np.minimum(np.arange(batches * -(-count // batches)), count - 1).reshape(batches, -1)
    results = jax.lax.map(lambda batch: jax.vmap(function)(*batch), [jnp.asarray(row)[places] for row in rows])
    return jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:])[:count], results)


def _solve(matrix: Array, vector: Array) -> Array:
    """Gauss-Jordan for a positive definite matrix. Under `vmap`, LAPACK would be called once a problem."""
    rows = jnp.concatenate([matrix, vector[:, None]], axis=1)
    for i, is_pivot in enumerate(np.eye(len(vector), dtype=bool)):
        pivot = rows[i] / rows[i, i]
        rows = jnp.where(is_pivot[:, None], pivot, rows - rows[:, i, None] * pivot)
    return rows[:, -1]


LEAST_CURVATURE = 1e-4  # an SE above 100, in years or in the logarithm of a rate, counts as a ridge


def finished(problem: Problem, solve: Callable[..., Solution] | None = None) -> Solution:
    """The fit from the problem's own values. What moves along a ridge gets no standard error.

    Ridges are common: a step in Z between two samples has a size and two ends, but only two effects. The engine's
    `solve` would call such a fit unidentified, and its restarts take long to compile in a batch.
    """
    backend = Traced(problem)
    problem, size = backend.problem, problem.layout.n_fixed
    at, steps = search(backend, problem.layout.pack(problem.values), np.zeros(0))
    finite = jnp.isfinite(at.value)
    converged = finite & (largest(projected_gradient(backend, at)) < GRADIENT_LIMIT)
    failure = jnp.where(finite, Status.LARGE_GRADIENT.value, Status.NOT_FINITE.value)
    found = Identification(converged, *_ridges(restricted(jnp, at.schur, ~at_bounds(backend, at.fixed))))
    errors = propagate(backend, at, at.schur, jnp.ones(size), found)
    _, moved = jax.jvp(problem.quantities, (at.fixed,), (found.weakest,))
    return solution_at(backend, at, jnp.where(converged, Status.CONVERGED.value, failure), found, errors)._replace(
        se={name: jnp.where(abs(moved[name]) > 1e-3 * se + 1e-7, jnp.nan, se) for name, se in errors.se.items()},
        flat=jnp.abs(found.weakest) > 1e-3,
        evaluations=steps,
    )


def _ridges(hessian: Array) -> tuple[Array, Array]:
    """The parameters to hold, which have no curvature left once those before them adjust; and a flat direction."""
    size = len(hessian)
    least = LEAST_CURVATURE + 1e-10 * abs(jnp.diag(hessian))

    def eliminate(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, held = state
        flat = rows[i, i] <= least[i]
        pivot, is_pivot = rows[i] / rows[i, i], np.arange(size) == i
        eliminated = jnp.where(is_pivot[:, None], pivot, rows - rows[:, i, None] * pivot)
        return jnp.where(flat, rows, eliminated), held | (flat & is_pivot)

    rows, held = jax.lax.fori_loop(0, size, eliminate, (hessian, np.zeros(size, bool)))
    # Unequal weights keep two ridges from cancelling.
    weights = held / np.sqrt(1.0 + np.arange(size))
    ridge = jnp.where(held, weights, -(rows * weights).sum(axis=1))
    return held, ridge / jnp.maximum(largest(ridge), 1.0)

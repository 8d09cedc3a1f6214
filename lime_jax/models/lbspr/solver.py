"""The whole LB-SPR fit as a pure function of a `Problem`: years share no parameter, so each is solved alone."""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.parameters import Parameter, lay_out
from lime_jax.engine.problem import Problem
from lime_jax.engine.solution import Solution, Status
from lime_jax.models.lbspr.equations import FLOOR, YEARLY, composition

SMOOTHED = ("spr", "f_over_m", "selectivity_l50", "selectivity_l95")

# The grid of starts: F/M, l50 as a share of Linf, and the width as a share of l50.
_GRID = np.reshape(np.meshgrid(np.geomspace(0.1, 25, 9), np.linspace(0.1, 1.05, 20), [0.06, 0.15, 0.35]), (3, -1))


def solver(problem: Problem, solve: Callable[..., Solution]) -> Solution:
    problem = jax.tree.map(jnp.asarray, problem)
    fit = _year_by_year(problem, solve)
    if problem.priors:
        # Priors can tie the years together, through the life history that they share.
        fit = solve(problem.starting_at(fit.x))
    estimates, se, at_edge = dict(fit.estimates), dict(fit.se), dict(fit.at_edge)
    series = (jnp.stack([values[name] for name in SMOOTHED]) for values in (estimates, se))
    for name, *smoothed in zip(SMOOTHED, *jax.vmap(smooth, (None, 0, 0))(problem.data.years, *series), strict=True):
        name += "_smoothed"
        estimates[name], se[name] = smoothed
        at_edge[name] = jnp.zeros(len(problem.data.years), bool)
    return fit._replace(estimates=estimates, se=se, at_edge=at_edge)


def _grid_starts(problem: Problem) -> Values:
    """Each year's best point of a grid, whose compositions all years share."""
    f_over_m, l50, width = _GRID
    l50 = l50 * problem.values["linf"]
    points = dict(zip(YEARLY, (jnp.asarray(f_over_m), l50, width * l50), strict=True))
    fit = problem.data.counts @ jnp.log(composition(problem.values | points, problem.data.edges) + FLOOR).T
    best = jnp.argmax(jnp.nan_to_num(fit, nan=-jnp.inf), axis=1)
    return {name: values[best] for name, values in points.items()}


def _year_by_year(problem: Problem, solve: Callable[..., Solution]) -> Solution:
    places = np.array([problem.layout.slot(name).positions for name in YEARLY]).T  # (year, parameter)
    layout = lay_out({name: Parameter(np.ones(1), transform="log") for name in YEARLY})
    per_effect = ("lower", "upper", "harmless_lower", "harmless_upper", "nuisance")

    def fit_year(year: Array, starts: Values) -> Solution:
        data = replace(problem.data, years=problem.data.years[year, None], counts=problem.data.counts[year, None])
        values = problem.values | {name: starts[name][year, None] for name in YEARLY}
        own = {name: getattr(problem, name)[places][year] for name in per_effect}
        return solve(replace(problem, layout=layout, values=values, data=data, priors={}, **own), 0)

    years = len(places)
    starts = jax.tree.map(lambda *both: jnp.stack(both), {n: problem.values[n] for n in YEARLY}, _grid_starts(problem))
    tasks = np.divmod(np.arange(2 * years), years)
    fits = jax.lax.map(lambda task: fit_year(task[1], {n: starts[n][task[0]] for n in YEARLY}), tasks)
    rank = (jnp.nan_to_num(fits.nll, nan=jnp.inf) + 0.5 * ~fits.converged).reshape(2, years)
    best = np.arange(years) + years * (rank[1] < rank[0] - 1e-6)
    return _joined(problem, jax.tree.map(lambda a: a[best], fits), places)


def _joined(problem: Problem, fits: Solution, places: np.ndarray) -> Solution:
    """One solution from each year's. A year whose optimum is flat is marked, and does not fail the others."""
    size = problem.layout.n_fixed
    flat_year = (fits.status == Status.UNIDENTIFIED.value) & fits.converged.any()

    def vector(by_year: Array) -> Array:
        return jnp.zeros(size, by_year.dtype).at[places].set(by_year)

    def series(values: Values) -> Values:
        return {name: value[:, 0] for name, value in values.items()}

    return fits._replace(
        status=jnp.where(flat_year, Status.CONVERGED.value, fits.status).max(),
        nll=fits.nll.sum(),
        aic=fits.aic.sum(),
        max_gradient=fits.max_gradient.max(),
        estimates=series(fits.estimates),
        se=series(fits.se),
        at_edge=series(fits.at_edge),
        x=jnp.asarray(problem.layout.pack(problem.values)).at[places].set(fits.x),
        covariance=jnp.zeros((size, size)).at[places[:, :, None], places[:, None]].set(fits.covariance),
        gradient=vector(fits.gradient),
        bound=vector(fits.bound),
        flat=vector(fits.flat | flat_year[:, None]),
        weakest=vector(fits.weakest * ~fits.converged[:, None]),
        evaluations=fits.evaluations.sum(),
        attempts=fits.attempts.max(),
    )


PROCESS_VARIANCE = 0.1  # of a year's step in the logarithm


def smooth(years: Array, estimate: Array, se: Array) -> tuple[Array, Array]:
    """The smoothed series and its standard error. A year without a standard error counts as missing.

    This is the Kalman smoother of the logarithms from a diffuse start, as one linear system.
    """
    known = (se > 0) & jnp.isfinite(se)
    weight = jnp.where(known, (estimate / jnp.where(known, se, 1.0)) ** 2, 0.0)
    steps = jnp.diff(jnp.eye(len(years)), axis=0)
    covariance = jnp.linalg.inv(jnp.diag(weight) + steps.T / (PROCESS_VARIANCE * jnp.diff(years)) @ steps)
    level = jnp.exp(covariance @ jnp.where(known, weight * jnp.log(estimate), 0.0))
    level = jnp.where(weight.sum() > 1e-8, level, jnp.nan)
    return level, level * jnp.sqrt(jnp.diag(covariance))

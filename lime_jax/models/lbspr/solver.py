"""The whole LB-SPR fit. Years share no parameter, so the engine's own search solves each alone.

`solver` is a pure function, for batches. `solve_in_class` takes the years in blocks, so that its code does not depend
on their number.
"""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.inference.solution import Solution, Status
from lime_jax.engine.model.parameters import Parameter, lay_out
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.solve import RESTARTS, best_of, solve_eagerly
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.engine.runtime.linalg import positive_inverse
from lime_jax.engine.runtime.machine import one_thread
from lime_jax.engine.runtime.padding import padded_size, repeating_last
from lime_jax.engine.runtime.programs import call
from lime_jax.models.lbspr.equations import FLOOR, YEARLY, LbsprData, composition

SMOOTHED = ("spr", "f_over_m", "selectivity_l50", "selectivity_l95")
FEWEST_BINS, BLOCK = 48, 16

# The grid of starts: F/M, l50 as a share of Linf, and the width as a share of l50.
_GRID = np.reshape(np.meshgrid(np.geomspace(0.1, 25, 9), np.linspace(0.1, 1.05, 20), [0.06, 0.15, 0.35]), (3, -1))
_ONE_YEAR = lay_out({name: Parameter(np.ones(1), transform="log") for name in YEARLY})
_PER_EFFECT = ("lower", "upper", "harmless_lower", "harmless_upper", "nuisance")


def solver(problem: Problem, locally: Callable[..., Solution]) -> Solution:
    """The fit of every year, and the smoothed series."""
    problem = jax.tree.map(jnp.asarray, problem)
    fit = _joined(problem, _fit_years(_by_year(problem, np.arange(len(problem.data.years)))))
    if problem.priors:
        # Priors can tie the years together, through the life history that they share.
        fit = locally(problem.starting_at(fit.x))
    return _with_smoothed(fit, problem.data.years)


def solve_in_class(
    problem: Problem,
    restarts: int = RESTARTS,
    seed: int = 0,
    once: bool = False,
    se: bool = True,
    tick: Callable[[], None] = lambda: None,
) -> Solution:
    """The same fit from Python, with the arguments of `solve_eagerly`."""
    problem = jax.tree.map(np.asarray, problem)
    larger, fits, count = replace(problem, data=_in_padded_shape(problem.data)), [], len(problem.data.years)
    with one_thread(), np.errstate(all="ignore"):
        for years in repeating_last(count, -(-count // BLOCK) * BLOCK).reshape(-1, BLOCK):
            block = _by_year(larger, years)
            block.data.counts[1:][np.diff(years) == 0] = np.nan  # so that an added year's search stops at once
            fits.append(call(_fit_years, block, level="quick" if once else "whole"))
            tick()
        fit = _joined(problem, jax.tree.map(lambda *blocks: np.concatenate(blocks)[:count], *fits))
        if problem.priors:
            together = replace(problem.starting_at(fit.x), functions=problem.functions._replace(solver=None))
            fit = solve_eagerly(together, restarts, seed, once, tick=tick)
        return _with_smoothed(fit, problem.data.years)


def _in_padded_shape(data: LbsprData) -> LbsprData:
    """The added bins have no width, and the added groups no recruits."""
    bins = data.counts.shape[1]
    size = padded_size(bins, FEWEST_BINS, halves=False)
    return LbsprData(
        data.years,
        data.edges[repeating_last(bins + 1, size + 1)],
        np.pad(data.counts, [(0, 0), (0, size - bins)]),
        spr_groups=padded_size(max(data.spr_groups, size // 2), size // 2, halves=False),
        groups_used=np.asarray(float(data.spr_groups)),
    )


def _places(problem: Problem) -> np.ndarray:
    """On axes (year, parameter)."""
    return np.array([problem.layout.slot(name).positions for name in YEARLY]).T


def _by_year(problem: Problem, years: np.ndarray) -> Problem:
    """One year's problem, with a first axis over these years on whatever differs between them."""
    places = _places(problem)[years]
    return replace(
        problem,
        layout=_ONE_YEAR,
        values={name: value[years] if name in YEARLY else value for name, value in problem.values.items()},
        data=replace(problem.data, years=problem.data.years[years], counts=problem.data.counts[years]),
        priors={},
        **{name: getattr(problem, name)[places] for name in _PER_EFFECT},
    )


def _fit_years(problem: Problem) -> Solution:
    """Each year is fitted from two starts: the problem's own, and the best point of the grid."""
    (f_over_m, l50, width), values, data = _GRID, problem.values, problem.data
    points = jnp.stack([f_over_m, l50 * values["linf"], width * l50 * values["linf"]])
    grid = dict(zip(YEARLY, points, strict=True))
    log_shares = jnp.log(composition(values | grid, data.edges) + FLOOR)

    def fit(year: Array) -> Solution:
        best = jnp.argmax(jnp.nan_to_num(log_shares @ data.counts[year], nan=-np.inf))
        starts: Values = {name: jnp.stack([values[name][year], grid[name][best]])[:, None] for name in YEARLY}
        own = {name: getattr(problem, name)[year] for name in _PER_EFFECT}
        sample = replace(data, years=data.years[year, None], counts=data.counts[year, None])
        first = {name: both[0] for name, both in starts.items()}
        return best_of(replace(problem, data=sample, values=values | first, **own), starts)

    return jax.lax.map(fit, np.arange(len(data.years)))


def _joined(problem: Problem, fits: Solution) -> Solution:
    """One solution from each year's. A year whose optimum is flat is marked, and does not fail the others."""
    xp, places, size = namespace(fits), _places(problem), problem.layout.n_fixed
    flat_year = (fits.status == Status.UNIDENTIFIED.value) & fits.converged.any()
    yearly, year, own = np.zeros(size, bool), np.zeros(size, int), np.zeros(size, int)
    yearly[places], (year[places], own[places]) = True, np.indices(places.shape)
    same_year = yearly & yearly[:, None] & (year == year[:, None])

    def vector(by_year: Array) -> Array:
        return xp.where(yearly, by_year[year, own], xp.zeros((), by_year.dtype))

    def series(values: Values) -> Values:
        return {name: value[:, 0] for name, value in values.items()}

    return fits._replace(
        status=xp.where(flat_year, Status.CONVERGED.value, fits.status).max(),
        nll=fits.nll.sum(),
        aic=fits.aic.sum(),
        max_gradient=fits.max_gradient.max(),
        estimates=series(fits.estimates),
        se=series(fits.se),
        at_edge=series(fits.at_edge),
        x=xp.where(yearly, vector(fits.x), problem.layout.pack(problem.values)),
        covariance=xp.where(same_year, fits.covariance[year[:, None], own[:, None], own], 0.0),
        gradient=vector(fits.gradient),
        bound=vector(fits.bound),
        flat=vector(fits.flat | flat_year[:, None]),
        weakest=vector(fits.weakest * ~fits.converged[:, None]),
        evaluations=fits.evaluations.sum(),
        attempts=fits.attempts.max(),
    )


def _with_smoothed(fit: Solution, years: Array) -> Solution:
    estimates, se, at_edge = dict(fit.estimates), dict(fit.se), dict(fit.at_edge)
    for name in SMOOTHED:
        estimates[f"{name}_smoothed"], se[f"{name}_smoothed"] = smooth(years, estimates[name], se[name])
        at_edge[f"{name}_smoothed"] = namespace(fit).zeros(len(years), bool)
    estimates, se, at_edge = (dict(sorted(each.items())) for each in (estimates, se, at_edge))
    return fit._replace(estimates=estimates, se=se, at_edge=at_edge)


PROCESS_VARIANCE = 0.1  # of a year's step in the logarithm


def smooth(years: Array, estimate: Array, se: Array) -> tuple[Array, Array]:
    """The smoothed series and its standard error. A year without a standard error counts as missing.

    This is the Kalman smoother of the logarithms from a diffuse start, as one linear system.
    """
    xp = namespace(years, estimate, se)
    known = (se > 0) & xp.isfinite(se)
    weight = xp.where(known, (estimate / xp.where(known, se, 1.0)) ** 2, 0.0)
    steps = xp.diff(xp.eye(len(years)), axis=0)
    informed = weight.sum() > 1e-8
    walk = steps.T / (PROCESS_VARIANCE * xp.diff(years)) @ steps
    covariance = positive_inverse(xp, xp.diag(xp.where(informed, weight, 1.0)) + walk)[0]
    level = xp.exp(covariance @ xp.where(known, weight * xp.log(estimate), 0.0))
    level = xp.where(informed, level, xp.nan)
    return level, level * xp.sqrt(xp.diag(covariance))

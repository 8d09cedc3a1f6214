"""LIME's estimate of SPR for the rule that follows it: on a real stock, and at every assessment of a simulated one."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.assessment.fit import fit_model, rests_on_a_bound
from lime_jax.biology.growth import age_length_key, midpoints
from lime_jax.data.observations import Lengths, Observations
from lime_jax.data.stock import Stock, assemble, refusal
from lime_jax.engine.inference.intervals import interval
from lime_jax.engine.inference.recovery import replicate_key
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.solve import solve_traced
from lime_jax.engine.runtime.arrays import Array
from lime_jax.models.lime.model import Lime

# In units of the Linf that the analyst assumes, so that every replicate has the same bins and bounds.
EDGES = np.linspace(0, 1.3, 27)


def spr_draws(stock: Stock, draws: int, random: np.random.Generator, warnings: list[str]) -> np.ndarray:
    """The last year's SPR, then draws from the distribution behind its interval."""
    fit = fit_model(Lime(stock))
    spr, se, at_edge = (part["spr"][-1] for part in (fit.solution.estimates, fit.solution.se, fit.solution.at_edge))
    if not fit.converged:
        raise refusal(stock, f"lime_spr has no advice, as LIME did not converge. {fit.message}")
    if rests_on_a_bound(fit) or not np.isfinite(se):
        warnings.append("LIME's last SPR rests on a parameter at the end of its range: do not rely on lime_spr.")
    warnings += [f"LIME: {warning}" for warning in fit.warnings if warning not in stock.warnings]
    z = random.standard_normal(draws)
    return np.append(spr, np.where(z < 0, *interval("logit", spr, se, at_edge, abs(z))))  # type: ignore[arg-type]


def template(years: int, max_age: int, options: dict[str, Any], source: str) -> Problem:
    """LIME on that many years of lengths alone. Each fit gives it its own life history."""
    counts = np.zeros((years, 1, 1, len(EDGES) - 1))
    counts[..., 10] = 100
    lengths = Lengths(EDGES, counts, (None,), np.full((years, 1, 1), midpoints(EDGES)[10]), np.zeros((0, 3)))
    life = {"linf": 1.0, "k": 0.2, "m": 0.3, "maturity_l50": 0.5, "maturity_l95": 0.6, "max_age": max_age}
    tables = {"life_history": life, "lime": {"composition": "multinomial"} | options}
    return problem_of(Lime(assemble(tables, Observations(np.arange(years), lengths), source)))


def assessed(shared: tuple[Problem, Array, Array], replicate: dict[str, Any]) -> Array:
    """The last year's SPR from freshly measured lengths, or NaN if the fit fails.

    A year's fish depend only on the replicate, the year and the catch, so later assessments see the same ones.
    """
    problem, stream, years = shared
    life, key = replicate["life"], replicate_key(stream, replicate["number"])
    at_age = age_length_key(replicate["length"], life["cv_length"], EDGES)
    proportions = jnp.einsum("ya,yab->yb", replicate["ages_caught"], at_age)
    counts = jax.vmap(
        lambda year, shares: jax.random.multinomial(jax.random.fold_in(key, year), replicate["fish"], shares)
    )(years, proportions)
    solution = solve_traced(
        replace(problem, values=problem.values | life).with_data(replace(problem.data, counts=counts[:, None]))
    )
    return jnp.where(solution.converged, solution.estimates["spr"][-1], jnp.nan)

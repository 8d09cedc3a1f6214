"""The statistical catch-at-age model: all its equations.

Source: Heery (2007), MSc thesis, Virginia Tech. Axes: year y, age a (1 to a plus group), length bin l and survey.

    Z_ya = M + F_y s_a          N_y+1,1 = BH(SSB_y)          N_y+1,a+1 = N_ya exp(−Z_ya)
    lengths ~ Dirichlet-multinomial(θ n), about shares ∝ Σ_a C_ya P(l | a), with C Baranov's catch
    catch ~ lognormal, about Σ_a C_ya w_a          index ~ lognormal, about q Σ_a N_ya v_a w_a

The first year is in equilibrium with its own F.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.growth import Schedules, logistic, schedules
from lime_jax.biology.population import (
    PerRecruit,
    advance,
    beverton_holt,
    equilibrium_recruitment,
    mean_numbers,
    reference_points,
    smoothly_positive,
    survivorship,
)
from lime_jax.biology.projection import AgeStructuredStock
from lime_jax.engine.model.observations import DirichletMultinomial, Multinomial, Observation
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.models.series import SeriesData

PROPORTION_FLOOR = 1e-12


class Structure(NamedTuple):
    """The choices that change the computation itself, and so need their own compiled code."""

    oldest: int
    catch_in_weight: bool
    index_in_weight: bool


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class CatchAtAgeData:
    """edges (bin + 1); counts (year, bin), for the last so many years.

    survey (age): the index's selectivity, or None for the fishery's.
    msst_fraction: MSST as a share of SSBMSY, or None for 1 − M but at least a half.
    """

    structure: Structure = field(metadata={"static": True})
    edges: Array
    counts: Array
    catch: SeriesData
    index: SeriesData
    survey: Array | None
    msst_fraction: Array | float | None


class Population(NamedTuple):
    """Ages 1 to a plus group, at the start of each year, for an unfished recruitment of 1."""

    life: Schedules
    selectivity: Array  # (age)
    numbers: Array  # (year, age)
    caught: Array  # (year, age)
    unfished: Array  # spawning biomass


def project(p: Values, data: CatchAtAgeData) -> Population:
    ages = np.arange(1.0, data.structure.oldest + 1)
    life = schedules(p, ages, data.edges)
    selectivity = logistic(ages, p["selectivity_a50"], p["selectivity_age_width"])
    fishing = p["f"][:, None] * selectivity
    z = p["m"] + fishing
    unfished = survivorship(jnp.zeros(len(ages)) + p["m"]) @ life.spawning_weight
    spawning = life.spawning_weight / unfished
    first = survivorship(z[0])
    first *= smoothly_positive(equilibrium_recruitment(first @ spawning, p["steepness"]))

    def step(numbers: Array, survival: Array) -> tuple[Array, Array]:
        return advance(numbers, survival, beverton_holt(numbers @ spawning, p["steepness"])), numbers

    _, numbers = jax.lax.scan(step, first, jnp.exp(-z))
    return Population(life, selectivity, numbers, mean_numbers(numbers, z) * fishing, unfished)


def catch_weight(population: Population, data: CatchAtAgeData) -> Array:
    return population.life.weight if data.structure.catch_in_weight else jnp.ones(data.structure.oldest)


def expected(population: Population, p: Values, data: CatchAtAgeData) -> Values:
    """Proportions at length, catch and index, on the axes of the observed ones."""
    life = population.life
    caught = population.caught[-len(data.counts) :]
    lengths = (caught / (caught @ np.ones((caught.shape[1], 1)))) @ life.key
    surveyed = population.selectivity if data.survey is None else data.survey
    if data.structure.index_in_weight:
        surveyed = surveyed * life.weight
    return {
        "lengths": (lengths + PROPORTION_FLOOR) / (1 + PROPORTION_FLOOR * lengths.shape[1]),
        "catch": (population.caught @ catch_weight(population, data))[:, None, None] * p["r0"],
        "index": (population.numbers @ surveyed)[:, None, None] * (p["r0"] * p["q"]),
    }


def observations(p: Values, data: CatchAtAgeData) -> dict[str, Observation]:
    return observed_about(expected(project(p, data), p, data), p, data)


def observed_about(means: Values, p: Values, data: CatchAtAgeData) -> dict[str, Observation]:
    lengths = Multinomial(data.counts, means["lengths"], data.edges)
    if "theta" in p:
        lengths = DirichletMultinomial(data.counts, means["lengths"], p["theta"], data.edges)
    return {
        "lengths": lengths,
        "catch": data.catch.about(means["catch"], p["sigma_catch"]),
        "index": data.index.about(means["index"], p["sigma_index"]),
    }


def log_density(p: Values, data: CatchAtAgeData) -> Values:
    """A prior can free either end of a curve, which must still rise."""
    curves = [name[:-2] for name in p if name.endswith("95")]
    rising = jnp.all(jnp.array([p[f"{curve}95"] > p[f"{curve}50"] for curve in curves]))
    return {"lengths": jnp.where(rising, 0.0, jnp.nan)}


def derived(p: Values, data: CatchAtAgeData) -> Values:
    """MSST and MFMT follow the default control rule of Restrepo and others (1998)."""
    population, f = project(p, data), p["f"]
    life = population.life
    stock = PerRecruit(p["m"], life.spawning_weight, catch_weight(population, data), p["steepness"])
    points = reference_points(stock, population.selectivity, (0.4,))
    spawners = population.numbers @ life.spawning_weight * p["r0"]
    ssb_msy = points.depletion_at_msy * population.unfished * p["r0"]
    msst = ssb_msy * (jnp.maximum(1 - p["m"], 0.5) if data.msst_fraction is None else data.msst_fraction)
    mfmt = points.fmsy * jnp.minimum(spawners / msst, 1.0)
    return {
        "ssb_over_msst": spawners / msst,
        "f_over_mfmt": f / mfmt,
        "ssb_over_ssb_msy": spawners / ssb_msy,
        "f_over_fmsy": f / points.fmsy,
        "spawning_biomass": spawners,
        "depletion": spawners / (population.unfished * p["r0"]),
        "recruitment": population.numbers[:, 0] * p["r0"],
        "spr": stock.spr(f[:, None] * population.selectivity),
        "mfmt": mfmt,
        "msy": points.msy * p["r0"],
        "fmsy": points.fmsy,
        "ssb_msy": ssb_msy,
        "msst": msst,
        "f40": points.f_at_spr[0],
        "selectivity_a95": p["selectivity_a50"] + p["selectivity_age_width"],
        "selectivity_at_age": population.selectivity,
        "maturity_at_age": life.maturity,
    }


def outlook(p: Values, data: CatchAtAgeData) -> AgeStructuredStock:
    population = project(p, data)
    return AgeStructuredStock(
        state=population.numbers[-1],
        current_f=p["f"][-1],
        strength=jnp.ones(()),
        sigma=jnp.zeros(()),
        m=p["m"],
        steepness=p["steepness"],
        selectivity=population.selectivity,
        spawning_weight=population.life.spawning_weight,
        catch_weight=catch_weight(population, data),
        pulses=jnp.ones(1),
        unfished=population.unfished[None],
        r0=p["r0"],
    )

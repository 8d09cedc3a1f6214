"""The population, and the observations it predicts."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.growth import Schedules, logistic, schedules
from lime_jax.biology.population import (
    advance,
    beverton_holt,
    equilibrium_recruitment,
    mean_numbers,
    smoothly_positive,
    survivorship,
)
from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.densities import log_multinomial_coefficient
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
    """edges (bin + 1); counts (year, bin), for the last so many years; log_coefficient, its constant.

    survey (age): the index's selectivity, or None for the fishery's.
    msst_fraction: MSST as a share of SSBMSY, or None for 1 − M but at least a half.
    """

    structure: Structure = field(metadata={"static": True})
    edges: Array
    counts: Array
    log_coefficient: Array
    catch: SeriesData
    index: SeriesData
    survey: Array | None
    msst_fraction: Array | None

    def with_counts(self, counts: Array) -> "CatchAtAgeData":
        return replace(self, counts=counts, log_coefficient=log_multinomial_coefficient(counts).sum())


class Population(NamedTuple):
    """Ages 1 to a plus group, at the start of each year, for an unfished recruitment of 1.

    Z_ya = M + F_y s_a,      N_y+1,1 = BH(SSB_y),      N_y+1,a+1 = N_ya exp(−Z_ya)

    The first year is in equilibrium with its own F.
    """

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

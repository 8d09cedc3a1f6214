"""LIME's population, and the observations it predicts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.growth import Schedules, logistic, midpoints, schedules
from lime_jax.biology.population import (
    advance,
    beverton_holt,
    mean_numbers,
    seasonal_survivorship,
    survivorship,
)
from lime_jax.biology.selectivity import dome
from lime_jax.engine.arrays import Array, Values
from lime_jax.models.lime.data import LimeData

PROPORTION_FLOOR = 1e-12


class Population(NamedTuple):
    """The state at the start of each of s steps a year, with rates per step.

        Z_ta = (M + Σ_g F_gy S_ga) / s
        R_t = BH(SB_t−1) exp(ν_y − σ_R² / 2), and the first step is in equilibrium with its own R and Z
        N_t+1,a+1 = N_ta exp(−Z_ta), with a plus group

    Numbers are for an unfished recruitment of 1 a step: `r0 / s` scales them.
    """

    life: Schedules
    selectivity: Array  # (fleet, bin)
    selectivity_at_age: Array  # (fleet, age)
    f: Array  # (year, fleet), annual
    z: Array  # (step, age)
    numbers: Array  # (step, age)
    strength: Array  # (year): recruitment relative to the stock-recruit curve
    unfished: Array  # (step of the year): unfished spawning biomass


def selectivity_at_length(p: Values, data: LimeData) -> Array:
    shapes, length = np.array(data.structure.shapes)[:, None], midpoints(data.edges)
    l50, width = p["selectivity_l50"][:, None], p["selectivity_width"][:, None]
    curve = logistic(length, l50, width)
    if (shapes == "dome").any():
        curve = jnp.where(shapes == "dome", dome(length, l50, width, p["dome_sd"][:, None]), curve)
    return curve if data.selectivity is None else jnp.where(shapes == "supplied", data.selectivity, curve)


def project(p: Values, data: LimeData) -> Population:
    form = data.structure
    steps = form.steps
    if data.maturity_width is not None:
        p = p | {"maturity_l95": p["maturity_l50"] + data.maturity_width}
    life = schedules(p, np.arange(form.ages) / steps, data.edges, data.length_at_age)
    selectivity = selectivity_at_length(p, data)
    at_age = selectivity @ life.key.T
    f = p["f"] * data.f_shares
    z = p["m"] + (f * at_age if len(form.shapes) == 1 else f @ at_age)
    strength = jnp.exp(p["recruitment_deviate"] - 0.5 * p["sigma_r"] ** 2)
    recruits = strength
    if steps > 1:
        z, recruits = jnp.repeat(z / steps, steps, axis=0), jnp.repeat(strength, steps)

    natural = jnp.zeros(form.ages) + p["m"] / steps
    if data.pulses is None:
        first = survivorship(z[0])
        unfished = jnp.broadcast_to(survivorship(natural) @ life.spawning_weight, (steps,))
    else:
        first = seasonal_survivorship(z[0], data.pulses, 0)
        unfished = seasonal_survivorship(natural, data.pulses, np.arange(steps)) @ life.spawning_weight
        recruits = recruits * jnp.tile(data.pulses, form.years)

    def step(numbers: Array, now: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        survival, next_recruits, unfished_now = now
        if form.stock_recruit:
            next_recruits *= beverton_holt(numbers @ life.spawning_weight / unfished_now, p["steepness"])
        return advance(numbers, survival, next_recruits), numbers

    following = jax.lax.pad(recruits, 0.0, [(-1, 1, 0)])
    _, numbers = jax.lax.scan(step, first * strength[0], (jnp.exp(-z), following, jnp.tile(unfished, form.years)))
    return Population(life, selectivity, at_age, f, z, numbers, strength, unfished)


def compositions(population: Population, data: LimeData, first: int) -> Array:
    """Predicted proportions on axes (sample, fleet, bin), from sample `first` on."""
    form = data.structure
    pooled = form.steps // form.seasons
    exposed = population.numbers[first * pooled :]
    if pooled > 1:
        # Steps count by their catch. F is the same in all of them, so it drops out.
        exposed = mean_numbers(exposed, population.z[first * pooled :]).reshape(-1, pooled, form.ages).sum(axis=1)
    key = population.life.key
    if form.on_length:
        caught = (exposed @ key)[:, None] * population.selectivity
    else:
        caught = (exposed[:, None] * population.selectivity_at_age) @ key
    norm = 1 + PROPORTION_FLOOR * key.shape[1]
    # Summing by a product keeps XLA from recomputing `caught` inside the reduction.
    return caught * (1 / (caught @ np.full((key.shape[1], 1), norm))) + PROPORTION_FLOOR / norm


def catches(population: Population, p: Values, data: LimeData) -> Array:
    """Baranov's catch, on the axes of the observed catch."""
    assert data.catch is not None
    form = data.structure
    _, seasons, fleets = data.catch.values.shape
    size = population.selectivity_at_age * (population.life.weight if form.catch_in_weight else 1.0)
    exploited = mean_numbers(population.numbers, population.z) @ size.T
    by_fleet = exploited.reshape(form.years, seasons, -1, len(form.shapes)).sum(axis=2) * population.f[:, None]
    catch = by_fleet if fleets == len(form.shapes) else by_fleet.sum(axis=-1, keepdims=True)
    return catch * (p["r0"] / form.steps**2)


def indices(population: Population, p: Values, data: LimeData) -> Array:
    """Catchability times total biomass at the start of the year or season, on the axes of the index."""
    assert data.index is not None
    years, seasons, _ = data.index.values.shape
    biomass = (population.numbers @ population.life.weight).reshape(years, seasons, -1)[..., :1]
    return biomass * (p["q"] * p["r0"] / data.structure.steps)

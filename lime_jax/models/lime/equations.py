"""LIME, the length-based integrated mixed-effects model: all its equations.

Source: Rudd and Thorson (2018), Canadian Journal of Fisheries and Aquatic Sciences 75: 1019-1035.

Axes: year y, step t (s of them a year), age a (one class a step), fleet g and length bin l.

    Z_ta      = (M + Σ_g F_yg S_ga) / s                            S_ga = Σ_l S_gl P(l | a)
    N_t+1,a+1 = N_ta exp(−Z_ta), with a plus group                 N_t0 = BH(SB_t−1) exp(ν_y − σ_R² / 2)
    lengths   ~ Dirichlet-multinomial(θ_g n), about shares ∝ Σ_a N_ta S_ga P(l | a)
    catch     ~ lognormal, about Baranov's catch                   index ~ lognormal, about q × biomass
    ν_y       ~ normal(0, σ_R)                                     F_y ~ normal(F_y−1, σ_F), or so in logs

The first step is in equilibrium with its own recruitment and Z.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.growth import Schedules, dome, logistic, midpoints, schedules
from lime_jax.biology.population import (
    PerRecruit,
    advance,
    beverton_holt,
    mean_numbers,
    reference_points,
    seasonal_survivorship,
    survivorship,
)
from lime_jax.biology.projection import AgeStructuredStock
from lime_jax.engine.model.densities import lognormal, normal
from lime_jax.engine.model.observations import DirichletMultinomial, MixedDirichletMultinomial, Multinomial, Observation
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.models.series import SeriesData, best_scale


class Structure(NamedTuple):
    """The choices that change the computation itself, and so need their own compiled code."""

    years: int
    steps: int  # model steps a year
    seasons: int  # length samples a year
    ages: int  # age classes, one a step
    first_sample: int  # seasons before the first lengths, for which no composition is predicted
    shapes: tuple[str, ...]  # each fleet's selectivity
    multinomial: bool
    random_walk: bool
    on_length: bool
    stock_recruit: bool  # false at a fixed steepness of 1, where recruitment ignores the spawners
    catch_in_weight: bool
    penalties: bool = True  # on sigma_r, and on changes in an F that is not a random effect


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class LimeData:
    """edges (bin + 1); counts (sample, fleet, bin), from `first_sample` on.

    f_shares (year, fleet): the part of parameter `f` that is a fleet's own, below 1 where fleets share one.
    pulses (step of the year): relative recruitment, with mean 1.
    length_at_age (age) and selectivity (fleet, bin): where supplied.
    maturity_width: l95 − l50, kept while l50 alone is free, so that the curve slides rather than flips.
    age (age) and modelled (year): in a size class (padding.py), each class's age, and zero for the added years.
    """

    structure: Structure = field(metadata={"static": True})
    edges: Array
    counts: Array
    f_shares: Array
    catch: SeriesData | None = None
    index: SeriesData | None = None
    pulses: Array | None = None
    length_at_age: Array | None = None
    selectivity: Array | None = None
    maturity_width: Array | float | None = None
    age: Array | None = None
    modelled: Array | None = None


PROPORTION_FLOOR = 1e-12
YEARLY = ("f", "recruitment_deviate")


class Population(NamedTuple):
    """The state at the start of each step, with rates per step.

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
    life = schedules(p, np.arange(form.ages) / steps if data.age is None else data.age, data.edges, data.length_at_age)
    selectivity = selectivity_at_length(p, data)
    at_age = selectivity @ life.key.T
    f = p["f"] * data.f_shares
    z = p["m"] + (f * at_age if len(form.shapes) == 1 else f @ at_age)
    strength = jnp.exp(p["recruitment_deviate"] - 0.5 * p["sigma_r"] ** 2)
    recruits = strength
    if steps > 1:
        z, recruits = jnp.repeat(z / steps, steps, axis=0), jnp.repeat(strength, steps)

    natural = jnp.zeros(form.ages) + p["m"] / steps
    unfished: Array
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


def exposure(population: Population, data: LimeData, first: int) -> tuple[Array, Array]:
    """From sample `first` on: numbers on axes (sample, age), and what scales each fleet's catch of them to shares."""
    form = data.structure
    pooled = form.steps // form.seasons
    exposed = population.numbers[first * pooled :]
    if pooled > 1:
        # Steps count by their catch. F is the same in all of them, so it drops out.
        exposed = mean_numbers(exposed, population.z[first * pooled :]).reshape(-1, pooled, form.ages).sum(axis=1)
    # Each row of the key sums to 1, so the total is found over ages, which keeps its derivatives out of the bins.
    return exposed, 1 / (exposed @ (population.selectivity_at_age.T * _floored_total(data)))[..., None]


def _floored_total(data: LimeData) -> Array:
    return 1 + PROPORTION_FLOOR * jnp.sum(data.edges[1:] > data.edges[:-1])


def age_shares(population: Population, data: LimeData, first: int) -> Array:
    """Each age's share of the catch, on axes (sample, fleet, age), less what the bins' floor takes."""
    exposed, scale = exposure(population, data, first)
    return exposed[:, None] * population.selectivity_at_age * scale


def compositions(population: Population, data: LimeData, first: int) -> Array:
    """Predicted proportions on axes (sample, fleet, bin), from sample `first` on."""
    key, floor = population.life.key, PROPORTION_FLOOR / _floored_total(data)
    if not data.structure.on_length:
        return age_shares(population, data, first) @ key + floor
    exposed, scale = exposure(population, data, first)
    return (exposed @ key)[:, None] * population.selectivity * scale + floor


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


# From a meta-analysis of recruitment variability (Thorson and others, 2014).
SIGMA_R_MEDIAN, SIGMA_R_LOG_SD = 0.737, 0.353


def observations(p: Values, data: LimeData) -> dict[str, Observation | None]:
    form, population = data.structure, project(p, data)
    if form.multinomial:
        lengths = Multinomial(data.counts, compositions(population, data, form.first_sample), data.edges)
    elif form.on_length or min(form.years, data.counts.shape[-1]) < 2 * form.ages:
        proportions = compositions(population, data, form.first_sample)
        lengths = DirichletMultinomial(data.counts, proportions, p["theta"], data.edges)
    else:  # the same density, whose Hessian is cheaper with many more years and bins than ages
        shares, key = age_shares(population, data, form.first_sample), population.life.key + PROPORTION_FLOOR
        lengths = MixedDirichletMultinomial(data.counts, shares, key, p["theta"], data.edges)
    return {
        "lengths": lengths,
        "catch": data.catch.about(catches(population, p, data), p["sigma_catch"]) if data.catch else None,
        "index": data.index.about(indices(population, p, data), p["sigma_index"]) if data.index else None,
    }


def log_density(p: Values, data: LimeData) -> Values:
    """Recruitment and fishing."""
    form = data.structure

    def in_modelled_years(terms: Array) -> Array:
        return terms if data.modelled is None else data.modelled[form.years - len(terms) :] @ terms

    if form.random_walk:
        log_f = jnp.log(p["f"])
        changes = in_modelled_years(normal(log_f[1:], log_f[:-1], p["sigma_f"]))
        f_walk = normal(log_f[0], jnp.log(p["m"]), 1.0).sum() + changes.sum()
    else:
        total = (p["f"] * data.f_shares).sum(axis=1)
        f_walk = in_modelled_years(normal(total[1:], total[:-1], p["sigma_f"]))
    # Maturity must rise with length; and a form with no stock-recruit curve must not ignore a steepness.
    rising = data.maturity_width is not None or p["maturity_l95"] > p["maturity_l50"]
    terms = {
        "lengths": jnp.where(rising & (form.stock_recruit or p["steepness"] == 1), 0.0, jnp.nan),
        "recruitment": in_modelled_years(normal(p["recruitment_deviate"], 0.0, p["sigma_r"])),
    }
    if form.penalties:
        terms["sigma_r_prior"] = lognormal(p["sigma_r"], math.log(SIGMA_R_MEDIAN), SIGMA_R_LOG_SD)
    return terms | ({"f_walk": f_walk} if form.penalties or form.random_walk else {})


def levels(p: Values, data: LimeData) -> Values:
    """The multiples of r0 and q that would fit the catch and the index best."""
    if data.catch is None:
        return {}
    population = project(p, data)
    found: Values = {"r0": jnp.exp(jnp.log(best_scale(data.catch, catches(population, p, data))).mean())}
    if data.index is not None:
        found["q"] = best_scale(data.index, indices(population, p, data)) / found["r0"]
    return found


def draw_effects(key: Array, p: Values, data: LimeData) -> Values:
    recruitment_key, f_key = jax.random.split(key)
    draws = {"recruitment_deviate": p["sigma_r"] * jax.random.normal(recruitment_key, (data.structure.years,))}
    if data.structure.random_walk:
        steps = jax.random.normal(f_key, p["f"].shape)
        draws["f"] = p["m"] * jnp.exp(jnp.cumsum(steps.at[1:].multiply(p["sigma_f"]), axis=0))
    return draws


def derived(p: Values, data: LimeData) -> Values:
    form = data.structure
    steps = form.steps
    population = project(p, data)
    life = population.life
    catch_weight = life.weight if form.catch_in_weight else jnp.ones(form.ages)
    stock = PerRecruit(p["m"], life.spawning_weight, catch_weight, p["steepness"], steps)
    f, f_at_age = population.f.sum(axis=1), population.f @ population.selectivity_at_age
    points = reference_points(stock, f_at_age[-1] / f[-1])
    spawners = population.numbers @ life.spawning_weight
    recruitment = p["r0"] * population.strength
    if form.stock_recruit:
        parents = beverton_holt(spawners[steps - 1 : -1 : steps] / population.unfished[-1], p["steepness"])
        recruitment = recruitment * jnp.concatenate([jnp.ones(1), parents])
    quantities = {
        "spr": stock.spr(f_at_age),
        "f": f,
        "f_over_f40": f / points.f_at_spr[1],
        "recruitment": recruitment,
        "depletion": spawners[::steps] / population.unfished[0],
        "f30": points.f_at_spr[0],
        "f40": points.f_at_spr[1],
        "fmsy": points.fmsy,
        "mean_length": compositions(population, data, 0) @ midpoints(data.edges),
        "selectivity_l50": p["selectivity_l50"],
        "selectivity_l95": p["selectivity_l50"] + p["selectivity_width"],
        "selectivity": population.selectivity,
    }
    if len(form.shapes) > 1:
        quantities["fleet_f"] = population.f
    if not form.multinomial:
        quantities["effective_sample_size"] = (1 + p["theta"] * data.counts.sum(axis=-1)) / (1 + p["theta"])
    if data.catch is not None:
        quantities["msy"] = points.msy * p["r0"]
        if form.catch_in_weight:
            quantities["spawning_biomass"] = spawners[::steps] * (p["r0"] / steps)
    return quantities


def outlook(p: Values, data: LimeData) -> AgeStructuredStock:
    """The fleets keep their last year's shares of F."""
    form, population = data.structure, project(p, data)
    life, f = population.life, population.f[-1]
    return AgeStructuredStock(
        state=population.numbers[-form.steps],
        current_f=f.sum(),
        strength=population.strength[-1],
        sigma=p["sigma_r"],
        m=p["m"],
        steepness=p["steepness"],
        selectivity=f @ population.selectivity_at_age / f.sum(),
        spawning_weight=life.spawning_weight,
        catch_weight=life.weight if form.catch_in_weight else jnp.ones(form.ages),
        pulses=jnp.ones(form.steps) if data.pulses is None else data.pulses,
        unfished=population.unfished,
        r0=p["r0"],
    )

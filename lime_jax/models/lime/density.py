"""LIME's joint density, and draws from it."""

import math
from collections.abc import Iterator
from dataclasses import replace

import jax
import jax.numpy as jnp

from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.densities import dirichlet_multinomial_kernel, lognormal, normal
from lime_jax.models.lime.data import LimeData
from lime_jax.models.lime.dynamics import Population, catches, compositions, indices, project
from lime_jax.models.series import SeriesData, draw_series, series_density, series_sd

# From a meta-analysis of recruitment variability (Thorson and others, 2014).
SIGMA_R_MEDIAN, SIGMA_R_LOG_SD = 0.737, 0.353


def log_density(p: Values, data: LimeData) -> Values:
    form = data.structure
    population = project(p, data)
    proportions = compositions(population, data, form.first_sample)
    if form.multinomial:
        lengths = jnp.sum(data.counts * jnp.log(proportions))
    else:
        lengths = dirichlet_multinomial_kernel(data.counts, proportions, _concentration(p, data))
    terms = {
        "lengths": lengths + data.log_coefficient,
        "recruitment": normal(p["recruitment_deviate"], 0.0, p["sigma_r"]),
        "sigma_r_prior": lognormal(p["sigma_r"], math.log(SIGMA_R_MEDIAN), SIGMA_R_LOG_SD),
    }
    if form.random_walk:
        log_f = jnp.log(p["f"])
        first_year = normal(log_f[0], jnp.log(p["m"]), 1.0)
        terms["f_walk"] = first_year.sum() + normal(log_f[1:], log_f[:-1], p["sigma_f"]).sum()
    else:
        total = population.f.sum(axis=1)
        terms["f_walk"] = normal(total[1:], total[:-1], p["sigma_f"])
    for name, series, expected in _series(population, p, data):
        terms[name] = series_density(series, expected, series_sd(series, p[f"sigma_{name}"]))
    # Maturity must rise with length; and a form with no stock-recruit curve must not ignore a steepness.
    rising = data.maturity_width is not None or p["maturity_l95"] > p["maturity_l50"]
    terms["lengths"] += jnp.where(rising & (form.stock_recruit or p["steepness"] == 1), 0.0, jnp.nan)
    return terms


def simulate(key: Array, p: Values, data: LimeData) -> LimeData:
    """New lengths, catches and indices, with the sample sizes and gaps of the old."""
    form = data.structure
    keys = jax.random.split(key, 4)
    population = project(p, data)
    proportions = compositions(population, data, form.first_sample)
    if not form.multinomial:
        proportions = jax.random.dirichlet(keys[0], _concentration(p, data)[..., None] * proportions)
    fish = data.counts.sum(axis=-1)
    whole = jnp.maximum(jnp.round(fish), 1.0)
    data = data.with_counts(jax.random.multinomial(keys[1], whole, proportions) * (fish / whole)[..., None])
    drawn = {
        name: draw_series(keys[2 if name == "catch" else 3], series, expected, series_sd(series, p[f"sigma_{name}"]))
        for name, series, expected in _series(population, p, data)
    }
    return replace(data, catch=drawn.get("catch"), index=drawn.get("index"))


def draw_effects(key: Array, p: Values, data: LimeData) -> Values:
    recruitment_key, f_key = jax.random.split(key)
    draws = {"recruitment_deviate": p["sigma_r"] * jax.random.normal(recruitment_key, (data.structure.years,))}
    if data.structure.random_walk:
        steps = jax.random.normal(f_key, p["f"].shape)
        draws["f"] = p["m"] * jnp.exp(jnp.cumsum(steps.at[1:].multiply(p["sigma_f"]), axis=0))
    return draws


def _concentration(p: Values, data: LimeData) -> Array:
    fish = data.counts.sum(axis=-1)
    return p["theta"] * jnp.where(fish > 0, fish, 1.0)


def _series(population: Population, p: Values, data: LimeData) -> Iterator[tuple[str, SeriesData, Array]]:
    if data.catch is not None:
        yield "catch", data.catch, catches(population, p, data)
    if data.index is not None:
        yield "index", data.index, indices(population, p, data)

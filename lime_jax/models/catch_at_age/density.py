"""The likelihood of landings, index and lengths, and draws from it."""

from dataclasses import replace

import jax
import jax.numpy as jnp

from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.densities import dirichlet_multinomial_kernel
from lime_jax.models.catch_at_age.dynamics import CatchAtAgeData, expected, project
from lime_jax.models.series import draw_series, series_density, series_sd


def log_density(p: Values, data: CatchAtAgeData) -> Values:
    return density_given(expected(project(p, data), p, data), p, data)


def density_given(means: Values, p: Values, data: CatchAtAgeData) -> Values:
    if "theta" in p:
        lengths = dirichlet_multinomial_kernel(data.counts, means["lengths"], _concentration(p, data))
    else:
        lengths = jnp.sum(data.counts * jnp.log(means["lengths"]))
    # A prior can free either end of a curve, which must still rise.
    curves = [name[:-2] for name in p if name.endswith("95")]
    rising = jnp.all(jnp.array([p[f"{curve}95"] > p[f"{curve}50"] for curve in curves]))
    return {
        "lengths": lengths + data.log_coefficient + jnp.where(rising, 0.0, jnp.nan),
        "catch": series_density(data.catch, means["catch"], series_sd(data.catch, p["sigma_catch"])),
        "index": series_density(data.index, means["index"], series_sd(data.index, p["sigma_index"])),
    }


def simulate(key: Array, p: Values, data: CatchAtAgeData) -> CatchAtAgeData:
    """New observations, with the sample sizes and gaps of the old."""
    keys, means = jax.random.split(key, 4), expected(project(p, data), p, data)
    proportions = means["lengths"]
    if "theta" in p:
        proportions = jax.random.dirichlet(keys[0], _concentration(p, data)[:, None] * proportions)
    fish = data.counts.sum(axis=-1)
    whole = jnp.maximum(jnp.round(fish), 1.0)
    return replace(
        data.with_counts(jax.random.multinomial(keys[1], whole, proportions) * (fish / whole)[:, None]),
        catch=draw_series(keys[2], data.catch, means["catch"], series_sd(data.catch, p["sigma_catch"])),
        index=draw_series(keys[3], data.index, means["index"], series_sd(data.index, p["sigma_index"])),
    )


def _concentration(p: Values, data: CatchAtAgeData) -> Array:
    fish = data.counts.sum(axis=-1)
    return p["theta"] * jnp.where(fish > 0, fish, 1.0)

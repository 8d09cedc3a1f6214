"""A random-walk smoother that trusts each year as far as its own standard error allows."""

import jax.numpy as jnp

from lime_jax.engine.arrays import Array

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

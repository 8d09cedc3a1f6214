"""Selectivity at length."""

import math

import jax.numpy as jnp

from lime_jax.biology.growth import logistic
from lime_jax.engine.arrays import Array

# In widths above l50: where the logistic reaches 0.995.
_FULL = math.log(199) / math.log(19)


def dome(length: Array, l50: Array, width: Array, sd: Array) -> Array:
    """A logistic that, once it has reached 0.995, falls like a normal curve with this SD."""
    beyond = jnp.maximum(length - (l50 + _FULL * width), 0.0) / sd
    return logistic(length, l50, width) * jnp.exp(-0.5 * beyond * beyond)


def double_normal(length: Array, l5: Array, full: Array, linf: Array, at_linf: Array) -> Array:
    """0.05 at `l5`, rising to 1 at `full`, then falling to `at_linf` at `linf`."""
    rising = math.log(0.05) / (full - l5) ** 2
    falling = jnp.log(jnp.maximum(at_linf, 1e-12)) / (linf - full) ** 2
    return jnp.exp(jnp.where(length < full, rising, falling) * (length - full) ** 2)

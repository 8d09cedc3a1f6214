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

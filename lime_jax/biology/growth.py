"""Length, weight and maturity at age, the age-length key, and selectivity at length."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from lime_jax.engine.arrays import Array, Values


class Schedules(NamedTuple):
    """Life history at age. `key` is P(length bin | age), with axes (age, bin); the rest have axis (age,)."""

    length: Array
    weight: Array
    maturity: Array
    key: Array

    @property
    def spawning_weight(self) -> Array:
        return self.weight * self.maturity


def von_bertalanffy(ages: Array, linf: Array, k: Array, t0: Array) -> Array:
    """Mean length at age, kept above zero where t0 is not negative."""
    return linf * jnp.maximum(1 - jnp.exp(-k * (ages - t0)), 1e-6)


def logistic(x: Array, l50: Array, width: Array) -> Array:
    """A half at `l50`, and 0.95 at `l50 + width`."""
    return jax.lax.logistic((x - l50) * (math.log(19) / width))


def mean_logistic(edges: Array, l50: Array, width: Array) -> Array:
    """`logistic` averaged over each class, so that even a knife edge moves smoothly through one."""
    steepness = math.log(19) / width
    return jnp.diff(jax.nn.softplus((edges - l50) * steepness)) / (jnp.diff(edges) * steepness)


def midpoints(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2


def age_length_key(length: Array, cv: Array, edges: Array) -> Array:
    """P(bin | age) for normal lengths, on axes (..., age, bin). The first and last bins are open."""
    z = (edges[1:-1] / length[..., None] - 1) / (cv * math.sqrt(2))
    # Each edge keeps only its smaller tail, so that neither tail is lost to rounding.
    side = jnp.where(z > 0, -1.0, 1.0)
    signed_tail = side * 0.5 * jax.lax.erfc(-side * z)
    whole = (1 - side) / 2

    def differences(at_edges: Array, last: float) -> Array:
        others = [(0, 0, 0)] * (at_edges.ndim - 1)
        return jax.lax.pad(at_edges, last, [*others, (0, 1, 0)]) - jax.lax.pad(at_edges, 0.0, [*others, (1, 0, 0)])

    return differences(signed_tail, 0.0) + differences(whole, 1.0)


def schedules(life: Values, ages: Array, edges: Array, length: Array | None = None) -> Schedules:
    """From the stock file's life-history names. `length` replaces the growth curve.

    Where females turn into males, every male counts as mature.
    """
    if length is None:
        length = von_bertalanffy(ages, life["linf"], life["k"], life["t0"])
    key = age_length_key(length, life["cv_length"], edges)

    def ogive(name: str) -> Array:
        if f"{name}_a50" in life:
            return logistic(ages, life[f"{name}_a50"], life[f"{name}_a95"] - life[f"{name}_a50"])
        return key @ logistic(midpoints(edges), life[f"{name}_l50"], life[f"{name}_l95"] - life[f"{name}_l50"])

    mature = ogive("maturity")
    if "sex_change_a50" in life or "sex_change_l50" in life:
        mature += (1 - mature) * ogive("sex_change")
    return Schedules(length, life["weight_a"] * length ** life["weight_b"], mature, key)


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

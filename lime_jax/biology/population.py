"""The age-structured population. Age is the last axis, and rates are per time step."""

from collections.abc import Callable
from typing import overload

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.runtime.arrays import Array, Numeric, namespace


def advance(numbers: Array, survival: Array, recruits: Array, plus_group: bool = True) -> Array:
    """One step: survivors grow one age older and recruits enter the first."""
    survivors = numbers * survival
    first = np.arange(survivors.shape[-1]) == 0
    aged = jax.lax.pad(survivors, 0.0, [(0, 0, 0)] * (survivors.ndim - 1) + [(1, -1, 0)])
    if plus_group:
        aged = aged + survivors * first[::-1].astype(float)
    return aged + jnp.asarray(recruits)[..., None] * first.astype(float)


def survivorship(z: Array, plus_group: bool = True) -> Array:
    """Equilibrium numbers at age for one recruit a step, under total mortality `z`."""
    xp, ages = namespace(z), z.shape[-1]
    # A product with a triangle of ones compiles far faster than `cumsum`.
    alive = xp.exp(-(z @ xp.tri(ages, k=-1).T))
    if not plus_group:
        return alive
    return alive / (1 - xp.exp(-z[..., -1:]) * (np.arange(ages) == ages - 1).astype(float))


def seasonal_survivorship(z: Array, pulses: Array, season: Numeric) -> Array:
    """Equilibrium numbers at the start of `season`, when season j brings `pulses[j]` recruits.

    `z` has axis (age,); the result has the axes of `season`, then age.
    """
    steps, ages = len(pulses), len(z)
    season = np.asarray(season)[..., None]
    born = pulses[(season - np.arange(ages)) % steps]
    older = np.arange(steps)
    decay = jnp.exp(-z[-1] * older)
    in_plus_group = pulses[(season - (ages - 1) - older) % steps] @ decay / decay.sum()
    return survivorship(z) * jnp.where(np.arange(ages) == ages - 1, in_plus_group[..., None], born)


def mean_numbers(numbers: Array, z: Array) -> Array:
    """Numbers averaged over the step. Times a fleet's F at age, this is Baranov's catch."""
    return numbers * -namespace(z).expm1(-z) / z


def beverton_holt(depletion: Array, steepness: Array) -> Array:
    """Recruitment as a share of unfished, given spawning biomass as a share of unfished."""
    return 4 * steepness * depletion / (1 - steepness + depletion * (5 * steepness - 1))


@overload
def equilibrium_recruitment(spr: float, steepness: float) -> float: ...
@overload
def equilibrium_recruitment(spr: Array | float, steepness: Array) -> Array: ...
def equilibrium_recruitment(spr: Array | float, steepness: Array | float) -> Array | float:
    """The share of unfished recruitment that a spawning potential ratio sustains; negative past collapse."""
    return (4 * steepness - (1 - steepness) / spr) / (5 * steepness - 1)


def smoothly_positive(share: Array) -> Array:
    """A share of the unfished level, bent smoothly to stay above zero. A clearly positive one gains 1e-6 / share."""
    return 0.5 * (share + jnp.sqrt(share * share + 4e-6))


def fishing_for(catch_at: Callable[[Array], Array], wanted: Array, max_f: Numeric) -> Array:
    """The F that takes the `wanted` catch, or `max_f`. Catch is concave in F, so Newton's steps rise to it."""

    def step(f: jax.Array, _: None) -> tuple[jax.Array, None]:
        catch, slope = jax.jvp(catch_at, (f,), (jnp.ones_like(f),))
        return jnp.clip(f + (wanted - catch) / jnp.maximum(slope, 1e-300), 0.0, max_f), None

    return jax.lax.scan(step, jnp.zeros_like(wanted), length=8)[0]


def autocorrelated(noise: Array, correlation: Array) -> Array:
    """A stationary first-order autoregression with unit variance, from standard normal noise on the first axis."""

    def step(last: Array, new: Array) -> tuple[Array, Array]:
        return correlation * last + jnp.sqrt(1 - correlation**2) * new, last

    return jax.lax.scan(step, noise[0], jnp.roll(noise, -1, axis=0))[1]

"""The age-structured population: one step of it, its equilibrium per recruit, and the reference points that follow.

Age is the last axis. Rates are per time step, except in `PerRecruit`, where they are annual.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, overload

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.runtime.arrays import Array, Numeric, namespace

LOWEST_F, HIGHEST_F = 1e-5, 50.0
_STENCIL = 1e-3 * np.array([-1.0, 0.0, 1.0])
_BISECTIONS, _NEWTON_STEPS = 7, 3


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


class PerRecruit(NamedTuple):
    """What per-recruit analysis needs. `m` and every F are annual rates.

    Age classes are either one time step each, or have their own `widths` in years. With steps, arrays have axis (age,)
    or (group, age), and fish spawn at the start of a step. With widths, arrays end in the axes (group, age) and may be
    NumPy's, and fish spawn throughout each class.
    """

    m: Array
    spawning_weight: Array
    catch_weight: Array | None = None  # ones for a yield in numbers
    steepness: Array | float = 1.0
    steps: int = 1  # time steps a year
    plus_group: bool = True
    widths: Array | None = None

    @property
    def span(self) -> Array | float:
        """The years that a fish spends in each age class."""
        return 1 / self.steps if self.widths is None else self.widths

    def present(self, f_at_age: Array) -> Array:
        """The fish-years that one recruit lives in each age class, under F with any leading axes."""
        z = (self.m + f_at_age) * self.span
        return mean_numbers(survivorship(z, self.plus_group), z) * self.span

    def spawning(self, f_at_age: Array) -> Array:
        """One recruit's lifetime spawning."""
        if self.widths is None:
            return total(survivorship((self.m + f_at_age) * self.span, self.plus_group), self.spawning_weight)
        return (self.present(f_at_age) * self.spawning_weight).sum(axis=(-2, -1))

    def spr(self, f_at_age: Array) -> Array:
        """The spawning potential ratio: lifetime spawning as a share of that with no fishing."""
        return self.spawning(f_at_age) / self.spawning(np.zeros(self.spawning_weight.shape))


class ReferencePoints(NamedTuple):
    """The F at each target SPR, and MSY. They are NaN where no F up to `HIGHEST_F` reaches the target."""

    f_at_spr: Array
    fmsy: Array
    msy: Array  # a year, for one unfished recruit a year
    depletion_at_msy: Array


def total(numbers: Array, weight: Array) -> Array:
    """Numbers times weight, summed over ages, and over groups if there are any."""
    return jnp.tensordot(numbers, weight, weight.ndim)


def equilibrium(stock: PerRecruit, f_at_age: Array) -> tuple[Array, Array]:
    """SPR, and the yield for one unfished recruit, under F with any leading axes."""
    assert stock.catch_weight is not None
    spr, landed = stock.spr(f_at_age), total(stock.present(f_at_age) * f_at_age, stock.catch_weight)
    return spr, landed * equilibrium_recruitment(spr, jnp.asarray(stock.steepness))


def reference_points(stock: PerRecruit, selectivity: Array, targets: tuple[float, ...] = (0.3, 0.4)) -> ReferencePoints:
    """The multiples of `selectivity` that give each target SPR, and the greatest sustainable yield."""
    is_msy = np.arange(len(targets) + 1) == len(targets)
    wanted = np.array([*targets, 0.0])

    def around(stock: PerRecruit, selectivity: Array, log_f: Array) -> tuple[Array, Array, Array, Array]:
        """For each goal, a function that falls through zero at its F, and its slope; then SPR and yield nearby."""
        spr, catch = equilibrium(stock, jnp.tensordot(jnp.exp(log_f[:, None] + _STENCIL), selectivity, 0))
        gap = jnp.where(is_msy, catch[:, 2] - catch[:, 0], spr[:, 1] - wanted)
        rise = jnp.where(is_msy, 4 * (catch[:, 2] - 2 * catch[:, 1] + catch[:, 0]), spr[:, 2] - spr[:, 0])
        return gap, rise / (2 * _STENCIL[2]), spr, catch

    held = stock._replace(**{name: jax.lax.stop_gradient(getattr(stock, name)) for name in stock._fields[:4]})
    held_selectivity = jax.lax.stop_gradient(selectivity)
    low, high = math.log(LOWEST_F), math.log(HIGHEST_F)

    def narrow(log_f: Array, turn: Array) -> tuple[Array, None]:
        """Bisection finds the neighbourhood, and Newton's steps the root within it."""
        gap, slope, _, catch = around(held, held_selectivity, log_f)
        step, alive = (high - low) / 2.0 ** (2 + jnp.minimum(turn, _BISECTIONS - 1)), ~is_msy | (catch[:, 1] > 0)
        halving, newton = jnp.where((gap > 0) & alive, step, -step), (-gap / slope).clip(-step, step)
        return log_f + jnp.where((turn >= _BISECTIONS) & alive & (slope < 0), newton, halving), None

    middle: Array = np.full(len(wanted), (low + high) / 2)
    root, _ = jax.lax.scan(narrow, middle, np.arange(_BISECTIONS + _NEWTON_STEPS))
    # One more step from the root carries the implicit derivative.
    gap, slope, spr, catch = around(stock, selectivity, root)
    spr_slope = (spr[:, 2] - spr[:, 0]) / (2 * _STENCIL[2])
    found = (root > low + 1e-3) & (root < high - 1e-3)
    shift = jnp.where(found, -gap / jax.lax.stop_gradient(jnp.where(found, slope, 1.0)), jnp.nan)
    f = jnp.exp(root + shift)
    spr_at_msy = spr[-1, 1] + spr_slope[-1] * shift[-1]
    return ReferencePoints(
        f_at_spr=f[:-1],
        fmsy=f[-1],
        msy=jnp.where(found[-1], catch[-1, 1], jnp.nan),
        depletion_at_msy=spr_at_msy * equilibrium_recruitment(spr_at_msy, jnp.asarray(stock.steepness)),
    )

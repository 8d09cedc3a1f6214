"""Spawning potential ratio, yield, and the fishing mortalities that reach targets for them."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.population import equilibrium_recruitment, mean_numbers, survivorship
from lime_jax.engine.runtime.arrays import Array

LOWEST_F, HIGHEST_F = 1e-5, 50.0
_STENCIL = 1e-3 * np.array([-1.0, 0.0, 1.0])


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
    """NaN where no F up to `HIGHEST_F` reaches the target."""

    f_at_spr: Array
    fmsy: Array
    msy: Array  # a year, for one unfished recruit a year
    depletion_at_msy: Array


def total(numbers: Array, weight: Array) -> Array:
    """Summed over ages, and over groups if there are any."""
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

    def around(stock: PerRecruit, selectivity: Array, log_f: Array) -> tuple[Array, Array, Array]:
        """For each goal, a function that falls through zero at its F; and SPR and yield on the stencil."""
        spr, catch = equilibrium(stock, jnp.tensordot(jnp.exp(log_f[:, None] + _STENCIL), selectivity, 0))
        return jnp.where(is_msy, catch[:, 2] - catch[:, 0], spr[:, 1] - wanted), spr, catch

    held = stock._replace(**{name: jax.lax.stop_gradient(getattr(stock, name)) for name in stock._fields[:4]})
    held_selectivity = jax.lax.stop_gradient(selectivity)
    low, high = math.log(LOWEST_F), math.log(HIGHEST_F)

    def bisect(log_f: Array, step: Array) -> tuple[Array, None]:
        gap, _, catch = around(held, held_selectivity, log_f)
        return log_f + jnp.where((gap > 0) & (~is_msy | (catch[:, 1] > 0)), step, -step), None

    middle: Array = np.full(len(wanted), (low + high) / 2)
    root, _ = jax.lax.scan(bisect, middle, (high - low) / 2.0 ** np.arange(2, 30))
    # One Newton step from the root carries the implicit derivative.
    gap, spr, catch = around(stock, selectivity, root)
    spr_slope = (spr[:, 2] - spr[:, 0]) / (2 * _STENCIL[2])
    slope = jnp.where(is_msy, 2 * (catch[:, 2] - 2 * catch[:, 1] + catch[:, 0]) / _STENCIL[2], spr_slope)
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

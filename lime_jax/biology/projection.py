"""A stock at the start of a year, and how it is fished through the years that follow."""

from typing import NamedTuple, Protocol, Self

import jax
import jax.numpy as jnp

from lime_jax.biology.population import (
    PerRecruit,
    advance,
    beverton_holt,
    equilibrium_recruitment,
    fishing_for,
    mean_numbers,
    reference_points,
    total,
)
from lime_jax.engine.runtime.arrays import Array, Values

MAX_F = 5.0


class ProjectedStock(Protocol):
    """A stock at the start of a year, as any model gives it to be projected.

    Attributes:
        state: What changes from year to year, such as numbers at age.
        sigma: The log SD of the yearly shocks.
        current_f: The last year's fishing.
        max_f: The most fishing that a fixed catch may call for.
    """

    @property
    def state(self) -> Array: ...
    @property
    def sigma(self) -> Array: ...
    @property
    def current_f(self) -> Array: ...
    @property
    def max_f(self) -> float: ...
    @property
    def depletion(self) -> Array: ...
    @property
    def biomass(self) -> Array: ...

    def fished(self, f: Array, shock: Array) -> tuple[Self, Array]:
        """The stock a year on, and the year's catch. `shock` is standard normal."""

    def references(self) -> Values:
        """`fmsy` and `depletion_at_msy`; with ages, `f40` and `depletion_at_f40` too."""


class AgeStructuredStock(NamedTuple):
    """A `ProjectedStock` whose `state` is numbers at age, for one unfished recruit a step.

    `strength` is this year's recruitment over its expected value. `pulses` and `unfished` have an entry for each step
    of the year: its share of the recruits, and its unfished spawning biomass. The other arrays are by age, or by group
    and age.
    """

    state: Array
    current_f: Array
    strength: Array
    sigma: Array
    m: Array
    steepness: Array
    selectivity: Array
    spawning_weight: Array
    catch_weight: Array
    pulses: Array
    unfished: Array
    r0: Array

    @property
    def max_f(self) -> float:
        return MAX_F

    @property
    def depletion(self) -> Array:
        return total(self.state, self.spawning_weight) / self.unfished[0]

    @property
    def biomass(self) -> Array:
        return total(self.state, self.spawning_weight) * (self.r0 / len(self.pulses))

    def fished(self, f: Array, shock: Array) -> tuple["AgeStructuredStock", Array]:
        steps = len(self.pulses)
        z = (self.m + f * self.selectivity) / steps
        strength = jnp.exp(self.sigma * shock - 0.5 * self.sigma**2)
        arriving = jnp.append(jnp.full(steps - 1, self.strength), strength) * jnp.roll(self.pulses, -1)

        def step(numbers: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            recruits, unfished = now
            recruits *= beverton_holt(total(numbers, self.spawning_weight) / unfished, self.steepness)
            exposed = total(mean_numbers(numbers, z), self.selectivity * self.catch_weight)
            return advance(numbers, jnp.exp(-z), recruits), exposed

        numbers, exposed = jax.lax.scan(step, self.state, (arriving, self.unfished))
        return self._replace(state=numbers, strength=strength), exposed.sum() * f * self.r0 / steps**2

    @property
    def per_recruit(self) -> PerRecruit:
        return PerRecruit(self.m, self.spawning_weight, self.catch_weight, self.steepness, len(self.pulses))

    def at_spr(self, spr: float) -> tuple[Array, Array]:
        """The F that gives this SPR, and the depletion that it leads to; NaN where there is none."""
        return reference_points(self.per_recruit, self.selectivity, (spr,)).f_at_spr[0], self._settled_at(spr)

    def references(self) -> Values:
        points = reference_points(self.per_recruit, self.selectivity, (0.4,))
        at_msy = {"fmsy": points.fmsy, "depletion_at_msy": points.depletion_at_msy}
        return {"f40": points.f_at_spr[0], "depletion_at_f40": self._settled_at(0.4)} | at_msy

    def _settled_at(self, spr: float) -> Array:
        depletion = spr * equilibrium_recruitment(spr, self.steepness)
        return jnp.where(depletion > 0, depletion, jnp.nan)


def path(outlook: ProjectedStock, shocks: Array, f: Array | None = None, catch: Array | None = None) -> Values:
    """Each year's opening state, F and catch, under a given F for each year or else a fixed catch."""

    def year(stock: ProjectedStock, now: tuple[Array, Array | None]) -> tuple[ProjectedStock, Values]:
        shock, rate = now
        if rate is None:
            assert catch is not None
            rate = fishing_for(lambda trial: stock.fished(trial, shock)[1], catch, stock.max_f)
        following, taken = stock.fished(rate, shock)
        return following, {"depletion": stock.depletion, "biomass": stock.biomass, "f": rate, "catch": taken}

    return jax.lax.scan(year, outlook, (shocks, f))[1]


def years_to_reach(reached: Array) -> Array:
    """How many years pass before `reached` is first true on its last axis; that axis's length if it never is."""
    return jnp.where(reached.any(axis=-1), jnp.argmax(reached, axis=-1), reached.shape[-1])

"""The integrated model's stock from its last year on, under today's rules or another size limit.

All of it starts from `LastYear`, whose shapes are the same for every stock, so that they share compiled code.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.growth import inside, midpoints
from lime_jax.biology.population import PerRecruit, equilibrium, survivorship
from lime_jax.biology.projection import AgeStructuredStock
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, T, Values, namespace
from lime_jax.engine.runtime.programs import call, storable
from lime_jax.models.integrated import equations
from lime_jax.models.integrated.arrays import GrowthGroups, IntegratedData
from lime_jax.models.integrated.derivatives import in_blocks
from lime_jax.models.integrated.equations import AgeSchedules, body_size, life_at
from lime_jax.models.integrated.parameters import TABLE

PROJECTED_AGES = 96
_IN_FUTURES = tuple(row.name for row in TABLE if row.in_futures)


class SizeLimits(NamedTuple):
    """Fish outside the limits are released by the share of fishers who comply, and `release_mortality` of them die."""

    minimum: Array | float = 0.0
    maximum: Array | float = np.inf
    release_mortality: Array | float = 0.0
    compliance: Array | float = 1.0

    def kept(self, classes: Array) -> Array:
        return 1 - self.compliance * (1 - inside(classes, self.minimum, self.maximum))


class Fish(NamedTuple):
    """What all draws share."""

    body: GrowthGroups
    ages: Array
    catch_in_weight: Array


@storable
class LastYear(NamedTuple):
    """The stock in the middle of its last year. The gears keep their shares of F, and select `met` at length.

    recruits (age): the strength of each year class. deaths (group, age): its fishing mortality so far.
    """

    life: Values
    met: Array
    f: Array
    recruits: Array
    deaths: Array
    strength: Array
    sigma: Array
    r0: Array


def fish_of(data: IntegratedData) -> Fish:
    return Fish(data.body, data.time.ages, data.catch_in_weight)


def today(p: Values, data: IntegratedData) -> LastYear:
    population = equations.project(p, data)
    stock, xp = equations.totals(population, data), namespace(population.f)
    f = population.f[..., -1]
    return LastYear(
        life={name: equations.as_seen(p)[name] + 0 * f for name in _IN_FUTURES if name in p},
        met=(population.shares[..., -1:, :] @ population.killing)[..., 0, :] + 0 * f[..., None],
        f=f,
        recruits=population.recruits_at_age[..., -1, :],
        deaths=-xp.log(population.survival[..., -1, :, :] + 1e-300),
        strength=p["recruits"][..., -1] / equations.expected_recruits(p, data, stock)[..., -1],
        sigma=xp.hypot(p["sigma_r"], p["sigma_regime"]) + 0 * f,
        r0=p["unfished_stock"] / stock.unfished[..., 0],
    )


def for_draws(function: Callable[[Values, IntegratedData], T], problem: Problem, x: np.ndarray) -> T:
    """`function(p, data)` for each row of working vectors. All its arrays must have the leading axes of `p`."""
    if any(one.changes for one in problem.data.extensions):  # a user's function takes one draw at a time
        return call(_EachDraw(function), problem.bare(), x)
    return in_blocks(function, problem, x)


@dataclass(frozen=True)
class _EachDraw:
    function: Callable[[Values, IntegratedData], Any]

    def __call__(self, problem: Problem, x: Array) -> Any:
        return jax.lax.map(lambda row: self.function(problem.unpack(row), problem.data), x)


def killed_and_landed(
    now: LastYear, life: AgeSchedules, body: GrowthGroups, limits: SizeLimits, exponent: Array
) -> tuple[Array, Array]:
    """By group and age: the share of F that kills, and what is landed for each fish killed."""
    kept = limits.kept(body.classes)
    killed = life.key @ (now.met * (kept + limits.release_mortality * (1 - kept)))
    return killed, life.key @ (now.met * kept * body_size(body, exponent)) * body.share / (killed + 1e-300)


def settled(now: LastYear, fish: Fish, limits: SizeLimits, efforts: Array) -> tuple[Array, Array]:
    """SPR, and the long-run weight landed, at each of these multiples of the last year's fishing."""
    life = life_at(now.life, fish.body, fish.ages)
    killed, landed = killed_and_landed(now, life, fish.body, limits, now.life["weight_b"])
    stock = PerRecruit(life.m, life.eggs, landed, now.life["steepness"], plus_group=False, widths=jnp.diff(fish.ages))
    spr, landed = equilibrium(stock, jnp.tensordot(efforts * now.f, killed, 0))
    return spr, landed.clip(0)


def steps_a_year(m: float) -> int:
    """The most at which the projected ages still span the fish's life."""
    return max(steps for steps in (1, 2, 4, 12) if steps == 1 or PROJECTED_AGES / steps >= 7 / m)


@dataclass(frozen=True)
class Projected:
    """The stock in classes of one step of age."""

    steps: int

    def __call__(self, now: LastYear, fish: Fish, limits: SizeLimits | None = None) -> AgeStructuredStock:
        """At the start of the last year. With `limits`, the catch is in weight, whatever the unit of the data."""
        nodes, life = midpoints(fish.ages), self.life(now, fish)
        eggs = life_at(now.life, fish.body, (self._ages - 0.5 / self.steps).clip(0)).eggs

        def at_ages(values: Array) -> Array:
            """Each year class is followed back from the middle of the year, so that none is mixed with another."""
            return jnp.interp(self._ages[:-1] + 0.5, nodes, values)

        first_half = np.array([inside(self._ages, age, age + 0.5) for age in self._ages[:-1]]) / self.steps
        deaths = (jax.vmap(at_ages)(now.deaths) - now.f * (life.key @ now.met) @ first_half.T).clip(0)
        natural = survivorship(life.m / self.steps)
        exponent = now.life["weight_b"] * (fish.catch_in_weight if limits is None else 1.0)
        killed, landed = killed_and_landed(now, life, fish.body, limits or SizeLimits(), exponent)
        return AgeStructuredStock(
            state=natural * at_ages(now.recruits) * jnp.exp(-deaths),
            current_f=now.f,
            strength=now.strength,
            sigma=now.sigma,
            m=life.m,
            steepness=now.life["steepness"],
            selectivity=killed,
            spawning_weight=eggs,
            catch_weight=landed,
            pulses=jnp.ones(self.steps),
            unfished=jnp.full(self.steps, (natural * eggs).sum()),
            r0=now.r0,
        )

    def life(self, now: LastYear, fish: Fish) -> AgeSchedules:
        """Fish are counted, and spawn, at the start of a step. They die and are caught at their size through it."""
        return life_at(now.life, fish.body, self._ages)

    @property
    def _ages(self) -> np.ndarray:
        return np.arange(PROJECTED_AGES + 1) / self.steps

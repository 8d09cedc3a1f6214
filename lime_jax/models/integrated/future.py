"""The integrated model's stock from its last year on, under today's rules or another size limit."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.biology.outlook import AgeOutlook
from lime_jax.biology.reference_points import equilibrium
from lime_jax.engine.arrays import Array, Values
from lime_jax.models.integrated.equations import (
    IntegratedData,
    Life,
    Population,
    body_size,
    expected_recruits,
    life_at,
    per_recruit,
    project,
    selected_stock,
)

PROJECTED_AGES = 96


class SizeLimits(NamedTuple):
    """Fish outside the limits are released, and this share of them die."""

    minimum: Array | float = 0.0
    maximum: Array | float = np.inf
    release_mortality: Array | float = 0.0


def _killed_and_landed(
    population: Population, life: Life, data: IntegratedData, limits: SizeLimits, exponent: Array
) -> tuple[Array, Array]:
    """By group and age: the share of F that kills, and what is landed for each fish killed."""
    low, high = data.classes[:-1], data.classes[1:]
    kept = (jnp.minimum(high, limits.maximum) - jnp.maximum(low, limits.minimum)).clip(0) / (high - low)
    met = population.shares[-1] @ population.selectivity
    killed = life.key @ (met * (kept + limits.release_mortality * (1 - kept)))
    return killed, life.key @ (met * kept * body_size(data, exponent)) * life.share / (killed + 1e-300)


def settled(p: Values, data: IntegratedData, limits: SizeLimits, efforts: Array) -> tuple[Array, Array]:
    """SPR, and the long-run weight landed, at each of these multiples of the last year's fishing."""
    population = project(p, data)
    killed, landed = _killed_and_landed(population, population.life, data, limits, p["weight_b"])
    stock = per_recruit(p, data, population.life)._replace(catch_weight=landed)
    spr, landed = equilibrium(stock, jnp.tensordot(efforts * population.f[-1], killed, 0))
    return spr, landed.clip(0)


def steps_a_year(m: float) -> int:
    """The most at which the projected ages still span the fish's life."""
    return max(steps for steps in (1, 2, 4, 12) if steps == 1 or PROJECTED_AGES / steps >= 7 / m)


@dataclass(frozen=True)
class Projected:
    """The stock at the start of the last year, in classes of one step of age. The gears keep their shares of F."""

    steps: int

    def __call__(self, p: Values, data: IntegratedData, limits: SizeLimits | None = None) -> AgeOutlook:
        """With `limits`, the catch is in weight, whatever the unit of the data."""
        population, ages = project(p, data), np.arange(PROJECTED_AGES + 1) / self.steps
        life, nodes = life_at(p, data, (ages - 0.5 / self.steps).clip(0)), midpoints(data.time.ages)

        def at_ages(values: Array) -> Array:
            """Between the middles of the last two years."""
            return jnp.interp(ages[:-1], nodes, values[-2:].mean(axis=0))

        natural = jnp.exp(-life.m * ages[:-1])
        natural = natural.at[:, -1].divide(-jnp.expm1(-life.m[:, 0] / self.steps))
        exponent = data.catch_exponent if limits is None else p["weight_b"]
        killed, landed = _killed_and_landed(population, life, data, limits or SizeLimits(), exponent)
        return AgeOutlook(
            state=natural * at_ages(population.recruits_at_age) * jnp.exp(-jax.vmap(at_ages, 1)(population.fished)),
            current_f=population.f[-1],
            strength=p["recruits"][-1] / expected_recruits(p, population)[-1],
            sigma=jnp.hypot(p["sigma_r"], p["sigma_regime"]),
            m=life.m,
            steepness=p["steepness"],
            selectivity=killed,
            spawning_weight=life.eggs,
            catch_weight=landed,
            pulses=jnp.ones(self.steps),
            unfished=jnp.full(self.steps, (natural * life.eggs).sum()),
            r0=p["unfished_stock"] / selected_stock(population, data, data.catch_exponent)[1],
        )

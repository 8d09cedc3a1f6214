"""The integrated model's stock from its last year on, under today's rules or another size limit.

All of it starts from `Today`, whose shapes are the same for every stock, so that they share compiled code.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.growth import inside, midpoints
from lime_jax.biology.outlook import AgeOutlook
from lime_jax.biology.population import survivorship
from lime_jax.biology.reference_points import PerRecruit, equilibrium
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.engine.runtime.eager import one_thread
from lime_jax.engine.runtime.programs import call, storable
from lime_jax.models.integrated import equations
from lime_jax.models.integrated.equations import Body, IntegratedData, Life, body_size, life_at

PROJECTED_AGES = 96
_LIFE = ("linf", "k", "t0", "cv_length", "m", "maturity_l50", "fecundity_b", "weight_b", "steepness")


class SizeLimits(NamedTuple):
    """Fish outside the limits are released, and this share of them die."""

    minimum: Array | float = 0.0
    maximum: Array | float = np.inf
    release_mortality: Array | float = 0.0


class Fish(NamedTuple):
    """What all draws share."""

    body: Body
    ages: Array
    catch_exponent: Array


@storable
class Today(NamedTuple):
    """The stock at the start of its last year. The gears keep their shares of F, and select `met` at length.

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
    return Fish(data.body, data.time.ages, data.catch_exponent)


def today(p: Values, data: IntegratedData) -> Today:
    population = equations.project(p, data)
    stock, xp = equations.totals(population, data), namespace(population.f)
    f = population.f[..., -1]
    return Today(
        life={name: p[name] + 0 * f for name in _LIFE},
        met=(population.shares[..., -1:, :] @ population.selectivity)[..., 0, :],
        f=f,
        recruits=population.recruits_at_age[..., -2:, :].mean(axis=-2),
        deaths=-xp.log(population.survival[..., -2:, :, :] + 1e-300).mean(axis=-3),
        strength=p["recruits"][..., -1] / equations.expected_recruits(p, data, stock)[..., -1],
        sigma=xp.hypot(p["sigma_r"], p["sigma_regime"]) + 0 * f,
        r0=p["unfished_stock"] / stock.unfished[..., 0],
    )


def todays(problem: Problem, x: np.ndarray) -> Today:
    """For each row of working vectors."""
    if any(one.changes for one in problem.data.extensions):  # a user's function takes one draw at a time
        return call(_each_today, problem.bare(), x)

    def some(rows: np.ndarray) -> Today:
        now = today(problem.unpack(rows), problem.data)
        return now._replace(met=np.broadcast_to(now.met, (len(rows), now.met.shape[-1])))

    with one_thread():
        parts = [some(rows) for rows in np.array_split(x, -(-len(x) // 25))]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


def _each_today(problem: Problem, x: Array) -> Today:
    return jax.lax.map(lambda row: today(problem.unpack(row), problem.data), x)


def _killed_and_landed(now: Today, life: Life, body: Body, limits: SizeLimits, exponent: Array) -> tuple[Array, Array]:
    """By group and age: the share of F that kills, and what is landed for each fish killed."""
    kept = inside(body.classes, limits.minimum, limits.maximum)
    killed = life.key @ (now.met * (kept + limits.release_mortality * (1 - kept)))
    return killed, life.key @ (now.met * kept * body_size(body, exponent)) * body.share / (killed + 1e-300)


def settled(now: Today, fish: Fish, limits: SizeLimits, efforts: Array) -> tuple[Array, Array]:
    """SPR, and the long-run weight landed, at each of these multiples of the last year's fishing."""
    life = life_at(now.life, fish.body, fish.ages)
    killed, landed = _killed_and_landed(now, life, fish.body, limits, now.life["weight_b"])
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

    def __call__(self, p: Values, data: IntegratedData) -> AgeOutlook:
        return self.outlook(today(p, data), fish_of(data))

    def outlook(self, now: Today, fish: Fish, limits: SizeLimits | None = None) -> AgeOutlook:
        """With `limits`, the catch is in weight, whatever the unit of the data."""
        ages, nodes = np.arange(PROJECTED_AGES + 1) / self.steps, midpoints(fish.ages)
        life = life_at(now.life, fish.body, (ages - 0.5 / self.steps).clip(0))

        def at_ages(values: Array) -> Array:
            return jnp.interp(ages[:-1], nodes, values)

        natural = survivorship(life.m / self.steps)
        exponent = fish.catch_exponent if limits is None else now.life["weight_b"]
        killed, landed = _killed_and_landed(now, life, fish.body, limits or SizeLimits(), exponent)
        return AgeOutlook(
            state=natural * at_ages(now.recruits) * jnp.exp(-jax.vmap(at_ages)(now.deaths)),
            current_f=now.f,
            strength=now.strength,
            sigma=now.sigma,
            m=life.m,
            steepness=now.life["steepness"],
            selectivity=killed,
            spawning_weight=life.eggs,
            catch_weight=landed,
            pulses=jnp.ones(self.steps),
            unfished=jnp.full(self.steps, (natural * life.eggs).sum()),
            r0=now.r0,
        )

"""The true stock of one replicate: a draw from the posterior, fished by the projections' own step."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.population import fishing_for, mean_numbers
from lime_jax.biology.projection import MAX_F, AgeStructuredStock
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.management.rules.history import Regulation
from lime_jax.models.integrated import equations, quantities
from lime_jax.models.integrated.arrays import IntegratedData
from lime_jax.models.integrated.future import Fish, LastYear, Projected, SizeLimits, killed_and_landed, today

_SCALES = ("sigma_r", "sigma_regime", "sigma_tilt", "sigma_fleets", "sigma_catch", "sigma_effort", "effective_fish")


def conditioned(p: Values, data: IntegratedData) -> tuple[LastYear, Values]:
    """Today's stock; and its past by period, with what decides how it is observed."""
    population = equations.project(p, data)
    stock, xp = equations.totals(population, data), namespace(population.f)
    said, zero = equations.series(p, data, stock), 0 * population.f[..., -1]
    scales = _SCALES + ("sigma_index", "sigma_drift") * (data.indices is not None)
    known = {name: p[name] + zero for name in scales} | {
        "spr": quantities.spr_by_period(population, data),
        "depletion": stock.depletion,
        "catch": stock.f * stock.selected[..., 0],
        "strength": xp.log(p["recruits"] / equations.expected_recruits(p, data, stock)),
        "selectivity": population.selectivity + zero[..., None, None],
        "misfit": p["misfit"],
        "tilt": p["tilt"],
        "creep": p["creep"] * (data.effort is not None) + zero,
    }
    if data.effort is not None:
        known["effort"] = said["effort"].expected[..., -1]
    if data.indices is not None:
        known["index"] = said["index"].expected[..., -1, :]
        known["vulnerability"] = equations.vulnerability(population, data)[..., -1, 1:, :] + zero[..., None, None]
    return today(p, data), known


class Fleet(NamedTuple):
    """How the fishers respond to any rule."""

    compliance: Array
    release_mortality: Array


class Years(NamedTuple):
    """What chance holds for each future year.

    Attributes:
        shock: The standard normal deviate of next year's recruits.
        catchability: As a multiple of today's.
        error: The multiple of the ordered effort or catch that is applied.
        real: False for the years that only pad the arrays.
    """

    shock: Array
    catchability: Array
    error: Array
    real: Array


class Period(NamedTuple):
    """One replicate in the years between two decisions.

    `state`, `regulations`, `closed` and `met`, which is what the gear selects, have a first axis of rules.
    While `fresh`, the state is today's.
    """

    now: LastYear
    fresh: Array
    state: Array
    strength: Array
    regulations: Array
    closed: Array
    met: Array
    years: Years


@dataclass(frozen=True)
class Managed:
    """The years between two decisions. It gives each rule's state and strength after them, and its truth by year."""

    projected: Projected

    def __call__(self, shared: tuple[Fish, Fleet], one: Period) -> tuple[Array, Array, Values]:
        (fish, fleet), now = shared, one.now
        start, life = self.projected(now, fish), self.projected.life(now, fish)
        steps, most = self.projected.steps, jnp.maximum(MAX_F, 2 * now.f)

        def under(own: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Values]:
            state, order, closed = own[0], Regulation(*own[1]), own[2]
            sizes = jnp.nan_to_num(order.minimum_length), jnp.nan_to_num(order.maximum_length, nan=np.inf)
            limits = SizeLimits(*sizes, fleet.release_mortality, fleet.compliance)
            met = now.met + fleet.compliance * (own[3] - now.met)
            killed, landed = killed_and_landed(
                now._replace(met=met), life, fish.body, limits, now.life["weight_b"] * fish.catch_in_weight
            )
            stock = start._replace(
                state=jnp.where(one.fresh, start.state, state),
                strength=jnp.where(one.fresh, start.strength, one.strength),
                selectivity=killed,
                catch_weight=landed,
            )
            by_catch = jnp.isfinite(order.catch)
            effort = jnp.where(jnp.isnan(order.effort), jnp.where(by_catch, np.inf, 1.0), order.effort)

            def year(stock: AgeStructuredStock, this: Years) -> tuple[AgeStructuredStock, Values]:
                usual = now.f * this.catchability
                allowed = jax.lax.cond(
                    by_catch & this.real,
                    lambda: fishing_for(lambda f: stock.fished(f, this.shock)[1], order.catch * this.error, most),
                    lambda: most,
                )
                allowed = jnp.minimum(allowed, effort * usual * this.error)
                # Those who do not comply fish as they do today.
                f = jnp.where(closed, 0.0, allowed + (1 - fleet.compliance) * (usual * this.error - allowed).clip(0))
                following, catch = stock.fished(f, this.shock)
                through = stock.state + (following.state - stock.state) * (steps - 1) / (2 * steps)
                present = mean_numbers(through, (stock.m + f * killed) / steps) * fish.body.share
                truth = {"depletion": (stock.depletion + following.depletion) / 2, "f": f, "catch": catch}
                state, strength = (jnp.where(this.real, following[i], stock[i]) for i in (0, 2))
                return stock._replace(state=state, strength=strength), truth | {"present": present}

            stock, truth = jax.lax.scan(year, stock, one.years)
            truth["spr"] = stock.per_recruit.spr(jnp.tensordot(truth["f"], killed, 0))
            truth["at_length"] = jnp.tensordot(truth.pop("present"), life.key, 2)
            return stock.state, stock.strength, truth | {"kept": limits.kept(fish.body.classes)}

        return jax.lax.map(under, (one.state, one.regulations, one.closed, one.met))

"""The surplus production model: all its equations.

Source: Pella and Tomlinson (1969), Inter-American Tropical Tuna Commission Bulletin 13: 419-496.
Axes: year t and survey.
With P biomass as a share of the carrying capacity K, and shape z,

P_t+1 = positive(P_t + r P_t (1 − P_t^(z−1)) / (z − 1) − C_t / K) exp(ε_t − σ² / 2),      I_t = q K P_t exp(δ_t).

Without process error ε is zero. With it, the later years' P are the random effects `later_depletion`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.population import smoothly_positive
from lime_jax.engine.model.densities import normal
from lime_jax.engine.model.observations import Lognormal
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.models.series import SeriesData

# A catch that the stock could not have given is penalised, with this SD in shares of K.
SHORTFALL_SD = 0.02
MAX_HARVEST = 0.95
PROCESS_FREEDOM, INDEX_FREEDOM = 4.0, 2.0  # degrees of freedom
USUAL_START, START_SD = 0.6, 0.3  # a median and a log SD
USUAL_R, R_SD = 0.25, 1.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class ProductionData:
    catch: Array  # (year,), taken as exact
    index: SeriesData
    balanced: Array | float = 0.0  # 1 where the process's SD is estimated, and so tied loosely to the index's


def remaining(p: Values, depletion: Array, catch: Array) -> Array:
    """Next year's depletion before it is kept positive."""
    bend = _bend(p)
    return depletion * (1 - p["r"] * jnp.expm1(bend * jnp.log(depletion)) / bend) - catch / p["carrying_capacity"]


def depletion_at_msy(p: Values) -> Array:
    return jnp.exp(-jnp.log1p(_bend(p)) / _bend(p))


def _bend(p: Values) -> Array:
    """z − 1, which must not quite vanish in Fox's model."""
    return p["shape"] - (1 - 1e-9)


def forward(p: Values, catch: Array, shocks: Array, max_harvest: float | None = None) -> tuple[Array, Array]:
    """Each year's depletion and catch, given multipliers for the process error. `max_harvest` cuts the catch."""

    def step(depletion: Array, now: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        taken = now[0] if max_harvest is None else jnp.minimum(now[0], max_harvest * depletion * p["carrying_capacity"])
        return smoothly_positive(remaining(p, depletion, taken)) * now[1], (depletion, taken)

    return jax.lax.scan(step, p["initial_depletion"], (catch, shocks))[1]


def depletions(p: Values, data: ProductionData) -> Array:
    if "later_depletion" in p:
        return jnp.concatenate([p["initial_depletion"][None], p["later_depletion"]])
    return forward(p, data.catch, jnp.ones(len(data.catch)))[0]


def expected_index(p: Values, depletion: Array) -> Array:
    return depletion[:, None, None] * (p["q"] * p["carrying_capacity"])


def index_sd(p: Values, data: ProductionData) -> Array:
    """The estimated SD adds to any that the file gives."""
    return jnp.sqrt(data.index.sd**2 + p["sigma_index"] ** 2)


def log_density(p: Values, data: ProductionData) -> Values:
    depletion = depletions(p, data)
    left = remaining(p, depletion, data.catch)
    positive = smoothly_positive(left)
    terms = {"shortfall": -0.5 * ((positive - left) / SHORTFALL_SD) ** 2}
    if "later_depletion" in p:
        sigma = p["sigma_process"]
        terms["process"] = normal(jnp.log(depletion[1:]), jnp.log(positive[:-1]) - 0.5 * sigma**2, sigma)
        terms |= penalties(p, data)
    return terms


def penalties(p: Values, data: ProductionData) -> Values:
    """What keeps the intervals honest with process error. A prior on a parameter replaces its penalty.

    The peak of the likelihood puts the SDs too low, as r, K, q and the first depletion take up part of the errors. So,
    as in restricted maximum likelihood, the SDs are credited with the freedom that those used. It also tends to give
    all the error to one side, and to start the stock unfished, which makes status look both better and surer.
    """
    sigma, sd, seen = p["sigma_process"], index_sd(p, data), data.index.observed
    typical = jnp.sum(seen * jnp.log(sd)) / seen.sum()
    return {
        "sigma_process_prior": data.balanced
        * (normal(jnp.log(sigma), typical, 1.0) + PROCESS_FREEDOM * jnp.log(sigma)),
        "sigma_index_prior": INDEX_FREEDOM * typical,
        "initial_depletion_prior": normal(jnp.log(p["initial_depletion"]), np.log(USUAL_START), START_SD),
        "r_prior": normal(jnp.log(p["r"]), np.log(USUAL_R), R_SD),
    }


def observations(p: Values, data: ProductionData) -> dict[str, Lognormal]:
    index = data.index
    return {"index": Lognormal(index.values, expected_index(p, depletions(p, data)), index_sd(p, data), index.observed)}


def lognormal_shocks(key: Array, sigma: Array, shape: tuple[int, ...]) -> Array:
    return jnp.exp(sigma * jax.random.normal(key, shape) - 0.5 * sigma**2)


def draw_effects(key: Array, p: Values, data: ProductionData) -> Values:
    return {
        "later_depletion": forward(p, data.catch, lognormal_shocks(key, p["sigma_process"], data.catch.shape))[0][1:]
    }


def derived(p: Values, data: ProductionData) -> Values:
    depletion, at_msy, umsy = depletions(p, data), depletion_at_msy(p), p["r"] / p["shape"]
    biomass, bmsy = depletion * p["carrying_capacity"], at_msy * p["carrying_capacity"]
    return {
        "b_over_bmsy": depletion / at_msy,
        "u_over_umsy": data.catch / biomass / umsy,
        "biomass": biomass,
        "depletion": depletion,
        "harvest_rate": data.catch / biomass,
        "msy": umsy * bmsy,
        "bmsy": bmsy,
        "umsy": umsy,
    }


class BiomassStock(NamedTuple):
    """An `ProjectedStock` whose state is the depletion, and whose F is the share of the biomass caught."""

    state: Array
    sigma: Array
    last_catch: Array
    p: Values

    @property
    def max_f(self) -> float:
        return MAX_HARVEST

    @property
    def current_f(self) -> Array:
        return jnp.minimum(self.last_catch / self.biomass, MAX_HARVEST)

    @property
    def depletion(self) -> Array:
        return self.state

    @property
    def biomass(self) -> Array:
        return self.state * self.p["carrying_capacity"]

    def fished(self, f: Array, shock: Array) -> tuple["BiomassStock", Array]:
        catch = f * self.biomass
        left = smoothly_positive(remaining(self.p, self.state, catch))
        return self._replace(state=left * jnp.exp(self.sigma * shock - 0.5 * self.sigma**2)), catch

    def references(self) -> Values:
        return {"fmsy": self.p["r"] / self.p["shape"], "depletion_at_msy": depletion_at_msy(self.p)}


def outlook(p: Values, data: ProductionData) -> BiomassStock:
    kept = {name: p[name] for name in ("r", "shape", "carrying_capacity")}
    return BiomassStock(depletions(p, data)[-1], p.get("sigma_process", np.zeros(())), data.catch[-1], kept)

"""One future of one stock, as pure JAX."""

import jax
import jax.numpy as jnp

from lime_jax.biology.outlook import Outlook
from lime_jax.biology.population import fishing_for
from lime_jax.engine.arrays import Array, Values


def path(outlook: Outlook, shocks: Array, f: Array | None = None, catch: Array | None = None) -> Values:
    """Each year's opening state, F and catch, under a given F for each year or else a fixed catch."""

    def year(stock: Outlook, now: tuple[Array, Array | None]) -> tuple[Outlook, Values]:
        shock, rate = now
        if rate is None:
            rate = fishing_for(lambda trial: stock.fished(trial, shock)[1], catch, stock.max_f)
        following, taken = stock.fished(rate, shock)
        return following, {"depletion": stock.depletion, "biomass": stock.biomass, "f": rate, "catch": taken}

    return jax.lax.scan(year, outlook, (shocks, f))[1]


def years_to_reach(reached: Array) -> Array:
    """How many years pass before `reached` is first true on its last axis; that axis's length if it never is."""
    return jnp.where(reached.any(axis=-1), jnp.argmax(reached, axis=-1), reached.shape[-1])

"""What a projection simulates: the scenarios, the draws of the parameters, and each future as pure JAX."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from lime_jax.biology.outlook import Outlook
from lime_jax.biology.population import fishing_for
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.errors import InputError

FORMS = "current, ftarget, f40, fmsy, a share of one of them such as 0.75fmsy, none, f=0.2 or catch=500"
_NUMBER = r"(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)"
_SHARE = re.compile(rf"(?:{_NUMBER}(%?)[*x]?)?(current|ftarget|f40|[fu]msy)")
_FIXED = re.compile(rf"([fu]|catch)={_NUMBER}")


class Scenario(NamedTuple):
    """`amount` times the `basis`: "current", "ftarget", "f40", "fmsy", or a plain "f" or "catch"."""

    label: str
    basis: str
    amount: float


def parsed(text: object) -> Scenario:
    label = re.sub(r"\s+", "", str(text)).lower()
    scenario = None
    if label == "none":
        scenario = Scenario(label, "f", 0.0)
    elif share := _SHARE.fullmatch(label):
        amount = float(share[1] or 1) / (100 if share[2] else 1)
        scenario = Scenario(label, share[3].replace("umsy", "fmsy"), amount)
    elif fixed := _FIXED.fullmatch(label):
        scenario = Scenario(label, "catch" if fixed[1] == "catch" else "f", float(fixed[2]))
    if scenario is None or not math.isfinite(scenario.amount):
        raise InputError(f"{text!r} is no scenario. Write {FORMS}; a catch is in the unit of the catch data.")
    return scenario


def path(outlook: Outlook, shocks: Array, f: Array | None = None, catch: Array | None = None) -> Values:
    """Each year's opening state, F and catch, under a given F for each year or else a fixed catch."""

    def year(stock: Outlook, now: tuple[Array, Array | None]) -> tuple[Outlook, Values]:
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


class Given(NamedTuple):
    """centre: the estimates about which the state is linearised, if it is. sigma: replaces the model's own."""

    problem: Problem
    centre: Array | None
    sigma: Array | None
    amounts: Array


@dataclass(frozen=True)
class Futures:
    """Arrays on axes (scenario, year), from the last year of data on, and the draw's reference points."""

    outlook: Callable[[Values, Any], Any]
    bases: tuple[str, ...]
    spr_target: float = 0.4

    def __call__(self, given: Given, draw: tuple[Array, Array]) -> tuple[Values, Values]:
        x, shocks = draw
        last = self._last_year(given, x)
        points = last.references()
        if "f40" in points:
            own = (points["f40"], points["depletion_at_f40"]) if self.spr_target == 0.4 else None
            points["ftarget"], points["depletion_at_ftarget"] = own or last.at_spr(self.spr_target)
        first, caught = last.fished(last.current_f, shocks[0])
        rates = points | {"current": last.current_f, "f": 1.0}
        by_rate = [i for i, basis in enumerate(self.bases) if basis != "catch"]
        by_catch = [i for i, basis in enumerate(self.bases) if basis == "catch"]
        parts = []
        if by_rate:
            f = jnp.minimum(jnp.array([given.amounts[i] * rates[self.bases[i]] for i in by_rate]), last.max_f)
            parts.append(jax.vmap(lambda f: path(first, shocks[1:], f=jnp.full(len(shocks) - 1, f)))(f))
        if by_catch:
            parts.append(jax.vmap(lambda c: path(first, shocks[1:], catch=c))(given.amounts[jnp.array(by_catch)]))
        order = jnp.argsort(jnp.array(by_rate + by_catch))
        known = {"depletion": last.depletion, "biomass": last.biomass, "f": last.current_f, "catch": caught}
        paths = {name: jnp.concatenate([part[name] for part in parts])[order] for name in known}
        return {name: jnp.insert(paths[name], 0, value, axis=1) for name, value in known.items()}, points

    def _last_year(self, given: Given, x: Array) -> Any:
        def at(x: Array) -> Any:
            return self.outlook(given.problem.unpack(x), given.problem.data)

        stock = at(x)
        if given.centre is not None:
            # Normal draws stray from the curved ridge on which such a stock survives its catches. The delta method
            # keeps the state as uncertain as the fit says it is.
            centre, shift = jax.jvp(lambda x: jnp.log(at(x).state), (given.centre,), (x - given.centre,))
            stock = stock._replace(state=jnp.exp(centre + shift))
        return stock if given.sigma is None else stock._replace(sigma=given.sigma)

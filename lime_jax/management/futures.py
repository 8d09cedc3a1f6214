"""Scenarios of fishing, and the simulation of a stock's futures under them."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.projection import path
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.batch import Width, run_batch
from lime_jax.errors import InputError
from lime_jax.models.base import StockModel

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


class Shared(NamedTuple):
    """What all the draws of a projection share.

    `stock` is the `shared` part of `LastYears`. `centre` is the estimates about which the state is linearised, if it
    is. `sigma` replaces the model's own log SD of the yearly shocks. `amounts` has the amount of each scenario.
    """

    stock: Any
    centre: Array | None
    sigma: Array | None
    amounts: Array


@dataclass(frozen=True)
class Futures:
    """Projects one draw. It gives arrays on (scenario, year) from the last year of data, and the reference points."""

    stock_of: Callable[[Any, Any], Any]
    bases: tuple[str, ...]
    spr_target: float = 0.4

    def __call__(self, shared: Shared, draw: tuple[Any, Array]) -> tuple[Values, Values]:
        x, shocks = draw
        last = self._last_year(shared, x)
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
            f = jnp.minimum(jnp.array([shared.amounts[i] * rates[self.bases[i]] for i in by_rate]), last.max_f)
            parts.append(jax.vmap(lambda f: path(first, shocks[1:], f=jnp.full(len(shocks) - 1, f)))(f))
        if by_catch:
            parts.append(jax.vmap(lambda c: path(first, shocks[1:], catch=c))(shared.amounts[jnp.array(by_catch)]))
        order = np.argsort(by_rate + by_catch)
        known = {"depletion": last.depletion, "biomass": last.biomass, "f": last.current_f, "catch": caught}
        paths = {name: jnp.concatenate([part[name] for part in parts])[order] for name in known}
        return {name: jnp.insert(paths[name], 0, value, axis=1) for name, value in known.items()}, points

    def _last_year(self, shared: Shared, x: Any) -> Any:
        stock = self.stock_of(x, shared.stock)
        if shared.centre is not None:
            # Normal draws stray from the curved ridge on which such a stock survives its catches. The delta method
            # keeps the state as uncertain as the fit says it is.
            centre, shift = jax.jvp(
                lambda x: jnp.log(self.stock_of(x, shared.stock).state), (shared.centre,), (x - shared.centre,)
            )
            stock = stock._replace(state=jnp.exp(centre + shift))
        return stock if shared.sigma is None else stock._replace(sigma=shared.sigma)


def simulated_futures(
    model: StockModel, scenarios: Sequence[Scenario], x: Array, shocks: Array, centre: Array | None, sigma: float | None
) -> tuple[Values, Values]:
    """The paths, on axes (draw, scenario, year), and each draw's reference points.

    `x` has the working vector of each draw, and `shocks` its standard normal number for each year. `centre` and `sigma`
    are as in `Shared`.
    """
    stock_of, draws, stock = model.last_years(np.asarray(x))
    bases, amounts = tuple(one.basis for one in scenarios), np.array([one.amount for one in scenarios])
    futures = Futures(stock_of, bases, model.stock.settings.reference_points.spr_target)
    shared = Shared(stock, centre, None if sigma is None else np.asarray(sigma), amounts)
    return run_batch(futures, shared, (draws, shocks), Width(lanes=1, rounds=50).here())

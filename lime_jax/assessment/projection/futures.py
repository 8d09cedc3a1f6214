"""Every scenario for one draw of the parameters, as pure JAX."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from lime_jax.assessment.projection.paths import path
from lime_jax.biology.outlook import Outlook
from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.problem import Problem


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

    def __call__(self, given: Given, draw: tuple[Array, Array]) -> tuple[Values, Values]:
        x, shocks = draw
        last = self._last_year(given, x)
        points = last.references()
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

    def _last_year(self, given: Given, x: Array) -> Outlook:
        def at(x: Array) -> Any:
            return self.outlook(given.problem.unpack(x), given.problem.data)

        stock = at(x)
        if given.centre is not None:
            # Normal draws stray from the curved ridge on which such a stock survives its catches. The delta method
            # keeps the state as uncertain as the fit says it is.
            centre, shift = jax.jvp(lambda x: jnp.log(at(x).state), (given.centre,), (x - given.centre,))
            stock = stock._replace(state=jnp.exp(centre + shift))
        return stock if given.sigma is None else stock._replace(sigma=given.sigma)

"""Mean length under a total mortality Z that changes in steps: all the equations.

Source: Gedamke and Hoenig (2006), Transactions of the American Fisheries Society 135: 476-487. Axes: year and period.

Fish enter at length lc in constant numbers and grow by von Bertalanffy's curve. With S(a) the survival
of those that entered a years ago, and I(c) = ∫ S(a) exp(−c a) da,

    mean length = Linf − (Linf − lc) I(k) / I(0).

In equilibrium I(c) = 1 / (Z + c). After a change it relaxes to the new equilibrium at rate Z + c.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.growth import logistic, midpoints
from lime_jax.engine.model.observations import Normal
from lime_jax.engine.runtime.arrays import Array, Values, namespace

LOWEST_Z, HIGHEST_Z = 0.01, 5.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class MeanLengthData:
    """years, and the mean and number n of fish of at least length lc, on axis (year,).

    A year without fish has n = 0 and any finite mean. With `by_year`, each year is its own equilibrium,
    and `sd` (year,) is the known SD of one fish's length in place of the parameter `sigma`.
    """

    years: Array
    mean: Array
    n: Array
    lc: Array
    sd: Array | None = None
    by_year: bool = field(default=False, metadata={"static": True})


def in_order(changes: Sequence[Array]) -> list[Array]:
    """Sorted by pairwise swaps, which for a few numbers is far cheaper than a sort."""
    ordered = list(changes)
    for end in range(len(ordered) - 1, 0, -1):
        for i in range(end):
            first, second = ordered[i : i + 2]
            xp, swap = namespace(first, second), first > second
            ordered[i : i + 2] = xp.where(swap, second, first), xp.where(swap, first, second)
    return ordered


def mean_length(z: Sequence[Array], changes: Sequence[Array], p: Values, data: MeanLengthData) -> Array:
    """The expected mean in each year, for rates from the oldest period on and the years between them."""
    xp, k = namespace(z, changes, p, data), p["k"]
    since = [xp.where(data.years > change, data.years - change, 0.0) for change in in_order(changes)] + [0.0]
    numbers, growth_left = xp.ones(data.years.shape) / z[0], 1 / (z[0] + k)
    for period, rate in enumerate(z[1:]):
        duration = since[period] - since[period + 1]
        numbers = 1 / rate + (numbers - 1 / rate) * xp.exp(-rate * duration)
        growth_left = 1 / (rate + k) + (growth_left - 1 / (rate + k)) * xp.exp(-(rate + k) * duration)
    return p["linf"] - (p["linf"] - data.lc) * growth_left / numbers


def predicted(p: Values, data: MeanLengthData) -> Array:
    if data.by_year:
        return mean_length([p["z"]], [], p, data)
    return mean_length(list(p["z"]), list(p.get("change_year", ())), p, data)


def sd_of_mean(p: Values, data: MeanLengthData) -> Array:
    xp = namespace(p, data)
    return (data.sd if data.by_year else p["sigma"]) / xp.sqrt(xp.where(data.n > 0, data.n, 1.0))


def observations(p: Values, data: MeanLengthData) -> dict[str, Normal]:
    return {"mean_lengths": Normal(data.mean, predicted(p, data), sd_of_mean(p, data), where=data.n)}


def beverton_holt(mean: Array, p: Values, lc: Array) -> Array:
    """The Z whose equilibrium has this mean length, kept within its bounds."""
    xp = namespace(mean, p, lc)
    return xp.clip(p["k"] * (p["linf"] - mean) / xp.maximum(mean - lc, 1e-9 * lc), LOWEST_Z, HIGHEST_Z)


def equilibrium_sd(z: Array, p: Values, lc: Array) -> Array:
    """The SD of length in equilibrium, where (Linf − length) / (Linf − lc) is Beta(Z / k, 1)."""
    shape = z / p["k"]
    return (p["linf"] - lc) * (shape / (shape + 2)) ** 0.5 / (shape + 1)


def start(p: Values, data: MeanLengthData) -> Values:
    """The Beverton-Holt estimates, which are exact where Z does not change."""
    if data.by_year:
        return {"z": beverton_holt(data.mean, p, data.lc)}
    xp = namespace(p, data)
    pooled = data.n @ data.mean / data.n.sum()
    variance = data.n @ (data.mean - pooled) ** 2 / (data.n > 0).sum()
    return {
        "z": beverton_holt(pooled, p, data.lc) * xp.ones(xp.shape(p["z"])),
        "sigma": xp.maximum(xp.sqrt(variance), 1e-9 * data.lc),
    }


# Edges of the length classes over which spawning is summed, as the share of growth still to come.
_STILL_TO_GROW = np.linspace(1, 0, 101) ** 1.5


def derived(p: Values, data: MeanLengthData) -> Values:
    quantities = {"mean_length": predicted(p, data)}
    changes = in_order(list(p.get("change_year", ())))
    if changes:
        quantities["change_year"] = jnp.stack(changes)
    if "m" not in p:
        return quantities
    by_period = {"f": p["z"] - p["m"], "f_over_m": p["z"] / p["m"] - 1}
    if "maturity_l50" in p:
        spr = spawning_potential(p, data.lc)
        # Where Z is below M the ratio stops at 1 but keeps its slope, or it would seem known exactly.
        by_period["spr"] = jnp.where(spr > 1, 1 + (spr - jax.lax.stop_gradient(spr)), spr)
    period = sum((data.years >= change for change in changes), jnp.zeros(data.years.shape, int))
    for name, value in by_period.items():
        quantities |= {f"period_{name}": value, name: value if data.by_year else value[period]}
    return quantities


def spawning_potential(p: Values, lc: Array) -> Array:
    """Equilibrium SPR at each Z, when all fish from length lc on, and no others, are fished."""

    def spawning(z: Array, left: Array) -> Array:
        """For one fish at the first of the edges `left`, which are distances below Linf."""
        length = p["linf"] - midpoints(left)
        mature = logistic(length, p["maturity_l50"], p["maturity_l95"] - p["maturity_l50"])
        alive = jnp.where(left > 0, jnp.exp(z[:, None] / p["k"] * jnp.log(jnp.where(left > 0, left / left[0], 1))), 0)
        return (alive[:, :-1] - alive[:, 1:]) @ (mature * (length / p["linf"]) ** p["weight_b"]) / z

    m = jnp.reshape(p["m"], 1)
    young = spawning(m, p["linf"] - lc * np.linspace(0, 1, 51))
    reach_lc = (1 - lc / p["linf"]) ** (m / p["k"])
    total = young + reach_lc * spawning(jnp.concatenate([m, p["z"]]), (p["linf"] - lc) * _STILL_TO_GROW)
    return total[1:] / total[0]

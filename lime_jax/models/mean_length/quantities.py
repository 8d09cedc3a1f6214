"""What the mean-length models report, and how each quantity is labelled."""

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.growth import logistic, midpoints
from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.model import Output
from lime_jax.models.mean_length.density import MeanLengthData, in_order, predicted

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


def outputs(data: MeanLengthData, changes: int) -> dict[str, Output]:
    year = {"year": data.years.astype(int)}
    period = year if data.by_year else {"period": np.arange(changes + 1) + 1}
    return {
        "z": Output("log", period),
        "change_year": Output("identity", {"period": np.arange(changes) + 2}),
        "sigma": Output("log"),
        "period_f": Output("identity", period),
        "period_f_over_m": Output("identity", period),
        "period_spr": Output("logit", period),
        "f": Output("identity", year),
        "f_over_m": Output("identity", year),
        "spr": Output("logit", year, below={"p_spr_below_30": 0.3, "p_spr_below_40": 0.4}),
        "mean_length": Output("identity", year),
    }

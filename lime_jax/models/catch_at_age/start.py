"""Starting values: the best of a grid of fishing levels and selectivities, at the given growth and steepness."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.engine.arrays import Array, Values, namespace
from lime_jax.engine.evaluation import call
from lime_jax.models.catch_at_age.density import density_given
from lime_jax.models.catch_at_age.dynamics import CatchAtAgeData, expected, project
from lime_jax.models.series import best_scale

F_FLOOR, F_CEILING = 1e-6, 5.0
# Typical F in multiples of M, and the share of the measured fish that are shorter than those of age a50.
_GRID = np.array(list(itertools.product((0.1, 0.25, 0.5, 0.8, 1.3, 2.2), (0.03, 0.1, 0.25, 0.5))))


def start(p: Values, data: CatchAtAgeData) -> Values:
    return call(_best_on_grid, p, data) if namespace(p, data) is np else _best_on_grid(p, data)


def _best_on_grid(p: Values, data: CatchAtAgeData) -> Values:
    fished, catch = data.catch.observed[:, 0, 0] > 0, data.catch.values[:, 0, 0]
    pooled = data.counts.sum(axis=0)
    shorter = jnp.cumsum(pooled) / pooled.sum()

    def tried(point: Array) -> tuple[Array, Values]:
        length = jnp.minimum(midpoints(data.edges)[(shorter < point[1]).sum()], 0.9 * p["linf"])
        a50 = jnp.clip(p["t0"] - jnp.log1p(-length / p["linf"]) / p["k"], 1.0, 0.7 * data.structure.oldest)
        gear = {"selectivity_a50": a50, "selectivity_age_width": 0.5 + 0.2 * a50}
        unscaled = p | gear | {"r0": 1.0, "q": jnp.ones_like(p["q"])}

        def match_catch(f: Array, _: None) -> tuple[Array, tuple[Array, Values]]:
            means = expected(project(unscaled | {"f": f}, data), unscaled, data)
            wanted = jnp.where(fished, f * catch / means["catch"][:, 0, 0], 0.0)
            # The first F also sets the state that the stock starts from, which must not be collapse.
            wanted = jnp.clip(wanted * (point[0] * p["m"] * fished.sum() / wanted.sum()), F_FLOOR, 0.5 * F_CEILING)
            return wanted.at[0].min(point[0] * p["m"]), (f, means)

        steps = jax.lax.scan(match_catch, jnp.full(len(catch), point[0] * p["m"]), length=3)[1]
        f, means = jax.tree.map(lambda each: each[-1], steps)
        r0, seen = best_scale(data.catch, means["catch"])[0], best_scale(data.index, means["index"])
        means |= {"catch": means["catch"] * r0, "index": means["index"] * seen}
        # The catch is only roughly matched so far.
        terms = density_given(means, p | {"sigma_catch": 0.3}, data)
        return sum(map(jnp.sum, terms.values())), gear | {"f": f, "r0": r0, "q": seen / r0}

    densities, values = jax.vmap(tried)(_GRID)
    best = jnp.argmax(jnp.nan_to_num(densities, nan=-jnp.inf))
    return {name: value[best] for name, value in values.items()}


def age_shifts(p: Values) -> list[Values]:
    """Lengths look much the same if every fish is a year older or younger, so each such shift has its own peak."""
    xp = namespace(p)
    return [
        {
            "t0": p["t0"] + shift,
            "selectivity_a50": xp.maximum(p["selectivity_a50"] + shift, 0.1),
            "r0": p["r0"] * xp.exp(shift * p["m"]),
        }
        for shift in (-1.0, 1.0)
    ]

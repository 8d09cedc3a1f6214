"""Starting values from a grid, as the likelihood has cliffs where the catch would wipe the stock out."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.arrays import Array, Values, namespace
from lime_jax.engine.evaluation import call
from lime_jax.models.production.density import ProductionData, expected_index, forward
from lime_jax.models.series import best_scale

# K in multiples of the largest catch, r, and the first year's depletion.
_GRID = np.array(
    list(itertools.product(np.geomspace(1.5, 200, 40), np.geomspace(0.03, 1.2, 16), (0.2, 0.45, 0.7, 0.95)))
)
NAMES = ("carrying_capacity", "r", "initial_depletion")


def start(p: Values, data: ProductionData) -> Values:
    return call(_best_on_grid, p, data) if namespace(p, data) is np else _best_on_grid(p, data)


def _best_on_grid(p: Values, data: ProductionData) -> Values:
    observed = data.index.observed

    def tried(point: Array) -> tuple[Array, Values]:
        values = dict(zip(NAMES, (point[0] * data.catch.max(), point[1], point[2]), strict=True))
        depletion = forward(p | values, data.catch, jnp.ones(len(data.catch)))[0]
        unscaled = expected_index(p | values | {"q": 1.0}, depletion)
        q = best_scale(data.index, unscaled)
        squares = (observed * jnp.log(data.index.values / (q * unscaled)) ** 2).sum(axis=(0, 1))
        count = jnp.maximum(observed.sum(axis=(0, 1)), 1.0)
        sd = jnp.sqrt(squares / count + 1e-4)
        values |= {"q": q, "sigma_index": sd, "later_depletion": depletion[1:]}
        return count @ jnp.log(sd) + 1e3 * (depletion.min() < 0.02), values

    misfits, values = jax.vmap(tried)(_GRID)
    best = {name: value[jnp.argmin(misfits)] for name, value in values.items()}
    if "later_depletion" in p:
        # Either error could explain the misfit, so each starts with part of it.
        best |= {"sigma_index": 0.6 * best["sigma_index"], "sigma_process": 0.4 * best["sigma_index"].mean()}
    return best

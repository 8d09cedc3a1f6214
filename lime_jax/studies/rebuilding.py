"""The rebuilding times that a catch-at-age assessment would forecast, as Heery (2007) projected them."""

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.projection import path, years_to_reach
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.models.catch_at_age.equations import CatchAtAgeData, outlook, project

SHARES_OF_FMSY = {"rebuild_fmsy": 1.0, "rebuild_85": 0.85, "rebuild_75": 0.75, "rebuild_65": 0.65}
NAMES = ("rebuild_current", *SHARES_OF_FMSY)
YEARS, DRAWS = 40, 32


def rebuilding_times(p: Values, data: CatchAtAgeData) -> Values:
    """Mean years until SSBMSY, at most 40. F varies by half either way, and recruitment as much as in the past.

    The truth and every estimate get the same draws, so their difference is the assessment's alone.
    """
    stock = outlook(p, data)._replace(sigma=jnp.log(project(p, data).numbers[:, 0]).std())
    points, draws = stock.references(), np.random.default_rng(0)
    shocks, noise = draws.standard_normal((DRAWS, YEARS)), draws.uniform(0.5, 1.5, (DRAWS, YEARS))

    def mean_time(f: Array) -> Array:
        depletion = jax.vmap(lambda shock, rates: path(stock, shock, rates)["depletion"])(shocks, f * noise)
        return years_to_reach(depletion >= points["depletion_at_msy"]).mean(dtype=float) + 0 * points["fmsy"]

    rates = jnp.append(stock.current_f, points["fmsy"] * np.array(list(SHARES_OF_FMSY.values())))
    return dict(zip(NAMES, jax.vmap(mean_time)(rates), strict=True))

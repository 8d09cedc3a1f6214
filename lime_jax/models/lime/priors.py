"""LIME's default priors, which only sampling uses."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.parameters import Parameter
from lime_jax.models.lime.data import LimeData
from lime_jax.models.lime.density import SIGMA_R_LOG_SD, SIGMA_R_MEDIAN


def default_priors(parameters: Mapping[str, Parameter]) -> dict[str, Any]:
    value = {name: np.asarray(parameter.value, dtype=float) for name, parameter in parameters.items()}
    years, fleets = value["f"].shape

    def around(median: Any, log_sd: float) -> Any:
        return dist.LogNormal(np.log(median), log_sd)

    # The penalty on changes is already a prior on later years. A lognormal for each of them as well would
    # pin the level ever harder as the series grew, so they are uniform between their bounds.
    first_year = np.broadcast_to(np.arange(years)[:, None] == 0, (years, fleets))
    priors = {
        "f": around(np.full((years, fleets), value["m"] / fleets), 1.0).mask(first_year),
        "sigma_r": around(SIGMA_R_MEDIAN, SIGMA_R_LOG_SD),
        "selectivity_l50": around(0.5 * value["linf"], 0.75),
        "selectivity_width": around(0.1 * value["linf"], 1.0),
        "dome_sd": around(0.5 * value["linf"], 1.0),
        "theta": around(1.0, 2.5),
        "steepness": dist.Uniform(0.201, 1.0),
        "t0": dist.Normal(value["t0"], 0.5),
    }
    for name in value.keys() - priors.keys() - {"recruitment_deviate"}:
        priors[name] = around(value[name], 3.0 if name in ("r0", "q") else 0.5 if name.startswith("sigma") else 0.3)
    return priors


def walk_from_first_year(key: Array, p: Values, data: LimeData) -> Values:
    """A prior draw whose F follows the penalty. With several fleets each takes an equal part of its variance."""
    if data.structure.random_walk:
        return p
    years, fleets = p["f"].shape
    steps = jax.random.normal(key, (years - 1, fleets)) * p["sigma_f"] / np.sqrt(fleets)
    return p | {"f": jnp.cumsum(jnp.concatenate([p["f"][:1], steps]), axis=0)}

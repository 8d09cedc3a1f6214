"""The parameters of the mean-length models, and their default priors."""

from typing import Any

import numpy as np

from lime_jax.engine.parameters import Parameter
from lime_jax.models.life_history import life_history_parameters
from lime_jax.models.mean_length.density import HIGHEST_Z, LOWEST_Z, MeanLengthData, start

YEARS_BEFORE = 10  # how long before the first sample a change may be placed


def declare(
    data: MeanLengthData, life: dict[str, float], changes: int, given: list[float] | None = None
) -> dict[str, Parameter]:
    first = start(life | {"z": np.zeros(changes + 1)}, data)
    parameters = {"z": Parameter(first["z"], transform="log", lower=LOWEST_Z, upper=HIGHEST_Z)}
    if changes:
        sampled = data.years[data.n > 0]
        evenly = np.linspace(sampled[0], sampled[-1], changes + 2)[1:-1]
        # After the last sample but one, any year would fit equally well with a matching Z.
        parameters["change_year"] = Parameter(
            given or evenly, fixed=bool(given), lower=sampled[0] - YEARS_BEFORE, upper=sampled[-2]
        )
    if not data.by_year:
        parameters["sigma"] = Parameter(first["sigma"], transform="log", lower=1e-4 * (life["linf"] - data.lc))
    return parameters | life_history_parameters(life)


def default_priors(parameters: dict[str, Parameter], data: MeanLengthData) -> dict[str, Any]:
    import numpyro.distributions as dist  # slow to import, and fits do without it

    priors = {"z": dist.LogNormal(np.log(0.5), 1.0)}
    if "sigma" in parameters:
        priors["sigma"] = dist.LogNormal(np.log((parameters["linf"].value - data.lc) / 4), 2.0)
    if "change_year" in parameters and not np.all(parameters["change_year"].fixed):
        priors["change_year"] = dist.Uniform(data.years[0], parameters["change_year"].upper)
    return priors

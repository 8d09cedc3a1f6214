"""The stock file's priors as NumPyro distributions."""

from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist

from lime_jax.data import settings as written
from lime_jax.data.settings import ABOUT_LIFE_HISTORY, LifeHistory
from lime_jax.data.stock import Stock, given_settings, refusal
from lime_jax.engine.model.parameters import Parameter
from lime_jax.engine.model.priors import stretched
from lime_jax.errors import suggestion
from lime_jax.reporting.messages import Message

# One stock file serves every method, so a prior on another method's parameter is no mistake.
_BESIDES_LIFE_HISTORY = {
    "several": "f r0 q theta sigma_r sigma_f sigma_catch sigma_index selectivity_l50 selectivity_width",
    "integrated": "spr_level sigma_regime sigma_f_noise sigma_misfit sigma_tilt sigma_effort effective_fish creep dome "
    "sigma_fleets sigma_drift effort_q unfished_stock",
    "lime": "dome_sd",
    "mean length": "z sigma change_year",
    "lbspr": "f_over_m",
    "catch-at-age": "selectivity_a50 selectivity_age_width",
    "production": "r carrying_capacity initial_depletion shape sigma_process",
}
_LIFE_HISTORY = set(LifeHistory.__struct_fields__) - {"max_age", "length_at_age", *ABOUT_LIFE_HISTORY}
_OF_SOME_METHOD = _LIFE_HISTORY.union(*map(str.split, _BESIDES_LIFE_HISTORY.values()))


def stock_priors(stock: Stock, parameters: Mapping[str, Parameter]) -> tuple[dict[str, Any], list[str]]:
    """The priors on these parameters, and the names of those on others."""
    entries = written.parse_priors(stock.settings.priors, "the stock's settings")
    unused = [name for name in entries if name not in parameters]
    for name in unused:
        if name not in _OF_SOME_METHOD:
            raise refusal(stock, Message("prior_on_no_parameter", name=name, suggestion=suggestion(name, parameters)))
    with jax.enable_x64():
        priors = {
            name: _distribution(stock, name, e, parameters[name]) for name, e in entries.items() if name in parameters
        }
        for name, entry in entries.items():
            other = getattr(entry, "correlated_with", None)
            if name in priors and other in priors:
                if np.shape(parameters[name].value) or np.shape(parameters[other].value):
                    raise refusal(stock, Message("prior_cannot_be_correlated", name=name))
                priors[f"{other},{name}"] = _correlated(
                    priors.pop(other), priors.pop(name), getattr(entry, "correlation", 0.0)
                )
    return priors, unused


def _distribution(stock: Stock, name: str, entry: written.Prior, parameter: Parameter) -> Any:
    def centre(given: float | None, key: str) -> float:
        if given is None and name in given_settings(stock).get("life_history", {}):
            return getattr(stock.settings.life_history, name)
        if given is None and not (np.all(parameter.fixed) and np.ndim(parameter.value) == 0):
            raise refusal(stock, Message("prior_needs_centre", name=name, part=key))
        return float(parameter.value) if given is None else given

    if isinstance(entry, written.Lognormal):
        median = centre(entry.median, "median")
        if median <= 0:
            raise refusal(stock, Message("prior_cannot_be_lognormal", name=name, median=median))
        return dist.LogNormal(np.log(median), entry.sd_log)
    if isinstance(entry, written.TruncatedNormal):
        lower = 0.0 if entry.lower is None and parameter.transform != "identity" else entry.lower
        return dist.TruncatedNormal(centre(entry.mean, "mean"), entry.sd, low=lower, high=entry.upper)
    if isinstance(entry, written.Uniform):
        return dist.Uniform(entry.lower, entry.upper)
    return stretched(dist.Beta(entry.alpha, entry.beta), entry.lower, entry.upper)


def _correlated(first: Any, second: Any, correlation: float) -> Any:
    sd = np.array([first.scale, second.scale], dtype=float)
    factor = sd[:, None] * np.array([[1.0, 0.0], [correlation, np.sqrt(1 - correlation**2)]])
    logs = dist.MultivariateNormal(np.array([first.loc, second.loc], dtype=float), scale_tril=factor)
    return dist.TransformedDistribution(logs, dist.transforms.ExpTransform())


def quantile(priors: Mapping[str, Any], name: str, level: float) -> float:
    """About that point of a parameter's prior; zero if it has none."""
    for key, prior in priors.items():
        if name in key.split(","):
            if isinstance(prior, dist.LogNormal):
                return float(np.exp(np.asarray(prior.loc) + NormalDist().inv_cdf(level) * np.asarray(prior.scale)))
            with jax.enable_x64():
                draws = np.reshape(prior.sample(jax.random.key(0), (4000,)), (4000, -1))
            return float(np.quantile(draws[:, key.split(",").index(name)], level))
    return 0.0

"""A derived value that a slider has moved is no better known than before, so it keeps the spread of its prior."""

from typing import Any

import numpy as np

import lime_jax as lj


def priors_as_before(stock: lj.Stock, names: list[str]) -> dict[str, dict[str, Any]]:
    """The model's default priors on `names`, and on what they are correlated with, as entries of `[priors]`.

    The entries have no centre, so each follows its value in the stock file. A user's own priors are left alone.
    """
    entries: dict[str, dict[str, Any]] = {}
    for key, prior in lj.Integrated(stock).priors.items():
        members = key.split(",")
        if set(members).isdisjoint(names) or not stock.settings.priors.keys().isdisjoint(members):
            continue
        logs = prior.base_dist
        covariance = np.atleast_2d(np.asarray(logs.covariance_matrix if len(members) > 1 else logs.scale**2, float))
        sd = np.sqrt(np.diag(covariance))
        entries |= {name: {"dist": "lognormal", "sd_log": round(float(sd[i]), 4)} for i, name in enumerate(members)}
        if len(members) > 1:
            correlation = round(float(covariance[0, 1] / sd[0] / sd[1]), 4)
            entries[members[1]] |= {"correlated_with": members[0], "correlation": correlation}
    return entries

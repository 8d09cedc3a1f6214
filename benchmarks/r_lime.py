"""The installed R LIME on our stocks: the same years, bins and life history."""

from typing import Any

import numpy as np
from harness import call_r

import lime_jax as lj


def time_r_lime(stocks: list[lj.Stock], bare_tmb: bool = False, whole: bool = True) -> list[dict[str, Any]] | None:
    """For each one-fleet stock, the seconds of `run_LIME` and of `nlminb` with `sdreport`; None without the peer."""
    return call_r("LIME", "lime.R", [_inputs(stock) | {"bare_tmb": bare_tmb, "whole": whole} for stock in stocks])


def _inputs(stock: lj.Stock) -> dict[str, Any]:
    model = lj.Lime(stock)
    data, form = model.data, model.data.structure
    start = {name: float(np.ravel(parameter.value)[0]) for name, parameter in model.parameters.items()}
    return start | {
        "selectivity_l95": start["selectivity_l50"] + start["selectivity_width"],
        "max_age": form.ages // form.steps - 1,
        "seasons": form.seasons,
        "bin_width": float(data.edges[1] - data.edges[0]),
        "midpoints": ((data.edges[1:] + data.edges[:-1]) / 2).tolist(),
        "counts": np.pad(data.counts[:, 0], ((form.first_sample, 0), (0, 0))).tolist(),
    }

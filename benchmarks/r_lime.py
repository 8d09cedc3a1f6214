"""The installed R LIME on our stocks: the same years, bins and life history."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from harness import call_r

import lime_jax as lj


def time_r_lime(
    stocks: list[lj.Stock], bare_tmb: bool = False, whole: bool = True, start: dict[str, float] | None = None
) -> list[dict[str, Any]] | None:
    """For each one-fleet stock, the seconds of `run_LIME` and of `nlminb` with `sdreport`; None without the peer.

    R's time depends on its starting selectivity. `start` replaces the one that we take from the data.
    """
    options = {"bare_tmb": bare_tmb, "whole": whole} | (start or {})
    return call_r("LIME", "lime.R", [_inputs(stock) | options for stock in stocks])


def time_tmbstan(stock: lj.Stock, start: dict[str, float]) -> dict[str, Any] | None:
    """The seconds, smallest effective size and R-hat of tmbstan on R LIME's template; None without the peer."""
    names = {"f": "F_ft", "sigma_r": "sigma_R", "selectivity_l50": "S50_f", "selectivity_width": "Sdelta_f"}
    ours = lj.Lime(stock).parameters
    parameters = {f"log_{names.get(name, name)}": ours[name] for name in (*names, "theta")}
    bounds = {
        side: {name: float(end) for name, one in parameters.items() if (end := getattr(one, side))}
        for side in ("lower", "upper")
    }
    options = {"bare_tmb": False, "whole": False, "nuts": True} | bounds | start
    found = call_r("tmbstan", "lime.R", [_inputs(stock) | options])
    return found and found[0]


def reference_start(stock_file: Path) -> dict[str, float]:
    """The selectivity from which a reference stock's own TMB answer was found."""
    start = json.loads(stock_file.with_name("expected.json").read_text())["at_start"]
    return {name: start[name] for name in ("selectivity_l50", "selectivity_l95")}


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

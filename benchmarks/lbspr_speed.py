"""LB-SPR against the R package's `LBSPRfit`: python benchmarks/lbspr_speed.py [STOCK...]

A fit here is `lj.fit(lj.Lbspr(stock))`: every year, with standard errors and the smoothed series.
The first call compiles everything, with the cache of compiled code off. Times on both sides are processor
seconds, which other work on the machine changes least.
"""

import os
import statistics
import sys
import time
import timeit
from typing import Any

from harness import REFERENCE, call_r, print_table, sized

import lime_jax as lj
from lime_jax.biology.growth import midpoints


def peer_inputs(stock: lj.Stock) -> dict[str, Any]:
    model = lj.Lbspr(stock)
    life = {name: float(parameter.value) for name, parameter in model.parameters.items() if parameter.fixed}
    arrays = dict(years=model.data.years, midpoints=midpoints(model.data.edges), counts=model.data.counts)
    return life | {name: array.tolist() for name, array in arrays.items()} | {"repeats": 5}


def main(names: list[str]) -> None:
    os.environ["LIME_JAX_CACHE"] = "off"
    if not REFERENCE.is_dir():
        raise SystemExit(f"There is no {REFERENCE}. Set LIME_JAX_REFERENCE to the folder of reference stocks.")
    stocks = [lj.read_stock(REFERENCE / name / "stock.toml") for name in names]
    peers = call_r("LBSPR", "lbspr.R", [peer_inputs(stock) for stock in stocks]) or [None] * len(stocks)
    rows = []
    for name, stock, peer in zip(names, stocks, peers, strict=True):

        def fit(stock: lj.Stock = stock) -> lj.Fit:
            return lj.fit(lj.Lbspr(stock))

        first, *rest = timeit.repeat(fit, timer=time.process_time, number=1, repeat=sized(22, 2))
        later = statistics.median(rest)
        spr = fit().solution.estimates["spr"]
        theirs = (
            [peer["seconds"], f"{peer['seconds'] / later:.0f}", abs(spr - peer["spr"]).max()] if peer else ["-"] * 3
        )
        rows.append([name, len(spr), first, later, *theirs])
    header = ["stock", "years", "first call (s)", "compiled (s)", "LBSPRfit (s)", "times faster", "largest SPR gap"]
    print_table(header, rows)


if __name__ == "__main__":
    main(sys.argv[1:] or ["rockfish", "costa-rica-snapper"])

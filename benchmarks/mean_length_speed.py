"""Gedamke-Hoenig on goosefish against MLZ's `ML`: python benchmarks/mean_length_speed.py [CHANGE_POINTS...]

A fit here is `lj.fit(lj.GedamkeHoenig(stock))`: the search, standard errors, profile and other tables.
The first call compiles everything, with the cache of compiled code off. Times on both sides are processor
seconds, which other work on the machine changes least.
"""

import os
import statistics
import sys
import time
import timeit

from harness import REFERENCE, call_r, print_table, sized

import lime_jax as lj


def main(counts: list[int]) -> None:
    os.environ["LIME_JAX_CACHE"] = "off"
    path = REFERENCE / "goosefish" / "stock.toml"
    if not path.exists():
        raise SystemExit(f"There is no {path}. Set LIME_JAX_REFERENCE to the folder of reference stocks.")
    stocks = [lj.read_stock(path, {"mean_length.change_points": count}) for count in counts]
    life, series = stocks[0].settings.life_history, stocks[0].observations.mean_lengths
    case = dict(years=stocks[0].years.tolist(), mean=series.mean.tolist(), n=series.n.tolist())
    case |= dict(linf=life.linf, k=life.k, lc=stocks[0].settings.mean_length.lc)
    peers = call_r("MLZ", "mlz.R", [case | {"change_points": count} for count in counts]) or [None] * len(counts)
    rows = []
    for count, stock, peer in zip(counts, stocks, peers, strict=True):

        def fit(stock: lj.Stock = stock) -> lj.Fit:
            return lj.fit(lj.GedamkeHoenig(stock))

        first, *rest = timeit.repeat(fit, timer=time.process_time, number=1, repeat=sized(8, 2))
        later = statistics.median(rest)
        theirs = [peer["seconds"], f"{peer['seconds'] / later:.0f}", f"{peer['nll']:.4f}"] if peer else ["-"] * 3
        rows.append([count, first, later, *theirs, f"{fit().nll:.4f}"])
    print_table(["change points", "first call (s)", "compiled (s)", "MLZ (s)", "times faster", "MLZ nll", "nll"], rows)


if __name__ == "__main__":
    main([int(count) for count in sys.argv[1:]] or [1, 2, 3])

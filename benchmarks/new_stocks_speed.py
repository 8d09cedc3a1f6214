"""Stocks that all differ, in one process from an empty cache.

    python benchmarks/new_stocks_speed.py [lime|lbspr] [STOCKS]

There are 200 by default, with 5 to 30 years, life spans of 6 to 38 years and 25 to 80 bins. Our time is that of
building and fitting them all, with imports, compiling and standard errors. R fits only a sample of them, evenly spaced
in order of size, and its mean time a stock stands for the rest. With 1,000 stocks this shows whether memory stays flat.
"""

import json
import math
import resource
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import memory_verdict, print_table, run_measured, verdict

import lime_jax as lj

TARGETS = {"lime": 25, "lbspr": 10}
IN_R = {"lime": 9, "lbspr": 10}


def simulated_stock(number: int) -> lj.Stock:
    """Lengths from a fishery with drifting F and random recruitment, simulated without the package's equations."""
    random = np.random.default_rng([2024, number])
    years, bins = random.integers(5, 31), random.integers(25, 81)
    m, width = math.exp(random.uniform(math.log(0.12), math.log(0.8))), random.choice([1, 2])
    linf, k = (bins - 0.5) * width / 1.3, m / random.uniform(1.2, 2.2)
    ages, middle = np.arange(math.ceil(4.6 / m) + 1), width * (np.arange(bins) + 0.5)
    length = linf * -np.expm1(-k * (ages + 0.01))[:, None]
    key = np.exp(-0.5 * ((middle - length) / np.maximum(0.1 * length, 0.3 * width)) ** 2)
    key /= key.sum(axis=1, keepdims=True)
    l50 = linf * random.uniform(0.35, 0.6)
    selected = key @ (1 / (1 + 19 ** ((l50 - middle) / (0.25 * l50))))
    f = m * np.exp(random.normal(0, 0.3) + np.cumsum(random.normal(0, 0.1, years)))
    numbers, rows = np.exp(-np.cumsum(np.append(0, m + f[0] * selected[:-1]))), []
    for year in range(years):
        caught = (numbers * selected) @ key
        counts = random.multinomial(400, random.dirichlet(1e-9 + 600 * caught / caught.sum()))
        rows += [(1990 + year, at, count) for at, count in zip(middle, counts, strict=True) if count]
        alive = numbers * np.exp(-m - f[year] * selected)
        numbers = np.concatenate([[random.lognormal(-0.125, 0.5)], alive[:-2], [alive[-2:].sum()]])
    return lj.Stock(
        lengths=pd.DataFrame(rows, columns=["year", "length", "count"]),
        life_history=dict(linf=linf, k=k, m=m, maturity_l50=0.55 * linf, maturity_l95=0.65 * linf),
        data=dict(bin_width=float(width), bin_labels="mid"),
    )


def fit_all(method: str, count: int) -> dict[str, Any]:
    stocks, spr, converged, memory = [simulated_stock(number) for number in range(count)], [], 0, []
    started = time.perf_counter()
    for stock in stocks:
        fit = lj.fit((lj.Lime if method == "lime" else lj.Lbspr)(stock), progress=False)
        spr.append(float(fit.solution.estimates["spr"][-1]))
        converged += fit.converged
        memory.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
    seconds, quarters = time.perf_counter() - started, [memory[math.ceil(count * q / 4) - 1] for q in range(1, 5)]
    return {"seconds": seconds / count, "spr": spr, "converged": converged, "memory": quarters}


def in_r(method: str, count: int) -> dict[int, tuple[float, float]]:
    """Seconds and final SPR, by the number of each stock in the sample."""
    from harness import call_r
    from lbspr_speed import peer_inputs
    from r_lime import time_r_lime

    stocks = [simulated_stock(number) for number in range(count)]
    data = [lj.Lime(stock).data for stock in stocks]
    sizes = [one.counts.size * (one.structure.years * one.structure.ages if method == "lime" else 1) for one in data]
    chosen = np.argsort(sizes)[((np.arange(IN_R[method]) + 0.5) * count / IN_R[method]).astype(int)].tolist()
    if method == "lime":
        runs = [(run["run_lime"], run.get("spr") or math.nan) for run in time_r_lime([stocks[i] for i in chosen]) or ()]
    else:
        answers = call_r("LBSPR", "lbspr.R", [peer_inputs(stocks[i]) | {"repeats": 1} for i in chosen])
        runs = [(run["seconds"], run["spr"][-1]) for run in answers or ()]
    return dict(zip(chosen, runs, strict=False))


def main(method: str, count: int) -> None:
    with tempfile.TemporaryDirectory() as cache:
        _, megabytes, output = run_measured([sys.executable, __file__, method, str(count), "-"], LIME_JAX_CACHE=cache)
        programs = len(list(Path(cache).iterdir()))
    ours, peer = json.loads(output), in_r(method, count)
    print(f"{count} stocks, {ours['converged']} converged, with {programs} compiled programs.")
    print(f"Peak MB after each quarter of them: {ours['memory']}")
    for number, (seconds, spr) in peer.items():
        print(f"Stock {number} took {seconds:.1f} s in R; final SPR {spr:.4f} there, {ours['spr'][number]:.4f} here.")
    theirs = float(np.mean([seconds for seconds, _ in peer.values()])) if peer else None
    ratio = verdict(theirs and theirs / ours["seconds"], TARGETS[method])
    header = ["method", "seconds a stock", f"in R, on {len(peer)} of them", "times faster", "peak MB"]
    print_table(header, [[method, ours["seconds"], theirs or "-", ratio, memory_verdict(megabytes)]])


if __name__ == "__main__":
    method, count = (sys.argv[1:2] or ["lime"])[0], int((sys.argv[2:3] or ["200"])[0])
    if sys.argv[3:]:
        print(json.dumps(fit_all(method, count)))
    else:
        main(method, count)

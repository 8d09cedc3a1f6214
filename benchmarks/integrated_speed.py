"""`lj.assess` beside `run_LIME`, on stocks from `fishery.py` with ten years of lengths.

python benchmarks/integrated_speed.py

Each stock has its own bins and life span. The century of catch repeats the stock's first catch back to 1915.
"""

import json
import statistics
import sys
import tempfile
from functools import partial

import pandas as pd
from accuracy import stock_of
from fishery import simulate
from harness import median_seconds, memory_verdict, print_table, run_measured, verdict
from r_lime import time_r_lime

import lime_jax as lj

SEEDS = (1000, 1001, 1002)


def stocks(with_catch: bool) -> list[lj.Stock]:
    cases = [simulate(seed, exact=False) for seed in SEEDS]
    for case in cases:
        yearly = case.catch.set_index("year")["catch"].reindex(range(1915, 2025)).bfill()
        case.catch = pd.DataFrame({"year": yearly.index, "catch": yearly.to_numpy()})
    return [stock_of(case, "catch" if with_catch else "uncertain") for case in cases]


def time_here(with_catch: bool) -> dict[str, float]:
    tasks = [partial(lj.assess, stock, progress=False) for stock in stocks(with_catch)]
    first, *others = (median_seconds(task, 1) for task in tasks)
    return {
        "first": first,
        "new": statistics.mean(others),
        "repeat": statistics.mean(median_seconds(t, 5) for t in tasks),
    }


def main() -> None:
    runs, rows = {}, []
    for name in ("lengths", "century"):
        with tempfile.TemporaryDirectory() as cache:
            _, megabytes, output = run_measured([sys.executable, __file__, name], LIME_JAX_CACHE=cache)
        runs[name] = json.loads(output)
        rows.append([name, *runs[name].values(), memory_verdict(megabytes)])
    peer = time_r_lime(stocks(with_catch=False))
    theirs = peer and statistics.mean(run["run_lime"] for run in peer)
    print_table(["data", "first, empty cache (s)", "another stock (s)", "repeat (s)", "peak MB"], rows)
    repeat = runs["lengths"]["repeat"]
    print(f"run_LIME: {theirs or 'no'} s. A repeat is faster by {verdict(theirs and theirs / repeat, 20)}.")
    print(f"A century of catch takes {runs['century']['repeat'] / repeat:.1f} times as long (target: 10).")


if __name__ == "__main__":
    if sys.argv[1:]:
        print(json.dumps(time_here(sys.argv[1] == "century")))
    else:
        main()

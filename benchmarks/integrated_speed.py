"""`assess` beside `run_LIME`, on stocks from `fishery.py` with ten years of lengths; and how its time grows.

python benchmarks/integrated_speed.py

Each stock has its own bins and life span. A command is timed from its start until it ends, with the status printed.
"""

import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

import dated_fishery
import numpy as np
import pandas as pd
from accuracy import stock_of
from fishery import Case, simulate
from harness import median_seconds, memory_verdict, print_table, run_measured, sized, verdict
from r_lime import time_r_lime

import lime_jax as lj

SEEDS = sized((1000, 1001, 1002), (1000,))
DATED_SEED = 1000
ONE_HYPOTHESIS = {"integrated.selectivity": "logistic", "history.managed": False}


def stock_file(folder: Path, case: Case, *series: str) -> Path:
    folder.mkdir()
    tables = {kind: getattr(case, kind) for kind in series if kind != "fleet"} | {"lengths": case.lengths}
    if "fleet" in series:
        tables["lengths"] = pd.concat([case.lengths.assign(fleet="boats"), case.survey.assign(fleet="nets")])
    lines = ["[life_history]", *(f"{key} = {value}" for key, value in case.life_history.items())]
    lines += [
        'growth_source = "local"',
        "[data]",
        'bin_labels = "mid"',
        *['catch_unit = "weight"'] * ("catch" in series),
    ]
    for kind, table in tables.items():
        table.to_csv(folder / f"{kind}.csv", index=False)
        lines.append(f'{kind} = "{kind}.csv"')
    (folder / "stock.toml").write_text("\n".join(lines))
    return folder / "stock.toml"


def commands(cases: list[Case]) -> tuple[dict[str, float], float]:
    """The mean seconds of each kind of command, and the most memory that any took."""
    times: dict[str, list[float]] = {}
    peak, kinds = 0.0, sized(("catch", "index", "fleet", "ages"), ("catch",))
    for case, other in zip(cases, [*cases[1:], cases[0]], strict=True):
        with tempfile.TemporaryDirectory() as folder:
            runs = [("first", case, ()), ("new", other, ()), *((kind, other, (kind,)) for kind in kinds)]
            for name, own, series in runs:
                command = [
                    sys.executable,
                    "-m",
                    "lime_jax",
                    "assess",
                    str(stock_file(Path(folder, name), own, *series)),
                ]
                seconds, megabytes, _ = run_measured(command, LIME_JAX_CACHE=str(Path(folder, "cache")))
                times.setdefault(name, []).append(seconds)
                peak = max(peak, megabytes)
    means = {name: statistics.mean(each) for name, each in times.items()}
    return means | {"added": max(means[kind] for kind in kinds)}, peak


def repeat(stock: lj.Stock) -> float:
    lj.assess(stock, progress=False)
    return median_seconds(partial(lj.assess, stock, progress=False), sized(7, 1))


def growth(case: Case) -> list[list[object]]:
    """Ten times the years, the fleets or the bins, by repeating or splitting the stock's own."""
    fish, width = case.lengths, np.diff(np.unique(case.lengths.length)).min()
    larger = {
        "years": [fish.assign(year=fish.year - 10 * copy) for copy in range(10)],
        "fleets": [fish.assign(fleet=f"fleet {copy}") for copy in range(10)],
        "bins": [
            fish.assign(length=fish.length + width * (part - 4.5) / 10, count=fish["count"] / 10) for part in range(10)
        ],
    }
    base, rows = repeat(stock_of(case, "uncertain")), []
    for name, parts in sized(larger, {"bins": larger["bins"]}).items():
        stock = lj.Stock(lengths=pd.concat(parts), life_history=case.life_history, data={"bin_labels": "mid"})
        rows.append([name, repeat(stock) / base])
    return rows


def dated_fleets() -> list[object]:
    """Two fleets and twenty, each with the same dated lengths."""
    fish, seconds = dated_fishery.simulate(DATED_SEED).lengths, []
    for count in (2, 20):
        lengths = pd.concat(fish.assign(fleet=f"fleet {copy}") for copy in range(count))
        stock = lj.Stock(lengths=lengths, data={"fleets": "separate"})
        seconds.append(median_seconds(partial(lj.assess, stock, progress=False), 1))
    return [f"fleets, with {fish.iloc[:, 0].nunique()} dates", seconds[1] / seconds[0]]


def main() -> None:
    cases = [simulate(seed, exact=False) for seed in SEEDS]
    stocks = [stock_of(case, "uncertain") for case in cases]
    by_command, megabytes = commands(cases)
    ours = {
        "The command, from an empty cache": (by_command["first"], 1),
        "The command on a stock never seen": (by_command["new"], 3.5),
        "The same, with a catch, index, fleet or aged fish (the slowest)": (by_command["added"], 2),
        "A repeat, with one hypothesis": (statistics.mean(repeat(s.with_settings(ONE_HYPOTHESIS)) for s in stocks), 60),
        "A repeat, with the default hypotheses": (statistics.mean(map(repeat, stocks)), 25),
        "The same, with a catch": (statistics.mean(repeat(stock_of(case, "catch")) for case in cases), 25),
    }
    peer = time_r_lime(stocks)
    theirs = peer and statistics.mean(run["run_lime"] for run in peer)
    rows = [[name, seconds, verdict(theirs and theirs / seconds, target)] for name, (seconds, target) in ours.items()]
    print_table(["case", "seconds", f"times faster than run_LIME ({theirs or 'no'} s)"], rows)
    print_table(["ten times the", "times as long"], [*growth(cases[0]), *(dated_fleets() for _ in range(sized(1, 0)))])
    print(f"Peak MB of a command: {memory_verdict(megabytes)}")


if __name__ == "__main__":
    main()

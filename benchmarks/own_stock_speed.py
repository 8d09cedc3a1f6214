"""The closed loop on an assessment: python benchmarks/own_stock_speed.py [rules] [refits] [--peer-replicates 32]

rules: the whole `lime-jax mse` command, with its assessment and compiling, on 500 replicates of 30 years under ten
rules that fit no model. The peer is DLMtool's `runMSE` in one R process, with ten such rules and the same years and
interval, on the triggerfish's ranges. It runs two small numbers of replicates, and a line through them is extended.
refits: 100 replicates with `assess` refitted every five years, against single fits of the loop's own data. The
stock declares its history and its gear, which makes each refit a quarter as long.
"""

import argparse
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from harness import call_r, print_table, run_measured, sized, verdict
from mse_speed import NAME, peer_inputs

import lime_jax as lj
from lime_jax.data.example import write_example
from lime_jax.management.loop import monitoring
from lime_jax.management.loop.ranges_file import BUILT_IN, read_operating_model
from lime_jax.management.rules.built_in import USUAL

RULES = ["no_change", "no_fishing", *USUAL]
REPLICATES, REFITTED, YEARS, INTERVAL = sized(500, 10), 100, sized(30, 6), 5
SETTINGS = """catch = "catch.csv"
catch_unit = "weight"
index = "index.csv"
[history]
managed = false
[integrated]
selectivity = "logistic"
"""


def stock_file(folder: Path) -> Path:
    """The demo's snapper with a made-up catch and index."""
    folder.mkdir(exist_ok=True)
    write_example(folder)
    years, random = np.arange(2015, 2025), np.random.default_rng(0)
    for name in ("catch", "index"):
        series = pd.DataFrame({"year": years, name: 100 * random.lognormal(0, 0.1, len(years))})
        series.to_csv(folder / f"{name}.csv", index=False)
    path = folder / "stock.toml"
    path.write_text(path.read_text(encoding="utf-8") + SETTINGS, encoding="utf-8")
    return path


def timed(path: Path, replicates: int, cache: Path) -> tuple[float, float, float]:
    """Seconds, processor seconds and peak MB."""
    command = [
        sys.executable,
        "-m",
        "lime_jax",
        "mse",
        str(path),
        "--json",
        "--no-robustness",
        f"--replicates={replicates}",
    ]
    command += [f"--rule={rule}" for rule in RULES] + ["--set=management.more_sampling=1"]
    command += [f"--set=management.years={YEARS}"]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    seconds, megabytes, _ = run_measured(command, LIME_JAX_CACHE=str(cache))
    return seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, megabytes


def without_models(folder: Path, peer_replicates: int) -> None:
    path = stock_file(folder / "stock")
    runs = {count: timed(path, count, folder / f"cache-{count}") for count in sized((100, 500), (10,))}
    rows = [[count, seconds, processor, round(megabytes)] for count, (seconds, processor, megabytes) in runs.items()]
    print_table(["replicates", "seconds", "processor seconds", "peak MB (target under 2,048, and flat)"], rows)
    model, _ = read_operating_model(
        BUILT_IN / f"{NAME}.toml", {"management.years": YEARS, "management.interval": INTERVAL}
    )
    sizes = peer_replicates // 4, peer_replicates
    jobs = (peer_inputs(model, size) | {"rules": ["curE", "NFref", *USUAL]} for size in sizes)
    if (few := call_r("DLMtool", "dlmtool.R", next(jobs))) and (more := call_r("DLMtool", "dlmtool.R", next(jobs))):
        scaled = [
            np.polyval(np.polyfit(sizes, [few[key], more[key]], 1), REPLICATES) for key in ("seconds", "processor")
        ]
        ratios = [verdict(theirs / ours, 10) for theirs, ours in zip(scaled, runs[REPLICATES], strict=False)]
        header = [f"DLMtool {more['version']}: seconds for {sizes[0]}", f"for {sizes[1]}", f"so for {REPLICATES}"]
        print_table(
            [*header, "times ours", "in processor time"], [[few["seconds"], more["seconds"], round(scaled[0]), *ratios]]
        )


def processor_seconds(task: Callable[[], object]) -> float:
    started = time.process_time()
    task()
    return time.process_time() - started


def with_refits(folder: Path, replicates: int) -> None:
    stock = lj.read_stock(stock_file(folder / "refitted"))
    loop = partial(lj.mse, stock, "effort_by_assess", overrides={"management.years": YEARS}, progress=False)
    with mock.patch.object(monitoring, "with_future", wraps=monitoring.with_future) as extending:
        loop(replicates=2)
    later = [monitoring.with_future(*call.args) for call in extending.call_args_list]
    refit = float(np.mean([processor_seconds(partial(lj.fit, lj.Integrated(one), progress=False)) for one in later]))
    first = min(processor_seconds(partial(lj.assess, stock, progress=False)) for _ in range(3))
    seconds = processor_seconds(partial(loop, replicates=replicates)) * REFITTED / replicates
    outcome = f"{seconds / refit:.0f} (target 600 or fewer: {'met' if seconds <= 600 * refit else 'MISSED'})"
    header = ["processor seconds", "one refit", "in refits", "the first assessment, of 10 years", "in those"]
    print_table(header, [[seconds, refit, outcome, first, round(seconds / first)]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["rules", "refits"])
    parser.add_argument("--peer-replicates", type=int, default=32)
    parser.add_argument("--refitted", type=int, default=sized(REFITTED, 2), help="fewer replicates are scaled up")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        if "rules" in options.parts:
            without_models(Path(temporary), options.peer_replicates)
        if "refits" in options.parts:
            with_refits(Path(temporary), options.refitted)

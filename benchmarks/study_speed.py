"""Fits a second in a study, compilation included: python benchmarks/study_speed.py [lime] [gedamke-hoenig] [memory]

Our side is the whole `lime-jax study` command, on whatever JAX finds: with the `cuda` extra, on the GPU. The peer
is one R process that fits the first few of the same replicates in a loop.
"""

import json
import sys
import tempfile
from dataclasses import replace

import jax
import numpy as np
from harness import call_r, print_table, run_measured, sized
from r_lime import time_r_lime

from lime_jax.data.stock import assemble
from lime_jax.studies.design import located, read_design
from lime_jax.studies.trials import operating_model_of, quantities_of, trial_of

STUDIES = {
    "lime": ("lime-accuracy", dict(life_history="medium", scenario="one_way", data="lc10", estimator="lime")),
    "gedamke-hoenig": (
        "sampling-design",
        dict(
            species="yellowtail_snapper", change="increase", years=10, fish=100, variation="none",
            estimator="gedamke_hoenig",
        ),
    ),
}  # fmt: skip


def ours(method: str, replicates: int) -> tuple[float, float, int, float]:
    """Fits a second from an empty cache and again, peak MB, and the share that converged."""
    name, levels = STUDIES[method]
    settings = [f"--set=factors.{factor}={json.dumps([level])}" for factor, level in levels.items()]
    command = [sys.executable, "-m", "lime_jax", "study", name, "--json", f"--replicates={replicates}", *settings]
    with tempfile.TemporaryDirectory() as cache:
        seconds, megabytes, output = run_measured(command, LIME_JAX_CACHE=cache)
        again = run_measured(command, LIME_JAX_CACHE=cache)[0]
    return replicates / seconds, replicates / again, round(megabytes), json.loads(output)["results"][0]["converged"]


def peer(method: str) -> float | None:
    """Fits a second in R."""
    name, levels = STUDIES[method]
    design = read_design(located(name), {f"factors.{factor}": [level] for factor, level in levels.items()})
    (cell,) = design.cells
    template, life = operating_model_of(cell, name).template, cell.tables["life_history"]
    sample, _ = trial_of(design, cell, quantities_of(design), 0).samples(np.arange(3 if method == "lime" else 30))
    if method == "lime":
        lengths = [replace(template.lengths, counts=counts) for counts in sample.lengths]
        stocks = [assemble({"life_history": life}, replace(template, lengths=one)) for one in lengths]
        truth = {name: cell.tables["operating_model"][name] for name in ("selectivity_l50", "selectivity_l95")}
        runs = time_r_lime(stocks, start=truth)
        return runs and len(runs) / sum(run["run_lime"] for run in runs)
    series = dict(years=template.years.tolist(), n=template.mean_lengths.n.tolist(), change_points=1)
    series |= life | {"lc": cell.tables["operating_model"]["lc"]}
    runs = call_r("MLZ", "mlz.R", [series | {"mean": mean.tolist()} for mean in sample.mean_length])
    return runs and len(runs) / sum(run["seconds"] for run in runs)


if __name__ == "__main__":
    wanted, rows = sys.argv[1:] or [*STUDIES, "memory"], []
    runs = [(method, sized(1000, 2)) for method in STUDIES if method in wanted]
    runs += [(method, 10_000) for method in STUDIES if "memory" in wanted]
    # Ours come first: once this process has used JAX, it holds most of a GPU's memory.
    measured = [ours(*run) for run in runs]
    peers = {method: peer(method) for method in STUDIES if method in wanted}
    for (method, replicates), (*rates, megabytes, converged) in zip(runs, measured, strict=True):
        theirs = [peers[method], *(round(rate / peers[method]) for rate in rates)] if peers.get(method) else ["-"] * 3
        rows.append([method, replicates, *rates, *theirs, megabytes, f"{converged:.1%}"])
    print(f"Devices: {jax.local_devices()}")
    header = ["fits a second", "again", "in R", "times faster", "again", "peak MB", "converged"]
    print_table(["estimator", "replicates", *header], rows)

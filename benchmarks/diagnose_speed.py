"""All the diagnostics against R LIME's `run_LIME`: python benchmarks/diagnose_speed.py [STOCK]

Each of our times is a whole `lime-jax diagnose` process, from its start to its exit. The target is the warm run in
less time than two `run_LIME` fits.
"""

import json
import sys
import tempfile

from harness import print_table, reference_file, run_measured, sized
from r_lime import reference_start, time_r_lime

import lime_jax as lj


def main(name: str = "rockfish") -> None:
    path = reference_file(name)
    command = [sys.executable, "-m", "lime_jax", "diagnose", str(path), "--json", *sized([], ["--check=residuals"])]
    rows = []
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryDirectory() as out:
        cases = [("empty cache", []), ("warm cache", []), ("warm cache, with --out", ["--out", out])]
        for label, options in sized(cases, cases[:1]):
            seconds, megabytes, printed = run_measured(command + options, LIME_JAX_CACHE=cache)
            checks = sum(row["outcome"] != "skipped" for row in json.loads(printed)["verdicts"])
            rows.append((label, checks, seconds, round(megabytes)))
    peer = time_r_lime([lj.read_stock(path)], start=reference_start(path))
    theirs = peer[0]["run_lime"] if peer else None
    print_table(
        [name, "checks run", "seconds", "peak MB", "one run_LIME (s)", "in run_LIME fits"],
        [[*row, *([theirs, row[2] / theirs] if theirs else ["-", "-"])] for row in rows],
    )


if __name__ == "__main__":
    main(*sys.argv[1:2])

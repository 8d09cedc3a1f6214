"""What the benchmarks share: timing, calling an installed R peer, and printing tables."""

import json
import os
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

REFERENCE = Path(os.environ.get("LIME_JAX_REFERENCE", Path(__file__).resolve().parents[2] / "shared" / "reference"))


def reference_file(name: str) -> Path:
    path = REFERENCE / name / "stock.toml"
    if not path.exists():
        raise SystemExit(f"There is no {path}. Set LIME_JAX_REFERENCE to the folder of reference stocks.")
    return path


def median_seconds(task: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        task()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def run_measured(command: Sequence[str], **environment: str) -> tuple[float, float, str]:
    """A command's seconds, peak memory in MB, and standard output."""
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, env=os.environ | environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            raise SystemExit(f"{' '.join(command)} failed")
        output.seek(0)
        return seconds, usage.ru_maxrss / 1024, output.read()


def call_r(package: str, script: str, inputs: Any) -> Any:
    """Run `peers/<script>` on JSON inputs. Says so and returns None if R or the package is not installed."""
    probe = ["Rscript", "-e", f"library({package}); library(jsonlite)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        print(f"No peer: R with the packages {package} and jsonlite is not installed, so there are no ratios.")
        return None
    with tempfile.TemporaryDirectory() as folder:
        given, answer = Path(folder, "in.json"), Path(folder, "out.json")
        given.write_text(json.dumps(inputs))
        subprocess.run(["Rscript", Path(__file__).parent / "peers" / script, given, answer], check=True, cwd=folder)
        return json.loads(answer.read_text())


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
    print(flush=True)

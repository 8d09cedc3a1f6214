"""What the benchmarks share: timing, calling an installed R peer, and printing tables."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

REFERENCE = Path(os.environ.get("LIME_JAX_REFERENCE", Path(__file__).resolve().parents[2] / "shared" / "reference"))
TINY = os.environ.get("LIME_JAX_BENCHMARK") == "tiny"
T = TypeVar("T")


def sized(whole: T, tiny: T) -> T:
    """With `LIME_JAX_BENCHMARK=tiny` a benchmark only shows that it still runs."""
    return tiny if TINY else whole


def reference_file(name: str) -> Path:
    path = REFERENCE / name / "stock.toml"
    if not path.exists():
        raise SystemExit(f"There is no {path}. Set LIME_JAX_REFERENCE to the folder of reference stocks.")
    return path


def median_seconds(task: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(sized(repeats, 1)):
        started = time.perf_counter()
        task()
        times.append(time.perf_counter() - started)
    return statistics.median(times)


def verdict(ratio: float | None, target: float) -> str:
    """A ratio beside the least that it should be."""
    if ratio is None:
        return f"no peer (target {target:,g})"
    return f"{ratio:,.{ratio < 100:d}f} (target {target:,g}: {'met' if ratio >= target else 'MISSED'})"


def memory_verdict(megabytes: float) -> str:
    return f"{megabytes:,.0f} (target under 1,024: {'met' if megabytes < 1024 else 'MISSED'})"


@cache
def _bytecode() -> tempfile.TemporaryDirectory[str]:
    """An installed package has its bytecode, and a checkout may not. Without it, imports take three times as long."""
    folder = tempfile.TemporaryDirectory()
    imports = "import lime_jax.cli.main, lime_jax.studies.study, lime_jax.assessment.assess, lime_jax.models.lime.model"
    subprocess.run([sys.executable, "-c", imports], env=_with_bytecode(folder.name), check=True)
    return folder


def _with_bytecode(folder: str) -> dict[str, str]:
    return os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}


def run_measured(command: Sequence[str], **environment: str) -> tuple[float, float, str]:
    """A command's seconds, peak memory in MB, and standard output."""
    if TINY:  # it may share compiled code
        environment = os.environ | {key: value for key, value in environment.items() if key != "LIME_JAX_CACHE"}
    else:
        environment = _with_bytecode(_bytecode().name) | environment
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        if status:
            raise SystemExit(f"{' '.join(command)} failed")
        output.seek(0)
        return seconds, usage.ru_maxrss / 1024, output.read()


def call_r(package: str, script: str, inputs: Any) -> Any:
    """Run `peers/<script>` on JSON inputs. Says so and returns None if R or the package is not installed."""
    probe = ["Rscript", "-e", f"library({package}); library(jsonlite)"]
    if TINY or not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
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

"""Each benchmark still runs. At this size its figures mean nothing."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "benchmarks"
SCRIPTS = sorted(path.stem for path in FOLDER.glob("*.py") if '__name__ == "__main__"' in path.read_text("utf-8"))
ARGUMENTS = {
    "accuracy": ["survey", "sex-change", "--stocks=2"],
    "biased_data_speed": ["production"],
    "gpu": ["GedamkeHoenig"],
    "integrated_nuts": ["exact:1000"],
    "lbspr_speed": ["rockfish"],
    "lime_speed": ["snapper"],
    "mean_length_speed": ["1"],
    "new_stocks_speed": ["lbspr", "2"],
    "nuts_calibration": ["1"],
    "nuts_speed": ["snapper"],
    "reading": ["1000"],
    "real_stocks": ["--every=40"],
    "study_speed": ["gedamke-hoenig"],
    "tmb_speed": ["100"],
    "tmbstan_speed": ["rockfish"],
}
NEED_REFERENCES = {
    "diagnose_speed",
    "lbspr_speed",
    "lime_speed",
    "mean_length_speed",
    "nuts_speed",
    "real_stocks",
    "tmbstan_speed",
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPTS)
def test_a_tiny_run_prints_a_table(name, request, tmp_path):
    if name in NEED_REFERENCES:
        request.getfixturevalue("shared")
    command = [sys.executable, FOLDER / f"{name}.py", *ARGUMENTS.get(name, ())]
    environment = os.environ | {"LIME_JAX_BENCHMARK": "tiny"}
    done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    assert any(line.startswith("|") and any(map(str.isdigit, line)) for line in done.stdout.splitlines())

"""Run the tutorial's commands, and put their output and pictures into it: python manual/tutorial.py

A block shows as many paragraphs of its last command's output as it shows now. The fish are stock 13 of
`benchmarks/dated_fishery.py`, with weights and maturity stages drawn from their lengths.
"""

import contextlib
import io
import re
import shlex
import shutil
import tempfile
from pathlib import Path

import lime_jax as lj
from lime_jax.cli.main import main as command
from lime_jax.reporting.sections import png

PAGE = Path(__file__).resolve().parents[1] / "docs" / "tutorial.md"
BLOCK = re.compile(r"^```console\n((?:\$ .*\n)+)((?s:.*?))^```", re.MULTILINE)


def rerun(folder: Path) -> str:
    """The page with today's output."""
    shutil.copy(PAGE.with_suffix("") / "fish.csv", folder)

    def block(found: re.Match[str]) -> str:
        for line in found[1].splitlines():
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                if status := command(shlex.split(line)[2:]):
                    raise SystemExit(f"{line} ended with status {status}")
        shown = len(found[2].strip().split("\n\n")) if found[2].strip() else 0
        output = "\n\n".join(printed.getvalue().strip().split("\n\n")[:shown])
        return f"```console\n{found[1]}{output}{chr(10) * bool(shown)}```"

    with contextlib.chdir(folder):
        return BLOCK.sub(block, PAGE.read_text(encoding="utf-8"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        PAGE.write_text(rerun(Path(scratch)), encoding="utf-8")
        assessed = lj.load(Path(scratch, "results", "fit.json"))
        pictures = {
            "months": assessed.plot("months"),
            "sizes": assessed.plot("sizes"),
            "rules": lj.load(Path(scratch, "tested", "evaluation.npz")).plot("trajectories"),
        }
        for name, figure in pictures.items():
            (PAGE.with_suffix("") / f"{name}.png").write_bytes(png(figure, 80))

"""The files that `--out` writes."""

from pathlib import Path

from lime_jax.assessment.fit import Fit
from lime_jax.files import write_atomically
from lime_jax.text import csv_text


def write_fit(fit: Fit, folder: Path) -> list[Path]:
    rows = [row | {"converged": fit.converged} for row in fit.to_dict()["estimates"]]
    return [
        write_atomically(folder / "summary.txt", f"{fit}\n"),
        write_atomically(folder / "estimates.csv", csv_text(rows)),
        *(write_atomically(folder / f"{name}.csv", csv_text(table)) for name, table in fit.tables.items()),
        fit.save(folder / "fit.json"),
    ]

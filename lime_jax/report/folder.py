"""The files that `--out` writes."""

from pathlib import Path
from typing import TYPE_CHECKING

from lime_jax.assessment.fit import Fit
from lime_jax.files import write_atomically
from lime_jax.text import csv_text

if TYPE_CHECKING:
    from lime_jax.assessment.posterior import Posterior


def write_results(result: "Fit | Posterior", folder: Path) -> list[Path]:
    tables = {"estimates": result.to_dict()["estimates"], **result.tables}
    marked = {
        name: [row | {"converged": row.get("converged", result.converged)} for row in rows]
        for name, rows in tables.items()
    }
    return [
        write_atomically(folder / "summary.txt", f"{result}\n"),
        *(write_atomically(folder / f"{name}.csv", csv_text(rows)) for name, rows in marked.items()),
        result.save(folder / ("fit.json" if isinstance(result, Fit) else "posterior.nc")),
    ]

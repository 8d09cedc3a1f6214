"""The files that `--out` writes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lime_jax.assessment.diagnostics.result import Diagnostics, verdict_rows
from lime_jax.assessment.fit import Fit
from lime_jax.files import write_atomically
from lime_jax.report.page import write_report
from lime_jax.report.results import Result
from lime_jax.text import csv_text


def write_results(
    subject: "Result | Diagnostics", folder: Path, options: Mapping[str, Any] | None = None
) -> list[Path]:
    """The report comes last, so that the numbers are safe before anything is drawn."""
    result = subject.fit if isinstance(subject, Diagnostics) else subject
    tables, summary = {"estimates": result.to_dict()["estimates"], **result.tables}, f"{result}\n"
    marked = {
        name: [row | {"converged": row.get("converged", result.converged)} for row in rows]
        for name, rows in tables.items()
    }
    if isinstance(subject, Diagnostics):
        summary += f"\n{subject}\n"
        for name, rows in {"verdicts": verdict_rows(subject), **subject.tables}.items():
            marked[f"diagnostics_{name}"] = [row | {"fit_converged": result.converged} for row in rows]
    return [
        write_atomically(folder / "summary.txt", summary),
        *(write_atomically(folder / f"{name}.csv", csv_text(rows)) for name, rows in marked.items()),
        result.save(folder / ("fit.json" if isinstance(result, Fit) else "posterior.nc")),
        write_report(subject, folder / "report.html", options),
    ]

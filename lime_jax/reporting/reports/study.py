"""The report of a simulation study: bias, precision and coverage in each cell."""

from collections.abc import Mapping
from typing import Any

from lime_jax.reporting.provenance import settings_table, software_table
from lime_jax.reporting.result import Result
from lime_jax.reporting.sections import Section, Table, Text, warnings_section
from lime_jax.text import Row, number

HEADINGS = {
    "converged": "converged",
    "mre": "MRE",
    "mare": "MARE",
    "coverage_50": "in 50%",
    "coverage_95": "in 95%",
    "aicc_better": "AICc better",
    "aicc_worse": "AICc worse",
}


def study_report(
    result: Result, rows: list[Row], labels: list[str], quantities: list[str], settings: Mapping[str, Any], full: bool
) -> list[Section]:
    """`labels` are the keys that tell the rows apart."""
    metrics = [key for key in HEADINGS if key in rows[0]]
    body = [
        ["" if row.get(key) is None else str(row[key]) for key in labels] + [number(row[key]) for key in metrics]
        for row in rows
    ]
    table = Table("Errors and coverage among the converged fits", [*labels, *map(HEADINGS.__getitem__, metrics)], body)
    meaning = Text(
        "MRE and MARE are the median relative error and its absolute value. The coverage is how often the 50% and "
        "95% intervals held the truth."
    )
    said = [Section("Results", [table, meaning], "results"), warnings_section(result.warnings)]
    if not full:
        return said
    pictures = [
        result._picture(f"{kind}_{name}", f"The {kind} of {name} among the converged fits.")
        for name in quantities
        for kind in ("errors", "coverage")
    ]
    run = settings_table("The run", {key: value for key, value in settings.items() if key != "cells"})
    return [
        *said,
        Section("Plots", pictures, "plots"),
        Section("Repeating this study", [run, software_table()], "repeat"),
    ]

"""Diagnostics as users see them."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lime_jax.assessment.diagnostics.subject import SKIPPED, WARNING, Finding
from lime_jax.assessment.fit import Fit
from lime_jax.assessment.table import Row
from lime_jax.assessment.text import named_table
from lime_jax.errors import InputError, suggestion
from lime_jax.text import paragraphs

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

TITLES = {
    "residuals": "Residuals",
    "jitter": "Starting values",
    "retrospective": "Retrospective",
    "profile": "Likelihood profiles",
    "sensitivity": "Sensitivity",
    "self-test": "Self-test",
    "laplace": "Laplace approximation",
    "bias-correction": "Bias correction",
}
SUMMARIES = ("residuals", "jitter_best", "retrospective", "profile", "sensitivity", "self_test")


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """The checks that were run on `fit`, each with an outcome ("pass", "warning" or "skipped") and its tables."""

    fit: Fit
    seed: int
    _findings: dict[str, Finding]
    _settings: dict[str, Any]

    @cached_property
    def verdicts(self) -> "pd.DataFrame":
        """One row a check: its name, outcome and verdict in words."""
        import pandas as pd

        return pd.DataFrame(verdict_rows(self))

    @property
    def tables(self) -> dict[str, list[Row]]:
        """Every check's tables by name, as lists of rows."""
        return {name: rows for finding in self._findings.values() for name, rows in finding.tables.items() if rows}

    def table(self, name: str) -> "pd.DataFrame":
        """One of `tables` as a data frame. A check's name gives its main table."""
        import pandas as pd

        key = name.replace("-", "_")
        if key in self.tables:
            return pd.DataFrame(self.tables[key])
        if finding := self._findings.get(name.replace("_", "-")):
            raise InputError(f"{name} has no table. {finding.verdict}")
        raise InputError(f"There is no table {name!r}. {suggestion(name, self.tables)}")

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: the fit's own record, with `verdicts` and `diagnostics`."""
        return self.fit.to_dict() | {"seed": self.seed, "verdicts": verdict_rows(self), "diagnostics": self.tables}

    def plot(self, kind: str | None = None) -> "Figure":
        """A Matplotlib figure of the check with that name; by default, of the first that has one."""
        from lime_jax.report.catalogue import plot

        return plot(self, kind)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write the fit and these diagnostics as one self-contained HTML file."""
        from lime_jax.report.page import write_report

        return write_report(self, path)

    def _repr_html_(self) -> str:
        from lime_jax.report.notebook import fragment

        return fragment(self)

    def __str__(self) -> str:
        state = "" if self.fit.converged else " that has NOT CONVERGED"
        return "\n\n".join([
            f"{self.fit.name}: diagnostics of a {self.fit.method} fit{state}",
            *(named_table(name, rows) for name, rows in self.tables.items() if name in SUMMARIES),
            *filter(None, [paragraphs("Warning from the fit", self.fit.warnings)]),
            *(paragraphs(f"{TITLES[name]} [{f.outcome.upper()}]", [f.verdict]) for name, f in self._findings.items()),
            tally(self),
        ])  # fmt: skip

    def __repr__(self) -> str:
        return f"<Diagnostics of {self.fit.name!r}: {tally(self)}>"


def verdict_rows(diagnostics: Diagnostics) -> list[Row]:
    return [{"check": name, "outcome": f.outcome, "verdict": f.verdict} for name, f in diagnostics._findings.items()]


def tally(diagnostics: Diagnostics) -> str:
    outcomes = [finding.outcome for finding in diagnostics._findings.values()]
    warned, skipped = outcomes.count(WARNING), outcomes.count(SKIPPED)
    return f"Checks: {len(outcomes) - warned - skipped} passed, {warned} with a warning, {skipped} skipped."

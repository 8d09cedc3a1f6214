"""A finished evaluation of catch rules as users see it."""

import os
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lime_jax.engine.arrays import Values
from lime_jax.management.metrics import CRITERIA, MEANING, METRICS
from lime_jax.studies.archive import write_archive
from lime_jax.text import Row, aligned, paragraphs
from lime_jax.version import JSON_FORMAT

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

KIND, BASE = "lime-jax evaluation", "base"
PATHS = ("ssb_over_ssb_msy", "f_over_fmsy", "catch_over_best")


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """How catch rules performed on simulated stocks. `settings` holds all that is needed to repeat it."""

    name: str
    seed: int
    settings: dict[str, Any]
    warnings: list[str]
    notes: list[str]
    _last_year: int  # of the history
    _rows: list[Row]
    _arrays: Values  # on axes (scenario, replicate), then rule, then year from the last of the history

    @cached_property
    def results(self) -> "pd.DataFrame":
        """One row a scenario and rule: the six metrics as shares, their Monte Carlo errors, and `passes`."""
        import pandas as pd

        return pd.DataFrame(self._rows)

    @cached_property
    def replicates(self) -> "pd.DataFrame":
        """One row a scenario, rule and replicate: its metrics, and the stock that was drawn."""
        import pandas as pd

        return pd.DataFrame(list(replicate_rows(self)))

    @cached_property
    def trajectories(self) -> "pd.DataFrame":
        """By scenario, rule and year: the median and the middle 80% of biomass, F and catch."""
        import pandas as pd

        return pd.DataFrame(list(trajectory_rows(self)))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        head = {"format": JSON_FORMAT, "name": self.name, "seed": self.seed}
        return head | {
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "results": [dict(row) for row in self._rows],
        }

    def plot(self, kind: str = "trade-offs") -> "Figure":
        """A Matplotlib figure: "trade-offs", "trajectories" or "robustness"."""
        from lime_jax.report.evaluation_plots import plot

        return plot(self, kind)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML file."""
        from lime_jax.report.evaluation_page import write_report

        return write_report(self, path)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the summary and every replicate to one file that `load` reads."""
        header = {field.name.lstrip("_"): getattr(self, field.name) for field in fields(self)[:-1]}
        return write_archive(path, KIND, header, self._arrays)

    def _repr_html_(self) -> str:
        from lime_jax.report.notebook import summary

        return summary(self.name, self.warnings, "Performance (%), with Monte Carlo errors", metric_cells(self))

    def __str__(self) -> str:
        tables = [cells for cells in (metric_cells(self), robustness_cells(self)) if cells]
        blocks = [
            f"{self.name}: {self.settings['replicates']:,} replicates of {self._arrays[PATHS[0]].shape[-1] - 1} years, "
            f"seed {self.seed}. Percentages, with Monte Carlo errors.",
            *(aligned([list(cells[0]), *(list(row.values()) for row in cells)]) for cells in tables),
            textwrap.fill(MEANING, 100),
            paragraphs("Note", self.notes),
            paragraphs("Warning", self.warnings),
        ]
        return "\n\n".join(block for block in blocks if block)

    def __repr__(self) -> str:
        return (
            f"<Evaluation of {self.name!r}: {len(rule_names(self))} rule(s), {self.settings['replicates']} replicates>"
        )


def evaluation_from(header: dict[str, Any], arrays: Values) -> Evaluation:
    return Evaluation(*(header[field.name.lstrip("_")] for field in fields(Evaluation)[:-1]), arrays)  # type: ignore[call-arg]


def rule_names(evaluation: Evaluation) -> list[str]:
    return [name for name, _ in evaluation.settings["rules"]]


def verdict(row: Row) -> str:
    return ("passes" if row["passes"] else "fails") + ", within chance" * row["marginal"]


def metric_cells(evaluation: Evaluation) -> list[dict[str, str]]:
    def percent(row: Row, name: str) -> str:
        return f"{100 * row[name]:.0f}" + ("" if row[f"{name}_se"] is None else f" ({100 * row[f'{name}_se']:.1f})")

    return [
        {"Rule": row["rule"]}
        | {title: percent(row, name) for name, title in METRICS.items()}
        | {"Verdict": verdict(row)}
        for row in evaluation._rows
        if row["scenario"] == BASE
    ]


def robustness_cells(evaluation: Evaluation) -> list[dict[str, str]]:
    """For each rule, its worst scenario by each criterion, and where it fails."""
    cells = []
    for rule in rule_names(evaluation) if len(evaluation.settings["scenarios"]) > 1 else ():
        own = [row for row in evaluation._rows if row["rule"] == rule]
        worst = {f"Lowest {METRICS[name]}": f"{100 * min(row[name] for row in own):.0f}" for name in CRITERIA}
        failed = [row["scenario"] for row in own if not row["passes"]]
        where = "every scenario" if len(failed) == len(own) else ", ".join(failed) or "none"
        cells.append({"Rule": rule} | worst | {"Fails in": where})
    return cells


def replicate_rows(evaluation: Evaluation) -> Iterator[Row]:
    arrays = evaluation._arrays
    for cell, scenario in enumerate(evaluation.settings["scenarios"]):
        stocks = {name: x[cell].tolist() for name, x in arrays.items() if x.ndim == 2}
        for column, rule in enumerate(rule_names(evaluation)):
            columns = {name: x[cell, :, column].tolist() for name, x in arrays.items() if x.ndim == 3} | stocks
            for replicate, values in enumerate(zip(*columns.values(), strict=True)):
                yield {"scenario": scenario, "rule": rule, "replicate": replicate} | dict(
                    zip(columns, values, strict=True)
                )


def trajectory_rows(evaluation: Evaluation) -> Iterator[Row]:
    for cell, scenario in enumerate(evaluation.settings["scenarios"]):
        for name in PATHS:
            quantiles = np.quantile(evaluation._arrays[name][cell], [0.5, 0.1, 0.9], axis=0)
            for rule, own in zip(rule_names(evaluation), quantiles.transpose(1, 2, 0).tolist(), strict=True):
                for year, (median, lower, upper) in enumerate(own, start=evaluation._last_year):
                    labels = {"scenario": scenario, "rule": rule, "name": name, "year": year}
                    yield labels | {"median": median, "lower": lower, "upper": upper}

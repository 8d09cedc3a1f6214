"""A finished study as users see it."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lime_jax.assessment.table import Row
from lime_jax.engine.arrays import Values
from lime_jax.engine.solution import Status
from lime_jax.studies.archive import write_archive
from lime_jax.text import aligned, number, paragraphs
from lime_jax.version import JSON_FORMAT

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

KIND = "lime-jax study"
HEADINGS = {
    "converged": "converged", "mre": "MRE", "mare": "MARE", "coverage_50": "in 50%", "coverage_95": "in 95%",
    "aicc_better": "AICc better", "aicc_worse": "AICc worse",
}  # fmt: skip
NUMBERS = ("truth", "estimate", "se", "lower_50", "upper_50", "lower_95", "upper_95")


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What an estimator recovered from simulated data. `settings` holds all that is needed to repeat it."""

    name: str
    seed: int
    settings: dict[str, Any]
    warnings: list[str]
    _cells: list[Row]  # each cell's levels
    _quantities: list[Row]  # each quantity's name and labels
    _rows: list[Row]
    _arrays: Values  # on axes (cell, replicate) or (cell, replicate, quantity)

    @cached_property
    def results(self) -> "pd.DataFrame":
        """One row a cell and quantity: convergence, bias, precision and coverage."""
        import pandas as pd

        return pd.DataFrame(self._rows)

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """One row a replicate and quantity, failed fits included."""
        import pandas as pd

        return pd.DataFrame(list(replicate_rows(self)))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        head = {"format": JSON_FORMAT, "name": self.name, "seed": self.seed, "warnings": list(self.warnings)}
        return head | {"results": [dict(row) for row in self._rows]}

    def plot(self, quantity: str | None = None) -> "Figure":
        """The relative errors of each cell, for the first quantity unless another is named."""
        from lime_jax.report.study_plots import errors

        return errors(self, quantity)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the summary and every replicate to one file that `load` reads."""
        header = {field.name.lstrip("_"): getattr(self, field.name) for field in fields(self)[:-1]}
        return write_archive(path, KIND, header, self._arrays)

    def __str__(self) -> str:
        labels = list(dict.fromkeys(key for row in (*self._cells, *self._quantities) for key in row))
        metrics = [key for key in HEADINGS if key in self._rows[0]]
        body = [
            ["" if row.get(key) is None else str(row[key]) for key in labels] + [number(row[key]) for key in metrics]
            for row in self._rows
        ]
        blocks = [
            f"{self.name}: {len(self._cells)} cell(s) of {self._rows[0]['replicates']} replicates, seed {self.seed}",
            aligned([[*labels, *(HEADINGS[key] for key in metrics)], *body]),
            "MRE and MARE are the median relative error and its absolute value; they and the coverage of the 50% "
            "and\n95% intervals are among the converged fits.",
            paragraphs("Warning", self.warnings),
        ]
        return "\n\n".join(block for block in blocks if block)

    def _repr_html_(self) -> str:
        from lime_jax.report.notebook import summary

        shown = {*self._cells[0], *self._quantities[0], *HEADINGS}
        rows = [{key: value for key, value in row.items() if key in shown} for row in self._rows]
        return summary(self.name, self.warnings, "Errors and coverage among the converged fits", rows)

    def __repr__(self) -> str:
        return f"<Study {self.name!r}: {len(self._cells)} cell(s) of {self._rows[0]['replicates']} replicates>"


def study_from(header: dict[str, Any], arrays: Values) -> Study:
    return Study(*(header[field.name.lstrip("_")] for field in fields(Study)[:-1]), arrays)  # type: ignore[call-arg]


def replicate_rows(study: Study) -> Iterator[Row]:
    arrays, statuses = study._arrays, [status.name.lower() for status in Status]
    for cell, levels in enumerate(study._cells):
        numbers = np.stack([arrays[key][cell] for key in NUMBERS], axis=-1)
        cells = np.where(np.isfinite(numbers), numbers, None).tolist()  # type: ignore[call-overload]
        flags = zip(arrays["status"][cell].tolist(), arrays["at_bound"][cell].tolist(), strict=True)
        for replicate, (status, at_bound) in enumerate(flags):
            state = {"converged": status == Status.CONVERGED, "status": statuses[status], "at_bound": at_bound}
            for labels, values in zip(study._quantities, cells[replicate], strict=True):
                yield levels | {"replicate": replicate} | labels | dict(zip(NUMBERS, values, strict=True)) | state

"""A finished study as users see it."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from lime_jax.engine.inference.solution import Status
from lime_jax.engine.runtime.arrays import Values
from lime_jax.errors import InputError, suggestion
from lime_jax.reporting.reports.simulations import study_report
from lime_jax.reporting.result import Plots, Result, data_frame
from lime_jax.reporting.sections import Section
from lime_jax.reporting.storage import Header, as_archive
from lime_jax.text import Row

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SAVED = ("name", "seed", "settings", "warnings", "_cells", "_quantities", "_rows")  # stored without underscores
NUMBERS = ("truth", "estimate", "se", "lower_50", "upper_50", "lower_95", "upper_95")


@dataclass(frozen=True, eq=False, repr=False)
class Study(Result):
    """What an estimator recovered from simulated data.

    Attributes:
        seed: That of the simulated data.
        settings: All that is needed to repeat the study.

    Example:
        >>> study = lj.study(model, replicates=20)
        >>> study.results[["quantity", "mre", "coverage_95"]]
    """

    name: str
    seed: int
    settings: dict[str, Any]
    warnings: list[str]
    _cells: list[Row]  # each cell's levels
    _quantities: list[Row]  # each quantity's name and labels
    _rows: list[Row]
    _arrays: Values  # on axes (cell, replicate) or (cell, replicate, quantity)
    notes: list[str] = field(default_factory=list)

    _kind, _saved_as, _rows_as = "lime-jax study", "study.npz", "results"

    @property
    def subtitle(self) -> str:
        return f"{len(self._cells)} cell(s) of {self._rows[0]['replicates']} replicates, seed {self.seed}"

    @cached_property
    def results(self) -> "pd.DataFrame":
        """One row a cell and quantity: convergence, bias, precision and coverage."""
        return data_frame(self._rows)

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """One row a replicate and quantity, failed fits included."""
        return data_frame(replicate_rows(self))

    def plot(self, quantity: str | None = None) -> "Figure":
        """Draw the relative errors of each cell.

        Args:
            quantity: One that the study scored. By default, the first.

        Returns:
            A Matplotlib figure.

        Example:
            >>> study.plot("spr")
        """
        if quantity is not None and quantity not in self._names:
            raise InputError(f"This study has no quantity {quantity!r}. {suggestion(quantity, self._names)}")
        return super().plot(f"errors_{quantity or self._names[0]}")

    def sections(self, full: bool = True) -> list[Section]:
        labels = list(dict.fromkeys(key for row in (*self._cells, *self._quantities) for key in row))
        return study_report(self, self._rows, labels, self._names, self.settings, full)

    @property
    def _names(self) -> list[str]:
        return list(dict.fromkeys(labels["quantity"] for labels in self._quantities))

    def _record(self) -> dict[str, Any]:
        return {"seed": self.seed}

    def _plots(self) -> Plots:
        from lime_jax.reporting.plots.studies import Grid, coverage, errors

        grid, plots = Grid(self.name, self._cells, self._quantities), Plots()
        for name in self._names:
            plots[f"errors_{name}"] = partial(errors, grid, name, self._arrays)
            plots[f"coverage_{name}"] = partial(coverage, grid, name, self._rows)
        return plots

    def _images(self) -> Plots:
        return {re.sub(r"\W", "_", kind): draw for kind, draw in self._plots().items()}

    def _tables(self) -> Mapping[str, Iterable[Row]]:
        return {"results": self._rows, "replicates": replicate_rows(self)}

    def _stored(self) -> bytes:
        return as_archive(self._kind, {key.lstrip("_"): getattr(self, key) for key in _SAVED}, self._arrays)

    @classmethod
    def _restored(cls, header: Header, arrays: Mapping[str, Any], source: str) -> Self:
        study = cls(**{key: header[key.lstrip("_")] for key in _SAVED}, _arrays=dict(arrays))
        next(replicate_rows(study))  # fails now if an array is missing
        return study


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

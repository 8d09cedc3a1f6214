"""The base of everything that a command or a function returns."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from lime_jax.errors import InputError, suggestion
from lime_jax.files import write_atomically
from lime_jax.results import render
from lime_jax.results.sections import NothingToPlot, Section
from lime_jax.text import Row
from lime_jax.version import JSON_FORMAT

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

NOT_CONVERGED = "NOT CONVERGED"


class Result:
    """A fit, posterior, study or any other answer. All of them print, plot, report and write alike.

    A subclass gives its `subtitle` and `sections`, and whichever of `_record`, `_plots` and `_tables` it has.

    Attributes:
        name: The stock's or the study's name.
        warnings: What looks wrong. Read these before using the numbers.
        notes: The defaults and assumptions that were used.

    Example:
        >>> result = lj.fit(lj.Lime(stock))
        >>> result.estimates.query("name == 'spr'")
        >>> result.report("report.html")
    """

    name: str
    warnings: list[str]
    notes: list[str]
    _rows: list[Row]
    _saved_as: ClassVar[str | None] = None  # its file in an output folder, if `load` can read it

    @property
    def subtitle(self) -> str:
        """What kind of result this is, in a few words."""
        raise NotImplementedError

    def sections(self, full: bool = True) -> list[Section]:
        """What the result says about itself.

        Args:
            full: Everything that the report holds. Otherwise only what a terminal or a notebook shows, which takes
                no further computing.

        Returns:
            Titled lists of text, tables and pictures.
        """
        raise NotImplementedError

    def _record(self) -> dict[str, Any]:
        """The keys of `to_dict` that are this kind's own."""
        return {}

    def _plots(self) -> dict[str, Callable[[], "Figure"]]:
        """By kind; the first that has something to show is the default."""
        return {}

    def _tables(self) -> Mapping[str, Iterable[Row]]:
        """The CSV files of an output folder, by stem."""
        return {"estimates": self._rows}

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """One row an estimate, with its standard error and 95% interval."""
        import pandas as pd  # slow to import, and the command line does without it

        return pd.DataFrame(self._rows)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: plain values, with None for what is not finite."""
        said = {"warnings": list(self.warnings), "notes": list(self.notes)}
        rows = [dict(row) for row in self._rows]
        return {"format": JSON_FORMAT, "name": self.name, **said, "estimates": rows} | self._record()

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw one of the result's pictures.

        Args:
            kind: Its name, such as "status". By default, the main one.

        Returns:
            A Matplotlib figure.
        """
        plots = self._plots()
        if kind is None:
            for draw in plots.values():
                with suppress(NothingToPlot):
                    return draw()
            raise InputError("There is nothing to plot.")
        chosen = plots.get(str(kind).replace("_", "-")) or plots.get(kind)
        if chosen is None:
            raise InputError(f"There is no plot {kind!r}. {suggestion(str(kind), plots)}")
        return chosen()

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML file.

        Args:
            path: The file to write.

        Returns:
            That path.
        """
        banner = "" if getattr(self, "converged", True) else NOT_CONVERGED
        return write_atomically(path, render.as_page(self.name, self.subtitle, self.sections(), banner))

    def __str__(self) -> str:
        return render.as_text(f"{self.name}: {self.subtitle}", self.sections(full=False))

    def _repr_html_(self) -> str:
        return render.as_fragment(f"{self.name}: {self.subtitle}", self.sections(full=False))

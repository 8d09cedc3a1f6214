"""The base of everything that a command or a function returns."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from lime_jax.errors import InputError, suggestion
from lime_jax.files import REPORT, Files, write_atomically, write_folder
from lime_jax.reporting.glossary import glossary_of
from lime_jax.reporting.messages import as_message, in_order
from lime_jax.reporting.sections import (
    NothingToPlot,
    Picture,
    Points,
    Section,
    as_fragment,
    as_page,
    as_text,
    png,
    warnings_section,
)
from lime_jax.text import Row, csv_bytes
from lime_jax.version import JSON_FORMAT

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

NOT_CONVERGED = "NOT CONVERGED"
Plots = dict[str, Callable[[], "Figure"]]


def data_frame(rows: Iterable[Row]) -> "pd.DataFrame":
    """Rows as a pandas data frame."""
    import pandas as pd  # slow to import, and the command line does without it

    return pd.DataFrame(list(rows))


class Result:
    """A fit, posterior, study or any other answer. All of them print, plot, report and write alike.

    A subclass holds numbers. Its `sections` hands them to a report in `reports/`. It also gives its `subtitle`, and
    whichever of `_record`, `_plots` and `_tables` it has.
    One that `load` can read also gives `_saved_as` and `_stored`.

    Attributes:
        name: The stock's or the study's name.
        warnings: What looks wrong. Read these before using the numbers. Each is a string that also has a `code`, its
            `fields`, the `setting` that settles it and a `weight`. Those that bear on the answer come first.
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
    _rows_as: ClassVar[str] = "estimates"  # the key of `_rows` in `to_dict`
    _summary_as: ClassVar[str] = "summary.txt"
    _writes_plots: ClassVar[bool] = False  # whether an output folder holds every plot
    _saved_as: ClassVar[str | None] = None  # its file in an output folder, if `load` can read it

    def __post_init__(self) -> None:
        vars(self).update(warnings=in_order(self.warnings))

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

        Example:
            >>> [section.title for section in result.sections()]
        """
        raise NotImplementedError

    @property
    def _failure(self) -> str | None:
        """What did not converge, in words; None if all did."""
        return None

    def _record(self) -> dict[str, Any]:
        """The keys of `to_dict` that are this kind's own."""
        return {}

    def _plots(self) -> Plots:
        """By kind; the first that has something to show is the default."""
        return {}

    def _tables(self) -> Mapping[str, Iterable[Row]]:
        """The CSV files of an output folder, by stem."""
        return {self._rows_as: self._rows}

    def _images(self) -> Plots:
        """The plots that an output folder also holds as PNG files, by stem."""
        return self._plots() if self._writes_plots else {}

    def _stored(self) -> bytes:
        """The file that `load` reads."""
        raise InputError(f"{type(self).__name__} has no saved form. Use `write` for its tables and its report.")

    def _inputs(self) -> Collection[str]:
        """The SHA-256 of each file that was read for this result."""
        return ()

    def _files(self) -> Files:
        """An output folder but for its report. The saved result comes first, so that it outlives a later failure."""

        def image(draw: Callable[[], "Figure"]) -> bytes:
            return png(draw())

        return {
            **({self._saved_as: self._stored} if self._saved_as else {}),
            self._summary_as: lambda: f"{self}\n".encode(),
            **{f"{stem}.csv": partial(csv_bytes, rows) for stem, rows in self._tables().items()},
            **{f"{stem}.png": partial(image, draw) for stem, draw in self._images().items()},
        }

    def _all_files(self) -> Files:
        """The whole output folder."""
        return {**self._files(), REPORT: self._page}

    def _page(self) -> bytes:
        banner = "" if self._failure is None else NOT_CONVERGED
        sections = self.sections()
        return as_page(self.name, self.subtitle, [*sections, glossary_of(sections)], banner).encode()

    def _picture(self, kind: str, caption: str) -> Picture:
        return Picture(lambda: self._plots()[kind](), caption)

    def _remarks(self) -> list[Section]:
        """How a short view ends: with the warnings last, where a terminal leaves them in sight."""
        return [Section("Notes", [Points("Note", self.notes)]), warnings_section(self.warnings)]

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """One row an estimate, with its standard error and 95% interval."""
        return data_frame(self._rows)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints.

        Returns:
            Plain values, with None for what is not finite.

        Example:
            >>> json.dumps(result.to_dict())
        """
        said: dict[str, Any] = {"warnings": list(self.warnings), "notes": list(self.notes)}
        said["messages"] = [{"text": text, **as_message(text).record()} for text in self.warnings]
        rows = [dict(row) for row in self._rows]
        return {"format": JSON_FORMAT, "name": self.name, **said, self._rows_as: rows} | self._record()

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw one of the result's pictures.

        Args:
            kind: Its name, as listed for each kind of result. By default, the main one.

        Returns:
            A Matplotlib figure.

        Example:
            >>> fit.plot("kobe").savefig("kobe.png")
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

        Example:
            >>> result.report("report.html")
        """
        return write_atomically(path, self._page())

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write a fit, posterior, study or evaluation to one file that `load` reads.

        Args:
            path: The file to write. A fit is JSON, with its stock; a posterior is NetCDF, which ArviZ reads too; a
                study or an evaluation is a NumPy .npz file, with every replicate.

        Returns:
            That path.

        Example:
            >>> again = lj.load(fit.save("fit.json"))
        """
        return write_atomically(path, self._stored())

    def write(self, folder: str | os.PathLike[str], *, quiet: bool = False) -> dict[str, Path]:
        """Write what `--out` writes: a summary, CSV tables, the saved result and the report.

        An earlier run's files are replaced or removed, except its saved results. Inputs, and files that you made or
        edited, are left alone: the new file then takes a name such as `estimates-2.csv`. Standard error says so.
        The earlier run stays until all the new files have been made.

        Args:
            folder: Where to write. It is made if need be.
            quiet: Say nothing unless files were in the way.

        Returns:
            Each file's path, by its usual name.

        Example:
            >>> result.write("results")["report.html"]
        """
        return write_folder(Path(folder), self._all_files(), self._inputs(), quiet)

    def __repr__(self) -> str:
        state = "" if self._failure is None else f"{NOT_CONVERGED}, "
        return f"<{type(self).__name__} of {self.name!r}: {self.subtitle}; {state}{len(self.warnings)} warning(s)>"

    def __str__(self) -> str:
        return as_text(f"{self.name}: {self.subtitle}", self.sections(full=False))

    def _repr_html_(self) -> str:
        return as_fragment(f"{self.name}: {self.subtitle}", self.sections(full=False))

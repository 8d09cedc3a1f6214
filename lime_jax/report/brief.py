"""The shorter self-contained pages: a finding in words, its warnings, then sections of tables and plots."""

import base64
import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from lime_jax.files import write_atomically
from lime_jax.report.markup import Table, template
from lime_jax.report.style import png
from lime_jax.report.wording import Status

DPI = 150


class Picture(NamedTuple):
    data: str
    caption: str


class Section(NamedTuple):
    title: str
    points: Sequence[str] = ()
    tables: Sequence[Table] = ()
    pictures: Sequence[Picture] = ()


def picture(figure: Figure, caption: str) -> Picture:
    return Picture(base64.b64encode(png(figure, DPI)).decode(), caption)


def table_from(caption: str, cells: list[dict[str, str]]) -> Table:
    return Table(caption, list(cells[0]), [list(row.values()) for row in cells])


def write_brief(
    path: str | os.PathLike[str], name: str, subtitle: str, status: Status, warnings: list[str], sections: list[Section]
) -> Path:
    """The last section is the one on repeating the run."""
    page = template("brief.html").render(
        name=name, subtitle=subtitle, status=status, warnings=warnings, sections=sections
    )
    return write_atomically(path, page)

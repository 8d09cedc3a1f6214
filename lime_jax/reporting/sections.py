"""What a result says about itself, in a form that knows neither the result nor the medium."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

from lime_jax.errors import InputError
from lime_jax.reporting.messages import bearing_on_answer
from lime_jax.text import Row, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tone = Literal["failed", "low", "unclear", "good"]
HEADINGS = {
    "spr": "SPR", "f": "F", "z": "Z", "m": "M", "sd": "SD", "se": "SE", "aic": "AIC", "aicc": "AICc", "nll": "NLL",
    "delta": "Δ", "wald": "Wald", "mre": "MRE", "mare": "MARE", "n": "n",
}  # fmt: skip


class NothingToPlot(InputError):
    """The result has nothing for this picture, so a page leaves it out."""


class Status(NamedTuple):
    """The finding that a page opens with."""

    tone: Tone
    headline: str
    sentences: Sequence[str] = ()


class Text(NamedTuple):
    text: str


class Points(NamedTuple):
    """A list. In plain text each item starts with `label`, as in "Warning: ..."."""

    label: str
    items: Sequence[str]


class Table(NamedTuple):
    caption: str
    header: Sequence[str]
    body: Sequence[Sequence[str]]


class Verdict(NamedTuple):
    title: str
    outcome: str  # "pass", "warning" or "skipped"
    text: str


class Verdicts(NamedTuple):
    rows: Sequence[Verdict]


class Picture(NamedTuple):
    """Drawn only where it is shown, since Matplotlib is slow to import."""

    draw: Callable[[], "Figure"]
    caption: str


Block = Status | Text | Points | Table | Verdicts | Picture


class Section(NamedTuple):
    """`anchor` puts it in a page's navigation; without one it continues the section before it."""

    title: str
    blocks: Sequence[Block]
    anchor: str | None = None


def warnings_section(warnings: Sequence[str]) -> Section:
    """Those that bear on the answer, and then the housekeeping."""
    grave = bearing_on_answer(warnings)
    blocks: list[Block] = [Points("Warning", grave)]
    if minor := [text for text in warnings if text not in grave]:
        blocks += [Text("Housekeeping, which does not bear on the answer:"), Points("Warning", minor)]
    return Section("Warnings", blocks)


def heading(key: str) -> str:
    first, *rest = key.split("_")
    return " ".join([HEADINGS.get(first, first[:1].upper() + first[1:]), *(HEADINGS.get(word, word) for word in rest)])


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.2f}" if 10 <= abs(cell) < 1e4 else number(cell)
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return "" if cell is None else str(cell)


def table_of(caption: str, rows: Sequence[Row]) -> Table:
    """Columns that are empty throughout are left out."""
    keys = [key for key in (rows[0] if rows else ()) if any(row.get(key) is not None for row in rows)]
    return Table(caption, [heading(key) for key in keys], [[cell_text(row.get(key)) for key in keys] for row in rows])


def table_from(caption: str, cells: Sequence[Mapping[str, str]]) -> Table:
    """From rows that are already text, under their headings."""
    return Table(caption, list(cells[0]) if cells else [], [list(row.values()) for row in cells])

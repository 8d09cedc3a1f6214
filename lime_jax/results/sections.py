"""What a result says about itself, in a form that knows neither the result nor the medium."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tone = Literal["failed", "low", "unclear", "good"]


class NothingToPlot(Exception):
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

"""What a result says about itself, as sections of text, tables and pictures; and their rendering as text or HTML."""

import base64
import io
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from lime_jax.errors import InputError
from lime_jax.reporting.messages import bearing_on_answer, housekeeping
from lime_jax.text import Row, aligned, number, paragraphs

if TYPE_CHECKING:
    import jinja2
    from matplotlib.figure import Figure

Tone = Literal["failed", "low", "unclear", "good", "advice"]
_ACRONYMS = ("spr", "f", "z", "m", "sd", "se", "aic", "nll", "mre", "mare")
HEADINGS = {word: word.upper() for word in _ACRONYMS} | {"aicc": "AICc", "delta": "Δ", "wald": "Wald", "n": "n"}
PAGE_DPI, NOTEBOOK_ROWS = 150, 60
# A command or a name in Python, standing as words of their own. A backtick within a name, as in Ra`s, is not one.
_CODE = re.compile(r"(?<![^\s(])`([a-z-][a-zA-Z0-9_ .:=()-]*)`(?![^\s.,;:)])")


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
    """A figure with its caption. It is drawn only where it is shown, since Matplotlib is slow to import."""

    draw: Callable[[], "Figure"]
    caption: str


Block = Status | Text | Points | Table | Verdicts | Picture


class Section(NamedTuple):
    """A titled run of blocks. `anchor` puts it in a page's navigation; without one it continues the last section."""

    title: str
    blocks: Sequence[Block]
    anchor: str | None = None


def warnings_section(warnings: Sequence[str]) -> Section:
    """The warnings that bear on the answer, and then the housekeeping."""
    return Section("Warnings", [Points("Warning", bearing_on_answer(warnings)), *housekeeping_section(warnings).blocks])


def housekeeping_section(warnings: Sequence[str]) -> Section:
    """Those of the warnings that do not bear on the answer."""
    minor, opening = housekeeping(warnings), Text("Housekeeping, which does not bear on the answer:")
    return Section("", [opening, Points("Warning", minor)] if minor else [])


def heading(key: str) -> str:
    """A key of a row as the heading of its column: "delta_aic" gives "Δ AIC"."""
    first, *rest = key.split("_")
    return " ".join([HEADINGS.get(first, first[:1].upper() + first[1:]), *(HEADINGS.get(word, word) for word in rest)])


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.2f}" if 10 <= abs(cell) < 1e4 else number(cell)
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return "" if cell is None else str(cell)


def table_of(caption: str, rows: Sequence[Row]) -> Table:
    """A table of rows of numbers. Columns that are empty throughout are left out."""
    keys = [key for key in (rows[0] if rows else ()) if any(row.get(key) is not None for row in rows)]
    return Table(caption, [heading(key) for key in keys], [[cell_text(row.get(key)) for key in keys] for row in rows])


def table_from(caption: str, cells: Sequence[Mapping[str, str]]) -> Table:
    """A table of rows that are already text, under their headings."""
    return Table(caption, list(cells[0]) if cells else [], [list(row.values()) for row in cells])


def as_text(title: str, sections: Sequence[Section]) -> str:
    """The sections as plain text, for a terminal and for summary.txt. Pictures are left out."""
    parts = [title, *(_in_text(block) for section in sections for block in section.blocks)]
    return "\n\n".join(part for part in parts if part)


def _in_text(block: Block) -> str:
    match block:
        case Status(_, headline, sentences):
            return "\n".join(textwrap.fill(text, 100) for text in (headline, " ".join(sentences)) if text)
        case Text(text):
            return textwrap.fill(text, 100, break_on_hyphens=False)
        case Points(label, items):
            return paragraphs(label, items)
        case Table(caption, header, body):
            return f"{textwrap.fill(caption, 100)}\n{aligned([header, *body])}" if body else ""
        case Verdicts(rows):
            return "\n".join(paragraphs(f"{row.title} [{row.outcome.upper()}]", [row.text]) for row in rows)
    return ""


def as_page(name: str, subtitle: str, sections: Sequence[Section], banner: str = "") -> str:
    """The sections as one HTML page. `banner` goes in the title and at the top of every printed page."""
    page = _template("page.html")
    return page.render(name=name, subtitle=subtitle, sections=_filled(sections), banner=banner, most_rows=None)


def as_fragment(title: str, sections: Sequence[Section], most_rows: int | None = NOTEBOOK_ROWS) -> str:
    """HTML to stand within another page, as in a notebook or the app."""
    return _template("fragment.html").render(title=title, sections=_filled(sections), most_rows=most_rows)


def _filled(sections: Sequence[Section]) -> list[Section]:
    """The sections, less those whose lists and tables are all empty."""

    def empty(block: Block) -> bool:
        return isinstance(block, Points | Table | Verdicts) and not block[-1]

    return [section for section in sections if not all(map(empty, section.blocks))]


def png(figure: "Figure", dpi: int = 110) -> bytes:
    """The figure as a PNG file. `savefig` would draw it twice, and spend longer on packing it."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    canvas, usual, buffer = FigureCanvasAgg(figure), figure.dpi, io.BytesIO()
    figure.dpi = dpi
    pixels, size = canvas.print_to_buffer()
    figure.dpi = usual
    Image.frombytes("RGB", size, pixels, "raw", "RGBX").save(buffer, "png", dpi=(dpi, dpi), compress_level=3)
    return buffer.getvalue()


def _drawn(picture: Picture) -> str:
    try:
        return base64.b64encode(png(picture.draw(), PAGE_DPI)).decode()
    except NothingToPlot:
        return ""


def templates(package: str, **filters: Callable[..., Any]) -> "jinja2.Environment":
    """Those in a package's `templates` folder. They escape every value, so users' text stays text."""
    import jinja2

    options: dict[str, Any] = {"undefined": jinja2.StrictUndefined, "trim_blocks": True, "lstrip_blocks": True}
    environment = jinja2.Environment(loader=jinja2.PackageLoader(package), autoescape=True, **options)
    environment.filters |= filters
    return environment


@cache
def _template(name: str) -> "jinja2.Template":
    own = templates("lime_jax.reporting", kind=lambda block: type(block).__name__, drawn=_drawn, runs=_CODE.split)
    return own.get_template(name)


def reasons(label: str, by_subject: Mapping[str, str]) -> Points:
    """Why each of some stocks or methods was left out."""
    return Points(label, [f"{subject}: {reason}" for subject, reason in by_subject.items()])

"""Sections as plain text, as a self-contained page, and as a fragment for notebooks and the app."""

import base64
import io
import re
import textwrap
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

from lime_jax.reporting.sections import Block, NothingToPlot, Picture, Points, Section, Status, Table, Text, Verdicts
from lime_jax.text import aligned, paragraphs

if TYPE_CHECKING:
    import jinja2
    from matplotlib.figure import Figure

PAGE_DPI, NOTEBOOK_ROWS = 150, 60
# A command or a name in Python, standing as words of their own. A backtick within a name, as in Ra`s, is not one.
_CODE = re.compile(r"(?<![^\s(])`([a-z-][a-zA-Z0-9_ .:=()-]*)`(?![^\s.,;:)])")


def as_text(title: str, sections: Sequence[Section]) -> str:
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
    """`banner` goes in the title and atop every printed page."""
    page = _template("page.html")
    return page.render(name=name, subtitle=subtitle, sections=_filled(sections), banner=banner, most_rows=None)


def as_fragment(title: str, sections: Sequence[Section], most_rows: int | None = NOTEBOOK_ROWS) -> str:
    return _template("fragment.html").render(title=title, sections=_filled(sections), most_rows=most_rows)


def _filled(sections: Sequence[Section]) -> list[Section]:
    """Without the sections whose lists and tables are all empty."""

    def empty(block: Block) -> bool:
        return isinstance(block, Points | Table | Verdicts) and not block[-1]

    return [section for section in sections if not all(map(empty, section.blocks))]


def png(figure: "Figure", dpi: int = 110) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def _drawn(picture: Picture) -> str:
    try:
        return base64.b64encode(png(picture.draw(), PAGE_DPI)).decode()
    except NothingToPlot:
        return ""


def _runs(text: str) -> list[str]:
    """Plain text and code by turns."""
    return _CODE.split(text)


@cache
def _template(name: str) -> "jinja2.Template":
    """Every value goes through the templates' escaping, so users' text stays text."""
    import jinja2

    options: dict[str, Any] = {"undefined": jinja2.StrictUndefined, "trim_blocks": True, "lstrip_blocks": True}
    environment = jinja2.Environment(loader=jinja2.PackageLoader("lime_jax.reporting"), autoescape=True, **options)
    environment.filters |= {"kind": lambda block: type(block).__name__, "drawn": _drawn, "runs": _runs}
    return environment.get_template(name)

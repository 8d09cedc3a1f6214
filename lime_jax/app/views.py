"""The page and its parts, as HTML and pictures. All passes through a template's escaping, so users' text stays text."""

import base64
import json
import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator

from lime_jax.app import fields
from lime_jax.app.answers import Answer, Found
from lime_jax.app.folders import MAX_UPLOAD_BYTES
from lime_jax.app.jobs import stage
from lime_jax.app.reading import Read, Scope, scope_of, worded
from lime_jax.data.reading import amount
from lime_jax.data.stock import Stock
from lime_jax.errors import InputError
from lime_jax.reporting.decision import first_page
from lime_jax.reporting.estimates import column, spr_chances
from lime_jax.reporting.glossary import terms_in
from lime_jax.reporting.messages import bearing_on_answer, housekeeping
from lime_jax.reporting.plots.drawing import GREY, legend, short
from lime_jax.reporting.sections import Picture, Section, Text, as_fragment, png, templates
from lime_jax.reporting.status import chance_in_words, influence_in_words, share_in_words
from lime_jax.text import Row

_MARKED = ("maturity_l50", "maturity_l95", "linf")
PIXELS_AN_INCH = 96
NARROW = 5.5  # inches; in less, a figure of a printed page's width cannot be read
_SPR_HEIGHT = 3.4


class Year(NamedTuple):
    year: int
    fish: str
    outline: str  # the points of an SVG polygon, in a square of side 100


class Histograms(NamedTuple):
    """The lengths of each year, ready to draw. Places along the axis of length are percentages."""

    years: list[Year]
    ticks: list[tuple[float, str]]
    marks: dict[str, tuple[float, str]]
    fish: str


def histograms(stock: Stock, life_history: Mapping[str, Any]) -> Histograms | None:
    """Outline each year's lengths. The axis spans the life history too, so that a wrong unit is plain to see."""
    if (lengths := stock.observations.lengths) is None or not lengths.counts.any():
        return None
    counts, edges = lengths.counts.sum(axis=(1, 2)), lengths.edges
    marks = {key: value for key in _MARKED if (value := life_history.get(f"life_history.{key}"))}
    end = 1.06 * max([edges[np.flatnonzero(counts.any(axis=0))[-1] + 1], *marks.values()])
    x = np.repeat(100 * edges / end, 2)

    def outline(fish: np.ndarray) -> str:
        density = fish / np.diff(edges)
        y = 100 - 92 * np.pad(np.repeat(density / density.max(), 2), 1)
        return " ".join(f"{a:.2f},{b:.1f}" for a, b in zip(x, y, strict=True))

    ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, end)
    return Histograms(
        [
            Year(int(y), amount(n.sum(), "fish"), outline(n))
            for y, n in zip(stock.years, counts, strict=True)
            if n.any()
        ],
        [(round(100 * tick / end, 2), f"{tick:g}") for tick in ticks if tick < 0.97 * end],
        {key: (round(100 * value / end, 2), f"{value:.4g}") for key, value in marks.items()},
        amount(counts.sum(), "fish"),
    )


def inches_for(pixels: float) -> float:
    """The width for figures. It moves in coarse steps, so that a scroll bar that comes and goes redraws nothing."""
    return float(np.clip(round(pixels / PIXELS_AN_INCH * 2.5) / 2.5, 2.8, 8))


def spr_plot(answer: Answer, ghost: Answer | None, inches: float) -> str:
    """The plot of SPR by year, as a PNG in base 64. `ghost` is the answer before, which is drawn in grey."""
    figure = answer.result.plot("spr")
    figure.set_size_inches(inches, _SPR_HEIGHT)
    panel = figure.axes[0]
    if ghost:
        year, middle, *ends = (column(ghost.rows["spr"], key) for key in ("year", "estimate", "lower", "upper"))
        panel.plot(year, middle, "-" if len(year) > 1 else "_", color=GREY, lw=1.6, alpha=0.7, label="Before")
        for end in ends:
            panel.plot(year, end, "--" if len(year) > 1 else "_", color=GREY, lw=0.8, alpha=0.6)
    if inches < NARROW:
        _thin_ticks(panel, 3)
    legend(figure, 5 if inches > 6.5 else 3 if inches > 4 else 2)
    if answer.result.converged:
        # Fixed margins, in inches: finding them takes as long as drawing.
        figure.suptitle("").set_visible(False)
        panel.set_title(short(answer.result.name, int(9 * inches)), loc="left", fontsize=10)
        figure.set_layout_engine(None)
        below = 0.55 + figure.legends[0].get_window_extent().height / figure.dpi
        panel.set_position((0.6 / inches, below / _SPR_HEIGHT, 1 - 1.3 / inches, 1 - (below + 0.3) / _SPR_HEIGHT))
    return base64.b64encode(png(figure, 180)).decode()


def fitted_to(sections: Sequence[Section], inches: float) -> list[Section]:
    """The same sections, whose pictures say when they are drawn and suit a page of this width."""
    pictures = [block for section in sections for block in section.blocks if isinstance(block, Picture)]

    def draw(picture: Picture) -> Figure:
        done = pictures.index(picture)
        stage(f"Drawing picture {done + 1} of {len(pictures)}", done, len(pictures))
        return _narrowed(picture.draw(), inches) if inches < NARROW else picture.draw()

    return [
        one._replace(blocks=[x._replace(draw=partial(draw, x)) if isinstance(x, Picture) else x for x in one.blocks])
        for one in sections
    ]


def _narrowed(figure: Figure, inches: float) -> Figure:
    """The figure with fewer panels in a row and its long lines broken, so that its type keeps its size."""
    panels = [(panel, place) for panel in figure.axes if (place := panel.get_subplotspec()) is not None]
    rows, columns = panels[0][1].get_geometry()[:2]
    across = 2 if columns > 2 else 1
    down = math.ceil(len(panels) / across)
    grid = figure.add_gridspec(down, across)
    for number, (panel, _) in enumerate(panels):
        panel.set_subplotspec(grid[number])
        panel.tick_params(labelleft=True)
        _thin_ticks(panel, 4 if across == 1 else 3)
        panel.set_ylabel(panel.get_ylabel() or panels[0][0].get_ylabel())
    for text in figure.texts:
        if not text.get_rotation():
            text.set_text(textwrap.fill(text.get_text(), int(inches * 125 / float(text.get_fontsize()))))
    legend(figure, 1)
    figure.set_size_inches(inches, (figure.get_figheight() - 0.9) / rows * down + 1.5)
    return figure


def _thin_ticks(panel: Axes, most: int) -> None:
    """Show at most so many ticks. Logarithmic axes and those of dates choose their own."""
    if isinstance(ticks := panel.xaxis.get_major_locator(), MaxNLocator | FixedLocator):
        ticks.set_params(nbins=most)


DETAILS = {
    "fit": "Fit to the data",
    "numbers": "Numbers",
    "biology": "Growth and biology",
    "methods": "Other methods",
    "checks": "Diagnostics",
    "species": "Every species",
}


class Drawn(NamedTuple):
    """A result with its HTML."""

    found: Found
    html: Markup


class Shown(NamedTuple):
    """The status, in the two parts that stand above and below the word on other methods."""

    answer: Answer
    tiles: Markup
    rest: Markup


def page() -> str:
    return _TEMPLATES.get_template("page.html").render(fields=fields, details=DETAILS, limit=MAX_UPLOAD_BYTES)


def part(name: str, *arguments: Any) -> Markup:
    """One of the macros of parts.html. An error among its arguments is given as its words."""
    arguments = tuple(worded(one) if isinstance(one, InputError) else one for one in arguments)
    return Markup(getattr(_TEMPLATES.get_template("parts.html").module, name)(*arguments))


def sections(shown: Sequence[Section], inches: float = NARROW) -> Markup:
    """A result's sections as HTML, with pictures that are this many inches wide."""
    return Markup(as_fragment("", fitted_to(shown, inches), most_rows=None))


def drawn(found: Found, inches: float) -> Drawn:
    return Drawn(found, sections(found.sections, inches))


def status(answer: Answer, ghost: Answer | None, inches: float, advises: bool = True) -> Shown:
    """Draw step 3. `ghost` is the answer before, and `inches` the room for the plot. It `advises` a size if it may."""
    result = answer.result
    comparable = ghost is not None and ghost.result.converged and ghost.read.subject == answer.read.subject
    changes = _changes(answer.read, ghost.read) if ghost and comparable else []
    ghost = ghost if changes else None
    page = getattr(result, "_sizes", None)
    status, rests_on = result._status(), Text(influence_in_words(result.tables))
    finding = sections([Section("", [status, rests_on])])
    opening = Markup()
    if page is not None:
        # A slider redraws this, so the picture of the sizes is left to step 4.
        facts, brief, to_do = (
            one._replace(anchor=None) for one in first_page(page, result._view, result.tables, status)
        )
        opening = sections([facts._replace(blocks=facts.blocks[:1]), brief, *[to_do] * advises])
        finding = sections([Section("", [Text(" ".join(status.sentences)), rests_on])])
    now, before = (one and _headline(one) for one in (answer, ghost))
    plot, warnings = spr_plot(answer, ghost, inches), result.warnings
    terms = terms_in(["SPR Linf k M", (opening + finding).striptags(), *warnings])
    grave, minor = bearing_on_answer(warnings), housekeeping(warnings)
    head = part("stock_name", result.name) + (opening if result.converged else finding) + part("warnings", grave)
    tiles = part("tiles", now, before, result._view.vague) if result.converged else ""
    return Shown(answer, head + tiles, part("status", plot, changes, result.converged and finding, minor, terms))


def _headline(answer: Answer) -> dict[str, Row]:
    """The last year's SPR, and its chances of being under the stock's own limit and target, each with that `level`."""
    points, (limit, target) = answer.result._view.points, spr_chances(answer.result._view)
    chances = {"limit": limit[-1] | {"level": points.spr_limit}, "target": target[-1] | {"level": points.spr_target}}
    return {"spr": answer.rows["spr"][-1], **chances}


def _changes(now: Read, before: Read) -> list[str]:
    """Everything that differed, so that the caption cannot blame one thing for what another did."""

    def was(key: str) -> str:
        value, kind = before.values.get(key), key.removeprefix("data.")
        if kind in now.work.named | before.work.named and not isinstance(value, int | float):
            return (
                f"{'no' if value is None else 'another' if key in now.values else 'a'} file of {kind.replace('_', ' ')}"
            )
        label = fields.FIELDS[key].short if key in fields.FIELDS else fields.label_of(key) or "another setting"
        if value is None:
            return f"“{label}” not {'answered' if label.endswith('?') else 'set'}"
        words = f"{value:.4g}" if isinstance(value, float) else fields.words_for(key, value)
        if label.endswith("?"):
            return f"“{words}” for “{label}”"
        return f"{label} = {words}{' (derived)' * (key in before.derived and is_given(now, key))}"

    def is_given(read: Read, key: str) -> bool:
        return key in read.work.values

    def state(read: Read, key: str) -> object:
        return read.work.contents(key.removeprefix("data.")) or (read.values.get(key), is_given(read, key))

    keys = [key for key in before.values | now.values if key != "name" and scope_of(key) == Scope.STATUS]
    return [was(key) for key in keys if state(before, key) != state(now, key)]


def _in_words(words: Callable[[float], str]) -> Callable[[float | None], str]:
    return lambda value: "unknown" if value is None else words(value)


_TEMPLATES = templates(
    "lime_jax.app",
    json=json.dumps,
    bearing_on_answer=bearing_on_answer,
    share=_in_words(share_in_words),
    chance=_in_words(chance_in_words),
)

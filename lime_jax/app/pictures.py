"""The pictures of the page: quick outlines of the lengths, and the library's figures sized for their room."""

import base64
import math
import textwrap
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator

from lime_jax.app.answers import Answer
from lime_jax.app.jobs import stage
from lime_jax.data.reading import amount
from lime_jax.data.stock import Stock
from lime_jax.reporting.estimates import column
from lime_jax.reporting.plots.drawing import GREY, legend, short
from lime_jax.reporting.sections import Picture, Section, png

_MARKED = ("maturity_l50", "maturity_l95", "linf")
PIXELS_AN_INCH = 96
NARROW = 5.5  # inches; in less, a figure of a printed page's width cannot be read
_SPR_HEIGHT = 3.4


class Year(NamedTuple):
    year: int
    fish: str
    outline: str  # the points of an SVG polygon, in a square of side 100


class Histograms(NamedTuple):
    """Places along the axis of length are percentages."""

    years: list[Year]
    ticks: list[tuple[float, str]]
    marks: dict[str, tuple[float, str]]
    fish: str


def histograms(stock: Stock, life_history: Mapping[str, Any]) -> Histograms | None:
    """The axis spans both the fish and the life history, so that a wrong unit pushes one of them into a corner."""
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
    """In coarse steps, so that a scroll bar that comes and goes redraws nothing."""
    return float(np.clip(round(pixels / PIXELS_AN_INCH * 2.5) / 2.5, 2.8, 8))


def spr_plot(answer: Answer, ghost: Answer | None, inches: float) -> str:
    """A PNG in base 64. `ghost` is the answer before."""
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
    figure.legends.clear()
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
    """With fewer panels a row and its long lines broken, so that its type keeps its size."""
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
    if figure.legends:
        figure.legends.clear()
        legend(figure, 1)
    figure.set_size_inches(inches, (figure.get_figheight() - 0.9) / rows * down + 1.5)
    return figure


def _thin_ticks(panel: Axes, most: int) -> None:
    """Logarithmic axes and those of dates choose their own."""
    if isinstance(ticks := panel.xaxis.get_major_locator(), MaxNLocator | FixedLocator):
        ticks.set_params(nbins=most)

"""Plots of a simulation study."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from lime_jax.engine.inference.recovery import relative_errors
from lime_jax.engine.inference.solution import Status
from lime_jax.reporting.plots.drawing import COLOURS, GREY, MARKERS, literal, panels
from lime_jax.text import Row

ROWS_A_PANEL, MOST_ROWS = 36, 144


class Grid(NamedTuple):
    """A study's name, each cell's levels, and each quantity's labels."""

    name: str
    cells: list[Row]
    quantities: list[Row]


def errors(study: Grid, name: str, arrays: Mapping[str, Any]) -> Figure:
    """The median relative error of each cell, with the middle 50% and 90% of the converged replicates."""
    widest = 0.05
    figure, axes, places = _frame(study, name, f"Relative error of {literal(name)}: median, middle 50% and 90%")
    for (cell, number), (panel, y, style) in places.items():
        good = arrays["status"][cell] == Status.CONVERGED
        estimate, truth = arrays["estimate"][cell, good, number], arrays["truth"][cell, good, number]
        if len(error := relative_errors(estimate, truth)):
            outer_low, low, median, high, outer_high = np.quantile(error, [0.05, 0.25, 0.5, 0.75, 0.95])
            panel.plot([outer_low, outer_high], [y, y], color=style["color"], linewidth=0.7)
            panel.plot([low, high], [y, y], color=style["color"], linewidth=2.4, solid_capstyle="butt")
            panel.plot(median, y, markeredgecolor="white", markeredgewidth=0.5, **style)
            widest = max(widest, -low, high)
    for panel in axes:
        panel.axvline(0, color=GREY, linewidth=0.8, zorder=0)
        # A few wild tails must not squash the rest.
        panel.set_xlim(max(panel.get_xlim()[0], -2 * widest), min(panel.get_xlim()[1], 1.3 * widest + 0.2))
    return figure


def coverage(study: Grid, name: str, rows: list[Row]) -> Figure:
    """How often the 50% and 95% intervals held the truth."""
    figure, axes, places = _frame(
        study, name, f"Share of 50% (open) and 95% (filled) intervals that hold {literal(name)}"
    )
    for (cell, number), (panel, y, style) in places.items():
        row = rows[cell * len(study.quantities) + number]
        if row["coverage_50"] is not None:
            panel.plot(row["coverage_50"], y, markerfacecolor="white", **style)
            panel.plot(row["coverage_95"], y, **style)
    for panel in axes:
        panel.set_xlim(-0.03, 1.03)
        for nominal in (0.5, 0.95):
            panel.axvline(nominal, color=GREY, linewidth=0.8, zorder=0)
    return figure


def _frame(study: Grid, name: str, label: str) -> tuple[Figure, list[Any], dict[tuple[int, int], tuple[Any, ...]]]:
    """One row for each set of levels, with its estimators side by side; and where each cell goes."""
    entries = {
        (cell, number): levels | {key: value for key, value in labels.items() if key != "quantity"}
        for cell, levels in enumerate(study.cells)
        for number, labels in enumerate(study.quantities)
        if labels["quantity"] == name
    }
    every = list(entries.values())
    varying = [key for key in every[0] if key != "estimator" and len({entry[key] for entry in every}) > 1]
    series = list(dict.fromkeys(entry.get("estimator") for entry in every))
    texts = {place: ", ".join(str(entry[key]) for key in varying) or name for place, entry in entries.items()}
    rows = list(dict.fromkeys(texts.values()))
    shown = {text: position for position, text in enumerate(rows[:MOST_ROWS])}
    columns = math.ceil(len(shown) / ROWS_A_PANEL)
    columns += columns == 2 and len(shown) % 3 == 0
    height = math.ceil(len(shown) / columns)
    width = columns * (3.2 + 0.065 * max(map(len, shown)))
    figure, axes = panels(1, columns, (max(width, 6.4), 1.7 + height * (0.1 + 0.1 * len(series))), sharex=True)
    for column, panel in enumerate(axes[0]):
        own = list(shown)[column * height : (column + 1) * height]
        panel.set_yticks(range(len(own)), map(literal, own), fontsize=8)
        panel.set_ylim(height - 0.5, -0.5)
        for stripe in range(0, len(own), 2):
            panel.axhspan(stripe - 0.5, stripe + 0.5, color="#f3f3f3", linewidth=0, zorder=-1)
    styles = [
        {"color": COLOURS[i % len(COLOURS)], "marker": MARKERS[i % len(MARKERS)], "markersize": 5, "linestyle": ""}
        for i in range(len(series))
    ]
    if series != [None]:
        keys = [axes[0, 0].plot([], [], **style)[0] for style in styles]
        figure.legend(keys, map(literal, series), loc="outside upper right", ncols=3, frameon=False, fontsize=9)
    cut = f" (first {MOST_ROWS} of {len(rows)} rows)" if len(rows) > MOST_ROWS else ""
    axes[0, 0].set_title(literal(study.name) + cut, loc="left", fontsize=11)
    axes[0, 0].set_ylabel(literal(", ".join(varying)), fontsize=9)
    figure.supxlabel(label, fontsize=10)
    places = {}
    for place, entry in entries.items():
        if texts[place] in shown:
            (column, row), turn = divmod(shown[texts[place]], height), series.index(entry.get("estimator"))
            places[place] = axes[0, column], row + 0.8 * (turn + 0.5) / len(series) - 0.4, styles[turn]
    return figure, list(axes[0]), places

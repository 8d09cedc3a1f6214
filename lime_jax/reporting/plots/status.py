"""Plots of the estimates: quantities through time, the Kobe plot, priors beside posteriors, and the chains."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lime_jax.reporting.estimates import KOBE_CHANCES, View, column, msy_limits, named, yearly
from lime_jax.reporting.plots.drawing import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    ORANGE,
    VERMILION,
    WIDTH,
    axis_title,
    draw_references,
    finished,
    forest,
    grid,
    legend,
    panels,
    reference_levels,
    short,
    value_limits,
    with_intervals,
    year_axis,
)
from lime_jax.reporting.sections import NothingToPlot
from lime_jax.reporting.status import chance_in_words
from lime_jax.text import Row, grouped

MOST_PANELS = 12
MOST_ELEMENTS = 4
VAGUE = " (mostly the priors')"
Groups = Mapping[str, Mapping[str, Any]]  # draws by ArviZ's group and by name; empty for a fit


def status(view: View) -> Figure:
    """SPR, F, recruitment and depletion, or as many of them as the method gives; or status against MSY."""
    wanted: tuple[str, ...] = ("spr", "f", "recruitment", "depletion", "z")
    if limits := msy_limits(view):
        wanted = (limits.state, limits.fishing, "spawning_biomass", "f", "biomass", "harvest_rate")
    names = [name for name in wanted if yearly(view, name)]
    if not names or view.method == "custom":
        raise NothingToPlot("This result has no yearly SPR or mortality.")
    figure, axes = grid(len(names), 2, 2.5)
    for panel, name in zip(axes, names, strict=True):
        _through_time(panel, view, name)
    legend(figure)
    return finished(figure, view, "stock status" + VAGUE * view.vague)


def through_time(view: View, name: str) -> Figure:
    if not yearly(view, name):
        raise NothingToPlot(f"This result has no yearly {name}.")
    figure, (panel,) = grid(1, 1, 3.0)
    _through_time(panel, view, name)
    legend(figure)
    return finished(figure, view, axis_title(view, name).split(" (")[0])


def _through_time(panel: Any, view: View, name: str) -> None:
    rows = yearly(view, name)
    years = column(rows, "year")
    with_intervals(panel, years, rows, joined=not view.independent_years)
    if view.vague:
        panel.lines[0].set(ls=":", lw=1, alpha=0.6, mfc="white", label="Middle: mostly the priors'")
    if smoothed := yearly(view, f"{name}_smoothed"):
        panel.plot(years, column(smoothed, "estimate"), color=GREEN, lw=1.5, label="Smoothed")
    levels = draw_references(panel, view, name)
    if view.method != "custom":
        panel.set_ylim(value_limits(name, column(rows, "estimate"), column(rows, "upper"), levels))
    panel.set_ylabel(axis_title(view, name))
    year_axis(panel, years)


def kobe(view: View) -> Figure:
    """Fishing against the state of the stock. Methods without biomass get F/M against SPR."""
    across, up = ("depletion", "f_over_f40") if yearly(view, "depletion") else ("spr", "f_over_m")
    if limits := msy_limits(view):
        across, up = limits.state, limits.fishing
    elif named(view, "p_kobe_red"):
        across, up = "b_over_bmsy", "f_over_fmsy"
    states, rates, levels = yearly(view, across), yearly(view, up), reference_levels(view, across)
    if up == "f_over_f40" and view.points.spr_target != 0.4:
        up, rates = "fishing_intensity", [_intensity(row, view.points.spr_target) for row in yearly(view, "spr")]
    x, y = column(states, "estimate"), column(rates, "estimate")
    if not (states and rates and levels and np.isfinite(x + y).any()):
        raise NothingToPlot("A Kobe plot needs yearly fishing mortality and stock state, with their reference points.")
    figure, axes = panels(size=(WIDTH, 4.6))
    panel, split, last = axes[0, 0], levels[0][0], (states[-1], rates[-1])
    right = max(value_limits(across, x, column(states[-1:], "upper"), [split])[1], 2 * split)
    bottom, top = value_limits(up, y, column(rates[-1:], "upper"), [1.8])
    top = min(1.08 * top, 1.5 * np.nanmax(y, initial=2.0))
    low = "SPR low" if across == "spr" else "Biomass low"
    quadrants = (
        (0, 1, VERMILION, f"{low}, fishing heavy"),
        (1, 1, ORANGE, "Fishing heavy"),
        (0, 0, ORANGE, low),
        (1, 0, GREEN, "Within both"),
    )
    for east, north, colour, words in quadrants:
        panel.fill_between((split, right) if east else (0, split), 1, top if north else bottom, fc=colour, alpha=0.14)
        words += "".join(
            f": {chance_in_words(row['estimate'])}" for row in named(view, KOBE_CHANCES[not east, north > 0])
        )
        corner = {"ha": "right" if east else "left", "va": "top" if north else "bottom"}
        panel.text(0.01 + 0.98 * east, 0.01 + 0.98 * north, words, transform=panel.transAxes, fontsize=8.5, **corner)
    panel.axvline(split, color="black", ls="--", lw=1)
    panel.axhline(1, color="black", ls="--", lw=1)
    panel.plot(x, y, "o-", color=GREY, ms=3.5, lw=1, label="Each year")
    panel.plot(x[0], y[0], "s", mfc="white", mec="black", ms=8, label=str(states[0]["year"]))
    (x_ends, y_ends) = (np.array([row["lower"], row["upper"]], float) for row in last)
    panel.plot(x_ends.clip(0, right), [y[-1]] * 2, [x[-1]] * 2, y_ends.clip(bottom, top), color=BLUE, lw=1.5)
    ending = ", with 95% intervals" if np.isfinite(x_ends + y_ends).all() else ", lacking an interval"
    panel.plot(x[-1], y[-1], "D", color=BLUE, mec="white", ms=9, label=f"{states[-1]['year']}{ending}")
    panel.set(xlim=(0, right), ylim=(bottom, top), xlabel=axis_title(view, across), ylabel=axis_title(view, up))
    legend(figure)
    return finished(figure, view, "Kobe plot" + VAGUE * view.vague)


def _intensity(spr: Row, target: float) -> Row:
    ends = {"estimate": spr["estimate"], "lower": spr["upper"], "upper": spr["lower"]}
    return spr | {key: None if value is None else (1 - value) / (1 - target) for key, value in ends.items()}


def estimates(view: View) -> Figure:
    """The first dozen quantities of any model, each by year or by element."""
    groups = list(grouped(view.rows, "name").items())[:MOST_PANELS]
    figure, axes = grid(len(groups), 3, 2.0)
    for panel, (name, rows) in zip(axes, groups, strict=True):
        by_year = bool(yearly(view, name))
        x = column(rows, "year") if by_year else np.arange(len(rows), dtype=float)
        with_intervals(panel, x, rows, joined=len(rows) > 8)
        panel.set_ylabel(axis_title(view, name).replace(" (", "\n("))
        if len(rows) > 1 or by_year:
            year_axis(panel, x)
            panel.set_xlabel("Year" if by_year else "Element")
        else:
            panel.set_xticks([])
    legend(figure)
    return finished(figure, view, "estimates")


def side_by_side(view: View, name: str, rows: list[Row]) -> Figure:
    """One quantity of many stocks, the lowest on top. `view` is that of any one of them."""
    rows = sorted(rows, key=lambda row: row["estimate"])
    figure, axes = panels(size=(WIDTH, 1.4 + 0.26 * len(rows)))
    labels = [f"{short(row['stock'], 36)} ({row['year'] or 'all years'})" for row in rows]
    shown = [row | {"estimate": None} if row["mostly_priors"] else row for row in rows]
    forest(axes[0, 0], view, name, shown, labels)
    legend(figure)
    return figure


def _parameters(view: View, groups: Groups) -> list[tuple[str, np.ndarray, np.ndarray | None]]:
    """Each single number's label, draws (chain, draw) and prior draws; the life history first."""
    if not groups:
        raise NothingToPlot("This plot needs a posterior, from `sample`.")
    posterior, prior, life = groups["posterior"], groups.get("prior", {}), view.life_history
    found = []
    for name in sorted(groups["parameters"], key=lambda name: name not in life):
        if name not in posterior or yearly(view, name) or posterior[name][0, 0].size > MOST_ELEMENTS:
            continue
        draws = posterior[name].reshape(*posterior[name].shape[:2], -1)
        labels = [row["fleet"] for row in view.rows if row["name"] == name]
        for i in np.flatnonzero(np.ptp(draws, axis=(0, 1)) > 0):
            label = labels[i] if len(labels) == draws.shape[2] and labels[i] is not None else i
            before = prior[name].reshape(-1, draws.shape[2])[:, i] if name in prior else None
            found.append((name if draws.shape[2] == 1 else f"{name}[{str(label)[:12]}]", draws[..., i], before))
    return found[:MOST_PANELS]


def priors(view: View, groups: Groups) -> Figure:
    """Where the two are alike, the data said nothing and the prior is the answer."""
    parameters = [(label, draws, prior) for label, draws, prior in _parameters(view, groups) if prior is not None]
    if not parameters:
        raise NothingToPlot("This posterior has no draws from its priors.")
    figure, axes = grid(len(parameters), 3, 1.9)
    for panel, (label, draws, prior) in zip(axes, parameters, strict=True):
        ends = np.concatenate([np.quantile(draws, [0.002, 0.998]), np.quantile(prior, [0.01, 0.99])])
        low, high = ends.min(), ends.max()
        wide = low > 0 and high / low > 50
        _histogram(panel, prior, low, high, wide, color="#BBBBBB", fill=True, label="Prior")
        _histogram(panel, draws.ravel(), ends[0], ends[1], wide, color=BLUE, lw=1.6, label="Posterior")
        panel.set(xscale="log" if wide else "linear", xlabel=axis_title(view, label), ylabel="Density", yticks=[])
        panel.minorticks_off()
    legend(figure)
    return finished(figure, view, "prior and posterior")


def _histogram(panel: Any, draws: np.ndarray, low: float, high: float, wide: bool, **style: Any) -> None:
    edges = (np.geomspace if wide else np.linspace)(low, high, int(np.clip(np.sqrt(len(draws)), 12, 31)))
    density = np.histogram(draws, edges)[0] / len(draws) / np.diff(np.log(edges) if wide else edges)
    panel.stairs(density, edges, **style)


def trace(view: View, groups: Groups) -> Figure:
    """Chains that have mixed lie on top of each other, without drift."""
    parameters = [(label, draws) for label, draws, _ in _parameters(view, groups)]
    if rows := yearly(view, "spr"):
        parameters = [(f"spr[{rows[-1]['year']}]", groups["posterior"]["spr"][..., -1]), *parameters[: MOST_PANELS - 1]]
    if not parameters:
        raise NothingToPlot("This posterior has no single parameter to trace.")
    figure, axes = grid(len(parameters), 3, 1.7)
    for panel, (label, draws) in zip(axes, parameters, strict=True):
        for number, chain in enumerate(draws):
            panel.plot(chain, color=COLOURS[number % len(COLOURS)], lw=0.4, alpha=0.7)
        wide = draws.min() > 0 and draws.max() / np.median(draws) > 20
        panel.set(title=axis_title(view, label), xlabel="Draw", yscale="log" if wide else "linear")
    return finished(figure, view, "the chains")

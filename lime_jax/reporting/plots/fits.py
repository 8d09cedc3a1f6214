"""Plots of the data against the fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import expit, ndtri

from lime_jax.biology.growth import midpoints
from lime_jax.reporting.estimates import (
    Marks,
    Pooled,
    Sample,
    View,
    column,
    length_samples,
    named,
    single_value,
    times,
    yearly,
)
from lime_jax.reporting.plots.drawing import (
    BLUE,
    COLOURS,
    DASHES,
    GREEN,
    GREY,
    LENGTH,
    VERMILION,
    WIDTH,
    axis_title,
    finished,
    grid,
    legend,
    panels,
    short,
    titled,
    value_limits,
    with_intervals,
    year_axis,
)
from lime_jax.reporting.sections import NothingToPlot
from lime_jax.text import Row, grouped


def lengths(view: View, samples: list[Sample] | None = None) -> Figure:
    """A panel for each year and fleet, with the fitted lengths over the observed ones."""
    samples = samples or length_samples(view)
    if not samples:
        raise NothingToPlot("This result has no fit to length frequencies.")
    figure, axes = grid(len(samples), 4, 1.25 if len(samples) > 4 else 2.2)
    edges = samples[0].edges
    shares = np.array([(s.observed / s.observed.sum(), s.expected / s.observed.sum()) for s in samples]) * 100
    occupied = np.flatnonzero((shares[:, 0] > 0).any(axis=0) | (shares[:, 1] > 0.05).any(axis=0))
    # One tiny sample should not flatten all the others.
    peaks = np.nanmax(shares, axis=(1, 2))
    usual = peaks[peaks <= 2 * np.median(peaks)].max()
    for panel, sample, (observed, expected), peak in zip(axes, samples, shares, peaks, strict=True):
        panel.stairs(observed, edges, fill=True, color="#BBBBBB", label="Observed")
        panel.plot(midpoints(edges), expected, color=BLUE, lw=1.4, label="Fitted")
        fleet = "" if sample.fleet is None else f" {short(sample.fleet, 14)}"
        panel.text(
            0.03,
            1,
            f"{sample.year}{fleet}\nn = {sample.observed.sum():,.0f}",
            va="top",
            fontsize=8,
            transform=panel.transAxes,
        )
        panel.set(xlim=edges[[occupied[0], occupied[-1] + 1]], ylim=(0, 1.35 * max(usual, peak)))
        panel.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
        panel.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        panel.tick_params(labelsize=8)
    figure.supxlabel(f"{LENGTH}. Grey bars are observed; the line is fitted.", fontsize=9.5)
    figure.supylabel("Share of the fish in each bin (%)", fontsize=9.5)
    return finished(figure, view, "fit to the lengths")


def residuals(view: View, rows: list[Row]) -> Figure:
    """For each kind of data and fleet: the residuals through time, and against normal quantiles."""
    groups = grouped([row for row in rows if row["residual"] is not None], "data", "fleet")
    if not groups:
        raise NothingToPlot("This result has no residuals.")
    heights = [1.7 if own[0]["bin"] is None else 2.9 for own in groups.values()]
    size = (WIDTH, sum(heights) + 0.9)
    figure, axes = panels(len(groups), 2, size, width_ratios=(2.3, 1), height_ratios=heights)
    for (left, right), ((data, fleet), own) in zip(axes, groups.items(), strict=True):
        x, z = times(view, own), column(own, "residual")
        if own[0]["bin"] is None:
            left.axhline(0, color=GREY, lw=0.8)
            left.vlines(x, 0, z, color=GREY, lw=1)
            left.plot(x, z, "o", color="black", ms=3.5)
            left.set_ylabel("Residual (SD)")
        else:
            _bubbles(left, x, column(own, "bin"), z)
        left.set_title(data.replace("_", " ").capitalize() + ("" if fleet is None else f", {short(fleet, 30)}"))
        year_axis(left, x)
        right.axline((0, 0), slope=1, color=GREY, lw=0.8)
        right.plot(ndtri((np.arange(len(z)) + 0.5) / len(z)), np.sort(z), ".", color="black", ms=3.5)
        right.set(xlabel="Normal quantile", ylabel="Residual (SD)")
    legend(figure)
    return finished(figure, view, "residuals")


def _bubbles(panel: Any, x: np.ndarray, length: np.ndarray, z: np.ndarray) -> None:
    """The area is in proportion to the residual."""
    unit = np.clip(0.55 * min(290 / len(set(x)), 230 / len(set(length))) ** 2, 4, 40)
    for side, style, label in (
        (z > 0, {"color": BLUE, "alpha": 0.75, "lw": 0}, "More fish than expected (+2 SD)"),
        (z <= 0, {"facecolor": "none", "edgecolor": VERMILION, "lw": 0.8}, "Fewer (−2 SD)"),
    ):
        panel.scatter(x[side], length[side], s=unit * abs(z[side]), **style)
        panel.scatter([], [], s=2 * unit, label=label, **style)
    panel.set_ylabel(LENGTH)


def series(view: View) -> Figure:
    """Catches and indices, with the 95% range that their assumed errors give."""
    groups: dict[tuple[str, str | None], list[Row]] = {}
    for name, each, part in view.fitted:
        if part.edges is None and name != "mean_lengths":
            keys, columns = ("observed", "expected", "low", "high"), (part.observed, part.expected, *part.error_range())
            rows = [
                own | {"data": name} | dict(zip(keys, row, strict=True))
                for own, *row in zip(each, *columns, strict=True)
            ]
            groups |= grouped(rows, "data", "fleet")
    if not groups:
        raise NothingToPlot("This result has no fit to a catch or an index.")
    figure, axes = grid(len(groups), 2, 2.3)
    for panel, ((data, fleet), rows) in zip(axes, groups.items(), strict=True):
        x, observed = times(view, rows), column(rows, "observed")
        panel.vlines(
            x, column(rows, "low"), column(rows, "high"), color="#BBBBBB", lw=1.5, label="95% range of its error"
        )
        panel.plot(x, observed, "o", color="black", ms=3.5, label="Observed")
        panel.plot(x, column(rows, "expected"), "-" if len(x) > 1 else "_", color=BLUE, lw=1.8, label="Fitted")
        unit = f"{view.catch_unit}, as given" if data == "catch" and view.catch_unit else "as given"
        panel.set(
            ylim=(0 if observed.min() >= 0 else None, None),
            ylabel=f"{data.capitalize()} ({unit})",
            title="" if fleet is None else short(fleet, 30),
        )
        year_axis(panel, x)
    legend(figure)
    return finished(figure, view, "fit to the " + " and ".join(dict.fromkeys(data for data, _ in groups)))


def mean_length(view: View) -> Figure:
    """Observed and fitted mean length; for the mean-length methods, with Z and the years in which it changed."""
    observed, fitted = _mean_lengths(view)
    if not observed:
        raise NothingToPlot("This result has no mean lengths.")
    fleets, periods = grouped(observed, "fleet"), named(view, "z")
    figure, axes = grid(len(fleets) + bool(periods), 1, 2.6 if len(fleets) == 1 else 2.0, sharex=True)
    most = column(observed, "n").max()
    for panel, (fleet, rows) in zip(axes, fleets.items(), strict=False):
        own = [row for row in fitted if row["fleet"] == fleet]
        if own and "lower" in own[0]:
            with_intervals(panel, times(view, own), own, label="Fitted")
        elif own:
            panel.plot(times(view, own), column(own, "estimate"), "_", color=BLUE, ms=12, mew=2, label="Fitted")
        points = {"s": 6 + 40 * column(rows, "n") / most, "color": "black", "zorder": 3, "lw": 0}
        panel.scatter(times(view, rows), column(rows, "mean"), label="Observed (larger: more fish)", **points)
        panel.set(ylabel="Mean length\n(unit of the data)", title="" if fleet is None else short(fleet))
    years = times(view, observed + fitted)
    if periods:
        _mortality(axes, view, periods, years)
    year_axis(axes[-1], years)
    legend(figure, 3)
    return finished(figure, view, "mean length")


def _mean_lengths(view: View) -> tuple[list[Row], list[Row]]:
    observed, fitted = [], []
    for name, each, part in view.fitted:
        if part.edges is not None and name == "lengths":
            middle, fish = midpoints(part.edges), part.observed.sum(axis=1)
            for labels, n, total, mean in zip(each, fish, part.observed @ middle, part.expected @ middle, strict=True):
                observed.append(labels | {"mean": total / n, "n": n})
                fitted.append(labels | {"estimate": mean})
    data = view.data
    if hasattr(data, "lc"):
        columns = zip(data.years, data.mean, data.n, strict=True)
        observed = [{"year": year, "fleet": None, "mean": mean, "n": n} for year, mean, n in columns if n > 0]
    return observed, named(view, "mean_length") or fitted


def _mortality(axes: list[Any], view: View, periods: list[Row], years: np.ndarray) -> None:
    changes = [row for row in named(view, "change_year") if row["estimate"] is not None]
    first, last = min([years.min(), *column(changes, "estimate")]) - 1, years.max() + 1
    if yearly(view, "z"):
        with_intervals(axes[-1], column(periods, "year"), periods, joined=False, label="Fitted")
    elif len(periods) == len(changes) + 1:
        ends = np.repeat([first, *column(changes, "estimate"), last], 2)[1:-1]
        with_intervals(axes[-1], ends, [row for row in periods for _ in range(2)], label="Fitted")
    for panel in axes:
        for change in changes:
            panel.axvline(change["estimate"], color=VERMILION, ls="--", lw=1.2, label="Change in Z")
            if change["lower"] is not None and change["upper"] is not None:
                span = {"color": VERMILION, "alpha": 0.12, "lw": 0, "label": "95% interval of its year"}
                panel.axvspan(max(change["lower"], first), min(change["upper"], last), **span)
    limits = value_limits("z", column(periods, "estimate"), column(periods, "upper"), [])
    axes[-1].set(xlim=(first, last), ylim=limits, ylabel=axis_title(view, "z"))


def selectivity(view: View) -> Figure:
    """Selectivity against maturity: a curve to the left of maturity means that immature fish are caught."""
    if at_age := named(view, "selectivity_at_age"):
        return _selectivity_at_age(view, at_age)
    linf, lc = single_value(view, "linf"), getattr(view.data, "lc", None)
    curves, by_year = grouped(named(view, "selectivity"), "fleet"), yearly(view, "selectivity_l50")
    if not view.life_history or not (curves or by_year or lc is not None):
        raise NothingToPlot("This result has no selectivity.")
    figure, (panel,) = grid(1, 1, 2.9)
    longest = 1.15 * linf if linf else column(named(view, "selectivity"), "length").max()
    length = np.linspace(0, longest, 200)

    def logistic(l50: float | None, l95: float | None) -> np.ndarray:
        return length * np.nan if l50 is None or l95 is None else expit(np.log(19) * (length - l50) / (l95 - l50))

    for number, (fleet, rows) in enumerate(curves.items()):
        x, colour = column(rows, "length"), COLOURS[number % len(COLOURS)]
        label = "Selectivity" if fleet is None else f"Selectivity, {short(fleet, 20)}"
        panel.plot(x, column(rows, "estimate"), color=colour, ls=DASHES[number % len(DASHES)], lw=1.8, label=label)
        panel.fill_between(x, column(rows, "lower"), column(rows, "upper"), color=colour, alpha=0.18, lw=0)
    for l50, l95 in zip(by_year, yearly(view, "selectivity_l95"), strict=True):
        latest = l50 is by_year[-1]
        style = {"color": BLUE, "lw": 2 if latest else 0.7, "alpha": 1 if latest else 0.4}
        label = f"Selectivity in {l50['year']}" if latest else "Earlier years"
        panel.plot(length, logistic(l50["estimate"], l95["estimate"]), label=label, **style)
    if lc is not None:
        panel.plot([0, lc, lc, longest], [0, 0, 1, 1], color=BLUE, lw=1.8, label="Selectivity, assumed from lc on")
    if None not in _maturity(view):
        panel.plot(length, logistic(*_maturity(view)), color="black", ls="--", lw=1.5, label="Maturity")
    if linf:
        panel.axvline(linf, color=GREY, ls=":", lw=1.2, label="Linf")
    panel.set(xlim=(0, longest), ylim=(0, 1.03), xlabel=LENGTH, ylabel="Share selected or mature")
    legend(figure, 3 if len(curves) > 1 else 4)
    return finished(figure, view, "selectivity and maturity")


def _selectivity_at_age(view: View, rows: list[Row]) -> Figure:
    figure, (panel,) = grid(1, 1, 2.9)
    ages = column(rows, "age")
    with_intervals(panel, ages, rows, label="Selectivity")
    panel.plot(ages, column(named(view, "maturity_at_age"), "estimate"), color="black", ls="--", label="Maturity")
    panel.set(xlim=(0, ages[-1]), ylim=(0, 1.03), xlabel="Age (years)", ylabel="Share selected or mature")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    legend(figure)
    return finished(figure, view, "selectivity and maturity")


def _maturity(view: View) -> tuple[float | None, float | None]:
    """Where l50 alone is estimated, LIME's curve keeps its width, and the integrated model's its ratio."""
    l50, l95 = (single_value(view, name) for name in ("maturity_l50", "maturity_l95"))
    width, body = getattr(view.data, "maturity_width", None), getattr(view.data, "body", None)
    if l50 is None or (body is not None and body.maturity_at_age is not None):
        return None, None
    if body is not None:
        return l50, l50 * float(body.maturity_ratio)
    return l50, l95 if width is None else l50 + float(width)


def catch_sizes(name: str, samples: Sequence[Pooled], marks: Marks, limit: float, unit: str | None) -> Figure:
    """The latest lengths over the earliest, with the marks that a size limit is judged by. `limit` may be zero."""
    figure, axes = panels(size=(WIDTH, 3.1))
    panel, styles = axes[0, 0], [{"color": GREY, "lw": 1.2}, {"color": BLUE, "alpha": 0.3, "fill": True}]
    for sample, style in zip(samples, styles[-len(samples) :], strict=True):
        widths = np.diff(sample.edges)
        shares = 100 * sample.counts / sample.counts.sum() * np.median(widths) / widths
        panel.stairs(shares, sample.edges, label=f"Fish in {short(sample.when, 24)}", **style)
    for l50 in marks.gears.values():
        panel.axvline(l50, color=GREY, ls=":", lw=1.6, label="Gear keeps half")
    lines = (
        (marks.maturity, "Half are mature", {"color": VERMILION, "ls": "--", "lw": 1.8}),
        (marks.best_yield["estimate"], "Length of best yield", {"color": GREEN, "ls": "-.", "lw": 1.8}),
        (limit, "Recommended size", {"color": "black", "lw": 4, "alpha": 0.55, "zorder": 1.5}),  # under the others
    )
    for length, words, line in lines:
        if length:
            panel.axvline(length, label=words, **line)
    filled = np.flatnonzero(sum(sample.counts for sample in samples))
    ends = [*samples[0].edges[[filled[0], filled[-1] + 1]], *(length for length, *_ in lines if length)]
    panel.set(xlabel=f"Length ({unit})" if unit else LENGTH, ylabel="Share of the fish (%)")
    panel.set_xlim(0.9 * min([*ends, *marks.gears.values()]), 1.04 * max(ends))
    legend(figure, 3)
    return titled(figure, name, "the sizes that are caught")

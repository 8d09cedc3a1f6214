"""Plots of growth, and of what else single fish show: weight and maturity."""

import calendar
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogFormatter, MultipleLocator

from lime_jax.biology.catch_curve import CatchCurve
from lime_jax.biology.growth import logistic, von_bertalanffy
from lime_jax.reporting.estimates import View, interval_of, named
from lime_jax.reporting.glossary import QUANTITIES
from lime_jax.reporting.plots.drawing import BLUE, COLOURS, DASHES, GREY, LENGTH, VERMILION, finished, one_panel


def months(
    view: View,
    times: np.ndarray,
    edges: np.ndarray,
    counts: np.ndarray,
    dates: np.ndarray,
    cohorts: Mapping[str, np.ndarray],
) -> Figure:
    """Each month's `counts` (time, bin), under the lengths of `cohorts` (cohort, date) by label."""
    figure, panel = one_panel(4.2)
    room = 0.9 * min(max(np.median(np.diff(times)), 1 / 12), 0.25)
    for time, fish in zip(times, counts / np.diff(edges), strict=True):
        bars = {"orientation": "horizontal", "fill": True, "color": "#AAAAAA", "label": "Fish measured"}
        panel.stairs(time + room * fish / fish.max(), edges, baseline=time, **bars)
    for (label, lengths), colour, dash in zip(cohorts.items(), COLOURS, DASHES, strict=False):
        panel.plot(dates, lengths.T, color=colour, ls=dash, lw=1.3)
        panel.plot([], [], color=colour, ls=dash, lw=1.3, label=f"Mean length of {label}")
    top = edges[np.flatnonzero(counts.any(axis=0))[-1] + 1]
    panel.set(xlim=(times[0] - 0.05, times[-1] + room + 0.05), ylim=(0, 1.04 * top), ylabel=LENGTH)
    panel.xaxis.set_major_locator(MultipleLocator(next((n / 12 for n in (2, 3, 6) if np.ptp(times) < 0.7 * n), 1)))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda time, _: _month(round(12 * time))))
    return finished(figure, view, "growth through the months")


def _month(count: int) -> str:
    return f"{calendar.month_abbr[count % 12 + 1]}\n{count // 12}"


def linf_and_k(view: View, linf: np.ndarray, k: np.ndarray) -> Figure:
    figure, panel = one_panel(3.8)
    panel.plot(linf, k, ".", color=BLUE, alpha=0.25, ms=3, label="Draws from the posterior")
    panel.plot(np.median(linf), np.median(k), "+", color=VERMILION, ms=14, mew=2, label="Medians")
    panel.set(xlabel=QUANTITIES["linf"].with_unit, ylabel=QUANTITIES["k"].with_unit, ylim=(0, None))
    return finished(figure, view, "Linf and k together")


def length_at_age(view: View, draws: Mapping[str, Sequence[np.ndarray]], aged: np.ndarray | None) -> Figure:
    """Growth curves from `draws` of Linf, k and t0 by label, over any `aged` fish, as rows of (age, length)."""
    figure, panel = one_panel(3.6)
    oldest = 3.5 / min(np.median(k) for _, k, _ in draws.values())
    ages = np.linspace(0, oldest if aged is None else max(oldest, aged[:, 0].max()), 100)
    if aged is not None:
        panel.plot(*aged.T, ".", color=GREY, alpha=0.3, ms=3, label="Aged fish")
    for (label, own), colour, dash in zip(draws.items(), COLOURS, DASHES, strict=False):
        middle, lower, upper = interval_of(von_bertalanffy(ages[:, None], *own), axis=1).values()
        panel.fill_between(ages, lower, upper, color=colour, alpha=0.15, lw=0)
        panel.plot(ages, middle, color=colour, ls=dash, label=label)
    panel.set(xlabel="Age (years)", ylabel=LENGTH, ylim=(0, None))
    return finished(figure, view, "length at age")


def yield_per_recruit(view: View, f: np.ndarray, yields: np.ndarray) -> Figure:
    """Yield per recruit against F, from `yields` on axes (draw, F)."""
    figure, panel = one_panel(3.6)
    middle, lower, upper = interval_of(100 * yields / yields.max(axis=1, keepdims=True)).values()
    panel.plot(f, middle, color=BLUE, lw=1.8, label="Median")
    panel.fill_between(f, lower, upper, color=BLUE, alpha=0.18, lw=0, label="95% interval")
    marks = {"f": "F now", "f01": "F0.1", "fmax": "Fmax"}
    for (name, label), colour, dash in zip(marks.items(), ("black", *COLOURS[2:0:-1]), DASHES, strict=False):
        for row in named(view, name)[-1:]:
            if row["estimate"] is not None and row["estimate"] < f[-1]:
                panel.axvline(row["estimate"], color=colour, ls=dash, lw=1.2, label=label)
    panel.set(
        xlabel=QUANTITIES["f"].with_unit, ylabel="Yield per recruit (% of the most)", xlim=(0, f[-1]), ylim=(0, 104)
    )
    return finished(figure, view, "yield per recruit", 5)


def catch_curve(view: View, curve: CatchCurve) -> Figure:
    figure, panel = one_panel(3.4)
    age, used = curve.age, curve.used
    panel.plot(age[~used], curve.log_rate[~used], "o", mfc="white", mec=GREY, ms=4.5, label="Not used")
    panel.plot(age[used], curve.log_rate[used], "o", color=BLUE, ms=4.5, label="Used")
    panel.plot(age[used], curve.intercept - curve.z * age[used], color=VERMILION, label=f"Z = {curve.z:.3g}")
    panel.set(xlabel="Relative age (years)", ylabel="ln(fish / years in the bin)")
    return finished(figure, view, "length-converted catch curve")


def weight(view: View, weighed: np.ndarray, curves: Mapping[str, tuple[float, float]]) -> Figure:
    """Curves of a and b by label, over the `weighed` fish, as rows of (length, weight, row of the file, outlier)."""
    figure, panel = one_panel(3.8)
    far = weighed[:, 3] > 0
    panel.loglog(*weighed[~far, :2].T, ".", color=GREY, alpha=0.3, ms=3)
    if far.any():
        panel.plot(*weighed[far, :2].T, "x", color="black", ms=5, label="Left out, with its row")
    for length, heavy, row, _ in weighed[far][:15]:
        panel.annotate(f"{row:.0f}", (length, heavy), (4, 2), textcoords="offset points", fontsize=8)
    lengths = np.array([weighed[~far, 0].min(), weighed[~far, 0].max()])
    for (label, (a, b)), colour, dash in zip(curves.items(), COLOURS, DASHES, strict=False):
        panel.plot(lengths, a * lengths**b, color=colour, ls=dash, label=label)
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(LogFormatter(minor_thresholds=(1.5, 0.5)))
    panel.set(xlabel=LENGTH, ylabel="Weight (unit of the data)")
    return finished(figure, view, "weight at length")


def maturity(view: View, staged: np.ndarray, curves: Mapping[str, tuple[float, float]]) -> Figure:
    """Curves of l50 and l95 by label, over the `staged` fish, as rows of (curve, length, fish, mature fish)."""
    figure, panel = one_panel(3.6)
    lengths = np.linspace(staged[:, 1].min(), staged[:, 1].max(), 100)
    for place, (label, points) in enumerate(curves.items()):
        l50, l95 = np.array(points)
        _, length, fish, mature = staged[staged[:, 0] == place].T
        panel.scatter(length, mature / fish, 4 + 60 * fish / staged[:, 2].max(), COLOURS[place], alpha=0.5, lw=0)
        panel.plot(lengths, logistic(lengths, l50, l95 - l50), color=COLOURS[place], ls=DASHES[place], label=label)
    panel.set(xlabel=LENGTH, ylabel="Share mature")
    return finished(figure, view, "maturity at length")

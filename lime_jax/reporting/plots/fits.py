"""Plots of a fit or a posterior: its estimates, and the data against it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.special import ndtri

from lime_jax.biology.growth import logistic, midpoints
from lime_jax.reporting.estimates import (
    KOBE_CHANCES,
    Marks,
    Pooled,
    Sample,
    View,
    column,
    length_samples,
    msy_limits,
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
    ORANGE,
    VERMILION,
    WIDTH,
    axis_title,
    draw_references,
    finished,
    forest,
    grid,
    legend,
    one_panel,
    panels,
    reference_levels,
    short,
    titled,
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
    return finished(figure, view, "stock status" + VAGUE * view.vague)


def through_time(view: View, name: str) -> Figure:
    figure, panel = one_panel(3.9)
    _through_time(panel, view, name)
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
    figure, panel = one_panel(4.6)
    split, last = levels[0][0], (states[-1], rates[-1])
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
    return finished(figure, view, "estimates")


def side_by_side(view: View, name: str, rows: list[Row]) -> Figure:
    """One quantity of many stocks, the lowest on top. `view` is that of any one of them."""
    rows = sorted(rows, key=lambda row: row["estimate"])
    figure, panel = one_panel(1.4 + 0.26 * len(rows))
    labels = [f"{short(row['stock'], 36)} ({row['year'] or 'all years'})" for row in rows]
    shown = [row | {"estimate": None} if row["mostly_priors"] else row for row in rows]
    forest(panel, view, name, shown, labels)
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
    """Each prior beside its posterior. Where the two are alike, the data said nothing."""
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
    return finished(figure, view, "prior and posterior")


def _histogram(panel: Any, draws: np.ndarray, low: float, high: float, wide: bool, **style: Any) -> None:
    edges = (np.geomspace if wide else np.linspace)(low, high, int(np.clip(np.sqrt(len(draws)), 12, 31)))
    density = np.histogram(draws, edges)[0] / len(draws) / np.diff(np.log(edges) if wide else edges)
    panel.stairs(density, edges, **style)


def trace(view: View, groups: Groups) -> Figure:
    """Each chain's draws in order. Chains that have mixed lie on top of each other, without drift."""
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
        panel.stairs(observed, edges, fill=True, color="#BBBBBB")
        panel.plot(midpoints(edges), expected, color=BLUE, lw=1.4)
        fleet = "" if sample.fleet is None else f" {short(sample.fleet, 14)}"
        words = f"{sample.year}{fleet}\nn = {sample.observed.sum():,.0f}"
        panel.text(0.03, 1, words, va="top", fontsize=8, transform=panel.transAxes)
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
    return finished(figure, view, "residuals")


def _bubbles(panel: Any, x: np.ndarray, length: np.ndarray, z: np.ndarray) -> None:
    """Draw the residuals of lengths as bubbles, whose areas are in proportion to them."""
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
    return finished(figure, view, "fit to the " + " and ".join(dict.fromkeys(data for data, _ in groups)))


def mean_length(view: View) -> Figure:
    """Observed and fitted mean length; for the mean-length methods, with Z and the years in which it changed."""
    observed, fitted = _mean_lengths(view)
    if not observed:
        raise NothingToPlot("This result has no mean lengths.")
    fleets, periods = grouped(observed, "fleet"), named(view, "z")
    count, height = len(fleets) + bool(periods), 2.6 if len(fleets) == 1 else 2.0
    figure, stacked = panels(count, 1, (WIDTH, count * height + 0.9), sharex=True)
    axes = list(stacked.flat)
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
    return finished(figure, view, "mean length", 3)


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
    figure, panel = one_panel(3.8)
    longest = 1.15 * linf if linf else column(named(view, "selectivity"), "length").max()
    length = np.linspace(0, longest, 200)

    def ogive(l50: Any, l95: Any) -> Any:
        return length * np.nan if l50 is None or l95 is None else logistic(length, l50, l95 - l50)

    for number, (fleet, rows) in enumerate(curves.items()):
        x, colour = column(rows, "length"), COLOURS[number % len(COLOURS)]
        label = "Selectivity" if fleet is None else f"Selectivity, {short(fleet, 20)}"
        panel.plot(x, column(rows, "estimate"), color=colour, ls=DASHES[number % len(DASHES)], lw=1.8, label=label)
        panel.fill_between(x, column(rows, "lower"), column(rows, "upper"), color=colour, alpha=0.18, lw=0)
    for l50, l95 in zip(by_year, yearly(view, "selectivity_l95"), strict=True):
        latest = l50 is by_year[-1]
        style = {"color": BLUE, "lw": 2 if latest else 0.7, "alpha": 1 if latest else 0.4}
        label = f"Selectivity in {l50['year']}" if latest else "Earlier years"
        panel.plot(length, ogive(l50["estimate"], l95["estimate"]), label=label, **style)
    if lc is not None:
        panel.plot([0, lc, lc, longest], [0, 0, 1, 1], color=BLUE, lw=1.8, label="Selectivity, assumed from lc on")
    if None not in _maturity(view):
        panel.plot(length, ogive(*_maturity(view)), color="black", ls="--", lw=1.5, label="Maturity")
    if linf:
        panel.axvline(linf, color=GREY, ls=":", lw=1.2, label="Linf")
    panel.set(xlim=(0, longest), ylim=(0, 1.03), xlabel=LENGTH, ylabel="Share selected or mature")
    return finished(figure, view, "selectivity and maturity", 3 if len(curves) > 1 else 4)


def _selectivity_at_age(view: View, rows: list[Row]) -> Figure:
    figure, panel = one_panel(3.8)
    ages = column(rows, "age")
    with_intervals(panel, ages, rows, label="Selectivity")
    panel.plot(ages, column(named(view, "maturity_at_age"), "estimate"), color="black", ls="--", label="Maturity")
    panel.set(xlim=(0, ages[-1]), ylim=(0, 1.03), xlabel="Age (years)", ylabel="Share selected or mature")
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    return finished(figure, view, "selectivity and maturity")


def _maturity(view: View) -> tuple[float | None, float | None]:
    """The l50 and l95 of maturity. As l50 moves, LIME keeps their difference, and the integrated model their ratio."""
    l50, l95 = (single_value(view, name) for name in ("maturity_l50", "maturity_l95"))
    width, body = getattr(view.data, "maturity_width", None), getattr(view.data, "body", None)
    if l50 is None or (body is not None and body.maturity_at_age is not None):
        return None, None
    if body is not None:
        return l50, l50 * float(body.maturity_ratio)
    return l50, l95 if width is None else l50 + float(width)


def catch_sizes(name: str, samples: Sequence[Pooled], marks: Marks, limit: float, unit: str | None) -> Figure:
    """The latest lengths over the earliest, with the marks that a size limit is judged by. `limit` may be zero."""
    figure, panel = one_panel(3.1)
    styles = [{"color": GREY, "lw": 1.2}, {"color": BLUE, "alpha": 0.3, "fill": True}]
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
    return titled(figure, name, "the sizes that are caught", 3)

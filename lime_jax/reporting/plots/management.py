"""Plots for managers: projections, catch advice, and the evaluation of catch rules."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lime_jax.reporting.estimates import View, column
from lime_jax.reporting.plots.drawing import (
    BLUE,
    COLOURS,
    DASHES,
    GREY,
    LIMIT,
    MARKERS,
    ORANGE,
    TARGET,
    VERMILION,
    WIDTH,
    against_base,
    finished,
    grid,
    legend,
    one_panel,
    panels,
    short,
    titled,
    value_limits,
    year_axis,
)
from lime_jax.reporting.sections import NothingToPlot
from lime_jax.text import Row, grouped

SHOWN_PAST = 20  # years
PROJECTED = {
    "b_over_target": "Biomass over the target (ratio)",
    "p_rebuilt": "Chance of having reached it",
    "catch": "Catch (unit of the data)",
    "catch_over_current": "Catch over the last year's (ratio)",
    "f": "F (per year)",
}


def projections(source: View, projected: list[Row]) -> Figure:
    by_name = grouped(projected, "name")
    names = [name for name in PROJECTED if name in by_name]
    figure, axes = grid(len(names), 2, 2.6)
    for panel, name in zip(axes, names, strict=True):
        for number, (scenario, rows) in enumerate(grouped(by_name[name], "scenario").items()):
            years, colour = column(rows, "year"), COLOURS[number % len(COLOURS)]
            style = {"color": colour, "ls": DASHES[number % len(DASHES)], "lw": 1.7}
            panel.plot(years, column(rows, "estimate"), label=scenario, **style)
            panel.fill_between(years, column(rows, "lower"), column(rows, "upper"), color=colour, alpha=0.1, lw=0)
        levels = {"b_over_target": [1.0], "p_rebuilt": [0.5]}.get(name, [])
        for level in levels:
            panel.axhline(level, **TARGET)
        limits = value_limits(name, column(by_name[name], "estimate"), column(by_name[name], "upper"), levels)
        harvest = name == "f" and source.method == "production"
        panel.set(
            ylim=(0, 1.02) if name == "p_rebuilt" else limits, ylabel="Harvest rate" if harvest else PROJECTED[name]
        )
        year_axis(panel, years)
    return finished(figure, source, "projections, as medians and 95% ranges", 5)


def distributions(title: str, rows: list[Row], by_rule: Mapping[str, np.ndarray]) -> Figure:
    figure, panel = one_panel(1.5 + 0.28 * len(rows))
    for place, row in enumerate(rows):
        draws = by_rule[row["name"]]
        if row["median"] is not None:
            panel.hlines(place, row["lower"], row["upper"], color=BLUE, lw=1, label="95% of the draws")
            panel.hlines(place, *np.nanquantile(draws, [0.25, 0.75]), color=BLUE, lw=5, label="Middle half")
        if row["estimate"] is not None:
            panel.plot(
                row["estimate"], place, "D", color=VERMILION, mec="white", ms=7, label="From the data as they are"
            )
    if shared := [row for row in rows if row["share_of_status_quo"]]:
        status_quo = shared[0]["estimate"] / shared[0]["share_of_status_quo"]
        panel.axvline(status_quo, label="Status quo", **TARGET)
        scale = 100 / status_quo
        panel.secondary_xaxis("top", functions=(lambda x: x * scale, lambda x: x / scale)).set_xlabel(
            "Percent of status quo"
        )
    panel.set_yticks(range(len(rows)), [short(row["name"], 40) for row in rows])
    panel.set(xlim=(0, None), ylim=(len(rows) - 0.5, -0.5), xlabel="Catch (unit of the data)")
    return titled(figure, title, f"catch advice for {rows[0]['year']}")


def overfishing_limit(title: str, rows: list[Row], draws: Mapping[int, np.ndarray]) -> Figure:
    figure, panel = one_panel(3.4)
    year, ofl = next(iter(draws.items()))
    median, abc, *acl = (row["estimate"] for row in rows if row["year"] == year)
    panel.hist(ofl, np.linspace(0, np.quantile(ofl, 0.98), 50), color=BLUE, alpha=0.4, label="OFL in each draw")
    panel.axvline(median, label="Median OFL", **TARGET)
    panel.axvline(abc, color=VERMILION, lw=2, label="ABC")
    for limit in acl:
        panel.axvline(limit, color=ORANGE, lw=2, ls="--", label="ACL")
    panel.set(xlim=(0, None), xlabel="Catch (unit of the data)", ylabel="Draws")
    return titled(figure, title, f"overfishing limit for {year}")


def scenarios_side_by_side(base: View, rows: list[Row]) -> Figure:
    """SPR and depletion under each scenario. The first row is the base case."""
    figure, axes = panels(1, 2, (WIDTH, 1.8 + 0.26 * len(rows)), sharey=True)
    for panel, name in zip(axes[0], ("spr", "depletion"), strict=True):
        against_base(panel, base, name, rows, "scenario")
    return titled(figure, base.name, "sensitivity")


def trade_offs(
    title: str, rows: list[Row], pairs: list[tuple[str, str]], labels: Mapping[str, str], criteria: Mapping[str, float]
) -> Figure:
    """A panel for each pair of scores, with a marker for each rule and a line at each criterion."""
    figure, axes = panels(1, len(pairs), (WIDTH, 3.9 + 0.25 * -(-len(rows) // 3)))
    for panel, (across, up) in zip(axes[0], pairs, strict=True):
        for number, row in enumerate(rows):
            colour, point = COLOURS[number % len(COLOURS)], (100 * row[across], 100 * row[up])
            panel.errorbar(*point, *(200 * (row[f"{name}_se"] or 0) for name in (up, across)), color=colour, lw=0.7)
            marker = {"color": colour, "mfc": colour if row["passes"] else "white", "ms": 7, "clip_on": False}
            panel.plot(*point, MARKERS[number % len(MARKERS)], label=short(row["rule"], 36), **marker)
        panel.axvline(100 * criteria[across], **TARGET)
        if up in criteria:
            panel.axhline(100 * criteria[up], **TARGET)
        panel.set(xlim=(-2, 102), ylim=(0, None), xlabel=f"{labels[across]} (%)", ylabel=f"{labels[up]} (%)")
        if up == "yield_variation":  # less is better
            panel.invert_yaxis()
    return titled(figure, title, "trade-offs. Open markers do not pass", 3)


def trajectories(
    title: str,
    rules: list[str],
    series: Mapping[str, tuple[int, np.ndarray]],
    titles: Mapping[str, str],
    last_year: int,
    points: Mapping[str, float],
) -> Figure:
    """A row for each rule, and a column for each series: its first year, and values on (replicate, rule, year)."""
    figure, axes = panels(len(rules), len(series), (WIDTH, 1.3 + 1.0 * len(rules)), sharex=True, sharey="col")
    for place, (name, (first_year, values)) in enumerate(series.items()):
        years = np.arange(max(first_year, last_year - SHOWN_PAST), first_year + values.shape[-1])
        lower, median, upper = np.quantile(values[..., -len(years) :], [0.1, 0.5, 0.9], axis=0)
        for row, panel in enumerate(axes[:, place]):
            panel.fill_between(years, lower[row], upper[row], color=BLUE, alpha=0.18, lw=0, label="Middle 80%")
            panel.plot(years, median[row], color=BLUE, lw=1.6, label="Median")
            panel.axvline(last_year, color=GREY, lw=0.6)
            panel.axhline(points.get(f"{name}_target", 1.0), **TARGET)
            if f"{name}_limit" in points:
                panel.axhline(points[f"{name}_limit"], **LIMIT)
        axes[0, place].set_ylim(0, 1.05 * np.clip(upper.max(), 1.0, max(2 * median.max(), 1.0)))
        axes[0, place].set_title(titles[name], fontsize=9.5)
        year_axis(axes[-1, place], years)
        axes[-1, place].locator_params("x", nbins=3)
    for panel, rule in zip(axes[:, 0], rules, strict=True):
        label = short(rule, 36).replace("_by_", "_by\n").replace("_target_", "_target\n")
        panel.set_ylabel(label, fontsize=8, rotation=0, ha="right")
    return titled(figure, title, "trajectories")


def robustness(title: str, rows: list[Row], labels: Mapping[str, str], criteria: Mapping[str, float]) -> Figure:
    """For each criterion, a table of rules by scenarios. A cell is empty where the rule was not run."""
    scenarios, rules = list(grouped(rows, "scenario")), list(grouped(rows, "rule"))
    if len(scenarios) < 2:
        raise NothingToPlot("This evaluation has one scenario. Run it with --robustness.")
    figure, axes = panels(len(criteria), 1, (WIDTH, 1.9 + len(criteria) * (0.4 + 0.23 * len(rules))), sharex=True)
    for panel, (name, least) in zip(axes[:, 0], criteria.items(), strict=True):
        shares = np.full((len(rules), len(scenarios)), np.nan)
        for row in rows:
            down, across = rules.index(row["rule"]), scenarios.index(row["scenario"])
            shares[down, across] = row[name]
            style = {"color": VERMILION, "weight": "bold"} if row[name] < least else {}
            panel.text(across, down, f"{100 * row[name]:.0f}", ha="center", va="center", fontsize=8.5, **style)
        panel.imshow(shares, cmap="Blues", vmin=0, vmax=2, aspect="auto")
        panel.set_yticks(range(len(rules)), [short(rule, 36) for rule in rules], fontsize=8)
        panel.set_title(f"{labels[name]} (%)", fontsize=9.5)
    axes[-1, 0].set_xticks(range(len(scenarios)), scenarios, rotation=30, ha="right", fontsize=8)
    return titled(figure, title, "robustness. Bold figures fail")


def measures_map(rows: list[Row], settings: Mapping[str, Any]) -> Figure:
    """SPR and yield over size limit and effort, with today's point, any proposal and the target's contour."""
    lengths, efforts = (np.unique(column(rows, key)) for key in ("minimum_length", "effort"))
    spr, landed = (100 * column(rows, key).reshape(len(lengths), -1).T for key in ("spr", "yield_over_best"))
    target, efforts = 100 * settings["target"], 100 * efforts
    figure, axes = panels(1, 2, (WIDTH, 4.4), sharey=True)
    shown = (("Spawning potential (SPR, %)", spr, "Blues"), ("Long-run yield (% of the best)", landed, "Greens"))
    proposed = settings["minimum_length"], settings["effort"]
    for panel, (title, values, colours) in zip(axes.flat, shown, strict=True):
        filled = panel.contourf(lengths, efforts, values.clip(0, 100), np.arange(0, 101, 10), cmap=colours, vmax=125)
        figure.colorbar(filled, ax=panel, location="top", label=title)
        if spr.min() < target:
            panel.contour(lengths, efforts, spr, [target], colors="black", linewidths=2)
            panel.plot([], [], color="black", lw=2, label=f"Target: SPR of {target:.0f}%")
        panel.plot(0, 100, "o", color=VERMILION, mec="white", ms=10, clip_on=False, zorder=5, label="Today")
        if proposed != (None, None) and all(settings[key] is None for key in ("maximum_length", "gear_l50", "gear_of")):
            at = proposed[0] or 0, 100 if proposed[1] is None else 100 * proposed[1]
            if at[0] <= lengths[-1] and at[1] <= efforts[-1]:
                panel.plot(*at, "D", color=ORANGE, mec="black", ms=8, clip_on=False, zorder=5, label="Proposal")
        panel.set_xlabel("Minimum length (unit of the data)")
    axes[0, 0].set_ylabel("Fishing effort (% of today's)")
    legend(figure, 3)
    return figure

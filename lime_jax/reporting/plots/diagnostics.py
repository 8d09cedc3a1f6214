"""A plot for each diagnostic."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from lime_jax.engine.model.densities import Z_95
from lime_jax.reporting.estimates import View, column
from lime_jax.reporting.plots import fits
from lime_jax.reporting.plots.drawing import (
    BLUE,
    COLOURS,
    GREY,
    MARKERS,
    VERMILION,
    against_base,
    axis_title,
    finished,
    grid,
    literal,
    one_panel,
    short,
    value_limits,
    with_intervals,
    year_axis,
)
from lime_jax.reporting.sections import NothingToPlot
from lime_jax.reporting.status import Tables
from lime_jax.text import Row, grouped

NLL = "Rise in negative log-likelihood"
COMPONENTS = {"f_walk": "F changes", "laplace": "Laplace term", "sigma_r_prior": "Prior on recruitment SD"}
HIGHEST_RISE = 8.0


def _table(tables: Tables, name: str) -> list[Row]:
    if name not in tables:
        raise NothingToPlot("That check was not run, or was skipped.")
    return tables[name]


def residuals(view: View, tables: Tables) -> Figure:
    return fits.residuals(view, _table(tables, "residual_values"))


def retrospective(view: View, tables: Tables) -> Figure:
    groups = grouped(_table(tables, "retrospective_peels"), "name")
    figure, axes = grid(len(groups), 2, 2.4)
    for panel, (name, rows), summary in zip(axes, groups.items(), _table(tables, "retrospective"), strict=True):
        whole, *peels = grouped([row for row in rows if row["converged"]], "peel").values()
        with_intervals(panel, column(whole, "year"), whole, label="All years")
        for i, (peel, colour) in enumerate(
            zip(peels, colormaps["copper"](np.linspace(0, 0.85, len(peels))), strict=True)
        ):
            style = {"color": colour, "lw": 1.1, "marker": MARKERS[i % len(MARKERS)], "markevery": [-1], "ms": 5}
            panel.plot(column(peel, "year"), column(peel, "estimate"), label=f"To {peel[0]['last_year']}", **style)
        shown = column([row for row in rows if row["converged"]], "estimate")
        panel.set(ylim=value_limits(name, shown, column(whole, "upper"), []), ylabel=axis_title(view, name))
        panel.set_title("" if summary["rho"] is None else f"Mohn's rho {summary['rho']:+.2f}")
        year_axis(panel, column(whole, "year"))
    return finished(figure, view, "retrospective")


def jitter(view: View, tables: Tables) -> Figure:
    rows = _table(tables, "jitter")
    key = list(rows[0])[4]
    figure, (left, right) = grid(2, 2, 2.3)
    for done, style, label in (
        (True, {"color": BLUE}, "Reached an optimum"),
        (False, {"color": VERMILION, "marker": "x"}, "Did not"),
    ):
        if own := [row for row in rows if row["converged"] == done]:
            left.scatter(column(own, "start"), column(own, "delta_nll"), s=20, label=label, **style)
            right.scatter(column(own, "start"), column(own, key), s=20, **style)
    left.axhline(0, color="black", ls="--", lw=1, label="This fit")
    rises = np.nan_to_num(column(rows, "delta_nll"))
    left.set_yscale("symlog" if abs(rises).max() > 20 else "linear")
    left.set(ylim=(min(-1, 1.5 * rises.min()), max(1, 1.5 * rises.max())), ylabel=NLL)
    right.set_ylabel(axis_title(view, key))
    values = column(rows, key)
    if view.method != "custom":
        right.set(ylim=value_limits(key, values, 1.2 * values, []), title="In the last year")
    right.ticklabel_format(axis="y", useOffset=False)
    for panel in (left, right):
        year_axis(panel, column(rows, "start"))
        panel.set_xlabel("Start")
    return finished(figure, view, "jittered starts")


def profile(view: View, tables: Tables) -> Figure:
    """Each parameter's profile, in total and by component, each less its own lowest value."""
    points = _table(tables, "profile_points")
    components = list(dict.fromkeys(key for row in points for key in row if key.startswith("nll_")))
    groups = grouped([row for row in points if row["converged"]], "parameter")
    figure, axes = grid(len(groups), 3, 2.3)
    for panel, interval in zip(axes, _table(tables, "profile"), strict=True):
        rows = groups[interval["parameter"]]
        x = column(rows, "value")
        for i, key in enumerate(components if len(components) > 1 else ()):
            rise = column(rows, key) - np.nanmin(column(rows, key), initial=np.inf)
            if (rise > 0.05).any():
                label = literal(COMPONENTS.get(key[4:], key[4:].replace("_", " ").capitalize()))
                style = {"color": COLOURS[i % len(COLOURS)], "marker": MARKERS[i % len(MARKERS)], "ms": 3, "lw": 1}
                panel.plot(x, rise, label=label, **style)
        panel.plot(x, column(rows, "delta_nll"), color="black", lw=2, label="Total")
        ends = [end if interval[key] is None else interval[key] for key, end in (("lower", x[0]), ("upper", x[-1]))]
        panel.axvspan(*ends, color=GREY, alpha=0.13, lw=0, label="95% profile interval")
        panel.axhline(Z_95**2 / 2, color=GREY, lw=0.7)
        panel.axvline(interval["value"], color="black", ls="--", lw=1, label="Value in the fit")
        panel.set(ylim=(-0.2, HIGHEST_RISE), xlabel=axis_title(view, interval["parameter"]))
        panel.set_title("Estimated" if interval["estimated"] else "Given")
        panel.locator_params(axis="x", nbins=4)
        panel.ticklabel_format(axis="x", useOffset=False)
    figure.supylabel(NLL, fontsize=9.5)
    return finished(figure, view, "likelihood profiles")


def sensitivity(view: View, tables: Tables) -> Figure:
    rows = _table(tables, "sensitivity")
    key = next(name for name in rows[0] if name.endswith("_lower")).removesuffix("_lower")
    figure, panel = one_panel(1.8 + 0.24 * len(rows))
    against_base(panel, view, key, rows, "variant")
    return finished(figure, view, "sensitivity")


def self_test(view: View, tables: Tables) -> Figure:
    groups = grouped([row for row in _table(tables, "self_test_replicates") if row["converged"]], "name")
    if not groups:
        raise NothingToPlot("No fit of the self-test converged.")
    figure, axes = grid(len(groups), 2 if len(groups) < 5 else 3, 2.2)
    for panel, (name, rows) in zip(axes, groups.items(), strict=True):
        rows = [rows[i] for i in np.argsort(column(rows, "estimate"))]
        with_intervals(panel, np.arange(len(rows)) + 1.0, rows, joined=False)
        truth = column(rows, "truth")[0]
        panel.axhline(truth, color=VERMILION, ls="--", lw=1.4, label="Truth")
        panel.set(xlabel="Simulated data sets, in order of estimate", ylabel=axis_title(view, name))
        if view.method != "custom":
            panel.set_ylim(value_limits(name, np.append(column(rows, "estimate"), truth), column(rows, "upper"), []))
    return finished(figure, view, "self-test" + ", last year" * (view.method != "custom"))


def laplace(view: View, tables: Tables) -> Figure:
    rows = _table(tables, "laplace")
    figure, panel = one_panel(3.8)
    x, bias, noise = np.arange(len(rows)), column(rows, "bias_in_se"), 2 * column(rows, "simulation_error")
    panel.axhline(0, color="black", lw=0.8)
    panel.vlines(x, bias - noise, bias + noise, color=BLUE, alpha=0.45, lw=2, label="Two simulation errors")
    panel.plot(x, bias, "o", color=BLUE, ms=4.5, label="Bias")
    named = x[:: -(1 + len(rows) // 50)]
    panel.set_xticks(named, [short(rows[i]["parameter"], 24) for i in named], rotation=90, fontsize=8)
    reach = 1.1 * np.nanmax(abs(bias) + noise, initial=0.5)
    panel.set(ylim=(-reach, reach), ylabel="Bias (standard errors)")
    return finished(figure, view, "the Laplace approximation")


def bias_correction(view: View, tables: Tables) -> Figure:
    groups = grouped(_table(tables, "bias_correction"), "name")
    names = [name for name in view.tracked if name in groups] or list(groups)[:4]
    figure, axes = grid(len(names), 2, 2.3)
    for panel, name in zip(axes, names, strict=True):
        rows = groups[name]
        by_year = rows[0]["year"] is not None
        x = column(rows, "year") if by_year else np.arange(len(rows), dtype=float)
        panel.plot(x, column(rows, "estimate"), "o-", color=BLUE, ms=3, label="At the mode")
        panel.plot(x, column(rows, "corrected"), "s--", color=VERMILION, ms=3, label="Corrected: the mean")
        year_axis(panel, x)
        panel.set(xlabel="Year" if by_year else "Element", ylabel=axis_title(view, name))
        if view.method != "custom":
            panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
    return finished(figure, view, "bias correction")

"""Plots of an evaluation of catch rules."""

import numpy as np
from matplotlib.figure import Figure

from lime_jax.errors import InputError, suggestion
from lime_jax.management.evaluation import BASE, PATHS, Evaluation, rule_names
from lime_jax.management.metrics import CRITERIA, METRICS
from lime_jax.report.drawing import TARGET, WIDTH, NothingToPlot, legend, short, year_axis
from lime_jax.report.style import BLUE, COLOURS, GREY, VERMILION, panels

SHAPES = "os^DvPX*h<>"
AXES = {
    "pnof": "Years without overfishing, PNOF (%)",
    "b50": "Years above half of SSBMSY, B50 (%)",
    "lty": "Good long-term yield, LTY (%)",
    "aavy15": "Steady yield, AAVY15 (%)",
}
PATH_TITLES = dict(zip(PATHS, ("SSB/SSBMSY", "F/FMSY", "Catch over the best"), strict=True))


def trade_offs(evaluation: Evaluation) -> Figure:
    rows = [row for row in evaluation._rows if row["scenario"] == BASE]
    figure, axes = panels(1, 2, (WIDTH, 3.9 + 0.25 * -(-len(rows) // 3)))
    for panel, pair in zip(axes[0], (("pnof", "lty"), ("b50", "aavy15")), strict=True):
        for number, row in enumerate(rows):
            colour = COLOURS[number % len(COLOURS)]
            x, y = (100 * row[name] for name in pair)
            errors = [200 * (row[f"{name}_se"] or 0) for name in pair]
            panel.errorbar(x, y, errors[1], errors[0], color=colour, lw=0.7)
            marker = {"color": colour, "mfc": colour if row["passes"] else "white", "ms": 7}
            panel.plot(x, y, SHAPES[number % len(SHAPES)], label=short(row["rule"], 36), **marker)
        panel.axvline(50, **TARGET)
        if pair[1] in CRITERIA:
            panel.axhline(50, **TARGET)
        panel.set(xlim=(-2, 102), ylim=(-2, 102), xlabel=AXES[pair[0]], ylabel=AXES[pair[1]])
    legend(figure, 3)
    figure.suptitle(f"{short(evaluation.name, 40)}: trade-offs. Open markers fail a criterion", fontsize=11)
    return figure


def trajectories(evaluation: Evaluation) -> Figure:
    rules = rule_names(evaluation)
    figure, axes = panels(len(rules), 3, (WIDTH, 1.3 + 1.0 * len(rules)), sharex=True, sharey="col")
    for column, name in enumerate(PATHS):
        paths = evaluation._arrays[name][0]
        years = evaluation._last_year + np.arange(paths.shape[-1])
        lower, median, upper = np.quantile(paths, [0.1, 0.5, 0.9], axis=0)
        for row, panel in enumerate(axes[:, column]):
            panel.fill_between(years, lower[row], upper[row], color=BLUE, alpha=0.18, lw=0, label="Middle 80%")
            panel.plot(years, paths[0, row], color=GREY, lw=0.6, label="One replicate")
            panel.plot(years, median[row], color=BLUE, lw=1.6, label="Median")
            panel.axhline(1, **TARGET)
        axes[0, column].set_ylim(0, 1.05 * np.clip(upper.max(), 1.2, max(4, 1.2 * median.max())))
        axes[0, column].set_title(PATH_TITLES[name], fontsize=9.5)
        year_axis(axes[-1, column], years)
    for panel, rule in zip(axes[:, 0], rules, strict=True):
        panel.set_ylabel(short(rule, 36).replace("_target_", "_target\n"), fontsize=8, rotation=0, ha="right")
    legend(figure)
    figure.suptitle(f"{short(evaluation.name, 40)}: trajectories", fontsize=11)
    return figure


def robustness(evaluation: Evaluation) -> Figure:
    scenarios, rules = evaluation.settings["scenarios"], rule_names(evaluation)
    if len(scenarios) < 2:
        raise NothingToPlot("This evaluation has one scenario. Run it with --robustness.")
    figure, axes = panels(len(CRITERIA), 1, (WIDTH, 1.9 + len(CRITERIA) * (0.4 + 0.23 * len(rules))), sharex=True)
    for panel, name in zip(axes[:, 0], CRITERIA, strict=True):
        shares = np.reshape([row[name] for row in evaluation._rows], (len(scenarios), len(rules))).T
        panel.imshow(shares, cmap="Blues", vmin=0, vmax=2, aspect="auto")
        for (row, column), share in np.ndenumerate(shares):
            style = {"color": VERMILION, "weight": "bold"} if share <= 0.5 else {}
            panel.text(column, row, f"{100 * share:.0f}", ha="center", va="center", fontsize=8.5, **style)
        panel.set_yticks(range(len(rules)), [short(rule, 36) for rule in rules], fontsize=8)
        panel.set_title(f"{METRICS[name]} (%)", fontsize=9.5)
    axes[-1, 0].set_xticks(range(len(scenarios)), scenarios, rotation=30, ha="right", fontsize=8)
    figure.suptitle(f"{short(evaluation.name, 40)}: robustness. Bold figures fail", fontsize=11)
    return figure


PLOTS = {"trade-offs": trade_offs, "trajectories": trajectories, "robustness": robustness}


def plot(evaluation: Evaluation, kind: str) -> Figure:
    if (draw := PLOTS.get(str(kind).replace("_", "-"))) is None:
        raise InputError(f"There is no plot {kind!r}. {suggestion(str(kind), PLOTS)}")
    return draw(evaluation)

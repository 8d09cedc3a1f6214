"""Plots that only a posterior has."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lime_jax.assessment.fit import Fit
from lime_jax.report.drawing import NothingToPlot, axis_title, finished, grid, legend
from lime_jax.report.results import Result, stock_of, yearly
from lime_jax.report.style import BLUE, COLOURS

MOST_PANELS, MOST_ELEMENTS = 12, 4


def _parameters(result: Result) -> list[tuple[str, np.ndarray, np.ndarray | None]]:
    """Each single number's label, draws (chain, draw) and prior draws; the life history first."""
    if isinstance(result, Fit):
        raise NothingToPlot("This plot needs a posterior, from `sample`.")
    stock, prior = stock_of(result), result._groups.get("prior", {})
    life = stock.settings.life_history.__struct_fields__ if stock else ()
    found = []
    for name in sorted(result._groups["parameters"], key=lambda name: name not in life):
        if name not in result.draws or yearly(result, name) or result.draws[name][0, 0].size > MOST_ELEMENTS:
            continue
        draws = result.draws[name].reshape(*result.draws[name].shape[:2], -1)
        labels = [row["fleet"] for row in result._rows if row["name"] == name]
        for i in np.flatnonzero(np.ptp(draws, axis=(0, 1)) > 0):
            label = labels[i] if len(labels) == draws.shape[2] and labels[i] is not None else i
            before = prior[name].reshape(-1, draws.shape[2])[:, i] if name in prior else None
            found.append((name if draws.shape[2] == 1 else f"{name}[{str(label)[:12]}]", draws[..., i], before))
    return found[:MOST_PANELS]


def priors(result: Result) -> Figure:
    """Where the two are alike, the data said nothing and the prior is the answer."""
    parameters = [(label, draws, prior) for label, draws, prior in _parameters(result) if prior is not None]
    if not parameters:
        raise NothingToPlot("This posterior has no draws from its priors.")
    figure, axes = grid(len(parameters), 3, 1.9)
    for panel, (label, draws, prior) in zip(axes, parameters, strict=True):
        ends = np.concatenate([np.quantile(draws, [0.002, 0.998]), np.quantile(prior, [0.01, 0.99])])
        low, high = ends.min(), ends.max()
        wide = low > 0 and high / low > 50
        _histogram(panel, prior, low, high, wide, color="#BBBBBB", fill=True, label="Prior")
        _histogram(panel, draws.ravel(), ends[0], ends[1], wide, color=BLUE, lw=1.6, label="Posterior")
        panel.set(xscale="log" if wide else "linear", xlabel=axis_title(result, label), ylabel="Density", yticks=[])
        panel.minorticks_off()
    legend(figure)
    return finished(figure, result, "prior and posterior")


def _histogram(panel: Any, draws: np.ndarray, low: float, high: float, wide: bool, **style: Any) -> None:
    edges = (np.geomspace if wide else np.linspace)(low, high, int(np.clip(np.sqrt(len(draws)), 12, 31)))
    density = np.histogram(draws, edges)[0] / len(draws) / np.diff(np.log(edges) if wide else edges)
    panel.stairs(density, edges, **style)


def trace(result: Result) -> Figure:
    """Chains that have mixed lie on top of each other, without drift."""
    parameters = [(label, draws) for label, draws, _ in _parameters(result)]
    if not isinstance(result, Fit) and (rows := yearly(result, "spr")):
        parameters = [(f"spr[{rows[-1]['year']}]", result.draws["spr"][..., -1]), *parameters[: MOST_PANELS - 1]]
    if not parameters:
        raise NothingToPlot("This posterior has no single parameter to trace.")
    figure, axes = grid(len(parameters), 3, 1.7)
    for panel, (label, draws) in zip(axes, parameters, strict=True):
        for number, chain in enumerate(draws):
            panel.plot(chain, color=COLOURS[number % len(COLOURS)], lw=0.4, alpha=0.7)
        wide = draws.min() > 0 and draws.max() / np.median(draws) > 20
        panel.set(title=axis_title(result, label), xlabel="Draw", yscale="log" if wide else "linear")
    return finished(figure, result, "the chains")

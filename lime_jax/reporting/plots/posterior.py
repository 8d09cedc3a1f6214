"""Plots that only a posterior has."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lime_jax.reporting.plots.drawing import BLUE, COLOURS, axis_title, finished, grid, legend
from lime_jax.reporting.plots.view import View, yearly
from lime_jax.reporting.sections import NothingToPlot

MOST_PANELS, MOST_ELEMENTS = 12, 4


Groups = Mapping[str, Mapping[str, Any]]  # draws by ArviZ's group and by name; empty for a fit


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

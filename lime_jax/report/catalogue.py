"""The plots by name."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from matplotlib.figure import Figure

from lime_jax.assessment.diagnostics.result import Diagnostics
from lime_jax.errors import InputError, suggestion
from lime_jax.report import diagnostic_plots, fit_plots, posterior_plots, status_plots
from lime_jax.report.drawing import NothingToPlot
from lime_jax.report.results import Result, yearly

Plots = dict[str, Callable[[Any], Figure]]

OF_RESULTS: Plots = {
    "status": status_plots.status,
    "mean-length": fit_plots.mean_length,
    "estimates": status_plots.estimates,
    "kobe": status_plots.kobe,
    "lengths": fit_plots.lengths,
    "series": fit_plots.series,
    "residuals": fit_plots.residuals,
    "selectivity": fit_plots.selectivity,
    "priors": posterior_plots.priors,
    "trace": posterior_plots.trace,
}
OF_DIAGNOSTICS: Plots = {
    "residuals": diagnostic_plots.residuals,
    "jitter": diagnostic_plots.jitter,
    "retrospective": diagnostic_plots.retrospective,
    "profile": diagnostic_plots.profile,
    "sensitivity": diagnostic_plots.sensitivity,
    "self-test": diagnostic_plots.self_test,
    "laplace": diagnostic_plots.laplace,
    "bias-correction": diagnostic_plots.bias_correction,
}


def plot(subject: "Result | Diagnostics", kind: str | None) -> Figure:
    """Without a kind, the first plot that the subject has."""
    plots = OF_DIAGNOSTICS if isinstance(subject, Diagnostics) else _plots_of(subject)
    if kind is None:
        for draw in plots.values():
            with suppress(NothingToPlot):
                return draw(subject)
        raise InputError("There is nothing to plot: every check was skipped.")
    draw_one = plots.get(str(kind).replace("_", "-")) or plots.get(kind)
    if draw_one is None:
        raise InputError(f"There is no plot {kind!r}. {suggestion(str(kind), plots)}")
    return draw_one(subject)


def _plots_of(result: Result) -> Plots:
    names = [name for name in dict.fromkeys(row["name"] for row in result._rows) if yearly(result, name)]
    return OF_RESULTS | {
        name: partial(status_plots.through_time, name=name) for name in names if name not in OF_RESULTS
    }

"""The self-contained HTML report."""

import math
import os
from collections.abc import Callable, Mapping
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from lime_jax.assessment.diagnostics import residuals
from lime_jax.assessment.diagnostics.result import Diagnostics
from lime_jax.assessment.diagnostics.subject import WARNING
from lime_jax.assessment.fit import Fit
from lime_jax.files import write_atomically
from lime_jax.models.base import StockModel
from lime_jax.models.registry import METHODS, model_class
from lime_jax.report import fit_plots, record
from lime_jax.report.brief import Picture, picture
from lime_jax.report.catalogue import OF_DIAGNOSTICS, OF_RESULTS
from lime_jax.report.drawing import NothingToPlot
from lime_jax.report.markup import Table, estimate_tables, heading, method_title, table_of, template, verdicts_of
from lime_jax.report.results import Result, fitted_of
from lime_jax.report.wording import status_in_words

PANELS_A_PAGE, LONGEST_TABLE = 24, 30
CAPTIONS = {
    "status": "Estimates with 95% intervals, and reference points. A very wide interval runs off the top.",
    "kobe": "Fishing pressure against the state of the stock, year by year. The dashed lines are reference points.",
    "estimates": "Estimates with 95% intervals.",
    "lengths": "Observed and fitted lengths, by year and fleet, with any seasons added up. n is the sample size used.",
    "mean-length": "Observed and fitted mean length.",
    "series": "Observed and fitted catch or index.",
    "selectivity": "Where selectivity lies to the left of maturity, fish are caught before they spawn.",
    "priors": "Where the posterior is like the prior, the data said little and the prior is the answer.",
    "trace": "Each colour is a chain. Chains that have mixed lie on top of each other, without drift.",
    "residuals": "If the model is right, there are no runs or bands on the left, and the points follow the line.",
    "jitter": "Where searches from scattered starting values ended. A point below zero is a better fit than this one.",
    "retrospective": "The fit repeated without the latest years. Ends that all fall on one side show a bias.",
    "profile": "How much worse the fit gets with one value held elsewhere, and which of its parts object.",
    "sensitivity": "The fit repeated with one assumption changed.",
    "self-test": "Fits to data that were simulated from this fit, whose estimates are then the truth.",
    "laplace": "The bias that integrating out the random effects approximately gives each parameter.",
    "bias-correction": "Quantities at the most likely random effects, and averaged over them.",
}
TABLE_CAPTIONS = {
    "residuals": "Residuals, which should have mean 0, SD 1 and no correlation; outliers are beyond ±3",
    "jitter_best": "This fit, and the better one (jitter_best)",
    "retrospective": "Mohn's rho, and how many peels' 95% intervals held the later estimate",
    "profile": "95% intervals from the profiles, and from standard errors (Wald). A blank end is beyond the values "
    "tried; the gain is in negative log-likelihood",
    "sensitivity": "The last year under each variant. A negative Δ NLL is a better fit",
    "self_test": "The last year's estimates against the truth",
    "aic": "Numbers of change points compared",
    "lc_sensitivity": "Sensitivity to the cut-off length lc",
    "life_history": "Life history before and after the data, and its share of the variance in stock status",
    "predictive_summary": "Share of the observations inside the 95% range of simulated data",
}


def write_report(
    subject: "Result | Diagnostics", path: str | os.PathLike[str], options: Mapping[str, Any] | None = None
) -> Path:
    """`options` are settings of the run that the result does not hold."""
    result, diagnostics = (subject.fit, subject) if isinstance(subject, Diagnostics) else (subject, None)
    model = result.model if isinstance(result.model, StockModel) else None
    checked = with_residuals(result, diagnostics)
    verdicts = verdicts_of(checked)
    status_pictures = _pictures(result, "status", "kobe") or ([] if model else _pictures(result, "estimates"))
    fits = _length_pictures(result) + _pictures(result, "mean-length", "series", "selectivity", "priors")
    page = template("report.html").render(
        result=result,
        method=method_title(result),
        quality=_quality(result),
        status=status_in_words(result, sum(verdict["outcome"] == WARNING for verdict in verdicts)),
        verdicts=verdicts,
        status_pictures=status_pictures,
        estimates=estimate_tables(result),
        data=model and record.data_table(model.stock),
        assumptions=getattr(model_class(result.method), "assumptions", ()) if result.method in METHODS else (),
        life_history=model and record.life_history_table(result, model),
        fits=fits,
        method_tables=[_table(k, rows) for k, rows in result.tables.items() if k != "residuals" and _fits_page(rows)],
        sampled=not isinstance(result, Fit),
        sampler_pictures=[] if isinstance(result, Fit) else _pictures(result, "trace", "residuals"),
        checks=[verdict | _evidence(checked, verdict["name"]) for verdict in verdicts] if checked else [],
        complete=len(verdicts) == len(OF_DIAGNOSTICS),
        repeat=record.repeat_tables(result, diagnostics, options or {}),
    )
    return write_atomically(path, page)


def with_residuals(result: Result, diagnostics: Diagnostics | None) -> Diagnostics | None:
    """Residuals need no further fit, so every report on a fit judges them."""
    if not isinstance(result, Fit) or (diagnostics and "residuals" in diagnostics._findings) or not fitted_of(result):
        return diagnostics
    seed = diagnostics.seed if diagnostics else result.seed or 0
    findings = {"residuals": residuals.judge(fitted_of(result), seed)} | (diagnostics._findings if diagnostics else {})
    return Diagnostics(result, seed, findings, {})


def _quality(result: Result) -> str:
    if isinstance(result, Fit):
        return (
            f"{result.message} Negative log-likelihood (NLL) {result.nll:.3f}, AIC {result.aic:.1f}, largest gradient "
            f"{result.max_gradient:.0e}."
        )
    r_hat = "none" if result.r_hat is None else f"{result.r_hat:.3f}"
    return (
        f"{result.message} Largest R-hat {r_hat}, smallest effective sample size {result.ess_bulk:.0f}, "
        f"{result.divergences} divergence(s)."
    )


def _picture(draw: Callable[[], Figure], kind: str) -> list[Picture]:
    try:
        figure = draw()
    except NothingToPlot:
        return []
    return [picture(figure, CAPTIONS[kind])]


def _pictures(result: Result, *kinds: str) -> list[Picture]:
    return [drawn for kind in kinds for drawn in _picture(partial(OF_RESULTS[kind], result), kind)]


def _length_pictures(result: Result) -> list[Picture]:
    """A figure for each fleet, split evenly where it would not fit on a page."""
    pictures = []
    for _, own in groupby(fit_plots.length_samples(result), key=lambda sample: sample.fleet):
        samples = list(own)
        size = math.ceil(len(samples) / math.ceil(len(samples) / PANELS_A_PAGE))
        for first in range(0, len(samples), size):
            pictures += _picture(partial(fit_plots.lengths, result, samples[first : first + size]), "lengths")
    return pictures


def _fits_page(rows: list[Any]) -> bool:
    return 0 < len(rows) <= LONGEST_TABLE


def _table(name: str, rows: list[Any]) -> Table:
    return table_of(TABLE_CAPTIONS.get(name, heading(name)), rows)


def _evidence(diagnostics: Diagnostics, name: str) -> dict[str, Any]:
    tables = diagnostics._findings[name].tables
    return {
        "pictures": _picture(partial(OF_DIAGNOSTICS[name], diagnostics), name),
        "tables": [_table(key, rows) for key, rows in tables.items() if key in TABLE_CAPTIONS and rows],
    }

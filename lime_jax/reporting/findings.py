"""What a check on a fit found, and how a report shows it."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

from lime_jax.reporting.estimates import View
from lime_jax.reporting.glossary import label
from lime_jax.reporting.messages import Message
from lime_jax.reporting.sections import Picture, Section, Table, Verdict, Verdicts, table_of
from lime_jax.text import Row

PASS, WARNING, SKIPPED = "pass", "warning", "skipped"
TITLES = {
    "residuals": "Residuals",
    "jitter": "Starting values",
    "retrospective": "Retrospective",
    "profile": "Likelihood profiles",
    "sensitivity": "Sensitivity",
    "self-test": "Self-test",
    "laplace": "Laplace approximation",
    "bias-correction": "Bias correction",
}
CAPTIONS = {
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
}


class Finding(NamedTuple):
    outcome: str
    verdict: Message
    tables: Mapping[str, list[Row]] = {}


Findings = Mapping[str, Finding]


def tables_of(findings: Findings) -> dict[str, list[Row]]:
    """Every check's tables by name, but for the empty ones."""
    return {name: rows for finding in findings.values() for name, rows in finding.tables.items() if rows}


def verdicts_of(findings: Findings) -> Verdicts:
    return Verdicts([Verdict(TITLES[name], found.outcome, found.verdict) for name, found in findings.items()])


def summary_tables(finding: Finding) -> list[Table]:
    def labelled(row: Row) -> Row:
        return row | {key: label(row[key]) for key in ("name", "parameter") if key in row}

    shown = {name: rows for name, rows in finding.tables.items() if name in TABLE_CAPTIONS}
    return [table_of(TABLE_CAPTIONS[name], list(map(labelled, rows))) for name, rows in shown.items()]


def check_plot(view: View, findings: Findings, check: str) -> Any:
    """The figure of one check."""
    from lime_jax.reporting.plots import diagnostics

    return getattr(diagnostics, check.replace("-", "_"))(view, tables_of(findings))


def evidence(view: View, findings: Findings) -> list[Section]:
    """Each check's verdict, with the plot and the tables behind it."""
    plots = {name: Picture(partial(check_plot, view, findings, name), CAPTIONS[name]) for name in findings}
    return [Section("", [verdicts_of({name: x}), plots[name], *summary_tables(x)]) for name, x in findings.items()]


def tally(findings: Findings) -> str:
    """How many checks had each outcome."""
    outcomes = [finding.outcome for finding in findings.values()]
    warned, skipped = outcomes.count(WARNING), outcomes.count(SKIPPED)
    return f"Checks: {len(outcomes) - warned - skipped} passed, {warned} with a warning, {skipped} skipped."

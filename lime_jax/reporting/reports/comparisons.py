"""The reports that set several fits side by side: steps of change, methods, scenarios and stocks."""

import json
from collections.abc import Mapping
from typing import Any

from lime_jax.reporting.glossary import label, method_name, method_title
from lime_jax.reporting.reports.fits import Account, repeating, status_of
from lime_jax.reporting.result import Result
from lime_jax.reporting.sections import Points, Section, Status, Table, heading, reasons, warnings_section
from lime_jax.reporting.status import UNRELIABLE, chance_in_words, range_cell, share_in_words
from lime_jax.text import Row, number, with_interval

SLIGHT = 0.005  # a change that the printed figures hardly show
COMPARED = ("spr", "f", "f_over_m", "z", "depletion")
OF_SCENARIOS = ("spr", "depletion", "f")
ENDS = {"": "estimate", "_lower": "lower", "_upper": "upper"}
CHANCES = {"p_spr_below_30": "P(SPR<0.3)", "p_spr_below_40": "P(SPR<0.4)"}
CHANCES |= {"p_spr_below_limit": "P(SPR<limit)", "p_spr_below_target": "P(SPR<target)"}
BIOLOGY = {"linf": "Linf", "k": "k", "m": "M", "maturity_l50": "Mature at"}


def changes_report(result: Result, rows: list[Row], then: Status, now: Status) -> list[Section]:
    """The report of the steps, in `rows`, from the old assessment, whose status was `then`, to the new."""
    first, last = rows[0], rows[-1]
    quantity, moved = label(last["name"]), [row for row in rows if abs(row["change"] or 0) >= SLIGHT]
    headline = (
        f"{quantity} was {with_interval(first)} in {first['year']}, and is {with_interval(last)} in {last['year']}."
    )
    why = "No step moved it noticeably."
    if moved:
        most = max(moved, key=lambda row: abs(row["change"]))
        why = f"The largest step, {most['change']:+.3f}, is: {most['step']}."
    verdicts = [f"Then: {then.headline}", f"Now: {now.headline}"]
    body = [
        [row["step"], "", f"not fitted: {row['reason']}", "", ""]
        if row["reason"]
        else [
            row["step"],
            str(row["year"] or ""),
            with_interval(row),
            "" if row["change"] is None else f"{row['change']:+.3f}",
            "" if row["p_below_target"] is None else chance_in_words(row["p_below_target"]),
        ]
        for row in rows
    ]
    header = ["Step", "Year", quantity, "Change", "Chance below the target"]
    table = Table("The last year after each step, with 95% intervals", header, body)
    return [Section("", [Status("unclear", headline, [why, *verdicts]), table]), *result._remarks()]


def comparison_report(
    result: Result, rows: list[Row], fits: Mapping[str, Account], not_run: Mapping[str, str], full: bool
) -> list[Section]:
    """The report of `compare`. `fits` are by method, and `not_run` says why each other could not be fitted."""
    usable = [row for row in rows if row["converged"]]
    tables = [_latest_table(fits, usable), *(_yearly_table(name, usable) for name in ("spr", "z"))]
    skipped = reasons("Not run", {method_name(method): why for method, why in not_run.items()})
    said = [Section("The methods side by side", tables, "methods"), Section("Not run", [skipped]), *result._remarks()]
    each = (
        Section(fit.title, [status_of(fit), result._picture(method, fit.result.subtitle)], method)
        for method, fit in fits.items()
    )
    return [*said, *each] if full else said


def latest_rows(rows: list[Row]) -> list[Row]:
    """The rows of the last year that every method covers; failing that, of each method's own last year."""
    years: dict[str, set[int]] = {}
    for row in rows:
        years.setdefault(row["method"], set()).add(row["year"])
    shared = set.intersection(*years.values()) if years else set()
    return [row for row in rows if row["year"] == max(shared or years[row["method"]])]


def _cell(row: Row | None) -> str:
    return "" if row is None or row["estimate"] is None else with_interval(row)


def _latest_table(fits: Mapping[str, Account], rows: list[Row]) -> Table:
    cells = {(row["method"], row["name"]): row for row in latest_rows(rows)}
    years = {method: str(row["year"]) for (method, _), row in cells.items()}
    names = [name for name in COMPARED if any(name == present for _, present in cells)]
    body = [
        [
            method_title(method),
            years.get(method, ""),
            *(_cell(cells.get((method, name))) for name in names),
            str(len(fit.result.warnings)) if fit.view.converged else "NOT CONVERGED",
        ]
        for method, fit in fits.items()
    ]
    caption = "Estimates with 95% intervals; ? marks an end that is not known"
    return Table(caption, ["Method", "Year", *map(label, names), "Warnings"], body)


def _yearly_table(name: str, rows: list[Row]) -> Table:
    cells = {(row["year"], row["method"]): row for row in rows if row["name"] == name}
    methods, years = list(dict.fromkeys(method for _, method in cells)), sorted({year for year, _ in cells})
    body = [[str(year), *(_cell(cells.get((year, method))) for method in methods)] for year in years]
    return Table(f"{label(name)} by year", ["Year", *map(method_title, methods)], body)


def sensitivity_report(
    result: Result, rows: list[Row], scenarios: Mapping[str, Any], base: Account, full: bool
) -> list[Section]:
    """The report of `sensitivity`. `scenarios` has the keys that each one changes from the `base` case."""

    def cells(row: Row) -> list[str]:
        if not row["converged"]:
            return ["NOT CONVERGED", *[""] * (len(OF_SCENARIOS) + 1)]
        spreads = ["{} [{}, {}]".format(*(number(row[name + end]) for end in ENDS)) for name in OF_SCENARIOS]
        return [*spreads, *(chance_in_words(row[f"p_spr_below_{kind}"]) for kind in ("target", "limit"))]

    header = ["Scenario", "Year", "SPR", "Depletion", "F", "SPR below target", "Below limit"]
    body = [[row["scenario"], str(row["year"]), *cells(row)] for row in rows]
    table = Table("Posterior medians with 95% intervals, and chances", header, body)
    if not full:
        return [Section("", [_range_of_status(rows), table]), *result._remarks()]
    picture = result._picture("sensitivity", "The grey line is the base case. Dashes are targets, and dots limits.")
    changed = {f"scenario {name}": json.dumps(x, ensure_ascii=False) for name, x in scenarios.items() if x}
    return [
        Section("", [_range_of_status(rows)]),
        warnings_section(result.warnings),
        Section("Scenarios", [picture, table, Points("Note", result.notes)], "scenarios"),
        repeating("Repeating this", base, changed),
    ]


def _range_of_status(scenarios: list[Row]) -> Status:
    rows = sorted((row for row in scenarios if row["converged"]), key=lambda row: row["spr"])
    if not rows:
        return Status("failed", "NOT CONVERGED: no scenario gives a stock status.")
    ends = [f"{share_in_words(row['spr'])} ({row['scenario']})" for row in (rows[0], rows[-1])]
    below = sum(row["p_spr_below_target"] > 0.5 for row in rows)
    sentences = [
        f"The best estimate is below the target in {below} of {len(rows)} scenarios"
        + (", so the status turns on which is right." if 0 < below < len(rows) else "."),
        "The scenarios are not equally likely, and their range is no interval.",
    ]
    return Status("low" if below == len(rows) else "unclear", f"SPR runs from {ends[0]} to {ends[1]}.", sentences)


def overview_report(
    result: Result, rows: list[Row], statuses: Mapping[str, Status], not_assessed: Mapping[str, str], full: bool
) -> list[Section]:
    """The report of many stocks. `rows` has one for each stock, whether or not it was assessed."""
    refused = reasons("Not assessed", not_assessed)
    opening = [
        Section("The stocks", [_status_table(rows), _sizes_table(rows)], "stocks"),
        Section("Not assessed", [refused]),
    ]
    if not full:
        return [*opening, *result._remarks()]
    picture = result._picture("status", "Stocks that were not assessed, or did not converge, are left out.")
    each = (Section(label, [status]) for label, status in statuses.items())
    return [*opening, Section("", [picture]), *each, *result._remarks()]


def with_a_status(rows: list[Row]) -> list[Row]:
    """The rows of the stocks that have a status to show."""
    return [row for row in rows if row["verdict"] not in (None, UNRELIABLE) and row["estimate"] is not None]


def _status_table(rows: list[Row]) -> Table:
    usable = with_a_status(rows)
    names = list(dict.fromkeys(row["name"] for row in usable))
    chances = [key for key in CHANCES if any(row[key] is not None for row in usable)]
    if all(row["p_spr_below_target"] is not None for row in usable):
        chances = [key for key in chances if not key[-1].isdigit()]  # each stock has its own target

    def cells(row: Row) -> list[str]:
        if row not in usable:
            verdict = row["verdict"] or ("NOT ASSESSED" if row["error"] else "NOT CONVERGED")
            return [verdict, *[""] * (1 + len(names) + len(chances)), str(row["warnings"] or "")]
        ends = range_cell(row) if row["mostly_priors"] else with_interval(row)
        figures = (ends * (row["name"] == name) for name in names)
        odds = ("" if row[key] is None else f"{row[key]:.2f}" for key in chances)
        return [row["verdict"], str(row["year"] or ""), *figures, *odds, str(row["warnings"])]

    header = ["Stock", "Verdict", "Year", *map(heading, names), *(CHANCES[key] for key in chances), "Warnings"]
    return Table("The last year, with 95% intervals", header, [[row["stock"], *cells(row)] for row in rows])


def _sizes_table(rows: list[Row]) -> Table:
    body = [
        [
            row["stock"],
            *("" if row[name] is None else number(row[name]) for name in BIOLOGY),
            "" if row["immature_share"] is None else share_in_words(row["immature_share"]),
            f"{row['recommended_length']:g}" if row["recommended_length"] else "none",
            "as today" if row["recommended_effort"] == 1 else f"cut to {row['recommended_effort']:.0%}",
        ]
        for row in rows
        if row["recommended_length"] is not None
    ]
    header = ["Stock", *BIOLOGY.values(), "Immature in the catch", "Recommended minimum length", "With fishing"]
    return Table("Growth, maturity and size: medians. Each stock's report has the intervals", header, body)

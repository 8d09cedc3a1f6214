"""The reports of growth, weight, maturity and mortality: from dated lengths, and from single fish."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lime_jax.data.observations import ALL
from lime_jax.engine.model.densities import Z_95
from lime_jax.reporting.estimates import View, named
from lime_jax.reporting.glossary import label
from lime_jax.reporting.messages import Message, setting_names
from lime_jax.reporting.result import Plots, Result
from lime_jax.reporting.sections import Block, Picture, Section, Status, Table, Text
from lime_jax.reporting.status import estimate_cell
from lime_jax.text import Row, grouped

CAPTIONS = {
    "months": "Each month's lengths, all fleets together, with cohorts born at the peak of the season. The curves are "
    "the growth that the samples show, at one typical point of the posterior; the table's Linf and k also allow for "
    "fish that come and go by size. Where the curves miss the modes, or there are none, distrust k.",
    "linf-k": "A higher Linf goes with a lower k. Separate clouds are rival readings of the same months. Where the "
    "sexes differ, these are the females'.",
    "yield-per-recruit": "For the last year's gears. F0.1 and Fmax ignore spawning, so judge the stock by SPR.",
    "catch-curve": "The line runs from after the highest point, until a bin has under 5 fish or passes 95% of Linf.",
    "growth": "Mean length at age, with 95% intervals. Without aged fish, age counts from a length near zero.",
    "weight": "Weight = a × length^b, in the units of the file, on logarithmic axes.",
    "maturity": "Each point is a class of length, and its area shows the number of fish.",
}
_RATES = ("z", "f", "m", "exploitation_rate", "f01", "fmax")
SEX_LABELS = {ALL: "All fish", "female": "Females", "male": "Males"}


class Ratio(NamedTuple):
    """A parameter of the males' growth over the females'."""

    value: float
    log_sd: float


def dated_growth_report(view: View, plots: Plots, by_catch_curve: str) -> list[Section]:
    """What dated lengths add to the report of an assessment."""
    body = [[label(name), estimate_cell(row)] for name in _RATES for row in named(view, name)[-1:]]
    rates = Table(
        "Rates a year in the last year, and reference points, with 95% intervals", ["Quantity", "Value"], body
    )
    return [
        Section("Growth", _pictures(plots, "months", "linf-k"), "growth"),
        Section("Mortality and yield per recruit", [rates, *_pictures(plots, "yield-per-recruit")]),
        Section("The catch curve, as a cross-check", [Text(by_catch_curve), *_pictures(plots, "catch-curve")]),
    ]


def biology_report(result: Result, rows: list[Row], ratios: Mapping[str, Ratio], full: bool) -> list[Section]:
    """The report of `biology`. `ratios` are by the name of the parameter, and empty unless enough fish were sexed."""
    failure = [] if result._failure is None else [Status("failed", "The fit of growth did not converge.")]
    estimates = Section("Estimates" * full, [*failure, _biology_table(rows), *_by_sex(rows, ratios)], "estimates")
    notes, warnings = result._remarks()
    if not full:
        return [estimates, notes, warnings]
    curves = _pictures(result._plots(), "months", "linf-k", "growth", "weight", "maturity")
    return [estimates, warnings, Section("Curves", curves, "curves"), notes]


def _pictures(plots: Plots, *kinds: str) -> list[Picture]:
    return [Picture(plots[kind], CAPTIONS[kind]) for kind in kinds if kind in plots]


def _biology_table(estimates: list[Row]) -> Table:
    sexes = [sex for sex in SEX_LABELS if any(row["sex"] == sex for row in estimates)]

    def cell(row: Row) -> str:
        if row["name"] == "weight_a":  # too small for decimal places
            return "{estimate:.3g} [{lower:.3g}, {upper:.3g}]".format(**row)
        return estimate_cell(row)

    body = []
    for name, rows in grouped(estimates, "name").items():
        cells = {row["sex"]: cell(row) for row in rows}
        body.append([label(name), *(cells.get(sex, "") for sex in sexes), rows[0]["source"]])
    return Table("Estimates with 95% intervals", ["Quantity", *map(SEX_LABELS.__getitem__, sexes), "From"], body)


def _by_sex(estimates: list[Row], ratios: Mapping[str, Ratio]) -> list[Block]:
    if not ratios:
        return []
    ends = {key: one.value * np.exp(np.array([-Z_95, Z_95]) * one.log_sd) for key, one in ratios.items()}
    said = [
        f"{label(key)} is {ratios[key].value:.2f} times ({low:.2f} to {high:.2f})" for key, (low, high) in ends.items()
    ]
    clear = any(low > 1 or high < 1 for low, high in ends.values())
    words = (
        f"The males' {said[0]} the females', and their {said[1]}. "
        + ("The sexes differ. " if clear else "These fish do not clearly show a difference. ")
        + Message("sexes_already_allowed_for")
    )
    lines = []
    for table, sex in (("life_history", "female"), ("life_history.male", "male")):
        own = [row for row in estimates if row["sex"] == sex and row["name"] in ratios]
        lines += [f"[{table}]", *(f"{row['name']} = {row['estimate']:.4g}" for row in own)]
    to_copy = Table("", ["Lines for the stock file"], [[line] for line in lines])
    return [Text(words)] if setting_names.get() else [Text(words), to_copy]

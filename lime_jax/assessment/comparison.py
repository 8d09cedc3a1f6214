"""Every method that a stock's data allow, side by side."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from lime_jax.assessment.estimated import SeveralFits
from lime_jax.assessment.estimates import NUMBERS, as_frame
from lime_jax.assessment.fit import Fit, fit_model
from lime_jax.data.life_history import DERIVABLE, asks_for_derivation
from lime_jax.data.stock import Stock, derived_values, follows_months, for_assess_only, given_settings, refusal
from lime_jax.errors import InputError
from lime_jax.models import METHODS, model_class
from lime_jax.models.base import StockModel
from lime_jax.reporting.estimates import named
from lime_jax.reporting.glossary import label
from lime_jax.reporting.messages import Message, about, named_settings
from lime_jax.reporting.reports.comparisons import COMPARED, comparison_report, latest_rows
from lime_jax.reporting.result import Plots
from lime_jax.reporting.sections import Section
from lime_jax.text import Row, number

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(SeveralFits):
    """The fits of several methods to one stock. `plot` takes a method's name, and `write` gives each a folder.

    Attributes:
        fits: By method name.
        skipped: Why each other method could not run.
        warnings: Where the methods disagree, then each method's own.

    Example:
        >>> comparison = lj.compare(stock)
        >>> comparison.estimates.query("name == 'spr'").groupby("method").tail(1)
    """

    name: str
    fits: dict[str, Fit]
    skipped: dict[str, str]
    warnings: list[str]
    notes: list[str]
    _rows: list[Row]

    _summary_as = "comparison.txt"

    @property
    def subtitle(self) -> str:
        return f"{len(self.fits)} method(s) compared"

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """SPR, F, F/M, Z and depletion with 95% intervals, one row a method, quantity and year."""
        return as_frame(self._rows)[["method", "name", "year", *NUMBERS, "converged"]]

    def sections(self, full: bool = True) -> list[Section]:
        return comparison_report(self, self._rows, self._accounts, self.skipped, full)

    def _record(self) -> dict[str, Any]:
        fits = {method: fit.to_dict() for method, fit in self.fits.items()}
        return {"method": "compare", "converged": self.converged, "skipped": dict(self.skipped), "fits": fits}

    def _plots(self) -> Plots:
        return {method: fit.plot for method, fit in self.fits.items()}

    def _tables(self) -> Mapping[str, Iterable[Row]]:
        return {"comparison": self._rows}

    def _folders(self) -> Mapping[str, str]:
        return {method: method for method in self.fits}

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT ALL CONVERGED"
        return f"<Comparison of {self.name!r} by {', '.join(self.fits)}: {state}, {len(self.warnings)} warning(s)>"


def compare(stock: Stock, *, methods: Sequence[str] | None = None, seed: int = 0) -> Comparison:
    """Fit every method that the stock's data and settings allow, and set their answers side by side.

    Args:
        stock: The stock.
        methods: Only these, which must then all be able to run.
        seed: For any restarts.

    Returns:
        The fits, with warnings where they disagree.

    Example:
        >>> print(lj.compare(stock, methods=["lime", "lbspr"]))
    """
    if not isinstance(stock, Stock):
        raise InputError(f"`compare` takes a stock, such as read_stock('stock.toml'), not {type(stock).__name__}.")
    return compare_with(lambda model: fit_model(model, seed=seed), stock, methods)


def compare_with(fit: Callable[[StockModel], Fit], stock: Stock, methods: Sequence[str] | None) -> Comparison:
    """As `compare`, with a function of the caller's to fit each model."""
    asked = [methods] if isinstance(methods, str) else methods
    models, skipped = {}, {}
    for method, build in {method: model_class(method) for method in asked or METHODS}.items():
        try:
            models[method] = build(_yearly(stock) if method == "beverton-holt" else stock)
        except InputError as error:
            if asked:
                raise
            skipped[method] = error.reason
    if not models:
        reasons = "".join(f"\n  {method}: {reason}" for method, reason in skipped.items())
        raise refusal(stock, Message("no_method_can_run", reasons=reasons))
    fits = {method: fit(model) for method, model in models.items()}
    rows = [row for method in fits for row in _common_rows(models[method], fits[method])]
    warnings = _disagreements([row for row in rows if row["converged"]], stock)
    warnings += _merged({method: fit.warnings for method, fit in fits.items()})
    notes = _merged({method: fit.notes for method, fit in fits.items()})
    if len(fits) > 1:
        notes.insert(0, Message("methods_share_inputs"))
    return Comparison(stock.name, fits, skipped, warnings, notes, rows)


def with_life_history_of(assessment: Fit) -> tuple[Stock, list[str]]:
    """Its stock for methods that take the life history as known, and a note of any values that it has gained.

    Where dated or aged fish show growth, what was not given is the assessment's median. Otherwise it is derived.
    A catch in weight gets the curve of the fish that were weighed.
    """
    assert isinstance(assessment.model, StockModel)
    stock, view = assessment.model.stock, assessment._view
    is_learnt = assessment.converged and (follows_months(stock) or stock.observations.ages is not None)
    values = {key: found.value for key, found in derived_values(stock, derive=True).items() if key in DERIVABLE}
    if not is_learnt and asks_for_derivation(stock.settings.life_history):
        values = {}  # each method derives for itself, and says so
    if is_learnt:
        medians = {key: row["estimate"] for key in values for row in named(view, key)}
        if "maturity_l50" in medians and "maturity_l95" in values:
            medians["maturity_l95"] = medians["maturity_l50"] * values["maturity_l95"] / values["maturity_l50"]
        elif "maturity_l50" in medians:
            del medians["maturity_l50"]  # it must stay below the l95 that was given
        values |= medians
    life, curves = stock.settings.life_history, stock.observations.curves
    if stock.settings.data.catch_unit == "weight" and life.weight_a is None and curves and curves.weight:
        values |= {"weight_a": curves.weight[0].a}
        values |= {key: found.value for key, found in for_assess_only(stock).items() if key == "weight_b"}
    if not values:
        return stock, []
    listed = named_settings(f"{key} = {value:.3g}" for key, value in values.items())
    note = Message("methods_at_medians", values=listed) if is_learnt else Message("methods_at_derived", values=listed)
    return stock.with_settings({f"life_history.{key}": x for key, x in values.items()}), [note]


def _yearly(stock: Stock) -> Stock:
    """One Z for the whole series says nothing of the latest year, so it is compared only if asked for."""
    asked = "by_year" in given_settings(stock).get("mean_length", {})
    return stock if asked else stock.with_settings({"mean_length.by_year": True})


def _common_rows(model: StockModel, fit: Fit) -> list[Row]:
    """The fit's yearly SPR, F, F/M, Z and depletion. Those it lacks follow from the others, where that is exact."""
    found = {name: [row for row in fit._rows if row["name"] == name] for name in COMPARED}
    if found["z"] and found["z"][0]["year"] is None:
        changes, years = fit.solution.estimates.get("change_year", ()), model.data.years
        periods = np.searchsorted(changes, years, side="right")
        found["z"] = [found["z"][period] | {"year": int(year)} for year, period in zip(years, periods, strict=True)]
    if "m" in model.parameters and np.all(model.parameters["m"].fixed):
        m = float(model.parameters["m"].value)
        found["z"] = found["z"] or [_rescaled(row, 1.0, m) for row in found["f"]]
        found["f_over_m"] = found["f_over_m"] or [_rescaled(row, 1 / m, 0.0) for row in found["f"]]
    return [
        {"method": fit.method, "name": name, "year": row["year"], "season": None, "fleet": None}
        | {key: row[key] for key in NUMBERS}
        | {"converged": fit.converged}
        for name, rows in found.items()
        for row in rows
    ]


def _rescaled(row: Row, factor: float, shift: float) -> Row:
    return row | {key: row[key] * factor + shift * (key != "se") for key in NUMBERS if row[key] is not None}


def _disagreements(rows: list[Row], stock: Stock) -> list[str]:
    latest = [row for row in latest_rows(rows) if row["estimate"] is not None]
    name = "spr" if sum(row["name"] == "spr" for row in latest) > 1 else "z"
    rivals = [row for row in latest if row["name"] == name]
    if len({row["year"] for row in rivals}) != 1:
        return []
    year, warnings = rivals[0]["year"], list[str]()
    bounded = [row for row in rivals if None not in (row["lower"], row["upper"])]
    apart = [
        f"{a['method']} ({number(a['estimate'])}) and {b['method']} ({number(b['estimate'])})"
        for a, b in combinations(bounded, 2)
        if a["upper"] < b["lower"] or b["upper"] < a["lower"]
    ]
    if apart:
        warnings.append(Message("methods_disagree", quantity=label(name), year=year, apart="; ".join(apart)))
    points = stock.settings.reference_points
    for limit in sorted({points.spr_limit, points.spr_target}) if name == "spr" else ():
        below, above = ([row["method"] for row in rivals if (row["estimate"] < limit) == side] for side in (1, 0))
        if below and above:
            warnings.append(Message("status_depends_on_method", year=year, limit=limit, below=below, above=above))
    return warnings


def _merged(remarks: dict[str, list[str]]) -> list[str]:
    """Each remark once, after the methods that make it unless they all do."""
    makers: dict[str, list[str]] = {}
    for method, texts in remarks.items():
        for text in dict.fromkeys(texts):
            makers.setdefault(text, []).append(method)
    return [text if len(by) == len(remarks) else about(by, text) for text, by in makers.items()]

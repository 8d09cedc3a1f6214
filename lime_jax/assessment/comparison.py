"""`compare`: every method that a stock's data allow side by side, or the steps from one fit of a stock to another."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from lime_jax.assessment.estimates import NUMBERS, SeveralFits, as_frame
from lime_jax.assessment.fit import Fit, fit_model
from lime_jax.assessment.growth import shows_growth
from lime_jax.assessment.storage import encode
from lime_jax.data.life_history import DERIVABLE, asks_for_derivation
from lime_jax.data.observations import Observations
from lime_jax.data.settings import overridden
from lime_jax.data.stock import (
    Stock,
    assemble,
    derived_values,
    for_assess_only,
    given_settings,
    refusal,
)
from lime_jax.errors import InputError
from lime_jax.models import METHODS, model_class
from lime_jax.models.base import StockModel, truncated
from lime_jax.reporting.estimates import last_state, msy_limits, named, spr_chances
from lime_jax.reporting.glossary import label, method_name
from lime_jax.reporting.messages import Message, about, merged, named_settings
from lime_jax.reporting.reports.comparisons import COMPARED, SLIGHT, changes_report, comparison_report, latest_rows
from lime_jax.reporting.result import Plots, Result
from lime_jax.reporting.sections import Section
from lime_jax.text import Row, dotted, number, spans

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
    is_learnt = assessment.converged and shows_growth(stock)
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
    """The stock with a Z for each year, unless it asks otherwise: one Z for all years says nothing of the last."""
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
        " and ".join(f"{method_name(row['method'])} ({number(row['estimate'])})" for row in (a, b))
        for a, b in combinations(bounded, 2)
        if a["upper"] < b["lower"] or b["upper"] < a["lower"]
    ]
    if apart:
        warnings.append(Message("methods_disagree", quantity=label(name), year=year, apart="; ".join(apart)))
    points = stock.settings.reference_points
    for limit in sorted({points.spr_limit, points.spr_target}) if name == "spr" else ():
        below = [method_name(row["method"]) for row in rivals if row["estimate"] < limit]
        above = [method_name(row["method"]) for row in rivals if row["estimate"] >= limit]
        if below and above:
            warnings.append(Message("status_depends_on_method", year=year, limit=limit, below=below, above=above))
    return warnings


def _merged(remarks: dict[str, list[str]]) -> list[str]:
    """Each remark once, after the methods that make it unless they all do."""
    makers: dict[str, list[str]] = {}
    for method, texts in remarks.items():
        for text in dict.fromkeys(texts):
            makers.setdefault(text, []).append(method_name(method))
    return [text if len(by) == len(remarks) else about(by, text) for text, by in makers.items()]


NOT_FITTED = ("name", "data", "management", "rules")  # [data] acts through the data, and the rest on no fit
_FIGURES = ("year", "estimate", "lower", "upper")


@dataclass(frozen=True, eq=False, repr=False)
class Changes(Result):
    """The steps from an old assessment to a new one.

    `estimates` has a row a `step`, with the last year's status once that step is taken, and its `change`. The changes
    add up to the whole. A step that could not be fitted has a `reason`, and its change is part of the next.

    Attributes:
        old, new: The two fits.

    Example:
        >>> lj.what_changed(lj.assess(stock), lj.assess(stock.with_settings({"life_history.m": 0.3}))).estimates
    """

    old: Fit
    new: Fit
    name: str
    warnings: list[str]
    notes: list[str]
    _rows: list[Row]

    @property
    def subtitle(self) -> str:
        return "What changed, and why"

    def sections(self, full: bool = True) -> list[Section]:
        return changes_report(self, self._rows, self.old._status(), self.new._status())

    def _inputs(self) -> Collection[str]:
        return {*self.old._inputs(), *self.new._inputs()}


def what_changed(old: Fit, new: Fit) -> Changes:
    """Step from an old assessment to a new one, through revised data, new data and each changed setting.

    Args:
        old: The earlier fit, as from `load`.
        new: The later one, by the same method.

    Returns:
        The status after each step.

    Example:
        >>> revised = lj.fit(lj.Lime(stock.with_settings({"life_history.m": 0.25})))
        >>> print(lj.what_changed(lj.load("results/fit.json"), revised))
    """
    before, after = (one._stock if isinstance(one, Fit) else None for one in (old, new))
    if before is None or after is None:
        raise InputError("To see what changed, give two fits of a stock, such as old/fit.json and new/fit.json.")
    if old.method != new.method:
        raise InputError(f"The old fit is by {old.method} and the new by {new.method}. Fit both by one method.")
    if not (old.converged and new.converged):
        raise InputError(f"The {'new' if old.converged else 'old'} fit did not converge, so it has no answer.")
    if after.years[-1] < before.years[-1]:
        raise InputError(f"The second fit ends in {after.years[-1]}, before the first. Give the older one first.")

    rows = [_row("The old answer", old, None)]
    for step, settings, observations in _steps(before, after):
        rows.append(_refitted(step, old.method, settings, observations, _latest(rows)))
        if step.startswith("The same") and abs(rows[-1]["change"] or 0) < SLIGHT / 10:
            rows.pop()
    # What is left is whatever no stock file holds, such as priors that were given in Python.
    last = _row("The new answer, with anything else", new, _latest(rows))
    rows.append(last if abs(last["change"]) >= SLIGHT / 10 else last | {"step": "The new answer"})
    warnings = merged({"old": old.warnings, "new": new.warnings})
    return Changes(old, new, new.name, warnings, [Message("steps_depend_on_order")], rows)


def _steps(before: Stock, after: Stock) -> Iterator[tuple[str, dict[str, Any], Observations]]:
    """Each step's name, with the settings and the data once it is taken."""
    settings, wanted = given_settings(before), given_settings(after)
    yield "The same stock file, fitted again by this release", settings, before.observations

    then, now = dotted(settings, parts=2), dotted(wanted, parts=2)
    changed = [key for key in then | now if then.get(key) != now.get(key)]
    of_reading = ", ".join(key for key in changed if key.startswith("data."))
    settings, last_year = settings | {"data": wanted.get("data", {})}, int(before.years[-1])
    if after.years[0] <= last_year:
        revised = _until(after, last_year)
        if _numbers(revised) != _numbers(before.observations):
            yield f"Revised data up to {last_year}" + f" ({of_reading})" * bool(of_reading), settings, revised
    if later := after.years[after.years > last_year].tolist():
        yield f"New data for {spans(later)}", settings, after.observations
    for key in changed:
        if key.split(".")[0] not in NOT_FITTED:
            settings = overridden(settings, {key: now.get(key)})
            yield f"{key}: from {_shown(then.get(key))} to {_shown(now.get(key))}", settings, after.observations


def _until(stock: Stock, last_year: int) -> Observations:
    """The stock's data without the years after this one, or their dated fish."""
    seen = truncated(stock, last_year).observations
    if (lengths := seen.lengths) is None:
        return seen
    timed = {name: getattr(lengths, name) for name in ("dated", "trips", "dated_by_sex")}
    earlier = {name: rows[rows[:, 0] < last_year + 1] for name, rows in timed.items() if rows is not None}
    return replace(seen, lengths=replace(lengths, **earlier))


def _numbers(seen: Observations) -> Any:
    """All that a fit takes from the data, in a form that can be compared."""
    lengths = seen.lengths and replace(seen.lengths, as_read=None)
    return encode(replace(seen, lengths=lengths, warnings=(), notes=(), doubts=(), checksums=()))


def _shown(value: Any) -> str:
    return "not set" if value is None else json.dumps(value, ensure_ascii=False)


def _latest(rows: list[Row]) -> float:
    return next(row["estimate"] for row in reversed(rows) if row["estimate"] is not None)


def _refitted(step: str, method: str, settings: dict[str, Any], seen: Observations, previous: float) -> Row:
    try:
        fit = fit_model(model_class(method)(assemble(settings, seen)), progress=False)
        if fit.converged:
            return _row(step, fit, previous)
        reason = "it did not converge"
    except InputError as error:
        reason = error.reason
    return {"step": step, **dict.fromkeys(("name", *_FIGURES, "change", "p_below_target")), "reason": reason}


def _row(step: str, fit: Fit, previous: float | None) -> Row:
    view, last = fit._view, last_state(fit._view)
    assert last is not None
    if last["estimate"] is None:
        raise InputError(f"A fit has no estimate of {label(last['name'])}, so there is nothing to compare.")
    below = [] if msy_limits(view) else spr_chances(view)[1]
    return {
        "step": step,
        **{key: last[key] for key in ("name", *_FIGURES)},
        "change": None if previous is None else last["estimate"] - previous,
        "p_below_target": below[-1]["estimate"] if below else None,
        "reason": None,
    }

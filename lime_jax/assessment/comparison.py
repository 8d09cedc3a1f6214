"""Every method that a stock's data allow, side by side."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from lime_jax.assessment.fit import Fit, fit_model
from lime_jax.assessment.table import NUMBERS, Row, as_frame
from lime_jax.data.stock import Stock, given_settings, refusal
from lime_jax.errors import InputError
from lime_jax.models.base import StockModel
from lime_jax.models.registry import METHODS, model_class
from lime_jax.text import aligned, number, paragraphs
from lime_jax.version import JSON_FORMAT

if TYPE_CHECKING:
    import pandas as pd

HEADINGS = {"spr": "SPR", "f": "F", "f_over_m": "F/M", "z": "Z", "depletion": "Depletion"}
SPR_LIMITS = (0.3, 0.4)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The fits of several methods to one stock.

    fits: by method name. skipped: why each other method could not run.
    warnings: where the methods disagree, then each method's own.
    """

    name: str
    fits: dict[str, Fit]
    skipped: dict[str, str]
    warnings: list[str]
    notes: list[str]
    _rows: list[Row]

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.fits.values())

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """SPR, F, F/M, Z and depletion with 95% intervals, one row a method, quantity and year."""
        return as_frame(self._rows)[["method", "name", "year", *NUMBERS, "converged"]]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "format": JSON_FORMAT,
            "name": self.name,
            "method": "compare",
            "converged": self.converged,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "skipped": dict(self.skipped),
            "estimates": [dict(row) for row in self._rows],
            "fits": {method: fit.to_dict() for method, fit in self.fits.items()},
        }

    def __str__(self) -> str:
        usable = [row for row in self._rows if row["converged"]]
        blocks = [
            f"{self.name}: {len(self.fits)} method(s) compared",
            _latest_table(self.fits, usable),
            *(_yearly_table(name, usable) for name in ("spr", "z")),
            "Estimates with 95% intervals; ? marks an end that is not known.",
            paragraphs("Not run", (f"{method}: {reason}" for method, reason in self.skipped.items())),
            paragraphs("Note", self.notes),
            paragraphs("Warning", self.warnings),
        ]
        return "\n\n".join(block for block in blocks if block)

    def _repr_html_(self) -> str:
        from lime_jax.report.notebook import summary

        latest = {(row["name"], row["method"]): row for row in self._rows if row["converged"]}
        rows = [{key: latest[pair][key] for key in ("name", "method", "year", *NUMBERS)} for pair in sorted(latest)]
        return summary(self.name, self.warnings, "Each converged method's last year, with 95% intervals", rows)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT ALL CONVERGED"
        return f"<Comparison of {self.name!r} by {', '.join(self.fits)}: {state}, {len(self.warnings)} warning(s)>"


def compare(stock: Stock, *, methods: Sequence[str] | None = None, seed: int = 0) -> Comparison:
    """Fit every method that the stock's data and settings allow, or just `methods`, which must all be able to run."""
    if not isinstance(stock, Stock):
        raise InputError(f"`compare` takes a stock, such as read_stock('stock.toml'), not {type(stock).__name__}.")
    return compare_with(lambda model: fit_model(model, seed=seed), stock, methods)


def compare_with(fit: Callable[[StockModel], Fit], stock: Stock, methods: Sequence[str] | None) -> Comparison:
    named = [methods] if isinstance(methods, str) else methods
    models, skipped = {}, {}
    for method, build in {method: model_class(method) for method in named or METHODS}.items():
        try:
            models[method] = build(_yearly(stock) if method == "beverton-holt" else stock)
        except InputError as error:
            if named:
                raise
            skipped[method] = str(error).removeprefix(str(refusal(stock, "")))
    if not models:
        reasons = "".join(f"\n  {method}: {reason}" for method, reason in skipped.items())
        raise refusal(stock, f"no method can run on this stock.{reasons}")
    fits = {method: fit(model) for method, model in models.items()}
    rows = [row for method in fits for row in _common_rows(models[method], fits[method])]
    warnings = _disagreements([row for row in rows if row["converged"]])
    warnings += _merged({method: fit.warnings for method, fit in fits.items()})
    notes = _merged({method: fit.notes for method, fit in fits.items()})
    if len(fits) > 1:
        notes.insert(0, "The methods share the data and the life history, so an error in either can move them all.")
    return Comparison(stock.name, fits, skipped, warnings, notes, rows)


def _yearly(stock: Stock) -> Stock:
    """One Z for the whole series says nothing of the latest year, so it is compared only if asked for."""
    asked = "by_year" in given_settings(stock).get("mean_length", {})
    return stock if asked else stock.with_settings({"mean_length.by_year": True})


def _common_rows(model: StockModel, fit: Fit) -> list[Row]:
    """The fit's yearly SPR, F, F/M, Z and depletion. Those it lacks follow from the others, where that is exact."""
    found = {name: [row for row in fit._rows if row["name"] == name] for name in HEADINGS}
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


def _latest(rows: list[Row]) -> list[Row]:
    """The rows of the last year that every method covers; failing that, of each method's own last year."""
    years: dict[str, set[int]] = {}
    for row in rows:
        years.setdefault(row["method"], set()).add(row["year"])
    shared = set.intersection(*years.values()) if years else set()
    return [row for row in rows if row["year"] == max(shared or years[row["method"]])]


def _disagreements(rows: list[Row]) -> list[str]:
    latest = [row for row in _latest(rows) if row["estimate"] is not None]
    name = "spr" if sum(row["name"] == "spr" for row in latest) > 1 else "z"
    rivals = [row for row in latest if row["name"] == name]
    if len({row["year"] for row in rivals}) != 1:
        return []
    year, warnings = rivals[0]["year"], []
    bounded = [row for row in rivals if None not in (row["lower"], row["upper"])]
    apart = [
        f"{a['method']} ({number(a['estimate'])}) and {b['method']} ({number(b['estimate'])})"
        for a, b in combinations(bounded, 2)
        if a["upper"] < b["lower"] or b["upper"] < a["lower"]
    ]
    if apart:
        warnings.append(
            f"The methods disagree on {HEADINGS[name]} in {year}: the intervals do not overlap for {'; '.join(apart)}. "
            "Some assumption fails, such as equilibrium, steady recruitment or the shape of selectivity, so the "
            "uncertainty is wider than these intervals."
        )
    for limit in SPR_LIMITS if name == "spr" else ():
        below, above = ([row["method"] for row in rivals if (row["estimate"] < limit) == side] for side in (1, 0))
        if below and above:
            warnings.append(
                f"Status depends on the method: SPR in {year} is below {limit:g} by {', '.join(below)}, "
                f"but not by {', '.join(above)}."
            )
    return warnings


def _merged(remarks: dict[str, list[str]]) -> list[str]:
    """Each remark once, after the methods that make it unless they all do."""
    makers: dict[str, list[str]] = {}
    for method, texts in remarks.items():
        for text in dict.fromkeys(texts):
            makers.setdefault(text, []).append(method)
    return [text if len(by) == len(remarks) else f"{', '.join(by)}: {text}" for text, by in makers.items()]


def _cell(row: Row | None) -> str:
    if row is None or row["estimate"] is None:
        return ""
    return f"{number(row['estimate'])} [{number(row['lower'])}, {number(row['upper'])}]"


def _latest_table(fits: dict[str, Fit], rows: list[Row]) -> str:
    cells = {(row["method"], row["name"]): row for row in _latest(rows)}
    years = {method: str(row["year"]) for (method, _), row in cells.items()}
    names = [name for name in HEADINGS if any(name == present for _, present in cells)]
    body = [
        [
            method,
            years.get(method, ""),
            *(_cell(cells.get((method, name))) for name in names),
            str(len(fit.warnings)) if fit.converged else "NOT CONVERGED",
        ]
        for method, fit in fits.items()
    ]
    return aligned([["Method", "Year", *(HEADINGS[name] for name in names), "Warnings"], *body])


def _yearly_table(name: str, rows: list[Row]) -> str:
    cells = {(row["year"], row["method"]): row for row in rows if row["name"] == name}
    methods, years = list(dict.fromkeys(method for _, method in cells)), sorted({year for year, _ in cells})
    body = [[str(year), *(_cell(cells.get((year, method))) for method in methods)] for year in years]
    return f"{HEADINGS[name]} by year\n{aligned([['Year', *methods], *body])}" if cells else ""

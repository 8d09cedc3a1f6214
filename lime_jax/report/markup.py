"""Tables and templates for HTML. Every value goes through the templates' escaping."""

from functools import cache
from typing import Any, NamedTuple

import jinja2

from lime_jax.assessment.diagnostics.result import TITLES, Diagnostics
from lime_jax.assessment.table import Row
from lime_jax.assessment.text import cell_text, estimate_cells
from lime_jax.models.base import StockModel
from lime_jax.report.results import Result

HEADINGS = {
    "spr": "SPR", "f": "F", "z": "Z", "m": "M", "sd": "SD", "se": "SE", "aic": "AIC", "aicc": "AICc", "nll": "NLL",
    "delta": "Δ", "wald": "Wald", "mre": "MRE", "mare": "MARE", "n": "n",
}  # fmt: skip


class Table(NamedTuple):
    caption: str
    header: list[str]
    body: list[list[str]]


@cache
def template(name: str) -> jinja2.Template:
    loader = jinja2.PackageLoader("lime_jax.report")
    options: dict[str, Any] = {"undefined": jinja2.StrictUndefined, "trim_blocks": True, "lstrip_blocks": True}
    return jinja2.Environment(loader=loader, autoescape=True, **options).get_template(name)


def heading(key: str) -> str:
    first, *rest = key.split("_")
    return " ".join([HEADINGS.get(first, first[:1].upper() + first[1:]), *(HEADINGS.get(word, word) for word in rest)])


def table_of(caption: str, rows: list[Row]) -> Table:
    """Columns that are empty throughout are left out."""
    keys = [key for key in rows[0] if any(row.get(key) is not None for row in rows)]
    return Table(caption, [heading(key) for key in keys], [[cell_text(row.get(key)) for key in keys] for row in rows])


def estimate_tables(result: Result) -> list[Table]:
    headline = result.model.headline if isinstance(result.model, StockModel) else None
    by_year, others = estimate_cells(result._rows, headline)
    numbers = "Posterior medians" if hasattr(result, "draws") else "Estimates"
    caption = f"{numbers} with 95% intervals" if result.converged else "NOT CONVERGED: do not use these numbers"
    tables = [Table(caption, by_year[0], by_year[1:])] if by_year else []
    return tables + ([Table(caption, ["Quantity", "Value"], others)] if others else [])


def verdicts_of(diagnostics: Diagnostics | None) -> list[dict[str, str]]:
    findings = diagnostics._findings if diagnostics else {}
    return [{"name": k, "title": TITLES[k], "outcome": f.outcome, "verdict": f.verdict} for k, f in findings.items()]


def method_title(result: Result) -> str:
    return result.model.title if isinstance(result.model, StockModel) else result.method

"""Results as plain text."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from lime_jax.assessment.table import KEYS, Row
from lime_jax.models.base import StockModel
from lime_jax.text import aligned, number, paragraphs

if TYPE_CHECKING:
    from lime_jax.assessment.fit import Fit
    from lime_jax.assessment.posterior import Posterior

LONGEST_PRINTED = 12  # longer tables are left to --json and --out


def describe_fit(fit: "Fit") -> str:
    return _describe(fit, f"nll {fit.nll:.3f}, AIC {fit.aic:.1f}, largest gradient {fit.max_gradient:.0e}", "Estimates")


def describe_posterior(posterior: "Posterior") -> str:
    chains, draws = posterior._groups["sample_stats"]["diverging"].shape
    r_hat = "none" if posterior.r_hat is None else f"{posterior.r_hat:.3f}"
    quality = (
        f"{posterior.sampler} NUTS, {chains} chains of {draws} draws: largest R-hat {r_hat}, "
        f"smallest effective size {posterior.ess_bulk:.0f}, {posterior.divergences} divergences"
    )
    return _describe(posterior, quality, "Posterior medians")


def _describe(result: "Fit | Posterior", quality: str, numbers: str) -> str:
    model = result.model
    title, headline = (model.title, model.headline) if isinstance(model, StockModel) else (result.method, None)
    state = "converged" if result.converged else "NOT CONVERGED"
    blocks = [
        f"{result.name}: {title}, {state}\n({quality})",
        *estimate_tables(result._rows, headline),
        f"{numbers} with 95% intervals." if result.converged else "NOT CONVERGED: do not use the numbers above.",
        *(named_table(name, rows) for name, rows in result.tables.items() if 0 < len(rows) <= LONGEST_PRINTED),
        paragraphs("Note", result.notes),
        paragraphs("Warning", result.warnings),
    ]
    return "\n\n".join(block for block in blocks if block)


def estimate_tables(rows: Sequence[Row], headline: Mapping[str, str] | None) -> list[str]:
    return [aligned(cells) for cells in estimate_cells(rows, headline) if cells]


def estimate_cells(rows: Sequence[Row], headline: Mapping[str, str] | None) -> tuple[list[list[str]], list[list[str]]]:
    """Yearly quantities side by side under a header, and the others one a line."""
    if headline is None:
        headline = {row["name"]: row["name"] for row in rows}
    yearly: dict[str, dict[int, str]] = {}
    others = []
    for name, heading in headline.items():
        named = [row for row in rows if row["name"] == name]
        years = [row["year"] for row in named]
        if named and None not in years and len(set(years)) == len(years):
            yearly[heading] = {row["year"]: _with_interval(row) for row in named}
            continue
        for row in named:
            labels = [str(row[key]) for key in (*KEYS[1:], "element") if row.get(key) is not None]
            labels += [f"period {row['period']}"] if row.get("period") is not None else []
            others.append([f"{heading} ({', '.join(labels)})" if labels else heading, _with_interval(row)])
    every_year = sorted({year for column in yearly.values() for year in column})
    body = [[str(year), *(column.get(year, "") for column in yearly.values())] for year in every_year]
    return [["Year", *yearly], *body] if yearly else [], others


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.2f}" if 10 <= abs(cell) < 1e4 else number(cell)
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return "" if cell is None else str(cell)


def named_table(name: str, rows: Sequence[Row]) -> str:
    columns = list(rows[0])
    body = [[cell_text(row.get(column)) for column in columns] for row in rows]
    return f"{name.replace('_', ' ').capitalize()}\n{aligned([columns, *body])}"


def _with_interval(row: Row) -> str:
    if row["estimate"] is None:
        return "none"
    if row["name"].startswith("p_"):
        return f"{row['estimate']:.2f}"
    if row["lower"] is None and row["upper"] is None:
        return number(row["estimate"])
    if row["se"] == 0:
        return f"{number(row['estimate'])} (fixed)"
    return f"{number(row['estimate'])} [{number(row['lower'])}, {number(row['upper'])}]"

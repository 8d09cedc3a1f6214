"""A projection as users see it."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lime_jax.assessment.table import Row, as_frame
from lime_jax.text import aligned, number, paragraphs
from lime_jax.version import JSON_FORMAT

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from lime_jax.assessment.fit import Fit
    from lime_jax.assessment.posterior import Posterior

TITLES = {
    "b_over_target": "Biomass over the target",
    "p_rebuilt": "Chance of having reached the target",
    "catch": "Catch",
    "catch_over_current": "Catch over the last year's",
}


@dataclass(frozen=True, eq=False, repr=False)
class Projection:
    """A stock's possible futures. `source` is the fit or posterior, and `target` says what counts as rebuilt."""

    source: "Fit | Posterior"
    seed: int
    settings: dict[str, Any]
    target: str
    warnings: list[str]
    notes: list[str]
    _rows: list[Row]
    _rebuilding: list[Row]

    @property
    def name(self) -> str:
        return self.source.name

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """One row a quantity, scenario and year: the median, SD and central 95% of the draws, or a probability."""
        return as_frame(self._rows)[["name", "scenario", "year", "estimate", "se", "lower", "upper"]]

    @cached_property
    def rebuilding(self) -> "pd.DataFrame":
        """One row a scenario: the median years to rebuild with a 95% range, missing where beyond the projection."""
        import pandas as pd

        whole = dict.fromkeys(("years_to_rebuild", "lower", "upper", "even_odds_year"), "Int64")
        return pd.DataFrame(self._rebuilding).astype(whole | {"p_catch_taken": float})

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "format": JSON_FORMAT,
            "name": self.name,
            "method": self.source.method,
            "converged": self.source.converged,
            "seed": self.seed,
            **self.settings,
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "rebuilding": [dict(row) for row in self._rebuilding],
            "estimates": [dict(row) for row in self._rows],
        }

    def plot(self) -> "Figure":
        """Biomass, the chance of having rebuilt, and catch, for each scenario."""
        from lime_jax.report.projection_page import trajectories

        return trajectories(self)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML file."""
        from lime_jax.report.projection_page import write_report

        return write_report(self, path)

    def _repr_html_(self) -> str:
        from lime_jax.report.notebook import summary

        return summary(self.name, self.warnings, f"Rebuilding to {self.target}", rebuilding_cells(self))

    def __str__(self) -> str:
        cells = rebuilding_cells(self)
        blocks = [
            f"{self.name}: {self.settings['years']} years projected from {self.source.method}, in "
            f"{self.settings['draws']:,} draws\n{opening(self)}",
            aligned([list(cells[0]), *(list(row.values()) for row in cells)]),
            *(f"{title}\n{aligned(table)}" for title, table in yearly_tables(self).items()),
            "Medians, with the range of 95% of the draws.",
            paragraphs("Note", self.notes),
            paragraphs("Warning", self.warnings),
        ]
        return "\n\n".join(block for block in blocks if block)

    def __repr__(self) -> str:
        return f"<Projection of {self.name!r}: {len(self._rebuilding)} scenario(s), {self.settings['years']} years>"


def opening(projection: Projection) -> str:
    now = next(row for row in projection._rows if row["name"] == "p_above_target")
    chance = (
        "over 99%" if now["estimate"] > 0.99 else "under 1%" if now["estimate"] < 0.01 else f"{now['estimate']:.0%}"
    )
    return f"The target is {projection.target}. The chance that the stock was above it in {now['year']} is {chance}."


def rebuilding_cells(projection: Projection) -> list[dict[str, str]]:
    end, last = projection._rows[-1]["year"], projection.settings["years"] - 1

    def years(count: int | None) -> str:
        return f"over {last}" if count is None else str(count)

    return [
        {
            "Scenario": row["scenario"],
            "Years to rebuild": f"{years(row['years_to_rebuild'])} [{years(row['lower'])}, {years(row['upper'])}]",
            "Even odds from": str(row["even_odds_year"] or f"not by {end}"),
            f"P(reached by {end})": f"{row['p_rebuilt']:.2f}",
            f"P(above in {end})": f"{row['p_above_target']:.2f}",
        }
        for row in projection._rebuilding
    ]


def yearly_tables(projection: Projection) -> dict[str, list[list[str]]]:
    """The first years and every fifth, with a column for each scenario."""
    labels, first = [row["scenario"] for row in projection._rebuilding], projection._rows[0]["year"]
    tables = {}
    for name, title in TITLES.items():
        cells: dict[int, list[str]] = {}
        for row in projection._rows:
            ahead = row["year"] - first
            if row["name"] == name and (ahead <= 3 or ahead % 5 == 0 or ahead == projection.settings["years"]):
                ends = "" if row["lower"] is None else f" [{number(row['lower'])}, {number(row['upper'])}]"
                cells.setdefault(row["year"], []).append(
                    number(row["estimate"]) + ends if ends else f"{row['estimate']:.2f}"
                )
        if cells:
            tables[title] = [["Year", *labels], *([str(year), *texts] for year, texts in cells.items())]
    return tables

"""Catch advice as users see it."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lime_jax.data.stock import Stock
from lime_jax.text import Row, aligned, number, paragraphs
from lime_jax.version import JSON_FORMAT

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Advice:
    """Next year's catch by each rule. draws: by rule. skipped: what each other rule lacks."""

    stock: Stock
    seed: int
    draws: dict[str, np.ndarray]
    skipped: dict[str, str]
    warnings: list[str]
    notes: list[str]
    _rows: list[Row]

    @property
    def name(self) -> str:
        return self.stock.name

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """One row a rule. `estimate` is its answer to the data as they are; the rest describe the draws."""
        import pandas as pd

        frame = pd.DataFrame(self._rows).drop(columns=["season", "fleet"])
        return frame.astype(dict.fromkeys(frame.columns[2:], float))

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "format": JSON_FORMAT,
            "name": self.name,
            "method": "advise",
            "seed": self.seed,
            "draws": len(next(iter(self.draws.values()))),
            "warnings": list(self.warnings),
            "notes": list(self.notes),
            "skipped": dict(self.skipped),
            "estimates": [dict(row) for row in self._rows],
        }

    def plot(self) -> "Figure":
        """The distribution of each rule's advice, against status quo."""
        from lime_jax.report.advice_page import distributions

        return distributions(self)

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Write one self-contained HTML file."""
        from lime_jax.report.advice_page import write_report

        return write_report(self, path)

    def _repr_html_(self) -> str:
        from lime_jax.report.notebook import summary

        return summary(self.name, self.warnings, f"Catch advice for {self._rows[0]['year']}", advice_cells(self))

    def __str__(self) -> str:
        cells = advice_cells(self)
        blocks = [
            f"{self.name}: catch advice for {self._rows[0]['year']}, by {len(cells)} rule(s)",
            aligned([list(cells[0]), *(list(row.values()) for row in cells)]),
            paragraphs("Not possible", lacking_sentences(self)),
            paragraphs("Note", self.notes),
            paragraphs("Warning", self.warnings),
        ]
        return "\n\n".join(block for block in blocks if block)

    def __repr__(self) -> str:
        return f"<Advice for {self.name!r}: {len(self._rows)} rule(s), {len(self.skipped)} not possible>"


def advice_cells(advice: Advice) -> list[dict[str, str]]:
    def percent(share: float | None) -> str:
        return "?" if share is None else f"{share:.0%}"

    return [
        {
            "Rule": row["name"],
            "Advice": "none" if row["estimate"] is None else number(row["estimate"]),
            "Of status quo": percent(row["share_of_status_quo"]),
            "Draws: median [95%]": f"{number(row['median'])} [{number(row['lower'])}, {number(row['upper'])}]",
            "As shares": "{} [{}, {}]".format(*(percent(row[f"share_{key}"]) for key in ("median", "lower", "upper"))),
        }
        for row in advice._rows
    ]


def lacking_sentences(advice: Advice) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for name, reason in advice.skipped.items():
        by_reason.setdefault(reason, []).append(name)
    return [f"{', '.join(names)}: {reason}." for reason, names in by_reason.items()]

"""A finished evaluation of catch rules as users see it."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from lime_jax.assessment.report.provenance import settings_table, software_table
from lime_jax.engine.runtime.arrays import Values
from lime_jax.management.mse.metrics import CRITERIA, MEANING, METRICS, PERFECT
from lime_jax.reporting.result import Plots, Result
from lime_jax.reporting.sections import Points, Section, Status, Text, table_from
from lime_jax.reporting.storage import Header, as_archive
from lime_jax.text import Row

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

BASE = "base"
REFERENCE_YEARS = 10
CAPTIONS = {
    "trade-offs": "The upper right is best. Dashed lines are the criteria, and bars are two Monte Carlo errors.",
    "trajectories": "The first year is the last before management. The best catch is that of the best constant F.",
    "robustness": "Each column changes one range of the operating model. All share their random numbers.",
}
PATHS = ("ssb_over_ssb_msy", "f_over_fmsy", "catch_over_best")


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Result):
    """How rules performed on simulated stocks: those of an operating-model file, or draws from an assessment.

    Attributes:
        seed: That of the simulated stocks.
        settings: All that is needed to repeat the evaluation.

    Example:
        >>> lj.mse("queen-triggerfish", ["status_quo", "cpue_slope_5"], replicates=100).results.query("passes")
    """

    name: str
    seed: int
    settings: dict[str, Any]
    warnings: list[str]
    notes: list[str]
    _last_year: int  # of the history
    _rows: list[Row]
    _arrays: Values  # on axes (scenario, replicate), then rule, then year from the last of the history

    _kind, _saved_as, _rows_as = "lime-jax evaluation", "evaluation.npz", "results"
    _paths: ClassVar[tuple[str, ...]] = PATHS
    _scores: ClassVar[tuple[str, ...]] = tuple(METRICS)

    @property
    def subtitle(self) -> str:
        years, replicates = self._arrays[PATHS[0]].shape[-1] - 1, self.settings["replicates"]
        return f"Catch rules in a closed loop, {replicates:,} replicates of {years} years, seed {self.seed}"

    @cached_property
    def results(self) -> "pd.DataFrame":
        """One row a scenario and rule: its scores, their Monte Carlo errors, and `passes`."""
        import pandas as pd

        return pd.DataFrame(self._rows)

    @cached_property
    def replicates(self) -> "pd.DataFrame":
        """One row a scenario, rule and replicate: its metrics, and the stock that was drawn."""
        import pandas as pd

        return pd.DataFrame(list(replicate_rows(self)))

    @cached_property
    def trajectories(self) -> "pd.DataFrame":
        """By scenario, rule and year: the median and the middle 80% of biomass, F and catch."""
        import pandas as pd

        return pd.DataFrame(list(trajectory_rows(self)))

    def plot(self, kind: str | None = "trade-offs") -> "Figure":
        """Draw one of the evaluation's pictures.

        Args:
            kind: "trade-offs", "trajectories" or "robustness".

        Returns:
            A Matplotlib figure.

        Example:
            >>> evaluation.plot("trajectories")
        """
        return super().plot(kind)

    def sections(self, full: bool = True) -> list[Section]:
        scores = table_from("Percentages, with Monte Carlo errors", metric_cells(self))
        worst = table_from("Over all scenarios (%)", robustness_cells(self))
        if not full:
            return [Section("", [_finding(self), scores, worst, Text(MEANING)]), *self._remarks()]
        pictures = {kind: self._picture(kind, caption) for kind, caption in CAPTIONS.items()}
        repeat = [
            settings_table("The run", {key: self.settings[key] for key in ("seed", "replicates", "scenarios")}),
            settings_table("The operating model, with its defaults", self.settings["operating_model"]),
            software_table(),
        ]
        return [
            Section("", [_finding(self)]),
            self._warnings_section(),
            Section("Performance", [Text(MEANING), scores, pictures["trade-offs"]], "performance"),
            Section("Trajectories", [pictures["trajectories"]], "trajectories"),
            Section("Robustness", [worst, pictures["robustness"]] if worst.body else [], "robustness"),
            Section("Notes", [Points("Note", self.notes)], "notes"),
            Section("Repeating this evaluation", repeat, "repeat"),
        ]

    @property
    def _rule_options(self) -> dict[str, Any]:
        """The `[rules]` that were tested, with the reference years that they came to."""
        model = self.settings["operating_model"]
        usual = [self._last_year + 1 - REFERENCE_YEARS, self._last_year]
        return model["rules"] | {"reference_years": model["rules"]["reference_years"] or usual}

    def _series(self, cell: int, name: str) -> tuple[int, np.ndarray]:
        """Its first year, and its values on axes (replicate, rule, year)."""
        return self._last_year, np.asarray(self._arrays[name][cell])

    @classmethod
    def _saved(cls) -> list[str]:
        """The fields in the header, which are stored without underscores."""
        return [field.name for field in fields(cls) if field.name != "_arrays"]

    def _record(self) -> dict[str, Any]:
        return {"seed": self.seed}

    def _plots(self) -> Plots:
        from lime_jax.reporting.plots.management import robustness, trade_offs, trajectories

        base, criteria = [row for row in self._rows if row["scenario"] == BASE], {key: METRICS[key] for key in CRITERIA}
        return {
            "trade-offs": lambda: trade_offs(self.name, base, criteria),
            "trajectories": lambda: trajectories(self.name, rule_names(self), self._arrays, self._last_year),
            "robustness": lambda: robustness(self.name, self._rows, criteria),
        }

    def _images(self) -> Plots:
        several = len(self.settings["scenarios"]) > 1
        return {kind: draw for kind, draw in self._plots().items() if several or kind != "robustness"}

    def _tables(self) -> Mapping[str, Iterable[Row]]:
        return {"results": self._rows, "replicates": replicate_rows(self), "trajectories": trajectory_rows(self)}

    def _stored(self) -> bytes:
        return as_archive(self._kind, {key.lstrip("_"): getattr(self, key) for key in self._saved()}, self._arrays)

    @classmethod
    def _restored(cls, header: Header, arrays: Mapping[str, Any], source: str) -> Self:
        required = {name: arrays[name] for name in (*cls._paths, *cls._scores)}
        return cls(**{key: header[key.lstrip("_")] for key in cls._saved()}, _arrays=dict(arrays) | required)

    def __repr__(self) -> str:
        return (
            f"<Evaluation of {self.name!r}: {len(rule_names(self))} rule(s), {self.settings['replicates']} replicates>"
        )


def _finding(evaluation: Evaluation) -> Status:
    rows = [row for row in evaluation._rows if row["scenario"] == BASE and row["rule"] not in PERFECT]
    passing = [row["rule"] for row in rows if row["passes"]]
    headline = (
        f"{len(passing)} of {len(rows)} catch rule(s) met all three criteria{': ' * bool(passing)}{', '.join(passing)}."
    )
    sentences = ["These results hold for the simulated stocks, which are only as realistic as their ranges."]
    if marginal := [row["rule"] for row in rows if row["marginal"]]:
        sentences.append(f"More replicates could reverse the verdict on {', '.join(marginal)}.")
    if passing and len(evaluation.settings["scenarios"]) > 1:
        robust = [rule for rule in passing if all(row["passes"] for row in evaluation._rows if row["rule"] == rule)]
        sentences.append(f"Passing in every scenario too: {', '.join(robust) or 'none'}.")
    return Status("unclear" if passing else "low", headline, sentences)


def rule_names(evaluation: Evaluation) -> list[str]:
    return [name for name, _ in evaluation.settings["rules"]]


def verdict(row: Row) -> str:
    return ("passes" if row["passes"] else "fails") + ", within chance" * row["marginal"]


def metric_cells(evaluation: Evaluation) -> list[dict[str, str]]:
    def percent(row: Row, name: str) -> str:
        return f"{100 * row[name]:.0f}" + ("" if row[f"{name}_se"] is None else f" ({100 * row[f'{name}_se']:.1f})")

    return [
        {"Rule": row["rule"]}
        | {title: percent(row, name) for name, title in METRICS.items()}
        | {"Verdict": verdict(row)}
        for row in evaluation._rows
        if row["scenario"] == BASE
    ]


def robustness_cells(evaluation: Evaluation) -> list[dict[str, str]]:
    """For each rule, its worst scenario by each criterion, and where it fails."""
    cells = []
    for rule in rule_names(evaluation) if len(evaluation.settings["scenarios"]) > 1 else ():
        own = [row for row in evaluation._rows if row["rule"] == rule]
        worst = {f"Lowest {METRICS[name]}": f"{100 * min(row[name] for row in own):.0f}" for name in CRITERIA}
        failed = [row["scenario"] for row in own if not row["passes"]]
        where = "every scenario" if len(failed) == len(own) else ", ".join(failed) or "none"
        cells.append({"Rule": rule} | worst | {"Fails in": where})
    return cells


def replicate_rows(evaluation: Evaluation) -> Iterator[Row]:
    arrays = {name: x for name, x in evaluation._arrays.items() if not name.startswith("past_")}
    for cell, scenario in enumerate(evaluation.settings["scenarios"]):
        stocks = {name: x[cell].tolist() for name, x in arrays.items() if x.ndim == 2}
        for column, rule in enumerate(rule_names(evaluation)):
            columns = {name: x[cell, :, column].tolist() for name, x in arrays.items() if x.ndim == 3} | stocks
            for replicate, values in enumerate(zip(*columns.values(), strict=True)):
                yield {"scenario": scenario, "rule": rule, "replicate": replicate} | dict(
                    zip(columns, values, strict=True)
                )


def trajectory_rows(evaluation: Evaluation) -> Iterator[Row]:
    for cell, scenario in enumerate(evaluation.settings["scenarios"]):
        for name in evaluation._paths:
            first_year, values = evaluation._series(cell, name)
            quantiles = np.quantile(values, [0.5, 0.1, 0.9], axis=0)
            for rule, own in zip(rule_names(evaluation), quantiles.transpose(1, 2, 0).tolist(), strict=True):
                for year, (median, lower, upper) in enumerate(own, start=first_year):
                    labels = {"scenario": scenario, "rule": rule, "name": name, "year": year}
                    yield labels | {"median": median, "lower": lower, "upper": upper}

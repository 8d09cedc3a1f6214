"""A finished evaluation of rules: its tables, its report and its stored form."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from lime_jax.engine.runtime.arrays import Values
from lime_jax.management.loop.scores import BASE, SCORES, YARDSTICKS, YIELD_TIE, Standard, ranked, standard_of
from lime_jax.management.rules.built_in import PLAIN_NAMES
from lime_jax.reporting.reports.simulations import EvaluationReport
from lime_jax.reporting.result import Plots, Result, data_frame
from lime_jax.reporting.sections import Section
from lime_jax.reporting.storage import Header, as_archive
from lime_jax.text import Row

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

REFERENCE_YEARS = 10  # the last of an operating-model file's history, if it names none
SERIES = {
    "depletion": "Biomass over unfished",
    "spr": "SPR",
    "catch_over_current": "Catch over today's",
    "f_over_current": "F over today's",
    "ssb_over_ssb_msy": "SSB/SSBMSY",
    "f_over_fmsy": "F/FMSY",
    "catch_over_best": "Catch over the best",
}
_STORED = ("name", "seed", "settings", "warnings", "notes", "_last_year", "_rows", "_summary")  # without underscores


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Result):
    """How rules performed on simulated stocks: draws from an assessment, or from an operating-model file.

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
    _last_year: int  # before management
    _rows: list[Row]
    _summary: dict[str, Any]  # of an assessed stock: its status, each rule's meaning, and what more sampling would buy
    _arrays: Values  # on axes (scenario, replicate), then rule, then year from the last before management

    _kind, _saved_as, _rows_as = "lime-jax evaluation", "evaluation.npz", "results"

    @property
    def subtitle(self) -> str:
        years, replicates = self._plan["years"], self.settings["replicates"]
        return f"Rules tested in a closed loop, {replicates:,} replicates of {years} years, seed {self.seed}"

    @cached_property
    def results(self) -> "pd.DataFrame":
        """One row a scenario and rule: its scores, their Monte Carlo errors, `passes`, and the rule's `rank`."""
        return data_frame(self._rows)

    @cached_property
    def replicates(self) -> "pd.DataFrame":
        """One row a scenario, rule and replicate: its scores, and the stock that was drawn."""
        return data_frame(self._replicate_rows())

    @cached_property
    def trajectories(self) -> "pd.DataFrame":
        """By scenario, rule and year: the median and the middle 80% of biomass, F and catch."""
        return data_frame(self._trajectory_rows())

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
        standard, scores = self._standard, {name: score for name, score in SCORES.items() if name in self._arrays}
        return EvaluationReport(
            result=self,
            rows=self._rows,
            ranking=self._ranking,
            settings=self.settings,
            summary=self._summary,
            first_year=self._last_year + 1,
            names={name: self._plain(name) for name in self._rule_names},
            headings={name: score.heading for name, score in scores.items()},
            labels={name: score.label for name, score in scores.items()},
            criteria=standard.criteria,
            outcome=standard.outcome,
            meaning=standard.meaning,
            yardsticks=YARDSTICKS,
            tie=YIELD_TIE,
        ).sections(full)

    @property
    def _standard(self) -> Standard:
        return standard_of(self.settings)

    @property
    def _plan(self) -> dict[str, Any]:
        """The `[management]` of the stock file or the operating-model file."""
        return self.settings.get("operating_model", self.settings)["management"]

    @property
    def _rule_options(self) -> dict[str, Any]:
        """The `[rules]` that were tested, with the reference years that they came to."""
        options = self.settings.get("rule_options") or self.settings["operating_model"]["rules"]
        usual = [self._last_year + 1 - REFERENCE_YEARS, self._last_year]
        return options | {"reference_years": options["reference_years"] or usual}

    @property
    def _rule_names(self) -> list[str]:
        return [name for name, _ in self.settings["rules"]]

    @property
    def _series_names(self) -> list[str]:
        """Those by rule and year. An operating-model file's `depletion` is one number that was drawn."""
        return [name for name in SERIES if np.ndim(self._arrays.get(name, 0)) == 4]

    @property
    def _ranking(self) -> list[Row]:
        return sorted((row for row in self._rows if row["scenario"] == BASE), key=lambda row: row["rank"])

    def _plain(self, rule: str) -> str:
        """A built-in rule's name in plain words. A user's own keeps the name that it was given."""
        return PLAIN_NAMES.get(rule, rule) if [rule, rule] in map(list, self.settings["rules"]) else rule

    def _series(self, name: str, cell: int = 0) -> tuple[int, np.ndarray]:
        """Its first year, and its values on axes (replicate, rule, year), with any past that was assessed."""
        future = np.asarray(self._arrays[name][cell])
        past = np.asarray(self._arrays[f"past_{name}"][cell] if f"past_{name}" in self._arrays else future[:, 0, :0])
        before = np.broadcast_to(past[:, None], (*future.shape[:2], past.shape[-1]))
        return self._last_year - past.shape[-1], np.concatenate([before, future], axis=-1)

    def _tested(self) -> Iterator[tuple[int, int, Row]]:
        """For each scenario and rule that was run, their places in the arrays and their names."""
        for row in self._rows:
            cell, column = self.settings["scenarios"].index(row["scenario"]), self._rule_names.index(row["rule"])
            yield cell, column, {"scenario": row["scenario"], "rule": row["rule"]}

    def _replicate_rows(self) -> Iterator[Row]:
        arrays = {name: x for name, x in self._arrays.items() if not name.startswith("past_")}
        for cell, column, labels in self._tested():
            columns = {name: x[cell, :, column].tolist() for name, x in arrays.items() if x.ndim == 3}
            columns |= {name: x[cell].tolist() for name, x in arrays.items() if x.ndim == 2}
            for replicate, values in enumerate(zip(*columns.values(), strict=True)):
                yield labels | {"replicate": replicate} | dict(zip(columns, values, strict=True))

    def _trajectory_rows(self) -> Iterator[Row]:
        for cell, scenario in enumerate(self.settings["scenarios"]):
            tested = [(column, labels) for _, column, labels in self._tested() if labels["scenario"] == scenario]
            for name in self._series_names:
                first_year, values = self._series(name, cell)
                for column, labels in tested:
                    quantiles = np.quantile(values[:, column], [0.5, 0.1, 0.9], axis=0).T.tolist()
                    for year, (median, lower, upper) in enumerate(quantiles, start=first_year):
                        yield labels | {"name": name, "year": year, "median": median, "lower": lower, "upper": upper}

    def _record(self) -> dict[str, Any]:
        if not self._summary:
            return {"seed": self.seed}
        own = {key: self.settings[key] for key in ("seed", "management", "reference_points", "rule_options")}
        return own | {"rules": self._summary["rules"], "more_sampling": self._summary["sampling"]}

    def _plots(self) -> Plots:
        from lime_jax.reporting.plots.management import robustness, trade_offs, trajectories

        standard, labels = self._standard, {name: score.label for name, score in SCORES.items()}
        safeties = list(standard.criteria)[:2]
        pairs = [(safeties[0], standard.catch), (safeties[-1], standard.steadiness)]
        shown = {name: SERIES[name] for name in self._series_names if name != "f_over_current"}
        points = self.settings.get("reference_points", {})
        ranking, rows = (
            [row | {"rule": self._plain(row["rule"])} for row in own] for own in (self._ranking, self._rows)
        )
        return {
            "trade-offs": lambda: trade_offs(self.name, ranking, pairs, labels, standard.criteria),
            "trajectories": lambda: trajectories(
                self.name,
                [*map(self._plain, self._rule_names)],
                {name: self._series(name) for name in shown},
                shown,
                self._last_year,
                points,
            ),
            "robustness": lambda: robustness(self.name, rows, labels, standard.criteria),
        }

    def _images(self) -> Plots:
        several = len(self.settings["scenarios"]) > 1
        return {kind: draw for kind, draw in self._plots().items() if several or kind != "robustness"}

    def _tables(self) -> Mapping[str, Iterable[Row]]:
        tables = {"results": self._rows, "replicates": self._replicate_rows(), "trajectories": self._trajectory_rows()}
        of_the_stock = {"rules": self._summary.get("rules"), "more_sampling": self._summary.get("sampling")}
        return tables | {stem: rows for stem, rows in of_the_stock.items() if rows}

    def _stored(self) -> bytes:
        return as_archive(self._kind, {key.lstrip("_"): getattr(self, key) for key in _STORED}, self._arrays)

    @classmethod
    def _restored(cls, header: Header, arrays: Mapping[str, Any], source: str) -> Self:
        # Earlier releases stored no summary and no ranks for an operating-model file.
        stored, rows = {"summary": {}, **header}, header["rows"]
        stored["rows"] = rows if "rank" in rows[0] else ranked(rows, standard_of(header["settings"]))
        needed = [key for name, score in SCORES.items() if name in rows[0] for key in (name, score.series)]
        arrays = dict(arrays) | {key: arrays[key] for key in needed}  # fails now if one is missing
        return cls(**{key: stored[key.lstrip("_")] for key in _STORED}, _arrays=arrays)

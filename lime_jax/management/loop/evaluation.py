"""A finished evaluation of rules: its tables, its report and its stored form."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from lime_jax.engine.runtime.arrays import Values
from lime_jax.management.loop.scores import BASE, SCORES, YARDSTICKS, YIELD_TIE, Standard, ranked, standard_of
from lime_jax.management.rules.built_in import PLAIN_NAMES
from lime_jax.reporting.provenance import settings_table, software_table
from lime_jax.reporting.result import Plots, Result
from lime_jax.reporting.sections import Block, Points, Section, Status, Table, Text
from lime_jax.reporting.status import chance_in_words
from lime_jax.reporting.storage import Header, as_archive
from lime_jax.text import Row, grouped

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
CAPTIONS = {
    "trade-offs": "The upper right is best. Dashed lines are the criteria, and bars are two Monte Carlo errors.",
    "trajectories": "Management starts at the grey line. Dashed lines are targets, and dotted lines limits.",
    "robustness": "Each column changes one thing about the true stock, which the rules are not told.",
}
RANKING = (
    "A question mark says that chance could reverse the verdict. The rules that pass are ranked by the number of "
    f"scenarios in which they do, then by catch; within {YIELD_TIE:.0%} of the best catch, the steadier comes first. "
    "The others follow, the safest first, and any yardstick last."
)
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
        import pandas as pd

        return pd.DataFrame(self._rows)

    @cached_property
    def replicates(self) -> "pd.DataFrame":
        """One row a scenario, rule and replicate: its scores, and the stock that was drawn."""
        import pandas as pd

        return pd.DataFrame(list(self._replicate_rows()))

    @cached_property
    def trajectories(self) -> "pd.DataFrame":
        """By scenario, rule and year: the median and the middle 80% of biomass, F and catch."""
        import pandas as pd

        return pd.DataFrame(list(self._trajectory_rows()))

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
        meanings = {row["rule"]: row["meaning"] for row in self._summary.get("rules", ())}
        body = [[self._plain(name), name, *[meanings.get(name, "")] * bool(meanings)] for name in self._rule_names]
        rules = Table("The rules", ["Rule", "Its short name", *["What it does"] * bool(meanings)], body)
        scores: list[Block] = [self._ranking_table(), Text(f"{self._standard.meaning} {RANKING}")]
        worst = self._robustness_table()
        if not full:
            return [Section("", [self._status(), *scores, rules, worst, *self._sampling()]), *self._remarks()]
        pictures = {kind: self._picture(kind, caption) for kind, caption in CAPTIONS.items()}
        run = {key: value for key, value in self.settings.items() if key != "rules"}
        return [
            Section("", [self._status()]),
            self._warnings_section(),
            Section("Ranking", [*scores, pictures["trade-offs"], rules], "performance"),
            Section("Trajectories", [pictures["trajectories"]], "trajectories"),
            Section("If the stock is not as assumed", [worst, pictures["robustness"]] * bool(worst.body), "robustness"),
            Section("What more sampling would buy", self._sampling(), "sampling"),
            Section("Notes", [Points("Note", self.notes)], "notes"),
            Section("Repeating this evaluation", [settings_table("The settings", run), software_table()], "repeat"),
        ]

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

    def _quoted(self, *rules: str) -> str:
        return ", ".join(f'"{self._plain(rule)}"' for rule in rules)

    def _scores_in_words(self, row: Row) -> dict[str, str]:
        """As percentages. A chance is never said to be 0% or 100%, nor rounded up to a criterion that it missed."""
        words = {
            name: chance_in_words(row[name]) if name[:2] == "p_" else f"{row[name]:.0%}" for name in SCORES.keys() & row
        }
        for name, least in self._standard.criteria.items():
            if row[name] < least and words[name] == f"{least:.0%}":
                words[name] = f"{math.floor(1000 * row[name]) / 10:.1f}%"
        return words

    def _status(self) -> Status:
        def outcome(row: Row) -> str:
            return self._standard.outcome.format_map(self._scores_in_words(row))

        by_name, best = {row["rule"]: row for row in self._ranking}, self._ranking[0]
        headline = f"{self._quoted(best['rule'])} ranks first: under it, {outcome(best)}."
        if not best["passes"]:
            headline = (
                f"No tested rule that allows fishing passes. The safest is {self._quoted(best['rule'])}: "
                f"{outcome(best)}."
            )
        sentences = ["These results hold for the simulated stocks, which are only as realistic as their ranges."]
        if "status" in self._summary:
            sentences = [f"The assessment says: {self._summary['status']}"]
        if "no_change" in by_name and best["rule"] != "no_change":
            sentences.append(f"With no change, {outcome(by_name['no_change'])}.")
        if "no_fishing" in by_name and not best["passes"]:
            safety = self._standard.safety
            closed = chance_in_words(by_name["no_fishing"][safety])
            sentences.append(f"With no fishing at all, the share of {SCORES[safety].label.lower()} is {closed}.")
        if marginal := [name for name, row in by_name.items() if row["marginal"] and name not in YARDSTICKS]:
            sentences.append(f"More replicates could reverse the verdict on {self._quoted(*marginal)}.")
        if (scenarios := len(self.settings["scenarios"])) == 1:
            sentences.append("The rules were not tested on a stock that is other than assumed.")
        elif best["passes"]:
            passed = grouped([row for row in self._rows if row["passes"] and row["rule"] not in YARDSTICKS], "rule")
            robust = [name for name in by_name if len(passed.get(name, ())) == scenarios]
            sentences += [f"The first rule fails in: {failed}."] if (failed := self._failures(best["rule"])) else []
            sentences.append(f"Passing in every scenario: {self._quoted(*robust) or 'no rule that allows fishing'}.")
        return Status("unclear" if best["passes"] else "low", headline, sentences)

    def _failures(self, rule: str) -> str:
        """The scenarios in which the rule fails, in words."""
        failed = [row["scenario"] for row in self._rows if row["rule"] == rule and not row["passes"]]
        return "every scenario" if len(failed) == len(self.settings["scenarios"]) else ", ".join(failed)

    def _ranking_table(self) -> Table:
        names = [name for name in SCORES if name in self._arrays and name != "p_spr_above_limit"]
        orders = {row["rule"]: row["first"] for row in self._summary.get("rules", ())}
        body = [
            [str(row["rank"]), self._plain(row["rule"]), *[orders.get(row["rule"], "")] * bool(orders)]
            + [("yes" if row["passes"] else "no") + "?" * row["marginal"]]
            + [self._scores_in_words(row)[name] for name in names]
            for row in self._ranking
        ]
        ordered = [f"Orders from {self._last_year + 1}"] * bool(orders)
        header = ["Rank", "Rule", *ordered, "Passes", *(SCORES[name].heading for name in names)]
        return Table("If the stock is as assumed", header, body)

    def _robustness_table(self) -> Table:
        criteria, by_rule, body = self._standard.criteria, grouped(self._rows, "rule"), []
        for rule in [row["rule"] for row in self._ranking] if len(self.settings["scenarios"]) > 1 else ():
            if len(own := by_rule[rule]) == 1:
                body.append([self._plain(rule), *[""] * len(criteria), "not tested"])
            else:
                lowest = [self._scores_in_words(min(own, key=itemgetter(name)))[name] for name in criteria]
                body.append([self._plain(rule), *lowest, self._failures(rule) or "none"])
        header = ["Rule", *(f"{SCORES[name].heading}, at worst" for name in criteria), "Fails in"]
        return Table("Over all scenarios", header, body)

    def _sampling(self) -> list[Block]:
        def cell(row: Row, key: str) -> str:
            return f"{100 * row[key]:+.1f} ± {200 * row[f'{key}_se']:.1f}"

        blocks: list[Block] = []
        if rows := self._summary.get("sampling"):
            more = f"Measuring {self._plan['more_sampling']:g} times as many fish, from as many more trips,"
            keys = {"p_above_limit": "the years above the limit", "mean_yield": "the catch"}
            clear = [
                f"{'raise' if row[key] > 0 else 'lower'} {words} under {self._quoted(row['rule'])} by "
                f"{100 * abs(row[key]):.0f} point(s)"
                for row in rows
                for key, words in keys.items()
                if abs(row[key]) > max(2 * row[f"{key}_se"], 0.01)
            ]
            nothing = f"change neither safety nor catch clearly under {self._quoted(*(row['rule'] for row in rows))}"
            body = [[self._plain(row["rule"]), *(cell(row, key) for key in keys)] for row in rows]
            caption = "The change with more sampling, in percentage points, with two Monte Carlo errors"
            blocks.append(Text(f"{more} would {'; '.join(clear) or nothing}."))
            blocks.append(Table(caption, ["Rule", "Above limit", "Catch"], body))
        if narrower := "; ".join(self._summary.get("narrower", ())):
            blocks.append(Text(f"Each of these alone would narrow the assessment's interval for SPR: {narrower}."))
        return blocks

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

    def __repr__(self) -> str:
        return (
            f"<Evaluation of {self.name!r}: {len(self._rule_names)} rule(s), {self.settings['replicates']} replicates>"
        )

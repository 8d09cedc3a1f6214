"""The reports of simulations: a study of an estimator, and an evaluation of rules."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

from lime_jax.reporting.messages import setting_names
from lime_jax.reporting.provenance import settings_table, software_table
from lime_jax.reporting.result import Result
from lime_jax.reporting.sections import Block, Points, Section, Status, Table, Text, warnings_section
from lime_jax.reporting.status import chance_in_words
from lime_jax.text import Row, grouped, number

HEADINGS = {
    "converged": "converged",
    "mre": "MRE",
    "mare": "MARE",
    "coverage_50": "in 50%",
    "coverage_95": "in 95%",
    "aicc_better": "AICc better",
    "aicc_worse": "AICc worse",
}


def study_report(
    result: Result, rows: list[Row], labels: list[str], quantities: list[str], settings: Mapping[str, Any], full: bool
) -> list[Section]:
    """The report of a study. `labels` are the keys that tell the rows apart."""
    metrics = [key for key in HEADINGS if key in rows[0]]
    body = [
        ["" if row.get(key) is None else str(row[key]) for key in labels] + [number(row[key]) for key in metrics]
        for row in rows
    ]
    table = Table("Errors and coverage among the converged fits", [*labels, *map(HEADINGS.__getitem__, metrics)], body)
    meaning = Text(
        "MRE and MARE are the median relative error and its absolute value. The coverage is how often the 50% and "
        "95% intervals held the truth."
    )
    said = [Section("Results", [table, meaning], "results"), warnings_section(result.warnings)]
    if not full:
        return said
    pictures = [
        result._picture(f"{kind}_{name}", f"The {kind} of {name} among the converged fits.")
        for name in quantities
        for kind in ("errors", "coverage")
    ]
    run = settings_table("The run", {key: value for key, value in settings.items() if key != "cells"})
    return [
        *said,
        Section("Plots", pictures, "plots"),
        Section("Repeating this study", [run, software_table()], "repeat"),
    ]


CAPTIONS = {
    "trade-offs": "The upper right is best. Dashed lines are the criteria, and bars are two Monte Carlo errors.",
    "trajectories": "Management starts at the grey line. Dashed lines are targets, and dotted lines limits.",
    "robustness": "Each column changes one thing about the true stock, which the rules are not told.",
}
RANKING = (
    "A question mark says that chance could reverse the verdict. The rules that pass are ranked by the number of "
    "scenarios in which they do, then by catch; within {tie:.0%} of the best catch, the steadier comes first. "
    "The others follow, the safest first, and any yardstick last."
)


@dataclass(frozen=True)
class EvaluationReport:
    """The words and tables of an `Evaluation`."""

    result: Result
    rows: list[Row]  # one a scenario and rule
    ranking: list[Row]  # those of the base scenario, in order
    settings: Mapping[str, Any]
    summary: Mapping[str, Any]  # of an assessed stock: its status, each rule's meaning, and what sampling would buy
    first_year: int  # of management
    names: Mapping[str, str]  # each rule's, in plain words
    headings: Mapping[str, str]  # of the scores, in tables
    labels: Mapping[str, str]  # of the scores, in sentences
    criteria: Mapping[str, float]  # the least that each score must be; the first is a rule's safety
    outcome: str  # what happens under a rule, with blanks for its scores
    meaning: str  # the scores and the criteria, in words
    yardsticks: Collection[str]  # the rules that know the truth
    tie: float  # catches within this share of the best count as equal

    def sections(self, full: bool) -> list[Section]:
        meanings = {row["rule"]: row["meaning"] for row in self.summary.get("rules", ())}
        columns = {"Rule": list(self.names.values())}
        if setting_names.get() is None:  # only a stock file or a command has a use for them
            columns["Its short name"] = list(self.names)
        if meanings:
            columns["What it does"] = [meanings.get(name, "") for name in self.names]
        rules = Table("The rules", list(columns), list(zip(*columns.values(), strict=True)))
        scores: list[Block] = [self._ranking_table(), Text(f"{self.meaning} {RANKING.format(tie=self.tie)}")]
        worst = self._robustness_table()
        if not full:
            return [Section("", [self._status(), *scores, rules, worst, *self._sampling()]), *self.result._remarks()]
        pictures = {kind: self.result._picture(kind, caption) for kind, caption in CAPTIONS.items()}
        run = {key: value for key, value in self.settings.items() if key != "rules"}
        return [
            Section("", [self._status()]),
            warnings_section(self.result.warnings),
            Section("Ranking", [*scores, pictures["trade-offs"], rules], "performance"),
            Section("Trajectories", [pictures["trajectories"]], "trajectories"),
            Section("If the stock is not as assumed", [worst, pictures["robustness"]] * bool(worst.body), "robustness"),
            Section("What more sampling would buy", self._sampling(), "sampling"),
            Section("Notes", [Points("Note", self.result.notes)], "notes"),
            Section("Repeating this evaluation", [settings_table("The settings", run), software_table()], "repeat"),
        ]

    def _quoted(self, *rules: str) -> str:
        return ", ".join(f'"{self.names[rule]}"' for rule in rules)

    def _scores_in_words(self, row: Row) -> dict[str, str]:
        """The scores as percentages. A chance is never 0% or 100%, nor rounded up to a criterion that it missed."""
        words = {
            name: chance_in_words(row[name]) if name[:2] == "p_" else f"{row[name]:.0%}"
            for name in self.headings.keys() & row
        }
        for name, least in self.criteria.items():
            if row[name] < least and words[name] == f"{least:.0%}":
                words[name] = f"{math.floor(1000 * row[name]) / 10:.1f}%"
        return words

    def _status(self) -> Status:
        def outcome(row: Row) -> str:
            return self.outcome.format_map(self._scores_in_words(row))

        by_name, best = {row["rule"]: row for row in self.ranking}, self.ranking[0]
        headline = f"{self._quoted(best['rule'])} ranks first: under it, {outcome(best)}."
        if not best["passes"]:
            headline = (
                f"No tested rule that allows fishing passes. The safest is {self._quoted(best['rule'])}: "
                f"{outcome(best)}."
            )
        sentences = ["These results hold for the simulated stocks, which are only as realistic as their ranges."]
        if "status" in self.summary:
            sentences = [f"The assessment says: {self.summary['status']}"]
        if "no_change" in by_name and best["rule"] != "no_change":
            sentences.append(f"With no change, {outcome(by_name['no_change'])}.")
        if "no_fishing" in by_name and not best["passes"]:
            safety = next(iter(self.criteria))
            closed = chance_in_words(by_name["no_fishing"][safety])
            sentences.append(f"With no fishing at all, the share of {self.labels[safety].lower()} is {closed}.")
        if marginal := [name for name, row in by_name.items() if row["marginal"] and name not in self.yardsticks]:
            sentences.append(f"More replicates could reverse the verdict on {self._quoted(*marginal)}.")
        if (scenarios := len(self.settings["scenarios"])) == 1:
            sentences.append("The rules were not tested on a stock that is other than assumed.")
        elif best["passes"]:
            passed = grouped([row for row in self.rows if row["passes"] and row["rule"] not in self.yardsticks], "rule")
            robust = [name for name in by_name if len(passed.get(name, ())) == scenarios]
            sentences += [f"The first rule fails in: {failed}."] if (failed := self._failures(best["rule"])) else []
            sentences.append(f"Passing in every scenario: {self._quoted(*robust) or 'no rule that allows fishing'}.")
        return Status("unclear" if best["passes"] else "low", headline, sentences)

    def _failures(self, rule: str) -> str:
        """The scenarios in which the rule fails, in words."""
        failed = [row["scenario"] for row in self.rows if row["rule"] == rule and not row["passes"]]
        return "every scenario" if len(failed) == len(self.settings["scenarios"]) else ", ".join(failed)

    def _ranking_table(self) -> Table:
        names = [name for name in self.headings if name != "p_spr_above_limit"]
        orders = {row["rule"]: row["first"] for row in self.summary.get("rules", ())}
        body = [
            [str(row["rank"]), self.names[row["rule"]], *[orders.get(row["rule"], "")] * bool(orders)]
            + [("yes" if row["passes"] else "no") + "?" * row["marginal"]]
            + [self._scores_in_words(row)[name] for name in names]
            for row in self.ranking
        ]
        ordered = [f"Orders from {self.first_year}"] * bool(orders)
        header = ["Rank", "Rule", *ordered, "Passes", *(self.headings[name] for name in names)]
        return Table("If the stock is as assumed", header, body)

    def _robustness_table(self) -> Table:
        criteria, by_rule, body = self.criteria, grouped(self.rows, "rule"), []
        for rule in [row["rule"] for row in self.ranking] if len(self.settings["scenarios"]) > 1 else ():
            if len(own := by_rule[rule]) == 1:
                body.append([self.names[rule], *[""] * len(criteria), "not tested"])
            else:
                lowest = [self._scores_in_words(min(own, key=itemgetter(name)))[name] for name in criteria]
                body.append([self.names[rule], *lowest, self._failures(rule) or "none"])
        header = ["Rule", *(f"{self.headings[name]}, at worst" for name in criteria), "Fails in"]
        return Table("Over all scenarios", header, body)

    def _sampling(self) -> list[Block]:
        def cell(row: Row, key: str) -> str:
            return f"{100 * row[key]:+.1f} ± {200 * row[f'{key}_se']:.1f}"

        blocks: list[Block] = []
        if rows := self.summary.get("sampling"):
            times = self.settings["management"]["more_sampling"]
            more = f"Measuring {times:g} times as many fish, from as many more trips,"
            keys = {"p_above_limit": "the years above the limit", "mean_yield": "the catch"}
            clear = [
                f"{'raise' if row[key] > 0 else 'lower'} {words} under {self._quoted(row['rule'])} by "
                f"{100 * abs(row[key]):.0f} point(s)"
                for row in rows
                for key, words in keys.items()
                if abs(row[key]) > max(2 * row[f"{key}_se"], 0.01)
            ]
            nothing = f"change neither safety nor catch clearly under {self._quoted(*(row['rule'] for row in rows))}"
            body = [[self.names[row["rule"]], *(cell(row, key) for key in keys)] for row in rows]
            caption = "The change with more sampling, in percentage points, with two Monte Carlo errors"
            blocks.append(Text(f"{more} would {'; '.join(clear) or nothing}."))
            blocks.append(Table(caption, ["Rule", "Above limit", "Catch"], body))
        if narrower := "; ".join(self.summary.get("narrower", ())):
            blocks.append(Text(f"Each of these alone would narrow the assessment's interval for SPR: {narrower}."))
        return blocks

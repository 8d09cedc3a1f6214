"""A finished evaluation of rules on the user's own stock, as a council sees it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lime_jax.assessment.report.provenance import settings_table, software_table
from lime_jax.assessment.report.wording import chance_in_words
from lime_jax.management.mse.assessed.scores import EARLY_YEARS, SCORES, YIELD_TIE, late_years
from lime_jax.management.mse.evaluation import BASE, Evaluation, rule_names
from lime_jax.reporting.result import Plots
from lime_jax.reporting.sections import Block, Points, Section, Status, Table, Text
from lime_jax.text import Row, grouped

CAPTIONS = {
    "trade-offs": "The upper right is best. Rules right of the line count as safe. Bars are two Monte Carlo errors.",
    "trajectories": "Left of the grey line is the assessment. Dashed lines are targets, and dotted lines limits.",
    "robustness": "Each column changes one thing about the true stock, which the rules are not told.",
}


@dataclass(frozen=True, eq=False, repr=False)
class StockEvaluation(Evaluation):
    """`_summary` has the assessment's status, each rule's meaning, and what more sampling would buy."""

    _summary: dict[str, Any]

    _kind = "lime-jax stock evaluation"
    _paths = ("depletion", "spr", "catch_over_current", "f_over_current")
    _scores = SCORES

    @property
    def subtitle(self) -> str:
        years, replicates = self._plan["years"], self.settings["replicates"]
        return f"Rules tested on the assessed stock, {replicates:,} replicates of {years} years, seed {self.seed}"

    @property
    def _plan(self) -> dict[str, Any]:
        return self.settings["management"]

    @property
    def _ranking(self) -> list[Row]:
        return sorted((row for row in self._rows if row["scenario"] == BASE), key=lambda row: row["rank"])

    @property
    def _rule_options(self) -> dict[str, Any]:
        return self.settings["rule_options"]

    def sections(self, full: bool = True) -> list[Section]:
        body = [[row["rule"], row["meaning"], row["first"]] for row in self._summary["rules"]]
        rules = Table("The rules", ["Rule", "What it does", f"From {self._last_year + 1}"], body)
        scores: list[Block] = [self._ranking_table(), Text(self._meaning())]
        worst = self._robustness_table()
        if not full:
            return [Section("", [self._status(), *scores, rules, worst, *self._sampling()]), *self._remarks()]
        pictures = {kind: self._picture(kind, caption) for kind, caption in CAPTIONS.items()}
        run = {key: value for key, value in self.settings.items() if key not in ("stock", "rules")}
        repeat = [
            settings_table("The run, with its defaults", run),
            settings_table("The stock", self.settings["stock"]),
        ]
        return [
            Section("", [self._status()]),
            self._warnings_section(),
            Section("Ranking", [*scores, pictures["trade-offs"], rules], "performance"),
            Section("Trajectories", [pictures["trajectories"]], "trajectories"),
            Section("If the assessment is wrong", [worst, pictures["robustness"]] if worst.body else [], "robustness"),
            Section("What more sampling would buy", self._sampling(), "sampling"),
            Section("Notes", [Points("Note", self.notes)], "notes"),
            Section("Repeating this evaluation", [*repeat, software_table()], "repeat"),
        ]

    def _status(self) -> Status:
        def outcome(row: Row) -> str:
            return (
                f"the stock is above its limit in {chance_in_words(row['p_above_limit'])} of years, and the median "
                f"catch is {row['early_yield']:.0%} of today's at first and {row['late_yield']:.0%} in the end"
            )

        by_name, safe = {row["rule"]: row for row in self._ranking}, f"{self._plan['safe_chance']:.0%}"
        best = self._ranking[0]
        headline = f"{best['rule']} ranks first: under it, {outcome(best)}."
        if not best["passes"]:
            headline = (
                f"No tested rule that allows fishing keeps the stock above its limit in {safe} of years. The safest is "
                f"{best['rule']}: under it, {outcome(best)}."
            )
        sentences = [f"The assessment says: {self._summary['status']}"]
        if "no_change" in by_name and best["rule"] != "no_change":
            sentences.append(f"With no change, {outcome(by_name['no_change'])}.")
        if "no_fishing" in by_name and not best["passes"]:
            closed = chance_in_words(by_name["no_fishing"]["p_above_limit"])
            sentences.append(f"With no fishing at all, it is above the limit in {closed} of years.")
        if marginal := [name for name, row in by_name.items() if row["marginal"]]:
            sentences.append(f"More replicates could reverse the verdict on {', '.join(marginal)}.")
        if len(self.settings["scenarios"]) == 1:
            sentences.append("This takes the assessment to be right. Run with --robustness before adopting a rule.")
        elif best["passes"]:
            own = grouped(self._rows, "rule")
            failed = [row["scenario"] for row in own[best["rule"]] if not row["passes"]]
            robust = [name for name in by_name if name != "no_fishing" and all(row["passes"] for row in own[name])]
            sentences += [f"{best['rule']} is not safe under: {', '.join(failed)}."] * bool(failed)
            sentences.append(f"Safe in every scenario: {', '.join(robust) or 'no rule that allows fishing'}.")
        return Status("unclear" if best["passes"] else "low", headline, sentences)

    def _ranking_table(self) -> Table:
        late = f"last {late_years(self._plan['years'])} years"
        columns = {
            "p_above_limit": "Above limit",
            "p_above_limit_late": late.capitalize(),
            "p_above_target_late": "At target then",
            "mean_yield": "Catch",
            "early_yield": f"First {EARLY_YEARS} years",
            "late_yield": late.capitalize(),
            "yield_variation": "Yearly change",
        }
        body = [
            [str(row["rank"]), row["rule"], ("yes" if row["passes"] else "no") + "?" * row["marginal"]]
            + [chance_in_words(row[key]) if key.startswith("p_") else f"{row[key]:.0%}" for key in columns]
            for row in self._ranking
        ]
        caption = "Shares of the years, and the median stock's catch as a share of today's"
        return Table(caption, ["Rank", "Rule", "Safe", *columns.values()], body)

    def _meaning(self) -> str:
        points = self.settings["reference_points"]
        return (
            f"The limit is {points['depletion_limit']:.0%} of the unfished spawning biomass, and the target "
            f"{points['depletion_target']:.0%}. A rule counts as safe if the stock is above the limit in at least "
            f"{self._plan['safe_chance']:.0%} of the simulated years; a question mark says that chance could reverse "
            f"that. Safe rules are ranked by catch, and those within {YIELD_TIE:.0%} of the best by how little it "
            "changes from year to year. The others follow, the safest first, and no_fishing last."
        )

    def _robustness_table(self) -> Table:
        body, own = [], grouped(self._rows, "rule")
        for rule in [row["rule"] for row in self._ranking] if len(self.settings["scenarios"]) > 1 else ():
            worst = min(own[rule], key=lambda row: row["p_above_limit"])
            failed = [row["scenario"] for row in own[rule] if not row["passes"]]
            where = "every scenario" if len(failed) == len(own[rule]) else ", ".join(failed) or "none"
            body.append([rule, chance_in_words(worst["p_above_limit"]), worst["scenario"], where])
        return Table("Over all scenarios", ["Rule", "Above limit, at worst", "Under", "Not safe in"], body)

    def _sampling(self) -> list[Block]:
        def cell(row: Row, key: str) -> str:
            return f"{100 * row[key]:+.1f} ± {200 * row[f'{key}_se']:.1f}"

        rows, blocks = self._summary["sampling"], list[Block]()
        more = f"Measuring {self._plan['more_sampling']:g} times as many fish, from as many more trips,"
        keys = {"p_above_limit": "the years above the limit", "mean_yield": "the catch"}
        if rows:
            clear = [
                f"{'raise' if row[key] > 0 else 'lower'} {words} under {row['rule']} by {100 * abs(row[key]):.0f} "
                "point(s)"
                for row in rows
                for key, words in keys.items()
                if abs(row[key]) > max(2 * row[f"{key}_se"], 0.01)
            ]
            nothing = f"change neither safety nor catch clearly under {', '.join(row['rule'] for row in rows)}"
            body = [[row["rule"], *(cell(row, key) for key in keys)] for row in rows]
            caption = "The change with more sampling, in percentage points, with two Monte Carlo errors"
            blocks += [
                Text(f"{more} would {'; '.join(clear) or nothing}."),
                Table(caption, ["Rule", "Above limit", "Catch"], body),
            ]
        if narrower := self._summary["narrower"]:
            blocks.append(
                Text(f"Each of these alone would narrow the assessment's interval for SPR: {'; '.join(narrower)}.")
            )
        return blocks

    def _record(self) -> dict[str, Any]:
        own = {key: self.settings[key] for key in ("management", "reference_points", "rule_options")}
        return super()._record() | own | {"rules": self._summary["rules"], "more_sampling": self._summary["sampling"]}

    def _plots(self) -> Plots:
        from lime_jax.reporting.plots.management import robustness, safety_and_yield, stock_trajectories

        points, safe = self.settings["reference_points"], self._plan["safe_chance"]
        return {
            "trade-offs": lambda: safety_and_yield(self.name, self._ranking, safe),
            "trajectories": lambda: stock_trajectories(
                self.name, rule_names(self), self._arrays, self._last_year, points
            ),
            "robustness": lambda: robustness(self.name, self._rows, {"p_above_limit": "Years above the limit"}, safe),
        }

    def _tables(self) -> Mapping[str, Iterable[Row]]:
        more = {"more_sampling": self._summary["sampling"]} if self._summary["sampling"] else {}
        return {**super()._tables(), "rules": self._summary["rules"], **more}

    def _series(self, cell: int, name: str) -> tuple[int, np.ndarray]:
        future = np.asarray(self._arrays[name][cell])
        past = np.asarray(self._arrays[f"past_{name}"][cell] if f"past_{name}" in self._arrays else future[:, 0, :0])
        before = np.broadcast_to(past[:, None], (*future.shape[:2], past.shape[-1]))
        return self._last_year - past.shape[-1], np.concatenate([before, future], axis=-1)

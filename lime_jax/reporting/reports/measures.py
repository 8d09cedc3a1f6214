"""The reports of size limits, gears and effort: for one stock, and for a catch of many."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from lime_jax.reporting import decision
from lime_jax.reporting.decision import LESS_FISHING, Sizes
from lime_jax.reporting.messages import bearing_on_answer
from lime_jax.reporting.reports.fits import Account, repeating, status_of
from lime_jax.reporting.result import Result
from lime_jax.reporting.sections import (
    Block,
    Points,
    Section,
    Status,
    Table,
    Text,
    Tone,
    housekeeping_section,
    reasons,
    warnings_section,
)
from lime_jax.reporting.status import PROBABLE, chance_in_words, change_in_words, share_in_words, verdict_in_brief
from lime_jax.text import Row, grouped, number

BEST_YIELD = "The best yield is the most that any choice of size could give in the long run, at today's effort."


class MeasuresFound(NamedTuple):
    """The tables of `Measures`, with the unit of length, the years that were projected and the seed of the draws."""

    rows: list[Row]
    by_chance: list[Row]
    options: Mapping[str, Row]
    settings: Mapping[str, Any]
    unit: str | None
    years: int
    seed: int

    def row(self, name: str) -> Row:
        return next(row for row in self.rows if row["name"] == name)


def measures_report(
    result: Result, measures: MeasuresFound, source: Account, sizes: Sizes | None, full: bool
) -> list[Section]:
    """The report of `measures`. `source` is the assessment, and `sizes` its first page if it has one."""
    if reason := source.caveats.uninformed:
        status = Status("unclear", "The data do not show what measure is needed, if any.", [reason])
        return [Section("", [status]), warnings_section(result.warnings)]
    body = [
        [f"{row['chance']:.0%}", effort_in_words(row["f_multiplier"]), limit_in_words(row["minimum_length"])]
        for row in measures.by_chance
    ]
    header = ["Chance of reaching the target", "Share of today's fishing", "Or this minimum length"]
    blocks: list[Block] = [
        _what_reaches_target(measures, source.view.vague, bool(result.warnings)),
        Table("Either measure alone", header, body),
    ]
    found = [
        _recommendation(measures, source.view.points.spr_limit, sizes),
        Section("What would reach the target", blocks),
        *_proposal(measures),
    ]
    if not full:
        return [*found, *result._remarks()]
    caption = "Median SPR and mean yield once the stock has settled. Below or right of the line, the target is met."
    options = {key.replace("_", " "): value for key, value in measures.settings.items() if value is not None}
    assumed = [*result.notes, *source.assumptions]
    return [
        *found,
        Section("Size limit and effort together", [result._picture("map", caption)], "map"),
        Section("Stock status", [status_of(source)], "status"),
        warnings_section(result.warnings),
        Section("Assumptions", [Points("Assumption", assumed)], "assumptions"),
        repeating("Repeating this", source, options | {"seed of the draws": measures.seed}),
    ]


def _what_reaches_target(measures: MeasuresFound, is_vague: bool, has_warnings: bool) -> Status:
    effort, limit, target = measures.row("f_multiplier"), measures.row("minimum_length"), measures.settings["target"]
    met, never = (measures.row(f"p_no_limit_{case}")["estimate"] for case in ("needed", "enough"))
    if met >= 0.5:
        headline = f"At the best estimate SPR is above {target:.0%}, so no cut or size limit is needed to reach it."
        if is_vague and met < 0.75:
            headline = f"The data cannot tell whether it takes a cut to reach an SPR of {target:.0%}."
    elif limit["estimate"] is None:
        headline = (
            f"Cutting fishing to {effort_in_words(effort['estimate'])} of today's would give an SPR of "
            f"{target:.0%}. No size limit alone can reach it."
        )
    else:
        headline = (
            f"Cutting fishing to {effort_in_words(effort['estimate'])} of today's, or a minimum length of "
            f"{limit_in_words(limit['estimate'])}, would give an SPR of {target:.0%}."
        )
    sentences = [
        measure_intervals(effort, limit),
        f"The chance that the target is met with no change is {chance_in_words(met)}, and that no size limit "
        f"is enough, {chance_in_words(never)}.",
        "A best estimate reaches the target only half of the time; the table shows what it takes to be surer.",
    ]
    tone: Tone = "good" if met >= 0.75 and not has_warnings else "low" if met <= 0.25 else "unclear"
    return Status(tone, headline, sentences)


def _recommendation(measures: MeasuresFound, spr_limit: float, sizes: Sizes | None) -> Section:
    options, unit, dying = measures.options, measures.unit, measures.settings["release_mortality"]
    limit, cut = options["minimum_length"], options.get(f"{decision.LESS_FISHING}minimum_length")
    page = sizes if sizes and sizes.release_mortality == dying else None
    at_maturity = page.at_maturity if page else None
    status = decision.size_limit_in_words(limit, options["no_change"], cut, at_maturity, dying, spr_limit, unit)
    table = options_table(options, unit, "Each option, over all that the stock might be")
    return Section("", [status, table, Text(BEST_YIELD), *([sizes.picture(limit["length"])] if sizes else [])])


def _proposal(measures: MeasuresFound) -> list[Section]:
    if not (proposal := decision.proposal_in_words(measures.settings, measures.unit)):
        return []

    def cells(name: str, figure: Callable[[float | None], str]) -> tuple[str, str]:
        return outcome_in_words(measures.row(name), figure)

    def years(count: float | None) -> str:
        return f"over {measures.years}" if count is None else f"{count:.0f}"

    proposed, unchanged = (measures.options[name]["yield_share"] for name in ("proposal", "no_change"))
    body = [
        ["Chance of reaching the target", chance_in_words(measures.row("p_target")["estimate"]), ""],
        ["SPR", *cells("proposed_spr", lambda spr: "unknown" if spr is None else share_in_words(spr))],
        ["Change in the first year's catch", *cells("first_year_catch_change", change_in_words)],
        ["Long-run yield, of the best", f"{proposed:.0%} on average, against {unchanged:.0%}", ""],
        ["Years until biomass reaches its target", *cells("years_to_recover", years)],
    ]
    table = Table(f"With {proposal}, against no change", ["Outcome", "Median", "95% interval"], body)
    return [Section("The proposal", [table], "proposal")]


def effort_in_words(share: float | None) -> str:
    """A share of today's fishing. How far fishing could rise is an extrapolation, and so is not given."""
    return "no cut needed" if share is None or share >= 1 else share_in_words(share)


def limit_in_words(length: float | None) -> str:
    return "no limit is enough" if length is None else "no limit needed" if length == 0 else number(length)


def measure_intervals(effort: Row, limit: Row) -> str:
    """The 95% intervals of the share of today's fishing, and of the minimum length, that reach the target."""
    least, most = (None if effort[end] is None or effort[end] >= 1 else effort[end] for end in ("lower", "upper"))
    if least is None:
        return "That holds throughout the 95% interval."
    if most is None:
        sentence = f"The 95% interval for fishing is from {share_in_words(least)} of today's to no cut at all."
    else:
        sentence = f"The 95% interval for fishing is {share_in_words(least)} to {share_in_words(most)} of today's."
    shortest, longest = limit["lower"], limit["upper"]
    if shortest is None:
        return f"{sentence} No minimum length is enough anywhere in its interval."
    if longest == 0:
        return sentence
    best = f"a minimum length of {number(shortest)} is enough" if shortest else "no minimum length is needed"
    worst = "no limit is enough" if longest is None else f"it must be {number(longest)}"
    return f"{sentence} At best {best}, and at worst {worst}."


def outcome_in_words(row: Row, figure: Callable[[float | None], str]) -> tuple[str, str]:
    """The median and the 95% interval. `figure` words one value, and is given None for one that has no bound."""
    middle, lower, upper = (figure(row[key]) for key in ("estimate", "lower", "upper"))
    if lower == upper:
        return middle, "the same throughout"
    return middle, f"{lower} to {upper}"


def options_table(options: Mapping[str, Row], unit: str | None, caption: str) -> Table:
    """Ways to fish side by side. A length of zero is no change, which has its own row."""
    header = ["Option", "Long-run yield, of the best", "Chance above the limit", "Landings at first"]
    body = [
        [
            decision.option_in_words(name, row, unit),
            f"{row['yield_share']:.0%}",
            chance_in_words(row["p_above_limit"]),
            change_in_words(row["change_at_first"]),
        ]
        for name, row in options.items()
        if row.get("length") != 0 or "effort" in row
    ]
    return Table(caption, header, body)


BEST_YIELD_OF_MANY = (
    "The best yield is the most that each stock could give in the long run with a size of its own, at today's effort."
)


class SharedChoice(NamedTuple):
    """The `recommended` one of the `options` for a mixed catch. `rows` has one for each option and stock."""

    recommended: str
    options: Mapping[str, Row]
    rows: list[Row]
    unit: str | None

    def before_and_after(self) -> list[tuple[Row, Row]]:
        """Each stock's outcome with no change, and with the recommendation. Those that count most come first."""
        by_option = grouped(self.rows, "option")
        pairs = zip(by_option["no_change"], by_option[self.recommended], strict=True)
        return sorted(pairs, key=lambda pair: -pair[0]["weight"])


def shared_measure_report(
    result: Result,
    choice: SharedChoice,
    fits: Mapping[str, Account],
    sizes: Mapping[str, Sizes],
    refused: Mapping[str, str],
) -> list[Section]:
    """The report of a mixed catch, in the order of one stock's first page. `fits` and `sizes` are by stock."""
    main, *others = stocks = [now["stock"] for now, _ in choice.before_and_after()]
    length = choice.options[choice.recommended].get("length", 0)
    lengths = _lengths_table({stock: sizes[stock] for stock in stocks}, fits, choice.unit)
    to_do: list[Block] = [
        _advice(choice, fits[main].view.points.spr_limit),
        Text(decision.next_to_collect(fits[main].tables, f", for {main}, which counts most")),
        options_table(choice.options, choice.unit, "Each option, as a weighted mean over the stocks"),
        Text(BEST_YIELD_OF_MANY),
    ]
    return [
        Section("What the lengths show", [lengths, sizes[main].picture(length)], "sizes"),
        Section("Stock status", [_status({stock: fits[stock] for stock in stocks})], "status"),
        Section("Left out of the advice", [reasons("Left out", refused)]),
        Section("What to do", to_do, "decision"),
        Section("Who gains, and who is still at risk", [_stocks_table(choice)], "stocks"),
        warnings_section(bearing_on_answer(result.warnings)),
        Section("The other stocks' lengths", [sizes[stock].picture(length) for stock in others], "others"),
        result._remarks()[0],
        housekeeping_section(result.warnings),
    ]


def _lengths_table(sizes: Mapping[str, Sizes], fits: Mapping[str, Account], unit: str | None) -> Table:
    def immature(row: Row) -> str:
        return " to ".join(dict.fromkeys(share_in_words(row[end]) for end in ("lower", "upper")))

    body = [
        [
            stock,
            "".join(map(immature, one.immature)),
            decision.gears_in_words(one.marks, None),
            decision.maturity_in_words(one.marks, fits[stock].view, None),
            decision.rough_length(one.marks.best_yield, None),
            " → ".join(number(sample.mean) for sample in one.samples),
        ]
        for stock, one in sizes.items()
    ]
    header = ["Stock", "Immature", "Gear keeps half at", "Half are mature at", "Best yield at", "Mean length"]
    caption = (
        f"Lengths{f' in {unit}' if unit else ''}; ranges are 95% intervals. The immature share is of the latest "
        "samples, and the mean runs from the earliest to those"
    )
    return Table(caption, header, body)


def _status(fits: Mapping[str, Account]) -> Status:
    verdicts = [{"stock": stock, "verdict": verdict_in_brief(fit.view, fit.caveats)} for stock, fit in fits.items()]
    alike = grouped(verdicts, "verdict")
    if list(alike) == ["cannot tell"]:
        why = "The advice below does not need to know: it weighs all that each stock might be."
        return Status("unclear", "The data cannot tell whether any of these stocks is fished too hard.", [why])
    lists = (f"{verdict.capitalize()}: {', '.join(row['stock'] for row in own)}." for verdict, own in alike.items())
    return Status("unclear", " ".join(lists))


def _advice(choice: SharedChoice, spr_limit: float) -> Status:
    options, pairs, kind = choice.options, choice.before_and_after(), choice.recommended.removeprefix(LESS_FISHING)
    at_risk = [after["stock"] for _, after in pairs if after["p_above_limit"] < PROBABLE]
    losers = [now["stock"] for now, after in pairs if after["yield_share"] < now["yield_share"] - 0.02]
    chosen, named = options[choice.recommended], "every stock" if len(at_risk) == len(pairs) else ", ".join(at_risk)
    headline = decision.recommended(choice.recommended, chosen, choice.unit)
    gains = decision.gains_in_words(chosen, options["no_change"], spr_limit)
    if choice.recommended == "no_change":
        headline = "No one size or gear would do clearly better than today."
        gains = [decision.today_in_words(chosen, spr_limit)]
    sentences = [
        *gains,
        *[f"It is likely to cost yield of: {', '.join(losers)}."] * bool(losers),
        *[f"Still at risk, with over one chance in four of an SPR under the limit: {named}."] * bool(at_risk),
        *decision.safety_in_words(options[kind], options.get(LESS_FISHING + kind)),
        *["Only trials can say what mesh, hook or gap makes such a gear."] * (kind == "gear_l50"),
        "The figures are weighted means over the stocks, and assume full compliance and no other change in effort.",
    ]
    return Status("advice", headline, sentences)


def _stocks_table(choice: SharedChoice) -> Table:
    body = [
        [
            now["stock"],
            share_in_words(now["weight"]),
            f"{now['yield_share']:.0%} → {after['yield_share']:.0%}",
            f"{chance_in_words(now['p_above_limit'])} → {chance_in_words(after['p_above_limit'])}",
            change_in_words(after["change_at_first"]),
        ]
        for now, after in choice.before_and_after()
    ]
    header = ["Stock", "Counts for", "Yield, of the best", "Chance above the limit", "Landings at first"]
    return Table("From no change to the recommendation", header, body)

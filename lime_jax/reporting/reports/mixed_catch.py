"""The report of one measure for a catch of many stocks."""

from collections.abc import Mapping
from typing import NamedTuple

from lime_jax.reporting import decision
from lime_jax.reporting.decision import LESS_FISHING, Sizes
from lime_jax.reporting.messages import bearing_on_answer
from lime_jax.reporting.reports.fits import Account
from lime_jax.reporting.reports.measures import options_table
from lime_jax.reporting.result import Result
from lime_jax.reporting.sections import Block, Section, Status, Table, Text, reasons, warnings_section
from lime_jax.reporting.status import PROBABLE, chance_in_words, change_in_words, share_in_words, verdict_in_brief
from lime_jax.text import Row, grouped, number

BEST_YIELD = (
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
    """In the order of one stock's first page. `fits` and `sizes` are by stock."""
    main, *others = stocks = [now["stock"] for now, _ in choice.before_and_after()]
    length = choice.options[choice.recommended].get("length", 0)
    lengths = _lengths_table({stock: sizes[stock] for stock in stocks}, fits, choice.unit)
    to_do: list[Block] = [
        _advice(choice, fits[main].view.points.spr_limit),
        Text(decision.next_to_collect(fits[main].tables, f", for {main}, which counts most")),
        options_table(choice.options, choice.unit, "Each option, as a weighted mean over the stocks"),
        Text(BEST_YIELD),
    ]
    grave = bearing_on_answer(result.warnings)
    return [
        Section("What the lengths show", [lengths, sizes[main].picture(length)], "sizes"),
        Section("Stock status", [_status({stock: fits[stock] for stock in stocks})], "status"),
        Section("Left out of the advice", [reasons("Left out", refused)]),
        Section("What to do", to_do, "decision"),
        Section("Who gains, and who is still at risk", [_stocks_table(choice)], "stocks"),
        warnings_section(grave),
        Section("The other stocks' lengths", [sizes[stock].picture(length) for stock in others], "others"),
        result._remarks()[0],
        warnings_section([text for text in result.warnings if text not in grave])._replace(title=""),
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

"""The words of a first page: what the lengths show, the status in brief, and the measure that is recommended."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from lime_jax.reporting.estimates import Marks, Pooled, View, named, spr_chances, yearly
from lime_jax.reporting.sections import Picture, Section, Status, Text
from lime_jax.reporting.status import PROBABLE, Tables, chance_in_words, change_in_spr, share_in_words
from lime_jax.text import Row, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STEADY = 0.03  # a change in mean length that is not worth remark
LESS_FISHING = "less_fishing_and_"  # before the name of an option, for the same with a cut in effort
TO_COLLECT = {
    "m": "the ages of some fish, with the largest among them, which give natural mortality (M)",
    "linf": "the ages of some large fish, which give the asymptotic length (Linf)",
    "k": "the ages of some fish, or lengths in every month, which give the growth rate (k)",
    "more_fish": "four times as many lengths, from as many more trips",
    "catch": "the yearly catch, as far back as it goes",
    "effort": "the yearly fishing effort, as far back as it goes",
    "sampled_share": "the share of the whole catch that the sampled gears land",
}
SIZES_CAPTION = (
    "The fish that were measured. Those to the left of maturity were caught before most could spawn. A year class "
    "weighs most at the length of best yield."
)


class Sizes(NamedTuple):
    """What the lengths show, and the outcomes of the `recommended` minimum length and of leaving things `unchanged`.

    `immature` has the row of the recent share, unless maturity is known only by age. `with_cut` is the recommended
    length with the `effort` that makes it safe, unless it is safe alone. `at_maturity` is the limit nearest maturity.
    """

    name: str
    unit: str | None
    samples: list[Pooled]
    marks: Marks
    immature: list[Row]
    maturity_is_guessed: bool
    release_mortality: float
    recommended: Row
    unchanged: Row
    with_cut: Row | None
    at_maturity: Row | None

    def figure(self, length: float | None = None) -> "Figure":
        """Plot the sizes with the recommended length, or with the `length` that is recommended for a mixed catch."""
        from lime_jax.reporting.plots.fits import catch_sizes

        length = self.recommended["length"] if length is None else length
        return catch_sizes(self.name, self.samples, self.marks, length, self.unit)

    def picture(self, length: float | None = None) -> Picture:
        return Picture(partial(self.figure, length), SIZES_CAPTION)


def first_page(sizes: Sizes, view: View, tables: Tables, status: Status) -> list[Section]:
    """What the lengths show, the status and what to do. Of the assessment's `status`, only the headline is kept."""
    facts = [
        *(immature_in_words(row, sizes.samples[-1], sizes.maturity_is_guessed) for row in sizes.immature),
        marks_in_words(sizes.marks, view, sizes.unit),
        trend_in_words(sizes.samples, sizes.unit),
        *["All lengths are in the unit of the data."] * (not sizes.unit),
    ]
    outcomes = sizes.recommended, sizes.unchanged, sizes.with_cut, sizes.at_maturity
    to_do = size_limit_in_words(*outcomes, sizes.release_mortality, view.points.spr_limit, sizes.unit)
    return [
        Section("What the lengths show", [Text(" ".join(facts)), sizes.picture()], "sizes"),
        Section("Stock status", [status._replace(sentences=status_in_brief(view))], "status"),
        Section("What to do", [to_do, Text(next_to_collect(tables))], "decision"),
    ]


def length_in_words(length: float, unit: str | None, exact: bool = False) -> str:
    """A length with its unit, if that is known. An `exact` length is one that a regulation names."""
    return f"{f'{length:g}' if exact else number(length)} {unit or ''}".strip()


def immature_in_words(share: Row, recent: Pooled, is_derived: bool) -> str:
    """The immature share of the recent fish. `is_derived` says that the length at maturity is from a formula."""
    middle, lower, upper = (share_in_words(share[key]) for key in ("estimate", "lower", "upper"))
    finding = f"of the fish measured in {recent.when} were immature"
    if is_derived:
        why = "The range is wide because the length at maturity is not known for this stock."
        return f"Between {lower} and {upper} {finding}. {why}"
    return f"{middle.capitalize()} {finding}{f' (95% interval {lower} to {upper})' * (lower != upper)}."


def marks_in_words(marks: Marks, view: View, unit: str | None) -> str:
    """The gear's length at capture, beside maturity and the length of best yield."""
    maturity = maturity_in_words(marks, view, unit)
    return (
        f"The gear keeps half of the fish that it meets at about {gears_in_words(marks, unit)}, and fewer below that. "
        + f"Half of the fish are mature at {maturity}. " * bool(maturity)
        + f"The length of best yield is about {rough_length(marks.best_yield, unit)}."
    )


def gears_in_words(marks: Marks, unit: str | None) -> str:
    several = len(marks.gears) > 1
    return " and ".join(length_in_words(l50, unit) + f" ({fleet})" * several for fleet, l50 in marks.gears.items())


def maturity_in_words(marks: Marks, view: View, unit: str | None) -> str:
    """The length at maturity, with its interval unless it was given; empty if maturity is known only by age."""
    if marks.maturity is None:
        return ""
    rows = named(view, "maturity_l50")
    return rough_length(rows[0], unit) if rows else length_in_words(marks.maturity, unit)


def rough_length(row: Row, unit: str | None) -> str:
    ends = f" ({number(row['lower'])} to {number(row['upper'])})" if row["lower"] != row["upper"] else ""
    return length_in_words(row["estimate"], unit) + ends


def trend_in_words(samples: Sequence[Pooled], unit: str | None) -> str:
    """How the mean length has changed from the earliest samples to the latest."""
    first, last = samples[0], samples[-1]
    now = f"{length_in_words(last.mean, unit)} in {last.when}"
    if first is last:
        return f"The mean length was {now}; one year shows no trend."
    change = last.mean / first.mean - 1
    how = "has changed little," if abs(change) < STEADY else f"{'rose' if change > 0 else 'fell'} by {abs(change):.0%},"
    return f"The mean length {how} from {length_in_words(first.mean, unit)} in {first.when} to {now}."


def status_in_brief(view: View) -> list[str]:
    """What follows the headline. Where the figures are mostly the priors', it gives no best estimate."""
    spr, below = yearly(view, "spr")[-1], spr_chances(view)[1][-1]["estimate"]
    if spr["lower"] is None or spr["upper"] is None or below is None:
        return []
    ends = f"{share_in_words(spr['lower'])} to {share_in_words(spr['upper'])}"
    level = f"could be anything from {ends}" if view.vague else f"is about {share_in_words(spr['estimate'])} ({ends})"
    sentences = [
        f"Spawning potential (SPR) {level}, and the chance that it is below the target of "
        f"{100 * view.points.spr_target:g}% is {chance_in_words(below, 'about ')}."
    ]
    sentences += change_in_spr(view)
    for row in named(view, "p_kobe_red"):
        sentences.append(
            "The chance that biomass is below BMSY while fishing is above FMSY is "
            f"{chance_in_words(row['estimate'], 'about ')}."
        )
    return sentences


def needs_cut(outcome: Row) -> bool:
    """Whether a measure more likely than not leaves SPR under its limit, and so is not recommended alone."""
    return outcome["p_above_limit"] < 0.5


def with_any_cut(limit: Row, with_cut: Row | None) -> Row:
    """The outcome that is recommended: of a minimum length alone, or with the cut in fishing that it needs."""
    return with_cut if with_cut and needs_cut(limit) else limit


def gains_in_words(chosen: Row, unchanged: Row, spr_limit: float) -> list[str]:
    """What a recommended measure gives against no change, and what it costs at first."""
    now, then = (chance_in_words(row["p_above_limit"]) for row in (unchanged, chosen))
    return [
        f"In the long run it gives on average {chosen['yield_share']:.0%} of the best yield, against "
        f"{unchanged['yield_share']:.0%} with no change. The chance that spawning potential (SPR) is then above "
        f"its limit of {100 * spr_limit:g}% is {then}, against {now}.",
        f"At first the weight landed {_at_first(chosen)}.",
    ]


def today_in_words(unchanged: Row, spr_limit: float) -> str:
    return (
        f"Today's fishing gives on average {unchanged['yield_share']:.0%} of the best long-run yield, and the chance "
        f"that SPR is above its limit of {100 * spr_limit:g}% is {chance_in_words(unchanged['p_above_limit'])}."
    )


def _at_first(outcome: Row) -> str:
    change = outcome["change_at_first"]
    if abs(change) < 0.005:
        return "hardly changes"
    return f"{'rises' if change > 0 else 'falls'} by about {share_in_words(abs(change))}"


def safety_in_words(alone: Row, with_cut: Row | None) -> list[str]:
    """Why a cut in fishing is recommended too; or else what cut it would take to be safe."""
    if with_cut is None:
        return []
    if needs_cut(alone):
        return [f"Without the cut, the chance of being above the limit is {chance_in_words(alone['p_above_limit'])}."]
    return [
        f"A chance under {PROBABLE:.0%} is not yet safe. With fishing also cut to {with_cut['effort']:.0%} of "
        f"today's it is {chance_in_words(with_cut['p_above_limit'])}, and the weight landed "
        f"{_at_first(with_cut)} at first."
    ]


def size_limit_in_words(
    limit: Row,
    unchanged: Row,
    with_cut: Row | None,
    at_maturity: Row | None,
    release_mortality: float,
    spr_limit: float,
    unit: str | None,
) -> Status:
    """The recommended minimum length, with any cut in fishing that it needs."""
    chosen = with_any_cut(limit, with_cut)
    name = "minimum_length" if chosen is limit else f"{LESS_FISHING}minimum_length"
    headline, sentences = recommended(name, chosen, unit), gains_in_words(chosen, unchanged, spr_limit)
    if chosen is limit and not limit["length"]:
        headline = "No minimum length is recommended: none would do clearly better than today."
        sentences = [today_in_words(limit, spr_limit)]
    sentences += safety_in_words(limit, with_cut)
    if chosen is limit and at_maturity and 0 < limit["length"] < at_maturity["length"]:
        sentences.append(
            "The length is below maturity because a minimum at maturity does no better on yield and safety together: "
            f"{length_in_words(at_maturity['length'], unit, exact=True)} gives {at_maturity['yield_share']:.0%} of the "
            f"best yield and a chance of {chance_in_words(at_maturity['p_above_limit'])}, and the weight landed "
            f"{_at_first(at_maturity)} at first."
        )
    assumed = (
        f"This assumes full compliance, no other change in effort, and that {release_mortality:.0%} of released "
        "fish die."
    )
    return Status("advice", headline, [*sentences, assumed])


def recommended(name: str, row: Row, unit: str | None) -> str:
    """The headline for one of the options."""
    words = option_in_words(name, row, unit)
    return f"Recommended: {words[0].lower()}{words[1:]}."


def option_in_words(name: str, row: Row, unit: str | None) -> str:
    """Word an option from its name: "no_change", "proposal", "gear_of_" and a fleet, or a measure with a `length`."""
    kind = name.removeprefix(LESS_FISHING)
    is_fleet = kind.startswith("gear_of_")
    own = {"gear_of": kind.removeprefix("gear_of_")} if is_fleet else {kind: row.get("length") or None}
    parts = [proposal_in_words(own, unit), "" if kind == name else f"a cut to {row['effort']:.0%} of today's fishing"]
    words = ", and ".join(filter(None, parts)) or name.replace("_", " ")
    return words[0].upper() + words[1:]


def proposal_in_words(proposal: Mapping[str, float | str | None], unit: str | None = None) -> str:
    """Word a proposal from its keys under `[management]`; empty if it has none."""
    lengths = {
        "minimum_length": "a minimum length of",
        "maximum_length": "a maximum length of",
        "gear_l50": "a gear that keeps half of the fish at",
    }
    parts = [
        f"{words} {length_in_words(float(value), unit, exact=True)}"
        for key, words in lengths.items()
        if (value := proposal.get(key)) is not None
    ]
    if (fleet := proposal.get("gear_of")) is not None:
        parts.append(f"the gear of {fleet} for every fleet")
    if (effort := proposal.get("effort")) is not None:
        parts.append(f"{effort:.0%} of today's fishing")
    return " and ".join(parts)


def next_to_collect(tables: Tables, of: str = "") -> str:
    """The one thing that would narrow the status most. Among several stocks, `of` says whose."""
    return "".join(
        f"Collect next{of}: {TO_COLLECT[row['addition']]}. Knowing that would narrow the range of SPR by about "
        f"{row['narrower_by']:.0%}."
        for row in tables.get("additions", [])[:1]
    )

"""The words of a first page: what the lengths show, the status in brief, and the measure that is recommended."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from lime_jax.reporting.estimates import Marks, Pooled, View, named, spr_chances, yearly
from lime_jax.reporting.sections import Picture, Section, Status, Text
from lime_jax.reporting.status import PROBABLE, Tables, chance_in_words, change_in_spr, share_in_words
from lime_jax.text import Row, number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STEADY = 0.03  # a change in mean length that is not worth remark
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

    `immature` has the row of the recent share, unless maturity is known only by age.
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

    def figure(self) -> "Figure":
        from lime_jax.reporting.plots.fits import catch_sizes

        return catch_sizes(self.name, self.samples, self.marks, self.recommended["length"], self.unit)

    def picture(self) -> Picture:
        return Picture(self.figure, SIZES_CAPTION)


def first_page(sizes: Sizes, view: View, tables: Tables, status: Status) -> list[Section]:
    """What the lengths show, the status and what to do. Of the assessment's `status`, only the headline is kept."""
    facts = [
        *(immature_in_words(row, sizes.samples[-1], sizes.maturity_is_guessed) for row in sizes.immature),
        marks_in_words(sizes.marks, sizes.unit),
        trend_in_words(sizes.samples, sizes.unit),
    ]
    to_do = size_limit_in_words(
        sizes.recommended, sizes.unchanged, sizes.release_mortality, view.points.spr_limit, sizes.unit
    )
    return [
        Section("What the lengths show", [Text(" ".join(facts)), sizes.picture()], "sizes"),
        Section("Stock status", [status._replace(sentences=status_in_brief(view))], "status"),
        Section("What to do", [to_do, Text(next_to_collect(tables))], "decision"),
    ]


def length_in_words(length: float, unit: str | None, exact: bool = False) -> str:
    """With its unit, if that is known. An `exact` length is one that a regulation names."""
    return f"{f'{length:g}' if exact else number(length)} {unit or ''}".strip()


def immature_in_words(share: Row, recent: Pooled, is_derived: bool) -> str:
    """`is_derived` says that the length at maturity comes from a formula."""
    middle, lower, upper = (share_in_words(share[key]) for key in ("estimate", "lower", "upper"))
    sentence = f"{middle.capitalize()} of the fish measured in {recent.when} were immature"
    if is_derived:
        return (
            f"Between {lower} and {upper} of the fish measured in {recent.when} were immature. The range is "
            "wide because the length at maturity is only guessed from the size of the species."
        )
    return f"{sentence}." if lower == upper else f"{sentence} (95% interval {lower} to {upper})."


def marks_in_words(marks: Marks, unit: str | None) -> str:
    """The gear's length at capture, beside maturity and the length of best yield."""
    several = len(marks.gears) > 1
    gears = " and ".join(length_in_words(l50, unit) + f" ({fleet})" * several for fleet, l50 in marks.gears.items())
    mature = "" if marks.maturity is None else f", and half are mature at {length_in_words(marks.maturity, unit)}"
    best = marks.best_yield
    ends = f" ({number(best['lower'])} to {number(best['upper'])})" if best["lower"] < best["upper"] else ""
    return (
        f"Fish begin to be caught at about {gears}{mature}. The length of best yield is about "
        f"{length_in_words(best['estimate'], unit)}{ends}."
    )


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


def gains_in_words(chosen: Row, unchanged: Row, spr_limit: float) -> list[str]:
    """What a recommended measure gives against no change, what it costs at first, and whether it is enough."""
    now, then = (chance_in_words(row["p_above_limit"]) for row in (unchanged, chosen))
    sentences = [
        f"In the long run it gives on average {chosen['yield_share']:.0%} of the best yield, against "
        f"{unchanged['yield_share']:.0%} with no change. The chance that SPR stays above its limit of "
        f"{100 * spr_limit:g}% is {then}, against {now}.",
        f"At first the weight landed falls by about {max(-chosen['change_at_first'], 0.01):.0%}, until the fish that "
        "were spared have grown.",
    ]
    return sentences + ["Size alone does not make this safe: consider less fishing as well."] * _is_risky(chosen)


def size_limit_in_words(
    chosen: Row, unchanged: Row, release_mortality: float, spr_limit: float, unit: str | None
) -> Status:
    """The recommended minimum length."""
    assumed = f"This assumes today's effort, full compliance, and that {release_mortality:.0%} of released fish die."
    if chosen["length"]:
        headline = f"Recommended: a minimum length of {length_in_words(chosen['length'], unit, exact=True)}."
        return Status("advice", headline, [*gains_in_words(chosen, unchanged, spr_limit), assumed])
    sentences = [
        f"Today's fishing gives on average {chosen['yield_share']:.0%} of the best long-run yield, and the chance that "
        f"SPR stays above its limit of {100 * spr_limit:g}% is {chance_in_words(chosen['p_above_limit'])}.",
        *["That is not safe, so consider less fishing or another gear."] * _is_risky(chosen),
        assumed,
    ]
    return Status("advice", "No minimum length is recommended: none would do clearly better than today.", sentences)


def _is_risky(outcome: Row) -> bool:
    return outcome["p_above_limit"] < PROBABLE


def option_in_words(name: str, row: Row, unit: str | None) -> str:
    """From its key: "no_change", "proposal", "gear_of_" and a fleet, or a measure whose `length` is in the row."""
    if name.startswith("gear_of_"):
        words = proposal_in_words({"gear_of": name.removeprefix("gear_of_")})
    else:
        words = proposal_in_words({name: row.get("length")}, unit) or name.replace("_", " ")
    return words[0].upper() + words[1:]


def proposal_in_words(proposal: Mapping[str, float | str | None], unit: str | None = None) -> str:
    """Its parts, by their keys under `[management]`; empty if it has none."""
    lengths = {
        "minimum_length": "a minimum length of",
        "maximum_length": "a maximum length of",
        "gear_l50": "a gear that begins to catch fish at",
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


def next_to_collect(tables: Tables) -> str:
    """The one thing that would narrow the status most."""
    return "".join(
        f"Collect next: {TO_COLLECT[row['addition']]}. Knowing that would narrow the range of SPR by about "
        f"{row['narrower_by']:.0%}."
        for row in tables.get("additions", [])[:1]
    )

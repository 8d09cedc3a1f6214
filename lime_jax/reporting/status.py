"""Stock status, what it rests on and the measures that follow, in words that claim no more than the intervals allow.

As agencies use the words, SPR and F show overfishing, and biomass shows whether a stock is overfished.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lime_jax.data.stock import Stock
from lime_jax.reporting.estimates import (
    MsyLimits,
    View,
    f_at,
    msy_limits,
    named,
    spr_chances,
    yearly,
)
from lime_jax.reporting.messages import Message
from lime_jax.reporting.sections import Status, Tone
from lime_jax.text import Row, joined, number, with_interval

VERY_LIKELY, PROBABLE = 0.95, 0.75
LITTLE_LEARNT, LITTLE_MOVED = 0.25, 0.5  # of the prior's variance, and in its SDs
OVERFISHED = {"target": "", "limit": ", and so overfished,"}
UNRELIABLE = "no reliable status"
MATTERS = 0.05  # a difference in SPR that is worth a sentence
ADDITIONS = {
    "m": "knowing natural mortality (M)",
    "linf": "knowing the asymptotic length (Linf)",
    "k": "knowing the growth rate (k)",
    "more_fish": "measuring 4 times as many fish, from as many more trips",
    "catch": "a catch series",
    "effort": "an effort series",
    "sampled_share": "knowing the sampled gears' share of the catch",
}
READINGS = {
    "reading_of_history": ("a managed fishery", "an open fishery"),
    "reading_of_gear": ("a domed gear", "a logistic gear"),
}
Tables = Mapping[str, list[Row]]


class Caveats(NamedTuple):
    """What bears on the wording besides the estimates."""

    message: str  # on convergence
    warnings: int
    limits: Sequence[str] = ()  # sentences on what the figures leave out
    about: str = ""  # goes before a chance that is an approximation
    on_a_bound: Callable[[str], bool] = lambda name: False  # whether a bound decided this quantity's last value
    uninformed: str | None = None  # why the data support no status


def status_in_words(view: View, caveats: Caveats) -> Status:
    """The finding that a report opens with, by SPR or by MSY as the method has it."""
    if not view.converged:
        sentences: Sequence[str] = [caveats.message, "The numbers and plots are shown only to help find the fault."]
        return Status("failed", "NOT CONVERGED: this assessment gives no stock status.", sentences)
    if view.method == "custom":
        return Status("unclear", "The model converged.", ["It is not a built-in model, so no stock status is drawn."])
    limits = msy_limits(view)
    tone, headline, sentences = _by_spr(view, caveats) if limits is None else _by_msy(view, caveats, limits)
    if count := caveats.warnings:
        tone = "unclear" if tone == "good" else tone
        headline += f" Read this with the {'warning' if count == 1 else f'{count} warnings'} below."
    return Status(tone, headline, sentences)


def _by_spr(view: View, caveats: Caveats) -> Status:
    spr = yearly(view, "spr")
    if spr and spr[-1]["estimate"] is not None:
        tone, headline = _judgement(view, caveats, spr[-1])
        sentences = _spawning_potential(view, caveats, spr[-1])
    else:
        tone, headline = "unclear", "Mortality was estimated, but stock status was not."
        sentences = ["Stock status needs natural mortality and maturity as well."]
    sentences = [*sentences, *change_in_spr(view), *_mortality(view), *_depletion(view), *caveats.limits]
    depletion, target = yearly(view, "depletion"), view.points.depletion_target
    if tone != "low" and depletion and (depletion[-1]["upper"] or np.inf) < target:
        tone, headline = "unclear", f"{headline} Spawning biomass is very likely below its target."
    elif tone == "good" and depletion and (depletion[-1]["estimate"] or 0) < target:
        tone, headline = "unclear", f"{headline} Spawning biomass may still be below its target."
    return Status(tone, headline, sentences)


def _by_msy(view: View, caveats: Caveats, limits: MsyLimits) -> Status:
    state, fishing = (yearly(view, name)[-1] for name in (limits.state, limits.fishing))
    year, msy = _year(state), named(view, "msy")[-1]
    if state["estimate"] is None or fishing["estimate"] is None:
        return Status("unclear", "There is no MSY, and so no stock status.", ["The warnings say why."])
    sentences = [
        f"In {year}, {limits.biomass} was {number(state['estimate'])} times {limits.state_level}{_interval(state)}, "
        f"and fishing was {number(fishing['estimate'])} times {limits.fishing_level}{_interval(fishing)}.",
        limits.meaning,
        f"MSY is {number(msy['estimate'])} a year{_interval(msy)}, in the unit of the catch.",
    ]
    low, heavy = _last(view, limits.p_low), _last(view, limits.p_heavy)
    reason = caveats.uninformed
    if reason or low is None or _at_a_limit(caveats, state) or (heavy is None and fishing["estimate"] > 0):
        at_limit = "These rest on a parameter at the end of its range, or lack an interval: do not rely on them."
        sentences.append(reason or at_limit)
        return Status("unclear", f"The data do not give a reliable stock status for {year}.", sentences)
    heavy, about = heavy or 0.0, caveats.about
    sentences.append(
        f"The chance that biomass was below {limits.state_level} is {chance_in_words(low, about)}, and that fishing "
        f"was above {limits.fishing_level}, {chance_in_words(heavy, about)}."
    )
    headline = (
        f"In {year}, biomass was {_side(low, 'below', 'above')} {limits.state_level}, and fishing was "
        f"{_side(heavy, 'above', 'below')} {limits.fishing_level}."
    )
    worst = max(low, heavy)
    tone: Tone = "low" if worst >= PROBABLE else "good" if 1 - worst >= PROBABLE else "unclear"
    return Status(tone, headline, [*sentences, *caveats.limits])


def _side(chance: float, this: str, other: str) -> str:
    surest, side = max((chance, this), (1 - chance, other))
    if surest < PROBABLE:
        return "not clearly above or below"
    return f"{'very likely' if surest >= VERY_LIKELY else 'probably'} {side}"


def _judgement(view: View, caveats: Caveats, spr: Row) -> tuple[Tone, str]:
    year = _year(spr)
    (below_limit, below_target), (limit, target) = _spr_chances(view), _spr_levels(view)
    if below_limit is None or below_target is None or _at_a_limit(caveats, spr) or caveats.uninformed:
        return "unclear", f"The data do not give a reliable stock status for {year}."
    findings: tuple[tuple[float, Tone, str], ...] = (
        (below_limit, "low", f"too heavy (overfishing): spawning potential is below the {limit} limit"),
        (below_target, "low", f"heavier than the target: spawning potential is below {target}"),
        (1 - below_target, "good", f"within the target: spawning potential is above {target}"),
    )
    for chance, tone, finding in findings:
        if chance >= PROBABLE:
            return tone, f"Fishing in {year} was {'very likely' if chance >= VERY_LIKELY else 'probably'} {finding}."
    return "unclear", f"The data cannot tell whether fishing in {year} was within the target."


def _spr_chances(view: View) -> list[float | None]:
    return [rows[-1]["estimate"] if rows else None for rows in spr_chances(view)]


def _spr_levels(view: View) -> tuple[str, str]:
    return f"{100 * view.points.spr_limit:g}%", f"{100 * view.points.spr_target:g}%"


def _at_a_limit(caveats: Caveats, row: Row) -> bool:
    """Whether a bound decided an estimate, or it has no interval. It then supports no statement of odds."""
    if row["lower"] is None or row["upper"] is None or (row["name"] == "spr" and row["estimate"] > 0.99):
        return True
    return caveats.on_a_bound(row["name"])


def _spawning_potential(view: View, caveats: Caveats, spr: Row) -> list[str]:
    (below_limit, below_target), (limit, target) = _spr_chances(view), _spr_levels(view)
    levels: str = Message("own_reference_points", target=target, limit=limit)
    if (view.points.spr_target, view.points.spr_limit) == (0.4, 0.3):
        levels = "40% is a common target, and 30% a common limit"
    sentences = [
        f"The spawning potential ratio (SPR) in {_year(spr)} is estimated at {share_in_words(spr['estimate'])}"
        f"{_interval(spr, percent=True)}. SPR is the share of its unfished lifetime spawning that a young fish can "
        f"expect if fishing stays at that year's level; {levels}."
    ]
    if caveats.uninformed:
        sentences.append(caveats.uninformed)
    elif _at_a_limit(caveats, spr):
        sentences.append(
            "That estimate rests on a parameter at the end of its range, or lacks an interval: do not rely on it."
        )
    elif below_limit is not None and below_target is not None:
        about = caveats.about
        sentences.append(
            f"The chance that it is below {target} is {chance_in_words(below_target, about)}, and below {limit}, "
            f"{chance_in_words(below_limit, about)}."
        )
    return sentences


def change_in_spr(view: View) -> list[str]:
    """A sentence on the change in SPR over the sampled years, if the data can tell which way it went."""
    rose = _last(view, "p_spr_rose")
    if rose is None or max(rose, 1 - rose) < PROBABLE:
        return []
    change = named(view, "spr_change")[-1]
    middle, lower, upper = (f"{100 * change[key]:+.0f}".replace("-", "−") for key in ("estimate", "lower", "upper"))
    return [
        f"Over the sampled years, SPR {_side(rose, 'rose', 'fell')}. It changed by about {middle} percentage points "
        f"({lower} to {upper}), and the chance that it rose is {chance_in_words(rose, 'about ')}."
    ]


def _mortality(view: View) -> list[str]:
    sentences = []
    if (z := named(view, "z")) and z[-1]["estimate"] is not None:
        change = _last(view, "change_year")
        when = f" in {_year(z[-1])}" if z[-1]["year"] is not None else f" since about {change:.0f}" if change else ""
        sentences.append(f"Total mortality (Z){when} is {number(z[-1]['estimate'])} per year{_interval(z[-1])}.")
    if (f := yearly(view, "f")) and f[-1]["estimate"] is not None:
        sentence = f"Fishing mortality (F) in {_year(f[-1])} is {number(f[-1]['estimate'])} per year{_interval(f[-1])}"
        if (at_target := f_at(view, "target")) and at_target["estimate"]:
            sentence += f"; the F that would give an SPR of {_spr_levels(view)[1]} is {number(at_target['estimate'])}"
        sentences.append(f"{sentence}.")
    return sentences


def _depletion(view: View) -> list[str]:
    rows = [row for row in yearly(view, "depletion")[-1:] if row["estimate"] is not None]
    settled = view.points.settled_depletion
    chances = [
        f"The chance that it is below its {kind} of {100 * level:g}%{OVERFISHED[kind]} is {chance_in_words(chance)}."
        for kind, level in (("target", view.points.depletion_target), ("limit", view.points.depletion_limit))
        if (chance := _last(view, f"p_depletion_below_{kind}")) is not None
    ]
    target = f"; fishing at the target would hold it at {share_in_words(settled)}" * (settled > 0)
    return [
        f"Spawning biomass is {share_in_words(row['estimate'])} of its unfished level"
        f"{_interval(row, percent=True)}{target}."
        for row in rows
    ] + chances


def _last(view: View, name: str) -> float | None:
    rows = named(view, name)
    return rows[-1]["estimate"] if rows else None


def share_in_words(share: float) -> str:
    """A share as a percentage, which rounding never turns into none or all."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "under 0.1%" if share < 0.5 else "over 99.9%"
    return f"{share:.1%}" if 0 < share < 0.01 or 0.99 < share < 1 else f"{share:.0%}"


def chance_in_words(chance: float, about: str = "") -> str:
    """A chance as a percentage that never claims certainty. `about` goes before one that is approximate."""
    return "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{about}{chance:.0%}"


def _year(row: Row) -> str:
    """The last year in words. Lengths with no year are given the year 1, and simulated years are often numbered."""
    year = row["year"]
    return "the year of the sample" if year == 1 else f"year {year}" if year < 1000 else str(year)


def _interval(row: Row, percent: bool = False) -> str:
    if row["lower"] is None or row["upper"] is None:
        return " (no interval could be computed)"
    ends = [share_in_words(end) if percent and end < 100 else number(end) for end in (row["lower"], row["upper"])]
    return f" (95% interval {ends[0]} to {'over 10,000%' if percent and row['upper'] >= 100 else ends[1]})"


def change_in_words(change: float | None) -> str:
    """A change as a share of the catch with no change. It has no bound where that would end in no stock at all."""
    if change is None or change >= 9:
        return "over 10 times as much"
    if change <= -0.995:
        return "all lost" if change <= -1 else "nearly all lost"
    return "no change" if abs(change) < 0.005 else f"{change:+.0%}".replace("-", "−")


def estimate_cells(
    rows: Sequence[Row], headline: Mapping[str, str] | None, vague: bool = False
) -> tuple[list[list[str]], list[list[str]]]:
    """Yearly quantities side by side under a header, and the others one a line. `vague` ones get no best estimate."""
    if headline is None:
        headline = {row["name"]: row["name"] for row in rows}
    yearly: dict[str, dict[int, str]] = {}
    others = []
    for name, heading in headline.items():
        own = [row for row in rows if row["name"] == name]
        years = [row["year"] for row in own]
        if own and None not in years and len(set(years)) == len(years):
            yearly[heading] = {row["year"]: range_cell(row) if vague else estimate_cell(row) for row in own}
            continue
        for row in own:
            labels = [str(row[key]) for key in ("year", "season", "fleet", "element") if row.get(key) is not None]
            labels += [f"period {row['period']}"] if row.get("period") is not None else []
            others.append([f"{heading} ({', '.join(labels)})" if labels else heading, estimate_cell(row)])
    every_year = sorted({year for column in yearly.values() for year in column})
    body = [[str(year), *(column.get(year, "") for column in yearly.values())] for year in every_year]
    return [["Year", *yearly], *body] if yearly else [], others


def estimate_cell(row: Row) -> str:
    """One estimate as a table shows it, with its interval if it has one."""
    if row["estimate"] is None:
        return "none"
    if row["name"].startswith("p_"):
        return f"{row['estimate']:.2f}"
    if row["lower"] is None and row["upper"] is None:
        return number(row["estimate"])
    if row["se"] == 0:
        return f"{number(row['estimate'])} (fixed)"
    return with_interval(row)


def range_cell(row: Row) -> str:
    """Only the ends of the interval, where the middle would be taken for a finding."""
    return estimate_cell(row) if row["lower"] is None else f"{number(row['lower'])} to {number(row['upper'])}"


def spr_in_words(row: Row) -> str:
    if row["estimate"] is None:
        return "not estimated"
    return f"{share_in_words(row['estimate'])} ({share_in_words(row['lower'])} to {share_in_words(row['upper'])})"


def readings(tables: Tables) -> list[str]:
    """A sentence for each question that the user could answer, and on which the answer turns."""
    rows, found = {row["hypothesis"]: row for row in tables.get("hypotheses", ())}, list[str]()
    for code, names in READINGS.items():
        pair = [rows[name] for name in names if name in rows and rows[name]["estimate"] is not None]
        if len(pair) == 2 and abs(pair[0]["estimate"] - pair[1]["estimate"]) > MATTERS:
            found.append(Message(code, first=spr_in_words(pair[0]), second=spr_in_words(pair[1])))
    return found


def influence_in_words(tables: Tables) -> str:
    """How much of the answer came from the data, and what would narrow it most."""
    if not tables.get("evidence"):
        return ""
    share = tables["evidence"][0]["from_data"]
    best = [
        f" The one thing that would narrow it most, by about {row['narrower_by']:.0%}, is {ADDITIONS[row['addition']]}."
        for row in tables["additions"][:1]
    ]
    for row in tables.get("growth", ()):
        season = (
            f"births peak at some time in {row['peak_months']}" if row["pulses"] else "no season of births is clear"
        )
        best.append(f" For k, the data supply {row['from_data']:.0%}; {season}.")
    return (
        f"The data supply about {share:.0%} of this answer's precision, and the priors {1 - share:.0%}.{''.join(best)}"
    )


def with_influence(status: Status, tables: Tables, uninformed: str | None) -> Status:
    """An assessment's status, with the questions that it turns on. It draws none if the data said little."""
    status = status._replace(sentences=[*status.sentences, *readings(tables)])
    if not uninformed and _little_learnt(tables):
        headline = "These data cannot tell whether there is overfishing: the figures are mostly the priors'."
        return status._replace(tone="unclear", headline=headline)
    return status


def _little_learnt(tables: Tables) -> bool:
    rows = tables.get("evidence", ())
    return any(row["from_data"] < LITTLE_LEARNT and abs(row["shift_in_prior_sds"]) < LITTLE_MOVED for row in rows)


def is_vague(view: View, tables: Tables) -> bool:
    """Whether the status is mostly the priors': they supply over half of its precision, and it is no finding."""
    if not any(row["from_data"] < 0.5 for row in tables.get("evidence", ())):
        return False
    below_target = _spr_chances(view)[1]
    return _little_learnt(tables) or below_target is None or 1 - PROBABLE < below_target < PROBABLE


def verdict_in_brief(view: View, caveats: Caveats) -> str:
    """The headline in a few words, for a table of many stocks."""
    if caveats.uninformed or any(_at_a_limit(caveats, row) for row in yearly(view, "spr")[-1:]):
        return UNRELIABLE
    tone = "unclear" if view.vague else status_in_words(view, caveats._replace(warnings=0)).tone
    return {"low": "probably outside its target", "good": "probably within its target"}.get(tone, "cannot tell")


def left_out(view: View, stock: Stock, parameters: Collection[str]) -> list[str]:
    """Sentences on what the figures do not allow for. `parameters` are the names of the model's."""
    sentences = []
    lengths, spr = stock.observations.lengths, yearly(view, "spr")
    if lengths is not None and stock.observations.mean_lengths is None and spr:
        sampled = stock.years[lengths.counts.any(axis=(1, 2, 3))]
        if sampled[-1] < spr[-1]["year"]:
            sentences.append(f"No fish were measured after {sampled[-1]}.")
    titles = {"m": "natural mortality", "linf": "asymptotic length", "k": "growth rate"}
    held = [title for name, title in titles.items() if name in parameters and not named(view, name)]
    if held:
        sentences.append(f"These figures take the {joined(held)} as exactly known, so the true uncertainty is greater.")
    return sentences

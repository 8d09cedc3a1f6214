"""The check that what a stock file says of the fishery's past, and of its surveys, could be true."""

import datetime
from collections.abc import Iterator
from itertools import combinations, pairwise

import numpy as np

from lime_jax.data.observations import Observations
from lime_jax.data.settings import History, Settings
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message, about

LARGEST_SURVEY_CATCH = 0.1  # as a share of the whole catch; real surveys take a hundredth or less
FIRST_CALENDAR_YEAR = 1000  # data with smaller years number them from some start of their own

Fault = tuple[str, str]  # the dotted key, and what is wrong with it


def check_history(settings: Settings, seen: Observations, source: str) -> None:
    """Refuse the first claim that the calendar, the data or another claim rules out."""
    history = settings.history
    faults = (*_impossible_years(history, seen), *_late_start(settings, seen), *_contradictions(history))
    for key, words in (*faults, *_fishing_surveys(settings, seen)):
        message = Message("impossible_history", key=key, fault=words)
        raise InputError(about(source, message), key=key, reason=message)


def _impossible_years(history: History, seen: Observations) -> Iterator[Fault]:
    latest = max(datetime.date.today().year, int(seen.years[-1]))
    years: dict[str, list[int | None]] = {
        "history.fishing_began": [history.fishing_began],
        "history.effort": [year for spell in history.effort for year in (spell.since, spell.until)],
        "history.depletion": [state.year for state in history.depletion],
    }
    for key, own in years.items():
        for year in own:
            if year is not None and year < FIRST_CALENDAR_YEAR <= seen.years[0]:
                yield key, Message("year_not_in_full", year=year)
            elif year is not None and year > latest:
                yield key, Message("year_is_in_future", year=year)


def _late_start(settings: Settings, seen: Observations) -> Iterator[Fault]:
    if (began := settings.history.fishing_began) is None:
        return
    # Each kind of data by its fleets, on axes (year, season, fleet).
    kinds = {"lengths": (seen.lengths.fleets, seen.lengths.counts.sum(axis=-1))} if seen.lengths else {}
    kinds |= {kind: (one.fleets, one.values) for kind, one in (("catch", seen.catch), ("effort", seen.effort)) if one}
    for kind, (fleets, amounts) in kinds.items():
        of_fishery = [fleet not in settings.integrated.surveys for fleet in fleets]
        fished = seen.years[(amounts[..., of_fishery] > 0).any(axis=(1, 2))]
        if len(fished) and fished[0] < began:
            advice = Message("correct_or_mark_survey")
            yield (
                "history.fishing_began",
                Message("began_after_data", began=began, kind=kind, fished=fished[0], advice=advice),
            )
    if began > seen.years[-1]:
        yield "history.fishing_began", Message("began_after_last_year", began=began, last_year=seen.years[-1])


def _contradictions(history: History) -> Iterator[Fault]:
    spells = sorted(history.effort, key=lambda spell: spell.since)
    for first, second in pairwise(spells):
        if first.until is None or first.until > second.since:
            both = Message("two_trends_at_once", trend=first.trend, other=second.trend, since=second.since)
            yield "history.effort", Message("end_the_spell", both=both, since=first.since)
    began = history.fishing_began
    if spells and began is not None and spells[0].since < began - history.fishing_began_doubt:
        yield (
            "history.effort",
            Message("trend_before_fishing", trend=spells[0].trend, since=spells[0].since, began=began),
        )
    for one, other in combinations(history.depletion, 2):
        if one.year == other.year:
            yield "history.depletion", Message("two_ranges_for_a_year", year=one.year)


def _fishing_surveys(settings: Settings, seen: Observations) -> Iterator[Fault]:
    if seen.catch is None:
        return
    caught = np.nansum(seen.catch.values, axis=(0, 1))
    for fleet, own in zip(seen.catch.fleets, caught, strict=True):
        if fleet in settings.integrated.surveys and own > LARGEST_SURVEY_CATCH * caught.sum():
            share = f"{own / caught.sum():.0%} of the catch"
            yield "integrated.surveys", Message("survey_takes_catch", fleet=fleet, share=share)

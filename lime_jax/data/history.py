"""The check that what a stock file says of the fishery's past, and of its surveys, could be true."""

import datetime
from collections.abc import Iterator
from itertools import combinations, pairwise

import numpy as np

from lime_jax.data.observations import Observations
from lime_jax.data.settings import History, Settings
from lime_jax.errors import InputError

LARGEST_SURVEY_CATCH = 0.1  # as a share of the whole catch; real surveys take a hundredth or less
FIRST_CALENDAR_YEAR = 1000  # data with smaller years number them from some start of their own

Fault = tuple[str, str]  # the dotted key, and what is wrong with it


def check_history(settings: Settings, seen: Observations, source: str) -> None:
    """Refuse the first claim that the calendar, the data or another claim rules out."""
    history = settings.history
    faults = (*_impossible_years(history, seen), *_late_start(settings, seen), *_contradictions(history))
    for key, words in (*faults, *_fishing_surveys(settings, seen)):
        raise InputError(f"{source}: {key} {words}", key=key, reason=f"{key} {words}")


def _impossible_years(history: History, seen: Observations) -> Iterator[Fault]:
    latest = max(datetime.date.today().year, int(seen.years[-1]))
    years = {
        "history.fishing_began": [history.fishing_began],
        "history.effort": [year for spell in history.effort for year in (spell.since, spell.until)],
        "history.depletion": [state.year for state in history.depletion],
    }
    for key, own in years.items():
        for year in own:
            if year is not None and year < FIRST_CALENDAR_YEAR <= seen.years[0]:
                yield key, f"has the year {year}. Write it with four digits, as the data do."
            elif year is not None and year > latest:
                yield key, f"has the year {year}, which is in the future."


def _late_start(settings: Settings, seen: Observations) -> Iterator[Fault]:
    if (began := settings.history.fishing_began) is None:
        return
    for kind, arrays in (("lengths", seen.lengths), ("catch", seen.catch), ("effort", seen.effort)):
        if arrays is not None:
            amounts = arrays.counts.sum(axis=-1) if hasattr(arrays, "counts") else arrays.values
            of_fishery = [fleet not in settings.integrated.surveys for fleet in arrays.fleets]
            fished = seen.years[(amounts[..., of_fishery] > 0).any(axis=(1, 2))]
            if len(fished) and fished[0] < began:
                advice = "Correct it, or list the fleet in integrated.surveys if it is a survey."
                yield "history.fishing_began", f"is {began}, but the fishery has {kind} from {fished[0]}. {advice}"
    if began > seen.years[-1]:
        yield "history.fishing_began", f"is {began}, after the last year of the data, {seen.years[-1]}."


def _contradictions(history: History) -> Iterator[Fault]:
    spells = sorted(history.effort, key=lambda spell: spell.since)
    for first, second in pairwise(spells):
        if first.until is None or first.until > second.since:
            both = f"says both that it {first.trend} and that it {second.trend} after {second.since}."
            yield "history.effort", f"{both} End the span that began in {first.since} by then, with `until`."
    began = history.fishing_began
    if spells and began is not None and spells[0].since < began - history.fishing_began_doubt:
        yield "history.effort", f"{spells[0].trend} since {spells[0].since}, before history.fishing_began ({began})."
    for one, other in combinations(history.depletion, 2):
        if one.year == other.year:
            yield "history.depletion", f"has two ranges for {one.year}. Give one."


def _fishing_surveys(settings: Settings, seen: Observations) -> Iterator[Fault]:
    if seen.catch is None:
        return
    caught = np.nansum(seen.catch.values, axis=(0, 1))
    for fleet, own in zip(seen.catch.fleets, caught, strict=True):
        if fleet in settings.integrated.surveys and own > LARGEST_SURVEY_CATCH * caught.sum():
            share = f"{own / caught.sum():.0%} of the catch"
            yield "integrated.surveys", f"names {fleet!r}, which took {share}. A survey takes next to none."

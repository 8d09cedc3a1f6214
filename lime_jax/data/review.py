"""The stock file set beside its data: claims that cannot be true are refused, and likely mistakes get a warning."""

import datetime
from collections.abc import Iterator
from itertools import combinations, pairwise

import numpy as np

from lime_jax.data.life_history import longest_but_for_strays, longest_fish
from lime_jax.data.observations import Observations
from lime_jax.data.reading import year_spans
from lime_jax.data.records import quantile
from lime_jax.data.settings import History, LifeHistory, Male, Settings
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


def likely_mistakes(settings: Settings, seen: Observations) -> list[str]:
    life = settings.life_history
    warnings = _life_history(life) + _other_sizes(settings, seen) + _oldest_and_longest(life, seen)
    if seen.lengths is not None and len(seen.lengths.measured):
        warnings += _lengths(life, seen.years, *seen.lengths.measured.T)
    if seen.mean_lengths is not None and life.linf and (means := seen.mean_lengths.mean[seen.mean_lengths.n > 0]).size:
        if not 0.15 * life.linf < (usual := float(np.median(means))) < life.linf:
            warnings.append(Message("mean_lengths_in_another_unit", usual=usual, linf=life.linf))
        elif (far := (seen.mean_lengths.mean > 2 * usual) | (seen.mean_lengths.mean < usual / 2)).any():
            warnings.append(Message("odd_mean_length", years=year_spans(seen.years[far])))
    return warnings


def _oldest_and_longest(life: LifeHistory, seen: Observations) -> list[str]:
    warnings: list[str] = []
    age, length, longest = life.max_observed_age, life.max_observed_length, longest_fish(seen)
    if age and seen.ages is not None and seen.ages.age.max() > age:
        warnings.append(Message("oldest_age_too_low", age=age, highest=seen.ages.age.max()))
    if life.m and seen.ages is not None and (usual := quantile(seen.ages.age, seen.ages.count, 0.5)) * life.m > 5.4:
        warnings.append(Message("ages_against_m", usual=usual, m=life.m))
    if age and life.m and not 0.4 < life.m * age / 5.4 < 2.5:
        warnings.append(Message("m_against_oldest_age", m=life.m, age=age, implied=5.4 / age))
    if length and life.linf and not 0.6 < life.linf / length < 1.6:
        warnings.append(Message("linf_against_longest", linf=life.linf, length=length))
    half_bin = 0 if seen.lengths is None else np.diff(seen.lengths.edges)[-1] / 2
    if length and longest and longest > length + half_bin:
        warnings.append(Message("longest_on_record_too_low", length=length, longest=longest))
    elif length and longest and longest < 0.4 * length:
        warnings.append(Message("longest_on_record_too_high", length=length, longest=longest))
    if age and longest and not (length or life.linf or life.length_at_age):
        warnings.append(Message("linf_rests_on_longest", longest=longest))
    if longest and not (length or life.linf) and longest > 1.3 * (rest := longest_but_for_strays(seen) or longest):
        warnings.append(Message("stray_long_fish", longest=longest, rest=rest))
    if seen.ages is not None and seen.lengths is not None:
        aged, all_fish = (
            quantile(seen.ages.length, seen.ages.count, 0.5),
            quantile(seen.lengths.measured[:, 1], seen.lengths.measured[:, 2], 0.5),
        )
        if not 0.4 < aged / all_fish < 2.5:
            warnings.append(Message("aged_fish_in_another_unit", aged=aged, all_fish=all_fish))
    return warnings


def _other_sizes(settings: Settings, seen: Observations) -> list[str]:
    """Every other length in the stock file must suit the size of the fish, and the males' rates the females'."""
    life, male = settings.life_history, settings.life_history.male or Male()
    size = life.linf or life.max_observed_length or longest_fish(seen)
    # For each key: its value, what it is held against, and the ratios that real stocks lie between.
    pairs = {
        "life_history.male.linf": (male.linf, size, 0.45, 2.2),
        "life_history.male.k": (male.k, life.k, 0.2, 5),
        "life_history.male.m": (male.m, life.m, 0.2, 5),
        "life_history.length_at_birth": (life.length_at_birth, size, 0, 0.6),
        "life_history.sex_change_l50": (life.sex_change_l50, size, 0.2, 1.5),
        "life_history.length_at_age": (max(life.length_at_age or [0]), size, 0.42, 2.2),
        "life_history.maturity_l50": (None if life.linf else life.maturity_l50, size, 0.12, 1.5),
        "mean_length.lc": (settings.mean_length.lc, size, 0.1, 1.5),
        "rules.lc": (settings.rules.lc, size, 0.1, 1.5),
    }
    warnings: list[str] = [
        Message(
            "males_far_from_females",
            key=key,
            value=value,
            ratio=value / other,
            which="the size of the fish" if other is size else "that of the females",
            other=other,
        )
        for key, (value, other, least, most) in pairs.items()
        if value and other and not least <= value / other <= most
    ]
    if (male.t0 or 0) > 0:
        warnings.append(Message("male_t0_positive", t0=male.t0))
    return warnings


def _life_history(life: LifeHistory) -> list[str]:
    warnings: list[str] = []
    if life.t0 > 0 and not life.length_at_age:
        warnings.append(Message("t0_positive", t0=life.t0))
    if life.linf and life.maturity_l50:
        if life.maturity_l50 >= life.linf:
            warnings.append(Message("maturity_not_below_linf", maturity_l50=life.maturity_l50, linf=life.linf))
        elif life.maturity_l95 and life.maturity_l95 > life.linf:
            warnings.append(Message("maturity_l95_above_linf", maturity_l95=life.maturity_l95, linf=life.linf))
        elif life.maturity_l50 < 0.15 * life.linf:
            warnings.append(Message("maturity_very_small", maturity_l50=life.maturity_l50, linf=life.linf))
    if life.m and life.k and not 0.2 <= life.m / life.k <= 8:
        warnings.append(Message("m_over_k_unusual", ratio=life.m / life.k))
    return warnings


def _lengths(life: LifeHistory, years: np.ndarray, year: np.ndarray, length: np.ndarray, fish: np.ndarray) -> list[str]:
    warnings: list[str] = []
    median, large = quantile(length, fish, 0.5), quantile(length, fish, 0.99)
    if life.linf and (median > 1.2 * life.linf or large < 0.4 * life.linf):
        warnings.append(Message("lengths_in_another_unit", median=median, large=large, linf=life.linf))
    elif life.linf and (share := fish[length > life.linf * (1 + 2 * life.cv_length)].sum() / fish.sum()) > 0.025:
        warnings.append(Message("fish_too_long_for_linf", share=share, linf=life.linf))
    index = year.astype(int)
    if (tiny := length < median / 8).any() and fish[tiny].sum() < 0.01 * fish.sum():
        warnings.append(
            Message(
                "very_short_fish", years=year_spans(np.unique(years[index[tiny]])), lowest=length.min(), median=median
            )
        )
    return warnings

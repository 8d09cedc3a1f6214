"""ICES's rfb, rb and chr rules for stocks in category 3, and what they take from a real stock.

Series have axes (draw or replicate, year), and the same gaps in every row.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from lime_jax.data.indicators import USUAL_M_OVER_K, first_capture, fish_above, length_at_f_equal_m
from lime_jax.data.settings import RuleOptions
from lime_jax.data.stock import Stock
from lime_jax.management.rules.history import History, mean
from lime_jax.reporting.messages import Message
from lime_jax.text import number, spans

TRIGGER_OVER_LOWEST = 1.4
LEAST_CHANGE, MOST_CHANGE = 0.7, 1.2  # the stability clause, as multiples of the last advice
SLOW_K, MEDIUM_K, FAST_K = 0.2, 0.32, 0.45  # the upper ends of the guidelines' classes of growth
POOLED_YEARS = 5  # of lengths, for Lc
CATCH_YEARS = 3  # whose mean stands in for a last advice
INTERVALS = {"ices_rfb": 2, "ices_rb": 2, "ices_chr": 1}  # years for which advice holds

MOST_LAG = 2  # years by which the index or the lengths may end before the other data


def up_to_latest(values: np.ndarray) -> np.ndarray:
    """A series without the years after the last one that has data."""
    seen = np.flatnonzero(np.isfinite(np.atleast_2d(values)).any(axis=0))
    return values[..., : seen[-1] + 1] if len(seen) else values


def index_trigger(index: np.ndarray) -> np.ndarray:
    return TRIGGER_OVER_LOWEST * np.where(index > 0, index, np.inf).min(axis=-1)


def harvest_rate(catch: np.ndarray, index: np.ndarray, length_ratio: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of catch over index in the years when mean length reached LF=M, and those years.

    Without such a year the guidelines have no rate. Every year with lengths was then fished above it, so the lowest
    of their rates is given, as a ceiling.
    """
    with np.errstate(all="ignore"):
        rates = np.where((index > 0) & np.isfinite(length_ratio), catch / index, np.nan)
        chosen = np.isfinite(rates) & (length_ratio >= 1)
        return np.where(chosen.any(axis=-1), mean(np.where(chosen, rates, np.nan)), np.fmin.reduce(rates, -1)), chosen


def trend(history: History) -> np.ndarray:
    index = up_to_latest(history.index)
    return mean(index[..., -2:]) / mean(index[..., -5:-2])


def length_ratio(history: History) -> np.ndarray:
    return up_to_latest(history.length_ratio)[..., -1]


def safeguard(history: History) -> np.ndarray:
    return np.minimum(up_to_latest(history.index)[..., -1] / history.index_trigger, 1.0)


def last_advice(history: History) -> np.ndarray:
    return np.where(np.isnan(history.previous_limit), mean(history.catch[..., -CATCH_YEARS:]), history.previous_limit)


def rfb_multiplier(k: Any) -> np.ndarray:
    """The rfb rule's multiplier for this growth rate; the more cautious of the two if k is unknown."""
    return np.where(k < SLOW_K, 0.95, 0.9)


def unlimited(rule: str, history: History) -> np.ndarray:
    """A rule's catch before the stability clause."""
    if rule == "ices_chr":
        return up_to_latest(history.index)[..., -1] * history.harvest_rate * safeguard(history) * 0.5
    adjusted = last_advice(history) * trend(history) * safeguard(history)
    return adjusted * (0.5 if rule == "ices_rb" else length_ratio(history) * rfb_multiplier(history.k))


def advice(history: History, options: RuleOptions, rule: str) -> np.ndarray:
    """A rule's catch, held by the stability clause unless the index is below its trigger."""
    catch, last = unlimited(rule, history), last_advice(history)
    return np.where(safeguard(history) < 1, catch, np.clip(catch, LEAST_CHANGE * last, MOST_CHANGE * last))


PARTS = {"ices_r": trend, "ices_f": length_ratio, "ices_b": safeguard}


def advice_year(history: History) -> int:
    """The year that advice is for. ICES assesses in the year after the last full catch, and advises for the next."""
    caught = history.years[np.isfinite(history.catch)]
    return int(max((caught if len(caught) else history.years)[-1] + 2, history.years[-1] + 1))


def _lc_key(stock: Stock) -> str:
    """Where the data are only mean lengths, Lc is the length from which those means were taken."""
    of_the_means = stock.observations.lengths is None and stock.settings.mean_length.lc is not None
    return "mean_length.lc" if of_the_means else "rules.lc"


def lc_of(stock: Stock) -> float:
    """The Lc that is given, or else ICES's, from the last years that have lengths; NaN without either."""
    lc = (stock.settings.rules if _lc_key(stock) == "rules.lc" else stock.settings.mean_length).lc
    lengths = stock.observations.lengths
    if lc is not None or lengths is None:
        return lc or np.nan
    counts = lengths.counts.sum(axis=(1, 2))
    return float(first_capture(lengths.edges, counts[counts.any(axis=1)][-POOLED_YEARS:].sum(axis=0)))


def _means_above(stock: Stock, lc: float) -> np.ndarray:
    seen, means = stock.observations, np.full(len(stock.years), np.nan)
    if seen.lengths is None:
        return means if seen.mean_lengths is None else seen.mean_lengths.mean
    for year in range(len(means)):
        length, count = fish_above(seen.lengths, year, lc)
        means[year] = length @ count / count.sum() if len(count) else np.nan
    return means


def with_references(history: History, stock: Stock) -> History:
    """The history of the data as they are, with what only these rules read."""
    life, options, lc = stock.settings.life_history, stock.settings.rules, lc_of(stock)
    ratio = _means_above(stock, lc) / length_at_f_equal_m(lc, life.linf if life.linf and life.linf > lc else np.nan)
    return replace(
        history,
        length_ratio=ratio,
        k=life.k or np.nan,
        index_trigger=options.index_trigger or float(index_trigger(history.index)),
        harvest_rate=options.harvest_rate or float(harvest_rate(history.catch, history.index, ratio)[0]),
    )


def lacks(rule: str, stock: Stock, history: History, gaps: list[str]) -> list[str]:
    """What the stock would need for this rule. Gaps that the rule can bear are added to `gaps`."""
    years, missing = history.years, []
    recent = f"{years[-1] - MOST_LAG}-{years[-1]}"
    seen = np.isfinite(up_to_latest(history.index))
    if not np.isfinite(history.index[-1 - MOST_LAG :]).any():
        missing.append(f"an index in one of {recent}" if seen.any() else "an index")
    elif rule != "ices_chr":
        wanted = years[len(seen) - 1] + np.arange(-4, 1)
        absent = np.setdiff1d(wanted, years[: len(seen)][seen])
        if seen[-5:-2].sum() < 2:
            missing.append(f"an index in at least two years of {spans(wanted[:3])}")
        elif len(absent):
            gaps.append(f"index {spans(absent)}")
    if np.isnan(history.previous_limit) and not np.isfinite(history.catch[-CATCH_YEARS:]).any():
        missing.append("rules.previous_limit")
    if rule == "ices_rfb" or (rule == "ices_chr" and stock.settings.rules.harvest_rate is None):
        missing += (unusable := _lacks_for_lengths(stock))
        if rule == "ices_rfb" and not unusable and not np.isfinite(history.length_ratio[-1 - MOST_LAG :]).any():
            missing.append(f"fish of at least {_lc_key(stock)} in one of {recent}")
        if rule == "ices_chr" and not missing and not _settles_chr(history):
            missing.append(Message("lacks_harvest_rate"))
    if rule == "ices_rfb" and history.k >= MEDIUM_K:
        missing.append(Message("lacks_slow_growth", medium_k=MEDIUM_K))
    return missing


def _settles_chr(history: History) -> bool:
    """Whether the data give a harvest rate, or a ceiling on it so low that the stability clause decides."""
    if harvest_rate(history.catch, history.index, history.length_ratio)[1].any():
        return True
    floor = LEAST_CHANGE * last_advice(history)
    return bool(safeguard(history) == 1 and unlimited("ices_chr", history) <= floor)


def _lacks_for_lengths(stock: Stock) -> list[str]:
    seen, linf, lc = stock.observations, stock.settings.life_history.linf, lc_of(stock)
    needs = {
        "lengths": seen.lengths is None and seen.mean_lengths is None,
        Message("lacks_lc"): seen.mean_lengths is not None and np.isnan(lc),
        "life_history.linf": linf is None,
        Message("lacks_linf_above_lc", source=_lc_key(stock), lc=lc): linf is not None and linf <= lc,
    }
    return [need for need, lacking in needs.items() if lacking]


def reads_lengths(rules: Collection[str], stock: Stock) -> bool:
    return "ices_rfb" in rules or ("ices_chr" in rules and stock.settings.rules.harvest_rate is None)


def describe(rules: Collection[str], stock: Stock, history: History, notes: list[str], warnings: list[str]) -> None:
    """Adds how these rules' answers came about, and what is doubtful in them."""
    options, years, last = stock.settings.rules, history.years, float(last_advice(history))
    if options.previous_limit is None:
        warnings.append(Message("last_advice_stood_in", catch_years=CATCH_YEARS, last=last))
    year = advice_year(history)
    notes.append(Message("ices_advice_year", year=year, made=year - 1))
    series = {"index": history.index} | ({"mean length": history.length_ratio} if "ices_rfb" in rules else {})
    for name, values in series.items():
        if (end := years[len(up_to_latest(values)) - 1]) < years[-1]:
            warnings.append(Message("ices_series_ends_early", name=name, end=end, last_year=years[-1]))
    if options.index_trigger is None:
        notes.append(
            Message("index_trigger", index_trigger=history.index_trigger, trigger_over_lowest=TRIGGER_OVER_LOWEST)
        )
    if reads_lengths(rules, stock):
        _describe_lengths(stock, notes, warnings)
    if "ices_rfb" in rules:
        why = Message("k_not_given") if np.isnan(history.k) else f"for k = {history.k:.3g}"
        notes.append(Message("rfb_multiplier", multiplier=rfb_multiplier(history.k), why=why))
        if np.isnan(history.k):
            warnings.append(Message("rfb_needs_k", medium_k=MEDIUM_K))
    if "ices_rb" in rules:
        notes.append(Message("rb_keeps_cutting"))
    if "ices_chr" in rules:
        _describe_chr(stock, history, notes, warnings)
    for rule in rules:
        with np.errstate(all="ignore"):
            catch = float(unlimited(rule, history))
        if safeguard(history) < 1:
            clause = "The index is below its trigger, so the stability clause is lifted"
        else:
            binds = not LEAST_CHANGE * last <= catch <= MOST_CHANGE * last
            clause = f"The stability clause (-30% to +20% of {number(last)}) {'binds' if binds else 'does not bind'}"
        held = " and ".join(str(year + later) for later in range(INTERVALS[rule]))
        notes.append(Message("ices_rule_works_out", rule=rule, catch=catch, clause=clause, held=held))


def _describe_lengths(stock: Stock, notes: list[str], warnings: list[str]) -> None:
    life, lc = stock.settings.life_history, lc_of(stock)
    source, own = _lc_key(stock), stock.settings.rules.lc
    if source == "mean_length.lc" and own not in (None, lc):
        warnings.append(Message("rules_lc_unused", own=own))
    elif source == "rules.lc" and own is None:
        source = Message("lc_from_mode_of_lengths", pooled_years=POOLED_YEARS)
    notes.append(
        Message(
            "ices_f_meaning",
            lc=lc,
            source=source,
            lfm=length_at_f_equal_m(lc, life.linf),
            usual_m_over_k=USUAL_M_OVER_K,
        )
    )
    if life.m and life.k and not 2 / 3 <= life.m / life.k / USUAL_M_OVER_K <= 1.5:
        warnings.append(
            Message(
                "ices_f_assumes_m_over_k",
                usual_m_over_k=USUAL_M_OVER_K,
                ratio=life.m / life.k,
                direction="heavier" if life.m / life.k > USUAL_M_OVER_K else "lighter",
            )
        )


def _describe_chr(stock: Stock, history: History, notes: list[str], warnings: list[str]) -> None:
    if not MEDIUM_K <= history.k < FAST_K:
        own = "is not given" if np.isnan(history.k) else f"is {history.k:.3g}"
        warnings.append(Message("chr_outside_its_k", medium_k=MEDIUM_K, fast_k=FAST_K, own=own))
    if stock.settings.rules.harvest_rate is not None:
        return
    if (chosen := harvest_rate(history.catch, history.index, history.length_ratio)[1]).any():
        notes.append(Message("chr_harvest_rate", harvest_rate=history.harvest_rate, years=history.years[chosen]))
    else:
        notes.append(Message("chr_harvest_rate_unknown", harvest_rate=history.harvest_rate))

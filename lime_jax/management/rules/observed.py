"""A stock's own data as the history that rules read, with its errors and what each rule would lack."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lime_jax.data.observations import Series, averaged, summed
from lime_jax.data.stock import Stock, assemble, given_settings, refusal
from lime_jax.errors import suggestion
from lime_jax.management.rules import ices
from lime_jax.management.rules.built_in import ADJUSTING, ICES, INDICATORS, RULES
from lime_jax.management.rules.history import History
from lime_jax.reporting.messages import Message
from lime_jax.text import number, spans

TITLES = {"catch": "a catch", "index": "an index", "mean_length": "lengths"}
ONE_INDEX = "a choice of one index, in rules.index"
# For a series too short to show its own scatter.
FALLBACK_CV = {"catch": 0.2, "index": 0.2, "mean_length": 0.05}


class Observed(NamedTuple):
    """`sd` has each series' log SD by year, and `sources` says where it came from."""

    history: History
    sd: dict[str, np.ndarray]
    sources: dict[str, str]
    several_indices: bool


def observed(stock: Stock, warnings: list[str]) -> Observed:
    options, life, years = stock.settings.rules, stock.settings.life_history, stock.years
    index = stock.observations.index
    several = index is not None and len(index.fleets) > 1 and options.index is None
    found = {
        "catch": _catch(stock, warnings),
        "index": None if several else _index(stock),
        "mean_length": _lengths(stock),
    }
    values, sd, sources = {}, {}, {}
    for name, series in found.items():
        values[name] = np.full(len(years), np.nan) if series is None else series.values[:, 0, 0]
        if series is not None:
            sd[name], sources[name] = _errors(name, values[name], series.sd[:, 0, 0], getattr(options, f"{name}_cv"))
    numbers = (options.previous_limit, life.maturity_l50, life.maturity_l95)
    reference = _reference(stock, values["catch"], warnings)
    history = History(years, reference, *values.values(), *(np.nan if x is None else x for x in numbers))
    return Observed(ices.with_references(history, stock), sd, sources, several)


def _catch(stock: Stock, warnings: list[str]) -> Series | None:
    if (catch := stock.observations.catch) is None:
        return None
    total = summed(summed(catch, axis=1), axis=2)
    if (partial := np.isfinite(catch.values).any(axis=(1, 2)) & np.isnan(total.values[:, 0, 0])).any():
        warnings.append(Message("incomplete_catch_left_out", years=stock.years[partial]))
    return total


def _index(stock: Stock) -> Series | None:
    index, wanted = stock.observations.index, stock.settings.rules.index
    names = [str(fleet) for fleet in (index.fleets if index else ()) if fleet is not None]
    if wanted is not None and wanted not in names:
        advice = suggestion(wanted, names) if names else "The data have no named indices."
        raise refusal(stock, Message("unknown_index", wanted=wanted, advice=advice))
    if index is None:
        return None
    column = [0 if wanted is None else names.index(wanted)]
    return averaged(Series(index.values[..., column], index.sd[..., column], (wanted,)))


def _lengths(stock: Stock) -> Series | None:
    means, lengths = stock.observations.mean_lengths, stock.observations.lengths
    if means is None and lengths is None:
        return None
    mean = sampled_mean_length(stock) if means is None else means.mean
    return Series(mean[:, None, None], np.full((len(mean), 1, 1), np.nan), (None,))


def by_its_samples(stock: Stock) -> Stock:
    """The stock without any file of mean lengths. The closed loop can continue only the samples, so it reads those."""
    if stock.observations.lengths is None:
        return stock
    return assemble(given_settings(stock), replace(stock.observations, mean_lengths=None), stock._source)


def sampled_mean_length(stock: Stock) -> np.ndarray:
    """The mean length of each year's samples, over all fleets and seasons."""
    lengths = stock.observations.lengths
    assert lengths is not None
    fish = lengths.counts.sum(axis=-1)
    with np.errstate(invalid="ignore"):
        return np.nansum(fish * lengths.mean, axis=(1, 2)) / fish.sum(axis=(1, 2))


def _errors(name: str, values: np.ndarray, own: np.ndarray, cv: float | None) -> tuple[np.ndarray, str]:
    if cv is not None:
        return np.full(len(values), np.sqrt(np.log1p(cv**2))), f"a CV of {cv:g}, as set"
    changes = np.diff(np.log(values[values > 0]))
    if len(changes) >= 3:
        sd, source = changes.std(ddof=1) / np.sqrt(2), "from its scatter between years"
    else:
        sd, source = FALLBACK_CV[name], "assumed"
    words = f"a log SD of {number(sd)}, {source}"
    if (own > 0).any():
        words = "the SDs in its file" + f", and elsewhere {words}" * bool(((values > 0) & ~(own > 0)).any())
    return np.where(own > 0, own, sd), words


def _reference(stock: Stock, catch: np.ndarray, warnings: list[str]) -> np.ndarray:
    period, years = stock.settings.rules.reference_years, stock.years
    if period is None:
        fished = years[np.isfinite(catch)]
        period = (fished[0], fished[-1]) if len(fished) else (years[0], years[-1])
        warnings.append(Message("no_reference_period", first=period[0], last=period[1]))
    elif not years[0] <= period[0] <= period[1] <= years[-1]:
        raise refusal(stock, Message("bad_reference_years", years=years))
    return (years >= period[0]) & (years <= period[1])


def usable_indicators(history: History) -> list[str]:
    """The series that have a value last year, and enough in the reference period for an SD."""
    series = {name: np.isfinite(getattr(history, name)) for name in INDICATORS}
    return [name for name, seen in series.items() if seen[-1] and seen[history.reference].sum() >= 3]


def lacks(rule: str, stock: Stock, data: Observed, gaps: list[str]) -> list[str]:
    """What the stock would need for that rule. Gaps that it can bear are added to `gaps`."""
    history, options, missing = data.history, stock.settings.rules, []
    if rule in ICES:
        return [ONE_INDEX] if data.several_indices else ices.lacks(rule, stock, history, gaps)
    for name, where in RULES[rule].needs:
        seen = np.isfinite(getattr(history, name))
        wanted = (
            history.years[history.reference] if isinstance(where, str) else history.years[-1] + np.arange(1 - where, 1)
        )
        absent, fewest = np.setdiff1d(wanted, history.years[seen]), 1 if isinstance(where, str) else where // 2 + 1
        if name == "index" and data.several_indices:
            missing.append(ONE_INDEX)
        elif not seen.any():
            missing.append(TITLES[name])
        elif len(wanted) - len(absent) < fewest:
            enough = "the reference period," if isinstance(where, str) else f"at least {fewest} years of"
            missing.append(f"{TITLES[name]} in {enough} {spans(wanted)}")
        elif len(absent):
            gaps.append(f"{name.replace('_', ' ')} {spans(absent)}")
    if rule == "maturity_target" and np.isnan(history.maturity_l50 + history.maturity_l95):
        missing.append(Message("lacks_maturity"))
    if (
        rule in ADJUSTING
        and options.base == "previous_limit"
        and np.isnan([history.previous_limit, history.catch[-1]]).all()
    ):
        missing.append(Message("lacks_last_advice", year=history.years[-1]))
    if rule == "multi_indicator":
        usable = usable_indicators(history)
        short = [TITLES[name] for name in options.indicators or INDICATORS if name not in usable]
        if short and (options.indicators or len(usable) < 2):
            either = " and " if options.indicators or not usable else " or "
            missing.append(f"{either.join(short)} in {history.years[-1]} and in three reference years")
    return list(dict.fromkeys(missing))

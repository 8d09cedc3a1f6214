"""`advise`: each rule's catch advice for a stock, as a distribution."""

from dataclasses import replace

import numpy as np
from msgspec.structs import replace as with_fields

from lime_jax.data.settings import RuleOptions
from lime_jax.data.stock import Stock, refusal
from lime_jax.errors import InputError, check_whole
from lime_jax.management.advice import Advice
from lime_jax.management.choice import Chosen, Rules, applied, chosen_rules
from lime_jax.management.history import Observed, lacks, observed, usable_indicators
from lime_jax.management.rules import ADJUSTING, EMPIRICAL, INDICATORS, RULES, History
from lime_jax.text import Row, number, spans

MAX_VALUES = 20_000_000  # draws x years


def advise(stock: Stock, rules: Rules | None = None, *, draws: int = 10_000, seed: int = 0) -> Advice:
    """Next year's catch by every empirical rule that the stock's data allow, or by just `rules`.

    rules: built-in names, such as "cpue_slope_5" or "lime_spr", and functions of your own, as `mse` takes them.
    """
    if not isinstance(stock, Stock):
        raise InputError(f"`advise` takes a stock, such as read_stock('stock.toml'), not {type(stock).__name__}.")
    check_whole("draws", draws, 100, MAX_VALUES // len(stock.years))
    check_whole("seed", seed, 0, 2**32 - 1)
    chosen = chosen_rules(EMPIRICAL if rules is None else rules, RULES)
    warnings, gaps = list(stock.warnings), list[str]()
    data = observed(stock, warnings)
    lacking = {name: lacks(rule, stock, data, gaps) for name, rule in chosen.items() if isinstance(rule, str)}
    skipped = {name: f"needs {'; '.join(missing)}" for name, missing in lacking.items() if missing}
    if skipped and (rules is not None or len(skipped) == len(chosen)):
        reasons = "".join(f"\n  {name} {reason}" for name, reason in skipped.items())
        raise refusal(stock, f"{'no rule can' if rules is None else 'not every rule can'} give advice.{reasons}")
    chosen = {name: rule for name, rule in chosen.items() if name not in skipped}
    options = stock.settings.rules
    options = with_fields(options, indicators=options.indicators or usable_indicators(data.history))
    if gaps:
        warnings.append(f"Means and slopes leave out the years without data: {'; '.join(dict.fromkeys(gaps))}.")

    random = np.random.default_rng(seed)
    history = _with_errors(data, draws, random)
    if "lime_spr" in chosen.values():
        from lime_jax.management.lime_rule import spr_draws  # only this rule needs JAX

        history = replace(history, spr=spr_draws(stock, draws, random, warnings))
    advice = {name: applied(name, rule, history, options) for name, rule in chosen.items()}
    status_quo = applied("status_quo", "status_quo", history, options)[0]
    rows = [_row(name, values, status_quo, int(stock.years[-1]) + 1) for name, values in advice.items()]
    warnings += _doubts(rows, advice)
    notes = [*stock.observations.notes, *_notes(stock, data, chosen, options)]
    return Advice(stock, int(seed), {name: x[1:] for name, x in advice.items()}, skipped, warnings, notes, rows)


def _with_errors(data: Observed, draws: int, random: np.random.Generator) -> History:
    """Row 0 is the data as they are. In each other row, every value has a fresh error with a mean of 1."""
    series = {}
    for name in INDICATORS:
        values = getattr(data.history, name)
        sd = data.sd.get(name, 0.0)
        errors = np.exp(sd * random.standard_normal((draws, len(values))) - 0.5 * sd**2)
        series[name] = np.vstack([values, values * errors])
    return replace(data.history, **series)


def _row(name: str, advice: np.ndarray, status_quo: float, year: int) -> Row:
    drawn = advice[1:][np.isfinite(advice[1:])]
    lower, median, upper = np.quantile(drawn, [0.025, 0.5, 0.975]) if len(drawn) else [np.nan] * 3
    numbers = dict(
        estimate=advice[0], se=drawn.std() if len(drawn) else np.nan, lower=lower, upper=upper, median=median
    )
    with np.errstate(all="ignore"):
        shares = {f"share_{key}": numbers[key] / status_quo for key in ("estimate", "median", "lower", "upper")}
    shares["share_of_status_quo"] = shares.pop("share_estimate")
    finite = {key: float(x) if np.isfinite(x) else None for key, x in (numbers | shares).items()}
    return {"name": name, "year": year, "season": None, "fleet": None} | finite


def _doubts(rows: list[Row], advice: dict[str, np.ndarray]) -> list[str]:
    doubts = [
        f"{name} gave no advice in {np.isnan(x[1:]).mean():.1%} of the draws, which are left out."
        for name, x in advice.items()
        if np.isnan(x[1:]).any()
    ]
    if bold := [row["name"] for row in rows if (row["share_of_status_quo"] or 0) > 1.5]:
        doubts.append(f"Over 1.5 times status quo is advised by {', '.join(bold)}. These rules have no ceiling.")
    return doubts


def _notes(stock: Stock, data: Observed, chosen: Chosen, options: RuleOptions) -> list[str]:
    history, used = data.history, set(chosen.values())
    errors = "; ".join(f"{name.replace('_', ' ')}, {source}" for name, source in data.sources.items())
    notes = [
        f"The reference period is {spans(history.years[history.reference])}. Advice is in the unit of the catch data.",
        f"The draws give each year's data fresh errors: {errors}. They say how well the data fix a rule's answer, not "
        "whether that catch is safe. `lime-jax mse` tests the rules themselves.",
    ]
    if options.status_quo_share != 1:
        notes.append(f"Status quo is {options.status_quo_share:g} of the reference period's mean catch.")
    if options.base == "previous_limit" and used & set(ADJUSTING):
        start = (
            "last year's catch" if options.previous_limit is None else f"the limit of {number(options.previous_limit)}"
        )
        notes.append(f"These rules adjust {start}: {', '.join(name for name in ADJUSTING if name in used)}.")
    if "multi_indicator" in used and set(options.indicators or ()) != set(INDICATORS):
        notes.append(f"multi_indicator uses only {' and '.join(options.indicators or ())}.")
    if "cpue_target_underexploited" in used:
        notes.append(
            "cpue_target_underexploited has its threshold at 80% of its target, as the published one is on it."
        )
    lengths = stock.observations.lengths
    if stock.observations.mean_lengths is None and lengths is not None and len(lengths.fleets) > 1:
        notes.append("Mean length is over all fleets, so a change in which were sampled looks like one in the stock.")
    return notes

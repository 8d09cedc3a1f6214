"""`advise`, and the `Advice` that it returns."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from msgspec.structs import replace as with_fields

from lime_jax.assessment.storage import encode
from lime_jax.data.life_history import DERIVABLE
from lime_jax.data.settings import RuleOptions
from lime_jax.data.stock import Stock, exact_use_warnings, given_settings, refusal, with_medians
from lime_jax.data.usage import unused_notes
from lime_jax.errors import InputError, check_whole
from lime_jax.management.rules import ices
from lime_jax.management.rules.built_in import ADJUSTING, EMPIRICAL, FIXED, ICES, INDICATORS, RULES, STEPPED
from lime_jax.management.rules.choice import Chosen, Rules, chosen_rules, fingerprint, readers_of, regulated
from lime_jax.management.rules.history import History, Regulation
from lime_jax.management.rules.observed import Observed, by_its_samples, lacks, observed, usable_indicators
from lime_jax.reporting.decision import proposal_in_words
from lime_jax.reporting.estimates import interval_of
from lime_jax.reporting.messages import Message
from lime_jax.reporting.reports.advice import Advised, advice_report
from lime_jax.reporting.result import Plots, Result, data_frame
from lime_jax.reporting.sections import Section
from lime_jax.text import Row, number, plain, spans

if TYPE_CHECKING:
    import pandas as pd

    from lime_jax.assessment.fit import Fit
    from lime_jax.assessment.posterior import Posterior
    from lime_jax.management.catch_limits import CatchLimits
    from lime_jax.management.loop.evaluation import Evaluation

MAX_VALUES = 20_000_000  # draws x years

OF_THE_YEAR = ("previous_limit", "catch_cv", "index_cv", "mean_length_cv")  # not part of a rule
OF_MEASURES = ("chance", "release_mortality", "effort", "minimum_length", "maximum_length", "gear_l50", "gear_of")


@dataclass(frozen=True, eq=False, repr=False)
class Advice(Result):
    """Next year's catch by each rule. `plot` shows the distribution of each against status quo.

    Attributes:
        stock: The stock that was advised on.
        draws: By rule, its advice under each draw of the errors in the data.
        skipped: What each other rule lacks.
        regulations: By rule, any effort or size limit that it sets. Effort is a multiple of the last year's.

    Example:
        >>> lj.advise(stock).estimates[["name", "estimate", "lower", "upper"]]
    """

    name: str
    stock: Stock
    seed: int
    draws: dict[str, np.ndarray]
    skipped: dict[str, str]
    warnings: list[str]
    notes: list[str]
    _rows: list[Row]
    regulations: dict[str, dict[str, float]]
    _count: int  # of draws
    _limits: "CatchLimits | None"

    _writes_plots = True

    @property
    def _catches(self) -> list[Row]:
        """The rows of the rules. The parts of ICES's rules follow them."""
        return self._rows[: len(self.draws)]

    @property
    def ofl_draws(self) -> dict[int, np.ndarray]:
        """By year, the overfishing limit in each draw from the assessment; empty without `p_star`."""
        return self._limits.draws if self._limits else {}

    @property
    def subtitle(self) -> str:
        if self._limits:
            return f"Catch limits for {spans(self._limits.draws)} from the assessment, beside {len(self.draws)} rule(s)"
        years = " or ".join(map(str, sorted({row["year"] for row in self._catches} or {self.stock.years[-1] + 1})))
        count = len(self.draws.keys() | self.regulations)
        return f"{'Advice' if self.regulations else 'Catch advice'} for {years}, by {count} data-limited rule(s)"

    @cached_property
    def estimates(self) -> "pd.DataFrame":
        """One row a rule. `estimate` is its answer to the data as they are; the rest describe the draws.

        With ICES's rules, the rows `ices_r`, `ices_f` and `ices_b` follow. They are ratios, not catches.
        With `p_star`, the rows `ofl` and `abc` come last, for each year; and with `ramp`, `acl`.
        """
        frame = data_frame(self._rows).drop(columns=["season", "fleet"])
        return frame.astype(dict.fromkeys(frame.columns[2:], float))

    def sections(self, full: bool = True) -> list[Section]:
        advised = Advised(
            catches=self._catches,
            parts=[row for row in self._rows[len(self.draws) :] if row["name"] in ices.PARTS],
            limits=self._limits.rows if self._limits else [],
            orders={name: Regulation(**order).in_units(None, None) for name, order in self.regulations.items()},
            skipped=self.skipped,
            run={key: x for key, x in self._record().items() if key not in ("method", "skipped", "regulations")},
        )
        return advice_report(self, advised, self.stock, encode(self.stock.observations) if full else {}, full)

    def _record(self) -> dict[str, Any]:
        run = {"method": "advise", "seed": self.seed, "draws": self._count, "skipped": dict(self.skipped)}
        return run | {"regulations": self.regulations} | (self._limits.request._asdict() if self._limits else {})

    def _plots(self) -> Plots:
        from lime_jax.reporting.plots.management import distributions, overfishing_limit

        plots: Plots = {"advice": lambda: distributions(self.name, self._catches, self.draws)} if self.draws else {}
        if (limits := self._limits) is not None:
            plots["ofl"] = lambda: overfishing_limit(self.name, limits.rows, limits.draws)
        return plots

    def _tables(self) -> Mapping[str, Iterable[Row]]:
        rows = np.array(list(self.draws.values())).T.tolist()
        draws = (dict(zip(self.draws, map(plain, row), strict=True)) for row in rows)
        tables: dict[str, Iterable[Row]] = (
            {"advice": self._rows, "draws": draws} if self.draws else {"advice": self._rows}
        )
        if self.regulations:
            tables["regulations"] = [{"rule": name} | order for name, order in self.regulations.items()]
        if by_year := self.ofl_draws:
            tables["ofl_draws"] = [
                dict(zip(map(str, by_year), row, strict=True)) for row in np.array([*by_year.values()]).T.tolist()
            ]
        return tables

    def _inputs(self) -> Collection[str]:
        return dict(self.stock.observations.checksums).values()


def advise(
    stock: "Stock | Fit | Posterior",
    rules: Rules | None = None,
    *,
    draws: int = 10_000,
    seed: int = 0,
    p_star: float | None = None,
    sigma: float | None = None,
    ramp: bool = False,
    years: int = 3,
    interim_catch: Sequence[float] | float = (),
    tested: "Evaluation | None" = None,
) -> Advice:
    """Next year's catch by every empirical rule that the stock's data allow, and with `p_star` the OFL and the ABC.

    Args:
        stock: A stock, or its assessment. Any advice on the catch needs a catch series.
        rules: Just these: built-in names, such as "cpue_slope_5" or "effort_by_assess", and functions of your own, as
            `mse` takes them. ICES's rules are among the defaults if the stock has `rules.previous_limit`.
        draws: Of the errors in the data. The OFL takes up to 2,000 from the assessment.
        seed: For those draws.
        p_star: The accepted chance of overfishing, such as 0.4. It adds the overfishing limit (OFL), which is the
            catch at the target SPR, and the acceptable biological catch (ABC).
        sigma: A log SD of the OFL to take the ABC from, in place of the assessment's own distribution. It grows
            by 7.5% of this value a year, from the third year after the data.
        ramp: Add the annual catch limit (ACL): the ABC, cut from `management.ramp_top` down to none at `ramp_bottom`.
        years: How many years get an OFL and an ABC.
        interim_catch: The catch of each year between the data and the first of those.
        tested: An evaluation from `mse`. Its rules are applied with the settings that they were tested with.

    Returns:
        Each rule's catch, with its spread under those errors, and any limits from the assessment.

    Example:
        >>> print(lj.advise(stock, ["status_quo", "cpue_slope_5"]))
        >>> print(lj.advise(lj.assess(stock), p_star=0.4, ramp=True, draws=500))
    """
    # The empirical rules need no JAX, which is slow to import, so all that does is imported where it is used.
    result = None if isinstance(stock, Stock) else stock
    if not isinstance(stock, Stock):
        from lime_jax.management.rules.from_assessment import integrated_model

        stock = integrated_model(stock, "`advise`").stock
    check_whole("draws", draws, 100, MAX_VALUES // len(stock.years))
    check_whole("seed", seed, 0, 2**32 - 1)
    request = None
    if p_star is not None:
        from lime_jax.management.catch_limits import checked_request

        request = checked_request(stock, p_star, sigma, ramp, years, interim_catch)
    elif sigma is not None or ramp or np.size(interim_catch):
        raise InputError("sigma, ramp and interim_catch are for the ABC. Give p_star too, as in --p-star 0.4.")
    warnings, gaps, notes = list(stock.warnings), list[str](), list(stock.observations.notes)
    known, as_given = [*RULES, *FIXED, *STEPPED], stock
    defaults = EMPIRICAL if stock.settings.rules.previous_limit is None else (*EMPIRICAL, *ICES)
    if tested is not None:
        stock = as_tested(stock, tested, notes, warnings)
        built_in = [name for name, mark in tested.settings["rules"] if name == mark and name in known]
        defaults = tuple(name for name in built_in if name not in ("no_change", "no_fishing"))
    chosen, filled = chosen_rules(defaults if rules is None else rules, known), with_medians(stock, *DERIVABLE)
    warnings += verdicts(chosen, tested) if tested else []
    of_effort = [name for name, rule in chosen.items() if rule in (*FIXED, *STEPPED)]
    limits, orders, unable = None, dict[str, Regulation](), dict[str, str]()
    if request or of_effort:
        from lime_jax.assessment.assess import assess
        from lime_jax.management.catch_limits import catch_limits
        from lime_jax.management.rules import from_assessment

        result = result or assess(stock)
        model = from_assessment.integrated_model(result, "`advise`")
        warnings += [text for text in result.warnings if text not in warnings]
        notes.append(Message("assessment_says", headline=result._status().headline))
        limits = request and catch_limits(result, model, request, draws, int(seed), notes, warnings)
    of_catch = list[str]()
    data = observed(filled, of_catch)
    warnings += of_catch * (len(of_effort) < len(chosen))
    if of_effort:
        assert result is not None
        orders, unable, _ = from_assessment.first_orders(result, stock, of_effort, data.history, int(seed))
        plan = stock.settings.management
        if "proposal" in orders and (gear := proposal_in_words({"gear_l50": plan.gear_l50, "gear_of": plan.gear_of})):
            warnings.append(Message("proposal_changes_gear", gear=gear))
    lacking = {name: lacks(name, filled, data, gaps) for name, rule in chosen.items() if rule in RULES}
    lacking |= {name: [need] for name, need in unable.items()}
    skipped = {name: f"needs {'; '.join(missing)}" for name, missing in lacking.items() if missing}
    if skipped and (rules is not None or (len(skipped) == len(chosen) and not limits)):
        reasons = "".join(f"\n  {name} {reason}" for name, reason in skipped.items())
        raise refusal(
            stock,
            Message("rules_lack_data", which="no" if rules is None else "not every", do="give advice", reasons=reasons),
        )
    if gaps:
        warnings.append(Message("years_without_data_left_out", gaps="; ".join(dict.fromkeys(gaps))))

    chosen = {name: rule for name, rule in chosen.items() if name not in skipped and name not in of_effort}
    rows, by_rule, own_orders = _applied(chosen, stock, data, draws, np.random.default_rng(seed), notes, warnings)
    if rules is None and defaults == EMPIRICAL and stock.observations.index is not None:
        notes.append(Message("ices_rules_need_last_advice", rules=ICES))
    readers = ["advise", *["ramp"] * ramp, *of_effort, *readers_of(chosen)]
    notes += unused_notes(as_given, "integrated" if request or of_effort else None, *readers)
    regulations = {
        name: {key: float(x) for key, x in order._asdict().items() if np.isfinite(x)}
        for name, order in (orders | own_orders).items()
    }
    rows += limits.rows if limits else []
    return Advice(
        stock.name, stock, int(seed), by_rule, skipped, warnings, notes, rows, regulations, int(draws), limits
    )


def _applied(
    rules: Chosen,
    stock: Stock,
    data: Observed,
    draws: int,
    random: np.random.Generator,
    notes: list[str],
    warnings: list[str],
) -> tuple[list[Row], dict[str, np.ndarray], dict[str, Regulation]]:
    """Apply the rules that read the data alone. Gives their rows, their draws, and any effort or size limits."""
    options, history = stock.settings.rules, _with_errors(data, draws, random)
    options = with_fields(options, indicators=options.indicators or usable_indicators(data.history))
    if "lime_spr" in rules.values():
        from lime_jax.management.rules.from_assessment import spr_draws

        history = replace(history, spr=spr_draws(stock, draws, random, warnings))
    catches, orders = {}, {}
    for name, rule in rules.items():
        drawn = regulated(name, rule, history, options)
        if sets_more := np.isfinite(drawn[0, 1:]).any():
            orders[name] = Regulation(np.nan, *drawn[0, 1:])
        if not sets_more or np.isfinite(drawn[0, 0]):
            catches[name] = np.where(np.isfinite(drawn[:, 0]), drawn[:, 0], np.nan)
    status_quo = regulated("status_quo", "status_quo", history, options)[0, 0]
    next_year, ices_year = int(stock.years[-1]) + 1, ices.advice_year(data.history)
    rows = [_row(name, x, status_quo, ices_year if rules[name] in ICES else next_year) for name, x in catches.items()]
    warnings += _doubts(rows, catches)
    notes += _notes(stock, data, rules, options) if catches else []
    taken_as_exact = ["maturity_l50", "maturity_l95"] if "maturity_target" in rules.values() else []
    if used := [name for name in ICES if name in rules.values()]:
        ices.describe(used, with_medians(stock, *DERIVABLE), data.history, notes, warnings)
        taken_as_exact += ["linf"] * ices.reads_lengths(used, stock) + ["k"] * ("ices_rfb" in used)
        with np.errstate(all="ignore"):
            parts = [_row(name, part(history), np.nan, ices_year) for name, part in ices.PARTS.items()]
        rows += [part for part in parts if part["estimate"] is not None]
    warnings += exact_use_warnings(stock, *taken_as_exact) if taken_as_exact else []
    return rows, {name: x[1:] for name, x in catches.items()}, orders


def _with_errors(data: Observed, draws: int, random: np.random.Generator) -> History:
    """A history whose row 0 is the data as they are. In each other row, every value has a fresh error of mean 1."""
    series = {}
    for name in INDICATORS:
        values = getattr(data.history, name)
        sd = data.sd.get(name, 0.0)
        errors = np.exp(sd * random.standard_normal((draws, len(values))) - 0.5 * sd**2)
        series[name] = np.vstack([values, values * errors])
    ratio = data.history.length_ratio * np.nan_to_num(series["mean_length"] / data.history.mean_length, nan=1.0)
    return replace(data.history, length_ratio=ratio, **series)


def _row(name: str, advice: np.ndarray, status_quo: float, year: int) -> Row:
    drawn = advice[1:][np.isfinite(advice[1:])]
    median, lower, upper = interval_of(drawn).values() if len(drawn) else [np.nan] * 3
    numbers = dict(
        estimate=advice[0], se=drawn.std() if len(drawn) else np.nan, lower=lower, upper=upper, median=median
    )
    with np.errstate(all="ignore"):
        shares = {f"share_{key}": numbers[key] / status_quo for key in ("estimate", "median", "lower", "upper")}
    shares["share_of_status_quo"] = shares.pop("share_estimate")
    finite = {key: plain(x) for key, x in (numbers | shares).items()}
    return {"name": name, "year": year, "season": None, "fleet": None} | finite


def _doubts(rows: list[Row], advice: dict[str, np.ndarray]) -> list[str]:
    doubts: list[str] = [
        Message("rule_gave_no_advice", name=name, share=np.isnan(x[1:]).mean())
        for name, x in advice.items()
        if np.isnan(x[1:]).any()
    ]
    if bold := [row["name"] for row in rows if (row["share_of_status_quo"] or 0) > 1.5]:
        doubts.append(Message("advice_far_above_status_quo", rules=bold))
    return doubts


def _notes(stock: Stock, data: Observed, chosen: Chosen, options: RuleOptions) -> list[str]:
    history, used = data.history, set(chosen.values())
    errors = "; ".join(f"{name.replace('_', ' ')}, {source}" for name, source in data.sources.items())
    notes: list[str] = [
        Message("reference_period_of_advice", years=history.years[history.reference]),
        Message("draws_give_fresh_errors", errors=errors),
    ]
    if options.status_quo_share != 1:
        notes.append(Message("status_quo_share", share=options.status_quo_share))
    if options.base == "previous_limit" and used & set(ADJUSTING):
        start = (
            "last year's catch" if options.previous_limit is None else f"the limit of {number(options.previous_limit)}"
        )
        notes.append(Message("rules_adjust", start=start, rules=(name for name in ADJUSTING if name in used)))
    if "multi_indicator" in used and set(options.indicators or ()) != set(INDICATORS):
        notes.append(Message("indicators_used", indicators=" and ".join(options.indicators or ())))
    if "cpue_target_underexploited" in used:
        notes.append(Message("threshold_below_target"))
    lengths = stock.observations.lengths
    if stock.observations.mean_lengths is None and lengths is not None and len(lengths.fleets) > 1:
        notes.append(Message("mean_length_over_all_fleets"))
    return notes


def as_tested(stock: Stock, tested: "Evaluation", notes: list[str], warnings: list[str]) -> Stock:
    """The stock with the settings that its rules were tested with. A warning names any that differ from its own."""
    from lime_jax.management.loop.evaluation import REFERENCE_YEARS, Evaluation

    if not isinstance(tested, Evaluation):
        raise InputError(f"`tested` takes an evaluation from `mse`, not {type(tested).__name__}.")
    options = {key: x for key, x in tested._rule_options.items() if key not in OF_THE_YEAR}
    (first, last), years = options["reference_years"], stock.years.tolist()
    if not years[0] <= first <= last <= years[-1]:
        own = stock.settings.rules.reference_years or (years[-REFERENCE_YEARS:][0], years[-1])
        options["reference_years"] = list(own)
        warnings.append(Message("tested_years_not_covered", first=first, last=last, own_first=own[0], own_last=own[1]))
    changes = {
        f"rules.{key}": value
        for key, value in options.items()
        if value is not None and key in RuleOptions.__struct_fields__
    }
    if plan := tested.settings.get("management"):
        changes |= {f"management.{key}": plan.get(key) for key in OF_MEASURES}
        stock = by_its_samples(stock)
    given = {
        f"{table}.{key}": x
        for table in ("rules", "management")
        for key, x in given_settings(stock).get(table, {}).items()
    }
    if unlike := [
        f"{key} is {given[key]} and was tested as {x}" for key, x in changes.items() if given.get(key, x) != x
    ]:
        warnings.append(Message("tested_settings_used", unlike="; ".join(unlike)))
    then = tested.settings.get("reference_points", {}).get("spr_target")
    now = stock.settings.reference_points.spr_target
    if then not in (None, now):
        warnings.append(Message("target_differs_from_test", now=now, then=then))
    if tested.name != stock.name:
        warnings.append(Message("tested_on_another_stock", tested=tested.name, name=stock.name))
    notes.append(Message("rules_as_tested", interval=tested._plan["interval"]))
    return stock.with_settings(changes)


def verdicts(chosen: Chosen, tested: "Evaluation") -> list[str]:
    """Warnings for rules that the test does not support."""
    marks = dict(map(tuple, tested.settings["rules"]))
    failed = {row["rule"] for row in tested._rows if not row["passes"]}
    untested = [name for name, rule in chosen.items() if marks.get(name) != fingerprint(rule)]
    unsafe = [name for name in chosen if name in failed and name not in untested]
    found = {"were not tested, or have changed since": untested, "failed the test, in one scenario or more": unsafe}
    return [Message("rules_did_not_pass", words=words, names=names) for words, names in found.items() if names]

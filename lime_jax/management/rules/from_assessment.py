"""What the rules take from an assessment: fixed measures, a target length, and estimates of SPR."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from msgspec.structs import replace as with_fields

from lime_jax.assessment.fit import Fit, fit_model, rests_on_a_bound
from lime_jax.assessment.posterior import Posterior
from lime_jax.assessment.sizes import GearChange, gear_change
from lime_jax.biology.growth import midpoints
from lime_jax.biology.population import HIGHEST_F
from lime_jax.data.observations import Observations, binned_lengths
from lime_jax.data.settings import RuleOptions
from lime_jax.data.stock import Stock, assemble, refusal
from lime_jax.engine.inference.solution import Solution, interval
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.errors import InputError
from lime_jax.management.measures import DRAWS, needed
from lime_jax.management.rules.built_in import RECENT, STEPPED, stepped
from lime_jax.management.rules.history import History, Regulation
from lime_jax.management.rules.observed import sampled_mean_length
from lime_jax.models.integrated import equations, gears, quantities
from lime_jax.models.integrated.arrays import IntegratedData
from lime_jax.models.integrated.future import for_draws
from lime_jax.models.integrated.model import Integrated
from lime_jax.models.lbspr.equations import SPREAD
from lime_jax.models.lbspr.model import Lbspr
from lime_jax.models.lbspr.solver import solve_in_class
from lime_jax.models.lime.model import Lime
from lime_jax.reporting.messages import Message

POOLED_YEARS = 3  # of lengths, for LB-SPR
LENGTH_DRAWS = 200


def integrated_model(result: object, user: str) -> Integrated:
    """That of a result which can support advice."""
    if not isinstance(result, Fit | Posterior) or not isinstance(model := result.model, Integrated):
        raise InputError(f"{user} takes a stock, or a result of the integrated model as from assess(stock).")
    if not result.converged:
        raise InputError(Message("advice_needs_convergence", reason=result.message))
    if reason := model.lacks(future_only=True) or result._caveats().uninformed:
        raise refusal(model.stock, Message("assessment_supports_no_advice", reason=reason))
    return model


def first_orders(
    result: Fit | Posterior, stock: Stock, rules: Collection[str], history: History, seed: int
) -> tuple[dict[str, Regulation], dict[str, str], RuleOptions]:
    """What these rules order on the real data, what those that cannot need, and the options with any target length."""
    model, options = integrated_model(result, "A rule for effort"), stock.settings.rules
    orders, lacking = _fixed_measures(result, model, stock, rules, seed)
    if "effort_by_mean_length" in rules and options.target_length is None:
        options = with_fields(options, target_length=_target_length(result, model, options.spr_target, seed))
    # The target is for the samples' mean, whatever a file of mean lengths says.
    history = replace(history, mean_length=sampled_mean_length(stock))
    for rule in filter(rules.__contains__, STEPPED):
        with np.errstate(invalid="ignore"):
            effort = float(stepped(rule, _with_estimate(rule, history, result, model), options))
        if math.isfinite(effort):
            orders[rule] = Regulation(effort=effort)
        elif rule == "effort_by_mean_length":
            lacking[rule] = f"lengths in one of the last {RECENT} years"
        else:
            lacking[rule] = "lengths that its method can fit"
    return orders, lacking, options


def _fixed_measures(
    result: Fit | Posterior, model: Integrated, stock: Stock, rules: Collection[str], seed: int
) -> tuple[dict[str, Regulation], dict[str, str]]:
    """What each of these rules orders, and what those that can order nothing need."""
    plan, target = stock.settings.management, stock.settings.reference_points.spr_target
    found, lacking = {"no_change": Regulation(effort=1.0), "no_fishing": Regulation(effort=0.0)}, {}
    if "effort_cut" in rules or "size_limit" in rules:
        now = model.today(result._drawn(DRAWS, np.random.default_rng(seed)))
        required = needed(model, now, target, plan.release_mortality)
        effort = np.quantile(required["f_multiplier"], 1 - plan.chance, method="inverted_cdf")
        found["effort_cut"] = Regulation(effort=min(float(effort), 1.0))
        if math.isfinite(length := np.quantile(required["minimum_length"], plan.chance, method="inverted_cdf")):
            found["size_limit"] = Regulation(minimum_length=float(length))
        else:
            lacking["size_limit"] = f"a minimum length that reaches the target with a chance of {plan.chance:.0%}"
    proposed = {key: value for key in Regulation._fields[1:] if (value := getattr(plan, key)) is not None}
    if gear_change(model, plan.gear_l50, plan.gear_of) != GearChange():
        proposed.setdefault("effort", 1.0)  # the loop changes the gear itself, since no rule can order that
    if (longest := float(model.data.body.classes[-1])) < max(plan.minimum_length or 0, plan.gear_l50 or 0):
        raise refusal(stock, Message("minimum_beyond_longest", longest=longest))
    if proposed:
        found["proposal"] = Regulation(**proposed)
    else:
        lacking["proposal"] = Message("a_proposal")
    return {name: found[name] for name in found if name in rules}, {n: lacking[n] for n in lacking if n in rules}


def _target_length(result: Fit | Posterior, model: Integrated, spr: float, seed: int) -> float:
    """The mean length that the latest samples would have, in a stock that had settled at this SPR."""
    x = result._drawn(LENGTH_DRAWS, np.random.default_rng(seed))
    return float(np.median(for_draws(_SettledLength(spr), problem_of(model), x)))


@dataclass(frozen=True)
class _SettledLength:
    spr: float

    def __call__(self, p: Values, data: IntegratedData) -> Array:
        population, samples = equations.project(p, data), data.samples
        xp, life = namespace(population.f), population.life
        f = xp.nan_to_num(quantities.f_at_spr(population, data, np.array([self.spr])), nan=HIGHEST_F)
        f_at_age = f[..., None] * quantities.by_gear_in(population, slice(-1, None))[..., 0, :, :]
        present = quantities.per_recruit(life, data.time.ages).present(f_at_age[..., None, :, :])
        at_length = ((present[..., 0, :, :] * data.body.share)[..., None] * life.key).sum(axis=(-3, -2))
        misfit = xp.exp(p["misfit"] @ samples.curves @ samples.binning.T)
        seen = at_length[..., None, :] * population.selectivity[..., samples.gear, :] * misfit[..., samples.fleet, :]
        fish = samples.counts.sum(axis=1) * (samples.period > samples.period.max() - RECENT)
        return (seen @ midpoints(data.body.classes) / seen.sum(axis=-1)) @ fish / fish.sum()


def for_lbspr(model: Integrated, counts: np.ndarray) -> np.ndarray:
    """The fishery's latest lengths, pooled, from counts on axes (..., year, fleet with fish, bin)."""
    surveys = gears.surveys_among(model.stock, model.prepared.fleets)
    yearly = counts[..., ~surveys | surveys.all(), :].sum(axis=-2)
    sampled = yearly.any(axis=-1)
    latest = sampled & (np.cumsum(sampled[..., ::-1], axis=-1)[..., ::-1] <= POOLED_YEARS)
    return (yearly * latest[..., None]).sum(axis=-2)


def lbspr_estimates(model: Integrated, edges: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """SPR for each row of counts, by the life history that the assessment was given; NaN where there is none."""
    given = {key: float(model.life_history[key]) for key in ("linf", "k", "m", "maturity_l50", "cv_length")}
    given["maturity_l95"] = given["maturity_l50"] * float(model.data.body.maturity_ratio)
    possible = edges[:-1] < given["linf"] * (1 + SPREAD * given["cv_length"])
    usable, spr = 2 * counts @ possible > counts.sum(axis=1), np.full(len(counts), np.nan)
    if usable.any() and given["maturity_l50"] < given["linf"] and SPREAD * given["cv_length"] < 1:
        # LB-SPR's years share nothing, so each sample can stand as a year.
        lengths = binned_lengths(edges, counts[usable, None, None])
        stock = assemble({"life_history": given}, Observations(np.arange(usable.sum()), lengths), model.stock._source)
        spr[usable] = solve_in_class(problem_of(Lbspr(stock))).estimates["spr"]
    return spr


def _with_estimate(rule: str, history: History, result: Fit | Posterior, model: Integrated) -> History:
    """With the SPR that this rule reads from the real data."""
    lengths = model.stock.observations.lengths
    assert lengths is not None
    if rule == "effort_by_lbspr":
        counts = lengths.counts.sum(axis=1)[:, lengths.counts.any(axis=(0, 1, 3))]
        return replace(history, spr=lbspr_estimates(model, lengths.edges, for_lbspr(model, counts)[None])[0])
    return replace(history, spr=[row["estimate"] for row in result._rows if row["name"] == "spr"][-1])


def spr_draws(stock: Stock, draws: int, random: np.random.Generator, warnings: list[str]) -> np.ndarray:
    """The last year's SPR, then draws from the distribution behind its interval."""
    fit = fit_model(Lime(stock))
    assert isinstance(fit.solution, Solution)
    spr, se, at_edge = (part["spr"][-1] for part in (fit.solution.estimates, fit.solution.se, fit.solution.at_edge))
    if not fit.converged:
        raise refusal(stock, Message("lime_spr_not_converged", reason=fit.message))
    if rests_on_a_bound(fit) or not np.isfinite(se):
        warnings.append(Message("lime_rule_at_bound"))
    warnings += [f"LIME: {warning}" for warning in fit.warnings if warning not in stock.warnings]
    z = random.standard_normal(draws)
    return np.append(spr, np.where(z < 0, *interval("logit", spr, se, at_edge, abs(z))))  # type: ignore[arg-type]

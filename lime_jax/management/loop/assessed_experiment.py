"""Setting up the test of an assessed stock: its rules, the scenarios in which the assessment is wrong, and notes."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from lime_jax.assessment.fit import Fit, fit_model
from lime_jax.assessment.posterior import Posterior
from lime_jax.assessment.sizes import unit_of
from lime_jax.assessment.storage import encode
from lime_jax.data.indicators import length_at_f_equal_m
from lime_jax.data.life_history import DERIVABLE
from lime_jax.data.settings import ManagementOptions
from lime_jax.data.stock import Stock, given_settings, refusal, with_medians
from lime_jax.data.usage import unused_notes
from lime_jax.errors import InputError
from lime_jax.management.loop import monitoring
from lime_jax.management.loop.assessed import Analyst, FromAssessment, Truth, reads_lengths
from lime_jax.management.loop.closed_loop import REFITTING, ClosedLoop, Experiment
from lime_jax.management.loop.monitoring import Programme
from lime_jax.management.loop.scores import BASE
from lime_jax.management.rules import from_assessment, ices
from lime_jax.management.rules.built_in import FIXED, ICES, INDICATORS, RULES, STEPPED, USUAL
from lime_jax.management.rules.choice import Chosen, Rules, chosen_rules, readers_of, regulated
from lime_jax.management.rules.from_assessment import spr_draws
from lime_jax.management.rules.history import Regulation
from lime_jax.management.rules.observed import by_its_samples, lacks, observed, usable_indicators
from lime_jax.models.integrated.model import Integrated
from lime_jax.progress import unwanted
from lime_jax.reporting.decision import proposal_in_words
from lime_jax.reporting.messages import Message
from lime_jax.reporting.status import ADDITIONS
from lime_jax.text import Row, number

KNOWN_RULES = (*FIXED, *STEPPED, *RULES)
AFTER_THE_FIT = ("management", "rules")  # tables that can change without assessing again

# The scenarios in which the assessment is wrong.
M_FACTOR = 1.5
CREEP = 0.02  # the yearly growth in catchability
POOR_COMPLIANCE = 0.5  # of the stated share


FOLLOWED = {
    "status_quo": "the catch of the reference years",
    "cpue": "the index",
    "length": "mean length",
    "maturity": "mean length against maturity",
    "multi": "the catch, the index and mean length",
    "lime": "LIME's SPR",
    "ices": "ICES's rule",
}


def experiment(
    result: Fit | Posterior,
    rules: Rules | None,
    overrides: Mapping[str, Any],
    robustness: bool | None,
    seed: int,
    in_this_process: bool,
) -> Experiment:
    """The test of these rules on the assessed stock. The rules that refit join the slower parts only on request."""
    model = from_assessment.integrated_model(result, "`mse`")
    if others := [key for key in overrides if key.split(".")[0] not in AFTER_THE_FIT]:
        raise InputError(f"{others[0]} cannot change after the assessment. Set it in the stock, and assess again.")
    stock = model.stock.with_settings(overrides)
    plan, warnings = stock.settings.management, list(result.warnings)
    analyst, lacking = _analyst(result, model, stock, rules, seed, warnings)
    costly = () if robustness else tuple(name for name, rule in analyst.rules.items() if rule in REFITTING)
    truths = {BASE: Truth(model, result._drawn(plan.replicates, np.random.default_rng(seed)))}
    if robustness is not False and len(costly) < len(analyst.rules):
        truths.update(_other_truths(result, truths[BASE], seed, warnings))
    points = {key: getattr(result._view.points, key) for key in stock.settings.reference_points.__struct_fields__}
    programme, stop = monitoring.programme(model, plan.years), unwanted.get() if in_this_process else None

    def loop(truth: Truth, programme: Programme, rules: Chosen, left_out: tuple[str, ...] = ()) -> ClosedLoop:
        operating = FromAssessment(truth, analyst, plan, programme, seed, stop)
        return ClosedLoop(operating, rules, analyst.options, plan.years, plan.interval, points, left_out)

    richer = None
    sampling = {name: rule for name, rule in analyst.rules.items() if reads_lengths(rule) and name not in costly}
    if sampling and plan.more_sampling > 1 and plan.interval < plan.years:
        richer = loop(truths[BASE], monitoring.programme(model, plan.years, plan.more_sampling), sampling)
    base_only = costly if len(truths) > 1 else ()
    data = encode(replace(stock.observations, warnings=(), notes=(), doubts=(), checksums=()))
    additions = result.tables.get("additions", ())
    return Experiment(
        name=stock.name,
        last_year=int(stock.years[-1]),
        replicates=plan.replicates,
        scenarios={
            label: loop(truth, programme, analyst.rules, () if label == BASE else base_only)
            for label, truth in truths.items()
        },
        settings={
            "base_only": list(base_only),
            "management": msgspec.to_builtins(plan),
            "rule_options": json.loads(msgspec.json.encode(analyst.options)),
            "reference_points": points,
            "stock": given_settings(stock),
            "data": hashlib.sha256(json.dumps(data).encode()).hexdigest(),
        },
        defaults={"base_only": [], "management": msgspec.to_builtins(ManagementOptions())},
        digest=hashlib.sha256(b"".join(truth.x.tobytes() for truth in truths.values())).hexdigest(),
        warnings=warnings,
        notes=_notes(stock, analyst, programme, lacking, len(truths) > 1, base_only),
        summary={
            "status": result._status().headline,
            "rules": _meanings(analyst, plan, points),
            "sampling": [],
            "narrower": [f"{ADDITIONS[row['addition']]}, {row['narrower_by']:.0%}" for row in additions],
        },
        more_sampling=richer,
    )


def _analyst(
    result: Fit | Posterior, model: Integrated, stock: Stock, rules: Rules | None, seed: int, warnings: list[str]
) -> tuple[Analyst, dict[str, str]]:
    """The rules that can run, with their settings made definite; and what the other default rules need."""
    seen, options = stock.observations, stock.settings.rules
    by_catch = (*USUAL, *ICES * (options.previous_limit is not None)) * (seen.catch is not None)
    usual = [rule for rule in (*FIXED, *STEPPED, *by_catch) if stock.settings.management.refit or rule not in REFITTING]
    chosen = chosen_rules(usual if rules is None else rules, KNOWN_RULES)
    built_in = [rule for rule in chosen.values() if isinstance(rule, str)]
    if seen.mean_lengths is not None:
        warnings.append(Message("rules_read_length_samples"))
        stock = by_its_samples(stock)
    filled, of_data = with_medians(stock, *DERIVABLE), list[str]()
    data = observed(filled, of_data)
    orders, lacking, options = from_assessment.first_orders(result, stock, built_in, data.history, seed)
    for name in filter(RULES.__contains__, built_in):
        lacking |= {name: "; ".join(missing)} if (missing := lacks(name, filled, data, [])) else {}
    if lacking and rules is not None:
        raise refusal(
            stock,
            Message(
                "rules_lack_data",
                which="not every",
                do="run",
                reasons="".join(f"\n  {n} needs {x}" for n, x in lacking.items()),
            ),
        )
    chosen = {name: rule for name, rule in chosen.items() if name not in lacking}
    warnings += of_data * any(rule in RULES for rule in chosen.values())

    history, lc = data.history, ices.lc_of(filled)
    definite: dict[str, Any] = {
        "reference_years": tuple(history.years[history.reference][[0, -1]].tolist()),
        "indicators": options.indicators or usable_indicators(history) or None,
    }
    if any(rule in ICES for rule in built_in):
        once = {"lc": lc, "index_trigger": history.index_trigger, "harvest_rate": history.harvest_rate}
        definite |= {key: float(value) for key, value in once.items() if 0 < value < math.inf}
    options = msgspec.structs.replace(options, **definite)

    first, one_row = {}, replace(history, **{key: getattr(history, key)[None] for key in (*INDICATORS, "length_ratio")})
    for name, rule in chosen.items():
        own = one_row
        if rule == "lime_spr":
            own = replace(own, spr=spr_draws(stock, 0, np.random.default_rng(seed), warnings))
        first[name] = np.array(orders[name]) if name in orders else regulated(name, rule, own, options)[0]
    index = None
    if seen.index is not None and not data.several_indices:
        index = 0 if options.index is None else [str(fleet) for fleet in seen.index.fleets].index(options.index)
    if model.components and "effort_by_assess" in chosen:
        warnings.append(Message("refit_without_components"))
    at_f_equal_m = length_at_f_equal_m(lc, filled.settings.life_history.linf or math.nan)
    lacking.pop("proposal", None)
    return Analyst(model, history, options, chosen, first, index, lc, at_f_equal_m), lacking


def _other_truths(result: Fit | Posterior, base: Truth, seed: int, warnings: list[str]) -> Iterator[tuple[str, Truth]]:
    """Another gear or M is fitted to the data again, so that its stock could still have given them."""
    import numpyro.distributions as dist  # slow to import

    model, others = base.model, {}
    if reason := model.lacks():
        warnings.append(Message("scenarios_not_run", reason=reason))
    else:
        m = float(np.median(model.today(result._drawn(200, np.random.default_rng(seed))).life["m"]))
        domed = model.stock.with_settings({"integrated.selectivity": "dome", "integrated.fix.dome": None})
        others["domed gear"] = model.rebuilt(domed, model.prepared.design)
        for label, factor in (("higher M", M_FACTOR), ("lower M", 1 / M_FACTOR)):
            others[label] = model.with_priors({"m": dist.LogNormal(math.log(factor * m), 0.02)})
    for label, other in others.items():
        if (fit := fit_model(other, progress=False)).converged:
            yield label, Truth(other, fit._drawn(len(base.x), np.random.default_rng(seed)))
        else:
            warnings.append(Message("scenario_did_not_converge", label=label))
    yield "creeping catchability", base._replace(creep=CREEP)
    yield "failed recruitment", base._replace(failed_recruitment=True)
    yield "poor compliance", base._replace(compliance=POOR_COMPLIANCE)


def _meanings(analyst: Analyst, plan: ManagementOptions, points: Mapping[str, float]) -> list[Row]:
    """For each rule, what it does and what it orders first."""
    options = analyst.options
    step = "Steps effort towards"
    odds = f"with a {plan.chance:.0%} chance of an SPR of {points['spr_target']:.0%}"
    known = {
        "no_change": "Keeps today's effort",
        "no_fishing": "Stops all fishing. A yardstick, not a plan",
        "effort_cut": f"Holds the effort {odds}",
        "size_limit": f"Holds the minimum length {odds}",
        "proposal": "Holds the measures proposed",
        "effort_by_mean_length": f"{step} a mean length of {number(options.target_length)}",
        "effort_by_lbspr": f"{step} an SPR of {options.spr_target:.0%}, by LB-SPR",
        "effort_by_assess": f"{step} an SPR of {options.spr_target:.0%}, by a new assessment",
    }
    for name in RULES:
        known[name] = f"Sets a catch limit from {next(x for start, x in FOLLOWED.items() if name.startswith(start))}"
    stock = analyst.model.stock
    units = unit_of(stock), {"weight": "by weight", "numbers": "fish"}.get(stock.settings.data.catch_unit or "")
    first = {name: Regulation(*analyst.first[name]).in_units(*units) for name in analyst.rules}
    first["proposal"] = proposal_in_words(msgspec.structs.asdict(plan), units[0])
    if (catch := analyst.history.catch[-1]) > 0:
        for name, order in analyst.first.items():
            first[name] += f" ({order[0] / catch:.0%} of the last year's)" * bool(np.isfinite(order[0]))
    return [{"rule": name, "meaning": known.get(name, "Your own rule"), "first": first[name]} for name in analyst.rules]


def _notes(
    stock: Stock,
    analyst: Analyst,
    programme: Programme,
    skipped: Mapping[str, str],
    robustness: bool,
    base_only: tuple[str, ...],
) -> list[str]:
    """What the loop assumed, in plain words."""
    plan, history, fish = stock.settings.management, analyst.history, programme.fish.sum(axis=1)
    found = [
        Message("replicates_are_draws", first_year=history.years[-1] + 1),
        Message(
            "implementation_assumed",
            compliance=plan.compliance,
            release_mortality=plan.release_mortality,
            implementation_cv=plan.implementation_cv,
        ),
        Message("decision_interval", interval=plan.interval, largest_change=analyst.options.largest_change),
        Message("sampling_repeats", fish=np.mean(fish)),
    ]
    if any(rule in RULES for rule in analyst.rules.values()):
        found.append(Message("reference_period_of_rules", years=history.years[history.reference]))
    found.append(Message("how_to_apply_a_rule"))
    found += [Message("rule_not_run", name=name, need=need) for name, need in skipped.items()]
    if robustness:
        found.append(Message("other_scenarios"))
    if base_only:
        found.append(Message("refit_in_base_only", rules=base_only))
    return found + unused_notes(stock, "integrated", "mse", *readers_of(analyst.rules))

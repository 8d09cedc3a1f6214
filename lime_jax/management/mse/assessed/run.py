"""From an assessment to the closed-loop evaluation of rules on its stock."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np

from lime_jax.assessment import grounds
from lime_jax.assessment.assess import assess
from lime_jax.assessment.fit import Fit, fit_model
from lime_jax.assessment.posterior import Posterior
from lime_jax.assessment.storage.records import encode
from lime_jax.data.indicators import length_at_f_equal_m
from lime_jax.data.life_history import DERIVABLE
from lime_jax.data.stock import Stock, assemble, given_settings, refusal, with_medians
from lime_jax.engine.runtime.arrays import Values
from lime_jax.errors import InputError
from lime_jax.management.mse.assessed import monitoring, wording
from lime_jax.management.mse.assessed.evaluation import StockEvaluation
from lime_jax.management.mse.assessed.loop import REFITTING, Analyst, StockLoop, Truth, reads_lengths
from lime_jax.management.mse.assessed.scores import SCORES, ranked, with_errors
from lime_jax.management.mse.evaluation import BASE
from lime_jax.management.projections import depletion_points
from lime_jax.management.rules import from_assessment, ices_inputs
from lime_jax.management.rules.catch_rules import ICES, INDICATORS, RULES, USUAL
from lime_jax.management.rules.choice import Rules, chosen_rules, fingerprint, regulated
from lime_jax.management.rules.effort_rules import FIXED, STEPPED
from lime_jax.management.rules.lime_rule import spr_draws
from lime_jax.management.rules.observed import lacks, observed, usable_indicators
from lime_jax.models.integrated.model import Integrated
from lime_jax.progress import unwanted
from lime_jax.studies.running import Running, run_jobs
from lime_jax.text import Row

AFTER_THE_FIT = ("management", "rules")  # tables that can change without assessing again
M_FACTOR, CREEP, POOR_COMPLIANCE = 1.5, 0.02, 0.5
REFITTED_CHUNK = 5
MAX_VALUES = 20_000_000  # scenarios x replicates x rules x years


def evaluate_stock(
    subject: Stock | Fit | Posterior,
    rules: Rules | None,
    overrides: Mapping[str, Any],
    robustness: bool,
    seed: int,
    how: Running,
) -> StockEvaluation:
    if rules is not None:
        chosen_rules(rules, [*FIXED, *STEPPED, *RULES])
    if isinstance(subject, Stock):
        subject, overrides = assess(subject.with_settings(overrides), progress=how.progress), {}
    result, model = subject, from_assessment.integrated_model(subject, "`mse`")
    if others := [key for key in overrides if key.split(".")[0] not in AFTER_THE_FIT]:
        raise InputError(f"{others[0]} cannot change after the assessment. Set it in the stock, and assess again.")
    stock = model.stock.with_settings(overrides)
    plan, warnings = stock.settings.management, list(result.warnings)
    analyst, skipped = _analyst(result, model, stock, rules, seed, warnings)
    truths = dict(_truths(result, model, plan.replicates, robustness, seed, warnings))
    if len(truths) * plan.replicates * len(analyst.rules) * plan.years > MAX_VALUES:
        raise refusal(stock, f"scenarios x replicates x rules x years is past {MAX_VALUES:,}. Split the run.")
    points = msgspec.structs.asdict(stock.settings.reference_points)
    points["depletion_target"], points["depletion_limit"] = depletion_points(result)
    stop = None if how.workers or how.scheduler else unwanted.get()
    programme = monitoring.programme(model, plan.years)
    loops = [StockLoop(truth, analyst, plan, programme, points, seed, stop) for truth in truths.values()]
    settings = {
        "seed": seed,
        "replicates": plan.replicates,
        "scenarios": list(truths),
        "rules": [[name, fingerprint(rule)] for name, rule in analyst.rules.items()],
        "management": msgspec.to_builtins(plan),
        "rule_options": json.loads(msgspec.json.encode(analyst.options)),
        "reference_points": points,
        "stock": given_settings(stock),
        "data": hashlib.sha256(
            json.dumps(encode(replace(stock.observations, warnings=(), notes=(), doubts=(), checksums=()))).encode()
        ).hexdigest(),
    }
    arrays = _run(loops, settings, how)
    rows = list(_rows(list(truths), loops[0], arrays))
    sampling = _more_sampling(loops[0], arrays, settings, robustness, how)
    warnings += wording.doubts(analyst, rows)
    summary = {
        "status": result._status({}).headline,
        "rules": wording.meanings(analyst, plan, points),
        "sampling": sampling,
        "narrower": [
            f"{grounds.ADDITIONS[row['addition']]}, {row['narrower_by']:.0%}"
            for row in result.tables.get("additions", ())
        ],
    }
    notes = wording.notes(loops[0], skipped, robustness)
    return StockEvaluation(stock.name, seed, settings, warnings, notes, int(stock.years[-1]), rows, arrays, summary)


def _run(loops: list[StockLoop], settings: dict[str, Any], how: Running) -> Values:
    # Refits are slow, so they are saved, and shown, a few at a time.
    if how.chunk is None and any(rule in REFITTING for rule in loops[0].analyst.rules.values()):
        how = replace(how, chunk=REFITTED_CHUNK)
    digest = hashlib.sha256(b"".join(loop.truth.x.tobytes() for loop in loops)).hexdigest()
    return run_jobs(loops, settings["replicates"], settings | {"model": digest}, how)


def _analyst(
    result: Fit | Posterior, model: Integrated, stock: Stock, rules: Rules | None, seed: int, warnings: list[str]
) -> tuple[Analyst, dict[str, str]]:
    """The rules that can run, with their settings made definite; and what the other default rules need."""
    seen, options = stock.observations, stock.settings.rules
    by_catch = (*USUAL, *ICES * (options.previous_limit is not None)) * (seen.catch is not None)
    usual = [rule for rule in (*FIXED, *STEPPED, *by_catch) if stock.settings.management.refit or rule not in REFITTING]
    chosen = chosen_rules(usual if rules is None else rules, [*FIXED, *STEPPED, *RULES])
    built_in = [rule for rule in chosen.values() if isinstance(rule, str)]
    if seen.mean_lengths is not None:
        warnings.append(
            "Here the catch rules read the mean of the length samples; `advise` gives them data.mean_lengths."
        )
        stock = assemble(given_settings(stock), replace(seen, mean_lengths=None), stock._source)
    filled, of_data = with_medians(stock, *DERIVABLE), list[str]()
    data = observed(filled, of_data)
    orders, lacking, options = from_assessment.first_orders(result, stock, built_in, data.history, seed)
    for name in filter(RULES.__contains__, built_in):
        lacking |= {name: "; ".join(missing)} if (missing := lacks(name, filled, data, [])) else {}
    if lacking and rules is not None:
        raise refusal(stock, "not every rule can run." + "".join(f"\n  {n} needs {x}" for n, x in lacking.items()))
    chosen = {name: rule for name, rule in chosen.items() if name not in lacking}
    warnings += of_data * any(rule in RULES for rule in chosen.values())

    history, lc = data.history, ices_inputs.lc_of(filled)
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
        warnings.append("A component has no future data, so effort_by_assess refits the model without its components.")
    at_f_equal_m = length_at_f_equal_m(lc, filled.settings.life_history.linf or math.nan)
    lacking.pop("proposal", None)
    return Analyst(model, history, options, chosen, first, index, lc, at_f_equal_m), lacking


def _truths(
    result: Fit | Posterior, model: Integrated, count: int, robustness: bool, seed: int, warnings: list[str]
) -> Iterator[tuple[str, Truth]]:
    """Another gear or M is fitted to the data again, so that its stock could still have given them."""
    base = Truth(model, result._drawn(count, np.random.default_rng(seed)))
    yield BASE, base
    if not robustness:
        return
    import numpyro.distributions as dist  # slow to import

    if reason := model.lacks():
        raise InputError(reason)
    m = float(np.median(model.today(result._drawn(200, np.random.default_rng(seed))).life["m"]))
    domed = model.stock.with_settings({"integrated.selectivity": "dome", "integrated.fix.dome": None})
    others = {"domed gear": model.rebuilt(domed, model.prepared.design)}
    for label, factor in (("higher M", M_FACTOR), ("lower M", 1 / M_FACTOR)):
        others[label] = model.with_priors({"m": dist.LogNormal(math.log(factor * m), 0.02)})
    for label, other in others.items():
        if (fit := fit_model(other, progress=False)).converged:
            yield label, Truth(other, fit._drawn(count, np.random.default_rng(seed)))
        else:
            warnings.append(f"The scenario {label} was not run, as the assessment under it did not converge.")
    yield "creeping catchability", base._replace(creep=CREEP)
    yield "failed recruitment", base._replace(failed_recruitment=True)
    yield "poor compliance", base._replace(compliance=POOR_COMPLIANCE)


def _rows(scenarios: list[str], loop: StockLoop, arrays: Values) -> Iterator[Row]:
    count = loop.plan.replicates
    decisions = count * len(range(0, loop.plan.years, loop.plan.interval))
    for cell, scenario in enumerate(scenarios):
        rows = [
            {"scenario": scenario, "rule": rule}
            | with_errors({name: np.asarray(arrays[name][cell, :, column]) for name in SCORES})
            | {
                "replicates": count,
                "assessments": decisions,
                "no_advice": int(arrays["no_advice"][cell, :, column].sum()),
            }
            for column, rule in enumerate(loop.analyst.rules)
        ]
        yield from ranked(rows, loop.plan.safe_chance)


def _more_sampling(loop: StockLoop, arrays: Values, settings: dict[str, Any], refit: bool, how: Running) -> list[Row]:
    """The change in each score, on the same stocks, for the rules that read lengths. Refits are costly, so optional."""
    analyst, plan = loop.analyst, loop.plan
    rules = {
        name: rule for name, rule in analyst.rules.items() if reads_lengths(rule) and (refit or rule not in REFITTING)
    }
    if not rules or plan.more_sampling == 1 or plan.interval >= plan.years:
        return []
    programme = monitoring.programme(analyst.model, plan.years, plan.more_sampling)
    richer = loop._replace(analyst=analyst._replace(rules=rules), programme=programme)
    found = _run([richer], settings, replace(how, out=how.out and how.out / "progress" / "more-sampling"))
    columns = [list(analyst.rules).index(name) for name in rules]
    return [
        {"rule": name}
        | with_errors({key: np.asarray(found[key][0, :, place] - arrays[key][0, :, column]) for key in SCORES})
        for place, (name, column) in enumerate(zip(rules, columns, strict=True))
    ]

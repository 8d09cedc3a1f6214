"""`mse`, and the closed-loop evaluation of an operating-model file's rules."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from lime_jax.assessment.fit import Fit
from lime_jax.assessment.posterior import Posterior
from lime_jax.data.stock import Stock, read_stock
from lime_jax.data.stock_file import read_tables
from lime_jax.engine.runtime.arrays import Values
from lime_jax.errors import InputError, check_whole
from lime_jax.management.mse.assessed.run import evaluate_stock
from lime_jax.management.mse.evaluation import BASE, REFERENCE_YEARS, Evaluation
from lime_jax.management.mse.loop import Loop
from lime_jax.management.mse.metrics import METRICS, PERFECT, summarised
from lime_jax.management.mse.operating.conditioning import Conditioning, Ranges
from lime_jax.management.mse.operating.settings import BUILT_IN, OperatingModel, ends, ranges, read_operating_model
from lime_jax.management.rules import ices, lime_rule
from lime_jax.management.rules.catch_rules import ADJUSTING, RULES
from lime_jax.management.rules.choice import Chosen, Rules, chosen_rules, fingerprint
from lime_jax.studies.design import located
from lime_jax.studies.running import Running, run_jobs
from lime_jax.studies.trials import stream_of
from lime_jax.text import Row, number, spans


def mse(
    subject: str | os.PathLike[str] | Stock | Fit | Posterior,
    rules: Rules | None = None,
    *,
    replicates: int | None = None,
    robustness: bool = False,
    seed: int = 0,
    overrides: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    chunk: int | None = None,
    lanes: int | None = None,
    progress: bool = True,
) -> Evaluation:
    """Manage simulated stocks by each rule, and score the outcomes.

    Args:
        subject: An assessment, whose posterior gives the simulated stocks; a stock or a stock file, which is assessed
            first; or an operating model's file or built-in name.
        rules: Built-in names and your own functions, in a list, or in a dict that names them. By default, all
            that suit the stock, or else the operating model's.
            A function takes the data so far (`years`, `catch`, `index`, `mean_length`, `reference`, `previous_limit`,
            `maturity_l50`, `maturity_l95`) and returns a catch limit, or None to keep the last. On an assessed stock it
            may also read `previous_effort`, and return a dict with any of "catch", "effort", "minimum_length" and
            "maximum_length".
        replicates: Simulated stocks, in place of the file's.
        robustness: Also run scenarios in which the assessment is wrong, or those in the file's `[robustness]`.
        seed: For the simulated stocks, which all rules share.
        overrides: Dotted keys of the file, as in `{"management.years": 20}`.
        out: A folder for the results. A run that was stopped resumes from it.
        workers: Start a Dask cluster of this many processes.
        scheduler: Join the Dask cluster at this address.
        chunk: Replicates saved at a time.
        lanes: Replicates under each `vmap`, as for `study`.
        progress: Whether to show progress on standard error.

    Returns:
        Each rule's performance, and every replicate.

    Example:
        >>> print(lj.mse(lj.assess(stock), ["no_change", "effort_cut"], replicates=20))
        >>> print(lj.mse("queen-triggerfish", ["status_quo", "cpue_slope_5"], replicates=100))
    """
    if not isinstance(subject, str | os.PathLike | Stock | Fit | Posterior):
        raise InputError(f"`mse` takes an assessment, a stock or an operating model, not {type(subject).__name__}.")
    check_whole("seed", seed, 0, 2**32 - 1)
    how = Running(None if out is None else Path(out), workers, scheduler, chunk, lanes, progress)
    changes = dict(overrides or {})
    if isinstance(subject, str | os.PathLike) and is_stock_file(path := located(subject, BUILT_IN)):
        subject, changes = read_stock(path, changes), {}
    if isinstance(subject, str | os.PathLike):
        changes |= {} if replicates is None else {"replicates": replicates}
        result = evaluate(subject, rules, changes, robustness, int(seed), how)
    else:
        changes |= {} if replicates is None else {"management.replicates": replicates}
        result = evaluate_stock(subject, rules, changes, robustness, int(seed), how)
    if how.out is not None:
        result.write(how.out, quiet=not progress)
    return result


def is_stock_file(path: Path) -> bool:
    tables = read_tables(path)
    return "stock" not in tables and not tables.keys().isdisjoint(("data", "life_history"))


TRIAL_DRAWS, LEAST_POSSIBLE = 100, 0.05
MAX_VALUES = 50_000_000  # scenarios x replicates x rules x years


def evaluate(
    subject: str | os.PathLike[str],
    rules: Rules | None,
    overrides: Mapping[str, Any],
    robustness: bool,
    seed: int,
    how: Running,
) -> Evaluation:
    model, source = read_operating_model(located(subject, BUILT_IN), overrides)
    chosen = chosen_rules(model.management.rules if rules is None else rules, [*RULES, *PERFECT])
    base, loops, warnings = _loop(model, chosen, seed, source), {}, []
    scenarios = dict(_scenarios(model, robustness))
    if len(scenarios) * model.replicates * len(chosen) * model.management.years > MAX_VALUES:
        raise InputError(f"{source}: scenarios x replicates x rules x years is past {MAX_VALUES:,}. Split the run.")
    for label, changes in scenarios.items():
        loop = base._replace(ranges=base.ranges._replace(parameters=base.ranges.parameters | changes))
        if (fault := _impossible(loop, how.lanes and min(how.lanes, model.replicates))) is None:
            loops[label] = loop
        elif label == BASE:
            raise InputError(f"{source}: {fault}")
        else:
            warnings.append(f"The scenario {label} was not run: {fault}")
    settings = {"seed": seed, "replicates": model.replicates, "scenarios": list(loops)}
    settings |= {"rules": [[name, fingerprint(rule)] for name, rule in chosen.items()]}
    settings["operating_model"] = msgspec.json.decode(msgspec.json.encode(model))
    arrays = run_jobs(list(loops.values()), model.replicates, settings, how, {"operating_model": _defaults(model)})
    assessments = len(range(0, base.managed_years, base.interval))
    rows = list(_rows(list(loops), list(chosen), arrays, assessments))
    warnings += _doubts(list(loops), rows, arrays)
    if model.rules.reference_years is None:
        warnings.append(
            f"No rules.reference_years is set, so the last {REFERENCE_YEARS} years were used, where `advise` takes all "
            "the years of catch. To apply the rule that was tested, give this evaluation to `advise` (--tested)."
        )
    notes = _notes(model, base, arrays)
    return Evaluation(model.name, seed, settings, warnings, notes, int(base.years[-1]), rows, arrays)


def _defaults(table: msgspec.Struct) -> dict[str, Any]:
    """As JSON holds them, for the keys that have one, and within each table."""
    found = {}
    for field in msgspec.structs.fields(table):
        if isinstance(value := getattr(table, field.name), msgspec.Struct):
            found[field.encode_name] = _defaults(value)
        elif not field.required:
            default = field.default_factory() if callable(field.default_factory) else field.default
            found[field.encode_name] = msgspec.json.decode(msgspec.json.encode(default))
    return found


def _loop(model: OperatingModel, rules: Chosen, seed: int, source: str) -> Loop:
    fleet, plan = model.fleet, model.management
    years = np.arange(fleet.effort_years[0], fleet.effort_years[-1] + 1)
    interpolation = np.array([np.interp(years, fleet.effort_years, knot) for knot in np.eye(len(fleet.effort_years))]).T
    # Scenarios and rules all share their random numbers, so their differences are not chance.
    drawn = Ranges(
        stream_of(seed, "mse"), {**ranges(model)}, np.array([fleet.effort_lower, fleet.effort_upper]), interpolation
    )
    first, last = model.rules.reference_years or (years[-REFERENCE_YEARS], years[-1])
    lime = (
        lime_rule.template(plan.lime_years, model.stock.max_age, model.lime, source)
        if "lime_spr" in rules.values()
        else None
    )
    conditioning = Conditioning(model.stock.max_age, plan.interval * -(-plan.years // plan.interval))
    reference = (years >= first) & (years <= last)
    return Loop(conditioning, drawn, years, reference, plan.years, plan.interval, rules, model.rules, lime)


def _scenarios(model: OperatingModel, robustness: bool) -> Iterator[tuple[str, Values]]:
    yield BASE, {}
    for key in model.robustness.__struct_fields__ if robustness else ():
        for value in map(ends, getattr(model.robustness, key)):
            yield f"{key} {'-'.join(f'{end:g}' for end in dict.fromkeys(value))}", {key: value}


def _impossible(loop: Loop, lanes: int | None) -> str | None:
    """Why nearly every draw would have to be thrown away, if so."""
    found, reached = loop.drawn(np.arange(TRIAL_DRAWS), np.zeros(TRIAL_DRAWS, int), lanes)
    if (found.sound & reached).mean() >= LEAST_POSSIBLE:
        return None
    if found.sound.mean() < 0.5:
        return (
            f"in {1 - found.sound.mean():.0%} of the draws, fleet.selectivity_l5 is not below selectivity_full, or "
            "full selection or maturity is not below stock.linf. Narrow those ranges."
        )
    nearest, wanted = found.depletion[found.sound], found.stock.p["depletion"][found.sound]
    low, high = loop.ranges.parameters["depletion"]
    start = f"a depletion of {low:g} to {high:g} was reached in only {(found.sound & reached).mean():.0%} of the draws."
    typical = number(float(np.median(nearest)))
    if np.median(nearest / wanted) > 1:
        return (
            f"{start} Even at fleet.max_f a typical stock stays at {typical}, as fish spawn at sizes that are not "
            "caught. Raise stock.depletion, or widen the selectivity."
        )
    return f"{start} Even unfished, a typical stock ends at {typical}. Lower stock.depletion."


def _rows(scenarios: list[str], rules: list[str], arrays: Values, assessments: int) -> Iterator[Row]:
    for cell, scenario in enumerate(scenarios):
        for column, rule in enumerate(rules):
            silent = arrays["no_advice"][cell, :, column]
            counts = {
                "replicates": len(silent),
                "assessments": assessments * len(silent),
                "no_advice": int(silent.sum()),
            }
            counts["redrawn"] = int((arrays["unsound"][cell] + arrays["unreached"][cell]).sum())
            yield (
                {"scenario": scenario, "rule": rule}
                | summarised({m: np.asarray(arrays[m][cell, :, column]) for m in METRICS})
                | counts
            )


def _doubts(scenarios: list[str], rows: list[Row], arrays: Values) -> list[str]:
    doubts = []
    for rule in dict.fromkeys(row["rule"] for row in rows):
        silent, asked = (sum(row[key] for row in rows if row["rule"] == rule) for key in ("no_advice", "assessments"))
        if silent:
            what = "LIME failed to converge" if rule == "lime_spr" else f"{rule} gave no advice"
            doubts.append(
                f"{what} in {silent:,} of {asked:,} assessments ({silent / asked:.1%}); the limit then stayed."
            )
    redrawn = (arrays["unsound"] + arrays["unreached"]).mean(axis=1)
    if narrowed := [f"{label} ({x / (1 + x):.0%})" for label, x in zip(scenarios, redrawn, strict=True) if x > 1 / 3]:
        doubts.append(
            f"Many draws were impossible in {', '.join(narrowed)}. The results are for the stocks that were possible, "
            "not for the whole of the ranges."
        )
    return doubts


def _notes(model: OperatingModel, loop: Loop, arrays: Values) -> list[str]:
    notes = [f"The reference period is {spans(loop.years[loop.reference])}."]
    unsound, unreached = (int(arrays[key][0].sum()) for key in ("unsound", "unreached"))
    if unsound + unreached:
        notes.append(
            f"Stocks were drawn again {unreached:,} times because their depletion could not be reached, and "
            f"{unsound:,} times because their selectivity or maturity was impossible."
        )
    if adjusting := [name for name in ADJUSTING if name in loop.rules.values()]:
        base = (
            "a mean of the catches"
            if model.rules.base == "catch"
            else "the limit in force, and at first last year's catch"
        )
        notes.append(
            f'With rules.base = "{model.rules.base}", these rules adjust {base}: {", ".join(adjusting)}. '
            "That matters, so give `advise` the same [rules], or this evaluation (--tested)."
        )
    if used := {name: years for name, years in ices.INTERVALS.items() if name in loop.rules.values()}:
        notes.append(
            f"ICES's rules start from the mean catch of the last {ices.CATCH_YEARS} years. Lc, the index trigger and "
            "the harvest rate are set once, from the history; Linf and k have the analyst's bias. Each rule is applied "
            f"whatever k is, though ICES uses ices_rfb below {ices.MEDIUM_K} and ices_chr from there to {ices.FAST_K}."
        )
    if other := [f"{name} every {years}" for name, years in used.items() if years != loop.interval]:
        notes.append(
            f"Advice is given every {loop.interval} year(s), where ICES applies {', '.join(other)}. Set "
            "management.interval to test a rule as ICES uses it."
        )
    return notes

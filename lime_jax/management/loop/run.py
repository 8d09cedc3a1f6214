"""`mse`: run the closed loop in every scenario of an operating model, and score the rules."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lime_jax.assessment.assess import assess
from lime_jax.assessment.fit import Fit
from lime_jax.assessment.posterior import Posterior
from lime_jax.data.stock import Stock, read_stock, read_tables
from lime_jax.engine.runtime.arrays import Values
from lime_jax.errors import InputError, check_whole
from lime_jax.management.loop import assessed_experiment, ranges
from lime_jax.management.loop.closed_loop import REFITTING, ClosedLoop, Experiment
from lime_jax.management.loop.evaluation import Evaluation
from lime_jax.management.loop.ranges_file import BUILT_IN
from lime_jax.management.loop.scores import BASE, SCORES, Standard, ranked, standard_of, summarised, verdict
from lime_jax.management.rules.choice import Rules, chosen_rules, fingerprint
from lime_jax.reporting.messages import Message
from lime_jax.studies.design import located
from lime_jax.studies.running import Running, run_jobs
from lime_jax.text import Row, grouped

REFITTED_CHUNK = 5  # refits of an assessment are slow, so they are saved, and shown, a few at a time
MAX_VALUES = 50_000_000  # scenarios x replicates x rules x years


def mse(
    subject: str | os.PathLike[str] | Stock | Fit | Posterior,
    rules: Rules | None = None,
    *,
    replicates: int | None = None,
    robustness: bool | None = None,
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
        robustness: Whether to run scenarios in which the stock is not as assumed. By default they are run on an
            assessment, for the rules that refit nothing. True runs them for every rule, or runs those in an operating
            model's `[robustness]`.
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
    if replicates is not None:
        changes["replicates" if isinstance(subject, str | os.PathLike) else "management.replicates"] = replicates
    if isinstance(subject, Stock):
        if rules is not None:
            chosen_rules(rules, assessed_experiment.KNOWN_RULES)  # refuses a mistyped name before the fit
        subject, changes = assess(subject.with_settings(changes), progress=progress), {}
    if isinstance(subject, str | os.PathLike):
        experiment = ranges.experiment(path, rules, changes, bool(robustness), int(seed), lanes)
    else:
        experiment = assessed_experiment.experiment(
            subject, rules, changes, robustness, int(seed), not (workers or scheduler)
        )
    result = evaluate(experiment, int(seed), how)
    if how.out is not None:
        result.write(how.out, quiet=not progress)
    return result


def is_stock_file(path: Path) -> bool:
    tables = read_tables(path)
    return "stock" not in tables and not tables.keys().isdisjoint(("data", "life_history"))


def evaluate(experiment: Experiment, seed: int, how: Running) -> Evaluation:
    """Run every scenario of the experiment, resuming from `how.out` if it holds part of the same run."""
    loops, base, replicates = experiment.scenarios, experiment.scenarios[BASE], experiment.replicates
    if len(loops) * replicates * len(base.rules) * base.years > MAX_VALUES:
        raise InputError(Message("evaluation_too_large", max_values=MAX_VALUES))
    settings: dict[str, Any] = {
        "seed": seed,
        "replicates": replicates,
        "scenarios": list(loops),
        "rules": [[name, fingerprint(rule)] for name, rule in base.rules.items()],
        **experiment.settings,
    }
    if how.chunk is None and experiment.digest and any(rule in REFITTING for rule in base.rules.values()):
        how = replace(how, chunk=REFITTED_CHUNK)
    identity = settings | ({"model": experiment.digest} if experiment.digest else {})
    arrays = run_jobs(list(loops.values()), replicates, identity, how, experiment.defaults)
    rows = ranked(list(_rows(loops, arrays, standard_of(settings))), standard_of(settings))
    if experiment.review is not None:
        experiment.review(experiment, arrays)
    summary = experiment.summary
    if (richer := experiment.more_sampling) is not None:
        within = replace(how, out=how.out and how.out / "progress" / "more-sampling")
        found = run_jobs([richer], replicates, identity, within, experiment.defaults)
        summary = summary | {"sampling": [_change(name, richer, found, base, arrays) for name in richer.rules]}
    warnings, notes = [*experiment.warnings, *_silences(rows)], experiment.notes
    return Evaluation(experiment.name, seed, settings, warnings, notes, experiment.last_year, rows, summary, arrays)


def _of_rule(name: str, loop: ClosedLoop, arrays: Values, cell: int = 0) -> dict[str, np.ndarray]:
    """The rule's scores, by replicate."""
    column = list(loop.rules).index(name)
    return {key: np.asarray(arrays[key][cell, :, column]) for key in SCORES if key in arrays}


def _rows(loops: dict[str, ClosedLoop], arrays: Values, standard: Standard) -> Iterator[Row]:
    for cell, (scenario, loop) in enumerate(loops.items()):
        for name in loop.tested:
            silent = arrays["no_advice"][cell, :, list(loop.rules).index(name)]
            row = {"scenario": scenario, "rule": name} | summarised(_of_rule(name, loop, arrays, cell))
            row |= {"replicates": len(silent), "assessments": len(silent) * len(loop.decisions)}
            row["no_advice"] = int(silent.sum())
            if "unsound" in arrays:
                row["redrawn"] = int((arrays["unsound"][cell] + arrays["unreached"][cell]).sum())
            yield row | verdict(row, standard)


def _change(name: str, richer: ClosedLoop, found: Values, base: ClosedLoop, arrays: Values) -> Row:
    """What more sampling does to each of a rule's scores, on the same stocks."""
    before, after = _of_rule(name, base, arrays), _of_rule(name, richer, found)
    return {"rule": name} | summarised({key: after[key] - before[key] for key in before})


def _silences(rows: list[Row]) -> Iterator[str]:
    for rule, own in grouped(rows, "rule").items():
        silent, asked = (sum(row[key] for row in own) for key in ("no_advice", "assessments"))
        if silent:
            why = ", as where its fit did not converge" if rule in REFITTING else ""
            yield Message("rule_was_silent", rule=rule, silent=silent, asked=asked, share=silent / asked, why=why)

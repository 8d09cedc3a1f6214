"""`study`: simulation-recovery of a study file's cells, or of a fitted model under any plan for sampling."""

import hashlib
import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import jax
import numpy as np

from lime_jax.assessment.estimates import ordered_outputs, rows_of
from lime_jax.assessment.fit import Fit
from lime_jax.data.observations import Series, binned_lengths
from lime_jax.data.stock import Stock, assemble, given_settings
from lime_jax.data.usage import unused_warnings
from lime_jax.engine.inference.recovery import Refit, Scored, SelfSimulation, held, relative_errors, too_wide
from lime_jax.engine.inference.solution import Status
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.batch import Width
from lime_jax.errors import InputError, check_whole, suggestion
from lime_jax.models.base import StockModel
from lime_jax.reporting.messages import Message
from lime_jax.studies.design import MAX_REPLICATES, Design, located, read_design
from lime_jax.studies.running import Running, run_jobs
from lime_jax.studies.study import Study
from lime_jax.studies.trials import (
    ESTIMATORS,
    FEW_FITS,
    Seeded,
    Trial,
    last_elements,
    quantities_of,
    quantity_shapes,
    stream_of,
    trial_of,
)
from lime_jax.text import Row

SELF_TEST_REPLICATES = 100
FACTORS = ("fish", "years", "sigma_r")


def study(
    subject: str | os.PathLike[str] | Fit | Model,
    *,
    replicates: int | None = None,
    quantities: Sequence[str] | None = None,
    seed: int = 0,
    overrides: Mapping[str, Any] | None = None,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    chunk: int | None = None,
    lanes: int | None = None,
    progress: bool = True,
    factors: Mapping[str, Any] | None = None,
) -> Study:
    """Simulate data, fit them, and compare the estimates with the truth.

    Args:
        subject: A built-in study's name or a study file; or a fit or a model, to test against itself.
        replicates: For each cell, in place of the file's. A self-test has 100.
        quantities: What to score, in place of the file's or the model's main ones.
        seed: For the simulated data.
        overrides: Dotted keys of the study file, as in `{"factors.data": ["lc10"]}`.
        out: A folder for the results. A run that was stopped resumes from it.
        workers: Start a Dask cluster of this many processes.
        scheduler: Join the Dask cluster at this address.
        chunk: Replicates saved at a time.
        lanes: Replicates under each `vmap`; by default, to suit the device. More than memory allows are refused.
        progress: Whether to show progress on standard error.
        factors: For a fit or a model of a stock with lengths: lists of `fish` a year, `years` of lengths, and
            `sigma_r`. Each combination is a cell, with fresh recruitment, scored in the last year.

    Returns:
        Each cell's bias, precision and coverage, and every replicate.

    Example:
        >>> print(lj.study(fit, factors={"fish": [50, 500]}, replicates=10))
    """
    check_whole("seed", seed, 0, 2**32 - 1)
    how = Running(None if out is None else Path(out), workers, scheduler, chunk, lanes, progress)
    quantities = [quantities] if isinstance(quantities, str) else quantities
    if isinstance(subject, Fit | Model):
        if overrides:
            raise InputError("`overrides` changes a study file. For a fit, use `factors`, or change the model.")
        result = self_test(subject, quantities, replicates, int(seed), how, factors)
    elif factors:
        raise InputError('A study file has its own factors. Change them with overrides={"factors.NAME": [...]}.')
    elif isinstance(subject, str | os.PathLike):
        given = {key: v for key, v in (("replicates", replicates), ("quantities", quantities)) if v is not None}
        result = run_file(subject, {**(overrides or {}), **given}, int(seed), how)
    else:
        raise InputError(f"`study` takes a name, a file, a fit or a model, not {type(subject).__name__}.")
    if how.out is not None:
        result.write(how.out, quiet=not progress)
    return result


def run_file(name_or_file: str | os.PathLike[str], overrides: Mapping[str, Any], seed: int, how: Running) -> Study:
    design = read_design(located(name_or_file), overrides)
    header, names = design.header, quantities_of(design)
    trials = [trial_of(design, cell, names, seed) for cell in design.cells]
    settings = {"seed": seed, "replicates": header.replicates, "quantities": names}
    settings["cells"] = [cell._asdict() for cell in design.cells]
    arrays = run_jobs(trials, header.replicates, settings, how)
    cells, quantities = [cell.levels for cell in design.cells], [{"quantity": name} for name in names]
    return _summarised(header.name, settings, cells, quantities, arrays, _support(design, trials, arrays))


def self_test(
    subject: Fit | Model,
    quantities: Sequence[str] | None,
    replicates: int | None,
    seed: int,
    how: Running,
    factors: Mapping[str, Any] | None = None,
) -> Study:
    """Test a fit against its own estimates, or a model against its declared values with fresh random effects."""
    replicates = SELF_TEST_REPLICATES if replicates is None else replicates
    check_whole("replicates", replicates, 1, MAX_REPLICATES)
    model = subject.model if isinstance(subject, Fit) else subject
    if model is None or problem_of(model).functions.simulate is None:
        raise InputError("A self-test needs the model, with a `simulate` function; this one has none.")
    if isinstance(subject, Fit) and not subject.converged:
        raise InputError(f"A fit that has not converged is no truth to test against. {subject.message}")
    problem = problem_of(model)
    truth = problem.unpack(subject.solution.x) if isinstance(subject, Fit) else problem.values
    scored, labels = _self_scored(model, quantities)
    cells, fresh = cells_of(model, factors) if factors else [{}], bool(factors) or not isinstance(subject, Fit)
    if factors:
        names = list(dict.fromkeys(quantities or (one.name for one in scored[:1])))
        scored, labels = last_elements(model, names, (), model.name), [{"quantity": name} for name in names]
    width = ESTIMATORS[model.method].width if model.method in ESTIMATORS else Width()
    width, trials = width._replace(quick=len(cells) * replicates <= FEW_FITS), []
    digest = hashlib.sha256(repr((problem.layout, scored)).encode())
    for cell in cells:
        own, values = planned(model, truth, cell) if cell and isinstance(model, StockModel) else (model, truth)
        inputs = problem_of(own), values
        start = inputs[0] if isinstance(subject, Fit) or problem.functions.start else _displaced(problem, seed)
        simulate, stream = Seeded(SelfSimulation(scored, fresh)), stream_of(seed, cell or "self-test")
        trials.append(Trial(simulate, inputs, stream, Refit(scored), start, width, 0))
        for leaf in jax.tree.leaves(inputs):
            digest.update(np.asarray(leaf).tobytes())
    settings = {"seed": seed, "replicates": replicates, "method": model.method, "model": digest.hexdigest()}
    result = _summarised(
        f"Self-test of {model.name}", settings, cells, labels, run_jobs(trials, replicates, settings, how)
    )
    if isinstance(model, StockModel):
        result.warnings.extend(unused_warnings(model.stock, model.method, model.title))
    fits = [(row, (row["converged"] or 0) * replicates) for row in result._rows]
    wide = [row for row, count in fits if too_wide((row["coverage_50"] or 0) * count, count)]
    if wide:
        result.warnings.append(
            Message(
                "intervals_wider_than_errors",
                names=dict.fromkeys(row["quantity"] for row in wide),
                share=max(row["coverage_50"] for row in wide),
            )
        )
    return result


def _displaced(problem: Problem, seed: int) -> Problem:
    """Starting values away from the declared ones, which are the truth."""
    x, n = problem.layout.pack(problem.values), problem.layout.n_fixed
    moved = np.clip(x[:n] + 0.3 * np.random.default_rng(seed).standard_normal(n), problem.lower, problem.upper)
    return replace(problem, values=problem.unpack(np.concatenate([moved, x[n:]])))


def _self_scored(model: Model, names: Sequence[str] | None) -> tuple[tuple[Scored, ...], list[Row]]:
    """Every element of the named quantities: by default a built-in model's headline, or else all but random effects."""
    shapes = quantity_shapes(model)
    outputs = dict(ordered_outputs(model, shapes))
    if names is None:
        random = [name for name, parameter in model.parameters.items() if parameter.random]
        wanted = model.headline if isinstance(model, StockModel) else outputs.keys() - random
        names = [name for name in outputs if name in wanted]
    scored, labels = [], []
    for name in names:
        if name not in outputs:
            raise InputError(f"The model does not estimate {name!r}. {suggestion(name, outputs)}")
        positions = np.arange(np.prod(shapes[name], dtype=int)).reshape(shapes[name])
        for row in rows_of(name, outputs[name], {"estimate": positions}):
            scored.append(Scored(name, row.pop("estimate"), outputs[name].scale))
            labels.append({"quantity": row.pop("name")} | {key: v for key, v in row.items() if v is not None})
    if not scored:
        raise InputError("There is no quantity to test.")
    columns = dict.fromkeys(key for row in labels for key in row)
    return tuple(scored), [columns | row for row in labels]


def _of_cell(arrays: Values, cell: int) -> Values:
    return {key: values[cell] for key, values in arrays.items()}


def _support(design: Design, trials: list[Trial], arrays: Values) -> list[Row] | None:
    """Each cell's AICc against that of the first cell with the same data."""
    if design.header.aicc_support is None:
        return None
    first: dict[bytes, int] = {}
    baselines = [first.setdefault(trial.stream.tobytes(), cell) for cell, trial in enumerate(trials)]
    return [
        aicc_support(_of_cell(arrays, cell), _of_cell(arrays, baseline), design.header.aicc_support)
        for cell, baseline in enumerate(baselines)
    ]


def _summarised(
    name: str,
    settings: dict[str, Any],
    cells: list[Row],
    quantities: list[Row],
    arrays: Values,
    further: list[Row] | None = None,
) -> Study:
    rows = [
        levels | labels | recovery_metrics(_of_cell(arrays, cell), number) | (further[cell] if further else {})
        for cell, levels in enumerate(cells)
        for number, labels in enumerate(quantities)
    ]
    failed, warnings = arrays["status"] != Status.CONVERGED, list[str]()
    if failed.any():
        warnings.append(
            Message("fits_did_not_converge", failed=failed.sum(), total=failed.size, share=failed.mean(axis=1).max())
        )
    return Study(name, settings["seed"], settings, warnings, cells, quantities, rows, arrays)


def recovery_metrics(cell: Values, quantity: int) -> Row:
    """Errors and coverage among the converged fits. A converged fit with no interval counts as a miss."""
    converged = cell["status"] == Status.CONVERGED
    seen = {key: values[converged, quantity] for key, values in cell.items() if values.ndim == 2}
    truth = seen["truth"]
    error = relative_errors(seen["estimate"], truth)
    row: Row = {"replicates": len(converged), "converged": float(converged.mean()), "scored": len(error)}
    for name, values in (("mre", error), ("mare", np.abs(error))):
        row[name], row[f"{name}_se"] = _median(values)
    row["iqr"] = float(np.subtract(*np.quantile(error, [0.75, 0.25]))) if len(error) else None
    known = np.isfinite(seen["estimate"] + truth)
    for name in ("truth", "estimate"):
        row[f"mean_{name}"] = float(seen[name][known].mean()) if known.any() else None
    for level in (50, 95):
        inside = held(truth, seen[f"lower_{level}"], seen[f"upper_{level}"])
        row[f"coverage_{level}"] = _share(inside) if np.isfinite(seen["se"]).any() else None
    return row | {"with_interval": _share(np.isfinite(seen["se"])), "at_bound": _share(cell["at_bound"][converged])}


def aicc_support(cell: Values, baseline: Values, difference: float) -> Row:
    """How often AICc is clearly below, or above, that of the baseline estimator on the same data."""
    both = (cell["status"] == Status.CONVERGED) & (baseline["status"] == Status.CONVERGED)
    with np.errstate(invalid="ignore"):
        gap = (cell["aicc"] - baseline["aicc"])[both]
    return {"aicc_better": _share(gap < -difference), "aicc_worse": _share(gap > difference)}


def _median(values: Array) -> tuple[Any, Any]:
    """The median, and its Monte Carlo error from the order statistics one binomial SD either side of it."""
    if len(values) < 4:
        return float(np.median(values)) if len(values) else None, None
    spread = 0.5 / np.sqrt(len(values))
    low, middle, high = np.quantile(values, [0.5 - spread, 0.5, 0.5 + spread])
    return float(middle), float(high - low) / 2


def _share(flags: Array) -> float | None:
    return float(flags.mean()) if len(flags) else None


def cells_of(model: Model, factors: Mapping[str, Any]) -> list[Row]:
    """Every combination of the levels."""
    if not isinstance(model, StockModel) or model.stock.observations.lengths is None:
        raise InputError("`factors` needs a built-in model of a stock with lengths.")
    levels = {name: np.atleast_1d(given).tolist() for name, given in factors.items()}
    for name, own in levels.items():
        if name not in FACTORS or not own:
            raise InputError(f"`factors` takes a list of levels for {', '.join(FACTORS)}. {suggestion(name, FACTORS)}")
        if name == "sigma_r" and name not in model.parameters:
            raise InputError(f"Recruitment does not vary in {model.title}, so sigma_r cannot be a factor.")
        for level in own:
            if name != "sigma_r":
                check_whole(name, level, 1, 200 if name == "years" else 10**7)
            elif not (isinstance(level, Real) and 0 < float(level) <= 2):
                raise InputError(f"sigma_r must be above 0 and at most 2, not {level!r}.")
    return [dict(zip(levels, chosen, strict=True)) for chosen in itertools.product(*levels.values())]


def planned(model: StockModel, values: Values, cell: Row) -> tuple[StockModel, Values]:
    """The model under the plan, and its true values. Years before the stock's own repeat its first."""
    other = model.rebuilt(_resampled(model.stock, cell.get("fish"), cell.get("years")))
    truth = dict(problem_of(other).values)
    for name, start in truth.items():
        if name in values and np.shape(values[name])[1:] == start.shape[1:]:
            own = values[name]
            truth[name] = own[np.arange(len(own) - len(start), len(own)).clip(0)] if start.ndim else own
    return other, truth | ({"sigma_r": np.asarray(float(cell["sigma_r"]))} if "sigma_r" in cell else {})


def _resampled(stock: Stock, fish: int | None, count: int | None) -> Stock:
    """Lengths in each of the last `count` years, shared among seasons and fleets as they are now."""
    seen, lengths = stock.observations, stock.observations.lengths
    assert lengths is not None
    sampled, last = seen.years[lengths.counts.any(axis=(1, 2, 3))], int(seen.years[-1])
    planned_years = sampled if count is None else np.arange(last - count + 1, last + 1)
    others: Sequence[Series | None] = (seen.catch, seen.index, seen.effort)
    firsts = [seen.years[np.isfinite(one.values).any(axis=(1, 2))][0] for one in others if one is not None]
    years = np.arange(min([planned_years[0], *firsts]), last + 1)
    pooled = lengths.counts.sum(axis=0)
    shares = pooled.sum(axis=-1, keepdims=True) / pooled.sum()
    sizes = np.round(shares * (fish or pooled.sum() / len(sampled)))
    counts = np.isin(years, planned_years)[:, None, None, None] * (
        sizes * pooled / (shares * pooled.sum()).clip(1e-300)
    )
    undated = binned_lengths(lengths.edges, counts, lengths.fleets)
    lengths = replace(undated, unit=lengths.unit, kind=lengths.kind, conversions=lengths.conversions)

    def moved(series: Series | None) -> Series | None:
        rows, before = (years - seen.years[0]).clip(0), (years < seen.years[0])[:, None, None]
        if series is None:
            return None
        return Series(
            np.where(before, np.nan, series.values[rows]), np.where(before, np.nan, series.sd[rows]), series.fleets
        )

    catch, index, effort = map(moved, others)
    changed = replace(seen, years=years, lengths=lengths, mean_lengths=None, catch=catch, index=index, effort=effort)
    return assemble(given_settings(stock), changed)

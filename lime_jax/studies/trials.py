"""A trial is one cell made ready to run: how to simulate a replicate, and how each built-in model fits it."""

import hashlib
import json
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from msgspec import field

from lime_jax.assessment.estimates import ordered_outputs
from lime_jax.data.settings import LifeHistory, Positive, Table, converted, overridden
from lime_jax.data.stock import Stock, assemble, given_settings
from lime_jax.engine.inference.recovery import Refit, Scored, replicate_key, scores as scores_of
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.solve import solve_among_many, solve_traced
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.batch import Width, run_batch
from lime_jax.engine.runtime.programs import shape_of
from lime_jax.errors import InputError, suggestion
from lime_jax.models import model_class
from lime_jax.models.integrated.model import Integrated
from lime_jax.models.series import SeriesData
from lime_jax.studies.design import DATA_TABLES, Cell, Design, operating_kind
from lime_jax.studies.operating import REBUILDING_TIMES, OperatingModel, Sample, rebuilding_times

# One program draws the data, whatever the width of the fits, so that they are the same to the last bit.
SIMULATION = Width(lanes=1, rounds=25, quick=True)
FEW_FITS = 60  # up to this many, compiling takes longer than fitting


def _integrated(template: Stock, sample: Sample) -> Problem:
    """The integrated model's bins and priors follow the data, so each sample rebuilds it."""
    seen = template.observations
    assert seen.lengths is not None and sample.lengths is not None
    series = {
        kind: replace(own, values=drawn)
        for kind in ("catch", "index")
        if (own := getattr(seen, kind)) is not None and (drawn := getattr(sample, kind)) is not None
    }
    drawn = replace(seen, lengths=replace(seen.lengths, counts=np.asarray(sample.lengths)), **series)
    return problem_of(Integrated(assemble(given_settings(template), drawn)))


class Estimator(NamedTuple):
    """`adapt(data, sample)` gives the model's data for a sample, which must hold the observations in `needs`.

    bound, further: as in `Refit`; `further_names` are the quantities that `further` adds.
    starts: for life history that it estimates, the multiples of the assumed values to start from.
    rebuilt: gives each sample its own problem, for a model whose form follows the data. These are fitted in turn.
    """

    adapt: Callable[[Any, Sample], Any] | None
    needs: tuple[str, ...]
    width: Width = Width()
    ignores: tuple[str, ...] = ()
    bound: Callable[[Problem, Any], Problem] | None = None
    further: Callable[[Values, Any], Values] | None = None
    further_names: tuple[str, ...] = ()
    starts: Mapping[str, float] = {}
    rebuilt: Callable[[Stock, Sample], Problem] | None = None


def on_bins(counts: Array, like: Array) -> Array:
    """Counts on an estimator's bins, which go on further if it takes the fish to grow larger."""
    extra = like.shape[-1] - counts.shape[-1]
    return jnp.pad(counts, [(0, 0)] * (counts.ndim - 1) + [(0, extra)])


def _lime(data: Any, sample: Sample) -> Any:
    assert sample.lengths is not None
    counts = sample.lengths.reshape(-1, *sample.lengths.shape[2:])[data.structure.first_sample :]
    return replace(
        data,
        counts=on_bins(counts, data.counts),
        catch=data.catch and data.catch._replace(values=sample.catch),
        index=data.index and data.index._replace(values=sample.index),
    )


def _lbspr(data: Any, sample: Sample) -> Any:
    assert sample.lengths is not None
    return replace(data, counts=on_bins(sample.lengths.sum(axis=(1, 2))[-len(data.years) :], data.counts))


def _mean_length(data: Any, sample: Sample) -> Any:
    return replace(data, mean=sample.mean_length)


def _series(series: SeriesData, values: Array, sd: Array | None) -> SeriesData:
    return series._replace(values=values, sd=series.sd if sd is None else jnp.full(values.shape, sd))


def _catch_at_age(data: Any, sample: Sample) -> Any:
    assert sample.lengths is not None and sample.catch is not None and sample.index is not None
    return replace(
        data,
        counts=on_bins(sample.lengths.sum(axis=(1, 2))[-len(data.counts) :], data.counts),
        catch=_series(data.catch, sample.catch, sample.catch_sd),
        index=_series(data.index, sample.index, sample.index_sd),
    )


def _production(data: Any, sample: Sample) -> Any:
    assert sample.catch is not None
    return replace(data, catch=sample.catch[:, 0, 0], index=data.index._replace(values=sample.index))


def _capacity_follows_catch(problem: Problem, data: Any) -> Problem:
    if "carrying_capacity" in problem.priors:
        return problem
    here = np.arange(problem.layout.n_fixed) == problem.layout.slot("carrying_capacity").positions[0]
    shift = here * jnp.log(data.catch.max() / problem.data.catch.max())
    return replace(problem, lower=problem.lower + shift, upper=problem.upper + shift)


ESTIMATORS = {
    "integrated": Estimator(None, ("lengths",), Width(1, 10), rebuilt=_integrated),
    "lime": Estimator(_lime, ("lengths",)),
    "lbspr": Estimator(_lbspr, ("lengths",), Width(1, 10), ignores=("catch", "index")),
    "gedamke-hoenig": Estimator(_mean_length, ("mean_lengths",), Width(1, 50)),
    "beverton-holt": Estimator(_mean_length, ("mean_lengths",), Width(50, 1)),
    "catch-at-age": Estimator(
        _catch_at_age,
        ("lengths", "catch", "index"),
        further=rebuilding_times,
        further_names=REBUILDING_TIMES,
        starts={"linf": 1.15, "k": 0.75, "t0": 0.5, "steepness": 0.8},
    ),
    "production": Estimator(
        _production, ("catch", "index"), Width(1, 25), ignores=("lengths",), bound=_capacity_follows_catch
    ),
}


class EstimatorOptions(Table, frozen=True):
    method: str = "lime"
    scale: dict[str, Positive] = field(default_factory=dict)  # life history assumed, as a multiple of the truth
    reports: dict[str, str] = field(default_factory=dict)  # the estimator's own name for a quantity


@dataclass(frozen=True)
class Seeded:
    """A simulation as a function of the replicate's number. `names` picks the last year of those true quantities."""

    simulate: Callable[[Array, Any], tuple[Any, Any]]
    names: tuple[str, ...] | None = None

    def __call__(self, shared: tuple[Array, Any], number: Array) -> tuple[Any, Array]:
        stream, inputs = shared
        sample, truth = self.simulate(replicate_key(stream, number), inputs)
        return sample, truth if self.names is None else jnp.stack([jnp.ravel(truth[name])[-1] for name in self.names])


class Trial(NamedTuple):
    simulate: Seeded
    inputs: Any
    stream: np.ndarray
    refit: Refit
    problem: Problem
    width: Width
    observations: int  # for AICc
    ignored: tuple[str, ...] = ()
    rebuilt: Callable[[Any], Problem] | None = None

    def samples(self, numbers: np.ndarray) -> tuple[Any, np.ndarray]:
        return run_batch(self.simulate, (self.stream, self.inputs), numbers, SIMULATION.here())

    def shape(self) -> Hashable:
        return self.refit, shape_of(self.problem)

    def block(self, lanes: int | None) -> int:
        return self.width.here(lanes).block

    def run(self, numbers: np.ndarray, lanes: int | None) -> Values:
        sample, truth = self.samples(numbers)
        # What the estimator ignores would only make it compile again.
        sample = replace(sample, **dict.fromkeys(self.ignored)) if self.ignored else sample
        if self.rebuilt is None:
            scores = run_batch(self.refit, self.problem, sample, self.width.here(lanes))
        else:
            problems = (self.rebuilt(jax.tree.map(itemgetter(row), sample)) for row in range(len(numbers)))
            with jax.enable_x64():
                each = [scores_of(problem, solve_among_many(problem), self.refit.scored) for problem in problems]
                scores = jax.tree.map(lambda *rows: np.array(rows), *each)
        k, aic = scores.pop("parameters"), scores.pop("aic")
        room = self.observations - k - 1
        aicc = aic + np.where(room > 0, 2 * k * (k + 1) / np.maximum(room, 1), np.inf)
        return scores | {"truth": truth, "aicc": aicc}


def stream_of(seed: int, settings: Any) -> np.ndarray:
    """A cell's random stream. It follows the settings that decide the data, not the cell's place in its study."""

    def canonical(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: canonical(item) for key, item in value.items()}
        if isinstance(value, list):
            return [canonical(item) for item in value]
        return float(value) if type(value) is int else value

    digest = hashlib.sha256(json.dumps([seed, canonical(settings)], sort_keys=True).encode()).digest()
    return np.frombuffer(digest[:8], dtype="<u4").astype(np.uint32)


def operating_model_of(cell: Cell, source: str) -> OperatingModel:
    table, life = cell.tables["operating_model"], cell.tables["life_history"]
    kind, keys = operating_kind(table, source), overridden(table, {"kind": None})
    converted(life, LifeHistory, source, "life_history.")
    return converted(keys, kind, source, "operating_model.").build(life, source)


def quantities_of(design: Design) -> tuple[str, ...]:
    return tuple(
        dict.fromkeys(design.header.quantities or operating_model_of(design.cells[0], design.source).quantities[:1])
    )


def trial_of(design: Design, cell: Cell, names: tuple[str, ...], seed: int) -> Trial:
    source = design.source
    if cell.levels:
        source += f" ({', '.join(f'{factor} = {level}' for factor, level in cell.levels.items())})"
    operating = operating_model_of(cell, source)
    options = converted(cell.tables.get("estimator", {}), EstimatorOptions, source, "estimator.")
    if options.method not in ESTIMATORS:
        raise InputError(f"{source}: estimator.method is {options.method!r}. {suggestion(options.method, ESTIMATORS)}")
    estimator = ESTIMATORS[options.method]
    for kind in estimator.needs:
        if getattr(operating.template, kind) is None:
            raise InputError(f"{source}: {options.method} needs {kind}, which this operating model does not give.")
    for name in names:
        if name not in operating.quantities:
            raise InputError(f"{source}: the operating model has no {name!r}. {suggestion(name, operating.quantities)}")
    stock = assemble(_assumed(cell, operating, options, source), operating.template, source)
    model = model_class(options.method)(stock)
    scored = last_elements(model, [options.reports.get(name, name) for name in names], estimator.further_names, source)
    further = estimator.further if any(one.name in estimator.further_names for one in scored) else None
    stream = stream_of(seed, {name: cell.tables[name] for name in DATA_TABLES})
    refit, years = Refit(scored, estimator.adapt, estimator.bound, further), len(operating.template.years)
    width = estimator.width._replace(quick=len(design.cells) * design.header.replicates <= FEW_FITS)
    simulate = Seeded(operating.simulate, names)
    rebuilt = partial(estimator.rebuilt, stock) if estimator.rebuilt else None
    return Trial(simulate, operating.inputs, stream, refit, problem_of(model), width, years, estimator.ignores, rebuilt)


def _assumed(cell: Cell, operating: OperatingModel, options: EstimatorOptions, source: str) -> dict[str, Any]:
    """The stock file that the analyst in this cell would write."""
    tables = {name: table for name, table in cell.tables.items() if name not in ("operating_model", "estimator")}
    life, changed = LifeHistory(**tables["life_history"]), dict[str, Any]()
    for key, factor in options.scale.items():
        value = getattr(life, key, None) if key in LifeHistory.__struct_fields__ and key != "max_age" else None
        if not isinstance(value, int | float):
            raise InputError(f"{source}: estimator.scale.{key} names no number of [life_history] that can be scaled.")
        changed[f"life_history.{key}"] = value * factor
    method = options.method.replace("-", "_")
    if method == "integrated" and life.growth_source is None:
        changed["life_history.growth_source"] = "local"  # it is the operating model's own
    chosen = {name for key in ("fix", "start") for name in tables.get(method, {}).get(key, ())}
    for key, factor in ESTIMATORS[options.method].starts.items():
        if key not in chosen and (value := changed.get(f"life_history.{key}", getattr(life, key))) is not None:
            changed[f"{method}.start.{key}"] = max(value * factor, 0.3) if key == "steepness" else value * factor
    own = {f"{name}.{key}" for name, table in tables.items() for key in table}
    return overridden(tables, {key: value for key, value in operating.tables.items() if key not in own} | changed)


@jax.jit
def _reported(problem: Problem) -> Values:
    # A model's own solver may add to its quantities.
    if problem.functions.solver is not None:
        return solve_traced(problem).estimates
    return problem.quantities(problem.layout.pack(problem.values))


def quantity_shapes(model: Model, estimated: bool = False) -> dict[str, tuple[int, ...]]:
    """The shapes of the quantities that have a true value; with `estimated`, of all that a fit reports."""
    problem = problem_of(model)
    if not estimated:
        problem = replace(problem, functions=problem.functions._replace(solver=None))
    with jax.enable_x64():
        return {name: value.shape for name, value in _reported.eval_shape(problem).items()}


def last_elements(model: Model, names: Sequence[str], further: Sequence[str], source: str) -> tuple[Scored, ...]:
    """The last element of each quantity: for a series, its final year."""
    shapes = quantity_shapes(model)
    if not {*shapes, *further} >= set(names):
        shapes = quantity_shapes(model, estimated=True)
    scales = {name: output.scale for name, output in ordered_outputs(model, shapes)}
    scales |= dict.fromkeys(further, "identity")
    for name in names:
        if name not in scales:
            raise InputError(f"{source}: {model.method} does not estimate {name!r}. {suggestion(name, scales)}")
    return tuple(Scored(name, -1, scales[name]) for name in names)

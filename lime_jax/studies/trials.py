"""A trial is one cell made ready to run: how to simulate a replicate, and how to fit it."""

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
from lime_jax.data.stock import assemble
from lime_jax.engine.inference.recovery import Refit, Scored, replicate_key, scores as scores_of
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.solve import solve_among_many, solve_traced
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.batch import Width, run_batch
from lime_jax.engine.runtime.programs import shape_of
from lime_jax.errors import InputError, suggestion
from lime_jax.models import model_class
from lime_jax.studies.design import DATA_TABLES, Cell, Design, operating_kind
from lime_jax.studies.estimators import ESTIMATORS
from lime_jax.studies.operating.base import OperatingModel, module_of

# One program draws the data, whatever the width of the fits, so that they are the same to the last bit.
SIMULATION = Width(lanes=1, rounds=25, quick=True)
FEW_FITS = 60  # up to this many, compiling takes longer than fitting


class EstimatorOptions(Table, frozen=True):
    method: str = "lime"
    scale: dict[str, Positive] = field(default_factory=dict)  # life history assumed, as a multiple of the truth
    reports: dict[str, str] = field(default_factory=dict)  # the estimator's own name for a quantity


@dataclass(frozen=True)
class Seeded:
    """A simulation as a function of the replicate's number. `names` picks true quantities from a dict."""

    simulate: Callable[[Array, Any], tuple[Any, Any]]
    names: tuple[str, ...] | None = None

    def __call__(self, shared: tuple[Array, Any], number: Array) -> tuple[Any, Array]:
        stream, inputs = shared
        sample, truth = self.simulate(replicate_key(stream, number), inputs)
        return sample, truth if self.names is None else jnp.stack([truth[name] for name in self.names])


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
    """Random numbers follow the settings that decide the data, not a cell's place in its study."""

    def canonical(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: canonical(item) for key, item in value.items()}
        if isinstance(value, list):
            return [canonical(item) for item in value]
        return float(value) if type(value) is int else value

    digest = hashlib.sha256(json.dumps([seed, canonical(settings)], sort_keys=True).encode()).digest()
    return np.frombuffer(digest[:8], dtype="<u4").astype(np.uint32)


def operating_model_of(cell: Cell, source: str) -> OperatingModel:
    table = dict(cell.tables["operating_model"])
    module = module_of(operating_kind(table, source))
    del table["kind"]
    converted(cell.tables["life_history"], LifeHistory, source, "life_history.")
    return module.build(converted(table, module.Settings, source, "operating_model."), cell.tables, source)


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
    """Those that have a true value; with `estimated`, all that a fit reports."""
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

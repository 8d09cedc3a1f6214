"""What a saved result keeps of its model, and how its vectors are read by name through today's model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import jax
import numpy as np

from lime_jax.assessment.storage.records import stock_from, stock_record
from lime_jax.engine.inference.mixture import Mixture
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.bounds import Bounds
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.parameters import Layout
from lime_jax.errors import InputError
from lime_jax.models import METHODS, model_class
from lime_jax.models.base import StockModel
from lime_jax.version import __version__

Answered = TypeVar("Answered", Solution, Mixture)
Places = Mapping[str, Sequence[int]]  # in the working vector, of each parameter's elements; -1 where one is fixed


def model_record(model: Model | None) -> dict[str, Any] | None:
    """What rebuilds a built-in model. A user's own functions or distributions cannot be stored."""
    if not isinstance(model, StockModel) or model.method not in METHODS:
        return None
    priors = {}
    if chosen := model.priors:
        from lime_jax.engine.model.priors import to_record

        priors = {key: to_record(prior) for key, prior in chosen.items()}
    if None in priors.values():
        return None
    problem = problem_of(model)
    fixed = {
        slot.name: np.asarray(problem.values[slot.name]).tolist() for slot in problem.layout.slots if not slot.free
    }
    return {
        "method": model.method,
        "version": model.version,
        "stock": stock_record(model.stock),
        "priors": priors,
        "choices": model.choices(),
        "places": places_in(problem.layout),
        "fixed": fixed,
    }


def model_from(record: dict[str, Any] | None, source: str, components: Sequence[Any] = ()) -> StockModel | None:
    if record is None:
        return None
    kind: Any = model_class(record["method"])
    if record.get("version", 1) > kind.version:
        raise InputError(f"version {record['version']} of {kind.title} needs a newer lime-jax than {__version__}.")
    model = kind.restored(stock_from(record["stock"], source, record["method"]), record.get("choices"), components)
    known = {key: prior for key, prior in record["priors"].items() if set(key.split(",")) <= model.parameters.keys()}
    if known:
        from lime_jax.engine.model.priors import from_record

        with jax.enable_x64():
            model = model.with_priors({key: from_record(prior) for key, prior in known.items()})
    problem = problem_of(model)
    # A default may have changed since.
    same = {slot.name: slot.shape for slot in problem.layout.slots if not slot.free}
    fixed = {name: np.array(x) for name, x in record.get("fixed", {}).items() if same.get(name) == np.shape(x)}
    model._problem = replace(problem, values=problem.values | fixed)
    return model


def places_in(layout: Layout) -> dict[str, list[int]]:
    return {
        slot.name: [int(place + layout.n_fixed * slot.random) if place >= 0 else -1 for place in slot.positions]
        for slot in layout.slots
        if slot.free
    }


def read_by_name(solution: Answered, stored: Places, model: Model) -> Answered:
    """With its vectors in the order of this model's. What was not stored stays at its start, with no variance."""
    problem, places = problem_of(model), places_in(problem_of(model).layout)
    if places == stored:
        return solution
    start, n = np.asarray(problem.layout.pack(problem.values)), problem.layout.n_fixed
    source = np.full(len(start), -1)
    for name in places.keys() & stored.keys():
        if len(places[name]) == len(stored[name]):
            own = np.array(places[name])
            source[own[own >= 0]] = np.array(stored[name])[own >= 0]
    known = source >= 0

    def square(matrix: Any, size: int) -> np.ndarray:
        return matrix[..., source[:size, None], source[:size]] * known[:size] * known[:size, None]

    size = len(start) if len(solution.covariance) == len(solution.x) else n
    moved: dict[str, Any] = {
        "x": np.where(known, solution.x[source], start),
        "covariance": square(solution.covariance, size),
    }
    if isinstance(solution, Mixture):
        nodes = np.where(known, solution.nodes[..., source], Bounds(problem).unbounded(start))
        return solution._replace(
            nodes=nodes, sd=solution.sd[..., source] * known, scatter=square(solution.scatter, size), **moved
        )
    moved |= {
        name: getattr(solution, name)[source[:n]] * known[:n] for name in ("gradient", "bound", "flat", "weakest")
    }
    return solution._replace(**moved)

"""A posterior's draws as xarray datasets, in the groups and on the axes that ArviZ expects."""

import warnings
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import jax
import numpy as np

from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.fitted import labels_where
from lime_jax.engine.model.parameters import Output
from lime_jax.engine.model.problem import Problem, stated
from lime_jax.engine.runtime.arrays import Values
from lime_jax.engine.runtime.programs import call
from lime_jax.models.base import StockModel


def datasets_of(
    groups: Mapping[str, Values], outputs: Mapping[str, Output], statistics: Mapping[str, Output], converged: bool
) -> dict[str, Any]:
    """`statistics` labels the observed and the predictive groups, and `outputs` the others."""
    import xarray  # slow to import

    datasets = {}
    for group, arrays in groups.items():
        leading: list[str] = [] if group == "observed_data" else ["chain", "draw"]
        shaped = {name: np.atleast_1d(array) for name, array in arrays.items()}
        labels = statistics if group == "observed_data" or group.endswith("predictive") else outputs
        dims, coords = _labelled_axes(labels, {name: array.shape[len(leading) :] for name, array in shaped.items()})
        named = {name: ([*leading, *dims[name]], array) for name, array in shaped.items()}
        dataset = xarray.Dataset(named, coords=coords)
        datasets[group] = dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in leading})
    datasets["posterior"].attrs |= {"inference_library": "lime-jax", "converged": int(converged)}
    return datasets


def log_likelihood(model: Model | None, groups: Mapping[str, Values]) -> dict[str, Any]:
    """ArviZ's group, as one variable so that `loo` needs no name. Each term is labelled by its kind, year and fleet."""
    import xarray

    if model is None or (isinstance(model, StockModel) and model.lacks()):
        return {}
    model, drawn = model.as_declared(), groups["posterior"] | groups["parameters"]
    problem, present = problem_of(model), {name: np.asarray(one.present) for name, one in model._observed().items()}
    if not present:
        return {}
    draws = {slot.name: np.concatenate(drawn[slot.name]) for slot in problem.layout.slots if slot.free}
    terms, shape = call(_terms, problem.bare(), draws), groups["sample_stats"]["diverging"].shape
    values = np.concatenate([terms[name][:, seen] for name, seen in present.items()], axis=1).reshape(*shape, -1)
    rows = [
        row | {"data": name}
        for name, seen in present.items()
        for row in labels_where(model.outputs.get(name, Output()), seen)
    ]
    known = [key for key in ("data", "year", "season", "fleet") if any(row[key] is not None for row in rows)]
    coords = {key: ("observation", [row[key] for row in rows]) for key in known}
    axes = {name: np.arange(size) for name, size in zip(("chain", "draw", "observation"), values.shape, strict=True)}
    return {"log_likelihood": xarray.Dataset({"observed": (list(axes), values)}, coords=coords | axes)}


def _terms(problem: Problem, draws: Values) -> Values:
    def one(draw: Values) -> Values:
        assert problem.functions.observations is not None
        observed = stated(problem.functions.observations, problem.values | draw, problem.data)
        return {name: each._pointwise() for name, each in observed.items()}

    return jax.lax.map(one, draws)


def inference_data(datasets: dict[str, Any]) -> Any:
    """ArviZ 1 takes xarray's own tree. It needs Python 3.12, and the ArviZ of 3.11 has a class of its own."""
    import xarray

    if not metadata.version("arviz").startswith("0."):
        return xarray.DataTree.from_dict(datasets)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # its daily notice of a coming release
        import arviz
    return arviz.InferenceData(**datasets)


def _labelled_axes(
    outputs: Mapping[str, Output], shapes: Mapping[str, tuple[int, ...]]
) -> tuple[dict[str, list[str]], dict[str, Any]]:
    """An axis takes the name of a label, such as year, that varies along it alone and never repeats."""
    dims: dict[str, list[str]] = {}
    coords: dict[str, Any] = {}
    for name, shape in shapes.items():
        dims[name] = [f"{name}_dim_{axis}" for axis in range(len(shape))]
        for label, given in outputs[name].labels.items() if name in outputs else ():
            values = np.asarray(given)
            sizes = ((1,) * len(shape) + values.shape)[values.ndim :]
            items = values.ravel().tolist()
            axes = [axis for axis, size in enumerate(shape) if size == sizes[axis] == len(set(items)) == len(items)]
            if axes and None not in items and coords.setdefault(label, items) == items and label not in shapes:
                dims[name][axes[0] if label == "year" else axes[-1]] = label
    return dims, {label: items for label, items in coords.items() if any(label in axes for axes in dims.values())}

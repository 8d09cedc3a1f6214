"""A posterior's draws as xarray datasets, in the groups and on the axes that ArviZ expects."""

import warnings
from collections.abc import Mapping
from importlib import metadata
from typing import Any

import numpy as np

from lime_jax.engine.model.parameters import Output
from lime_jax.engine.runtime.arrays import Values


def datasets_of(groups: Mapping[str, Values], outputs: Mapping[str, Output], converged: bool) -> dict[str, Any]:
    import xarray  # slow to import

    datasets = {}
    for group, arrays in groups.items():
        dims, coords = _labelled_axes(outputs, arrays) if group in ("posterior", "prior") else ({}, {})
        leading: list[str] = [] if group == "observed_data" else ["chain", "draw"]
        shaped = {name: np.atleast_1d(array) for name, array in arrays.items()}
        named = {
            name: ([*leading, *dims.get(name, [f"{name}_dim_{i}" for i in range(array.ndim - len(leading))])], array)
            for name, array in shaped.items()
        }
        dataset = xarray.Dataset(named, coords=coords)
        datasets[group] = dataset.assign_coords({dim: np.arange(dataset.sizes[dim]) for dim in leading})
    datasets["posterior"].attrs |= {"inference_library": "lime-jax", "converged": int(converged)}
    return datasets


def inference_data(datasets: dict[str, Any]) -> Any:
    """ArviZ 1 takes xarray's own tree, where earlier versions have a class for it."""
    import xarray

    if not metadata.version("arviz").startswith("0."):
        return xarray.DataTree.from_dict(datasets)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # its daily notice of a coming release
        import arviz
    return arviz.InferenceData(**datasets)


def _labelled_axes(outputs: Mapping[str, Output], arrays: Values) -> tuple[dict[str, list[str]], dict[str, Any]]:
    """An axis takes the name of a label, such as year, that varies along it alone and never repeats."""
    dims: dict[str, list[str]] = {}
    coords: dict[str, Any] = {}
    for name, array in arrays.items():
        shape = array.shape[2:]
        dims[name] = [f"{name}_dim_{axis}" for axis in range(len(shape))]
        for label, given in outputs[name].labels.items() if name in outputs else ():
            values = np.asarray(given)
            sizes = (1,) * (len(shape) - values.ndim) + values.shape
            items = values.ravel().tolist()
            axes = [axis for axis, size in enumerate(shape) if size == sizes[axis] == len(set(items)) == len(items)]
            if axes and None not in items and coords.setdefault(label, items) == items and label not in arrays:
                dims[name][axes[0] if label == "year" else axes[-1]] = label
    return dims, {label: items for label, items in coords.items() if any(label in axes for axes in dims.values())}

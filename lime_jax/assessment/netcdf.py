"""Posteriors as ArviZ objects, and as NetCDF files that also hold the stock they came from."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from lime_jax.assessment.mixing import arviz
from lime_jax.assessment.posterior import Posterior
from lime_jax.assessment.storage import model_from, model_record
from lime_jax.errors import InputError
from lime_jax.files import replacing
from lime_jax.version import __version__

POSTERIOR_KIND, POSTERIOR_FORMAT = "lime-jax posterior", 1
_RECORD = "lime_jax"


def inference_data(posterior: Posterior) -> Any:
    az = arviz()
    datasets = {}
    for group, arrays in posterior._groups.items():
        dims, coords = _labelled_axes(posterior, arrays) if group in ("posterior", "prior") else ({}, {})
        leading: list[str] = [] if group == "observed_data" else ["chain", "draw"]
        shaped = {name: np.atleast_1d(array) for name, array in arrays.items()}
        named = {
            name: ([*leading, *dims.get(name, [f"{name}_dim_{i}" for i in range(array.ndim - len(leading))])], array)
            for name, array in shaped.items()
        }
        datasets[group] = _dataset(named, coords)
    data = az.InferenceData(**datasets)
    data.posterior.attrs |= {"inference_library": "lime-jax", "converged": int(posterior.converged)}
    return data


def _dataset(variables: dict[str, Any], coords: dict[str, Any]) -> Any:
    import xarray

    dataset = xarray.Dataset(variables, coords=coords)
    return dataset.assign_coords(
        {dim: np.arange(dataset.sizes[dim]) for dim in ("chain", "draw") if dim in dataset.dims}
    )


def _labelled_axes(posterior: Posterior, arrays: dict[str, np.ndarray]) -> tuple[dict[str, list[str]], dict[str, Any]]:
    """An axis takes the name of a label, such as year, that varies along it alone and never repeats."""
    dims: dict[str, list[str]] = {}
    coords: dict[str, Any] = {}
    outputs = posterior.model.outputs if posterior.model else {}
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


def save_posterior(posterior: Posterior, path: str | os.PathLike[str]) -> Path:
    data = inference_data(posterior)
    record = posterior.to_dict() | {"kind": POSTERIOR_KIND, "format": POSTERIOR_FORMAT, "version": __version__}
    record["model"] = model_record(posterior.model)
    data.posterior.attrs[_RECORD] = json.dumps(record, allow_nan=False)
    with replacing(path) as temporary:
        data.to_netcdf(str(temporary), engine="h5netcdf")
    return Path(path)


def load_posterior(path: str | os.PathLike[str]) -> Posterior:
    az = arviz()
    try:
        with az.rc_context({"data.load": "eager"}):
            data = az.from_netcdf(str(path), engine="h5netcdf")
        record = json.loads(data.posterior.attrs[_RECORD])
    except (OSError, AttributeError, KeyError, ValueError):
        raise InputError(f"{path}: this is not a posterior saved by lime-jax, or it is damaged.") from None
    if record["format"] != POSTERIOR_FORMAT:
        raise InputError(f"{path}: format {record['format']} needs a newer lime-jax than {__version__}.")
    groups = {group: {name: array.values for name, array in data[group].data_vars.items()} for group in data.groups()}
    fields = ("name", "method", "sampler", "seed", "converged", "message", "r_hat", "ess_bulk", "divergences")
    rest = (*(record[field] for field in fields), record["warnings"], record["notes"], record["tables"])
    return Posterior(model_from(record["model"], str(path)), *rest, record["estimates"], groups)  # type: ignore[call-arg]

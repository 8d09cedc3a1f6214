"""Saved fits: one versioned JSON file with the results and the stock they came from."""

import json
import os
from pathlib import Path
from typing import Any

import jax
import numpy as np

from lime_jax.assessment.fit import Fit
from lime_jax.assessment.records import decode, encode, stock_from, stock_record
from lime_jax.engine.model import Model
from lime_jax.engine.solution import Solution
from lime_jax.errors import InputError
from lime_jax.files import write_atomically
from lime_jax.models.base import StockModel
from lime_jax.models.registry import METHODS, model_class
from lime_jax.version import __version__

FIT_KIND, FIT_FORMAT = "lime-jax fit", 1


def save_fit(fit: Fit, path: str | os.PathLike[str]) -> Path:
    arrays = {
        name: value if isinstance(value, dict) else np.asarray(value) for name, value in fit.solution._asdict().items()
    }
    record = fit.to_dict() | {"kind": FIT_KIND, "format": FIT_FORMAT, "version": __version__}
    record |= {"solution": encode(arrays), "model": model_record(fit.model)}
    return write_atomically(path, json.dumps(record, allow_nan=False))


def model_record(model: Model | None) -> dict[str, Any] | None:
    """What rebuilds a built-in model. A user's own functions or distributions cannot be stored."""
    if not isinstance(model, StockModel) or model.method not in METHODS:
        return None
    priors = {}
    if model.priors:
        from lime_jax.engine.priors import to_record

        priors = {key: to_record(prior) for key, prior in model.priors.items()}
    if None in priors.values():
        return None
    return {"method": model.method, "stock": stock_record(model.stock), "priors": priors}


def model_from(record: dict[str, Any] | None, source: str) -> Model | None:
    if record is None:
        return None
    model = model_class(record["method"])(stock_from(record["stock"], source))
    if not record["priors"]:
        return model
    from lime_jax.engine.priors import from_record

    with jax.enable_x64():
        return model.with_priors({key: from_record(prior) for key, prior in record["priors"].items()})


def load_fit(path: str | os.PathLike[str]) -> Fit:
    try:
        record = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError):
        raise InputError(f"{path}: this is not a saved fit, or it is damaged.") from None
    if not isinstance(record, dict) or record.get("kind") != FIT_KIND:
        raise InputError(f"{path}: this is not a saved fit. Load a file written by Fit.save or --out.")
    if record.get("format") != FIT_FORMAT:
        raise InputError(f"{path}: format {record.get('format')} needs a newer lime-jax than {__version__}.")
    try:
        texts = [record[key] for key in ("name", "method", "message", "warnings", "notes", "tables", "estimates")]
        texts.append(record["seed"])
        return Fit(model_from(record["model"], str(path)), Solution(**decode(record["solution"])), *texts)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the saved fit is damaged ({error!r}).") from None

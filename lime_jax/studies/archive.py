"""Saved studies and evaluations: NumPy arrays and a JSON header in one zip file, without pickle."""

import json
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from lime_jax.engine.arrays import Values
from lime_jax.errors import InputError
from lime_jax.files import replacing
from lime_jax.version import __version__

FORMAT = 1


def write_archive(path: str | os.PathLike[str], kind: str, header: dict[str, Any], arrays: Values) -> Path:
    text = json.dumps(header | {"kind": kind, "format": FORMAT, "version": __version__}, allow_nan=False)
    with replacing(path) as temporary, open(temporary, "wb") as file:
        np.savez_compressed(file, allow_pickle=False, header=np.frombuffer(text.encode(), np.uint8), **arrays)
    return Path(path)


def read_archive(path: str | os.PathLike[str]) -> tuple[dict[str, Any], Values]:
    try:
        with open(path, "rb") as file:
            arrays = dict(np.load(file, allow_pickle=False))
        header = json.loads(arrays.pop("header").tobytes())
        version = header["format"]
    except (OSError, ValueError, KeyError, TypeError, EOFError, AttributeError, zipfile.BadZipFile):
        raise InputError(f"{path}: this is not a saved study, or it is damaged.") from None
    if version != FORMAT:
        raise InputError(f"{path}: format {version} needs a newer lime-jax than {__version__}.")
    return header, arrays

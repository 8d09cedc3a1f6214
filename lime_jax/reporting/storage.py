"""The three formats of saved results: JSON, a zip of NumPy arrays, and NetCDF. None uses pickle.

Each holds a JSON header with the result's kind and the format's version. Each ends with a label and the SHA-256 of
all before that label, placed where other readers of the format pay no heed. Files of release 0.1.0 have no checksum.
"""

import hashlib
import io
import json
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message, as_message
from lime_jax.version import __version__

FORMAT = 3
Header = dict[str, Any]
_DIGITS = 64
_BINARY_SEAL, _JSON_SEAL = (b"\nlime-jax sha256 ", b""), (b', "sha256": "', b'"}')  # before and after the digits
_ATTRIBUTE = "lime_jax"
_SAID = {"warnings", "notes"}  # stored as text, with what each was worded from under "messages"


def as_json(kind: str, header: Header) -> bytes:
    return _sealed(_stamped(kind, header).encode()[:-1], *_JSON_SEAL)


def as_archive(kind: str, header: Header, arrays: Mapping[str, Any]) -> bytes:
    buffer = io.BytesIO()
    text = np.frombuffer(_stamped(kind, header).encode(), np.uint8)
    np.savez_compressed(buffer, allow_pickle=False, header=text, **arrays)
    # A zip file ends with the length of its comment, and the seal is that comment.
    length = len(_BINARY_SEAL[0]) + _DIGITS
    return _sealed(buffer.getvalue()[:-2] + length.to_bytes(2, "little"), *_BINARY_SEAL)


def as_netcdf(kind: str, header: Header, groups: Mapping[str, Any]) -> bytes:
    """A NetCDF file in ArviZ's layout: each xarray dataset is a group, and the header an attribute of `posterior`."""
    labelled = {**groups, "posterior": groups["posterior"].assign_attrs({_ATTRIBUTE: _stamped(kind, header)})}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "groups.nc")
        for name, dataset in labelled.items():
            packed = {key: {"zlib": True} for key in dataset.data_vars}
            dataset.to_netcdf(path, "a" if path.exists() else "w", group=name, engine="h5netcdf", encoding=packed)
        return _sealed(path.read_bytes(), *_BINARY_SEAL)


def opened(data: bytes) -> tuple[Header, dict[str, Any]]:
    """A saved file's header, and its arrays by name or by group and name. Damage can raise any error."""
    for label, ending in (_BINARY_SEAL, _JSON_SEAL):
        body, tail = data[: -(size := len(label) + _DIGITS + len(ending))], data[-size:]
        digest = hashlib.sha256(body).hexdigest().encode()
        # Either half of a seal shows that there was one.
        if (tail.startswith(label) or digest == tail[len(label) :][:_DIGITS]) and tail != label + digest + ending:
            raise InputError("it is damaged, or was changed after it was saved: its checksum does not match.")
    read = _read_netcdf if data.startswith(b"\x89HDF") else _read_archive if data.startswith(b"PK") else None
    header, arrays = read(data) if read else (json.loads(data), {})
    if not isinstance(header, dict) or "kind" not in header:
        raise InputError("this is not a saved fit, posterior, study or evaluation. Load a file from `save` or --out.")
    if header["format"] not in range(1, FORMAT + 1):
        raise InputError(f"format {header['format']} needs a newer lime-jax than {__version__}.")
    records = header.pop("messages", {})
    for key in header.keys() & _SAID:
        header[key] = [Message.restored(text, records.get(text, {})) for text in header[key]]
    return header, arrays


def arrays_in(data: bytes) -> dict[str, np.ndarray]:
    """The arrays of an .npz file, once all of it has passed the zip format's own checks."""
    if zipfile.ZipFile(io.BytesIO(data)).testzip() is not None:
        raise ValueError("a part does not match its checksum")
    return dict(np.load(io.BytesIO(data), allow_pickle=False))


def _stamped(kind: str, header: Header) -> str:
    records = {text: as_message(text).record() for key in sorted(header.keys() & _SAID) for text in header[key]}
    stamp = {"kind": kind, "format": FORMAT, "version": __version__}
    return json.dumps(header | {"messages": records} | stamp, allow_nan=False)


def _sealed(body: bytes, label: bytes, ending: bytes) -> bytes:
    return body + label + hashlib.sha256(body).hexdigest().encode() + ending


def _read_archive(data: bytes) -> tuple[Any, dict[str, Any]]:
    arrays = arrays_in(data)
    return json.loads(arrays.pop("header").tobytes()), arrays


def _read_netcdf(data: bytes) -> tuple[Any, dict[str, Any]]:
    import xarray  # slow to import

    groups = xarray.open_groups(io.BytesIO(data), engine="h5netcdf")
    arrays = {name.strip("/"): {k: v.values for k, v in group.data_vars.items()} for name, group in groups.items()}
    return json.loads(groups["/posterior"].attrs[_ATTRIBUTE]), {name: group for name, group in arrays.items() if name}

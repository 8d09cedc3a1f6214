"""Any source of data to a grid."""

import hashlib
import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lime_jax.data import limits
from lime_jax.data.reading import Reading
from lime_jax.data.tables.delimited import read_delimited
from lime_jax.data.tables.grid import TOP, Column, Grid, cell_text, check_size, tidied
from lime_jax.data.tables.programs import synthesis_data_file
from lime_jax.errors import InputError, suggestion
from lime_jax.reporting.messages import Message


class File(NamedTuple):
    """A path as the user wrote it, and the folder that it is relative to."""

    name: str
    folder: Path


def load(source: Any, kind: str, reading: Reading) -> Grid:
    if not isinstance(source, File):
        return _frame(source, kind, f"the {kind.replace('_', ' ')} data frame")
    name = source.name
    contents = read_bytes(located(source, kind), name, limits.MAX_FILE_BYTES)
    reading.checksums[name] = hashlib.sha256(contents).hexdigest()
    if contents.startswith(b"PK\3\4"):
        from lime_jax.data.tables.workbook import read_workbook

        return read_workbook(name, contents, kind, reading)
    if name.lower().endswith((".rds", ".rdata", ".rda")):
        from lime_jax.data.tables.rfile import read_r_file

        title, frame = read_r_file(name, contents, kind, reading)
        return _frame(frame, kind, title)
    if contents.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(Message("old_workbook", name=name))
    return synthesis_data_file(name, contents, kind, reading) or read_delimited(name, contents, reading)


def read_bytes(path: Path, name: str, limit: int) -> bytes:
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(Message("not_a_file", name=name))
        if size > limit:
            raise InputError(Message("file_too_large", name=name, megabytes=size / 1e6, most=limit / 1e6))
        return path.read_bytes()
    except OSError as error:
        raise InputError(Message("file_unreadable", name=name, reason=error.strerror)) from None


def located(source: File, kind: str) -> Path:
    """The file, allowing for backslashes and for the letter case that Windows ignores."""

    path = source.folder / source.name
    if not os.path.exists(path):
        path = source.folder / source.name.replace("\\", "/")
    if os.path.exists(path):
        return path
    beside = sorted(os.listdir(path.parent)) if os.path.isdir(path.parent) else []
    same = [name for name in beside if name.lower() == path.name.lower()]
    if len(same) == 1:
        return path.with_name(same[0])
    tables = [
        name for name in beside if name.lower().endswith((".csv", ".tsv", ".txt", ".xlsx", ".ods", ".rds", ".rdata"))
    ]
    advice = suggestion(path.name, tables[:20]) if tables else "Paths are relative to the stock file."
    raise InputError(Message("no_such_file", kind=kind, path=path, advice=advice))


def _frame(source: Any, kind: str, name: str) -> Grid:
    import pandas as pd

    try:
        frame = pd.DataFrame(source)
    except (TypeError, ValueError) as error:
        raise InputError(f"{kind} must be a path or a data frame, not {type(source).__name__} ({error}).") from None
    check_size(name, *frame.shape)
    index = frame.index
    is_numbering = index.name is None and index.equals(pd.RangeIndex(len(index)))
    parts: list[tuple[Any, Any]] = [(index.names[i], index.get_level_values(i)) for i in range(index.nlevels)]
    unnamed = frame.columns.equals(pd.RangeIndex(frame.shape[1])) and frame.columns.name is None
    parts = [] if is_numbering else parts
    parts += [(None if unnamed else label, frame.iloc[:, j]) for j, label in enumerate(frame.columns)]
    columns = []
    for label, cells in parts:
        try:
            codes, values = pd.factorize(cells)
        except TypeError:
            codes, values = pd.factorize(cells.astype(str))
        # The levels of a pivot table's header are the name of its values, then the labels.
        header = cell_text(label[-1] if isinstance(label, tuple) else label)
        texts = tidied(
            [header, "", *map(cell_text, np.asarray(values) if values.dtype == "float32" else values.tolist())]
        )
        columns.append(Column(texts, np.concatenate([[0], codes + 2])).take(slice(None)))
    return Grid(name, columns, [len(columns)] * TOP, first_row=0)

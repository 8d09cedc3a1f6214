"""Tidy tables, one row an observation, to arrays."""

import csv
import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lime_jax.data.observations import Lengths, MeanLengths, Observations, Series
from lime_jax.data.settings import Settings
from lime_jax.errors import InputError

_COLUMNS = {
    "lengths": ["length"],
    "catch": ["catch"],
    "index": ["index"],
    "mean_lengths": ["mean_length", "n"],
}


def observe(settings: Settings, tables: Mapping[str, Any]) -> Observations:
    """`tables` has a path or a data frame for each kind of data."""
    read = {kind: _columns(kind, table) for kind, table in tables.items()}
    seen = np.concatenate([columns["year"] for columns in read.values()])
    years = np.arange(settings.data.first_year or int(seen.min()), (settings.data.last_year or int(seen.max())) + 1)
    parts: dict[str, Any] = {}
    for kind, columns in read.items():
        keep = (columns["year"] >= years[0]) & (columns["year"] <= years[-1])
        columns = {name: column[keep] for name, column in columns.items()}
        names, fleet = np.unique(columns.get("fleet", np.zeros(keep.sum())), return_inverse=True)
        fleets = tuple(names.tolist()) if "fleet" in columns else (None,)
        season = columns.get("season", np.ones(keep.sum())).astype(int) - 1
        cell = ((columns["year"] - years[0]).astype(int), season, fleet)
        shape = (len(years), settings.data.seasons if "season" in columns else 1, len(fleets))
        if kind == "lengths":
            parts[kind] = _lengths(settings, columns, cell, shape, fleets)
            continue
        values, other = np.full(shape, np.nan), np.full(shape, np.nan)
        values[cell], other[cell] = columns[_COLUMNS[kind][0]], columns.get("n", columns.get("sd", np.nan))
        parts[kind] = (
            MeanLengths(values.ravel(), other.ravel()) if kind == "mean_lengths" else Series(values, other, fleets)
        )
    sums = [(t.name, hashlib.sha256(t.read_bytes()).hexdigest()) for t in tables.values() if isinstance(t, Path)]
    return Observations(years, checksums=tuple(sums), **parts)


def _lengths(settings: Settings, columns: dict[str, np.ndarray], cell: Any, shape: Any, fleets: Any) -> Lengths:
    length, width = columns["length"], settings.data.bin_width or 1.0
    count = columns.get("count", np.ones(len(length)))
    if settings.data.bin_labels:
        length = length + width * {"lower": 0.5, "mid": 0.0, "upper": -0.5}[settings.data.bin_labels]
        low = length.min() - width / 2
    else:
        low = np.floor(length.min() / width) * width
    number = np.floor((length - low) / width + 1e-9).astype(int)
    counts, total = np.zeros((*shape, number.max() + 1)), np.zeros(shape)
    np.add.at(counts, (*cell, number), count)
    np.add.at(total, cell, count * length)
    with np.errstate(invalid="ignore"):
        mean = total / counts.sum(axis=-1)
    edges = low + width * np.arange(number.max() + 2)
    return Lengths(edges, counts, fleets, mean, np.column_stack([cell[0], length, count]))


def _columns(kind: str, table: Any) -> dict[str, np.ndarray]:
    try:
        if isinstance(table, Path):
            header, *rows = csv.reader(table.read_text().splitlines())
            table = dict(zip(header, zip(*rows, strict=True), strict=True))
        named = {str(name).lower(): table[name] for name in table}
        columns = {name: np.array(list(c), dtype=str if name == "fleet" else float) for name, c in named.items()}
    except (OSError, ValueError) as error:
        raise InputError(f"data.{kind}: {error}") from None
    for name in ["year", *_COLUMNS[kind]]:
        if name not in columns:
            raise InputError(f"data.{kind} has no column {name!r}.")
    return columns

"""A data frame or matrix in one of R's files (.rds, .RData) to a pandas data frame."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import rdata

from lime_jax.data import limits
from lime_jax.data.reading import Reading
from lime_jax.data.tables.workbook import chosen_sheet
from lime_jax.errors import InputError

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZ": bz2, b"\xfd7": lzma}


def read_r_file(name: str, contents: bytes, kind: str, reading: Reading) -> tuple[str, pd.DataFrame]:
    """The table's name for messages, and the table."""
    try:
        if packer := _PACKERS.get(contents[:2]):
            contents = packer.open(io.BytesIO(contents)).read(limits.MAX_UNPACKED_BYTES + 1)
        if len(contents) > limits.MAX_UNPACKED_BYTES:
            raise InputError(f"{name} unpacks to more than the limit of {limits.MAX_UNPACKED_BYTES / 1e6:,.0f} MB.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about classes, such as tibbles, that are read as their base class
            tables = dict(_tables(_objects(rdata.parser.parse_data(contents).object), ""))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # rdata raises whatever its parsers do on a damaged file
        raise InputError(f"{name} cannot be read as an R file ({error}). Save the table with write.csv().") from None
    if not tables:
        raise InputError(f"{name} holds no data frame or matrix. Save the table with write.csv().")
    title = "" if list(tables) == [""] else chosen_sheet(name, list(tables), bool, kind, reading, "object")
    return f"{name} (object {title})" if title else name, tables[title]


def _objects(node: Any) -> Any:
    """The object of an .rds file, or those of a workspace by name, less its functions and fitted models."""
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates, "POSIXct": _moments}
    convert = partial(rdata.conversion.convert, constructor_dict=classes, default_encoding="utf-8")
    if node.info.type.name != "LIST":
        return convert(node)
    objects = {}
    while node.info.type.name == "LIST":
        name, (value, node) = convert(node.tag), node.value
        item = None if value.info.type.name in ("CLO", "ENV", "S4") else convert(value)
        if not (isinstance(item, dict) and "call" in item):
            objects[name] = item
    return objects


def _dates(days: Any, _: Mapping[str, Any]) -> Any:
    return pd.to_datetime(np.ma.filled(days.astype(float), np.nan), unit="D")


def _moments(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    """In their own time zone: midnight on 1 January is the year before in another."""
    zone = str(next(iter(attributes.get("tzone", ())), "")) or "UTC"
    return pd.to_datetime(np.ma.filled(seconds.astype(float), np.nan), unit="s", utc=True).tz_convert(zone)


def _tables(item: Any, path: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Every table within an object, named as R would reach it."""
    if isinstance(item, pd.DataFrame):
        # Row names that are whole numbers are R's own, unless they are all years.
        numbered = pd.api.types.is_integer_dtype(item.index) and not item.index.isin(range(1800, 2200)).all()
        yield path, item.reset_index(drop=True) if numbered else item
    elif isinstance(item, dict) and {"midLengths", "dates", "catch"} <= item.keys():  # TropFishR's lfq
        counts = np.asarray(item["catch"]).reshape(len(item["midLengths"]), -1)
        yield path, pd.DataFrame(counts, pd.Index(item["midLengths"], name="midLengths"), item["dates"])
    elif isinstance(item, dict) and {"obsC", "timeC"} <= item.keys():  # SPiCT's input list
        columns: dict[str, pd.Series] = {}
        for key in [key for key in item if key[:-1] in ("obs", "time")]:
            vectors = item[key] if isinstance(item[key], list) else [item[key]]
            columns |= {f"{key}{i if len(vectors) > 1 else ''}": pd.Series(v) for i, v in enumerate(vectors, 1)}
        yield path, pd.DataFrame(columns)
    elif isinstance(item, dict):
        for key, inner in item.items():
            yield from _tables(inner, f"{path}${key}" if path else str(key))
    elif getattr(item, "ndim", 0) == 1 and not path:
        yield path, pd.DataFrame(np.ma.filled(item.astype(float), np.nan) if np.ma.isMA(item) else np.asarray(item))
    elif getattr(item, "ndim", 0) == 3 and hasattr(item, "dims"):  # R LIME's year, bin and fleet
        fleets = {str(name): item[..., g].to_pandas() for g, name in enumerate(item[item.dims[2]].values.tolist())}
        yield path, pd.concat(fleets, names=["fleet", "year"]).rename_axis(columns=None)
    elif getattr(item, "ndim", 0) == 2:
        yield (
            path,
            item.to_pandas().rename_axis(index=None, columns=None) if hasattr(item, "dims") else pd.DataFrame(item),
        )

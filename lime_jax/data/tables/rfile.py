"""A data frame or matrix in one of R's files (.rds, .RData) to a pandas data frame."""

import bz2
import gzip
import io
import lzma
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any
from zoneinfo import available_timezones

import numpy as np
import pandas as pd
import rdata

from lime_jax.data import limits
from lime_jax.data.reading import Reading
from lime_jax.data.tables.cells import is_calendar_time
from lime_jax.data.tables.grid import cell_text
from lime_jax.data.tables.workbook import chosen_sheet
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message, about

_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZ": bz2, b"\xfd7": lzma}
_UNDATED = "sample"


def read_r_file(name: str, contents: bytes, kind: str, reading: Reading) -> tuple[str, pd.DataFrame]:
    """The table's name for messages, and the table."""
    if (zone := reading.options.time_zone) and zone not in available_timezones():
        raise InputError(Message("unknown_time_zone", zone=zone), key="data.time_zone")
    try:
        if packer := _PACKERS.get(contents[:2]):
            contents = packer.open(io.BytesIO(contents)).read(limits.MAX_UNPACKED_BYTES + 1)
        if len(contents) > limits.MAX_UNPACKED_BYTES:
            raise InputError(Message("r_file_too_large", name=name, megabytes=limits.MAX_UNPACKED_BYTES / 1e6))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about classes, such as tibbles, that are read as their base class
            tables = dict(_tables(_objects(rdata.parser.parse_data(contents).object, zone), ""))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # rdata raises whatever its parsers do on a damaged file
        raise InputError(Message("r_file_unreadable", name=name, error=error)) from None
    if not tables:
        raise InputError(Message("r_file_without_table", name=name))

    def top_rows(title: str) -> list[list[str]]:
        rows = [[tables[title].index.name, *tables[title].columns], *tables[title].head(20).itertuples()]
        return [list(map(cell_text, row)) for row in rows]

    title = "" if list(tables) == [""] else chosen_sheet(name, list(tables), top_rows, kind, reading, "object")
    name, table = f"{name} (object {title})" if title else name, tables[title]
    parts: list[Any] = [table.columns, table.index, *(column for _, column in table.items())]
    for times in parts:
        if isinstance(times.dtype, pd.DatetimeTZDtype):
            _check_month_is_certain(name, pd.DatetimeIndex(times).dropna())
    if table.columns.name == _UNDATED:
        reading.warnings.append(Message("list_without_dates", name=name, count=table.shape[1]))
    return name, table


def _objects(node: Any, zone: str | None) -> Any:
    """The object of an .rds file, or those of a workspace by name, less its functions and fitted models."""
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _dates, "POSIXlt": _calendar}
    classes["POSIXct"] = partial(_moments, zone)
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


def _floats(values: Any) -> np.ndarray:
    return np.ma.filled(np.ma.asarray(values, float), np.nan)


def _dates(days: Any, _: Mapping[str, Any]) -> Any:
    return pd.to_datetime(_floats(days), unit="D")


def _moments(zone: str | None, seconds: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    """POSIXct counts seconds in UTC. They become local times; or stay marked as UTC, if their zone is unknown."""
    moments = pd.to_datetime(_floats(seconds), unit="s", utc=True)
    stated = str(next(iter(attributes.get("tzone", ())), ""))
    zone = stated if stated and stated in available_timezones() else zone
    return moments.tz_convert(zone).tz_localize(None) if zone else moments


def _check_month_is_certain(name: str, moments: pd.DatetimeIndex) -> None:
    """Times with no zone can be used if they are plain dates, or if no zone would put one in another month."""
    west, east = (moments + pd.Timedelta(hours=hours) for hours in (-12, 14))
    if (unsure := west.month != east.month).any() and (moments != moments.normalize()).any():
        problem = Message("times_without_zone", count=unsure.sum(), date=f"{moments[unsure][0]:%Y-%m-%d}")
        raise InputError(about(name, problem), key="data.time_zone")


def _calendar(parts: Mapping[str, Any], _: Mapping[str, Any]) -> Any:
    """POSIXlt holds the local date itself, with years from 1900 and months from 0."""
    year, month, day = (_floats(parts[key]) for key in ("year", "mon", "mday"))
    year, month, day = np.broadcast_arrays(year + 1900, month + 1, day)
    return pd.DatetimeIndex(pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce"))


def _length_frequencies(lfq: Mapping[str, Any]) -> pd.DataFrame:
    """TropFishR's list. Its catch is one sample, or a column for each date or year."""
    catch, lengths = lfq["catch"], pd.Index(np.asarray(lfq["midLengths"]), name="midLengths")
    counts = _floats(getattr(catch, "values", catch)).reshape(len(lengths), -1)
    named = catch[catch.dims[1]].values if len(getattr(catch, "dims", ())) == 2 else getattr(catch, "columns", None)
    if named is not None and not all(is_calendar_time(cell_text(name)) for name in named):
        named = None
    for times in (lfq.get("dates"), lfq.get("years"), lfq.get("year"), named):
        if times is not None and len(times) == counts.shape[1]:
            return pd.DataFrame(counts, lengths, times)
    several = pd.Index(np.arange(1, counts.shape[1] + 1), name=_UNDATED)
    return pd.DataFrame(counts, lengths, several if len(several) > 1 else ["count"])


def _tables(item: Any, path: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Every table within an object, named as R would reach it."""
    if isinstance(item, pd.DataFrame):
        # Row names that are whole numbers are R's own, unless they are all years.
        numbered = pd.api.types.is_integer_dtype(item.index) and not item.index.isin(range(1800, 2200)).all()
        yield path, item.reset_index(drop=True) if numbered else item
    elif isinstance(item, dict) and {"midLengths", "catch"} <= item.keys():
        yield path, _length_frequencies(item)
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

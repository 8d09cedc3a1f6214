"""Cells as text, stored by column with each distinct text once, so that it is parsed once."""

import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import islice, zip_longest
from operator import itemgetter
from struct import pack
from typing import Any, NamedTuple

import numpy as np

from lime_jax.data import limits
from lime_jax.data.tables.names import folded
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message

TOP = 200  # the header is looked for in this many rows
_CHUNK = 256  # rows transposed at a time: few enough to stay in the processor's cache
_INVISIBLE = dict.fromkeys([0, 0x1A, 0x200B, 0x200E, 0x200F, 0xFEFF]) | {0x2212: "-"}


class Column:
    """Row `i` holds `values[codes[i]]`, and every value is in some row."""

    __slots__ = ("codes", "values")

    def __init__(self, values: list[str], codes: np.ndarray) -> None:
        self.values, self.codes = values, codes

    @classmethod
    def of_numbers(cls, numbers: np.ndarray) -> "Column":
        distinct, codes = np.unique(numbers, return_inverse=True)
        return cls([cell_text(number) for number in distinct.tolist()], codes)

    def __getitem__(self, row: int) -> str:
        return self.values[self.codes[row]]

    def take(self, rows: np.ndarray | slice) -> "Column":
        codes, used = compact(self.codes[rows])
        return Column([self.values[i] for i in used.tolist()], codes)

    def looked_up(self, rows: np.ndarray, absent: str) -> "Column":
        """The cells of these rows, where a row of -1 gives the text `absent`."""
        return Column([*self.values, absent], np.append(self.codes, len(self.values))).take(rows)

    def where(self, test: Callable[[str], Any]) -> np.ndarray:
        return np.fromiter(map(test, self.values), bool, len(self.values))[self.codes]

    def matching(self, texts: Iterable[str]) -> np.ndarray:
        """The rows that hold one of these, however it is spelt."""
        wanted = set(map(folded, texts))
        return self.where(lambda text: folded(text) in wanted)

    def first_row(self, value: int) -> int:
        return int(np.argmax(self.codes == value))


class Grid(NamedTuple):
    """All the cells of a file or a sheet, before its header is found.

    widths: the number of cells written in each top row of a text. delimiter: None unless the source is text.
    seasons: how many a year has, if the file says. epoch: from when a workbook counts its days.
    """

    name: str
    columns: list[Column]
    widths: list[int] | None = None
    delimiter: str | None = None
    first_row: int = 1
    seasons: int = 0
    epoch: str = "excel"

    @property
    def height(self) -> int:
        return len(self.columns[0].codes) if self.columns else 0

    def rows(self, stop: int) -> list[list[str]]:
        cells = [[column.values[code] for code in column.codes[:stop].tolist()] for column in self.columns]
        return [list(row) for row in zip(*cells, strict=True)]


def grid_of(name: str, rows: Iterable[Sequence[str]], delimiter: str | None = None) -> Grid:
    rows = iter(rows)
    seen: list[defaultdict[str, int]] = []
    codes: list[array[int]] = []
    widths: list[int] = []
    height = 0
    while chunk := list(islice(rows, _CHUNK)):
        widths = widths or [len(row) for row in chunk]
        width = max(len(seen), *map(len, chunk))
        check_size(name, height + len(chunk), width)
        while len(seen) < width:
            texts: defaultdict[str, int] = defaultdict()
            texts.default_factory = texts.__len__
            seen.append(texts)
            codes.append(array("i", [texts[""]]) * height if height else array("i"))
        blank = ("",) * len(chunk)
        by_column = zip_longest(*chunk, fillvalue="")
        for own, texts in zip(codes, seen, strict=True):
            found = itemgetter(*next(by_column, blank))(texts)
            own.frombytes(pack(f"{len(chunk)}i", *(found if len(chunk) > 1 else [found])))
        height += len(chunk)
    columns = [Column(tidied(list(texts)), np.frombuffer(c, np.intc)) for texts, c in zip(seen, codes, strict=True)]
    return Grid(name, columns, widths if delimiter else None, delimiter)


def compact(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Whole numbers renumbered from 0 in order, and the distinct ones. It sorts only if they are very sparse."""
    size = int(keys.max(initial=0)) + 1
    if size > 8 * len(keys) + 100_000:
        distinct, codes = np.unique(keys, return_inverse=True)
        return codes, distinct
    used = np.zeros(size, bool)
    used[keys] = True
    if used.all():
        return keys, np.arange(size)
    distinct, places = np.flatnonzero(used).astype(keys.dtype), np.empty(size, np.int32)
    places[distinct] = np.arange(len(distinct), dtype=np.int32)
    return places[keys], distinct


def paired(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A number for each item, shared by those with the same two codes; then the two codes behind each number."""
    size = int(second.max(initial=0)) + 1
    keys: np.ndarray = first.astype(np.int32 if (int(first.max(initial=0)) + 1) * size < 2**31 else np.int64)
    keys *= size
    keys += second
    codes, distinct = compact(keys)
    return codes, *np.divmod(distinct, size)


def check_size(name: str, rows: int, columns: int) -> None:
    for size, limit, what in (
        (rows, limits.MAX_ROWS, "rows"),
        (columns, limits.MAX_COLUMNS, "columns"),
        (rows * columns, limits.MAX_CELLS, "cells"),
    ):
        if size > limit:
            raise InputError(Message("table_too_large", name=name, limit=limit, what=what))


def tidied(texts: list[str]) -> list[str]:
    """The texts without outer spaces or invisible marks, and with one spelling of each accent and digit."""
    joined = "".join(texts)
    if not joined.isascii() or "\0" in joined or "\x1a" in joined:
        texts = [unicodedata.normalize("NFKC", text.replace("º", "°")).translate(_INVISIBLE) for text in texts]
    return list(map(str.strip, texts))


def cell_text(value: Any) -> str:
    """A typed cell of a workbook or data frame, as text that can be read in only one way."""
    if value is None:
        return ""
    if isinstance(value, float | np.floating):
        text = str(value).removesuffix(".0")
        return text + "0" if text[-4:-3] == "." else text  # 1.234 could be taken for thousands
    if isinstance(value, tuple):
        return " ".join(map(cell_text, value))
    return value.strftime("%Y-%m-%d") if hasattr(value, "timetuple") else str(value)

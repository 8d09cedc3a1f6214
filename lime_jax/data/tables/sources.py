"""Any source of data to a grid: a data frame, delimited text, or a file that another reader knows."""

import codecs
import csv
import hashlib
import io
import os
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lime_jax.data import limits
from lime_jax.data.reading import Reading, quoted
from lime_jax.data.tables.cells import is_calendar_time
from lime_jax.data.tables.grid import TOP, Column, Grid, cell_text, check_size, grid_of, tidied
from lime_jax.data.tables.names import strength
from lime_jax.data.tables.programs import synthesis_data_file
from lime_jax.errors import InputError, suggestion
from lime_jax.reporting.messages import Message

_NARROW, _WIDE = ["utf_8", "cp1252"], ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]  # the encodings of spreadsheets
_SEPARATORS = "\t;|,"
_UNSPLIT = re.compile(r"[\t;|]|(?<!\d),|,(?!\d)")  # a separator within a cell; a comma between digits may be decimal
_SPACED = re.compile(r"(?=.*[^ ] +-?\d[\d.]*( |$))[^\t;|,]*")  # a row with a number after a space, and no separator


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
    is_commented = len(contents) <= 5e7 and b"#_" in contents[:5000]  # as Stock Synthesis writes its files
    if is_commented and (grid := synthesis_data_file(name, text_stream(contents).read(), kind, reading)):
        return grid
    return read_delimited(name, contents, reading)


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
    return Grid(name, columns, first_row=0)


def text_stream(contents: bytes, encoding: str | None = None) -> io.TextIOWrapper:
    """The bytes as text, in `encoding` or else in the one that fits them."""
    if encoding is None and (not contents.isascii() or b"\0" in contents):
        from charset_normalizer import from_bytes  # most files are plain ASCII, and need not wait for it

        possible = _WIDE if b"\0" in contents[:100] else _NARROW  # digits have zero bytes in the wide ones alone
        fitting = [match.encoding for match in from_bytes(contents, cp_isolation=possible, threshold=1.0)]
        encoding = "utf_8" if "utf_8" in fitting else next(iter(fitting), "cp1252")
    codec = codecs.lookup(encoding or "utf-8").name
    return io.TextIOWrapper(io.BytesIO(contents), "utf-8-sig" if codec == "utf-8" else codec, "replace")


def read_delimited(name: str, contents: bytes, reading: Reading) -> Grid:
    stream = text_stream(contents, reading.options.encoding)
    try:
        start = stream.read(200_000)
        if sum(map(start[:2000].count, "\1\2\3\4\5\6\7\10\16\17\20\21\22\23")) > 2:
            raise InputError(Message("neither_text_nor_workbook", name=name))
        delimiter = _delimiter([line for line in start.split("\n")[:TOP] if line.strip()], reading.options.decimal)
        stream.seek(0)
        lines = chain.from_iterable(_blocks(name, stream, delimiter))
        grid = grid_of(name, csv.reader(lines, delimiter=delimiter, skipinitialspace=True), delimiter)
    except csv.Error:
        raise InputError(Message("cell_too_long", name=name)) from None
    except UnicodeError:
        raise InputError(Message("wrong_encoding", name=name, encoding=stream.encoding)) from None
    _check_quotes(grid, delimiter)
    if stream.encoding == "cp1252" and not reading.options.encoding:
        odd = [text for column in grid.columns for text in column.values[:TOP] if not text.isascii()]
        reading.notes.append(Message("not_utf8", name=name, odd=quoted(odd[:2])))
    return grid


def _blocks(name: str, stream: io.TextIOWrapper, delimiter: str) -> Iterator[list[str]]:
    while block := stream.read(1 << 16):
        rest = stream.readline(limits.MAX_LINE)
        if len(rest) == limits.MAX_LINE:
            raise InputError(Message("line_too_long", name=name, max_line=limits.MAX_LINE))
        lines = io.StringIO(block + rest).readlines()
        if delimiter == " ":
            lines = [" ".join(line.split()) + "\n" for line in lines]
        check_size(name, 0, lines[-1].count(delimiter))
        yield lines


def _delimiter(lines: list[str], decimal: str | None) -> str:
    """The separator that gives the most whole cells. `csv.Sniffer` finds none where rows differ in length."""

    def whole_cells(mark: str) -> int:
        rows = csv.reader(lines, delimiter=mark, skipinitialspace=True)
        return sum(not _UNSPLIT.search(cell) for row in rows if len(row) > 1 for cell in row)

    if _is_one_column_with_decimal_commas([line.strip() for line in lines], decimal):
        return ";"
    if 2 * sum(bool(_SPACED.fullmatch(line)) for line in lines) > len(lines):
        return " "
    best = max(_SEPARATORS, key=whole_cells)
    return best if whole_cells(best) else ","


def _is_one_column_with_decimal_commas(lines: list[str], decimal: str | None) -> bool:
    """A spreadsheet saves a lone column with no separator, so 12,5 looks like two cells."""
    numbers = [i for i, line in enumerate(lines) if re.fullmatch(r"\d+(,\d+)?", line)]
    if not numbers or decimal == "." or len(numbers) < len(lines) - 10 - lines.count("NA"):
        return False
    if any(line != "NA" for i, line in enumerate(lines[: numbers[-1]]) if i > numbers[0] and i not in numbers):
        return False
    header = lines[numbers[0] - 1].strip('"') if numbers[0] else ""
    if re.search(r"[,;\t]", header.removesuffix(",00")):
        return False
    years = [i for i in numbers if re.match(r"(19|20)\d\d\b", lines[i])]
    if years == numbers[:1] and len(numbers) > 2 and re.fullmatch(r"\d+(,00)?", lines[years[0]]):
        return True
    is_named = is_calendar_time(header) or (strength(header, "length") > 0 and len(header.split()) < 4)
    return decimal == "," or is_named


def _check_quotes(grid: Grid, delimiter: str) -> None:
    """Refuse a quote that is never closed, as it would swallow the rows after it."""
    for column in grid.columns:
        if "\n" not in "".join(column.values):
            continue
        for value, text in enumerate(column.values):
            later = text.split("\n")[1:]
            if any(line.count(delimiter) >= len(grid.columns) - 1 and re.search(r"\d", line) for line in later):
                raise InputError(Message("quote_not_closed", name=grid.name, row=column.first_row(value) + 1))

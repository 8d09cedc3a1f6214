"""Delimited text to a grid: its encoding, its separator and its cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import chain

from lime_jax.data import limits
from lime_jax.data.reading import Reading, quoted
from lime_jax.data.tables.dates import is_calendar_time
from lime_jax.data.tables.grid import TOP, Grid, check_size, grid_of
from lime_jax.data.tables.names import strength
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message

_NARROW, _WIDE = ["utf_8", "cp1252"], ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]  # the encodings of spreadsheets
_SEPARATORS = "\t;|,"
_UNSPLIT = re.compile(r"[\t;|]|(?<!\d),|,(?!\d)")  # a separator within a cell; a comma between digits may be decimal
_SPACED = re.compile(r"(?=.*[^ ] +-?\d[\d.]*( |$))[^\t;|,]*")  # a row with a number after a space, and no separator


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
    """A quote that is never closed swallows the rows after it."""
    for column in grid.columns:
        if "\n" not in "".join(column.values):
            continue
        for value, text in enumerate(column.values):
            later = text.split("\n")[1:]
            if any(line.count(delimiter) >= len(grid.columns) - 1 and re.search(r"\d", line) for line in later):
                raise InputError(Message("quote_not_closed", name=grid.name, row=column.first_row(value) + 1))

"""Delimited text to a grid: its encoding, its separator and its cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain

from lime_jax.data import limits
from lime_jax.data.reading import Reading, quoted
from lime_jax.data.tables.dates import is_calendar_time
from lime_jax.data.tables.grid import TOP, Grid, check_size, grid_of
from lime_jax.data.tables.names import strength
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_FALLBACK = "lime_jax.cp1252"
codecs.register_error(
    _FALLBACK,
    lambda error: (error.object[error.start : error.end].decode("cp1252", "replace"), error.end),  # type: ignore[union-attr]
)


def text_stream(contents: bytes, encoding: str | None = None) -> io.TextIOWrapper:
    """Text in the encoding that the bytes mark, else in `encoding`, else UTF-8 with Windows-1252 for the rest."""
    marked = next((name for mark, name in _MARKS if contents.startswith(mark)), None)
    start = contents[:2000]
    for zeros, name in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if not marked and zeros.count(0) > 0.6 * len(zeros):
            marked = name
    return io.TextIOWrapper(io.BytesIO(contents), marked or encoding or "utf-8", _FALLBACK, newline=None)


def read_delimited(name: str, contents: bytes, reading: Reading) -> Grid:
    stream = text_stream(contents, reading.options.encoding)
    try:
        start = stream.read(200_000)
        if sum(map(start[:2000].count, "\1\2\3\4\5\6\7\10\16\17\20\21\22\23")) > 2:
            raise InputError(f"{name} is neither text nor an xlsx workbook. Save the table as CSV or xlsx.")
        delimiter = _delimiter(start.split("\n")[:TOP], reading.options.decimal)
        stream.seek(0)
        lines = chain.from_iterable(_blocks(name, stream, delimiter))
        grid = grid_of(name, csv.reader(lines, delimiter=delimiter, skipinitialspace=True), delimiter)
    except csv.Error:
        raise InputError(f'{name} has a cell too long to be data. Look for a quote (") that is not closed.') from None
    except UnicodeError:
        raise InputError(f"{name} is not text in the encoding {stream.encoding}. Save it as CSV UTF-8.") from None
    _check_quotes(grid, delimiter)
    if stream.encoding == "utf-8" and not reading.options.encoding and not start.isascii():
        try:
            codecs.getincrementaldecoder("utf-8")().decode(contents[:200_000])
        except UnicodeDecodeError:
            odd = [text for column in grid.columns for text in column.values[:TOP] if not text.isascii()]
            reading.notes.append(Message("not_utf8", name=name, odd=quoted(odd[:2])))
    return grid


def _blocks(name: str, stream: io.TextIOWrapper, delimiter: str) -> Iterator[list[str]]:
    while block := stream.read(1 << 16):
        rest = stream.readline(limits.MAX_LINE)
        if len(rest) == limits.MAX_LINE:
            raise InputError(f"{name} has a line of more than the limit of {limits.MAX_LINE:,} characters.")
        lines = io.StringIO(block + rest).readlines()
        if delimiter == " ":
            lines = [" ".join(line.split()) + "\n" for line in lines]
        check_size(name, 0, lines[-1].count(delimiter))
        yield lines


def _delimiter(lines: list[str], decimal: str | None) -> str:
    if lines[0].strip('"').lower().startswith("sep=") and lines[0].strip('"')[4:5] in tuple(",;|\t"):
        return lines[0].strip('"')[4]
    if _is_one_column_with_decimal_commas([line.strip() for line in lines if line.strip()], decimal):
        return ";"
    lines = ["q".join(line.split('"')[::2]) if '"' in line else line for line in lines if line.strip()]
    lines = [line for line in lines if not line.startswith("#")] or lines

    def agreeing(mark: str) -> int:
        return max(Counter(filter(None, (line.count(mark) for line in lines))).values(), default=0)

    commas, best = agreeing(","), max("\t;|", key=agreeing)
    with_best = sum(best in line for line in lines)
    if with_best and 2 * with_best >= commas:
        # A comma between digits may be a decimal mark; one beside text separates cells.
        beside_text = sum(bool(re.search(r"[^\d;\t],|,\D", line)) for line in lines)
        if commas <= with_best or 2 * beside_text <= commas:
            return best
    spaced = [line.split() for line in lines[-20:]]
    if 2 * sum(sum(bool(re.fullmatch(r"-?[\d.]+", cell)) for cell in row) > 1 for row in spaced) > len(spaced) > commas:
        return " "
    even = len(spaced) > 2 and all(len(row) == len(spaced[-1]) > 1 and row[-1][-1].isdigit() for row in spaced[1:])
    return " " if even and not commas else ","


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
                raise InputError(
                    f'{grid.name}, row {column.first_row(value) + 1}: a quote (") is opened and not closed, so the '
                    "rows after it run together. Remove it."
                )

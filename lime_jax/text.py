"""Plain-text and CSV formatting, with no heavy imports."""

import csv
import io
import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice
from typing import Any, SupportsFloat

Row = dict[str, Any]


def number(value: float | None) -> str:
    """A number to about three significant figures. None, which is an unbounded or unknown value, gives "?"."""
    if value is None:
        return "?"
    size = abs(value)
    if size >= 1e7 or 0 < size < 5e-4:
        return f"{value:.1e}"
    return f"{value:.{0 if size >= 100 else 1 if size >= 10 else 2 if size >= 1 else 3}f}"


def plain(value: SupportsFloat) -> float | None:
    """A number for a row of results: a Python float, or None if it is not finite."""
    return float(value) if math.isfinite(value) else None


def with_interval(row: Mapping[str, Any], prefix: str = "") -> str:
    """A row's estimate and the ends of its interval, as "0.31 [0.22, 0.45]". Their keys may have a `prefix`."""
    return "{} [{}, {}]".format(*(number(row[prefix + key]) for key in ("estimate", "lower", "upper")))


def runs_of(years: Iterable[float]) -> list[str]:
    """Consecutive years as "2001-2004", and others alone."""
    runs: list[list[int]] = []
    for year in sorted(set(map(int, years))):
        if runs and year == runs[-1][1] + 1:
            runs[-1][1] = year
        else:
            runs.append([year, year])
    return [str(first) if first == last else f"{first}-{last}" for first, last in runs]


def spans(years: Iterable[float]) -> str:
    """Years in words, with runs shortened: "2001-2004, 2009"."""
    return ", ".join(runs_of(years))


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows of cells as a table in plain text."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def paragraphs(label: str, texts: Iterable[str]) -> str:
    return "\n".join(
        textwrap.fill(f"{label}: {text}", 100, subsequent_indent="  ", break_on_hyphens=False) for text in texts
    )


def csv_bytes(rows: Iterable[Mapping[str, Any]]) -> bytes:
    """A CSV file. A list's columns are the keys of all its rows; any other iterable's, those of the first.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. Excel needs a byte-order mark to read
    UTF-8; plain ASCII goes without, since some readers take the mark as part of the first column's name.
    """

    def inert(cell: Any) -> Any:
        is_formula = isinstance(cell, str) and (cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in ("\t", "\r"))
        return f"'{cell}" if is_formula else cell

    rest = iter(rows)
    first = list(rest if isinstance(rows, list) else islice(rest, 1))
    columns, buffer = list(dict.fromkeys(key for row in first for key in row)), io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(inert, columns))
    writer.writerows([inert(row.get(column)) for column in columns] for row in chain(first, rest))
    text = buffer.getvalue()
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def grouped(rows: list[Row], *keys: str) -> dict[Any, list[Row]]:
    """The rows by their value of a key, or by their tuple of several, in the order of first appearance."""
    groups: dict[Any, list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys) if len(keys) > 1 else row[keys[0]], []).append(row)
    return groups


def dotted(tables: Mapping[str, Any], parts: float = math.inf) -> dict[str, Any]:
    """The values of nested tables by their dotted keys, which have at most so many `parts`."""
    found: dict[str, Any] = {}
    for key, value in tables.items():
        if isinstance(value, Mapping) and parts > 1:
            found |= {f"{key}.{inner}": x for inner, x in dotted(value, parts - 1).items()}
        else:
            found[key] = value
    return found


def joined(items: Iterable[str], word: str = "and") -> str:
    """Items as a sentence lists them: "a, b and c"."""
    *first, last = items
    return f"{', '.join(first)} {word} {last}" if first else last

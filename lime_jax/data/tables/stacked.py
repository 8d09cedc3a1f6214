"""Headers that do not stand in one row, one name above each column."""

import numpy as np

from lime_jax.data.tables.dates import is_calendar_time
from lime_jax.data.tables.grid import Column
from lime_jax.data.tables.numbers import is_number, to_label
from lime_jax.data.tables.table import Table
from lime_jax.reporting.messages import Message


def joined_header(above: list[str], header: list[str], below: list[str], data: list[str]) -> tuple[list[str], int]:
    """The header, joined with the row above or below it if only that gives each column a name of its own.

    The number is -1 or 1 for the row that was joined, and otherwise 0. `data` is the row after `below`.
    """
    if _names_each(header, below):
        return header, 0
    for upper, lower, first, side in ((above, header, below, -1), (header, below, data, 1)):
        other = upper if side < 0 else lower
        is_text = not any(is_number(cell) and not (side < 0 and is_calendar_time(cell)) for cell in other)
        is_years = side > 0 and sum(map(is_calendar_time, other)) > 1 and not is_number(other[0])
        if any(other) and (is_text or is_years) and _names_each(names := _joined(upper, lower), first):
            return names, side
    return header, 0


def _names_each(names: list[str], data: list[str]) -> bool:
    """Bins may come twice, for two sexes, and the first column may hold row names."""
    named = [name for name in names if name and (is_calendar_time(name) or not to_label(name))]
    unnamed = any(cell and not name for name, cell in zip(names[1:], data[1:], strict=False))
    return len(set(named)) == len(named) and not unnamed


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """A merged cell is saved in the first of its columns."""
    names, group = [], ""
    for top, bottom in zip(upper, lower, strict=True):
        group = top or group
        names.append(f"{group} {bottom}".strip() if bottom else top)
        group = group if bottom else ""
    return names


def close_doubled_tabs(table: Table) -> None:
    """Tabs that were typed to line the columns up leave empty cells, and values under no name."""
    names = list(filter(None, table.headers))
    stray = any(any(cells.values) for name, cells in zip(table.headers[1:], table.columns[1:], strict=True) if not name)
    if table.delimiter != "\t" or not stray:
        return
    filled = np.array([cells.where(bool) for cells in table.columns])
    if (filled.sum(axis=0) != len(names)).any():
        return
    texts: dict[str, int] = {}
    codes = np.array(
        [np.array([texts.setdefault(text, len(texts)) for text in c.values])[c.codes] for c in table.columns]
    )
    closed = codes.T[filled.T].reshape(len(table), len(names))
    table.headers, table.columns = names, [Column(list(texts), own).take(slice(None)) for own in closed.T]
    table.note(Message("tabs_read_as_one"))

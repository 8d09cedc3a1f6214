"""Finding the table in a grid, among titles, units, totals and footers."""

from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np

from lime_jax.data.reading import Reading, amount, quoted
from lime_jax.data.tables.cells import is_calendar_time, is_number, month_number, to_label
from lime_jax.data.tables.grid import TOP, Column, Grid, grid_of
from lime_jax.data.tables.names import ROLES, SUMMARIES, TOTALS, folded, is_missing, is_total, strength
from lime_jax.data.tables.table import Table
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message


def table_in(grid: Grid, reading: Reading, known: Iterable[str] = ()) -> Table:
    """The header and the rows below it that are not blank. With no header, every name is empty.

    `known` are further texts that mark the header.
    """
    top = [(i, row) for i, row in enumerate(grid.rows(TOP)) if any(row)]
    if not top:
        raise InputError(Message("file_is_empty", name=grid.name))
    at, has_header = _header(top, reading, known)
    headers, side = [""] * len(grid.columns), 0
    if has_header:
        above, header, below, data = (top[i][1] if 0 <= i < len(top) else headers for i in range(at - 1, at + 3))
        headers, side = joined_header(above, list(map(_name, header)), below, data)
    at, last = at + min(side, 0), at + max(side, 0)
    start = top[last][0] + has_header
    filled = np.zeros(grid.height, bool)
    for column in grid.columns:
        filled |= column.where(bool)
    filled[:start] = False
    if not filled.any():
        raise InputError(Message("no_rows_under_header", name=grid.name, start=quoted(filter(None, top[0][1]))))
    columns = [column.take(filled) for column in grid.columns]
    table = Table(grid.name, headers, columns, np.flatnonzero(filled) + grid.first_row, reading)
    table.delimiter, table.seasons, table.epoch = grid.delimiter, grid.seasons, grid.epoch
    if side:
        table.note(Message("header_rows_joined", example=quoted(filter(None, headers), 4)))
    if at:
        skipped = [row for _, row in top[:at]]
        table.titles = [" ".join(filter(None, row)) for row in skipped]
        say = table.warn if any(sum(map(is_number, row)) > 1 for row in skipped) else table.note
        say(Message("rows_above_table", rows=amount(at, "row"), titles=quoted(table.titles[:1])))
    if has_header:
        close_doubled_tabs(table)
    if has_header and grid.widths:
        _place_extra_cells(table, max(grid.widths[top[i][0]] for i in (at, last)))
    kept = [j for j, column in enumerate(table.columns) if table.headers[j] or any(column.values)]
    table.headers, table.columns = [table.headers[j] for j in kept], [table.columns[j] for j in kept]
    reading.headers += table.headers
    return table


def _name(cell: str) -> str:
    """A header, or nothing if it is one that R or pandas makes up for a column of row names."""
    cell = cell.lstrip("#_ ") or cell
    return "" if cell in ("X", "...1") or cell.startswith("Unnamed: ") else cell


def _is_value(text: str) -> bool:
    return bool(text) and (is_number(text) or to_label(text) is not None or is_calendar_time(text))


def _header(top: list[tuple[int, list[str]]], reading: Reading, known: Iterable[str]) -> tuple[int, bool]:
    """Which of the top rows is the header; or, with False, the first row of data."""
    rows = [[cell for cell in row if cell] for _, row in top]
    sizes = sorted(len(row) for row in rows[:60])
    usual = sizes[len(sizes) // 2]
    named = reading.named_columns().union(map(folded, known))
    best, best_score, first_data, run = 0, 0.0, None, 0
    for i, cells in enumerate(rows):
        if 2 * len(cells) < usual:
            run = 0
            continue
        score = _score(top[i][1], [row for _, row in top[i + 1 : i + 4]], named, first_data is None)
        if score > best_score or (score == best_score > 0 and len(rows[best]) == 1 and not _is_value(cells[0])):
            best, best_score, run = i, score, 0
        elif len(cells) >= min(usual, 2) and any(map(_is_value, cells)):
            first_data = i if first_data is None and is_number(cells[-1]) else first_data
            run += 1
            if run >= (3 if usual > 2 and len(cells) > 2 else 8):
                break
    if best_score:
        return best, True
    if first_data is None:
        return 0, True
    above = first_data - 1
    # A lone cell is a title, unless it stands over the second column as R's "x" does.
    is_header = (
        first_data and len(rows[above]) >= usual - 1 and (len(rows[above]) >= min(usual, 2) or not top[above][1][0])
    )
    return (above, True) if is_header else (first_data, False)


def _score(row: list[str], below: list[list[str]], named: set[str], may_be_bare: bool) -> float:
    """How much a row looks like a header: a point for each known name, and more for a run of years or bins."""
    cells = [cell for cell in row if cell]
    texts = [cell for cell in cells if not _is_value(cell)]
    score = sum(
        2 if folded(text) in named else max(strength(text, role) for role in ROLES) ** 0.2
        for text in dict.fromkeys(texts[:40])
        if not text.endswith(":")
    )
    labels = [cell for cell in cells if cell not in texts] if len(texts) < 100 else []
    if not labels:
        return score + 1.5 * (sum(month_number(text) is not None for text in texts[:40]) > 2)
    leads = not _is_value(row[0]) or not is_number(labels[0])
    if all(map(is_calendar_time, labels)) and (len(labels) > 1 or score or len(cells) == 1 or not row[0]):
        # In a header, years stand over something else; in data, over more years.
        j = row.index(labels[0])
        if not below or not all(is_calendar_time(other[j]) for other in below):
            return score + (1.5 if len(labels) > 1 else 0.8)
        return 0.0
    bins = [to_label(label) for label in labels]
    steps = [b.low - a.low for a, b in pairwise(bins) if a and b]
    if len(labels) > 2 and None not in bins and sum(step <= 0 for step in steps) <= len(steps) // 6:
        if leads and (score or not row[0] or len(labels) > 4):
            return score + 1.5
        if may_be_bare and len(labels) > 7 and max(steps) - min(steps) < 0.02 * max(steps):
            return 1.5
    return score if len(texts) > len(labels) or (score and len(labels) > 1) else score / 2


def _place_extra_cells(table: Table, width: int) -> None:
    """Rows longer than the header: R's row names if every row has one, and otherwise a fault."""
    extra = [j for j in range(width, len(table.columns)) if any(table.columns[j].values)]
    if not extra:
        return
    first = table.columns[0]
    is_unique = len(first.values) == len(table) and extra == [width] and all(table.columns[width].values)
    if is_unique and (first[0] == "1" or table.delimiter == " " or all(map(_is_value, table.headers[:width]))):
        table.headers = ["", *table.headers[:-1]]
        return
    numeric = table.columns[extra[0]].where(lambda text: text[:1].isdigit()) & first.where(bool)
    if numeric.any() or table.columns[extra[0]].where(bool).mean() > 0.5:
        row = int(np.argmax(numeric if numeric.any() else table.columns[extra[0]].where(bool)))
        advice = {
            ",": "A decimal comma or a comma in a name needs quotes around the cell, or semicolons between columns.",
            "\t": "Two tabs in a row make an empty cell: put one tab between the columns.",
        }.get(table.delimiter or "", "Give every column a name, and put quotes around a name that holds the separator.")
        raise table.error(Message("row_wider_than_header", width=width, advice=advice), row)


def without_clutter(table: Table) -> None:
    """Leave out rows of units, repeats of the header, totals, and lines of text below the data."""
    clutter = np.zeros(len(table), bool)
    for rows in (range(min(2, len(table))), range(len(table) - 1, max(-1, len(table) - TOP), -1)):
        for i in rows:
            cells = [column[i] for column in table.columns]
            if any(map(_is_value, cells)) or all(map(is_missing, cells)):
                break
            clutter[i] = True
    if clutter.all():
        raise table.error(Message("no_numbers_under_header", header=table.names(range(len(table.headers)))))
    table.set_aside(clutter, "of text with no data")
    named = [j for j, header in enumerate(table.headers) if header]
    if any(table.headers[j] in table.columns[j].values and not is_number(table.headers[j]) for j in named):
        again = np.all([table.columns[j].where(table.headers[j].__eq__) for j in named], axis=0)
        table.set_aside(again, "repeating the header")
    totals, leading = np.zeros(len(table), bool), np.ones(len(table), bool)
    for header, column in zip(table.headers, table.columns, strict=True):
        joined = " ".join(column.values).lower()
        if any(word in joined for word in TOTALS | SUMMARIES):
            found = column.where(is_total)
            is_key = any(strength(header, role) for role in ("year", "date", "month", "fleet", "gear", "sex", "length"))
            if not found.all() and (is_key or found.mean() <= 0.5):
                totals |= found if is_key else found & leading
        if header:
            leading &= ~column.where(bool)
    table.set_aside(totals, "of totals")


def without_footer(table: Table, column: int, is_readable: Callable[[str], object]) -> None:
    """Leave out the last rows if their key, such as the year, is not one."""
    end = len(table)
    while end > max(0, len(table) - 30) and not is_readable(table.columns[column][end - 1]):
        end -= 1
    if max(0, len(table) - 30) < end < len(table):
        table.set_aside(np.arange(len(table)) >= end, f"at the end with nothing usable in {table.title(column)}", True)


def transposed(table: Table, corner: str) -> Table:
    """Rows as columns, each named by the cells that lead it."""
    across = [j for j, header in enumerate(table.headers) if _is_value(header)]
    leading = [column for j, column in enumerate(table.columns[: across[0]]) if table.headers[j] or j == across[0] - 1]
    leading = [column for column in leading if len(column.values) > 1] or leading[:1]
    names = [leading[0][i] if leading else "" for i in range(len(table))]
    if len(set(names)) < len(names):
        names = [" ".join(column[i] for column in leading) for i in range(len(table))]
    body = [[table.headers[j], *(table.columns[j][i] for i in range(len(table)))] for j in across]
    columns = grid_of(table.name, body).columns
    name = f"{table.name} (turned upright, so rows are its columns)"
    turned = Table(name, [corner, *names], columns, np.array(across) + 1, table.reading)
    turned.kind, turned.delimiter = table.kind, table.delimiter
    table.reading.tables[table.kind] = turned
    return turned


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
    """Whether each column has a name of its own. Bins may come twice, for two sexes, and row names need none."""
    named = [name for name in names if name and (is_calendar_time(name) or not to_label(name))]
    unnamed = any(cell and not name for name, cell in zip(names[1:], data[1:], strict=False))
    return len(set(named)) == len(named) and not unnamed


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """Two rows of a header as one. A merged cell is saved only in the first of its columns."""
    names, group = [], ""
    for top, bottom in zip(upper, lower, strict=True):
        group = top or group
        names.append(f"{group} {bottom}".strip() if bottom else top)
        group = group if bottom else ""
    return names


def close_doubled_tabs(table: Table) -> None:
    """Close the empty cells left by tabs that were typed to line the columns up."""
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

"""Layouts with one column of lengths: one row a fish, or one row a count."""

import numpy as np

from lime_jax.data.lengths.counts import count_columns, counts_in
from lime_jax.data.lengths.records import Records
from lime_jax.data.lengths.sizes import scale_to_sizes
from lime_jax.data.reading import amount, quoted, row_list
from lime_jax.data.tables.dates import month_number
from lime_jax.data.tables.grid import TOP
from lime_jax.data.tables.header import without_footer
from lime_jax.data.tables.names import NOT_A_COUNT, is_gear, is_missing, label_position, strength, words
from lime_jax.data.tables.numbers import is_number, to_label
from lime_jax.data.tables.selection import fleet_column, named_fleets, row_fleets
from lime_jax.data.tables.table import Table
from lime_jax.data.tables.times import row_times, time_column
from lime_jax.reporting.messages import Message


def read(table: Table) -> Records:
    length = length_column(table, table.candidates("length"))
    time, fleet = time_column(table), fleet_column(table)
    if length is None:
        length = _only_numbers(table)
    if time is None:
        without_footer(table, length, lambda text: is_length(text) or is_missing(text))
    times = row_times(table, time)
    labels, label = row_labels(table, length)
    counts, size = count_columns(table, labels[label, 0], table.find("sample_size"))
    by_column = counts_in(table, counts)
    count = by_column.sum(axis=0)
    is_table = bool(counts) and (count[count > 0] == 1).sum() <= 0.8 * (count > 0).sum()
    records = Records(
        table, "long" if is_table else "fish", times, *row_fleets(table, fleet), labels, label, count, table.rows
    )
    records.position = label_position(table.headers[length]) if counts else None
    table.note(
        Message("one_row_each", which="count at a length" if is_table else "fish", rows=amount(len(table), "row"))
    )
    if is_table:
        warn_of_repeats(table, counts)
        _warn_of_flat_counts(records, counts[0])
    if size is not None:
        keys = [j for j, role in table.used.items() if role not in ("length", "count", "upper edge", "row number")]
        scale_to_sizes(records, table.groups(keys + table.candidates("sex")), table.numbers(size, "sample size"))
    if fleet is None and len(counts) > 1:
        _split_by_column(records, [table.headers[j] for j in counts], by_column)
    return records


def _split_by_column(records: Records, names: list[str], counts: np.ndarray) -> None:
    """Make each column of counts a fleet, if the columns are gears or the user keeps them apart."""
    table = records.table
    are_gears = all(map(is_gear, names)) and table.chosen("count") is None
    if are_gears or table.reading.options.fleets in ("separate", "catch_weighted"):
        column, row = np.nonzero(counts)
        records.fleets, places = named_fleets(table, names)
        records.count = counts[column, row] * (records.count[row] / counts.sum(axis=0)[row])
        records.times, records.label, records.rows = records.times.take(row), records.label[row], records.rows[row]
        records.fleet = places[column]


def length_column(table: Table, named: list[int]) -> int | None:
    """Of a pair such as length_min and length_max, the first, with the second marked as its upper edge."""
    if table.chosen("length") is None:
        named = [j for j in named if any(map(is_length, table.columns[j].values[:TOP]))]
        positions = {label_position(table.headers[j]): j for j in named}
        if "lower" in positions and "upper" in positions:
            table.used[positions["upper"]] = "upper edge"
            named = [positions["lower"]]
    return table.find("length", named)


def is_length(text: str) -> bool:
    return is_number(text) or to_label(text) is not None


def row_labels(table: Table, column: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows of (low, high, side), and which of them each row of the table has."""
    cells = table.columns[column]
    upper = next((j for j, role in table.used.items() if role == "upper edge"), None)
    if upper is not None:
        label = table.groups([column, upper])
        labels = np.zeros((label.max() + 1, 3))
        labels[label, 0], labels[label, 1] = table.numbers(column, "length"), table.numbers(upper, "length")
        if (wrong := ~(labels[label, 1] > labels[label, 0]) & np.isfinite(labels[label, 0])).any():
            raise table.error("the upper edge of the bin must be above the lower.", int(wrong.argmax()), upper)
        return labels, label
    labels = np.tile([np.nan, np.nan, 0.0], (len(cells.values), 1))
    odd = (text for text in cells.values if not text.replace(".", "").isdecimal() and not is_number(text))
    if not any(map(to_label, odd)):
        labels[cells.codes, 0] = table.numbers(column, "length", codes="length")
        return labels, cells.codes
    for value, text in enumerate(cells.values):
        if found := to_label(text):
            labels[value] = found
        elif not is_missing(text):
            hint = " A spreadsheet may have turned it into a date." * any(map(month_number, text.split("-")))
            table.fault(f"{quoted([text])} is not a length or a bin like 10-12.{hint}", cells.codes == value, column)
    return labels, cells.codes


def warn_of_repeats(table: Table, values: list[int]) -> None:
    repeats = table.repeats(values)
    if len(repeats):
        table.warn(
            Message("rows_repeated", count=amount(len(repeats), "duplicate row"), rows=row_list(table.rows[repeats]))
        )


def _warn_of_flat_counts(records: Records, column: int) -> None:
    table, sample = records.table, records.samples()
    one_of_each = np.zeros(sample.max() + 1)
    one_of_each[sample] = records.count
    if len(sample) > 4 * len(one_of_each) and (one_of_each[sample] == records.count).all():
        table.warn(Message("count_is_constant", column=table.title(column)))


def _only_numbers(table: Table) -> int:
    found = [j for j in table.unused() if table.is_numeric(j) and (table.headers[j] or not table.is_numbering(j))]
    found = [j for j in found if j not in (table.chosen("count") or table.candidates("count"))]
    if (
        len(found) != 1
        or any(strength(table.headers[found[0]], role) for role in ("catch", "index", "month"))
        or not NOT_A_COUNT.isdisjoint(words(table.headers[found[0]]))
    ):
        raise table.not_found("length", "lengths")
    table.used[found[0]] = "length"
    table.warn(
        Message("length_column_guessed", column=table.title(found[0])), "data.columns.length", [table.headers[found[0]]]
    )
    return found[0]

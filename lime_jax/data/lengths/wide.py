"""Layouts with bins or times along the top."""

import numpy as np

from lime_jax.data.lengths.long import is_length, row_labels, warn_of_repeats
from lime_jax.data.lengths.records import Records
from lime_jax.data.lengths.sizes import scale_to_sizes
from lime_jax.data.reading import amount, quoted
from lime_jax.data.tables.dates import month_number
from lime_jax.data.tables.grid import compact
from lime_jax.data.tables.header import without_footer
from lime_jax.data.tables.names import SEXES, SUMMARIES, is_missing, is_share, is_total, label_position, strength, words
from lime_jax.data.tables.numbers import to_label, to_number
from lime_jax.data.tables.programs import by_sex_code
from lime_jax.data.tables.selection import fleet_column, row_fleets
from lime_jax.data.tables.table import Table
from lime_jax.data.tables.times import Times, any_time, parse_times, row_times, time_column
from lime_jax.data.tables.totals import check_total_columns, repeated_in_totals
from lime_jax.reporting.messages import Message


def bins_across(table: Table, bins: list[int], time: int | None) -> Records:
    table.used |= dict.fromkeys(bins, "bins")
    _check_span(table, bins, "a length bin")
    fleet = fleet_column(table)
    times = row_times(table, time)
    size = table.find("sample_size")
    is_synthesis = size is not None and fleet is not None and bool(table.candidates("sex"))
    labels, place = _header_labels(table, bins)
    values = _body(table, bins, "count")
    if is_synthesis and len(labels) < len(bins):
        values = by_sex_code(table, values)
    sums = values.sum(axis=1)
    if size is None and _are_shares(sums):
        size = table.find("count")
    table.note(Message("samples_by_bins", samples=amount(len(table), "sample"), bins=amount(len(labels), "length bin")))
    _check_totals(table, sums)
    warn_of_repeats(table, [*bins, *([] if size is None else [size])])
    row, column = np.nonzero(values)
    fleets, codes = row_fleets(table, fleet)
    records = Records(
        table, "wide", times.take(row), fleets, codes[row], labels, place[column], values[row, column], table.rows[row]
    )
    if time is not None and table.headers[time] in ("year (mid)", "year (lower)"):
        records.position, records.contiguous = label_position(table.headers[time]), True
    elif is_synthesis:
        records.position, records.contiguous = "lower", True
        if values[:, place == labels[:, 0].argmax()].sum() > 0.01 * sums.sum():
            labels[labels[:, 0].argmax(), 2] = 1
    if size is not None:
        scale_to_sizes(records, row, table.numbers(size, "sample size")[row])
    return records


def times_across(table: Table, columns: list[int], length: int, by_month: bool = False) -> Records:
    table.used |= dict.fromkeys(columns, "samples") | {length: "length"}
    _check_span(table, columns, "a year or a date")
    fleet = fleet_column(table)
    columns = _without_shares(table, columns)
    sizes = _row_of_sizes(table, columns, length)
    without_footer(table, length, is_length)
    years = row_times(table, time_column(table)) if by_month else None
    labels, label = row_labels(table, length)
    values = _body(table, columns, "count")
    table.note(
        Message("bins_by_samples", bins=amount(len(table), "length bin"), samples=amount(len(columns), "sample"))
    )
    _check_totals(table, values.sum(axis=1))
    _check_total_row(table, columns, values.sum(axis=0))
    warn_of_repeats(table, columns)
    row, column = np.nonzero(values)
    times = _header_times(table, columns).take(column) if years is None else _months(table, columns, years, row, column)
    fleets, codes = row_fleets(table, fleet)
    records = Records(
        table, "wide", times, fleets, codes[row], labels, label[row], values[row, column], table.rows[row]
    )
    records.position = label_position(table.headers[length])
    if sizes is not None and _are_shares(values.sum(axis=0)):
        scale_to_sizes(records, column, sizes[column])
    elif years is None:
        records.keep(~_in_yearly_totals(records, columns, column, row))
    return records


def _without_shares(table: Table, columns: list[int]) -> list[int]:
    """Percentages beside the counts of the same time repeat them."""
    shares = [j for j in columns if is_share(table.as_written.get(j, ""))]
    counted = {table.headers[j] for j in columns if j not in shares}
    if repeats := [j for j in shares if table.headers[j] in counted]:
        table.note(Message("shares_unused", repeats=quoted(table.as_written[j] for j in repeats)))
    return [j for j in columns if j not in repeats]


def _in_yearly_totals(records: Records, columns: list[int], column: np.ndarray, row: np.ndarray) -> np.ndarray:
    """The records of a column for a whole year that adds up those of its months or dates."""
    times, years, unwanted = records.times, records.times.years(), np.zeros(len(row), bool)
    is_whole = np.array([time is not None and time.parts == 1 for time in times.values], bool)[times.codes]
    for year in np.intersect1d(years[is_whole], years[~is_whole]).tolist():
        own = years == year
        present, group = np.unique(column[own], return_inverse=True)
        names = [records.table.headers[columns[j]] for j in present.tolist()]
        unwanted[own] = repeated_in_totals(records.table, None, names, group, row[own], records.count[own])
    return unwanted


def raw_columns(table: Table, columns: list[int]) -> Records:
    table.used |= dict.fromkeys(columns, "samples")
    _check_span(table, columns, "a year or a date")
    fleets, codes = row_fleets(table, fleet_column(table))
    values = np.column_stack([table.numbers(j, "length", codes="length") for j in columns])
    row, column = np.nonzero(np.isfinite(values))
    if (values == 0).sum() > 0.05 * len(row) and (values[0] == 0).any():
        raise table.error(Message("counts_without_lengths"))
    lengths, label = np.unique(values[row, column], return_inverse=True)
    labels = np.column_stack([lengths, lengths * np.nan, lengths * 0])
    table.note(Message("columns_of_raw_lengths", columns=amount(len(columns), "column")))
    times = _header_times(table, columns).take(column)
    return Records(table, "fish", times, fleets, codes[row], labels, label, np.ones(len(row)), table.rows[row])


def _body(table: Table, columns: list[int], what: str) -> np.ndarray:
    return np.nan_to_num(np.column_stack([table.numbers(j, what, codes=what) for j in columns]))


def _are_shares(sums: np.ndarray) -> bool:
    sums = sums[sums > 0]
    return bool((np.abs(sums - 1) < 0.05).all() or (np.abs(sums - 100) < 3).all())


def _check_span(table: Table, columns: list[int], what: str) -> None:
    """A column of numbers among the samples or bins must be one of them."""
    for j in table.unused():
        header = table.headers[j]
        if j < columns[0] - 1 or not table.is_numeric(j) or is_total(header):
            continue
        if columns[0] < j < columns[-1] or (header[:1].isdigit() and (j > columns[0] or any_time(header))):
            raise table.error(Message("header_unlike_neighbours", what=what), column=j)
        if j > columns[-1] and not any(strength(header, role) for role in ("count", "sample_size", "fleet", "year")):
            table.warn(Message("column_left_out", column=table.title(j), what=what))


def _header_labels(table: Table, bins: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels, and which of them each column has. Females then males are added."""
    texts, half = [table.headers[j] for j in bins], len(bins) // 2
    if texts[half:] == [f"{text}.1" for text in texts[:half]]:  # as R renames repeats
        texts[half:] = texts[:half]
    labels = np.array([to_label(text) for text in texts], dtype=float)
    if half > 1 and np.array_equal(labels[:half], labels[half:], equal_nan=True):
        above = [title for title in table.titles[-1:] if SEXES.isdisjoint(words(title))]
        under = f" Check that these belong together: they stand under {quoted(above)}." * bool(above)
        table.say(bool(above), Message("bins_come_twice", under=under))
        return labels[:half], np.tile(np.arange(half), 2)
    _, first, times = np.unique(labels[:, [0, 2]], axis=0, return_index=True, return_counts=True)
    if times.max() > 1:
        raise table.error(Message("bin_repeated", label=texts[first[times.argmax()]]))
    return labels, np.arange(len(bins))


def _header_times(table: Table, columns: list[int]) -> Times:
    texts = [table.headers[j] for j in columns]
    times = parse_times(table, texts, False, lambda i: (None, columns[i]))
    if len(set(times)) < len(times):
        written = [table.as_written.get(j, table.headers[j]) for j in columns]
        twice = [text for text, time in zip(written, times, strict=True) if times.count(time) > 1]
        table.warn(Message("duplicate_columns_added", twice=quoted(twice)))
    return Times(times, np.arange(len(times)))


def _months(table: Table, columns: list[int], years: Times, row: np.ndarray, column: np.ndarray) -> Times:
    months = np.array([month_number(table.headers[j]) or 1 for j in columns])
    codes, used = compact(years.codes[row].astype(np.int64) * 13 + months[column], 13 * len(years.values))
    pairs = [(years.values[key // 13], key % 13) for key in used.tolist()]
    return Times([time and time._replace(part=month, parts=12, day=0) for time, month in pairs], codes)


def names_sizes(text: str) -> bool:
    return 2 in (strength(text, "sample_size"), strength(text, "count"))


def _row_of_sizes(table: Table, columns: list[int], length: int) -> np.ndarray | None:
    found = table.columns[length].where(names_sizes)
    if found.sum() != 1:
        return None
    sizes = np.array([table.numbers(j, "sample size")[found][0] for j in columns])
    table.set_aside(found, "of sample sizes from among the bins")
    return sizes


def _check_totals(table: Table, sums: np.ndarray) -> None:
    if not _are_shares(sums):
        check_total_columns(table, sums, "the counts")


def _check_total_row(table: Table, columns: list[int], sums: np.ndarray) -> None:
    totals = [row for row in table.aside if any(is_total(cell) and SUMMARIES.isdisjoint(words(cell)) for cell in row)]
    if len(totals) == 1 and not table.reading.options.where and not _are_shares(sums):
        given = np.array([np.nan if is_missing(totals[0][j]) else to_number(totals[0][j], ".") for j in columns])
        if (differ := np.abs(given - sums) > 0.01 * sums + 0.5).any():
            table.warn(Message("row_total_differs", columns=table.names(np.array(columns)[differ])))

"""Telling the layouts of length files apart, and reading those with bins or times along the top."""

import re
from typing import Any

import numpy as np

from lime_jax.data.lengths import long
from lime_jax.data.lengths.counts import account_for_counts, scale_to_sizes, warn_of_running_sums
from lime_jax.data.lengths.measuring import warn_of_other_units, warn_of_unlike_groups
from lime_jax.data.reading import Reading, amount, quoted
from lime_jax.data.records import Records
from lime_jax.data.tables.cells import (
    Time,
    is_calendar_time,
    month_number,
    serial_days,
    to_label,
    to_number,
    to_year,
)
from lime_jax.data.tables.grid import TOP
from lime_jax.data.tables.header import without_footer
from lime_jax.data.tables.names import (
    SEXES,
    SUMMARIES,
    is_mean,
    is_missing,
    is_share,
    is_total,
    label_position,
    mentions_a_bound,
    strength,
    words,
)
from lime_jax.data.tables.programs import by_sex_code
from lime_jax.data.tables.selection import fleet_column, open_table, row_fleets
from lime_jax.data.tables.table import Table
from lime_jax.data.tables.times import (
    Times,
    any_time,
    holds_times,
    parse_times,
    row_times,
    serial_dates,
    time_column,
)
from lime_jax.data.tables.totals import check_total_columns, repeated_in_totals
from lime_jax.reporting.messages import Message


def read_records(source: Any, reading: Reading) -> Records:
    """The fish of a length file that have a time and a length, within the model's years."""
    table = open_table(source, "lengths", reading)
    records = _by_layout(table)
    empty = records.count == 0
    if empty.all():
        raise table.error(Message("all_counts_zero"))
    records.keep(~empty)
    records.leave_out(records.times.missing(), "with no year, date or season")
    records.leave_out(np.isnan(records.labels[records.label, 0]), "with no length")
    records.leave_out(records.outside_years(), Message("outside_years"), warn=False)
    records.written = np.bincount(records.row, records.count, len(table))
    account_for_counts(records)
    warn_of_unlike_groups(records)
    warn_of_other_units(records)
    warn_of_running_sums(records)
    return records


def _by_layout(table: Table) -> Records:
    if not any(table.headers):
        return _without_header(table)
    _date_the_headers(table)
    headers = table.headers
    bins = [j for j in table.unused() if to_label(headers[j])]
    times = [j for j in table.unused() if is_calendar_time(headers[j])]
    months = [j for j in table.unused() if not headers[j].isdecimal() and month_number(headers[j])]
    named = table.chosen("length") or [j for j in table.candidates("length") if j not in bins]
    years = table.chosen("year") or table.chosen("date") or table.candidates("year") or table.candidates("date")
    years = [j for j in years if not any(map(str.isdigit, headers[j]))]
    if times and (not years or (years == [0] and len(times) >= len(bins) and not holds_times(table.columns[0]))):
        return _years_across(table, times, named)
    numbered = [j for j in table.unused() if to_year(headers[j])]
    if own := [j for j in named if _holds_lengths(table, j, bool(years))]:
        return _beside_lengths(table, own, bins, months, numbered, bool(years))
    if len(bins) > 1 and (years or (bins[0] and holds_times(table.columns[bins[0] - 1]))):
        return _bins_across(table, bins, time_column(table))
    if len(bins) > 1 or (len(numbered) > 1 and not years):
        return _without_calendar(table, bins, numbered)
    return long.read(table)


def _holds_lengths(table: Table, column: int, is_dated: bool) -> bool:
    """Whether a column holds lengths. Beside bins, "length" may head the corner, or a sample's mean or largest."""
    header, cells = table.headers[column], table.columns[column]
    if table.chosen("length"):
        return True
    summarises = is_dated and (is_mean(header) or mentions_a_bound(header) or len(cells.values) == 1 < len(table))
    return any(map(long.is_length, cells.values[:TOP])) and not holds_times(cells) and not summarises


def _beside_lengths(
    table: Table, named: list[int], bins: list[int], months: list[int], numbered: list[int], is_dated: bool
) -> Records:
    """With a column of lengths, numbers in the header are never bins: they are times, or other measurements."""
    if len(months) > 2:
        return _times_across(table, months, _one_of(table, named), by_month=True)
    if len(numbered) > 1 and len(numbered) >= len(bins):
        are_months = all(month_number(table.headers[j]) for j in numbered)
        are_counts = all(text.isdecimal() or not text for j in numbered for text in table.columns[j].values[:TOP])
        are_counts &= not table.candidates("weight") and not len(table.repeats(numbered))
        is_yearly = not table.candidates("date") and not table.candidates("month") and table.chosen("count") is None
        if not is_dated or (are_months and is_yearly and are_counts):
            return _numbered_across(table, numbered, _one_of(table, named), is_dated)
    if len(bins) > 2 and not is_dated and _holds_bins(table, named[0]):
        raise table.error(Message("headers_are_no_times", columns=table.names(bins, 3), column=table.title(named[0])))
    return long.read(table)


def _numbered_across(table: Table, columns: list[int], length: int, is_dated: bool = False) -> Records:
    """Samples that are headed 1, 2, 3 are months beside a column of years. Otherwise they could be either."""
    said, key = table.reading.options.numbered_columns, "data.numbered_columns"
    may_be_months = all(month_number(table.headers[j]) for j in columns)
    if may_be_months and not is_dated and said is None and len(columns) > 2:
        question = Message("months_or_years", first=table.headers[columns[0]], last=table.headers[columns[-1]])
        if len(columns) == 12:
            raise table.error(question, key=key, choices=("months", "years"))
        table.warn(Message("taken_as_years", question=question), key, ("months", "years"))
    return _times_across(table, columns, length, by_month=may_be_months and (is_dated or said == "months"))


def _date_the_headers(table: Table) -> None:
    """Write plainly the times in headers such as LF2015, or 42084 for a date, unless the rows have their own."""
    headers = table.headers
    if any(not re.search(r"\d", headers[j]) and holds_times(table.columns[j]) for j in range(min(len(headers), 20))):
        return
    numbered = [header for header in headers if re.search(r"\d", header) and not is_calendar_time(header)]
    if numbered and all(map(serial_days, numbered)) and not any(map(is_calendar_time, headers)):
        dates = {text: f"{t.year}-{t.part:02}-{t.day:02}" for text, t in serial_dates(table, numbered).items()}
    else:
        inner = {header: re.sub(r"^\D+|\D+$", "", header) for header in numbered if not is_total(header)}
        dates = {header: text for header, text in inner.items() if re.match(r"19|20", text) and is_calendar_time(text)}
        if len(dates) < 2:
            return
        table.note(Message("headers_taken_as_times", dates=next(iter(dates))))
        table.titles += dates
    table.as_written = {j: header for j, header in enumerate(headers) if header in dates}
    table.headers = [dates.get(header, header) for header in headers]


def _years_across(table: Table, times: list[int], named: list[int]) -> Records:
    leading = [j for j in table.unused() if j < times[0]]
    if named:
        return _times_across(table, times, _one_of(table, named))
    leading = [j for j in leading if not any(strength(table.headers[j], role) for role in ("fleet", "gear", "sex"))]
    if not leading:
        return _raw_columns(table, times)
    column = leading[-1]
    without_footer(table, column, lambda text: long.is_length(text) or _names_sizes(text))
    cells = np.column_stack([table.signed(j) for j in times])
    # Counts by bin fall to nothing at the ends; measurements do not.
    raw = bool(np.isfinite(cells[0]).all() and not (cells == 0).any())
    if table.columns[column][0] in ("0", "1") and table.is_numbering(column):
        table.warn(
            Message(
                "counting_column",
                column=table.title(column),
                which="row numbers beside raw lengths" if raw else "length bins",
            )
        )
        if raw:
            return _raw_columns(table, times)
    elif raw and not table.headers[column] and len(table) > 3 and np.nanmin(cells) > 0.15 * np.nanmax(cells):
        raise table.error(Message("first_column_unclear"))
    return _times_across(table, times, column)


def _one_of(table: Table, named: list[int]) -> int:
    column = long.length_column(table, named)
    return named[0] if column is None else column


def _without_calendar(table: Table, bins: list[int], numbered: list[int]) -> Records:
    """Read numbers along the top with no column of lengths and no calendar years, as simulated data often are."""
    if (time := time_column(table)) is not None:
        return _bins_across(table, bins, time)
    found = [to_year(table.headers[j]) for j in numbered]
    counts_up = len(numbered) >= len(bins) and [t and t.year for t in found] == list(range(1, len(found) + 1))
    first = min(bins + numbered)
    corner = first - 1 if first and not any(strength(table.headers[first - 1], r) for r in ("fleet", "gear")) else None
    advice = "Head the first column 'year' or 'length' to say what it holds."
    if counts_up and (corner is None or not table.is_numbering(corner)) and len(table) > 3:
        if corner is not None or _holds_bins(table, first):
            table.say(
                table.reading.options.numbered_columns is None,
                Message("columns_taken_as_years", count=len(numbered), advice=advice),
            )
            return _numbered_across(table, numbered[corner is None :], first if corner is None else corner)
        if not any((table.signed(j) == 0).any() for j in numbered):
            table.warn(Message("columns_taken_as_raw_lengths", count=len(numbered)))
            return _raw_columns(table, numbered)
    if len(bins) < 2:
        raise table.error(Message("no_length_column", columns=table.names(table.unused()), advice=advice))
    if corner is None and len(table) > 1 and fleet_column(table) is None:
        raise table.error(Message("bins_without_years"))
    if corner is not None and _holds_bins(table, corner) and table.columns[corner][0] not in ("0", "1"):
        raise table.error(Message("headers_are_no_times", columns=table.names(bins, 3), column=table.title(corner)))
    if corner is not None:
        table.used[corner] = "year"
        table.warn(Message("rows_taken_as_years", advice=advice))
    return _bins_across(table, bins, corner)


def _holds_bins(table: Table, column: int) -> bool:
    labels = [to_label(table.columns[column][i]) for i in range(min(len(table), TOP))]
    steps = np.diff([label.low if label else np.nan for label in labels])
    return len(steps) > 1 and bool((steps > 0).all() and np.median(steps) < 1.02 * steps.min())


def _without_header(table: Table) -> Records:
    width = len(table.columns)
    dated = width > 1 and holds_times(table.columns[0])
    if width > 3 and dated:
        raise table.error(Message("bins_unknown"))
    names = ["year", "length", "count"][:width] if dated else ["length", "count"][:width]
    binned = width > 1 and _holds_bins(table, 0)
    if dated or width == 1 or (width == 2 and binned):
        (table.note if width == 1 else table.warn)(Message("no_header", names=names))
        table.headers = names
        return long.read(table)
    options = table.reading.options
    if (
        width == 2
        and table.delimiter == ","
        and not options.decimal
        and all(map(str.isdecimal, filter(None, table.columns[0].values + table.columns[1].values)))
    ):
        raise table.error(Message("no_header_or_decimal_commas"), key="data.decimal", choices=(",", "."))
    medians = [np.nanmedian(values) for values in map(table.signed, range(width)) if np.isfinite(values).any()]
    if not binned and max(medians, default=0) > 2 * min(medians, default=0):
        raise table.error(Message("columns_need_header"))
    last = table.reading.options.last_year
    first = table.reading.options.first_year or (last - width + binned + 1 if last else 1)
    table.headers = ["length"] * binned + [str(first + j) for j in range(width - binned)]
    table.warn(
        Message(
            "no_header_years_assumed",
            which="bins, then counts" if binned else "raw lengths",
            first=first,
            last=table.headers[-1],
        )
    )
    columns = list(range(binned, width))
    return _times_across(table, columns, 0) if binned else _raw_columns(table, columns)


def _bins_across(table: Table, bins: list[int], time: int | None) -> Records:
    table.used |= dict.fromkeys(bins, "bins")
    _check_span(table, bins, "a length bin")
    fleet = fleet_column(table)
    times = row_times(table, time)
    size = table.find("sample_size")
    is_synthesis = size is not None and fleet is not None and bool(table.candidates("sex"))
    labels, place = _header_labels(table, bins)
    values = _body(table, bins)
    if is_synthesis and len(labels) < len(bins):
        values = by_sex_code(table, values)
    sums = values.sum(axis=1)
    if size is None and _are_shares(sums):
        size = table.find("count")
    table.note(Message("samples_by_bins", samples=amount(len(table), "sample"), bins=amount(len(labels), "length bin")))
    _check_totals(table, sums)
    long.warn_of_repeats(table, [*bins, *([] if size is None else [size])])
    row, column = np.nonzero(values)
    fleets, codes = row_fleets(table, fleet)
    records = Records(
        table, times.take(row), fleets, codes[row], row, "wide", labels, place[column], values[row, column]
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


def _times_across(table: Table, columns: list[int], length: int, by_month: bool = False) -> Records:
    table.used |= dict.fromkeys(columns, "samples") | {length: "length"}
    _check_span(table, columns, "a year or a date")
    fleet = fleet_column(table)
    columns = _without_shares(table, columns)
    sizes = _row_of_sizes(table, columns, length)
    without_footer(table, length, long.is_length)
    years = row_times(table, time_column(table)) if by_month else None
    labels, label = long.row_labels(table, length)
    values = _body(table, columns)
    table.note(
        Message("bins_by_samples", bins=amount(len(table), "length bin"), samples=amount(len(columns), "sample"))
    )
    _check_totals(table, values.sum(axis=1))
    _check_total_row(table, columns, values.sum(axis=0))
    long.warn_of_repeats(table, columns)
    row, column = np.nonzero(values)
    if years is None:
        times = _header_times(table, columns).take(column)
    else:
        months = np.array([month_number(table.headers[j]) or 1 for j in columns])
        times = years.take(row).refined(months[column], lambda time, month: Time(time.year, month, 12))
    fleets, codes = row_fleets(table, fleet)
    records = Records(table, times, fleets, codes[row], row, "wide", labels, label[row], values[row, column])
    records.position = label_position(table.headers[length])
    if sizes is not None and _are_shares(values.sum(axis=0)):
        scale_to_sizes(records, column, sizes[column])
    elif years is None:
        records.keep(~_in_yearly_totals(records, columns, column))
    return records


def _without_shares(table: Table, columns: list[int]) -> list[int]:
    """The columns, less any percentages that only repeat the counts of the same time."""
    shares = [j for j in columns if is_share(table.as_written.get(j, ""))]
    counted = {table.headers[j] for j in columns if j not in shares}
    if repeats := [j for j in shares if table.headers[j] in counted]:
        table.note(Message("shares_unused", repeats=quoted(table.as_written[j] for j in repeats)))
    return [j for j in columns if j not in repeats]


def _in_yearly_totals(records: Records, columns: list[int], column: np.ndarray) -> np.ndarray:
    """The records of a column for a whole year that adds up those of its months or dates."""
    times, years, unwanted = records.times, records.times.years(), np.zeros(len(column), bool)
    is_whole = np.array([time is not None and time.parts == 1 for time in times.values], bool)[times.codes]
    for year in np.intersect1d(years[is_whole], years[~is_whole]).tolist():
        own = years == year
        present, group = np.unique(column[own], return_inverse=True)
        names = [records.table.headers[columns[j]] for j in present.tolist()]
        unwanted[own] = repeated_in_totals(records.table, None, names, group, records.row[own], records.count[own])
    return unwanted


def _raw_columns(table: Table, columns: list[int]) -> Records:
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
    return Records(table, times, fleets, codes[row], row, "fish", labels, label, np.ones(len(row)))


def _body(table: Table, columns: list[int]) -> np.ndarray:
    return np.nan_to_num(np.column_stack([table.numbers(j, "count", codes="count") for j in columns]))


def _are_shares(sums: np.ndarray) -> bool:
    sums = sums[sums > 0]
    return bool((np.abs(sums - 1) < 0.05).all() or (np.abs(sums - 100) < 3).all())


def _check_span(table: Table, columns: list[int], what: str) -> None:
    """Refuse a column of numbers that stands among the samples or bins, but is not headed like one."""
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


def _names_sizes(text: str) -> bool:
    return 2 in (strength(text, "sample_size"), strength(text, "count"))


def _row_of_sizes(table: Table, columns: list[int], length: int) -> np.ndarray | None:
    found = table.columns[length].where(_names_sizes)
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

"""Telling the layouts of length files apart."""

import re
from typing import Any

import numpy as np

from lime_jax.data.lengths import long, wide
from lime_jax.data.lengths.measuring import warn_of_other_units
from lime_jax.data.lengths.records import Records
from lime_jax.data.lengths.sizes import warn_of_running_sums
from lime_jax.data.lengths.unused import account_for_columns
from lime_jax.data.reading import Reading
from lime_jax.data.tables.dates import is_calendar_time, month_number, serial_days, to_year
from lime_jax.data.tables.grid import TOP
from lime_jax.data.tables.header import without_footer
from lime_jax.data.tables.names import is_total, strength
from lime_jax.data.tables.numbers import to_label
from lime_jax.data.tables.selection import fleet_column, open_table
from lime_jax.data.tables.table import Table
from lime_jax.data.tables.times import holds_times, serial_dates, time_column
from lime_jax.data.years import outside_years
from lime_jax.reporting.messages import Message


def read_records(source: Any, reading: Reading) -> Records:
    """The fish of a length file that have a time and a length, within the model's years."""
    table = open_table(source, "lengths", reading)
    records = _by_layout(table)
    empty = records.count == 0
    if empty.all():
        raise table.error("there are no fish: every count is zero or blank.")
    records.keep(~empty)
    records.leave_out(records.times.missing(), "with no year, date or season")
    records.leave_out(np.isnan(records.labels[records.label, 0]), "with no length")
    outside = outside_years(table, records.times.years(), records.rows)
    records.leave_out(outside, Message("outside_years"), warn=False)
    records.written = np.bincount(records.table_rows(), records.count, len(table))
    account_for_columns(records)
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
    if (
        len(bins) > 1
        and (years or (bins[0] and holds_times(table.columns[bins[0] - 1])))
        and not _has_own_lengths(table, named, bins)
    ):
        return wide.bins_across(table, bins, time_column(table))
    if len(months) > 2 and named:
        return wide.times_across(table, months, named[0], by_month=True)
    numbered = [j for j in table.unused() if to_year(headers[j])]
    if (len(bins) > 1 or (len(numbered) > 1 and not years)) and not _has_own_lengths(table, named, bins):
        return _without_calendar(table, bins, numbered, named)
    return long.read(table)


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


def _has_own_lengths(table: Table, named: list[int], bins: list[int]) -> bool:
    """Whether headers such as L1 and L2 are only other measurements beside a column of lengths."""
    return bool(named) and len(bins) < 4 and bool(table.candidates("year") or table.candidates("date"))


def _years_across(table: Table, times: list[int], named: list[int]) -> Records:
    leading = [j for j in table.unused() if j < times[0]]
    if named:
        return wide.times_across(table, times, _one_of(table, named))
    leading = [j for j in leading if not any(strength(table.headers[j], role) for role in ("fleet", "gear", "sex"))]
    if not leading:
        return wide.raw_columns(table, times)
    column = leading[-1]
    without_footer(table, column, lambda text: long.is_length(text) or wide.names_sizes(text))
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
            return wide.raw_columns(table, times)
    elif raw and not table.headers[column] and len(table) > 3 and np.nanmin(cells) > 0.15 * np.nanmax(cells):
        raise table.error(
            "the unnamed first column could be length bins beside counts, or row numbers beside raw lengths. Head it "
            "'length', or delete it (in pandas: rename_axis('length'), or reset_index(drop=True))."
        )
    return wide.times_across(table, times, column)


def _one_of(table: Table, named: list[int]) -> int:
    column = long.length_column(table, named)
    return named[0] if column is None else column


def _without_calendar(table: Table, bins: list[int], numbered: list[int], named: list[int]) -> Records:
    """Numbers along the top, and no calendar years anywhere: simulated data, as a rule."""
    if named and len(numbered) >= len(bins):
        return wide.times_across(table, numbered, _one_of(table, named))
    time = time_column(table)
    if time is not None or named:
        return wide.bins_across(table, bins, time)
    found = [to_year(table.headers[j]) for j in numbered]
    counts_up = len(numbered) >= len(bins) and [t and t.year for t in found] == list(range(1, len(found) + 1))
    first = min(bins + numbered)
    corner = first - 1 if first and not any(strength(table.headers[first - 1], r) for r in ("fleet", "gear")) else None
    advice = "Head the first column 'year' or 'length' to say what it holds."
    if counts_up and (corner is None or not table.is_numbering(corner)) and len(table) > 3:
        if corner is not None or _holds_bins(table, first):
            table.warn(Message("columns_taken_as_years", count=len(numbered), advice=advice))
            return wide.times_across(table, numbered[corner is None :], first if corner is None else corner)
        if not any((table.signed(j) == 0).any() for j in numbered):
            table.warn(Message("columns_taken_as_raw_lengths", count=len(numbered)))
            return wide.raw_columns(table, numbered)
    if len(bins) < 2:
        raise table.error(f"there is no column of lengths among {table.names(table.unused())}. {advice}")
    if corner is None and len(table) > 1 and fleet_column(table) is None:
        raise table.error("there are bins along the top, but the rows have no years. Add a column 'year'.")
    if corner is not None:
        table.used[corner] = "year"
        table.warn(Message("rows_taken_as_years", advice=advice))
    return wide.bins_across(table, bins, corner)


def _holds_bins(table: Table, column: int) -> bool:
    labels = [to_label(table.columns[column][i]) for i in range(min(len(table), TOP))]
    steps = np.diff([label.low if label else np.nan for label in labels])
    return len(steps) > 1 and bool((steps > 0).all() and np.median(steps) < 1.02 * steps.min())


def _without_header(table: Table) -> Records:
    width = len(table.columns)
    dated = width > 1 and holds_times(table.columns[0])
    if width > 3 and dated:
        raise table.error("there is no header, so the bins are unknown. Add a row with 'year' and the bin labels.")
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
        raise table.error(
            "there is no header, and the columns are too unlike to all be lengths. Add a header that names them, such "
            "as age,length."
        )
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
    return wide.times_across(table, columns, 0) if binned else wide.raw_columns(table, columns)

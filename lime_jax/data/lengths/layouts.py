"""Telling the layouts of length files apart, and accounting for the columns that the layout did not read."""

import re
from typing import Any

import numpy as np

from lime_jax.data.lengths import long, wide
from lime_jax.data.lengths.measuring import warn_of_other_units
from lime_jax.data.lengths.records import MOST_GROUPS as FEW_GROUPS, Records
from lime_jax.data.lengths.sizes import warn_of_running_sums
from lime_jax.data.reading import Reading, listed, quoted
from lime_jax.data.tables.dates import is_calendar_time, month_number, serial_days, to_year
from lime_jax.data.tables.grid import TOP
from lime_jax.data.tables.header import without_footer
from lime_jax.data.tables.names import (
    is_incidental,
    is_mean,
    is_of_sample,
    is_total,
    is_weight,
    mentions_a_bound,
    strength,
)
from lime_jax.data.tables.numbers import split_unit, to_label, to_number
from lime_jax.data.tables.selection import fleet_column, open_table
from lime_jax.data.tables.table import Table
from lime_jax.data.tables.times import holds_times, outside_years, serial_dates, time_column
from lime_jax.data.tables.totals import MOST_GROUPS, repeated_in_totals, warn_of_joint_rows
from lime_jax.reporting.messages import Message

_RAISING = "data.columns.raising_factor"
_UNLIKE = 0.08  # of the variance in length: two equal groups whose means are 0.6 SD apart
_UNLIKE_AMONG_MANY, _MOST_KINDS = 0.25, 1000  # schools of one species differ too
_FOLLOW_LENGTH = ("length", "count", "age", "weight", "gonad_weight", "maturity", "trip")
_OTHER_UNIT = 2.3  # times the mean length: inches against cm, or more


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
    numbered = [j for j in table.unused() if to_year(headers[j])]
    if own := [j for j in named if _holds_lengths(table, j, bool(years))]:
        return _beside_lengths(table, own, bins, months, numbered, bool(years))
    if len(bins) > 1 and (years or (bins[0] and holds_times(table.columns[bins[0] - 1]))):
        return wide.bins_across(table, bins, time_column(table))
    if len(bins) > 1 or (len(numbered) > 1 and not years):
        return _without_calendar(table, bins, numbered)
    return long.read(table)


def _holds_lengths(table: Table, column: int, is_dated: bool) -> bool:
    """A table with bins along the top may have "length" in its corner, or a sample's mean or largest length."""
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
        return wide.times_across(table, months, _one_of(table, named), by_month=True)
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
    return wide.times_across(table, columns, length, by_month=may_be_months and (is_dated or said == "months"))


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
        raise table.error(Message("first_column_unclear"))
    return wide.times_across(table, times, column)


def _one_of(table: Table, named: list[int]) -> int:
    column = long.length_column(table, named)
    return named[0] if column is None else column


def _without_calendar(table: Table, bins: list[int], numbered: list[int]) -> Records:
    """Numbers along the top, no column of lengths, and no calendar years anywhere: simulated data, as a rule."""
    if (time := time_column(table)) is not None:
        return wide.bins_across(table, bins, time)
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
            return wide.raw_columns(table, numbered)
    if len(bins) < 2:
        raise table.error(Message("no_length_column", columns=table.names(table.unused()), advice=advice))
    if corner is None and len(table) > 1 and fleet_column(table) is None:
        raise table.error(Message("bins_without_years"))
    if corner is not None and _holds_bins(table, corner) and table.columns[corner][0] not in ("0", "1"):
        raise table.error(Message("headers_are_no_times", columns=table.names(bins, 3), column=table.title(corner)))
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
    return wide.times_across(table, columns, 0) if binned else wide.raw_columns(table, columns)


def account_for_columns(records: Records) -> None:
    if records.form != "fish":
        _without_totals(records)
    row = records.table_rows()
    warn_of_joint_rows(records.table, row)
    _raise(records, row)
    _warn_of_subsamples(records, row)
    if records.form != "fish":
        _warn_of_weights(records)
    table = records.table
    explained = [j for role in _FOLLOW_LENGTH for j in table.chosen(role) or ()]
    explained += [j for j in table.unused() if any(strength(table.headers[j], role) for role in _FOLLOW_LENGTH)]
    table.used |= dict.fromkeys(table.chosen("stratum") or (), "stratum")
    for j in table.unused():
        is_grouping = 1 < len(table.columns[j].values) <= max(FEW_GROUPS, min(len(table) / 5, _MOST_KINDS))
        if is_grouping and j not in explained and not table.is_chosen(j):
            _warn_of_unlike_groups(records, row, j)


def _without_totals(records: Records) -> None:
    table = records.table
    keys = table.columns_for("fleet", "gear", "month", "quarter", "season")
    named = [j for j in table.unused() if not table.is_numeric(j) or is_incidental(table.headers[j])]
    for j in dict.fromkeys(keys + named + records.grouping_columns()):
        if 2 < len((cells := table.columns[j]).values) <= MOST_GROUPS and not table.is_chosen(j):
            years = records.times.years()
            cell = (years - years.min()) * len(records.labels) + records.label
            group = cells.codes[records.table_rows()]
            records.keep(~repeated_in_totals(table, j, cells.values, group, cell, records.count))


def _raise(records: Records, row: np.ndarray) -> None:
    """Apply the factor that the user names, and keep each sample's number of fish. Counts may be raised already."""
    table, key = records.table, _RAISING
    chosen = table.chosen("raising_factor")
    for j in [j for j in table.candidates("raising_factor") if table.is_numeric(j)] if chosen is None else chosen[:1]:
        table.used[j] = "ignored" if chosen is None else "raising_factor"
        factor = table.signed(j)[row]
        sample = records.years_and_fleets()
        if chosen:
            if (wrong := ~(factor > 0)).any():
                raise table.error(Message("bad_raising_factor"), row[wrong][0], j)
            factor = 1 / factor if factor.max() <= 1 else factor  # the share that was measured
            raised = records.count * factor
            records.sized |= "raising_factor" in table.known or not (records.count % 1).any()
            records.count = raised * np.bincount(sample, records.count)[sample] / np.bincount(sample, raised)[sample]
            if (factor != 1).any():
                table.note(Message("counts_raised", column=table.title(j)))
        elif _varies(np.nan_to_num(factor, nan=1.0), sample):
            table.warn(
                Message("raising_factor_unused", column=table.title(j), key=key, header=table.headers[j]),
                key,
                [table.headers[j], ""],
            )


def _varies(values: np.ndarray, sample: np.ndarray) -> bool:
    one_of_each = np.zeros(sample.max() + 1)
    one_of_each[sample] = values
    return not np.allclose(one_of_each[sample], values, rtol=0.05)


def _warn_of_subsamples(records: Records, row: np.ndarray) -> None:
    """The weights of a catch and of its sample give a raising factor."""
    table = records.table
    weights = [j for j in table.unused() if is_weight(table.headers[j]) and table.is_numeric(j)]
    part = [j for j in weights if is_of_sample(table.headers[j])]
    whole = [
        j for j in weights if j not in part and (strength(table.headers[j], "catch") or is_total(table.headers[j]))
    ]
    if part and whole and table.chosen("raising_factor") is None:
        with np.errstate(all="ignore"):
            factor = (table.signed(whole[0]) / table.signed(part[0]))[row]
        if _varies(np.where(np.isfinite(factor), factor, 1), records.years_and_fleets()):
            table.warn(
                Message("subsamples_not_raised", columns=table.names([part[0], whole[0]]), key=_RAISING), _RAISING, [""]
            )


def _warn_of_weights(records: Records) -> None:
    table = records.table
    columns = table.columns_for("count", "bins", "samples")
    texts = [table.headers[j] for j in columns] + [row[j] for row in table.aside for j in columns if j < len(row)]
    texts += [split_unit(text)[1] for j in columns for text in table.columns[j].values[:3]]
    if records.form == "wide":
        texts += table.titles + [table.headers[j] for j in table.columns_for("length")]
    texts += [table.columns[j][0] for j in table.candidates("unit")]
    if said := [text for text in texts if is_weight(text)]:
        table.warn(Message("cells_may_be_weights", said=quoted(said[:1])))


def _warn_of_unlike_groups(records: Records, row: np.ndarray, column: int) -> None:
    """An analysis of variance of length between the column's values."""
    table, cells = records.table, records.table.columns[column]
    length = records.labels[records.label, 0]
    group = cells.codes[row]
    fish = np.bincount(group, records.count, len(cells.values))
    seen = np.flatnonzero(fish)
    if len(seen) < 2 or np.ptp(length) == 0:
        return
    means = np.bincount(group, records.count * length, len(fish))[seen] / fish[seen]
    mean = np.average(means, weights=fish[seen])
    between = np.average((means - mean) ** 2, weights=fish[seen])
    share = between / np.average((length - mean) ** 2, weights=records.count)
    is_chance = share * max(fish.sum(), len(row)) < 15 + 3 * len(seen)
    name = table.headers[column]
    if is_chance or share < (_UNLIKE if len(seen) <= FEW_GROUPS else _UNLIKE_AMONG_MANY):
        return
    if len(seen) > FEW_GROUPS and table.is_numeric(column):
        # Codes of species have no order, but another measurement rises with the length.
        codes = np.array([to_number(cells.values[i], ".") for i in seen])
        if (codes % 1).any() or abs(np.corrcoef(codes.argsort().argsort(), means)[0, 1]) > 0.6:
            return
    if is_incidental(name) and (table.is_numeric(column) or share < 0.7 or means.max() < _OTHER_UNIT * means.min()):
        return
    values = [cells.values[i] for i in seen]
    found = listed(f"{value!r} {size:.3g}" for value, size in zip(values, means, strict=True))
    table.warn(
        Message("fish_differ_by_column", column=table.title(column), found=found, name=name, values=values[0]),
        f"data.where.{name}",
        values,
    )

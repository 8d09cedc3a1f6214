"""When each row or column of a table was sampled, and whether those years can be right."""

import datetime
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lime_jax.data import limits
from lime_jax.data.reading import amount, quoted, year_spans
from lime_jax.data.tables.cells import (
    Time,
    any_date,
    is_calendar_time,
    month_number,
    serial_date,
    serial_days,
    split_year,
    to_date,
    to_year,
)
from lime_jax.data.tables.grid import TOP, Column, compact, paired
from lime_jax.data.tables.header import without_footer
from lime_jax.data.tables.names import folded, is_missing
from lime_jax.data.tables.table import Table
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message

_CLOCK = re.compile(r"[T ]\d{1,2}:\d\d.*$")

LONG_GAP = 25


class Times(NamedTuple):
    """Item `i` is at `values[codes[i]]`, which is None if it is blank."""

    values: Sequence[Time | None]
    codes: np.ndarray

    def missing(self) -> np.ndarray:
        return np.array([time is None for time in self.values])[self.codes]

    def years(self) -> np.ndarray:
        return np.array([time.year if time else -1 for time in self.values], np.int32)[self.codes]

    def within_year(self) -> bool:
        return any(time and time.parts > 1 for time in self.values)

    def take(self, items: np.ndarray) -> "Times":
        codes, used = compact(self.codes[items])
        return Times([self.values[i] for i in used.tolist()], codes)

    def refined(self, codes: np.ndarray, join: Callable[[Time, int], Time | None]) -> "Times":
        """Finer times: each is `join` of an item's time and its code, such as that of its month."""
        pair, times, others = paired(self.codes, codes)
        pairs = zip([self.values[i] for i in times.tolist()], others.tolist(), strict=True)
        return Times([time and join(time, code) for time, code in pairs], pair)

    def seasons(self, count: int, table: Table) -> np.ndarray:
        """The season of each item, from 0, in a year of `count` seasons."""
        found = [time.season(count) if time else 0 for time in self.values]
        if None in found:
            time = self.values[found.index(None)] or Time(0)
            known = {1: "year", 4: "quarter", 12: "month"}.get(time.parts, "season")
            raise table.error(Message("seasons_unknown", count=count, year=time.year, known=known))
        return np.array(found)[self.codes]


def any_time(text: str) -> Time | None:
    return to_year(text) or split_year(text) or any_date(text)


def holds_times(column: Column) -> bool:
    texts = [text for text in column.values[:TOP] if not is_missing(text)]
    return 2 * sum(map(is_calendar_time, texts)) > len(texts)


def time_column(table: Table) -> int | None:
    """The column of years, else of dates, else one of another name that holds them."""
    for role in ("year", "date"):
        known = table.columns_for(role)
        if (column := known[0] if known else table.find(role)) is not None:
            return column
    others = [j for j in table.unused()[:2] if not any(map(str.isdigit, table.headers[j]))]
    others += table.candidates("season") + table.candidates("month") + table.candidates("quarter")
    for j in others:
        if j not in table.candidates("length") + table.candidates("count") and holds_times(table.columns[j]):
            table.used[j] = "year"
            return j
    return None


def row_times(table: Table, column: int | None) -> Times:
    """The times of the rows, from `column` and any other that gives the time of year. Footers are left out."""
    if column is None:
        options = table.reading.options
        year = options.last_year or options.first_year or 1
        table.note(Message("no_years", year=year))
        return _with_part(table, Times([Time(year)], np.zeros(len(table), np.intp)))
    _fill_down(table, column)
    without_footer(table, column, any_time)
    times = _column_times(table, column)
    if times.within_year():
        return times
    times = _with_part(table, times)
    dates = table.likely("date")
    if times.within_year() or not dates:
        return times
    return _with_dates(table, times, dates)


def serial_dates(table: Table, texts: list[str]) -> dict[str, Time]:
    """Those of the texts that are counts of days. They are R's if none is then in the future, else a spreadsheet's."""
    days = {text: number for text in texts if (number := serial_days(text))}
    if not days:
        return {}
    given = table.reading.options.date_origin
    suits_r = serial_date(max(days.values()), "r").year <= datetime.date.today().year
    origin: str = given or ("r" if suits_r else "excel")
    origin = table.epoch if origin == "excel" else origin
    dates = {text: serial_date(number, origin) for text, number in days.items()}
    first = next(iter(days))
    table.say(
        not given and origin == "r",
        Message("serial_dates", first=first, which="R" if origin == "r" else "a spreadsheet", year=dates[first].year),
        "data.date_origin",
        ("r", "excel"),
    )
    return dates


def parse_times(
    table: Table, texts: list[str], are_dates: bool, place: Callable[[int], tuple[np.ndarray | None, int]]
) -> list[Time | None]:
    """Years or dates, with one order of day and month for all of them. `place` gives a text's rows and column."""
    options = table.reading.options

    def fault(problem: str, index: int, orders: tuple[str, ...]) -> InputError:
        rows, column = place(index)
        row = None if rows is None else int(rows.argmax())
        return table.error(problem, row, column, "data.date_order" if orders else None, orders)

    bare = [_CLOCK.sub("", text) if ":" in text else text for text in texts]
    unique = [text for text in dict.fromkeys(bare) if not is_missing(text)]
    read: dict[str, Time | None] = {}
    if unique and all(map(split_year, unique)):
        table.note(Message("split_year", example=unique[0]))
        read = {text: split_year(text) for text in unique}
    for text in unique if not read else ():
        time = None if text[4:5] == "-" else to_year(text)
        if time and time.year > 100_000:
            time = to_date(text, "ymd") or time
        read[text] = time
    if are_dates:
        read |= serial_dates(table, unique)
    dates = [text for text in unique if read[text] is None]
    orders = [options.date_order] if options.date_order else ["dmy", "mdy"]
    ways = [[to_date(text, order) for text in dates] for order in orders]
    unread = [text for text, *times in zip(dates, *ways, strict=True) if not any(times)]
    if len(unread) > 1 and not options.date_order and all(to_date(text, "ydm") for text in dates):
        ways = [[to_date(text, "ydm") for text in dates]]
        table.ask(Message("dates_read_as_ydm", example=unread[0]), "ydm")
    either = [next(filter(None, times), None) for times in zip(*ways, strict=True)]
    for text in [text for text, time in zip(dates, either, strict=True) if time is None][: 5 * TOP]:
        order = f' in the order "{options.date_order}"' if options.date_order else ""
        problem = f"{quoted([text])} is not a year or a date{order}. Write it like 2015 or 2015-03-21"
        rows, column = place(bare.index(text))
        if to_date(text, "ydm") and text[:4].isdigit():
            raise fault(Message("date_unreadable", problem=problem), bare.index(text), ("ydm",))
        if rows is None:
            raise fault(Message("not_a_date", problem=problem), bare.index(text), ())
        table.fault(Message("not_a_date", problem=problem), rows, column)
    if None in either:
        return [read.get(text) or (any_date(text) if text in dates else None) for text in bare]
    complete = [way for way in ways if None not in way]
    if len(complete) != 1:
        for text, first, second in zip(dates, *ways, strict=True):
            if first and second and first.season(options.seasons) != second.season(options.seasons):
                raise fault(
                    Message("date_order_unclear", text=text, which="" if complete else ", and the dates mix both"),
                    bare.index(text),
                    ("dmy", "mdy"),
                )
    chosen = complete[0] if complete else either
    unsure = [text for text, *pair in zip(dates, *ways, strict=True) if len({x.part for x in pair if x}) > 1]
    if len(complete) != 1 and unsure and table.kind == "lengths":
        chosen = [time and Time(time.year) for time in chosen]
        table.ask(Message("months_unused", example=unsure[0]), "dmy", "mdy")
    if dates and not options.date_order and all(re.fullmatch(r"\d\d\W\d\d?\W\d\d", text) for text in dates):
        other = [to_date(text, "ymd") for text in dates]
        if None not in other and other != chosen:
            table.ask(Message("year_taken_last", example=dates[0]), "dmy", "mdy", "ymd")
    read |= dict(zip(dates, chosen, strict=True))
    return [read.get(text) for text in bare]


def _column_times(table: Table, column: int) -> Times:
    cells = table.columns[column]
    are_dates = table.used.get(column) == "date" or all(serial_days(text) for text in cells.values if text)
    return Times(parse_times(table, cells.values, are_dates, lambda i: (cells.codes == i, column)), cells.codes)


def _fill_down(table: Table, column: int) -> None:
    """Fill blank times from above, since merged cells and pivot tables give a year only in its first row."""
    cells = table.columns[column]
    filled = cells.where(bool)
    given = cells.codes[filled]
    if filled[0] and filled.mean() <= 0.5 and (np.diff(given) != 0).all():
        table.columns[column] = Column(cells.values, given[np.cumsum(filled) - 1]).take(slice(None))
        table.warn(Message("filled_down", rows=amount((~filled).sum(), "row"), column=table.title(column)))


def _with_part(table: Table, times: Times) -> Times:
    seasons = table.reading.options.seasons
    roles = sorted(("month", "quarter", "season"), key=lambda role: not table.chosen(role))
    role = next(filter(table.likely, roles), "")
    column = table.find(role) if role else None
    if column is None:
        return times
    cells = table.columns[column]
    numbers = [_part(text, role) for text in cells.values]
    parts = {"month": 12, "quarter": 4}.get(
        role, table.seasons or (seasons if seasons > 1 else max(n or 1 for n in numbers))
    )
    for value, (text, number) in enumerate(zip(cells.values, numbers, strict=True)):
        if not is_missing(text) and not 1 <= (number or 0) <= parts:
            if seasons == 1:
                del table.used[column]
                return times
            problem = Message("not_a_season", value=quoted([text]), role=role, parts=parts, seasons=seasons)
            table.fault(problem, cells.codes == value, column)
            numbers[value] = None
    if role == "season" and not table.seasons and 1 < 2 * (largest := max(n or 0 for n in numbers)) <= seasons:
        table.warn(Message("fewer_seasons_than_set", seasons=seasons, column=table.title(column), largest=largest))

    def join(time: Time, code: int) -> Time | None:
        number = numbers[code]
        return Time(time.year, number, parts) if number else time if seasons == 1 else None

    return times.refined(cells.codes, join)


def _part(text: str, role: str) -> int | None:
    if role == "month" and (number := month_number(text)):
        return number
    # Stock Synthesis writes the middle of July as 7.5.
    digits = re.fullmatch(r"(?:[qts]|quarter |season )?(\d{1,2})(?:\.\d+)?", folded(text))
    return int(digits[1]) if digits else None


def _with_dates(table: Table, years: Times, columns: list[int]) -> Times:
    """The year column gives the year, and the dates only the time within it."""
    seasonal = table.reading.options.seasons > 1
    column = (table.find("date") or columns[0]) if seasonal else columns[0]
    table.used[column] = "date"
    faults, dates = len(table.reading.faults), None
    try:
        dates = _column_times(table, column)
    except InputError:
        if seasonal:
            raise
    if dates is None or (not seasonal and len(table.reading.faults) > faults):  # the years do without these dates
        del table.used[column], table.reading.faults[faults:]
        return years
    differ = (dates.years() != years.years()) & ~dates.missing() & ~years.missing()
    if differ.any():
        table.warn(
            Message(
                "year_and_date_disagree",
                column=table.title(column),
                count=amount(differ.sum(), "row"),
                rows=table.rows_at(differ),
            )
        )

    def join(time: Time, code: int) -> Time | None:
        date = dates.values[code]
        if date is None:
            return None if seasonal else time
        return date._replace(year=time.year)

    return years.refined(dates.codes, join)


def outside_years(table: Table, years: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Which of these rows' years lie outside `first_year` to `last_year`. The others are checked for typing errors."""
    first, last = table.reading.options.first_year, table.reading.options.last_year
    outside = (years < (-np.inf if first is None else first)) | (years > (np.inf if last is None else last))
    if outside.all():
        raise table.error(Message("all_years_outside", years=year_spans(np.unique(years))))
    seen = np.unique(years[~outside])

    def place(year: int) -> str:
        return f"the year {year} ({table.rows_at(rows[years == year])})"

    advice = Message("correct_or_leave_out_year")
    for year in (seen[0], seen[-1]):
        if not 0 <= year <= limits.LATEST_YEAR:
            raise table.error(
                Message("year_beyond_limits", year=place(year), latest_year=limits.LATEST_YEAR, advice=advice)
            )
    gaps = np.diff(seen)
    if len(gaps) and gaps.max() > LONG_GAP:
        before, after = seen[gaps.argmax() :][:2]
        odd, other = (before, after) if (years <= before).sum() < (years >= after).sum() else (after, before)
        gap = f"{place(odd)} is {after - before} years from the next, {other}"
        if seen[-1] - seen[0] >= limits.MAX_YEARS:
            raise table.error(Message("years_too_far_apart", gap=gap, max_years=limits.MAX_YEARS, advice=advice))
        if seen[-1] < 100 and after - before > 50:
            raise table.error(Message("years_need_four_digits", gap=gap))
        table.warn(Message("gap_in_years", gap=gap, advice=advice))
    elif seen[-1] > datetime.date.today().year + 1:
        table.warn(Message("year_in_future", place=place(seen[-1])))
    return outside

"""The years that a stock's data may have, and those that its model runs over."""

import datetime
from collections.abc import Mapping

import numpy as np

from lime_jax.data import limits
from lime_jax.data.reading import Reading, row_list, year_spans
from lime_jax.data.tables.table import Table
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message

LONG_GAP = 25


def outside_years(table: Table, years: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Which of these lie outside `first_year` to `last_year`. The others are checked for typing errors."""
    first, last = table.reading.options.first_year, table.reading.options.last_year
    outside = (years < (-np.inf if first is None else first)) | (years > (np.inf if last is None else last))
    if outside.all():
        raise table.error(Message("all_years_outside", years=year_spans(np.unique(years))))
    seen = np.unique(years[~outside])

    def place(year: int) -> str:
        return f"the year {year} ({row_list(np.unique(rows[years == year]))})"

    advice = Message("correct_or_leave_out_year")
    for year in (seen[0], seen[-1]):
        if not 0 <= year <= limits.LATEST_YEAR:
            raise table.error(f"{place(year)} is outside the limits of 0 to {limits.LATEST_YEAR}. {advice}")
    gaps = np.diff(seen)
    if len(gaps) and gaps.max() > LONG_GAP:
        before, after = seen[gaps.argmax() :][:2]
        odd, other = (before, after) if (years <= before).sum() < (years >= after).sum() else (after, before)
        gap = f"{place(odd)} is {after - before} years from the next, {other}"
        if seen[-1] - seen[0] >= limits.MAX_YEARS:
            raise table.error(f"{gap}, and the limit is {limits.MAX_YEARS} years in all. {advice}")
        if seen[-1] < 100 and after - before > 50:
            raise table.error(f"{gap}. Write years with four digits.")
        table.warn(Message("gap_in_years", gap=gap, advice=advice))
    elif seen[-1] > datetime.date.today().year + 1:
        table.warn(Message("year_in_future", place=place(seen[-1])))
    return outside


def model_years(seen: Mapping[str, np.ndarray], reading: Reading) -> np.ndarray:
    """`seen` has the years of each kind of data."""
    first, last = reading.options.first_year, reading.options.last_year
    first = min(int(years.min()) for years in seen.values()) if first is None else first
    last = max(int(years.max()) for years in seen.values()) if last is None else last
    if last > max(datetime.date.today().year, *(years.max() for years in seen.values())):
        raise InputError(f"data.last_year is {last}, which is in the future.", key="data.last_year")
    spans = "; ".join(f"{kind} {years.min()} to {years.max()}" for kind, years in seen.items())
    if last - first >= limits.MAX_YEARS:
        raise InputError(Message("too_many_years", first=first, last=last, max_years=limits.MAX_YEARS, spans=spans))
    if max(years.min() for years in seen.values()) - min(years.max() for years in seen.values()) > LONG_GAP:
        reading.warnings.append(Message("files_years_apart", spans=spans))
    return np.arange(first, last + 1)

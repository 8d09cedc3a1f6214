"""A series with a column for each month or quarter, turned into one with a row for each."""

import re

import numpy as np

from lime_jax.data.reading import row_list
from lime_jax.data.tables.dates import month_number
from lime_jax.data.tables.grid import Column
from lime_jax.data.tables.names import is_total, strength, words
from lime_jax.data.tables.table import Table
from lime_jax.reporting.messages import Message

_ORDINAL = re.compile(
    r"(q|qtr|quarter|t|trim|trimestre|m|mo|month|mes|mois) (\d\d?)\b|\b(\d) (q|t|quarter|trimestre)\b"
)


def stack_periods(table: Table, role: str) -> None:
    """The periods of a year are one series, and not a fleet each."""
    if table.chosen(role) is not None:
        return
    periods = {j: period for j in table.unused() if (period := _period(table.headers[j]))}
    if len(set(periods.values())) < len(periods):  # as in catch_jan and effort_jan
        periods = {j: period for j, period in periods.items() if strength(table.headers[j], role)}
    numbered = [j for j in table.unused() if table.headers[j].isdecimal()]
    if not periods and [int(table.headers[j]) for j in numbered] == list(range(1, 13)):
        periods = {j: ("month", month) for month, j in enumerate(numbered, 1)}
        table.warn(Message("columns_taken_as_months", role=role))
    if len(set(periods.values())) < max(3, len(periods)) or len({kind for kind, _ in periods.values()}) > 1:
        return
    if len({tuple(w for w in words(table.headers[j]) if w.isalpha() and not month_number(w)) for j in periods}) > 1:
        return  # as in Cape May and Mar del Plata
    kind = next(iter(periods.values()))[0]
    values = np.array([table.numbers(j, role.replace("_", " "), codes=role) for j in periods])
    sums = np.nansum(values, axis=0)
    others = [j for j in range(len(table.columns)) if j not in periods]
    after = [j for j in others if j > min(periods) and table.is_numeric(j) and not strength(table.headers[j], "year")]
    for j in after if role in ("catch", "effort") else ():
        if is_total(table.headers[j]) and (differ := np.abs(table.signed(j) - sums) > 0.01 * sums + 0.5).any():
            table.warn(
                Message("period_total_differs", column=table.title(j), kind=kind, rows=row_list(table.rows[differ]))
            )
    unused = f" It did not use {table.names(after)}." * bool(after)
    table.note(Message("periods_of_one_series", columns=table.names(periods, 3), kind=kind, unused=unused))
    row, place = np.divmod(np.arange(values.size), len(periods))
    kept = [j for j in others if j not in after]
    table.headers = [*(table.headers[j] for j in kept), kind, role]
    table.columns = [
        *(table.columns[j].take(row) for j in kept),
        Column([str(number) for _, number in periods.values()], place),
        Column.of_numbers(values.T.ravel()),
    ]
    table.rows, table.used = table.rows[row], {kept.index(j): used for j, used in table.used.items() if j in kept}
    table.known |= {role: [len(kept) + 1], kind: [len(kept)]}


def _period(header: str) -> tuple[str, int] | None:
    parts = words(header)
    if found := _ORDINAL.search(" ".join(parts)):
        kind, number = "month" if (found[1] or "").startswith("m") else "quarter", int(found[2] or found[3])
        is_word = found.start() == 0 or found.string[found.start() - 1] == " "
        return (kind, number) if is_word and 1 <= number <= (12 if kind == "month" else 4) else None
    months = [month for part in parts if not part.isdecimal() and (month := month_number(part))]
    return ("month", months[0]) if len(months) == 1 and len(parts) <= 3 else None

"""Layouts with one column of lengths: one row a fish, or one row a count."""

import numpy as np

from lime_jax.data.lengths.records import Records
from lime_jax.data.lengths.sizes import scale_to_sizes
from lime_jax.data.reading import amount, quoted, row_list
from lime_jax.data.tables.dates import month_number
from lime_jax.data.tables.fleets import fleet_column, row_fleets
from lime_jax.data.tables.grid import TOP
from lime_jax.data.tables.header import without_footer
from lime_jax.data.tables.labels import to_label
from lime_jax.data.tables.names import NOT_A_COUNT, SEXES, is_missing, is_share, label_position, strength, words
from lime_jax.data.tables.numbers import is_number
from lime_jax.data.tables.table import Table
from lime_jax.data.tables.times import row_times, time_column


def read(table: Table) -> Records:
    length = length_column(table, table.candidates("length"))
    time, fleet = time_column(table), fleet_column(table)
    if length is None:
        length = _only_numbers(table)
    if time is None:
        without_footer(table, length, lambda text: is_length(text) or is_missing(text))
    times = row_times(table, time)
    size = table.find("sample_size")
    counts, size = _count_columns(table, length, size)
    labels, label = row_labels(table, length)
    count = _counts(table, counts)
    is_table = bool(counts) and (count[count > 0] == 1).sum() <= 0.8 * (count > 0).sum()
    records = Records(
        table, "long" if is_table else "fish", times, *row_fleets(table, fleet), labels, label, count, table.rows
    )
    records.position = label_position(table.headers[length]) if counts else None
    table.note(f"one row a {'count at a length' if is_table else 'fish'}, in {amount(len(table), 'row')}.")
    if is_table:
        warn_of_repeats(table, counts)
        _warn_of_flat_counts(records, counts[0])
    elif not counts:
        _check_for_unnamed_counts(records)
    if size is not None:
        keys = [j for j, role in table.used.items() if role not in ("length", "count", "upper edge")]
        scale_to_sizes(records, table.groups(keys + table.candidates("sex")), table.numbers(size, "sample size"))
    return records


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
        labels[cells.codes, 0] = table.numbers(column, "length", codes=True)
        return labels, cells.codes
    for value, text in enumerate(cells.values):
        if found := to_label(text):
            labels[value] = found
        elif not is_missing(text):
            hint = " A spreadsheet may have turned it into a date." * any(map(month_number, text.split("-")))
            raise table.error(
                f"{quoted([text])} is not a length or a bin like 10-12.{hint}", cells.first_row(value), column
            )
    return labels, cells.codes


def warn_of_repeats(table: Table, values: list[int]) -> None:
    repeats = table.repeats(values)
    if len(repeats):
        table.warn(
            f"{amount(len(repeats), 'duplicate row')} ({row_list(table.rows[repeats])}) "
            "differ from earlier ones in nothing but their counts, if that, and were added to them. Delete any that "
            "were entered twice."
        )


def _warn_of_flat_counts(records: Records, column: int) -> None:
    table, sample = records.table, records.samples()
    one_of_each = np.zeros(sample.max() + 1)
    one_of_each[sample] = records.count
    if len(sample) > 4 * len(one_of_each) and (one_of_each[sample] == records.count).all():
        table.warn(
            f"{table.title(column)} was taken as the count, but is the same for every length of a sample. If it is "
            'the size of the sample and each row is one fish, set data.columns.count = "".'
        )


def _only_numbers(table: Table) -> int:
    found = [j for j in table.unused() if table.is_numeric(j) and (table.headers[j] or not table.is_numbering(j))]
    found = [j for j in found if j not in (table.chosen("count") or table.candidates("count"))]
    if (
        len(found) != 1
        or any(strength(table.headers[found[0]], role) for role in ("catch", "index", "month"))
        or not NOT_A_COUNT.isdisjoint(words(table.headers[found[0]]))
    ):
        raise table.error(
            f"there is no column of lengths among {table.names(range(len(table.headers)), 20)}. Name it under "
            '[data]: columns = { length = "..." }.'
        )
    table.used[found[0]] = "length"
    table.warn(f"took the lengths from {table.title(found[0])}. Set data.columns.length to confirm that.")
    return found[0]


def _count_columns(table: Table, length: int, size: int | None) -> tuple[list[int], int | None]:
    """The columns to add up, and the column of sample sizes."""
    found = table.chosen("count")
    if found is None:
        found = [j for j in table.candidates("count") if table.is_numeric(j)]
        for j in [j for j in found if table.is_numbering(j) and (len(table) > 7 or words(table.headers[j]) == ("no",))]:
            table.warn(f"{table.title(j)} numbers the rows and was not taken as the count; see data.columns.count.")
            found.remove(j)
        shares = [j for j in found if is_share(table.headers[j])]
        if len(found) == 2 and len(shares) == 1 and size is None:
            other = found[found[0] == shares[0]]
            keys = [j for j, role in table.used.items() if role not in ("length", "upper edge")]
            if table.groups([*keys, other]).max() == table.groups(keys).max():
                table.used[other], size, found = "sample_size", other, shares
            else:
                found = [other]
        sexes = [j for j in table.unused() if not SEXES.isdisjoint(words(table.headers[j])) and table.is_numeric(j)]
        if len(sexes) > 1 and set(found) <= set(sexes):
            table.note(f"added the counts in {table.names(sexes)}; data.columns.count chooses.")
            found = sexes
        elif len(found) > 1:
            # Never ranked by name: one of them is often raised to the catch.
            raise table.error(
                f"the columns {table.names(found)} could each be the count. Say which under [data]: "
                f'columns = {{ count = "{table.headers[found[0]]}" }}.'
            )
    table.used |= dict.fromkeys(found, "count")
    return found, size


def _counts(table: Table, columns: list[int]) -> np.ndarray:
    if not columns:
        return np.ones(len(table))
    values = np.array([table.numbers(j, "count", codes=True) for j in columns])
    blank = np.isnan(values).all(axis=0)
    if blank.any():
        table.warn(
            f"{amount(blank.sum(), 'row')} with no count ({row_list(table.rows[blank])}) gave no fish. Write 1 where "
            "a row is one fish."
        )
    return np.nansum(values, axis=0)


def _check_for_unnamed_counts(records: Records) -> None:
    """A table of counts read as one fish a row would give a flat, and wrong, length frequency."""
    table = records.table
    if table.chosen("count") is not None:
        return
    others = [j for j in table.unused() if table.headers[j] and table.is_numeric(j) and not table.is_numbering(j)]
    others = [j for j in others if NOT_A_COUNT.isdisjoint(words(table.headers[j])) and len(table.columns[j].values) > 1]
    others = [
        j for j in others if not any(strength(table.headers[j], role) for role in ("length", "sex", "month", "quarter"))
    ]
    if not others:
        return
    advice = (
        f'Under [data], set columns = {{ count = "{table.headers[others[0]]}" }} (a list adds several), or '
        'count = "" if each row is one fish.'
    )
    cells = records.samples()[: 50 * TOP] * len(records.labels) + records.label[: 50 * TOP]
    if len(np.unique(cells)) == len(cells) > 2 and (np.diff(records.labels[records.label, 0]) >= 0).mean() > 0.7:
        raise table.error(
            f"the lengths run in order with none repeated, so {table.names(others)} may hold counts. {advice}"
        )
    if whole := [j for j in others if all(text.isdecimal() for text in table.columns[j].values[:TOP] if text)]:
        table.warn(f"each row was taken as one fish, though {table.names(whole)} may hold counts. {advice}")

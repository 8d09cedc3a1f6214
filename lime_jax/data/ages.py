"""A file of aged fish: one row a fish or a count, or an age-length key with the ages along the top."""

from typing import Any

import numpy as np

from lime_jax.data.lengths.long import is_length, row_labels
from lime_jax.data.observations import AgedFish
from lime_jax.data.reading import Reading, amount, row_list
from lime_jax.data.tables.header import without_footer
from lime_jax.data.tables.names import is_share, words
from lime_jax.data.tables.selection import open_table
from lime_jax.data.tables.table import Table

OLDEST = 250
_IN_A_YEAR = {"days": 365.25, "dias": 365.25, "jours": 365.25, "months": 12, "meses": 12, "mois": 12}


def read_aged_fish(source: Any, reading: Reading) -> AgedFish:
    table = open_table(source, "ages", reading)
    column = table.find("length")
    if column is None:
        raise table.not_found("length", "lengths")
    without_footer(table, column, lambda text: is_length(text) or not text)
    labels, label = row_labels(table, column)
    low, high, _ = labels[label].T
    row, age, count = _ages(table)
    length = np.where(np.isfinite(high), (low + high) / 2, low)[row]
    if (old := age > OLDEST).any():
        raise table.error(f"an age of {age[old][0]:g} is more than {OLDEST}. Give ages in years.", row[old][0])
    usable = np.isfinite(age) & (length > 0) & (count > 0)
    if not usable.any():
        raise table.error("no row has both an age and a length.")
    if (lost := ~usable & (count != 0)).any():
        rows = np.unique(table.rows[row[lost]])
        table.warn(f"left out {amount(len(rows), 'row')} with no age, length or count ({row_list(rows)}).")
    table.report_columns()
    return AgedFish(age[usable], length[usable], count[usable])


def _ages(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, age and number of each group of fish."""
    across = {j: words(table.headers[j]) for j in table.unused()}
    ages = {j: float(name[-1]) for j, name in across.items() if 0 < len(name) < 3 and name[-1].isdecimal()}
    if len(ages) > 2 and not table.chosen("age"):
        table.used |= dict.fromkeys(ages, "samples")
        counts = np.nan_to_num(np.column_stack([table.numbers(j, "count") for j in ages]))
        if (counts % 1).any():
            raise table.error("this age-length key holds proportions. Give the numbers of fish that were aged.")
        table.note("an age-length key, with the ages along the top. Each length was taken as it is written.")
        row, place = np.nonzero(counts)
        return row, np.array(list(ages.values()))[place], counts[row, place]
    column = table.find("age")
    if column is None:
        raise table.not_found("age", "ages")
    in_a_year = next((_IN_A_YEAR[word] for word in words(table.headers[column]) if word in _IN_A_YEAR), 1)
    if in_a_year > 1:
        table.note(f"{table.title(column)} was divided by {in_a_year:g} to give years.")
    count = table.find("count", [j for j in table.candidates("count") if not table.is_numbering(j)])
    if count is not None and is_share(table.headers[count]):
        raise table.error("these are proportions. Give the numbers of fish that were aged.", column=count)
    fish = np.ones(len(table)) if count is None else table.numbers(count, "count", codes=True)
    return np.arange(len(table)), table.numbers(column, "fish's age", codes=True) / in_a_year, fish

"""What a length file says outside the columns that were read: unlike groups, raising factors and weights."""

import numpy as np

from lime_jax.data.lengths.records import Records
from lime_jax.data.reading import listed, quoted
from lime_jax.data.tables.names import is_incidental, is_weight, strength
from lime_jax.data.tables.numbers import split_unit
from lime_jax.data.tables.selection import is_chosen

_MOST_GROUPS = 12
_UNLIKE = 0.08  # of the variance in length: two equal groups whose means are 0.6 SD apart
_OTHER_UNIT = 2.3  # times the mean length: inches against cm, or more


def account_for_columns(records: Records) -> None:
    row = np.searchsorted(records.table.rows, records.rows)
    _raise(records, row)
    if records.form != "fish":
        _warn_of_weights(records)
    for column in records.table.unused():
        if 1 < len(records.table.columns[column].values) <= _MOST_GROUPS and not is_chosen(records.table, column):
            _warn_of_unlike_groups(records, row, column)


def _raise(records: Records, row: np.ndarray) -> None:
    """Apply the factor that the user names, and keep each sample's number of fish. Counts may be raised already."""
    table, key = records.table, "data.columns.raising_factor"
    chosen = table.chosen("raising_factor")
    for j in [j for j in table.candidates("raising_factor") if table.is_numeric(j)] if chosen is None else chosen[:1]:
        table.used[j] = "ignored" if chosen is None else "raising_factor"
        factor = table.signed(j)[row]
        sample = records.times.years() * (len(records.fleets) + 1) + records.fleet + 1
        if chosen:
            if (wrong := ~(factor > 0)).any():
                raise table.error("a raising factor must be above zero; write 1 for none.", row[wrong][0], j)
            raised, records.sized = records.count * factor, records.sized or not (records.count % 1).any()
            records.count = raised * np.bincount(sample, records.count)[sample] / np.bincount(sample, raised)[sample]
            table.note(f"the counts were raised by {table.title(j)}, then scaled back to each year's number of fish.")
            continue
        factor, one_of_each = np.nan_to_num(factor, nan=1.0), np.zeros(sample.max() + 1)
        one_of_each[sample] = factor
        if (one_of_each[sample] != factor).any():
            table.warn(
                f"{table.title(j)} looks like a raising factor and was not applied, so subsampled catches count for "
                f'too little. Set {key} = "{table.headers[j]}" to multiply by it, or "" if the counts are raised '
                "already.", key, [table.headers[j], ""],
            )  # fmt: skip


def _warn_of_weights(records: Records) -> None:
    table = records.table
    columns = [j for j, role in table.used.items() if role in ("count", "bins", "samples")]
    texts = [table.headers[j] for j in columns] + [row[j] for row in table.aside for j in columns if j < len(row)]
    texts += [split_unit(text)[1] for j in columns for text in table.columns[j].values[:3]]
    if records.form == "wide":
        texts += table.titles + [table.headers[j] for j, role in table.used.items() if role == "length"]
    texts += [table.columns[j][0] for j in table.candidates("unit")]
    if said := [text for text in texts if is_weight(text)]:
        table.warn(
            f"it says {quoted(said[:1])}, so the cells may be weights. They were read as numbers of fish. Weights "
            "overstate the large fish and make SPR far too high: divide each by the weight of a fish of that length."
        )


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
    if is_chance or share < _UNLIKE or any(strength(name, role) for role in ("length", "count", "age")):
        return
    if is_incidental(name) and (table.is_numeric(column) or share < 0.7 or means.max() < _OTHER_UNIT * means.min()):
        return
    values = [cells.values[i] for i in seen]
    found = listed(f"{value!r} {size:.3g}" for value, size in zip(values, means, strict=True))
    table.warn(
        f"the fish differ in length by {table.title(column)} (means: {found}), and were all added. If these are "
        f'species, units or a survey, keep one with data.where = {{ "{name}" = "{values[0]}" }}; if gears, set '
        f'data.columns.fleet = "{name}". Listing every value in data.where confirms that they belong together.',
        f"data.where.{name}", values,
    )  # fmt: skip

"""What a length file says outside the columns that were read: totals, unlike groups, raising factors and weights."""

import numpy as np

from lime_jax.data.lengths.records import Records
from lime_jax.data.reading import listed, quoted
from lime_jax.data.tables.names import is_incidental, is_of_sample, is_total, is_weight, strength
from lime_jax.data.tables.numbers import split_unit
from lime_jax.data.tables.totals import MOST_GROUPS, repeated_in_totals, warn_of_joint_rows
from lime_jax.reporting.messages import Message

_RAISING = "data.columns.raising_factor"
_UNLIKE = 0.08  # of the variance in length: two equal groups whose means are 0.6 SD apart
_OTHER_UNIT = 2.3  # times the mean length: inches against cm, or more


def account_for_columns(records: Records) -> None:
    if records.form != "fish":
        _without_totals(records)
    row = records.table_rows()
    warn_of_joint_rows(records.table, row)
    _raise(records, row)
    _warn_of_subsamples(records, row)
    if records.form != "fish":
        _warn_of_weights(records)
    for column in records.grouping_columns():
        if not records.table.is_chosen(column):
            _warn_of_unlike_groups(records, row, column)


def _without_totals(records: Records) -> None:
    table = records.table
    keys = [j for j, role in table.used.items() if role in ("fleet", "gear", "month", "quarter", "season")]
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
                raise table.error("a raising factor must be above zero; write 1 for none.", row[wrong][0], j)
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
    columns = [j for j, role in table.used.items() if role in ("count", "bins", "samples")]
    texts = [table.headers[j] for j in columns] + [row[j] for row in table.aside for j in columns if j < len(row)]
    texts += [split_unit(text)[1] for j in columns for text in table.columns[j].values[:3]]
    if records.form == "wide":
        texts += table.titles + [table.headers[j] for j, role in table.used.items() if role == "length"]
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
    if is_chance or share < _UNLIKE or any(strength(name, role) for role in ("length", "count", "age")):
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

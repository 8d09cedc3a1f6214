"""Totals that stand beside their parts, found by their numbers whatever they are called."""

from collections.abc import Iterable

import numpy as np

from lime_jax.data.reading import quoted
from lime_jax.data.tables.grid import compact
from lime_jax.data.tables.names import TOTALS, folded, is_total, is_weight, strength, words
from lime_jax.data.tables.table import Table
from lime_jax.reporting.messages import Message

MOST_GROUPS = 60
_MOST_IN_SUBTOTALS = 12
_FEW_CELLS = 5
_JOINT = ("both", "combined", "pooled", "ambos", "todos", "tous")


def totals_among(values: np.ndarray) -> dict[int, list[int]]:
    """The groups that are the sum of two or more others, with those parts. `values` has the axes (group, cell)."""
    sizes = values.sum(axis=1)
    left, found = [g for g in np.argsort(-sizes, kind="stable").tolist() if sizes[g] > 0], {}
    for group in list(left):
        rest, seen = [g for g in left if g != group], values[group] > 0
        if len(rest) < 2 or seen.sum() < 2:
            continue
        if seen.sum() < _FEW_CELLS and 2 * seen.sum() < values.any(axis=0).sum():
            continue  # a small group can match the others in its few cells by chance
        total, parts = values[group, seen], values[rest][:, seen]
        agrees = np.abs(parts.sum(axis=0) - total) <= 0.01 * total
        chosen = np.ones(len(rest), bool) if agrees.mean() >= 0.8 else _subtotal(total, parts)
        if chosen is not None:
            found[group] = [g for g, is_part in zip(rest, chosen, strict=True) if is_part]
            left.remove(group)
    return found


def _subtotal(total: np.ndarray, parts: np.ndarray) -> np.ndarray | None:
    """Which parts add up to the total. Some subset comes close by chance, so it needs many cells and a close match."""
    if len(total) < _FEW_CELLS or len(parts) > _MOST_IN_SUBTOTALS:
        return None
    subsets = (np.arange(2 ** len(parts))[:, None] >> np.arange(len(parts))) & 1
    subsets = subsets[(subsets.sum(axis=1) > 1) & (np.abs(subsets @ parts.sum(axis=1) / total.sum() - 1) < 0.002)]
    matches = (subset for subset in subsets if np.allclose(subset @ parts, total, rtol=0.002))
    return next((subset > 0 for subset in matches if subset @ parts.any(axis=1) > 1), None)


def _is_near_the_rest(values: np.ndarray, group: int, name: str) -> bool:
    """Whether a group may be a total, though it holds small unlisted parts or has too few cells to be sure of."""
    own, rest = values[group], np.delete(values, group, axis=0)
    shared = (own > 0) & ((rest > 0).sum(axis=0) > 1)
    if 2 * shared.sum() < max((own > 0).sum(), 1):
        return False
    ratio = own[shared] / rest[:, shared].sum(axis=0)
    if not {"all", *_JOINT}.isdisjoint(words(name)):
        return bool((ratio > 0.98).all())
    if len(ratio) < _FEW_CELLS:
        return bool(np.allclose(ratio, 1, atol=0.001) and own.sum() > 50)
    return bool(((ratio > 0.98) & (ratio < 1.15)).mean() >= 0.9)


def repeated_in_totals(
    table: Table, column: int | None, names: list[str], group: np.ndarray, cell: np.ndarray, value: np.ndarray
) -> np.ndarray:
    """Which items belong to a group that only adds up others, cell by cell. The groups are the values of `column`,
    or else columns themselves. Says what it finds.
    """
    cell, cells = compact(cell)
    unwanted = np.zeros(len(group), bool)
    if not 2 < len(names) <= MOST_GROUPS or len(names) * len(cells) > 5e6:
        return unwanted
    shape = (len(names), len(cells))
    values = np.bincount(group * shape[1] + cell, np.nan_to_num(value), shape[0] * shape[1]).reshape(shape)
    header = table.headers[column] if column is not None else ""
    key = f"data.where.{header}" if header else None
    setting = Message("setting", key="data.columns" if column is None else "data.where")

    def what(group: int) -> str:
        name = quoted([names[group]])
        return f"the column {name} is" if column is None else f"the rows with {name} in {table.title(column)} are"

    totals, largest = totals_among(values), int(values.sum(axis=1).argmax())
    if not totals and _is_near_the_rest(values, largest, names[largest]):
        table.warn(Message("total_may_be_added", largest=what(largest), setting=setting), key, names)
    for total, parts in totals.items():
        found = f"{what(total)} the sum of {quoted(names[g] for g in parts)}"
        seen = values[total] > 0
        # Fleets in fixed proportions, such as 1 to 2 to 3, add up without being a total.
        if np.ptp(values[parts][:, seen] / values[total, seen], axis=1).max() < 1e-6:
            table.warn(Message("total_added", found=found, setting=setting))
            continue
        # Where the parts are not given, the total is all that there is.
        unwanted |= (group == total) & (values[parts].sum(axis=0) > 0)[cell]
        if column is not None and table.kind != "lengths":
            table.used.setdefault(column, "stratum")
        choices = [names[total], *(names[g] for g in parts)]
        table.warn(Message("only_parts_counted", found=found, setting=setting), key, choices)
    return unwanted


def check_total_columns(table: Table, sums: np.ndarray, parts: str, choices: Iterable[str] = ()) -> None:
    """A column headed as a total is not read, but must agree with the `sums` of its `parts`.

    `choices` are the columns of counts, where the user could name the total in their place.
    """
    for j in table.unused():
        header = table.headers[j]
        if not TOTALS.isdisjoint(words(header)) and is_total(header) and table.is_numeric(j):
            if table.kind == "lengths" and (is_weight(header) or strength(header, "length")):
                continue
            table.used[j] = "total"
            if (differ := np.abs(table.signed(j) - sums) > 0.01 * sums + 0.5).any():
                rows = table.rows_at(differ)
                table.warn(
                    Message("total_is_not_sum", column=table.title(j), columns=parts, rows=rows),
                    "data.columns.count" if choices else None,
                    [header, *choices],
                )


def warn_of_joint_rows(table: Table, rows: np.ndarray) -> None:
    """Rows such as "both sexes" among these that do not add up to the others may still repeat some of them."""
    for j, header in enumerate(table.headers):
        if any(strength(header, role) for role in ("sex", "gear", "fleet")) and not table.is_numeric(j):
            names = {folded(text): text for text in table.columns[j].take(rows).values}
            if len(names) > 1 and (joint := [names[name] for name in _JOINT if name in names]):
                table.warn(Message("joint_rows_added", joint=joint[0], column=table.title(j)))

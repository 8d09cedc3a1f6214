"""What the values show of a table's rows: which column measures the fish, and whether each row is one fish."""

from collections.abc import Callable

import numpy as np

from lime_jax.data.reading import amount
from lime_jax.data.tables.names import ROLES, is_mean, is_missing, is_weight, length_unit, strength
from lime_jax.data.tables.table import SAMPLED_ROWS, Table
from lime_jax.reporting.messages import Message

_FEWEST_ROWS = 10  # that can bear out a role
_MILLIMETRES = {"mm": 1, "cm": 10, "in": 25.4}
# One measure of the whole animal over another. A head or an otolith is smaller; the top allows for mm beside cm.
_OF_WHOLE_BODY = (0.55, 15)
_FISH = "data.columns.fish"
_TIMES = ("year", "date", "month", "quarter", "season")


def rival_lengths(table: Table, named: list[int]) -> list[int]:
    """The columns that may be the length as well as `named[0]`: by their names, or by growing in step with it."""
    first, own, rivals = named[0], table.logarithms(named[0]), []
    for j in table.unused():
        header = table.headers[j]
        is_other = any(map(str.isdigit, header)) or any(strength(header, role) for role in ROLES)
        if j == first or (j not in named and (is_other or not header or is_weight(header) or not table.is_numeric(j))):
            continue
        ratio = table.logarithms(j) - own
        if None not in (units := [length_unit(table.headers[k]) for k in (j, first)]):
            ratio += np.log(_MILLIMETRES[units[0] or ""] / _MILLIMETRES[units[1] or ""])
        known = np.isfinite(ratio)
        if known.sum() < _FEWEST_ROWS or strength(header, "length") >= strength(table.headers[first], "length"):
            rivals += [j] * (j in named)
            continue
        size = np.median(ratio[known])
        scatter, spread = (np.median(np.abs(x[known] - np.median(x[known]))) for x in (ratio, own))
        is_coarser = 2 * len(table.columns[j].values) <= len(table.columns[first].values)
        is_same = abs(size) < (0.12 if is_coarser else 0.002)  # its class, or itself in another unit
        if scatter < 0.4 * spread and _OF_WHOLE_BODY[0] < np.exp(size) < _OF_WHOLE_BODY[1] and not is_same:
            rivals.append(j)
    return rivals


def weighs_single_fish(table: Table, column: int) -> bool:
    """Whether each row has the measured weight of one fish of its length, whatever number is in `column`."""
    length, number = table.logarithms(table.columns_for("length")[0]), np.nan_to_num(table.logarithms(column))
    for weight in map(table.logarithms, table.candidates("weight")):
        if (known := np.isfinite(length + weight)).sum() >= 2 * _FEWEST_ROWS:
            design = np.column_stack([np.ones(len(length)), length, number])[known]
            fitted = np.linalg.lstsq(design, weight[known], rcond=None)[0]
            scatter = np.median(np.abs(weight[known] - design @ fitted))
            if 2 < fitted[1] < 4 and abs(fitted[2]) < 0.2 and 0.01 < scatter < 0.3:
                return True
    return False


def is_of_one_fish(table: Table, column: int) -> bool:
    """Whether a column of numbers describes single fish: it rises with their length, or each has its own weight."""
    return _rises_with(table, column, table.columns_for("length")[0]) or weighs_single_fish(table, column)


def once_each_fish(table: Table, measures: list[int]) -> np.ndarray:
    """Keep the first row of a fish that has several, as for its rings or its prey; and return the rows that stay."""
    within = table.columns_for(*_TIMES) + (table.chosen("trip") or table.candidates("trip")[:1])
    said = table.chosen("fish")
    found = _identifiers(table, within, measures)[:1] if said is None else said
    kept = np.ones(len(table), bool)
    if not found:
        return kept
    kept = table.columns[found[0]].where(is_missing)
    kept[np.unique(table.groups([*within, *found, *measures]), return_index=True)[1]] = True
    header, rows = table.headers[found[0]], amount((~kept).sum(), "row")
    choices = [header, ""]
    if said is None and 2 * len(table.repeats([])) > (~kept).sum():  # a tally that was written out looks the same
        raise table.error(Message("one_fish_or_several", rows=rows, name=header), None, found[0], _FISH, choices)
    table.used |= dict.fromkeys(found, "fish")
    if not kept.all():
        table.say(said is None, Message("fish_counted_once", rows=rows, column=table.title(found[0])), _FISH, choices)
    table.keep(kept)
    return kept


def _identifiers(table: Table, within: list[int], measures: list[int]) -> list[int]:
    """Columns whose repeated values nearly always come with the same length, and that do not follow from it."""

    def distinct(rows: np.ndarray, *columns: int) -> int:
        return len(set(zip(*(table.columns[j].codes[rows].tolist() for j in columns), strict=True)))

    found = []
    for j in table.unused():
        header, cells = table.headers[j], table.columns[j].take(slice(SAMPLED_ROWS))
        if is_weight(header) or not _FEWEST_ROWS <= len(cells.values) < len(cells.codes):
            continue
        rows = np.flatnonzero(~cells.where(is_missing))
        repeats, same = (len(rows) - distinct(rows, *within, j, *more) for more in ([], measures))
        if same >= max(5, 0.9 * repeats):
            follows = distinct(rows, j, *measures) <= 1.1 * distinct(rows, *measures) or _rises_with(
                table, j, measures[0]
            )
            found += [j] * bool(strength(header, "fish") or not follows)
    return sorted(found, key=lambda j: (-strength(table.headers[j], "fish"), table.is_numeric(j)))


def _rises_with(table: Table, column: int, length: int) -> bool:
    x, y = table.logarithms(length), table.logarithms(column)
    known = np.isfinite(x + y)
    varies = known.sum() >= 2 * _FEWEST_ROWS and np.ptp(x[known]) > 0 < np.ptp(y[known])
    return bool(varies and np.corrcoef(x[known], y[known])[0, 1] > 0.6)


def check_not_means(table: Table, length: int, count: np.ndarray, are_classes: Callable[[], bool]) -> None:
    """The mean lengths of landings have no small or large fish, so they are no length frequency."""
    header, is_chosen = table.headers[length], table.chosen("length") is not None
    is_mean_of_many = is_mean(header)
    if not is_mean_of_many and not is_chosen and len(table) >= 2 * _FEWEST_ROWS and np.median(count) >= 3:
        few = [j for j in table.unused() if not table.is_numeric(j) and 2 * len(table.columns[j].values) <= len(table)]
        samples = table.groups(table.columns_for(*_TIMES, "fleet", "gear") + few).max() + 1
        is_mean_of_many = samples > 0.9 * len(table) and 3 * len(table.columns[length].values) > len(table)
    if is_mean_of_many and not are_classes():
        if not is_chosen:
            raise table.error(Message("lengths_are_means", name=header), None, length, "data.columns.length", [header])
        table.warn(Message("means_read_as_fish", column=table.title(length)))

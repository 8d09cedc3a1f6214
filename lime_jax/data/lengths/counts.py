"""Which columns beside a column of lengths hold numbers of fish, judged by their names and their contents."""

import numpy as np

from lime_jax.data.reading import amount, row_list
from lime_jax.data.tables.grid import TOP
from lime_jax.data.tables.names import (
    NOT_A_COUNT,
    SEXES,
    is_gear,
    is_incidental,
    is_money,
    is_share,
    is_total,
    is_weight,
    strength,
    words,
)
from lime_jax.data.tables.table import Table
from lime_jax.data.tables.totals import totals_among
from lime_jax.reporting.messages import Message

_KEY = "data.columns.count"
_FEWEST_CLASSES = 6


def count_columns(table: Table, lengths: np.ndarray, size: int | None) -> tuple[list[int], int | None]:
    """The columns of counts, none if each row is a fish, and the column of sample sizes."""
    found = table.chosen("count")
    if found is None:
        found, size = _named_counts(table, size)
        table.used |= dict.fromkeys(found, "count")
        if found:
            _check_for_more_counts(table, found)
        if not found or (all(table.columns[j].values == ["1"] for j in found) and _once_each(table, lengths)[1]):
            _check_rows_are_fish(table, lengths)
    table.used |= dict.fromkeys(found, "count")
    return found, size


def counts_in(table: Table, columns: list[int]) -> np.ndarray:
    """On axes (column, row)."""
    if not columns:
        return np.ones((1, len(table)))
    values = np.array([table.numbers(j, "count", codes="count") for j in columns])
    blank = np.isnan(values).all(axis=0)
    if blank.any():
        table.warn(Message("rows_without_count", count=amount(blank.sum(), "row"), rows=row_list(table.rows[blank])))
    return np.nan_to_num(values)


def _named_counts(table: Table, size: int | None) -> tuple[list[int], int | None]:
    found = [j for j in table.candidates("count") if table.is_numeric(j)]
    found = [j for j in found if not strength(table.headers[j], "raising_factor")]
    for j in [j for j in found if table.is_numbering(j) and (len(table) > 7 or words(table.headers[j]) == ("no",))]:
        table.warn(Message("row_numbers_not_counts", column=table.title(j)))
        found.remove(j)
        table.used[j] = "row number"
    shares = [j for j in found if is_share(table.headers[j])]
    if len(found) == 2 and len(shares) == 1 and size is None:
        other = found[found[0] == shares[0]]
        keys = [j for j, role in table.used.items() if role not in ("length", "upper edge", "row number")]
        if table.groups([*keys, other]).max() == table.groups(keys).max():
            table.used[other], size, found = "sample_size", other, shares
        else:
            found = [other]
    numeric = [j for j in table.unused() if table.is_numeric(j) and not is_weight(table.headers[j])]
    sexes = [j for j in numeric if not SEXES.isdisjoint(words(table.headers[j]))]
    for parts in (sexes, [j for j in numeric if is_gear(table.headers[j])]):
        if len(parts) > 1 and all(j in parts or is_total(table.headers[j]) for j in found):
            parts = _without_totals(table, parts, numeric)
            table.note(Message("counts_are_in", columns=table.names(parts)))
            return parts, size
    if len(found) > 1:
        # Never ranked by name: one of them is often raised to the catch.
        raise table.undecided("count", found, " A list adds them.")
    return found, size


def _without_totals(table: Table, parts: list[int], numeric: list[int]) -> list[int]:
    """A column that is the sum of the parts is no further part, whatever it is called."""
    values = np.nan_to_num([table.signed(j) for j in parts]).clip(0)
    totals = [parts[i] for i, of in totals_among(values).items() if np.linalg.matrix_rank(values[of]) > 1]
    kept = [j for j in parts if j not in totals]
    sums = values[np.isin(parts, kept)].sum(axis=0)
    totals += [j for j in numeric if j not in parts and np.allclose(np.nan_to_num(table.signed(j)), sums, rtol=0.01)]
    table.used |= dict.fromkeys(totals, "total")
    return kept


def _like_counts(table: Table) -> list[int]:
    """Columns of numbers, other than weights, that change from row to row or are mostly empty."""
    numeric = [j for j in table.unused() if table.headers[j] and table.is_numeric(j) and not table.is_numbering(j)]
    numeric = [j for j in numeric if not is_weight(table.headers[j])]
    return [j for j in numeric if _is_sparse(table, j) or (_changes(table, j) > 0.3 and not _is_of_trip(table, j))]


def _is_of_trip(table: Table, column: int) -> bool:
    """Whether a column has one value for all the lengths of each trip, haul or the like, as no count does."""
    times = [j for j, role in table.used.items() if role in ("year", "date", "month")]
    for j in table.unused():
        if j != column and is_incidental(table.headers[j]) and not is_weight(table.headers[j]):
            trips = table.groups([*times, j]).max() + 1
            if 3 * trips <= len(table) and table.groups([*times, j, column]).max() + 1 == trips:
                return True
    return False


def _is_sparse(table: Table, column: int) -> bool:
    cells = table.columns[column]
    return not {"", "0", "1", "NA"}.issuperset(cells.values) and cells.where(("", "0", "NA").__contains__).mean() > 0.5


def _is_something_else(name: str) -> bool:
    named = strength(name, "raising_factor") or strength(name, "length") or not NOT_A_COUNT.isdisjoint(words(name))
    return bool(named) or is_incidental(name) or is_money(name)


def _changes(table: Table, column: int) -> float:
    return float(np.mean(np.diff(table.columns[column].codes[: 50 * TOP]) != 0)) if len(table) > 1 else 0.0


def _is_whole(table: Table, column: int) -> bool:
    return not any("." in text or "," in text for text in table.columns[column].values[:TOP])


def _check_for_more_counts(table: Table, found: list[int]) -> None:
    """Fish in a column of their own, such as juveniles or discards, must not be dropped."""
    others = [
        j for j in _like_counts(table) if not is_share(table.headers[j]) and not _is_something_else(table.headers[j])
    ]
    parts = [j for j in others if not is_total(table.headers[j])]
    if len(found) > 1 and parts:
        raise table.undecided("count", found + parts, " A list adds them; list all that hold fish of the sample.")
    if len(found) > 1:
        sums = np.nansum([table.signed(j) for j in found], axis=0)
        for j in [j for j in table.unused() if is_total(table.headers[j]) and table.is_numeric(j)]:
            if not is_weight(table.headers[j]) and (differ := np.abs(table.signed(j) - sums) > 0.01 * sums + 0.5).any():
                table.warn(
                    Message(
                        "total_is_not_sum",
                        column=table.title(j),
                        columns=table.names(found),
                        rows=row_list(table.rows[differ]),
                        key=_KEY,
                    ),
                    _KEY,
                    [table.headers[k] for k in [j, *found]],
                )
    elif whole := [j for j in parts if _is_whole(table, j)]:
        table.used |= dict.fromkeys(whole, "ignored")
        table.warn(
            Message("counts_from_some_columns", columns=table.names(found), others=table.names(whole), key=_KEY),
            _KEY,
            [table.headers[j] for j in found + whole],
        )


def _check_rows_are_fish(table: Table, lengths: np.ndarray) -> None:
    """A table of classes read as one fish a row would give a flat, and wrong, length frequency."""
    others = _like_counts(table)
    unnamed = [j for j in others if not _is_something_else(table.headers[j])]
    blank = [j for j in table.unused() if strength(table.headers[j], "count") and not table.has_data(j)]
    confirm = Message("confirm_one_fish_a_row", key=_KEY)
    once, evenly = _once_each(table, lengths)
    if suspects := others if evenly else unnamed if once else []:
        names = [table.headers[j] for j in suspects]
        raise table.error(
            Message("lengths_in_order", columns=table.names(suspects), names=names[0], confirm=confirm),
            key=_KEY,
            choices=[*names, ""],
        )
    weights = [j for j in table.unused() if is_weight(table.headers[j]) and table.is_numeric(j)]
    if evenly:
        problem = "each length comes once in a sample, as in a table of frequencies, but"
        if blank or weights:
            holds = "is empty" if blank else "holds weights, and the methods need numbers of fish"
            message = f"{problem} {table.title((blank or weights)[0])} {holds}. Give the counts. {confirm}"
            raise table.error(message, key=_KEY, choices=[""])
        table.warn(Message("no_counts_found", problem=problem, confirm=confirm), _KEY, [""])
    elif whole := [j for j in unnamed if _is_whole(table, j)] + blank:
        table.warn(
            Message("column_may_hold_counts", columns=table.names(whole), key=_KEY, confirm=confirm),
            _KEY,
            [*(table.headers[j] for j in whole), ""],
        )


def _once_each(table: Table, lengths: np.ndarray) -> tuple[bool, bool]:
    """Whether each sample has its lengths in order and once each; and whether they are an even run of classes."""
    keys = [j for j, role in table.used.items() if role not in ("length", "upper edge", "row number", "sample_size")]
    few = [j for j in table.unused() if len(table.columns[j].values) <= len(table) / _FEWEST_CLASSES]
    keys += [j for j in few if not table.is_numeric(j) or (_changes(table, j) < 0.2 and not _is_sparse(table, j))]
    sample = table.groups(keys)[: 50 * TOP]
    order = np.argsort(sample, kind="stable")
    same = np.diff(sample[order]) == 0
    written = np.diff(lengths[order])[same]
    steps = np.round(np.diff(lengths[np.lexsort((lengths[: len(sample)], sample))])[same], 6)
    if len(steps) < 2 or np.mean(steps == 0) > 0.02:
        return False, False
    is_long = len(steps) >= max(9, (_FEWEST_CLASSES - 1) * (int(np.count_nonzero(~same)) + 1))
    in_order = max(np.mean(written > 0), np.mean(written < 0))
    return bool(in_order > 0.9), bool(is_long and np.mean(steps == np.nanmedian(steps)) > 0.75)

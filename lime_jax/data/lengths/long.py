"""Layouts with one column of lengths: which column that is, and whether each row is one fish or a count of many."""

from collections.abc import Callable

import numpy as np

from lime_jax.data.lengths.counts import one_of_each, scale_to_sizes
from lime_jax.data.reading import amount, quoted
from lime_jax.data.records import Records
from lime_jax.data.tables.cells import is_number, month_number, to_label
from lime_jax.data.tables.grid import TOP
from lime_jax.data.tables.header import without_footer
from lime_jax.data.tables.names import (
    NOT_A_COUNT,
    ROLES,
    SEXES,
    is_gear,
    is_incidental,
    is_mean,
    is_missing,
    is_money,
    is_plainly_a_count,
    is_share,
    is_total,
    is_weight,
    label_position,
    length_unit,
    strength,
    words,
)
from lime_jax.data.tables.selection import fleet_column, named_fleets, row_fleets
from lime_jax.data.tables.table import SAMPLED_ROWS, Table
from lime_jax.data.tables.times import row_times, time_column
from lime_jax.data.tables.totals import check_total_columns, totals_among
from lime_jax.reporting.messages import Message

_KEY = "data.columns.count"
_FEWEST_CLASSES = 6
_OF_A_SAMPLE = ("year", "date", "month", "quarter", "season", "fleet", "gear", "species", "ignored")

_FEWEST_ROWS = 10  # that can bear out a role
_MILLIMETRES = {"mm": 1, "cm": 10, "in": 25.4}
# One measure of the whole animal over another. A head or an otolith is smaller; the top allows for mm beside cm.
_OF_WHOLE_BODY = (0.55, 15)
_FISH = "data.columns.fish"
_TIMES = ("year", "date", "month", "quarter", "season")


def read(table: Table) -> Records:
    length = length_column(table, table.candidates("length"))
    time, fleet = time_column(table), fleet_column(table)
    if length is None:
        length = _only_numbers(table)
    if time is None:
        without_footer(table, length, lambda text: is_length(text) or is_missing(text))
    times = row_times(table, time)
    counts = table.chosen("count") or [j for j in table.candidates("count") if is_plainly_a_count(table.headers[j])]
    if all(table.columns[j].values == ["1"] for j in counts):
        times = times.take(once_each_fish(table, [length]))
    labels, label = row_labels(table, length)
    counts, size = count_columns(table, labels[label, 0], table.find("sample_size"))
    by_column = counts_in(table, counts)
    count = by_column.sum(axis=0)
    is_table = bool(counts) and (count[count > 0] == 1).sum() <= 0.8 * (count > 0).sum()
    row = np.arange(len(table), dtype=np.int32)
    records = Records(
        table, times, *row_fleets(table, fleet), row, "long" if is_table else "fish", labels, label, count
    )
    records.position = label_position(table.headers[length]) if counts else None
    table.note(
        Message("one_row_each", which="count at a length" if is_table else "fish", rows=amount(len(table), "row"))
    )
    check_not_means(table, length, count, lambda: len(table) < 3 or any(_once_each(table, labels[label, 0])))
    if is_table:
        warn_of_repeats(table, counts)
        _warn_of_flat_counts(records, counts[0])
    if size is not None:
        keys = table.columns_for(*_OF_A_SAMPLE, "sample_size")
        scale_to_sizes(records, table.groups(keys + table.candidates("sex")), table.numbers(size, "sample size"))
    if fleet is None and len(counts) > 1:
        _split_by_column(records, [table.headers[j] for j in counts], by_column)
    return records


def _split_by_column(records: Records, names: list[str], counts: np.ndarray) -> None:
    """Make each column of counts a fleet, if the columns are gears or the user keeps them apart."""
    table = records.table
    are_gears = all(map(is_gear, names))
    if are_gears or table.reading.options.fleets in ("separate", "catch_weighted"):
        column, row = np.nonzero(counts)
        records.fleets, places = named_fleets(table, names)
        records.count = counts[column, row] * (records.count[row] / counts.sum(axis=0)[row])
        records.times, records.label, records.row = records.times.take(row), records.label[row], row
        records.fleet = places[column]


def length_column(table: Table, named: list[int]) -> int | None:
    """The column of lengths. Of a pair such as length_min and length_max, the second is marked as the upper edge."""
    if table.chosen("length") is None:
        named = [j for j in named if any(map(is_length, table.columns[j].values[:TOP]))]
        positions = {label_position(table.headers[j]): j for j in named}
        if "lower" in positions and "upper" in positions:
            table.used[positions["upper"]] = "upper edge"
            named = [positions["lower"]]
        if named and (rivals := rival_lengths(table, named)):
            raise table.undecided("length", [named[0], *rivals], Message("same_length_as_life_history"))
    return table.find("length", named)


def is_length(text: str) -> bool:
    return is_number(text) or to_label(text) is not None


def row_labels(table: Table, column: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows of (low, high, side), and which of them each row of the table has."""
    cells = table.columns[column]
    upper = next(iter(table.columns_for("upper edge")), None)
    if upper is not None:
        label = table.groups([column, upper])
        labels = np.zeros((label.max() + 1, 3))
        labels[label, 0], labels[label, 1] = table.numbers(column, "length"), table.numbers(upper, "length")
        if (wrong := ~(labels[label, 1] > labels[label, 0]) & np.isfinite(labels[label, 0])).any():
            raise table.error(Message("bin_edges_reversed"), int(wrong.argmax()), upper)
        return labels, label
    labels = np.tile([np.nan, np.nan, 0.0], (len(cells.values), 1))
    odd = (text for text in cells.values if not text.replace(".", "").isdecimal() and not is_number(text))
    if not any(map(to_label, odd)):
        labels[cells.codes, 0] = table.numbers(column, "length", codes="length")
        return labels, cells.codes
    for value, text in enumerate(cells.values):
        if found := to_label(text):
            labels[value] = found
        elif not is_missing(text):
            hint = " A spreadsheet may have turned it into a date." * any(map(month_number, text.split("-")))
            table.fault(Message("not_a_length", text=quoted([text]), hint=hint), cells.codes == value, column)
    return labels, cells.codes


def warn_of_repeats(table: Table, values: list[int]) -> None:
    repeats = table.repeats(values)
    if len(repeats):
        table.warn(Message("rows_repeated", count=amount(len(repeats), "duplicate row"), rows=table.rows_at(repeats)))


def _warn_of_flat_counts(records: Records, column: int) -> None:
    table, sample = records.table, records.samples()
    if len(sample) > 4 * (sample.max() + 1) and (one_of_each(records.count, sample) == records.count).all():
        table.warn(Message("count_is_constant", column=table.title(column)))


def _only_numbers(table: Table) -> int:
    found = [j for j in table.unused_numeric() if (table.headers[j] or not table.is_numbering(j))]
    found = [j for j in found if j not in (table.chosen("count") or table.candidates("count"))]
    if (
        len(found) != 1
        or any(strength(table.headers[found[0]], role) for role in ("catch", "index", "month"))
        or not NOT_A_COUNT.isdisjoint(words(table.headers[found[0]]))
    ):
        raise table.not_found("length", "lengths")
    table.used[found[0]] = "length"
    table.ask(Message("length_column_guessed", column=table.title(found[0])), table.headers[found[0]])
    return found[0]


def count_columns(table: Table, lengths: np.ndarray, size: int | None) -> tuple[list[int], int | None]:
    """The columns of counts, none if each row is a fish, and the column of sample sizes."""
    found = table.chosen("count")
    if found is None:
        found, size = _named_counts(table, lengths, size)
        table.used |= dict.fromkeys(found, "count")
        if found:
            _check_for_more_counts(table, found)
        if not found or (all(table.columns[j].values == ["1"] for j in found) and _once_each(table, lengths)[1]):
            _check_rows_are_fish(table, lengths)
    table.used |= dict.fromkeys(found, "count")
    return found, size


def counts_in(table: Table, columns: list[int]) -> np.ndarray:
    """The numbers of fish on axes (column, row); one a row if there are no columns of counts."""
    if not columns:
        return np.ones((1, len(table)))
    values = np.array([table.numbers(j, "count", codes="count") for j in columns])
    blank = np.isnan(values).all(axis=0)
    if blank.any():
        table.warn(Message("rows_without_count", count=amount(blank.sum(), "row"), rows=table.rows_at(blank)))
    return np.nan_to_num(values)


def _named_counts(table: Table, lengths: np.ndarray, size: int | None) -> tuple[list[int], int | None]:
    found = [j for j in table.candidates("count") if table.is_numeric(j)]
    found = [j for j in found if not strength(table.headers[j], "raising_factor")]
    for j in [j for j in found if table.is_numbering(j) and (len(table) > 7 or words(table.headers[j]) == ("no",))]:
        found.remove(j)
        table.used[j] = "row number"
    doubtful = []
    may_be_other = table.candidates("weight") or not all(is_plainly_a_count(table.headers[j]) for j in found)
    if found and may_be_other and not any(_once_each(table, lengths)):  # a table of classes must have counts
        for j in [j for j in found if table.columns[j].values != ["1"]]:
            is_plain, weighed_singly = is_plainly_a_count(table.headers[j]), weighs_single_fish(table, j)
            if not is_plain and (weighed_singly or _is_of_trip(table, j)):
                found.remove(j)
            elif not is_plain or (weighed_singly and table.columns[j].matching("1").mean() < 0.5):
                doubtful.append(j)
    shares = [j for j in found if is_share(table.headers[j])]
    if len(found) == 2 and len(shares) == 1 and size is None:
        other = found[found[0] == shares[0]]
        keys = table.columns_for(*_OF_A_SAMPLE)
        if table.groups([*keys, other]).max() == table.groups(keys).max():
            table.used[other], size, found = "sample_size", other, shares
        else:
            found = [other]
    numeric = [j for j in table.unused_numeric() if not is_weight(table.headers[j])]
    sexes = [j for j in numeric if not SEXES.isdisjoint(words(table.headers[j]))]
    for parts in (sexes, [j for j in numeric if is_gear(table.headers[j])]):
        if len(parts) > 1 and all(j in parts or is_total(table.headers[j]) for j in found):
            parts = _without_totals(table, parts, numeric)
            table.note(Message("counts_are_in", columns=table.names(parts)))
            return parts, size
    if len(found) > 1:
        # Never ranked by name: one of them is often raised to the catch.
        raise table.undecided(
            "count", sorted(found, key=lambda j: not is_plainly_a_count(table.headers[j])), " A list adds them."
        )
    if found and found[0] in doubtful:
        name = table.headers[found[0]]
        raise table.error(Message("count_or_not", name=name), column=found[0], key=_KEY, choices=[name, ""])
    return found, size


def _without_totals(table: Table, parts: list[int], numeric: list[int]) -> list[int]:
    """The parts, less any column that is the sum of the others, whatever it is called."""
    values = np.nan_to_num([table.signed(j) for j in parts]).clip(0)
    totals = [parts[i] for i, of in totals_among(values).items() if np.linalg.matrix_rank(values[of]) > 1]
    kept = [j for j in parts if j not in totals]
    sums = values[np.isin(parts, kept)].sum(axis=0)
    totals += [j for j in numeric if j not in parts and np.allclose(np.nan_to_num(table.signed(j)), sums, rtol=0.01)]
    table.used |= dict.fromkeys(totals, "total")
    return kept


def _like_counts(table: Table) -> list[int]:
    """Columns of numbers, other than weights, that change from row to row or are mostly empty."""
    numeric = [j for j in table.unused_numeric() if table.headers[j] and not table.is_numbering(j)]
    numeric = [j for j in numeric if not is_weight(table.headers[j])]
    return [j for j in numeric if _is_sparse(table, j) or (_changes(table, j) > 0.3 and not _is_of_trip(table, j))]


def _is_of_trip(table: Table, column: int) -> bool:
    """Whether a column has one value for all the lengths of each trip, haul or the like, as no count does."""
    times = table.columns_for("year", "date", "month")
    for j in table.unused():
        if j != column and is_incidental(table.headers[j]) and not is_weight(table.headers[j]):
            trips = table.count_groups([*times, j])
            if 3 * trips <= len(table) and table.count_groups([*times, j, column]) == trips:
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
    """Ask about other columns that may hold fish, such as juveniles or discards, so that none is dropped."""
    others = [
        j for j in _like_counts(table) if not is_share(table.headers[j]) and not _is_something_else(table.headers[j])
    ]
    parts = [j for j in others if not is_total(table.headers[j])]
    if len(found) > 1 and parts:
        raise table.undecided("count", found + parts, " A list adds them; list all that hold fish of the sample.")
    if len(found) > 1:
        sums = np.nansum([table.signed(j) for j in found], axis=0)
        check_total_columns(table, sums, table.names(found), [table.headers[j] for j in found])
    elif whole := [j for j in parts if _is_whole(table, j)]:
        table.used |= dict.fromkeys(whole, "ignored")
        table.ask(
            Message("counts_from_some_columns", columns=table.names(found), others=table.names(whole), key=_KEY),
            *[table.headers[j] for j in found + whole],
        )


def _check_rows_are_fish(table: Table, lengths: np.ndarray) -> None:
    """Refuse a table of classes with no counts. Read as one fish a row, it would give a flat length frequency."""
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
    weights = [j for j in table.unused_numeric() if is_weight(table.headers[j])]
    if evenly:
        problem = "each length comes once in a sample, as in a table of frequencies, but"
        if blank or weights:
            holds = "is empty" if blank else "holds weights, and the methods need numbers of fish"
            message = Message(
                "counts_missing",
                problem=problem,
                column=table.title((blank or weights)[0]),
                holds=holds,
                confirm=confirm,
            )
            raise table.error(message, key=_KEY, choices=[""])
        table.ask(Message("no_counts_found", problem=problem, confirm=confirm), "")
    elif whole := [j for j in unnamed if _is_whole(table, j) and not is_of_one_fish(table, j)] + blank:
        table.ask(
            Message("column_may_hold_counts", columns=table.names(whole), key=_KEY, confirm=confirm),
            *(table.headers[j] for j in whole),
            "",
        )


def _once_each(table: Table, lengths: np.ndarray) -> tuple[bool, bool]:
    """Whether each sample has its lengths in order and once each; and whether they are an even run of classes."""
    keys = table.columns_for(*_OF_A_SAMPLE)
    few = [j for j in table.unused() if len(table.columns[j].values) <= len(table) / _FEWEST_CLASSES]
    keys += [j for j in few if not table.is_numeric(j) or (_changes(table, j) < 0.2 and not _is_sparse(table, j))]
    sample = table.groups(keys)[: 50 * TOP]
    order = np.argsort(sample, kind="stable")
    same = np.diff(sample[order]) == 0
    written = np.diff(lengths[order])[same]
    steps = np.round(np.diff(lengths[np.lexsort((lengths[: len(sample)], sample))])[same], 6)
    if np.isfinite(steps).sum() < 2 or np.mean(steps == 0) > 0.02:
        return False, False
    is_long = len(steps) >= max(9, (_FEWEST_CLASSES - 1) * (int(np.count_nonzero(~same)) + 1))
    in_order = max(np.mean(written > 0), np.mean(written < 0))
    return bool(in_order > 0.9), bool(is_long and np.mean(steps == np.nanmedian(steps)) > 0.75)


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
    """Refuse the mean lengths of landings. They have no small or large fish, so they are no length frequency."""
    header, is_chosen = table.headers[length], table.chosen("length") is not None
    is_mean_of_many = is_mean(header)
    if not is_mean_of_many and not is_chosen and len(table) >= 2 * _FEWEST_ROWS and np.median(count) >= 3:
        few = [j for j in table.unused() if not table.is_numeric(j) and 2 * len(table.columns[j].values) <= len(table)]
        samples = table.count_groups(table.columns_for(*_TIMES, "fleet", "gear") + few)
        is_mean_of_many = samples > 0.9 * len(table) and 3 * len(table.columns[length].values) > len(table)
    if is_mean_of_many and not are_classes():
        if not is_chosen:
            raise table.error(Message("lengths_are_means", name=header), None, length, "data.columns.length", [header])
        table.warn(Message("means_read_as_fish", column=table.title(length)))

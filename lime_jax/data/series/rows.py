"""Any layout of a series to one value a row."""

import re
from itertools import combinations, permutations
from typing import Any

import numpy as np

from lime_jax.data.observations import Fleets
from lime_jax.data.reading import Reading, amount, quoted
from lime_jax.data.records import Rows
from lime_jax.data.tables.cells import is_calendar_time, month_number
from lime_jax.data.tables.grid import Column
from lime_jax.data.tables.header import transposed
from lime_jax.data.tables.names import (
    EFFORT_WORDS,
    NOT_A_FLEET,
    UNITS,
    VALUE_WORDS,
    folded,
    is_bound,
    is_day,
    is_gear,
    is_money,
    is_stratum,
    is_total,
    is_weight,
    mentions_a_bound,
    strength,
    words,
)
from lime_jax.data.tables.selection import fleet_column, named_fleets, open_table, row_fleets
from lime_jax.data.tables.table import Table
from lime_jax.data.tables.times import Times, holds_times, row_times, time_column
from lime_jax.data.tables.totals import MOST_GROUPS, check_total_columns, repeated_in_totals, warn_of_joint_rows
from lime_jax.reporting.messages import Message

ROLES = {
    "catch": "catch",
    "index": "index",
    "effort": "effort",
    "mean_lengths": "mean_length",
    "sample_sizes": "sample_size",
}
MAX_LOG_SD = 3.0
_ADDED = ("catch", "effort")

_ORDINAL = re.compile(
    r"(q|qtr|quarter|t|trim|trimestre|m|mo|month|mes|mois) (\d\d?)\b|\b(\d) (q|t|quarter|trimestre)\b"
)
_MOST_COLUMNS = 15


def read_rows(source: Any, kind: str, reading: Reading) -> Rows:
    role = ROLES[kind]
    table = _upright(open_table(source, kind, reading), role)
    stack_periods(table, role)
    _own_years(table, role)
    time = time_column(table)
    if time is None and not table.headers[0] and len(table.columns) > 1:
        time, table.used[0] = 0, "year"  # R's row names
    if time is None:
        raise table.not_found("year", "years")
    fleet = fleet_column(table, ("fleet", "survey", "gear") if kind == "index" else ("fleet", "gear"))
    times = row_times(table, time)
    columns = _value_columns(table, role, single=fleet is not None or kind == "mean_lengths")
    if kind in _ADDED:
        times = _without_total_rows(table, times, columns)
    warn_of_joint_rows(table, np.arange(len(table)))
    values = [table.numbers(j, role.replace("_", " "), codes=role) for j in columns]
    beside = [_beside(table, role, j, len(columns) > 1) for j in columns]
    if len(columns) > 1:
        fleets, places = named_fleets(table, [_fleet_name(table.headers[j]) for j in columns])
        codes = np.repeat(places, len(table))
    else:
        fleets, codes = row_fleets(table, fleet)
    _check_repeats(table, kind, times)
    if kind in _ADDED:
        _check_rows_are_parts(
            table, role, [j for j in table.unused() if 2 * len(table.columns[j].values) <= len(table) + 1]
        )
    table.report_columns()
    row = np.tile(np.arange(len(table)), len(columns))
    rows = Rows(table, times.take(row), fleets, codes, row, np.concatenate(values), np.concatenate(beside))
    rows.leave_out(rows.times.missing(), "with no year, date or season")
    if (lost := (rows.fleet < 0) & np.isfinite(rows.value)).any() and kind in _ADDED:
        raise table.error(Message("value_without_fleet", kind=kind, rows=rows.rows_of(lost)))
    rows.leave_out(rows.fleet < 0, "with no fleet")
    rows.leave_out(rows.outside_years(), Message("outside_years"), warn=False)
    return rows


def _without_total_rows(table: Table, times: Times, columns: list[int]) -> Times:
    """Leave out the rows of a region, fleet or month that only adds up the others."""
    keys = table.columns_for("fleet", "gear", "month", "quarter", "season", "ignored")
    for j in keys + table.unused():
        if 2 < len((cells := table.columns[j]).values) <= MOST_GROUPS and not table.is_chosen(j):
            value = np.nansum([table.signed(column) for column in columns], axis=0).clip(0)
            kept = ~repeated_in_totals(table, j, cells.values, cells.codes, times.years() + 1, value)
            table.keep(kept)
            times = times.take(kept)
    return times


def _check_rows_are_parts(table: Table, role: str, columns: list[int]) -> None:
    """Rows of one time are added only if what tells them apart is known to divide the whole, as a port does."""
    keys = table.columns_for("year", "date", "month", "quarter", "season", "fleet", "gear", "species", "stratum")
    if table.count_groups(keys) == len(table):
        return
    said = table.chosen("stratum") or ()
    others = [j for j in columns if len(table.columns[j].values) > 1]
    strata = [j for j in others if j in said or table.is_chosen(j) or is_stratum(table.headers[j], table.distinct(j))]
    table.used |= dict.fromkeys(strata, "stratum")
    sums = table.count_groups(keys + strata)
    for j in others:
        parts, names = table.count_groups([*keys, *strata, j]), table.distinct(j)
        # Numbers differ by chance too, so those count only as codes that come in nearly every sum.
        tells_apart = parts >= 0.9 * sums * len(names) > sums if table.is_numeric(j) else parts > sums
        if tells_apart and len(names) > 1:
            header = table.headers[j]
            question = Message("parts_or_quantities", names=quoted(names), what=role, header=header, first=names[0])
            raise table.unchosen(j, question, names)


def number_fleets(catch: Rows, sampled: Fleets) -> None:
    """SS-DL numbers the fleets of its lengths by the order of the named columns of its catch."""
    table = catch.table
    columns = table.columns_for("catch")
    numbers = [str(number + 1) for number in range(len(columns))]
    if len(columns) > 1 and set(sampled) <= set(numbers) and set(sampled).isdisjoint(catch.fleets):
        places = named_fleets(table, [_fleet_name(table.headers[j]) for j in columns])[1]
        if sorted(places) == list(range(len(columns))):
            pairs = ", ".join(
                f"{number} is {catch.fleets[place]}" for number, place in zip(numbers, places, strict=True)
            )
            catch.fleets, catch.fleet = tuple(numbers), np.argsort(places)[catch.fleet]
            table.warn(Message("fleets_numbered", pairs=pairs))


def _upright(table: Table, role: str) -> Table:
    across = sum(map(is_calendar_time, table.headers))
    if across > 1 and not holds_times(table.columns[0]):
        if len(table) > 1000:
            raise table.error(Message("too_many_rows_under_years"))
        if role in _ADDED and table.chosen(role) is None:
            labels = [
                j
                for j in table.unused()
                if not table.is_numeric(j) and table.headers[j] and not strength(table.headers[j], "year")
            ]
            _check_rows_are_parts(table, role, labels)
        return transposed(table, "year")
    if not any(table.headers) and len(table.columns) > 1:
        if len(table.columns) > 2 + (role == "mean_length"):
            raise table.error(Message("series_needs_header", role=role))
        table.headers = ["year", role, "n"][: len(table.columns)]
        table.warn(Message("no_header", names=table.headers))
    return table


def _own_years(table: Table, role: str) -> None:
    """Series side by side may each have a column of years: one named for it, or else the nearest on its left."""
    years = [j for j in table.candidates("year") if holds_times(table.columns[j])]
    if len(years) > 1 and table.chosen("year") is None:
        values = [j for j in table.chosen(role) or table.candidates(role) if j not in years]
        named = [j for j in years if any(strength(word, role) for word in words(table.headers[j]))]
        left = [j for j in years if values and j < values[0] and j + 1 not in years and j - 1 not in years]
        if own := named[:1] or left[-1:]:
            table.used |= dict.fromkeys(years, "ignored") | {own[0]: "year"}


def _value_columns(table: Table, role: str, single: bool) -> list[int]:
    """The column that holds the series' values, or one for each fleet."""
    found = table.chosen(role)
    if found is None:
        found = _likely_columns(table, role)
        if len(found) > 2 and role in _ADDED:
            found = _without_total_columns(table, found)
        what, several, key = role.replace("_", " "), len(found) > 1, f"data.columns.{role}"
        if not found:
            raise table.not_found(role, what)
        if several and (single or _one_series_twice(table, found)):
            raise table.undecided(role, found, " A list makes each a fleet." * (not single))
        if several:
            known = all(folded(_fleet_name(table.headers[j])) in table.reading.fleet_spellings for j in found)
            rest = [j for j in table.unused_numeric() if j not in found and table.headers[j]]
            text = f"the columns {table.names(found)} were each taken as the {what} of one fleet"
            text += Message("list_columns", detail=f", and not {table.names(rest)}" * bool(rest), key=key)
            table.say(not known, Message("value_columns_guessed", text=text), key, [table.headers[j] for j in found])
        elif role in ("index", "effort") and (name := table.headers[found[0]]) and not strength(name, role):
            could_be_catch = is_weight(name) or len(table.unused()) > 1
            text = Message("column_must_not_be_catch", column=table.title(found[0]), role=role, key=key)
            table.say(could_be_catch, text, key, [table.headers[j] for j in table.unused()])
    elif not found or (single and len(found) > 1):
        raise table.error(Message("needs_one_column", role=role))
    table.used |= dict.fromkeys(found, role)
    return found


def _without_total_columns(table: Table, columns: list[int]) -> list[int]:
    values = np.nan_to_num([table.signed(j) for j in columns]).clip(0)
    group, row = np.divmod(np.arange(values.size), len(table))
    names = [table.headers[j] for j in columns]
    totals = repeated_in_totals(table, None, names, group, row, values.ravel()).reshape(values.shape)
    if (alone := totals.any(axis=1, keepdims=True) & ~totals & (values > 0)).any():
        total, first = np.argwhere(alone)[0]
        raise table.error(
            Message("total_without_parts", kind=table.kind),
            first,
            columns[total],
            f"data.columns.{table.kind}",
            [names[total]],
        )
    table.used |= {j: "total" for j, rows in zip(columns, totals, strict=True) if rows.any()}
    return [j for j in columns if j not in table.used]


def _likely_columns(table: Table, role: str) -> list[int]:
    numeric = table.unused_numeric()
    named = [j for j in table.candidates(role) if j in numeric]
    if role == "sample_size":
        named = named or [j for j in table.candidates("count") if j in numeric]
    if exact := [j for j in named if strength(table.headers[j], role) == 2]:
        return exact
    rivals: tuple[str, ...] = (
        ("count", "sample_size")
        if role == "mean_length"
        else ("sex", "partition", "month", "quarter", "season", "sample_size", *{"catch", "index"} - {role})
    )
    if role in ("index", "effort"):
        rivals += ("length", "age", *{"effort"} - {role})
        if not named and any(strength(table.headers[j], role) == 2 for j in table.unused()):
            return []  # its own column is empty, and no other may stand in
    others = [j for j in numeric if table.headers[j] or j == len(table.columns) - 1]
    others = [j for j in others if j or not table.is_numbering(j)]
    others = [j for j in others if NOT_A_FLEET.isdisjoint(words(table.headers[j])) or len(numeric) == 1]
    others = [j for j in others if not any(strength(table.headers[j], rival) for rival in rivals)]
    named, others = ([j for j in found if not is_money(table.headers[j])] or found for found in (named, others))
    kept = without_bounds(table, sorted({*named, *others}), role)
    named, others = ([j for j in found if j in kept] for found in (named, others))
    parts = [j for j in others if not is_total(table.headers[j])]
    if len(parts) > 1 and len(others) == len(parts) + 1:
        (total,) = set(others) - set(parts)
        sums = np.nansum([table.signed(j) for j in parts], axis=0)
        if np.allclose(np.nan_to_num(table.signed(total)), sums, rtol=0.01):
            table.used[total] = "total"
            return parts
        if role == "catch" and not named:
            raise table.error(Message("catch_total_differs", column=table.title(total), columns=table.names(parts)))
    if named and role == "catch" and (rest := [j for j in parts if j not in named]):
        table.warn(Message("columns_not_counted_as_catch", columns=table.names(rest)))
    return named or others


def _one_series_twice(table: Table, columns: list[int]) -> bool:
    """Whether columns are one quantity in two units, or a total and its part, rather than fleets."""
    names = [folded(_fleet_name(table.headers[j])) for j in columns]
    units = {frozenset(UNITS.intersection(words(table.headers[j]))) for j in columns}
    if any(name.startswith(("value", "valor", "valeur")) for name in names):  # the money, beside the weight
        return True
    if len(set(names)) < len(names) or len(units) > 1 or any(is_total(table.headers[j]) for j in columns):
        return True
    if any(
        (VALUE_WORDS | EFFORT_WORDS).issuperset(set(words(name)) - UNITS) or strength(name, "count") for name in names
    ):
        return True
    with np.errstate(all="ignore"):
        ratios = [table.signed(a) / table.signed(b) for a, b in combinations(columns[:6], 2)]
    return any(np.allclose(ratio, 1000, rtol=0.01) or np.allclose(ratio, 0.001, rtol=0.01) for ratio in ratios)


def _fleet_name(header: str) -> str:
    """A header without its words for the quantity and its unit: "Trawl catch (t)" is Trawl."""
    pieces = header.translate(str.maketrans("_.()", "    ")).split()
    kept = [piece for piece in pieces if folded(piece) not in VALUE_WORDS | UNITS]
    return " ".join(kept) if 0 < len(kept) < len(pieces) else header


def _beside(table: Table, role: str, column: int, of_several: bool) -> np.ndarray:
    none = np.full(len(table), np.nan)
    if role == "sample_size":
        return none
    if role == "mean_length":
        size = table.find("sample_size")
        size = table.find("count") if size is None else size
        return none if size is None else table.numbers(size, "number of fish", codes="sample_size")
    own = set(words(_fleet_name(table.headers[column]))) if of_several else set()
    for spread in sorted(("cv", "sd"), key=lambda spread: not table.chosen(spread)):
        among = [j for j in table.candidates(spread) if own <= set(words(table.headers[j]))]
        if (found := table.find(spread, among)) is not None:
            return _log_sd(table, found, spread, table.signed(column))
    return none


def _log_sd(table: Table, column: int, spread: str, series: np.ndarray) -> np.ndarray:
    values, header = table.numbers(column, spread.upper(), codes=spread), table.headers[column]
    values = np.where(values > 0, values / (100 if "%" in header else 1), np.nan)
    if (large := values > MAX_LOG_SD).any():
        meaning = "a CV, such as 0.2 for 20%" if spread == "cv" else "the SD of the logarithm, which is close to the CV"
        problem = Message("spread_too_large", value=values[large][0], meaning=meaning, spread=spread)
        raise table.error(problem, int(large.argmax()), column)
    if spread == "cv":
        table.note(Message("cv_converted", column=table.title(column)))
        return np.sqrt(np.log1p(values**2))
    # An SD in the unit of the values rises and falls with them.
    known = np.isfinite(values + series)
    varies = known.sum() > 4 and np.ptp(values[known]) > 0 and np.ptp(series[known]) > 0
    follows = varies and np.corrcoef(values[known], series[known])[0, 1] > 0.8
    is_clear = "log" in header.lower() or (folded(header) == "sd" and not follows) or table.chosen("sd")
    table.say(not is_clear, Message("sd_taken_as_log", column=table.title(column)), "data.columns.sd", [header, ""])
    return values


def _check_repeats(table: Table, kind: str, times: Times) -> None:
    values = table.columns_for(*ROLES.values(), "sd", "cv", "count", "total")
    repeats = table.repeats(values)
    repeats = repeats[~times.missing()[repeats]]
    if not len(repeats):
        return
    found = f"{amount(len(repeats), 'duplicate row')} ({table.rows_at(repeats)}) for the same time and fleet"
    has_days = any(time and time.day for time in times.values) or any(map(is_day, table.headers))
    if kind in _ADDED and has_days:
        twice = len(table.repeats([]))
        same = f" In {amount(twice, 'row')} the amount is the same too: delete any that were entered twice." * bool(
            twice
        )
        table.warn(Message("landings_added", found=found, same=same))
    elif kind in _ADDED:
        raise table.error(Message("landings_repeated", found=found))
    else:
        raise table.error(Message("series_rows_repeated", found=found))


def stack_periods(table: Table, role: str) -> None:
    """Turn columns of months or quarters into rows, so that they are one series and not a fleet each."""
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
    if role in _ADDED:
        check_total_columns(table, sums, f"the {kind}s")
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


def without_bounds(table: Table, columns: list[int], role: str) -> list[int]:
    """The columns, less the ends of intervals. Those are known by their names, or by lying either side of another."""
    named = [j for j in columns if is_bound(table.headers[j])]
    rest = [j for j in columns if j not in named]
    if not rest:
        return columns
    table.used |= dict.fromkeys(named, "ignored")
    values = {j: table.signed(j) for j in rest} if len(rest) <= _MOST_COLUMNS else {}
    found: list[int] = []
    for middle, low, high in permutations(values, 3):
        names = [table.headers[j] for j in (low, high)]
        if {low, high}.isdisjoint(found) and _bracket(values[low], values[middle], values[high]):
            by_numbers = role == "index" and not any(map(is_gear, names))
            if all(map(mentions_a_bound, names)) or (by_numbers and _even(values[low], values[middle], values[high])):
                found += [low, high]
    kept = [j for j in rest if j not in found]
    if found:
        table.used |= dict.fromkeys(found, "ignored")
        key = f"data.columns.{role}"
        table.ask(
            Message("interval_columns_left_out", columns=table.names(found), series=table.names(kept), key=key),
            *[table.headers[j] for j in rest],
        )
    elif named:
        table.note(Message("interval_unused", columns=table.names(named)))
    return kept


def _bracket(low: np.ndarray, middle: np.ndarray, high: np.ndarray) -> bool:
    known = np.isfinite(low + middle + high) & (high != low)
    return bool(known.sum() > 2 and ((low <= middle) & (middle <= high))[known].all())


def _even(low: np.ndarray, middle: np.ndarray, high: np.ndarray) -> bool:
    """Whether the middle keeps one place, near the centre, in every row: as written or in logarithms."""
    with np.errstate(all="ignore"):
        for scale in (np.asarray, np.log):
            place = (scale(middle) - scale(low)) / (scale(high) - scale(low))
            place = place[np.isfinite(place)]
            if len(place) > 3 and abs(place.mean() - 0.5) < 0.17 and place.std() < 0.04:
                return True
    return False

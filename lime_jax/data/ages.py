"""A file of aged fish: one row a fish or a count, or an age-length key with the ages along the top."""

from typing import Any

import numpy as np

from lime_jax.data.lengths.long import is_length, length_column, once_each_fish, row_labels
from lime_jax.data.observations import AgedFish
from lime_jax.data.reading import Reading, amount, listed, row_list
from lime_jax.data.records import Records, quantile
from lime_jax.data.tables.cells import is_code_like
from lime_jax.data.tables.header import without_footer
from lime_jax.data.tables.names import is_missing, is_share, words
from lime_jax.data.tables.selection import open_table
from lime_jax.data.tables.table import Table
from lime_jax.data.tables.totals import warn_of_joint_rows
from lime_jax.reporting.messages import Message

OLDEST = 250
_KEY = "data.missing_codes.age"
_FEWEST_FISH = 15
# For the youngest (1) and the oldest (-1): a share of the neighbouring ages' fish that sets a length, and the most of a
# real age that would pass it. Real fish of age 0 are well short of the next age; the oldest are much like the next.
_CHECKS = {1: ((0.05, 0.01), (0.2, 0.08), (0.5, 0.3)), -1: ((0.05, 0.15), (0.2, 0.35))}
_SURPRISE = {1: 5.0, -1: 8.0}  # the logarithm of the odds against chance
_IN_A_YEAR = {"days": 365.25, "dias": 365.25, "jours": 365.25, "months": 12, "meses": 12, "mois": 12}


def read_aged_fish(source: Any, reading: Reading) -> AgedFish:
    table = open_table(source, "ages", reading)
    column = length_column(table, table.candidates("length"))
    if column is None:
        raise table.not_found("length", "lengths")
    without_footer(table, column, lambda text: is_length(text) or not text)
    if (ages := table.chosen("age") or table.candidates("age")[:1]) and not table.candidates("count"):
        once_each_fish(table, [column, *ages])
    labels, label = row_labels(table, column)
    low, high, _ = labels[label].T
    row, age, count = _ages(table)
    aged = _checked(table, row, age, np.where(np.isfinite(high), (low + high) / 2, low)[row], count)
    warn_of_joint_rows(table, row[np.isfinite(age) & (count > 0)])
    table.report_columns()
    return aged


def aged_among(records: Records) -> AgedFish | None:
    """The aged fish in a file of lengths. A column of ages may be in any unit, so it is offered until it is named."""
    table, key = records.table, "data.columns.age"
    if records.form == "wide" or records.written is None:
        return None
    row, first = np.unique(records.row, return_index=True)
    if (chosen := table.chosen("age")) is None:
        for j in filter(table.is_numeric, table.candidates("age")[:1]):
            if (fish := records.written[row] @ ~table.columns[j].where(is_missing)[row]) >= _FEWEST_FISH:
                offer = Message(
                    "ages_not_used", column=table.title(j), fish=amount(fish, "fish"), header=table.headers[j]
                )
                table.warn(offer, key, (table.headers[j], ""))
    if not chosen:
        return None
    table.used[chosen[0]] = "age"
    age, (low, high, _) = _in_years(table, chosen[0])[row], records.labels[records.label[first]].T
    length, aged = np.where(np.isfinite(high), (low + high) / 2, low), np.isfinite(age)
    return _checked(table, row[aged], age[aged], length[aged], records.written[row][aged])


def _checked(table: Table, row: np.ndarray, age: np.ndarray, length: np.ndarray, count: np.ndarray) -> AgedFish:
    """The aged fish, without codes for no age, incomplete rows and mistyped lengths."""
    usable = np.isfinite(age) & (length > 0) & (count > 0)
    if usable.any():
        coded = usable & np.isin(age, _codes(table, row[usable], age[usable], length[usable], count[usable]))
        usable, count = usable & ~coded, count * ~coded
    if (old := usable & (age > OLDEST)).any():
        raise table.error(Message("age_too_great", age=age[old][0], oldest=OLDEST), row[old][0])
    if not usable.any():
        raise table.error(Message("no_aged_fish"))
    if (lost := ~usable & (count != 0)).any():
        rows = np.unique(table.rows[row[lost]])
        table.warn(Message("aged_rows_incomplete", count=amount(len(rows), "row"), rows=row_list(rows)))
    _warn_of_strays(table, row[usable], age[usable], length[usable])
    if (absurd := usable & (length > (limit := _longest_believable(length[usable], count[usable])))).any():
        usable &= ~absurd
        table.warn(
            Message(
                "aged_lengths_mistyped",
                fish=amount(count[absurd].sum(), "fish"),
                rows=table.rows_at(row[absurd]),
                length=listed(f"{x:g}" for x in np.unique(length[absurd])),
                limit=limit,
            )
        )
    return AgedFish(age[usable], length[usable], count[usable])


def _longest_believable(length: np.ndarray, count: np.ndarray) -> float:
    """The last length before a wide gap among the longest fish. A narrower one will do before a value like 99."""
    sizes = np.unique(length[length >= quantile(length, count, 0.8)])
    apart = sizes[1:] > np.where(is_code_like(sizes[1:], "length"), 1.5, 3) * sizes[:-1]
    return float(sizes[np.argmax(np.append(apart, True))]) if count.sum() >= _FEWEST_FISH else np.inf


def _codes(table: Table, row: np.ndarray, age: np.ndarray, length: np.ndarray, count: np.ndarray) -> list[float]:
    """Ages that stand for "not read": their fish are of every size, and so do not fit between the other ages."""
    if (declared := table.declared_codes("age")) is not None:
        return declared
    found: list[float] = []
    ages, like = np.unique(age), is_code_like(age, "age")
    for code in dict.fromkeys([*np.unique(age[like])[::-1], ages[-1], *ages[:1][ages[:1] == 0]]):
        own, others = age == code, (age != code) & ~np.isin(age, found) & (~like | (age < code))
        if not others.any():
            continue
        fish, why = count[own].sum(), ""
        if like[own][0] and code > 1.5 * age[others].max():
            why = "no other fish is nearly as old"
        elif count[others].sum() >= _FEWEST_FISH:
            why = _misfit(age, length, count, own, others)
        if why:
            found.append(code)
            table.ask(
                Message(
                    "age_seems_a_code",
                    fish=amount(fish, "fish"),
                    code=code,
                    rows=table.rows_at(row[own]),
                    why=why,
                    key=_KEY,
                ),
                f"{code:g}",
                "",
            )
    return found


def _misfit(age: np.ndarray, length: np.ndarray, count: np.ndarray, own: np.ndarray, others: np.ndarray) -> str:
    """Why these fish cannot be of their age, if so: too long to be the youngest, or too short to be the oldest."""
    sign, fish = 1 if age[own][0] == 0 else -1, count[own].sum()
    nearest = others & (sign * age <= quantile(sign * age[others], count[others], _FEWEST_FISH / count[others].sum()))
    for share, expected in _CHECKS[sign]:
        limit = sign * quantile(sign * length[nearest], count[nearest], 1 - share)
        beyond = count[own & (sign * length > sign * limit)].sum()
        # Counts may be raised, and the limit is itself from a few fish.
        weight, found = min(fish, 2 * count[nearest].sum()), min(beyond / fish, 0.999)
        if found > expected and beyond >= 3:
            surprise = found * np.log(found / expected) + (1 - found) * np.log((1 - found) / (1 - expected))
            if weight * surprise > _SURPRISE[sign]:
                size = "long" if sign > 0 else "short"
                return f"{amount(beyond)} of them are {size}er than {limit:g}, which is too {size} for that age"
    return ""


def _warn_of_strays(table: Table, row: np.ndarray, age: np.ndarray, length: np.ndarray) -> None:
    """Warn of a few ages far above the rest, and of a year whose ages or lengths are in another unit."""
    ages = np.unique(age)
    gaps = np.flatnonzero(ages[1:] > 2 * ages[:-1] + 8)
    if len(gaps) and len(ages) > 3 and table.declared_codes("age") is None:
        old = age > ages[gaps[-1]]
        table.ask(
            Message(
                "age_far_above_next",
                age=ages[gaps[-1] + 1],
                rows=table.rows_at(row[old]),
                next_age=ages[gaps[-1]],
                key=_KEY,
            ),
            f"{ages[gaps[-1] + 1]:g}",
            "",
        )
    for j in table.candidates("year")[:1]:
        cells = table.columns[j].take(row)
        years = [i for i in range(min(len(cells.values), 200)) if (cells.codes == i).sum() >= 5]
        for name, values, ratio in (("lengths", length, 2.0), ("ages", age + 1, 5.0)):
            large = np.array([np.quantile(values[cells.codes == i], 0.9) for i in years])
            usual = np.sort(large)[len(large) // 2] if years else 1
            if odd := [cells.values[i] for i, x in zip(years, large, strict=True) if not 1 / ratio < x / usual < ratio]:
                table.warn(Message("aged_fish_far_from_others", name=name, odd=listed(odd)))


def _ages(table: Table) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, age and number of each group of fish."""
    across = {j: words(table.headers[j]) for j in table.unused()}
    ages = {j: float(name[-1]) for j, name in across.items() if 0 < len(name) < 3 and name[-1].isdecimal()}
    if len(ages) > 2 and not table.chosen("age"):
        table.used |= dict.fromkeys(ages, "samples")
        counts = np.nan_to_num(np.column_stack([table.numbers(j, "count") for j in ages]))
        if (counts % 1).any():
            raise table.error(Message("key_holds_proportions"))
        table.note(Message("age_length_key"))
        row, place = np.nonzero(counts)
        return row, np.array(list(ages.values()))[place], counts[row, place]
    column = table.find("age")
    if column is None:
        raise table.not_found("age", "ages")
    count = table.find("count", [j for j in table.candidates("count") if not table.is_numbering(j)])
    if count is not None and is_share(table.headers[count]):
        raise table.error(Message("ages_are_proportions"), column=count)
    fish = np.ones(len(table)) if count is None else table.numbers(count, "count", codes="count")
    return np.arange(len(table)), _in_years(table, column), fish


def _in_years(table: Table, column: int) -> np.ndarray:
    in_a_year = next((_IN_A_YEAR[word] for word in words(table.headers[column]) if word in _IN_A_YEAR), 1)
    if in_a_year > 1:
        table.note(Message("ages_divided", column=table.title(column), in_a_year=in_a_year))
    return table.numbers(column, "fish's age", codes="age") / in_a_year

"""Rows of a series to arrays over the stock's years."""

import numpy as np

from lime_jax.data.observations import MeanLengths, Series
from lime_jax.data.reading import amount, listed, quoted, year_spans
from lime_jax.data.records import Rows
from lime_jax.data.tables.names import UNITS, strength, words
from lime_jax.data.tables.totals import MOST_GROUPS
from lime_jax.reporting.messages import Message

JUMP = 100  # times the median: more like a change of unit than of the fishery
POUNDS = 2.2046  # in a kilogram
STEP = 7  # times the year before: a slipped decimal mark, allowing for a real change beside it


def series(rows: Rows, kind: str, years: np.ndarray) -> Series:
    """The rows on the stock's years. Catch and effort in one year or season are added, and an index is averaged."""
    table, seasons = rows.table, rows.table.reading.options.seasons
    parts = {(time.part, time.day) for time in rows.times.values if time}
    # A yearly catch is often dated the same day or month each year.
    seasonal = seasons > 1 and rows.times.within_year() and (kind == "index" or len(parts) > 1)
    blank_years, blank_fleets = rows.times.years()[np.isnan(rows.value)], rows.fleet[np.isnan(rows.value)]
    rows.keep(np.isfinite(rows.value))
    total = rows.cells(years, seasons if seasonal else 1).sum
    n, sums = total(np.ones(len(rows.value))), total(rows.value)
    with np.errstate(all="ignore"):
        values = np.where(n > 0, sums / n if kind == "index" else sums, np.nan)
        sd = np.where(n > 1, np.sqrt(total((rows.value * rows.beside) ** 2)) / sums, total(rows.beside) / n)
    if n.max() > 1 and kind == "index":
        table.ask(
            Message("values_averaged", years=year_spans(years[(n > 1).any(axis=(1, 2))])),
            *[table.headers[j] for j in table.unused()],
        )
    elif n.max() > 1:
        table.note(Message("rows_added_up", rows=amount(n.max(), "row"), which="season" if seasonal else "year"))
        if not seasonal:
            blanks = set(zip(blank_years.tolist(), blank_fleets.tolist(), strict=True))
            _warn_of_part_years(rows, blanks)
    has_values = n.sum(axis=(0, 1)) > 0
    if not has_values.all():
        table.warn(Message("fleet_without_values", fleets=listed(np.array(rows.fleets)[~has_values])))
    if kind == "catch":
        _check_unit(rows)
    known = np.isfinite(values).sum(axis=1)
    yearly = np.nansum(values, axis=1) / np.maximum(known if kind == "index" else 1, 1)
    if not _warn_of_large_rows(rows, kind):
        names = [f" of fleet {name}" * bool(name) for name in rows.fleets]
        wholes = dict(zip(names, yearly.T, strict=True))
        found = _warn_of_jumps(rows, years, wholes) or _warn_of_jumps(rows, years, _large_parts(rows, years))
        if not found and kind == "catch":
            _warn_of_jumps(rows, years, wholes, in_pounds=True)
    _warn_of_zeros(rows, years[known.any(axis=1)], yearly.sum(axis=1)[known.any(axis=1)])
    fleets = tuple(fleet for fleet, kept in zip(rows.fleets, has_values, strict=True) if kept)
    return Series(values[..., has_values], sd[..., has_values], fleets)


def _warn_of_part_years(rows: Rows, blanks: set[tuple[int, int]]) -> None:
    periods: dict[tuple[int, int], set[int]] = {}
    for code, fleet in set(zip(rows.times.codes.tolist(), rows.fleet.tolist(), strict=True)):
        if time := rows.times.values[code]:
            periods.setdefault((time.year, fleet), set()).add(time.part)
    most = {
        fleet: max(len(found) for (_, g), found in periods.items() if g == fleet) for fleet in {g for _, g in periods}
    }
    if short := [key[0] for key, found in periods.items() if len(found) < most[key[1]] or key in blanks]:
        rows.table.warn(Message("year_incomplete", kind=rows.table.kind, years=year_spans(short)))


def _check_unit(rows: Rows) -> None:
    table, unit = rows.table, rows.table.reading.options.catch_unit
    for j in table.unused() + table.columns_for("catch"):
        cells = table.columns[j]
        if len(cells.values) <= 1000 and 0 < (marked := cells.where(_names_a_weight_unit)).mean() < 0.5:
            said = quoted(cells.take(marked).values, 2)
            table.warn(Message("unit_in_some_rows", column=table.title(j), said=said, rows=table.rows_at(marked)))
    for header in [table.headers[j] for j in table.columns_for("catch")[:1]]:
        in_weight = not UNITS.isdisjoint(words(header)) or "weight" in words(header)
        if (unit == "numbers" and in_weight) or (unit == "weight" and not in_weight and strength(header, "count")):
            table.warn(Message("catch_unit_against_header", unit=unit, header=header))


def _names_a_weight_unit(text: str) -> bool:
    return not {"lb", "lbs", "pounds", "libras", "livres", "kg", "kilos", "tons", "tonnes"}.isdisjoint(words(text))


def warn_if_catch(rows: Rows, found: Series, catch: Series) -> None:
    """Warn if an index or effort is the catch over again, in any unit. It would say nothing about the stock."""
    catches = catch.values.sum(axis=1)
    for own in found.values.sum(axis=1).T:
        for other in (*catches.T, np.nansum(catches, axis=1)):
            both = (own > 0) & (other > 0)
            ratio = own[both] / other[both]
            if both.sum() > 3 and np.ptp(ratio) < 1e-3 * ratio.mean() and np.ptp(own[both]) > 0.01 * own[both].mean():
                kind, key = rows.table.kind, f"data.columns.{rows.table.kind}"
                rows.table.ask(Message("series_repeats_catch", kind=kind, key=key), *filter(None, rows.table.headers))


def _warn_of_large_rows(rows: Rows, kind: str) -> bool:
    far = np.zeros(len(rows.value), bool)
    for fleet in range(len(rows.fleets)):
        own = (rows.fleet == fleet) & (rows.value > 0)
        if own.sum() > 2:
            far |= own & (rows.value > JUMP * np.median(rows.value[own]))
    if far.any():
        rows.table.warn(
            Message(
                "value_far_above_median",
                years=rows.years_of(far),
                kind=kind,
                rows=rows.rows_of(far),
                jump=JUMP,
            )
        )
    return bool(far.any())


def _large_parts(rows: Rows, years: np.ndarray) -> dict[str, np.ndarray]:
    """The yearly sums of each port, region or the like that usually has over a fifth of the whole."""
    table, year, parts = rows.table, rows.times.years() - years[0], {}
    whole = np.median(np.bincount(year, rows.value))
    for j in table.columns_for("stratum"):
        if 1 < len((cells := table.columns[j]).values) <= MOST_GROUPS:
            for code, name in enumerate(cells.values):
                sums = np.bincount(year, rows.value * (cells.codes[rows.row] == code), len(years))
                if np.median(sums) > 0.2 * whole:
                    parts[f" with {quoted([name])} in {table.title(j)}"] = sums
    return parts


def _warn_of_jumps(rows: Rows, years: np.ndarray, yearly: dict[str, np.ndarray], in_pounds: bool = False) -> bool:
    """Steps from one year to the next that are large in themselves, and beside the series' other steps."""
    found = False
    for which, own in yearly.items():
        seen = np.flatnonzero(own > 0)
        steps = np.diff(np.log(own[seen]))
        if len(steps) < 2:
            continue
        usual = np.quantile(np.abs(steps), 0.5 if len(steps) > 4 else 0, method="lower")
        large = np.abs(steps) > max(np.log(STEP), 8 * usual * (len(steps) > 2))
        if in_pounds and len(steps) > 4:
            large |= _like_pounds(steps, usual)
        # A fishery starts and ends with small catches, and a small fleet comes and goes.
        large &= np.maximum(own[seen][1:], own[seen][:-1]) > 0.2 * np.median(own[seen])
        if large.any():
            pairs = listed(f"{own[i]:.4g} in {years[i]}" for i in np.union1d(seen[:-1][large], seen[1:][large]))
            found = True
            rows.table.warn(Message("series_jumps", kind=rows.table.kind, which=which, pairs=pairs))
    return found


def _like_pounds(steps: np.ndarray, usual: float) -> np.ndarray:
    """Steps of about 2.2 times in a steady series: there and back, or else far out of the ordinary."""
    near = np.abs(np.abs(steps) - np.log(POUNDS)) < min(0.1 + 2 * usual, 0.35)
    clear = near & (np.abs(steps) > 4.5 * usual)
    back = clear[1:] & clear[:-1] & (steps[1:] * steps[:-1] < 0)
    return np.append(back, False) | np.append(False, back) | (near & (np.abs(steps) > 9 * usual))


def _warn_of_zeros(rows: Rows, years: np.ndarray, total: np.ndarray) -> None:
    """Warn of zeros that come straight after an ordinary year, and last until another one or to the end."""
    kind, seen = rows.table.kind, np.flatnonzero(total > 0)
    if len(seen) < 2 or rows.table.declared_codes(kind) is not None:
        return
    ordinary = np.append(total > 0.2 * np.median(total[seen]), True)
    for before, after in zip(seen.tolist(), [*seen[1:].tolist(), len(total)], strict=True):
        if after > before + 1 and ordinary[before] and ordinary[after]:
            key, place = f"data.missing_codes.{kind}", "between" if after < len(total) else "after"
            rows.table.ask(
                Message(
                    "zero_taken_as_true", kind=kind, years=year_spans(years[before + 1 : after]), place=place, key=key
                ),
                "0",
                "",
            )


def mean_lengths(rows: Rows, years: np.ndarray, sizes: Rows | float | None) -> MeanLengths:
    """Each year's mean length, with several combined by their numbers of fish. `sizes` replaces those numbers."""
    table = rows.table
    if np.isnan(rows.beside).all():
        rows.beside = np.ones(len(rows.value))
        if sizes is None:
            table.warn(Message("means_without_sizes"))
    rows.leave_out(rows.value == 0, "with a mean length of zero")
    rows.leave_out(~(rows.beside > 0), "with no fish behind it")
    rows.keep(np.isfinite(rows.value))
    year = rows.times.years() - years[0]
    n: np.ndarray = np.bincount(year, rows.beside, len(years))
    with np.errstate(invalid="ignore"):
        mean = np.bincount(year, rows.beside * rows.value, len(years)) / n
    if np.bincount(year).max() > 1:
        table.note(Message("means_combined"))
    if isinstance(sizes, Rows):
        given = np.array([np.nansum(sizes.value[sizes.times.years() == year]) for year in years])
        if (missing := (n > 0) & (given == 0)).any():
            raise sizes.table.error(Message("years_without_sample_size", years=year_spans(years[missing])))
        n = given * (n > 0)
    elif sizes is not None:
        n = sizes * (n > 0)
    if sizes is not None:
        table.note(Message("sizes_from_setting"))
    return MeanLengths(mean, n)

"""Which rows of a table belong to the stock: by species, by the quantity that they hold, and by their fleet.

The dates and gears may be in a second table, with a row a trip, which is joined to the fish by a key.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from lime_jax.data import limits
from lime_jax.data.observations import Fleets
from lime_jax.data.reading import Reading, amount, as_list, listed, quoted
from lime_jax.data.tables.cells import is_number
from lime_jax.data.tables.grid import TOP, Column, cell_text
from lime_jax.data.tables.header import table_in, without_clutter
from lime_jax.data.tables.names import (
    ROLES,
    SUMMARIES,
    UNITS,
    folded,
    is_bound,
    is_flag,
    is_gear,
    is_incidental,
    is_missing,
    is_money,
    is_verdict,
    is_weight,
    names_a_quantity_column,
    role_of_values,
    strength,
)
from lime_jax.data.tables.programs import datras_records, datras_table, dlmtool_table, spict_vectors
from lime_jax.data.tables.sources import load
from lime_jax.data.tables.table import OWN_ROLE, Table
from lime_jax.reporting.messages import Message

_MARKERS = ("-9999", "-999")  # Stock Synthesis: the end of a table, and the equilibrium catch

_MOST_KINDS = 30
_QUANTITIES = ("index", "catch", "effort", "mean_length", "length", "age", "cv", "sd", "sample_size", "count")
_KEY = "data.columns.trip"
# A trip's other columns, such as its weight or its number of fishers, could be mistaken for a fish's.
_JOINED = ("year", "date", "month", "quarter", "season", "fleet", "gear", "species")


def chosen_rows(source: Any, kind: str, reading: Reading) -> Table:
    """The table of the rows that data.where keeps, which may still be of several species."""
    grid = load(source, kind, reading)
    table = datras_table(grid, kind, reading) or table_in(dlmtool_table(grid, kind, reading) or grid, reading)
    table.kind, reading.tables[kind] = kind, table
    spict_vectors(table)
    without_clutter(table)
    if kind == "lengths" and reading.trips is not None:
        join_trips(table)
    # Once the signs are settled, data.where can choose fleet 1 whether it is written 1 or -1.
    if reading.options.negative_codes:
        _negative_codes(table)
    _where(table)
    return table


def open_table(source: Any, kind: str, reading: Reading) -> Table:
    table = chosen_rows(source, kind, reading)
    shown = _roles_by_content(table)
    _one_species(table, shown)
    datras_records(table)
    _negative_codes(table)
    one_quantity(table)
    _one_kind_of_measurement(table, shown)
    warn_of_flags(table)
    for role in ("gear", "sex", "maturity") if kind == "lengths" else ():
        if not table.candidates(role) and (columns := [j for j in shown if shown[j] == role]):
            table.known[role] = columns[:1]
    return table


def where_column(table: Table, key: str) -> int | None:
    """The column of that name, or else of that role."""
    if (column := table.named(key)) is not None or key not in ROLES:
        return column
    found = table.chosen(key) or table.candidates(key) or (table.candidates("gear") if key == "fleet" else [])
    return found[0] if found else None


def _where(table: Table) -> None:
    for key, setting in table.reading.options.where.items():
        if (column := where_column(table, key)) is None:
            table.note(Message("where_column_not_here", key=key))
            continue
        table.reading.keys_used.add(f"where.{key}")
        texts = list(map(cell_text, as_list(setting)))
        kept, present = table.columns[column].matching(texts), set(map(folded, table.columns[column].values))
        absent = [text for text in texts if folded(text) not in present]
        problem = Message("no_row_has", absent=quoted(absent), key=key, column=quoted(table.distinct(column), 12))
        if not kept.any():
            if table.kind == "index" and any(strength(table.headers[column], role) for role in ("fleet", "gear")):
                table.warn(Message("index_rows_all_kept", problem=problem))
                continue
            raise table.error(problem, column=column, key=f"data.where.{key}", choices=table.distinct(column))
        if absent:
            table.warn(problem)
        table.note(
            Message(
                "rows_kept",
                rows=amount(kept.sum(), "row"),
                texts=quoted(texts),
                column=table.title(column),
                total=amount((~kept).sum()),
            )
        )
        table.keep(kept)


def _roles_by_content(table: Table) -> dict[int, str]:
    """The roles that their values show, for columns whose names say nothing."""
    named = {j for role in ROLES for j in table.chosen(role) or table.candidates(role)}
    found = {
        j: role_of_values(table.distinct(j))
        for j, header in enumerate(table.headers)
        if header and j not in named and len(table.columns[j].values) <= TOP
    }
    if table.kind == "catch":  # beside lengths, these would be the unit of some other column
        found |= {j: "unit" for j in found if UNITS.issuperset(map(folded, table.distinct(j)))}
    # A port or a boat may well be called "Snapper Bay" or "Blue Line".
    return {
        j: role
        for j, role in found.items()
        if role and (role not in ("species", "gear") or not is_incidental(table.headers[j]))
    }


def _one_species(table: Table, shown: dict[int, str]) -> None:
    columns = table.chosen("species")
    columns = table.candidates("species") + [j for j in shown if shown[j] == "species"] if columns is None else columns
    if any(table.is_chosen(j, "species") for j in columns):
        table.used |= dict.fromkeys(columns, "species")
        return
    for j in columns:
        table.used[j] = "species"
        names = table.distinct(j)
        if len(names) > 1:
            raise table.unchosen(
                j,
                Message(
                    "several_species", count=len(names), names=quoted(names), header=table.headers[j], first=names[0]
                ),
                names,
            )


def _one_kind_of_measurement(table: Table, shown: dict[int, str]) -> None:
    for role in ("unit", "length_type", "partition"):
        for j in table.candidates(role) + [j for j in shown if shown[j] == role]:
            names = table.distinct(j)
            if len(names) < 2 or table.is_chosen(j, role):
                continue
            choose = Message("where_keeps_one", header=table.headers[j], first=names[0])
            if role == "unit":
                raise table.unchosen(j, Message("rows_in_mixed_units", units=quoted(names), choose=choose), names)
            table.ask_which(
                j,
                Message("kinds_of_measurement_mixed", names=quoted(names), column=table.title(j), choose=choose),
                names,
            )
            table.used[j] = "ignored"


def _is_negative(text: str) -> bool:
    return text[:1] == "-" and is_number(text)


def _negative_codes(table: Table) -> None:
    """In Stock Synthesis a negative year, fleet or sample size switches a row off, and a month joins samples."""
    roles = ("year", "fleet", "sample_size", "month", "season")
    keys = {j: role for role in roles for j in table.chosen(role) or table.candidates(role)[:1]}
    for j in [j for j, role in keys.items() if role == "year"]:
        table.set_aside(table.columns[j].where(_MARKERS.__contains__), "with -999 or -9999 for a year", warn=True)
    coded = {j: table.columns[j].where(_is_negative) for j in keys if any(map(_is_negative, table.columns[j].values))}
    if not coded:
        return
    anywhere, setting = np.any(list(coded.values()), axis=0), table.reading.options.negative_codes
    found = f"negative codes in {table.names(coded)}, in {amount(anywhere.sum(), 'row')} ({table.rows_at(anywhere)})"
    if setting is None:
        raise table.error(Message("negative_codes", found=found), key="data.negative_codes", choices=("drop", "keep"))
    for j in coded:
        cells = table.columns[j]
        table.columns[j] = Column([text[1:] if _is_negative(text) else text for text in cells.values], cells.codes)
    off = [rows for j, rows in coded.items() if keys[j] not in ("month", "season")]
    if len(off) < len(coded):
        table.warn(Message("super_period"))
    if setting == "keep":
        table.warn(Message("signs_ignored", found=found))
    elif off:
        table.set_aside(np.any(off, axis=0), "with a negative year, fleet or sample size", warn=True)


def fleet_column(table: Table, roles: Sequence[str] = ("fleet", "gear")) -> int | None:
    if table.chosen("fleet") is not None:
        return table.find("fleet")
    for role in roles:
        found = table.likely(role)
        if sum(table.is_numeric(j) and is_gear(table.headers[j]) for j in found) > 1:
            continue  # Fleet1 and Fleet2 hold each fleet's numbers
        if found:
            if len(found) > 1:
                table.note(
                    Message(
                        "fleet_column_chosen", role=role, column=table.title(found[0]), columns=table.names(found[1:])
                    )
                )
            table.used[found[0]] = role
            return found[0]
    return None


def row_fleets(table: Table, column: int | None) -> tuple[Fleets, np.ndarray]:
    """The fleets, and each row's place among them: -1 if it is blank."""
    if column is None:
        return (None,), np.zeros(len(table), np.int32)
    fleets, places = named_fleets(table, table.columns[column].values)
    return fleets, places[table.columns[column].codes]


def named_fleets(table: Table, texts: list[str]) -> tuple[Fleets, np.ndarray]:
    spellings = table.reading.fleet_spellings
    names = [
        None
        if is_missing(text)
        else spellings.setdefault(folded(text), folded(text) if folded(text).isdigit() else text)
        for text in texts
    ]
    fleets = sorted({name for name in names if name}, key=_natural_order)
    if len(fleets) > limits.MAX_FLEETS:
        raise table.error(
            Message("too_many_fleets", count=len(fleets), fleets=quoted(fleets, 3), max_fleets=limits.MAX_FLEETS)
        )
    return tuple(fleets) or (None,), np.array([fleets.index(name) if name else -1 for name in names], np.int32)


def _natural_order(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits.group().zfill(12), folded(name))


def one_quantity(table: Table) -> None:
    """Where one column of values holds several quantities, keep the rows of the one that is being read."""
    role = OWN_ROLE.get(table.kind)
    if role is None:
        return
    if role == "index":
        _middle_of_interval(table)
    columns = table.unused()
    if any(table.is_numeric(j) for j in table.candidates(role)):  # its header may still cover several quantities
        columns = [j for j in columns if names_a_quantity_column(table.headers[j]) and role not in ("length", "age")]
    for j in columns:
        if table.is_numeric(j) or len(table.columns[j].values) > _MOST_KINDS or len(names := table.distinct(j)) < 2:
            continue
        meanings = {name: _quantity(name, role) for name in names}
        own, unknown = ([name for name in names if meanings[name] == kind] for kind in (role, None))
        others = set(meanings.values()) - {role, None}
        is_named = names_a_quantity_column(table.headers[j])
        if not (others and (own or is_named or (role == "index" and others <= {"bound", "sd", "cv"}))):
            continue
        what = role.replace("_", " ")
        if len(own + unknown) == 1:
            kept = table.columns[j].matching(own + unknown)
            table.say(
                not own,
                Message(
                    "other_quantities_left_out",
                    column=table.title(j),
                    what=what,
                    rows=amount(kept.sum(), "row"),
                    own=quoted(own + unknown),
                    names=quoted(n for n in names if n not in own + unknown),
                ),
            )
            table.keep(kept)
            table.used[j] = "which quantity"
        elif not table.is_chosen(j):
            raise table.unchosen(
                j,
                Message(
                    "rows_hold_different_quantities",
                    names=quoted(names, 12),
                    what=what,
                    header=table.headers[j],
                    own=(own + unknown + names)[0],
                ),
                names,
            )


def _middle_of_interval(table: Table) -> None:
    """Keep the middle rows of an index in rows of "lower", "fit" and "upper", or of 0.025, 0.5 and 0.975."""
    for j in table.unused():
        if not 2 < len(table.columns[j].values) <= _MOST_KINDS or table.is_chosen(j):
            continue
        names, header = table.distinct(j), table.headers[j]
        if not table.is_numeric(j):
            middle = [name for name in names if not is_bound(name)]
        elif is_bound(header) or folded(header) in ("q", "p", "prob", "probability", "level"):
            middle = [name for name in names if folded(name) in ("0.5", "0,5", "0.50", "50")]
        else:
            continue
        if len(middle) == 1 and len(names) > 2 and (kept := table.columns[j].matching(middle)).mean() < 0.4:
            table.used[j] = "ignored"
            table.ask_which(j, Message("interval_rows_left_out", middle=quoted(middle), column=table.title(j)), names)
            table.keep(kept)


def _quantity(name: str, own: str) -> str | None:
    if is_bound(name):
        return "bound"
    if is_money(name):
        return "money"
    if is_gear(name) or (folded(name) in SUMMARIES and own != "mean_length"):
        return None
    best = max(_QUANTITIES, key=lambda role: (strength(name, role), role == own))
    if strength(name, best):
        return {"length": "mean_length"}.get(best, best) if own == "mean_length" else best
    return ("catch" if own in ("catch", "effort", "index") else "weight") if is_weight(name) else None


def warn_of_flags(table: Table) -> None:
    """Warn of columns that mark rows as unusable. Only the user can say whether a 1 there means good or bad."""
    for j in table.unused():
        cells, header = table.columns[j], table.headers[j]
        if header and 1 < len(cells.values) <= _MOST_KINDS and not table.is_chosen(j) and is_flag(header, cells.values):
            names = table.distinct(j) + [""] * ("" in cells.values)
            rows = {name: cells.matching([name]).sum() for name in names}
            names = sorted(rows, key=lambda name: -rows[name])
            if len(names) > 1:
                table.used[j] = "ignored"
                table.ask_which(
                    j,
                    Message(
                        "rows_marked_unusable",
                        column=table.title(j),
                        names=listed(f"{rows[name]:,} with {quoted([name])}" for name in names),
                        header=header,
                        first=names[0],
                    ),
                    names,
                )
        is_prose = _MOST_KINDS < len(cells.values) <= 10 * TOP and not table.is_numeric(j)
        if is_prose and (remarks := list(filter(is_verdict, cells.values))):
            table.warn(
                Message(
                    "rows_with_remarks",
                    column=table.title(j),
                    remarks=quoted(remarks, 3),
                    rows=table.rows_at(cells.matching(remarks)),
                )
            )


def join_trips(fish: Table) -> None:
    reading = fish.reading
    trips = table_in(load(reading.trips, "trips", reading), reading)
    trips.kind = "trips"
    without_clutter(trips)
    own, theirs = _keys(fish, trips)
    named, present = reading.named_columns().union(map(folded, reading.options.where)), set(map(folded, fish.headers))
    joined = [
        j
        for j, header in enumerate(trips.headers)
        if j not in theirs
        and folded(header) not in present
        and (folded(header) in named or any(strength(header, role) for role in _JOINED))
    ]
    place: dict[tuple[str, ...], int] = {}
    content = trips.groups(joined)
    for row in range(len(trips)):
        key = trips.key(theirs, row)
        if not all(map(is_missing, key)) and content[first := place.setdefault(key, row)] != content[row]:
            raise trips.error(Message("trip_twice", trip=quoted(key), rows=trips.rows[first], key=_KEY), row, key=_KEY)
    match = fish.matched(own, place)
    if (match < 0).all():
        raise fish.error(Message("trips_do_not_match", columns=fish.names(own), name=trips.name, key=_KEY), key=_KEY)
    if (lost := match < 0).any():
        fish.warn(
            Message(
                "trips_missing",
                count=amount(lost.sum(), "row"),
                rows=fish.rows_at(lost),
                name=trips.name,
                fish=quoted(fish.key(own, int(lost.argmax()))),
            )
        )
    for j in joined:
        cells = trips.columns[j]
        # Neither is left blank, or it might be taken for a merged cell and be given the date above.
        fish.columns.append(Column([text or "n/a" for text in cells.values], cells.codes).looked_up(match, "NA"))
    fish.headers = [*fish.headers, *(trips.headers[j] for j in joined)]
    fish.known["trip"] = own
    trips.used = dict.fromkeys(joined, "joined to the fish") | dict.fromkeys(theirs, "trip")
    reading.tables["trips"] = trips
    reading.headers += trips.headers
    fish.note(
        Message("trips_joined", columns=trips.names(joined) or "nothing", name=trips.name, by=fish.names(own), key=_KEY)
    )


def _keys(fish: Table, trips: Table) -> tuple[list[int], list[int]]:
    """The columns that name a trip in each table."""
    shared = {j: k for j, header in enumerate(fish.headers) if header and (k := trips.named(header)) is not None}
    named = fish.chosen("trip") or fish.candidates("trip")
    if fish.chosen("trip") and set(named) <= shared.keys():
        return named, [shared[j] for j in named]
    if keys := [j for j in named if j in shared]:
        # Trips may be numbered afresh each year, or for each boat.
        keys = keys if trips.count_groups(shared[j] for j in keys) == len(trips) else list(shared)
        return keys, [shared[j] for j in keys]
    if len(named) == 1 == len(theirs := trips.chosen("trip") or trips.candidates("trip")):
        return named, theirs
    # In each table, a plain "id" may well number its own rows.
    if len(keys := [j for j in shared if not fish.is_numbering(j)]) == 1 and not named:
        return keys, [shared[keys[0]]]
    raise fish.error(
        Message("trip_key_unclear", name=trips.name, columns=trips.names(range(len(trips.headers)), 12), key=_KEY),
        key=_KEY,
        choices=[fish.headers[j] for j in shared],
    )

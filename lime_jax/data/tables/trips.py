"""A second table, with a row a trip, whose dates and gears are joined to the fish by a key."""

import numpy as np

from lime_jax.data.reading import amount, quoted, row_list
from lime_jax.data.tables.grid import Column
from lime_jax.data.tables.header import table_in, without_clutter
from lime_jax.data.tables.names import folded, is_missing, strength
from lime_jax.data.tables.sources import load
from lime_jax.data.tables.table import Table
from lime_jax.reporting.messages import Message

_KEY = "data.columns.trip"
# A trip's other columns, such as its weight or its number of fishers, could be mistaken for a fish's.
_JOINED = ("year", "date", "month", "quarter", "season", "fleet", "gear", "species")


def join_trips(fish: Table) -> None:
    reading = fish.reading
    trips = table_in(load(reading.trips, "trips", reading), reading)
    trips.kind = "trips"
    without_clutter(trips)
    own, theirs = _keys(fish, trips)
    said = [name for names in reading.options.columns.values() for name in np.atleast_1d(names).tolist()]
    named, present = set(map(folded, [*said, *reading.options.where])), set(map(folded, fish.headers))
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
        key = _key(trips, theirs, row)
        if not all(map(is_missing, key)) and content[first := place.setdefault(key, row)] != content[row]:
            raise trips.error(Message("trip_twice", trip=quoted(key), rows=trips.rows[first], key=_KEY), row, key=_KEY)
    _, first_rows, group = np.unique(fish.groups(own), return_index=True, return_inverse=True)
    match = np.array([place.get(_key(fish, own, row), -1) for row in first_rows.tolist()])[group]
    if (match < 0).all():
        raise fish.error(Message("trips_do_not_match", columns=fish.names(own), name=trips.name, key=_KEY), key=_KEY)
    if (lost := match < 0).any():
        fish.warn(
            Message(
                "trips_missing",
                count=amount(lost.sum(), "row"),
                rows=row_list(fish.rows[lost]),
                name=trips.name,
                fish=quoted(_key(fish, own, int(lost.argmax()))),
            )
        )
    for j in joined:
        cells = trips.columns[j]
        # Neither is left blank, or it might be taken for a merged cell and be given the date above.
        values = [*(text or "n/a" for text in cells.values), "NA"]
        fish.columns.append(Column(values, np.append(cells.codes, len(cells.values))[match]).take(slice(None)))
    fish.headers = [*fish.headers, *(trips.headers[j] for j in joined)]
    fish.known["trip"] = own
    trips.used = dict.fromkeys(joined, "joined to the fish") | dict.fromkeys(theirs, "trip")
    reading.tables["trips"] = trips
    reading.headers += trips.headers
    fish.note(
        Message("trips_joined", columns=trips.names(joined) or "nothing", name=trips.name, by=fish.names(own), key=_KEY)
    )


def _key(table: Table, columns: list[int], row: int) -> tuple[str, ...]:
    """A spreadsheet may have dropped the leading zeros from one of the tables."""
    texts = (folded(table.columns[j][row]) for j in columns)
    return tuple(text.lstrip("0") or "0" if text.isdecimal() else text for text in texts)


def _keys(fish: Table, trips: Table) -> tuple[list[int], list[int]]:
    """The columns that name a trip in each table."""
    shared = {j: k for j, header in enumerate(fish.headers) if header and (k := trips.named(header)) is not None}
    named = fish.chosen("trip") or fish.candidates("trip")
    if fish.chosen("trip") and set(named) <= shared.keys():
        return named, [shared[j] for j in named]
    if keys := [j for j in named if j in shared]:
        # Trips may be numbered afresh each year, or for each boat.
        keys = keys if trips.groups(shared[j] for j in keys).max() + 1 == len(trips) else list(shared)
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

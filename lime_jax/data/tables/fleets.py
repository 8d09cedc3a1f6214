"""Which fleet each row of a table belongs to."""

import re
from collections.abc import Sequence

import numpy as np

from lime_jax.data import limits
from lime_jax.data.observations import Fleets
from lime_jax.data.reading import quoted
from lime_jax.data.tables.names import folded, is_missing
from lime_jax.data.tables.table import Table


def fleet_column(table: Table, roles: Sequence[str] = ("fleet", "gear")) -> int | None:
    if table.chosen("fleet") is not None:
        return table.find("fleet")
    for role in roles:
        if found := table.candidates(role):
            if len(found) > 1:
                table.note(
                    f"the {role} is {table.title(found[0])}, not {table.names(found[1:])}; see data.columns.fleet."
                )
            table.used[found[0]] = role
            return found[0]
    return None


def row_fleets(table: Table, column: int | None) -> tuple[Fleets, np.ndarray]:
    """The fleets, and each row's place among them: -1 if it is blank."""
    if column is None:
        return (None,), np.zeros(len(table), np.intp)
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
            f"{len(fleets):,} fleets ({quoted(fleets, 3)}) are more than the limit of {limits.MAX_FLEETS}. Name "
            'another column as data.columns.fleet, or "" for none.'
        )
    return tuple(fleets) or (None,), np.array([fleets.index(name) if name else -1 for name in names])


def _natural_order(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits.group().zfill(12), folded(name))

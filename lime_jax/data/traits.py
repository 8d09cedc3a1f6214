"""Life history from a table with a row a species."""

from typing import Any

import numpy as np

from lime_jax.data.reading import Reading, quoted
from lime_jax.data.settings import LifeHistory, Settings
from lime_jax.data.tables.grid import TOP, cell_text
from lime_jax.data.tables.header import table_in, without_clutter
from lime_jax.data.tables.names import length_unit, words
from lime_jax.data.tables.sources import load
from lime_jax.data.tables.table import Table
from lime_jax.reporting.messages import Message

_NOT_NUMBERS = ("male", "length_at_age", "m_source", "growth_source", "max_age")
_KEYS = {"".join(words(key)): key for key in LifeHistory.__struct_fields__ if key not in _NOT_NUMBERS} | {
    "loo": "linf", "l50": "maturity_l50", "lm": "maturity_l50", "lm50": "maturity_l50", "lmat": "maturity_l50",
    "l95": "maturity_l95", "lm95": "maturity_l95", "a": "weight_a", "b": "weight_b", "tmax": "max_observed_age",
    "amax": "max_observed_age", "maxage": "max_observed_age", "lmax": "max_observed_length",
    "maxlength": "max_observed_length",
}  # fmt: skip
_UNITS = ("cm", "mm", "inch", "inches", "yr", "year", "years", "per")


def read_traits(source: Any, settings: Settings, reading: Reading) -> tuple[dict[str, float], set[str]]:
    """The values in the row that data.where chooses, and the units of length that their headers give."""
    grid = load(source, "traits", reading)
    table = table_in(grid, reading, [cell for row in grid.rows(TOP) for cell in row if _key(cell)])
    table.kind = "traits"
    without_clutter(table)
    if (row := _row(table, settings)) is None:
        return {}, set()
    table.keep(np.arange(len(table)) == row)
    values, units = {}, set()
    for j in table.unused():
        if key := _key(table.headers[j]):
            if key in table.used.values():
                raise table.error(f"two columns give {key}. Delete one.", column=j)
            table.used[j] = key
            if np.isfinite(value := table.signed(j)[0]):
                values[key] = float(value)
                units.add(length_unit(table.headers[j]) or "")
    if unread := [j for j in table.unused() if table.is_numeric(j)]:
        table.warn(Message("traits_unused", columns=table.names(unread)))
    table.note(
        Message(
            "traits_row",
            row=table.rows[0],
            values=", ".join((f"{key} = {x:g}" for key, x in values.items())) or "nothing",
        )
    )
    return values, units - {""}


def _key(header: str) -> str | None:
    return _KEYS.get("".join(word for word in words(header) if word not in _UNITS))


def _row(table: Table, settings: Settings) -> int | None:
    wanted, names = np.ones(len(table), bool), []
    for key, setting in settings.data.where.items():
        column = table.named(key)
        texts = [cell_text(value) for value in (setting if isinstance(setting, list) else [setting])]
        species = table.candidates("species")
        # The two files may head their species differently.
        found = [j for j in species if table.columns[j].matching(texts).any()] if column is None else [column]
        if found:
            wanted &= table.columns[found[0]].matching(texts)
            table.used[found[0]] = "species"
        names += texts
    if not table.used and len(table) > 1:
        if not (species := table.candidates("species")):
            raise table.error("no column says which stock each row is for. Head one as in the file of lengths.")
        if not names:
            problem = Message("choose_species")
            raise table.error(problem, key="data.where.species", choices=table.distinct(species[0]))
    if not wanted.any() or (names and not table.used and table.candidates("species")):
        table.warn(Message("no_row_of_traits", names=quoted(names)))
        return None
    if wanted.sum() > 1:
        raise table.error(f"rows {table.rows[wanted][0]} and {table.rows[wanted][1]} both fit {quoted(names)}.")
    return int(wanted.argmax())

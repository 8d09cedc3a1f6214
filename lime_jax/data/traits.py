"""Reading the user's table of life history by species."""

from typing import Any

import numpy as np

from lime_jax.data.life_history import LENGTH_KEYS
from lime_jax.data.reading import Reading, quoted
from lime_jax.data.settings import ABOUT_LIFE_HISTORY, LifeHistory, Settings
from lime_jax.data.tables.grid import TOP, cell_text
from lime_jax.data.tables.header import table_in, without_clutter
from lime_jax.data.tables.names import length_kind, length_unit, words
from lime_jax.data.tables.sources import load
from lime_jax.data.tables.table import Table
from lime_jax.reporting.messages import Message

_NOT_NUMBERS = ("male", "length_at_age", "max_age", *ABOUT_LIFE_HISTORY)
_KEYS = {"".join(words(key)): key for key in LifeHistory.__struct_fields__ if key not in _NOT_NUMBERS} | {
    "loo": "linf",
    "l50": "maturity_l50",
    "lm": "maturity_l50",
    "lm50": "maturity_l50",
    "lmat": "maturity_l50",
    "l95": "maturity_l95",
    "lm95": "maturity_l95",
    "a": "weight_a",
    "b": "weight_b",
    "tmax": "max_observed_age",
    "amax": "max_observed_age",
    "maxage": "max_observed_age",
    "lmax": "max_observed_length",
    "maxlength": "max_observed_length",
    "birthlength": "length_at_birth",
}
_SOURCES = ("source", "sources", "reference", "references", "ref", "citation", "fuente", "referencia", "fonte")
_UNITS = ("cm", "mm", "inch", "inches", "yr", "year", "years", "per")


def read_traits(source: Any, settings: Settings, reading: Reading) -> tuple[dict[str, Any], set[str]]:
    """The values and sources in the row that data.where chooses, and the units of length in their headers."""
    grid = load(source, "traits", reading)
    table = table_in(grid, reading, [cell for row in grid.rows(TOP) for cell in row if trait_named(cell)])
    table.kind, reading.tables["traits"] = "traits", table
    without_clutter(table)
    if (row := _row(table, settings)) is None:
        return {}, set()
    table.keep(np.arange(len(table)) == row)
    values, units = {}, set()
    for j in table.unused():
        if key := trait_named(table.headers[j]):
            if key in table.used.values():
                raise table.error(Message("trait_given_twice", key=key), column=j)
            table.used[j] = key
            if np.isfinite(value := table.signed(j)[0]):
                values[key] = float(value)
                units.add(length_unit(table.headers[j]) or "")
    citing = [j for j in table.unused() if "".join(words(table.headers[j])) in _SOURCES and table.has_data(j)]
    table.used |= dict.fromkeys(citing, "source")
    cited = "; ".join(table.columns[j][0] for j in citing) or "the table of traits"
    _note_kind_of_length(table, values.keys() - {key for key in values if getattr(settings.life_history, key)})
    if unread := [j for j in table.unused() if table.is_numeric(j)]:
        table.warn(Message("traits_unused", columns=table.names(unread)))
    table.note(
        Message(
            "traits_row",
            row=table.rows[0],
            values=", ".join((f"{key} = {x:g}" for key, x in values.items())) or "nothing",
        )
    )
    return values | {"sources": dict.fromkeys(values, cited)}, units - {""}


def _note_kind_of_length(table: Table, taken: set[str]) -> None:
    """Whether the lengths among the traits that are `taken` are total, fork or standard, if the table says."""
    if lengths := table.columns_for(*taken.intersection(LENGTH_KEYS)):
        cells = {j: table.columns[j][0] for j in table.unused() if len(words(table.columns[j][0])) <= 2}
        table.used |= {j: "kind of length" for j, text in cells.items() if length_kind(text)}
        said = [table.headers[j] for j in lengths] + list(cells.values())
        table.reading.kind_in_traits = next(filter(None, map(length_kind, said)), None)


def trait_named(header: str) -> str | None:
    """The key of [life_history] that a column of a table of traits gives, if it gives one."""
    return _KEYS.get("".join(word for word in words(header) if word not in _UNITS and not length_kind(word)))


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
            raise table.error(Message("traits_name_no_stock"))
        if not names:
            problem = Message("choose_species")
            raise table.error(problem, key="data.where.species", choices=table.distinct(species[0]))
    if not wanted.any() or (names and not table.used and table.candidates("species")):
        table.warn(Message("no_row_of_traits", names=quoted(names)))
        return None
    if wanted.sum() > 1:
        raise table.error(
            Message(
                "traits_rows_both_fit", first=table.rows[wanted][0], second=table.rows[wanted][1], names=quoted(names)
            )
        )
    return int(wanted.argmax())

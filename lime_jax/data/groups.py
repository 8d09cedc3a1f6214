"""A file of many species, or of many sites, as a stock for each."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from lime_jax.data.reading import Reading, amount, quoted
from lime_jax.data.settings import overridden, validate
from lime_jax.data.stock import DATA_SUFFIXES, Stock, from_tables, read_tables
from lime_jax.data.tables.names import folded, is_missing, role_of_values, strength
from lime_jax.data.tables.selection import chosen_rows, where_column
from lime_jax.data.tables.sources import File
from lime_jax.data.tables.table import Table
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message, about

MOST_GROUPS, FEWEST_FISH = 500, 50
_OF_ONE_SPECIES = (
    "linf",
    "k",
    "m",
    "max_observed_age",
    "max_observed_length",
    "maturity_l50",
    "maturity_a50",
    "length_at_birth",
)
_OF_ONE_STOCK = ("catch", "index", "ages", "mean_lengths", "sample_sizes")  # effort and trips may be shared

Groups = tuple[dict[str, Stock | str], list[str]]


def read_groups(path: str | os.PathLike[str], column: str, overrides: Mapping[str, Any]) -> Groups:
    """From a stock file, or from a file of lengths alone."""
    path = Path(path)
    given = {"data": {"lengths": path.name}} if path.suffix.lower() in DATA_SUFFIXES else read_tables(path)
    return groups_in(overridden(given, overrides), str(path), path.parent, column)


def groups_in(given: dict[str, Any], source: str, folder: Path, column: str) -> Groups:
    """For each value of the column, its stock or the reason why there is none; and warnings about the whole file."""
    data = validate(given, source).data
    if data.lengths is None:
        raise InputError(Message("no_lengths_to_divide", source=source))
    reading = Reading(data)
    reading.trips = data.trips and File(data.trips, folder)
    table = chosen_rows(File(data.lengths, folder), "lengths", reading)
    if (place := where_column(table, column)) is None:
        raise table.error(
            Message("no_column_to_group_by", column=column, columns=table.names(range(len(table.headers)), 20))
        )
    names = sorted(table.distinct(place), key=folded)
    if not 0 < len(names) <= MOST_GROUPS:
        raise table.error(Message("too_many_groups", count=len(names), most_groups=MOST_GROUPS), column=place)
    are_species = strength(table.headers[place], "species") or role_of_values(names) == "species"
    own = [key for key in _OF_ONE_SPECIES if key in given.get("life_history", {})]
    if own and are_species and len(names) > 1:
        raise InputError(Message("life_history_of_every_species", source=source, own=own[0]))
    if are_species and len(names) > 1:  # each is looked up by its own name
        given = overridden(given, {"life_history.species": None})
    others = {
        kind: _values(chosen_rows(File(name, folder), kind, Reading(data)), column)
        for kind in _OF_ONE_STOCK
        if isinstance(name := getattr(data, kind), str)
    }
    blank = table.columns[place].where(is_missing)
    warnings: list[str] = []
    if blank.any():
        rows = table.rows_at(blank)
        warnings.append(
            f"{table.name}: left out {amount(blank.sum(), 'row')} with nothing in {table.title(place)} ({rows})."
        )
    for name in names:
        if len(spellings := sorted({text for text in table.columns[place].values if folded(text) == folded(name)})) > 1:
            warnings.append(about(table.name, Message("spellings_pooled", spellings=quoted(spellings), name=name)))
    return {name: _stock(given, source, folder, column, name, others) for name in names}, warnings


def _values(table: Table, column: str) -> set[str]:
    if (place := where_column(table, column)) is None:
        raise table.error(Message("file_lacks_group_column", column=column))
    return set(map(folded, table.distinct(place)))


def _stock(
    given: dict[str, Any], source: str, folder: Path, column: str, name: str, others: Mapping[str, set[str]]
) -> Stock | str:
    absent = [kind for kind, values in others.items() if folded(name) not in values and kind != "sample_sizes"]
    tables = overridden(given, {"name": name} | {f"data.{kind}": None for kind in absent})
    where = {key: value for key, value in tables["data"].get("where", {}).items() if folded(key) != folded(column)}
    tables["data"]["where"] = where | {column: name}
    try:
        stock = from_tables(tables, source, folder)
    except InputError as error:
        return str(error)
    seen = stock.observations
    if seen.lengths is not None and (fish := seen.lengths.counts.sum()) < FEWEST_FISH:
        return f"It has {amount(fish, 'fish')}; with under {FEWEST_FISH}, the answer would be little but the priors."
    without = [Message("species_missing_from_file", kind=kind, value=quoted([name])) for kind in absent]
    stock.observations = replace(seen, warnings=(*seen.warnings, *without))
    return stock

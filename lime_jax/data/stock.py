"""A stock: its settings and observations, from a stock file or from data frames; or a stock for each species of one."""

import copy
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace as with_fields

from lime_jax.data import limits
from lime_jax.data.life_history import (
    DERIVABLE,
    Derived,
    age_at_length_zero,
    asks_for_derivation,
    derived_life_history,
    disagreements,
    fitted_exponents,
    in_length_measured,
    species_misfits,
    unit_doubts,
)
from lime_jax.data.observations import Doubt, Observations, has_months
from lime_jax.data.observe import ColumnRole, as_settings, column_roles, observe
from lime_jax.data.reading import Reading, amount, quoted
from lime_jax.data.review import check_history, likely_mistakes
from lime_jax.data.settings import DATA_KINDS, Settings, overridden, plain, validate
from lime_jax.data.species import read_traits
from lime_jax.data.tables.names import folded, is_missing, role_of_values, strength
from lime_jax.data.tables.selection import chosen_rows, where_column
from lime_jax.data.tables.sources import File, read_bytes, text_stream
from lime_jax.data.tables.table import Table
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message, about, as_message, in_order, named_settings

TABLES = ("lengths", "catch", "index", "mean_lengths")
_UNLIKE_THE_SPECIES, _CANNOT_BE_THE_SPECIES = 3.0, 5.0  # in SDs of its stocks

DATA_SUFFIXES = (".csv", ".tsv", ".xlsx", ".ods", ".rds", ".rdata", ".rda")
_PATH = re.compile(rf'\b((?:{"|".join(DATA_KINDS)})\s*=\s*")([^"\n]*)')
_HINTS = (
    (r"=\s*-?\d+,\d", "Write numbers with a decimal point, not a comma."),
    (r"[“”‘’]", 'Use straight quotes (").'),
    (r"=\s*-?\.\d", "Write a zero before the decimal point."),
    (r"=\s*(#|$)", "Give the key a value, or delete the line."),
    (r"=\s*(?!true|false)[^\W\d]", "Put text in quotes."),
    (r"^(columns|where)\b", "Give this key once, with all its entries in one pair of braces."),
)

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


class Stock:
    """A stock's life history, options and data.

    Each kind of data is a data frame or a path, in any layout that a file may have.

    Args:
        name: The title of the output.
        lengths: Lengths of single fish, or length frequencies.
        catch: Catch by year, in total or by fleet.
        index: One or more indices of abundance by year.
        mean_lengths: Mean lengths by year.
        sample_sizes: The number of fish measured: one number for every sample, or a table by year.
        effort: Fishing effort by year, in total or by fleet.
        ages: Aged fish, with their lengths.
        trips: A row a trip, with its date and gear, where the lengths have only the trip's key.
        traits: Life history with a row a species, of which `data.where` chooses one.
        **tables: The stock file's tables, such as `life_history` and `data`, as dicts.

    Attributes:
        settings: Every key of the stock file, with its default where none was given.
        observations: The data as arrays, and notes on how they were read.
        columns: Each column of its files, a few of its values, and what it was taken for. They are not saved.

    Raises:
        InputError: If a setting or the data cannot be used.

    Example:
        >>> frame = pd.DataFrame({"year": [2020, 2020, 2021], "length": [31.5, 44.0, 38.2]})
        >>> stock = lj.Stock(lengths=frame, life_history={"max_observed_age": 18}, data={"bin_width": 2})
    """

    settings: Settings
    observations: Observations
    columns: Sequence[ColumnRole] = ()
    _roles: dict[str, Any] | None = None
    _given: dict[str, Any]
    _source: str

    def __init__(
        self,
        *,
        name: str = "stock",
        lengths: Any = None,
        catch: Any = None,
        index: Any = None,
        mean_lengths: Any = None,
        sample_sizes: Any = None,
        effort: Any = None,
        ages: Any = None,
        trips: Any = None,
        traits: Any = None,
        **tables: Mapping[str, Any],
    ) -> None:
        if isinstance(sample_sizes, Real):
            tables, sample_sizes = overridden(tables, {"data.sample_sizes": sample_sizes}), None
        sources = lengths, catch, index, mean_lengths, sample_sizes, effort, ages, trips, traits
        frames = dict(zip(DATA_KINDS, sources, strict=False))  # FishLife's table can only be a path
        self._load(plain({"name": name, **tables}), "the stock's settings", Path(), frames)

    def _set(self, given: dict[str, Any], source: str | None = None) -> None:
        self._given, self.settings = given, validate(given, source or self._source)

    def _load(self, given: dict[str, Any], source: str, folder: Path, frames: Mapping[str, Any]) -> None:
        self._source = source
        self._set(given)
        tables = {}
        for kind in DATA_KINDS:
            table = getattr(self.settings.data, kind) if frames.get(kind) is None else frames[kind]
            if table is not None and not (kind == "sample_sizes" and isinstance(table, float)):
                tables[kind] = File(os.fspath(table), folder) if isinstance(table, str | os.PathLike) else table
        if tables.keys().isdisjoint(TABLES):
            raise InputError(Message("no_data", source=source))
        reading, units = Reading(self.settings.data), set[str]()
        own, borrowed = given.get("life_history", {}), dict[str, Any]()
        if "traits" in tables:
            borrowed, units = read_traits(tables.pop("traits"), self.settings, reading)
            own = _beside_traits(own, borrowed, reading)
            self._set(given | {"life_history": borrowed | own}, Message("with_traits", source=source))
        self.observations = observe(self.settings, tables, reading)
        if theirs := reading.kind_in_traits or _kind_of_length(own):
            borrowed = in_length_measured(borrowed, theirs, self.observations.lengths)
            own = in_length_measured(own, _kind_of_length(own), self.observations.lengths)
            self._set(given | {"life_history": borrowed | own})
        self.columns = column_roles(reading)
        self._roles = as_settings(reading.tables["lengths"]) if "lengths" in reading.tables else None
        unit = self.settings.data.length_unit or (self.observations.lengths and self.observations.lengths.unit)
        if unit and units - {unit}:
            raise InputError(Message("traits_in_another_unit", source=source, own=min(units - {unit}), unit=unit))
        if self.observations.surveys and "surveys" not in given.get("integrated", {}):
            self._set(overridden(self._given, {"integrated.surveys": list(self.observations.surveys)}))
        check_history(self.settings, self.observations, source)
        if misfit := species_misfits(self.settings, self.observations, _CANNOT_BE_THE_SPECIES):
            raise refusal(self, misfit[0])

    @property
    def name(self) -> str:
        """The title of the output."""
        return self.settings.name

    @property
    def years(self) -> np.ndarray:
        """Every year from the model's first to its last, with or without data."""
        return self.observations.years

    @property
    def doubts(self) -> list[Doubt]:
        """The warnings that a setting settles, each with its `message`, dotted `key` and likely `choices`."""
        return [Doubt(*doubt) for doubt in self.observations.doubts] + unit_doubts(self.settings, self.observations)

    @property
    def warnings(self) -> list[str]:
        """What looks wrong in the data or the life history, or was left out."""
        asked = [doubt.message for doubt in unit_doubts(self.settings, self.observations)]
        differ = disagreements(self._given.get("life_history", {}), self.observations)
        differ += species_misfits(self.settings, self.observations, _UNLIKE_THE_SPECIES)
        mistakes = likely_mistakes(self.settings, self.observations)
        return in_order([*self.observations.warnings, *mistakes, *differ, *asked])

    def with_settings(self, overrides: Mapping[str, Any]) -> "Stock":
        """The same data under other settings. The files are not read again.

        Args:
            overrides: Values by dotted key, outside `[data]`. None removes a key.

        Returns:
            A new stock; this one is unchanged.

        Example:
            >>> stock.with_settings({"life_history.m": 0.3}).settings.life_history.m
            0.3
        """
        for key in overrides:
            renames = key == "life_history.species" and overrides[key] != self.settings.life_history.species
            if key.split(".")[0] == "data" or renames:
                raise InputError(f"{key} changes how the data are read: pass it to read_stock or Stock.")
        known = [key for key in self.settings.guesses if overrides.get(f"life_history.{key}") is not None]
        overrides = {f"guesses.{key}": None for key in known} | dict(overrides)
        changed = copy.copy(self)
        changed._set(overridden(self._given, overrides))
        if kind := _kind_of_length(life := changed._given.get("life_history", {})):
            changed._set(changed._given | {"life_history": in_length_measured(life, kind, self.observations.lengths)})
        before, after = ((one.settings.history, one.settings.integrated.surveys) for one in (self, changed))
        if after != before:  # a stored stock stays usable, whatever its release let it claim
            check_history(changed.settings, changed.observations, self._source)
        return changed

    def __repr__(self) -> str:
        kinds = [kind for kind in (*TABLES, "effort", "ages") if getattr(self.observations, kind) is not None]
        return f"<Stock {self.name!r}: {', '.join(kinds)}, {self.years[0]}-{self.years[-1]}>"


def _beside_traits(own: dict[str, Any], borrowed: dict[str, Any], reading: Reading) -> dict[str, Any]:
    """The stock's own [life_history], with where each value that it takes from the table of traits is from."""
    cited = {key: text for key, text in borrowed.pop("sources", {}).items() if key not in own}
    if differ := [key for key, value in borrowed.items() if own.get(key, value) != value]:
        reading.warnings.append(Message("own_life_history_followed", names=named_settings(differ)))
    if borrowed.keys() & {"linf", "k"} - own.keys():
        own = {"growth_source": "borrowed"} | own
    return own | ({"sources": cited | own.get("sources", {})} if cited else {})


def _kind_of_length(life: Mapping[str, Any]) -> str | None:
    return f"{life['length_kind']} length" if "length_kind" in life else None


def read_stock(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Stock:
    """Read a stock file and the data files that it names.

    Args:
        path: The stock file, in TOML.
        overrides: Values by dotted key, in place of the file's. None removes a key.

    Returns:
        The stock, with any doubts about its data in `warnings`.

    Raises:
        InputError: If a file is missing, ambiguous or wrong. Its `key` and `choices` give any setting that settles it.

    Example:
        >>> stock = lj.read_stock("stock.toml", {"life_history.m": 0.3})
    """
    path = Path(path)
    return from_tables(overridden({"name": path.stem} | read_tables(path), overrides or {}), str(path), path.parent)


def from_tables(given: dict[str, Any], source: str, folder: Path) -> Stock:
    """A stock from the tables of a stock file, whose data files are found from `folder`."""
    stock = object.__new__(Stock)
    stock._load(given, source, folder, {})
    return stock


def read_tables(path: Path) -> dict[str, Any]:
    """The tables of a TOML file."""
    if path.suffix.lower() in DATA_SUFFIXES:
        raise InputError(Message("data_file_is_no_stock_file", path=path))
    return tables_in(read_bytes(path, str(path), limits.MAX_STOCK_FILE_BYTES), str(path))


def tables_in(contents: bytes, name: str) -> dict[str, Any]:
    """The tables of TOML text, however it was saved. An error says how to mend the usual slips."""
    text = ""
    try:
        text = text_stream(contents).read()
        text = text.replace("\xa0", " ").rstrip("\x1a")
        return tomllib.loads(_PATH.sub(_with_literal_backslashes, text))
    except (tomllib.TOMLDecodeError, UnicodeError, RecursionError) as error:
        number = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
        found = f" The line is: {line[:100]}" if line else ""
        raise InputError(Message("not_toml", name=name, error=error, hint=hint, found=found)) from None


def _with_literal_backslashes(match: re.Match[str]) -> str:
    """In TOML the path "data\\new.csv" would hold a line break, and "\\\\server\\share" would lose its start."""
    path = re.sub(r"\\\\|\\(?!u[0-9a-fA-F]{4})", lambda _: "\\\\", match[2])
    is_share = re.match(r"\\\\[^\\]+(\\[^\\]|/)", match[2])
    return match[1] + "\\\\" * bool(is_share) + path


Groups = tuple[dict[str, Stock | str], list[str]]


def read_groups(path: str | os.PathLike[str], column: str, overrides: Mapping[str, Any]) -> Groups:
    """A stock for each value of a column, such as the species, from a stock file or from a file of lengths alone."""
    path = Path(path)
    return groups_in(tables_for(path, overrides), str(path), path.parent, column)


def tables_for(path: Path, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a stock file, or of one that would name this file of lengths and nothing else."""
    given = {"data": {"lengths": path.name}} if path.suffix.lower() in DATA_SUFFIXES else read_tables(path)
    return overridden(given, overrides)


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
        kind: _group_values(chosen_rows(File(name, folder), kind, Reading(data)), column)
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
    return {name: _stock_of_group(given, source, folder, column, name, others) for name in names}, warnings


def _group_values(table: Table, column: str) -> set[str]:
    if (place := where_column(table, column)) is None:
        raise table.error(Message("file_lacks_group_column", column=column))
    return set(map(folded, table.distinct(place)))


def _stock_of_group(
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


def assemble(given: dict[str, Any], observations: Observations, source: str = "the stock's settings") -> Stock:
    """A stock from observations that are already arrays."""
    stock = object.__new__(Stock)
    stock._source, stock.observations = source, observations
    stock._set(given)
    return stock


def given_settings(stock: Stock) -> dict[str, Any]:
    """The tables as the user wrote them, without defaults."""
    return stock._given


def refusal(stock: Stock, message: str, key: str | None = None) -> InputError:
    """The error for a stock that a method cannot take. `key` is the setting that would settle it."""
    return InputError(about(stock._source, message), key=key, reason=message)


def derived_values(stock: Stock, derive: bool = False) -> dict[str, Derived]:
    """The life history that is derived: none unless the stock file or the caller asks."""
    if derive:
        return derived_life_history(stock.settings, stock.observations, follows_months(stock)) | for_assess_only(stock)
    asked = asks_for_derivation(stock.settings.life_history)
    return derived_life_history(stock.settings, stock.observations) if asked else {}


def why_no_species(stock: Stock) -> str:
    """What kept the species' name from giving the life history, as sentences to end a refusal with."""
    codes = ("species_unknown", "species_not_named", "species_needs_fishlife")
    return "".join(f" {text}" for text in stock.observations.warnings if as_message(text).code in codes)


def for_assess_only(stock: Stock) -> dict[str, Derived]:
    """Defaults that `assess` replaces: the exponent of weight from the weights, and t0 from the length at birth."""
    given = stock._given.get("life_history", {})
    t0 = {} if "t0" in given else age_at_length_zero(stock.settings, stock.observations, follows_months(stock))
    return fitted_exponents(given, stock.observations) | t0


def follows_months(stock: Stock) -> bool:
    """Whether `assess` learns growth from the dates, and so needs no life history."""
    lengths = stock.observations.lengths
    return lengths is not None and stock.settings.integrated.months and has_months(lengths, stock.years)


def required(stock: Stock, method: str, table: str, *keys: str, derive: bool = False) -> dict[str, Any]:
    """The values of keys that a method cannot do without, with the medians of `derived_values` for missing ones."""
    values = {key: getattr(getattr(stock.settings, table), key) for key in keys}
    if table == "life_history":
        values |= {key: found.value for key, found in derived_values(stock, derive).items() if key in values}
    missing = [key for key, value in values.items() if value is None]
    if not missing:
        return values
    way_out = ""
    if table == "life_history" and not set(missing).isdisjoint(DERIVABLE):
        if not derive and not asks_for_derivation(stock.settings.life_history):
            way_out = Message("or_give_oldest_age")
        elif "m" in missing or "k" in missing:
            way_out = Message("give_m_or_oldest_age")
        else:
            way_out = Message("or_give_longest")
        if not derive and follows_months(stock):
            way_out += Message("integrated_needs_none")
    raise refusal(
        stock,
        Message("method_needs", method=method, missing=named_settings(missing), table=table, way_out=way_out),
        f"{table}.{missing[0]}",
    )


def exact_use_warnings(stock: Stock, *keys: str) -> list[str]:
    """The warning of a method that takes derived values as exact. It names those among `keys`, or else all."""
    used = [found.sentence for key, found in derived_values(stock).items() if key in keys or not keys]
    return [Message("derived_taken_as_exact", used=" ".join(used))] * bool(used)


def with_medians(stock: Stock, *keys: str) -> Stock:
    """A copy for a method's own use, whose settings have the medians of those `keys` that are derived."""
    medians = {key: found.value for key, found in derived_values(stock).items() if key in keys}
    filled = copy.copy(stock)
    filled.settings = with_fields(stock.settings, life_history=with_fields(stock.settings.life_history, **medians))
    return filled


def defaults_used(stock: Stock, table: str, *keys: str) -> list[str]:
    """`key = value` for each of these keys that the user left to its default."""
    values = getattr(stock.settings, table)
    unset = [(key, getattr(values, key)) for key in keys if key not in stock._given.get(table, {})]
    return named_settings(
        f"{key} = {value:g}" if isinstance(value, float) else f"{key} = {str(value).lower()}" for key, value in unset
    )

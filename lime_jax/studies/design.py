"""Study files: base settings, and factors whose levels change them, cell by cell."""

import itertools
import math
import os
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from msgspec import Meta, field

from lime_jax.data.settings import LifeHistory, Positive, Table, check_keys, converted, overridden
from lime_jax.data.stock import read_tables
from lime_jax.errors import InputError, suggestion
from lime_jax.studies.operating import KINDS

BUILT_IN = Path(__file__).parent / "builtin"
FORMAT = 1
MAX_CELLS, MAX_REPLICATES, MAX_FITS = 10_000, 1_000_000, 20_000_000
# Tables that a factor's level may change. The first two decide the data.
DATA_TABLES = ("operating_model", "life_history")
TABLES = (*DATA_TABLES, "estimator", "integrated", "lime", "mean_length", "catch_at_age", "production", "priors")
RESERVED = ("quantity", "replicate", "replicates", "converged", "truth", "estimate", "se", "status")

Level = str | bool | int | float


class Header(Table, frozen=True, kw_only=True):
    format: int = FORMAT
    name: str
    description: str = ""
    replicates: Annotated[int, Meta(ge=1, le=MAX_REPLICATES)] = 100
    quantities: Annotated[list[str], Meta(min_length=1)] | None = None
    aicc_support: Positive | None = None
    factors: dict[str, Annotated[list[Level], Meta(min_length=1)]] = field(default_factory=dict)
    levels: dict[str, dict[str, dict[str, dict[str, Any]]]] = field(default_factory=dict)
    exclude: list[dict[str, Level | list[Level]]] = field(default_factory=list)


class Cell(NamedTuple):
    levels: dict[str, Level]
    tables: dict[str, Any]


class Design(NamedTuple):
    source: str
    header: Header
    cells: list[Cell]


def built_in_names(folder: Path = BUILT_IN) -> list[str]:
    return sorted(path.stem for path in folder.glob("*.toml") if not path.stem.startswith("_"))


def located(name_or_file: str | os.PathLike[str], folder: Path = BUILT_IN) -> Path:
    """The built-in file of that name, or else the user's."""
    names = built_in_names(folder)
    if name_or_file in names:
        return folder / f"{name_or_file}.toml"
    if not Path(name_or_file).is_file():
        raise InputError(f"{name_or_file} is neither a file nor built in. {suggestion(str(name_or_file), names)}")
    return Path(name_or_file)


def read_located(path: Path, overrides: Mapping[str, Any], folder: Path, known: int) -> tuple[dict[str, Any], str]:
    """The tables of a file in the `known` format, and its name in messages. One from `folder` is built in."""
    source = path.stem if path.parent == folder else str(path)
    given = overridden({"name": path.stem} | read_tables(path), overrides)
    if given.get("format", known) != known:
        raise InputError(f"{source}: format {given['format']} needs a newer lime-jax.")
    return given, source


def read_design(path: Path, overrides: Mapping[str, Any]) -> Design:
    """A study file as its cells: every combination of its factors' levels that it does not exclude."""
    given, source = read_located(path, overrides, BUILT_IN, FORMAT)
    check_keys(given, [*TABLES, *Header.__struct_fields__], source)
    base = {name: given.pop(name, {}) for name in TABLES}
    for name, table in base.items():
        if not isinstance(table, dict):
            raise InputError(f"{source}: {name} must be a table, [{name}]. To vary it, list its levels in [factors].")
    header = converted(given, Header, source)
    count = math.prod(map(len, header.factors.values()))
    if count > MAX_CELLS or count * header.replicates > MAX_FITS:
        raise InputError(
            f"{source}: {count:,} cells of {header.replicates:,} replicates are past the limit of {MAX_CELLS:,} "
            f"cells or {MAX_FITS:,} fits. Split the study."
        )
    changes = {factor: _changes(source, header, factor, base) for factor in header.factors}
    _check_exclusions(source, header)
    cells = []
    for combination in itertools.product(*header.factors.values()):
        levels = dict(zip(header.factors, combination, strict=True))
        if not any(_matches(levels, rule) for rule in header.exclude):
            tables = base
            for factor, level in levels.items():
                tables = overridden(tables, changes[factor][level])
            # What the user sets for this run wins over any level.
            tables = overridden(tables, {k: v for k, v in overrides.items() if k.split(".")[0] in TABLES})
            cells.append(Cell(levels, {name: table for name, table in tables.items() if table or name in DATA_TABLES}))
    if not cells:
        raise InputError(f"{source}: `exclude` leaves no cell to run.")
    return Design(source, header, cells)


def operating_kind(table: Mapping[str, Any], source: str) -> Any:
    """The type that holds the other keys of this [operating_model]."""
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"{source}: operating_model.kind is {kind!r}. {suggestion(str(kind), KINDS)}")
    return KINDS[kind]


@cache
def _shared_levels() -> dict[str, Any]:
    return read_tables(BUILT_IN / "_levels.toml")


def _changes(source: str, header: Header, factor: str, base: dict[str, Any]) -> dict[Level, dict[str, Any]]:
    """For each level of a factor, the settings it changes, by dotted key."""
    levels = header.factors[factor]
    if factor in RESERVED or len(set(levels)) < len(levels):
        raise InputError(f"{source}: factors.{factor} must have another name, or list each level once.")
    named = _shared_levels().get(factor, {}) | header.levels.get(factor, {})
    if named:
        for level in levels:
            if level not in named:
                raise InputError(
                    f"{source}: factors.{factor} has the level {level!r}, but there is no [levels.{factor}.{level}]. "
                    + suggestion(str(level), named)
                )
            check_keys(named[level], TABLES, source, f"levels.{factor}.{level}.")
        return {
            level: {f"{table}.{key}": value for table, keys in named[level].items() for key, value in keys.items()}
            for level in levels
        }
    own = operating_kind(base["operating_model"], source).__struct_fields__
    keys = {key: f"life_history.{key}" for key in LifeHistory.__struct_fields__}
    keys |= {key: f"operating_model.{key}" for key in own}
    if factor not in keys and not ("." in factor and factor.split(".")[0] in TABLES):
        raise InputError(
            f"{source}: factors.{factor} is neither a setting nor has it [levels.{factor}.NAME] tables. "
            + suggestion(factor, [*keys, *header.levels])
        )
    return {level: {keys.get(factor, factor): level} for level in levels}


def _check_exclusions(source: str, header: Header) -> None:
    for rule in header.exclude:
        for factor in rule.keys() - header.factors.keys():
            raise InputError(
                f"{source}: exclude names {factor!r}, which is no factor. {suggestion(factor, header.factors)}"
            )


def _matches(levels: dict[str, Level], rule: dict[str, Level | list[Level]]) -> bool:
    return all(levels[factor] in (value if isinstance(value, list) else [value]) for factor, value in rule.items())

"""From what is typed and dropped in to a stock, or to the question that stands in its way. This runs in threads."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from pathlib import Path
from typing import Any

import lime_jax as lj
from lime_jax.app import fields
from lime_jax.app.fields import FIELDS
from lime_jax.app.work import STOCK_FILE, Work
from lime_jax.data.life_history import Derived
from lime_jax.data.observations import Doubt
from lime_jax.data.observe import ColumnRole, Unsettled
from lime_jax.data.settings import COLUMN_ROLES, overridden, validate
from lime_jax.data.stock import derived_values, from_tables, given_settings
from lime_jax.data.tables.cells import is_ambiguous, to_number
from lime_jax.data.tables.names import folded, role_of_values, strength
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message, as_message

PROPOSAL = ("minimum_length", "maximum_length", "gear_l50", "gear_of", "effort")


class Scope(IntEnum):
    """Each result depends on the settings of its own scope, and of all those before it."""

    STATUS = 1
    ADVICE = 2  # the recommended size, which the first page and the reports have
    MEASURES = 3
    RULES = 4


def scope_of(key: str) -> Scope:
    """The first result that a dotted key bears on."""
    table, _, name = key.partition(".")
    if table == "management" and name in ("release_mortality", "chance"):
        return Scope.ADVICE
    if table == "management" and name in PROPOSAL:
        return Scope.MEASURES
    return Scope.RULES if table in ("management", "rules") else Scope.STATUS


# Linf and the like decide the bins, and which fish are too long to believe. These have no say in the reading.
_NOT_READ = {f"life_history.{key}" for key in ("m", "k", "t0", "max_observed_age", "maturity_l50", "maturity_l95")}
# How a file is laid out holds for all its rows. Its bins, years and sample sizes may differ from species to species.
LAYOUT = (
    "columns",
    "where",
    "sheet",
    "decimal",
    "encoding",
    "date_order",
    "date_origin",
    "negative_codes",
    "mature_stages",
    "sex_codes",
    "numbered_columns",
)
_KIND_OF_COLUMN = {
    "catch": "catch",
    "effort": "effort",
    "index": "index",
    "sd": "index",
    "cv": "index",
    "age": "ages",
    "mean_length": "mean_lengths",
}


@dataclass(frozen=True, eq=False)
class Read:
    """The work, and the stock that it gives or the reason that it gives none.

    Attributes:
        unmoved: The stock before any slider moved a derived value.
        added: What the sliders add to the work's settings, by dotted key.
    """

    work: Work
    stock: lj.Stock | None = None
    error: InputError | None = None
    unmoved: lj.Stock | None = None
    added: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def derived(self) -> dict[str, Derived]:
        found = derived_values(self.stock, derive=True) if self.stock else {}
        return {f"life_history.{key}": one for key, one in found.items()}

    @cached_property
    def tabled(self) -> dict[str, Any]:
        """What the table of life history by species supplies, by dotted key."""
        life = given_settings(self.stock).get("life_history", {}) if self.stock and "traits" in self.work.named else {}
        life = {name: x for name, x in life.items() if name != "sources"}
        return {key: x for name, x in life.items() if (key := f"life_history.{name}") not in self.work.values}

    @cached_property
    def values(self) -> dict[str, Any]:
        """Every setting by its dotted key, whether given, moved, derived or from a table of life history."""
        return self.tabled | self.work.values | {key: found.value for key, found in self.derived.items()}

    @cached_property
    def problems(self) -> dict[str, InputError]:
        """The fields that must be put right or filled in."""
        found = {key: x for key in self.work.drafts if isinstance(x := _tried(self.work, key), InputError)}
        if "catch" in self.work.named and fields.CATCH_UNIT.key not in self.work.values:
            found[fields.CATCH_UNIT.key] = InputError("Say whether the catch is a weight or a number of fish.")
        return found

    def problems_within(self, scope: Scope) -> dict[str, InputError]:
        return {key: error for key, error in self.problems.items() if scope_of(key) <= scope}

    @property
    def doubts(self) -> list[Doubt]:
        """What stops the reading or is unsure, if a setting settles it."""
        if isinstance(self.error, Unsettled):
            return list(self.error.questions)
        if self.error and self.error.key:
            return [Doubt(self.error.message, self.error.key, self.error.choices)]
        return self.stock.doubts if self.stock else []

    @property
    def columns(self) -> Sequence[ColumnRole]:
        """What each column was taken for, as far as the reading got."""
        return self.stock.columns if self.stock else self.error.columns if isinstance(self.error, Unsettled) else ()

    @property
    def has_lengths(self) -> bool:
        return self.stock is not None and self.stock.observations.lengths is not None

    @property
    def can_assess(self) -> bool:
        return self.has_lengths and not self.problems_within(Scope.STATUS) and "life_history.m" in self.values

    def inputs(self, scope: Scope) -> object:
        """Plain values that are equal for reads that give the same numbers, as far as `scope`."""
        settings = {key: x for key, x in self.work.values.items() if key != "name" and scope_of(key) <= scope}
        return settings | self.added, {name: contents.digest for name, contents in self.work.files.items()}

    def beyond(self, scope: Scope) -> dict[str, Any]:
        """The settings that only later results depend on."""
        return {key: value for key, value in self.work.values.items() if scope_of(key) > scope}

    @cached_property
    def species_column(self) -> str | None:
        """Of the columns by which rows were chosen, the one that is likeliest to tell stocks apart."""
        chosen = self.work.tables.get("data", {}).get("where", {})
        return max(chosen, key=lambda column: holds_species(self.work, f"data.where.{column}"), default=None)

    @cached_property
    def title(self) -> str:
        """The stock's name, after that of any chosen species that it leaves out."""
        key, name = f"data.where.{self.species_column}", self.work.name or "stock"
        species = fields.words_for(key, self.work.values[key]) if self.species_column else ""
        return f"{species} ({name})" if holds_species(self.work, key) and folded(species) not in folded(name) else name

    @cached_property
    def subject(self) -> object:
        """A value that is equal for reads of the same fish, whose answers can be compared."""
        return self.work.contents("lengths"), {key: x for key, x in self.work.values.items() if chooses_fish(key)}


def worded(problem: InputError | str) -> str:
    """A problem as a sentence on the page, where there is no stock file to name."""
    text = str(problem).removeprefix(f"{STOCK_FILE}: ")
    return text if text == str(problem) else text[:1].upper() + text[1:]


def chooses_fish(key: str) -> bool:
    """Whether a setting picks which fish of the file are read, as the choice of a species or a sheet does."""
    return key in ("data.sheet", "data.sheet.lengths") or key.startswith("data.where.")


def holds_species(work: Work, key: str) -> bool:
    """Whether a key of `data.where` chooses a species, by the name of its column or by what that holds."""
    table, column = fields.table_and_name(key)
    choices = work.menus.get(key, ("", []))[1]
    return table == "data.where" and (bool(strength(column, "species")) or role_of_values(choices) == "species")


def kind_of(work: Work, key: str) -> str:
    """The kind of data whose file a key of `[data]` is about."""
    table, name = ".".join(key.split(".")[:2]), key.split(".", 2)[-1]
    if name in work.named and key == f"data.{name}":
        return name
    if key == fields.CATCH_UNIT.key:
        return "catch"
    if table == "data.sheet" and key != table:
        return name
    if table == "data.columns" and _KIND_OF_COLUMN.get(name) in work.named:
        return _KIND_OF_COLUMN[name]
    return work.menus[key][0] if key in work.menus else "lengths"


def kind_named_in(work: Work, message: str) -> str:
    """The kind of data that a message is about. A reader's message begins with its file, and any sheet."""
    kinds = [kind for kind, name in work.named.items() if message.startswith((f"{name}:", f"{name},", f"{name} "))]
    on_sheet = [kind for kind in kinds if f"(sheet {work.values.get(f'data.sheet.{kind}')})" in message]
    return next(iter(on_sheet or kinds), "lengths")


def read(work: Work, before: Read | None = None) -> Read:
    """The files are read again unless nothing that bears on them has changed since `before`.

    The work comes back with a menu for every question that the reading raised.
    """
    if work.named.keys().isdisjoint(("lengths", "mean_lengths")):
        return Read(work)
    if before and before.unmoved and _read_with(work) == _read_with(before.work):
        found = Read(work, before.unmoved.with_settings(_differences(before.work, work)))
    else:
        try:
            found = Read(work, stock_of(work))
        except InputError as error:
            found = Read(work, error=error)
        found = replace(found, work=replace(work, menus=_menus(found)))
    return _with_moves(found)


def stock_of(work: Work) -> lj.Stock:
    with unpacked(work) as folder:
        return from_tables(work.tables, STOCK_FILE, folder)


@contextmanager
def unpacked(work: Work) -> Iterator[Path]:
    """A folder that holds only the work's files, so that no setting can reach another file on the machine."""
    if work.missing:
        raise InputError(Message("files_still_needed", names=work.missing))
    with tempfile.TemporaryDirectory(prefix="lime-jax-") as folder:
        for name, contents in work.files.items():
            Path(folder, name).write_bytes(contents)
        yield Path(folder)


def tables_of(read: Read) -> dict[str, Any]:
    """The stock file that gives the page's numbers."""
    return overridden(read.work.tables, read.added)


def _read_with(work: Work) -> object:
    bears = {key: x for key, x in work.values.items() if key.startswith(("data.", "life_history.", fields.SURVEYS.key))}
    return work.files, {key: value for key, value in bears.items() if key not in _NOT_READ or "traits" in work.named}


def _differences(old: Work, new: Work) -> dict[str, Any]:
    """The overrides that turn the old work's settings into the new. What the files themselves declared stays."""
    tables = [table for table in old.tables | new.tables if table not in ("data", "name")]
    keys = [(table, key) for table in tables for key in old.tables.get(table, {}) | new.tables.get(table, {})]
    return {"name": new.tables.get("name")} | {
        f"{table}.{key}": new.tables.get(table, {}).get(key) for table, key in keys
    }


def _with_moves(found: Read) -> Read:
    moved = {key: value for key, value in found.work.moved.items() if key in found.derived}
    if found.stock and (added := {key.replace("life_history.", "guesses."): x for key, x in moved.items()}):
        return replace(found, stock=found.stock.with_settings(added), unmoved=found.stock, added=added)
    return replace(found, unmoved=found.stock)


def _menus(found: Read) -> dict[str, tuple[str, list[str]]]:
    work, stock = found.work, found.stock
    menus = dict(work.menus)
    for message, key, choices in found.doubts:
        if choices and key not in fields.FIELDS:
            menus[key] = kind_named_in(work, message), list(choices)
    # Some messages advise a choice without listing what there is to choose. Asking for the impossible lists it.
    said = [*stock.warnings, *stock.observations.notes] if stock else [doubt.message for doubt in found.doubts]
    said = said or ([found.error.message] if found.error else [])
    for message in said:
        kind = kind_named_in(work, message)
        for key in as_message(message).settings:
            key = f"{key}.{kind}" if key == "data.sheet" else key
            if key not in menus and key not in fields.FIELDS and (choices := _choices(work, key)):
                menus[key] = kind, list(choices)
    return menus


def _choices(work: Work, key: str) -> tuple[str, ...]:
    table, _, name = key.rpartition(".")
    if table == "data.sheet" or (table == "data.columns" and name in COLUMN_ROLES):
        try:
            stock_of(work.with_value(key, "\0 none such"))
        except InputError as error:
            none = [""] * (table == "data.columns" and name != "length")
            return (*error.choices, *none) if error.key == key else ()
    return tuple(fields.options_of(key))


def number_in(text: str) -> float:
    """Read a number with either decimal mark. If the text could be two numbers, the error has both as `choices`."""
    bare = text.strip().replace("−", "-").replace("\xa0", " ").replace("\u202f", " ")
    if is_ambiguous(bare):
        small, large = sorted((to_number(bare, mark) for mark in ".,"), key=abs)
        # A fourth decimal keeps the small one from being in doubt again.
        choices = [f"{small:.4f}" if small % 1 else f"{small:.0f}", f"{large:.0f}"]
        raise InputError(f"“{text.strip()}” can be read in two ways. Which do you mean?", choices=choices)
    if math.isnan(value := to_number(bare, ".")):
        raise InputError(f"“{text.strip()}” is not a number. Write it like 0.25 or 0,25.")
    if value and not 1e-12 < abs(value) < 1e12:
        raise InputError(f"“{text.strip()}” is far too {'large' if abs(value) > 1 else 'small'}.")
    return int(value) if value.is_integer() else value


def share_in(field: fields.Field, text: str) -> float:
    """Read a percentage as a share. One under 1 is refused, since it is more likely a share already."""
    if not 1 <= (value := number_in(text.removesuffix("%"))) <= 100:
        raise InputError(Message("entry_not_a_percentage", label=field.label))
    return round(value / 100, 6)


def takes_a_number(key: str) -> bool:
    return key in FIELDS and not (FIELDS[key].is_text or FIELDS[key].options)


def entered(work: Work, key: str, entry: Any) -> Work:
    """The work with a field's text or a menu's value entered. That may also put an earlier draft right."""
    work = work.with_value(key, None)
    if isinstance(entry, str) and key in FIELDS:
        entry = entry.strip() or None
    if entry is not None:
        work = replace(work, drafts=work.drafts | {key: entry})
    for draft in [*reversed(work.drafts), *work.drafts]:
        if draft in work.drafts and isinstance(tried := _tried(work, draft), Work):
            work = tried
    return work


def _tried(work: Work, key: str) -> Work | InputError:
    entry = work.drafts[key]
    try:
        if takes_a_number(key) and isinstance(entry, str):
            entry = share_in(FIELDS[key], entry) if FIELDS[key].unit == "%" else number_in(entry)
        work = work.with_value(key, entry)
        validate(work.tables, STOCK_FILE)
    except InputError as error:
        return error
    return work

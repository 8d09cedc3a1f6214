"""All that a user has entered for one stock, as one value that is replaced whole, and the steps to undo it."""

import copy
import hashlib
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

from lime_jax.data.settings import DATA_KINDS
from lime_jax.files import folder_name, numbered
from lime_jax.text import dotted

STOCK_FILE, APP_FILE = "stock.toml", "lime-jax-app.json"
MOST_STEPS = 50


class Contents(bytes):
    """The bytes of a file. A file is known by these, whatever its name."""

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self).hexdigest()


@dataclass(frozen=True)
class Work:
    """Each change makes a new one, so undo, and a fit that is under way, keep what they were given.

    Attributes:
        tables: As a stock file has them, and always valid.
        files: By plain name. Nothing else is ever read.
        drafts: Entries by dotted key that cannot be used as they stand.
        moved: Where the sliders have put values that would be derived, by dotted key.
        notes: What an upgrade of the work has to say beside a field, until that is next changed.
        menus: By dotted key, the kind of data that raised each question so far, and its choices.
        borrowed: The example's keys, whose values must not pass to the user's own lengths.
    """

    tables: dict[str, Any] = field(default_factory=dict)
    files: dict[str, Contents] = field(default_factory=dict)
    drafts: dict[str, Any] = field(default_factory=dict)
    moved: dict[str, float] = field(default_factory=dict)
    notes: dict[str, str] = field(default_factory=dict)
    menus: dict[str, tuple[str, list[str]]] = field(default_factory=dict)
    borrowed: list[str] = field(default_factory=list)

    @cached_property
    def values(self) -> dict[str, Any]:
        """Every setting by its dotted key."""
        return dotted(self.tables, parts=3)

    @property
    def named(self) -> dict[str, str]:
        """The name of each kind of data's file."""
        data = self.tables.get("data", {})
        return {kind: data[kind] for kind in DATA_KINDS if isinstance(data.get(kind), str)}

    @property
    def missing(self) -> list[str]:
        return list(dict.fromkeys(name for name in self.named.values() if name not in self.files))

    @property
    def entered(self) -> list[str]:
        """The keys that are the user's own, and so would be a loss."""
        return [key for key in self.values | self.drafts | self.moved if key not in self.borrowed or key in self.moved]

    @property
    def name(self) -> str:
        return self.tables.get("name", "")

    @property
    def stem(self) -> str:
        """The stock's name as downloads have it."""
        return folder_name(self.name)

    def contents(self, kind: str) -> Contents | None:
        return self.files.get(self.named.get(kind, ""))

    def with_value(self, key: str, value: Any) -> Self:
        """The work with one key set, or removed by None. The last part of a key may be a column's name, with dots."""
        drafts, moved, notes = (_omitting(key, held) for held in (self.drafts, self.moved, self.notes))
        borrowed = [other for other in self.borrowed if other != key]
        work = replace(self, drafts=drafts, moved=moved, notes=notes, borrowed=borrowed)
        tables = copy.deepcopy(self.tables)
        *path, last = key.split(".", 2)
        table = tables
        for name in path:
            # One sheet for every file becomes a sheet for each.
            if not isinstance(inner := table.get(name, {}), dict):
                inner = dict.fromkeys(self.named, inner)
            table[name] = inner
            table = inner
        table[last] = value
        work = replace(work, tables=_pruned(tables))
        return replace(work, files={name: held for name, held in self.files.items() if name in work.named.values()})

    def without(self, keys: list[str]) -> Self:
        """The work without these keys, or the menus that asked about them."""
        work = self
        for key in keys:
            work = work.with_value(key, None)
        return replace(work, menus={key: asked for key, asked in work.menus.items() if key not in keys})

    def with_file(self, kind: str, name: str, contents: bytes) -> Self:
        work = self.with_value(f"data.{kind}", None)
        name = _free(plain_name(name), contents, work.files)
        return replace(work.with_value(f"data.{kind}", name), files=work.files | {name: Contents(contents)})

    def record(self) -> dict[str, Any]:
        """Plain values, with each file as its digest."""
        files = {name: contents.digest for name, contents in self.files.items()}
        return {one.name: getattr(self, one.name) for one in fields(self)} | {"files": files}

    @classmethod
    def from_record(cls, record: Mapping[str, Any], by_digest: Mapping[str, Contents]) -> Self:
        files = {name: by_digest[digest] for name, digest in record["files"].items()}
        menus = {key: (kind, choices) for key, (kind, choices) in record["menus"].items()}
        return cls(**{**record, "files": files, "menus": menus})

    @property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self.record(), sort_keys=True).encode()).hexdigest()


def plain_name(path: str) -> str:
    """The last part of a path, as a name that every system allows."""
    name = re.sub(r'[<>:"|?*\x00-\x1f\x7f\ud800-\udfff]', "_", re.split(r"[\\/]", path)[-1]).strip(". ")
    return name.encode()[-200:].decode(errors="ignore") or "data"


def among(files: Mapping[str, bytes], name: str) -> bytes | None:
    """The contents of the file of this name, if it is there. As on Windows, the letter case need not match."""
    return files.get(name, next((held for other, held in files.items() if other.casefold() == name.casefold()), None))


def _free(name: str, contents: bytes, taken: Mapping[str, bytes]) -> str:
    """A name that no other file has. One workbook may serve twice under its name."""
    allowed = (one for one in numbered(name) if one.casefold() not in (STOCK_FILE, APP_FILE))
    return next(one for one in allowed if among(taken, one) in (None, contents))


def _omitting(key: str, held: Mapping[str, Any]) -> dict[str, Any]:
    return {other: value for other, value in held.items() if other != key}


def _pruned(tables: dict[str, Any]) -> dict[str, Any]:
    inner = {key: _pruned(value) if isinstance(value, dict) else value for key, value in tables.items()}
    return {key: value for key, value in inner.items() if value is not None and value != {}}


class Step(NamedTuple):
    """The work after one of the user's actions."""

    work: Work
    what: str = ""  # the action that gave it
    afresh: bool = False  # whether the step before is of another stock


class Steps(NamedTuple):
    """The steps that can be undone or redone, and the `place` of the present one."""

    steps: tuple[Step, ...]
    place: int = 0

    @property
    def work(self) -> Work:
        return self.steps[self.place].work

    @property
    def to_undo(self) -> Step | None:
        return self.steps[self.place] if self.place else None

    @property
    def to_redo(self) -> Step | None:
        return self.steps[self.place + 1] if self.place + 1 < len(self.steps) else None

    def then(self, step: Step, continued: bool = False) -> "Steps":
        """Add a step. One that is `continued`, as by a slider that still moves, replaces a last step of its kind."""
        merged = continued and self.to_undo is not None and self.to_undo[1:] == step[1:] and not step.afresh
        steps = (*self.steps[: self.place + (not merged)], step)[-MOST_STEPS - 1 :]
        return Steps(steps, len(steps) - 1)

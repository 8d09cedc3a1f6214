"""Keeps all work and its slow results on the user's computer, in one SQLite file. A save is whole or not at all."""

import json
import os
import secrets
import sqlite3
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import platformdirs

from lime_jax.app.reading import entered
from lime_jax.app.work import Contents, Step, Steps, Work
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message

FORMAT = 2
MOST_RESULTS = 20  # for one file of lengths
_TABLES = (
    "CREATE TABLE work (id TEXT PRIMARY KEY, name TEXT, files TEXT, saved REAL, digest TEXT, own INTEGER, steps TEXT)",
    "CREATE TABLE file (digest TEXT PRIMARY KEY, contents BLOB)",
    "CREATE TABLE uses (id TEXT REFERENCES work ON DELETE CASCADE, digest TEXT)",
)
_RESULTS = "CREATE TABLE result (key TEXT PRIMARY KEY, lengths TEXT REFERENCES file ON DELETE CASCADE, contents BLOB)"


class Saved(NamedTuple):
    id: str
    name: str
    files: str
    saved: float
    digest: str


def new_id() -> str:
    return secrets.token_hex(8)


def default_folder() -> Path:
    return Path(os.environ.get("LIME_JAX_WORK") or platformdirs.user_data_dir("lime-jax", appauthor=False))


def _work_of_format_1(record: dict[str, Any], files: Mapping[str, Contents]) -> Work:
    proposal = record.pop("proposal")
    return from_format_1(Work.from_record(record, files), proposal, record["drafts"])


class Store:
    """The saved work. Several servers may share it. Every method raises `InputError` if the file cannot be used."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "saved-work.sqlite"

    def listed(self) -> list[Saved]:
        """The saved work, newest first. Identical work is listed once, and the bare example not at all."""
        with self._transaction() as base:
            query = "SELECT id, name, files, max(saved), digest FROM work WHERE own GROUP BY digest ORDER BY 4 DESC"
            return [Saved(*row) for row in base.execute(query)]

    def holds(self, work: Work) -> bool:
        with self._transaction() as base:
            return base.execute("SELECT 1 FROM work WHERE digest = ?", (work.digest,)).fetchone() is not None

    def result(self, key: str) -> bytes | None:
        with self._transaction() as base:
            return next((blob for (blob,) in base.execute("SELECT contents FROM result WHERE key = ?", (key,))), None)

    def keep(self, key: str, lengths: str, result: bytes) -> None:
        """Store a slow result. It lasts as long as some saved work has the file of `lengths` with this digest."""
        with self._transaction() as base:
            base.execute("REPLACE INTO result SELECT ?, digest, ? FROM file WHERE digest = ?", (key, result, lengths))
            older = "SELECT rowid FROM result WHERE lengths = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?"
            base.execute(f"DELETE FROM result WHERE rowid IN ({older})", (lengths, MOST_RESULTS))

    def load(self, id: str) -> Steps | None:
        with self._transaction() as base:
            return self._load(base, id)

    def save(self, id: str, steps: Steps, known: Work | None, aside: Iterable[Work] = ()) -> None:
        """Save the work. `known` is what the caller last had under `id`, and `aside` is work to keep on its own."""
        with self._transaction() as base:
            digest = base.execute("SELECT digest FROM work WHERE id = ?", (id,)).fetchone()
            if digest and (known is None or digest[0] != known.digest) and (theirs := self._load(base, id)):
                self._write(base, new_id(), theirs)  # another server has saved here since
            for work in aside:
                if work.entered:
                    self._write(base, new_id(), Steps((Step(work),)))
            self._write(base, id, steps)
            self._tidy(base)

    def delete(self, digest: str) -> None:
        with self._transaction() as base:
            base.execute("DELETE FROM work WHERE digest = ?", (digest,))
            self._tidy(base)

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with suppress(FileExistsError):  # the folder may have been there already, and be open to other accounts
                self.path.touch(mode=0o600, exist_ok=False)
            with closing(sqlite3.connect(self.path, timeout=30, isolation_level=None)) as base, base:
                base.execute("PRAGMA foreign_keys = ON")
                base.execute("PRAGMA secure_delete = ON")
                base.execute("BEGIN IMMEDIATE")
                (version,) = base.execute("PRAGMA user_version").fetchone()
                if version > FORMAT:
                    raise InputError(Message("work_from_newer_release", name=self.path, format=version))
                if version < FORMAT:
                    self._upgrade(base, version)
                yield base
        except (OSError, sqlite3.Error) as error:
            reason = getattr(error, "strerror", str(error))
            raise InputError(Message("store_unusable", path=self.path, reason=reason)) from None

    def _upgrade(self, base: sqlite3.Connection, version: int) -> None:
        """Bring a file of format 1, or an empty one, to today's format. Damaged work is left as it is."""
        for statement in (*(() if version else _TABLES), _RESULTS, f"PRAGMA user_version = {FORMAT}"):
            base.execute(statement)
        for id, saved in base.execute("SELECT id, saved FROM work").fetchall():
            with suppress(InputError):
                if steps := self._load(base, id, _work_of_format_1):
                    self._write(base, id, steps)
                    base.execute("UPDATE work SET saved = ? WHERE id = ?", (saved, id))

    def _load(self, base: sqlite3.Connection, id: str, work_of: Callable[..., Work] = Work.from_record) -> Steps | None:
        if (row := base.execute("SELECT steps FROM work WHERE id = ?", (id,)).fetchone()) is None:
            return None
        held = base.execute("SELECT contents FROM file JOIN uses USING (digest) WHERE id = ?", (id,))
        files = {contents.digest: contents for contents in (Contents(blob) for (blob,) in held)}
        try:
            steps, place = json.loads(row[0])
            return Steps(tuple(Step(work_of(record, files), *rest) for record, *rest in steps), place)
        except (KeyError, TypeError, ValueError):
            raise InputError(f"This piece of work is damaged in {self.path}.") from None

    @staticmethod
    def _write(base: sqlite3.Connection, id: str, steps: Steps) -> None:
        work, text = steps.work, json.dumps([[(one.record(), *rest) for one, *rest in steps.steps], steps.place])
        row = id, work.name, ", ".join(work.files), time.time(), work.digest, bool(work.entered), text
        base.execute("DELETE FROM work WHERE id = ?", (id,))
        base.execute("INSERT INTO work VALUES (?, ?, ?, ?, ?, ?, ?)", row)
        held = {digest for (digest,) in base.execute("SELECT digest FROM file")}
        files = {contents.digest: contents for step in steps.steps for contents in step.work.files.values()}
        base.executemany("INSERT INTO file VALUES (?, ?)", [(x, memoryview(files[x])) for x in files.keys() - held])
        base.executemany("INSERT INTO uses VALUES (?, ?)", [(id, digest) for digest in files])

    @staticmethod
    def _tidy(base: sqlite3.Connection) -> None:
        base.execute("DELETE FROM file WHERE digest NOT IN (SELECT digest FROM uses)")


STEP_4, _TARGET = "measures.", "reference_points.spr_target"


def from_format_1(work: Work, proposal: Mapping[str, float], drafts: Mapping[str, Any]) -> Work:
    """Upgrade work of format 1, whose step 4 had a `proposal`, `drafts` and a target apart from the settings."""
    work = work.without([key for key in drafts if key.startswith(STEP_4)])
    entries = {**proposal, **{key.removeprefix(STEP_4): x for key, x in drafts.items() if key.startswith(STEP_4)}}
    target = entries.pop("target", None)
    if target is not None and _TARGET not in work.values:
        work = entered(work, _TARGET, target)
    elif target not in (None, work.values.get(_TARGET)):
        note = f"Step 4 had a target of its own, {target}. Every step now has the one that is entered here."
        work = replace(work, notes={_TARGET: note})
    if "gear_l50" in entries:
        work = work.with_value("management.gear_of", None)
    for name, entry in entries.items():
        work = entered(work, f"management.{name}", None if (name, entry) == ("minimum_length", 0) else entry)
    return work

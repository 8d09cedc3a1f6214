"""What one tab has entered: a stock file's tables and the files that they name, held in memory."""

import copy
import io
import re
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from importlib.resources import files as package_files
from itertools import count
from pathlib import Path, PurePosixPath
from typing import Any, Self

import tomlkit

from lime_jax.data import example, limits
from lime_jax.data.settings import DATA_KINDS, validate
from lime_jax.data.stock import Stock, from_tables
from lime_jax.data.stock_file import tables_in
from lime_jax.data.tables.sources import File, located, read_bytes
from lime_jax.errors import InputError

MAX_UPLOAD_BYTES = 50_000_000
STOCK_FILE = "stock.toml"
_HEADING = f"# A lime-jax stock file. Assess it with: lime-jax assess {STOCK_FILE}\n"
_OF_OTHER_FILES = {*DATA_KINDS, "catch_unit"} - {"lengths", "sample_sizes"}


def too_large(name: str) -> InputError:
    return InputError(
        f"{name} is over the app's limit of {MAX_UPLOAD_BYTES / 1e6:.0f} MB a file. Name it in a stock file, and start "
        f"the app with: lime-jax app {STOCK_FILE}"
    )


@dataclass(frozen=True, eq=False)
class Work:
    """Each change makes a new one, so a fit that is under way keeps what it was given.

    Attributes:
        tables: As a stock file has them.
        files: Contents by plain name. Nothing else is ever read.
        borrowed: The example's values by dotted key, which must not pass to the user's own lengths.
        shelved: The reading options of earlier length files by name, which come back with the file.
    """

    tables: dict[str, Any] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)
    borrowed: dict[str, Any] = field(default_factory=dict)
    shelved: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def values(self) -> dict[str, Any]:
        """Every setting by its dotted key."""
        return dict(_dotted(self.tables))

    @property
    def named(self) -> dict[str, str]:
        """The name of each kind of data's file."""
        data = self.tables.get("data", {})
        return {kind: data[kind] for kind in DATA_KINDS if isinstance(data.get(kind), str)}

    @property
    def missing(self) -> list[str]:
        return list(dict.fromkeys(name for name in self.named.values() if name not in self.files))

    def with_value(self, key: str, value: Any) -> Self:
        """None removes the key. The last part of a key may be a column's name, dots and all."""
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
        borrowed = {other: given for other, given in self.borrowed.items() if other != key}
        return replace(self, tables=_pruned(tables), borrowed=borrowed)

    def with_file(self, kind: str, name: str, contents: bytes) -> Self:
        others = {self.named[other] for other in self.named if other != kind}
        kept = {other: held for other, held in self.files.items() if other in others}
        name = _free(plain_name(name), contents, kept)
        work = self._for_lengths(name) if kind == "lengths" else self
        return replace(work.with_value(f"data.{kind}", name), files=kept | {name: contents})

    def _for_lengths(self, name: str) -> Self:
        """What settled one length file could silently misread another. Life history that was entered stays."""
        work, old = self, self.named.get("lengths")
        for key in self.borrowed:
            work = work.with_value(key, None)
        if old not in (None, name):
            data = work.tables.get("data", {})
            own = {key: value for key, value in data.items() if key not in _OF_OTHER_FILES}
            data = {key: value for key, value in data.items() if key not in own} | self.shelved.get(name, {})
            if own.get("sample_sizes") in self.files:
                del own["sample_sizes"]
            work = replace(work, tables=work.tables | {"data": data}, shelved=self.shelved | {str(old): own})
        if work.tables.get("name") in (None, old and Path(old).stem):
            work = work.with_value("name", Path(name).stem)
        return work

    def with_uploads(self, uploads: Mapping[str, bytes]) -> "Work":
        """A stock file or a saved folder, files that an open stock file still lacks, or else one file of lengths."""
        given = {plain_name(name): contents for name, contents in uploads.items()}
        saved = [name for name in given if name.lower().endswith((".toml", ".zip"))]
        if len(saved) > 1:
            raise InputError(f"Open one stock at a time: {', '.join(saved)}.")
        if saved and saved[0].lower().endswith(".zip"):
            return _unzipped(saved[0], given[saved[0]])
        if saved:
            # Not from earlier uploads: another stock's lengths.csv must not stand in for this one's.
            return _opened(saved[0], given[saved[0]], lambda path: _among(given, plain_name(path)))
        if wanted := {name: found for name in self.missing if (found := _among(given, name)) is not None}:
            return replace(self, files=self.files | wanted)
        if len(given) > 1:
            raise InputError(
                f"Which of {', '.join(given)} holds the lengths? Drop that one here, and add the others under "
                "“Catch, effort and other data”."
            )
        return self.with_file("lengths", *next(iter(given.items())))

    def stock(self) -> Stock:
        """Read in a folder that holds only `files`, so that no setting can reach another file on the machine."""
        if self.missing:
            raise InputError(f"The stock file also needs {', '.join(self.missing)}. Drop that in too.")
        with tempfile.TemporaryDirectory(prefix="lime-jax-") as folder:
            for name in set(self.named.values()):
                Path(folder, name).write_bytes(self.files[name])
            return from_tables(self.tables, STOCK_FILE, Path(folder))

    def stock_file(self) -> str:
        order = dict.fromkeys(["name", "life_history", "data", *self.tables])
        return _HEADING + tomlkit.dumps({key: self.tables[key] for key in order if key in self.tables})

    def zipped(self) -> bytes:
        """A folder that the command line reads to the same numbers, and that `with_uploads` opens."""
        buffer, folder = io.BytesIO(), self.stem
        with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(f"{folder}/{STOCK_FILE}", self.stock_file())
            for name in self.files.keys() & self.named.values():
                archive.writestr(f"{folder}/{name}", self.files[name])
        return buffer.getvalue()

    @property
    def stem(self) -> str:
        """For the names of downloads."""
        return re.sub(r"\W+", "-", str(self.tables.get("name", ""))).strip("-")[:60] or "stock"


def example_work() -> Work:
    folder = package_files(example)
    work = _opened(STOCK_FILE, (folder / STOCK_FILE).read_bytes(), lambda name: (folder / name).read_bytes())
    return replace(work, borrowed=work.values)


def work_at(path: Path) -> Work:
    """A stock file that was named on the command line, and so may name any file. A data file is taken as lengths."""
    if path.suffix.lower() != ".toml":
        return Work().with_uploads({path.name: read_bytes(path, str(path), limits.MAX_FILE_BYTES)})
    tables = {"name": path.stem} | tables_in(read_bytes(path, str(path), limits.MAX_STOCK_FILE_BYTES), str(path))
    validate(tables, str(path))
    work = Work(tables)
    for kind, name in work.named.items():
        contents = read_bytes(located(File(name, path.parent), kind), name, limits.MAX_FILE_BYTES)
        name = _free(plain_name(name), contents, work.files)
        work = replace(work.with_value(f"data.{kind}", name), files=work.files | {name: contents})
    return work


def plain_name(path: str) -> str:
    """The last part of a path, as a name that every system allows."""
    name = re.sub(r'[<>:"|?*\x00-\x1f\x7f\ud800-\udfff]', "_", re.split(r"[\\/]", path)[-1]).strip(". ")
    return name.encode()[-200:].decode(errors="ignore") or "data"


def _opened(name: str, contents: bytes, find: Callable[[str], bytes | None]) -> Work:
    """An uploaded stock file's paths count only as names of other uploads."""
    if len(contents) > limits.MAX_STOCK_FILE_BYTES:
        raise InputError(f"{name} is over the limit of {limits.MAX_STOCK_FILE_BYTES / 1e6:.0f} MB for a stock file.")
    tables = {"name": Path(name).stem} | tables_in(contents, name)
    validate(tables, name)
    work = Work(tables)
    paths = set(work.named.values())
    if len({plain_name(path).casefold() for path in paths}) < len(paths):
        raise InputError(f"{name} names files of the same name in different folders. Open it with: lime-jax app {name}")
    for kind, path in work.named.items():
        work = work.with_value(f"data.{kind}", plain_name(path))
    return replace(work, files={plain_name(path): found for path in paths if (found := find(path)) is not None})


def _unzipped(name: str, contents: bytes) -> Work:
    def member(path: str) -> bytes | None:
        if path not in archive.namelist():
            return None
        with archive.open(path) as file:
            if len(unpacked := file.read(MAX_UPLOAD_BYTES + 1)) > MAX_UPLOAD_BYTES:
                raise too_large(f"{path} in {name}")
        return unpacked

    try:
        with zipfile.ZipFile(io.BytesIO(contents)) as archive:
            found = [path for path in map(PurePosixPath, archive.namelist()) if path.match("[!.]*.toml")]
            if len(found) != 1:
                raise InputError(f"{name} must hold one stock file (.toml), but has {len(found)}.")
            stock = found[0]
            return _opened(stock.name, member(str(stock)) or b"", lambda path: member(str(stock.parent / path)))
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError) as error:
        raise InputError(f"{name} cannot be unpacked ({error}).") from None


def _among(files: Mapping[str, bytes], name: str) -> bytes | None:
    """As on Windows, the letter case need not match."""
    return files.get(name, next((held for other, held in files.items() if other.casefold() == name.casefold()), None))


def _free(name: str, contents: bytes, taken: Mapping[str, bytes]) -> str:
    """One workbook may serve twice under its name, but two files may not share one."""
    path = PurePosixPath(name)
    names = (name if number == 1 else f"{path.stem}-{number}{path.suffix}" for number in count(1))
    return next(one for one in names if one.casefold() != STOCK_FILE and _among(taken, one) in (None, contents))


def _dotted(tables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in tables.items():
        if isinstance(value, dict) and prefix.count(".") < 2:
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _pruned(tables: dict[str, Any]) -> dict[str, Any]:
    inner = {key: _pruned(value) if isinstance(value, dict) else value for key, value in tables.items()}
    return {key: value for key, value in inner.items() if value is not None and value != {}}

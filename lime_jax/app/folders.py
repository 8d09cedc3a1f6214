"""The work as a folder that the command line reads, zipped or not: writing one, and opening one."""

import io
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib.resources import files as package_files
from pathlib import Path, PurePosixPath
from typing import Any

import msgspec
import tomlkit

from lime_jax.app import fields, reading
from lime_jax.app.reading import Read, Scope, scope_of, tables_of
from lime_jax.app.store import STEP_4, from_format_1
from lime_jax.app.work import APP_FILE, STOCK_FILE, Contents, Work, among, plain_name
from lime_jax.data import example, limits
from lime_jax.data.settings import validate
from lime_jax.data.stock import tables_in
from lime_jax.data.tables.sources import File, located, read_bytes
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message
from lime_jax.reporting.result import Result

MAX_UPLOAD_BYTES = 50_000_000
FORMAT = 2
Find = Callable[[str], bytes | None]  # the contents at a path, which is relative to the stock file


class _Versioned(msgspec.Struct):
    format: int


class Extras(_Versioned, omit_defaults=True):
    """What a stock file cannot hold. It is void once the stock file has been edited, but for format 1's proposal."""

    stock_file_sha256: str = ""
    drafts: dict[str, Any] = {}
    menus: dict[str, tuple[str, list[str]]] = {}
    proposal: dict[str, float] = {}


def too_large(name: str) -> InputError:
    return InputError(Message("upload_too_large", name=name, megabytes=MAX_UPLOAD_BYTES / 1e6))


def stock_file(read: Read) -> str:
    """The text of the stock file that gives the page's numbers."""
    work, tables = read.work, tables_of(read)
    lines = [f"A lime-jax stock file. Assess it with: lime-jax assess {STOCK_FILE}"]
    if Scope.MEASURES in map(scope_of, work.values):
        lines.append(f"Try the proposal with: lime-jax measures {STOCK_FILE}")
    if read.added:
        lines.append("Derived values were moved with the sliders. As [guesses], they stay as unsure as they were.")
    lines += [f"Left out, as it cannot be used: {key} = {entry!a}" for key, entry in work.drafts.items()]
    order = dict.fromkeys(["name", "life_history", "data", *tables])
    return "".join(f"# {line}\n" for line in lines) + tomlkit.dumps({k: tables[k] for k in order if k in tables})


def zipped(read: Read) -> bytes:
    """The work as a .zip: its stock file, its data, and what a stock file cannot hold."""
    work, text = read.work, stock_file(read).encode()
    extras = Extras(FORMAT, Contents(text).digest, work.drafts, work.menus)
    members = {STOCK_FILE: text, APP_FILE: msgspec.json.format(msgspec.json.encode(extras)), **work.files}
    return as_zip({f"{work.stem}/{name}": contents for name, contents in members.items()})


def zipped_results(result: Result) -> bytes:
    """A result's output folder as a .zip."""
    return as_zip({name: contents() for name, contents in result._all_files().items()})


def as_zip(members: Mapping[str, bytes]) -> bytes:
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)
    return buffer.getvalue()


def opened(uploads: Mapping[str, bytes]) -> Work | None:
    """The stock among uploads by path, if they hold a stock file or a zip. Its paths can name only other uploads."""
    by_ending = [[path for path in uploads if path.lower().endswith(end)] for end in (".toml", ".zip")]
    saved = by_ending[0] or by_ending[1]
    if len(saved) > 1:
        raise InputError(f"Open one stock at a time: {', '.join(map(plain_name, saved))}.")
    if not saved:
        return None
    path = PurePosixPath(saved[0])
    if by_ending[0]:

        def find(name: str) -> bytes | None:
            in_place = among(uploads, str(path.parent / name.replace("\\", "/")))
            return among(uploads, str(path.parent / plain_name(name))) if in_place is None else in_place

        return _from_stock_file(path.name, uploads[saved[0]], find)
    return _unzipped(path.name, uploads[saved[0]])


def example_work() -> Work:
    """The example stock, whose values are marked as not the user's own."""
    members = {one.name: one.read_bytes() for one in package_files(example).iterdir() if one.is_file()}
    work = _from_stock_file(STOCK_FILE, members[STOCK_FILE], members.get)
    return replace(work, borrowed=list(work.values))


def work_at(path: Path) -> Work:
    """Open a file that was named on the command line. A stock file may then name any file; any other is of lengths."""
    if path.suffix.lower() != ".toml":
        contents = read_bytes(path, str(path), limits.MAX_FILE_BYTES)
        return opened({path.name: contents}) or Work({"name": path.stem}).with_file("lengths", path.name, contents)
    contents = read_bytes(path, str(path), limits.MAX_STOCK_FILE_BYTES)
    beside = path.with_name(APP_FILE)
    work = _settings(str(path), contents, beside.read_bytes() if beside.is_file() else None)
    for kind, name in work.named.items():
        data = read_bytes(located(File(name, path.parent), kind), name, limits.MAX_FILE_BYTES)
        work = work.with_file(kind, name, data)
    return work


def _from_stock_file(name: str, contents: bytes, find: Find) -> Work:
    if len(contents) > limits.MAX_STOCK_FILE_BYTES:
        raise InputError(f"{name} is over the limit of {limits.MAX_STOCK_FILE_BYTES / 1e6:.0f} MB for a stock file.")
    work = _settings(name, contents, find(APP_FILE))
    if not work.named:
        raise InputError(Message("names_no_data", name=name))
    paths = set(work.named.values())
    if len({plain_name(path).casefold() for path in paths}) < len(paths):
        raise InputError(Message("files_share_a_name", name=name))
    for kind, path in work.named.items():
        work = work.with_value(f"data.{kind}", plain_name(path))
    files = {plain_name(path): Contents(found) for path in paths if (found := find(path)) is not None}
    return replace(work, files=files)


def _settings(name: str, contents: bytes, beside: bytes | None) -> Work:
    extras = _extras(beside) if beside else Extras(FORMAT)
    if extras.stock_file_sha256 != Contents(contents).digest:
        extras = Extras(extras.format, proposal=extras.proposal)
    tables = {"name": Path(name).stem} | tables_in(contents, name)
    work = Work(tables, menus=extras.menus)
    # A folder with no file of extras may hold whatever was typed, number or not.
    typed = {key: x for key, x in work.values.items() if reading.takes_a_number(key) and isinstance(x, str)}
    if any(map(str.isalpha, str(typed.get("data.sample_sizes", "")))):
        del typed["data.sample_sizes"]
    work = work.without(list(typed)).with_value("name", tables["name"])  # which also drops the tables left empty
    guesses = validate(work.tables, name).guesses
    medians = {key: x for key, x in guesses.items() if not key.endswith("_log_sd")}
    work = work.without([f"guesses.{key}" for key in medians])
    work = replace(work, moved={f"life_history.{key}": x for key, x in medians.items()})
    drafts = extras.drafts
    if extras.format == 1:
        work = from_format_1(work, extras.proposal, drafts)
        drafts = {key: entry for key, entry in drafts.items() if not key.startswith(STEP_4)}
    for key, entry in (typed | drafts).items():
        if key not in fields.FIELDS:
            raise InputError(f"{APP_FILE} has an entry that the app does not know, {key!r}.")
        work = reading.entered(work, key, entry)
    return work


def _extras(contents: bytes) -> Extras:
    try:
        if (format := msgspec.json.decode(contents, type=_Versioned).format) > FORMAT:
            raise InputError(Message("work_from_newer_release", name=APP_FILE, format=format))
        return msgspec.json.decode(contents, type=Extras)
    except msgspec.DecodeError as error:
        raise InputError(Message("extras_damaged", name=APP_FILE, reason=str(error))) from None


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
                raise InputError(Message("zip_needs_one_stock", name=name, count=len(found)))
            stock = found[0]
            return _from_stock_file(
                stock.name, member(str(stock)) or b"", lambda path: member(str(stock.parent / path))
            )
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError) as error:
        raise InputError(Message("zip_damaged", name=name, reason=str(error))) from None

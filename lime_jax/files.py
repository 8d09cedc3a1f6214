"""Writing files and results folders so that nothing of the user's is lost, and no reader sees half of anything.

A results folder may hold the user's own files too. A manifest says which are ours, and only those are replaced.
"""

import hashlib
import json
import os
import re
import shutil
import sys
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain, count
from pathlib import Path, PurePosixPath

from lime_jax.errors import InputError

MANIFEST, FORMAT = ".lime-jax-manifest.json", 1
REPORT = "report.html"
# Saved results may have taken hours, and may be what this run started from, so they are never removed as stale.
SAVED = (".json", ".nc", ".npz")
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9¹²³]")  # Windows keeps these names for itself

Files = Mapping[str, Callable[[], bytes]]  # by path within a folder, what makes each file's contents


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path that takes the place of `path` if the block succeeds."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{os.urandom(6).hex()}.{target.name}")
    try:
        yield temporary
        os.replace(temporary, target)
    except OSError as error:
        if error.errno is not None:  # a full disk names no file, and the temporary name means nothing to the user
            error.filename = os.fspath(target)
        raise
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_atomically(path: str | os.PathLike[str], contents: str | bytes) -> Path:
    with replacing(path) as temporary:
        temporary.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    return Path(path)


def cache_folder() -> Path | None:
    """`LIME_JAX_CACHE` if set ("off" for no cache), else the platform's cache folder."""
    chosen = os.environ.get("LIME_JAX_CACHE")
    if chosen:
        return None if chosen.lower() == "off" else Path(chosen)
    import platformdirs

    return platformdirs.user_cache_path("lime-jax", appauthor=False)


def folder_name(label: str) -> str:
    """A stock's name as a folder that every system allows. Many scripts write their vowels as marks, so those stay."""
    kept = (c if unicodedata.category(c)[0] in "LMN" else " " for c in unicodedata.normalize("NFC", label.lower()))
    name = "-".join("".join(kept).split())[:40].strip("-") or "stock"
    return f"{name}-stock" if _DEVICES.fullmatch(name) else name


def numbered(name: str) -> Iterator[str]:
    """A file's name, and then others for it without end: `estimates-2.csv`, `estimates-3.csv` and so on."""
    path = PurePosixPath(name)
    return chain([name], (str(path.with_stem(f"{path.stem}-{number}")) for number in count(2)))


def check_writable(folder: str | os.PathLike[str]) -> None:
    """Refuse a folder that could not take the results. Nothing is created."""
    nearest = next((path for path in (Path(folder), *Path(folder).absolute().parents) if os.path.lexists(path)), None)
    why: str | None = "there is no such drive or network share"
    if nearest is not None:
        # One try. On Windows, `tempfile` takes a refusal for a name in use, and tries two thousand million others.
        try:
            (probe := nearest / f".lime-jax-{os.urandom(6).hex()}").touch(exist_ok=False)
            return probe.unlink()
        except OSError as error:
            why = error.strerror if os.path.isdir(nearest) else f"{nearest} is not a folder"
    raise InputError(f"{folder}: cannot write the results there ({why}). Choose another folder.")


def write_folder(folder: Path, files: Files, inputs: Collection[str], quiet: bool) -> dict[str, Path]:
    """Write all of `files` to a new folder, rename them into `folder`, and return where each went.

    The new folder lies within `folder`, which is never renamed itself: it may be the user's working directory, or a
    drive. If anything fails, the new folder stays with what was finished. `inputs` are checksums of what the run read.
    """
    check_writable(folder)
    unfinished = folder / f"unfinished-{os.urandom(3).hex()}"
    try:
        for name, contents in files.items():
            write_atomically(unfinished / name, contents())
        written = _rename_into(folder, unfinished, list(files), inputs)
    except OSError as error:
        advice = "If it is open in Excel or another program, close it."
        if not isinstance(error, PermissionError):
            advice = "Make room there, or choose another folder."
        raise InputError(
            f"{error.filename or folder}: cannot write the results ({error.strerror or error}). {advice} What was "
            f"finished is in {unfinished}."
        ) from None
    shutil.rmtree(unfinished)
    if not quiet:
        print(f"Wrote {len(written)} files to {folder}. Open {written[REPORT]} in a browser.", file=sys.stderr)
    return written


def _rename_into(folder: Path, new: Path, usual_names: list[str], inputs: Collection[str]) -> dict[str, Path]:
    """Move the new files in. The earlier run goes first, so that a folder never holds parts of two runs."""
    listed = _listed(folder).items()
    ours = {name: digest for name, digest in listed if digest not in inputs and _checksum(folder / name) == digest}
    names: dict[str, str] = {}
    for usual in usual_names:
        names[usual] = _free_name(folder, usual, ours, names.values())
    stale = sorted(set(ours) - set(names.values()))
    kept = {name: ours[name] for name in stale if name.endswith(SAVED)}
    leaving = [folder / name for name in reversed(ours) if name not in kept]
    for path in leaving:
        path.open("r+b").close()  # fails, before anything has changed, for a table that is open in Excel
    for path in leaving:
        path.unlink()
    manifest = kept | {name: _checksum(new / usual) for usual, name in names.items()}
    write_atomically(folder / MANIFEST, json.dumps({"format": FORMAT, "files": manifest}, indent=1))
    for usual, name in names.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        os.replace(new / usual, folder / name)
        if name != usual:
            said = f"{folder / usual} is an input or a file of yours, and was left alone. The new one is {name}."
            print(said, file=sys.stderr)
    if ours:
        fates = (("Removed", [name for name in stale if name not in kept]), ("Kept from that run:", list(kept)))
        details = "".join(f" {fate} {', '.join(found)}." for fate, found in fates if found)
        print(f"Replaced the earlier results in {folder}.{details}", file=sys.stderr)
    return {usual: folder / name for usual, name in names.items()}


def _listed(folder: Path) -> dict[str, str]:
    """The manifest's checksums by file. One that cannot be read proves nothing, so every file is then the user's."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        manifest, root = json.loads((folder / MANIFEST).read_bytes()), folder.resolve()
        if manifest["format"] == FORMAT:
            named = manifest["files"].items()
            return {name: str(digest) for name, digest in named if (folder / name).resolve().is_relative_to(root)}
    return {}


def _checksum(path: Path) -> str | None:
    """The SHA-256 of a file; None unless it is a plain file."""
    if not os.path.isfile(path) or path.is_symlink():
        return None
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _free_name(folder: Path, usual: str, ours: Collection[str], taken: Collection[str]) -> str:
    """The usual name, or else the first such as `estimates-2.csv` that is not the user's."""
    parent = (folder / usual).parent
    blocked = os.path.lexists(parent) and not parent.is_dir()
    names = numbered(usual.replace("/", "-") if blocked else usual)
    return next(name for name in names if name not in taken and (name in ours or not os.path.lexists(folder / name)))

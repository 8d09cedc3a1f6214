"""The one writer of output folders. It replaces and removes only what it wrote itself, as a manifest proves.

A folder holds one run: every file is first written to a hidden folder, and only then are old and new exchanged.
"""

import hashlib
import json
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path, PurePosixPath

from lime_jax.errors import InputError
from lime_jax.files import Move, NotUndone, move_all, write_atomically

MANIFEST, FORMAT = ".lime-jax-manifest.json", 1
REPORT = "report.html"
# Saved results may have taken hours, and may be what this run started from, so they are never removed as stale.
SAVED = (".json", ".nc", ".npz")

Files = Mapping[str, Callable[[], bytes]]


def check_writable(folder: str | os.PathLike[str]) -> None:
    """Refuse a folder that could not take the results. Nothing is created."""
    nearest = next((path for path in (Path(folder), *Path(folder).absolute().parents) if os.path.lexists(path)), None)
    why: str | None = "there is no such drive or network share"
    if nearest is not None:
        # One try. On Windows, `tempfile` takes a refusal for a name in use, and tries two thousand million others.
        try:
            (probe := nearest / _hidden_name()).touch(exist_ok=False)
            return probe.unlink()
        except OSError as error:
            why = error.strerror if os.path.isdir(nearest) else f"{nearest} is not a folder"
    raise InputError(f"{folder}: cannot write the results there ({why}). Choose another folder.")


def write_folder(folder: Path, files: Files, inputs: Collection[str], quiet: bool) -> dict[str, Path]:
    """Write all of `files` or none, and say where each went. `inputs` are the checksums of what the run read."""
    check_writable(folder)
    made = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    staging, said = folder / _hidden_name(), list[str]()
    digests: dict[str, str] = {}
    new = {usual: staging / f"new-{number}" for number, usual in enumerate(files)}
    try:
        staging.mkdir(parents=True)
        for usual, contents in files.items():
            new[usual].write_bytes(data := contents())
            digests[usual] = hashlib.sha256(data).hexdigest()
        moves, written = _exchange(folder, staging, new, digests, inputs, said)
        move_all(moves)
    except NotUndone as error:
        made, earlier, staging = [], staging, folder / _hidden_name()  # so that the earlier run is not tidied away
        raise InputError(
            f"{folder}: the results could not be replaced, nor put back ({error}). Do not use this folder. The rest of "
            f"the earlier run is in {earlier}."
        ) from None
    except Exception as error:
        rescued = _rescue({name: path for name, path in new.items() if name in digests})
        if not isinstance(error, OSError):
            error.add_note(f"{folder} is as it was.{rescued}")
            raise
        raise InputError(f"{folder}: {_reason(error, staging)} The folder is as it was.{rescued}") from None
    finally:
        _tidy(staging, made)
    if not quiet:
        said.append(f"Wrote {len(written)} files to {folder}. Open {written[REPORT]} in a browser.")
    for message in said:
        print(message, file=sys.stderr)
    return written


def _exchange(
    folder: Path, staging: Path, new: Mapping[str, Path], digests: Mapping[str, str], inputs: Collection[str],
    said: list[str],
) -> tuple[list[Move], dict[str, Path]]:  # fmt: skip
    """The moves that put the new run in place, and where each file goes. What to tell the user is added to `said`.

    All old files leave before a new one comes, so that even a power cut cannot leave two runs side by side.
    """
    aside = _moves_aside(folder, new, inputs, said)
    ours = {name: digest for name, digest in _listed(folder).items() if _checksum(folder / name) == digest}
    ours = {name: digest for name, digest in ours.items() if digest not in inputs}
    names: dict[str, str] = {}
    for usual in new:
        names[usual] = name = _free_name(folder, usual, [*ours, *aside], names.values())
        if name != usual:
            said.append(f"{folder / usual} is an input or a file of yours, and was left alone. The new one is {name}.")
    stale = sorted(set(ours) - set(names.values()))
    kept = [name for name in stale if name.endswith(SAVED)]
    if ours:
        fates = (("Removed", [name for name in stale if name not in kept]), ("Kept from that run:", kept))
        details = (f" {fate} {', '.join(found)}." for fate, found in fates if found)
        said.append(f"Replaced the earlier results in {folder}.{''.join(details)}")
    listed = {name: ours[name] for name in kept} | {name: digests[usual] for usual, name in names.items()}
    (staging / MANIFEST).write_text(json.dumps({"format": FORMAT, "files": listed}, indent=1))
    leaving = [name for name in reversed(ours) if name not in kept] + [MANIFEST] * os.path.lexists(folder / MANIFEST)
    moves = [
        *((folder / name, target) for name, target in aside.items()),
        *((folder / name, staging / f"old-{number}-{PurePosixPath(name).name}") for number, name in enumerate(leaving)),
        (staging / MANIFEST, folder / MANIFEST),
        *((new[usual], folder / name) for usual, name in names.items()),
    ]
    return moves, {usual: folder / name for usual, name in names.items()}


def _reason(error: OSError, staging: Path) -> str:
    named = [Path(name).name for name in (error.filename, error.filename2) if name and staging.name not in str(name)]
    if isinstance(error, PermissionError):
        what = named[0] if named else "a file"
        return f"cannot replace {what} ({error.strerror}). If it is open in Excel or another program, close it."
    return f"cannot write the results ({error.strerror or error}). Make room there, or choose another folder."


def _rescue(finished: Mapping[str, Path]) -> str:
    """Keep a saved result that may have taken hours somewhere else, if that can be done."""
    with suppress(OSError):
        if saved := [name for name in finished if name.endswith(SAVED) and "/" not in name]:
            contents = finished[saved[0]].read_bytes()
            path = write_atomically(Path(tempfile.gettempdir(), _hidden_name()[1:], saved[0]), contents)
            return f" The result itself is saved as {path}, which lime_jax.load opens."
    return ""


def _tidy(staging: Path, made: Iterable[Path]) -> None:
    shutil.rmtree(staging, ignore_errors=True)
    for path in made:
        with suppress(OSError):
            path.rmdir()  # only if it is empty


def _hidden_name() -> str:
    return f".lime-jax-{os.urandom(6).hex()}"


def _listed(folder: Path) -> dict[str, str]:
    """A manifest that cannot be read proves nothing, so every file is then the user's."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        manifest, root = json.loads((folder / MANIFEST).read_bytes()), folder.resolve()
        if manifest["format"] == FORMAT:
            named = manifest["files"].items()
            return {name: str(digest) for name, digest in named if (folder / name).resolve().is_relative_to(root)}
    return {}


def _checksum(path: Path) -> str | None:
    """None unless it is a plain file."""
    if not os.path.isfile(path) or path.is_symlink():
        return None
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _free_name(folder: Path, usual: str, ours: Collection[str], taken: Collection[str] = ()) -> str:
    """The usual name, or else the first such as `estimates-2.csv` that is not the user's."""
    parent = (folder / usual).parent
    blocked = os.path.lexists(parent) and not parent.is_dir()
    path = PurePosixPath(usual.replace("/", "-") if blocked else usual)
    names = (str(path.with_stem(f"{path.stem}-{number}") if number > 1 else path) for number in count(1))
    return next(name for name in names if name not in taken and (name in ours or not os.path.lexists(folder / name)))


def _holds_an_unlisted_run(folder: Path) -> bool:
    """Release 0.1.0 wrote no manifest, so its folders are known by the files that come together in them."""

    def has(*names: str) -> bool:
        return all((folder / name).is_file() for name in names)

    reported = has("summary.txt", REPORT) and b'<body class="lime-jax">' in (folder / REPORT).read_bytes()
    return reported or has("summary.txt", "study.npz") or has("comparison.txt", "comparison.csv")


def _moves_aside(folder: Path, names: Iterable[str], inputs: Collection[str], said: list[str]) -> dict[str, Path]:
    """Files of an unlisted run may have been edited, so they are kept; but where they are they would pass for new."""
    if (folder / MANIFEST).exists() or not _holds_an_unlisted_run(folder):
        return {}
    names = dict.fromkeys([*names, *(path.name for path in folder.glob("diagnostics_*.csv"))])
    moved = [name for name in names if _checksum(folder / name) not in (None, *inputs)]
    aside = folder / _free_name(folder, "earlier-run", ())
    if moved:
        said.append(
            f"Moved an earlier run's {', '.join(moved)} to {aside}. Any other files of that run are still in place."
        )
    return {name: aside / name for name in moved}

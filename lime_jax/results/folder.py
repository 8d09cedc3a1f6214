"""The one writer of output folders. It replaces and removes only what it wrote itself, as a manifest proves."""

import hashlib
import json
import os
import sys
import tempfile
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from itertools import count
from pathlib import Path, PurePosixPath

from lime_jax.errors import InputError
from lime_jax.files import write_atomically

MANIFEST, FORMAT = ".lime-jax-manifest.json", 1
REPORT = "report.html"
# Saved results may have taken hours, and may be what this run started from, so they are never removed as stale.
SAVED = (".json", ".nc", ".npz")

Files = Mapping[str, Callable[[], bytes]]


def check_writable(folder: str | os.PathLike[str]) -> None:
    """Refuse a folder that could not take the results. Nothing is created."""
    nearest = next(path for path in (Path(folder), *Path(folder).absolute().parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        why = error.strerror if os.path.isdir(nearest) else f"{nearest} is not a folder"
        raise InputError(f"{folder}: cannot write the results there ({why}). Choose another folder.") from None


def write_folder(folder: Path, files: Files, inputs: Collection[str], quiet: bool) -> dict[str, Path]:
    """Write `files` in order, and say where each went. `inputs` are the checksums of the files that the run read."""
    check_writable(folder)
    if not (folder / MANIFEST).exists() and _holds_an_unlisted_run(folder):
        _move_aside(folder, [*files, *(path.name for path in folder.glob("diagnostics_*.csv"))], inputs)
    ours = {name: digest for name, digest in _listed(folder).items() if _checksum(folder / name) == digest}
    ours = {name: digest for name, digest in ours.items() if digest not in inputs}
    earlier, written = set(ours), {}
    for usual, contents in files.items():
        name, data = _free_name(folder, usual, ours), contents()
        written[usual] = write_atomically(folder / name, data)
        ours[name] = hashlib.sha256(data).hexdigest()
        _list(folder, ours)  # after each file, so that a run that is stopped leaves a true list
        if name != usual:
            _say(f"{folder / usual} is an input or a file of yours, and was left alone. The new one is {name}.")
    stale = sorted(name for name in earlier if folder / name not in written.values())
    kept = [name for name in stale if name.endswith(SAVED)]
    removed = [name for name in stale if name not in kept]
    for name in removed:
        (folder / name).unlink()
        del ours[name]
    _list(folder, ours)
    if earlier:
        fates = (("Removed", removed), ("Kept from that run:", kept))
        details = (f" {fate} {', '.join(names)}." for fate, names in fates if names)
        _say(f"Replaced the earlier results in {folder}.{''.join(details)}")
    if not quiet:
        _say(f"Wrote {len(written)} files to {folder}. Open {written[REPORT]} in a browser.")
    return written


def _listed(folder: Path) -> dict[str, str]:
    """A manifest that cannot be read proves nothing, so every file is then the user's."""
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        manifest, root = json.loads((folder / MANIFEST).read_bytes()), folder.resolve()
        if manifest["format"] == FORMAT:
            named = manifest["files"].items()
            return {name: str(digest) for name, digest in named if (folder / name).resolve().is_relative_to(root)}
    return {}


def _list(folder: Path, files: Mapping[str, str]) -> None:
    write_atomically(folder / MANIFEST, json.dumps({"format": FORMAT, "files": files}, indent=1))


def _checksum(path: Path) -> str | None:
    """None unless it is a plain file that can be read."""
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            with open(path, "rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _free_name(folder: Path, usual: str, ours: Collection[str]) -> str:
    """The usual name, or else the first such as `estimates-2.csv` that is not the user's."""
    parent = (folder / usual).parent
    blocked = os.path.lexists(parent) and not parent.is_dir()
    path = PurePosixPath(usual.replace("/", "-") if blocked else usual)
    names = (str(path.with_stem(f"{path.stem}-{number}") if number > 1 else path) for number in count(1))
    return next(name for name in names if name in ours or not os.path.lexists(folder / name))


def _holds_an_unlisted_run(folder: Path) -> bool:
    """Release 0.1.0 wrote no manifest, so its folders are known by the files that come together in them."""

    def has(*names: str) -> bool:
        return all((folder / name).is_file() for name in names)

    reported = has("summary.txt", REPORT) and b'<body class="lime-jax">' in (folder / REPORT).read_bytes()
    return reported or has("summary.txt", "study.npz") or has("comparison.txt", "comparison.csv")


def _move_aside(folder: Path, names: Iterable[str], inputs: Collection[str]) -> None:
    """These may have been edited, so they are kept; but under their usual names they would pass for new results."""
    moved = [name for name in dict.fromkeys(names) if _checksum(folder / name) not in (None, *inputs)]
    aside = folder / _free_name(folder, "earlier-run", ())
    for name in moved:
        (aside / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).rename(aside / name)
    if moved:
        _say(f"Moved an earlier run's {', '.join(moved)} to {aside}. Any other files of that run are still in place.")


def _say(message: str) -> None:
    print(message, file=sys.stderr)

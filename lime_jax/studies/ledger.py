"""Finished replicates, kept on disk as they come so that a killed run can resume."""

import json
import zipfile
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from lime_jax.engine.arrays import Values
from lime_jax.errors import InputError
from lime_jax.files import replacing, write_atomically
from lime_jax.version import __version__

FORMAT = 1


class Ledger:
    """Arrays by cell, with one row a replicate. Without a folder they are only held in memory.

    Each chunk is one file, written atomically. A damaged one is ignored, so its replicates run again.
    """

    def __init__(self, folder: Path | None, settings: dict[str, Any]) -> None:
        self._folder = folder and folder / "progress"
        self._chunks: dict[int, list[Values]] = defaultdict(list)
        if self._folder is not None:
            _claim(self._folder, json.loads(json.dumps({"format": FORMAT, "version": __version__} | settings)))
            for path in sorted(self._folder.glob("[0-9]*-[0-9]*.npz")):
                with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), open(path, "rb") as file:
                    chunk = dict(np.load(file, allow_pickle=False))
                    self._chunks[int(path.name.split("-")[0])].append(chunk)

    def done(self, cell: int) -> np.ndarray:
        return np.concatenate([np.zeros(0, int), *(chunk["replicate"] for chunk in self._chunks[cell])])

    def add(self, cell: int, numbers: np.ndarray, results: Values) -> None:
        chunk = results | {"replicate": numbers}
        if self._folder is not None:
            with replacing(self._folder / f"{cell}-{numbers[0]}.npz") as temporary:
                np.savez(temporary, allow_pickle=False, **chunk)
        self._chunks[cell].append(chunk)

    def results(self, cell: int) -> Values:
        """Each replicate once, in order."""
        chunks = self._chunks[cell]
        _, rows = np.unique(self.done(cell), return_index=True)
        return {key: np.concatenate([chunk[key] for chunk in chunks])[rows] for key in chunks[0] if key != "replicate"}


def _claim(folder: Path, settings: dict[str, Any]) -> None:
    path, advice = folder / "settings.json", "Choose another --out folder, or delete this one to start again."
    if not path.exists() and not any(folder.glob("*.npz")):
        write_atomically(path, json.dumps(settings, indent=1))
        return
    try:
        changed = _differences(json.loads(path.read_bytes()), settings)
    except (OSError, ValueError):
        raise InputError(
            f"{path} is missing or damaged, so the run in {folder.parent} cannot resume. {advice}"
        ) from None
    if changed:
        raise InputError(
            f"{folder.parent} holds a run with other settings ({changed[0]}), so it cannot resume. {advice}"
        )


def _differences(old: Any, new: Any, key: str = "") -> list[str]:
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [found for pair in zip(old, new, strict=True) for found in _differences(*pair, key)]
    if isinstance(old, dict) and isinstance(new, dict):
        return [found for name in old | new for found in _differences(old.get(name), new.get(name), name)]
    if old == new:
        return []
    return [f"{key} changed" if isinstance(old, list | dict) else f"{key} was {old}, and is now {new}"]

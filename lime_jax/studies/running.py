"""Running every replicate of every cell in chunks, here or through Dask, and keeping each so that a run can resume."""

import itertools
import json
import uuid
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from lime_jax.engine.runtime.arrays import Values
from lime_jax.engine.runtime.batch import carry_out, check_workers
from lime_jax.errors import InputError, check_whole
from lime_jax.files import check_writable, replacing, write_atomically
from lime_jax.progress import Progress
from lime_jax.reporting.storage import arrays_in
from lime_jax.version import __version__

CHUNK = 50

FORMAT = 1
REPEATED = 3  # replicates that are run again to recognise a model
ADVICE = "Choose another --out folder, or delete this one to start again."


class Job(Protocol):
    """One cell. `run` gives arrays with one row a replicate, which depends on that replicate's number alone."""

    def shape(self) -> Hashable: ...
    def block(self, lanes: int | None) -> int: ...
    def run(self, numbers: np.ndarray, lanes: int | None) -> Values: ...


@dataclass(frozen=True)
class Running:
    """How a run is carried out. None of it changes the simulated data."""

    out: Path | None = None
    workers: int | None = None
    scheduler: str | None = None
    chunk: int | None = None
    lanes: int | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        check_workers(self.workers, self.scheduler)
        for name in ("chunk", "lanes"):
            if getattr(self, name) is not None:
                check_whole(name, getattr(self, name), 1, 100_000)
        if self.out is not None:
            check_writable(self.out)
            check_writable(self.out / "progress")


def run_jobs(
    jobs: Sequence[Job], replicates: int, settings: dict[str, Any], how: Running, defaults: dict[str, Any] | None = None
) -> Values:
    """Results on axes (cell, replicate, ...). `settings` and their `defaults` are as for `Checkpoints`."""
    how = replace(how, lanes=how.lanes and min(how.lanes, replicates))
    checkpoints = Checkpoints(
        how.out, settings, defaults or {}, lambda cell, numbers: jobs[cell].run(numbers, how.lanes)
    )
    # Cells of one shape run together, so that each program is compiled once and can then be dropped.
    by_shape: dict[Hashable, list[int]] = {}
    for cell, job in enumerate(jobs):
        by_shape.setdefault(job.shape(), []).append(cell)
    chunks = []
    for cell in itertools.chain(*by_shape.values()):
        job = jobs[cell]
        missing, block = np.setdiff1d(np.arange(replicates), checkpoints.done(cell)), job.block(how.lanes)
        size = how.chunk or block * (-(-CHUNK // block) if block < CHUNK else 10)
        chunks += [(cell, missing[first : first + size]) for first in range(0, len(missing), size)]
    token, total = uuid.uuid4().hex, len(jobs) * replicates
    tasks = [((token, cell), jobs[cell], numbers, how.lanes) for cell, numbers in chunks]
    done = total - sum(len(numbers) for _, numbers in chunks)
    with Progress(how.progress) as shown:
        shown.stage("Resuming the replicates" if done else "Running the replicates", total, done)
        for place, results in carry_out(_run_chunk, tasks, how.workers, how.scheduler) if tasks else ():
            checkpoints.add(*chunks[place], results)
            shown.advance(len(chunks[place][1]))
    cells = [checkpoints.results(cell) for cell in range(len(jobs))]
    return {key: np.stack([cell[key] for cell in cells]) for key in cells[0]}


_received: OrderedDict[tuple[str, int], Job] = OrderedDict()


def _run_chunk(identity: tuple[str, int], job: Job, numbers: np.ndarray, lanes: int | None) -> Values:
    # A user's functions arrive at a worker as new objects with every chunk, and would be compiled again.
    job = _received.setdefault(identity, job)
    if len(_received) > 64:
        _received.popitem(last=False)
    return job.run(numbers, lanes)


class Checkpoints:
    """Arrays by cell, with one row a replicate. Without a folder they are only held in memory.

    Each chunk is one file, written atomically. A damaged one is ignored, so its replicates run again.

    A run resumes only with its own `settings`, though in any release. One that it did not record, being newer than
    the run, must be at its value in `defaults`. The setting "model" is a digest that a release may change; if it
    differs, `rerun(cell, numbers)` must give finished replicates again.
    """

    def __init__(
        self,
        folder: Path | None,
        settings: dict[str, Any],
        defaults: dict[str, Any],
        rerun: Callable[[int, np.ndarray], Values],
    ) -> None:
        self._folder = folder and folder / "progress"
        self._chunks: dict[int, list[Values]] = defaultdict(list)
        if self._folder is None:
            return
        now = json.loads(json.dumps({"format": FORMAT, "version": __version__} | settings))
        then = _claim(self._folder, now)
        changed = _differences(then | {key: now.get(key) for key in ("version", "model")}, now, defaults)
        for path in sorted(self._folder.glob("[0-9]*-[0-9]*.npz")):
            with suppress(Exception):  # damage can raise any error
                chunk: Values = {**arrays_in(path.read_bytes())}
                if len({len(values) for values in (chunk["replicate"], *chunk.values())}) == 1:
                    self._chunks[int(path.name.split("-")[0])].append(chunk)
        if not changed and then.get("model") != now.get("model") and not self._repeats(rerun):
            changed = ["the model or its data changed"]
        if changed:
            raise InputError(f"{folder} holds a run with other settings ({changed[0]}), so it cannot resume. {ADVICE}")

    def _repeats(self, rerun: Callable[[int, np.ndarray], Values]) -> bool:
        for cell, (chunk, *_) in self._chunks.items():
            again = rerun(cell, np.asarray(chunk["replicate"][:REPEATED]))
            same = (np.allclose(again[key], chunk[key][:REPEATED], 1e-5, 1e-9, True) for key in again.keys() & chunk)
            return all(same)
        return False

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


def _claim(folder: Path, settings: dict[str, Any]) -> dict[str, Any]:
    """The settings of the run in this folder, which are these if it has none."""
    path = folder / "settings.json"
    if not path.exists() and not any(folder.glob("*.npz")):
        write_atomically(path, json.dumps(settings, indent=1))
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"{path} is missing or damaged, so the run in {folder.parent} cannot resume. {ADVICE}"
        ) from None


def _differences(old: Any, new: Any, defaults: Any, key: str = "") -> list[str]:
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [found for pair in zip(old, new, strict=True) for found in _differences(pair[0], pair[1], defaults, key)]
    if isinstance(old, dict) and isinstance(new, dict):
        usual = defaults if isinstance(defaults, dict) else {}
        return [
            found
            for name in old | new
            for found in _differences(old.get(name, usual.get(name)), new.get(name), usual.get(name), name)
        ]
    if old == new:
        return []
    return [f"{key} changed" if isinstance(old, list | dict) else f"{key} was {old}, and is now {new}"]

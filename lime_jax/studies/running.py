"""Running every replicate of every cell, in chunks: on this machine's cores, or through Dask."""

import itertools
import uuid
from collections import OrderedDict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from lime_jax.engine.runtime.arrays import Values
from lime_jax.engine.runtime.workers import carry_out, check_workers
from lime_jax.errors import check_whole
from lime_jax.files import check_writable
from lime_jax.progress import Progress
from lime_jax.studies.checkpoints import Checkpoints

CHUNK = 50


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

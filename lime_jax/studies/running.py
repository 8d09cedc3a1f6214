"""Running every replicate of every cell, in chunks: on this machine's cores, or through Dask."""

import itertools
import uuid
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from lime_jax.engine.arrays import Values
from lime_jax.engine.batch import MAX_THREADS, cores
from lime_jax.errors import InputError, check_whole
from lime_jax.progress import Progress
from lime_jax.results.folder import check_writable
from lime_jax.studies.cluster import dask_executor
from lime_jax.studies.ledger import Ledger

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
        for name, highest in (("workers", 1024), ("chunk", 100_000), ("lanes", 100_000)):
            if getattr(self, name) is not None:
                check_whole(name, getattr(self, name), 1, highest)
        if self.workers and self.scheduler:
            raise InputError("Give either workers, to start a cluster, or a scheduler to join; not both.")
        if self.out is not None:
            check_writable(self.out)
            check_writable(self.out / "progress")


def run_jobs(
    jobs: Sequence[Job], replicates: int, settings: dict[str, Any], how: Running, defaults: dict[str, Any] | None = None
) -> Values:
    """Results on axes (cell, replicate, ...). `settings` and their `defaults` are as for `Ledger`."""
    how = replace(how, lanes=how.lanes and min(how.lanes, replicates))
    ledger = Ledger(how.out, settings, defaults or {}, lambda cell, numbers: jobs[cell].run(numbers, how.lanes))
    # Cells of one shape run together, so that each program is compiled once and can then be dropped.
    by_shape: dict[Hashable, list[int]] = {}
    for cell, job in enumerate(jobs):
        by_shape.setdefault(job.shape(), []).append(cell)
    chunks = []
    for cell in itertools.chain(*by_shape.values()):
        job = jobs[cell]
        missing, block = np.setdiff1d(np.arange(replicates), ledger.done(cell)), job.block(how.lanes)
        size = how.chunk or block * (-(-CHUNK // block) if block < CHUNK else 10)
        chunks += [(cell, missing[first : first + size]) for first in range(0, len(missing), size)]
    total = len(jobs) * replicates
    done = total - sum(len(numbers) for _, numbers in chunks)
    with Progress(how.progress) as shown:
        shown.stage("Resuming the replicates" if done else "Running the replicates", total, done)
        for cell, numbers, results in _carry_out(jobs, chunks, how) if chunks else ():
            ledger.add(cell, numbers, results)
            shown.advance(len(numbers))
    cells = [ledger.results(cell) for cell in range(len(jobs))]
    return {key: np.stack([cell[key] for cell in cells]) for key in cells[0]}


def _carry_out(
    jobs: Sequence[Job], chunks: list[tuple[int, np.ndarray]], how: Running
) -> Iterator[tuple[int, np.ndarray, Values]]:
    token, waiting = uuid.uuid4().hex, iter(chunks)
    pending: dict[Future[Values], tuple[int, np.ndarray]] = {}
    with _executor(how) as (executor, capacity):
        try:
            while True:
                while len(pending) < capacity() and (chunk := next(waiting, None)):
                    cell, numbers = chunk
                    pending[executor.submit(_run_chunk, (token, cell), jobs[cell], numbers, how.lanes)] = chunk
                if not pending:
                    return
                for future in wait(pending, timeout=5, return_when=FIRST_COMPLETED).done:
                    yield *pending.pop(future), future.result()
        finally:
            for future in pending:
                future.cancel()


_received: OrderedDict[tuple[str, int], Job] = OrderedDict()


def _run_chunk(identity: tuple[str, int], job: Job, numbers: np.ndarray, lanes: int | None) -> Values:
    # A user's functions arrive at a worker as new objects with every chunk, and would be compiled again.
    job = _received.setdefault(identity, job)
    if len(_received) > 64:
        _received.popitem(last=False)
    return job.run(numbers, lanes)


@contextmanager
def _executor(how: Running) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """Where chunks run, and how many to keep in flight."""
    if how.workers or how.scheduler:
        with dask_executor(how.workers, how.scheduler) as found:
            yield found
        return
    threads = min(cores(), MAX_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        yield pool, lambda: 2 * threads

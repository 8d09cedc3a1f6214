"""Running every replicate of every cell, in chunks: on this machine's cores, or through Dask."""

import itertools
import os
import sys
import time
import uuid
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from lime_jax.engine.arrays import Values
from lime_jax.errors import InputError, check_whole
from lime_jax.studies.ledger import Ledger

CHUNK = 50
MAX_THREADS = 16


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


def run_jobs(jobs: Sequence[Job], replicates: int, settings: dict[str, Any], how: Running) -> Values:
    """Results on axes (cell, replicate, ...). `settings` must match those of a run that is being resumed."""
    ledger = Ledger(how.out, settings)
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
    with _progress(total, total - sum(len(numbers) for _, numbers in chunks), how.progress) as advance:
        for cell, numbers, results in _carry_out(jobs, chunks, how) if chunks else ():
            ledger.add(cell, numbers, results)
            advance(len(numbers))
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
        from lime_jax.studies.cluster import dask_executor

        with dask_executor(how.workers, how.scheduler) as found:
            yield found
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = min(cores, MAX_THREADS)
    with ThreadPoolExecutor(threads) as pool:
        yield pool, lambda: 2 * threads


@contextmanager
def _progress(total: int, done: int, shown: bool) -> Iterator[Callable[[int], None]]:
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

    console = Console(stderr=True)
    live = shown and (console.is_terminal or console.is_jupyter)
    if shown and done:
        print(f"Resuming: {done:,} of {total:,} replicates were done already.", file=sys.stderr)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn())
    with Progress(*columns, console=console, disable=not live) as bar:
        task, said = bar.add_task("Replicates", total=total, completed=done), 0.0

        def advance(count: int) -> None:
            nonlocal done, said
            done += count
            bar.advance(task, count)
            if shown and not live and (done == total or time.monotonic() > said + 10):
                said = time.monotonic()
                print(f"{done:,} of {total:,} replicates done", file=sys.stderr, flush=True)

        yield advance

"""Tasks side by side: on this machine's cores, on a Dask cluster started here, or on one that is running already."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import ExitStack, contextmanager, nullcontext
from typing import Any, TypeVar

from lime_jax.engine.runtime.machine import THREADS, cores
from lime_jax.errors import InputError, check_whole

T = TypeVar("T")


def check_workers(workers: int | None, scheduler: str | None) -> None:
    if workers is not None:
        check_whole("workers", workers, 1, 1024)
    if workers and scheduler:
        raise InputError("Give either workers, to start a cluster, or a scheduler to join; not both.")


def carry_out(
    function: Callable[..., T], tasks: Sequence[tuple[Any, ...]], workers: int | None, scheduler: str | None
) -> Iterator[tuple[int, T]]:
    """Each task's number and `function(*task)`, as they finish."""
    waiting = enumerate(tasks)
    pending: dict[Future[T], int] = {}
    threads = nullcontext((THREADS, cores))
    with dask_executor(workers, scheduler) if workers or scheduler else threads as (executor, capacity):
        try:
            while True:
                while len(pending) < capacity() and (task := next(waiting, None)):
                    pending[executor.submit(function, *task[1])] = task[0]
                if not pending:
                    return
                for future in wait(pending, timeout=5, return_when=FIRST_COMPLETED).done:
                    yield pending.pop(future), future.result()
        finally:
            for future in pending:
                future.cancel()
            wait(pending, timeout=0 if workers or scheduler else None)


@contextmanager
def dask_executor(workers: int | None, scheduler: str | None) -> Iterator[tuple[Executor, Callable[[], int]]]:
    """The executor, and how many tasks to keep in flight. Dask runs a dead worker's tasks again elsewhere."""
    try:
        import distributed
    except ImportError:
        raise InputError('Workers need Dask. Install the cluster extra: pip install ".[cluster]".') from None
    with ExitStack() as stack:
        if scheduler is None:
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=None,
                silence_logs=logging.ERROR,
            )
            scheduler = stack.enter_context(cluster).scheduler_address
        try:
            client = stack.enter_context(distributed.Client(scheduler, timeout=20, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot reach a Dask scheduler at {scheduler}: {error}") from None
        checked: set[str] = set()

        def capacity() -> int:
            """Workers may join at any time, so this is also where new ones are checked."""
            threads = client.nthreads()
            if new := sorted(threads.keys() - checked):
                _check_versions(client, new)
                checked.update(new)
            return 2 * max(1, sum(threads.values()))

        yield client.get_executor(pure=False), capacity


def _check_versions(client: Any, workers: list[str]) -> None:
    # Nested, so that Dask sends the function itself to a worker that may not have this package.
    def versions() -> dict[str, str]:
        from importlib import import_module

        found = {}
        for name in ("lime_jax", "jax", "jaxlib"):
            try:
                found[name] = import_module(name).__version__
            except ImportError:
                found[name] = "missing"
        return found

    ours = versions()
    for worker, theirs in client.run(versions, workers=workers, on_error="ignore").items():
        if unlike := [
            f"{name} is {theirs[name]} there and {ours[name]} here" for name in ours if theirs[name] != ours[name]
        ]:
            raise InputError(
                f"The Dask worker at {worker} has other software: {'; '.join(unlike)}. Its results could differ, so "
                "install the same versions on every machine."
            )

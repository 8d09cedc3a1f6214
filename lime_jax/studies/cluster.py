"""A Dask cluster as an executor: one started on this machine, or one that is running already."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager

from lime_jax.errors import InputError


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
        yield client.get_executor(pure=False), lambda: 2 * max(1, sum(client.nthreads().values()))

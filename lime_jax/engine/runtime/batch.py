"""Many replicates: a pure function over blocks of them, and tasks side by side on the cores or on a Dask cluster."""

import logging
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from lime_jax.engine.runtime import cache, machine
from lime_jax.engine.runtime.machine import THREADS, cores, side_by_side
from lime_jax.engine.runtime.programs import call, compiler_options
from lime_jax.errors import InputError, check_whole

ACCELERATOR_LANES = 128

Function = Callable[[Any, Any], Any]


class Width(NamedTuple):
    """Each call gives a device `rounds` successive `vmap`s of `lanes` replicates.

    Lanes wait for the slowest among them and take both sides of every branch. That pays on an accelerator,
    and for tiny models; a CPU core runs a larger fit fastest alone. `quick` is for a few replicates: it compiles
    three times sooner and runs four times slower.
    """

    lanes: int = 1
    rounds: int = 1
    quick: bool = False

    @property
    def block(self) -> int:
        return self.lanes * self.rounds * jax.local_device_count()

    def here(self, lanes: int | None = None) -> "Width":
        """This CPU width, changed for the user's `lanes` or for an accelerator."""
        if lanes is None and jax.default_backend() == "cpu":
            return self
        lanes = lanes or max(ACCELERATOR_LANES, self.lanes * self.rounds)
        return Width(lanes, max(1, self.lanes * self.rounds // lanes), self.quick)


def batched(function: Function, lanes: int) -> Function:
    """`function(shared, one)` over the leading axis of its second argument, split between the local devices."""

    on_device, devices = partial(_on_device, function, lanes), jax.local_devices()
    if len(devices) == 1:
        return on_device
    split = PartitionSpec("replicate")
    mesh = Mesh(np.array(devices), ("replicate",))
    return jax.shard_map(on_device, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False)


def _on_device(function: Function, lanes: int, shared: Any, each: Any) -> Any:
    if lanes == 1:
        return jax.lax.map(partial(function, shared), each)
    # Not by the `batch_size` of `lax.map`, which fails on an empty array, such as a stock's absent catch.
    count = len(jax.tree.leaves(each)[0])
    rounds = jax.tree.map(lambda leaf: leaf.reshape(count // lanes, lanes, *leaf.shape[1:]), each)
    found = jax.lax.map(jax.vmap(partial(function, shared)), rounds)
    return jax.tree.map(lambda leaf: leaf.reshape(count, *leaf.shape[2:]), found)


def run_batch(function: Function, shared: Any, each: Any, width: Width) -> Any:
    """The results for every replicate in `each`, as NumPy arrays. Equal functions and shapes compile once."""
    shared, each = jax.tree.map(np.asarray, (shared, each))
    count, block = len(jax.tree.leaves(each)[0]), width.block

    def block_from(first: int) -> Any:
        # The last block is filled up with repeats, so that it needs no program of its own.
        rows = np.minimum(np.arange(first, first + block), count - 1)
        return _run_block(function, width, shared, jax.tree.map(lambda leaf: leaf[rows], each))

    with jax.enable_x64():
        firsts = range(0, count, block)
        parts = side_by_side(block_from, firsts) if jax.default_backend() == "cpu" else list(map(block_from, firsts))
    return jax.tree.map(lambda *blocks: np.concatenate(blocks)[:count], *parts)


@dataclass(frozen=True)
class _InTurn:
    function: Function

    def __call__(self, shared: Any, each: Any) -> Any:
        return _on_device(self.function, 1, shared, each)


_compiling = threading.Lock()  # so that batches that start together compile once


def _run_block(function: Function, width: Width, *arguments: Any) -> Any:
    """Code for one lane on one CPU, which is what studies run there, is also cached on disk."""
    if jax.default_backend() == "cpu" and width.lanes == jax.local_device_count() == 1:
        return call(_InTurn(function), *arguments, level="quick" if width.quick else "whole")
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    with _compiling:
        program = _in_lanes(function, width, structure, shapes, cache.configuration())
    return jax.tree.map(np.asarray, program(*arguments))


@lru_cache(12)
def _in_lanes(function: Function, width: Width, structure: Any, shapes: Any, configuration: Any) -> Function:
    options = compiler_options("quick" if width.quick else "whole") if jax.default_backend() == "cpu" else None
    program = jax.jit(batched(function, width.lanes)).lower(*structure.unflatten(shapes)).compile(options)
    _check_memory(program, width.lanes)
    return program


def _check_memory(program: Any, lanes: int) -> None:
    """Refuse more lanes than there is room for, by the compiler's own account, before anything is allocated."""
    if lanes == 1 or (sizes := program.memory_analysis()) is None:
        return
    need, room = sizes.temp_size_in_bytes + sizes.argument_size_in_bytes + sizes.output_size_in_bytes, memory_a_batch()
    if need > room:
        raise InputError(
            f"{lanes:,} lanes need about {need / 1e9:.2g} GB a batch, and there is room for {room / 1e9:.2g} GB. "
            f"Set lanes (--lanes) to at most {max(1, int(0.8 * lanes * room / need)):,}."
        )


def memory_a_batch() -> float:
    """Bytes: most of an accelerator's memory, or of one core's share of the machine's, since each core runs a batch."""
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return 0.8 * limit
    return 0.8 * machine.total() / machine.cores()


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
                env={"XLA_PYTHON_CLIENT_PREALLOCATE": "false"},  # or each would reserve most of a GPU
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

"""The machine's cores and memory: sharing work between the first, and refusing work that the second cannot hold."""

import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

import jax
import numpy as np
from threadpoolctl import ThreadpoolController

from lime_jax.errors import InputError

GB = 2**30
MAX_THREADS = 16
IDLE_SECONDS = 60  # after which a worker process ends
T = TypeVar("T")
R = TypeVar("R")


# Once glibc has freed a block this large, it keeps smaller ones for reuse. Until then it hands each of a fit's
# temporary arrays back to the system, and fetching their pages again takes a fifth of the time.
np.empty(30 * 2**20, np.uint8)


def cores() -> int:
    """Those that this process may use, up to `MAX_THREADS`."""
    return min(len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1, MAX_THREADS)


THREADS = ThreadPoolExecutor(cores(), thread_name_prefix="lime-jax")


def side_by_side(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """The function of each item, in double precision, on whichever threads are free.

    The caller works too, and waits for no thread that has not begun. So this can be nested, and is never queued.
    """
    waiting = deque(enumerate(items))
    results: dict[int, R] = {}

    def work() -> None:
        with jax.enable_x64(), np.errstate(all="ignore"):
            try:
                while task := _next_of(waiting):
                    results[task[0]] = function(task[1])
            finally:
                waiting.clear()

    with one_thread():
        helpers = [THREADS.submit(copy_context().run, work) for _ in range(min(cores(), len(waiting)) - 1)]
        try:
            work()
        finally:
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
    return [results[number] for number in sorted(results)]


def _next_of(waiting: deque[T]) -> T | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


_this_core = threading.Lock()


def on_a_free_core(function: Callable[..., R], *arguments: Any) -> R:
    """For work in Python, which threads cannot share: in this process if no other thread is at it, else in a worker."""
    while not _this_core.acquire(timeout=0.005):
        # A worker of Dask's is a daemon, which may start no process, and the other cores have workers of their own.
        if cores() > 1 and not multiprocessing.current_process().daemon and _started().done():
            return _workers().submit(function, *arguments).result()
    try:
        return function(*arguments)
    finally:
        _this_core.release()


def _workers() -> Any:
    import loky

    # They must not reserve a GPU's memory, nor start threads of their own.
    settings = {"JAX_PLATFORMS": "cpu", "OPENBLAS_NUM_THREADS": "1"}
    settings["LOKY_MAX_MEMORY_LEAK_SIZE"] = str(2 * GB)  # or compiled code is taken for a leak, with a warning
    return loky.get_reusable_executor(cores() - 1, timeout=IDLE_SECONDS, env=settings, initializer=_leave_ctrl_c_to_us)


def _leave_ctrl_c_to_us() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@cache
def _started() -> Future[int]:
    """A worker takes a second to import JAX. Until then, waiting for this process is quicker."""
    return _workers().submit(cores)


_limiting = threading.Lock()
_limits: list[Any] = []


@contextmanager
def one_thread() -> Iterator[None]:
    """BLAS's threads only fight over matrices this small. The user's setting returns when the last fit has ended."""
    with _limiting:
        _limits.append(None if _limits else _blas("scipy.linalg" in sys.modules).limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _limiting:
            if (limit := _limits.pop()) is not None:
                limit.restore_original_limits()


@cache
def _blas(scipy_loaded: bool) -> Any:
    """SciPy brings a BLAS of its own."""
    return ThreadpoolController()


def limit() -> float:
    """`LIME_JAX_MEMORY_GB`, or else half of what the machine has."""
    if chosen := os.environ.get("LIME_JAX_MEMORY_GB"):
        try:
            return float(chosen) * GB
        except ValueError:
            raise InputError(f"LIME_JAX_MEMORY_GB must be a number, not {chosen!r}.") from None
    return total() / 2


def total() -> float:
    """The machine's memory, in bytes."""
    import psutil

    return psutil.virtual_memory().total


def check_memory(needed: float, what: str, advice: str = "Make the model smaller") -> None:
    if needed > GB / 16 and needed > limit():
        raise InputError(
            f"{what} would need about {needed / GB:,.1f} GB of memory, and the limit is {limit() / GB:,.1f} GB. "
            f"{advice}, or raise the limit with LIME_JAX_MEMORY_GB."
        )


def check_program(sizes: Any) -> None:
    """The compiler knows what its code will allocate, unless `sizes` is None."""
    if sizes is None:
        return
    advice = "Use fewer years, time steps, ages, bins, fleets, parameters or lanes"
    check_memory(sizes.temp_size_in_bytes + sizes.output_size_in_bytes, "This model's derivatives", advice)

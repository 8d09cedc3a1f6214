"""Slow work, done off the server's loop so that the page never waits for it."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, TypeVar

from lime_jax.errors import InputError
from lime_jax.progress import Abandoned, unwanted

T = TypeVar("T")
# Not the loop's own pool, which Ctrl+C would wait for.
THREADS = ThreadPoolExecutor(32, thread_name_prefix="lime-jax-app")


@dataclass
class Stage:
    """What a task is doing, and how far it is: `done` parts of `total`, and the steps within this part."""

    words: str
    done: int = 0
    total: int = 0
    steps: int = 0
    began: float = field(default_factory=time.monotonic)


_stage: ContextVar[tuple[Stage, Callable[[], object]]] = ContextVar("stage")  # and how to tell the page of it


def stage(words: str, done: int = 0, total: int = 0) -> None:
    """A task calls this as it begins each part of its work."""
    if (running := _stage.get(None)) is not None:
        now, tell = running
        now.words, now.done, now.total, now.steps = words, done, total, 0
        tell()


class Job(Generic[T]):
    """Runs one task at a time, so a late answer cannot replace a newer one. Of those waiting, only the newest is run.

    Attributes:
        value: The latest answer, which stays until there is a newer one.
        error: Why the wanted task failed, if it did.
        stage: How far the wanted task is; None once it has ended.
    """

    def __init__(self, changed: Callable[[], None], words: str, pause: float = 0.0, patient: bool = False) -> None:
        """A task first waits `pause` seconds for a newer one. A `patient` job lets an outdated task finish."""
        self.value: T | None = None
        self.error: InputError | None = None
        self.stage: Stage | None = None
        self._changed, self._words, self._pause, self._patient = changed, words, pause, patient
        self._wanted: object = None
        self._stopped = False
        self._waiting: Callable[[], T] | None = None
        self._runner: asyncio.Task[None] | None = None

    @property
    def current(self) -> T | None:
        """The answer to what is now wanted."""
        return self.value if self._wanted is not None and not self.stage and not self.error else None

    def want(self, key: object, task: Callable[[], T]) -> None:
        """Run the task, unless `key` says that it is the one already asked for."""
        if key != self._wanted:
            self._wanted, self._waiting, self.error, self.stage = key, task, None, Stage(self._words)
            self._stopped |= not self._patient
            self._runner = self._runner or asyncio.create_task(self._run())

    def cancel(self) -> None:
        """The running task stops at its next step or panel, and any answer from it is left unused."""
        self._wanted, self._waiting, self._stopped, self.error, self.stage = None, None, True, None, None

    def clear(self) -> None:
        self.cancel()
        self.value = None

    async def _run(self) -> None:
        while task := self._waiting:
            await asyncio.sleep(self._pause)
            if task is not self._waiting or self.stage is None:
                continue
            self._waiting, self._stopped = None, False
            try:
                outcome = await attempt(partial(self._while_wanted, task, self.stage, asyncio.get_running_loop()))
            except Abandoned:
                continue
            if self._stopped:
                continue
            if not isinstance(outcome, InputError):
                self.value = outcome
            if self._waiting is None:
                self.error, self.stage = outcome if isinstance(outcome, InputError) else None, None
            self._changed()
        self._runner = None

    def _while_wanted(self, task: Callable[[], T], shown: Stage, loop: asyncio.AbstractEventLoop) -> T:
        def is_stopped() -> bool:
            """The library asks this at each of its steps."""
            shown.steps += 1
            return self._stopped

        unwanted.set(is_stopped)
        _stage.set((shown, lambda: loop.is_closed() or loop.call_soon_threadsafe(self._changed)))
        return task()


async def attempt(task: Callable[[], T]) -> T | InputError:
    """Run a task in a thread and a context of its own. A failure is an answer like any other, for the page to show."""
    try:
        return await asyncio.get_running_loop().run_in_executor(THREADS, copy_context().run, task)
    except InputError as error:
        return error
    except Exception as error:
        logging.getLogger(__name__).exception("A task of the app failed.")
        return InputError(f"lime-jax failed unexpectedly ({type(error).__name__}: {error}). The terminal has details.")

"""Slow work, done off the server's loop so that the page never waits for it."""

import asyncio
import logging
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Generic, TypeVar

from shiny import reactive

from lime_jax.errors import InputError
from lime_jax.progress import Abandoned, unwanted

T = TypeVar("T")
# Not the loop's own pool, which Ctrl+C would wait for.
THREADS = ThreadPoolExecutor(32, thread_name_prefix="lime-jax-app")


class Job(Generic[T]):
    """Runs one task at a time, so a late answer cannot replace a newer one. Of those waiting, only the newest is run.

    Attributes:
        value: The latest answer. It stays when a later task fails.
        error: Why the latest task failed, if it did.
        busy: Whether a task is running or waiting.
    """

    def __init__(self, pause: float = 0.0) -> None:
        """A task first waits `pause` seconds for a newer one, so that it does not slow a moving slider."""
        self.value = reactive.Value[T | None](None)
        self.error = reactive.Value[InputError | None](None)
        self.busy = reactive.Value(False)
        self._pause, self._cancelled = pause, False
        self._waiting: Callable[[], T] | None = None
        self._runner: asyncio.Task[None] | None = None

    def ask(self, task: Callable[[], T]) -> None:
        self._waiting = task
        self.busy.set(True)
        self.error.set(None)
        self._runner = self._runner or asyncio.create_task(self._run())

    def drop(self) -> None:
        """The running task stops at its next step or panel, and any answer is left unused."""
        self._waiting, self._cancelled = None, True

    def cancel(self) -> None:
        self.drop()
        self.busy.set(False)
        self.error.set(None)

    def clear(self) -> None:
        self.cancel()
        self.value.set(None)

    async def _run(self) -> None:
        while task := self._waiting:
            await asyncio.sleep(self._pause)
            if task is not self._waiting:
                continue
            self._waiting, self._cancelled = None, False
            try:
                outcome = await attempt(partial(self._while_wanted, task))
            except Abandoned:
                continue
            async with reactive.lock():
                if self._cancelled:
                    continue
                if not isinstance(outcome, InputError):
                    self.value.set(outcome)
                elif self._waiting is None:
                    self.error.set(outcome)
                self.busy.set(self._waiting is not None)
                await reactive.flush()
        self._runner = None

    def _while_wanted(self, task: Callable[[], T]) -> T:
        token = unwanted.set(lambda: self._cancelled)
        try:
            return task()
        finally:
            unwanted.reset(token)


async def attempt(task: Callable[[], T]) -> T | InputError:
    """No failure may end the session, since all that was entered would go with it."""
    try:
        return await asyncio.get_running_loop().run_in_executor(THREADS, task)
    except InputError as error:
        return error
    except Exception as error:
        logging.getLogger(__name__).exception("A task of the app failed.")
        return InputError(f"lime-jax failed unexpectedly ({type(error).__name__}: {error}). The terminal has details.")

"""Slow work under way: the one progress display, and stopping work that is no longer wanted."""

import sys
import threading
import time
from collections.abc import Callable
from contextvars import ContextVar
from types import TracebackType
from typing import Any, Self

QUIET_SECONDS = 30.0  # the longest that a log goes without a sign of life

unwanted: ContextVar[Callable[[], bool]] = ContextVar("unwanted", default=lambda: False)
# Told the stage, the steps done and their total, for a display of its own.
listener: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("listener", default=None)


class Abandoned(BaseException):
    """Like an interrupt, it must pass through whatever handles errors."""


def stop_if_unwanted() -> None:
    if unwanted.get()():
        raise Abandoned


class Progress:
    """A context manager: a live bar in a terminal or notebook, and otherwise a line for each stage.

    With `delay`, nothing shows until the work has taken that many seconds.
    """

    def __init__(self, shown: bool = True, delay: float = 0.0) -> None:
        self._shown, self._delay = shown, delay
        self._stage, self._done = "", 0.0
        self._total: float | None = None
        self._bar: Any = None
        self._visible = False
        self._finished = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True, name="lime-jax-progress")

    def __enter__(self) -> Self:
        self._began = time.monotonic()
        if self._shown:
            if not self._delay:
                self._appear()
            self._watcher.start()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._finished.set()
        if self._shown:
            self._watcher.join()
        if self._bar is not None:
            self._bar.stop()

    def stage(self, description: str, total: float | None = None, done: float = 0.0) -> None:
        """Begin a part of the work, of `total` steps if that is known."""
        self._stage, self._total, self._done = description, total, done
        self._show(log=True)

    def advance(self, steps: float = 1.0) -> None:
        stop_if_unwanted()
        self._done += steps
        self._show(log=False)

    def _watch(self) -> None:
        if self._delay and not self._finished.wait(self._delay):
            self._appear()
        while not self._finished.wait(QUIET_SECONDS):
            self._show(log=True)

    def _appear(self) -> None:
        if sys.stderr.isatty() or "ipykernel" in sys.modules:
            from rich import console, progress

            columns = (progress.SpinnerColumn(), progress.TextColumn("{task.description}", markup=False))
            bar = progress.Progress(
                *columns, progress.BarColumn(), progress.TimeElapsedColumn(),
                console=console.Console(stderr=True), transient=True, redirect_stdout=False,
            )  # fmt: skip
            bar.add_task("", total=None)
            bar.start()
            self._bar = bar
        self._visible = True
        self._show(log=True)

    def _show(self, log: bool) -> None:
        if self._total and (tell := listener.get()):
            tell(self._stage, int(self._done), int(self._total))
        if not (self._visible and self._stage):
            return
        count = f"{self._done:,.0f} of {self._total:,.0f}" if self._total else f"{self._done:,.0f} so far"
        words = f"{self._stage} ({count})" if self._done or self._total else self._stage
        if self._bar is not None:
            self._bar.tasks[0].total = self._total
            self._bar.update(self._bar.task_ids[0], description=words, completed=self._done)
        elif log:
            print(f"{words}, {time.monotonic() - self._began:.0f} s", file=sys.stderr)

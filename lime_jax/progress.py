"""Slow work under way: the one progress display, and stopping work that is no longer wanted."""

import math
import threading
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, Self

unwanted: ContextVar[Callable[[], bool]] = ContextVar("unwanted", default=lambda: False)
# Told the stage, the steps done and their total, for a display of its own.
listener: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("listener", default=None)


class Abandoned(BaseException):
    """Raised to stop work that is no longer wanted. Like an interrupt, it passes through whatever handles errors."""


def stop_if_unwanted() -> None:
    """Slow work calls this between its steps, so that the app can give up what the user has moved on from."""
    if unwanted.get()():
        raise Abandoned


class Progress:
    """A context manager: a live bar in a terminal or notebook, and in a log a line for each tenth of each stage.

    With `delay`, nothing shows until the work has taken that many seconds.
    """

    def __init__(self, shown: bool = True, delay: float = 0.0) -> None:
        self._shown, self._timer = shown, threading.Timer(delay, self._appear) if delay else None
        self._stage, self._done = "", 0.0
        self._total: float | None = None
        self._bar: Any = None

    def __enter__(self) -> Self:
        if self._shown:
            (self._timer.start if self._timer else self._appear)()
        return self

    def __exit__(self, *error: object) -> None:
        if self._shown and self._timer:
            self._timer.cancel()
            self._timer.join()
        if self._bar is not None and self._bar.live.is_started:
            self._bar.stop()

    def stage(self, description: str, total: float | None = None, done: float = 0.0) -> None:
        """Begin a part of the work, of `total` steps if that is known."""
        self._stage, self._total, self._done = description, total, done
        self._show(log=True)

    def advance(self, steps: float = 1.0) -> None:
        stop_if_unwanted()
        before, total = self._done, self._total or math.inf
        self._done = min(before + steps, total)
        self._show(log=10 * self._done // total > 10 * before // total)

    def _appear(self) -> None:
        from rich import console, progress  # slow to import, and most fits end before it is needed

        words = progress.TextColumn("{task.description}", markup=False)
        columns = progress.SpinnerColumn(), words, progress.BarColumn(), progress.TimeElapsedColumn()
        bar = progress.Progress(*columns, console=console.Console(stderr=True), transient=True, redirect_stdout=False)
        bar.add_task("", total=None)
        if bar.console.is_terminal or bar.console.is_jupyter:
            bar.start()
        self._bar = bar
        self._show(log=True)

    def _show(self, log: bool) -> None:
        if self._total and (tell := listener.get()):
            tell(self._stage, int(self._done), int(self._total))
        if self._bar is None or not self._stage:
            return
        words = f"{self._stage} ({self._done:,.0f} of {self._total:,.0f})" if self._total else self._stage
        self._bar.tasks[0].total = self._total
        self._bar.update(self._bar.task_ids[0], description=words, completed=self._done)
        if log and not self._bar.live.is_started:
            self._bar.console.out(f"{words}, {self._bar.tasks[0].elapsed:.0f} s", highlight=False)

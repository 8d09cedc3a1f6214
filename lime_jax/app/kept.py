"""A slow result on the page. It is worked out only when asked for, and then kept under the inputs it depends on."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from lime_jax.app import views
from lime_jax.app.answers import Answer
from lime_jax.app.jobs import Job
from lime_jax.app.reading import Read
from lime_jax.app.slow import SLOW, SoFar, Task
from lime_jax.app.store import Store
from lime_jax.errors import InputError
from lime_jax.progress import Abandoned
from lime_jax.version import __version__


class Kept:
    """Only a change to its own inputs, or Stop, ends the work. It goes on while the page is reloaded or closed.

    What a task had finished by then is kept as a result is, and the task goes on from it when it is asked again.

    Attributes:
        working: Works the result out, and puts it in the store.
        showing: Draws the result for the present inputs. Its value is None if there is no such result.
        unsaved: Why the last result could not be put in the store, if it could not.
    """

    def __init__(self, name: str, store: Store, changed: Callable[[], None]) -> None:
        self.name, self.slow, self._store = name, SLOW[name], store
        self.working = Job[bytes](changed, "Starting")
        self.showing = Job[views.Drawn | None](changed, "Drawing")
        self.unsaved: InputError | None = None
        self._key = ""
        self._asked: Task | None = None
        self._so_far = SoFar(lambda: None)
        self._when_stopped: object = None  # what was done by the last Stop, which calls for a new drawing

    def follow(self, read: Read) -> None:
        """Let go of all that was for other inputs. Another release may give other numbers, so it is an input too."""
        inputs = json.dumps([self.name, __version__, self.slow.inputs(read)], sort_keys=True)
        if (key := hashlib.sha256(inputs.encode()).hexdigest()) != self._key:
            self._key, self._asked, self.unsaved = key, None, None
            self._so_far = SoFar(partial(self._stored, key))
            self.working.clear()
            self.showing.clear()

    def ask(self, task: str) -> None:
        self.stop()
        self._asked = self.slow.tasks[task]

    def stop(self) -> None:
        self._asked, self._when_stopped = None, self._so_far.packed
        self.working.cancel()

    @property
    def is_under_way(self) -> bool:
        """It may still be waiting for the assessment."""
        return self._asked is not None and self.working.current is None and self.working.error is None

    def result(self) -> bytes | None:
        """For the present inputs. This may wait for the store, so it is for a thread."""
        return self.working.value or self._so_far.packed()

    def work(self, answer: Answer, read: Read) -> None:
        if self._asked:
            self.working.want(
                self._asked, partial(self._worked_out, self._asked, self._key, answer, read, self._so_far)
            )

    def show(self, answer: Answer, inches: float) -> None:
        def drawn() -> views.Drawn | None:
            kept = self.result()
            return None if kept is None else views.drawn(self.slow.found(kept, answer), inches)

        self.showing.want((answer, inches, self.working.value, self._when_stopped), drawn)

    def _stored(self, key: str) -> bytes | None:
        with suppress(InputError):
            return self._store.result(key)
        return None

    def _worked_out(self, task: Task, key: str, answer: Answer, read: Read, so_far: SoFar) -> bytes:
        before = so_far.packed
        try:
            return self._keep(key, read, task(answer, read, so_far))
        except Abandoned:
            if so_far.packed is not before and (finished := so_far.packed()):
                self._keep(key, read, finished)
            raise

    def _keep(self, key: str, read: Read, result: bytes) -> bytes:
        lengths = read.work.contents("lengths")
        assert lengths is not None
        try:
            self._store.keep(key, lengths.digest, result)
        except InputError as error:
            self.unsaved = InputError(f"This result is not saved. {error}")
        return result

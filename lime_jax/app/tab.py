"""One piece of work that is open in the browser: its actions, and the answers that follow from them."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from lime_jax.app import answers, views
from lime_jax.app.answers import Answer, Found
from lime_jax.app.changes import Action, Change, Question
from lime_jax.app.jobs import Job, attempt
from lime_jax.app.reading import Read, Scope, read
from lime_jax.app.slow import SLOW, Kept
from lime_jax.app.store import Saved, Store
from lime_jax.app.work import Step, Steps, Work
from lime_jax.errors import InputError

T = TypeVar("T")
PAUSE = 0.6  # seconds without a new answer, before the slower pictures are drawn


class Tab:
    """Browser tabs at one address share one of these. Its caller runs one action at a time, under `lock`.

    Attributes:
        question: What must be answered before an action takes effect.
        refusal: The place on the page, and the reason, of an action that changed nothing.
        unsaved: Why the work is not saved, if it is not.
        parts: By name, the jobs that draw step 4, step 5 and each tab under the status.
    """

    def __init__(self, id: str, store: Store, steps: Steps, found: Read, saved: bool) -> None:
        self.id, self.store, self.steps, self.read = id, store, steps, found
        self.lock, self.watchers = asyncio.Lock(), set[asyncio.Event]()
        self.question: Question | None = None
        self.refusal: tuple[str, InputError] | None = None
        self.unsaved: InputError | None = None
        self.saved: Work | None = steps.work if saved else None
        self.others: list[Saved] = []
        self.detail, self.inches = next(iter(views.DETAILS)), 7.2
        self.fitting = Job[Answer](self.update, "Fitting the model", patient=True)
        self.drawing = Job[views.Shown](self.update, "Drawing", patient=True)
        self.kept = {name: Kept(name, store, self.update) for name in SLOW}
        self.parts = {name: Job[views.Drawn | None](self.update, "Drawing", PAUSE) for name in _QUICK}
        self.parts["measures"] = Job(self.update, "Trying the measures on 1,000 draws", PAUSE)
        self.parts |= {name: kept.showing for name, kept in self.kept.items()}
        self._ghost: Answer | None = None
        self._aside: list[Work] = []
        self._asked_at = ""  # the place of the action that raised the question
        for kept in self.kept.values():
            kept.follow(found)

    # What the user does

    async def do(self, action: Action, place: str, continued: bool = False) -> None:
        """Carry out all of an action, or none. `place` is where on the page a refusal belongs."""
        outcome = await attempt(partial(action, self.read))
        self.question, self._asked_at = outcome if isinstance(outcome, Question) else None, place
        self.refusal = (place, outcome) if isinstance(outcome, InputError) else None
        if isinstance(outcome, Change) and outcome.read.work != self.steps.work:
            step = Step(outcome.read.work, outcome.what, outcome.afresh)
            await self._go_to(self.steps.then(step, continued), outcome.read, step, continued)

    async def answer(self, words: str) -> None:
        question, self.question = self.question, None
        if question and words in question.answers:
            await self.do(question.answers[words], self._asked_at)

    async def step(self, by: int) -> None:
        """Undo, or redo."""
        if crossed := self.steps.to_redo if by > 0 else self.steps.to_undo:
            steps = self.steps._replace(place=self.steps.place + by)
            found = await read_in_a_thread(steps.work, self.read)
            self.question = self.refusal = None
            await self._go_to(steps, found, crossed)

    async def show(self, detail: str) -> None:
        """Opening a slow tab asks for its result, unless there is one."""
        self.detail, kept = detail, self.kept.get(detail)
        if kept and not kept.is_under_way and await attempt(kept.result) is None:
            await self.ask(detail, "run")

    async def ask(self, name: str, task: str) -> None:
        """Start slow work. Its result is kept with the work, so that is saved first."""
        if self.saved != self.steps.work:
            await self.save()
        self.kept[name].ask(task)

    async def save(self) -> None:
        self.unsaved = await attempt(partial(self.store.save, self.id, self.steps, self.saved, self._aside))
        if self.unsaved is None:
            self.saved, self._aside = self.steps.work, []

    async def delete(self, digest: str) -> None:
        if isinstance(failed := await attempt(partial(self.store.delete, digest)), InputError):
            self.refusal = "saved", failed
        await self.look_at_the_store()

    async def look_at_the_store(self) -> None:
        """Catch up with what other tabs and other servers have saved or deleted."""
        listed, own = await attempt(self.store.listed), self.steps.work.digest
        self.others = [] if isinstance(listed, InputError) else [one for one in listed if one.digest != own]
        if self.saved and (held := await attempt(partial(self.store.holds, self.saved))) is not True:
            self.saved, self.unsaved = None, held or InputError("It has been deleted from the saved work.")

    async def _go_to(self, steps: Steps, found: Read, crossed: Step, continued: bool = False) -> None:
        if crossed.afresh or found.subject != self.read.subject:
            self._ghost = None
            for job in self._quick_jobs():
                job.clear()
        elif found.inputs(Scope.STATUS) != self.read.inputs(Scope.STATUS) and not continued and not self.fitting.stage:
            self._ghost = self.fitting.value  # while a slider moves, the ghost stays where it began
        # The work that is left is kept on its own, since the next change after an undo would drop it from the steps.
        self._aside += [self.steps.work] * crossed.afresh
        self.steps, self.read = steps, found
        for kept in self.kept.values():
            kept.follow(found)
        self.update()
        await self.save()
        if crossed.afresh:
            await self.look_at_the_store()

    # What follows from it

    def update(self) -> None:
        """Ask each job for what the work now calls for, and tell the watchers. It may be called at any time."""
        if self.watchers:
            self._fit()
            self._draw()
            self._follow()
        else:
            for job in self._quick_jobs():
                if job.stage:
                    job.cancel()
        for watcher in self.watchers:
            watcher.set()

    async def awaited(self, job: Job[T], *before: Job[Any]) -> T | None:
        """The job's answer for the work as it stands, once there is one; None if there can be none."""
        self.watchers.add(changed := asyncio.Event())
        try:
            self.update()
            while any(one.stage for one in (self.fitting, *before, job)):
                changed.clear()
                await changed.wait()
            return job.current
        finally:
            self.watchers.remove(changed)

    def problems(self, scope: Scope) -> dict[str, InputError]:
        """The entries that stand in the way of a result, by their keys."""
        found, answer = self.read.problems_within(scope), self.fitting.current
        if scope >= Scope.MEASURES and answer and (error := answers.refusal_of(answers.proposal_in(self.read), answer)):
            found[f"management.{error.key}"] = error
        return found

    def is_blocked(self, scope: Scope = Scope.STATUS) -> bool:
        """Whether no such result is on its way, so that no old one may stand in for it."""
        answer = self.fitting.current
        if scope >= Scope.MEASURES and answer and not answer.result.converged:
            return True
        return not self.read.can_assess or self.fitting.error is not None or bool(self.problems(scope))

    @property
    def is_in_use(self) -> bool:
        is_working = any(kept.working.stage for kept in self.kept.values())
        return bool(self.watchers or self.lock.locked() or self.unsaved or is_working)

    def _quick_jobs(self) -> list[Job[Any]]:
        return [self.fitting, self.drawing, *self.parts.values()]

    def _fit(self) -> None:
        if self.read.can_assess:
            self.fitting.want((self.read.title, self.read.inputs(Scope.ADVICE)), partial(answers.assessed, self.read))
        else:
            self.fitting.cancel()

    def _draw(self) -> None:
        if self.is_blocked():
            self.drawing.clear()
        elif answer := self.fitting.value:
            shown = answer, self._ghost, self.inches, not self.is_blocked(Scope.ADVICE)
            if self.fitting.current or self.drawing.value is None or self.drawing.value.answer is not answer:
                self.drawing.want(shown, partial(views.status, *shown))

    def _follow(self) -> None:
        answer, inches = self.fitting.current, min(self.inches, views.NARROW)
        for name, job in self.parts.items():
            kept = self.kept.get(name)
            is_blocked = self.is_blocked(scope_of_part(name))
            if kept and answer and not is_blocked:
                kept.work(answer, self.read)
            # The word on other methods stands beside the status, whichever tab is open.
            if is_blocked or name not in (self.detail, "methods", "measures", "rules"):
                job.clear()
            elif answer is None:
                job.cancel()  # the old picture stays, dimmed, so that the page does not jump
            elif kept:
                kept.show(answer, inches)
            else:
                proposal = [answers.proposal_in(self.read)] * (name == "measures")
                find = partial(_QUICK[name], answer, *proposal)
                job.want((answer, proposal, inches), partial(_drawn, find, inches))


_QUICK: dict[str, Callable[..., Found]] = {
    "fit": answers.fits,
    "numbers": answers.numbers,
    "biology": answers.biology,
    "measures": answers.measured,
}


def scope_of_part(name: str) -> Scope:
    return SLOW[name].scope if name in SLOW else Scope.MEASURES if name == "measures" else Scope.STATUS


async def read_in_a_thread(work: Work, before: Read | None = None) -> Read:
    """Even an unexpected failure is the reading's error, so that the work stays on the page."""
    found = await attempt(partial(read, work, before))
    return Read(work, error=found) if isinstance(found, InputError) else found


def _drawn(find: Callable[[], Found], inches: float) -> views.Drawn:
    return views.drawn(find(), inches)

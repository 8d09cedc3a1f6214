"""One piece of work that is open in the browser: its actions, and the answers that follow from them."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from markupsafe import Markup

import lime_jax as lj
from lime_jax.app import answers, pictures, views
from lime_jax.app.answers import Answer, Found
from lime_jax.app.changes import Change, Question
from lime_jax.app.jobs import Job, attempt
from lime_jax.app.reading import Read, read
from lime_jax.app.store import Saved, Store
from lime_jax.app.work import PROPOSAL, Step, Steps, Work
from lime_jax.errors import InputError

T = TypeVar("T")
PAUSE = 0.6  # seconds without a new answer, before the slower pictures are drawn


class Tab:
    """Browser tabs at one address share one of these. Its caller runs one action at a time, under `lock`.

    Attributes:
        question: What must be answered before an action takes effect.
        refusal: The place on the page, and the reason, of an action that changed nothing.
        unsaved: Why the work could not be saved, if it could not.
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
        self.measuring = Job[tuple[lj.Measures, Markup]](self.update, "Trying the measures on 1,000 draws", PAUSE)
        self.testing = Job[tuple[lj.Evaluation, Markup]](self.update, "Setting up the rules")
        self.details = {
            name: Job[tuple[Found, Markup]](self.update, "Starting", 0.0 if detail.slow else PAUSE)
            for name, detail in views.DETAILS.items()
        }
        self._asked_for: dict[str, object] = {}  # the inputs for which each slow detail was asked
        self._test: tuple[str, object, dict[str, float]] | None = None  # its kind, and the inputs and proposal then
        self._ghost: Answer | None = None
        self._aside: list[Work] = []

    # What the user does

    async def do(self, action: Callable[[Read], Change | Question], place: str, continued: bool = False) -> None:
        """All of the action happens, or none. `place` is where on the page a refusal belongs."""
        outcome = await attempt(partial(action, self.read))
        self.question = outcome if isinstance(outcome, Question) else None
        self.refusal = (place, outcome) if isinstance(outcome, InputError) else None
        if isinstance(outcome, Change):
            await self._take(outcome, continued)

    async def answer(self, words: str | None) -> None:
        question, self.question = self.question, None
        if question and words in question.answers:
            await self._take(question.answers[words], False)

    async def step(self, by: int) -> None:
        """Undo, or redo."""
        if crossed := self.steps.to_redo if by > 0 else self.steps.to_undo:
            steps = self.steps._replace(place=self.steps.place + by)
            found = await attempt(partial(read, steps.work, self.read))
            self.question = self.refusal = None
            await self._go_to(steps, Read(steps.work, error=found) if isinstance(found, InputError) else found, crossed)

    def show(self, detail: str) -> None:
        self.detail, self._asked_for[detail] = detail, self.read.inputs

    def test(self, kind: str) -> None:
        """Start a test of the rules. Any other `kind` stops it."""
        self.testing.clear()
        self._test = (kind, self.read.inputs, self.read.work.proposal) if kind in answers.TESTS else None

    def resize(self, pixels: float) -> None:
        self.inches = pictures.inches_for(pixels)

    async def delete(self, digest: str) -> None:
        if isinstance(failed := await attempt(partial(self.store.delete, digest)), InputError):
            self.refusal = "saved", failed
        await self.list_others()

    async def list_others(self) -> None:
        listed, own = await attempt(self.store.listed), self.steps.work.digest
        self.others = [] if isinstance(listed, InputError) else [one for one in listed if one.digest != own]

    async def _take(self, change: Change, continued: bool) -> None:
        if change.read.work != self.steps.work:
            step = Step(change.read.work, change.what, change.afresh)
            await self._go_to(self.steps.then(step, continued), change.read, step, continued)

    async def _go_to(self, steps: Steps, found: Read, crossed: Step, continued: bool = False) -> None:
        if crossed.afresh or found.subject != self.read.subject:
            self._ghost = None
            for job in self._jobs():
                job.clear()
        elif found.inputs != self.read.inputs and not continued and not self.fitting.stage:
            self._ghost = self.fitting.value  # while a slider moves, the ghost stays where it began
        # The work that is left is kept on its own, since the next change after an undo would drop it from the steps.
        self._aside += [self.steps.work] * crossed.afresh
        self.steps, self.read = steps, found
        self.update()
        self.unsaved = await attempt(partial(self.store.save, self.id, steps, self.saved, self._aside))
        if self.unsaved is None:
            self.saved, self._aside = steps.work, []
        if crossed.afresh:
            await self.list_others()

    # What follows from it

    def update(self) -> None:
        """Ask each job for what the work now calls for, and tell the watchers. It may be called at any time."""
        if self.watchers:
            self._fit()
            self._draw()
            self._follow(self.fitting.current)
            self._run_test(self.fitting.current)
        else:
            for job in self._jobs():
                job.cancel()
        for watcher in self.watchers:
            watcher.set()

    async def awaited(self, job: Job[T]) -> T | None:
        """The job's answer for the work as it stands, once there is one; None if there can be none."""
        self.watchers.add(changed := asyncio.Event())
        try:
            self.update()
            while self.fitting.stage or job.stage:
                changed.clear()
                await changed.wait()
            return job.current
        finally:
            self.watchers.remove(changed)

    @property
    def is_blocked(self) -> bool:
        """Whether no answer is on its way, so that no old one may stand in for it."""
        return not self.read.can_assess or self.fitting.error is not None

    def _jobs(self) -> list[Job[Any]]:
        return [self.fitting, self.drawing, self.measuring, self.testing, *self.details.values()]

    def _fit(self) -> None:
        if self.read.can_assess:
            self.fitting.want(self.read.inputs, partial(answers.assessed, self.read))
        else:
            self.fitting.cancel()

    def _draw(self) -> None:
        if self.is_blocked:
            self.drawing.clear()
        elif answer := self.fitting.value:
            shown = answer, self._ghost, self.inches
            if self.fitting.current or self.drawing.value is None or self.drawing.value.answer is not answer:
                self.drawing.want(shown, partial(views.status, *shown))

    def _follow(self, answer: Answer | None) -> None:
        work, inches = self.read.work, min(self.inches, pictures.NARROW)
        for name, job in self.details.items():
            slow = views.DETAILS[name].slow
            if answer and (self._asked_for.get(name) == self.read.inputs if slow else name == self.detail):
                job.want((answer, slow or inches), partial(_detail, name, answer, inches))
            elif self.is_blocked or slow or name != self.detail:
                job.clear()
            else:
                job.cancel()  # the old picture stays, dimmed, so that the page does not jump
        if self.is_blocked or any(key.startswith(PROPOSAL) for key in work.drafts):
            self.measuring.clear()
        elif answer is None:
            self.measuring.cancel()
        elif answer.result.converged:
            self.measuring.want((answer, work.proposal, inches), partial(_measures, answer, work.proposal, inches))
        else:
            self.measuring.clear()

    def _run_test(self, answer: Answer | None) -> None:
        proposal, inches = self.read.work.proposal, min(self.inches, pictures.NARROW)
        if self._test is None or self._test[1:] != (self.read.inputs, proposal) or self.is_blocked:
            self.test("stop")
        elif answer:
            self.testing.want(self._test, partial(_tested, answer, proposal, self._test[0], inches))


def _tested(answer: Answer, proposal: dict[str, float], kind: str, inches: float) -> tuple[lj.Evaluation, Markup]:
    found, sections = answers.tested(answer, proposal, answers.TESTS[kind])
    return found, views.sections(sections, inches)


def _detail(name: str, answer: Answer, inches: float) -> tuple[Found, Markup]:
    found = views.DETAILS[name].find(answer)
    return found, views.sections(found.sections, inches)


def _measures(answer: Answer, proposal: dict[str, float], inches: float) -> tuple[lj.Measures, Markup]:
    found, sections = answers.measured(answer, proposal)
    return found, views.sections(sections, inches)

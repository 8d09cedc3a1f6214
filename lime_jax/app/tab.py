"""One browser tab: its edits go to a reading, the reading to a fit, and each of those to the page."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from markupsafe import Markup
from shiny import Inputs, Session, reactive, render, ui
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response

import lime_jax as lj
from lime_jax.app import answers, fields, views
from lime_jax.app.answers import Answer, Read
from lime_jax.app.jobs import Job, attempt
from lime_jax.app.work import Work, example_work, too_large
from lime_jax.errors import InputError

PAUSE = 0.6  # seconds without a new answer, before the slower pictures are drawn


class Tab:
    """All of a tab's state is here, so two tabs share nothing but compiled code."""

    def __init__(self, start: Work, input: Inputs, session: Session) -> None:
        self.input, self.session = input, session
        self.work = reactive.Value(start)
        self.proposal = reactive.Value[dict[str, Any]]({})
        self.refusal = reactive.Value[InputError | None](None)  # of an upload, which then changes nothing
        self.reading, self.fitting = Job[Read](), Job[views.Shown]()
        self.details = {name: Job[Markup](0.0 if tab.wait else PAUSE) for name, tab in views.DETAILS.items()}
        self.measuring = Job[tuple[lj.Measures, Markup]](PAUSE)
        self.warming = Job[None](PAUSE)
        self.ghost: Answer | None = None
        self.asked: dict[str, tuple[str, ...]] = {}  # the choices of every menu so far
        self.warmed: object = None
        self.edits = 0

    def connect(self) -> None:
        input = self.input
        self._on(input.edit, self._edit)
        self._on(input.main_file, partial(self._upload, None))
        for other in (*fields.OTHER_FILES, fields.SAMPLE_SIZES):
            self._on(input[f"{other.key}_file"], partial(self._upload, other.key))
        self._on(input.too_large, lambda name: self.refusal.set(too_large(name)))
        self._on(input.begin, lambda which: self._replace(example_work() if which == "example" else Work()))
        self._on(input.detail, self._open_detail)
        self._on(self.work, lambda work: self.reading.ask(partial(answers.read, work, self.reading.value())))
        self._on(lambda: self.reading.value() if self._page_is_ready() else None, self._fit)
        self._on(lambda: [self.answer()], self._follow_answer)
        self._on(lambda: [self.answer(), self.proposal()], self._measure)
        reactive.effect(self._fill)
        self.session.on_ended(self._stop)
        outputs = (
            self.files, self.questions, self.reading_state, self.lengths, self.life_error, self.fitting_state,
            self.status, self.detail, self.measuring_state, self.measures, self.downloads,
        )  # fmt: skip
        for output in outputs:
            self._show(output)

    @staticmethod
    def _on(event: Callable[[], Any], act: Callable[[Any], object]) -> None:
        @reactive.effect
        def _() -> None:
            if (value := event()) is not None:
                with reactive.isolate():
                    act(value)

    def _show(self, view: Callable[[], Markup | None]) -> None:
        def html() -> ui.HTML:
            return ui.HTML(str(view() or ""))

        self.session.output(id=view.__name__, suspend_when_hidden=False)(render.ui(html))

    def _page_is_ready(self) -> bool:
        """A stock named at the start can be read before the page has sent these."""
        return self.input.plot_width.is_set() and self.input.detail.is_set()

    def _stop(self) -> None:
        jobs: list[Job[Any]] = [self.reading, self.fitting, self.warming, self.measuring, *self.details.values()]
        for job in jobs:
            job.drop()

    # What the user does

    def _edit(self, edit: dict[str, Any]) -> None:
        self.edits, key = edit["number"], edit["key"]
        value = fields.typed(edit["text"]) if "text" in edit else edit["value"]
        if key.startswith("measures."):
            self.proposal.set(self.proposal() | {key.removeprefix("measures."): value})
        elif self.work().values.get(key) != value:
            self.work.set(self.work().with_value(key, value))
            self.refusal.set(None)

    def _upload(self, kind: str | None, files: list[dict[str, Any]]) -> None:
        work, uploads = self.work(), {}
        for file in files:
            uploads[file["name"]] = Path(file["datapath"]).read_bytes()
        try:
            self._replace(work.with_file(kind, *uploads.popitem()) if kind else work.with_uploads(uploads))
        except InputError as error:
            self.refusal.set(error)

    def _replace(self, work: Work) -> None:
        if work.named.get("lengths") != self.work().named.get("lengths"):
            self.asked.clear()
        self.work.set(work)
        self.refusal.set(None)

    # What follows from it

    def _fit(self, read: Read) -> None:
        shown = self.fitting.value()
        if shown and shown.answer.read.subject != read.subject:
            self.fitting.clear()
        elif shown and not self.fitting.busy():  # while a slider moves, the ghost stays where it began
            self.ghost = shown.answer
        if (stock := read.stock) and read.can_assess:
            self.warming.drop()
            ghost, width = self.ghost, self.input.plot_width()
            self.fitting.ask(lambda: views.status(Answer(read, lj.assess(stock, progress=False)), ghost, width))
            return
        self.fitting.cancel()
        if stock and self.warmed != (size := (read.work.named, read.subject)):
            self.warmed = size
            self.warming.ask(partial(answers.warm_up, stock))

    def _read(self) -> Read:
        return self.reading.value() or Read(Work())

    def answer(self) -> Answer | None:
        """That of what is now entered; None while it is on its way."""
        shown = self.fitting.value()
        return shown.answer if shown and shown.answer.read.work is self.work() else None

    def _follow_answer(self, _: object) -> None:
        shown = self.input.detail()
        for name, job in self.details.items():
            if name == shown and not views.DETAILS[name].wait and self.fitting.value():
                job.cancel()  # the old picture stays, dimmed, so that the page does not jump
                self._ask_detail(name)
            else:
                job.clear()

    def _open_detail(self, name: str) -> None:
        if self.details[name].value() is None and not self.details[name].busy():
            self._ask_detail(name)

    def _ask_detail(self, name: str) -> None:
        if answer := self.answer():
            self.details[name].ask(lambda: views.sections(views.DETAILS[name].sections(answer)))

    def _measure(self, _: object) -> None:
        if (answer := self.answer()) and answer.result.converged:
            self.measuring.ask(partial(views.measures, answer, self.proposal()))
        elif answer or not self.fitting.value():
            self.measuring.clear()
        else:
            self.measuring.cancel()

    async def _fill(self) -> None:
        """The fields show the work, which a stock file or a menu may have changed."""
        read = self._read()
        if read.work is self.work():
            lengths, error = read.stock and read.stock.observations.lengths, read.data_error
            state = {
                "edits": self.edits,
                "values": read.work.values,
                "derived": {f"life_history.{key}": found.value for key, found in read.derived.items()},
                "unit": read.work.values.get("data.length_unit") or (lengths and lengths.unit),
                "wanted": error.key if error and not error.choices else None,
                "ready": read.can_assess,
            }
            await self.session.send_custom_message("fill", state)

    # The parts of the page, each named as its place in page.html

    def files(self) -> Markup:
        return views.part("files", self.work(), self.refusal() or self.reading.error())

    def questions(self) -> Markup:
        return views.questions(self._read(), self.asked)

    def reading_state(self) -> Markup:
        return views.part("busy", self.reading.busy() and "Reading")

    def lengths(self) -> Markup:
        return views.lengths(self._read())

    def life_error(self) -> Markup:
        return views.part("error", self._read().life_error)

    def fitting_state(self) -> Markup:
        read = self._read()
        busy = self.fitting.busy() or (self.reading.busy() and read.can_assess)
        error = self.fitting.error()
        field = fields.FIELDS.get(error.key or "") if error else None
        menu = fields.menu(field.key, (), read.work.values.get(field.key)) if field and field.options else None
        return views.part("fitting_state", read, busy, error, menu, self.fitting.value() is None)

    def status(self) -> Markup | None:
        shown = self.fitting.value()
        return shown and shown.html

    def detail(self) -> Markup:
        job = self.details[name := self.input.detail()]
        return views.part("detail", name, views.DETAILS[name], job.busy(), job.error(), job.value(), self.answer())

    def measuring_state(self) -> Markup:
        return views.part("measuring_state", self.answer(), self.measuring.busy(), self.measuring.error())

    def measures(self) -> Markup | None:
        found = self.measuring.value()
        return found and found[1]

    def downloads(self) -> Markup:
        work, answer, links = self.work(), self.answer(), {}
        if answer:
            links["report"] = self._link("report", f"{work.stem}-report.html", answer.result._page)
        if answer and (found := self.measuring.value()) and not (self.measuring.busy() or self.measuring.error()):
            links["measures"] = self._link("measures", f"{work.stem}-measures.html", found[0]._page)
        if work.named:
            links["folder"] = self._link("folder", f"{work.stem}.zip", work.zipped)
        return views.part("downloads", links, work)

    def _link(self, route: str, name: str, contents: Callable[[], bytes]) -> tuple[str, str]:
        async def respond(_: Request) -> Response:
            made = await attempt(contents)
            if isinstance(made, InputError):
                return PlainTextResponse(str(made), 422)
            return Response(made, headers={"Content-Disposition": f"attachment; filename*=utf-8''{quote(name)}"})

        return self.session.dynamic_route(route, respond), name  # type: ignore[arg-type]

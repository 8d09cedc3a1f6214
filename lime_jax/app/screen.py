"""All that the page shows of a tab, as plain values for `app.js` to put in place."""

import time
from functools import lru_cache
from typing import Any

from markupsafe import Markup

from lime_jax.app import changes, fields, folders, views
from lime_jax.app.answers import TESTS
from lime_jax.app.jobs import Job
from lime_jax.app.pictures import histograms
from lime_jax.app.reading import Read, chooses_fish, kind_named_in, kind_of, worded
from lime_jax.app.tab import Tab
from lime_jax.app.work import PROPOSAL, Work
from lime_jax.data.settings import DATA_KINDS
from lime_jax.reporting.messages import as_message, in_order


def screen(tab: Tab) -> dict[str, Any]:
    """Keys that begin with "part." hold the HTML of the element whose id that is."""
    shown: dict[str, Any] = {"fields": _fields(tab.read), "messages": _messages(tab), "progress": _progress(tab)}
    shown |= {"stale": _stale(tab), "detail": tab.detail, "steps": _steps(tab), "unsaved": tab.unsaved is not None}
    shown["refused"] = tab.refusal and tab.refusal[0]
    return shown | {f"part.{name}": str(html or "") for name, html in (_inputs(tab.read) | _answers(tab)).items()}


def _fields(read: Read) -> dict[str, Any]:
    work, lengths = read.work, read.stock and read.stock.observations.lengths
    centred = {key for key in read.values if {"median", "mean", "lower"} & _prior(work, key).keys()}
    given = {key: x for key, x in work.values.items() if key.removeprefix("data.") not in work.named}
    by_fleet = {key: changes.by_fleet(read, key) for key in fields.BY_FLEET}
    unasked = [key for key, one in fields.FIELDS.items() if one.needs and work.values.keys().isdisjoint(one.needs)]
    return {
        "given": given | {f"{key}.{fleet}": x for key, answers in by_fleet.items() for fleet, x in answers.items()},
        "unasked": unasked + [key for key, answers in by_fleet.items() if len(answers) > 1],
        "drafts": work.drafts,
        "derived": {key: read.values[key] for key in read.derived if key in fields.FIELDS},
        "moved": list(work.moved),
        "sliders": {
            one.key: read.values.get(one.key) for one in fields.SLIDERS if read.can_assess and one.key not in centred
        },
        "unit": work.values.get("data.length_unit") or (lengths and lengths.unit),
        "files": list(work.named),
    }


def _prior(work: Work, key: str) -> dict[str, Any]:
    """One with a centre of its own leaves a slider nothing to move."""
    return work.tables.get("priors", {}).get(key.removeprefix("life_history."), {})


def _steps(tab: Tab) -> dict[str, str | None]:
    return {name: step and step.what for name, step in (("undo", tab.steps.to_undo), ("redo", tab.steps.to_redo))}


def _progress(tab: Tab) -> dict[str, Any]:
    jobs: dict[str, Job[Any]] = {"measures": tab.measuring, "rules": tab.testing, "detail": tab.details[tab.detail]}
    jobs |= {"status": tab.fitting if tab.fitting.stage else tab.drawing, "methods": tab.details["methods"]}
    shown = {}
    for place, job in jobs.items():
        if stage := job.stage:
            refit = job is tab.fitting and tab.fitting.value is not None
            counted = job is tab.fitting or any(job is tab.details[name] for name in ("methods", "checks"))
            seconds = int(time.monotonic() - stage.began)
            sofar = [f"{stage.steps:,} steps so far"] * (counted and stage.steps > 1) + [f"{seconds} s"] * (seconds > 1)
            words = "Fitting the model again" if refit else stage.words
            shown[place] = {"words": words, "sofar": ", ".join(sofar), "done": stage.done, "total": stage.total}
    return shown


def _stale(tab: Tab) -> list[str]:
    """The parts that show an answer to something other than what is now entered."""
    shown = tab.drawing.value
    fresh = {
        "tiles": shown is not None and shown.answer is tab.fitting.current,
        "measures": tab.measuring.current is not None,
        "detail": tab.details[tab.detail].current is not None or tab.details[tab.detail].value is None,
    }
    return [name for name, is_fresh in (fresh | {"status": fresh["tiles"]}).items() if not is_fresh]


def _place(work: Work, message: str, key: str | None = None) -> str | None:
    """The field or menu that a message is about."""
    named = (one for one in (key, *as_message(message).settings) if one in fields.FIELDS or one in work.menus)
    return next(named, None)


def _messages(tab: Tab) -> dict[str, list[dict[str, Any]]]:
    """By the place beside which each stands."""
    read, work = tab.read, tab.read.work
    found: dict[str, list[dict[str, Any]]] = {}

    def say(place: str, kind: str, message: str, choices: tuple[str, ...] = ()) -> None:
        found.setdefault(place, []).append({"kind": kind, "text": worded(message), "choices": choices})

    for key, error in read.problems.items():
        say(key, "error", str(error), error.choices if key in work.drafts else ())
    if problem := read.error:
        for message, asked in [(doubt.message, doubt.key) for doubt in read.doubts] or [(problem.message, "")]:
            say(_place(work, message, asked) or f"file.{kind_named_in(work, message)}", "error", message)
    for text, place in _warnings(read).items():
        if place:
            say(place, "warning", text)
    if (problem := tab.fitting.error) and (place := _place(work, problem.message, problem.key)):
        say(place, "error", str(problem))
    if (problem := tab.measuring.error) and f"{PROPOSAL}{problem.key}" in fields.FIELDS:
        say(f"{PROPOSAL}{problem.key}", "error", str(problem))
    if tab.refusal:
        say(tab.refusal[0], "error", str(tab.refusal[1]))
    return found


@lru_cache(4)
def _warnings(read: Read) -> dict[str, str | None]:
    """Each with its place, if it has one."""
    keys = {doubt.message: doubt.key for doubt in read.doubts}
    return {
        text: _place(read.work, text, keys.get(text)) for text in in_order(read.stock.warnings if read.stock else ())
    }


@lru_cache(4)
def _inputs(read: Read) -> dict[str, Markup]:
    work, stock = read.work, read.stock
    chosen = [key for key in work.values if key.startswith("data.") and key.removeprefix("data.") not in work.named]
    keys = [key for key in dict.fromkeys([*work.menus, *chosen]) if key not in fields.FIELDS]
    parts = {}
    for kind in DATA_KINDS:
        menus = [
            (fields.menu(key, choices, work.values.get(key)), chooses_fish(key) and bool(choices))
            for key in keys
            if kind_of(work, key) == kind
            for choices in [work.menus.get(key, ("", []))[1]]
        ]
        parts[f"file.{kind}"] = views.part("file", kind, work.named.get(kind), work)
        parts[f"menus.{kind}"] = views.part("menus", menus)
    for key, field in fields.BY_FLEET.items():
        parts[f"fleets.{key}"] = views.part("fleets", field, list(changes.by_fleet(read, key)))
    for key in fields.STATEMENTS:
        said = [fields.words_for(key, one) for one in work.values.get(key, [])]
        parts[f"statements.{key}"] = views.part("statements", key, said)
    parts["stock_file"] = views.part("stock_file", folders.stock_file(read)) if work.named else Markup()
    columns = views.part("columns", read.columns)
    if stock is None:
        return parts | {"lengths": views.part("no_lengths", "lengths" in work.named) + columns}
    warnings = [text for text, place in _warnings(read).items() if place is None]
    notes = [*stock.observations.notes, *(one.sentence for one in read.derived.values())]
    return parts | {
        "lengths": views.part("lengths", histograms(stock, read.values), warnings, notes, read.derived, columns)
    }


def _answers(tab: Tab) -> dict[str, Markup | None]:
    read, answer, shown = tab.read, tab.fitting.current, tab.drawing.value
    detail, methods, measures = tab.details[tab.detail], tab.details["methods"], tab.measuring

    failed = tab.fitting.error or tab.drawing.error
    wrong = [key for key in read.problems if not key.startswith(PROPOSAL)]
    wrong += filter(None, [_place(read.work, failed.message, failed.key)] if failed else [])
    beside_a_field = measures.error and f"{PROPOSAL}{measures.error.key}" in fields.FIELDS
    mistyped = beside_a_field or any(key.startswith(PROPOSAL) for key in read.problems)
    compared = methods.current and methods.current[0]
    return {
        "question": tab.question and views.part("question", tab.question),
        "saving": views.part("saving", tab.saved is not None, tab.unsaved),
        "saved": views.part("saved", [(one, _when(one.saved)) for one in tab.others], bool(read.work.entered)),
        "status_state": views.part("status_state", read, failed, {key: fields.label_of(key) for key in wrong}),
        "tiles": shown and shown.tiles,
        "agreement": shown and views.part("agreement", compared, methods.stage is not None, methods.error),
        "status": shown and shown.rest,
        "detail": views.part("detail", tab.detail, detail.error, detail.value, answer and not detail.stage),
        "measures_state": views.part("measures_state", tab.is_blocked, answer, mistyped, measures.error),
        "rules_state": views.part("rules_state", tab.is_blocked, answer, tab.testing.error),
        "rules_buttons": views.part("rules_buttons", TESTS, tab.testing.stage is not None),
        "rules": tab.testing.value and tab.testing.value[1],
        "measures": measures.value[1] if measures.value and not measures.error else None,
    }


def _when(moment: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(moment))

"""All that the page shows of a tab, as plain values for `app.js` to put in place."""

import time
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

from markupsafe import Markup

from lime_jax.app import changes, fields, folders, views
from lime_jax.app.jobs import Job
from lime_jax.app.reading import Read, Scope, chooses_fish, kind_named_in, kind_of, worded
from lime_jax.app.tab import Tab, scope_of_part
from lime_jax.app.views import histograms
from lime_jax.app.work import Work
from lime_jax.data.settings import DATA_KINDS
from lime_jax.errors import InputError
from lime_jax.reporting.messages import as_message, in_order
from lime_jax.text import with_interval


def screen(tab: Tab) -> dict[str, Any]:
    """All that the page shows. Keys that begin with "part." hold the HTML of the element with that id."""
    shown: dict[str, Any] = {"fields": _fields(tab.read), "messages": _messages(tab), "progress": _progress(tab)}
    shown |= {"stale": _stale(tab), "detail": tab.detail, "steps": _steps(tab), "unsaved": tab.unsaved is not None}
    shown |= {"refused": tab.refusal and tab.refusal[0], "sliders": _sliders(tab)}
    return shown | {f"part.{name}": str(html or "") for name, html in (_inputs(tab.read) | _answers(tab)).items()}


def _fields(read: Read) -> dict[str, Any]:
    work, lengths = read.work, read.stock and read.stock.observations.lengths
    given = {key: x for key, x in work.values.items() if key.removeprefix("data.") not in work.named}
    if (share := fields.SAMPLED_SHARE.key) in given:
        given[share] = round(100 * given[share], 4)
    by_fleet = {key: changes.by_fleet(read, key) for key in fields.BY_FLEET}
    known = (work.values | read.tabled).keys()
    unasked = [key for key, one in fields.FIELDS.items() if one.needs and known.isdisjoint(one.needs)]
    sources = dict.fromkeys(read.tabled, "from the table")
    sources |= {key: "derived, then moved" if key in work.moved else "derived" for key in read.derived}
    return {
        "given": given | {f"{key}.{fleet}": x for key, answers in by_fleet.items() for fleet, x in answers.items()},
        "unasked": unasked + [key for key, answers in by_fleet.items() if len(answers) > 1],
        "drafts": work.drafts,
        "implied": {key: {"value": read.values[key], "source": source} for key, source in sources.items()},
        "unit": work.values.get("data.length_unit") or (lengths and lengths.unit),
        "files": list(work.named),
        "several": read.species_column is not None,
    }


def _sliders(tab: Tab) -> dict[str, dict[str, Any]]:
    """Where each value is taken to lie before the data are seen, and what the fit has made of it."""
    read, shown = tab.read, tab.drawing.value
    rows = shown.answer.rows if shown and shown.answer.result.converged else {}
    sliders = {}
    for key in (one.key for one in fields.SLIDERS):
        can_move = read.can_assess and _prior(read.work, key).keys().isdisjoint(("median", "mean", "lower"))
        fitted = rows.get(key.removeprefix("life_history."), [None])[-1]
        sliders[key] = {
            "value": read.values.get(key) if can_move else None,
            "fitted": fitted and fitted["estimate"],
            "words": f"The fit has {with_interval(fitted)}" if fitted else "",
        }
    return sliders


def _prior(work: Work, key: str) -> dict[str, Any]:
    """The user's own prior for a value. One with a centre of its own leaves a slider nothing to move."""
    return work.tables.get("priors", {}).get(key.removeprefix("life_history."), {})


def _steps(tab: Tab) -> dict[str, str | None]:
    return {name: step and step.what for name, step in (("undo", tab.steps.to_undo), ("redo", tab.steps.to_redo))}


def _progress(tab: Tab) -> dict[str, Any]:
    def busy(name: str) -> Job[Any]:
        return tab.kept[name].working if name in tab.kept and tab.kept[name].working.stage else tab.parts[name]

    jobs: dict[str, Job[Any]] = {"measures": busy("measures"), "rules": busy("rules"), "detail": busy(tab.detail)}
    jobs |= {"status": tab.fitting if tab.fitting.stage else tab.drawing, "methods": tab.kept["methods"].working}
    shown = {}
    for place, job in jobs.items():
        if stage := job.stage:
            refit = job is tab.fitting and tab.fitting.value is not None
            counted = job is tab.fitting or any(job is tab.kept[name].working for name in ("methods", "checks"))
            seconds = int(time.monotonic() - stage.began)
            sofar = [f"{stage.steps:,} steps so far"] * (counted and stage.steps > 1) + [f"{seconds} s"] * (seconds > 1)
            words = "Fitting the model again" if refit else stage.words
            shown[place] = {"words": words, "sofar": ", ".join(sofar), "done": stage.done, "total": stage.total}
    return shown


def _stale(tab: Tab) -> list[str]:
    """The parts that show an answer to something other than what is now entered."""
    shown, jobs = tab.drawing.value, {name: tab.parts[name] for name in ("measures", "rules")}
    stale = [name for name, job in (jobs | {"detail": tab.parts[tab.detail]}).items() if job.value and not job.current]
    return stale + ["tiles", "status"] * (shown is None or shown.answer is not tab.fitting.current)


def _place(work: Work, message: str, key: str | None = None) -> str | None:
    """The field or menu that a message is about."""
    named = (one for one in (key, *as_message(message).settings) if one in fields.FIELDS or one in work.menus)
    return next(named, None)


def _messages(tab: Tab) -> dict[str, list[dict[str, Any]]]:
    """The errors and warnings, by the place on the page beside which each stands."""
    read, work = tab.read, tab.read.work
    found: dict[str, list[dict[str, Any]]] = {}

    def say(place: str, kind: str, message: str, choices: tuple[str, ...] = ()) -> None:
        found.setdefault(place, []).append({"kind": kind, "text": worded(message), "choices": choices})

    for key, error in tab.problems(Scope.RULES).items():
        say(key, "error", str(error), error.choices if key in work.drafts else ())
    if problem := read.error:
        for message, asked in [(doubt.message, doubt.key) for doubt in read.doubts] or [(problem.message, "")]:
            say(_place(work, message, asked) or f"file.{kind_named_in(work, message)}", "error", message)
    for key, note in work.notes.items():
        say(key, "warning", note)
    for text, place in _warnings(read).items():
        if place:
            say(place, "warning", text)
    if (problem := tab.fitting.error) and (place := _place(work, problem.message, problem.key)):
        say(place, "error", str(problem))
    if tab.refusal:
        say(tab.refusal[0], "error", str(tab.refusal[1]))
    return found


@lru_cache(4)
def _warnings(read: Read) -> dict[str, str | None]:
    """The stock's warnings, each with its place on the page if it has one."""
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
    fleets, gear_of = changes.fishing_fleets(read), work.values.get(fields.GEAR_OF.key)
    menu = fields.menu(fields.GEAR_OF.key, fleets, gear_of)
    parts["gear_of"] = views.part("menus", [(menu, False)] if len(fleets) > 1 or gear_of else [])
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
    read, shown, methods = tab.read, tab.drawing.value, tab.parts["methods"].value
    failed = tab.fitting.error or tab.drawing.error
    wrong = [
        *tab.problems(Scope.STATUS),
        *filter(None, [_place(read.work, failed.message, failed.key)] if failed else []),
    ]
    no_advice = {} if tab.is_blocked() else _labels(tab.problems(Scope.ADVICE))
    agreement = methods and methods.found, tab.kept["methods"].is_under_way, _error(tab, "methods")
    return {
        "question": tab.question and views.part("question", tab.question),
        "saving": views.part("saving", tab.saved is not None, tab.unsaved),
        "saved": views.part("saved", [(one, _when(one.saved)) for one in tab.others], bool(read.work.entered)),
        "status_state": views.part("status_state", read, failed, _labels(wrong)),
        "no_advice": views.part("no_advice", no_advice),
        "tiles": shown and shown.tiles,
        "agreement": shown and views.part("agreement", *agreement),
        "status": shown and shown.rest,
        "detail_state": _state(tab, tab.detail) if shown else None,
        "measures_state": _state(tab, "measures"),
        "rules_state": _state(tab, "rules"),
        "rules_buttons": None if tab.is_blocked(Scope.RULES) else views.part("tests", tab.kept["rules"].is_under_way),
        "detail": _html(tab, tab.detail),
        "measures": _html(tab, "measures"),
        "rules": _html(tab, "rules"),
    }


def _labels(keys: Iterable[str]) -> dict[str, str | None]:
    return {key: fields.label_of(key) for key in keys}


def _error(tab: Tab, name: str) -> InputError | None:
    kept = tab.kept.get(name)
    return tab.parts[name].error or (kept.working.error or kept.unsaved if kept else None)


def _html(tab: Tab, name: str) -> Markup | None:
    job = tab.parts[name]
    return job.value.html if job.value and not job.error else None


def _state(tab: Tab, name: str) -> Markup:
    """Why a part of the page has no result; or for a slow tab, the button that starts or stops it."""
    scope, job, kept = scope_of_part(name), tab.parts[name], tab.kept.get(name)
    if tab.is_blocked(scope):
        return views.part("blocked", tab.is_blocked(), _labels(tab.problems(scope)))
    state = views.part("error", _error(tab, name))
    is_partial = bool(job.value and job.value.found.is_partial)
    if kept and name in views.DETAILS and (kept.is_under_way or is_partial or not (job.value or job.stage)):
        state += views.part("run", name, kept.is_under_way, is_partial)
    return state


def _when(moment: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(moment))

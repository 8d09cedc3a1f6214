"""The results that take minutes: what each depends on, how it is worked out, and how it is kept."""

import hashlib
import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import lime_jax as lj
from lime_jax.app import views
from lime_jax.app.answers import Answer, Found, new_warnings
from lime_jax.app.jobs import Job, stage
from lime_jax.app.reading import LAYOUT, Read, Scope, unpacked, worded
from lime_jax.app.store import Store
from lime_jax.app.work import STOCK_FILE
from lime_jax.assessment.comparison import compare_with, with_life_history_of
from lime_jax.assessment.overview import fits_as_they_end, overview_of
from lime_jax.data.stock import derived_values, groups_in, why_no_species
from lime_jax.data.tables.grid import cell_text
from lime_jax.data.tables.names import folded
from lime_jax.errors import InputError
from lime_jax.models import METHODS
from lime_jax.progress import Abandoned, listener, stop_if_unwanted
from lime_jax.reporting.findings import TITLES, Finding, summary_tables, verdicts_of
from lime_jax.reporting.messages import Message, as_message
from lime_jax.reporting.sections import Points, Section, Table, Text
from lime_jax.reporting.storage import as_archive, opened
from lime_jax.version import __version__

_DISAGREEMENTS = ("methods_disagree", "status_depends_on_method")
_FILES_OF_EVERY_SPECIES = ("lengths", "trips", "traits", "fishlife")
_OF_EVERY_SPECIES = (
    *_FILES_OF_EVERY_SPECIES,
    *("length_unit", "bin_labels", "time_zone", "missing_codes", *LAYOUT),
    *("first_year", "last_year", "seasons", "fleets"),
)
_BLOCKS: dict[str, Callable[..., Any]] = {"Text": Text, "Points": Points, "Table": Table}

Outcomes = dict[str, bytes | str | None]  # each species' saved fit, or why it has none; None until it is reached


@dataclass
class SoFar:
    """Gives the kept form of what has been worked out, if anything has. A task that can go on from there renews it."""

    packed: Callable[[], bytes | None]


Task = Callable[[Answer, Read, SoFar], bytes]


class Slow(NamedTuple):
    """One kind of slow result.

    Attributes:
        scope: A bad value within it keeps the result from the page.
        inputs: All that the kept form depends on, as plain values.
        tasks: The ways to work it out, by the name of the button that starts each.
        found: What the page shows of the kept form, beside the assessment of the moment.
    """

    scope: Scope
    inputs: Callable[[Read], object]
    tasks: dict[str, Task]
    found: Callable[[bytes, Answer], Found]


def other_methods(answer: Answer, *_: object) -> bytes:
    """Fit the other methods, and keep the words and tables of the comparison. The assessment is not fitted again."""

    def fit(model: Any) -> lj.Fit:
        if model.method == answer.result.method:
            return answer.result
        done = list(METHODS).index(model.method)
        stage(f"Method {done + 1} of {len(METHODS)}: fitting {model.title}", done, len(METHODS))
        return lj.fit(model, progress=False)

    stock, borrowed = with_life_history_of(answer.result)
    compared = compare_with(fit, stock, None)
    disagreements = [text for text in compared.warnings if as_message(text).code in _DISAGREEMENTS]
    others = sum(one.converged for one in compared.fits.values() if one is not answer.result)
    sections = sorted(compared.sections(full=False), key=lambda section: section.title == "Notes")
    sections.insert(0, Section("", [*map(Text, borrowed)]))
    plain = [(one.title, [(type(block).__name__, block) for block in one.blocks]) for one in sections]
    return json.dumps([plain, disagreements, others]).encode()


def _side_by_side(kept: bytes, _: Answer) -> Found:
    sections, *rest = json.loads(kept)
    return Found([Section(title, [_BLOCKS[kind](*x) for kind, x in blocks]) for title, blocks in sections], *rest)


def checks(answer: Answer, *_: object) -> bytes:
    """Run the checks one at a time, to show progress. That gives the same verdicts as all at once."""
    findings: dict[str, Finding] = {}
    for done, (name, title) in enumerate(TITLES.items()):
        stage(f"Check {done + 1} of {len(TITLES)}: {title}", done, len(TITLES))
        found = lj.diagnose(answer.result, name, progress=False)
        findings |= found._findings
    return json.dumps([found.seed, findings, found._settings | {"checks": list(findings)}]).encode()


def _diagnostics(kept: bytes, answer: Answer) -> Found:
    seed, stored, settings = json.loads(kept)
    findings = {name: Finding(outcome, as_message(said), tables) for name, (outcome, said, tables) in stored.items()}
    tables = [table for finding in findings.values() for table in summary_tables(finding)]
    result = lj.Diagnostics(answer.result, seed, findings, settings)
    return Found([Section("", [verdicts_of(findings), *tables])], result=result)


def _shared_by_species(read: Read) -> dict[str, Any]:
    """The stock file of all the species. What was entered of one's biology and history is not true of the others."""
    tables = read.work.tables
    data = {key: x for key, x in tables.get("data", {}).items() if key in _OF_EVERY_SPECIES and x != "catch_weighted"}
    data["where"] = {column: x for column, x in data.get("where", {}).items() if column != read.species_column}
    dying = {key: x for key, x in tables.get("management", {}).items() if key == "release_mortality"}
    return {"data": data, "reference_points": tables.get("reference_points", {}), "management": dying}


def _species_inputs(read: Read) -> object:
    files = [contents and contents.digest for contents in map(read.work.contents, _FILES_OF_EVERY_SPECIES)]
    return _shared_by_species(read), read.species_column, files


def every_species(_: Answer, read: Read, so_far: SoFar) -> bytes:
    """Assess each species from the settings that all share, so that the table still serves when another is chosen."""
    if read.species_column is None:
        raise lj.InputError("These lengths are of one stock. This tab is for a file in which you chose a species.")
    stage("Reading each species")
    with unpacked(read.work) as folder:
        stocks, warnings = groups_in(_shared_by_species(read), STOCK_FILE, folder, read.species_column)
    for label, one in stocks.items():
        if isinstance(one, lj.Stock) and not one.settings.life_history.m and "m" not in derived_values(one, True):
            stocks[label] = Message("species_lacks_life_history", why=why_no_species(one))
    outcomes: Outcomes = {label: one if isinstance(one, str) else None for label, one in stocks.items()}
    total = list(outcomes.values()).count(None)
    if earlier := so_far.packed():
        outcomes, warnings = _unpacked(earlier)
    waiting = {label: one for label, one in stocks.items() if isinstance(one, lj.Stock) and outcomes[label] is None}
    stage(f"Assessed {total - len(waiting)} of {total} species", total - len(waiting), total)
    for done, (label, saved) in enumerate(fits_as_they_end(waiting), total - len(waiting) + 1):
        outcomes[label] = saved
        so_far.packed = partial(_packed, dict(outcomes), warnings)
        stop_if_unwanted()
        stage(f"Assessed {done} of {total} species", done, total)
    return _packed(outcomes, warnings)


def _packed(outcomes: Outcomes, warnings: Sequence[str]) -> bytes:
    refusals = [(label, worded(one) if isinstance(one, str) else None) for label, one in outcomes.items()]
    saved = enumerate(outcomes.values())
    fits = {str(place): np.frombuffer(one, np.uint8) for place, one in saved if isinstance(one, bytes)}
    return as_archive("species", {"species": refusals, "warnings": warnings}, fits)


def _unpacked(kept: bytes) -> tuple[Outcomes, list[str]]:
    header, fits = opened(kept)
    listed = enumerate(header["species"])
    outcomes = {
        label: fits[str(place)].tobytes() if str(place) in fits else why or None for place, (label, why) in listed
    }
    return outcomes, header["warnings"]


def _table_of_species(kept: bytes, answer: Answer) -> Found:
    saved, warnings = _unpacked(kept)
    chosen = folded(cell_text(answer.read.work.values[f"data.where.{answer.read.species_column}"]))
    outcomes: dict[str, lj.Fit | str] = {}
    for label, one in saved.items():
        if folded(label) == chosen:
            outcomes[label] = answer.result
        elif isinstance(one, bytes):
            outcomes[label] = lj.Assessment._restored(*opened(one), STOCK_FILE)
        else:
            outcomes[label] = one or Message("species_not_reached")
    overview = overview_of(outcomes, warnings)
    basis = Text(
        "The species that you chose has all that you entered. Each of the others is assessed from its lengths in the "
        "same years, and from FishLife’s table or one of life history by species. To enter anything for one of "
        "them, or to settle its warnings, choose it in step 1. Step 6 has a report for each."
    )
    return Found(
        [Section("", [basis]), *overview.sections(full=False)], result=overview, is_partial=None in saved.values()
    )


def _test_of_rules(refit: bool) -> Task:
    def test(answer: Answer, read: Read, _: SoFar) -> bytes:
        listener.set(lambda _, done, total: stage(f"Simulated {done:,} of {total:,} stocks", done, total))
        overrides = read.beyond(Scope.ADVICE) | {"management.refit": refit}
        return lj.mse(answer.result, overrides=overrides, chunk=None if refit else 10, progress=False)._stored()

    return test


def _ranking(kept: bytes, answer: Answer) -> Found:
    """Step 5: those sections of the evaluation's report that the page lacks, under the stock's present name."""
    found, name = lj.Evaluation._restored(*opened(kept), STOCK_FILE), answer.result.name
    found = replace(found, name=name, settings=found.settings | {"stock": found.settings["stock"] | {"name": name}})
    own: Sequence[Section] = [
        one for one in found.sections() if one.anchor not in ("trajectories", "repeat") and one.title != "Warnings"
    ]
    return Found([own[0], new_warnings(found, answer), *own[1:]], result=found)


_TESTS = {"quick": _test_of_rules(refit=False), "refit": _test_of_rules(refit=True)}
SLOW = {
    "methods": Slow(Scope.STATUS, partial(Read.inputs, scope=Scope.STATUS), {"run": other_methods}, _side_by_side),
    "checks": Slow(Scope.STATUS, partial(Read.inputs, scope=Scope.STATUS), {"run": checks}, _diagnostics),
    "species": Slow(Scope.ADVICE, _species_inputs, {"run": every_species}, _table_of_species),
    "rules": Slow(Scope.RULES, partial(Read.inputs, scope=Scope.RULES), _TESTS, _ranking),
}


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
        """Whether the result is asked for and unfinished. It may still be waiting for the assessment."""
        return self._asked is not None and self.working.current is None and self.working.error is None

    def result(self) -> bytes | None:
        """The kept result for the present inputs. This may wait for the store, so call it in a thread."""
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

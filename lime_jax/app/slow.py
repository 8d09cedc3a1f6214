"""The results that take minutes: what each depends on, how it is worked out, and the form in which it is kept."""

import json
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import lime_jax as lj
from lime_jax.app.answers import Answer, Found, new_warnings
from lime_jax.app.jobs import stage
from lime_jax.app.reading import LAYOUT, Read, unpacked, worded
from lime_jax.app.scope import Scope
from lime_jax.app.work import STOCK_FILE
from lime_jax.assessment.comparison import compare_with, with_life_history_of
from lime_jax.assessment.overview import overview_from, overview_of
from lime_jax.data.groups import groups_in
from lime_jax.data.stock import derived_values, why_no_species
from lime_jax.data.tables.grid import cell_text
from lime_jax.data.tables.names import folded
from lime_jax.models import METHODS
from lime_jax.progress import listener
from lime_jax.reporting.findings import TITLES
from lime_jax.reporting.messages import Message, as_message
from lime_jax.reporting.sections import Points, Section, Table, Text, Verdict, Verdicts
from lime_jax.reporting.storage import as_archive, opened

_DISAGREEMENTS = ("methods_disagree", "status_depends_on_method")
_FILES_OF_EVERY_SPECIES = ("lengths", "trips", "traits", "fishlife")
_OF_EVERY_SPECIES = (
    *_FILES_OF_EVERY_SPECIES,
    *("length_unit", "bin_labels", "time_zone", "missing_codes", *LAYOUT),
    *("first_year", "last_year", "seasons", "fleets"),
)
_BLOCKS: dict[str, Callable[..., Any]] = {
    "Text": Text,
    "Points": Points,
    "Table": Table,
    "Verdicts": lambda rows: Verdicts([Verdict(*row) for row in rows]),
}

Task = Callable[[Answer, Read], bytes]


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


def _as_kept(found: Found) -> bytes:
    """For a result that is only words and tables."""
    sections = [(one.title, [(type(block).__name__, block) for block in one.blocks]) for one in found.sections]
    return json.dumps([sections, found.disagreements, found.others]).encode()


def _from_kept(kept: bytes, _: Answer) -> Found:
    sections, *rest = json.loads(kept)
    return Found([Section(title, [_BLOCKS[kind](*x) for kind, x in blocks]) for title, blocks in sections], *rest)


def other_methods(answer: Answer, _: Read) -> bytes:
    """The assessment itself is not fitted again."""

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
    return _as_kept(Found([Section("", [*map(Text, borrowed)]), *sections], disagreements, others))


def checks(answer: Answer, _: Read) -> bytes:
    """One at a time, which gives the same verdicts as all at once."""
    blocks = []
    for done, (name, title) in enumerate(TITLES.items()):
        stage(f"Check {done + 1} of {len(TITLES)}: {title}", done, len(TITLES))
        found = lj.diagnose(answer.result, name, progress=False).sections(full=False)
        blocks += [block for section in found for block in section.blocks]
    verdicts = Verdicts([row for block in blocks if isinstance(block, Verdicts) for row in block.rows])
    return _as_kept(Found([Section("", [verdicts, *(block for block in blocks if isinstance(block, Table))])]))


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


def every_species(_: Answer, read: Read) -> bytes:
    """Each from what they share, the chosen one too, so that the table still serves when another is chosen."""
    if read.species_column is None:
        raise lj.InputError("These lengths are of one stock. This tab is for a file in which you chose a species.")
    stage("Reading each species")
    with unpacked(read.work) as folder:
        stocks, warnings = groups_in(_shared_by_species(read), STOCK_FILE, folder, read.species_column)
    for label, one in stocks.items():
        if isinstance(one, lj.Stock) and not one.settings.life_history.m and "m" not in derived_values(one, True):
            stocks[label] = Message("species_lacks_life_history", why=why_no_species(one))
    listener.set(lambda _, done, total: stage(f"Assessed {done} of {total} species", done, total))
    overview = overview_of(stocks, warnings, cross_checked=False)
    fits = {str(place): overview.fits[label] for place, label in enumerate(stocks) if label in overview.fits}
    header = {"species": [(label, worded(overview.refused.get(label, ""))) for label in stocks], "warnings": warnings}
    return as_archive("species", header, {key: np.frombuffer(fit._stored(), np.uint8) for key, fit in fits.items()})


def _table_of_species(kept: bytes, answer: Answer) -> Found:
    header, fits = opened(kept)
    chosen = folded(cell_text(answer.read.work.values[f"data.where.{answer.read.species_column}"]))
    outcomes: dict[str, lj.Fit | str] = {}
    for place, (label, refusal) in enumerate(header["species"]):
        if folded(label) == chosen:
            outcomes[label] = answer.result
        else:
            outcomes[label] = refusal or lj.Assessment._restored(*opened(fits[str(place)].tobytes()), STOCK_FILE)
    overview = overview_from(outcomes, header["warnings"])
    basis = Text(
        "The species that you chose has all that you entered. Each of the others is assessed from its lengths in the "
        "same years, and from FishLife’s table or one of life history by species. To enter anything for one of "
        "them, or to settle its warnings, choose it in step 1. Step 6 has a report for each."
    )
    return Found([Section("", [basis]), *overview.sections(full=False)], result=overview)


def _test_of_rules(refit: bool) -> Task:
    def test(answer: Answer, read: Read) -> bytes:
        listener.set(lambda _, done, total: stage(f"Simulated {done:,} of {total:,} stocks", done, total))
        overrides = read.beyond(Scope.ADVICE) | {"management.refit": refit}
        return lj.mse(answer.result, overrides=overrides, chunk=None if refit else 10, progress=False)._stored()

    return test


def _ranking(kept: bytes, answer: Answer) -> Found:
    """Under the stock's present name, with the sections of its report that the page does not have already."""
    found, name = lj.Evaluation._restored(*opened(kept), STOCK_FILE), answer.result.name
    found = replace(found, name=name, settings=found.settings | {"stock": found.settings["stock"] | {"name": name}})
    own: Sequence[Section] = [
        one for one in found.sections() if one.anchor not in ("trajectories", "repeat") and one.title != "Warnings"
    ]
    return Found([own[0], new_warnings(found, answer), *own[1:]], result=found)


def _within(scope: Scope) -> Callable[[Read], object]:
    return lambda read: read.inputs(scope)


_TESTS = {"quick": _test_of_rules(refit=False), "refit": _test_of_rules(refit=True)}
SLOW = {
    "methods": Slow(Scope.STATUS, _within(Scope.STATUS), {"run": other_methods}, _from_kept),
    "checks": Slow(Scope.STATUS, _within(Scope.STATUS), {"run": checks}, _from_kept),
    "species": Slow(Scope.ADVICE, _species_inputs, {"run": every_species}, _table_of_species),
    "rules": Slow(Scope.RULES, _within(Scope.RULES), _TESTS, _ranking),
}

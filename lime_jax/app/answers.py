"""The library's answers for a stock that has been read. These run in threads."""

import io
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import lime_jax as lj
from lime_jax.app.jobs import stage
from lime_jax.app.reading import LAYOUT, Read, unpacked
from lime_jax.app.work import STOCK_FILE
from lime_jax.assessment.biology import biology_from
from lime_jax.assessment.comparison import compare_with
from lime_jax.assessment.growth import DatedGrowth
from lime_jax.assessment.overview import overview_of
from lime_jax.data.groups import groups_in
from lime_jax.data.tables.grid import cell_text
from lime_jax.data.tables.names import folded, strength
from lime_jax.models import METHODS
from lime_jax.progress import listener
from lime_jax.reporting.findings import TITLES
from lime_jax.reporting.messages import as_message
from lime_jax.reporting.reports.fits import estimate_blocks, influence_tables, length_pictures, pictures
from lime_jax.reporting.sections import Section, Table, Text, Verdicts, warnings_section
from lime_jax.text import Row, grouped

_DISAGREEMENTS = ("methods_disagree", "status_depends_on_method")
OF_THE_PROPOSAL = ("effort", "minimum_length", "maximum_length", "gear_l50", "release_mortality")
_SHARED = (
    *("lengths", "trips", "traits", "length_unit", "bin_labels", "time_zone", "missing_codes", *LAYOUT),
    *("first_year", "last_year", "seasons"),
)


@dataclass(frozen=True, eq=False)
class Answer:
    """An assessment, with the reading of the work that it answers."""

    read: Read
    result: lj.Fit

    @cached_property
    def rows(self) -> dict[str, list[Row]]:
        return grouped(self.result.to_dict()["estimates"], "name")


class Found(NamedTuple):
    """What a tab under the status holds, and what of that belongs beside the status."""

    sections: Sequence[Section]
    disagreements: Sequence[str] = ()
    others: int = 0  # how many other methods gave an answer
    result: lj.Result | None = None  # to download


def assessed(read: Read) -> Answer:
    assert read.stock is not None
    return Answer(read, lj.assess(read.stock, progress=False))


def fits(answer: Answer) -> Found:
    """The tab that shows the data against the fit."""
    account = answer.result._account
    return Found([Section("", [*length_pictures(account.view), *pictures(account, "series", "selectivity")])])


def biology(answer: Answer) -> Found:
    """The tab of growth, weight and maturity."""
    assert answer.read.stock is not None
    found = biology_from(answer.read.stock, answer.result)
    own = [one._replace(anchor=None) for one in found.sections() if one.anchor]
    return Found([*own, *DatedGrowth(answer.result).sections()[1:]], result=found)


def numbers(answer: Answer) -> Found:
    """The status, and the sentence on what it rests on, are above."""
    rests_on = Section("", [*influence_tables(answer.result.tables)])
    result = answer.result
    tables = Section("", estimate_blocks(result._account))
    return Found([tables, result._remarks()[0], rests_on])


def other_methods(answer: Answer) -> Found:
    """The tab that compares methods. The assessment itself is not fitted again."""

    def fit(model: Any) -> lj.Fit:
        if model.method == answer.result.method:
            return answer.result
        done = list(METHODS).index(model.method)
        stage(f"Method {done + 1} of {len(METHODS)}: fitting {model.title}", done, len(METHODS))
        return lj.fit(model, progress=False)

    assert answer.read.stock is not None
    compared = compare_with(fit, answer.read.stock, None)
    disagreements = [text for text in compared.warnings if as_message(text).code in _DISAGREEMENTS]
    others = sum(one.converged for one in compared.fits.values() if one is not answer.result)
    sections = sorted(compared.sections(full=False), key=lambda section: section.title == "Notes")
    return Found(sections, disagreements, others)


def checks(answer: Answer) -> Found:
    """One at a time, which gives the same verdicts as all at once."""
    blocks = []
    for done, (name, title) in enumerate(TITLES.items()):
        stage(f"Check {done + 1} of {len(TITLES)}: {title}", done, len(TITLES))
        found = lj.diagnose(answer.result, name, progress=False).sections(full=False)
        blocks += [block for section in found for block in section.blocks]
    verdicts = Verdicts([row for block in blocks if isinstance(block, Verdicts) for row in block.rows])
    return Found([Section("", [verdicts, *(block for block in blocks if isinstance(block, Table))])])


def _new_warnings(found: lj.Result, answer: Answer) -> Section:
    """Those that do not stand beside the status already."""
    return warnings_section([text for text in found.warnings if text not in answer.result.warnings])


def measured(answer: Answer, proposal: dict[str, Any]) -> tuple[lj.Measures, list[Section]]:
    """With the sections of its report that the page does not have already. Any proposal comes first."""
    found = lj.measures(answer.result, **proposal)
    own = [one for one in found.sections() if one.anchor not in ("status", "repeat") and one.title != "Warnings"]
    return found, [_new_warnings(found, answer), *sorted(own, key=lambda section: section.anchor != "proposal")]


class Test(NamedTuple):
    """A button of the step that tests rules."""

    title: str
    help: str
    refit: bool = False


TESTS = {
    "quick": Test("Test the rules", "On the stock as assessed, and on six other truths, such as a domed gear."),
    "refit": Test("Test reassessing too", "Adds a rule that repeats the assessment. It takes minutes.", refit=True),
}


def tested(answer: Answer, proposal: dict[str, float], test: Test) -> tuple[lj.Evaluation, list[Section]]:
    """With the sections of its report that the page does not have already."""
    overrides = {f"management.{key}": proposal[key] for key in OF_THE_PROPOSAL if key in proposal}
    if overrides.get("management.minimum_length") == 0:
        del overrides["management.minimum_length"]
    listener.set(lambda _, done, total: stage(f"Simulated {done:,} of {total:,} stocks", done, total))
    found = lj.mse(
        answer.result,
        overrides=overrides | {"management.refit": test.refit},
        chunk=None if test.refit else 10,
        progress=False,
    )
    own = [one for one in found.sections() if one.anchor not in ("trajectories", "repeat") and one.title != "Warnings"]
    return found, [own[0], _new_warnings(found, answer), *own[1:]]


def every_species(answer: Answer) -> Found:
    """The chosen species is the page's own stock. What was entered of its biology is not true of the others."""
    assert answer.read.stock is not None
    work = answer.read.work
    data = {key: value for key, value in work.tables["data"].items() if key in _SHARED}
    if not data.get("where"):
        raise lj.InputError("These lengths are of one stock. This tab is for a file in which you chose a species.")
    column, *others = sorted(data["where"], key=lambda name: -strength(name, "species"))
    chosen, data["where"] = data["where"][column], {key: data["where"][key] for key in others}
    tables = {"data": data, "reference_points": work.tables.get("reference_points", {})}
    stage("Reading each species")
    with unpacked(work) as folder:
        stocks, warnings = groups_in(tables, STOCK_FILE, folder, column)
    stocks |= {label: answer.read.stock for label in stocks if folded(label) == folded(cell_text(chosen))}
    stage(f"Assessing {len(stocks)} stocks")
    overview = overview_of(stocks, warnings)
    basis = Text(
        "The species that you chose has all that you entered. Each of the others is assessed from its lengths in the "
        "same years, and from any table of life history by species. Step 6 has a report for each."
    )
    return Found([Section("", [basis]), *overview.sections(full=False)], result=overview)


def zipped(result: lj.Result) -> bytes:
    """Its output folder."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in result._all_files().items():
            archive.writestr(name, contents())
    return buffer.getvalue()

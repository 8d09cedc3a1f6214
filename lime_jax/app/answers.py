"""The library's answers for a stock that has been read. These run in threads."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import lime_jax as lj
from lime_jax.app.jobs import stage
from lime_jax.app.reading import Read
from lime_jax.assessment import grounds
from lime_jax.assessment.biology import biology_from
from lime_jax.assessment.comparison import compare_with
from lime_jax.assessment.diagnostics.findings import TITLES
from lime_jax.assessment.report.growth import DatedReport
from lime_jax.models.registry import METHODS
from lime_jax.reporting.sections import Points, Section, Table, Verdicts
from lime_jax.text import Row, grouped


@dataclass(frozen=True, eq=False)
class Answer:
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
    return Found([Section("", [*answer.result._length_pictures(), *answer.result._pictures("series", "selectivity")])])


def biology(answer: Answer) -> Found:
    assert answer.read.stock is not None
    found = biology_from(answer.read.stock, answer.result)
    own = [one._replace(anchor=None) for one in found.sections() if one.anchor]
    return Found([*own, *DatedReport(answer.result).sections()[1:]], result=found)


def numbers(answer: Answer) -> Found:
    """The status, and the sentence on what it rests on, are above."""
    rests_on = Section("", [*grounds.in_tables(answer.result.tables)])
    return Found([*answer.result.sections(full=False)[2:-1], rests_on])


def other_methods(answer: Answer) -> Found:
    def fit(model: Any) -> lj.Fit:
        if model.method == answer.result.method:
            return answer.result
        done = list(METHODS).index(model.method)
        stage(f"Method {done + 1} of {len(METHODS)}: fitting {model.title}", done, len(METHODS))
        return lj.fit(model, progress=False)

    assert answer.read.stock is not None
    compared = compare_with(fit, answer.read.stock, None)
    own = tuple(text for one in compared.fits.values() for text in one.warnings)
    disagreements = [text for text in compared.warnings if not text.endswith(own)]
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


def measured(answer: Answer, proposal: dict[str, Any]) -> tuple[lj.Measures, list[Section]]:
    """With the sections of its report that the page does not have already. Any proposal comes first."""
    found = lj.measures(answer.result, **proposal)
    own = [one for one in found.sections() if one.anchor not in ("status", "repeat") and one.title != "Warnings"]
    warnings = Points("Warning", [text for text in found.warnings if text not in answer.result.warnings])
    return found, [Section("Warnings", [warnings]), *sorted(own, key=lambda section: section.anchor != "proposal")]

"""The library's quick answers for a stock that has been read. These run in threads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import lime_jax as lj
from lime_jax.app.reading import PROPOSAL, Read, Scope
from lime_jax.assessment.assess import CROSS_CHECKS, cross_check
from lime_jax.assessment.biology import biology_from
from lime_jax.assessment.comparison import with_life_history_of
from lime_jax.assessment.growth import DatedGrowth
from lime_jax.management.measures import checked_request
from lime_jax.reporting.reports.fits import estimate_blocks, influence_tables, length_pictures, pictures
from lime_jax.reporting.sections import Section, warnings_section
from lime_jax.text import Row, grouped


@dataclass(frozen=True, eq=False)
class Answer:
    """An assessment, with the reading that it answers. The settings of steps 4 and 5 may have changed since."""

    read: Read
    result: lj.Assessment

    @cached_property
    def rows(self) -> dict[str, list[Row]]:
        return grouped(self.result.to_dict()["estimates"], "name")


class Found(NamedTuple):
    """What a part of the page holds, and what of that belongs beside the status."""

    sections: Sequence[Section]
    disagreements: Sequence[str] = ()
    others: int = 0  # how many other methods gave an answer
    result: lj.Result | None = None  # to download
    is_partial: bool = False  # its work was stopped, and can go on


def assessed(read: Read) -> Answer:
    """Assess the stock without the settings of later steps, so that those can change with no new fit."""
    assert read.stock is not None
    stock = read.stock.with_settings(dict.fromkeys(read.beyond(Scope.ADVICE)) | {"name": read.title})
    return Answer(read, lj.assess(stock, progress=False))


def fits(answer: Answer) -> Found:
    """The tab that shows the data against the fit."""
    account = answer.result._account
    return Found([Section("", [*length_pictures(account.view), *pictures(account, "series", "selectivity")])])


def biology(answer: Answer) -> Found:
    """The tab of growth, weight and maturity."""
    assert answer.result.model is not None
    found = biology_from(answer.result.model.stock, answer.result)
    own = [one._replace(anchor=None) for one in found.sections() if one.anchor]
    return Found([*own, *DatedGrowth(answer.result).sections()[1:]], result=found)


def numbers(answer: Answer) -> Found:
    """The tab of estimates, with the notes and the tables of what the answer rests on."""
    rests_on = Section("", [*influence_tables(answer.result.tables)])
    result = answer.result
    tables = Section("", estimate_blocks(result._account))
    return Found([tables, result._remarks()[0], rests_on])


def report(answer: Answer, checks: lj.Result | None = None) -> bytes:
    """The report to download, with any `checks`. Its cross-checks have the life history that other methods get."""
    result, (stock, borrowed) = answer.result, with_life_history_of(answer.result)
    if borrowed:
        tables = result.tables | {"cross_checks": [cross_check(method, stock) for method in CROSS_CHECKS]}
        result = replace(result, tables=tables, notes=[*result.notes, *borrowed])
    return (replace(checks, fit=result) if isinstance(checks, lj.Diagnostics) else result)._page()


def new_warnings(found: lj.Result, answer: Answer) -> Section:
    """The warnings of a result that do not stand beside the status already."""
    return warnings_section([text for text in found.warnings if text not in answer.result.warnings])


def proposal_in(read: Read) -> dict[str, Any]:
    """The measure that the user proposes, as the arguments of `measures`."""
    return {key: value for key, value in read.work.tables.get("management", {}).items() if key in PROPOSAL}


def refusal_of(proposal: dict[str, Any], answer: Answer) -> lj.InputError | None:
    """Why the proposal cannot be tried on this stock, if it cannot. Its `key` is the argument at fault."""
    assert answer.result.model is not None
    try:
        checked_request(answer.result.model, **proposal)
    except lj.InputError as error:
        return error
    return None


def measured(answer: Answer, proposal: dict[str, Any]) -> Found:
    """Step 4: those sections of the report of `measures` that the page lacks. Any proposal comes first."""
    found = lj.measures(answer.result, **proposal)
    own = [one for one in found.sections() if one.anchor not in ("status", "repeat") and one.title != "Warnings"]
    own.sort(key=lambda section: section.anchor != "proposal")
    return Found([new_warnings(found, answer), *own], result=found)

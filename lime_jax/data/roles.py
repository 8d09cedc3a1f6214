"""What each column was taken for: the table that the user sees, and the settings that hold a reading to it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from lime_jax.data.observations import Doubt
from lime_jax.data.reading import Reading, quoted
from lime_jax.data.settings import COLUMN_ROLES
from lime_jax.data.tables.names import ROLES
from lime_jax.data.tables.table import Table
from lime_jax.errors import InputError

UNUSED, UNSETTLED = "not used", "to be settled"
_IN_WORDS = {
    "bins": "fish in each length bin",
    "samples": "one sample each",
    "count": "number of fish",
    "fish": "which fish",
    "stratum": "parts that add up",
    "ignored": UNUSED,
    "total": f"{UNUSED}: a total of other columns",
    "row number": f"{UNUSED}: row numbers",
}
_EXAMPLES, _WIDEST = 3, 14


class ColumnRole(NamedTuple):
    """One line of the table. A run of length bins or of samples has one line for all its columns."""

    file: str
    column: str
    values: tuple[str, ...]
    taken_for: str


class Unsettled(InputError):
    """Files that cannot be read until some questions are answered. Its `key` and `choices` are the first one's."""

    questions: Sequence[Doubt] = ()
    columns: Sequence[ColumnRole] = ()
    roles: dict[str, Any] | None = None


def column_roles(reading: Reading, questions: Sequence[Doubt] = ()) -> list[ColumnRole]:
    """For every file that was opened. A column that one of the `questions` is about has no role yet."""
    lines = []
    for table in reading.tables.values():
        runs = {role: table.columns_for(role) for role in ("bins", "samples")}
        for j, header in enumerate(table.headers):
            role, name, values = table.used.get(j, "ignored"), header or f"column {j + 1}", table.columns[j].values
            words = "chooses the rows" if table.is_chosen(j) and role == "ignored" else _IN_WORDS.get(role, role)
            if run := runs.get(role):
                if j != run[0]:
                    continue
                name += f" to {table.headers[run[-1]]}" * (len(run) > 1)
            for question in questions:
                if question.key == f"data.where.{header}":
                    words, values = UNSETTLED, list(question.choices)
                elif header and header in question.choices:
                    words = UNSETTLED
            lines.append(ColumnRole(table.name, name, _examples(values), words.replace("_", " ")))
    return lines


def _examples(values: Iterable[str]) -> tuple[str, ...]:
    first = [" ".join(text.split()) for text, _ in zip(filter(None, values), range(_EXAMPLES), strict=False)]
    return tuple(text if len(text) <= _WIDEST else f"{text[: _WIDEST - 3]}..." for text in first)


def as_settings(table: Table) -> dict[str, Any]:
    """The `data.columns` that gives a file of lengths these roles again. What a warning asks about is left open."""
    reading, roles = table.reading, dict[str, Any]()
    in_file, times = set(reading.headers) - {""}, Counter(table.headers)
    own = {j for j, header in enumerate(table.headers) if header in in_file and times[header] == 1}
    for role in COLUMN_ROLES:
        if (columns := table.columns_for(role)) and own.issuperset(columns):
            roles[role] = [table.headers[j] for j in columns] if len(columns) > 1 else table.headers[columns[0]]
    if {"count", "bins", "samples"}.isdisjoint(table.used.values()):
        roles["count"] = ""
    # A column of units or of sexes has a say in the reading, even where it gives no data of its own.
    checked = {j for role in ROLES if role not in ("length", "count") for j in table.candidates(role)}
    said = " ".join(reading.warnings)
    unused = [table.headers[j] for j in table.unused() if j in own - checked and not table.is_chosen(j)]
    if unused := [header for header in unused if quoted([header]) not in said]:
        roles["unused"] = unused
    asked = {doubt.key for doubt in reading.doubts}
    return {role: name for role, name in roles.items() if f"data.columns.{role}" not in asked}

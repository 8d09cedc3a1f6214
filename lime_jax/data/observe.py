"""All the files or data frames of a stock to its observations, and what each of their columns was taken for."""

import datetime
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace

from lime_jax.data import limits
from lime_jax.data.ages import aged_among, read_aged_fish
from lime_jax.data.lengths.frequencies import frequencies
from lime_jax.data.lengths.layouts import read_records
from lime_jax.data.observations import Doubt, Observations
from lime_jax.data.reading import Reading, quoted
from lime_jax.data.series.arrays import mean_lengths, series, warn_if_catch
from lime_jax.data.series.rows import ROLES as SERIES, number_fleets, read_rows
from lime_jax.data.settings import COLUMN_ROLES, Data, Settings
from lime_jax.data.species import read_species
from lime_jax.data.tables.names import ROLES
from lime_jax.data.tables.table import Table
from lime_jax.data.tables.times import LONG_GAP
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message, as_message, together

_MOST_FAULTS = 100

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


def observe(settings: Settings, sources: Mapping[str, Any], reading: Reading) -> Observations:
    """Read the `File` or data frame of each kind of data in `sources`. A refusal asks all its questions at once."""
    try:
        return _observed(settings, sources, reading)
    except InputError as error:
        if not error.key:
            raise
        raise _with_later_questions(error, settings, sources, reading) from None


def _with_later_questions(
    first: InputError, settings: Settings, sources: Mapping[str, Any], reading: Reading
) -> Unsettled:
    """The questions that lie behind the first are found by reading on with the likeliest answer to each."""
    questions = [Doubt(first.message, first.key or "", first.choices)]
    was_read = False
    while (data := _answered(reading.options, questions[-1])) is not None:
        reading = Reading(data)
        try:
            was_read = bool(_observed(replace(settings, data=data), sources, reading))
            break
        except InputError as error:
            if not error.key or error.key in [question.key for question in questions]:
                break
            questions.append(Doubt(error.message, error.key, error.choices))
    asked = {question.key for question in questions}
    others = list(dict.fromkeys(doubt.message for doubt in reading.doubts if doubt.key not in asked))
    lines = [question.message for question in questions]
    if len(lines) > 1:
        lines = [Message("questions", count=len(lines)), *(f"- {line}" for line in lines)]
    lines += [Message("also_in_doubt"), *(f"- {line}" for line in others)] if others else []
    found = Unsettled("\n".join(lines), key=first.key, choices=first.choices, reason=first.reason)
    found.message, found.questions, found.columns = first.message, questions, column_roles(reading, questions)
    if "lengths" in reading.tables and all(key.startswith("data.where.") for key in asked) and was_read:
        found.roles = as_settings(reading.tables["lengths"])
    return found


def _answered(data: Data, question: Doubt) -> Data | None:
    """The settings with the question's first choice; None if it has none, or if the user's answer is at fault."""
    table, key, *inner = question.key.split(".", 2)
    if table != "data" or not question.choices:
        return None
    values = msgspec.to_builtins(data)
    within = values[key] if isinstance(values[key], dict) else {}
    if (within.get(inner[0]) if inner else values[key]) is not None:
        return None
    answer = within | {inner[0]: question.choices[0]} if inner else question.choices[0]
    return msgspec.convert(values | {key: answer}, Data, strict=False)


def _observed(settings: Settings, sources: Mapping[str, Any], reading: Reading) -> Observations:
    reading.largest = settings.life_history.linf or settings.life_history.max_observed_length
    reading.trips, fishlife = sources.get("trips"), sources.get("fishlife")
    sources = {kind: one for kind, one in sources.items() if kind not in ("trips", "fishlife")}
    try:
        read = _read_all(sources, reading)
    except InputError as error:
        # A mistyped name in data.where or data.columns may be the real cause.
        unmatched = _unmatched(reading) if reading.headers and len(sources) == 1 else None
        if unmatched and error.key != unmatched.key:
            raise InputError(
                together([as_message(error.message), as_message(unmatched.message)]),
                key=unmatched.key,
                choices=unmatched.choices,
            ) from None
        raise
    if unmatched := _unmatched(reading):
        raise unmatched
    records, aged, rows = read.get("lengths"), read.get("ages"), {k: found for k, found in read.items() if k in SERIES}
    if records and "catch" in rows:
        number_fleets(rows["catch"], records.fleets)
    sizes = rows.pop("sample_sizes", None)
    seen = {kind: found.times.years()[np.isfinite(found.value)] for kind, found in rows.items()}
    years = _model_years(seen | ({"lengths": records.times.years()} if records else {}), reading)
    parts: dict[str, Any] = {"ages": aged}
    parts |= {kind: series(rows[kind], kind, years) for kind in ("catch", "index", "effort") if kind in rows}
    for kind in ("index", "effort"):
        if kind in rows and "catch" in rows:
            warn_if_catch(rows[kind], parts[kind], parts["catch"])
    if records:
        parts["lengths"], parts["curves"] = frequencies(records, years, settings, sizes, parts.get("catch"))
        parts["surveys"] = tuple(fleet for fleet in reading.surveys if fleet in parts["lengths"].fleets)
    if "mean_lengths" in rows:
        number = settings.data.sample_sizes if isinstance(settings.data.sample_sizes, float) else None
        parts["mean_lengths"] = mean_lengths(rows["mean_lengths"], years, None if records else sizes or number)
    if fishlife:
        parts["species"] = read_species(fishlife, settings.life_history.species, reading)
    elif settings.life_history.species:
        reading.warnings.append(Message("species_needs_fishlife"))
    if settings.data.sheet is not None and "sheet" not in reading.keys_used:
        reading.warnings.append(Message("sheet_unused"))
    warnings, notes = (tuple(dict.fromkeys(texts)) for texts in (reading.warnings, reading.notes))
    checksums, doubts = tuple(reading.checksums.items()), tuple(dict.fromkeys(reading.doubts))
    return Observations(years, warnings=warnings, notes=notes, checksums=checksums, doubts=doubts, **parts)


def _model_years(seen: Mapping[str, np.ndarray], reading: Reading) -> np.ndarray:
    """Every year from the first to the last, of the data or of the settings. `seen` has each kind of data's years."""
    first, last = reading.options.first_year, reading.options.last_year
    first = min(int(years.min()) for years in seen.values()) if first is None else first
    last = max(int(years.max()) for years in seen.values()) if last is None else last
    if last > max(datetime.date.today().year, *(years.max() for years in seen.values())):
        raise InputError(Message("last_year_in_future", last=last), key="data.last_year")
    spans = "; ".join(f"{kind} {years.min()} to {years.max()}" for kind, years in seen.items())
    if last - first >= limits.MAX_YEARS:
        raise InputError(Message("too_many_years", first=first, last=last, max_years=limits.MAX_YEARS, spans=spans))
    if max(years.min() for years in seen.values()) - min(years.max() for years in seen.values()) > LONG_GAP:
        reading.warnings.append(Message("files_years_apart", spans=spans))
    return np.arange(first, last + 1)


def _read_all(sources: Mapping[str, Any], reading: Reading) -> dict[str, Any]:
    """Read each source. Mistyped cells do not stop the reading, so that those of every file are listed at once."""
    read: dict[str, Any] = {}
    for kind in sorted(sources, key=lambda kind: kind != "lengths"):
        try:
            if kind in SERIES:
                read[kind] = read_rows(sources[kind], kind, reading)
            else:
                read[kind] = (read_records if kind == "lengths" else read_aged_fish)(sources[kind], reading)
            if kind == "lengths" and "ages" not in sources:
                read["ages"] = aged_among(read[kind])
        except InputError:
            if not reading.faults:  # otherwise it may only follow from them
                raise
    if len(faults := list(dict.fromkeys(reading.faults))) > 1:
        more = [f"Others follow these {_MOST_FAULTS}: check that the right columns are read."]
        lines = faults[:_MOST_FAULTS] + more * (len(faults) > _MOST_FAULTS)
        raise InputError("\n  ".join(["These cells cannot be read:", *lines]))
    if faults:
        raise InputError(faults[0])
    return read


def _unmatched(reading: Reading) -> InputError | None:
    """The error for a name in data.where or data.columns that no file has."""
    options, headers = reading.options, list(dict.fromkeys(filter(None, reading.headers)))
    absent = f"which is not in the data. The columns are {quoted(headers, 20)}."
    for key in options.where:
        if f"where.{key}" not in reading.keys_used and not reading.has_headers(key):
            return InputError(Message("where_column_absent", key=key, absent=absent), key="data.where")
    for role, name in options.columns.items():
        if name and role != "unused" and f"columns.{role}" not in reading.keys_used and not reading.has_headers(name):
            return InputError(
                Message("named_column_absent", role=role, name=name, absent=absent),
                key=f"data.columns.{role}",
                choices=headers,
            )
    return None


def column_roles(reading: Reading, questions: Sequence[Doubt] = ()) -> list[ColumnRole]:
    """The role of each column of every file that was opened. One that the `questions` are about has no role yet."""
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

"""What each of the user's actions would make of the work: a change, a question to answer first, or a refusal."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from lime_jax.app import fields, folders, reading
from lime_jax.app.reading import (
    LAYOUT,
    Read,
    chooses_fish,
    holds_species,
    kind_named_in,
    kind_of,
    read,
    unpacked,
    worded,
)
from lime_jax.app.work import STOCK_FILE, Contents, Work, among, plain_name
from lime_jax.data.ages import read_aged_fish
from lime_jax.data.reading import Reading, quoted
from lime_jax.data.series.rows import ROLES, read_rows
from lime_jax.data.settings import Data, validate
from lime_jax.data.species import read_species, read_traits, trait_named
from lime_jax.data.tables.cells import is_calendar_time, month_number, to_label
from lime_jax.data.tables.names import is_mean, mentions_a_bound, strength
from lime_jax.data.tables.selection import chosen_rows
from lime_jax.data.tables.sources import File
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message, as_message
from lime_jax.text import joined

SERIES = ("catch", "effort", "index")
_ROLE_OF_KIND = {"lengths": "length", **{kind: kind for kind in SERIES}, "ages": "age", "trips": "trip"}


class Guess(NamedTuple):
    """The kinds of data that a file most likely holds, if any. It has no `headers` until its sheet is chosen."""

    likely: list[str]
    headers: list[str]


def guess_kind(name: str, contents: bytes) -> Guess:
    """What a file seems to hold. Any numbers can be read as lengths, so only a header makes lengths likely."""
    work = Work().with_file("lengths", name, contents)
    try:
        with unpacked(work) as folder:
            headers = chosen_rows(File(work.named["lengths"], folder), "lengths", Reading(Data())).headers
    except InputError as error:
        if not error.key:
            raise InputError(Message("file_not_taken", reason=error.message)) from None
        return Guess(["lengths"], [])
    by_name = [kind for kind, role in _ROLE_OF_KIND.items() if strength(Path(name).stem, role)]
    by_header = [kind for kind, role in _ROLE_OF_KIND.items() if any(strength(one, role) for one in headers)]
    traits = set(filter(None, map(trait_named, headers)))
    if len(traits) > 1:
        likely = ["traits"]
    elif any(map(_names_lengths, headers)) or sum(map(_names_a_bin, headers)) > 2:
        likely = ["lengths", *["ages"] * ("ages" in by_header)]
    else:
        likely = by_name or [kind for kind in by_header if kind != "lengths"] or ["traits"] * len(traits)
    return Guess(likely, [header for header in headers if header])


def _names_lengths(header: str) -> bool:
    """Whether a header is that of lengths. A series may have a mean length or bounds, and "ct" may be a catch."""
    is_of_a_series = is_mean(header) or mentions_a_bound(header) or strength(header, "catch") == 2
    return bool(strength(header, "length")) and not is_of_a_series


def _names_a_bin(header: str) -> bool:
    return bool(to_label(header)) and not is_calendar_time(header) and not month_number(header)


def fault_in(work: Work, kind: str) -> InputError | None:
    """The fault in one file that no setting could put right, if it has one. No lengths are needed to find it."""
    settings = validate(work.tables, STOCK_FILE)
    reading = Reading(settings.data)
    try:
        with unpacked(Work(files=work.files)) as folder:
            file = File(work.named[kind], folder)
            if kind in ROLES:
                read_rows(file, kind, reading)
            elif kind == "ages":
                read_aged_fish(file, reading)
            elif kind == "traits":
                read_traits(file, settings, reading)
            elif kind == "fishlife":
                read_species(file, None, reading)
            else:
                chosen_rows(file, kind, reading)
    except InputError as error:
        return None if error.key else error
    return InputError(reading.faults[0]) if reading.faults else None


_OF_THE_STOCK = ("first_year", "last_year", "max_length", "length_unit", "fleets", "seasons", "where", "mature_stages")


class Change(NamedTuple):
    """The work after an action. `what` follows "Undo". With `afresh`, the work before is kept as another stock's."""

    read: Read
    what: str
    afresh: bool = False


class Question(NamedTuple):
    """What the user must answer before an action takes effect."""

    title: str
    sentences: list[str]
    answers: dict[str, "Action"]  # by the words of its button
    unlikely: tuple[str, ...] = ()  # the buttons that should not stand out


Action = Callable[[Read], Change | Question]


def _just(change: Change) -> Action:
    return lambda _: change


def edit(now: Read, key: str, entry: Any) -> Change | Question:
    """A field was typed in, or a menu chosen from."""
    work, what = now.work, f"the change to “{fields.label_of(key) or key}”"
    table, fleet = fields.table_and_name(key)
    if table in fields.BY_FLEET and fleet:
        return Change(read(answered(now, table, fleet, entry), now), what)
    if key not in fields.FIELDS and not key.startswith("data."):
        raise InputError(f"The page has no field {key!r}.")
    if key == "data.sample_sizes":
        work = _without_file(work, "sample_sizes")
    if key.startswith("data.sheet") and kind_of(work, key) != "lengths":
        work = work.without([one for one in _options(work, kind_of(work, key)) if one != key])
    # A moved value gives way to new knowledge of what it was derived from.
    origins = {one: f"life_history.{found.origin}" for one, found in Read(work, now.unmoved).derived.items()}
    work = replace(work, moved={one: x for one, x in work.moved.items() if origins.get(one) != key})
    changed = reading.entered(work, key, entry)
    if changed.values == work.values:
        return Change(read(changed, now), what)
    if holds_species(work, key) and entry is not None and _is_unnamed(work, key):
        changed = changed.with_value("name", fields.words_for(key, entry))
    if key == "data.columns.length" and key in work.values:
        changed = changed.without(["data.bin_labels", "data.bin_width", "data.max_length", "data.length_unit"])
    if chooses_fish(key) and (key in work.values or (now.has_lengths and key.startswith("data.sheet"))):
        layout = () if key.startswith("data.sheet") else LAYOUT
        stale = [one for one in _options(changed, "lengths") if one != key and one.split(".")[1] not in layout]
        name = fields.words_for(key, entry) if entry is not None else None
        return _other_fish(now, _without_file(changed, "sample_sizes").without(stale), name, what)
    return Change(read(changed, now), what)


def _is_unnamed(work: Work, species: str) -> bool:
    """Whether the stock has only the name of its file, or of the species that was chosen before."""
    before = fields.words_for(species, work.values.get(species, ""))
    return work.name in ("", Path(work.named.get("lengths", "")).stem, before)


def state(now: Read, key: str, typed: Mapping[str, Any]) -> Change:
    """A statement was added to a list, such as a spell of fishing effort."""
    return Change(read(stated(now.work, key, typed), now), f"adding to “{fields.label_of(key)}”")


def retract(now: Read, key: str, words: str) -> Change:
    """A statement was taken off its list. It is known by its words, since its place changes as others go."""
    left = [one for one in now.work.values.get(key, []) if fields.words_for(key, one) != words]
    return Change(read(now.work.with_value(key, left or None), now), f"removing from “{fields.label_of(key)}”")


def move(now: Read, key: str, value: float) -> Change:
    """A slider moves a given value as a given one, and a derived value as a derived one."""
    if key in now.derived:
        work = replace(now.work, moved=now.work.moved | {key: value})
    else:
        work = reading.entered(now.work, key, value)
        if key != "life_history.m" and (source := now.tabled.get("life_history.growth_source")):
            work = work.with_value("life_history.growth_source", source)  # so that it stays as unsure as the table's
    return Change(read(work, now), f"the move of {fields.FIELDS[key].short}")


def remove(now: Read, kind: str) -> Change:
    return Change(read(_without_file(now.work, kind)), f"removing {now.work.named.get(kind, 'the file')}")


def drop_on(now: Read, kind: str, uploads: Mapping[str, bytes]) -> Change | Question:
    """A file was put on the row of one kind of data other than the lengths."""
    if len(uploads) != 1:
        raise InputError("Add one file here.")
    ((name, contents),) = uploads.items()
    if kind in SERIES and (guess := guess_kind(name, contents)).headers and "lengths" in guess.likely:
        return _which_kind(now, plain_name(name), contents, guess)
    return add(now, kind, name, contents)


def add(now: Read, kind: str, name: str, contents: bytes) -> Change:
    """Add a file of any kind but the lengths, or refuse it if it cannot be read."""
    work = now.work if now.work.contents(kind) == contents else _without_file(now.work, kind)
    found = read(work.with_file(kind, name, contents))
    if found.error and kind_named_in(found.work, str(found.error)) == kind:
        _refuse_if_hopeless(found)
    elif found.stock is None:
        _refuse_if_hopeless(replace(found, error=fault_in(found.work, kind)))
    return Change(found, f"adding {plain_name(name)}")


def drop(now: Read, uploads: Mapping[str, bytes]) -> Change | Question:
    """Take what was dropped on step 1: saved work, files that an open stock file lacks, or else one file of data."""
    if (saved := folders.opened(uploads)) is not None:
        return begin(now, saved)
    work, given = now.work, {plain_name(name): contents for name, contents in uploads.items()}
    if wanted := {name: Contents(found) for name in work.missing if (found := among(given, name)) is not None}:
        return Change(read(replace(work, files=work.files | wanted)), f"adding {', '.join(wanted)}")
    if len(uploads) != 1:
        raise InputError(Message("one_file_at_a_time", names=list(given)[:8]) if uploads else Message("empty_folder"))
    ((name, contents),) = given.items()
    if contents == work.contents("lengths"):
        return Change(read(work.with_file("lengths", name, contents)), f"adding {name}")
    if name.lower().startswith("fishbase") and name.lower().endswith(".rda"):
        return add(now, "fishlife", name, contents)
    guess = guess_kind(name, contents)
    # Aged fish are of use only beside other lengths.
    if guess.likely == ["lengths"] or ("lengths" in guess.likely and "lengths" not in work.named):
        return take_lengths(now, name, contents)
    return _which_kind(now, name, contents, guess)


def _which_kind(now: Read, name: str, contents: bytes, guess: Guess) -> Question:
    def words(kind: str, label: str) -> str:
        return f"{label}, in place of {now.work.named[kind]}" if kind in now.work.named else label

    actions: dict[str, tuple[str, Action]] = {
        "lengths": (words("lengths", "Lengths"), partial(take_lengths, name=name, contents=contents))
    }
    for one in fields.OTHER_FILES:
        actions[one.key] = words(one.key, one.label), partial(add, kind=one.key, name=name, contents=contents)
    answers = dict(actions[kind] for kind in dict.fromkeys([*guess.likely, *actions]))
    columns = f"Its columns are {quoted(guess.headers, 8)}." if guess.headers else "Its columns have no headers."
    return Question(f"What does {name} hold?", [columns], answers, tuple(answers)[len(guess.likely) :])


def take_lengths(now: Read, name: str, contents: bytes) -> Change | Question:
    """Take in the first lengths, or others in place of those that are there."""
    work, what = now.work, f"adding {name}"
    _refuse_if_hopeless(read(Work().with_file("lengths", name, contents)))
    # Shared by all files, these could silently misread the new one.
    shared = [key for key in work.values if key.removeprefix("data.") in LAYOUT or key.startswith("data.where.")]
    if "lengths" in work.named:
        stale = [key for key in (*shared, *_options(work, "lengths")) if not _outlasts_a_file(key)]
        work = _without_file(work, "sample_sizes").without([*stale, *work.borrowed])
    work = work.with_file("lengths", name, contents).with_value("name", work.name or Path(name).stem)
    return _other_fish(now, work, Path(name).stem, what) if "lengths" in now.work.named else Change(read(work), what)


def begin(now: Read, work: Work) -> Change | Question:
    """Put other work in place of this: a saved stock, the example, or nothing."""
    change = Change(read(work), f"opening “{work.name}”" if work.name else "starting again", afresh=True)
    if not now.work.entered or change.read.work == now.work:
        return change
    kept = f"Your work on “{now.work.name or 'this stock'}” will leave the page. It stays under “Saved work”."
    return Question(
        f"Open “{work.name}”?" if work.name else "Start again?", [kept], {"Replace the work": _just(change)}
    )


def _other_fish(now: Read, same: Work, name: str | None, what: str) -> Change | Question:
    """Ask whether new lengths are of the same stock. `same` is the work with them and with all that was entered."""
    # These tables serve every species of one file.
    serving = ("trips", "traits") if same.contents("lengths") == now.work.contents("lengths") else ()
    own = [key for kind in ("lengths", *serving) for key in (f"data.{kind}", *_options(same, kind))]
    own = [*(own if serving else ["data.lengths"]), "data.fishlife"]
    other = same.without([key for key in same.values | same.drafts | same.moved | same.menus if key not in own])
    another = Change(read(other.with_value("name", name or Path(same.named["lengths"]).stem)), what, afresh=True)
    carried, problem = (
        _carried(same.without([f"data.{kind}" for kind in (*serving, "fishlife")]), is_new_file=not serving),
        another.read.error if now.has_lengths else None,
    )
    sentences = [f"They cannot be read yet. {worded(problem)}"] if problem else []
    if not carried:
        question = Question("Replace the lengths?", sentences, {"Replace the lengths": _just(another)})
        return question if problem else another
    sentences.insert(0, f"You have entered {carried} for “{now.work.name}”. None of that may pass to another stock.")
    answers = {
        "Another stock: start afresh": _just(another),
        "The same stock: keep my entries": lambda _: Change(read(same), what),
    }
    return Question("Are these lengths of the same stock?", sentences, answers)


def _carried(work: Work, is_new_file: bool) -> str:
    """The entries that are true of one stock only, in words."""
    tables = {key.split(".")[0] for key in work.values | work.drafts | work.moved} - {"name", "data"}
    words = {
        "life_history": "the life history",
        "history": "the history of fishing",
        "management": "measures to try",
    }
    things = [thing for table, thing in words.items() if table in tables]
    things += ["other settings"] * (len(tables) > len(things))
    things += ["which fish to use"] * (is_new_file and any(map(_outlasts_a_file, work.values)))
    things += [f"the {kind.replace('_', ' ')} in {name}" for kind, name in work.named.items() if kind != "lengths"]
    return joined(things) if things else ""


def _outlasts_a_file(key: str) -> bool:
    """Whether a setting is of the stock and its sampling, rather than of how one file is laid out."""
    return key.startswith("data.") and key.split(".")[1] in _OF_THE_STOCK


def _options(work: Work, kind: str) -> list[str]:
    """The keys that say how one kind's file is read, whether set or only asked."""
    keys = [key for key in work.values | work.drafts | work.menus if key.startswith("data.")]
    return [key for key in keys if key.removeprefix("data.") not in work.named and kind_of(work, key) == kind]


def _without_file(work: Work, kind: str) -> Work:
    if kind not in work.named:
        return work
    needs_it = ["data.fleets"] * (kind == "catch" and work.values.get("data.fleets") == "catch_weighted")
    needs_it += [fields.INDEX_UNIT.key, "integrated.index_fleet"] * (kind == "index")
    return work.without([*_options(work, kind), *needs_it, f"data.{kind}"])


def _refuse_if_hopeless(found: Read) -> None:
    """A file is taken in only if it reads, or if the page has a field or a menu that may make it read."""
    if (error := found.error) is None:
        return
    keys = [error.key or "", *as_message(error.message).settings]
    if not any(key in fields.FIELDS or key in found.work.menus for key in keys):
        raise InputError(Message("file_not_taken", reason=worded(error)))


def by_fleet(read: Read, key: str) -> dict[str, Any]:
    """Each fleet's answer, if there are several. One that the data no longer have is listed until it is cleared."""
    if read.stock is None:
        return {}
    seen = read.stock.observations
    data = seen.index if key == fields.INDEX_UNIT.key else seen.lengths
    fleets = [fleet for fleet in (data.fleets if data and len(data.fleets) > 1 else ()) if fleet is not None]
    if key == fields.SURVEYS.key:
        return dict.fromkeys(fleets) | dict.fromkeys(read.stock.settings.integrated.surveys, True)
    given = read.work.tables.get("integrated", {}).get(key.removeprefix("integrated."))
    return dict.fromkeys(fleets) | given if isinstance(given, dict) else dict.fromkeys(fleets, given)


def fishing_fleets(read: Read) -> list[str]:
    """The fleets with lengths that are not surveys, if the lengths are of several fleets."""
    return [fleet for fleet, is_survey in by_fleet(read, fields.SURVEYS.key).items() if not is_survey]


def answered(read: Read, key: str, fleet: str, entry: Any) -> Work:
    """The work with one fleet's answer changed. The others keep theirs, even if one answer was given for all."""
    answers = {name: one for name, one in (by_fleet(read, key) | {fleet: entry}).items() if one is not None}
    return _checked(read.work.with_value(key, list(answers) if key == fields.SURVEYS.key else answers))


def stated(work: Work, key: str, typed: Mapping[str, Any]) -> Work:
    """The work with one more statement in a list, made from the entries of its form."""
    statement: dict[str, Any] = {}
    for part in fields.STATEMENTS[key].parts:
        if text := str(typed.get(part.key) or "").strip():
            statement[part.key] = text if part.options else _figure(part, text)
        elif part.key != "until":
            raise InputError(f"Fill in “{part.label}” too.")
    if "lower" in statement and statement["lower"] >= statement["upper"]:
        raise InputError(Message("range_reversed"))
    if statement.get("until", float("inf")) <= statement.get("since", 0):
        raise InputError(Message("spell_reversed"))
    new, held = statement if len(statement) > 1 else statement["year"], work.values.get(key, [])
    return work if new in held else _checked(work.with_value(key, [*held, new]))


def _figure(part: fields.Field, text: str) -> float:
    if part.unit == "%":
        return reading.share_in(part, text)
    if not isinstance(value := reading.number_in(text), int) or not 0 <= value <= 2500:
        raise InputError(Message("entry_not_a_year", label=part.label))
    return value


def _checked(work: Work) -> Work:
    validate(work.tables, STOCK_FILE)
    return work

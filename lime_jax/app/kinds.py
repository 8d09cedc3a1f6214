"""What a dropped file seems to hold, by its headers and its name; and whether it can be read as that on its own."""

from pathlib import Path
from typing import NamedTuple

from lime_jax.app.reading import unpacked
from lime_jax.app.work import STOCK_FILE, Work
from lime_jax.data.ages import read_aged_fish
from lime_jax.data.reading import Reading
from lime_jax.data.series.rows import ROLES, read_rows
from lime_jax.data.settings import Data, validate
from lime_jax.data.species import read_species, read_traits, trait_named
from lime_jax.data.tables.cells import is_calendar_time, month_number, to_label
from lime_jax.data.tables.names import is_mean, mentions_a_bound, strength
from lime_jax.data.tables.selection import chosen_rows
from lime_jax.data.tables.sources import File
from lime_jax.errors import InputError

SERIES = ("catch", "effort", "index")
_ROLE_OF_KIND = {"lengths": "length", **{kind: kind for kind in SERIES}, "ages": "age", "trips": "trip"}


class Guess(NamedTuple):
    """The kinds of data that a file most likely holds, if any. It has no `headers` until its sheet is chosen."""

    likely: list[str]
    headers: list[str]


def guess(name: str, contents: bytes) -> Guess:
    """Any column of numbers can be read as lengths, so only a header that says so makes them likely."""
    work = Work().with_file("lengths", name, contents)
    try:
        with unpacked(work) as folder:
            headers = chosen_rows(File(work.named["lengths"], folder), "lengths", Reading(Data())).headers
    except InputError as error:
        if not error.key:
            raise InputError(f"{error} The file was not taken, and nothing has changed.") from None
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
    """A series may have a mean length, or bounds; and "ct" heads a catch as often as a length."""
    is_of_a_series = is_mean(header) or mentions_a_bound(header) or strength(header, "catch") == 2
    return bool(strength(header, "length")) and not is_of_a_series


def _names_a_bin(header: str) -> bool:
    return bool(to_label(header)) and not is_calendar_time(header) and not month_number(header)


def fault_in(work: Work, kind: str) -> InputError | None:
    """What no setting could put right in one file. This needs no lengths, so a file is checked as it is dropped."""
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

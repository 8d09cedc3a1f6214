"""What is known of the fishery and takes more than one field: an answer for each fleet, and lists of statements."""

from collections.abc import Mapping
from typing import Any

from lime_jax.app import entries, fields
from lime_jax.app.reading import Read
from lime_jax.app.work import STOCK_FILE, Work
from lime_jax.data.settings import validate
from lime_jax.errors import InputError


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


def answered(read: Read, key: str, fleet: str, entry: Any) -> Work:
    """The other fleets keep their answers, even those that one answer for all gave them."""
    answers = {name: one for name, one in (by_fleet(read, key) | {fleet: entry}).items() if one is not None}
    return _checked(read.work.with_value(key, list(answers) if key == fields.SURVEYS.key else answers))


def stated(work: Work, key: str, typed: Mapping[str, Any]) -> Work:
    """One more statement, from the entries of its form."""
    statement: dict[str, Any] = {}
    for part in fields.STATEMENTS[key].parts:
        if text := str(typed.get(part.key) or "").strip():
            statement[part.key] = text if part.options else _figure(part, text)
        elif part.key != "until":
            raise InputError(f"Fill in “{part.label}” too.")
    if "lower" in statement and statement["lower"] >= statement["upper"]:
        raise InputError("“At least” must be below “At most”.")
    if statement.get("until", float("inf")) <= statement.get("since", 0):
        raise InputError("“Until” must be a later year than “Since”.")
    new, held = statement if len(statement) > 1 else statement["year"], work.values.get(key, [])
    return work if new in held else _checked(work.with_value(key, [*held, new]))


def retracted(work: Work, key: str, place: int) -> Work:
    return work.with_value(key, [one for i, one in enumerate(work.values.get(key, [])) if i != place] or None)


def _figure(part: fields.Field, text: str) -> float:
    value = entries.number_in(text.removesuffix("%"))
    if part.unit != "%":
        if not isinstance(value, int) or not 0 <= value <= 2500:
            raise InputError(f"“{part.label}” must be a year, such as 2005.")
        return value
    # Under 1 it is more likely a share than a percentage.
    if not 1 <= value <= 100:
        raise InputError(f"“{part.label}” must be a percentage from 1 to 100, such as 40.")
    return round(value / 100, 6)


def _checked(work: Work) -> Work:
    validate(work.tables, STOCK_FILE)
    return work

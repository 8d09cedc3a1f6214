"""Cells to years and times of year."""

import datetime
import re
from typing import NamedTuple

from lime_jax.data.tables.names import folded
from lime_jax.data.tables.numbers import to_number

_MONTHS = (
    "january enero janvier janeiro",
    "february febrero fevrier fevereiro",
    "march marzo mars marco",
    "april abril avril",
    "may mayo mai maio",
    "june junio juin junho",
    "july julio juillet julho",
    "august agosto aout",
    "september septiembre setiembre septembre setembro",
    "october octubre octobre outubro",
    "november noviembre novembre novembro",
    "december diciembre decembre dezembro",
)
_SERIAL_DAYS = (3_000, 80_000)
_ORIGINS = {
    "excel": datetime.date(1899, 12, 30),
    "excel_1904": datetime.date(1904, 1, 1),
    "r": datetime.date(1970, 1, 1),
}


class Time(NamedTuple):
    """`part` of `parts` within the year, from 1: a month of 12, a quarter of 4, or 1 of 1. `day` is 0 if unknown."""

    year: int
    part: int = 1
    parts: int = 1
    day: int = 0

    def fraction(self) -> float:
        """Of the year, at the day or else the middle of the part; NaN if it is coarser than a quarter."""
        within = (self.day - 0.5) / 31 if self.day and self.parts == 12 else 0.5
        return (self.part - 1 + within) / self.parts if self.parts >= 4 else float("nan")

    def season(self, seasons: int) -> int | None:
        """From 0; None if this time is too coarse to tell."""
        if self.parts % seasons == 0:
            return (self.part - 1) * seasons // self.parts
        if not self.day:
            return None
        return (datetime.date(2000, self.part, self.day).timetuple().tm_yday - 1) * seasons // 366


def month_number(text: str) -> int | None:
    text = folded(text)
    if text.isdecimal():
        return int(text) if len(text) < 3 and 1 <= int(text) <= 12 else None
    found = [i for i, names in enumerate(_MONTHS, 1) if len(text) > 2 and f" {text}" in f" {names}"]
    return found[0] if len(found) == 1 else None


def to_year(text: str) -> Time | None:
    """1982, 1982.00, X1982, Year 3, or a decimal year such as 1982.25."""
    if text.isdecimal() and len(text) < 10:
        return Time(int(text))
    bare = re.sub(r"^(x|y|v|n|yr|year|ano|annee|freq|count)[ .]?(?=\d)| ?\(n\)$", "", folded(text))
    value = to_number(bare, " ")  # a year has no three decimals, so 2,015 is 2015
    if value != value or abs(value) > 1e9:
        return None
    if value == int(value):
        return Time(int(value))
    return Time(int(value), min(12, int(value % 1 * 12 + 0.05) + 1), 12) if 1800 < value < 2200 else None


def split_year(text: str) -> Time | None:
    """A fishing year such as 2010/11, as its first year."""
    match = re.fullmatch(r"(\d{4}) ?[-/–] ?(\d{2}|\d{4})", text)
    return Time(int(match[1])) if match and (int(match[1]) + 1) % 100 == int(match[2]) % 100 else None


def serial_days(text: str) -> int | None:
    """A date that a spreadsheet or R wrote as its count of days."""
    days = to_number(text.removeprefix("X"), ".")
    return int(days) if _SERIAL_DAYS[0] < days < _SERIAL_DAYS[1] else None


def serial_date(days: int, origin: str) -> Time:
    date = _ORIGINS[origin] + datetime.timedelta(days)
    return Time(date.year, date.month, 12, date.day)


def to_date(text: str, order: str) -> Time | None:
    """A date, month or quarter. `order` ("dmy", "mdy", "ymd" or "ydm") settles only what the text leaves open."""
    if len(text) > 60:
        return None
    if order != "ydm" and len(text) == 10 and text[4] == text[7] == "-" and text.replace("-", "", 2).isdecimal():
        return _checked(text[:4], int(text[5:7]), int(text[8:]))
    text = re.sub(r"[t ]\d{1,2}:\d\d.*$", "", folded(text)).removeprefix("x")
    if quarter := re.fullmatch(r"(\d{4})\W?[qt]([1-4])|[qt]([1-4])\W?(\d{4})", text):
        return Time(int(quarter[1] or quarter[4]), int(quarter[2] or quarter[3]), 4)
    if compact := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)?", text):
        text = "-".join(filter(None, compact.groups()))
    parts = [p for p in re.findall(r"[a-z]+|\d+", text) if p not in ("de", "of", "st", "nd", "rd", "th", "er")]
    digits = [part for part in parts if part.isdecimal()]
    names = [month_number(part) for part in parts if not part.isdecimal()]
    if len(names) == 2 and len(digits) == 2 and not parts[0].isdecimal():
        names = names[1:]  # a day of the week comes first
    if len(names) > 1 or None in names or len(names) + len(digits) not in (2, 3):
        return None
    year_first = len(digits[0]) == 4 or (order[0] == "y" and len(digits[-1]) != 4)
    year, rest = (digits[0], digits[1:]) if year_first else (digits[-1], digits[:-1])
    if (
        len(year) not in (2, 4)
        or max(map(len, rest), default=0) > 2
        or (len(year) == 2 and len(parts) == 2 and not names)
    ):
        return None
    numbers = [*names, *map(int, rest)]
    if not names and (order == "ydm" if year_first else order != "mdy"):
        numbers.reverse()
    return _checked(year, numbers[0] or 0, numbers[1] if len(numbers) > 1 else None)


def any_date(text: str) -> Time | None:
    return to_date(text, "dmy") or to_date(text, "mdy") or to_date(text, "ydm")


def _checked(year_text: str, month: int, day: int | None) -> Time | None:
    year = int(year_text)
    if len(year_text) == 2:
        year += 2000 if 2000 + year <= datetime.date.today().year + 1 else 1900
    try:
        datetime.date(year, month, 1 if day is None else day)
    except ValueError:
        return None
    return Time(year, month, 12, day or 0)


def is_calendar_time(text: str) -> bool:
    if not any(map(str.isdigit, text)):
        return False
    time = to_year(text)
    if time is None or time.year > 100_000:
        time = split_year(text) or any_date(text)
    return time is not None and 1800 <= time.year <= 2200

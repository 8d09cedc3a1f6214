"""What one cell's text means: a number, a length bin, a year or a date; and the numbers that stand for "no data"."""

import datetime
import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lime_jax.data.tables.names import UNITS, folded

NEGATIVE = (-1, -9, -99, -999, -9999, -99999, -9.9, -99.9, -999.9)
_NINES = (999, 9998, 9999, 99999, 999999, 9999999, 999.9, 999.99, 9999.9, 9999.99)
_SMALL = (9.99, 99, 99.9, 99.99)  # too ordinary as numbers of fish
_LARGE = {"age": (*_NINES, *_SMALL, 77, 88, 98, 888, 998), "count": _NINES, "sample_size": _NINES}
# How many times the largest real value a lone code must be. A lone length is left to the check for absurd ones.
_APART = {"age": 1.5, "length": np.inf, "mean_length": 1.5, "count": 8, "sample_size": 8, "sd": 1.5, "cv": 1.5}
_YEARLY = ("catch", "index", "effort", "mean_length")
_FEWEST_OTHERS = 4
_FEWEST_IN_A_HEAP = 5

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


def is_number(text: str) -> bool:
    return bool(text) and not text[0].isalpha() and not math.isnan(to_number(split_unit(text)[0], "."))


def split_unit(text: str) -> tuple[str, str]:
    """ "12.5 cm" as ("12.5", "cm")."""
    bare = text.rstrip("abcdefghijklmnopqrstuvwxyzCMKGT%")
    unit = text[len(bare) :].lower()
    return (bare.strip(), unit) if bare and (unit in UNITS or unit == "%") else (text, "")


def is_ambiguous(text: str) -> bool:
    """1,234 and 1.234 are each a little over one in some countries and over a thousand in others."""
    return text[-4:-3] in (".", ",") and bool(re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", text))


def to_number(text: str, decimal: str) -> float:
    """The number in a cell, or NaN if it is none. `decimal` settles only what the text leaves open."""
    if is_ambiguous(text):
        text = text.replace(decimal, ".") if decimal in text else text[:-4] + text[-3:]
    elif grouped := _grouped(text):
        text = text.replace(grouped.group(1), "")
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return math.nan
    return value if math.isfinite(value) and "_" not in text else math.nan


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The marks that these cells show to be decimal."""
    marks = set()
    for text in texts:
        text = split_unit(text)[0]
        if ("." in text or "," in text) and not is_ambiguous(text) and is_number(text):
            grouped = _grouped(text)
            separator = grouped.group(1) if grouped else None
            marks.add({".": ",", ",": "."}.get(separator or "", "," if "," in text else "."))
    return marks


def _grouped(text: str) -> re.Match[str] | None:
    return (
        re.fullmatch(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?", text) if len(text) > 4 else None
    )


class Label(NamedTuple):
    """A lone number has `high` NaN. `side` is 1 for "50+", -1 for "<10", else 0."""

    low: float
    high: float = math.nan
    side: int = 0


def to_label(text: str) -> Label | None:
    """12.5, X12.5, F12, 12 cm, 10-12, [10,12), 50+ or <10."""
    if text.isdecimal() and len(text) < 9:
        return Label(float(text))
    if len(text) > 40 or not any(map(str.isdigit, text)):
        return None
    text = re.sub(r"\(?[cm]m\)?", "", text.lower()).strip() if "m" in text[1:].lower() else text.lower()
    text = re.sub(r"^(length|len|bin|talla|lt|tl|fl|cl|[xlfm])[ _.]?(?=\d)", "", text)
    number = r"(\d+(?:[.,]\d+)?)"
    ends = re.fullmatch(r"[\[(\]] ?([\d.]+) ?, ?([\d.]+) ?[\])\[]", text) or re.fullmatch(
        rf"[\[(\]]? ?{number} ?(?:-<?|–|—|_|;|to|a|à) ?{number} ?[\])\[]?", text
    )
    try:
        if ends:
            low, high = (float(end.replace(",", ".")) for end in ends.groups())
            return Label(low, high) if low < high < 1e15 else None
        lone = re.fullmatch(rf"([<>≤≥]=?)? ?{number}(e[-+]?\d)? ?(\+)?", text.replace("e+0", "e+"))
        if not lone:
            return None
        side = -1 if (lone[1] or " ")[0] in "<≤" else int(bool(lone[1] or lone[4]))
        value = float(lone[2].replace(",", ".") + (lone[3] or ""))
    except ValueError:
        return None
    return Label(value, side=side) if value < 1e15 else None


def is_code_like(values: np.ndarray, role: str) -> np.ndarray:
    return np.isin(values, _LARGE.get(role, _NINES + _SMALL))


def likely_codes(values: np.ndarray, role: str) -> list[float]:
    """Values like 99 or 9999 that lie far above the others, or are too frequent for their place among them."""
    like = is_code_like(values, role)
    found = _like_nines(values, like, role) if like.any() else []
    return found + (_heaps_apart(values[~np.isin(values, found)]) if role == "length" else [])


def _heaps_apart(lengths: np.ndarray) -> list[float]:
    """Any number can be a code. Real fish thin out towards the extremes, and do not pile up beyond a gap.

    A heap that is longer still may be in another unit, and is left to the check for absurd lengths.
    """
    sizes, fish = np.unique(lengths[lengths > 0], return_counts=True)
    if len(sizes) < 2 * _FEWEST_IN_A_HEAP:
        return []
    ends = ((0, fish[1:6], sizes[1] / sizes[0] > 3), (-1, fish[-6:-1], 1.3 < sizes[-1] / sizes[-2] < 3))
    return [float(sizes[i]) for i, near, apart in ends if apart and fish[i] >= max(_FEWEST_IN_A_HEAP, 2 * near.max())]


def _like_nines(values: np.ndarray, like: np.ndarray, role: str) -> list[float]:
    others, frequency = np.unique(values[~like & (values > 0)], return_counts=True)
    if frequency.sum() < _FEWEST_OTHERS:
        return []
    candidates, repeats = np.unique(values[like], return_counts=True)
    found: list[float] = []
    largest = others[-1]
    for value, times in zip(candidates.tolist(), repeats.tolist(), strict=True):
        is_code = value > _APART.get(role, 3) * largest
        if role in _YEARLY:
            is_code |= times > 1 and frequency.max() == 1 and (value > 1.15 * largest or value >= 999)
        elif role == "length" and times > 1:
            nearest = frequency[np.argsort(np.abs(others - value))[:10]]
            is_code |= value > (1.15 if times > 2 else 1.5) * largest or times >= 5 * nearest.max() + 3
        if is_code:
            found.append(value)
        else:
            largest = max(largest, value)
    return found


class Time(NamedTuple):
    """`part` of `parts` within the year, from 1: a month of 12, a quarter of 4, or 1 of 1. `day` is 0 if unknown."""

    year: int
    part: int = 1
    parts: int = 1
    day: int = 0

    def fraction(self) -> float:
        """How far through the year this day, or the middle of this part, is; NaN if coarser than a quarter."""
        within = (self.day - 0.5) / 31 if self.day and self.parts == 12 else 0.5
        return (self.part - 1 + within) / self.parts if self.parts >= 4 else float("nan")

    def season(self, seasons: int) -> int | None:
        """The season, from 0, in a year of this many; None if this time is too coarse to tell."""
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

"""Cells to numbers and length bins, whatever their marks for decimals and thousands; and the numbers for "no data"."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lime_jax.data.tables.names import UNITS

NEGATIVE = (-1, -9, -99, -999, -9999, -99999, -9.9, -99.9, -999.9)
_NINES = (999, 9998, 9999, 99999, 999999, 9999999, 999.9, 999.99, 9999.9, 9999.99)
_SMALL = (9.99, 99, 99.9, 99.99)  # too ordinary as numbers of fish
_LARGE = {"age": (*_NINES, *_SMALL, 77, 88, 98, 888, 998), "count": _NINES, "sample_size": _NINES}
# How many times the largest real value a lone code must be. A lone length is left to the check for absurd ones.
_APART = {"age": 1.5, "length": np.inf, "mean_length": 1.5, "count": 8, "sample_size": 8, "sd": 1.5, "cv": 1.5}
_YEARLY = ("catch", "index", "effort", "mean_length")
_FEWEST_OTHERS = 4
_FEWEST_IN_A_HEAP = 5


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
    """NaN if it is not a number. `decimal` settles only what the text leaves open."""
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
    """Those like 99 or 9999 that lie far above the other values, or are too frequent for their place among them."""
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

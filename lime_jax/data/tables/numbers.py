"""Cells to numbers and length bins, whichever marks they use for decimals and thousands."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from lime_jax.data.tables.names import UNITS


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

"""Cells to numbers, whichever marks they use for decimals and thousands."""

import math
import re
from collections.abc import Iterable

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

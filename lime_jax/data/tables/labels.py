"""Cells to length bins."""

import math
import re
from typing import NamedTuple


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

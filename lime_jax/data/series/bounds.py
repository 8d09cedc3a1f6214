"""The ends of an interval beside a series, which are not series of their own."""

from itertools import permutations

import numpy as np

from lime_jax.data.tables.names import is_bound, is_gear, mentions_a_bound
from lime_jax.data.tables.table import Table
from lime_jax.reporting.messages import Message

_MOST_COLUMNS = 15


def without_bounds(table: Table, columns: list[int], role: str) -> list[int]:
    """Bounds are known by their names; or by lying either side of another column, if a name or the symmetry agrees."""
    named = [j for j in columns if is_bound(table.headers[j])]
    rest = [j for j in columns if j not in named]
    if not rest:
        return columns
    table.used |= dict.fromkeys(named, "ignored")
    values = {j: table.signed(j) for j in rest} if len(rest) <= _MOST_COLUMNS else {}
    found: list[int] = []
    for middle, low, high in permutations(values, 3):
        names = [table.headers[j] for j in (low, high)]
        if {low, high}.isdisjoint(found) and _bracket(values[low], values[middle], values[high]):
            by_numbers = role == "index" and not any(map(is_gear, names))
            if all(map(mentions_a_bound, names)) or (by_numbers and _even(values[low], values[middle], values[high])):
                found += [low, high]
    kept = [j for j in rest if j not in found]
    if found:
        table.used |= dict.fromkeys(found, "ignored")
        key = f"data.columns.{role}"
        table.warn(
            Message("interval_columns_left_out", columns=table.names(found), series=table.names(kept), key=key),
            key,
            [table.headers[j] for j in rest],
        )
    elif named:
        table.note(Message("interval_unused", columns=table.names(named)))
    return kept


def _bracket(low: np.ndarray, middle: np.ndarray, high: np.ndarray) -> bool:
    known = np.isfinite(low + middle + high) & (high != low)
    return bool(known.sum() > 2 and ((low <= middle) & (middle <= high))[known].all())


def _even(low: np.ndarray, middle: np.ndarray, high: np.ndarray) -> bool:
    """Whether the middle keeps one place, near the centre, in every row: as written or in logarithms."""
    with np.errstate(all="ignore"):
        for scale in (np.asarray, np.log):
            place = (scale(middle) - scale(low)) / (scale(high) - scale(low))
            place = place[np.isfinite(place)]
            if len(place) > 3 and abs(place.mean() - 0.5) < 0.17 and place.std() < 0.04:
                return True
    return False

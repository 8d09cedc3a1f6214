"""Length classes whose width differs between years, fleets or other groups."""

from typing import NamedTuple

import numpy as np

from lime_jax.data.lengths.records import Records
from lime_jax.data.reading import listed, year_spans
from lime_jax.data.tables.grid import compact

_TICKS = 1000  # in a unit of length, so that labels are whole numbers
_FEWEST_CLASSES = 5
_ODDS = 1e4  # against fish falling by chance only in every second, or fifth, class


class Widths(NamedTuple):
    """The width of each record's class, and where each width is found."""

    of_record: np.ndarray
    where: str


def changing_widths(records: Records, typical: np.ndarray) -> Widths | None:
    """None if all samples may share one width. A sample too thin to tell is as its nearest neighbour that it fits."""
    ticks = np.round(np.where(typical, records.labels[:, 0], 0) * _TICKS).astype(np.int64)
    used = (typical & (records.labels[:, 2] == 0))[records.label]
    present = ticks[np.bincount(records.label, used, len(ticks)) > 0]
    finest = int(np.gcd.reduce(present - present[:1]))
    if not finest:
        return None
    yearly = records.years_and_fleets()
    # A year shows what its samples are each too thin to; a sample shows a change within its year.
    found = [_steps(records, group, ticks, used, finest) for group in (yearly, records.samples())]
    step = np.maximum(*found)
    by = ""
    for j in records.grouping_columns():
        group = records.table.columns[j].codes[records.table_rows()] * (yearly.max() + 1) + yearly
        if ((own := _steps(records, group, ticks, used, finest)) > step).any():
            step, by = np.maximum(step, own), by or f", by {records.table.title(j)}"
    if step.max() == finest:
        return None
    return Widths(step / _TICKS, described(records, step / _TICKS).where + by)


def described(records: Records, widths: np.ndarray) -> Widths:
    years, places = records.times.years(), []
    for width in np.unique(widths)[::-1]:
        own = widths == width
        fleets = np.unique(records.fleet[own & (records.fleet >= 0)])
        names = f" ({listed(records.fleets[g] for g in fleets)})" * (len(records.fleets) > 1)
        places.append(f"{width:g} in {year_spans(np.unique(years[own]))}{names}")
    return Widths(widths, "; ".join(places))


def _widest_step(group: np.ndarray, tick: np.ndarray) -> int:
    """Without sorting, which in a large file would take most of the memory."""
    origin, step = np.zeros((2, group.max() + 1), np.int64)
    origin[group] = tick
    tick -= origin[group]
    np.gcd.at(step, group, tick)
    return int(step.max())


def _steps(records: Records, group: np.ndarray, ticks: np.ndarray, used: np.ndarray, finest: int) -> np.ndarray:
    """The step between the lengths of each record's group, in ticks."""
    n_groups, n_labels = int(group.max()) + 1, len(ticks)
    if _widest_step(group[used], ticks[records.label[used]]) <= finest:
        return np.broadcast_to(finest, group.shape)
    pair, pairs = compact(group[used].astype(np.int64) * n_labels + records.label[used], n_groups * n_labels)
    fish, owner, tick = np.bincount(pair, records.count[used]), pairs // n_labels, ticks[pairs % n_labels]
    groups, start, classes = np.unique(owner, return_index=True, return_counts=True)
    step = np.gcd.reduceat(tick - np.repeat(tick[start], classes), start)
    # Counts may be raised, so a class is evidence of three fish at most.
    evidence = np.add.reduceat(np.minimum(fish / np.repeat(np.minimum.reduceat(fish, start), classes), 3), start)
    odds = (evidence - 1) * np.log(np.maximum(step / finest, 1))
    sure = (classes >= _FEWEST_CLASSES) & ((step == finest) | (odds > np.log(_ODDS * len(groups))))
    steps = np.full(n_groups, finest)
    if (step[sure] > finest).any():
        known, origin = np.flatnonzero(sure), tick[start]
        for i in range(len(groups)):
            fits = known[(step[i] % step[known] == 0) & ((origin[i] - origin[known]) % step[known] == 0)]
            steps[groups[i]] = step[fits[np.abs(fits - i).argmin()]] if len(fits) else step[i] if sure[i] else finest
    return steps[group]

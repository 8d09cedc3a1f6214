"""Whether the fish were all measured alike: of one kind, in one unit, and finely enough to count as measurements.

Fish that were measured in two ways give the conversion between them.
"""

from collections.abc import Iterator

import numpy as np

from lime_jax.data.observations import Conversion
from lime_jax.data.reading import amount, listed
from lime_jax.data.records import FEW_GROUPS, Records, quantile
from lime_jax.data.tables.cells import (
    split_unit,
    to_number,
)
from lime_jax.data.tables.grid import compact, paired
from lime_jax.data.tables.names import (
    is_incidental,
    length_kind,
    strength,
)
from lime_jax.data.tables.table import Table
from lime_jax.reporting.messages import Message

_COARSE = 0.045  # of the median length: half such a step is then over 2% of a fish
_CLOSE, _ENOUGH = 0.15, 20  # a sample of this many fish that is this close to 2.54 times the others is suspect too
_FEWEST_PAIRS, _IN_STEP = 10, 0.95  # of fish with two lengths, and the correlation between those
_ROUNDING = 0.05  # a fish whose two lengths are this close to their usual ratio is not mistyped
_UNITS = ((2.54, "inches and cm"), (10, "cm and mm"), (25.4, "inches and mm"), (100, "m and cm"), (1000, "m and mm"))

_UNLIKE = 0.08  # of the variance in length: two equal groups whose means are 0.6 SD apart
_UNLIKE_AMONG_MANY, _MOST_KINDS = 0.25, 1000  # schools of one species differ too
_FOLLOW_LENGTH = ("length", "count", "age", "weight", "gonad_weight", "maturity", "trip")
_OTHER_UNIT = 2.3  # times the mean length: inches against cm, or more


def warn_of_other_units(records: Records) -> None:
    """Warn of a change of unit. It scales the middle and the large fish alike, which a strong year class does not."""
    fleet, fleets = records.fleet + 1, (None, *records.fleets)
    warned = False
    for name, group, within, ratio in _comparisons(records):
        if warned:
            return
        if group.max() == 0:
            continue
        sizes, fish = _middle_and_large(records, group)
        owner = np.zeros(len(fish), int)
        owner[group] = within
        for own in np.unique(owner).tolist():
            members = np.flatnonzero((owner == own) & (sizes[:, 0] > 0))
            if len(members) < 2:
                continue
            usual = sizes[members[np.argsort(sizes[members, 1])[(len(members) - 1) // 2]]]
            if len(members) == 2:
                usual = sizes[members[fish[members].argmax()]]
            change = np.log(sizes[members] / usual)
            needed = np.log(np.where(fish[members] < 10, max(ratio, 3.0), ratio))
            in_inches = (np.abs(np.abs(change) - np.log(2.54)).max(axis=1) < _CLOSE) & (fish[members] >= _ENOUGH)
            odd = ((np.abs(change).min(axis=1) > needed) | in_inches) & (change.prod(axis=1) > 0)
            if odd.any():
                warned, chosen = True, np.isin(group, members[odd])
                named = listed(dict.fromkeys(fleets[g] for g in np.unique(fleet[chosen]) if fleets[g]))
                times = float(np.exp(np.median(np.abs(change[odd]))))
                units = min(_UNITS, key=lambda unit: abs(np.log(unit[0] / times)))[1]
                records.table.warn(
                    Message(
                        "fish_in_another_unit",
                        fish=amount(records.count[chosen].sum(), "fish"),
                        years=records.years_of(chosen),
                        detail=f" (fleet {named})" * (len(fleets) > 2),
                        times=times,
                        which="longer" if change[odd].mean() > 0 else "shorter",
                        name=name,
                        rows=records.rows_of(chosen),
                        units=units,
                    )
                )


def _comparisons(records: Records) -> Iterator[tuple[str, np.ndarray, np.ndarray, float]]:
    """What is compared: its name, its groups, the sets within which they are, and a ratio that nature seldom gives."""
    fleet, year = records.fleet + 1, records.years_and_fleets()
    yield "years", year, fleet, 2.0
    yield "samples", records.samples(), fleet, 6.0
    yield "fleets", compact(fleet)[0], np.zeros_like(fleet), 6.0
    for j, codes in records.groupings().items():  # one port or sampler may have changed its unit
        name = f"years with the same value in {records.table.title(j)}"
        yield name, paired(year, codes)[0], paired(fleet, codes)[0], 6.0


def _middle_and_large(records: Records, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The median and the 90th percentile of length in each group, and its number of fish."""
    order = np.argsort(length := records.labels[:, 0])
    pair, owner, rank = paired(group, np.argsort(order).astype(np.int32)[records.label])
    fish = np.bincount(pair, records.count)
    totals = np.bincount(owner, fish)
    before = np.cumsum(totals) - totals
    place = np.searchsorted(np.cumsum(fish), before[:, None] + totals[:, None] * [0.5, 0.9])
    return length[order][rank[np.minimum(place, len(rank) - 1)]], totals


def coarse_step(records: Records) -> tuple[float, float] | None:
    """The step to which most single fish were rounded, if it is wide for their size; and the share that were."""
    lengths, place = np.unique(records.labels[:, 0], return_inverse=True)
    fish = np.bincount(place, records.fish_by_label())
    lengths, fish = lengths[fish > 0], fish[fish > 0]
    order = np.argsort(-fish, kind="stable")
    common = order[: max(4, np.searchsorted(np.cumsum(fish[order]), 0.5 * fish.sum()) + 1)]
    if len(common) < 4 or fish[common].mean() < 5:
        return None
    step = float(np.diff(np.sort(lengths[common])).min())
    steps = (lengths - lengths[order[0]]) / step
    share = float(fish[np.abs(steps - np.round(steps)) < 0.06].sum() / fish.sum())
    # Fish that fall evenly on a finer scale put half of their number, at most, on every second mark.
    is_rounded = share > 0.5 + 2 / np.sqrt(fish.sum())
    return (step, share) if is_rounded and step >= _COARSE * quantile(lengths, fish, 0.5) else None


def warn_of_rounding(records: Records) -> None:
    """Warn if lengths that go into bins as measurements were rounded to a step that is wide for the fish."""
    if (found := coarse_step(records)) is None:
        return
    step, share = found
    if share > 0.999:
        records.table.ask(Message("lengths_in_steps", step=step, half=step / 2), "mid", "lower", "upper")
    else:
        records.table.warn(Message("lengths_rounded", share=share, step=step))


def kind_of_length(table: Table) -> str | None:
    """Total, fork or standard length, if the file says."""
    said = [table.headers[j] for j in table.columns_for("length")]
    said += [table.columns[j][0] for j in table.candidates("length_type")]
    return next(filter(None, map(length_kind, said)), None)


def conversion_from(kind: str, table: Table, length: np.ndarray) -> Conversion | None:
    """A straight line through the fish that also have this `kind` of length. `length` is by row of the table."""
    for j in [j for j in table.candidates("length") if length_kind(table.headers[j]) == kind]:
        cells = table.columns[j]
        other = np.array([to_number(split_unit(text)[0].replace(",", "."), ".") for text in cells.values])[cells.codes]
        both = (other > 0) & (length > 0)
        if both.sum() < _FEWEST_PAIRS:
            continue
        own, other = length[both], other[both]
        # The two columns may be in different units. No kind of length is near 2.54 times another.
        factors = np.array([1, *(unit**power for unit, _ in _UNITS for power in (1, -1))])
        other = other * factors[np.abs(np.log(np.median(other / own) * factors)).argmin()]
        gap = np.abs(np.log(own / other) - np.median(np.log(own / other)))
        kept = gap < max(4.5 * 1.4826 * np.median(gap), _ROUNDING)
        if np.ptp(own[kept]) > 0 < np.ptp(other[kept]) and np.corrcoef(own[kept], other[kept])[0, 1] > _IN_STEP:
            slope, intercept = map(float, np.polyfit(other[kept], own[kept], 1))
            table.used[j] = kind
            table.note(Message("lengths_converted", kind=kind, intercept=intercept, slope=slope, fish=int(kept.sum())))
            return Conversion(kind, intercept, slope)
    return None


def warn_of_unlike_groups(records: Records) -> None:
    """Warn of each unused column that divides the fish into groups of different sizes, as species or gears would."""
    table = records.table
    explained = [j for role in _FOLLOW_LENGTH for j in table.chosen(role) or ()]
    explained += [j for j in table.unused() if any(strength(table.headers[j], role) for role in _FOLLOW_LENGTH)]
    table.used |= dict.fromkeys(table.chosen("stratum") or (), "stratum")
    for j in table.unused():
        is_grouping = 1 < len(table.columns[j].values) <= max(FEW_GROUPS, min(len(table) / 5, _MOST_KINDS))
        if is_grouping and j not in explained and not table.is_chosen(j):
            _compare_groups(records, j)


def _compare_groups(records: Records, column: int) -> None:
    """An analysis of variance of length between the column's values."""
    table, cells = records.table, records.table.columns[column]
    length = records.labels[records.label, 0]
    group = cells.codes[records.row]
    fish = np.bincount(group, records.count, len(cells.values))
    seen = np.flatnonzero(fish)
    if len(seen) < 2 or np.ptp(length) == 0:
        return
    means = np.bincount(group, records.count * length, len(fish))[seen] / fish[seen]
    mean = np.average(means, weights=fish[seen])
    between = np.average((means - mean) ** 2, weights=fish[seen])
    share = between / np.average((length - mean) ** 2, weights=records.count)
    is_chance = share * max(fish.sum(), len(group)) < 15 + 3 * len(seen)
    name = table.headers[column]
    if is_chance or share < (_UNLIKE if len(seen) <= FEW_GROUPS else _UNLIKE_AMONG_MANY):
        return
    if len(seen) > FEW_GROUPS and table.is_numeric(column):
        # Codes of species have no order, but another measurement rises with the length.
        codes = np.array([to_number(cells.values[i], ".") for i in seen])
        if (codes % 1).any() or abs(np.corrcoef(codes.argsort().argsort(), means)[0, 1]) > 0.6:
            return
    if is_incidental(name) and (table.is_numeric(column) or share < 0.7 or means.max() < _OTHER_UNIT * means.min()):
        return
    values = [cells.values[i] for i in seen]
    found = listed(f"{value!r} {size:.3g}" for value, size in zip(values, means, strict=True))
    table.ask_which(
        column,
        Message("fish_differ_by_column", column=table.title(column), found=found, name=name, values=values[0]),
        values,
    )

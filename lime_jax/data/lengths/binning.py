"""From the lengths or labels in a file to bins, even where their width differs between years or fleets."""

import math
from typing import NamedTuple

import numpy as np

from lime_jax.data import limits
from lime_jax.data.lengths.measuring import coarse_step, warn_of_rounding
from lime_jax.data.reading import listed
from lime_jax.data.records import Records
from lime_jax.data.tables.grid import paired
from lime_jax.data.tables.table import Table
from lime_jax.reporting.messages import Message

_OFFSETS = {"lower": 0.0, "mid": 0.5, "upper": 1.0}
_NAMES = {"lower": "lower edges", "mid": "midpoints", "upper": "upper edges"}
_MOST_LABELS = 300  # more distinct lengths than this are measurements, unless the user says otherwise
_FEWEST_BINS = 27  # below the largest twentieth of the fish: about 35 up to Linf in a fished stock
_SLACK = 0.02  # of a bin's width, for labels that were rounded

_TICKS = 1000  # in a unit of length, so that labels are whole numbers
_FEWEST_CLASSES = 5
_ODDS = 1e4  # against fish falling by chance only in every second, or fifth, class


class Widths(NamedTuple):
    """The width of each record's class, and where each width is found."""

    of_record: np.ndarray
    where: str


class Bins(NamedTuple):
    """The interval that each label stands for; a point for a measurement.

    width: of the bins to fit; None if they are unequal.
    widths: the classes of each sample, where these differ between samples.
    """

    low: np.ndarray
    high: np.ndarray
    width: float | None = None
    widths: Widths | None = None

    @property
    def middle(self) -> np.ndarray:
        return (self.low + self.high) / 2


def intervals(records: Records, typical: np.ndarray) -> tuple[Bins, np.ndarray]:
    """The bins, and `typical` for them. It marks the labels to learn the spacing from, leaving out absurd ones."""
    table, options = records.table, records.table.reading.options
    value, high, side = records.labels.T
    _warn_of_open_ends(records)
    if np.isfinite(high).any():
        return _ranges(records, typical), typical
    if (side < 0).any():  # "<10" lies one bin below "10"
        others = np.unique(value[typical & (side >= 0)])
        step = others[1] - others[0] if len(others) > 1 else 1.0
        value = np.where((side < 0) & np.isin(value, others), value - step, value)
    labels = np.unique(value[typical])
    step = _spacing(labels)
    widths = changing_widths(records, typical)
    if not _are_labels(records, labels, step):
        if options.bin_labels:
            table.warn(Message("bin_labels_unused"))
        elif widths is None:
            warn_of_rounding(records)
        return Bins(value, value, widths=widths), typical
    if widths is not None:
        return _relabelled(records, value, widths, labels, typical)
    width = _width(records, labels, step)
    position = _position(records, labels, width)
    if width is None:
        edges = _unequal_edges(records, labels, position)
        place = np.clip(np.searchsorted(labels, value), 0, len(labels) - 1)
        return Bins(np.where(typical, edges[place], value), np.where(typical, edges[place + 1], value)), typical
    low = labels[0] + width * (np.round((value - labels[0]) / width) - _OFFSETS[position])
    return Bins(low, low + width, width), typical


def _relabelled(
    records: Records, value: np.ndarray, widths: Widths, labels: np.ndarray, typical: np.ndarray
) -> tuple[Bins, np.ndarray]:
    """One label stands for different classes in different samples, so each pair of label and width gets its own."""
    sizes, size = np.unique(widths.of_record, return_inverse=True)
    records.label, old, size = paired(records.label, size)
    records.labels, typical, value, width = records.labels[old], typical[old], value[old], sizes[size]

    def nests(offset: float) -> bool:
        low = (value - offset * width)[typical]
        return _start(low, low + width[typical], width[typical].max()) is not None

    low = value - width * _OFFSETS[_position(records, labels, None, "lower" if nests(0) and not nests(0.5) else "mid")]
    return _joined(records, low, low + width, widths, typical), typical


def _joined(records: Records, low: np.ndarray, high: np.ndarray, widths: Widths, typical: np.ndarray) -> Bins:
    """Classes of several widths, to be fitted in the narrowest bins that each hold whole ones."""
    table, wanted = records.table, records.table.reading.options.bin_width
    widest = float(np.round((high - low)[typical].max(), 9))
    found = f"the width of the length classes changes: {widths.where}."
    fitting = [
        w
        for w in (wanted or 0, *(widest * np.arange(1, 6)))
        if w >= widest and _start(low[typical], high[typical], w) is not None
    ]
    if not fitting or fitting[0] not in (wanted, widest):
        advice = Message("set_bin_width_or_keep", width=fitting[0]) if fitting else "Keep"
        raise table.error(
            Message("bins_do_not_nest", found=found, advice=advice),
            key="data.bin_width" if fitting else "data.bin_labels",
            choices=[f"{width:g}" for width in fitting[:1]] or _OFFSETS,
        )
    table.warn(Message("bins_joined_to_widest", found=found, width=fitting[0]))
    return Bins(low, high, float(fitting[0]), widths)


def _start(low: np.ndarray, high: np.ndarray, width: float) -> float | None:
    """The first edge of bins of this width that split none of these intervals."""
    for origin in (0.0, low.min(), *np.unique(low[high - low > 0.99 * (high - low).max()])[:5]):
        start = origin + math.floor((low.min() - origin) / width + 1e-9) * width
        if (np.ceil((high - start) / width - 1e-6) - np.floor((low - start) / width + 1e-6) == 1).all():
            return start
    return None


def edges_for(records: Records, bins: Bins, large: float) -> np.ndarray:
    """Edges from the first bin that has fish to the last. `large` is the length that 95% of the fish do not pass."""
    table, wanted = records.table, records.table.reading.options.bin_width
    width: float | None
    fish = records.fish_by_label()
    low, high = bins.low[fish > 0], bins.high[fish > 0]
    if (low == high).all():
        width = _width_for_measurements(table, low, large, bins.widths)
        _check_size(table, high.max(), width)
        first, last = (math.floor(length / width + 1e-9) for length in (low.min(), high.max()))
        return width * np.arange(first, last + 2.0)
    width = bins.width if bins.widths else wanted or bins.width
    if width is None:
        inside = (bins.low >= low.min()) & (bins.high <= high.max())
        edges = np.unique(np.round([bins.low[inside], bins.high[inside]], 9))
        if len(edges) > limits.MAX_BINS:
            raise table.error(Message("too_many_bins_in_file", count=len(edges) - 1, max_bins=limits.MAX_BINS))
        return np.maximum(edges, 0)
    _check_size(table, high.max(), width)
    if (start := _start(low, high, width)) is not None:
        if (high - low < 0.99 * width).any() and not bins.widths:
            table.note(Message("bins_joined", width=width))
        return np.maximum(start + width * np.arange(math.ceil((high.max() - start) / width - 1e-6) + 1), 0)
    raise table.error(
        Message("bins_cannot_be_joined", high=listed(f"{w:g}" for w in np.unique(np.round(high - low, 6))), width=width)
    )


def _check_size(table: Table, longest: float, width: float) -> None:
    if longest > limits.MAX_BINS * width:
        raise table.error(Message("too_many_bins", width=width, longest=longest, max_bins=limits.MAX_BINS))


def _fits(labels: np.ndarray, step: float) -> bool:
    with np.errstate(all="ignore"):
        steps = (labels - labels[0]) / step
        return bool((np.abs(steps - np.round(steps)) < _SLACK).all() and (np.diff(steps) > 0.5).all())


def _spacing(labels: np.ndarray) -> float | None:
    """The step of which every gap between labels is a multiple, if the smallest gap is one."""
    if len(labels) < 2:
        return None
    gaps = np.diff(labels)
    step = (
        float(f"{(labels[-1] - labels[0]) / np.round(gaps / max(gaps.min(), 1e-12)).sum():.10g}")
        if gaps.min() > 1e-9
        else 0
    )
    return step if step and _fits(labels, step) else None


def _are_labels(records: Records, labels: np.ndarray, step: float | None) -> bool:
    options = records.table.reading.options
    if records.form == "wide":
        return True
    width = options.bin_width
    regular = (step is not None and labels[-1] <= limits.MAX_BINS * step) or bool(width and _fits(labels, width))
    finer = bool(step and width and step < (1 - _SLACK) * width)
    if options.bin_labels or (records.position and records.form == "long"):
        if records.form == "long" and len(labels) <= _MOST_LABELS:
            return True
        return regular and not (finer and options.bin_labels == "mid" and coarse_step(records) is None)
    filled = step is not None and len(labels) > 0.4 * (labels[-1] - labels[0]) / step
    return records.form == "long" and regular and filled and not finer and len(labels) <= _MOST_LABELS


def _width(records: Records, labels: np.ndarray, step: float | None) -> float | None:
    """The width of the file's own bins; None if they are unequal."""
    table, wanted = records.table, records.table.reading.options.bin_width
    widens = step is not None and _widens_at_tail(records, labels, step)
    if widens and (records.contiguous or not wanted):
        return None
    if wanted and _fits(labels, wanted):
        if widens:
            table.warn(Message("tail_bins_wider", wanted=wanted))
        if step and step > 1.5 * wanted and len(labels) > (2 if records.form == "wide" else 7):
            raise table.error(Message("bin_width_differs", step=step, wanted=wanted))
        return wanted
    if wanted:
        _check_for_strays(records, labels, wanted)
    if len(labels) == 1:
        raise table.error(Message("only_one_length", length=labels[0]))
    if step is None:
        return None
    gaps = np.round(np.diff(labels) / step)
    if gaps.max() == 1:
        return step
    # Wider bins come in runs; empty bins that were left out fall anywhere.
    runs = np.diff(np.flatnonzero(np.diff(gaps, prepend=0, append=0)))
    wider = (gaps > 1).sum()
    if len(runs) <= 4 and runs.min() >= 2 and wider >= (2 if records.form == "wide" else 4):
        return None
    if records.form == "wide" or 2 * wider > len(gaps):
        after = listed(f"{label:g}" for label in labels[:-1][gaps > 1])
        table.ask(Message("labels_skip", after=after, step=step), f"{step:g}")
    return step


def _widens_at_tail(records: Records, labels: np.ndarray, step: float) -> bool:
    """Whether the last classes are wider. Those hold many fish, or are listed though empty; stray fish do neither."""
    gaps = np.round(np.diff(labels) / step)
    if gaps.max() == 1 or records.contiguous:
        return bool(gaps.max() > 1)
    tail = gaps[np.argmax(gaps > 1) :]
    value, fish = records.labels[:, 0], records.fish_by_label()
    lists_empty = (fish[np.isin(value, labels)] == 0).any()
    is_full = fish[value >= labels[-len(tail)]].sum() >= 5 * len(tail)
    return bool(len(tail) > 1 and (np.diff(tail) >= 0).all() and (lists_empty or is_full))


def _check_for_strays(records: Records, labels: np.ndarray, width: float) -> None:
    """Refuse a mistyped label, which would otherwise pass for a finer set of bins and shift all the others."""
    value, fish = records.labels[:, 0], records.fish_by_label()
    steps = (value - value[fish.argmax()]) / width
    stray = (np.abs(steps - np.round(steps)) > _SLACK) & np.isin(value, labels)
    if 0 < len(np.unique(value[stray])) <= len(labels) / 4:
        raise records.table.error(Message("label_does_not_fit", value=value[stray][0], width=width))


def _position(records: Records, labels: np.ndarray, width: float | None, guess: str = "mid") -> str:
    table, given = records.table, records.table.reading.options.bin_labels
    if given and records.position not in (None, given):
        table.warn(Message("bin_labels_against_file", given=given, names=_NAMES[records.position or ""]))
    position = given or records.position or ("lower" if labels[0] == 0 else None)
    if position:
        table.note(
            Message("bin_labels_are", names=_NAMES[position], which="" if given else Message("bin_labels_change_that"))
        )
        return position
    error = f"{width / 2:g}" if width else "half a bin"
    table.ask(
        Message(
            "bin_labels_unclear", labels=listed(f"{label:g}" for label in labels[:3]), names=_NAMES[guess], error=error
        ),
        *_OFFSETS,
    )
    return guess


def _unequal_edges(records: Records, labels: np.ndarray, position: str) -> np.ndarray:
    gaps = np.diff(labels)
    edges = np.concatenate([[labels[0] - gaps[0]], labels, [labels[-1] + gaps[-1]]])
    if position == "mid":
        # Each edge mirrors the one before in the midpoint between them. If that zigzags, split the gaps.
        mirrored = [labels[0] - gaps[0] / 2]
        for label in labels.tolist():
            mirrored.append(2 * label - mirrored[-1])
        widths = np.diff(mirrored)
        changes = np.sign(np.round(np.diff(widths), 6))
        exact = widths.min() > 0 and np.count_nonzero(np.diff(changes[changes != 0])) <= 1
        edges = np.array(mirrored) if exact else (edges[1:] + edges[:-1]) / 2
    else:
        edges = edges[1:] if position == "lower" else edges[:-1]
    records.table.say(
        not records.contiguous, Message("bins_uneven", lowest=np.diff(edges).min(), highest=np.diff(edges).max())
    )
    return edges


def _ranges(records: Records, typical: np.ndarray) -> Bins:
    table = records.table
    low, high, side = records.labels.T.copy()
    closed = np.isfinite(high)
    if (lone := np.isfinite(low) & ~closed & (side == 0)).any():
        raise table.error(Message("bin_is_no_range", label=low[lone][0]))
    starts, ends = np.unique(np.column_stack([low, high])[closed], axis=0).T
    gaps = starts[1:] - ends[:-1]
    if (gaps < -1e-9).any():
        width = np.round(high - low, 9)[records.label]
        if closed[records.label].all() and np.ptp(width) > 0:
            return _joined(records, low, high, described(records, width), typical & closed)
        i = int(gaps.argmin())
        raise table.error(
            Message("bins_overlap", start=starts[i], end=ends[i], next_start=starts[i + 1], next_end=ends[i + 1])
        )
    if len(gaps) and 1e-9 < gaps.min() <= min(1, (ends - starts).min()) + 1e-9:
        table.note(Message("bins_run_to_next", start=starts[0], end=ends[0], next_start=ends[0] + gaps.min()))
        high, ends = high + gaps.min(), ends + gaps.min()
    widths = ends - starts
    low, high = np.where(side < 0, starts[0] - widths[0], low), np.where(side < 0, starts[0], high)
    low, high = (
        np.where(side > 0, np.maximum(low, ends[-1]), low),
        np.where(side > 0, np.maximum(low, ends[-1]) + widths[-1], high),
    )
    width = float(f"{widths[0]:.10g}")
    even = np.allclose(widths, width) and _fits(np.unique(low[np.isfinite(low)]), width)
    table.note(Message("bins_are_ranges"))
    return Bins(low, high, width if even else None)


def _warn_of_open_ends(records: Records) -> None:
    for side, name, effect in (
        (1, "plus group", "longer, F will be too high"),
        (-1, "minus group", "shorter, selectivity will be off"),
    ):
        chosen = (records.labels[:, 2] == side)[records.label]
        if chosen.any():
            records.table.warn(
                Message(
                    "open_ended_bin",
                    name=name,
                    length=records.labels[records.label[chosen][0], 0],
                    share=records.count[chosen].sum() / records.count.sum(),
                    effect=effect,
                )
            )


def _width_for_measurements(table: Table, lengths: np.ndarray, large: float, widths: Widths | None) -> float:
    """The width of the bins for measurements. It follows the data alone, so that another Linf fits the same bins."""
    distinct = np.unique(lengths)
    step, width = _spacing(distinct) if len(distinct) > 7 else None, table.reading.options.bin_width
    step = float(widths.of_record.max()) if widths else step
    nearest = widths.where if widths else f"{step or 0:g}"
    if width is None:
        step = step or (1.0 if (distinct % 1 == 0).all() else None)
        rough = max(large, 1e-6) / _FEWEST_BINS
        power = 10.0 ** math.floor(math.log10(rough))
        width = power * max(multiple for multiple in (1, 2, 5) if multiple * power <= rough * 1.000001)
        if widths and step and step > width:
            table.warn(Message("bins_as_coarsest", nearest=nearest))
        width = step * math.ceil(width / step - 1e-6) if step and step > width / 10 else width
        table.note(Message("lengths_binned", width=width))
    elif step and step > width / 5 and abs(width / step - round(width / step)) > 1e-3:
        table.warn(Message("bins_unevenly_filled", nearest=nearest, width=width, step=step))
    return width


def changing_widths(records: Records, typical: np.ndarray) -> Widths | None:
    """The width of each sample's classes; None if all may share one. A thin sample takes a neighbour's width."""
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
    for j, codes in records.groupings().items():
        group = paired(codes, yearly)[0]
        if ((own := _steps(records, group, ticks, used, finest)) > step).any():
            step, by = np.maximum(step, own), by or f", by {records.table.title(j)}"
    if step.max() == finest:
        return None
    return Widths(step / _TICKS, described(records, step / _TICKS).where + by)


def described(records: Records, widths: np.ndarray) -> Widths:
    places = []
    for width in np.unique(widths)[::-1]:
        own = widths == width
        fleets = np.unique(records.fleet[own & (records.fleet >= 0)])
        names = f" ({listed(records.fleets[g] for g in fleets)})" * (len(records.fleets) > 1)
        places.append(f"{width:g} in {records.years_of(own)}{names}")
    return Widths(widths, "; ".join(places))


def _widest_step(group: np.ndarray, tick: np.ndarray) -> int:
    """The widest step between lengths in any group. It does not sort, which would take much memory."""
    origin, step = np.zeros((2, group.max() + 1), np.int64)
    origin[group] = tick
    tick -= origin[group]
    np.gcd.at(step, group, tick)
    return int(step.max())


def _steps(records: Records, group: np.ndarray, ticks: np.ndarray, used: np.ndarray, finest: int) -> np.ndarray:
    """The step between the lengths of each record's group, in ticks."""
    if _widest_step(group[used], ticks[records.label[used]]) <= finest:
        return np.broadcast_to(finest, group.shape)
    pair, owner, label = paired(group[used], records.label[used])
    fish, tick = np.bincount(pair, records.count[used]), ticks[label]
    groups, start, classes = np.unique(owner, return_index=True, return_counts=True)
    step = np.gcd.reduceat(tick - np.repeat(tick[start], classes), start)
    # Counts may be raised, so a class is evidence of three fish at most.
    evidence = np.add.reduceat(np.minimum(fish / np.repeat(np.minimum.reduceat(fish, start), classes), 3), start)
    odds = (evidence - 1) * np.log(np.maximum(step / finest, 1))
    sure = (classes >= _FEWEST_CLASSES) & ((step == finest) | (odds > np.log(_ODDS * len(groups))))
    steps = np.full(group.max() + 1, finest)
    if (step[sure] > finest).any():
        known, origin = np.flatnonzero(sure), tick[start]
        for i in range(len(groups)):
            fits = known[(step[i] % step[known] == 0) & ((origin[i] - origin[known]) % step[known] == 0)]
            steps[groups[i]] = step[fits[np.abs(fits - i).argmin()]] if len(fits) else step[i] if sure[i] else finest
    return steps[group]

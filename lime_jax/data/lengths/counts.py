"""Whether the counts are numbers of fish measured: totals, raising factors, sample sizes and proportions."""

import math

import numpy as np

from lime_jax.data.reading import amount, quoted
from lime_jax.data.records import Records, Rows
from lime_jax.data.tables.cells import split_unit
from lime_jax.data.tables.grid import paired
from lime_jax.data.tables.names import (
    is_incidental,
    is_of_sample,
    is_share,
    is_total,
    is_weight,
    strength,
)
from lime_jax.data.tables.times import Times
from lime_jax.data.tables.totals import MOST_GROUPS, repeated_in_totals, warn_of_joint_rows
from lime_jax.reporting.messages import Message

_RAISING = "data.columns.raising_factor"

RAISED = 50_000  # more fish than this are seldom measured in one sample


def account_for_counts(records: Records) -> None:
    """Leave out rows that only add up others, apply any raising factor, and warn of counts that may not be fish."""
    if records.form != "fish":
        _without_totals(records)
    warn_of_joint_rows(records.table, records.row)
    _raise(records)
    _warn_of_subsamples(records)
    if records.form != "fish":
        _warn_of_weights(records)


def _without_totals(records: Records) -> None:
    table = records.table
    keys = table.columns_for("fleet", "gear", "month", "quarter", "season")
    named = [j for j in table.unused() if not table.is_numeric(j) or is_incidental(table.headers[j])]
    for j in dict.fromkeys(keys + named + list(records.groupings())):
        if 2 < len((cells := table.columns[j]).values) <= MOST_GROUPS and not table.is_chosen(j):
            years = records.times.years()
            cell = (years - years.min()) * len(records.labels) + records.label
            group = cells.codes[records.row]
            records.keep(~repeated_in_totals(table, j, cells.values, group, cell, records.count))


def _raise(records: Records) -> None:
    """Apply the factor that the user names, and keep each sample's number of fish. Counts may be raised already."""
    table, key = records.table, _RAISING
    chosen = table.chosen("raising_factor")
    for j in [j for j in table.candidates("raising_factor") if table.is_numeric(j)] if chosen is None else chosen[:1]:
        table.used[j] = "ignored" if chosen is None else "raising_factor"
        factor = table.signed(j)[records.row]
        sample = records.years_and_fleets()
        if chosen:
            if (wrong := ~(factor > 0)).any():
                raise table.error(Message("bad_raising_factor"), records.row[wrong][0], j)
            factor = 1 / factor if factor.max() <= 1 else factor  # the share that was measured
            raised = records.count * factor
            records.sized |= "raising_factor" in table.known or not (records.count % 1).any()
            records.count = raised * np.bincount(sample, records.count)[sample] / np.bincount(sample, raised)[sample]
            if (factor != 1).any():
                table.note(Message("counts_raised", column=table.title(j)))
        elif _varies(np.nan_to_num(factor, nan=1.0), sample):
            table.ask(
                Message("raising_factor_unused", column=table.title(j), key=key, header=table.headers[j]),
                table.headers[j],
                "",
            )


def one_of_each(values: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """For each record, the last value of its sample. It equals `values` if no sample varies."""
    last = np.zeros(sample.max() + 1)
    last[sample] = values
    return last[sample]


def _varies(values: np.ndarray, sample: np.ndarray) -> bool:
    return not np.allclose(one_of_each(values, sample), values, rtol=0.05)


def _warn_of_subsamples(records: Records) -> None:
    """Warn if the weights of a catch and of its sample show that the counts need raising."""
    table = records.table
    weights = [j for j in table.unused_numeric() if is_weight(table.headers[j])]
    part = [j for j in weights if is_of_sample(table.headers[j])]
    whole = [
        j for j in weights if j not in part and (strength(table.headers[j], "catch") or is_total(table.headers[j]))
    ]
    if part and whole and table.chosen("raising_factor") is None:
        with np.errstate(all="ignore"):
            factor = (table.signed(whole[0]) / table.signed(part[0]))[records.row]
        if _varies(np.where(np.isfinite(factor), factor, 1), records.years_and_fleets()):
            table.ask(Message("subsamples_not_raised", columns=table.names([part[0], whole[0]]), key=_RAISING), "")


def _warn_of_weights(records: Records) -> None:
    table = records.table
    columns = table.columns_for("count", "bins", "samples")
    texts = [table.headers[j] for j in columns] + [row[j] for row in table.aside for j in columns if j < len(row)]
    texts += [split_unit(text)[1] for j in columns for text in table.columns[j].values[:3]]
    if records.form == "wide":
        texts += table.titles + [table.headers[j] for j in table.columns_for("length")]
    texts += [table.columns[j][0] for j in table.candidates("unit")]
    if said := [text for text in texts if is_weight(text)]:
        table.warn(Message("cells_may_be_weights", said=quoted(said[:1])))


def scale_to_sizes(records: Records, sample: np.ndarray, size: np.ndarray) -> None:
    """Scale the records of each sample to add up to its size, which the length file gives."""
    unknown = np.isnan(size) & (records.count > 0)
    if unknown.any():
        if records.table.reading.options.sample_sizes is not None:
            return
        raise records.table.error(Message("row_without_sample_size", row=records.table.rows[records.row[unknown][0]]))
    if (unwanted := (size == 0) & (records.count > 0)).any():
        records.table.warn(Message("zero_sample_size", fish=records.describe(unwanted)))
    records.scale_to(sample, np.nan_to_num(size))
    records.sized = True
    records.table.note(Message("scaled_to_own_size"))


def scale_to_file(records: Records, sizes: Rows) -> None:
    """Match sizes to samples as finely as both files allow. Samples that share a size keep their proportions."""
    parts = math.gcd(*(time.parts for time in (*records.times.values, *sizes.times.values) if time))
    by_fleet = records.fleets != (None,) and sizes.fleets != (None,)

    def keys(times: Times, fleet: np.ndarray) -> np.ndarray:
        steps = np.array([time.year * parts + (time.season(parts) or 0) if time else 0 for time in times.values])
        return steps[times.codes] * (len(records.fleets) + 1) + (fleet + 1 if by_fleet else 0)

    place = np.array([records.fleets.index(fleet) if fleet in records.fleets else -1 for fleet in sizes.fleets])
    wanted, sample = np.unique(keys(records.times, records.fleet), return_inverse=True)
    known = np.isfinite(sizes.value)
    given, row = np.unique(keys(sizes.times, place[sizes.fleet])[known], return_inverse=True)
    missing = ~np.isin(wanted, given)[sample]
    if missing.any():
        fleet = f" of fleet {records.fleets[records.fleet[missing][0]]}" * by_fleet
        raise sizes.table.error(Message("lengths_without_sample_size", fleet=fleet, years=records.years_of(missing)))
    size = np.bincount(row, sizes.value[known])[np.searchsorted(given, wanted)]
    shared = records.samples().max() + 1 > len(wanted)
    records.leave_out(size[sample] == 0, "with a sample size of zero")
    sample = sample[size[sample] > 0]
    records.scale_to(sample, size[sample])
    records.sized = True
    records.table.note(
        Message(
            "scaled_to_file",
            name=sizes.table.name,
            detail="; fleets or dates that share one size divide it in proportion to their counts" * bool(shared),
        )
    )


def check_counts(records: Records) -> None:
    """Check that the counts can stand as the number of fish measured, and are not shares or raised numbers."""
    table, sample = records.table, records.samples()
    totals = np.bincount(sample, records.count)
    fractional = np.bincount(sample, records.count % 1 != 0) > 0
    named = any(is_share(table.headers[j]) for j, role in table.used.items() if role == "count")
    ones = fractional & (np.abs(totals - 1) < 0.05)
    if named or ones.mean() > 0.5 or (records.count.max() < 1 and np.median(totals) < 13):
        raise table.error(Message("proportions_without_sizes"), key="data.sample_sizes")
    if ones.any():
        table.ask(Message("samples_add_to_one", ones=records.years_of(ones[sample])))
    elif records.form != "fish" and (whole := _parts_of_a_whole(records)):
        table.ask(Message("samples_like_percentages", whole=whole, which="percent" if whole == 100 else "a thousand"))
    elif records.form != "fish" and _peak_at_a_hundred(records.count, sample):
        table.ask(Message("samples_peak_at_100"))
    elif totals.max() > RAISED and records.form != "fish":
        table.ask(
            Message(
                "counts_look_raised", years=records.years_of(totals[sample] > RAISED), fish=amount(totals.max(), "fish")
            )
        )
    elif fractional.any():
        table.warn(Message("counts_not_whole", lowest=amount(totals.min()), highest=amount(totals.max())))


def _peak_at_a_hundred(count: np.ndarray, sample: np.ndarray) -> bool:
    peaks = np.zeros(sample.max() + 1)
    np.maximum.at(peaks, sample, count)
    return len(peaks) > 2 and bool((peaks == 100).all())


def warn_of_running_sums(records: Records) -> None:
    """Warn of counts that only rise with length. Real counts fall again towards the largest fish."""
    if records.form == "fish":
        return
    sample = records.samples()
    order = np.lexsort((records.labels[records.label, 0], sample))
    within = np.diff(sample[order]) == 0
    steps = np.diff(records.count[order])[within]
    if len(steps) >= 7 * (sample.max() + 1) and (steps >= 0).all() and (steps > 0).mean() > 0.5:
        records.table.warn(Message("counts_cumulative"))


def _parts_of_a_whole(records: Records) -> int | None:
    """100 or 1,000 if the samples, or the groups within them, add up to that but for rounding.

    Whole numbers that always give exactly that are what a rule to measure 100 fish gives too.
    """
    sample = records.samples()
    within = [paired(sample, codes)[0] for codes in records.groupings().values()]
    is_whole = not (records.count % 1).any()
    for group in (sample, records.years_and_fleets(), *within):
        totals, classes = np.bincount(group, records.count), np.bincount(group)
        for whole in (100, 1000):
            near = np.abs(totals - whole) <= (1 + np.sqrt(classes) if is_whole else 2)
            if near.mean() >= 0.8 and not (is_whole and (near.sum() < 2 or (totals[near] == whole).all())):
                return whole
    return None

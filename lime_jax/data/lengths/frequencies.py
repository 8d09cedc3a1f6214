"""From records to the length frequencies that the models use, with gears kept apart, added, or weighted by catch."""

from dataclasses import replace
from typing import Any

import numpy as np

from lime_jax.data import limits
from lime_jax.data.fish import FishColumns, fish_columns
from lime_jax.data.fish_curves import first_sex, fish_curves
from lime_jax.data.lengths.binning import edges_for, intervals
from lime_jax.data.lengths.counts import check_counts, scale_to_file
from lime_jax.data.lengths.measuring import conversion_from, kind_of_length
from lime_jax.data.observations import Conversion, FishCurves, Lengths, Series
from lime_jax.data.reading import amount, listed, year_spans
from lime_jax.data.records import Cells, Records, Rows, quantile
from lime_jax.data.settings import LifeHistory, Settings
from lime_jax.data.tables.grid import paired
from lime_jax.data.tables.names import length_unit
from lime_jax.data.tables.table import Table
from lime_jax.reporting.messages import Message

FEW = 0.02  # a larger share of long fish points to Linf or the unit, not to typing errors
_GAP = 1.08  # times the next shorter fish: a fish within this belongs with the others, whatever Linf is said to be


def frequencies(
    records: Records, years: np.ndarray, settings: Settings, sizes: Rows | None, catch: Series | None
) -> tuple[Lengths, FishCurves | None]:
    table, options = records.table, settings.data
    way = way_with_fleets(records)
    longest = options.max_length or _longest_believable(records, settings.life_history)
    typical = records.labels[:, 0] <= longest
    if records.form != "wide":
        typical &= records.fish_by_label() > 0 if records.form == "fish" else np.isfinite(records.labels[:, 0])
    if not typical[records.label].any():
        raise table.error(Message("all_fish_too_long", longest=longest))
    large = quantile(records.labels[:, 0], records.fish_by_label(), 0.95)
    large = min(large, options.max_length or large)
    bins, typical = intervals(records, typical)
    records.leave_out((bins.high <= 0)[records.label], "with a length of zero")
    if sizes is not None:
        scale_to_file(records, sizes)
    elif options.sample_sizes is None and not records.sized:
        check_counts(records)
    if way == "catch_weighted":
        weigh_by_catch(records, bins.middle, years, catch, settings, typical[records.label])
    if way != "separate":
        records.fleets, records.fleet = (None,), np.zeros_like(records.fleet)
    if options.seasons == 1 and records.times.within_year():
        table.note(Message("months_followed"))

    cells = records.cells(years, options.seasons)
    if isinstance(options.sample_sizes, float):
        records.scale_to(cells.place, options.sample_sizes)
        table.note(Message("samples_scaled", sample_sizes=options.sample_sizes))
    as_read, absurd = None, ~typical[records.label]
    if absurd.any():
        as_read = np.stack(_fish_and_mean(records, cells, bins.middle))
        _leave_out_longest(records, absurd, longest)
        cells = records.cells(years, options.seasons)
    edges = edges_for(records, bins, large)
    length = np.full(len(table), np.nan)
    if records.written is not None:
        length[records.row] = bins.middle[records.label]
        records.columns = fish_columns(table, records.form, records.written, length)
        _ask_about_sex_change(table, records.columns, length, settings.life_history)
    lengths = replace(_tally(records, cells, edges, bins.middle), as_read=as_read, unit=_unit(records))
    curves = _curves(records, bins.middle)
    lengths = replace(lengths, kind=kind_of_length(table), conversions=_conversions(table, length, settings))
    table.report_columns()
    return lengths, curves


def _curves(records: Records, middle: np.ndarray) -> FishCurves | None:
    if (found := records.columns) is None or (found.mature is None and found.gonads is None and not found.weights):
        return None
    row, first = np.unique(records.row, return_index=True)
    months = np.array([(time.season(12) if time else None) for time in records.times.values], float)
    length, month = middle[records.label[first]], months[records.times.codes[first]]
    return fish_curves(records.table, found, row, length, month, _trips(records)[first])


def _ask_about_sex_change(table: Table, found: FishColumns, length: np.ndarray, life: LifeHistory) -> None:
    if found.female is None or life.sex_change_l50 or life.sex_change_a50 or life.male:
        return
    if sex := first_sex(found.female, length, found.fish):
        table.warn(Message("small_fish_are_female" if sex == "female" else "small_fish_are_male"))


def _trips(records: Records) -> np.ndarray:
    """A number for each record, shared by those of one time and fleet, and of one trip if that is known."""
    if records.columns is None or records.columns.trip is None:
        return records.samples()
    return paired(records.samples(), records.columns.trip[records.row])[0]


def _unit(records: Records) -> str | None:
    """The unit in the headers of the lengths."""
    table, given = records.table, records.table.reading.options.length_unit
    headers = [table.headers[j] for j in table.columns_for("length", "bins")]
    unit = next(filter(None, map(length_unit, headers)), table.unit)
    if unit and given and unit != given:
        table.warn(Message("length_unit_against_header", given=given, unit=unit))
    return unit


def _conversions(table: Table, length: np.ndarray, settings: Settings) -> tuple[Conversion, ...]:
    """A conversion from each other kind of length that the life history is in, or a warning if it may need one."""
    told, own = settings.life_history.length_kind, kind_of_length(table)
    stated = [kind for kind in (table.reading.kind_in_traits, told and f"{told} length") if kind]
    found = []
    for kind in dict.fromkeys(stated + ["total length"] * bool(settings.data.fishlife)):
        if kind != own and (conversion := conversion_from(kind, table, length)):
            found.append(conversion)
        elif own is None and kind in stated:
            table.say(kind != "total length", Message("life_history_length_kind", theirs=kind))
    return tuple(found)


def _tally(records: Records, cells: Cells, edges: np.ndarray, middle: np.ndarray) -> Lengths:
    """The fish counted into the bins. `middle` is the length that each label stands for."""
    (years, seasons, fleets), n_bins = cells.shape, len(edges) - 1
    if (size := years * seasons * fleets * n_bins) > limits.MAX_COUNTS:
        axes = {"years": years, "seasons": seasons, "fleets": fleets, "n_bins": n_bins}
        raise records.table.error(Message("too_many_counts", **axes, max_counts=limits.MAX_COUNTS))
    place = np.clip(np.searchsorted(edges, middle + 1e-9 * np.diff(edges).min(), "right") - 1, 0, n_bins - 1)
    counts = np.bincount(cells.place * n_bins + place[records.label], records.count, size).reshape(*cells.shape, n_bins)
    mean = _fish_and_mean(records, cells, middle)[1]
    lengths, rank = np.unique(middle, return_inverse=True)
    pair, year, rank = paired(cells.place // (seasons * fleets), rank[records.label])
    measured = np.column_stack([year, lengths[rank], np.bincount(pair, records.count)])
    return Lengths(edges, counts, records.fleets, mean, measured, **_dated(records, place))


def _dated(records: Records, bin_of_label: np.ndarray) -> dict[str, Any]:
    """The fields of `Lengths` that need dates. Each month's fish are put at their mean date."""
    when = np.array([time.year + time.fraction() if time else np.nan for time in records.times.values])
    if np.isnan(when).all():
        return {}
    month = np.unique(np.floor(np.nan_to_num(when) * 12), return_inverse=True)[1]
    month, fleets = month[records.times.codes], len(records.fleets)
    fish = records.count * np.isfinite(when)[records.times.codes]
    middle = np.bincount(month, fish * np.nan_to_num(when)[records.times.codes]) / np.bincount(month, fish).clip(1e-300)
    sample = month * fleets + records.fleet
    pair, owner, place = paired(sample, bin_of_label[records.label])

    def tally(fish: np.ndarray, *more: np.ndarray) -> np.ndarray:
        rows = np.column_stack([middle[owner // fleets], owner % fleets, place, np.bincount(pair, fish), *more])
        return rows[rows[:, 3] > 0]

    found, columns = {"dated": tally(fish)}, records.columns
    if columns is not None and columns.female is not None:
        female = columns.female[records.row]
        found["dated_by_sex"] = np.vstack([tally(fish * (female == sex), np.full(len(place), sex)) for sex in (1, 0)])
    if columns is not None and columns.trip is not None:
        _, first, trip = np.unique(_trips(records), return_index=True, return_inverse=True)
        total, squares = (np.bincount(sample[first], np.bincount(trip, fish) ** power) for power in (1, 2))
        seen = np.flatnonzero(total)
        found["trips"] = np.column_stack([middle[seen // fleets], seen % fleets, total[seen] ** 2 / squares[seen]])
    return found


def _fish_and_mean(records: Records, cells: Cells, middle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    fish = cells.sum(records.count)
    with np.errstate(invalid="ignore"):
        return fish, cells.sum(records.count * middle[records.label]) / fish


def _longest_believable(records: Records, life: LifeHistory) -> float:
    lengths, fish = records.labels[:, 0], records.fish_by_label()
    linf = life.linf or max(life.length_at_age or [life.max_observed_length or 0])
    limit = linf * (1 + 5 * max(life.cv_length, 0.1))
    beyond = fish[lengths > limit].sum()
    median = quantile(lengths, fish, 0.5)
    if not linf or (beyond > FEW * fish.sum() and (beyond > 2 or fish.sum() < 10)):
        limit = max(2 * limit, 5 * median)
    larger = np.unique(lengths[(fish > 0) & (lengths >= median)])
    class_width = min(np.diff(larger).min(initial=np.inf), median / 4)
    apart = larger[1:] > np.maximum(_GAP * larger[:-1], larger[:-1] + 1.01 * class_width)
    return max(limit, larger[np.argmax(np.append(apart, True))])


def _leave_out_longest(records: Records, absurd: np.ndarray, longest: float) -> None:
    lengths, years = records.labels[records.label, 0], records.times.years()
    most = 2 * np.bincount(years, records.count * absurd) > np.bincount(years, records.count)
    units = f". They are most of the fish of {year_spans(np.flatnonzero(most))}: check the unit there" * bool(
        most.any()
    )
    found = listed((f"{length:g}" for length in np.unique(lengths[absurd])[::-1]), 8)
    given = records.table.reading.options.max_length is not None
    why = Message("setting", key="data.max_length") if given else Message("too_long_to_believe")
    records.leave_out(absurd, f"from the fit, with lengths of {found}, above {longest:.4g} ({why}){units}")


def way_with_fleets(records: Records) -> str:
    """What `data.fleets` says; by default fleets stay apart and gears are added."""
    table, given = records.table, records.table.reading.options.fleets
    if records.fleets == (None,):
        if given in ("separate", "catch_weighted"):
            raise table.error(Message("no_fleet_column", given=given))
        return "pooled"
    way = given or ("separate" if "fleet" in table.used.values() else "pooled")
    if way != "pooled":
        records.leave_out(records.fleet < 0, "with no fleet")
    fish = np.bincount(records.fleet + 1, records.count, len(records.fleets) + 1)[1:]
    shares = listed(
        (f"{fleet} {n / records.count.sum():.0%}" for fleet, n in zip(records.fleets, fish, strict=True) if n), 8
    )
    if way != "pooled":
        records.fleets = tuple(fleet for fleet, n in zip(records.fleets, fish, strict=True) if n)
        records.fleet = (np.cumsum(fish > 0) - 1)[records.fleet]
    if np.count_nonzero(fish) > 1 and way == "separate":
        table.note(Message("fleets_separate", shares=shares))
    elif np.count_nonzero(fish) > 1 and way == "pooled":
        table.say(
            not given, Message("gears_pooled", shares=shares), "data.fleets", ("separate", "pooled", "catch_weighted")
        )
    return way


def weigh_by_catch(
    records: Records,
    middle: np.ndarray,
    years: np.ndarray,
    catch: Series | None,
    settings: Settings,
    believed: np.ndarray,
) -> None:
    """Equation 3.1 of Rudd (2017): each gear's proportions at length times its catch in numbers.

    The sum over gears is scaled back to the number of fish measured, so that catch is not taken for sample size.
    """
    table, options, fleets = records.table, settings.data, records.fleets
    if catch is None or options.catch_unit is None:
        raise table.error(Message("weighting_needs_catch"))
    if missing := [fleet for fleet in fleets if fleet not in catch.fleets]:
        raise table.error(
            Message(
                "no_catch_to_weight_by",
                fleets=listed(missing),
                in_catch="no fleets" if catch.fleets == (None,) else listed(catch.fleets),
            )
        )
    cells = records.cells(years, options.seasons)
    fish = cells.sum(count := records.count * believed)
    sampled = fish > 0
    landed = np.broadcast_to(catch.values[..., [catch.fleets.index(fleet) for fleet in fleets]], cells.shape)
    mixed = sampled.sum(axis=2, keepdims=True) > 1
    if (unknown := sampled & mixed & ~(landed > 0)).any():
        fleet = int(unknown.any(axis=(0, 1)).argmax())
        raise table.error(
            Message(
                "fleet_without_catch", fleets=fleets[fleet], years=year_spans(years[unknown[..., fleet].any(axis=1)])
            )
        )
    with np.errstate(all="ignore"):
        # The scale of the length-weight relation cancels in the shares.
        weight = cells.sum(count * middle[records.label] ** settings.life_history.weight_b) / fish
        numbers = np.where(mixed, landed / weight if options.catch_unit == "weight" else landed, 1.0)
        shares = np.where(sampled, numbers, 0.0)
        shares /= shares.sum(axis=2, keepdims=True)
        factor = np.where(sampled, shares * fish.sum(axis=2, keepdims=True) / fish, 1.0)
        effective = 1 / np.where(sampled, shares**2 / fish, 0).sum(axis=2)
        covered = np.nansum(landed * sampled, axis=2) / np.nansum(catch.values, axis=2)
    records.count = records.count * factor.ravel()[cells.place]
    any_fish = sampled.any(axis=2)
    mean_shares = listed(
        (f"{f} {share:.0%}" for f, share in zip(fleets, shares[any_fish].mean(axis=0), strict=True)), 8
    )
    by_weight = Message("catch_divided_by_weight") * (options.catch_unit == "weight")
    by_season = Message("seasons_share_weights") * (catch.values.shape[1] < options.seasons)
    table.note(Message("gears_weighted", mean_shares=mean_shares, detail=by_weight + by_season))
    if (short := any_fish & (covered < 0.9)).any():
        table.warn(
            Message("gears_without_lengths", years=year_spans(years[short.any(axis=1)]), share=1 - covered[short].min())
        )
    if (thin := any_fish & (effective < 0.5 * fish.sum(axis=2))).any():
        table.warn(
            Message(
                "thin_gear_has_weight",
                years=year_spans(years[thin.any(axis=1)]),
                fish=amount(effective[thin].min(), "fish"),
            )
        )

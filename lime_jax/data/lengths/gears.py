"""Lengths from several gears: kept as fleets, added, or weighted by catch."""

import numpy as np

from lime_jax.data.lengths.records import Records
from lime_jax.data.observations import Series
from lime_jax.data.reading import amount, listed, year_spans
from lime_jax.data.settings import Settings
from lime_jax.reporting.messages import Message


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


def pool(records: Records) -> None:
    records.fleets, records.fleet = (None,), np.zeros_like(records.fleet)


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
            f"fleet {listed(missing)} has lengths but no catch to weight them by. The catch has "
            f"{'no fleets' if catch.fleets == (None,) else listed(catch.fleets)}; use the same names in both files."
        )
    shape = (len(years), options.seasons, len(fleets))
    cell = np.ravel_multi_index((records.times.years() - years[0], records.times.seasons(table), records.fleet), shape)

    def total(weights: np.ndarray) -> np.ndarray:
        return np.bincount(cell, weights * believed, int(np.prod(shape))).reshape(shape)

    fish = total(records.count)
    sampled = fish > 0
    landed = np.broadcast_to(catch.values[..., [catch.fleets.index(fleet) for fleet in fleets]], shape)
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
        weight = total(records.count * middle[records.label] ** settings.life_history.weight_b) / fish
        numbers = np.where(mixed, landed / weight if options.catch_unit == "weight" else landed, 1.0)
        shares = np.where(sampled, numbers, 0.0)
        shares /= shares.sum(axis=2, keepdims=True)
        factor = np.where(sampled, shares * fish.sum(axis=2, keepdims=True) / fish, 1.0)
        effective = 1 / np.where(sampled, shares**2 / fish, 0).sum(axis=2)
        covered = np.nansum(landed * sampled, axis=2) / np.nansum(catch.values, axis=2)
    records.count = records.count * factor.ravel()[cell]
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

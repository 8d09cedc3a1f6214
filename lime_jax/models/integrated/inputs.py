"""From a stock to the integrated model's arrays."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.data.life_history import AGED_FISH, DERIVABLE, Derived, derived_life_history
from lime_jax.data.observations import AgedFish, Fleets, Lengths, Series, averaged, summed
from lime_jax.data.stock import (
    Stock,
    defaults_used,
    follows_months,
    for_assess_only,
    given_settings,
    refusal,
    required,
    why_no_species,
)
from lime_jax.engine.model.choices import by_label
from lime_jax.engine.model.definition import in_double_precision
from lime_jax.engine.runtime.arrays import Array
from lime_jax.errors import suggestion
from lime_jax.models.base import in_file_of
from lime_jax.models.integrated import gears as gearing, grids, history, seasons
from lime_jax.models.integrated.arrays import (
    Aged,
    Dates,
    GrowthGroups,
    Indices,
    IntegratedData,
    Removals,
    Samples,
    Weights,
)
from lime_jax.models.integrated.components import Component, extension
from lime_jax.models.integrated.equations import RANK_SHARES, RANKS
from lime_jax.models.integrated.gears import Gear
from lime_jax.models.integrated.level import Tail, is_doubted, tail_of, trust_at
from lime_jax.models.series import SeriesData
from lime_jax.reporting.messages import Message

METHOD = "the integrated model"
STEEPNESS = 0.75
TILT_CORRELATION = 0.3  # from year to year
LASTING_TILT, LASTING_CORRELATION = 0.5, 0.93  # the SD, beside the yearly one's, of a part that drifts over decades
BENDS = 0.4  # the size of a sample's own bends, beside its tilt
SIGMA_CATCH, SIGMA_EFFORT = 0.1, 0.2  # of the latest year, unless the file gives SDs
SMALL_CATCH = 0.02  # of the peak; below this a catch says little of the size of the stock
FADING = 9.0  # years before the last, at which a sample has half its weight
CATCH_FADING = 0.06  # added to the SD of a catch for each year of its age
AGES_READ = 24
HELD_AS_GIVEN = ("m", "linf", "k", "t0", "maturity_l50", "cv_length", "weight_b", "fecundity_b", "steepness")
USUAL_SHARE = 0.6  # of the catch that the sampled gears take, where nothing says


class Design(NamedTuple):
    """The choices that are made from the data. A saved result keeps them, as later code might choose otherwise.

    starts: the first year of each period, and the year after the last. changes: each fleet and year of a new gear.
    logistic: whether all gears are taken to be so, as in version 1 of the model. dated: whether months are followed.
    sexed: whether each sex is, with its own growth. doubted: whether a fishery that is said to be managed is also read
    as an open one. by_year: the fleets whose dated fish are still taken by year.
    """

    starts: Sequence[int]
    changes: Sequence[Sequence[int]]
    logistic: bool = False
    dated: bool = False
    sexed: bool = False
    doubted: bool = False
    by_year: Sequence[int] = ()


class Prepared(NamedTuple):
    """shapes: of each fleet's gear. eased: how far under its usual level a managed fishery's ln F would be today.

    of_peak: the latest catch over its peak. trust: the power of the likelihood of the level of fishing.
    """

    data: IntegratedData
    life: dict[str, float]
    derived: dict[str, Derived]
    design: Design
    gears: list[Gear]
    shapes: list[str]
    fleets: Fleets
    indices: Fleets
    ages_read: np.ndarray
    eased: float
    of_peak: float | None
    tail: Tail
    trust: float
    notes: list[str]
    warnings: list[str]


def prepare(stock: Stock, components: Sequence[Component] = (), design: Design | None = None) -> Prepared:
    seen = stock.observations
    if seen.lengths is None or not seen.lengths.counts.any():
        raise refusal(stock, Message("needs_lengths", method=METHOD))
    notes: list[str] = []
    warnings: list[str] = []
    dated = design.dated if design else follows_months(stock)
    life, derived = _life_history(stock, dated, notes, warnings)
    if not dated and (seen.lengths.counts.shape[1] > 1 or seen.lengths.dated is not None):
        notes.append(Message("samples_pooled_by_year"))
    told = stock.settings.life_history
    sexed = (
        dated and told.sex_change_l50 is told.sex_change_a50 is None and seasons.has_sexes(seen.lengths, stock.years)
    )
    if design.sexed if design else sexed:
        notes.append(Message("sexes_followed_apart"))
    with_fish = seen.lengths.counts.sum(axis=(0, 1, 3)) > 0
    counts = seen.lengths.counts.sum(axis=1)[:, with_fish]
    fleets = tuple(fleet for fleet, used in zip(seen.lengths.fleets, with_fish, strict=True) if used)
    is_new = design is None
    design = design or _design(stock, seen.lengths, counts, life["m"])._replace(dated=dated, sexed=sexed)
    if is_new and dated:
        design = design._replace(by_year=seasons.taken_by_year(seen.lengths, stock.years))
    if design.by_year:
        notes.append(Message("fleets_taken_by_year", fleets=[str(seen.lengths.fleets[one]) for one in design.by_year]))
    starts = np.array(design.starts)
    if (blocks := starts[1:][np.diff(starts) > 1]).max(initial=-1) > stock.years[0]:
        notes.append(Message("early_years_in_blocks", year=blocks.max()))

    finer = (grids.DATED_AGES, 2.5 if "k" in derived else 1.0) if dated else ()
    ages = grids.age_edges(life["m"], life["k"], *finer)
    time = grids.time_grid(starts, ages, stock.years, stock.years[counts.any(axis=(1, 2))])
    gears = gearing.gears_of(stock, fleets, counts, [(fleet, year) for fleet, year in design.changes])
    samples, classes = _samples(stock, seen.lengths, design, time.ages, gears, life["linf"], derived)
    shares, by_catch = _shares(stock, fleets, counts, starts, gears, notes)
    catch = seen.catch and summed(summed(seen.catch, axis=1), axis=2)
    in_weight = catch is None or required(stock, f"{METHOD} with catch", "data", "catch_unit")["catch_unit"] == "weight"
    effort = seen.effort and summed(summed(seen.effort, axis=1), axis=2)
    if seen.effort and len(seen.effort.fleets) > 1:
        warnings.append(Message("efforts_added"))
    removals = {
        kind: _removals(stock, kind, series, starts, counts, warnings) if series else None
        for kind, series in (("catch", catch), ("effort", effort))
    }
    index = seen.index and averaged(seen.index)
    aged, ages_read = _aged(stock, seen.ages, time.ages, samples.edges, notes) if seen.ages else (None, np.zeros(0))
    share = _sampled_share(stock, fleets, notes)
    course, eased = history.history(stock, starts, catch, effort)
    data = IntegratedData(
        body=_body(stock, life, classes, design.sexed),
        time=time,
        history=course,
        samples=samples,
        shares=shares,
        sampled_share=np.asarray(share or USUAL_SHARE),
        share_is_known=np.asarray(1.0 * bool(share)),
        indices=_indices(stock, index, starts, fleets, gears, notes, warnings) if index else None,
        aged=aged,
        catch_in_weight=np.asarray(1.0 * in_weight),
        shares_in_weight=np.asarray(1.0 * (by_catch and in_weight)),
        extra=tuple(jax.tree.map(in_double_precision, one.data) for one in components),
        extensions=tuple(map(extension, components)),
        **removals,
    )
    shapes, indices = gearing.shapes_of(stock, fleets, seen.lengths.edges, counts), index.fleets if index else ()
    shapes = ["logistic"] * len(shapes) if design.logistic else shapes
    tail = tail_of(life, data, shapes, eased)
    if is_new and catch and stock.settings.history.managed:
        design = design._replace(doubted=is_doubted(tail, eased))
    return Prepared(
        data=data,
        life=life,
        derived=derived,
        design=design,
        gears=gears,
        shapes=shapes,
        fleets=fleets,
        indices=indices,
        ages_read=ages_read,
        eased=eased,
        of_peak=history.share_of_peak(catch) if catch else None,
        tail=tail,
        trust=stock.settings.integrated.trust or trust_at(share),
        notes=notes,
        warnings=warnings,
    )


def _sampled_share(stock: Stock, fleets: Fleets, notes: list[str]) -> float | None:
    share = gearing.sampled_share(stock, fleets)
    if share is None:
        notes.append(Message("sampled_share_unknown", share=USUAL_SHARE))
    elif stock.settings.history.sampled_share is None:
        notes.append(Message("sampled_share_from_catch", share=share))
    return share


def _design(stock: Stock, lengths: Lengths, counts: np.ndarray, m: float) -> Design:
    known, first_sampled = stock.settings.history, stock.years[counts.any(axis=(1, 2))][0]
    told = [known.fishing_began and known.fishing_began - 2 * known.fishing_began_doubt]
    told += [spell.since for spell in known.effort] + [state.year for state in known.depletion]
    earliest = int(max(min([stock.years[0], *filter(None, told)]), stock.years[0] - 200))
    starts = grids.periods(first_sampled, earliest, stock.years[-1], m)
    changes = gearing.suggested_changes(stock, lengths.edges, counts)
    # Within a block of years, two gears could not be told apart.
    singles = starts[:-1][np.diff(starts) == 1]
    return Design(starts.tolist(), [(fleet, year) for fleet, year in changes if year in singles])


def _life_history(
    stock: Stock, dated: bool, notes: list[str], warnings: list[str]
) -> tuple[dict[str, float], dict[str, Derived]]:
    # A value that is held exactly counts as given, so that whatever is derived follows from it.
    held = {key: value for key, value in stock.settings.integrated.fix.items() if key in HELD_AS_GIVEN}
    for key, value in given_settings(stock).get("life_history", {}).items():
        if held.get(key, value) != value:
            notes.append(Message("held_in_place_of_given", name=key))
    stock = stock.with_settings({f"life_history.{key}": value for key, value in held.items()}) if held else stock
    given, derived = stock.settings.life_history, derived_life_history(stock.settings, stock.observations, dated)
    life = {key: derived[key].value if key in derived else getattr(given, key) for key in DERIVABLE}
    if life["m"] is None:
        raise refusal(stock, Message("needs_mortality", method=METHOD, why=why_no_species(stock)))
    if life["maturity_l50"] >= 1.2 * life["linf"]:
        raise refusal(stock, Message("maturity_far_above_linf", maturity_l50=life["maturity_l50"]))
    if _by_age(stock):
        derived = {key: one for key, one in derived.items() if not key.startswith("maturity")}
    derived |= for_assess_only(stock)
    notes += [one.sentence for one in derived.values()]
    # With an oldest age, the stock has given this warning already.
    if "linf" in derived and derived["linf"].origin == "longest_fish" and not (dated or given.max_observed_age):
        warnings.append(Message("linf_from_longest_fish"))
    if "m" in derived and derived["m"].origin == AGED_FISH:
        warnings.append(Message("m_from_oldest_aged_fish"))
    if defaults := defaults_used(stock, "life_history", *sorted({"t0", "weight_b"} - derived.keys()), "cv_length"):
        notes.append(Message("defaults_used", defaults=defaults))
    if given.sex_change_l50 or given.sex_change_a50:
        counted = {"both": "both sexes"}.get(stock.settings.integrated.spawners, stock.settings.integrated.spawners)
        notes.append(Message("sex_change_spawners", counted=counted))
    life |= {key: getattr(given, key) for key in ("t0", "weight_b", "cv_length")}
    steepness = given.steepness if "steepness" in given_settings(stock).get("life_history", {}) else STEEPNESS
    life |= {"steepness": steepness} | {key: one.value for key, one in for_assess_only(stock).items()}
    if given.fecundity_b or "fecundity_b" in stock.settings.priors:
        life["fecundity_b"] = given.fecundity_b or life["weight_b"]
    return life, derived


def _by_age(stock: Stock) -> bool:
    given = stock.settings.life_history
    return given.maturity_a50 is not None and given.maturity_l50 is None and given.maturity_l95 is None


def _body(stock: Stock, life: dict[str, float], classes: np.ndarray, sexed: bool) -> GrowthGroups:
    given, options = stock.settings.life_history, stock.settings.integrated

    def curve(name: str) -> np.ndarray | None:
        if (half := getattr(given, f"{name}50")) is None:
            return None
        most = required(stock, f"{METHOD} with {name}50", "life_history", f"{name}95")[f"{name}95"]
        return np.array([half, most - half])

    by_age, by_length = curve("sex_change_a"), curve("sex_change_l")
    if sum(part is not None for part in (by_age, by_length, given.male)) > 1:
        raise refusal(stock, Message("sex_change_given_twice"))
    sexes = [{"linf": 1.0, "k": 1.0, "m": 1.0, "t0": 0.0, "female": 1.0}]
    if (male := given.male) is not None:
        ratios = {key: (getattr(male, key) or life[key]) / life[key] for key in ("linf", "k", "m")}
        sexes.append(ratios | {"t0": 0.0 if male.t0 is None else male.t0 - life["t0"], "female": 0.0})
    elif sexed:
        sexes.append(sexes[0] | {"female": 0.0})
    return GrowthGroups(
        classes=classes,
        rank=np.tile(RANKS, len(sexes))[:, None],
        share=np.tile(RANK_SHARES / len(sexes), len(sexes))[:, None],
        maturity_ratio=np.asarray(life.pop("maturity_l95") / life["maturity_l50"]),
        m_exponent=np.asarray(1.0 * (options.m_at_length == "falling")),
        spawners=1.0 * np.array([options.spawners != "males", options.spawners != "females"]),
        maturity_at_age=curve("maturity_a") if _by_age(stock) else None,
        male_at_age=by_age,
        male_at_length=by_length,
        **{key: np.repeat([sex[key] for sex in sexes], len(RANKS))[:, None] for key in sexes[0]},
    )


def _samples(
    stock: Stock,
    lengths: Lengths,
    design: Design,
    ages: Array,
    gears: list[Gear],
    linf: float,
    derived: dict[str, Derived],
) -> tuple[Samples, np.ndarray]:
    counts, starts = lengths.counts.sum(axis=(1, 2)), np.array(design.starts)
    pooled = (counts / counts.sum(axis=1, keepdims=True).clip(1e-300)).sum(axis=0)
    if pooled @ (midpoints(lengths.edges) > 1.3 * linf) > 0.5 * pooled.sum():
        raise refusal(stock, Message("fish_far_beyond_linf", linf=linf))
    edges, joining = grids.length_bins(lengths.edges, pooled, linf)
    male = stock.settings.life_history.male
    largest = max(linf, (male and male.linf) or 0) * (1.8 if "linf" in derived else 1.45)
    classes, binning = grids.length_classes(edges, largest)

    # A sample is a gear's fish in a period, or in a month.
    caught = seasons.catches(lengths, stock.years, design.dated, design.sexed, design.by_year)
    gear = np.array([gearing.gear_in(gears, own, at) for at, own in zip(caught.year, caught.fleet, strict=True)])
    period = np.searchsorted(starts, caught.year, side="right") - 1
    time = np.where(np.diff(starts)[period] == 1, caught.time, np.nan)
    slot = period * 13 + np.nan_to_num(np.floor(time * 12) + 1).astype(int)
    _, first, sample = np.unique(
        (slot * len(gears) + gear) * 3 + 2 * caught.female, return_index=True, return_inverse=True
    )
    found = (sample == np.arange(len(first))[:, None]) @ (caught.counts @ joining)
    period, gear, fleet, time, slot = (part[first] for part in (period, gear, caught.fleet, time, slot))
    year = np.where(np.isfinite(time), starts[period] + time, midpoints(starts)[period])

    together, fish = 1.0 * (slot == slot[:, None]), found.sum(axis=1).clip(max=200)
    apart, every = np.abs(year - year[:, None]), np.ones((fleet.max() + 1,) * 2)
    common = TILT_CORRELATION**apart + LASTING_TILT**2 * LASTING_CORRELATION**apart
    common, dates = common + seasons.tilt_covariance(time, together, caught.trips[first]), None
    if design.dated:
        born = grids.share_of_periods(starts, year, np.asarray(ages))
        dates = Dates(
            np.nan_to_num(time), 1.0 * np.isfinite(time), born, seasons.windows(np.asarray(ages)), caught.female[first]
        )
    relative = np.minimum(midpoints(edges) / linf, grids.LONGEST)
    curves = grids.smooth_curves(relative)
    samples = Samples(
        edges=edges,
        counts=found,
        period=period,
        gear=gear,
        fleet=fleet,
        binning=binning,
        curves=curves,
        tilts=np.vstack([relative, BENDS * curves[1:3]]),
        weights=Weights(together, 1 / (1 + ((year[-1] - year) / FADING) ** 2)),
        misfit=grids.independent(every, grids.contrasts(every, np.bincount(fleet, fish))),
        tilt=grids.independent(common, 4 * grids.contrasts(together, fish)),
        dates=dates,
    )
    return samples, classes


def _shares(
    stock: Stock, fleets: Fleets, counts: np.ndarray, starts: np.ndarray, gears: list[Gear], notes: list[str]
) -> tuple[np.ndarray, bool]:
    """Each gear's share of each period's catch, and whether that is in the unit of the catch or of fish measured."""
    catch, given, middle = stock.observations.catch, stock.settings.integrated.fleet_shares, midpoints(starts)
    surveys = gearing.surveys_among(stock, fleets)
    fishing = [fleet for fleet, survey in zip(fleets, surveys, strict=True) if not survey]
    by_fleet, by_catch = np.tile(counts.sum(axis=(0, 2)), (len(middle), 1)), True
    if not fishing:
        surveys[:] = False
        notes.append(Message("fishery_selects_as_surveys"))
    elif given is not None:
        with in_file_of(stock):
            by_fleet[:] = by_label("integrated.fleet_shares", given, fleets, 0.0)
        if not by_fleet[0, ~surveys].all() or by_fleet[0, surveys].any():
            listed = ", ".join(map(str, fishing))
            raise refusal(stock, Message("fleet_shares_incomplete", fleets=listed))
    elif catch and set(fishing) <= set(catch.fleets) and len(fishing) > 1:
        own = summed(catch, axis=1).values[:, 0, [catch.fleets.index(fleet) for fleet in fishing]]
        known = np.nansum(own, axis=1) > 0
        for place, caught in zip(np.flatnonzero(~surveys), np.nan_to_num(own[known]).T, strict=True):
            by_fleet[:, place] = np.interp(middle, stock.years[known] + 0.5, caught)
    elif len(fishing) > 1:
        by_catch = False
        notes.append(Message("fleet_shares_from_samples"))
    shares = np.zeros((len(middle), len(gears)))
    for fleet in np.flatnonzero(~surveys).tolist():
        shares[np.arange(len(middle)), gearing.gear_in(gears, fleet, middle)] = by_fleet[:, fleet]
    return shares / shares.sum(axis=1, keepdims=True), by_catch


def _by_period(stock: Stock, kind: str, series: Series, values: np.ndarray, starts: np.ndarray) -> SeriesData:
    """Means over each period, on axes (period, fleet)."""
    if not (series.values > 0).any(axis=(0, 1)).all():
        raise refusal(stock, Message("series_all_zero", kind=kind, years=stock.years))
    member = grids.members(starts, stock.years)
    count, total, sd = (member @ np.nan_to_num(part[:, 0]) for part in (values > 0, values, series.sd))
    return SeriesData(np.where(count > 0, total / count.clip(1), 1.0), 1.0 * (count > 0), sd / count.clip(1))


def _removals(
    stock: Stock, kind: str, series: Series, starts: np.ndarray, counts: np.ndarray, warnings: list[str]
) -> Removals:
    """A catch or an effort. Zero means no fishing, and the nearer a value is to that, the less else it says."""
    found = _by_period(stock, kind, series, history.floored(series.values), starts)
    values, observed, sd = (part[:, 0] for part in found)
    zero = series.values[:, 0, 0] == 0
    key = f"data.missing_codes.{kind}"
    asked = any(key in doubt for doubt in stock.observations.doubts) or kind in stock.settings.data.missing_codes
    if (stopped := zero & np.maximum.accumulate(series.values[:, 0, 0] > 0)).any() and not asked:
        measured = stock.years[stopped & counts.any(axis=(1, 2))]
        although = Message("although_measured", years=measured) if len(measured) else ""
        warnings.append(Message("zero_means_no_fishing", kind=kind, years=stock.years[stopped], although=although))
    doubt = np.log1p(SMALL_CATCH * np.nanmax(series.values) / values) / 3
    doubt = np.hypot((doubt - 0.1).clip(0), np.minimum(CATCH_FADING * (starts[-1] - starts[1:]), 1.0))
    return Removals(values, observed, np.where((sd > 0) & (doubt > 0), sd.clip(SIGMA_CATCH), sd), doubt)


def _indices(
    stock: Stock,
    index: Series,
    starts: np.ndarray,
    fleets: Fleets,
    gears: list[Gear],
    notes: list[str],
    warnings: list[str],
) -> Indices:
    options, middle = stock.settings.integrated, midpoints(starts)
    if (zeros := (index.values == 0).any(axis=(1, 2))).any():
        warnings.append(Message("zeros_left_out", kind="index", years=stock.years[zeros]))
    series = _by_period(stock, "index", index, np.where(index.values > 0, index.values, np.nan), starts)
    with in_file_of(stock):
        units: list[Any] = by_label("integrated.index_unit", options.index_unit, index.fleets, "weight")
        named = by_label("integrated.index_fleet", options.index_fleet, index.fleets, None)
    followed = np.zeros((len(middle), len(index.fleets), len(gears)))
    for place, (name, fleet) in enumerate(zip(index.fleets, named, strict=True)):
        if fleet is not None and fleet not in fleets:
            known = [one for one in fleets if one is not None]
            raise refusal(
                stock, Message("index_fleet_without_lengths", fleet=fleet, suggestion=suggestion(fleet, known))
            )
        if (fleet := fleet or (name if name in fleets else None)) is not None:
            followed[np.arange(len(middle)), place, gearing.gear_in(gears, fleets.index(fleet), middle)] = 1.0
        notes.append(
            Message(
                "index_follows",
                index=f" {name}" * (name is not None),
                units=units[place],
                gear="the fishery" if fleet is None else fleet,
            )
        )
    drifts = np.array([grids.drifts(middle, seen > 0) for seen in series.observed.T])
    return Indices(series, followed, 1.0 * (np.array(units) == "weight"), drifts)


def _aged(stock: Stock, fish: AgedFish, ages: Array, edges: Array, notes: list[str]) -> tuple[Aged, np.ndarray]:
    """Ages read as whole years stand for the year that follows."""
    whole = np.allclose(fish.age, np.round(fish.age))
    distinct, place = np.unique(fish.age, return_inverse=True)
    if len(distinct) > AGES_READ:
        limits = np.interp(np.linspace(0, len(ages) - 1, AGES_READ + 1), range(len(ages)), ages)[1:-1]
        place = np.searchsorted(limits, fish.age)
    member = (place == np.unique(place[fish.count > 0])[:, None]) * fish.count
    counts = member @ (np.searchsorted(edges[1:-1], fish.length, side="right")[:, None] == np.arange(len(edges) - 1))
    read = member @ fish.age / member.sum(axis=1)
    if stock.settings.integrated.ages_sampled == "at_random":
        within = fish.age[:, None] + whole * (np.arange(4) + 0.5) / 4
        classes = np.array([np.interp(within, midpoints(ages), row).mean(axis=1) for row in np.eye(len(ages) - 1)]).T
        return Aged(counts, member @ classes + 1e-9, Weights(np.eye(len(counts)), np.ones(len(counts)))), read
    notes.append(Message("ages_taken_at_length"))
    youngest, oldest = (np.array([pick(fish.age[row > 0]) for row in member]) for pick in (min, max))
    between = np.array([0, *(oldest[:-1] + whole + youngest[1:]) / 2, max(float(ages[-1]), oldest[-1] + 1)])
    shares = grids.overlap(between[:-1], between[1:], np.asarray(ages)) / np.diff(ages)
    return Aged(counts.T, shares, Weights(np.ones((counts.shape[1],) * 2), np.ones(counts.shape[1])), between), read

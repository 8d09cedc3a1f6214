"""From a stock to the integrated model's arrays, parameters and priors."""

import math
from typing import Any, NamedTuple

import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.data.life_history import DERIVABLE, Derived, derived_life_history
from lime_jax.data.observations import AgedFish, Fleets, Lengths, Series, averaged, summed
from lime_jax.data.stock import Stock, defaults_used, given_settings, refusal, required
from lime_jax.engine.arrays import Array, Values, as_values, namespace
from lime_jax.engine.choices import by_label
from lime_jax.engine.parameters import Parameter
from lime_jax.engine.size_classes import size_class
from lime_jax.models.base import in_file_of
from lime_jax.models.integrated import grids
from lime_jax.models.integrated.equations import Aged, IntegratedData, Samples
from lime_jax.models.series import SeriesData
from lime_jax.text import spans

METHOD = "the integrated model"
# Medians and log SDs. The manual's page on this model gives the reason for each.
SCALES = {
    "sigma_r": (0.55, 0.35),
    "sigma_regime": (0.18, 0.6),
    "sigma_f": (0.13, 0.7),
    "sigma_f_noise": (0.12, 0.6),
    "sigma_misfit": (0.2, 1.0),
    "sigma_tilt": (0.7, 0.7),
    "effective_fish": (500.0, 1.5),
    "sigma_index": (0.2, 0.5),
}
LIFE_HISTORY_SD = {"m": 0.31, "linf": 0.05, "k": 0.15, "cv_length": 0.2}
GROWTH_CORRELATION = -0.6
SPR_LEVEL = (0.4, 1.3)  # the median, and the SD of the logit
STEEPNESS = (0.75, 0.8)  # the same
CREEP = (0.01, 0.015)  # the mean and SD of the yearly gain in catchability
SIGMA_CATCH, SIGMA_EFFORT = 0.1, 0.2
MOST_EFFECTIVE = 250.0  # fish in a sample
TILT_CORRELATION = 0.3
SMALL_CATCH = 0.05  # of the mean; below this a catch only says that fishing was light
AGES_READ, MAX_GEARS, MAX_PERIODS = 24, 12, 192


class Gear(NamedTuple):
    fleet: int
    first_year: float
    label: str | None


class Prepared(NamedTuple):
    """starts: the first year of each period. years: those reported, after `padding` repeats of the first."""

    data: IntegratedData
    life: dict[str, float]
    derived: dict[str, Derived]
    starts: np.ndarray
    years: np.ndarray
    padding: int
    gears: list[Gear]
    fleets: Fleets
    surveys: Fleets
    ages_read: np.ndarray
    notes: list[str]
    warnings: list[str]


def prepare(stock: Stock) -> Prepared:
    seen = stock.observations
    if seen.lengths is None or not seen.lengths.counts.any():
        raise refusal(stock, f'{METHOD} needs length frequencies. Add lengths = "file.csv" under [data].')
    notes: list[str] = []
    warnings: list[str] = []
    life, derived = _life_history(stock, notes, warnings)
    if seen.lengths.counts.shape[1] > 1:
        notes.append("Each year's seasons were added up: the model's fish grow, die and are caught all year round.")
    with_fish = seen.lengths.counts.sum(axis=(0, 1, 3)) > 0
    counts = seen.lengths.counts.sum(axis=1)[:, with_fish]
    fleets = tuple(fleet for fleet, used in zip(seen.lengths.fleets, with_fish, strict=True) if used)
    sampled = stock.years[counts.any(axis=(1, 2))]
    starts = grids.periods(sampled[0], stock.years[0], stock.years[-1], life["m"])
    if len(starts) - 1 > MAX_PERIODS:
        raise refusal(stock, f"the lengths begin in {sampled[0]}, too long ago for {METHOD}. Set data.first_year.")
    if (blocks := starts[1:][np.diff(starts) > 1]).max(initial=-1) > stock.years[0]:
        notes.append(f"Before {blocks.max()}, years are taken in blocks, each with one F and its mean catch.")

    padding = size_class(len(stock.years), 16 if len(stock.years) <= 16 else 192) - len(stock.years)
    years = np.concatenate([np.full(padding, stock.years[0]), stock.years])
    time = grids.time_grid(starts, grids.age_edges(life["m"], life["k"]), years)
    gears = _gears(stock, fleets, counts)
    samples, classes = _samples(stock, seen.lengths, counts, starts, gears, life["linf"], derived)
    shares, by_catch = _shares(stock, fleets, counts, starts, gears, notes)
    catch = seen.catch and summed(summed(seen.catch, axis=1), axis=2)
    in_weight = catch is None or required(stock, f"{METHOD} with catch", "data", "catch_unit")["catch_unit"] == "weight"
    effort = seen.effort and summed(summed(seen.effort, axis=1), axis=2)
    if seen.effort and len(seen.effort.fleets) > 1:
        warnings.append("The fleets' efforts were added up, as if their units were alike. Give one total if not.")
    index = seen.index and averaged(seen.index)
    aged, ages_read = _aged(seen.ages, time.ages, samples.edges) if seen.ages else (None, np.zeros(0))
    data = IntegratedData(
        time=time,
        classes=classes,
        samples=samples,
        shares=shares,
        catch=_by_period(stock, "catch", catch, starts, SIGMA_CATCH, warnings),
        effort=_by_period(stock, "effort", effort, starts, SIGMA_EFFORT, warnings),
        index=_by_period(stock, "index", index, starts, 0.0, warnings) if index else None,
        aged=aged,
        male=_male(stock, life),
        catch_exponent=np.asarray(life["weight_b"] * in_weight),
        share_exponent=np.asarray(life["weight_b"] * (by_catch and in_weight)),
        maturity_ratio=np.asarray(life.pop("maturity_l95") / life["maturity_l50"]),
    )
    surveys = index.fleets if index else ()
    return Prepared(data, life, derived, starts, years, padding, gears, fleets, surveys, ages_read, notes, warnings)


def _life_history(stock: Stock, notes: list[str], warnings: list[str]) -> tuple[dict[str, float], dict[str, Derived]]:
    given, derived = stock.settings.life_history, derived_life_history(stock.settings, stock.observations)
    life = {key: derived[key].value if key in derived else getattr(given, key) for key in DERIVABLE}
    if life["m"] is None:
        raise refusal(stock, f"{METHOD} needs m, or max_observed_age to derive it from, under [life_history].")
    if life["maturity_l50"] >= 1.2 * life["linf"]:
        raise refusal(
            stock, f"life_history.maturity_l50 ({life['maturity_l50']:g}) is far above linf. Check the units."
        )
    notes += [one.sentence for one in derived.values()]
    if "linf" in derived and derived["linf"].origin == "longest_fish":
        warnings.append(
            "Linf is derived from the longest fish in the data. Where heavy fishing has removed the large fish, that "
            "understates it and makes the stock look healthier. Give linf, or max_observed_length from older records."
        )
    unused = ("length_at_age", "max_age", "maturity_a50", "sex_change_l50", "sex_change_a50")
    if listed := [key for key in unused if getattr(given, key) is not None]:
        warnings.append(f"The integrated model does not use life_history.{', '.join(listed)}.")
    if defaults := defaults_used(stock, "life_history", "t0", "weight_b", "cv_length"):
        notes.append(f"Defaults used: {', '.join(defaults)}.")
    life |= {key: getattr(given, key) for key in ("t0", "weight_b", "cv_length")}
    steepness = given.steepness if "steepness" in given_settings(stock).get("life_history", {}) else STEEPNESS[0]
    return life | {"fecundity_b": given.fecundity_b or given.weight_b, "steepness": steepness}, derived


def _male(stock: Stock, life: dict[str, float]) -> Values | None:
    if (male := stock.settings.life_history.male) is None:
        return None
    ratios = {key: (getattr(male, key) or life[key]) / life[key] for key in ("linf", "k", "m")}
    return as_values(ratios | {"t0": 0.0 if male.t0 is None else male.t0 - life["t0"]})


def _gears(stock: Stock, fleets: Fleets, counts: np.ndarray) -> list[Gear]:
    """A fleet gets a new curve at each change that it has lengths both before and after."""
    changes, gears = sorted(set(stock.settings.integrated.selectivity_changes)), []
    for fleet, name in enumerate(fleets):
        sampled = stock.years[counts[:, fleet].any(axis=1)]
        _, firsts = np.unique(np.searchsorted(changes, sampled, side="right"), return_index=True)
        own = [max(year for year in changes if year <= sampled[first]) for first in firsts[1:]]
        labels = [f"before {own[0]}", *(f"from {year}" for year in own)] if own else [None]
        for year, label in zip([-math.inf, *own], labels, strict=True):
            gears.append(Gear(fleet, year, " ".join(filter(None, (name, label))) or None))
    if unused := [year for year in changes if year not in {gear.first_year for gear in gears}]:
        raise refusal(
            stock,
            f"integrated.selectivity_changes has {unused[0]}, but a new curve needs lengths from before that year, "
            f"and from then until the next change. There are lengths for {spans(stock.years[counts.any((1, 2))])}.",
        )
    if len(gears) > MAX_GEARS:
        raise refusal(
            stock, f'{len(gears)} selectivity curves are over the limit of {MAX_GEARS}. Set data.fleets = "pooled".'
        )
    return gears


def _gear_in(gears: list[Gear], fleet: int, year: float) -> int:
    return max(number for number, gear in enumerate(gears) if gear.fleet == fleet and gear.first_year <= year)


def _samples(
    stock: Stock,
    lengths: Lengths,
    counts: np.ndarray,
    starts: np.ndarray,
    gears: list[Gear],
    linf: float,
    derived: dict[str, Derived],
) -> tuple[Samples, np.ndarray]:
    pooled = (counts / counts.sum(axis=2, keepdims=True).clip(1e-300)).sum(axis=(0, 1))
    if pooled @ (midpoints(lengths.edges) > 1.3 * linf) > 0.5 * pooled.sum():
        raise refusal(stock, f"most fish are far longer than life_history.linf ({linf:g}). Check it and its unit.")
    edges, joining = grids.length_bins(lengths.edges, pooled, linf)
    male = stock.settings.life_history.male
    largest = max(linf, (male and male.linf) or 0) * (1.8 if "linf" in derived else 1.45)
    classes, binning = grids.length_classes(edges, largest)
    place, fleet = np.argwhere(counts.any(axis=2)).T
    padding = size_class(len(place), 12) - len(place)
    found = np.pad(counts[place, fleet] @ joining, [(padding, 0), (0, 0)])
    year, fleet = (np.pad(each, (padding, 0), mode="edge") for each in (stock.years[place], fleet))
    real = np.arange(len(year)) >= padding
    related = (fleet == fleet[:, None]) & real & real[:, None] | np.eye(len(year), dtype=bool)
    whitening = np.linalg.inv(np.linalg.cholesky(related * TILT_CORRELATION ** abs(year - year[:, None])))
    samples = Samples(
        edges=edges,
        counts=found,
        period=np.searchsorted(starts, year),
        gear=np.array([_gear_in(gears, *pair) for pair in zip(fleet, year, strict=True)]),
        fleet=fleet,
        binning=binning,
        curves=grids.smooth_curves(midpoints(edges), linf),
        tilt=np.minimum(midpoints(edges) / linf, 1.3),
        tilt_whitening=whitening,
        most_effective=np.asarray(MOST_EFFECTIVE),
    )
    return samples, classes


def _shares(
    stock: Stock, fleets: Fleets, counts: np.ndarray, starts: np.ndarray, gears: list[Gear], notes: list[str]
) -> tuple[np.ndarray, bool]:
    """Each gear's share of each period's catch, and whether that is in the unit of the catch or of fish measured."""
    catch, given, middle = stock.observations.catch, stock.settings.integrated.fleet_shares, midpoints(starts)
    by_fleet, by_catch = np.tile(counts.sum(axis=(0, 2)), (len(middle), 1)), True
    if given is not None:
        with in_file_of(stock):
            by_fleet[:] = by_label("integrated.fleet_shares", given, fleets, 0.0)
        if not by_fleet.all():
            raise refusal(stock, f"integrated.fleet_shares needs a share for each of {', '.join(map(str, fleets))}.")
    elif catch and set(fleets) <= set(catch.fleets) and len(fleets) > 1:
        own = summed(catch, axis=1).values[:, 0, [catch.fleets.index(fleet) for fleet in fleets]]
        known = np.nansum(own, axis=1) > 0
        by_fleet = np.array([np.interp(middle, stock.years[known] + 0.5, x) for x in np.nan_to_num(own[known]).T]).T
    elif len(fleets) > 1:
        by_catch = False
        notes.append(
            "Without catch by fleet, each fleet is taken to catch in proportion to the fish measured from it. Set "
            "integrated.fleet_shares to change that."
        )
    if catch and None not in fleets + catch.fleets and (others := [f for f in catch.fleets if f not in fleets]):
        notes.append(f"Fleet {', '.join(map(str, others))} has no lengths, and is taken to select fish as the rest do.")
    shares = np.zeros((len(middle), len(gears)))
    for period, year in enumerate(middle):
        shares[period, [_gear_in(gears, fleet, year) for fleet in range(len(fleets))]] = by_fleet[period]
    return shares / shares.sum(axis=1, keepdims=True), by_catch


def _by_period(
    stock: Stock, kind: str, series: Series | None, starts: np.ndarray, sd: float, warnings: list[str]
) -> SeriesData:
    """Means over each period. A series that the stock lacks is all gaps, so that it needs no code of its own."""
    if series is None:
        return SeriesData(np.ones((len(starts) - 1, 1, 1)), *np.zeros((2, len(starts) - 1, 1, 1)))
    values = series.values
    if not (values > 0).any(axis=(0, 1)).all():
        raise refusal(stock, f"a series of {kind} has no value above zero in the years {spans(stock.years)}.")
    if kind == "index" and (zeros := (values == 0).any(axis=(1, 2))).any():
        warnings.append(
            f"The index is zero in {spans(stock.years[zeros])}. A lognormal cannot fit zeros: they are left out."
        )
        values = np.where(values > 0, values, np.nan)
    member = 1.0 * (np.searchsorted(starts, stock.years, side="right") - 1 == np.arange(len(starts) - 1)[:, None])
    count, total, own_sd = (np.tensordot(member, np.nan_to_num(x), 1) for x in (values >= 0, values, series.sd))
    mean, own_sd = total / count.clip(1), own_sd / count.clip(1)
    if kind != "index":
        floor = SMALL_CATCH * np.nanmean(values)
        own_sd = np.where(mean < floor, np.hypot(np.where(own_sd > 0, own_sd, sd), 1 - mean / floor), own_sd)
        mean = np.maximum(mean, floor)
    return SeriesData(np.where(count > 0, mean, 1.0), 1.0 * (count > 0), own_sd)


def _aged(fish: AgedFish, ages: Array, edges: Array) -> tuple[Aged, np.ndarray]:
    """Ages read as whole years stand for the year that follows."""
    whole = np.allclose(fish.age, np.round(fish.age))
    distinct, place = np.unique(fish.age, return_inverse=True)
    if len(distinct) > AGES_READ:
        place = np.searchsorted(
            np.interp(np.linspace(0, len(ages) - 1, AGES_READ + 1), range(len(ages)), ages)[1:-1], fish.age
        )
    member = (place == np.arange(AGES_READ)[:, None]) * fish.count
    within = fish.age[:, None] + whole * (np.arange(4) + 0.5) / 4
    classes = np.array([np.interp(within, midpoints(ages), row).mean(axis=1) for row in np.eye(len(ages) - 1)]).T
    counts = member @ (np.searchsorted(edges[1:-1], fish.length, side="right")[:, None] == np.arange(len(edges) - 1))
    return Aged(counts, member @ classes + 1e-9), member @ fish.age / member.sum(axis=1).clip(1e-300)


def start(p: Values, data: IntegratedData) -> Values:
    """Selectivity that rises below the commonest lengths, and fishing that follows any catch or effort."""
    xp, samples = namespace(p, data), data.samples
    by_gear = (samples.gear == np.arange(data.shares.shape[1])[:, None]) @ samples.counts
    place = (xp.cumsum(by_gear, axis=1) < 0.25 * by_gear.sum(axis=1, keepdims=True)).sum(axis=1)
    l50 = xp.minimum(xp.asarray(midpoints(samples.edges))[place], 0.85 * p["linf"])

    def level(series: SeriesData) -> Any:
        return xp.exp(
            (series.observed * xp.log(series.values)).sum(axis=(0, 1)) / series.observed.sum(axis=(0, 1)).clip(1)
        )

    values = {
        "selectivity_l50": l50,
        "selectivity_width": 0.25 * l50,
        "unfished_stock": level(data.catch)[0] / (0.3 * p["m"]),
        "effort_q": p["m"] / level(data.effort)[0],
    }
    return values | ({} if data.index is None else {"q": 2 * level(data.index)})


def declare(prepared: Prepared) -> dict[str, Parameter]:
    """Every fixed effect is held here, and then freed by its prior."""
    data, life = prepared.data, prepared.life
    periods, first = len(data.shares), start(as_values(life), data)
    held = life | {name: median for name, (median, _) in SCALES.items()} | first
    held |= {"sigma_catch": SIGMA_CATCH, "sigma_effort": SIGMA_EFFORT}
    if data.index is None:
        del held["sigma_index"]
    parameters = {name: Parameter(value, transform="log", fixed=True) for name, value in held.items()}
    return parameters | {
        "selectivity_l50": Parameter(first["selectivity_l50"], transform="log"),
        "selectivity_width": Parameter(first["selectivity_width"], transform="log"),
        "t0": Parameter(life["t0"], fixed=True),
        "steepness": Parameter(min(life["steepness"], 1 - 1e-9), transform="logit", fixed=True),
        "creep": Parameter(CREEP[0], fixed=True),
        "spr_level": Parameter(SPR_LEVEL[0], transform="logit", fixed=True),
        "pressure": Parameter(np.ones(periods), transform="log", random=True),
        "recruits": Parameter(np.full(periods, 0.8), transform="log", random=True),
        "misfit": Parameter(np.zeros((len(prepared.fleets), grids.CURVES)), random=True, spread="sigma_misfit"),
        "tilt": Parameter(np.zeros(len(data.samples.counts)), random=True, spread="sigma_tilt"),
    }


class Belief(NamedTuple):
    """A normal prior on a parameter's working scale. Its mean moves by `slope` times the departure of `follows`."""

    centre: Any
    sd: float
    follows: str | None = None
    slope: float = 0.0


def beliefs(stock: Stock, prepared: Prepared, parameters: dict[str, Parameter]) -> dict[str, Belief]:
    """The default priors, each after any that it follows."""
    life, derived, value = prepared.life, prepared.derived, {name: p.value for name, p in parameters.items()}
    found = {name: Belief(*pair) for name, pair in SCALES.items() if name in parameters}
    found |= {name: Belief(value[name], 5.0) for name in ("unfished_stock", "effort_q", "q") if name in parameters}
    found |= {"spr_level": Belief(*SPR_LEVEL), "creep": Belief(*CREEP)}
    found |= {"selectivity_l50": Belief(0.5 * life["linf"], 0.6), "selectivity_width": Belief(0.12 * life["linf"], 0.7)}
    if "steepness" not in given_settings(stock).get("life_history", {}):
        found["steepness"] = Belief(*STEEPNESS)
    if stock.settings.integrated.life_history == "uncertain":
        found |= {name: Belief(life[name], sd) for name, sd in LIFE_HISTORY_SD.items()}
        if not derived.keys() & {"linf", "k"}:
            linf_sd, k_sd, rho = LIFE_HISTORY_SD["linf"], LIFE_HISTORY_SD["k"], GROWTH_CORRELATION
            found["k"] = Belief(life["k"], k_sd * math.sqrt(1 - rho**2), "linf", rho * k_sd / linf_sd)
        if prepared.data.aged is not None:
            found["t0"] = Belief(life["t0"], 0.1 / life["k"])
    for name, one in derived.items():
        found.pop(name, None)
        if name in life:
            slope = 0.898 if one.origin == "linf" else 1.0
            found[name] = Belief(one.value, one.log_sd, one.origin if one.origin in found else None, slope)
    return found

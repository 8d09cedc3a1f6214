"""From a stock to LIME's arrays, parameters and starting values, and to the padded arrays of its size class.

Padding keeps the density: added ages are copies of the plus group, added bins have no width, and added years have no
data and no density.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.data.observations import Fleets, Series, padded, summed
from lime_jax.data.stock import (
    Stock,
    defaults_used,
    exact_use_warnings,
    refusal,
    required,
    with_medians,
)
from lime_jax.engine.model.choices import as_chosen, by_label
from lime_jax.engine.model.parameters import Parameter
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.engine.runtime.machine import check_memory
from lime_jax.engine.runtime.padding import Padding, padded_size, repeating_last
from lime_jax.errors import suggestion
from lime_jax.models.base import choices_in, in_file_of, life_history_parameters, oldest_age
from lime_jax.models.lime.equations import (
    SIGMA_R_MEDIAN,
    YEARLY,
    LimeData,
    Structure,
    derived,
    log_density,
    observations,
)
from lime_jax.models.series import SeriesData, series_data
from lime_jax.reporting.messages import Message

# Bytes that the derivatives hold for each parameter, by the compiler's account: a cell of step by age, and a count.
BYTES_A_CELL, BYTES_A_COUNT = 52, 40

# In units of k. Slower fish keep the published annual step, at which SPR is up to about a tenth too high.
FASTEST_IN_A_SEASON, FASTEST_IN_A_STEP, M_OVER_K = 0.3, 0.125, 2.0
USUAL_STEPS = (4, 6, 12, 24, 36, 48)
FEWEST_YEARS, FEWEST_AGES, FEWEST_BINS = 16, 24, 48
# Past this many numbers in a derivative, the wasted work would take longer than compiling for the stock itself.
MOST_WORK = 500_000
_BY_YEAR = (*YEARLY, "spr", "f_over_f40", "recruitment", "depletion", "fleet_f", "spawning_biomass")


class Prepared(NamedTuple):
    data: LimeData
    life: dict[str, float]
    fleets: Fleets
    surveys: Fleets
    shared_f: np.ndarray  # (year, fleet): fleets whose F the data cannot tell apart
    idle: np.ndarray  # (year, fleet): a catch of zero
    notes: list[str]
    warnings: list[str]


def prepare(stock: Stock, free: Collection[str] = (), largest_linf: float = 0.0) -> Prepared:
    """`free` names the life history that will be estimated; the bins must hold `largest_linf`."""
    settings, seen, options = stock.settings, stock.observations, stock.settings.lime
    if seen.lengths is None:
        raise refusal(stock, Message("needs_lengths", method="LIME"))
    seasons = seen.lengths.counts.shape[1]
    if (steps := options.steps_per_year) and steps % seasons:
        raise refusal(stock, Message("steps_not_multiple_of_seasons", steps=steps, seasons=seasons))
    needed = (*(() if settings.life_history.length_at_age else ("linf", "k")), "m", "maturity_l50", "maturity_l95")
    notes: list[str] = [Message("intervals_take_model_as_exact", method="LIME")]
    warnings = exact_use_warnings(stock, *needed)
    stock = with_medians(stock, *needed)
    steps = steps or _steps_a_year(stock, seasons, notes)
    life = _life_history(stock, needed, steps, notes)
    edges, counts = padded(seen.lengths, 1.3 * max(life["linf"], largest_linf))
    fleets, catch = _fleets_and_catch(stock, seen.lengths.fleets, notes)
    counts = np.pad(counts, [(0, 0), (0, 0), (0, len(fleets) - counts.shape[2]), (0, 0)])
    counts = counts.reshape(-1, *counts.shape[2:])
    if not counts.any():
        raise refusal(stock, Message("no_fish_in_years", years=stock.years))
    ages = (oldest_age(stock, steps) + 1) * steps
    years = len(stock.years)
    own_f = 1 if catch is None else catch.values.shape[2]
    parameters = years * (own_f + 1) + 3 * len(fleets) + 1
    with in_file_of(stock):
        check_memory(
            parameters * (BYTES_A_CELL * years * steps * ages + BYTES_A_COUNT * counts.size),
            f"{years} years of {steps} step(s), {ages} age classes, {len(fleets)} fleet(s) and {len(edges) - 1} bins",
            "That is too much memory: use fewer years, steps or fleets, wider bins or a lower max_age",
        )
    shapes, supplied = _selectivity(stock, fleets, midpoints(edges))
    structure = Structure(
        years=years,
        steps=steps,
        seasons=seasons,
        ages=ages,
        first_sample=int(np.flatnonzero(counts.any(axis=(1, 2)))[0]),
        shapes=shapes,
        multinomial=options.composition == "multinomial",
        random_walk=options.f_process == "random_walk",
        on_length=options.selectivity_on == "length",
        stock_recruit="steepness" in free or life["steepness"] != 1,
        catch_in_weight=catch is None or settings.data.catch_unit == "weight",
    )
    shared, idle = _f_information(stock, catch, len(fleets), structure.random_walk, warnings)
    sliding = "maturity_l50" in free and "maturity_l95" not in free
    data = LimeData(
        structure,
        edges,
        counts=counts[structure.first_sample :],
        f_shares=_f_shares(stock, fleets, counts, shared, warnings),
        catch=_series(stock, "catch", catch, steps, warnings),
        index=_series(stock, "index", seen.index, steps, warnings),
        pulses=_pulses(stock, steps, seasons),
        length_at_age=_length_at_age(stock, ages, steps),
        selectivity=supplied,
        maturity_width=life["maturity_l95"] - life["maturity_l50"] if sliding else None,
    )
    surveys = seen.index.fleets if seen.index else ()
    return Prepared(data, life, fleets, surveys, shared, idle, notes, warnings)


def _steps_a_year(stock: Stock, seasons: int, notes: list[str]) -> int:
    """One a season, unless the fish would change too much within it.

    LIME takes a sample at the start of a step. Fish that are caught all through it have grown since, which looks like
    light fishing.
    """
    life = stock.settings.life_history
    pace = max(life.k or 0.0, (life.m or 0.0) / M_OVER_K)
    if life.length_at_age or pace / seasons <= FASTEST_IN_A_SEASON:
        return seasons
    finer = [steps for steps in range(seasons, 53, seasons) if steps in USUAL_STEPS or seasons > 4]
    steps = next((steps for steps in finer if pace / steps <= FASTEST_IN_A_STEP), finer[-1])
    notes.append(Message("steps_from_life_history", steps=steps))
    return steps


def _life_history(stock: Stock, needed: tuple[str, ...], steps: int, notes: list[str]) -> dict[str, float]:
    given, seen = stock.settings.life_history, stock.observations
    supplied = given.length_at_age
    life = required(stock, "LIME", "life_history", *needed)
    if supplied:
        # Here these two only place the bins, the bound on selectivity and the starting values.
        life |= {"linf": given.linf or max(supplied), "k": given.k or life["m"] / 1.5}
        notes.append(Message("length_at_age_supplied"))
    if seen.catch is not None:
        required(stock, "LIME with catch", "data", "catch_unit")
        if stock.settings.data.catch_unit == "weight":
            required(stock, "LIME with catch in weight", "life_history", "weight_a")
    optional = ("t0", "weight_b", "cv_length", "steepness")
    life |= {key: getattr(given, key) for key in optional} | {"weight_a": given.weight_a or 1.0}
    defaults = defaults_used(stock, "life_history", *optional[bool(supplied) :])
    if given.max_age is None:
        defaults.append(Message("setting", key=f"max_age = {oldest_age(stock, steps)}"))
    sigmas = [f"sigma_{kind}" for kind in ("catch", "index") if getattr(seen, kind) is not None]
    defaults += defaults_used(
        stock, "lime", "composition", "selectivity", "selectivity_on", "f_process", "sigma_f", *sigmas
    )
    if given.steepness == 1:
        notes.append(Message("fmsy_at_steepness_one"))
    if defaults:
        notes.append(Message("defaults_used", defaults=defaults))
    return life


def _fleets_and_catch(stock: Stock, sampled: Fleets, notes: list[str]) -> tuple[Fleets, Series | None]:
    """The model's fleets, and the catch with one column for each of them, or one for their total."""
    catch = stock.observations.catch
    if catch is None or catch.fleets == (None,) or (len(catch.fleets) == 1 and sampled == (None,)):
        return sampled, catch
    if sampled == (None,):
        notes.append(Message("catches_summed"))
        return sampled, summed(catch, axis=2)
    missing = [str(fleet) for fleet in sampled if fleet not in catch.fleets]
    if missing:
        raise refusal(
            stock,
            Message("fleet_missing_from_catch", fleets=", ".join(missing), in_catch=", ".join(map(str, catch.fleets))),
        )
    fleets = (*sampled, *(fleet for fleet in catch.fleets if fleet not in sampled))
    order = [catch.fleets.index(fleet) for fleet in fleets]
    return fleets, Series(catch.values[..., order], catch.sd[..., order], fleets)


def _series(stock: Stock, kind: str, series: Series | None, steps: int, warnings: list[str]) -> SeriesData | None:
    if series is None:
        return None
    if steps % series.values.shape[1]:
        raise refusal(stock, Message("seasonal_series_needs_steps", kind=kind))
    return series_data(stock, kind, series, stock.years, warnings)


def _f_information(
    stock: Stock, catch: Series | None, fleets: int, random_walk: bool, warnings: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    shape = (len(stock.years), fleets)
    if catch is None:
        return np.full(shape, fleets > 1), np.zeros(shape, bool)
    idle = np.broadcast_to((catch.values == 0).all(axis=1), shape) & (not random_walk)
    if idle.any():
        warnings.append(Message("zero_catch_holds_f", years=stock.years[idle.any(axis=1)], f=0.001))
    if catch.values.shape[2] < fleets:
        return np.ones(shape, bool), idle
    unknown = ~(catch.values > 0).any(axis=1) & ~idle & (not random_walk)
    return unknown & (unknown.sum(axis=1, keepdims=True) > 1), idle


def _f_shares(stock: Stock, fleets: Fleets, counts: np.ndarray, shared: np.ndarray, warnings: list[str]) -> np.ndarray:
    given = stock.settings.lime.fleet_shares
    shares = counts.sum(axis=(0, 2))
    if given is not None:
        with in_file_of(stock):
            shares = np.array(by_label("lime.fleet_shares", given, fleets, 0.0))
    if not shared.any():
        if given is not None:
            warnings.append(Message("fleet_shares_unused"))
        return np.ones(shared.shape)
    if not shares[shared.any(axis=0)].all():
        raise refusal(stock, Message("lime_fleet_shares_incomplete", fleets=map(str, fleets)))
    listed = ", ".join(f"{fleet} {share:.0%}" for fleet, share in zip(fleets, shares / shares.sum(), strict=True))
    origin = "lime.fleet_shares" if given else Message("shares_of_fish_measured")
    warnings.append(
        Message("f_split_by_fixed_shares", years=stock.years[shared.any(axis=1)], shares=listed, origin=origin)
    )
    total = np.where(shared.any(axis=1), shared @ shares, 1.0)
    return np.where(shared, shares / total[:, None], 1.0)


def _selectivity(stock: Stock, fleets: Fleets, length: Array) -> tuple[tuple[str, ...], np.ndarray | None]:
    options = stock.settings.lime
    with in_file_of(stock):
        shapes = by_label("lime.selectivity", options.selectivity, fleets, "logistic")
        curves = by_label("lime.selectivity_at_length", options.selectivity_at_length, fleets, None)
    supplied = np.zeros((len(fleets), len(length)))
    for g, (shape, curve) in enumerate(zip(shapes, curves, strict=True)):
        if (shape == "supplied") != (curve is not None):
            raise refusal(stock, Message("supplied_selectivity_incomplete"))
        if curve is not None:
            at, selected = np.array(curve).T
            if (np.diff(at) <= 0).any() or not selected.any():
                raise refusal(stock, Message("bad_supplied_selectivity"))
            supplied[g] = np.interp(length, at, selected)
    return tuple(shapes), supplied if "supplied" in shapes else None


def _pulses(stock: Stock, steps: int, seasons: int) -> np.ndarray | None:
    shares = stock.settings.lime.recruitment_shares
    if shares is None:
        return None
    if len(shares) not in (steps, seasons) or len(shares) == 1 or sum(shares) <= 0:
        raise refusal(stock, Message("bad_recruitment_shares", count=len(shares), steps=steps))
    pulses = np.repeat(shares, steps // len(shares))
    return pulses / pulses.mean()


def _length_at_age(stock: Stock, ages: int, steps: int) -> np.ndarray | None:
    supplied = stock.settings.life_history.length_at_age
    if supplied is None:
        return None
    if len(supplied) != ages // steps:
        raise refusal(stock, Message("length_at_age_too_short", count=len(supplied), ages=ages // steps))
    return np.interp(np.arange(ages) / steps, np.arange(len(supplied)), supplied)


F_FLOOR, F_CEILING = 0.001, 10.0
# These bounds only keep the search in order, so a held value may lie beyond them.
_HOLDABLE: dict[str, tuple[float | None, float | None]] = dict.fromkeys(
    ("f", "selectivity_l50", "selectivity_width"), (0.0, None)
) | dict.fromkeys(("theta", "dome_sd"), (0.0, np.inf))
SELECTIVITY = ("selectivity_l50", "selectivity_width", "dome_sd")


def declare(stock: Stock, prepared: Prepared) -> dict[str, Parameter]:
    declared, choices = _defaults(stock, prepared), choices_in(stock, "lime")
    for key in ("fix", "start"):
        for name in getattr(choices, key).keys() & {*prepared.life, "sigma_f", "sigma_catch", "sigma_index"}:
            table = "life_history" if name in prepared.life else "lime"
            raise refusal(stock, Message("set_in_own_table", name=name, table=table, key=key))
    per_fleet = [name for name in (*SELECTIVITY, "theta", "q") if name in declared]
    for name in set(choices.tie) - {"selectivity", *per_fleet}:
        advice = suggestion(name, ["selectivity", *per_fleet])
        raise refusal(stock, Message("bad_tie", name=name, advice=advice))
    tie = [name for name in per_fleet if name in choices.tie or (name in SELECTIVITY and "selectivity" in choices.tie)]
    labels: dict[str, Any] = dict.fromkeys(per_fleet, prepared.fleets) | {"q": prepared.surveys}
    labels |= dict.fromkeys(("f", "recruitment_deviate"), tuple(stock.years.tolist()))

    def apply(fix: dict[str, Any], first: dict[str, Any]) -> dict[str, Parameter]:
        with in_file_of(stock):
            own = choices._replace(fix=fix, start=first, tie=tie)
            return as_chosen(declared, own, lambda values: start(values, prepared.data), labels, _HOLDABLE)

    tables = {key: dict(getattr(choices, key)) for key in ("fix", "start")}
    l95 = {key: table.pop("selectivity_l95") for key, table in tables.items() if "selectivity_l95" in table}
    parameters = apply(*tables.values())
    # The width follows from l95 once l50 is known.
    for key, setting in l95.items():
        tables[key]["selectivity_width"] = _widths(stock, key, setting, parameters["selectivity_l50"], prepared.fleets)
    parameters = apply(*tables.values()) if l95 else parameters
    _check_unsampled_fleets(stock, prepared, parameters)
    return parameters


def _widths(stock: Stock, key: str, l95: Any, l50: Parameter, fleets: Fleets) -> float | dict[str, float]:
    where = f"lime.{key}.selectivity_l95"
    with in_file_of(stock):
        widths = np.array(by_label(where, l95, fleets, np.nan)) - l50.value
    if key == "fix" and (~np.isnan(widths) & ~np.asarray(l50.fixed)).any():
        raise refusal(stock, Message("l95_fixed_alone", where=where))
    if (widths <= 0).any():
        raise refusal(stock, Message("l95_not_above_l50", where=where))
    return widths[0] if len(fleets) == 1 else dict(zip(map(str, fleets), widths.tolist(), strict=True))


def _defaults(stock: Stock, prepared: Prepared) -> dict[str, Parameter]:
    data, options = prepared.data, stock.settings.lime
    form, linf = data.structure, prepared.life["linf"]
    shapes, each_fleet = np.array(form.shapes), np.ones(len(form.shapes))
    life = life_history_parameters(prepared.life)
    supplied = shapes == "supplied"
    # Narrower than this, the curve is a step between two bin midpoints and the data cannot place it.
    sharpest = 0.2 * np.diff(data.edges).min()
    parameters = {
        "f": _fishing_mortality(prepared),
        "r0": Parameter(1.0, transform="log", fixed=data.catch is None),
        "sigma_r": Parameter(SIGMA_R_MEDIAN, transform="log", upper=2.0),
        "selectivity_l50": Parameter(
            each_fleet * linf / 2, transform="log", lower=0.01 * linf, upper=linf, fixed=supplied, nuisance=True
        ),
        "selectivity_width": Parameter(
            each_fleet * linf / 10,
            transform="log",
            lower=sharpest,
            upper=2 * linf,
            fixed=supplied,
            harmless="lower",
            nuisance=True,
        ),
    }
    if "dome" in form.shapes:
        parameters["dome_sd"] = Parameter(
            each_fleet * linf / 2,
            transform="log",
            lower=0.01 * linf,
            upper=10 * linf,
            fixed=shapes != "dome",
            harmless="upper",
            nuisance=True,
        )
    if not form.multinomial:
        unsampled = ~data.counts.any(axis=(0, 2))
        parameters["theta"] = Parameter(each_fleet, transform="log", upper=1000.0, fixed=unsampled, harmless="upper")
    if data.index is not None:
        parameters["q"] = Parameter(np.ones(len(prepared.surveys)), transform="log")
    parameters["recruitment_deviate"] = Parameter(np.zeros(form.years), random=True, spread="sigma_r")
    for name in ["sigma_f"] + [f"sigma_{kind}" for kind in ("catch", "index") if getattr(data, kind) is not None]:
        parameters[name] = Parameter(getattr(options, name), transform="log", lower=1e-3, fixed=True)
    return parameters | life


def _fishing_mortality(prepared: Prepared) -> Parameter:
    """Axes (year, fleet), with a single column where all fleets always share one F."""
    shared, idle = prepared.shared_f, prepared.idle
    if shared.all():
        shared, idle = np.zeros((len(shared), 1), bool), idle[:, :1]
    if prepared.data.structure.random_walk:
        return Parameter(np.ones(shared.shape), transform="log", random=True)
    ties = np.where(shared, np.array([[f"f {year}"] for year in range(len(shared))], dtype=object), None)  # type: ignore[call-overload]
    return Parameter(
        np.full(shared.shape, F_FLOOR), transform="log", lower=F_FLOOR, upper=F_CEILING, fixed=idle, tie=ties
    )


def _check_unsampled_fleets(stock: Stock, prepared: Prepared, parameters: dict[str, Parameter]) -> None:
    unsampled = ~prepared.data.counts.any(axis=(0, 2))
    for name in SELECTIVITY:
        if name in parameters and parameters[name].tie is None:
            for g in np.flatnonzero(unsampled & ~np.asarray(parameters[name].fixed)):
                raise refusal(stock, Message("selectivity_without_lengths", fleet=prepared.fleets[g], name=name))


def start(p: Values, data: LimeData) -> Values:
    xp = namespace(p, data)
    length, linf, k, m = xp.asarray(midpoints(data.edges)), p["linf"], p["k"], p["m"]
    by_fleet = data.counts.sum(axis=0)
    # A fleet without lengths borrows everyone's.
    by_fleet = xp.where(by_fleet.sum(axis=1, keepdims=True) > 0, by_fleet, by_fleet.sum(axis=0))
    pooled = by_fleet.sum(axis=0)

    def quantile(counts: Array, share: float) -> Array:
        return length[(xp.cumsum(counts, axis=-1) < share * counts.sum(axis=-1, keepdims=True)).sum(axis=-1)]

    l50 = xp.minimum(quantile(by_fleet, 0.2), 0.9 * linf)
    # Beverton and Holt's Z from the fish above the median, who are about fully selected.
    median = quantile(pooled, 0.5)
    larger = pooled * (length >= median) * (length <= xp.maximum(1.3 * linf, median))
    mean = larger @ length / larger.sum()
    z = k * (linf - mean) / xp.maximum(mean - median, 0.01 * linf)
    f = xp.clip(z - m, 0.5 * m, xp.maximum(xp.minimum(3 * m, 2.0), 0.5 * m))

    # The parameter is one fleet's F, or the total of the fleets that share it.
    values = {
        "f": xp.broadcast_to(f / data.f_shares.sum(axis=1, keepdims=True), p["f"].shape),
        "selectivity_l50": l50,
        "selectivity_width": 0.3 * l50,
        # Large samples are seldom worth their size, and the search is smoother when they count for less.
        "theta": xp.full(len(l50), xp.minimum(2.0, 200 / data.counts.sum(axis=-1).max())),
    }
    reaching_gear = (1 - l50.mean() / linf) ** (m / k)
    body_weight = p["weight_a"] * mean ** p["weight_b"]
    r0 = p["r0"]
    if data.catch is not None:
        annual = _mean(data.catch).sum() * data.catch.values.shape[1]
        fish = annual / body_weight if data.structure.catch_in_weight else annual
        r0 = values["r0"] = fish * (f + m) / f / reaching_gear
    if data.index is not None:
        values["q"] = _mean(data.index) * (f + m) / (r0 * reaching_gear * body_weight)
    return values


def _mean(series: SeriesData) -> Array:
    return (series.values * series.observed).sum(axis=(0, 1)) / (series.observed.sum(axis=(0, 1)) + 1e-9) + 1e-300


def in_padded_shape(problem: Problem, coarse: bool = False) -> Padding | None:
    functions = problem.functions
    if (functions.log_density, functions.observations, functions.derived) != (log_density, observations, derived):
        return None  # a subclass's own equations may count the added years
    data: LimeData = problem.data
    form, (_, fleets, bins) = data.structure, data.counts.shape
    years = padded_size(form.years, max(4, FEWEST_YEARS // form.steps))
    ages = padded_size(form.ages, FEWEST_AGES * (1 + coarse), halves=False)
    classes = padded_size(bins, FEWEST_BINS * (1 + coarse), halves=False)
    if years**2 * (form.steps * ages + form.seasons * fleets * classes) > MOST_WORK:
        return None
    by_year, by_age = repeating_last(form.years, years), repeating_last(form.ages, ages)
    # The last bin is open, so it stays last.
    own_bins = np.append(np.arange(bins - 1), classes - 1)
    samples = slice(form.first_sample, form.years * form.seasons)
    counts = np.zeros((years * form.seasons, fleets, classes))
    counts[samples, :, own_bins] = data.counts
    modelled = (np.arange(years) < form.years) * 1.0

    def longer(series: SeriesData | None) -> SeriesData | None:
        if series is None:
            return None
        return SeriesData(
            series.values[by_year], series.observed[by_year] * modelled[:, None, None], series.sd[by_year]
        )

    def taken(array: Array | None, index: np.ndarray) -> Array | None:
        return None if array is None else array[..., index]

    larger = replace(
        data,
        structure=form._replace(years=years, ages=ages, first_sample=0),
        edges=np.append(data.edges[repeating_last(bins, classes)], data.edges[-1]),
        counts=counts,
        f_shares=data.f_shares[by_year],
        catch=longer(data.catch),
        index=longer(data.index),
        length_at_age=taken(data.length_at_age, by_age),
        selectivity=taken(data.selectivity, repeating_last(bins, classes)),
        age=by_age / form.steps,
        modelled=modelled,
    )
    return Padding(larger, dict.fromkeys(YEARLY, by_year), lambda quantities: _trimmed(quantities, form, own_bins))


def _trimmed(quantities: Values, form: Structure, bins: np.ndarray) -> Values:
    end = form.years * form.seasons
    cuts = dict.fromkeys(_BY_YEAR, np.s_[: form.years]) | {
        "mean_length": np.s_[:end],
        "effective_sample_size": np.s_[form.first_sample : end],
    }
    kept = {name: array[cuts[name]] if name in cuts else array for name, array in quantities.items()}
    return kept | {"selectivity": quantities["selectivity"][:, bins]}

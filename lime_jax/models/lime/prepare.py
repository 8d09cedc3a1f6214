"""From a stock to LIME's arrays."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.data.bins import padded
from lime_jax.data.observations import Fleets, Series
from lime_jax.data.series.totals import summed
from lime_jax.data.stock import Stock, defaults_used, refusal, required
from lime_jax.errors import suggestion
from lime_jax.models.life_history import oldest_age
from lime_jax.models.lime.data import LimeData, Structure
from lime_jax.models.series import SeriesData, series_data
from lime_jax.text import spans

# Hessians carry one copy of the population for each parameter; past this many numbers a laptop runs out.
MAX_WORK = 4e8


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
        raise refusal(stock, 'LIME needs length frequencies. Add lengths = "file.csv" under [data].')
    seasons = seen.lengths.counts.shape[1]
    steps = options.steps_per_year or seasons
    if steps % seasons:
        raise refusal(stock, f"lime.steps_per_year ({steps}) must be a multiple of data.seasons ({seasons}).")
    notes: list[str] = []
    warnings: list[str] = []
    life = _life_history(stock, steps, notes, warnings)
    edges, counts = padded(seen.lengths, 1.3 * max(life["linf"], largest_linf))
    fleets, catch = _fleets_and_catch(stock, seen.lengths.fleets, notes)
    counts = np.pad(counts, [(0, 0), (0, 0), (0, len(fleets) - counts.shape[2]), (0, 0)])
    counts = counts.reshape(-1, *counts.shape[2:])
    if not counts.any():
        raise refusal(stock, f"there are no fish in the years {spans(stock.years)}.")
    ages = (oldest_age(stock, steps) + 1) * steps
    years = len(stock.years)
    if years * (len(fleets) + 1) * (years * steps * ages + counts.size) > MAX_WORK:
        raise refusal(
            stock,
            f"{years} years of {steps} step(s), {ages} age classes, {len(fleets)} fleet(s) and {len(edges) - 1} "
            "bins need too much memory. Use fewer years, seasons or fleets, wider bins or a lower max_age.",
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
        counts=None,
        log_coefficient=None,
        f_shares=_f_shares(stock, fleets, counts, shared, warnings),
        catch=_series(stock, "catch", catch, steps, warnings),
        index=_series(stock, "index", seen.index, steps, warnings),
        pulses=_pulses(stock, steps, seasons),
        length_at_age=_length_at_age(stock, ages, steps),
        selectivity=supplied,
        maturity_width=life["maturity_l95"] - life["maturity_l50"] if sliding else None,
    ).with_counts(counts[structure.first_sample :])
    surveys = seen.index.fleets if seen.index else ()
    return Prepared(data, life, fleets, surveys, shared, idle, notes, warnings)


def by_label(stock: Stock, key: str, setting: Any, labels: tuple[Any, ...], default: Any) -> list[Any]:
    """A setting given once for all, or as a table by fleet or year, as one value for each label."""
    if not isinstance(setting, dict):
        return [setting] * len(labels)
    known = [str(label) for label in labels if label is not None]
    for name in setting:
        if name not in known:
            advice = suggestion(name, known) if known else "Give one value, not a table."
            raise refusal(stock, f"{key} names {name!r}, which is not in the data. {advice}")
    return [setting.get(str(label), default) for label in labels]


def _life_history(stock: Stock, steps: int, notes: list[str], warnings: list[str]) -> dict[str, float]:
    given, seen = stock.settings.life_history, stock.observations
    supplied = given.length_at_age
    life = required(
        stock,
        "LIME",
        "life_history",
        *(() if supplied else ("linf", "k")),
        "m",
        "maturity_l50",
        "maturity_l95",
    )
    if supplied:
        # Here these two only place the bins, the bound on selectivity and the starting values.
        life |= {"linf": given.linf or max(supplied), "k": given.k or life["m"] / 1.5}
        notes.append("Length at age is the one supplied, interpolated within years; k and t0 are not used.")
    elif given.t0 >= 0:
        warnings.append(
            f"t0 = {given.t0:g} gives fish no positive length until that age. They are kept just above zero "
            "length; check the sign of life_history.t0."
        )
    if seen.catch is not None:
        required(stock, "LIME with catch", "data", "catch_unit")
        if stock.settings.data.catch_unit == "weight":
            required(stock, "LIME with catch in weight", "life_history", "weight_a")
    optional = ("t0", "weight_b", "cv_length", "steepness")
    life |= {key: getattr(given, key) for key in optional} | {"weight_a": given.weight_a or 1.0}
    defaults = defaults_used(stock, "life_history", *optional[bool(supplied) :])
    if given.max_age is None:
        defaults.append(f"max_age = {oldest_age(stock, steps)}")
    sigmas = [f"sigma_{kind}" for kind in ("catch", "index") if getattr(seen, kind) is not None]
    defaults += defaults_used(
        stock, "lime", "composition", "selectivity", "selectivity_on", "f_process", "sigma_f", *sigmas
    )
    if given.steepness == 1:
        notes.append("At steepness 1, FMSY only maximises yield per recruit. It is no safe target; use F40.")
    if defaults:
        notes.append(f"Defaults used: {', '.join(defaults)}.")
    return life


def _fleets_and_catch(stock: Stock, sampled: Fleets, notes: list[str]) -> tuple[Fleets, Series | None]:
    """The model's fleets, and the catch with one column for each of them, or one for their total."""
    catch = stock.observations.catch
    if catch is None or catch.fleets == (None,) or (len(catch.fleets) == 1 and sampled == (None,)):
        return sampled, catch
    if sampled == (None,):
        notes.append(
            "The lengths have no fleets, so the fleets' catches were summed; a gap in one is a gap in the sum."
        )
        return sampled, summed(catch, axis=2)
    missing = [str(fleet) for fleet in sampled if fleet not in catch.fleets]
    if missing:
        raise refusal(
            stock,
            f"fleet {', '.join(missing)} has lengths but no catch (the catch has {', '.join(map(str, catch.fleets))}). "
            "Give a catch for every fleet under the same names, or one total with no fleet column.",
        )
    fleets = (*sampled, *(fleet for fleet in catch.fleets if fleet not in sampled))
    order = [catch.fleets.index(fleet) for fleet in fleets]
    return fleets, Series(catch.values[..., order], catch.sd[..., order], fleets)


def _series(stock: Stock, kind: str, series: Series | None, steps: int, warnings: list[str]) -> SeriesData | None:
    if series is None:
        return None
    if steps % series.values.shape[1]:
        raise refusal(stock, f"the {kind} is seasonal, but the lengths are not. Set lime.steps_per_year.")
    return series_data(stock, kind, series, stock.years, warnings)


def _f_information(
    stock: Stock, catch: Series | None, fleets: int, random_walk: bool, warnings: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    shape = (len(stock.years), fleets)
    if catch is None:
        return np.full(shape, fleets > 1), np.zeros(shape, bool)
    idle = np.broadcast_to((catch.values == 0).all(axis=1), shape) & (not random_walk)
    if idle.any():
        warnings.append(f"Where a year's catch is zero ({spans(stock.years[idle.any(axis=1)])}), F is held at 0.001.")
    if catch.values.shape[2] < fleets:
        return np.ones(shape, bool), idle
    unknown = ~(catch.values > 0).any(axis=1) & ~idle & (not random_walk)
    return unknown & (unknown.sum(axis=1, keepdims=True) > 1), idle


def _f_shares(stock: Stock, fleets: Fleets, counts: np.ndarray, shared: np.ndarray, warnings: list[str]) -> np.ndarray:
    given = stock.settings.lime.fleet_shares
    shares = counts.sum(axis=(0, 2))
    if given is not None:
        shares = np.array(by_label(stock, "lime.fleet_shares", given, fleets, 0.0))
    if not shared.any():
        if given is not None:
            warnings.append("lime.fleet_shares is not used: each fleet's F is estimated.")
        return np.ones(shared.shape)
    if not shares[shared.any(axis=0)].all():
        raise refusal(stock, f"lime.fleet_shares needs a share for each of the fleets {', '.join(map(str, fleets))}.")
    listed = ", ".join(f"{fleet} {share:.0%}" for fleet, share in zip(fleets, shares / shares.sum(), strict=True))
    origin = "lime.fleet_shares" if given else "shares of the fish measured; set lime.fleet_shares to change them"
    warnings.append(
        f"Without catch by fleet ({spans(stock.years[shared.any(axis=1)])}), lengths cannot split F between fleets. "
        f"Their total is estimated and split by fixed shares: {listed} ({origin})."
    )
    total = np.where(shared.any(axis=1), shared @ shares, 1.0)
    return np.where(shared, shares / total[:, None], 1.0)


def _selectivity(stock: Stock, fleets: Fleets, length: np.ndarray) -> tuple[tuple[str, ...], np.ndarray | None]:
    options = stock.settings.lime
    shapes = by_label(stock, "lime.selectivity", options.selectivity, fleets, "logistic")
    curves = by_label(stock, "lime.selectivity_at_length", options.selectivity_at_length, fleets, None)
    supplied = np.zeros((len(fleets), len(length)))
    for g, (shape, curve) in enumerate(zip(shapes, curves, strict=True)):
        if (shape == "supplied") != (curve is not None):
            raise refusal(
                stock,
                'lime.selectivity = "supplied" and lime.selectivity_at_length go together, fleet by fleet.',
            )
        if curve is not None:
            at, selected = np.array(curve).T
            if (np.diff(at) <= 0).any() or not selected.any():
                raise refusal(stock, "lime.selectivity_at_length needs increasing lengths and a value above zero.")
            supplied[g] = np.interp(length, at, selected)
    return tuple(shapes), supplied if "supplied" in shapes else None


def _pulses(stock: Stock, steps: int, seasons: int) -> np.ndarray | None:
    shares = stock.settings.lime.recruitment_shares
    if shares is None:
        return None
    if len(shares) not in (steps, seasons) or len(shares) == 1 or sum(shares) <= 0:
        raise refusal(
            stock,
            f"lime.recruitment_shares has {len(shares)} value(s). It needs one for each season or step of a "
            f"seasonal model, not all zero; this model has {steps} a year.",
        )
    pulses = np.repeat(shares, steps // len(shares))
    return pulses / pulses.mean()


def _length_at_age(stock: Stock, ages: int, steps: int) -> np.ndarray | None:
    supplied = stock.settings.life_history.length_at_age
    if supplied is None:
        return None
    if len(supplied) != ages // steps:
        raise refusal(
            stock,
            f"life_history.length_at_age has {len(supplied)} values; ages 0 to max_age need {ages // steps}.",
        )
    return np.interp(np.arange(ages) / steps, np.arange(len(supplied)), supplied)

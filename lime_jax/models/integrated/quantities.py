"""What the integrated model reports: SPR, F, depletion and the reference points.

As in `equations.py`, the functions run on NumPy arrays or on JAX's, and the parameters may have leading axes.
"""

import math
from typing import Any

import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.biology.population import HIGHEST_F, PerRecruit
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.models.integrated.arrays import IntegratedData
from lime_jax.models.integrated.equations import (
    TIMES_OF_YEAR,
    AgeSchedules,
    Population,
    Totals,
    at_age,
    claimed_sums,
    flat,
    growth_clock,
    lifetime_f_at,
    project,
    total,
    totals,
    wide,
)
from lime_jax.models.integrated.seasons import POINTS

# The scale on which each is nearest to normal.
LINKS = {
    **dict.fromkeys(["spr", "selectivity", "selectivity_at_linf", "exploitation_rate"], "logit"),
    **dict.fromkeys(["f", "z", "f_over_m", "f_over_f40", "f30", "f40", "f01", "fmax"], "log"),
    **dict.fromkeys(["depletion", "recruitment", "selected_stock", "selectivity_l95", "births"], "log"),
}
_SPR_TARGETS, _F_OVER_M = np.array([0.3, 0.4]), np.geomspace(0.02, 30, 30)


def births_by_month(p: Values) -> Array:
    """Each calendar month's share of the births."""
    xp = namespace(p["season"], p["swing"])
    angle, lasts = (
        growth_clock(p, TIMES_OF_YEAR)[..., None] * np.arange(1, 3),
        xp.diff(growth_clock(p, np.arange(POINTS + 1) / POINTS)),
    )
    rate = xp.exp((xp.concatenate([xp.cos(angle), xp.sin(angle)], axis=-1) * p["season"][..., None, :]).sum(axis=-1))
    monthly = (rate * lasts.clip(0.01)).reshape(*rate.shape[:-1], 12, -1).sum(axis=-1)
    return monthly / monthly.sum(axis=-1, keepdims=True)


def per_recruit(life: AgeSchedules, ages: Array) -> PerRecruit:
    """For F on axes (anything, group, age), after any leading axes of the life history."""
    m, eggs = life.m[..., None, :, :], life.eggs[..., None, :, :]
    return PerRecruit(m, eggs, plus_group=False, widths=ages[1:] - ages[:-1])


def by_gear_in(population: Population, periods: Any) -> Array:
    """The selectivity at age of all gears together, on axes (period, group, age)."""
    mixed = population.shares[..., periods, :] @ flat(population.selected)
    return mixed.reshape(*mixed.shape[:-1], *population.selected.shape[-2:])


def spr_by_period(population: Population, data: IntegratedData) -> Array:
    return per_recruit(population.life, data.time.ages).spr(wide(population.f) * by_gear_in(population, slice(None)))


def f_at_spr(population: Population, data: IntegratedData, targets: np.ndarray) -> Array:
    """F for each target, with the last period's gears; NaN where no F is enough."""
    xp, selected = namespace(population.f), by_gear_in(population, slice(-1, None))

    def gap(log_f: Array) -> Array:
        spr = per_recruit(population.life, data.time.ages).spr(wide(xp.exp(log_f)) * selected)
        return xp.log(lifetime_f_at(spr) / lifetime_f_at(np.tile(targets, 2)))

    log_f = xp.log(lifetime_f_at(targets) / population.years_exposed[..., None])
    for _ in range(3):
        here, near = xp.split(gap(xp.concatenate([log_f, log_f + 0.01], axis=-1)), 2, axis=-1)
        log_f = xp.minimum(log_f - (0.01 * here / (near - here).clip(1e-5)).clip(-2, 2), math.log(HIGHEST_F))
    return xp.where(abs(here) < 0.03, xp.exp(log_f), np.nan)


def status(p: Values, data: IntegratedData, stock: Totals, spr: Array, references: Array, gears: Array) -> Values:
    """The derived quantities, from their parts."""
    f30, f40 = references[..., 0], references[..., 1]
    yearly = {
        "spr": spr,
        "f": stock.f,
        "f_over_m": stock.f / p["m"][..., None],
        "f_over_f40": stock.f / f40[..., None],
        "depletion": stock.depletion,
        "recruitment": p["recruits"],
        "selected_stock": stock.selected[..., 0],
        "z": stock.f + p["m"][..., None],
        "exploitation_rate": stock.f / (stock.f + p["m"][..., None]),
    }
    # What only fixed values decide gets the leading axes of the rest.
    zero, dated = 0 * stock.f[..., :1], {}
    if data.samples.dates is not None:
        dated = {"f01": references[..., 2], "fmax": references[..., 3], "births": births_by_month(p) + zero}
    return (
        {name: values[..., data.time.of_year] for name, values in yearly.items()}
        | dated
        | {
            "spr_change": spr @ data.time.change,
            "f30": f30,
            "f40": f40,
            "selectivity_l95": p["selectivity_l50"] + p["selectivity_width"] + zero,
            "selectivity": gears.clip(1e-9, 1 - 1e-9),
            "selectivity_at_linf": namespace(spr).exp(-p["dome"]) + zero,
            "claims": claimed_sums(p, data, stock),
        }
    )


def yield_per_recruit(population: Population, data: IntegratedData, f: Array) -> Array:
    """In weight, on a scale of its own, at each F on the last axis, for the last period's gears."""
    gears = population.shares[..., -1:, :] @ population.killing
    landed = at_age(population.life.key, gears * population.weight[..., None, :]) * data.body.share
    present = per_recruit(population.life, data.time.ages).present(wide(f) * by_gear_in(population, slice(-1, None)))
    return f * total(present * landed)


def references(p: Values, population: Population, data: IntegratedData) -> Array:
    """F30 and F40; and for dated fish F0.1 and Fmax, which is NaN where the yield has no peak."""
    found = f_at_spr(population, data, _SPR_TARGETS)
    if data.samples.dates is None:
        return found
    xp, f = namespace(found), p["m"][..., None] * np.append([0, 1e-5], _F_OVER_M)
    slopes = xp.diff(yield_per_recruit(population, data, f)) / xp.diff(f)
    slopes, log_f = slopes[..., 2:] / slopes[..., :1], midpoints(np.log(_F_OVER_M))
    for level in (0.1, 0.0):
        # The span of ln F over which the slope is still above the level.
        passed = ((slopes[..., :-1] - level) / (slopes[..., :-1] - slopes[..., 1:]).clip(1e-12)).clip(0, 1)
        crossing = p["m"] * xp.exp(log_f[0] + passed @ np.diff(log_f))
        found = xp.concatenate([found, xp.where(slopes.min(axis=-1) < level, crossing, np.nan)[..., None]], axis=-1)
    return found


def derived(p: Values, data: IntegratedData) -> Values:
    """Every quantity that a fit reports besides its parameters."""
    population = project(p, data)
    parts = spr_by_period(population, data), references(p, population, data), population.selectivity
    return status(p, data, totals(population, data), *parts)

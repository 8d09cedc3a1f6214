"""What an assessment adds from its draws: MSY and biomass where there is a catch, and F at the user's own targets."""

from dataclasses import dataclass

import numpy as np

from lime_jax.assessment.estimates import rows_of
from lime_jax.assessment.fit import Fit
from lime_jax.assessment.sizes import DRAWS
from lime_jax.biology.population import equilibrium_recruitment
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.model.parameters import Output
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.models.integrated import equations, quantities
from lime_jax.models.integrated.arrays import IntegratedData
from lime_jax.models.integrated.future import for_draws
from lime_jax.models.integrated.model import Integrated
from lime_jax.reporting.estimates import KOBE_CHANCES, LEVELS, USUAL_LEVELS
from lime_jax.text import Row

# FMSY is sought among these multiples of M, and is the last of them where the yield has no peak.
_F_OVER_M = np.geomspace(0.05, 30, 9)
_ZOOMS = (0.5, 0.15, 0.04)  # in ln F: the spacing of the three points of each later look


def at_msy(p: Values, data: IntegratedData) -> Values:
    """MSY with the last year's gears, and each year against it. Catch and biomass are in the unit of the catch."""
    population = equations.project(p, data)
    totals, life, xp = equations.totals(population, data), population.life, namespace(population.f)
    stock, selected = quantities.per_recruit(life, data.time.ages), quantities.by_gear_in(population, slice(-1, None))
    landed = equations.at_age(life.key, equations.vulnerability(population, data)[..., -1, :1, :]) * data.body.share
    unfished_eggs = stock.spawning(np.zeros((1, 1, 1)))

    def settled(log_f: Array) -> tuple[Array, Array]:
        """The yield of one unfished recruit, and the depletion. Both are negative past collapse."""
        present = stock.present(equations.wide(xp.exp(log_f)) * selected)
        spr = equations.total(present * stock.spawning_weight) / unfished_eggs
        recruits = equilibrium_recruitment(spr, p["steepness"][..., None])
        return xp.exp(log_f) * equations.total(present * landed) * recruits, spr * recruits

    tried = xp.log(p["m"][..., None] * _F_OVER_M) + 0 * population.f[..., -1:]
    log_f = xp.take_along_axis(tried, settled(tried)[0].argmax(axis=-1)[..., None], axis=-1)
    for spacing in _ZOOMS:  # to the top of a parabola through three points
        below, here, above = xp.split(settled(log_f + spacing * np.array([-1, 0, 1]))[0], 3, axis=-1)
        step = (above - below) / (2 * (2 * here - above - below).clip(1e-300))
        log_f = xp.minimum(log_f + spacing * step.clip(-2, 2), tried[..., -1:])
    msy, depletion = settled(log_f)

    r0 = p["unfished_stock"][..., None] / totals.unfished[..., :1]
    yearly = {
        "b_over_bmsy": totals.depletion / depletion,
        "f_over_fmsy": totals.f / xp.exp(log_f),
        "biomass": r0 * (population.at_length * population.weight[..., None, :]).sum(axis=-1),
        "spawning_biomass": r0 * totals.depletion * unfished_eggs,
    }
    once = {"msy": (r0 * msy)[..., 0], "fmsy": xp.exp(log_f)[..., 0]}
    return once | {name: values[..., data.time.of_year] for name, values in yearly.items()}


@dataclass(frozen=True)
class _AtOwnLevels:
    target: float
    limit: float

    def __call__(self, p: Values, data: IntegratedData) -> Values:
        f = quantities.f_at_spr(equations.project(p, data), data, np.array([self.target, self.limit]))
        return {"f_at_target": f[..., 0], "f_at_limit": f[..., 1]}


def reference_rows(fit: Fit) -> list[Row]:
    """Rows of estimates. There are none for a stock that has no catch, and the usual target and limit."""
    model = fit.model
    assert isinstance(model, Integrated)
    points = model.stock.settings.reference_points
    has_msy = model.data.catch is not None and model.life_history["steepness"] < 1
    own_levels = (points.spr_target, points.spr_limit) != USUAL_LEVELS[:2]
    if not has_msy and not own_levels:
        return []
    problem, x = problem_of(model), fit._drawn(DRAWS, np.random.default_rng(0))
    draws = for_draws(at_msy, problem, x) if has_msy else {}
    if own_levels:
        draws |= for_draws(_AtOwnLevels(points.spr_target, points.spr_limit), problem, x)
    if not model.data.catch_in_weight:  # nothing then gives the weight of a fish
        draws.pop("biomass", None)
    if not model.data.catch_in_weight or "fecundity_b" in model.parameters:
        draws.pop("spawning_biomass", None)

    rows, years = [], model.stock.years
    for name, values in draws.items():
        # As elsewhere in an assessment, what does not exist in a draw counts as higher than any.
        ends = np.quantile(np.nan_to_num(values, nan=np.inf), [*LEVELS.values()], axis=0, method="inverted_cdf")
        numbers = dict(zip(LEVELS, ends, strict=True)) | {"se": np.std(values, axis=0)}
        rows += rows_of(name, Output(labels={"year": years} if np.ndim(values) == 2 else {}), numbers)
    for (is_low, is_heavy), name in KOBE_CHANCES.items() if has_msy else ():
        within = ((draws["b_over_bmsy"][:, -1] < 1) == is_low) & ((draws["f_over_fmsy"][:, -1] > 1) == is_heavy)
        rows += rows_of(name, Output(labels={"year": years[-1]}), {"estimate": np.array(np.mean(within))})
    return rows

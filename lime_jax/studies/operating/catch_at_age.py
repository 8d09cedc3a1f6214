"""The catch-at-age model's own population, under effort that peaks or dips in mid-series (Heery 2007)."""

import math
from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from msgspec import Meta

from lime_jax.biology.growth import midpoints
from lime_jax.biology.population import PerRecruit, equilibrium_recruitment
from lime_jax.data.limits import MAX_BINS
from lime_jax.data.observations import Lengths, Observations
from lime_jax.data.settings import Positive, overridden
from lime_jax.data.stock import assemble
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.runtime.arrays import Array, Numeric, Values, as_values
from lime_jax.errors import InputError
from lime_jax.models.catch_at_age.equations import CatchAtAgeData, derived, expected, project
from lime_jax.models.catch_at_age.model import ESTIMATED, CatchAtAge
from lime_jax.studies.estimators import REBUILDING_TIMES, rebuilding_times
from lime_jax.studies.operating.base import (
    FIRST_YEAR,
    OperatingModel,
    Sample,
    Sampled,
    Spread,
    measured,
    sampler_curve,
    series_of,
)

QUANTITIES = (
    "ssb_over_msst",
    "f_over_mfmt",
    "ssb_over_ssb_msy",
    "f_over_fmsy",
    "spawning_biomass",
    "depletion",
    "spr",
    "f",
    "msy",
    "fmsy",
    "ssb_msy",
    "mfmt",
    "msst",
    "f40",
    "r0",
    *ESTIMATED,
    "selectivity_a50",
    "selectivity_a95",
    *REBUILDING_TIMES,
)
LEAST_FIRST_DEPLETION = 0.05


class Settings(Sampled, frozen=True, kw_only=True):
    selectivity_a50: Positive
    selectivity_a95: Positive
    catchability: Positive
    effort_at_ends: Positive
    effort_in_middle: Positive
    f_noise: Annotated[float, Meta(ge=0, lt=1)] = 0.5
    years: Annotated[int, Meta(ge=5, le=200)] = 40
    r0: Positive = 1e7
    survey: tuple[Positive, Positive] | None = None
    msst_fraction: Annotated[float, Meta(gt=0, le=1)] | None = None
    bins: Annotated[int, Meta(ge=8, le=MAX_BINS)] = 26
    fish: Annotated[int, Meta(ge=1, le=10**9)] = 200
    share_measured: Annotated[float, Meta(gt=0, le=1)] | None = None
    exact: bool = False
    sigma_catch: Spread = 0.05
    sigma_index: Spread = 0.2


class Inputs(NamedTuple):
    p: Values
    data: CatchAtAgeData
    numbers: Values


def build(settings: Settings, tables: dict[str, Any], source: str) -> OperatingModel:
    life = {"t0": -0.01} | tables["life_history"]
    if missing := [name for name in ESTIMATED if name not in life]:
        raise InputError(f"{source}: the operating model needs {', '.join(missing)} under [life_history].")
    if settings.selectivity_a95 <= settings.selectivity_a50:
        raise InputError(f"{source}: operating_model.selectivity_a95 must be above selectivity_a50.")
    template = _template(settings, life["linf"])
    implied: dict[str, Any] = {
        "data.catch_unit": "weight",
        "catch_at_age.index_unit": "numbers",
        "catch_at_age.index_selectivity": list(settings.survey) if settings.survey else "all",
        "catch_at_age.msst_fraction": settings.msst_fraction,
    }
    problem = problem_of(CatchAtAge(assemble(overridden({"life_history": life}, implied), template, source)))
    effort = np.interp(
        abs(np.linspace(-1, 1, settings.years)), [0, 1], [settings.effort_in_middle, settings.effort_at_ends]
    )
    truth: dict[str, Numeric] = {
        **{name: life[name] for name in ESTIMATED},
        "f": settings.catchability * effort,
        "r0": settings.r0,
        "q": np.array([1 / settings.r0]),
        "selectivity_a50": settings.selectivity_a50,
        "selectivity_age_width": settings.selectivity_a95 - settings.selectivity_a50,
    }
    numbers = {name: getattr(settings, name) for name in ("f_noise", "fish", "exact", "sigma_catch", "sigma_index")}
    numbers |= {"share_measured": settings.share_measured or 0, "sampler": sampler_curve(settings, life["linf"])}
    p, numbers = as_values(truth), as_values(numbers)
    return OperatingModel(simulate, Inputs(problem.values | p, problem.data, numbers), QUANTITIES, template, implied)


def simulate(key: Array, inputs: Inputs) -> tuple[Sample, Values]:
    data, given, keys = inputs.data, inputs.numbers, jax.random.split(key, 4)
    f = inputs.p["f"] * (1 + given["f_noise"] * jax.random.uniform(keys[0], inputs.p["f"].shape, minval=-1.0))
    p = inputs.p | {"f": jnp.asarray(f).at[0].min(_highest_first_f(inputs))}
    population = project(p, data)
    means, exact = expected(population, p, data), given["exact"] > 0
    proportions = measured(means["lengths"], midpoints(data.edges), given["sampler"])
    share = given["share_measured"] * p["r0"] * population.caught.sum(axis=1)
    fish = jnp.where(share > 0, jnp.ceil(share), given["fish"])
    lengths = jnp.where(exact, fish[:, None] * proportions, jax.random.multinomial(keys[1], fish, proportions))
    series = {}
    for name, own_key in (("catch", keys[2]), ("index", keys[3])):
        mean, sd = means[name], given[f"sigma_{name}"]
        series[name] = mean * jnp.exp(jnp.where(exact, 0.0, sd) * jax.random.normal(own_key, mean.shape))
        # Exact data have no error to weight them by, so the thesis takes each series' own CV.
        series[f"{name}_sd"] = jnp.maximum(jnp.where(exact, mean.std(ddof=1) / mean.mean(), sd), 1e-3)
    truth = p | derived(p, data) | rebuilding_times(p, data)
    return Sample(lengths[:, None, None], **series), {name: jnp.ravel(truth[name])[-1] for name in QUANTITIES}


def _highest_first_f(inputs: Inputs) -> Array:
    """The stock starts in equilibrium with its first F, and must not have collapsed already."""
    population, p = project(inputs.p, inputs.data), inputs.p
    stock = PerRecruit(p["m"], population.life.spawning_weight, population.life.weight, p["steepness"])
    grid = 5.0 * np.linspace(1, 0, 200) ** 3
    spr = stock.spr(grid[:, None] * population.selectivity)
    return jnp.interp(LEAST_FIRST_DEPLETION, spr * equilibrium_recruitment(spr, p["steepness"]), grid)


def _template(settings: Settings, linf: float) -> Observations:
    edges = np.linspace(0, 1.3 * linf, settings.bins + 1)
    counts = np.zeros((settings.years, 1, 1, settings.bins))
    middle = math.floor(0.4 * settings.bins)
    counts[..., middle] = settings.fish
    mean = np.full((settings.years, 1, 1), midpoints(edges)[middle])
    lengths, series = Lengths(edges, counts, (None,), mean, np.zeros((0, 3))), series_of(np.ones(settings.years))
    return Observations(FIRST_YEAR + np.arange(settings.years), lengths, catch=series, index=series)

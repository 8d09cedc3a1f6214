"""LIME's own population, with a history of fishing and autocorrelated recruitment (Rudd 2017, chapter 2)."""

import math
from typing import Annotated, Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from msgspec import Meta

from lime_jax.biology.growth import midpoints
from lime_jax.biology.population import PerRecruit, autocorrelated
from lime_jax.data.limits import MAX_BINS
from lime_jax.data.observations import Lengths, Observations
from lime_jax.data.settings import Positive, overridden
from lime_jax.data.stock import assemble
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.errors import InputError
from lime_jax.models.lime.equations import LimeData, catches, compositions, derived, indices, project
from lime_jax.models.lime.model import Lime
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

QUANTITIES = ("spr", "f", "f_over_f40", "depletion", "f30", "f40", "selectivity_l50", "selectivity_l95")

Share = Annotated[float, Meta(gt=0, lt=1)]
Years = Annotated[int, Meta(ge=1, le=200)]
Steps = Annotated[int, Meta(ge=1, le=52)]


class Settings(Sampled, frozen=True, kw_only=True):
    selectivity_l50: Positive
    selectivity_l95: Positive
    dome_sd: Positive | None = None
    selectivity_on: Literal["age", "length"] = "age"
    years: Years = 20
    fishing: Literal["constant", "one_way", "two_way"] = "one_way"
    initial_spr: tuple[Share, Share] = (0.05, 0.95)
    lowest_spr: Share = 0.2
    max_f: Annotated[float, Meta(gt=0, le=10)] = 3.0
    sigma_f: Spread = 0.2
    sigma_r: Spread = 0.737
    autocorrelation: Annotated[float, Meta(gt=-1, lt=1)] = 0.426
    steps_per_year: Steps = 1
    seasons: Steps = 1
    fish: Annotated[int, Meta(ge=1, le=10**9)] = 200
    length_years: Years = 10
    bin_width: Positive = 1.0
    catch: bool = False
    index: bool = False
    sigma_catch: Spread = 0.2
    sigma_index: Spread = 0.2


class Inputs(NamedTuple):
    """F before noise is `pattern[0]` times the initial F plus `pattern[1]` times the F at `lowest_spr`."""

    p: Values
    data: LimeData
    pattern: Array
    numbers: Values


def build(settings: Settings, tables: dict[str, Any], source: str) -> OperatingModel:
    _check(settings, tables, source)
    template = _template(settings, tables["life_history"]["linf"])
    implied = {"data.seasons": settings.seasons} | ({"data.catch_unit": "weight"} if settings.catch else {})
    fixed = {"selectivity_l50": settings.selectivity_l50, "selectivity_l95": settings.selectivity_l95}
    options = {
        "steps_per_year": settings.steps_per_year,
        "selectivity_on": settings.selectivity_on,
        "selectivity": "logistic" if settings.dome_sd is None else "dome",
        "fix": fixed | ({} if settings.dome_sd is None else {"dome_sd": settings.dome_sd}),
    }
    own = overridden({"life_history": tables["life_history"], "lime": options}, implied)
    problem = problem_of(Lime(assemble(own, template, source)))
    p = problem.values | {name: np.asarray(getattr(settings, name)) for name in ("sigma_r", "sigma_f")}
    p |= {"r0": np.asarray(1.0), "q": np.ones(1)}
    names = ("initial_spr", "lowest_spr", "max_f", "autocorrelation", "sigma_catch", "sigma_index")
    numbers: Values = {name: np.asarray(getattr(settings, name), dtype=float) for name in names}
    if settings.sampler_misses != "none":
        numbers["sampler"] = sampler_curve(settings, tables["life_history"]["linf"])
    inputs = Inputs(p, problem.data, _pattern(settings.fishing, settings.years), numbers)
    # Samples that are taken at the start of a step need no finer one, however fast the fish grow.
    at_an_instant = {"lime.steps_per_year": settings.seasons} if settings.steps_per_year == settings.seasons else {}
    return OperatingModel(simulate, inputs, QUANTITIES, template, implied | at_an_instant)


def simulate(key: Array, inputs: Inputs) -> tuple[Sample, Values]:
    data, given = inputs.data, inputs.numbers
    form = data.structure
    keys = jax.random.split(key, 6)
    initial_spr = jax.random.uniform(keys[0], minval=given["initial_spr"][0], maxval=given["initial_spr"][1])
    ends = _f_at_spr(inputs, jnp.stack([initial_spr, given["lowest_spr"]]))
    sigma_f = inputs.p["sigma_f"]
    f = ends @ inputs.pattern * jnp.exp(sigma_f * jax.random.normal(keys[1], (form.years,)) - sigma_f**2 / 2)
    deviates = autocorrelated(jax.random.normal(keys[2], (form.years,)), given["autocorrelation"])
    p = inputs.p | {"f": f[:, None], "recruitment_deviate": inputs.p["sigma_r"] * deviates}
    population = project(p, data)

    proportions = compositions(population, data, form.first_sample)
    if "sampler" in given:
        proportions = measured(proportions, midpoints(data.edges), given["sampler"])
    counts = jax.random.multinomial(keys[3], data.counts.sum(axis=-1), proportions)
    lengths = jnp.pad(counts, ((form.first_sample, 0), (0, 0), (0, 0))).reshape(form.years, form.seasons, 1, -1)

    def observed(key: Array, exact: Array, sd: Array) -> Array:
        return exact * jnp.exp(sd * jax.random.normal(key, exact.shape))

    sample = Sample(
        lengths,
        catch=data.catch and observed(keys[4], catches(population, p, data), given["sigma_catch"]),
        index=data.index and observed(keys[5], indices(population, p, data), given["sigma_index"]),
    )
    truth = derived(p, data)
    return sample, {name: jnp.ravel(truth[name])[-1] for name in QUANTITIES}


def _f_at_spr(inputs: Inputs, spr: Array) -> Array:
    """The constant F that gives each SPR, or `max_f` where that is not enough."""
    population = project(inputs.p, inputs.data)
    life, steps = population.life, inputs.data.structure.steps
    stock = PerRecruit(inputs.p["m"], life.spawning_weight, life.weight, inputs.p["steepness"], steps)
    grid = inputs.numbers["max_f"] * np.linspace(1, 0, 200) ** 3
    return jnp.interp(spr, stock.spr(grid[:, None] * population.selectivity_at_age[0]), grid)


def _pattern(fishing: str, years: int) -> np.ndarray:
    time = np.linspace(0, 1, years)
    if fishing == "two_way":
        # Of 20 years: up for 7, level for 7, and down to half for 6.
        rising = np.clip(time / (6 / 19), 0, 1)
        return np.array([1 - rising, rising - 0.5 * np.clip((time - 13 / 19) / (6 / 19), 0, 1)])
    return np.array([1 - time, time]) if fishing == "one_way" else np.array([1 + 0 * time, 0 * time])


def _template(settings: Settings, linf: float) -> Observations:
    edges = settings.bin_width * np.arange(math.ceil(1.3 * linf / settings.bin_width - 1e-9) + 1.0)
    counts = np.zeros((settings.years, settings.seasons, 1, len(edges) - 1))
    counts[-settings.length_years :, ..., len(edges) // 2 - 1] = max(1, round(settings.fish / settings.seasons))
    mean = np.where(counts.any(axis=-1), midpoints(edges)[len(edges) // 2 - 1], np.nan)
    series = series_of(np.ones(settings.years))
    return Observations(
        FIRST_YEAR + np.arange(settings.years),
        Lengths(edges, counts, (None,), mean, np.zeros((0, 3))),
        catch=series if settings.catch else None,
        index=series if settings.index else None,
    )


def _check(settings: Settings, tables: dict[str, Any], source: str) -> None:
    linf = tables["life_history"].get("linf")
    faults = {
        "the operating model needs life_history.linf.": linf is None,
        "operating_model.selectivity_l95 must be above selectivity_l50.": (
            settings.selectivity_l95 <= settings.selectivity_l50
        ),
        "operating_model.initial_spr must be [lowest, highest].": settings.initial_spr[0] > settings.initial_spr[1],
        "operating_model.length_years cannot exceed years.": settings.length_years > settings.years,
        "operating_model.steps_per_year must be a multiple of seasons.": settings.steps_per_year % settings.seasons,
        f"operating_model.bin_width must give from 4 to {MAX_BINS} bins up to 1.3 Linf.": (
            linf and not 4 <= 1.3 * linf / settings.bin_width <= MAX_BINS
        ),
    }
    for message, found in faults.items():
        if found:
            raise InputError(f"{source}: {message}")

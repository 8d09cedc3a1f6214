"""Mean lengths after one step in total mortality, with recruitment and growth varying by year (Rijal 2010).

Time is continuous. Z, k and recruitment are constant within a year, so the time that a sampled fish has spent
above lc has a piecewise exponential distribution, which is drawn from exactly.
"""

import math
from dataclasses import dataclass, field
from typing import Annotated, Any

import jax
import jax.numpy as jnp
import numpy as np
from msgspec import Meta

from lime_jax.data.observations import MeanLengths, Observations
from lime_jax.data.settings import Positive
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.errors import InputError
from lime_jax.studies.operating.base import OperatingModel, Sample, Sampled, measured, sampler_curve

SLICES = np.linspace(0, 1, 2001)

Rate = Annotated[float, Meta(ge=0.02, le=5)]
Spread = Annotated[float, Meta(ge=0, le=3)]


class Settings(Sampled, frozen=True, kw_only=True):
    lc: Positive
    z_before: Rate
    z_after: Rate
    change_year: Annotated[int, Meta(ge=100, le=2100)] = 2000
    sampling_start: Annotated[int, Meta(ge=-50, le=40)] = 0  # years after the change
    years: Annotated[int, Meta(ge=2, le=100)] = 6
    fish: Annotated[int, Meta(ge=1, le=20_000)] = 100
    sigma_r: Spread = 0.0
    sigma_k: Spread = 0.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Inputs:
    """`z` has one rate for each year, from `memory` years before the first sample to the last sample."""

    z: Array
    numbers: Values
    memory: int = field(metadata={"static": True})
    fish: int = field(metadata={"static": True})


def build(settings: Settings, tables: dict[str, Any], source: str) -> OperatingModel:
    life = tables["life_history"]
    if "linf" not in life or "k" not in life or settings.lc >= life["linf"]:
        raise InputError(f"{source}: the operating model needs life_history.k, and linf above operating_model.lc.")
    years = settings.change_year + settings.sampling_start + np.arange(settings.years)
    # Fewer than one fish in 100,000 is older.
    memory = math.ceil(-math.log(1e-5) / min(settings.z_before, settings.z_after))
    z = np.where(np.arange(years[0] - memory, years[-1]) < settings.change_year, settings.z_before, settings.z_after)
    numbers = {"linf": life["linf"], "k": life["k"]} | {n: getattr(settings, n) for n in ("lc", "sigma_r", "sigma_k")}
    if settings.sampler_misses != "none":
        numbers["sampler"] = sampler_curve(settings, life["linf"])
    inputs = Inputs(z, {name: np.asarray(value, dtype=float) for name, value in numbers.items()}, memory, settings.fish)
    between = np.full(settings.years, (settings.lc + life["linf"]) / 2)
    template = Observations(years, mean_lengths=MeanLengths(between, np.full(settings.years, float(settings.fish))))
    return OperatingModel(simulate, inputs, ("z",), template, {"mean_length.lc": settings.lc})


def simulate(key: Array, inputs: Inputs) -> tuple[Sample, Values]:
    given, memory = inputs.numbers, inputs.memory
    recruit_key, growth_key, fish_key = jax.random.split(key, 3)
    recruits = jnp.exp(given["sigma_r"] * jax.random.normal(recruit_key, inputs.z.shape))
    growth = given["k"] * jnp.exp(given["sigma_k"] * jax.random.normal(growth_key, inputs.z.shape))

    def lengths(years_back: Array, uniform: Array) -> Array:
        z, k = inputs.z[years_back], growth[years_back]
        alive = recruits[years_back] * jnp.exp(z - jnp.cumsum(z)) * -jnp.expm1(-z) / z
        total = jnp.cumsum(alive)
        year = jnp.minimum(jnp.searchsorted(total, uniform * total[-1], method="compare_all"), memory - 1)
        within = jnp.clip(1 - (total[year] - uniform * total[-1]) / alive[year], 0.0, 1.0)
        part_year = -jnp.log1p(within * jnp.expm1(-z[year])) / z[year]
        grown = (jnp.cumsum(k) - k)[year] + k[year] * part_year
        return given["linf"] - (given["linf"] - given["lc"]) * jnp.exp(-grown)

    def mean_length(years_back: Array, uniform: Array) -> Array:
        if "sampler" in given:
            # The catch in thin slices of equal numbers, each measured with its own chance.
            seen = measured(1.0, lengths(years_back, (SLICES[1:] + SLICES[:-1]) / 2), given["sampler"])
            uniform = jnp.interp(uniform, jnp.cumsum(jnp.pad(seen, (1, 0))), SLICES)
        return lengths(years_back, uniform).mean()

    samples = len(inputs.z) - memory + 1
    years_back = np.arange(samples)[:, None] + memory - 1 - np.arange(memory)
    means = jax.vmap(mean_length)(years_back, jax.random.uniform(fish_key, (samples, inputs.fish)))
    return Sample(mean_length=means), {"z": inputs.z[-1]}

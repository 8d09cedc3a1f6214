"""One year of one replicate. Numbers have axes (area, age), for ages 1 to the oldest, with no plus group."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from lime_jax.biology.population import advance, beverton_holt, fishing_for, mean_numbers
from lime_jax.engine.runtime.arrays import Array, Values


class Stock(NamedTuple):
    """What stays the same. `p` has the drawn parameters, and `unfished` is spawning biomass for one recruit a year."""

    p: Values
    maturity: Array
    unfished: Array


class Year(NamedTuple):
    """What varies. `strength` is that of next year's recruits; the last four are errors in the data and the limit."""

    m: Array
    length: Array
    weight: Array
    vulnerability: Array
    strength: Array
    catch_error: Array
    index_error: Array
    length_error: Array
    share_taken: Array


def areas(first: Array) -> Array:
    return jnp.stack([first, 1 - first])


def spawners(stock: Stock, year: Year, numbers: Array) -> Array:
    return numbers.sum(axis=0) @ (year.weight * stock.maturity)


def _exposure(stock: Stock, year: Year, numbers: Array) -> Array:
    """The rate at which fish meet the gear, for an F of 1. Effort follows vulnerable biomass."""
    vulnerable = numbers @ (year.weight * year.vulnerability) + 1e-300
    effort = (vulnerable / vulnerable.sum()) ** stock.p["targeting"]
    return (effort / effort.sum() / areas(stock.p["area_size"]))[:, None] * year.vulnerability


def _fished(stock: Stock, year: Year, numbers: Array, exposure: Array, f: Array) -> tuple[Array, Array]:
    """Total mortality, and the numbers landed for each unit of F."""
    kept = 1 - stock.p["discard_rate"]
    z = year.m + f * exposure * (kept + (1 - kept) * stock.p["discard_mortality"])
    return z, (mean_numbers(numbers, z) * exposure).sum(axis=0) * kept


def step(stock: Stock, year: Year, numbers: Array, f: Array, recruits: Array | None = None) -> tuple[Array, Array]:
    """Next year's numbers, and this year's landings at age for each unit of F."""
    p = stock.p
    z, landed = _fished(stock, year, numbers, _exposure(stock, year, numbers), f)
    if recruits is None:
        recruits = year.strength * beverton_holt(spawners(stock, year, numbers) / stock.unfished, p["steepness"])
    aged = advance(numbers, jnp.exp(-z), recruits * areas(p["area_share"]), plus_group=False)
    # The two flows balance when area 1 holds its unfished share.
    leaving = (1 - p["staying"]) * (aged[0] - aged[1] * p["area_share"] / (1 - p["area_share"]))
    return aged + jnp.array([[-1.0], [1.0]]) * leaving, landed


def recorded_step(stock: Stock, year: Year, numbers: Array, f: Array) -> tuple[Array, Values]:
    """Next year's numbers, and this year's truth and data.

    The mean length of the sample is normal, with the exact mean and variance of that many fish from the catch.
    """
    following, landed = step(stock, year, numbers, f)
    p, catch = stock.p, f * landed @ year.weight
    ages = landed / jnp.maximum(landed.sum(), 1e-300)
    mean = ages @ year.length
    variance = jnp.maximum(ages @ year.length**2 * (1 + p["cv_length"] ** 2) - mean**2, 0.0)
    return following, {
        "spawners": spawners(stock, year, numbers),
        "f": f,
        "landings": catch,
        "ages_caught": ages,
        "catch": catch * year.catch_error,
        "index": (numbers.sum(axis=0) @ year.weight) ** p["index_power"] * year.index_error,
        "mean_length": mean + jnp.sqrt(variance / p["fish"]) * year.length_error,
    }


def managed(_: None, replicate: tuple[Stock, Year, Array, Array, Array]) -> tuple[Array, Values]:
    """The years between two assessments, for every rule: under its catch limit, or at its F where that is not NaN."""
    stock, years, *by_rule = replicate

    def under(numbers: Array, limit: Array, fixed_f: Array) -> tuple[Array, Values]:
        def one_year(numbers: Array, year: Year) -> tuple[Array, Values]:
            exposure = _exposure(stock, year, numbers)

            def catch_at(f: Array) -> Array:
                return f * _fished(stock, year, numbers, exposure, f)[1] @ year.weight

            f = fishing_for(catch_at, limit * year.share_taken, stock.p["max_f"])
            return recorded_step(stock, year, numbers, jnp.where(jnp.isnan(fixed_f), f, fixed_f))

        return jax.lax.scan(one_year, numbers, years)

    return jax.vmap(under)(*by_rule)

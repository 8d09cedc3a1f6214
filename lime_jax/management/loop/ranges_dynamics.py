"""The stocks of an operating-model file: one year's dynamics, the drawing of a replicate, and its length samples.

Numbers have axes (area, age), for ages 1 to the oldest, with no plus group.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtr

from lime_jax.biology.growth import double_normal, logistic, von_bertalanffy
from lime_jax.biology.population import (
    advance,
    autocorrelated,
    beverton_holt,
    equilibrium_recruitment,
    fishing_for,
    mean_numbers,
    survivorship,
)
from lime_jax.data.indicators import first_capture
from lime_jax.engine.inference.recovery import replicate_key
from lime_jax.engine.runtime.arrays import Array, Values

LEAST_F, MOST_F = 1e-4, 30.0  # searched, for the mean F of the history before it is capped
DEPLETION_TOLERANCE = 0.005
BIASES = ("catch", "maturity", "m", "linf", "k")
_NOISE = ("m", "linf", "k", "strength", "effort", "catch", "index", "length", "taken")
_GOLDEN = (3 - math.sqrt(5)) / 2
EDGES = np.linspace(0, 1.5, 76)  # in units of Linf


class SimulatedStock(NamedTuple):
    """What is constant in one replicate: its drawn parameters `p`, and its unfished spawning biomass per recruit."""

    p: Values
    maturity: Array
    unfished: Array


class Year(NamedTuple):
    """What varies by year. `strength` is that of next year's recruits; the last four are errors in data and catch."""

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


def spawners(stock: SimulatedStock, year: Year, numbers: Array) -> Array:
    return numbers.sum(axis=0) @ (year.weight * stock.maturity)


def _exposure(stock: SimulatedStock, year: Year, numbers: Array) -> Array:
    """The rate at which fish meet the gear, for an F of 1. Effort follows vulnerable biomass."""
    vulnerable = numbers @ (year.weight * year.vulnerability) + 1e-300
    effort = (vulnerable / vulnerable.sum()) ** stock.p["targeting"]
    return (effort / effort.sum() / areas(stock.p["area_size"]))[:, None] * year.vulnerability


def _fished(stock: SimulatedStock, year: Year, numbers: Array, exposure: Array, f: Array) -> tuple[Array, Array]:
    """Total mortality, and the numbers landed for each unit of F."""
    kept = 1 - stock.p["discard_rate"]
    z = year.m + f * exposure * (kept + (1 - kept) * stock.p["discard_mortality"])
    return z, (mean_numbers(numbers, z) * exposure).sum(axis=0) * kept


def step(
    stock: SimulatedStock, year: Year, numbers: Array, f: Array, recruits: Array | None = None
) -> tuple[Array, Array]:
    """Next year's numbers, and this year's landings at age for each unit of F."""
    p = stock.p
    z, landed = _fished(stock, year, numbers, _exposure(stock, year, numbers), f)
    if recruits is None:
        recruits = year.strength * beverton_holt(spawners(stock, year, numbers) / stock.unfished, p["steepness"])
    aged = advance(numbers, jnp.exp(-z), recruits * areas(p["area_share"]), plus_group=False)
    # The two flows balance when area 1 holds its unfished share.
    leaving = (1 - p["staying"]) * (aged[0] - aged[1] * p["area_share"] / (1 - p["area_share"]))
    return aged + jnp.array([[-1.0], [1.0]]) * leaving, landed


def recorded_step(stock: SimulatedStock, year: Year, numbers: Array, f: Array) -> tuple[Array, Values]:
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


def managed(_: None, replicate: tuple[SimulatedStock, Year, Array, Array, Array]) -> tuple[Array, Values]:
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


class Ranges(NamedTuple):
    """What replicates are drawn from: a random stream, and the lower and upper end of each parameter.

    `effort` has those ends at the years that the file lists, and `interpolation` takes those years to every year.
    """

    stream: Array
    parameters: Values
    effort: Array
    interpolation: Array


class Conditioned(NamedTuple):
    """A replicate at the start of its first managed year.

    usual: a year of its mean biology. future: the managed years. past: its records, `length` and `length_error`.
    sound: whether its selectivity and maturity are possible. depletion: the nearest to the drawn one that it reached.
    """

    stock: SimulatedStock
    usual: Year
    future: Year
    numbers: Array
    past: Values
    sound: Array
    depletion: Array


@dataclass(frozen=True)
class Conditioning:
    """A replicate as a function of its number, and of how often it has been redrawn."""

    max_age: int
    managed_years: int

    def __call__(self, ranges: Ranges, which: tuple[Array, Array]) -> Conditioned:
        history, knots = ranges.interpolation.shape
        names, total = sorted(ranges.parameters), history + self.managed_years
        uniform_key, normal_key = jax.random.split(jax.random.fold_in(replicate_key(ranges.stream, which[0]), which[1]))
        uniform = jax.random.uniform(uniform_key, (len(names) + knots,))
        # Time is the first axis, so that a longer future has the same random past.
        normal = jax.random.normal(normal_key, (total + 1, len(_NOISE)))
        noise = dict(zip(_NOISE, normal[1:].T, strict=True))
        p = {name: _between(ranges.parameters[name], uniform[i]) for i, name in enumerate(names)}
        p |= {f"{name}_bias": _mean_one(normal[0, i], p[f"{name}_bias_cv"]) for i, name in enumerate(BIASES)}
        p["fish"] = jnp.round(p["fish"])

        since = np.arange(total) - (history - 1)
        varying = [
            p[name] * (1 + p[f"{name}_trend"] / 100) ** since * _mean_one(noise[name], p[f"{name}_cv"])
            for name in ("m", "linf", "k")
        ]
        usual = self._years(p, p["m"], p["linf"], p["k"])
        years = self._years(p, *varying)._replace(
            strength=jnp.exp(
                p["sigma_r"] * autocorrelated(noise["strength"], p["autocorrelation"]) - p["sigma_r"] ** 2 / 2
            ),
            catch_error=p["catch_bias"] * _mean_one(noise["catch"], p["catch_cv"]),
            index_error=_mean_one(noise["index"], p["index_cv"]),
            length_error=noise["length"],
            share_taken=p["share_taken"] * _mean_one(noise["taken"], p["share_cv"]),
        )
        maturity = logistic(usual.length, p["maturity_l50"], p["maturity_width"])
        stock = SimulatedStock(
            p, maturity, spawners(SimulatedStock(p, maturity, np.ones(())), usual, _unfished(p, usual))
        )
        past, future = (jax.tree.map(lambda x, part=part: x[part], years) for part in np.s_[:history, history:])
        effort = ranges.interpolation @ _between(ranges.effort, uniform[len(names) :])
        effort *= jnp.exp(p["effort_sd"] * noise["effort"][:history] - p["effort_sd"] ** 2 / 2)
        numbers, record = _fished_down(stock, past, _unfished(p, usual), effort / effort.mean())
        full = p["selectivity_full"] * p["maturity_l50"]
        sound = (p["selectivity_l5"] < p["selectivity_full"]) & (jnp.maximum(full, p["maturity_l50"]) < p["linf"])
        depletion = record["spawners"][-1] / stock.unfished
        record |= {"length": past.length, "length_error": past.length_error}
        return Conditioned(stock, usual, future, numbers, record, sound, depletion)

    def _years(self, p: Values, m: Array, linf: Array, k: Array) -> Year:
        """Weight is relative to that at the mean Linf, as only ratios of biomass matter."""
        length = von_bertalanffy(np.arange(1.0, self.max_age + 1), linf[..., None], k[..., None], p["t0"])
        l5, full = (p[name] * p["maturity_l50"] for name in ("selectivity_l5", "selectivity_full"))
        vulnerability = double_normal(length, l5, full, p["linf"], p["selectivity_at_linf"])
        return Year(m, length, (length / p["linf"]) ** p["weight_b"], vulnerability, *[jnp.ones_like(m)] * 5)


def _between(ends: Array, share: Array) -> Array:
    return ends[0] + share * (ends[1] - ends[0])


def _mean_one(z: Array, cv: Array) -> Array:
    variance = jnp.log1p(cv**2)
    return jnp.exp(jnp.sqrt(variance) * z - variance / 2)


def _unfished(p: Values, usual: Year) -> Array:
    return areas(p["area_share"])[:, None] * survivorship(p["m"] + 0 * usual.length, plus_group=False)


def _fished_down(stock: SimulatedStock, years: Year, first: Array, effort: Array) -> tuple[Array, Values]:
    """The history under the catchability that leaves the drawn depletion in its last year, by bisection."""
    earlier, last = (jax.tree.map(lambda x, part=part: x[part], years) for part in np.s_[:-1, -1])

    def rates(log_q: Array) -> Array:
        return jnp.minimum(jnp.exp(log_q) * effort, stock.p["max_f"])

    def bisect(log_q: jax.Array, move: Array) -> tuple[jax.Array, None]:
        numbers, _ = jax.lax.scan(
            lambda n, now: (step(stock, now[0], n, now[1])[0], None), first, (earlier, rates(log_q)[:-1])
        )
        return log_q + jnp.where(
            spawners(stock, last, numbers) > stock.p["depletion"] * stock.unfished, move, -move
        ), None

    low, high = math.log(LEAST_F), math.log(MOST_F)
    log_q, _ = jax.lax.scan(bisect, jnp.asarray((low + high) / 2), (high - low) / 2.0 ** np.arange(2, 18))
    return jax.lax.scan(lambda n, now: recorded_step(stock, now[0], n, now[1]), first, (years, rates(log_q)))


def reference_points(_: None, replicate: tuple[SimulatedStock, Year, Year, Array]) -> Values:
    """FMSY and SSBMSY under the mean biology, and the most that a constant F lands in the last five managed years."""
    stock, usual, future, numbers = replicate

    def settled(f: Array) -> tuple[Array, Array]:
        # Where the fleet goes depends on where the fish are, so the equilibrium is run to rather than solved for.
        def one_year(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
            return step(stock, usual, state[0], f, jnp.ones(())), None

        start = _unfished(stock.p, usual), usual.weight
        (per_recruit, landed), _ = jax.lax.scan(one_year, start, length=2 * len(usual.weight) + 5)
        spawning = spawners(stock, usual, per_recruit)
        recruits = equilibrium_recruitment(spawning / stock.unfished, stock.p["steepness"])
        return recruits * f * landed @ usual.weight, recruits * spawning

    def late_yield(f: Array) -> tuple[Array, Array]:
        landed = jax.lax.scan(lambda n, year: step(stock, year, n, f), numbers, future)[1]
        return f * (landed * future.weight)[-5:].sum() / 5, f

    fmsy, (msy, ssb_msy) = _peak(settled, stock.p["max_f"], 22)
    return {"fmsy": fmsy, "msy": msy, "ssb_msy": ssb_msy, "best_yield": _peak(late_yield, stock.p["max_f"], 14)[1][0]}


def _peak(
    function: Callable[[Array], tuple[Array, Array]], max_f: Array, tries: int
) -> tuple[Array, tuple[Array, Array]]:
    """The F at which the first of a function's two results is greatest, by golden section on its logarithm."""

    def narrow(state: tuple[Array, ...], first: Array) -> tuple[tuple[Array, ...], None]:
        low, high, best, *found = state
        far = jnp.where(high - best > best - low, high, low)
        trial = jnp.where(first, best, best + _GOLDEN * (far - best))
        new = function(jnp.exp(trial))
        better = first | (new[0] > found[0])
        kept, dropped = jnp.where(better, trial, best), jnp.where(better, best, trial)
        bounds = jnp.where(dropped < kept, dropped, low), jnp.where(dropped > kept, dropped, high)
        return (*bounds, kept, *(jnp.where(better, a, b) for a, b in zip(new, found, strict=True))), None

    low, high = jnp.log(0.002) + 0 * max_f, jnp.log(max_f)
    start: tuple[Array, ...] = (low, high, high - _GOLDEN * (high - low), 0 * high, 0 * high)
    _, _, best, *found = jax.lax.scan(narrow, start, np.arange(tries) == 0)[0]
    return jnp.exp(best), (found[0], found[1])


def catch_lc(p: Values, ages_caught: Array, length: Array) -> np.ndarray:
    """ICES's Lc of the expected lengths, pooled over the years of arrays on (replicate, year, age)."""
    mean = (length / p["linf"][:, None, None])[..., None]
    at_age = np.diff(ndtr((EDGES - mean) / (p["cv_length"][:, None, None, None] * mean)))
    return first_capture(EDGES, np.einsum("rya,ryab->rb", ages_caught, at_age)) * p["linf"]


def mean_above(p: Values, lc: Array, ages_caught: Array, length: Array, error: Array) -> np.ndarray:
    """Each year's sample mean from `lc` up: normal, with the exact mean and variance of that share of the sample."""
    cut, sd = lc[:, None, None], p["cv_length"][:, None, None] * length
    z = (length - cut) / sd
    above, edge = ndtr(z), sd * np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
    moments = (above, length * above + edge, (length**2 + sd**2) * above + (length + cut) * edge)
    share, first, second = ((ages_caught * moment).sum(axis=-1) for moment in moments)
    with np.errstate(all="ignore"):
        mean = first / share
        variance = np.maximum(second / share - mean**2, 0) / np.maximum(share * p["fish"][:, None], 1)
        return np.maximum(mean + np.sqrt(variance) * error, lc[:, None])

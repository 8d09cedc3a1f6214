"""The integrated model: all its equations.

It joins the growth-type groups of Hordyk and others (2016) to the changing recruitment and fishing of Rudd and Thorson
(2018), in continuous time, and allows for the ways in which real samples stray from any such model.

Axes: period t (a year, or a block of years long ago), group g (sex and rank in size), age a (a fixed number of
classes, however long the fish live), length class l, gear r (a fleet between changes of its selectivity) and bin b.

    N_tga    = R(t − a) exp(−M_g a − ∫ Σ_r F_r(t − a + u) S_rg(u) du)          S_rga = Σ_l S_rl P(l | g, a)
    ln R_t   = ln BH(eggs_t−1) + yearly and lasting departures
    ln F_t   = the level that gives an SPR of about `spr_level` + a random walk back from today + yearly noise
    lengths  ~ Dirichlet-multinomial, about shares ∝ Σ_ga N_tga P(l | g, a) S_rl × exp(misfit(b) + tilt × b / Linf)
    catch    ~ lognormal, about F × the stock that the gears select          index ~ lognormal, about q × that stock
    effort   ~ lognormal, about F over a catchability that creeps upwards    aged fish ~ lengths, age by age

The misfit is a smooth curve that all years share, and each sample has its own tilt. The data set the size of both.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.growth import age_length_key, logistic, mean_logistic, midpoints, von_bertalanffy
from lime_jax.biology.population import beverton_holt
from lime_jax.biology.reference_points import PerRecruit, equilibrium, reference_points
from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.observations import Deviation, DirichletMultinomial, Lognormal, Observation
from lime_jax.models.series import SeriesData

# Three ranks in size, by Gauss-Hermite's rule, carry this share of the variance in length at age through life.
RANKS, RANK_SHARES, LASTING_VARIANCE = math.sqrt(3) * np.array([-1.0, 0, 1]), np.array([1, 4, 1]) / 6, 0.5
GENERATIONS = 3  # for which the first period's fishing had gone on
REFUGE = 0.01  # of the unfished eggs come from beyond the fishery, since a stock that is sampled has not died out
PROPORTION_FLOOR = 1e-5


class Series(NamedTuple):
    """Departures through time, as the sum of two processes with known correlations and unknown sizes a and b.

    The rows of `whitening` are independent, with the variances a² `first` + b² `second`.
    """

    whitening: Array
    first: Array
    second: Array

    def sd(self, a: Array, b: Array) -> Array:
        return jnp.sqrt(a**2 * self.first + b**2 * self.second)


class Time(NamedTuple):
    """How periods, ages and the time between them line up. Any life span and history fit in these few shapes.

    ages (age + 1): the edges of the age classes.
    lived (age, lag, age): the years that a fish now of one age spent at another, within each span of the past.
    past (period, lag, period) and born (period, age, period): each period's share of a span, and of an age's births.
    years (period): its middle, counted back from the last. of_year (year): the period of each reported year.
    """

    ages: Array
    lived: Array
    past: Array
    born: Array
    years: Array
    of_year: Array
    fishing: Series
    recruitment: Series
    recruitment_variance: Array  # (2, period): of each of its two processes, at a size of 1


class Samples(NamedTuple):
    """counts (sample, bin), with each sample's period, gear and fleet. The first and last bins are open.

    binning (length class, bin): the bin of each class. curves (curve, bin): the smooth shapes that make up the misfit.
    tilt (bin): length over Linf. tilt_whitening (sample, sample): undoes the tilts' correlation from year to year.
    """

    edges: Array
    counts: Array
    period: Array
    gear: Array
    fleet: Array
    binning: Array
    curves: Array
    tilt: Array
    tilt_whitening: Array
    most_effective: Array


class Aged(NamedTuple):
    """counts (age read, bin), and the weight of each age class in each age read."""

    counts: Array
    classes: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class IntegratedData:
    """classes (length class + 1): their edges. shares (period, gear): of the catch. Series: (period, 1, fleet).

    male: Linf, k and M as multiples of the females', and t0 as a difference; None for one sex.
    catch_exponent, share_exponent: of length in the unit of the catch and of `shares`; zero for numbers.
    maturity_ratio: l95 over l50, so that the curve slides whole.
    """

    time: Time
    classes: Array
    samples: Samples
    shares: Array
    catch: SeriesData
    effort: SeriesData
    index: SeriesData | None
    aged: Aged | None
    male: Values | None
    catch_exponent: Array
    share_exponent: Array
    maturity_ratio: Array


class Life(NamedTuple):
    """On axes (group, age), but for key (group, age, length class), m (group, 1) and share (group, 1) of recruits."""

    key: Array
    m: Array
    share: Array
    eggs: Array


def life_at(p: Values, data: IntegratedData, ages: Array) -> Life:
    """For classes of age with these edges."""
    sexes = [[p[name] for name in ("linf", "k", "t0", "m")]]
    if (male := data.male) is not None:
        sexes.append([p["linf"] * male["linf"], p["k"] * male["k"], p["t0"] + male["t0"], p["m"] * male["m"]])
    linf, k, t0, m = jnp.repeat(jnp.array(sexes), len(RANKS), axis=0).T[..., None]
    rank, share = (np.tile(values, len(sexes))[:, None] for values in (RANKS, RANK_SHARES / len(sexes)))
    mean = von_bertalanffy(midpoints(ages), linf, k, t0) + 0.01 * linf * jnp.exp(
        -30 * k * (midpoints(ages) - t0).clip(0)
    )
    length = mean * jnp.exp(rank * p["cv_length"] * math.sqrt(LASTING_VARIANCE) - 0.25 * p["cv_length"] ** 2)
    grown = jnp.diff(von_bertalanffy(ages, linf, k, t0))
    sd = jnp.sqrt((1 - LASTING_VARIANCE) * (p["cv_length"] * mean) ** 2 + grown**2 / 12)
    key = age_length_key(length, (sd / length)[..., None], data.classes)
    middle = midpoints(data.classes)
    mature = logistic(middle, p["maturity_l50"], p["maturity_l50"] * (data.maturity_ratio - 1))
    female = np.arange(len(rank))[:, None] < len(RANKS)
    return Life(key, m, share, key @ (mature * (middle / data.classes[-1]) ** p["fecundity_b"]) * female * share)


def at_age(life: Life, at_length: Array) -> Array:
    """On axes (gear, group, age). In this order, derivatives need not transpose the key."""
    return jnp.moveaxis(life.key @ at_length.T, -1, 0)


def body_size(data: IntegratedData, exponent: Array) -> Array:
    return (midpoints(data.classes) / data.classes[-1]) ** exponent


class Population(NamedTuple):
    """In the middle of each period, for an unfished recruitment of 1 a year."""

    life: Life
    selectivity: Array  # (gear, length class)
    selected: Array  # (gear, group, age)
    shares: Array  # (period, gear): of F
    f: Array  # (period)
    recruits_at_age: Array  # (period, age)
    fished: Array  # (period, group, age): the fishing mortality met so far
    numbers: Array  # (period, group, age), for one recruit to each group
    unfished: Array  # (group, age)
    depletion: Array  # (period)
    first_spr: Array


def project(p: Values, data: IntegratedData) -> Population:
    time = data.time
    life = life_at(p, data, time.ages)
    selectivity = mean_logistic(data.classes, p["selectivity_l50"][:, None], p["selectivity_width"][:, None])
    selected = at_age(life, selectivity)
    exposure = jnp.einsum("rgu,aju->rjga", selected, time.lived)
    lifetime = exposure.sum(axis=1)
    unfished = jnp.diff(time.ages) * jnp.exp(-life.m * midpoints(time.ages))
    spawning = life.eggs / (unfished * life.eggs).sum()

    shares = data.shares
    if len(selectivity) > 1:
        # A gear's share of F is its share of the catch over the stock that it selects, here as fished at F = M.
        size = at_age(life, selectivity * body_size(data, data.share_exponent))
        shares = shares / (size * life.share * unfished * jnp.exp(-p["m"] * lifetime)).sum(axis=(1, 2))
        shares = shares / shares.sum(axis=1, keepdims=True)
    # Pressure is F times the years of fishing that the average egg's mother has met, so it all but decides SPR.
    years_exposed = shares[-1] @ (lifetime * unfished * spawning).sum(axis=(1, 2)) + 0.05 / p["m"]
    f = p["pressure"] / years_exposed

    fished = jnp.einsum("trj,rjga->tga", jnp.einsum("tjs,sr->trj", time.past, f[:, None] * shares), exposure)
    recruits_at_age = jnp.tensordot(p["recruits"], time.born, (0, 2))
    per_recruit = unfished * jnp.exp(-fished)
    numbers = recruits_at_age[:, None] * per_recruit
    depletion, first_spr = jnp.tensordot(numbers, spawning, 2), (per_recruit[0] * spawning).sum()
    return Population(
        life, selectivity, selected, shares, f, recruits_at_age, fished, numbers, unfished, depletion, first_spr
    )


def selected_stock(population: Population, data: IntegratedData, exponent: Array) -> tuple[Array, Array]:
    """What the gears select in each period, as a share of what the last period's would unfished; and the latter."""
    life, shares = population.life, population.shares
    size = at_age(life, population.selectivity * body_size(data, exponent)) * life.share
    unfished = shares[-1] @ jnp.tensordot(size, population.unfished, 2)
    return (jnp.einsum("tga,rga->tr", population.numbers, size) * shares).sum(axis=1) / unfished, unfished


def expected_recruits(p: Values, population: Population) -> Array:
    first = population.first_spr
    for _ in range(GENERATIONS - 1):
        first = population.first_spr * beverton_holt(first + REFUGE, p["steepness"])
    return beverton_holt(jnp.concatenate([first[None], population.depletion[:-1]]) + REFUGE, p["steepness"])


def pressure_at(spr: Array) -> Array:
    """About the pressure that gives this SPR, for most fish and gears."""
    return 2 * (spr**-0.5 - 1)


def _shares(caught: Array) -> Array:
    bins = caught.shape[-1]
    return (caught / (caught @ np.ones((bins, 1))) + PROPORTION_FLOOR) / (1 + bins * PROPORTION_FLOOR)


def observations(p: Values, data: IntegratedData) -> dict[str, Observation | None]:
    population, time, samples = project(p, data), data.time, data.samples
    in_bins = jnp.tensordot(population.life.key, population.selectivity.T[..., None] * samples.binning[:, None], 1)
    in_bins *= population.life.share[..., None, None]
    by_gear = jnp.tensordot(population.numbers[samples.period], in_bins, 2)
    caught = (by_gear * (samples.gear[:, None] == np.arange(by_gear.shape[1]))[..., None]).sum(axis=1)
    distortion = (p["misfit"] @ samples.curves)[samples.fleet] + p["tilt"][:, None] * samples.tilt
    effective = 1 / (1 / p["effective_fish"] + 1 / samples.most_effective)

    def clustered(counts: Array, caught: Array) -> Observation:
        return DirichletMultinomial(counts, _shares(caught), effective / counts.sum(axis=1).clip(1e-9), samples.edges)

    stock = selected_stock(population, data, data.catch_exponent)[0]
    catch = p["unfished_stock"] * population.f * stock
    effort = population.f / p["effort_q"] * jnp.exp(p["creep"] * time.years)
    index = aged = None
    if data.index is not None:
        expected = p["q"] * selected_stock(population, data, p["weight_b"])[0][:, None, None]
        index = Lognormal(data.index.values, expected, jnp.hypot(data.index.sd, p["sigma_index"]), data.index.observed)
    if data.aged is not None:
        # Within an age, only the groups' survival matters.
        within = jnp.einsum("ga,garb,r->ab", jnp.exp(-population.fished[-1]), in_bins, population.shares[-1])
        aged = clustered(data.aged.counts, data.aged.classes @ within + 1e-30)

    fishing, recruitment = time.fishing, time.recruitment
    sigmas = jnp.stack([p["sigma_r"], p["sigma_regime"]])
    return {
        "lengths": clustered(samples.counts, caught * jnp.exp(distortion)),
        "catch": data.catch.about(catch[:, None, None], p["sigma_catch"]),
        "effort": data.effort.about(effort[:, None, None], p["sigma_effort"]),
        "index": index,
        "ages": aged,
        "fishing": Deviation(
            fishing.whitening @ jnp.log(p["pressure"] / pressure_at(p["spr_level"])),
            fishing.sd(p["sigma_f_noise"], p["sigma_f"]),
        ),
        "recruitment": Deviation(
            recruitment.whitening @ jnp.log(p["recruits"] / expected_recruits(p, population)),
            recruitment.sd(*sigmas),
            mean=recruitment.whitening @ (-0.5 * sigmas**2 @ time.recruitment_variance),
        ),
        "misfit": Deviation(p["misfit"], p["sigma_misfit"]),
        "tilt": Deviation(samples.tilt_whitening @ p["tilt"], p["sigma_tilt"]),
    }


def draw_effects(key: Array, p: Values, data: IntegratedData) -> Values:
    keys, time = jax.random.split(key, 4), data.time

    def departures(key: Array, series: Series, a: Array, b: Array) -> Array:
        return jnp.linalg.solve(series.whitening, series.sd(a, b) * jax.random.normal(key, time.years.shape))

    walk = departures(keys[0], time.fishing, p["sigma_f_noise"], p["sigma_f"])
    p = p | {"pressure": pressure_at(p["spr_level"]) * jnp.exp(walk)}
    sigmas = jnp.stack([p["sigma_r"], p["sigma_regime"]])
    strength = jnp.exp(departures(keys[1], time.recruitment, *sigmas) - 0.5 * sigmas**2 @ time.recruitment_variance)

    def settle(_: int, recruits: Array) -> Array:
        """Each pass gets one more period right."""
        return strength * expected_recruits(p, project(p | {"recruits": recruits}, data))

    tilts = p["sigma_tilt"] * jax.random.normal(keys[3], p["tilt"].shape)
    return {
        "pressure": p["pressure"],
        "recruits": jax.lax.fori_loop(0, len(strength), settle, strength),
        "misfit": p["sigma_misfit"] * jax.random.normal(keys[2], p["misfit"].shape),
        "tilt": jnp.linalg.solve(data.samples.tilt_whitening, tilts),
    }


def per_recruit(p: Values, data: IntegratedData, life: Life) -> PerRecruit:
    weight = life.key @ body_size(data, p["weight_b"]) * life.share
    return PerRecruit(life.m, life.eggs, weight, p["steepness"], plus_group=False, widths=jnp.diff(data.time.ages))


def derived(p: Values, data: IntegratedData) -> Values:
    population, of_year = project(p, data), data.time.of_year
    stock, selected = per_recruit(p, data, population.life), jnp.tensordot(population.shares, population.selected, 1)
    f30, f40 = reference_points(stock, selected[-1]).f_at_spr
    yearly = {
        "spr": equilibrium(stock, population.f[:, None, None] * selected)[0],
        "f": population.f,
        "f_over_m": population.f / p["m"],
        "f_over_f40": population.f / f40,
        "depletion": population.depletion,
        "recruitment": p["recruits"],
    }
    return {name: values[of_year] for name, values in yearly.items()} | {
        "f30": f30,
        "f40": f40,
        "selectivity_l95": p["selectivity_l50"] + p["selectivity_width"],
        "selectivity": population.selectivity.clip(1e-9, 1 - 1e-9),
    }

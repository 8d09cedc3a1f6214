"""The integrated model's population and likelihood. `quantities.py` has what is reported from them.

It joins the growth-type groups of Hordyk and others (2016) to the changing recruitment and fishing of Rudd and Thorson
(2018), in continuous time, and allows for the ways in which real samples stray from any such model.

Axes: period t, growth group g, age a, length class l, gear r and bin b. `arrays.py` describes them and the data.

    N_tga    = R(t − a) exp(−∫ M_g(u) + Σ_r F_r(t − a + u) S_rg(u) du)         S_rga = Σ_l S_rl P(l | g, a)
    ln R_t   = ln BH(eggs_t−1) + yearly and lasting departures
    ln F_t   = the level that gives an SPR of about `spr_level` + what the history implies + a walk back from today
               + yearly noise
    lengths  ~ tempered multinomial, about shares ∝ Σ_ga N_tga P(l | g, a) S_rl × exp(misfit(b) + tilt(b))
    catch    ~ lognormal, about F × the stock that the gears select    index ~ lognormal, about a drifting q × its own
    effort   ~ lognormal, about F over a catchability that creeps      aged fish ~ lengths, age by age

Dated samples meet cohorts that were born with a season, and grow with one.

Gears that were not sampled take the rest of the catch, with one curve of their own that no sample shows.

The misfit is a smooth curve that all years share, and each sample has its own tilt. The data set the size of both.

The functions run on NumPy arrays or on JAX's, and the parameters may have leading axes.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.growth import age_length_key, logistic, mean_logistic, midpoints, softplus, von_bertalanffy
from lime_jax.biology.population import beverton_holt, survivorship
from lime_jax.engine.model.observations import Deviation, Lognormal, Normal, Observation, TemperedMultinomial
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.engine.runtime.linalg import positive_inverse
from lime_jax.models.integrated.arrays import Dates, Departures, GrowthGroups, IntegratedData, Samples, Time, Weights
from lime_jax.models.integrated.components import YearlyStock
from lime_jax.models.integrated.seasons import HARMONICS, POINTS, harmonics

# Three ranks in size, by Gauss-Hermite's rule, carry this share of the variance in length at age through life.
RANKS, RANK_SHARES, LASTING_VARIANCE = math.sqrt(3) * np.array([-1.0, 0, 1]), np.array([1, 4, 1]) / 6, 0.5
GENERATIONS = 3  # for which the first period's fishing had gone on
REFUGE = 0.01  # of the unfished eggs come from beyond the fishery, since a stock that is sampled has not died out
PROPORTION_FLOOR = 1e-4  # in each bin, so that a stray fish does not decide the fit
ADULT = 0.75  # the share of Linf at which an M that falls with length has its given value
STATEMENTS = (
    "lengths",
    "ages",
    "catch",
    "effort",
    "index",
    "drift",
    "history",
    "growth",
    "seasons",
    "fishing",
    "recruitment",
)
LIGHTER_ALONE, LIGHTER_WITH_SERIES = 4.0, 1.0  # how much more light fishing varies; see `walk_sd`
RECENT = 10  # periods by which fishing is judged to be light
GROWTH_ERROR = np.array([[0.14, -0.24], [0.0, 0.32]])  # in ln Linf and ln k, for each unit of `sigma_misfit`
UNSAMPLED_WIDTH = 0.3  # from l50 to l95, as a share of l50
SEASON_SD = np.array([1.3, 0.7, 1.3, 0.7])  # of each harmonic of the births, for each unit of `sigma_season`
SHARPEST_SEASON = 1.5  # in those units
MOST_EFFECTIVE = 200.0  # fish in a year, from all fleets together


def wide(value: Array) -> Array:
    """A parameter with two more axes, so that it broadcasts over groups and ages."""
    return value[..., None, None]


def flat(by_group_and_age: Array) -> Array:
    """With groups and ages on one axis, for matrix products."""
    return by_group_and_age.reshape(*by_group_and_age.shape[:-2], -1)


def total(by_group_and_age: Array) -> Array:
    """The sum over groups and ages."""
    return by_group_and_age.sum(axis=(-2, -1))


def by_sample(rows: Array, chosen: Array) -> Array:
    """Each sample's own row, from the last axis but one. JAX differentiates a product much faster than an index."""
    if namespace(rows, chosen) is np:
        return rows[..., chosen, :]
    return (chosen[:, None] == np.arange(rows.shape[-2])) @ rows


class Growth(NamedTuple):
    key: Array  # (group, age, length class)
    grown: Array  # (group, age): mean length over Linf


def as_seen(p: Values) -> Values:
    """With the Linf and k that dated samples show.

    Fish come and go by size, so those stray from what ageing would find, and the more so the worse the samples fit.
    """
    if "growth_error" not in p:
        return p
    strayed = namespace(p["growth_error"]).exp(p["growth_error"] @ GROWTH_ERROR)
    return p | {"linf": p["linf"] * strayed[..., 0], "k": p["k"] * strayed[..., 1]}


def growth(p: Values, body: GrowthGroups, ages: Array) -> Growth:
    """The distribution of length in each group, for classes of age with these edges."""
    p = as_seen(p)
    linf, k, cv = wide(p["linf"]) * body.linf, wide(p["k"]) * body.k, wide(p["cv_length"])
    if "male_linf" in p:
        linf, k = linf * wide(p["male_linf"]) ** (1 - body.female), k * wide(p["male_k"]) ** (1 - body.female)
    xp, t0, age = namespace(linf, k, cv), wide(p["t0"]) + body.t0, midpoints(ages)
    mean = von_bertalanffy(age, linf, k, t0) + 0.01 * linf * xp.exp(-30 * k * xp.maximum(age - t0, 0))
    length = mean * xp.exp(body.rank * cv * math.sqrt(LASTING_VARIANCE) - 0.25 * cv**2)
    within = xp.diff(von_bertalanffy(ages, linf, k, t0))
    sd = xp.sqrt((1 - LASTING_VARIANCE) * (cv * mean) ** 2 + within**2 / 12)
    return Growth(age_length_key(length, (sd / length)[..., None], body.classes, rough=True), mean / linf)


class AgeSchedules(NamedTuple):
    """On axes (group, age), but for key (group, age, length class). Eggs are for one recruit to the whole stock."""

    key: Array
    m: Array
    eggs: Array


def life_at(p: Values, body: GrowthGroups, ages: Array, sizes: Growth | None = None) -> AgeSchedules:
    """Length, natural mortality and eggs at age. Eggs follow weight, unless they have an exponent of their own."""
    key, grown = growth(p, body, ages) if sizes is None else sizes
    length, age, l50 = midpoints(body.classes), midpoints(ages)[:, None], wide(p["maturity_l50"])
    mature = logistic(length, l50, l50 * (body.maturity_ratio - 1))
    if body.maturity_at_age is not None:
        mature = logistic(age, *body.maturity_at_age)
    for curve, at in ((body.male_at_length, length), (body.male_at_age, age)):
        if curve is not None:
            male = logistic(at, *curve)
            mature = body.spawners[0] * mature * (1 - male) + body.spawners[1] * male
    laid = mature * (length / body.classes[-1]) ** wide(p.get("fecundity_b", p["weight_b"]))
    eggs = (key[..., None, :] @ laid[..., None, :, :, None])[..., 0, 0] * body.female * body.share
    return AgeSchedules(key, wide(p["m"]) * body.m * (ADULT / grown.clip(0.1)) ** body.m_exponent, eggs)


def body_size(body: GrowthGroups, exponent: Array) -> Array:
    """Length to that power in each class, on a scale of its own: weight for `weight_b`, and numbers for zero."""
    return (midpoints(body.classes) / body.classes[-1]) ** exponent[..., None]


def _gear_curves(l50: Array, width: Array, dome: Array, linf: Array, classes: Array) -> Array:
    """On axes (gear, length class). Past its l95 a curve falls as a normal one does, by exp(−dome) at about Linf."""
    l50, width, linf = l50[..., None], width[..., None], wide(linf)
    top = l50 + width
    past = 0.03 * softplus((midpoints(classes) - top) / (0.03 * linf))
    reach = 0.25 + 0.05 * softplus((0.75 - top / linf) / 0.05)
    falling = -dome[..., None] * (past / reach) ** 2
    return mean_logistic(classes, l50, width) * namespace(falling).exp(falling)


def selectivity(p: Values, body: GrowthGroups) -> Array:
    """The curves of the gears that were sampled."""
    return _gear_curves(p["selectivity_l50"], p["selectivity_width"], p["dome"], p["linf"], body.classes)


def _unsampled_curve(p: Values, body: GrowthGroups) -> Array:
    """The one curve that stands for all the gears that were not."""
    l50 = (p["unsampled_l50"] * p["linf"])[..., None]
    return _gear_curves(l50, UNSAMPLED_WIDTH * l50, p["unsampled_dome"][..., None], p["linf"], body.classes)


def with_unsampled(p: Values, body: GrowthGroups, gears: Array, sampled: Array) -> Array:
    """The curves by which F kills, when each sampled gear has this share of it and the unsampled ones the rest."""
    if "unsampled_l50" not in p:
        return gears
    return sampled[..., None] * gears + (1 - sampled[..., None]) * _unsampled_curve(p, body)


def at_age(key: Array, at_length: Array) -> Array:
    """From axes (anything, length class) to (anything, group, age)."""
    found = at_length @ key.reshape(*key.shape[:-3], -1, key.shape[-1]).swapaxes(-1, -2)
    return found.reshape(*found.shape[:-1], *key.shape[-3:-1])


def lifetime_f_at(spr: Array) -> Array:
    """About the lifetime F that gives this SPR, for most fish and gears."""
    return 2 * (spr**-0.5 - 1)


def lifetime_f(p: Values) -> Array:
    """Each period's F times the years of fishing that the average egg's mother has met. It all but decides SPR."""
    return lifetime_f_at(p["spr_level"])[..., None] * p["relative_f"]


class Population(NamedTuple):
    """In the middle of each period, for an unfished recruitment of 1 a year."""

    life: AgeSchedules
    weight: Array  # (length class), on a scale of its own
    selectivity: Array  # (gear, length class)
    killing: Array  # likewise, with the unsampled gears counted in
    selected: Array  # (gear, group, age): `killing` at age
    exposure: Array  # (lag and gear, group and age): the selected years lived
    shares: Array  # (period, gear): of F
    sampled: Array  # (gear): the part of that which is the sampled gear's own
    f: Array  # (period)
    years_exposed: Array  # lifetime F over F
    recruits_at_age: Array  # (period, age)
    survival: Array  # (period, group, age): of all but the usual natural mortality
    unfished: Array  # (group, age), for one recruit to each group
    numbers: Array  # (period, group, age), likewise
    spawning: Array  # (group, age): eggs, as a share of the unfished stock's
    at_length: Array  # (period, length class)


def _split_of_f(
    p: Values, data: IntegratedData, life: AgeSchedules, gears: Array, unfished: Array, weight: Array
) -> tuple[Array, Array]:
    """`Population.shares` and `Population.sampled`.

    A gear's F is its catch over the stock that it selects, here as fished at F = M. The unsampled gears take a catch in
    proportion to each sampled one's, so they are counted in with each, and need no axis of their own.
    """
    xp, widths = namespace(life.m, gears), data.time.ages[1:] - data.time.ages[:-1]
    lived_before = widths[:, None] * (np.triu(np.ones((len(widths),) * 2)) - np.eye(len(widths)) / 2)

    def f_per_catch(curves: Array, in_weight: Array) -> Array:
        left = xp.exp(-wide(p["m"][..., None]) * (at_age(life.key, curves) @ lived_before))
        size = at_age(life.key, curves * weight[..., None, :] ** in_weight) * data.body.share
        return 1 / total(size * left * unfished[..., None, :, :])

    sampled = xp.ones(gears.shape[:-1])
    if "unsampled_l50" in p:
        own = data.sampled_share * f_per_catch(gears, data.catch_in_weight)
        others = (1 - data.sampled_share) * f_per_catch(_unsampled_curve(p, data.body), data.catch_in_weight)
        sampled = own / (own + others)
    if gears.shape[-2] == 1:
        return data.shares, sampled
    shares = data.shares * (f_per_catch(gears, data.shares_in_weight) / sampled)[..., None, :]
    return shares / shares.sum(axis=-1, keepdims=True), sampled


def project(p: Values, data: IntegratedData, sizes: Growth | None = None) -> Population:
    """Follow every cohort through the fishing that it has met."""
    time, body = data.time, data.body
    life, gears = life_at(p, body, time.ages, sizes), selectivity(p, body)
    xp, widths, (periods, lags, _) = namespace(life.m, gears), time.ages[1:] - time.ages[:-1], time.past.shape
    unfished = widths * survivorship(life.m * widths, plus_group=False) * xp.exp(-0.5 * life.m * widths)
    spawning, weight = life.eggs / wide(total(unfished * life.eggs)), body_size(body, p["weight_b"] + 0 * p["m"])
    shares, sampled = _split_of_f(p, data, life, gears, unfished, weight)
    killing = with_unsampled(p, body, gears, sampled)
    selected, lived = at_age(life.key, killing), time.lived.reshape(len(widths), -1)
    exposure = (selected.reshape(-1, len(widths)) @ lived).reshape(*selected.shape[:-1], lags, -1)
    lifetime = exposure.sum(axis=-2)
    exposure = xp.moveaxis(exposure, -2, -4).reshape(*selected.shape[:-3], lags * gears.shape[-2], -1)
    met = total(lifetime * (unfished * spawning)[..., None, :, :])
    years_exposed = (shares[..., -1, :] * met).sum(axis=-1) + 0.05 / p["m"]
    f = lifetime_f(p) / years_exposed[..., None]

    lagged = time.past.reshape(-1, periods) @ (f[..., None] * shares)
    deaths = lagged.reshape(*lagged.shape[:-2], periods, -1) @ exposure
    if (change := process(p, data, "m")) is not None:
        natural = (life.m @ lived).reshape(len(life.m), lags, -1).swapaxes(0, 1)
        deaths = deaths + time.past @ jnp.expm1(change) @ flat(natural)
    survival = xp.exp(-deaths).reshape(*deaths.shape[:-1], *unfished.shape[-2:])
    recruits_at_age = (p["recruits"] @ time.born.reshape(-1, periods).T).reshape(*p["recruits"].shape, -1)
    numbers = survival * (unfished[..., None, :, :] * recruits_at_age[..., None, :])
    at_length = flat(numbers * body.share) @ life.key.reshape(*life.key.shape[:-3], -1, life.key.shape[-1])
    return Population(
        life=life,
        weight=weight,
        selectivity=gears,
        killing=killing,
        selected=selected,
        exposure=exposure,
        shares=shares,
        sampled=sampled,
        f=f,
        years_exposed=years_exposed,
        recruits_at_age=recruits_at_age,
        survival=survival,
        unfished=unfished,
        numbers=numbers,
        spawning=spawning,
        at_length=at_length,
    )


def vulnerability(population: Population, data: IntegratedData) -> Array:
    """What a fish of each length adds to the catch for each unit of F, then to each index: (period, series, length)."""
    fished = (population.shares @ population.killing)[..., None, :]
    weight = population.weight[..., None, None, :]
    found = fished * weight**data.catch_in_weight
    if (indices := data.indices) is None:
        return found
    followed = indices.gears @ population.selectivity[..., None, :, :]
    followed = followed + fished * (1 - indices.gears.sum(axis=-1, keepdims=True))
    return namespace(found).concatenate([found, followed * weight ** indices.in_weight[:, None]], axis=-2)


class Totals(NamedTuple):
    """All that the series need of the population. `selected` (period, series) is a share of `unfished` (series)."""

    f: Array
    selected: Array
    depletion: Array
    first_spr: Array
    unfished: Array


def totals(population: Population, data: IntegratedData) -> Totals:
    """Sum the population into the stock that each series follows, and its eggs."""
    weights, spawning = vulnerability(population, data), population.spawning
    present = (population.unfished * data.body.share)[..., None, :, :]
    unfished = total(at_age(population.life.key, weights[..., -1, :, :]) * present)
    return Totals(
        f=population.f,
        selected=(weights @ population.at_length[..., None])[..., 0] / unfished[..., None, :],
        depletion=(flat(population.numbers) @ flat(spawning)[..., None])[..., 0],
        first_spr=total(population.survival[..., 0, :, :] * population.unfished * spawning),
        unfished=unfished,
    )


def process(p: Values, data: IntegratedData, target: str) -> Array | None:
    """What the users' processes add to the logarithm of the target in each period; None if none acts on it."""
    changes = [
        one.function(p, own) for one, own in zip(data.extensions, data.extra, strict=True) if one.changes == target
    ]
    if not changes:
        return None
    years = data.time.of_year == np.arange(len(data.shares))[:, None]
    return years @ jnp.broadcast_to(sum(changes), data.time.of_year.shape) / years.sum(axis=1).clip(1)


def _changed(values: Array, p: Values, data: IntegratedData, target: str) -> Array:
    change = process(p, data, target)
    return values if change is None else values * jnp.exp(change)


def expected_recruits(p: Values, data: IntegratedData, stock: Totals) -> Array:
    """Expected recruits in each period, from Beverton-Holt. This is the mean, not the median."""
    first = stock.first_spr
    for _ in range(GENERATIONS - 1):
        first = stock.first_spr * beverton_holt(first + REFUGE, p["steepness"])
    parents = namespace(first).concatenate([first[..., None], stock.depletion[..., :-1]], axis=-1)
    return _changed(beverton_holt(parents + REFUGE, p["steepness"][..., None]), p, data, "recruitment")


def _median_strength(p: Values, time: Time) -> Array:
    yearly, lasting = time.recruitment_variance
    variance = p["sigma_r"][..., None] ** 2 * yearly + p["sigma_regime"][..., None] ** 2 * lasting
    return namespace(variance).exp(-0.5 * variance)


def expected_relative_f(p: Values, data: IntegratedData) -> Array:
    """Each period's fishing as a multiple of its level, as the history of the fishery leads one to expect."""
    unmanaged, managed = data.history.expected
    shift = unmanaged + p["managed"][..., None] * (managed - unmanaged)
    return _changed(namespace(shift).exp(shift), p, data, "fishing")


def walk_sd(p: Values, data: IntegratedData, usual: Array) -> Array:
    """The SD of the yearly step in ln F. Light fishing varies by more, in proportion, than heavy fishing.

    Were it not so, lengths that merely stay the same would count as proof that fishing is light, since a change in a
    small F leaves no trace in them. It does leave one in a catch or an effort, so with those the effect is weaker.
    """
    lighter = LIGHTER_ALONE if data.catch is None and data.effort is None else LIGHTER_WITH_SERIES
    recent = lifetime_f_at(p["spr_level"]) * usual[..., -RECENT:].mean(axis=-1)
    return p["sigma_f"] * (1 + lighter / (recent + 0.5)) / (1 + lighter / 1.8)


def claimed_sums(p: Values, data: IntegratedData, stock: Totals) -> Array:
    """The model's value for each thing that the user says of effort or depletion."""
    xp, claims = namespace(stock.f), data.history.claims
    return xp.log(p["relative_f"]) @ claims[:, 0].T + xp.log(stock.depletion) @ claims[:, 1].T


def _dated_effects(p: Values) -> dict[str, tuple[str, Array]]:
    """The random effects of dated samples, each with its SD.

    The season's size is estimated. Were it fixed, months with no cohorts would be put down to slow growth, which blurs
    them. Both SDs level off: samples cannot tell a sharp pulse from a sharper one, and however badly they fit, the
    growth that they show strays by no more than at a misfit of 1.
    """

    def up_to(most: float, name: str) -> Array:
        return p[name][..., None] / (1 + (p[name][..., None] / most) ** 4) ** 0.25

    return {
        "growth": ("growth_error", up_to(1.0, "sigma_misfit")),
        "seasons": ("season", up_to(SHARPEST_SEASON, "sigma_season") * SEASON_SD),
    }


def series(p: Values, data: IntegratedData, stock: Totals) -> dict[str, Normal]:
    """The catch, effort and indices, and how fishing and recruitment move."""
    xp, time, history = namespace(stock.f, p["relative_f"]), data.time, data.history
    strength = p["recruits"] / (expected_recruits(p, data, stock) * _median_strength(p, time))
    usual = expected_relative_f(p, data)
    found: dict[str, Normal] = {}
    if data.catch is not None:
        catch = p["unfished_stock"][..., None] * stock.f * stock.selected[..., 0]
        found["catch"] = data.catch.about(catch, p["sigma_catch"][..., None])
    if data.effort is not None:
        effort = stock.f / p["effort_q"][..., None] * xp.exp(p["creep"][..., None] * time.years)
        found["effort"] = data.effort.about(effort, p["sigma_effort"][..., None])
    if (indices := data.indices) is not None:
        drift = (p["drift"][..., None, :] @ indices.drifts)[..., 0, :].swapaxes(-1, -2)
        expected = p["q"][..., None, :] * xp.exp(drift) * stock.selected[..., 1:]
        if (change := process(p, data, "catchability")) is not None:
            expected = expected * jnp.exp(change)[:, None]
        sd = xp.hypot(indices.series.sd, wide(p["sigma_index"]))
        found["index"] = Lognormal(indices.series.values, expected, sd, indices.series.observed)
        found["drift"] = Deviation(flat(p["drift"]), p["sigma_drift"][..., None])
    if "growth_error" in p:
        found |= {name: Deviation(p[effect], sd) for name, (effect, sd) in _dated_effects(p).items()}
    if len(history.claims):
        found["history"] = Deviation(claimed_sums(p, data, stock) - history.claimed, history.claim_sd)
    return found | {
        "fishing": history.departures.of(xp.log(p["relative_f"] / usual), p["sigma_f_noise"], walk_sd(p, data, usual)),
        "recruitment": time.recruitment.of(xp.log(strength), p["sigma_r"], p["sigma_regime"]),
    }


TIMES_OF_YEAR = (np.arange(POINTS) + 0.5) / POINTS
_SHAPES, _ANALYSIS = harmonics(TIMES_OF_YEAR, 2).T, harmonics(TIMES_OF_YEAR, HARMONICS) * 2 / POINTS


def growth_clock(p: Values, time: Array) -> Array:
    """Time as an angle. Seasonal growth (Somers 1988) is steady growth on a clock that runs fast and slow."""
    xp, turn = namespace(p["swing"], time), 2 * np.pi * time
    return turn + p["swing"][..., :1] * xp.sin(turn) - p["swing"][..., 1:] * xp.cos(turn)


def births(p: Values) -> Array:
    """Births at even times on that clock, with a mean of 1. Two harmonics give one pulse, two, or none."""
    rate = namespace(p["season"]).exp(p["season"] @ _SHAPES)
    return rate / rate.mean(axis=-1, keepdims=True)


def cohorts(p: Values, dates: Dates) -> Array:
    """On axes (sample, age): the births of the fish in each class, beside those of an even season."""
    xp, clock = namespace(p["season"], p["swing"], dates.time), growth_clock(p, dates.time)
    angle, terms = clock[..., None] * np.arange(1, HARMONICS + 1), (births(p) @ _ANALYSIS)[..., None, :]
    cos, sin, a, b = xp.cos(angle), xp.sin(angle), terms[..., :HARMONICS], terms[..., HARMONICS:]
    waves = xp.concatenate([a * cos + b * sin, a * sin - b * cos], axis=-1) @ dates.windows
    return (1 + 0.99 * dates.dated[:, None] * waves).clip(1e-3)


def at_dates(p: Values, population: Population, data: IntegratedData) -> Array:
    """The numbers when each dated sample was taken, on axes (sample, group, age)."""
    samples = data.samples
    assert samples.dates is not None
    sex = 1 + (2 * samples.dates.female[:, None, None] - 1) * (2 * data.body.female - 1)
    born = samples.dates.born
    strength = (p["recruits"] @ born.reshape(-1, born.shape[-1]).T).reshape(*p["recruits"].shape[:-1], len(born), -1)
    alive = population.survival * population.unfished[..., None, :, :]
    return alive[..., samples.period, :, :] * sex * (strength * cohorts(p, samples.dates))[..., None, :]


def caught(p: Values, population: Population, data: IntegratedData) -> Array:
    """The fish that each sample's gear catches, on axes (sample, bin) and on a scale of their own."""
    samples, key = data.samples, population.life.key
    if samples.dates is None:
        present = by_sample(population.at_length, samples.period)
    else:
        present = flat(at_dates(p, population, data) * data.body.share) @ key.reshape(
            *key.shape[:-3], -1, key.shape[-1]
        )
    return (present * by_sample(population.selectivity, samples.gear)) @ samples.binning


def aged(population: Population, data: IntegratedData, survival: Array) -> Array:
    """The expected aged fish. Year classes are taken as equal, since the years of ageing are not known."""
    assert data.aged is not None
    met, by_length = population.shares[..., -1:, :] @ population.selectivity, data.aged.edges is not None
    numbers = survival * data.body.share * (population.unfished if by_length else 1.0)
    found = data.aged.classes @ ((numbers[..., None] * population.life.key).sum(axis=-3) * met) @ data.samples.binning
    return found.swapaxes(-1, -2) if by_length else found


def distortion(p: Values, samples: Samples) -> Array:
    """The multiple by which misfit and tilt change each bin of each sample."""
    shift = by_sample(p["misfit"] @ samples.curves, samples.fleet) + p["tilt"] @ samples.tilts
    return namespace(shift).exp(shift)


def effective_sizes(p: Values, counts: Array, weights: Weights) -> tuple[Array, Array]:
    """The fish that each sample counts as, and its share of a full weight."""
    fish = counts.sum(axis=-1).clip(1e-9, MOST_EFFECTIVE)
    pooled = weights.together @ fish
    share = weights.fading * fish / pooled
    return share / (1 / pooled.clip(0, MOST_EFFECTIVE) + 1 / p["effective_fish"][..., None]), share


def composition(p: Values, counts: Array, weights: Weights, expected: Array, edges: Array) -> TemperedMultinomial:
    shares = expected / (expected.sum(axis=-1, keepdims=True) + 1e-100) + PROPORTION_FLOOR
    shares = shares / shares.sum(axis=-1, keepdims=True)
    return TemperedMultinomial(counts, shares, *effective_sizes(p, counts, weights), edges)


def sampling_errors(p: Values, samples: Samples) -> dict[str, Normal]:
    """Fleets share most of their misfit and of a year's tilt, so that two like fleets say no more than one."""
    return {
        name: Deviation(
            (departures.whitening @ p[name]).ravel(),
            departures.sd(p[f"sigma_{name}"], p["sigma_fleets"]).repeat(p[name].shape[1], axis=-1),
        )
        for name, departures in (("misfit", samples.misfit), ("tilt", samples.tilt))
    }


def observations(p: Values, data: IntegratedData) -> dict[str, Observation | None]:
    """The whole density but for the priors: each kind of data, and each random effect as a `Deviation`."""
    population, samples = project(p, data), data.samples
    stock, expected = totals(population, data), caught(p, population, data) * distortion(p, samples)
    found: dict[str, Observation | None] = {
        "lengths": composition(p, samples.counts, samples.weights, expected, samples.edges)
    }
    if data.aged is not None:
        within = aged(population, data, population.survival[-1])
        edges = samples.edges if data.aged.edges is None else data.aged.edges
        found["ages"] = composition(p, data.aged.counts, data.aged.weights, within, edges)
    found |= series(p, data, stock) | sampling_errors(p, samples)
    for one, own in zip(data.extensions, data.extra, strict=True):
        if one.changes is None:
            by_period = population.at_length, stock.f, stock.depletion, p["recruits"]
            yearly = (values[data.time.of_year] for values in by_period)
            seen = YearlyStock(data.body.classes, population.weight, *yearly)
            found[one.name] = one.function(p, own, seen)
        found |= {name: Deviation(p[name].ravel(), p[sd]) for name, sd in one.deviations}
    return found


def draw_effects(key: Array, p: Values, data: IntegratedData) -> Values:
    """New random effects, given the other parameters."""
    own = [pair for one in data.extensions for pair in one.deviations]
    own += [("drift", "sigma_drift")] * (data.indices is not None)
    spreads = {name: p[sd] for name, sd in own} | dict(_dated_effects(p).values() if "growth_error" in p else ())
    keys = iter(jax.random.split(key, 4 + len(spreads)))

    def drawn(departures: Departures, a: Array, b: Array, shape: tuple[int, ...]) -> Array:
        noise = jax.random.normal(next(keys), shape[::-1]) * departures.sd(a, b)
        return (noise @ inverse(departures.whitening).T).T

    def inverse(whitening: Array) -> Array:
        return positive_inverse(jnp, whitening.T @ whitening)[0] @ whitening.T

    time, samples, periods = data.time, data.samples, p["relative_f"].shape
    found = {name: sd * jax.random.normal(next(keys), p[name].shape) for name, sd in spreads.items()}
    usual = expected_relative_f(p | found, data)
    found["relative_f"] = usual * jnp.exp(
        drawn(data.history.departures, p["sigma_f_noise"], walk_sd(p, data, usual), periods)
    )
    strength = jnp.exp(drawn(time.recruitment, p["sigma_r"], p["sigma_regime"], periods)) * _median_strength(p, time)

    now = p | found
    population = project(now, data)
    stock = totals(population, data)
    # Survival does not depend on recruitment, so each period's eggs are a weighted sum of the recruits before it.
    eggs_at_age = (population.survival * population.unfished * population.spawning).sum(axis=-2)
    eggs = jnp.einsum("ta,tab->tb", eggs_at_age, time.born)

    def settle(_: int, recruits: Array) -> Array:
        """Each pass gets one more period right."""
        return strength * expected_recruits(now, data, stock._replace(depletion=eggs @ recruits))

    return found | {
        "recruits": jax.lax.fori_loop(0, len(strength), settle, strength),
        "misfit": drawn(samples.misfit, p["sigma_misfit"], p["sigma_fleets"], p["misfit"].shape),
        "tilt": drawn(samples.tilt, p["sigma_tilt"], p["sigma_fleets"], p["tilt"].shape),
    }

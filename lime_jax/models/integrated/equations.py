"""The integrated model: all its equations.

It joins the growth-type groups of Hordyk and others (2016) to the changing recruitment and fishing of Rudd and Thorson
(2018), in continuous time, and allows for the ways in which real samples stray from any such model.

Axes: period t (a year, or a block of years long ago), group g (sex and rank in size), age a (a fixed number of
classes, however long the fish live), length class l, gear r (a fleet between changes of its selectivity) and bin b.

    N_tga    = R(t − a) exp(−∫ M_g(u) + Σ_r F_r(t − a + u) S_rg(u) du)         S_rga = Σ_l S_rl P(l | g, a)
    ln R_t   = ln BH(eggs_t−1) + yearly and lasting departures
    ln F_t   = the level that gives an SPR of about `spr_level` + what the history implies + a walk back from today
               + yearly noise
    lengths  ~ tempered multinomial, about shares ∝ Σ_ga N_tga P(l | g, a) S_rl × exp(misfit(b) + tilt(b))
    catch    ~ lognormal, about F × the stock that the gears select    index ~ lognormal, about a drifting q × its own
    effort   ~ lognormal, about F over a catchability that creeps      aged fish ~ lengths, age by age

Dated samples meet cohorts that were born with a season, and grow with one.

The misfit is a smooth curve that all years share, and each sample has its own tilt. The data set the size of both.

The functions run on NumPy arrays or on JAX's, and the parameters may have leading axes.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.growth import age_length_key, logistic, mean_logistic, midpoints, softplus, von_bertalanffy
from lime_jax.biology.population import beverton_holt, mean_numbers, survivorship
from lime_jax.biology.reference_points import HIGHEST_F
from lime_jax.engine.model.observations import Deviation, Lognormal, Normal, Observation, TemperedMultinomial
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.engine.runtime.linalg import positive_inverse
from lime_jax.models.integrated.components import Extension, YearlyStock
from lime_jax.models.integrated.seasons import HARMONICS, POINTS, harmonics
from lime_jax.models.series import SeriesData

# Three ranks in size, by Gauss-Hermite's rule, carry this share of the variance in length at age through life.
RANKS, RANK_SHARES, LASTING_VARIANCE = math.sqrt(3) * np.array([-1.0, 0, 1]), np.array([1, 4, 1]) / 6, 0.5
GENERATIONS = 3  # for which the first period's fishing had gone on
REFUGE = 0.01  # of the unfished eggs come from beyond the fishery, since a stock that is sampled has not died out
PROPORTION_FLOOR = 1e-4  # in each bin, so that a stray fish does not decide the fit
ADULT = 0.75  # the share of Linf at which an M that falls with length has its given value
STATEMENTS = ("lengths", "ages", "catch", "effort", "index", "drift", "history", "growth", "fishing", "recruitment")
LIGHTER, RECENT = (4.0, 1.0), 10  # for `walk_sd`: its strength without and with a series, and the periods it goes by
GROWTH_ERROR = np.array([[0.14, -0.24], [0.0, 0.32]])  # in ln Linf and ln k, for each unit of `sigma_misfit`
MOST_EFFECTIVE = 200.0  # fish in a year, from all fleets together


class Departures(NamedTuple):
    """The sum of two processes with known correlations and unknown sizes a and b.

    The rows of `whitening` are independent, with the variances a² `first` + b² `second`.
    """

    whitening: Array
    first: Array
    second: Array

    def sd(self, a: Array, b: Array) -> Array:
        return (a[..., None] ** 2 * self.first + b[..., None] ** 2 * self.second) ** 0.5

    def of(self, values: Array, a: Array, b: Array) -> Deviation:
        return Deviation(values @ self.whitening.T, self.sd(a, b))


class Body(NamedTuple):
    """What is known of the fish besides the parameters.

    classes (length class + 1): their edges. linf, k, m (group, 1): as multiples of the females'; t0 as a difference.
    maturity_ratio: l95 over l50, so that the curve slides whole. m_exponent: 1 where M falls with length, else 0.
    maturity_at_age, male_at_age, male_at_length: the 50% point and the width of each curve that was given.
    spawners: how much a female and a male that has changed sex count in SPR.
    """

    classes: Array
    rank: Array
    share: Array
    female: Array
    linf: Array
    k: Array
    t0: Array
    m: Array
    maturity_ratio: Array
    m_exponent: Array
    spawners: Array
    maturity_at_age: Array | None
    male_at_age: Array | None
    male_at_length: Array | None


class Time(NamedTuple):
    """How periods, ages and the time between them line up.

    ages (age + 1): the edges of the age classes.
    lived (age, lag, age): the years that a fish spent at the first age, in each span of the past, to reach the second.
    past (period, lag, period) and born (period, age, period): each period's share of a span, and of an age's births.
    years (period): its middle, counted back from the last. of_year (year): the period of each reported year.
    """

    ages: Array
    lived: Array
    past: Array
    born: Array
    years: Array
    of_year: Array
    recruitment: Departures
    recruitment_variance: Array  # (2, period): of each of its two processes, at a size of 1


class History(NamedTuple):
    """What the catch and the user say of fishing.

    expected (2, period): ln F about its level, in an open fishery and in a managed one.
    claims (claim, 2, period): weights on ln F and on ln depletion, whose sums are normal with these means and SDs.
    """

    expected: Array
    departures: Departures
    claims: Array
    claimed: Array
    claim_sd: Array


class Weights(NamedTuple):
    """together (sample, sample): which samples share a period, and so its weight. fading: what age leaves of that."""

    together: Array
    fading: Array


class Dates(NamedTuple):
    """time (sample): of the year. dated (sample): zero for a whole year's fish.
    female (sample): 1 or 0 for a sample of one sex, else a half.

    born (sample, age, period): as in `Time`.
    windows (harmonic, age): the mean of each harmonic of age over an age class.
    """

    time: Array
    dated: Array
    born: Array
    windows: Array
    female: Array


class Samples(NamedTuple):
    """counts (sample, bin), with each sample's period, gear and fleet. The first and last bins are open.

    binning (length class, bin): the bin of each class. curves, tilts (shape, bin): what misfits and tilts are made of.
    misfit, tilt: their correlations, among fleets and samples.
    """

    edges: Array
    counts: Array
    period: Array
    gear: Array
    fleet: Array
    binning: Array
    curves: Array
    tilts: Array
    weights: Weights
    misfit: Departures
    tilt: Departures
    dates: Dates | None = None


class Indices(NamedTuple):
    """series (period, index). gears (period, index, gear): the one that each follows; none for the whole fishery.

    exponent (index): of length in its unit. drifts (index, shape, period): what its q's random walk is made of.
    """

    series: SeriesData
    gears: Array
    exponent: Array
    drifts: Array


class Aged(NamedTuple):
    """Fish aged at random have counts (age read, bin), with the weight of each age class in each age read.

    Fish chosen by length have counts (bin, age read), with the share of each class in each age read, and its `edges`.
    """

    counts: Array
    classes: Array
    weights: Weights
    edges: Array | None = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class IntegratedData:
    """shares (period, gear): of the catch. catch, effort: by period.

    catch_exponent, share_exponent: of length in the unit of the catch and of `shares`; zero for numbers.
    extra: the data of each of the `extensions`.
    """

    body: Body
    time: Time
    history: History
    samples: Samples
    shares: Array
    catch: SeriesData | None
    effort: SeriesData | None
    indices: Indices | None
    aged: Aged | None
    catch_exponent: Array
    share_exponent: Array
    extra: tuple[Any, ...] = ()
    extensions: tuple[Extension, ...] = field(default=(), metadata={"static": True})


def _wide(value: Array) -> Array:
    return value[..., None, None]


def _flat(by_group_and_age: Array) -> Array:
    return by_group_and_age.reshape(*by_group_and_age.shape[:-2], -1)


def _total(by_group_and_age: Array) -> Array:
    return by_group_and_age.sum(axis=(-2, -1))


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


def growth(p: Values, body: Body, ages: Array) -> Growth:
    """For classes of age with these edges."""
    p = as_seen(p)
    linf, k, cv = _wide(p["linf"]) * body.linf, _wide(p["k"]) * body.k, _wide(p["cv_length"])
    if "male_linf" in p:
        linf, k = linf * _wide(p["male_linf"]) ** (1 - body.female), k * _wide(p["male_k"]) ** (1 - body.female)
    xp, t0, age = namespace(linf, k, cv), _wide(p["t0"]) + body.t0, midpoints(ages)
    mean = von_bertalanffy(age, linf, k, t0) + 0.01 * linf * xp.exp(-30 * k * xp.maximum(age - t0, 0))
    length = mean * xp.exp(body.rank * cv * math.sqrt(LASTING_VARIANCE) - 0.25 * cv**2)
    within = xp.diff(von_bertalanffy(ages, linf, k, t0))
    sd = xp.sqrt((1 - LASTING_VARIANCE) * (cv * mean) ** 2 + within**2 / 12)
    return Growth(age_length_key(length, (sd / length)[..., None], body.classes), mean / linf)


class Life(NamedTuple):
    """On axes (group, age), but for key (group, age, length class). Eggs are for one recruit to the whole stock."""

    key: Array
    m: Array
    eggs: Array


def life_at(p: Values, body: Body, ages: Array, sizes: Growth | None = None) -> Life:
    key, grown = growth(p, body, ages) if sizes is None else sizes
    length, age, l50 = midpoints(body.classes), midpoints(ages)[:, None], _wide(p["maturity_l50"])
    mature = logistic(length, l50, l50 * (body.maturity_ratio - 1))
    if body.maturity_at_age is not None:
        mature = logistic(age, *body.maturity_at_age)
    for curve, at in ((body.male_at_length, length), (body.male_at_age, age)):
        if curve is not None:
            male = logistic(at, *curve)
            mature = body.spawners[0] * mature * (1 - male) + body.spawners[1] * male
    laid = mature * (length / body.classes[-1]) ** _wide(p["fecundity_b"])
    eggs = (key[..., None, :] @ laid[..., None, :, :, None])[..., 0, 0] * body.female * body.share
    return Life(key, _wide(p["m"]) * body.m * (ADULT / grown.clip(0.1)) ** body.m_exponent, eggs)


def body_size(body: Body, exponent: Array) -> Array:
    return (midpoints(body.classes) / body.classes[-1]) ** exponent[..., None]


def selectivity(p: Values, body: Body) -> Array:
    """On axes (gear, length class). Past its l95 a curve falls as a normal one does, by exp(−dome) at about Linf."""
    l50, width, linf = p["selectivity_l50"][..., None], p["selectivity_width"][..., None], _wide(p["linf"])
    top = l50 + width
    past = 0.03 * softplus((midpoints(body.classes) - top) / (0.03 * linf))
    reach = 0.25 + 0.05 * softplus((0.75 - top / linf) / 0.05)
    falling = -p["dome"][..., None] * (past / reach) ** 2
    return mean_logistic(body.classes, l50, width) * namespace(falling).exp(falling)


def at_age(key: Array, at_length: Array) -> Array:
    """From axes (anything, length class) to (anything, group, age)."""
    found = at_length @ key.reshape(*key.shape[:-3], -1, key.shape[-1]).swapaxes(-1, -2)
    return found.reshape(*found.shape[:-1], *key.shape[-3:-1])


class Population(NamedTuple):
    """In the middle of each period, for an unfished recruitment of 1 a year."""

    life: Life
    selectivity: Array  # (gear, length class)
    selected: Array  # (gear, group, age)
    exposure: Array  # (lag and gear, group and age): the selected years lived
    shares: Array  # (period, gear): of F
    f: Array  # (period)
    years_exposed: Array  # pressure over F
    recruits_at_age: Array  # (period, age)
    survival: Array  # (period, group, age): of all but the usual natural mortality
    unfished: Array  # (group, age), for one recruit to each group
    numbers: Array  # (period, group, age), likewise
    spawning: Array  # (group, age): eggs, as a share of the unfished stock's
    at_length: Array  # (period, length class)


def project(p: Values, data: IntegratedData, sizes: Growth | None = None) -> Population:
    time, body = data.time, data.body
    life, gears = life_at(p, body, time.ages, sizes), selectivity(p, body)
    xp, widths, (periods, lags, _) = namespace(life.m, gears), time.ages[1:] - time.ages[:-1], time.past.shape
    selected, lived = at_age(life.key, gears), time.lived.reshape(len(widths), -1)
    exposure = (selected.reshape(-1, len(widths)) @ lived).reshape(*selected.shape[:-1], lags, -1)
    lifetime = exposure.sum(axis=-2)
    exposure = xp.moveaxis(exposure, -2, -4).reshape(*selected.shape[:-3], lags * gears.shape[-2], -1)
    unfished = widths * survivorship(life.m * widths, plus_group=False) * xp.exp(-0.5 * life.m * widths)
    spawning = life.eggs / _wide(_total(unfished * life.eggs))

    shares = data.shares
    if shares.shape[1] > 1:
        # A gear's share of F is its share of the catch over the stock that it selects, here as fished at F = M.
        size = at_age(life.key, gears * body_size(body, data.share_exponent)) * body.share
        shares = (
            shares
            / _total(size * (unfished[..., None, :, :] * xp.exp(-_wide(p["m"][..., None]) * lifetime)))[..., None, :]
        )
        shares = shares / shares.sum(axis=-1, keepdims=True)
    # Pressure is F times the years of fishing that the average egg's mother has met, so it all but decides SPR.
    met = _total(lifetime * (unfished * spawning)[..., None, :, :])
    years_exposed = (shares[..., -1, :] * met).sum(axis=-1) + 0.05 / p["m"]
    f = p["pressure"] / years_exposed[..., None]

    lagged = time.past.reshape(-1, periods) @ (f[..., None] * shares)
    deaths = lagged.reshape(*lagged.shape[:-2], periods, -1) @ exposure
    if (change := process(p, data, "m")) is not None:
        natural = (life.m @ lived).reshape(len(life.m), lags, -1).swapaxes(0, 1)
        deaths = deaths + time.past @ jnp.expm1(change) @ _flat(natural)
    survival = xp.exp(-deaths).reshape(*deaths.shape[:-1], *unfished.shape[-2:])
    recruits_at_age = (p["recruits"] @ time.born.reshape(-1, periods).T).reshape(*p["recruits"].shape, -1)
    numbers = survival * (unfished[..., None, :, :] * recruits_at_age[..., None, :])
    at_length = _flat(numbers * body.share) @ life.key.reshape(*life.key.shape[:-3], -1, life.key.shape[-1])
    return Population(
        life, gears, selected, exposure, shares, f, years_exposed, recruits_at_age, survival, unfished, numbers,
        spawning, at_length,
    )  # fmt: skip


def gauges(population: Population, data: IntegratedData) -> Array:
    """What a fish of each length adds to the catch for each unit of F, then to each index: (period, series, length)."""
    shares, gears = population.shares[..., None, :], population.selectivity[..., None, :, :]
    found = shares @ gears * body_size(data.body, data.catch_exponent)
    if (indices := data.indices) is None:
        return found
    followed = indices.gears + shares * (1 - indices.gears.sum(axis=-1, keepdims=True))
    return namespace(found).concatenate([found, followed @ gears * body_size(data.body, indices.exponent)], axis=-2)


class Totals(NamedTuple):
    """All that the series need of the population. `selected` (period, series) is a share of `unfished` (series)."""

    f: Array
    selected: Array
    depletion: Array
    first_spr: Array
    unfished: Array


def totals(population: Population, data: IntegratedData) -> Totals:
    weights, spawning = gauges(population, data), population.spawning
    present = (population.unfished * data.body.share)[..., None, :, :]
    unfished = _total(at_age(population.life.key, weights[..., -1, :, :]) * present)
    return Totals(
        f=population.f,
        selected=(weights @ population.at_length[..., None])[..., 0] / unfished[..., None, :],
        depletion=(_flat(population.numbers) @ _flat(spawning)[..., None])[..., 0],
        first_spr=_total(population.survival[..., 0, :, :] * population.unfished * spawning),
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
    """On average: the median is lower."""
    first = stock.first_spr
    for _ in range(GENERATIONS - 1):
        first = stock.first_spr * beverton_holt(first + REFUGE, p["steepness"])
    parents = namespace(first).concatenate([first[..., None], stock.depletion[..., :-1]], axis=-1)
    return _changed(beverton_holt(parents + REFUGE, p["steepness"][..., None]), p, data, "recruitment")


def _median_strength(p: Values, time: Time) -> Array:
    yearly, lasting = time.recruitment_variance
    variance = p["sigma_r"][..., None] ** 2 * yearly + p["sigma_regime"][..., None] ** 2 * lasting
    return namespace(variance).exp(-0.5 * variance)


def pressure_at(spr: Array) -> Array:
    """About the pressure that gives this SPR, for most fish and gears."""
    return 2 * (spr**-0.5 - 1)


def expected_pressure(p: Values, data: IntegratedData) -> Array:
    unmanaged, managed = data.history.expected
    shift = unmanaged + p["managed"][..., None] * (managed - unmanaged)
    return _changed(pressure_at(p["spr_level"])[..., None] * namespace(shift).exp(shift), p, data, "fishing")


def walk_sd(p: Values, data: IntegratedData, usual: Array) -> Array:
    """Light fishing varies by more, in proportion, than heavy fishing.

    Were it not so, lengths that merely stay the same would count as proof that fishing is light, since a change in a
    small F leaves no trace in them. It does leave one in a catch or an effort, so with those the effect is weaker.
    """
    lighter = LIGHTER[data.catch is not None or data.effort is not None]
    return p["sigma_f"] * (1 + lighter / (usual[..., -RECENT:].mean(axis=-1) + 0.5)) / (1 + lighter / 1.8)


def claimed_sums(p: Values, data: IntegratedData, stock: Totals) -> Array:
    xp, claims = namespace(stock.f), data.history.claims
    return xp.log(p["pressure"]) @ claims[:, 0].T + xp.log(stock.depletion) @ claims[:, 1].T


def series(p: Values, data: IntegratedData, stock: Totals) -> dict[str, Normal]:
    """The catch, effort and indices, and how fishing and recruitment move."""
    xp, time, history = namespace(stock.f, p["pressure"]), data.time, data.history
    strength = p["recruits"] / (expected_recruits(p, data, stock) * _median_strength(p, time))
    usual = expected_pressure(p, data)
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
        sd = xp.hypot(indices.series.sd, _wide(p["sigma_index"]))
        found["index"] = Lognormal(indices.series.values, expected, sd, indices.series.observed)
        found["drift"] = Deviation(_flat(p["drift"]), p["sigma_drift"][..., None])
    if "growth_error" in p:
        found["growth"] = Deviation(p["growth_error"], p["sigma_misfit"][..., None])
    if len(history.claims):
        found["history"] = Deviation(claimed_sums(p, data, stock) - history.claimed, history.claim_sd)
    return found | {
        "fishing": history.departures.of(xp.log(p["pressure"] / usual), p["sigma_f_noise"], walk_sd(p, data, usual)),
        "recruitment": time.recruitment.of(xp.log(strength), p["sigma_r"], p["sigma_regime"]),
    }


_TIMES = (np.arange(POINTS) + 0.5) / POINTS
_SHAPES, _ANALYSIS = harmonics(_TIMES, 2).T, harmonics(_TIMES, HARMONICS) * 2 / POINTS


def growth_clock(p: Values, time: Array) -> Array:
    """As an angle. Seasonal growth (Somers 1988) is steady growth on a clock that runs fast and slow."""
    xp, turn = namespace(p["swing"], time), 2 * np.pi * time
    return turn + p["swing"][..., :1] * xp.sin(turn) - p["swing"][..., 1:] * xp.cos(turn)


def births(p: Values) -> Array:
    """At even times on that clock, with a mean of 1. Two harmonics give one pulse, two, or none."""
    rate = namespace(p["season"]).exp(p["season"] @ _SHAPES)
    return rate / rate.mean(axis=-1, keepdims=True)


def births_by_month(p: Values) -> Array:
    """Each calendar month's share."""
    xp = namespace(p["season"], p["swing"])
    angle, lasts = (
        growth_clock(p, _TIMES)[..., None] * np.arange(1, 3),
        xp.diff(growth_clock(p, np.arange(POINTS + 1) / POINTS)),
    )
    rate = xp.exp((xp.concatenate([xp.cos(angle), xp.sin(angle)], axis=-1) * p["season"][..., None, :]).sum(axis=-1))
    monthly = (rate * lasts.clip(0.01)).reshape(*rate.shape[:-1], 12, -1).sum(axis=-1)
    return monthly / monthly.sum(axis=-1, keepdims=True)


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
    """On axes (sample, bin)."""
    samples, key = data.samples, population.life.key
    if samples.dates is None:
        present = population.at_length[..., samples.period, :]
    else:
        present = _flat(at_dates(p, population, data) * data.body.share) @ key.reshape(
            *key.shape[:-3], -1, key.shape[-1]
        )
    return (present * population.selectivity[..., samples.gear, :]) @ samples.binning


def aged(population: Population, data: IntegratedData, survival: Array) -> Array:
    """On the axes of the counts. The year classes are taken as equal, since the years of ageing are not known."""
    assert data.aged is not None
    met, by_length = population.shares[..., -1:, :] @ population.selectivity, data.aged.edges is not None
    numbers = survival * data.body.share * (population.unfished if by_length else 1.0)
    found = data.aged.classes @ ((numbers[..., None] * population.life.key).sum(axis=-3) * met) @ data.samples.binning
    return found.swapaxes(-1, -2) if by_length else found


def distortion(p: Values, samples: Samples) -> Array:
    shift = (p["misfit"] @ samples.curves)[samples.fleet] + p["tilt"] @ samples.tilts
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
            seen = YearlyStock(data.body.classes, body_size(data.body, p["weight_b"]), *yearly)
            found[one.name] = one.function(p, own, seen)
        found |= {name: Deviation(p[name].ravel(), p[sd]) for name, sd in one.deviations}
    return found


def draw_effects(key: Array, p: Values, data: IntegratedData) -> Values:
    own = [pair for one in data.extensions for pair in one.deviations]
    own += [("drift", "sigma_drift")] * (data.indices is not None)
    own += [("growth_error", "sigma_misfit")] * ("growth_error" in p)
    keys = iter(jax.random.split(key, 4 + len(own)))

    def drawn(departures: Departures, a: Array, b: Array, shape: tuple[int, ...]) -> Array:
        noise = jax.random.normal(next(keys), shape[::-1]) * departures.sd(a, b)
        return (noise @ inverse(departures.whitening).T).T

    def inverse(whitening: Array) -> Array:
        return positive_inverse(jnp, whitening.T @ whitening)[0] @ whitening.T

    time, samples, periods = data.time, data.samples, p["pressure"].shape
    found = {name: p[sd] * jax.random.normal(next(keys), p[name].shape) for name, sd in own}
    usual = expected_pressure(p | found, data)
    found["pressure"] = usual * jnp.exp(
        drawn(data.history.departures, p["sigma_f_noise"], walk_sd(p, data, usual), periods)
    )
    strength = jnp.exp(drawn(time.recruitment, p["sigma_r"], p["sigma_regime"], periods)) * _median_strength(p, time)

    def settle(_: int, recruits: Array) -> Array:
        """Each pass gets one more period right."""
        now = p | found | {"recruits": recruits}
        return strength * expected_recruits(now, data, totals(project(now, data), data))

    return found | {
        "recruits": jax.lax.fori_loop(0, len(strength), settle, strength),
        "misfit": drawn(samples.misfit, p["sigma_misfit"], p["sigma_fleets"], p["misfit"].shape),
        "tilt": drawn(samples.tilt, p["sigma_tilt"], p["sigma_fleets"], p["tilt"].shape),
    }


def spawning_potential(life: Life, ages: Array, f_at_age: Array) -> Array:
    """For F on axes (anything, group, age)."""
    widths, m, eggs = ages[1:] - ages[:-1], life.m[..., None, :, :], life.eggs[..., None, :, :]

    def laid(z: Array) -> Array:
        return _total(mean_numbers(survivorship(z, plus_group=False), z) * (widths * eggs))

    return laid((m + f_at_age) * widths) / laid(m * widths)


def by_gear_in(population: Population, periods: Any) -> Array:
    """The selectivity at age of all gears together, on axes (period, group, age)."""
    mixed = population.shares[..., periods, :] @ _flat(population.selected)
    return mixed.reshape(*mixed.shape[:-1], *population.selected.shape[-2:])


def spr_by_period(population: Population, data: IntegratedData) -> Array:
    return spawning_potential(
        population.life, data.time.ages, _wide(population.f) * by_gear_in(population, slice(None))
    )


def f_at_spr(population: Population, data: IntegratedData, targets: np.ndarray) -> Array:
    """For the last period's gears; NaN where no F is enough. Newton's steps suit it, as ln pressure is near linear."""
    xp, selected = namespace(population.f), by_gear_in(population, slice(-1, None))

    def gap(log_f: Array) -> Array:
        spr = spawning_potential(population.life, data.time.ages, _wide(xp.exp(log_f)) * selected)
        return xp.log(pressure_at(spr) / pressure_at(np.tile(targets, 2)))

    log_f = xp.log(pressure_at(targets) / population.years_exposed[..., None])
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
    dated = {}
    if data.samples.dates is not None:
        dated = {"f01": references[..., 2], "fmax": references[..., 3], "births": births_by_month(p)}
    return (
        {name: values[..., data.time.of_year] for name, values in yearly.items()}
        | dated
        | {
            "f30": f30,
            "f40": f40,
            "selectivity_l95": p["selectivity_l50"] + p["selectivity_width"],
            "selectivity": gears.clip(1e-9, 1 - 1e-9),
            "selectivity_at_linf": namespace(spr).exp(-p["dome"]),
            "claims": claimed_sums(p, data, stock),
        }
    )


_SPR_TARGETS, _F_OVER_M = np.array([0.3, 0.4]), np.geomspace(0.02, 30, 30)


def yield_per_recruit(p: Values, population: Population, data: IntegratedData, f: Array) -> Array:
    """In weight, on a scale of its own, at each F on the last axis, for the last period's gears."""
    life, widths = population.life, data.time.ages[1:] - data.time.ages[:-1]
    gears = population.shares[..., -1:, :] @ population.selectivity
    landed = at_age(life.key, gears * body_size(data.body, p["weight_b"])[..., None, :]) * data.body.share * widths
    z = (life.m[..., None, :, :] + _wide(f) * by_gear_in(population, slice(-1, None))) * widths
    return f * _total(mean_numbers(survivorship(z, plus_group=False), z) * landed)


def references(p: Values, population: Population, data: IntegratedData) -> Array:
    """F30 and F40; and for dated fish F0.1 and Fmax, which is NaN where the yield has no peak."""
    found = f_at_spr(population, data, _SPR_TARGETS)
    if data.samples.dates is None:
        return found
    xp, f = namespace(found), p["m"][..., None] * np.append([0, 1e-5], _F_OVER_M)
    slopes = xp.diff(yield_per_recruit(p, population, data, f)) / xp.diff(f)
    slopes, log_f = slopes[..., 2:] / slopes[..., :1], midpoints(np.log(_F_OVER_M))
    for level in (0.1, 0.0):
        # The span of ln F over which the slope is still above the level.
        passed = ((slopes[..., :-1] - level) / (slopes[..., :-1] - slopes[..., 1:]).clip(1e-12)).clip(0, 1)
        crossing = p["m"] * xp.exp(log_f[0] + passed @ np.diff(log_f))
        found = xp.concatenate([found, xp.where(slopes.min(axis=-1) < level, crossing, np.nan)[..., None]], axis=-1)
    return found


def derived(p: Values, data: IntegratedData) -> Values:
    population = project(p, data)
    parts = spr_by_period(population, data), references(p, population, data), population.selectivity
    return status(p, data, totals(population, data), *parts)

"""The operating models of studies: the populations that are simulated, and how they are sampled.

Each of the `KINDS` holds the keys of a study file's [operating_model]. Its `build` takes the file's [life_history], and
gives an `OperatingModel`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from msgspec import Meta

from lime_jax.biology.growth import Schedules, logistic, midpoints
from lime_jax.biology.population import PerRecruit, autocorrelated, equilibrium_recruitment
from lime_jax.biology.projection import MAX_F, path, years_to_reach
from lime_jax.data.limits import MAX_BINS
from lime_jax.data.observations import MeanLengths, Observations, Series, stand_in_lengths
from lime_jax.data.settings import Positive, Table, Variation, overridden, refuse_first
from lime_jax.data.stock import assemble
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.runtime.arrays import Array, Numeric, Values, as_values
from lime_jax.engine.runtime.programs import storable
from lime_jax.errors import InputError
from lime_jax.models.catch_at_age import equations as catch_at_age
from lime_jax.models.lime import equations as lime
from lime_jax.models.lime.model import Lime
from lime_jax.models.production import equations as production
from lime_jax.models.series import SeriesData

FIRST_YEAR = 2001
SLICES = np.linspace(0, 1, 2001)

Spread = Annotated[float, Meta(ge=0, le=5)]
Rate = Annotated[float, Meta(ge=0.02, le=5)]
Share = Annotated[float, Meta(gt=0, lt=1)]
Years = Annotated[int, Meta(ge=1, le=200)]
Steps = Annotated[int, Meta(ge=1, le=52)]

SHARES_OF_FMSY = {"rebuild_fmsy": 1.0, "rebuild_85": 0.85, "rebuild_75": 0.75, "rebuild_65": 0.65}
REBUILDING_TIMES = ("rebuild_current", *SHARES_OF_FMSY)
YEARS, DRAWS = 40, 32  # of each projection to rebuild

AGE_STRUCTURED_QUANTITIES = ("spr", "f", "f_over_f40", "depletion", "f30", "f40", "selectivity_l50", "selectivity_l95")

CATCH_AT_AGE_QUANTITIES = (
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
    "selectivity_a50",
    "selectivity_a95",
    *REBUILDING_TIMES,
)

PRODUCTION_QUANTITIES = (
    "b_over_bmsy",
    "u_over_umsy",
    "msy",
    "biomass",
    "depletion",
    "harvest_rate",
    "bmsy",
    "umsy",
    "r",
    "carrying_capacity",
    "initial_depletion",
)
LEAST_FIRST_DEPLETION = 0.05
# A fleet cannot take its planned catch from a stock that chance has driven low.
MAX_HARVEST = 0.5


@storable
@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Sample:
    """One replicate's observations, on the axes of the operating model's template; None for what is not observed."""

    lengths: Array | None = None  # (year, season, fleet, bin)
    catch: Array | None = None  # (year, season, fleet)
    index: Array | None = None  # (year, season, survey)
    mean_length: Array | None = None  # (year,)
    catch_sd: Array | None = None  # the log SD that the analyst is told, where the operating model decides it
    index_sd: Array | None = None


class OperatingModel(NamedTuple):
    """An operating model with its settings.

    simulate(key, inputs): a `Sample`, and the true value of each quantity by name. It is pure, and a
        function of the module rather than a closure, so that cells of one shape share compiled code.
    template: observations with a sample's shapes and gaps, from which estimators are built.
    tables: stock-file settings that follow from the operating model, such as `{"data.seasons": 12}`.
    """

    simulate: Callable[[Array, Any], tuple[Sample, Values]]
    inputs: Any
    quantities: tuple[str, ...]
    template: Observations
    tables: dict[str, Any]


class Inputs(NamedTuple):
    """What a simulation is given: its model's true parameters and data, and any other `numbers` by name."""

    p: Values
    data: Any
    numbers: Values


def _series(yearly: np.ndarray) -> Series:
    return Series(yearly[:, None, None], np.full((len(yearly), 1, 1), np.nan), (None,))


class Sampled(Table, frozen=True, kw_only=True):
    """Port samplers who miss large or small fish (Heery 2007). The two lengths are shares of Linf."""

    sampler_misses: Literal["none", "large", "small"] = "none"
    sampler_l50: Annotated[float, Meta(gt=0, le=2)] = 0.5
    sampler_width: Annotated[float, Meta(ge=0.01, le=2)] = 0.2

    def sampler(self, linf: float) -> np.ndarray:
        """The length at which half are measured, and from there to 95%. A fair sampler's curve is flat."""
        direction = {"none": np.inf, "large": -1.0, "small": 1.0}[self.sampler_misses]
        return np.array([self.sampler_l50, direction * self.sampler_width]) * linf


def measured(proportions: Array | float, length: Array, curve: Array) -> Array:
    """The proportions among the fish that are measured, on the last axis."""
    seen = proportions * logistic(length, curve[0], curve[1])
    return seen / seen.sum(axis=-1, keepdims=True)


def _spr_by_f(p: Values, life: Schedules, selectivity: Array, highest: Numeric, steps: int = 1) -> tuple[Array, Array]:
    """The SPR under each of many constant rates of fishing, and those rates, from the `highest` down to none."""
    rates = highest * np.linspace(1, 0, 200) ** 3
    return PerRecruit(p["m"], life.spawning_weight, steps=steps).spr(rates[:, None] * selectivity), rates


class AgeStructured(Sampled, frozen=True, kw_only=True):
    """LIME's own population, with a history of fishing and autocorrelated recruitment (Rudd 2017, chapter 2)."""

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

    def build(self, life: dict[str, Any], source: str) -> OperatingModel:
        linf = life.get("linf", 0)
        faults = {
            "the operating model needs life_history.linf.": not linf,
            "operating_model.selectivity_l95 must be above selectivity_l50.": (
                self.selectivity_l95 <= self.selectivity_l50
            ),
            "operating_model.initial_spr must be [lowest, highest].": self.initial_spr[0] > self.initial_spr[1],
            "operating_model.length_years cannot exceed years.": self.length_years > self.years,
            "operating_model.steps_per_year must be a multiple of seasons.": self.steps_per_year % self.seasons,
            f"operating_model.bin_width must give from 4 to {MAX_BINS} bins up to 1.3 Linf.": (
                not 4 <= 1.3 * linf / self.bin_width <= MAX_BINS
            ),
        }
        refuse_first(faults, source)
        edges = self.bin_width * np.arange(math.ceil(1.3 * linf / self.bin_width - 1e-9) + 1.0)
        fish, series = np.zeros((self.years, self.seasons)), _series(np.ones(self.years))
        fish[-self.length_years :] = max(1, round(self.fish / self.seasons))
        template = Observations(
            FIRST_YEAR + np.arange(self.years),
            stand_in_lengths(edges, fish, len(edges) // 2 - 1),
            catch=series if self.catch else None,
            index=series if self.index else None,
        )
        implied = {"data.seasons": self.seasons} | ({"data.catch_unit": "weight"} if self.catch else {})
        fixed = {"selectivity_l50": self.selectivity_l50, "selectivity_l95": self.selectivity_l95}
        options = {
            "steps_per_year": self.steps_per_year,
            "selectivity_on": self.selectivity_on,
            "selectivity": "logistic" if self.dome_sd is None else "dome",
            "fix": fixed | ({} if self.dome_sd is None else {"dome_sd": self.dome_sd}),
        }
        own = overridden({"life_history": life, "lime": options}, implied)
        problem = problem_of(Lime(assemble(own, template, source)))
        p = problem.values | {name: np.asarray(getattr(self, name)) for name in ("sigma_r", "sigma_f")}
        p |= {"r0": np.asarray(1.0), "q": np.ones(1)}
        names = ("initial_spr", "lowest_spr", "max_f", "autocorrelation", "sigma_catch", "sigma_index")
        numbers = as_values({name: getattr(self, name) for name in names})
        if self.sampler_misses != "none":
            numbers["sampler"] = self.sampler(linf)
        inputs = Inputs(p, problem.data, numbers | {"pattern": _pattern(self.fishing, self.years)})
        # Samples that are taken at the start of a step need no finer one, however fast the fish grow.
        at_an_instant = {"lime.steps_per_year": self.seasons} if self.steps_per_year == self.seasons else {}
        return OperatingModel(
            _simulate_age_structured, inputs, AGE_STRUCTURED_QUANTITIES, template, implied | at_an_instant
        )


def _simulate_age_structured(key: Array, inputs: Inputs) -> tuple[Sample, Values]:
    data, given = inputs.data, inputs.numbers
    form = data.structure
    keys = jax.random.split(key, 6)
    initial_spr = jax.random.uniform(keys[0], minval=given["initial_spr"][0], maxval=given["initial_spr"][1])
    usual = lime.project(inputs.p, data)
    spr, rates = _spr_by_f(inputs.p, usual.life, usual.selectivity_at_age[0], given["max_f"], form.steps)
    ends = jnp.interp(jnp.stack([initial_spr, given["lowest_spr"]]), spr, rates)
    sigma_f = inputs.p["sigma_f"]
    f = ends @ given["pattern"] * jnp.exp(sigma_f * jax.random.normal(keys[1], (form.years,)) - sigma_f**2 / 2)
    deviates = autocorrelated(jax.random.normal(keys[2], (form.years,)), given["autocorrelation"])
    p = inputs.p | {"f": f[:, None], "recruitment_deviate": inputs.p["sigma_r"] * deviates}
    population = lime.project(p, data)

    proportions = lime.compositions(population, data, form.first_sample)
    if "sampler" in given:
        proportions = measured(proportions, midpoints(data.edges), given["sampler"])
    counts = jax.random.multinomial(keys[3], data.counts.sum(axis=-1), proportions)
    lengths = jnp.pad(counts, ((form.first_sample, 0), (0, 0), (0, 0))).reshape(form.years, form.seasons, 1, -1)

    def observed(key: Array, exact: Array, sd: Array) -> Array:
        return exact * jnp.exp(sd * jax.random.normal(key, exact.shape))

    sample = Sample(
        lengths,
        catch=data.catch and observed(keys[4], lime.catches(population, p, data), given["sigma_catch"]),
        index=data.index and observed(keys[5], lime.indices(population, p, data), given["sigma_index"]),
    )
    return sample, lime.derived(p, data)


def _pattern(fishing: str, years: int) -> np.ndarray:
    """Two weights for each year's F before noise: that of the initial F, and that of the F at `lowest_spr`."""
    time = np.linspace(0, 1, years)
    if fishing == "two_way":
        # Of 20 years: up for 7, level for 7, and down to half for 6.
        rising = np.clip(time / (6 / 19), 0, 1)
        return np.array([1 - rising, rising - 0.5 * np.clip((time - 13 / 19) / (6 / 19), 0, 1)])
    return np.array([1 - time, time]) if fishing == "one_way" else np.array([1 + 0 * time, 0 * time])


class CaughtAtAge(Sampled, frozen=True, kw_only=True):
    """The catch-at-age model's own population, under effort that peaks or dips in mid-series (Heery 2007)."""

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

    def build(self, life: dict[str, Any], source: str) -> OperatingModel:
        from lime_jax.models.catch_at_age.model import ESTIMATED, CatchAtAge  # other studies need not wait for SciPy

        life = {"t0": -0.01} | life
        if missing := [name for name in ESTIMATED if name not in life]:
            raise InputError(f"{source}: the operating model needs {', '.join(missing)} under [life_history].")
        if self.selectivity_a95 <= self.selectivity_a50:
            raise InputError(f"{source}: operating_model.selectivity_a95 must be above selectivity_a50.")
        edges, series = np.linspace(0, 1.3 * life["linf"], self.bins + 1), _series(np.ones(self.years))
        lengths = stand_in_lengths(edges, np.full((self.years, 1), self.fish), math.floor(0.4 * self.bins))
        template = Observations(FIRST_YEAR + np.arange(self.years), lengths, catch=series, index=series)
        implied: dict[str, Any] = {
            "data.catch_unit": "weight",
            "catch_at_age.index_unit": "numbers",
            "catch_at_age.index_selectivity": list(self.survey) if self.survey else "all",
            "catch_at_age.msst_fraction": self.msst_fraction,
        }
        problem = problem_of(CatchAtAge(assemble(overridden({"life_history": life}, implied), template, source)))
        effort = np.interp(abs(np.linspace(-1, 1, self.years)), [0, 1], [self.effort_in_middle, self.effort_at_ends])
        truth: dict[str, Numeric] = {
            **{name: life[name] for name in ESTIMATED},
            "f": self.catchability * effort,
            "r0": self.r0,
            "q": np.array([1 / self.r0]),
            "selectivity_a50": self.selectivity_a50,
            "selectivity_age_width": self.selectivity_a95 - self.selectivity_a50,
        }
        numbers = {name: getattr(self, name) for name in ("f_noise", "fish", "exact", "sigma_catch", "sigma_index")}
        numbers |= {"share_measured": self.share_measured or 0, "sampler": self.sampler(life["linf"])}
        inputs = Inputs(problem.values | as_values(truth), problem.data, as_values(numbers))
        return OperatingModel(_simulate_catch_at_age, inputs, (*CATCH_AT_AGE_QUANTITIES, *ESTIMATED), template, implied)


def _simulate_catch_at_age(key: Array, inputs: Inputs) -> tuple[Sample, Values]:
    data, given, keys = inputs.data, inputs.numbers, jax.random.split(key, 4)
    f = inputs.p["f"] * (1 + given["f_noise"] * jax.random.uniform(keys[0], inputs.p["f"].shape, minval=-1.0))
    # The stock starts in equilibrium with its first F, and must not have collapsed already.
    usual = catch_at_age.project(inputs.p, data)
    spr, rates = _spr_by_f(inputs.p, usual.life, usual.selectivity, MAX_F)
    highest = jnp.interp(LEAST_FIRST_DEPLETION, spr * equilibrium_recruitment(spr, inputs.p["steepness"]), rates)
    p = inputs.p | {"f": jnp.asarray(f).at[0].min(highest)}
    population = catch_at_age.project(p, data)
    means, exact = catch_at_age.expected(population, p, data), given["exact"] > 0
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
    truth = p | catch_at_age.derived(p, data) | rebuilding_times(p, data)
    return Sample(lengths[:, None, None], **series), truth


def rebuilding_times(p: Values, data: catch_at_age.CatchAtAgeData) -> Values:
    """Mean years until SSBMSY, at most 40, as Heery (2007) projected them.

    F varies by half either way, and recruitment as much as in the past. The truth and every estimate get the same
    draws, so their difference is the assessment's alone.
    """
    stock = catch_at_age.outlook(p, data)._replace(sigma=jnp.log(catch_at_age.project(p, data).numbers[:, 0]).std())
    points, draws = stock.references(), np.random.default_rng(0)
    shocks, noise = draws.standard_normal((DRAWS, YEARS)), draws.uniform(0.5, 1.5, (DRAWS, YEARS))

    def mean_time(f: Array) -> Array:
        depletion = jax.vmap(lambda shock, rates: path(stock, shock, rates)["depletion"])(shocks, f * noise)
        return years_to_reach(depletion >= points["depletion_at_msy"]).mean(dtype=float) + 0 * points["fmsy"]

    rates = jnp.append(stock.current_f, points["fmsy"] * np.array(list(SHARES_OF_FMSY.values())))
    return dict(zip(REBUILDING_TIMES, jax.vmap(mean_time)(rates), strict=True))


class StepInMortality(Sampled, frozen=True, kw_only=True):
    """Mean lengths after one step in total mortality, with recruitment and growth varying by year (Rijal 2010).

    Time is continuous. Z, k and recruitment are constant within a year, so the time that a sampled fish has spent
    above lc has a piecewise exponential distribution, which is drawn from exactly.
    """

    lc: Positive
    z_before: Rate
    z_after: Rate
    change_year: Annotated[int, Meta(ge=100, le=2100)] = 2000
    sampling_start: Annotated[int, Meta(ge=-50, le=40)] = 0  # years after the change
    years: Annotated[int, Meta(ge=2, le=100)] = 6
    fish: Annotated[int, Meta(ge=1, le=20_000)] = 100
    sigma_r: Variation = 0.0
    sigma_k: Variation = 0.0

    def build(self, life: dict[str, Any], source: str) -> OperatingModel:
        if "linf" not in life or "k" not in life or self.lc >= life["linf"]:
            raise InputError(f"{source}: the operating model needs life_history.k, and linf above operating_model.lc.")
        years = self.change_year + self.sampling_start + np.arange(self.years)
        # Fewer than one fish in 100,000 is older.
        memory = math.ceil(-math.log(1e-5) / min(self.z_before, self.z_after))
        z = np.where(np.arange(years[0] - memory, years[-1]) < self.change_year, self.z_before, self.z_after)
        numbers = {"linf": life["linf"], "k": life["k"]} | {n: getattr(self, n) for n in ("lc", "sigma_r", "sigma_k")}
        if self.sampler_misses != "none":
            numbers["sampler"] = self.sampler(life["linf"])
        inputs = _StepInMortalityInputs(z, as_values(numbers), memory, self.fish)
        between = np.full(self.years, (self.lc + life["linf"]) / 2)
        template = Observations(years, mean_lengths=MeanLengths(between, np.full(self.years, float(self.fish))))
        return OperatingModel(_simulate_mean_length, inputs, ("z",), template, {"mean_length.lc": self.lc})


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _StepInMortalityInputs:
    """`z` has one rate for each year, from `memory` years before the first sample to the last sample."""

    z: Array
    numbers: Values
    memory: int = field(metadata={"static": True})
    fish: int = field(metadata={"static": True})


def _simulate_mean_length(key: Array, inputs: _StepInMortalityInputs) -> tuple[Sample, Values]:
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
    return Sample(mean_length=means), {"z": inputs.z}


class MisreportedCatch(Table, frozen=True, kw_only=True):
    """A Pella-Tomlinson stock under a given catch, of which a changing share is reported (Rudd 2017, chapter 1)."""

    carrying_capacity: Positive
    msy: Positive
    catch: Annotated[list[tuple[int, Annotated[float, Meta(ge=0)]]], Meta(min_length=2)]  # [year, catch], from year 1
    shape: Annotated[float, Meta(ge=1, le=10)] = 1.188
    initial_depletion: Annotated[float, Meta(ge=0.01, le=1)] = 0.75
    sigma_process: Spread = 0.1
    sigma_index: Spread = 0.1
    reported: tuple[Positive, Positive] = (1.0, 1.0)  # the share in the first year and in the last

    def build(self, life: dict[str, Any], source: str) -> OperatingModel:
        years, knots = np.array(self.catch).T
        if years[0] != 1 or (np.diff(years) <= 0).any() or not 5 <= years[-1] <= 200 or not knots.any():
            raise InputError(
                f"{source}: operating_model.catch must be [year, catch] pairs in rising years, from 1 to between 5 and "
                "200, with some catch above zero."
            )
        catch = np.interp(np.arange(1, years[-1] + 1), years, knots)
        names = ("carrying_capacity", "shape", "initial_depletion", "sigma_process", "sigma_index")
        p = as_values({name: getattr(self, name) for name in names})
        with jax.enable_x64():
            p["r"] = np.asarray(self.shape * self.msy / (production.depletion_at_msy(p) * self.carrying_capacity))
        if p["r"] > 2:
            raise InputError(
                f"{source}: operating_model.msy is too large for its carrying_capacity: r would be above 2."
            )
        reported = np.linspace(*self.reported, len(catch))
        template = Observations(
            FIRST_YEAR + np.arange(len(catch)), catch=_series(catch * reported), index=_series(np.ones(len(catch)))
        )
        inputs = Inputs(p | {"q": np.array([0.01])}, None, {"catch": catch, "reported": reported})
        return OperatingModel(
            _simulate_production, inputs, PRODUCTION_QUANTITIES, template, {"production.shape": self.shape}
        )


def _simulate_production(key: Array, inputs: Inputs) -> tuple[Sample, Values]:
    p, (process_key, index_key) = inputs.p, jax.random.split(key)
    shocks = production.lognormal_shocks(process_key, p["sigma_process"], inputs.numbers["catch"].shape)
    depletion, catch = production.forward(p, inputs.numbers["catch"], shocks, MAX_HARVEST)
    index = production.expected_index(p, depletion)
    index *= production.lognormal_shocks(index_key, p["sigma_index"], index.shape)
    truth = p | production.derived(
        p | {"later_depletion": depletion[1:]},
        production.ProductionData(catch, SeriesData(index, np.ones(()), np.zeros(()))),
    )
    sample = Sample(catch=(catch * inputs.numbers["reported"])[:, None, None], index=index)
    return sample, truth


KINDS: dict[str, Any] = {
    "age-structured": AgeStructured,
    "mean-length": StepInMortality,
    "catch-at-age": CaughtAtAge,
    "production": MisreportedCatch,
}

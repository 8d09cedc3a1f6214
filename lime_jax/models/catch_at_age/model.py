"""Catch-at-age as a model of the engine: its inputs, starting values, default priors and warnings."""

import copy
import itertools
from dataclasses import replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from msgspec import structs
from scipy.special import chdtrc

from lime_jax.biology.growth import midpoints, von_bertalanffy
from lime_jax.data.observations import padded
from lime_jax.data.records import quantile
from lime_jax.data.stock import (
    Stock,
    defaults_used,
    exact_use_warnings,
    given_settings,
    refusal,
    required,
    with_medians,
)
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.observations import Multinomial, Observation
from lime_jax.engine.model.parameters import Output, Parameter
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.solve import holding, solve_eagerly
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.engine.runtime.programs import call
from lime_jax.errors import InputError
from lime_jax.models.base import (
    StockModel,
    bound_warnings,
    chosen,
    heavy_fishing,
    in_years,
    late_selection,
    life_history_parameters,
    oldest_age,
)
from lime_jax.models.catch_at_age import equations
from lime_jax.models.catch_at_age.equations import (
    CatchAtAgeData,
    Structure,
    expected,
    log_density,
    observed_about,
    project,
)
from lime_jax.models.lime.equations import SIGMA_R_MEDIAN
from lime_jax.models.series import Annual, annual, best_scale
from lime_jax.reporting.messages import Message

FEWEST_YEARS = 2
F_FLOOR, F_CEILING = 1e-6, 5.0
METHOD = "the catch-at-age model"
ESTIMATED = ("linf", "k", "t0", "steepness")
HIGHEST_STEEPNESS = 0.99
# The Hessian carries one copy of the population for each parameter; past this many numbers a laptop runs out.
MAX_WORK = 2e8


class CatchAtAge(StockModel):
    """The age-structured model of a stock's catch, index and lengths, with the options in `[catch_at_age]`.

    Args:
        stock: With lengths, an unbroken catch series and an index.

    Example:
        >>> lj.fit(lj.CatchAtAge(lj.read_stock("stock.toml")))
    """

    method = "catch-at-age"
    title = "catch-at-age"
    headline: ClassVar[dict[str, str]] = {
        "ssb_over_msst": "SSB/MSST",
        "f_over_mfmt": "F/MFMT",
        "f": "F",
        "p_overfished": "P(overfished)",
        "p_overfishing": "P(overfishing)",
        "msy": "MSY",
        "fmsy": "FMSY",
        "ssb_msy": "SSBMSY",
        "msst": "MSST",
        "steepness": "Steepness",
        "linf": "Linf",
        "k": "k",
        "t0": "t0",
        "m": "M",
        "r0": "Unfished recruitment",
        "selectivity_a50": "Selectivity a50",
        "selectivity_a95": "Selectivity a95",
    }
    assumptions = (
        "The catch is complete, and the lengths are representative samples of it.",
        "Recruitment follows the stock-recruit curve exactly, with no strong or weak year classes.",
        "Growth, maturity, natural mortality, catchability and a logistic selectivity are the same in all years.",
        "The stock was in equilibrium with its fishing mortality in the first year.",
    )
    tracked = ("ssb_over_msst", "f_over_mfmt", "spawning_biomass")
    profiled = ("m", "steepness", "r0", "linf", "k")
    near_collapse = True
    outlook = staticmethod(equations.outlook)

    def __init__(self, stock: Stock) -> None:
        self.stock, self.warnings = stock, []
        self.notes = [Message("no_recruitment_deviations")]
        stock = _with_derived(stock, self.warnings)
        life = _life_history(stock, self.notes)
        self._annual = series = annual(stock, METHOD, FEWEST_YEARS, self.notes, self.warnings)
        data = _arrays(stock, series, life["linf"], self.notes, self.warnings)
        declared = chosen(stock, "catch_at_age", _parameters(stock, life, data), lambda p: start(p, data))
        if estimated := [name for name in ESTIMATED if not np.all(declared[name].fixed)]:
            self.notes.append(Message("given_values_start_search", names=estimated))
        if "t0" in estimated:
            self.notes.append(Message("t0_has_several_optima"))
        self._centres = {name: np.asarray(parameter.value, dtype=float) for name, parameter in declared.items()}
        super().__init__(
            declared,
            log_density,
            data=data,
            derived=equations.derived,
            observations=equations.observations,
            start=start,
            moves=age_shifts,
            outputs=_outputs(series, data),
            name=stock.name,
        )

    def default_priors(self) -> dict[str, Any]:
        import numpyro.distributions as dist

        value = self._centres
        spreads = {"r0": 3.0, "q": 3.0, "k": 0.5, "selectivity_a50": 0.75, "selectivity_age_width": 1.0, "theta": 2.5}
        priors = {n: dist.LogNormal(np.log(x), spreads.get(n, 0.3)) for n, x in value.items() if n not in ("f", "t0")}
        # A peaked prior on every year's F would pin their level, and with it the size of the stock.
        return priors | {
            "f": dist.LogUniform(F_FLOOR, F_CEILING),
            "t0": dist.Normal(value["t0"], 1.0),
            "steepness": dist.Uniform(0.21, HIGHEST_STEEPNESS),
        }

    def for_sampling(self) -> Model:
        """Started at the highest peak, as chains seldom cross to another."""
        from lime_jax.engine.model.priors import with_default_priors  # NumPyro is slow to import

        problem = problem_of(with_default_priors(self)[0])
        peak, model = solve_eagerly(problem), copy.copy(self)
        if np.isfinite(peak.nll):
            values = problem.unpack(peak.x)
            model.parameters = {name: replace(old, value=values[name]) for name, old in self.parameters.items()}
        return model.with_priors({})

    def review(self, solution: Solution) -> list[str]:
        warnings = review(self.stock, self._problem, solution, self._annual.years)
        if solution.converged and (reason := self.uninformed(solution)):
            warnings.append(reason)
        fitted = self.fitted(self._problem.unpack(solution.x)) if solution.converged else []
        return warnings + [text for one in fitted for text in straying_mean_length(one.observation)]

    def uninformed(self, solution: Solution) -> str | None:
        if np.median(solution.estimates["f"]) < 0.02 * self._problem.unpack(solution.x)["m"]:
            return Message("no_effect_of_fishing")
        return None

    def peeled(self, last_year: int) -> Problem:
        """Later years stay in the arrays, with no data and their F held, so they change nothing before them."""
        problem, kept = super().peeled(last_year), self._annual.years <= last_year
        if not problem.data.counts.any() or problem.data.index.observed.sum(axis=(0, 1)).min() < FEWEST_YEARS:
            raise InputError(Message("peel_leaves_too_little"))
        for position in np.array(problem.layout.slot("f").positions)[~kept]:
            problem = holding(problem, position, np.log(F_FLOOR)) if position >= 0 else problem
        return problem

    def unestimated_sigma(self) -> float:
        return SIGMA_R_MEDIAN

    def inputs(self) -> list[str]:
        options = self.stock.settings.catch_at_age
        return [name for name in super().inputs() if name not in (*ESTIMATED, *options.fix)]


def _outputs(series: Annual, data: CatchAtAgeData) -> dict[str, Output]:
    years, ages = {"year": series.years}, {"age": np.arange(1, data.structure.oldest + 1)}
    yearly = ["ssb_over_ssb_msy", "f_over_fmsy", "f", "spawning_biomass", "depletion", "recruitment", "mfmt"]
    return {
        "ssb_over_msst": Output("log", years, below={"p_overfished": 1.0}),
        "f_over_mfmt": Output("log", years, above={"p_overfishing": 1.0}),
        **dict.fromkeys(yearly, Output("log", years)),
        "spr": Output("logit", years),
        **dict.fromkeys(["msy", "fmsy", "ssb_msy", "msst", "f40", "selectivity_a50", "selectivity_a95"], Output("log")),
        "steepness": Output("logit"),
        "q": Output("log", {"fleet": np.array(series.surveys, dtype=object)}),
        **dict.fromkeys(["selectivity_at_age", "maturity_at_age"], Output("logit", ages)),
        "lengths": Output("log", {"year": series.years[-len(data.counts) :]}),
        **{kind: series.labels(kind) for kind in ("catch", "index")},
    }


_AT_BOUND = {
    ("steepness", "lower"): "steepness_at_bound",
    ("steepness", "upper"): "steepness_at_bound",
    ("t0", "lower"): "t0_at_bound",
    ("t0", "upper"): "t0_at_bound",
    ("selectivity_a50", "lower"): "every_age_selected",
    ("selectivity_age_width", "lower"): None,
    ("theta", "upper"): None,
    ("f", "lower"): "f_at_bound",
    ("f", "upper"): "f_at_bound",
}


def review(stock: Stock, problem: Problem, solution: Solution, years: np.ndarray) -> list[str]:
    estimates, warnings = solution.estimates, bound_warnings(problem, solution, _AT_BOUND, years)
    if solution.flat.any():
        warnings.append(Message("selectivity_held"))
    if not solution.converged:
        return warnings
    p = problem.unpack(solution.x)
    warnings += heavy_fishing(estimates["f"] / p["m"], in_years(years))
    warnings += late_selection(von_bertalanffy(p["selectivity_a50"], p["linf"], p["k"], p["t0"]) / p["linf"])
    if np.isnan(estimates["fmsy"]):
        warnings.append(Message("no_msy"))
    if estimates["depletion"][0] < 0.005:
        warnings.append(Message("starts_from_collapse"))
    given = given_settings(stock).get("life_history", {})
    for name in ("linf", "k"):
        if name in estimates and name in given and abs(np.log(estimates[name] / given[name])) > np.log(1.3):
            warnings.append(
                Message("estimate_far_from_given", name=name, estimate=float(estimates[name]), given=given[name])
            )
    return warnings


def straying_mean_length(lengths: Observation) -> list[str]:
    """Year classes move a whole sample at once, which residuals bin by bin hardly show."""
    if not isinstance(lengths, Multinomial) or lengths.edges is None:
        return []
    length, fish = midpoints(lengths.edges), lengths.counts.sum(axis=1)
    mean = lengths.expected @ length
    variance = (lengths.expected @ length**2 - mean**2) / fish * (1 + (fish - 1) / (1 + lengths.concentration))
    squares = (lengths.counts @ length / fish - mean) ** 2 / variance
    if squares.mean() < 2 or chdtrc(len(fish), squares.sum()) > 0.01:
        return []
    return [Message("mean_length_strays", ratio=np.sqrt(squares.mean()))]


def _with_derived(stock: Stock, warnings: list[str]) -> Stock:
    """The stock with the medians of what this model does not estimate, and needs."""
    given = stock.settings.life_history
    keys = ["m", *(() if given.maturity_a50 or given.maturity_a95 else ("maturity_l50", "maturity_l95"))]
    warnings += exact_use_warnings(stock, *keys)
    # This model estimates a growth curve, so a supplied one must not set its oldest age either.
    filled = with_medians(stock, *keys)
    filled.settings = structs.replace(
        filled.settings, life_history=structs.replace(filled.settings.life_history, length_at_age=None)
    )
    return filled


def _life_history(stock: Stock, notes: list[str]) -> dict[str, float]:
    """Growth and steepness only start the search."""
    given, lengths = stock.settings.life_history, stock.observations.lengths
    if lengths is None:
        raise refusal(stock, Message("needs_lengths", method=METHOD))
    life = required(stock, METHOD, "life_history", "m")
    for curve in ("maturity", "sex_change"):
        named = [unit for unit in "al" if getattr(given, f"{curve}_{unit}50") or getattr(given, f"{curve}_{unit}95")]
        if named or curve == "maturity":
            unit = named[0] if named else "l"
            life |= required(stock, METHOD, "life_history", f"{curve}_{unit}50", f"{curve}_{unit}95")
    if required(stock, METHOD, "data", "catch_unit")["catch_unit"] == "weight":
        required(stock, f"{METHOD} with catch in weight", "life_history", "weight_a")
    elif given.weight_a is None:
        notes.append(Message("biomass_without_unit"))
    own_steepness = "steepness" in given_settings(stock).get("life_history", {})
    life |= {
        "linf": given.linf or quantile(lengths.measured[:, 1], lengths.measured[:, 2], 0.995),
        "k": given.k or life["m"] / 1.5,
        "t0": given.t0,
        "steepness": min(given.steepness, 0.9) if own_steepness else 0.75,
    }
    defaults = defaults_used(stock, "life_history", "weight_b", "cv_length")
    if given.max_age is None:
        defaults.append(Message("setting", key=f"max_age = {oldest_age(stock)}"))
    options = ("composition", "sigma_catch", "sigma_index", "index_unit", "index_selectivity")
    if defaults := defaults + defaults_used(stock, "catch_at_age", *options):
        notes.append(Message("defaults_used", defaults=defaults))
    return life | {"weight_a": given.weight_a or 1.0, "weight_b": given.weight_b, "cv_length": given.cv_length}


def _arrays(stock: Stock, series: Annual, linf: float, notes: list[str], warnings: list[str]) -> CatchAtAgeData:
    lengths, options, oldest = stock.observations.lengths, stock.settings.catch_at_age, oldest_age(stock)
    assert lengths is not None
    edges, counts = padded(lengths, 1.3 * linf)
    if counts.shape[1] > 1:
        notes.append(Message("seasons_pooled"))
    if counts.shape[2] > 1:
        warnings.append(Message("fleets_pooled"))
    counts, years = counts.sum(axis=(1, 2))[series.kept], len(series.years)
    if not counts.any():
        raise refusal(stock, Message("no_fish_in_catch_years", years=series.years))
    if oldest < 3:
        raise refusal(stock, Message("too_few_ages", method=METHOD, oldest=oldest))
    if years * (years * (oldest + counts.shape[1]) + oldest * counts.shape[1]) > MAX_WORK:
        raise refusal(stock, Message("too_much_memory", years=years, oldest=oldest, bins=counts.shape[1]))
    if (idle := series.catch.observed[:, 0, 0] == 0).any():
        notes.append(Message("zero_catch_holds_f", years=series.years[idle], f=F_FLOOR))
    structure = Structure(oldest, stock.settings.data.catch_unit == "weight", options.index_unit == "weight")
    counts = counts[np.flatnonzero(counts.any(axis=1))[0] :]
    survey = _survey(stock, oldest)
    return CatchAtAgeData(structure, edges, counts, series.catch, series.index, survey, options.msst_fraction)


def _survey(stock: Stock, oldest: int) -> np.ndarray | None:
    choice = stock.settings.catch_at_age.index_selectivity
    if isinstance(choice, str):
        return np.ones(oldest) if choice == "all" else None
    if not choice[0] < min(choice[1], oldest):
        raise refusal(stock, Message("bad_index_selectivity"))
    return 0.5 + 0.5 * np.tanh(0.5 * np.log(19) * (np.arange(1, oldest + 1) - choice[0]) / (choice[1] - choice[0]))


def _parameters(stock: Stock, life: dict[str, float], data: CatchAtAgeData) -> dict[str, Parameter]:
    options, oldest = stock.settings.catch_at_age, data.structure.oldest
    idle = data.catch.observed[:, 0, 0] == 0
    declared = {
        "f": Parameter(np.full(len(idle), F_FLOOR), transform="log", lower=F_FLOOR, upper=F_CEILING, fixed=idle),
        "r0": Parameter(1.0, transform="log"),
        "steepness": Parameter(life["steepness"], transform="log", lower=0.21, upper=HIGHEST_STEEPNESS),
        "linf": Parameter(life["linf"], transform="log", lower=0.3 * life["linf"], upper=3 * life["linf"]),
        "k": Parameter(life["k"], transform="log", lower=0.005, upper=3.0),
        "t0": Parameter(life["t0"], lower=min(-0.25 * oldest, 2 * life["t0"], -2.0), upper=0.9),
        "selectivity_a50": Parameter(2.0, transform="log", lower=0.1, upper=oldest, harmless="lower", nuisance=True),
        # Narrower than this, the curve is a step between two ages.
        "selectivity_age_width": Parameter(
            1.0, transform="log", lower=0.3, upper=oldest, harmless="lower", nuisance=True
        ),
        "q": Parameter(np.ones(data.index.values.shape[2]), transform="log"),
    }
    if options.composition != "multinomial":
        worth = min(2.0, 200 / data.counts.sum(axis=1).max())
        declared["theta"] = Parameter(worth, transform="log", upper=1000.0, harmless="upper")
    for name in ("sigma_catch", "sigma_index"):
        declared[name] = Parameter(getattr(options, name), transform="log", lower=1e-3, fixed=True)
    return declared | life_history_parameters({name: life[name] for name in life if name not in ESTIMATED})


# Typical F in multiples of M, and the share of the measured fish that are shorter than those of age a50.
_GRID = np.array(list(itertools.product((0.1, 0.25, 0.5, 0.8, 1.3, 2.2), (0.03, 0.1, 0.25, 0.5))))


def start(p: Values, data: CatchAtAgeData) -> Values:
    """Starting values: the best of a small grid of F and selectivity, each scaled to match the catch."""
    return call(_best_on_grid, p, data) if namespace(p, data) is np else _best_on_grid(p, data)


def _best_on_grid(p: Values, data: CatchAtAgeData) -> Values:
    fished, catch = data.catch.observed[:, 0, 0] > 0, data.catch.values[:, 0, 0]
    pooled = data.counts.sum(axis=0)
    shorter = jnp.cumsum(pooled) / pooled.sum()

    def tried(point: Array) -> tuple[Array, Values]:
        length = jnp.minimum(midpoints(data.edges)[(shorter < point[1]).sum()], 0.9 * p["linf"])
        a50 = jnp.clip(p["t0"] - jnp.log1p(-length / p["linf"]) / p["k"], 1.0, 0.7 * data.structure.oldest)
        gear: Values = {"selectivity_a50": a50, "selectivity_age_width": 0.5 + 0.2 * a50}
        unscaled: Values = p | gear | {"r0": np.ones(()), "q": jnp.ones_like(p["q"])}

        def match_catch(f: jax.Array, _: None) -> tuple[jax.Array, tuple[Array, Values]]:
            means = expected(project(unscaled | {"f": f}, data), unscaled, data)
            wanted = jnp.where(fished, f * catch / means["catch"][:, 0, 0], 0.0)
            # The first F also sets the state that the stock starts from, which must not be collapse.
            wanted = jnp.clip(wanted * (point[0] * p["m"] * fished.sum() / wanted.sum()), F_FLOOR, 0.5 * F_CEILING)
            return wanted.at[0].min(point[0] * p["m"]), (f, means)

        steps = jax.lax.scan(match_catch, jnp.full(len(catch), point[0] * p["m"]), length=3)[1]
        f, means = jax.tree.map(lambda each: each[-1], steps)
        r0, seen = best_scale(data.catch, means["catch"])[0], best_scale(data.index, means["index"])
        means |= {"catch": means["catch"] * r0, "index": means["index"] * seen}
        # The catch is only roughly matched so far.
        terms = observed_about(means, p | {"sigma_catch": np.array(0.3)}, data)
        density = jnp.asarray(sum(one.log_prob().sum() for one in terms.values()))
        return density, gear | {"f": f, "r0": r0, "q": seen / r0}

    densities, values = jax.vmap(tried)(_GRID)
    best = jnp.argmax(jnp.nan_to_num(densities, nan=-jnp.inf))
    return {name: value[best] for name, value in values.items()}


def age_shifts(p: Values) -> list[Values]:
    """Lengths look much the same if every fish is a year older or younger, so each such shift has its own peak."""
    xp = namespace(p)
    return [
        {
            "t0": p["t0"] + shift,
            "selectivity_a50": xp.maximum(p["selectivity_a50"] + shift, 0.1),
            "r0": p["r0"] * xp.exp(shift * p["m"]),
        }
        for shift in (-1.0, 1.0)
    ]

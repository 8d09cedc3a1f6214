"""Catch-at-age as a model of the engine: its labels, default priors and warnings."""

import copy
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy.special import chdtrc

from lime_jax.biology.growth import midpoints, von_bertalanffy
from lime_jax.data.stock import Stock, given_settings
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.observations import Multinomial, Observation
from lime_jax.engine.model.parameters import Output
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.solve import holding
from lime_jax.engine.runtime.eager import solve_eagerly
from lime_jax.errors import InputError
from lime_jax.models.base import StockModel, bound_warnings, chosen
from lime_jax.models.catch_at_age import equations, inputs
from lime_jax.models.catch_at_age.equations import CatchAtAgeData, log_density
from lime_jax.models.catch_at_age.inputs import F_CEILING, F_FLOOR, age_shifts, start
from lime_jax.models.lime.equations import SIGMA_R_MEDIAN
from lime_jax.models.plausibility import heavy_fishing, in_years, late_selection
from lime_jax.models.series import Annual, annual
from lime_jax.reporting.messages import Message

FEWEST_YEARS = 2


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
        "ssb_over_msst": "SSB/MSST", "f_over_mfmt": "F/MFMT", "f": "F", "p_overfished": "P(overfished)",
        "p_overfishing": "P(overfishing)", "msy": "MSY", "fmsy": "FMSY", "ssb_msy": "SSBMSY", "msst": "MSST",
        "steepness": "Steepness", "linf": "Linf", "k": "k", "t0": "t0", "m": "M", "r0": "Unfished recruitment",
        "selectivity_a50": "Selectivity a50", "selectivity_a95": "Selectivity a95",
    }  # fmt: skip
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
        stock = inputs.with_derived(stock, self.warnings)
        life = inputs.life_history(stock, self.notes)
        self._annual = series = annual(stock, inputs.METHOD, FEWEST_YEARS, self.notes, self.warnings)
        data = inputs.arrays(stock, series, life["linf"], self.notes, self.warnings)
        declared = chosen(stock, "catch_at_age", inputs.parameters(stock, life, data), lambda p: start(p, data))
        if estimated := [name for name in inputs.ESTIMATED if not np.all(declared[name].fixed)]:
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
            "steepness": dist.Uniform(0.21, inputs.HIGHEST_STEEPNESS),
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
        fitted = self.fitted(self._problem.unpack(solution.x)) if solution.converged else []
        return warnings + [text for one in fitted for text in straying_mean_length(one.observation)]

    def uninformed(self, solution: Solution) -> str | None:
        return uninformed(self._problem, solution)

    def peeled(self, last_year: int) -> Problem:
        """Later years stay in the arrays, with no data and their F held, so they change nothing before them."""
        problem, kept = super().peeled(last_year), self._annual.years <= last_year
        if not problem.data.counts.any() or problem.data.index.observed.sum(axis=(0, 1)).min() < FEWEST_YEARS:
            raise InputError("Too little of the lengths or the index is left.")
        for position in np.array(problem.layout.slot("f").positions)[~kept]:
            problem = holding(problem, position, np.log(F_FLOOR)) if position >= 0 else problem
        return problem

    def unestimated_sigma(self) -> float:
        return SIGMA_R_MEDIAN

    def inputs(self) -> list[str]:
        options = self.stock.settings.catch_at_age
        return [name for name in super().inputs() if name not in (*inputs.ESTIMATED, *options.fix)]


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
    ("steepness", -1): "steepness_at_bound",
    ("steepness", 1): "steepness_at_bound",
    ("t0", -1): "t0_at_bound",
    ("t0", 1): "t0_at_bound",
    ("selectivity_a50", -1): "every_age_selected",
    ("selectivity_age_width", -1): None,
    ("theta", 1): None,
    ("f", -1): "f_at_bound",
    ("f", 1): "f_at_bound",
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
    if reason := uninformed(problem, solution):
        warnings.append(reason)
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


def uninformed(problem: Problem, solution: Solution) -> str | None:
    if np.median(solution.estimates["f"]) < 0.02 * problem.unpack(solution.x)["m"]:
        return Message("no_effect_of_fishing")
    return None

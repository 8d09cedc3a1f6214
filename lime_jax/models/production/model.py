"""Surplus production as a model of the engine: its parameters, starting values, labels and warnings."""

import itertools
from dataclasses import replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.data.stock import Stock, defaults_used
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.fitted import terms_at
from lime_jax.engine.model.parameters import Output, Parameter
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.engine.runtime.programs import call
from lime_jax.errors import InputError
from lime_jax.models.base import StockModel, bound_warnings, chosen
from lime_jax.models.production import equations
from lime_jax.models.production.equations import ProductionData, expected_index, forward
from lime_jax.models.series import Annual, annual, best_scale
from lime_jax.reporting.messages import Message

FEWEST_YEARS = 3
SMALLEST_SD, USUAL_PROCESS_SD = 1e-3, 0.1


class Production(StockModel):
    """The Pella-Tomlinson model of a stock's catch and index, with the options in its `[production]` table.

    Args:
        stock: With an unbroken catch series and an index.

    Example:
        >>> lj.fit(lj.Production(lj.read_stock("stock.toml")))
    """

    method = "production"
    title = "surplus production"
    headline: ClassVar[dict[str, str]] = {
        "b_over_bmsy": "B/BMSY",
        "u_over_umsy": "U/UMSY",
        "biomass": "Biomass",
        "p_b_below_bmsy": "P(B<BMSY)",
        "p_u_above_umsy": "P(U>UMSY)",
        "msy": "MSY",
        "bmsy": "BMSY",
        "umsy": "UMSY",
        "r": "r",
        "carrying_capacity": "Carrying capacity",
        "initial_depletion": "Initial depletion",
        "shape": "Shape",
        "sigma_index": "Index SD",
        "sigma_process": "Process SD",
    }
    assumptions = (
        "The catch is complete, or at least the same share of it is reported every year.",
        "The index is proportional to the biomass at the start of the year, with constant catchability.",
        "The stock's growth depends only on its biomass, in the same way in all years.",
    )
    tracked = ("b_over_bmsy", "u_over_umsy", "biomass")
    profiled = ("r", "carrying_capacity", "initial_depletion", "sigma_process")
    has_selectivity = False
    near_collapse = True
    outlook = staticmethod(equations.outlook)

    def __init__(self, stock: Stock) -> None:
        self.stock, self.notes, self.warnings = stock, [], []
        self._annual = series = annual(stock, "the production model", FEWEST_YEARS, self.notes, self.warnings)
        options = stock.settings.production
        balanced = options.process_error and "sigma_process" not in options.fix
        data = ProductionData((series.catch.values * series.catch.observed)[:, 0, 0], series.index, 1.0 * balanced)
        if options.process_error:
            self.notes.append(Message("process_error_penalty"))
        if not options.process_error:
            self.notes.append(Message("no_process_error"))
        self.notes.append(Message("production_intervals"))
        if defaults := defaults_used(stock, "production", "shape", "process_error"):
            self.notes.append(Message("defaults_used", defaults=defaults))
        if series.index.sd.any():
            self.notes.append(Message("extra_index_error"))
        super().__init__(
            chosen(stock, "production", _parameters(stock, data), lambda values: start(values, data)),
            equations.log_density,
            data=data,
            derived=equations.derived,
            observations=equations.observations,
            draw_effects=equations.draw_effects if options.process_error else None,
            start=start,
            outputs=_outputs(series),
            name=stock.name,
        )

    def default_priors(self) -> dict[str, Any]:
        import numpyro.distributions as dist

        capacity = 10 * self.data.catch.max()
        level = self.data.index.values.max(axis=(0, 1), where=self.data.index.observed > 0, initial=0)
        medians = {
            "r": (0.25, 1.0),
            "carrying_capacity": (capacity, 1.5),
            "q": (level / capacity, 3.0),
            "sigma_index": (0.2, 0.75),
            "sigma_process": (0.1, 0.5),
            "shape": (1.5, 0.5),
        }
        priors = {name: dist.LogNormal(np.log(median), log_sd) for name, (median, log_sd) in medians.items()}
        return priors | {"initial_depletion": dist.Uniform(0.01, 1.0)}

    def review(self, solution: Solution) -> list[str]:
        return review(self._problem, solution, self._annual.years)

    def uninformed(self, solution: Solution) -> str | None:
        return uninformed(self._problem, solution)

    def peeled(self, last_year: int) -> Problem:
        """Later years stay in the arrays, with no catch and no index, so they change nothing before them."""
        kept, index = self._annual.years <= last_year, super().peeled(last_year).data.index
        if index.observed.any(axis=(1, 2)).sum() < FEWEST_YEARS or not index.observed.any(axis=(0, 1)).all():
            raise InputError(Message("peel_leaves_too_little_index"))
        return self._problem.with_data(replace(self.data, catch=self.data.catch * kept, index=index))

    def cannot_project(self) -> dict[str, str]:
        return {"f40": Message("production_has_no_spr")}

    def unestimated_sigma(self) -> float | None:
        return None if self.stock.settings.production.process_error else USUAL_PROCESS_SD

    def alternatives(self, p: Values) -> dict[str, Problem]:
        if self._problem.layout.slot("shape").free:
            return {}
        shapes = {"Fox's curve": 1.0, "Schaefer's curve": 2.0}
        return {
            label: replace(self._problem, values=self._problem.values | {"shape": np.asarray(shape)}).with_data(
                self.data
            )
            for label, shape in shapes.items()
            if shape != p["shape"]
        }


def _parameters(stock: Stock, data: ProductionData) -> dict[str, Parameter]:
    options, largest, surveys = stock.settings.production, data.catch.max(), np.ones(data.index.values.shape[2])
    parameters = {
        # Above the shape, UMSY would be more than the whole stock; above 2, biomass oscillates.
        "r": Parameter(0.3, transform="log", lower=0.005, upper=min(options.shape, 2.0)),
        "carrying_capacity": Parameter(10 * largest, transform="log", lower=largest, upper=1000 * largest),
        "initial_depletion": Parameter(0.8, transform="log", lower=0.01, upper=1.0, harmless="upper"),
        "q": Parameter(surveys, transform="log"),
        "sigma_index": Parameter(0.2 * surveys, transform="log", lower=SMALLEST_SD, upper=5.0, harmless="lower"),
        "shape": Parameter(options.shape, transform="log", lower=1.0, upper=10.0, fixed=True, harmless="lower"),
    }
    if options.process_error:
        # A stock that varies by chance can start above its carrying capacity.
        parameters["initial_depletion"] = Parameter(0.8, transform="log", lower=0.01, upper=3.0)
        parameters["sigma_process"] = Parameter(0.1, transform="log", lower=SMALLEST_SD, upper=1.0, harmless="lower")
        parameters["later_depletion"] = Parameter(np.full(len(data.catch) - 1, 0.8), transform="log", random=True)
    return parameters


def _outputs(series: Annual) -> dict[str, Output]:
    years = {"year": series.years}
    return {
        "b_over_bmsy": Output("log", years, below={"p_b_below_bmsy": 1.0, "p_b_below_half_bmsy": 0.5}),
        "u_over_umsy": Output("log", years, above={"p_u_above_umsy": 1.0}),
        **dict.fromkeys(["biomass", "depletion", "harvest_rate"], Output("log", years)),
        **dict.fromkeys(["msy", "bmsy", "umsy"], Output("log")),
        **dict.fromkeys(["q", "sigma_index"], Output("log", {"fleet": np.array(series.surveys, dtype=object)})),
        "index": series.labels("index"),
        "later_depletion": Output("log", {"year": series.years[1:]}, shown=False),
    }


# K in multiples of the largest catch, r, and the first year's depletion.
_GRID = np.array(
    list(itertools.product(np.geomspace(1.5, 200, 40), np.geomspace(0.03, 1.2, 16), (0.2, 0.45, 0.7, 0.95)))
)
NAMES = ("carrying_capacity", "r", "initial_depletion")


def start(p: Values, data: ProductionData) -> Values:
    return call(_best_on_grid, p, data) if namespace(p, data) is np else _best_on_grid(p, data)


def _best_on_grid(p: Values, data: ProductionData) -> Values:
    observed = data.index.observed

    def tried(point: Array) -> tuple[Array, Values]:
        values = dict(zip(NAMES, (point[0] * data.catch.max(), point[1], point[2]), strict=True))
        depletion = forward(p | values, data.catch, jnp.ones(len(data.catch)))[0]
        unscaled = expected_index(p | values | {"q": np.ones(())}, depletion)
        q = best_scale(data.index, unscaled)
        squares = (observed * jnp.log(data.index.values / (q * unscaled)) ** 2).sum(axis=(0, 1))
        count = jnp.maximum(observed.sum(axis=(0, 1)), 1.0)
        sd = jnp.sqrt(squares / count + 1e-4)
        values |= {"q": q, "sigma_index": sd, "later_depletion": depletion[1:]}
        return count @ jnp.log(sd) + 1e3 * (depletion.min() < 0.02), values

    misfits, values = jax.vmap(tried)(_GRID)
    best = {name: value[jnp.argmin(misfits)] for name, value in values.items()}
    if "later_depletion" in p:
        # Either error could explain the misfit, so each starts with part of it.
        best |= {"sigma_index": 0.6 * best["sigma_index"], "sigma_process": 0.4 * best["sigma_index"].mean()}
    return best


FEWEST_TRUSTED = 10
CHI_SQUARE_3 = 7.81  # the 5% point, for r, K and the initial depletion
_AT_BOUND = {
    ("carrying_capacity", "upper"): "capacity_at_bound",
    ("r", "lower"): "r_at_lower_bound",
    ("r", "upper"): "r_at_upper_bound",
    ("sigma_process", "lower"): "process_error_at_bound",
    ("shape", "lower"): None,
}


def review(problem: Problem, solution: Solution, years: np.ndarray) -> list[str]:
    index, estimates = problem.data.index, solution.estimates
    exact = None if index.sd.any() else "index_fitted_exactly"
    unfished = {} if "sigma_process" in problem.values else {("initial_depletion", "upper"): "starts_unfished"}
    warnings = bound_warnings(problem, solution, {**_AT_BOUND, ("sigma_index", "lower"): exact, **unfished}, years)
    if (gone := (estimates["depletion"] < 0.01) | (estimates["harvest_rate"] > 0.95)).any():
        warnings.append(Message("stock_wiped_out", years=years[gone]))
    if "sigma_process" not in problem.values and _runs_in_residuals(problem, solution):
        warnings.append(Message("index_in_streaks"))
    if not solution.converged:
        warnings.append(Message("index_lacks_contrast"))
    elif reason := uninformed(problem, solution):
        warnings.append(reason)
    if solution.converged and (solution.se["msy"] > estimates["msy"] or solution.se["umsy"] > estimates["umsy"]):
        warnings.append(Message("productivity_undetermined"))
    return warnings


def uninformed(problem: Problem, solution: Solution) -> str | None:
    """Why the status would come from the model's form rather than from the data, if it would."""
    index = problem.data.index
    if (count := int(index.observed.sum())) < FEWEST_TRUSTED:
        return Message("index_too_short", count=count)
    logs = index.observed * np.log(index.values)
    each = index.observed.sum(axis=0)
    flat = ((logs - index.observed * logs.sum(axis=0) / each) ** 2).sum(axis=0)
    # By the marginal likelihood, since with process error the fitted biomass follows any index.
    penalties = sum(term for name, term in terms_at(problem, solution.x).items() if name.endswith("_prior"))
    with np.errstate(all="ignore"):
        flat_nll = np.sum(each * (np.log(2 * np.pi * flat / each) + 1)) / 2 + logs.sum()
    gain = 2 * (flat_nll - (solution.nll - penalties))
    if not gain > CHI_SQUARE_3:
        return Message("index_flat")
    return None


def _residuals(problem: Problem, solution: Solution) -> np.ndarray:
    index, q = problem.data.index, problem.unpack(solution.x)["q"]
    return index.observed * np.log(index.values / (q * solution.estimates["biomass"][:, None, None]))


def _runs_in_residuals(problem: Problem, solution: Solution) -> bool:
    """Whether successive residuals are correlated, at the one-sided 5% level."""
    observed = problem.data.index.observed
    with np.errstate(all="ignore"):
        residuals, pairs = _residuals(problem, solution), (observed[1:] * observed[:-1]).sum()
        correlation = (residuals[1:] * residuals[:-1]).sum() / (residuals**2).sum()
        return bool(pairs > 5 and residuals.std() > 0.01 and correlation * np.sqrt(pairs) > 1.64)

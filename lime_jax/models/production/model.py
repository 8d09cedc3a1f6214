"""Surplus production as a model of the engine."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from lime_jax.data.stock import Stock, defaults_used
from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.evaluation import call
from lime_jax.engine.model import Output
from lime_jax.engine.parameters import Parameter
from lime_jax.engine.problem import Problem
from lime_jax.engine.solution import Solution
from lime_jax.errors import InputError
from lime_jax.models.annual import Annual, annual
from lime_jax.models.base import StockModel
from lime_jax.models.choices import as_chosen
from lime_jax.models.fitted import Fitted
from lime_jax.models.production import density
from lime_jax.models.production.density import ProductionData
from lime_jax.models.production.review import review, uninformed
from lime_jax.models.production.start import start
from lime_jax.models.series import measurements, with_gaps

FEWEST_YEARS = 3
SMALLEST_SD, USUAL_PROCESS_SD = 1e-3, 0.1


class Production(StockModel):
    """The Pella-Tomlinson model of a stock's catch and index, with the options in its `[production]` table."""

    method = "production"
    title = "surplus production"
    headline: ClassVar[dict[str, str]] = {
        "b_over_bmsy": "B/BMSY", "u_over_umsy": "U/UMSY", "biomass": "Biomass", "p_b_below_bmsy": "P(B<BMSY)",
        "p_u_above_umsy": "P(U>UMSY)", "msy": "MSY", "bmsy": "BMSY", "umsy": "UMSY", "r": "r",
        "carrying_capacity": "Carrying capacity", "initial_depletion": "Initial depletion", "shape": "Shape",
        "sigma_index": "Index SD", "sigma_process": "Process SD",
    }  # fmt: skip
    assumptions = (
        "The catch is complete, or at least the same share of it is reported every year.",
        "The index is proportional to the biomass at the start of the year, with constant catchability.",
        "The stock's growth depends only on its biomass, in the same way in all years.",
    )
    tracked = ("b_over_bmsy", "u_over_umsy", "biomass")
    profiled = ("r", "carrying_capacity", "initial_depletion", "sigma_process")
    has_selectivity = False
    near_collapse = True
    outlook = staticmethod(density.outlook)

    def __init__(self, stock: Stock) -> None:
        self.stock, self.notes, self.warnings = stock, [], []
        self._annual = series = annual(stock, "the production model", FEWEST_YEARS, self.notes, self.warnings)
        options = stock.settings.production
        balanced = options.process_error and "sigma_process" not in options.fix
        data = ProductionData((series.catch.values * series.catch.observed)[:, 0, 0], series.index, 1.0 * balanced)
        if balanced:
            self.notes.append(
                "Unless sigma_process has a prior, a weak penalty (log SD 1) keeps it near the SD of the index."
            )
        if not options.process_error:
            self.notes.append(
                "Biomass follows the curve exactly, so for a stock that also varies by chance the intervals are far "
                "too narrow. production.process_error = true allows for that, and suits `sample` better."
            )
        if defaults := defaults_used(stock, "production", "shape", "process_error"):
            self.notes.append(f"Defaults used: {', '.join(defaults)}.")
        if series.index.sd.any():
            self.notes.append("sigma_index is error in addition to the index's own SDs.")
        super().__init__(
            as_chosen(stock, "production", _parameters(stock, data), lambda values: start(values, data)),
            density.log_density,
            data=data,
            derived=density.derived,
            simulate=density.simulate,
            draw_effects=density.draw_effects if options.process_error else None,
            start=start,
            outputs=_outputs(series),
            name=stock.name,
        )

    def default_priors(self) -> dict[str, Any]:
        import numpyro.distributions as dist

        capacity = 10 * self.data.catch.max()
        level = self.data.index.values.max(axis=(0, 1), where=self.data.index.observed > 0, initial=0)
        medians = {
            "r": (0.25, 1.0), "carrying_capacity": (capacity, 1.5), "q": (level / capacity, 3.0),
            "sigma_index": (0.2, 0.75), "sigma_process": (0.1, 0.5), "shape": (1.5, 0.5),
        }  # fmt: skip
        priors = {name: dist.LogNormal(np.log(median), log_sd) for name, (median, log_sd) in medians.items()}
        return priors | {"initial_depletion": dist.Uniform(0.01, 1.0)}

    def statistics(self, data: Any) -> dict[str, tuple[Array, Output]]:
        return {"index": (with_gaps(data.index), self._annual.labels("index"))}

    def review(self, solution: Solution) -> list[str]:
        return review(self._problem, solution, self._annual.years)

    def uninformed(self, solution: Solution) -> str | None:
        return uninformed(self._problem, solution)

    def fitted(self, p: Values) -> list[Fitted]:
        expected, sd = call(_expected, p, self.data)
        return [measurements("index", self.data.index, expected, sd, self._annual.labels("index"))]

    def peeled(self, last_year: int) -> Problem:
        """Later years stay in the arrays, with no catch and no index, so they change nothing before them."""
        kept = self._annual.years <= last_year
        index = self.data.index.until(kept.sum())
        if index.observed.any(axis=(1, 2)).sum() < FEWEST_YEARS or not index.observed.any(axis=(0, 1)).all():
            raise InputError("Too little of the index is left.")
        return self._problem.with_data(replace(self.data, catch=self.data.catch * kept, index=index))

    def cannot_project(self) -> dict[str, str]:
        return {"f40": "the production model has no ages, and so no SPR. Use fmsy, which here is UMSY."}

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


def _expected(p: Values, data: ProductionData) -> list[Array]:
    return [density.expected_index(p, density.depletions(p, data)), density.index_sd(p, data)]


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
        "later_depletion": Output("log", {"year": series.years[1:]}, shown=False),
    }

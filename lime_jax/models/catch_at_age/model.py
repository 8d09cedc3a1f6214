"""Catch-at-age as a model of the engine."""

import copy
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from lime_jax.data.stock import Stock
from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.eager import solve_eagerly
from lime_jax.engine.evaluation import call
from lime_jax.engine.model import Model, Output, problem_of
from lime_jax.engine.problem import Problem
from lime_jax.engine.solution import Solution
from lime_jax.engine.solve import holding
from lime_jax.errors import InputError
from lime_jax.models.annual import annual
from lime_jax.models.base import StockModel
from lime_jax.models.catch_at_age import declare, quantities
from lime_jax.models.catch_at_age.density import log_density, simulate
from lime_jax.models.catch_at_age.dynamics import CatchAtAgeData, expected, project
from lime_jax.models.catch_at_age.review import review, straying_mean_length, uninformed
from lime_jax.models.catch_at_age.start import F_CEILING, F_FLOOR, age_shifts, start
from lime_jax.models.choices import as_chosen
from lime_jax.models.fitted import Compositions, Fitted, labels_where, length_statistics
from lime_jax.models.lime.density import SIGMA_R_MEDIAN
from lime_jax.models.series import measurements, with_gaps

FEWEST_YEARS = 2


class CatchAtAge(StockModel):
    """The age-structured model of a stock's catch, index and lengths, with the options in `[catch_at_age]`."""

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
    outlook = staticmethod(quantities.outlook)

    def __init__(self, stock: Stock) -> None:
        self.stock, self.warnings = stock, []
        self.notes = ["Recruitment has no deviations in this model, so its intervals leave out that variation."]
        life = declare.life_history(stock, self.notes, self.warnings)
        self._annual = series = annual(stock, declare.METHOD, FEWEST_YEARS, self.notes, self.warnings)
        data = declare.arrays(stock, series, life["linf"], self.notes, self.warnings)
        declared = as_chosen(stock, "catch_at_age", declare.parameters(stock, life, data), lambda p: start(p, data))
        if estimated := [name for name in declare.ESTIMATED if not np.all(declared[name].fixed)]:
            self.notes.append(f"Estimated, so the stock file's values only start the search: {', '.join(estimated)}.")
        if "t0" in estimated:
            self.notes.append(
                "t0 and the age of selection have several optima a year apart. The best one is reported, and the "
                "intervals are for it alone. If t0 is known from ageing, fix it in catch_at_age.fix."
            )
        self._centres = {name: np.asarray(parameter.value, dtype=float) for name, parameter in declared.items()}
        super().__init__(
            declared,
            log_density,
            data=data,
            derived=quantities.derived,
            simulate=simulate,
            start=start,
            moves=age_shifts,
            outputs=quantities.outputs(series, data.structure.oldest),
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
            "steepness": dist.Uniform(0.21, declare.HIGHEST_STEEPNESS),
        }

    def for_sampling(self) -> Model:
        """Started at the highest peak, as chains seldom cross to another."""
        from lime_jax.engine.sampling.priors import with_default_priors

        problem = problem_of(with_default_priors(self)[0])
        peak, model = solve_eagerly(problem), copy.copy(self)
        if np.isfinite(peak.nll):
            values = problem.unpack(peak.x)
            model.parameters = {name: replace(old, value=values[name]) for name, old in self.parameters.items()}
        return model.with_priors({})

    def _labels(self, kind: str) -> Output:
        if kind == "lengths":
            return Output("log", {"year": self._annual.years[-len(self.data.counts) :]})
        return self._annual.labels(kind)

    def statistics(self, data: Any) -> dict[str, tuple[Array, Output]]:
        series = {name: (with_gaps(getattr(data, name)), self._labels(name)) for name in ("catch", "index")}
        return length_statistics(data.counts, data.edges, self._labels("lengths")) | series

    def review(self, solution: Solution) -> list[str]:
        warnings = review(self.stock, self._problem, solution, self._annual.years)
        lengths = self.fitted(self._problem.unpack(solution.x))[0] if solution.converged else None
        return warnings + (straying_mean_length(lengths) if isinstance(lengths, Compositions) else [])

    def uninformed(self, solution: Solution) -> str | None:
        return uninformed(self._problem, solution)

    def fitted(self, p: Values) -> list[Fitted]:
        data, means = self.data, call(_expected, p, self.data)
        fish = data.counts.sum(axis=1)
        sampled = fish > 0
        columns = data.counts[sampled], means["lengths"][sampled], fish[sampled] * p.get("theta", np.inf)
        found: list[Fitted] = [
            Compositions("lengths", labels_where(self._labels("lengths"), sampled), data.edges, *columns)
        ]
        for name, series in (("catch", data.catch), ("index", data.index)):
            sd = np.where(series.sd > 0, series.sd, p[f"sigma_{name}"])
            found.append(measurements(name, series, means[name], sd, self._labels(name)))
        return found

    def peeled(self, last_year: int) -> Problem:
        """Later years stay in the arrays, with no data and their F held, so they change nothing before them."""
        data, kept = self.data, self._annual.years <= last_year
        counts, index = data.counts * kept[-len(data.counts) :, None], data.index.until(kept.sum())
        if not counts.any() or index.observed.sum(axis=(0, 1)).min() < FEWEST_YEARS:
            raise InputError("Too little of the lengths or the index is left.")
        problem = self._problem.with_data(
            replace(data.with_counts(counts), catch=data.catch.until(kept.sum()), index=index)
        )
        for position in np.array(problem.layout.slot("f").positions)[~kept]:
            problem = holding(problem, position, np.log(F_FLOOR)) if position >= 0 else problem
        return problem

    def unestimated_sigma(self) -> float:
        return SIGMA_R_MEDIAN

    def inputs(self) -> list[str]:
        options = self.stock.settings.catch_at_age
        return [name for name in super().inputs() if name not in (*declare.ESTIMATED, *options.fix)]


def _expected(p: Values, data: CatchAtAgeData) -> Values:
    return expected(project(p, data), p, data)

"""Gedamke-Hoenig and Beverton-Holt as models of the engine."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from lime_jax.data.stock import Stock, refusal
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.definition import Model, Track, by_joined_name, problem_of
from lime_jax.engine.model.fitted import Fitted
from lime_jax.engine.model.parameters import Output
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.ridges import LEAST_CURVATURE
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.eager import solve_eagerly
from lime_jax.engine.runtime.programs import call
from lime_jax.errors import InputError
from lime_jax.models.base import StockModel
from lime_jax.models.mean_length import review as tables, search
from lime_jax.models.mean_length.equations import MeanLengthData, derived, observations, predicted, sd_of_mean, start
from lime_jax.models.mean_length.inputs import Prepared, declare, default_priors, prepare, spread, summarise
from lime_jax.models.mean_length.review import Rows, review
from lime_jax.reporting.messages import Message

MOST_TRIED = 3  # change points, when AICc chooses their number

Solve = Callable[[Model], Solution]


def _survey(problem: Problem) -> search.Survey | None:
    if "change_year" not in problem.values:
        return None
    return call(search.survey, problem, level="tuned")


class _MeanLength(StockModel):
    headline: ClassVar[dict[str, str]] = {
        "z": "Z", "change_year": "Change year", "period_f": "F", "period_f_over_m": "F/M", "period_spr": "SPR",
        "sigma": "Sigma", "linf": "Linf", "k": "k", "m": "M",
    }  # fmt: skip
    assumptions = (
        "The mean lengths are from representative samples of the fish at or above the cut-off length lc.",
        "All those fish are equally likely to be caught, and have the same total mortality Z.",
        "Recruitment is constant, and every fish follows the same growth curve.",
        "Z is constant within each period, and the stock was in equilibrium before the first change, if there is one.",
    )
    tracked = ("spr", "z")
    profiled = ("linf", "k", "z", "change_year")

    def __init__(
        self,
        stock: Stock,
        prepared: Prepared,
        changes: int = 0,
        given: list[float] | None = None,
        candidates: Rows | None = None,
    ) -> None:
        self.stock, self.notes, self.warnings = stock, prepared.notes, prepared.warnings
        self._prepared, self._candidates = prepared, candidates
        self.independent_years = prepared.data.by_year
        self._tabulated: tuple[Solution, dict[str, Rows]] | None = None
        super().__init__(
            declare(prepared.data, prepared.life, changes, given),
            data=prepared.data,
            derived=derived,
            observations=observations,
            start=start,
            solver=search.solver if changes else None,
            outputs=outputs(prepared.data, changes),
            name=stock.name,
        )

    def with_priors(self, priors: Mapping[Any, Any]) -> Self:
        """A prior on M also supplies it, where the stock does not."""
        given = by_joined_name(priors)
        if "m" in self.parameters or "m" not in {name for key in given for name in key.split(",")}:
            return super().with_priors(given)
        from lime_jax.models.priors import quantile

        return self.rebuilt(self.stock.with_settings({"life_history.m": quantile(given, "m", 0.5)})).with_priors(given)

    def default_priors(self) -> dict[str, Any]:
        return default_priors(self.parameters, self.data)

    def statistics(self, data: Any) -> dict[str, tuple[Array, Output]]:
        return {"mean_length": (data.mean, replace(self.outputs["mean_length"], shown=self.data.n > 0))}

    def choose(self, solve: Solve) -> tuple[StockModel, Solution]:
        """This model and its fit, with the further fits that its tables need."""
        solution, found = self._fit(self._problem, solve)
        model = copy.copy(self)
        model._tabulated = solution, self._tables(solution, found) | self._sensitivity(solve)
        return model, solution

    def tables(self, solution: Solution) -> dict[str, Rows]:
        if self._tabulated and self._tabulated[0] is solution:
            return self._tabulated[1]
        return self._tables(solution, None)

    def review(self, solution: Solution) -> list[str]:
        return review(self._problem, solution, self.tables(solution))

    def refit(self, problem: Problem) -> Solution:
        if "change_year" in problem.values and (slot := problem.layout.slot("change_year")).free:
            # A change that is held must keep its place among the others.
            places, lower, upper = list(slot.positions), problem.lower.copy(), problem.upper.copy()
            lower[places] = np.maximum.accumulate(lower[places])
            upper[places[::-1]] = np.minimum.accumulate(upper[places[::-1]])
            problem = replace(problem, lower=lower, upper=upper)
        return self._fit(problem, lambda variant: solve_eagerly(problem_of(variant)))[0]

    def tracks(self, estimates: Values) -> dict[str, Track]:
        years = self.data.years.astype(int)
        each, period = np.arange(len(years)), np.searchsorted(estimates.get("change_year", []), years, "right")
        tracks = {"spr": Track(years, each), "z": Track(years, each if self.data.by_year else period)}
        return {name: track for name, track in tracks.items() if name in estimates}

    def fitted(self, p: Values) -> list[Fitted]:
        """By year, each mean has a Z of its own and so is fitted exactly."""
        return [] if self.data.by_year else super().fitted(p)

    def peeled(self, last_year: int) -> Problem:
        """The number of changes stays that of the whole series."""
        problem = super().peeled(last_year)
        sampled, changes = problem.data.years[problem.data.n > 0], problem.values.get("change_year")
        if len(sampled) < problem.layout.n_fixed:
            raise InputError("It leaves fewer years than parameters.")
        if changes is None:
            return problem
        slot, upper = problem.layout.slot("change_year"), problem.upper.copy()
        if slot.free:
            upper[list(slot.positions)] = np.minimum(upper[list(slot.positions)], sampled[-2])
        elif changes.max() >= sampled[-1]:
            raise InputError("It ends before the last of the given change years.")
        return replace(problem, upper=upper)

    def _fit(self, problem: Problem, solve: Solve) -> tuple[Solution, search.Survey | None]:
        def run(problem: Problem, solver: Any) -> Solution:
            variant = copy.copy(self)
            variant._problem = replace(problem, functions=problem.functions._replace(solver=solver))
            return solve(variant)

        found = None if problem.priors else _survey(problem)
        if found is None:
            return run(problem, problem.functions.solver), None
        # Off a ridge the engine's own solver gives the same fit, and compiles sooner.
        best = search.starting_from(problem, found.optima)
        solution = run(best, None)
        if solution.converged and solution.attempts == 1 and np.diag(solution.covariance).max() < 1 / LEAST_CURVATURE:
            return solution, found
        return run(best, search.local_solver), found

    def _tables(self, solution: Solution, found: search.Survey | None) -> dict[str, Rows]:
        problem, data = self._problem.starting_at(solution.x), self.data
        if data.by_year:
            return {}
        p = problem.values
        own = tables.criteria(len(p["z"]) - 1, problem.layout.n_fixed, int((data.n > 0).sum()), solution.nll, p)
        rows = self._candidates or [own]
        if not self.priors:
            rows = [own if row["change_points"] == own["change_points"] else row for row in rows]
        found = found or _survey(problem)
        named = {"aic": tables.with_differences(rows), "residuals": tables.residual_rows(p, data)}
        return named | ({"profile": tables.profile_rows(found)} if found and found.profile else {})

    def _sensitivity(self, solve: Solve) -> dict[str, Rows]:
        lengths, life, data = self._prepared.lengths, self._prepared.life, self.data
        if lengths is None:
            return {}
        rows, place = [], np.searchsorted(self.stock.years, data.years)
        for lc in tables.other_cutoffs(lengths, float(data.lc), life["linf"]):
            mean, n, sd = (column[place] for column in summarise(lengths, len(self.stock.years), lc))
            if n[-1] > 0 and (data.by_year or (n > 0).sum() >= self._problem.layout.n_fixed):
                other = replace(data, mean=np.where(n > 0, mean, lc), n=n, lc=np.asarray(lc))
                other = replace(other, sd=spread(other, sd, life)) if data.by_year else other
                if n.all() or not data.by_year:
                    rows.append(tables.sensitivity_row(other, self._fit(self._problem.with_data(other), solve)[0]))
        return {"lc_sensitivity": rows}


class BevertonHolt(_MeanLength):
    """One Z for the whole series of mean lengths or, with `mean_length.by_year`, one for each year.

    Args:
        stock: With lengths or mean lengths.

    Example:
        >>> lj.fit(lj.BevertonHolt(lj.read_stock("stock.toml")))
    """

    method = "beverton-holt"
    title = "Beverton-Holt"

    def __init__(self, stock: Stock) -> None:
        super().__init__(stock, prepare(stock, self.title, stock.settings.mean_length.by_year))


class GedamkeHoenig(_MeanLength):
    """Z that changes in steps, from mean lengths, with the options in the stock's `[mean_length]` table.

    Without `change_points` or `change_years`, building the model picks the number of changes by AICc.

    Args:
        stock: With lengths or mean lengths.

    Example:
        >>> lj.fit(lj.GedamkeHoenig(lj.read_stock("stock.toml")))
    """

    method = "gedamke-hoenig"
    title = "Gedamke-Hoenig"

    def __init__(self, stock: Stock) -> None:
        options, prepared = stock.settings.mean_length, prepare(stock, self.title, by_year=False)
        changes, given, candidates = options.change_points, options.change_years, None
        if given is not None:
            given, changes = _checked_years(stock, prepared, given), len(given)
        if changes is None:
            candidates = _candidates(stock, prepared)
            changes = min(candidates, key=lambda row: np.inf if row["aicc"] is None else row["aicc"])["change_points"]
            prepared.notes.append(
                Message("change_points_chosen", changes=changes, most=len(candidates) - 1)
                if len(candidates) > 1
                else Message("too_short_for_a_change")
            )
            # A saved fit then rebuilds the same model without searching again.
            stock = stock.with_settings({"mean_length.change_points": changes})
        years, needed = int((prepared.data.n > 0).sum()), changes * (1 if given else 2) + 2
        if changes and years < needed:
            raise refusal(stock, Message("too_many_change_points", changes=changes, needed=needed, years=years))
        if changes and not given and (step := search.grid(len(prepared.data.years), changes).step) > 1:
            prepared.warnings.append(Message("coarse_search_for_changes", changes=changes, step=step))
        super().__init__(stock, prepared, changes, given, candidates)

    def for_sampling(self) -> Model:
        if "change_year" not in self.parameters or not self._problem.layout.slot("change_year").free:
            return self
        from lime_jax.models.mean_length.posterior import Marginalised  # NumPyro and SciPy are slow to import

        return Marginalised(self)


def _checked_years(stock: Stock, prepared: Prepared, given: list[float]) -> list[float]:
    count, years = stock.settings.mean_length.change_points, prepared.data.years
    if count is not None and count != len(given):
        raise refusal(stock, Message("change_years_do_not_match", points=count, listed=len(given)))
    if len(set(given)) < len(given):
        raise refusal(stock, Message("change_year_twice"))
    for year in given:
        if not years[0] - 50 <= year < years[-1]:
            raise refusal(stock, Message("change_year_out_of_range", year=year, first=years[0], last=years[-1]))
    return sorted(given)


def _candidates(stock: Stock, prepared: Prepared) -> Rows:
    """The AIC table's rows, for each number of changes that leaves AICc defined."""
    years, rows = int((prepared.data.n > 0).sum()), []
    for changes in range(min(MOST_TRIED, max(0, (years - 4) // 2)) + 1):
        problem = problem_of(_MeanLength(stock, prepared, changes))
        if found := _survey(problem):
            problem = search.starting_from(problem, found.optima)
        rows.append(tables.criteria(changes, 2 * changes + 2, years, _data_nll(problem), problem.values))
    return rows


def _data_nll(problem: Problem) -> float:
    """The negative log-likelihood at the problem's values, without priors and without compiling anything."""
    p, data = problem.values, problem.data
    sd = sd_of_mean(p, data)
    terms = 0.5 * ((data.mean - predicted(p, data)) / sd) ** 2 + np.log(sd * np.sqrt(2 * np.pi))
    return float(terms[data.n > 0].sum())


def outputs(data: MeanLengthData, changes: int) -> dict[str, Output]:
    year = {"year": data.years.astype(int)}
    period = year if data.by_year else {"period": np.arange(changes + 1) + 1}
    return {
        "z": Output("log", period),
        "change_year": Output("identity", {"period": np.arange(changes) + 2}),
        "sigma": Output("log"),
        "period_f": Output("identity", period),
        "period_f_over_m": Output("identity", period),
        "period_spr": Output("logit", period),
        "f": Output("identity", year),
        "f_over_m": Output("identity", year),
        "spr": Output("logit", year, below={"p_spr_below_30": 0.3, "p_spr_below_40": 0.4}),
        **dict.fromkeys(["mean_length", "mean_lengths"], Output("identity", year)),
    }

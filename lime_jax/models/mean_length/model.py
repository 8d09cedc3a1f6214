"""Gedamke-Hoenig and Beverton-Holt as models of the engine: from a stock to mean lengths, parameters and a fit."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.data.life_history import DERIVABLE
from lime_jax.data.observations import Lengths
from lime_jax.data.stock import (
    Stock,
    defaults_used,
    exact_use_warnings,
    refusal,
    required,
    with_medians,
)
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.definition import Model, Track, by_joined_name, problem_of
from lime_jax.engine.model.fitted import Fitted
from lime_jax.engine.model.parameters import Output, Parameter
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.solve import solve_eagerly
from lime_jax.engine.runtime.arrays import Array, Values, as_values
from lime_jax.engine.runtime.programs import call
from lime_jax.errors import InputError
from lime_jax.models.base import StockModel, life_history_parameters
from lime_jax.models.mean_length import review as tables, search
from lime_jax.models.mean_length.equations import (
    HIGHEST_Z,
    LOWEST_Z,
    MeanLengthData,
    beverton_holt,
    derived,
    equilibrium_sd,
    observations,
    predicted,
    sd_of_mean,
    start,
)
from lime_jax.models.mean_length.review import Rows, is_binned, review
from lime_jax.models.mean_length.search import LEAST_CURVATURE
from lime_jax.reporting.messages import Message

MOST_TRIED = 3  # change points, when AICc chooses their number

Solve = Callable[[Model], Solution]


FEW_FISH = 10  # below this a sample's own SD is too rough to use


class Prepared(NamedTuple):
    """What the models take from a stock, and what was said in taking it."""

    data: MeanLengthData
    life: dict[str, float]
    lengths: Lengths | None  # None when the means came as a table
    notes: list[str]
    warnings: list[str]


def _survey(problem: Problem) -> search.Survey | None:
    if "change_year" not in problem.values:
        return None
    return call(search.survey, problem, level="tuned")


class _MeanLength(StockModel):
    headline: ClassVar[dict[str, str]] = {
        "z": "Z",
        "change_year": "Change year",
        "period_f": "F",
        "period_f_over_m": "F/M",
        "period_spr": "SPR",
        "sigma": "Sigma",
        "linf": "Linf",
        "k": "k",
        "m": "M",
    }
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
        import numpyro.distributions as dist  # slow to import, and fits do without it

        priors = {"z": dist.LogNormal(np.log(0.5), 1.0)}
        if "sigma" in self.parameters:
            priors["sigma"] = dist.LogNormal(np.log((self.parameters["linf"].value - self.data.lc) / 4), 2.0)
        if "change_year" in self.parameters and not np.all(self.parameters["change_year"].fixed):
            priors["change_year"] = dist.Uniform(self.data.years[0], self.parameters["change_year"].upper)
        return priors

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
            raise InputError(Message("peel_leaves_too_few_years"))
        if changes is None:
            return problem
        slot, upper = problem.layout.slot("change_year"), problem.upper.copy()
        if slot.free:
            upper[list(slot.positions)] = np.minimum(upper[list(slot.positions)], sampled[-2])
        elif changes.max() >= sampled[-1]:
            raise InputError(Message("peel_ends_before_change"))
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
        return run(best, search.finished), found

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


def prepare(stock: Stock, title: str, by_year: bool) -> Prepared:
    """The yearly mean lengths of the fish of at least `lc`, with the life history that their fit needs."""
    seen, lc = stock.observations, stock.settings.mean_length.lc
    notes: list[str] = []
    warnings: list[str] = []
    if seen.mean_lengths is None and seen.lengths is None:
        raise refusal(stock, Message("needs_lengths_or_means", method=title))
    life = _life_history(with_medians(stock, *DERIVABLE), title, notes)
    warnings += exact_use_warnings(stock, *life)
    lengths = seen.lengths if seen.mean_lengths is None else None
    if lengths is not None:
        lc = _cutoff(lengths, lc, warnings)
        mean, n, sd = summarise(lengths, len(stock.years), lc)
        if lengths.counts[0, ..., 0].size > 1:
            notes.append(Message("lengths_pooled"))
    elif lc is None or seen.mean_lengths is None:
        raise refusal(stock, Message("needs_lc", method=title))
    else:
        mean, n, sd = seen.mean_lengths.mean, seen.mean_lengths.n, np.full(len(stock.years), np.nan)
        if seen.lengths is not None:
            notes.append(Message("mean_lengths_used"))
    if lc >= life["linf"]:
        raise refusal(stock, Message("lc_not_below_linf", lc=lc, linf=life["linf"]))
    n = np.where(np.isfinite(mean) & (n > 0), n, 0.0)
    if not n.any():
        raise refusal(stock, Message("no_fish_above_lc", lc=lc, years=stock.years))
    if not n.all():
        notes.append(Message("years_without_fish_above_lc", years=stock.years[n == 0]))
    data = MeanLengthData(stock.years.astype(float), np.where(n > 0, mean, lc), n, np.asarray(lc, float))
    by_year = by_year or (n > 0).sum() == 1
    usable = _usable(stock, data, life["linf"], by_year, warnings)
    first, last = np.flatnonzero(usable)[[0, -1]]
    kept = usable if by_year else slice(first, last + 1)
    data = replace(data, years=data.years[kept], mean=data.mean[kept], n=data.n[kept])
    if by_year:
        notes.append(Message("each_year_an_equilibrium"))
        data = replace(data, sd=spread(data, sd[kept], life), by_year=True)
    return Prepared(data, life, lengths, notes, warnings)


def summarise(lengths: Lengths, years: int, lc: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each year's mean, number and SD of the fish of at least `lc`; NaN where there are too few."""
    year, length, count = lengths.measured[lengths.measured[:, 1] >= lc * (1 - 1e-12)].T
    year = year.astype(int)
    n = np.bincount(year, count, years)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.bincount(year, count * length, years) / n
        variance = np.bincount(year, count * (length - mean[year]) ** 2, years) / (n - 1)
    return mean, n, np.sqrt(np.where((n >= FEW_FISH) & (variance > 1e-12 * lc**2), variance, np.nan))


def spread(data: MeanLengthData, measured_sd: np.ndarray, life: dict[str, float]) -> np.ndarray:
    """The SD of one fish's length: as measured, or else as each year's equilibrium implies."""
    implied = equilibrium_sd(beverton_holt(data.mean, as_values(life), data.lc), as_values(life), data.lc)
    return np.where(np.isfinite(measured_sd), measured_sd, implied)


def _life_history(stock: Stock, title: str, notes: list[str]) -> dict[str, float]:
    given = stock.settings.life_history
    life = required(stock, title, "life_history", "linf", "k")
    if given.m is None:
        notes.append(Message("give_m_for_f"))
        return life
    if given.maturity_l50 is None or given.maturity_l95 is None:
        notes.append(Message("give_maturity_for_spr"))
        return life | {"m": given.m}
    notes += [
        Message("defaults_used", defaults=default) for default in defaults_used(stock, "life_history", "weight_b")
    ]
    notes.append(Message("spr_assumes_none_below_lc"))
    return life | {key: getattr(given, key) for key in ("m", "maturity_l50", "maturity_l95", "weight_b")}


def _cutoff(lengths: Lengths, lc: float | None, warnings: list[str]) -> float:
    edges = lengths.edges
    if lc is None:
        mode = int(np.argmax(lengths.counts.sum(axis=(0, 1, 2))))
        lc = float(edges[mode] or edges[mode + 1])
        warnings.append(Message("lc_from_mode", lc=lc, lower=edges[mode], upper=edges[mode + 1]))
    elif is_binned(lengths) and edges[0] < lc < edges[-1] and not np.isclose(edges, lc, rtol=1e-9).any():
        edge = edges[np.searchsorted(midpoints(edges), lc * (1 - 1e-12))]
        warnings.append(Message("lc_inside_bin", lc=lc, edge=edge, direction="high" if edge < lc else "low"))
    return lc


def _usable(stock: Stock, data: MeanLengthData, linf: float, by_year: bool, warnings: list[str]) -> Array:
    """The years to fit. Means outside (lc, Linf) are explained, and refused if nothing else is left."""
    sampled, lc = data.n > 0, float(data.lc)
    low, high = sampled & (data.mean <= lc), sampled & (data.mean >= linf)
    outcome, explanations = Message("such_years_get_no_estimate" if by_year else "such_years_stay"), []
    if low.any():
        explanations.append(Message("mean_not_above_lc", lc=lc, years=data.years[low], outcome=outcome))
    if high.any():
        explanations.append(Message("mean_not_below_linf", linf=linf, years=data.years[high], outcome=outcome))
    inside = sampled & ~low & ~high
    if not inside.any() or not (by_year or lc < data.n @ data.mean / data.n.sum() < linf):
        reasons = [one.removesuffix(f" {outcome}") for one in explanations]
        raise refusal(stock, Message("z_cannot_be_estimated", reasons=reasons))
    warnings += explanations
    return inside if by_year else sampled


YEARS_BEFORE = 10  # how long before the first sample a change may be placed


def declare(
    data: MeanLengthData, life: dict[str, float], changes: int, given: list[float] | None = None
) -> dict[str, Parameter]:
    first = start(as_values(life) | {"z": np.zeros(changes + 1)}, data)
    parameters = {"z": Parameter(first["z"], transform="log", lower=LOWEST_Z, upper=HIGHEST_Z)}
    if changes:
        sampled = data.years[data.n > 0]
        evenly = np.linspace(sampled[0], sampled[-1], changes + 2)[1:-1]
        # After the last sample but one, any year would fit equally well with a matching Z.
        parameters["change_year"] = Parameter(
            given or evenly, fixed=bool(given), lower=sampled[0] - YEARS_BEFORE, upper=sampled[-2]
        )
    if not data.by_year:
        parameters["sigma"] = Parameter(first["sigma"], transform="log", lower=1e-4 * (life["linf"] - data.lc))
    return parameters | life_history_parameters(life)

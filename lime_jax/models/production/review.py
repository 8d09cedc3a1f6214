"""Warnings about a surplus production fit, in the analyst's terms."""

import numpy as np

from lime_jax.engine.problem import Problem
from lime_jax.engine.solution import Solution
from lime_jax.models.bounds import bound_warnings
from lime_jax.text import spans

FEWEST_TRUSTED = 10
CHI_SQUARE_3 = 7.81  # the 5% point, for r, K and the initial depletion
_PRIOR = "Give r a prior, and fix initial_depletion if the fishery's history suggests a value."
_AT_BOUND = {
    ("carrying_capacity", 1): (
        "The carrying capacity is at its upper bound of 1,000 times the largest catch: the index shows no effect of "
        "the catch. That does not show that fishing is light, and MSY and status cannot be used."
    ),
    ("r", -1): f"r is at its lower bound: the index shows no surplus production, so MSY cannot be used. {_PRIOR}",
    ("r", 1): f"r is at its upper bound, which is implausible: the fit is following noise in the index. {_PRIOR}",
    ("initial_depletion", 1): "The stock is estimated to start unfished, at the bound, and the intervals assume so.",
    ("sigma_process", -1): (
        "Process error is estimated at its lower bound, as often happens in a short series even where there is some. "
        "The intervals then leave it out; a prior on sigma_process puts it back."
    ),
    ("shape", -1): "",
}


def review(problem: Problem, solution: Solution, years: np.ndarray) -> list[str]:
    index, estimates = problem.data.index, solution.estimates
    exact = "The index is fitted as if it had no error, so the intervals may be too narrow. Give sigma_index a prior."
    warnings = bound_warnings(problem, solution, _AT_BOUND | {("sigma_index", -1): "" if index.sd.any() else exact})
    if (gone := (estimates["depletion"] < 0.01) | (estimates["harvest_rate"] > 0.95)).any():
        warnings.append(
            f"The fit has the stock all but wiped out in {spans(years[gone])}, where it is only kept above zero. "
            "Check the catch and the index there."
        )
    if "sigma_process" not in problem.values and _runs_in_residuals(problem, solution):
        warnings.append(
            "The index stays above or below the fit for years at a time, so the intervals are too narrow. Try "
            "production.process_error = true."
        )
    if not solution.converged:
        warnings.append(f"A production model most often fails because the index has little contrast. {_PRIOR}")
    elif reason := uninformed(problem, solution):
        warnings.append(reason)
    if solution.converged and (solution.se["msy"] > estimates["msy"] or solution.se["umsy"] > estimates["umsy"]):
        warnings.append(
            "The data hardly determine the stock's productivity. That takes an index that both falls under heavy "
            f"catches and recovers under light ones. {_PRIOR}"
        )
    return warnings


def uninformed(problem: Problem, solution: Solution) -> str | None:
    """Why the status would come from the model's form rather than from the data, if it would."""
    index = problem.data.index
    if (count := int(index.observed.sum())) < FEWEST_TRUSTED:
        return f"The index has only {count} values, too few to trust the estimates or their intervals."
    logs = index.observed * np.log(index.values)
    each = index.observed.sum(axis=0)
    flat = ((logs - index.observed * logs.sum(axis=0) / each) ** 2).sum(axis=0)
    with np.errstate(all="ignore"):
        gain = np.sum(each * np.log(flat / (_residuals(problem, solution) ** 2).sum(axis=0)))
    if not gain > CHI_SQUARE_3:
        return (
            "The fit explains the index no better than a flat line would. A steady index fits a stock that is barely "
            "fished, and equally one that stays depleted, so do not rely on MSY or status."
        )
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

"""Warnings about a catch-at-age fit, in the analyst's terms."""

import numpy as np
from scipy.special import chdtrc

from lime_jax.biology.growth import midpoints
from lime_jax.data.stock import Stock, given_settings
from lime_jax.engine.problem import Problem
from lime_jax.engine.solution import Solution
from lime_jax.models.bounds import bound_sides, bound_warnings
from lime_jax.models.fitted import Compositions
from lime_jax.text import number, spans

_STEEPNESS = (
    "Steepness is at its {} bound, so the data do not determine it. MSY, MFMT, MSST and stock status rest on it: give "
    "it a prior, or fix it in catch_at_age.fix."
)
_T0 = (
    "t0 is at its {} bound. Lengths say little about absolute age, so it trades off against the age of selection: fix "
    "it in catch_at_age.fix."
)
_AT_BOUND = {
    ("steepness", -1): _STEEPNESS.format("lower"),
    ("steepness", 1): _STEEPNESS.format("upper"),
    ("t0", -1): _T0.format("lower"),
    ("t0", 1): _T0.format("upper"),
    ("selectivity_a50", -1): "Every age is fully selected: selectivity_a50 is at its lower bound.",
    ("selectivity_age_width", -1): "",
    ("theta", 1): "",
}


def review(stock: Stock, problem: Problem, solution: Solution, years: np.ndarray) -> list[str]:
    texts, estimates = dict(_AT_BOUND), solution.estimates
    for side, end in ((-1, "lower"), (1, "upper")):
        stuck = spans(years[bound_sides(problem, solution, "f") == side])
        texts["f", side] = f"F is at its {end} bound in {stuck}. Do not rely on this fit; check the catch there."
    warnings = bound_warnings(problem, solution, texts)
    if solution.flat.any():
        warnings.append("A range of selectivity curves selects the same ages, so it was held, with no standard error.")
    if not solution.converged:
        return warnings
    if np.isnan(estimates["fmsy"]):
        warnings.append("Yield rises with F without a peak, so there is no MSY and no stock status. Use SPR instead.")
    if estimates["depletion"][0] < 0.005:
        warnings.append("The fit starts the stock from collapse. Check the first year's catch and the early index.")
    if reason := uninformed(problem, solution):
        warnings.append(reason)
    given = given_settings(stock).get("life_history", {})
    for name in ("linf", "k"):
        if name in estimates and name in given and abs(np.log(estimates[name] / given[name])) > np.log(1.3):
            warnings.append(
                f"{name} is estimated at {number(float(estimates[name]))}, far from the {given[name]:g} in the stock "
                "file. Samples that miss large or small fish, or strong year classes, distort growth and with it "
                "stock status. If you trust your value, give it a prior or fix it in catch_at_age.fix."
            )
    return warnings


def straying_mean_length(lengths: Compositions) -> list[str]:
    """Year classes move a whole sample at once, which residuals bin by bin hardly show."""
    length, fish = midpoints(lengths.edges), lengths.counts.sum(axis=1)
    mean = lengths.proportions @ length
    variance = (lengths.proportions @ length**2 - mean**2) / fish * (1 + (fish - 1) / (1 + lengths.concentration))
    squares = (lengths.counts @ length / fish - mean) ** 2 / variance
    if squares.mean() < 2 or chdtrc(len(fish), squares.sum()) > 0.01:
        return []
    return [
        f"Yearly mean length strays from the fit {np.sqrt(squares.mean()):.1f} times as far as the model allows, as "
        "strong and weak year classes would make it. The intervals are then too narrow, and steepness and F may be "
        "far off. Compare with LIME, which estimates year classes."
    ]


def uninformed(problem: Problem, solution: Solution) -> str | None:
    if np.median(solution.estimates["f"]) < 0.02 * problem.unpack(solution.x)["m"]:
        return "The data show almost no effect of fishing, so the stock's size, MSY and status are not determined."
    return None

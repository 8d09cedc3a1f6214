"""Warnings about an LB-SPR fit, in the analyst's terms."""

import numpy as np

from lime_jax.engine.problem import Problem
from lime_jax.engine.solution import Solution
from lime_jax.models.lbspr.density import YEARLY
from lime_jax.text import spans


def review(problem: Problem, solution: Solution) -> list[str]:
    years, p = problem.data.years, problem.unpack(solution.x)
    places = {slot.name: np.array(slot.positions) for slot in problem.layout.slots if slot.free}
    side = {name: solution.bound[place] for name, place in places.items()}
    flat = solution.flat[places["f_over_m"]]
    findings = [
        (
            side["f_over_m"] < 0,
            "F/M is at its lower bound in {}: there are as many large fish as an unfished stock would have, or more. "
            "SPR near 1 is then a limit, not an estimate. Linf may be too low or M/k too high.",
        ),
        (
            (side["f_over_m"] > 0) | (side["selectivity_l50"] != 0) | (side["selectivity_width"] > 0),
            "F/M or selectivity is at a bound in {}. Do not rely on those years.",
        ),
        (
            p["f_over_m"] > 5,
            "F/M is above 5 in {}, which is rarely real. Lengths say little about F at that level; check that Linf is "
            "not too high and that the gear does not miss large fish.",
        ),
        (
            p["selectivity_l50"] > 0.85 * p["linf"],
            "Selectivity l50 is above 85% of Linf in {}. Few fish are then fully selected, so F/M and SPR are "
            "unreliable.",
        ),
        (
            side["selectivity_width"] < 0,
            "Selectivity rises within one length bin in {}, so its width was held at its lower bound.",
        ),
        (
            flat | (np.isnan(solution.se["spr"]) & solution.converged),
            "The lengths of {} do not determine F/M and selectivity well enough for a standard error. Do not rely on "
            "those years; the smoothed series leaves them out.",
        ),
    ]
    warnings = [text.format(spans(years[where])) for where, text in findings if where.any()]
    return warnings + [
        f"{name} is at a bound, so the estimates that depend on it are unreliable."
        for name in side
        if name not in YEARLY and side[name].any()
    ]

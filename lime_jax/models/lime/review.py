"""Warnings about a LIME fit, in the analyst's terms."""

import numpy as np

from lime_jax.data.observations import Fleets
from lime_jax.engine.problem import Problem
from lime_jax.engine.solution import Solution
from lime_jax.text import spans

_AT_BOUND = {
    ("selectivity_l50", 1): (
        "Selectivity{fleet} is at its upper bound: l50 equals Linf. Few fish are then fully selected, so F and "
        "SPR are unreliable. Check Linf against the lengths, or fix the selectivity."
    ),
    (
        "selectivity_width",
        -1,
    ): "Selectivity{fleet} is knife-edged: its width is at the lower bound that the bins allow.",
    (
        "dome_sd",
        1,
    ): "The data show no dome{fleet}: dome_sd is at its upper bound, where the curve is logistic.",
    ("sigma_r", 1): (
        "sigma_r is at its upper bound of 2: the model needs implausible recruitment to fit these lengths. "
        "Check the life history, the time step and whether sampling changed."
    ),
    ("theta", 1): "",  # the lengths are not overdispersed, which is no cause for concern
}


def review(problem: Problem, solution: Solution, years: np.ndarray, fleets: Fleets) -> list[str]:
    warnings = []
    for slot in problem.layout.slots:
        if slot.random or not slot.free:
            continue
        positions = np.reshape(slot.positions, slot.shape)
        side = np.where(positions >= 0, solution.bound[positions], 0)
        if slot.name == "f":
            warnings += _f_warnings(side, years)
            continue
        for element in np.flatnonzero(side):
            per_fleet = len(fleets) > 1 and slot.shape == (len(fleets),) and slot.name != "q"
            end = "upper" if side.flat[element] > 0 else "lower"
            general = f"{slot.name}{{fleet}} is at its {end} bound, so the estimates that depend on it are unreliable."
            text = _AT_BOUND.get((slot.name, int(side.flat[element])), general)
            warnings.append(text.format(fleet=f" of fleet {fleets[element]}" if per_fleet else ""))
    if solution.flat.any():
        warnings.append(
            "The data do not determine the selectivity curve: a range of curves selects the same ages. It was held, "
            "and has no standard error. If the fish grow fast, use a finer time step (lime.steps_per_year)."
        )
    elif solution.converged and (solution.se["selectivity_l50"] > solution.estimates["selectivity_l50"]).any():
        warnings.append(
            "The data hardly determine the selectivity curve: a range of curves selects the same ages. If the fish "
            "grow fast, use a finer time step (lime.steps_per_year)."
        )
    f, spr = (solution.se[name] / solution.estimates[name] for name in ("f", "spr"))
    if (saturated := (solution.estimates["f"] > 1) & (f > 0.3) & (spr < 0.15 * f)).any():
        warnings.append(
            f"In {spans(years[saturated])} F is uncertain, but so high that SPR hardly responds to it. SPR's interval "
            "there is too narrow; `lime-jax sample` gives a better one."
        )
    if solution.converged and np.isnan(solution.estimates["f40"]):
        warnings.append("F40 does not exist: no F up to 50 brings SPR to 0.4, as fish spawn before they are caught.")
    return [warning for warning in warnings if warning]


def _f_warnings(side: np.ndarray, years: np.ndarray) -> list[str]:
    warnings = []
    if (side < 0).any():
        warnings.append(
            f"F is at its lower bound of 0.001 in {spans(years[(side < 0).any(axis=1)])}. This does not show "
            "that there was no fishing: the data cannot tell low F from weak recruitment there. Do not rely on those "
            'years\' F or SPR; a catch series or lime.f_process = "random_walk" helps.'
        )
    if (side > 0).any():
        warnings.append(
            f"F is at its upper bound of 10 in {spans(years[(side > 0).any(axis=1)])}. Do not rely on those "
            "years' F or SPR. Check that Linf is not too high and that large fish are not missing from the samples."
        )
    return warnings

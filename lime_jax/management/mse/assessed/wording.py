"""What each rule does, and what the loop assumed, in plain words."""

from collections.abc import Mapping

import numpy as np

from lime_jax.data.settings import ManagementOptions
from lime_jax.management.mse.assessed.loop import REFITTING, Analyst, StockLoop
from lime_jax.management.rules.catch_rules import RULES
from lime_jax.management.rules.history import Regulation
from lime_jax.text import Row, number, spans

FOLLOWED = {
    "status_quo": "the catch of the reference years",
    "cpue": "the index",
    "length": "mean length",
    "maturity": "mean length against maturity",
    "multi": "the catch, the index and mean length",
    "lime": "LIME's SPR",
    "ices": "ICES's rule",
}


def meanings(analyst: Analyst, plan: ManagementOptions, points: Mapping[str, float]) -> list[Row]:
    """For each rule, what it does and what it orders first."""
    options = analyst.options
    step = "Steps effort towards"
    odds = f"with a {plan.chance:.0%} chance of an SPR of {points['spr_target']:.0%}"
    known = {
        "no_change": "Keeps today's effort",
        "no_fishing": "Stops all fishing. A yardstick, not a plan",
        "effort_cut": f"Holds the effort {odds}",
        "size_limit": f"Holds the minimum length {odds}",
        "proposal": "Holds the measures proposed",
        "effort_by_mean_length": f"{step} a mean length of {number(options.target_length)}",
        "effort_by_lbspr": f"{step} an SPR of {options.spr_target:.0%}, by LB-SPR",
        "effort_by_assess": f"{step} an SPR of {options.spr_target:.0%}, by a new assessment",
    }
    for name in RULES:
        known[name] = f"Sets a catch limit from {next(x for start, x in FOLLOWED.items() if name.startswith(start))}"
    return [
        {"rule": name, "meaning": known.get(name, "Your own rule"), "first": Regulation(*analyst.first[name]).words}
        for name in analyst.rules
    ]


def doubts(analyst: Analyst, rows: list[Row]) -> list[str]:
    found = []
    for rule in analyst.rules:
        silent, asked = (sum(row[key] for row in rows if row["rule"] == rule) for key in ("no_advice", "assessments"))
        if silent:
            why = ", as where its fit did not converge" * (rule in REFITTING)
            found.append(
                f"{rule} gave no advice in {silent:,} of {asked:,} decisions ({silent / asked:.1%}){why}. What was in "
                "force then stayed."
            )
    return found


def notes(loop: StockLoop, skipped: Mapping[str, str], robustness: bool) -> list[str]:
    plan, analyst, history = loop.plan, loop.analyst, loop.analyst.history
    fish = loop.programme.fish.sum(axis=1)
    found = [
        f"Each replicate is a draw from the assessment. The rules start in {history.years[-1] + 1}, and each decision "
        "sees the data up to the year before. Effort and catch are compared with those of the last year of data.",
        f"{plan.compliance:.0%} of the fishing obeys a rule, and the rest goes on as today. "
        f"{plan.release_mortality:.0%} of released fish die. What is ordered is missed each year with a CV of "
        f"{plan.implementation_cv:g}. These are assumed, not estimated: set them under [management].",
        f"Rules decide every {plan.interval} year(s). A step in effort is at most "
        f"{analyst.options.largest_change:.0%}. The chance given for a fixed measure is that if everyone complies.",
        f"Sampling repeats that of the last years, {np.mean(fish):,.0f} fish a year, with the clustering and misfit "
        "that the assessment estimated.",
    ]
    if any(rule in RULES for rule in analyst.rules.values()):
        found.append(f"The catch rules' reference period is {spans(history.years[history.reference])}.")
    found.append("To apply a rule as it was tested, give this evaluation to `advise` (--tested).")
    found += [f"{name} was not run: it needs {need}." for name, need in skipped.items()]
    if robustness:
        found.append(
            "In the other scenarios the rules keep their settings, and the truth differs: the gear is domed; M is 1.5 "
            "times higher, or lower; catchability grows by a further 2% a year; recruitment is a quarter of the usual "
            "for five years; or compliance is halved."
        )
    return found

"""What the integrated model says of its own fit: where the data go against the priors, the history or the model."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.data.stock import Stock, given_settings
from lime_jax.engine.inference.mixture import Mixture
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.gaussian import Hypothesis
from lime_jax.engine.model.parameters import Parameter
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.solve import solve_eagerly
from lime_jax.models.integrated.equations import lifetime_f, lifetime_f_at
from lime_jax.models.integrated.inputs import Prepared
from lime_jax.reporting.messages import Message

MARKED_MISFIT = 1.0
CLEAR = 2.5  # in SDs
_SHOWN = ("spr_level", "m", "linf", "k", "cv_length", "maturity_l50", "t0", "steepness")
_KINDS = {"log": ("lognormal", "log "), "logit": ("logit-normal", "logit "), "identity": ("normal", "")}


def warnings(stock: Stock, prepared: Prepared, problem: Problem, solution: Solution | Mixture) -> list[str]:
    found = []
    if reason := uninformed(prepared, problem, solution):
        found.append(reason)
    if solution.estimates.get("sigma_misfit", 0.0) > MARKED_MISFIT:
        found.append(Message("lengths_misfit"))
    return [
        *found,
        *_pulled(problem, solution),
        *_new_gears(prepared, problem, solution),
        *_history(stock, prepared, problem),
    ]


def uninformed(prepared: Prepared, problem: Problem, solution: Solution | Mixture) -> str | None:
    """Why the answer should not be believed at all, if it should not."""
    spr, fishing = float(solution.estimates["spr"][-1]), lifetime_f(problem.unpack(solution.x))[-1]
    if spr > 0.9 and fishing > 5 * lifetime_f_at(np.asarray(spr)) and prepared.derived.keys() & {"m", "maturity_l50"}:
        return Message("fish_die_before_capture")
    return _beyond_growth(prepared, prepared.life["linf"] * float(prepared.data.body.linf.max()))


def _beyond_growth(prepared: Prepared, longest: float) -> str | None:
    samples = prepared.data.samples
    share = samples.counts.sum(axis=0) @ (midpoints(samples.edges) > longest) / samples.counts.sum()
    if share <= 0.6:
        return None
    return Message("fish_beyond_linf", share=share, linf=longest)


def _pulled(problem: Problem, solution: Solution | Mixture) -> list[str]:
    found, prior = list[str](), problem.gaussian
    centres = prior.weight @ prior.centre
    spreads = np.sqrt(prior.spreads(0) ** 2 + prior.weight @ (prior.centre - centres) ** 2)
    for name in ("m", "linf", "k"):
        if (place := problem.layout.slot(name).positions[0]) >= 0 and prior.covers()[place]:
            centre, estimate = math.exp(centres[place]), float(solution.estimates[name])
            if spreads[place] and abs(math.log(estimate / centre)) > CLEAR * spreads[place]:
                found.append(Message("data_pull_from_prior", name=name, estimate=estimate, centre=centre))
    return found


def _new_gears(prepared: Prepared, problem: Problem, solution: Solution | Mixture) -> list[str]:
    found, places = list[str](), problem.layout.slot("selectivity_l50").positions
    for number, gear in enumerate(prepared.gears):
        if gear.found and min(pair := [places[number - 1], places[number]]) >= 0:
            before, after = solution.estimates["selectivity_l50"][number - 1 : number + 1]
            variance = solution.covariance[np.ix_(pair, pair)] @ np.array([1, -1]) @ np.array([1, -1])
            if abs(math.log(after / before)) > CLEAR * math.sqrt(variance):
                fleet = prepared.fleets[gear.fleet]
                found.append(
                    Message(
                        "gear_changed",
                        of_fleet=f" of {fleet}" * (fleet is not None),
                        year=gear.first_year,
                        before=before,
                        after=after,
                    )
                )
    return found


def _history(stock: Stock, prepared: Prepared, problem: Problem) -> list[str]:
    known, history, found = stock.settings.history, prepared.data.history, list[str]()
    claims = [f"that effort {spell.trend} from {spell.since}" for spell in known.effort]
    claims += [f"that depletion in {one.year} was from {one.lower:g} to {one.upper:g}" for one in known.depletion]
    if claims:
        unsaid = replace(prepared.data, history=history._replace(claim_sd=100 * history.claim_sd))
        alone = solve_eagerly(replace(problem, data=unsaid))
        surprises = abs(alone.estimates["claims"] - history.claimed) / np.hypot(alone.se["claims"], history.claim_sd)
        found += [
            Message("data_against_history", claim=words, spr=alone.estimates["spr"][-1])
            for words, surprise in zip(claims, surprises, strict=True)
            if surprise > 2
        ]
    return found


def history_until(stock: Stock, last_year: int) -> dict[str, Any]:
    """The settings of what could have been known then."""
    told = given_settings(stock).get("history", {})
    effort = [spell for spell in told.get("effort", ()) if spell["since"] < last_year]
    return {
        "history.effort": effort,
        "history.depletion": [x for x in told.get("depletion", ()) if x["year"] <= last_year],
    }


def misplaced_settings(stock: Stock) -> list[str]:
    """Keys of other methods that were probably meant for this one. A file that serves several methods has more."""
    given, found = given_settings(stock), list[str]()
    shapes = given.get("lime", {}).get("selectivity", "logistic")
    if (
        "dome" in (shapes.values() if isinstance(shapes, dict) else [shapes])
        and not stock.settings.integrated.selectivity
    ):
        found.append(Message("dome_set_for_lime"))
    return found


def default_priors(hypotheses: Sequence[Hypothesis], parameters: Mapping[str, Parameter]) -> list[str]:
    """Those on the spreads of the model's errors are left to the manual."""
    texts: dict[str, None] = {}
    for name in _SHOWN:
        each = [prior for one in hypotheses for prior in one.priors if prior.name == name]
        # A prior on k that is cut into hypotheses is described where it is derived.
        for prior in each if name != "k" or len(set(each)) == 1 else ():
            if not np.all(parameters[name].fixed):
                kind, scale = _KINDS[parameters[name].transform]
                linked = prior.follows and not np.all(parameters[prior.follows[0]].fixed)
                given = (
                    f", given {Message('setting', key=prior.follows[0])}, whose log moves it by {prior.slope:.2g} "
                    "times as much"
                    if linked and prior.follows
                    else ""
                )
                shown = Message("setting", key=name)
                texts[f"{shown} ~ {kind}(median {prior.centre:.3g}, {scale}SD {prior.sd:.2g}{given})"] = None
    return [Message("default_priors", priors="; ".join(texts))] if texts else []

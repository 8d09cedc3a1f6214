"""`project`: from a fit or a posterior to its possible futures."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING

import jax
import numpy as np

from lime_jax.assessment.fit import Fit, rests_on_a_bound
from lime_jax.assessment.projection import parameters
from lime_jax.assessment.projection.futures import Futures, Given
from lime_jax.assessment.projection.result import Projection
from lime_jax.assessment.projection.scenarios import Scenario, parsed
from lime_jax.assessment.projection.summary import rebuilding_rows, yearly_rows
from lime_jax.engine.arrays import Values
from lime_jax.engine.batch import Width, run_batch
from lime_jax.engine.model import problem_of
from lime_jax.errors import InputError, check_whole
from lime_jax.models.base import StockModel

if TYPE_CHECKING:
    from lime_jax.assessment.posterior import Posterior

MAX_VALUES = 20_000_000  # draws x scenarios x years
MOST_UNUSABLE = 0.1
TARGETS = {
    "fmsy": ("depletion_at_msy", "the biomass that gives MSY"),
    "f40": ("depletion_at_f40", "the biomass at F40"),
}


def project(
    result: "Fit | Posterior",
    scenarios: str | Sequence[str] | None = None,
    *,
    years: int = 30,
    draws: int = 1000,
    target: str | float | None = None,
    sigma: float | None = None,
    seed: int = 0,
) -> Projection:
    """Project a stock forward, with the uncertainty of its parameters and of its future recruitment.

    scenarios: "current", "f40", "fmsy", a share of one as in "0.75fmsy", "none", "f=0.2" or "catch=500". By default,
        those that the assessment supports.
    target: the biomass that counts as rebuilt: that at "fmsy" or at "f40", or a share of the unfished biomass.
    sigma: the log SD of future recruitment, or of biomass in the production model; by default the model's own.
    """
    model = _projectable(result)
    chosen, target = checked_request(model, scenarios, years, draws, target, sigma, seed)
    warnings, random = list(result.warnings), np.random.default_rng(seed)
    if isinstance(result, Fit):
        x = parameters.from_fit(result, model, draws, random, warnings)
        centre = result.solution.x if model.near_collapse else None
    else:
        x, centre = parameters.from_posterior(result, model, draws, random), None
    sigma = model.unestimated_sigma() if sigma is None else float(sigma)
    assert model.outlook is not None
    futures = Futures(model.outlook, tuple(scenario.basis for scenario in chosen))
    given = Given(problem_of(model), centre, sigma, np.array([scenario.amount for scenario in chosen]))
    paths, points = run_batch(futures, given, (x, random.standard_normal((draws, years + 1))), Width(lanes=50))
    goal = points[TARGETS[target][0]] if isinstance(target, str) else np.full(draws, target)
    paths = _usable(paths | {"b_over_target": paths["depletion"] / goal[:, None, None]}, warnings)

    estimated = {row["name"] for row in result._rows}
    if "msy" not in estimated:
        paths["catch_over_current"] = (catch := paths.pop("catch")) / catch[..., :1]
    if estimated.isdisjoint(("spawning_biomass", "biomass")):
        del paths["biomass"]
    last_year = int(np.ravel(model.outputs[model.tracked[0]].labels["year"])[-1])
    rebuilding = rebuilding_rows(chosen, paths, last_year)
    warnings += [
        f"Under {row['scenario']}, the stock cannot give that catch every year in {1 - row['p_catch_taken']:.0%} of "
        "the draws."
        for row in rebuilding
        if row["p_catch_taken"] is not None and row["p_catch_taken"] < 0.995
    ]
    words = TARGETS[target][1] if isinstance(target, str) else f"{target:.0%} of the unfished biomass"
    settings = {"years": years, "draws": draws, "target": target, "sigma": sigma}
    rows = yearly_rows(chosen, paths, last_year)
    notes = _notes(result, model, sigma)
    return Projection(result, int(seed), settings, words, warnings, notes, rows, rebuilding)


def checked_request(
    model: StockModel,
    scenarios: str | Sequence[str] | None,
    years: int,
    draws: int,
    target: str | float | None,
    sigma: float | None,
    seed: int,
) -> tuple[list[Scenario], str | float]:
    """The scenarios and the target, with their defaults. It needs no fit, so a command can refuse before fitting."""
    if model.outlook is None:
        raise InputError(f"{model.title} has no population to project. Use lime, catch-at-age or production.")
    for name, value, low, high in (
        ("years", years, 1, 200),
        ("draws", draws, 20, 100_000),
        ("seed", seed, 0, 2**32 - 1),
    ):
        check_whole(name, value, low, high)
    if sigma is not None and not (isinstance(sigma, Real) and 0 <= float(sigma) <= 3):
        raise InputError(f"sigma must be a log SD from 0 to 3, not {sigma!r}.")
    lacking = model.cannot_project()
    if scenarios is None:
        usual = map(parsed, ("current", "f40", "fmsy", "0.75fmsy", "none"))
        chosen = [scenario for scenario in usual if scenario.basis not in lacking]
    else:
        texts = [scenarios] if isinstance(scenarios, str | Real) else scenarios
        chosen = list(dict.fromkeys(map(parsed, texts)))
    if not chosen or draws * len(chosen) * years > MAX_VALUES:
        raise InputError(f"A projection needs a scenario, and at most {MAX_VALUES:,} draws x scenarios x years.")
    for scenario in chosen:
        if scenario.basis in lacking:
            raise InputError(f"The scenario {scenario.label} cannot be projected: {lacking[scenario.basis]}")
    return chosen, _target(target, lacking)


def _target(target: str | float | None, lacking: dict[str, str]) -> str | float:
    if target is None:
        return "f40" if "fmsy" in lacking else "fmsy"
    name = str(target).lower().replace("umsy", "fmsy")
    if name in lacking and name in TARGETS:
        raise InputError(f"The target {target} cannot be used: {lacking[name]}")
    if name in TARGETS:
        return name
    try:
        share = float(target)
    except (TypeError, ValueError):
        share = math.nan
    if not 0 < share < 1:
        raise InputError(f"The target is fmsy, f40, or a share of the unfished biomass such as 0.4; not {target!r}.")
    return share


def _projectable(result: "Fit | Posterior") -> StockModel:
    if not (isinstance(result, Fit) or hasattr(result, "to_arviz")):
        raise InputError(f"`project` takes a fit or a posterior, not {type(result).__name__}.")
    model = result.model
    if not isinstance(model, StockModel):
        raise InputError("A projection needs a built-in model with its stock, and this result has none.")
    if not result.converged:
        raise InputError(f"An assessment that has not converged cannot be projected. {result.message}")
    if isinstance(result, Fit) and model.outlook is not None:
        if reason := model.uninformed(result.solution):
            raise InputError(f"This fit cannot support a projection. {reason} Give it priors, and use --sample.")
        status = np.ravel(result.solution.se[model.tracked[0]])[-1]
        if rests_on_a_bound(result) or not np.isfinite(status):
            raise InputError(
                "The last year's state rests on a parameter at the end of its range, or has no standard error, so "
                "this fit cannot say how uncertain the future is. Project from a posterior (--sample), or see the "
                "warnings of `lime-jax fit`."
            )
    return model


def _usable(paths: Values, warnings: list[str]) -> Values:
    usable = np.all([np.isfinite(values).all(axis=(1, 2)) for values in paths.values()], axis=0)
    lost = f"In {1 - usable.mean():.1%} of the draws a reference point that was asked for does not exist"
    if usable.mean() < 1 - MOST_UNUSABLE:
        raise InputError(f"{lost}. Use other scenarios, and a share of the unfished biomass as the target.")
    if not usable.all():
        warnings.append(f"{lost}; they are left out.")
    return jax.tree.map(lambda values: values[usable], paths)


def _notes(result: "Fit | Posterior", model: StockModel, sigma: float | None) -> list[str]:
    source = "a normal approximation to the fit" if isinstance(result, Fit) else "the posterior"
    what = "Biomass" if model.method == "production" else "Recruitment"
    spread = "its estimated log SD" if sigma is None else f"a log SD of {sigma:g}, which is assumed (--sigma)"
    return [
        f"Parameters are drawn from {source}. {what} varies independently each year, with {spread}.",
        "Each draw is fished at its own current F, F40 or FMSY, exactly; no error in applying them is included. "
        "Selectivity and biology stay as in the last year.",
        *(note for note in result.notes if note.startswith("Fixed, so")),
    ]

"""The commands that look ahead: `project`, `measures`, `advise` and `mse`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from click import argument, get_current_context, option
from click.core import ParameterSource

from lime_jax.cli.shared import (
    NOT_CONVERGED,
    PATH,
    finish,
    replicate_options,
    say,
    stock_argument,
    stock_at,
    usual_options,
)
from lime_jax.errors import InputError

SCENARIOS = "current, ftarget, f40, fmsy, a share of one as in 0.75fmsy, none, f=0.2 or catch=500. Repeat for more."
source_argument = argument("source", type=PATH, metavar="STOCK")
rule_option = option(
    "--rule", "rules", multiple=True, help="Only this rule: a built-in name, or FILE.py:FUNCTION. Repeat for more."
)


@source_argument
@option("--method", help="lime (the default), integrated, catch-at-age or production.")
@option("--scenario", "scenarios", multiple=True, help=SCENARIOS)
@option("--years", default=30, help="Years to project.")
@option("--draws", default=1000, help="Futures to simulate.")
@option("--target", help="Rebuilt is the biomass at fmsy, ftarget or f40, or this share of the unfished one.")
@option("--sigma", type=float, help="Log SD of future recruitment, or of biomass.")
@option("--sample", is_flag=True, help="Project from the posterior rather than the fit.")
@usual_options
def project(
    source: Path,
    method: str | None,
    scenarios: Sequence[str],
    years: int,
    draws: int,
    target: str | None,
    sigma: float | None,
    sample: bool,
    out: Path | None,
    as_json: bool,
    assignments: Sequence[str],
    seed: int,
) -> None:
    """Project the stock under other fishing, with the chance of rebuilding and the time it takes.

    STOCK is a stock file, or a saved fit.json or posterior.nc.
    """
    from lime_jax.assessment.fit import fit_model
    from lime_jax.models.registry import model_class
    from lime_jax.projection import project as projecting
    from lime_jax.saved import load

    if source.suffix.lower() in (".json", ".nc"):
        if method or assignments or sample:
            raise InputError("--method, --set and --sample are for a stock file, not for a saved result.")
        result = load(source)
    else:
        model = model_class(method or "lime")(stock_at(source, assignments))
        projecting.checked_request(model, scenarios or None, years, draws, target, sigma, seed)
        say(f"{'Sampling' if sample else 'Fitting'} {model.title}")
        if sample:
            from lime_jax.assessment import sample as sampling
        result = sampling.sample(model, seed=seed) if sample else fit_model(model, seed=seed, once=True)
    if not getattr(result, "converged", True):
        say(f"NOT CONVERGED, so nothing was projected. {result.message}")
        sys.exit(NOT_CONVERGED)
    projection = projecting.project(
        result, scenarios or None, years=years, draws=draws, target=target, sigma=sigma, seed=seed
    )
    finish(projection, as_json, out)


@source_argument
@option("--target", default=0.4, help="The SPR to reach, in place of reference_points.spr_target.")
@option("--release-mortality", default=0.0, help="The share of released fish that die.")
@option("--minimum-length", type=float, help="Try this size limit.")
@option("--maximum-length", type=float, help="Try releasing fish above this length too.")
@option("--effort", type=float, help="Try this multiple of today's fishing.")
@usual_options
def measures(
    source: Path,
    target: float,
    release_mortality: float,
    minimum_length: float | None,
    maximum_length: float | None,
    effort: float | None,
    out: Path | None,
    as_json: bool,
    assignments: Sequence[str],
    seed: int,
) -> None:
    """Find the effort, or the size limit, that would bring the stock to a target. It needs no catch data.

    STOCK is a stock file, or a saved fit.json or posterior.nc.
    """
    from lime_jax.assessment.assess import explained
    from lime_jax.assessment.fit import fit_model
    from lime_jax.models.integrated.model import Integrated
    from lime_jax.projection import measures as advising
    from lime_jax.saved import load

    if get_current_context().get_parameter_source("target") is ParameterSource.DEFAULT:
        target = advising.STOCKS_TARGET
    if source.suffix.lower() in (".json", ".nc"):
        if assignments:
            raise InputError("--set is for a stock file, not for a saved result.")
        result = load(source)
    else:
        model = Integrated(stock_at(source, assignments))
        advising.checked_request(model, target, release_mortality, minimum_length, maximum_length, effort, seed)
        result = explained(fit_model(model))
    if not getattr(result, "converged", True):
        say(f"NOT CONVERGED: {result.message}")
        sys.exit(NOT_CONVERGED)
    proposal = {"minimum_length": minimum_length, "maximum_length": maximum_length, "effort": effort}
    finish(advising.measures(result, target, release_mortality, **proposal, seed=seed), as_json, out)


def _rules(texts: Sequence[str]) -> list[Any] | None:
    from lime_jax.management.rules.choice import rule_in_file

    return [rule_in_file(text) for text in dict.fromkeys(texts)] if texts else None


@stock_argument
@rule_option
@option("--draws", default=10_000, help="Draws of the errors in the data.")
@usual_options
def advise(
    stock: Path,
    rules: Sequence[str],
    draws: int,
    out: Path | None,
    as_json: bool,
    assignments: Sequence[str],
    seed: int,
) -> None:
    """Give next year's catch by each data-limited rule that the data allow."""
    from lime_jax.management import advice as advising

    advice = advising.advise(stock_at(stock, assignments), _rules(rules), draws=draws, seed=seed)
    finish(advice, as_json, out)


@argument("subject", metavar="NAME_OR_FILE")
@rule_option
@option("--robustness", is_flag=True, help="Also try other depletions and gears.")
@replicate_options
@usual_options
def mse(
    subject: str, rules: Sequence[str], show: bool, as_json: bool, assignments: Sequence[str], **running: Any
) -> None:
    """Test catch rules on simulated stocks, in a closed loop. With --out, a stopped run resumes.

    NAME_OR_FILE is queen-triggerfish, yellowtail-snapper, stoplight-parrotfish or a file.
    """
    from lime_jax.data.settings import parse_assignments
    from lime_jax.management.mse.operating.settings import BUILT_IN
    from lime_jax.management.mse.run import mse as evaluate
    from lime_jax.studies.design import located

    if show:
        print(located(subject, BUILT_IN).read_text(encoding="utf-8-sig"), end="")
        return
    finish(evaluate(subject, _rules(rules), overrides=parse_assignments(assignments), **running), as_json)


COMMANDS = (project, measures, advise, mse)

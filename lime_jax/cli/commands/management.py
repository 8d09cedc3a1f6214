"""The commands that look ahead: `project`, `measures`, `advise` and `mse`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from click import argument, option

from lime_jax.cli.shared import (
    NOT_CONVERGED,
    PATH,
    finish,
    fitted,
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
@option("--method", help="integrated (the default, as in assess), lime, catch-at-age or production.")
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
    from lime_jax.management import projections as projecting
    from lime_jax.models.registry import model_class
    from lime_jax.saved import load

    if source.suffix.lower() in (".json", ".nc"):
        if method or assignments or sample:
            raise InputError("--method, --set and --sample are for a stock file, not for a saved result.")
        result = load(source)
    else:
        model = model_class(method or "integrated")(stock_at(source, assignments))
        projecting.checked_request(model, scenarios or None, years, draws, target, sigma, seed)
        say(f"{'Sampling' if sample else 'Fitting'} {model.title}")
        if sample:
            from lime_jax.assessment import sample as sampling
        result = sampling.sample(model, seed=seed) if sample else fitted(model, seed)
    if not getattr(result, "converged", True):
        say(f"NOT CONVERGED, so nothing was projected. {result.message}")
        sys.exit(NOT_CONVERGED)
    projection = projecting.project(
        result, scenarios or None, years=years, draws=draws, target=target, sigma=sigma, seed=seed
    )
    finish(projection, as_json, out)


@source_argument
@option("--target", type=float, help="The SPR to reach, in place of reference_points.spr_target.")
@option("--release-mortality", type=float, help="The share of released fish that die, in place of the file's or 0.1.")
@option("--minimum-length", type=float, help="Try this size limit.")
@option("--maximum-length", type=float, help="Try releasing fish above this length too.")
@option("--effort", type=float, help="Try this multiple of today's fishing.")
@usual_options
def measures(
    source: Path,
    target: float | None,
    release_mortality: float | None,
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
    from lime_jax.management import measures as advising
    from lime_jax.models.integrated.model import Integrated
    from lime_jax.saved import load

    if source.suffix.lower() in (".json", ".nc"):
        if assignments:
            raise InputError("--set is for a stock file, not for a saved result.")
        result = load(source)
    else:
        model = Integrated(stock_at(source, assignments))
        advising.checked_request(model, target, release_mortality, minimum_length, maximum_length, effort, seed)
        result = fitted(model)
    _converged(result)
    proposal = {"minimum_length": minimum_length, "maximum_length": maximum_length, "effort": effort}
    finish(advising.measures(result, target, release_mortality, **proposal, seed=seed), as_json, out)


def _rules(texts: Sequence[str]) -> list[Any] | None:
    from lime_jax.management.rules.choice import rule_in_file

    return [rule_in_file(text) for text in dict.fromkeys(texts)] if texts else None


def _saved(path: Path) -> Any:
    """The result in this file; None if it is no saved result. One that did not converge ends the command."""
    return _converged(_loaded(path)) if path.suffix.lower() in (".json", ".nc") else None


def _loaded(path: Path) -> Any:
    from lime_jax.saved import load

    return load(path)


def _converged(result: Any) -> Any:
    if not getattr(result, "converged", True):
        say(f"NOT CONVERGED: {result.message}")
        sys.exit(NOT_CONVERGED)
    return result


@stock_argument
@rule_option
@option("--p-star", type=float, help="Add the OFL, and the ABC with this chance of overfishing, such as 0.4.")
@option("--sigma", type=float, help="Take the ABC from this log SD of the OFL, which grows with the years.")
@option("--ramp", is_flag=True, help="Add the ACL: the ABC, cut at low biomass by the 40-10 rule or the file's.")
@option("--years", default=3, help="Years that get an OFL and an ABC.")
@option("--interim-catch", type=float, multiple=True, help="A year's catch since the data. Repeat for each year.")
@option("--tested", type=PATH, help="Apply the rules as `mse` tested them: its --out folder or evaluation.npz.")
@option("--draws", default=10_000, help="Draws of the errors in the data.")
@usual_options
def advise(
    stock: Path,
    rules: Sequence[str],
    tested: Path | None,
    out: Path | None,
    as_json: bool,
    assignments: Sequence[str],
    **options: Any,
) -> None:
    """Give next year's catch by each data-limited rule that the data allow, and the OFL and ABC.

    STOCK is a stock file, or a saved assessment.
    """
    from lime_jax.management import advice as advising

    evaluation: Any = tested and _loaded(tested / "evaluation.npz" if tested.is_dir() else tested)
    if (subject := _saved(stock)) is None:
        subject = stock_at(stock, assignments)
        if options["p_star"] is not None:
            from lime_jax.assessment.assess import assess
            from lime_jax.management.catch_limits import checked_request

            checked_request(subject, *(options[key] for key in ("p_star", "sigma", "ramp", "years", "interim_catch")))
            subject = _converged(assess(subject))
    elif assignments:
        raise InputError("--set is for a stock file, not for a saved result.")
    finish(advising.advise(subject, _rules(rules), tested=evaluation, **options), as_json, out)


@argument("subject", metavar="NAME_OR_FILE")
@rule_option
@option(
    "--robustness/--no-robustness",
    default=None,
    help="Test every rule, or none, where the stock is not as assumed. By default, on an assessment, those that refit "
    "nothing.",
)
@replicate_options
@usual_options
def mse(
    subject: str, rules: Sequence[str], show: bool, as_json: bool, assignments: Sequence[str], **running: Any
) -> None:
    """Test rules for catch, effort and size in a closed loop. With --out, a stopped run resumes.

    NAME_OR_FILE is your stock file or a saved assessment; or an operating model: queen-triggerfish,
    yellowtail-snapper, stoplight-parrotfish or a file.
    """
    from lime_jax.assessment.assess import assess
    from lime_jax.data.settings import parse_assignments
    from lime_jax.management.loop.ranges_file import BUILT_IN
    from lime_jax.management.loop.run import is_stock_file
    from lime_jax.management.loop.run import mse as evaluate
    from lime_jax.studies.design import located

    path, overrides = located(subject, BUILT_IN), parse_assignments(assignments)
    if show:
        print(path.read_text(encoding="utf-8-sig", errors="replace"), end="")
        return
    assessed, chosen = _saved(path), _rules(rules)
    if assessed is None and is_stock_file(path):
        assessed, overrides = _converged(assess(stock_at(path, assignments))), {}
    finish(evaluate(assessed or subject, chosen, overrides=overrides, **running), as_json)


COMMANDS = (project, measures, advise, mse)

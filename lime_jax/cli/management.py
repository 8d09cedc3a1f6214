"""The commands that look ahead: `project`, `measures`, `advise` and `mse`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from click import argument, option

import lime_jax as lj
from lime_jax.cli.shared import (
    NOT_CONVERGED,
    PATH,
    finish,
    fitted,
    model_at,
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
    sample: bool,
    out: Path | None,
    as_json: bool,
    assignments: Sequence[str],
    **request: Any,
) -> None:
    """Project the stock under other fishing, with the chance of rebuilding and the time it takes.

    STOCK is a stock file, or a saved fit.json or posterior.nc.
    """
    from lime_jax.management.projections import checked_request

    request["scenarios"] = request["scenarios"] or None
    if (result := _saved(source, method, sample, *assignments)) is None:
        model = model_at(source, assignments, method or "integrated")
        checked_request(model, **request)
        say(f"{'Sampling' if sample else 'Fitting'} {model.title}")
        result = _converged(lj.sample(model, seed=request["seed"]) if sample else fitted(model, request["seed"]))
    finish(lj.project(result, **request), as_json, out)


@source_argument
@option("--target", type=float, help="The SPR to reach, in place of reference_points.spr_target.")
@option("--release-mortality", type=float, help="The share of released fish that die, in place of the file's or 0.1.")
@option("--minimum-length", type=float, help="Try this size limit.")
@option("--maximum-length", type=float, help="Try releasing fish above this length too.")
@option("--effort", type=float, help="Try this multiple of today's fishing.")
@option("--gear-l50", type=float, metavar="LENGTH", help="Try a gear that keeps half of the fish of this length.")
@option("--gear-of", metavar="FLEET", help="Try giving every fleet the gear of this one.")
@option("--by", metavar="COLUMN", help="Find one measure for all values of this column, such as species.")
@option("--price", "prices", multiple=True, metavar="NAME=PRICE", help="With --by, weigh by value. Repeat for each.")
@usual_options
def measures(
    source: Path,
    by: str | None,
    prices: Sequence[str],
    out: Path | None,
    as_json: bool,
    assignments: Sequence[str],
    **request: Any,
) -> None:
    """Recommend a size to catch, and find what would bring the stock to its target. It needs no catch data.

    STOCK is a stock file, or a saved fit.json or posterior.nc.
    """
    if by is not None:
        return finish(_for_many(source, by, prices, assignments, request), as_json, out)
    if prices:
        raise InputError("--price is for many species. Give --by as well, as in --by species.")

    from lime_jax.management.measures import checked_request

    if (result := _saved(source, *assignments)) is None:
        model = lj.Integrated(stock_at(source, assignments))
        checked_request(model, **request)
        result = _converged(fitted(model))
    finish(lj.measures(result, **request), as_json, out)


def _for_many(source: Path, by: str, prices: Sequence[str], assignments: Sequence[str], request: dict[str, Any]) -> Any:
    from lime_jax.data.settings import parse_assignments

    if source.suffix.lower() in (".json", ".nc") or request["target"] is not None:
        raise InputError("--by takes a stock file or a file of lengths, and judges by the limit and not by --target.")
    given = {f"management.{key}": x for key, x in request.items() if x is not None and key != "seed"}
    return lj.measures_many(
        source, by, prices=parse_assignments(prices), overrides=parse_assignments(assignments) | given
    )


def _rules(texts: Sequence[str]) -> list[Any] | None:
    from lime_jax.management.rules.choice import rule_in_file

    return [rule_in_file(text) for text in dict.fromkeys(texts)] if texts else None


def _saved(path: Path, *options_for_a_stock_file: object) -> Any:
    """The result in this file; None if it is no saved result."""
    if path.suffix.lower() not in (".json", ".nc"):
        return None
    if any(options_for_a_stock_file):
        raise InputError("--set, --method and --sample are for a stock file, not for a saved result.")
    return _converged(lj.load(path))


def _converged(result: Any) -> Any:
    """An assessment that did not converge supports no advice, and ends the command."""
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
    evaluation: Any = tested and lj.load(tested / "evaluation.npz" if tested.is_dir() else tested)
    if (subject := _saved(stock, *assignments)) is None:
        subject = stock_at(stock, assignments)
        if options["p_star"] is not None:
            from lime_jax.management.catch_limits import checked_request

            checked_request(subject, *(options[key] for key in ("p_star", "sigma", "ramp", "years", "interim_catch")))
            subject = _converged(lj.assess(subject))
    finish(lj.advise(subject, _rules(rules), tested=evaluation, **options), as_json, out)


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
    from lime_jax.data.settings import parse_assignments
    from lime_jax.management.loop.ranges_file import BUILT_IN
    from lime_jax.management.loop.run import is_stock_file
    from lime_jax.studies.design import located

    path, overrides = located(subject, BUILT_IN), parse_assignments(assignments)
    if show:
        print(path.read_text(encoding="utf-8-sig", errors="replace"), end="")
        return
    assessed, chosen = _saved(path), _rules(rules)
    if assessed is None and is_stock_file(path):
        assessed, overrides = _converged(lj.assess(stock_at(path, assignments))), {}
    finish(lj.mse(assessed or subject, chosen, overrides=overrides, **running), as_json)


COMMANDS = (project, measures, advise, mse)

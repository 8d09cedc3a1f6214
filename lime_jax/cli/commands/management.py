"""The commands that look ahead: `project`, `measures`, `advise` and `mse`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lime_jax.cli.shared import (
    NOT_CONVERGED,
    AsJson,
    Assignments,
    Chunk,
    Lanes,
    Out,
    Replicates,
    Scheduler,
    Seed,
    Show,
    StockFile,
    Workers,
    finish,
    say,
    stock_at,
)
from lime_jax.errors import InputError

Source = Annotated[Path, typer.Argument(metavar="STOCK", help="A stock file, or a saved fit.json or posterior.nc.")]
SCENARIOS = "current, f40, fmsy, a share of one as in 0.75fmsy, none, f=0.2 or catch=500. Repeat for more."


def project(
    source: Source,
    method: Annotated[
        str | None, typer.Option(help="lime (the default), integrated, catch-at-age or production.")
    ] = None,
    scenarios: Annotated[list[str] | None, typer.Option("--scenario", help=SCENARIOS)] = None,
    years: Annotated[int, typer.Option(help="Years to project.")] = 30,
    draws: Annotated[int, typer.Option(help="Futures to simulate.")] = 1000,
    target: Annotated[
        str | None, typer.Option(help="Rebuilt is the biomass at fmsy or f40, or this share of the unfished one.")
    ] = None,
    sigma: Annotated[float | None, typer.Option(help="Log SD of future recruitment, or of biomass.")] = None,
    sample: Annotated[bool, typer.Option("--sample", help="Project from the posterior rather than the fit.")] = False,
    out: Out = None,
    as_json: AsJson = False,
    assignments: Assignments = None,
    seed: Seed = 0,
) -> None:
    """Project the stock under other fishing, with the chance of rebuilding and the time it takes."""
    from lime_jax.assessment import projection as projecting
    from lime_jax.assessment.fit import fit_model
    from lime_jax.models.registry import model_class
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
            from lime_jax.assessment import sampling  # NumPyro is slow to import
        result = sampling.sample(model, seed=seed) if sample else fit_model(model, seed=seed, once=True)
    if not getattr(result, "converged", True):
        say(f"NOT CONVERGED, so nothing was projected. {result.message}")
        raise typer.Exit(NOT_CONVERGED)
    projection = projecting.project(
        result, scenarios or None, years=years, draws=draws, target=target, sigma=sigma, seed=seed
    )
    finish(projection, as_json, out)


def measures(
    source: Source,
    target: Annotated[float, typer.Option(help="The SPR to reach.")] = 0.4,
    release_mortality: Annotated[float, typer.Option(help="The share of released fish that die.")] = 0.0,
    minimum_length: Annotated[float | None, typer.Option(help="Try this size limit.")] = None,
    maximum_length: Annotated[float | None, typer.Option(help="Try releasing fish above this length too.")] = None,
    effort: Annotated[float | None, typer.Option(help="Try this multiple of today's fishing.")] = None,
    out: Out = None,
    as_json: AsJson = False,
    assignments: Assignments = None,
    seed: Seed = 0,
) -> None:
    """Find the effort, or the size limit, that would bring the stock to a target. It needs no catch data."""
    from lime_jax.assessment import measures as advising
    from lime_jax.assessment.assess import explained
    from lime_jax.assessment.fit import fit_model
    from lime_jax.models.integrated.model import Integrated
    from lime_jax.saved import load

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
        raise typer.Exit(NOT_CONVERGED)
    proposal = {"minimum_length": minimum_length, "maximum_length": maximum_length, "effort": effort}
    finish(advising.measures(result, target, release_mortality, **proposal, seed=seed), as_json, out)


Rules = Annotated[
    list[str] | None,
    typer.Option("--rule", help="Only this rule: a built-in name, or FILE.py:FUNCTION. Repeat for more."),
]
OperatingModel = Annotated[
    str,
    typer.Argument(
        metavar="NAME_OR_FILE", help="queen-triggerfish, yellowtail-snapper, stoplight-parrotfish or a file."
    ),
]


def _rules(texts: list[str] | None) -> list[Any] | None:
    from lime_jax.management.choice import rule_in_file

    return [rule_in_file(text) for text in dict.fromkeys(texts)] if texts else None


def advise(
    stock: StockFile,
    rules: Rules = None,
    draws: Annotated[int, typer.Option(help="Draws of the errors in the data.")] = 10_000,
    out: Out = None,
    as_json: AsJson = False,
    assignments: Assignments = None,
    seed: Seed = 0,
) -> None:
    """Give next year's catch by each data-limited rule that the data allow."""

    from lime_jax.management import advice as advising

    advice = advising.advise(stock_at(stock, assignments), _rules(rules), draws=draws, seed=seed)
    finish(advice, as_json, out)


def mse(
    subject: OperatingModel,
    rules: Rules = None,
    replicates: Replicates = None,
    robustness: Annotated[bool, typer.Option("--robustness", help="Also try other depletions and gears.")] = False,
    show: Show = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    chunk: Chunk = None,
    lanes: Lanes = None,
    out: Out = None,
    as_json: AsJson = False,
    assignments: Assignments = None,
    seed: Seed = 0,
) -> None:
    """Test catch rules on simulated stocks, in a closed loop. With --out, a stopped run resumes."""
    from lime_jax.data.settings import parse_assignments
    from lime_jax.management.mse import mse as evaluate
    from lime_jax.management.operating.settings import BUILT_IN
    from lime_jax.studies.design import located

    if show:
        print(located(subject, BUILT_IN).read_text(encoding="utf-8-sig"), end="")
        return
    result = evaluate(
        subject, _rules(rules), replicates=replicates, robustness=robustness, seed=seed,
        overrides=parse_assignments(assignments or []), out=out, workers=workers, scheduler=scheduler, chunk=chunk,
        lanes=lanes,
    )  # fmt: skip
    finish(result, as_json)


COMMANDS = (project, measures, advise, mse)

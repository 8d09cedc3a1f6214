"""`lime-jax project`."""

from pathlib import Path
from typing import Annotated

import typer

from lime_jax.cli.shared import NOT_CONVERGED, AsJson, Assignments, Out, Seed, print_result, say, stock_at
from lime_jax.errors import InputError

Source = Annotated[Path, typer.Argument(metavar="STOCK", help="A stock file, or a saved fit.json or posterior.nc.")]
SCENARIOS = "current, f40, fmsy, a share of one as in 0.75fmsy, none, f=0.2 or catch=500. Repeat for more."


def project(
    source: Source,
    method: Annotated[str | None, typer.Option(help="lime (the default), catch-at-age or production.")] = None,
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
    import lime_jax as lj
    from lime_jax.assessment.fit import fit_model
    from lime_jax.assessment.projection.running import checked_request
    from lime_jax.models.registry import model_class

    if source.suffix.lower() in (".json", ".nc"):
        if method or assignments or sample:
            raise InputError("--method, --set and --sample are for a stock file, not for a saved result.")
        result = lj.load(source)
    else:
        model = model_class(method or "lime")(stock_at(source, assignments))
        checked_request(model, scenarios or None, years, draws, target, sigma, seed)
        say(f"{'Sampling' if sample else 'Fitting'} {model.title}")
        result = lj.sample(model, seed=seed) if sample else fit_model(model, seed=seed, once=True)
    if not getattr(result, "converged", True):
        say(f"NOT CONVERGED, so nothing was projected. {result.message}")
        raise typer.Exit(NOT_CONVERGED)
    projection = lj.project(result, scenarios or None, years=years, draws=draws, target=target, sigma=sigma, seed=seed)
    print_result(projection, as_json)
    if out is not None:
        from lime_jax.report.projection_page import write_folder

        say(f"Wrote {', '.join(path.name for path in write_folder(projection, out))} to {out}")


COMMANDS = (project,)

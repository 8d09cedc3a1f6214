"""`lime-jax diagnose`."""

from typing import Annotated

import typer

from lime_jax.cli.shared import (
    NOT_CONVERGED,
    AsJson,
    Assignments,
    Method,
    Out,
    Seed,
    StockFile,
    print_result,
    say,
    stock_at,
)

CHECKS = "residuals, jitter, retrospective, profile, sensitivity, self-test, laplace or bias-correction"


def diagnose(
    stock: StockFile,
    method: Method = "lime",
    checks: Annotated[
        list[str] | None, typer.Option("--check", metavar="NAME", help=f"Only this one: {CHECKS}. Repeat for more.")
    ] = None,
    parameters: Annotated[
        list[str] | None, typer.Option("--parameter", metavar="NAME", help="Profile this one. Repeat for more.")
    ] = None,
    peels: Annotated[int, typer.Option(help="Years that the retrospective removes.")] = 5,
    starts: Annotated[int, typer.Option(help="Jittered starts.")] = 20,
    replicates: Annotated[int, typer.Option(help="Data sets in the self-test.")] = 40,
    simulations: Annotated[int, typer.Option(help="Data sets in the check of the Laplace approximation.")] = 100,
    out: Out = None,
    as_json: AsJson = False,
    assignments: Assignments = None,
    seed: Seed = 0,
) -> None:
    """Fit a stock, check the fit in eight ways, and give a verdict on each."""
    from lime_jax.models.registry import model_class

    model = model_class(method)(stock_at(stock, assignments))

    from lime_jax.assessment.diagnostics import running
    from lime_jax.assessment.diagnostics.profile import axes_for
    from lime_jax.assessment.fit import fit_model

    # Refuse a mistyped request now, rather than after the fit.
    sizes = {"peels": peels, "starts": starts, "replicates": replicates, "simulations": simulations}
    running.checked_request(checks or None, parameters or None, sizes)
    axes_for(model, parameters or None)

    say(f"Fitting {model.title}")
    fit = fit_model(model, seed=seed)
    result = running.diagnose(
        fit, checks or None, parameters=parameters or None, peels=peels, starts=starts, replicates=replicates,
        simulations=simulations, seed=seed,
    )  # fmt: skip
    if out is not None:
        from lime_jax.report.folder import write_results

        say(f"Wrote {len(write_results(result, out))} files to {out}. Open {out / 'report.html'}")
    print_result(result, as_json)
    if not fit.converged:
        say(f"NOT CONVERGED. {fit.message}")
        raise typer.Exit(NOT_CONVERGED)


COMMANDS = (diagnose,)

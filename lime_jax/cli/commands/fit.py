"""`lime-jax fit` and `lime-jax demo`."""

from pathlib import Path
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


def fit(
    stock: StockFile,
    method: Method = "lime",
    out: Out = None,
    as_json: AsJson = False,
    assignments: Assignments = None,
    seed: Seed = 0,
) -> None:
    """Estimate stock status by maximum likelihood."""
    from lime_jax.models.registry import model_class

    read = stock_at(stock, assignments)
    model = model_class(method)(read)

    from lime_jax.assessment.fit import fit_model

    result = fit_model(model, seed=seed, once=True)
    print_result(result, as_json)
    if out is not None:
        from lime_jax.report.folder import write_results

        say(f"Wrote {', '.join(path.name for path in write_results(result, out))} to {out}")
        say(f"Open {out / 'report.html'} in a browser.")
    if not result.converged:
        say(f"NOT CONVERGED. {result.message}")
        raise typer.Exit(NOT_CONVERGED)


def demo(
    out: Annotated[Path, typer.Option("--out", metavar="DIR", help="The folder to write to.")] = Path("lime-jax-demo"),
    as_json: AsJson = False,
    assignments: Assignments = None,
    seed: Seed = 0,
) -> None:
    """Write a simulated example stock to a folder and assess it."""
    from lime_jax.data.example import write_example

    stock = write_example(out)
    say(f"Wrote a simulated stock to {stock}. Edit it and run: lime-jax fit {stock}")
    fit(stock, out=out / "results", as_json=as_json, assignments=assignments, seed=seed)


COMMANDS = (demo, fit)

"""`lime-jax compare`."""

from typing import Annotated

import typer

from lime_jax.cli.shared import NOT_CONVERGED, AsJson, Assignments, Out, Seed, StockFile, print_result, say, stock_at


def compare(
    stock: StockFile,
    methods: Annotated[
        list[str] | None, typer.Option("--method", help="Compare only this method. Repeat for more.")
    ] = None,
    out: Out = None,
    as_json: AsJson = False,
    assignments: Assignments = None,
    seed: Seed = 0,
) -> None:
    """Run every method that the data allow, and set their answers side by side."""
    read = stock_at(stock, assignments)

    from lime_jax.assessment.comparison import compare_with
    from lime_jax.assessment.fit import Fit, fit_model
    from lime_jax.models.base import StockModel

    def fit(model: StockModel) -> Fit:
        say(f"Fitting {model.title}")
        return fit_model(model, seed=seed, once=True)

    result = compare_with(fit, read, methods)
    print_result(result, as_json)
    if out is not None:
        from lime_jax.files import write_atomically
        from lime_jax.report.folder import write_results
        from lime_jax.text import csv_text

        write_atomically(out / "comparison.txt", f"{result}\n")
        write_atomically(out / "comparison.csv", csv_text(result.to_dict()["estimates"]))
        for method, one in result.fits.items():
            write_results(one, out / method)
        say(f"Wrote comparison.txt, comparison.csv and a folder for each method to {out}")
    if not result.converged:
        say(f"NOT CONVERGED: {', '.join(method for method, one in result.fits.items() if not one.converged)}.")
        raise typer.Exit(NOT_CONVERGED)


COMMANDS = (compare,)

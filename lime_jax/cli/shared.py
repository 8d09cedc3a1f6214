"""Options and output that the commands share."""

import json
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click import argument, option

from lime_jax.files import check_writable

if TYPE_CHECKING:
    from lime_jax.assessment.fit import Fit
    from lime_jax.data.stock import Stock
    from lime_jax.models.base import StockModel
    from lime_jax.reporting.result import Result

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130
Decorator = Callable[[Callable[..., None]], Callable[..., None]]
PATH = click.Path(path_type=Path, readable=False)  # whatever opens it says what is wrong


def together(*decorators: Decorator) -> Decorator:
    return lambda command: reduce(lambda inner, decorate: decorate(inner), reversed(decorators), command)


def folder_option(**settings: Any) -> Decorator:
    """`--out`, checked as the arguments are read, so that no work is done for a folder that cannot take it."""

    def writable(_: click.Context, __: click.Parameter, folder: Path | None) -> Path | None:
        if folder is not None:
            check_writable(folder)
        return folder

    return option("--out", type=PATH, metavar="DIR", callback=writable, **settings)


def method_option(default: str) -> Decorator:
    return option("--method", default=default, help="The assessment method.")


stock_argument = argument("stock", type=PATH)
json_option = option("--json", "as_json", is_flag=True, help="Print one JSON object instead of text.")
set_option = option(
    "--set", "assignments", multiple=True, metavar="TABLE.KEY=VALUE", help="Override the file. Repeat for more keys."
)
seed_option = option("--seed", type=click.IntRange(0, 2**32 - 1), default=0, help="Seed for anything random.")
usual_options = together(folder_option(help="Write the results to this folder."), json_option, set_option, seed_option)
dask_options = together(
    option("--workers", type=int, help="Start a local Dask cluster of this many processes."),
    option("--scheduler", metavar="ADDRESS", help="Join this Dask cluster."),
)
replicate_options = together(
    option("--replicates", type=int, help="Replicates a cell, in place of the file's."),
    option("--show", is_flag=True, help="Print the file, to copy and edit, and run nothing."),
    dask_options,
    option("--chunk", type=int, help="Replicates saved at a time."),
    option("--lanes", type=int, help="Replicates under each vmap. Lower it to save memory."),
)


def stock_at(path: Path, assignments: Sequence[str]) -> "Stock":
    from lime_jax.data.settings import parse_assignments
    from lime_jax.data.stock import read_stock

    return read_stock(path, parse_assignments(assignments))


def model_at(path: Path, assignments: Sequence[str], method: str) -> "StockModel":
    from lime_jax.models import model_class

    return model_class(method)(stock_at(path, assignments))


def fitted(model: "StockModel", seed: int = 0, once: bool = True) -> "Fit":
    """The model's fit, which for the integrated model is what `assess` gives. `once` is as for `fit_model`."""
    from lime_jax.assessment.assess import explained
    from lime_jax.assessment.fit import fit_model

    if model.method == "integrated":
        return replace(explained(fit_model(model)), seed=seed)
    return fit_model(model, seed=seed, once=once)


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(record, allow_nan=False))


def finish(result: "Result", as_json: bool, out: Path | None = None, failure: str | None = None) -> None:
    """Print the result, write its folder, and exit with status 3 if there is a `failure` to converge."""
    try:
        print(json.dumps(result.to_dict(), allow_nan=False) if as_json else result)
    finally:  # a closed pipe must not cost the files
        if out is not None:
            result.write(out)
    if failure is not None:
        say(f"NOT CONVERGED: {failure}")
        sys.exit(NOT_CONVERGED)


def say(message: str) -> None:
    """Progress and messages go to standard error."""
    print(message, file=sys.stderr)

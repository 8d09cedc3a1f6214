"""Options and output that the commands share."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lime_jax.results.folder import check_writable

if TYPE_CHECKING:
    from lime_jax.data.stock import Stock
    from lime_jax.results.result import Result

BAD_INPUT, NOT_CONVERGED = 2, 3


def writable(folder: Path | None) -> Path | None:
    """Runs as the arguments are read, so that no work is done for a folder that cannot take it."""
    if folder is not None:
        check_writable(folder)
    return folder


StockFile = Annotated[Path, typer.Argument(metavar="STOCK", help="The stock file (TOML).", show_default=False)]
StockFiles = Annotated[
    list[Path], typer.Argument(metavar="STOCK...", help="One stock file (TOML), or several.", show_default=False)
]
Method = Annotated[str, typer.Option("--method", help="The assessment method.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
Out = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", callback=writable, help="Write the results to this folder.")
]
Seed = Annotated[int, typer.Option("--seed", min=0, max=2**32 - 1, help="Seed for anything random.")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override the file. Repeat for more keys."),
]

Replicates = Annotated[int | None, typer.Option("--replicates", help="Replicates a cell, in place of the file's.")]
Workers = Annotated[int | None, typer.Option("--workers", help="Start a local Dask cluster of this many processes.")]
Scheduler = Annotated[str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Join this Dask cluster.")]
Chunk = Annotated[int | None, typer.Option("--chunk", help="Replicates saved at a time.")]
Lanes = Annotated[int | None, typer.Option("--lanes", help="Replicates under each vmap. Lower it to save memory.")]
Show = Annotated[bool, typer.Option("--show", help="Print the file, to copy and edit, and run nothing.")]


def stock_at(path: Path, assignments: list[str] | None) -> "Stock":
    from lime_jax.data.settings import parse_assignments
    from lime_jax.data.stock import read_stock

    return read_stock(path, parse_assignments(assignments or []))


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
        raise typer.Exit(NOT_CONVERGED)


def say(message: str) -> None:
    """Progress and messages go to standard error."""
    print(message, file=sys.stderr)

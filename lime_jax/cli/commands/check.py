"""`lime-jax check`."""

from collections.abc import Sequence
from pathlib import Path

from lime_jax.cli.shared import json_option, print_json, set_option, stock_argument, stock_at


@stock_argument
@json_option
@set_option
def check(stock: Path, as_json: bool, assignments: Sequence[str]) -> None:
    """Say what was read and what looks wrong, without fitting."""
    from lime_jax.data.summary import notes, report, sample_rows

    read = stock_at(stock, assignments)
    if as_json:
        said = {"warnings": read.warnings, "notes": notes(read), "doubts": [d._asdict() for d in read.doubts]}
        print_json({"format": 1, "name": read.name, **said, "estimates": sample_rows(read)})
    else:
        print(report(read))


COMMANDS = (check,)

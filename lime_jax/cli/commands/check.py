"""`lime-jax check`."""

from lime_jax.cli.shared import AsJson, Assignments, StockFile, print_json, stock_at


def check(stock: StockFile, as_json: AsJson = False, assignments: Assignments = None) -> None:
    """Say what was read and what looks wrong, without fitting."""
    from lime_jax.data.summary import notes, report, sample_rows

    read = stock_at(stock, assignments)
    if as_json:
        said = {"warnings": read.warnings, "notes": notes(read), "doubts": [d._asdict() for d in read.doubts]}
        print_json({"format": 1, "name": read.name, **said, "estimates": sample_rows(read)})
    else:
        print(report(read))


COMMANDS = (check,)

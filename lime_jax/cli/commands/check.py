"""`lime-jax check`."""

from lime_jax.cli.shared import AsJson, Assignments, StockFile, print_json, stock_at


def check(stock: StockFile, as_json: AsJson = False, assignments: Assignments = None) -> None:
    """Say what was read and what looks wrong, without fitting."""
    from lime_jax.data.summary import sample_rows
    from lime_jax.text import aligned, number, paragraphs

    read = stock_at(stock, assignments)
    rows = sample_rows(read)
    if as_json:
        print_json({"format": 1, "name": read.name, "warnings": read.warnings, "estimates": rows})
        return
    table = [
        [str(n["year"]), number(n["estimate"]), number(m["estimate"])]
        for n, m in zip(rows[::2], rows[1::2], strict=True)
    ]
    print(aligned([["Year", "Fish", "Mean length"], *table]), paragraphs("Warning", read.warnings), sep="\n")


COMMANDS = (check,)

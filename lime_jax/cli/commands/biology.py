"""`lime-jax biology`."""

from collections.abc import Sequence
from pathlib import Path

from lime_jax.cli.shared import finish, folder_option, json_option, set_option, stock_argument, stock_at


@stock_argument
@folder_option(help="Write the results to this folder.")
@json_option
@set_option
def biology(stock: Path, out: Path | None, as_json: bool, assignments: Sequence[str]) -> None:
    """Estimate growth, weight, maturity and natural mortality alone."""
    read = stock_at(stock, assignments)

    from lime_jax.assessment import biology as estimating

    result = estimating.biology(read)
    finish(result, as_json, out, result.fit.message if result.fit and not result.converged else None)


COMMANDS = (biology,)

"""`lime-jax sensitivity`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from click import option

from lime_jax.cli.shared import PATH, finish, folder_option, json_option, set_option, stock_argument
from lime_jax.errors import InputError


@stock_argument
@option("--vary", multiple=True, metavar="KEY=A,B,C", help="Values to try for a key, or for weights.SOURCE. Repeat.")
@option("--grid", is_flag=True, help="Try every combination of the values, not one key at a time.")
@option("--scenarios", type=PATH, metavar="FILE", help="A TOML file with a table of keys for each named scenario.")
@folder_option(help="Write the results to this folder.")
@json_option
@set_option
def sensitivity(
    stock: Path,
    vary: Sequence[str],
    grid: bool,
    scenarios: Path | None,
    out: Path | None,
    as_json: bool,
    assignments: Sequence[str],
) -> None:
    """Assess the stock again under your own scenarios, for one table and one picture."""
    from lime_jax.assessment import sensitivity as varying
    from lime_jax.data.settings import parse_assignments
    from lime_jax.data.stock_file import read_tables

    values: dict[str, list[Any]] = {}
    for text in vary:
        key, equals, listed = (part.strip() for part in text.partition("="))
        if not (key and equals and listed):
            raise InputError(f"--vary {text}: write it as table.key=a,b,c, like life_history.m=0.15,0.3.")
        found = parse_assignments([f"{key}={listed if listed.startswith('[') else f'[{listed}]'}"])[key]
        if not isinstance(found, list):  # words without quotes
            found = [parse_assignments([f"{key}={word}"])[key] for word in listed.strip("[]").split(",")]
        values.setdefault(key, []).extend(found)
    named = read_tables(scenarios) if scenarios else {}
    result = varying.sensitivity(stock, named, vary=values, grid=grid, overrides=parse_assignments(assignments))
    failed = [name for name, fit in result.fits.items() if not fit.converged]
    finish(result, as_json, out, f"the scenario {', '.join(failed)}." if failed else None)


COMMANDS = (sensitivity,)

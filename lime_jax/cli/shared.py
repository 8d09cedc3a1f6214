"""Options and output that the commands share."""

import json
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click import argument, option

import lime_jax as lj
from lime_jax.errors import InputError
from lime_jax.files import check_writable

if TYPE_CHECKING:
    from lime_jax.models.base import StockModel

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130
SAVED = (".json", ".nc")
Decorator = Callable[[Callable[..., None]], Callable[..., None]]
Overrides = dict[str, Any]
PATH = click.Path(path_type=Path, readable=False)  # whatever opens it says what is wrong


def together(*decorators: Decorator) -> Decorator:
    return lambda command: reduce(lambda inner, decorate: decorate(inner), reversed(decorators), command)


def repeated(flag: str, name: str, read: Callable[[Sequence[str]], Any], **settings: Any) -> Decorator:
    """An option that may be given many times. The command gets what `read` makes of them all."""
    return option(flag, name, multiple=True, callback=lambda _, __, texts: read(texts), **settings)


def _assignments(texts: Sequence[str]) -> Overrides:
    from lime_jax.data.settings import parse_assignments

    return parse_assignments(texts)


def _values_to_try(texts: Sequence[str]) -> dict[str, list[Any]]:
    values: dict[str, list[Any]] = {}
    for text in texts:
        key, equals, listed = (part.strip() for part in text.partition("="))
        if not (key and equals and listed):
            raise InputError(f"--vary {text}: write it as table.key=a,b,c, like life_history.m=0.15,0.3.")
        found = _assignments([f"{key}={listed if listed.startswith('[') else f'[{listed}]'}"])[key]
        if not isinstance(found, list):  # words without quotes
            found = [_assignments([f"{key}={word}"])[key] for word in listed.strip("[]").split(",")]
        values.setdefault(key, []).extend(found)
    return values


def _rules(texts: Sequence[str]) -> list[Any] | None:
    from lime_jax.management.rules.choice import rule_in_file

    return [rule_in_file(text) for text in dict.fromkeys(texts)] or None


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
seed_option = option("--seed", type=click.IntRange(0, 2**32 - 1), default=0, help="Seed for anything random.")
set_option = repeated(
    "--set", "overrides", _assignments, metavar="TABLE.KEY=VALUE", help="Override the file. Repeat for more keys."
)
price_option = repeated(
    "--price", "prices", _assignments, metavar="NAME=PRICE", help="With --by, weigh by value. Repeat for each."
)
vary_option = repeated(
    "--vary",
    "vary",
    _values_to_try,
    metavar="KEY=A,B,C",
    help="Values to try for a key or weights.SOURCE. Repeat.",
)
rule_option = repeated(
    "--rule", "rules", _rules, help="Only this rule: a built-in name, or FILE.py:FUNCTION. Repeat for more."
)
usual_options = together(folder_option(help="Write the results to this folder."), json_option, set_option)
batch_options = together(
    seed_option,
    usual_options,
    option("--workers", type=int, help="Start a local Dask cluster of this many processes."),
    option("--scheduler", metavar="ADDRESS", help="Join this Dask cluster."),
)
many_stocks = together(
    argument("stocks", type=PATH, nargs=-1, required=True, metavar="STOCK..."),
    option("--by", metavar="COLUMN", help="Take each value of this column, such as species, as a stock."),
    batch_options,
)
simulation = together(
    argument("subject", metavar="NAME_OR_FILE"),
    option("--replicates", type=int, help="Replicates a cell, in place of the file's."),
    option("--show", is_flag=True, help="Print the file, to copy and edit, and run nothing."),
    option("--chunk", type=int, help="Replicates saved at a time."),
    option("--lanes", type=int, help="Replicates under each vmap. Lower it to save memory."),
    batch_options,
)


def answering(command: Callable[..., "lj.Result"]) -> Callable[..., None]:
    """Give a command the usual options, and `finish` with the result that it returns."""

    @wraps(command)
    def run(as_json: bool, out: Path | None, **options: Any) -> None:
        finish(command(**options), as_json, out)

    return usual_options(run)


def model_at(path: Path, overrides: Overrides, method: str | None) -> "StockModel":
    """The model of a stock file. With no `method`, it is the recommended one."""
    from lime_jax.models import model_class

    return model_class(method or "integrated")(lj.read_stock(path, overrides))


def saved_at(path: Path, *options_for_a_stock_file: object) -> Any:
    """The converged result in this file; None if it is no saved result."""
    if path.suffix.lower() not in SAVED:
        return None
    if any(options_for_a_stock_file):
        raise InputError("--set, --method and --sample are for a stock file, not for a saved result.")
    return converged(lj.load(path))


def fitted(model: Any, seed: int = 0, once: bool = True, reported: bool = False) -> "lj.Fit":
    """The model's fit, which for the integrated model is what `assess` gives. `once` is as for `fit_model`."""
    from lime_jax.assessment.assess import assess_for_a_report, explained
    from lime_jax.assessment.fit import fit_model

    if model.method != "integrated":
        return fit_model(model, seed=seed, once=once)
    return assess_for_a_report(model, seed) if reported else replace(explained(fit_model(model)), seed=seed)


def converged(result: "lj.Result") -> Any:
    """The result, if it converged. Otherwise the command ends here, with status 3."""
    if result._failure is not None:
        say(f"NOT CONVERGED: {result._failure}")
        sys.exit(NOT_CONVERGED)
    return result


def print_json(record: dict[str, Any]) -> None:
    print(json.dumps(record, allow_nan=False))


def show(result: "lj.Result", as_json: bool, out: Path | None) -> None:
    """Print the result, and write its folder."""
    try:
        print_json(result.to_dict()) if as_json else print(result)
    finally:  # a closed pipe must not cost the files
        if out is not None:
            result.write(out)


def finish(result: "lj.Result", as_json: bool, out: Path | None = None) -> None:
    """A result that did not converge is still shown and written, before the command fails."""
    show(result, as_json, out)
    converged(result)


def say(message: str) -> None:
    """Progress and messages go to standard error."""
    print(message, file=sys.stderr)

"""The commands that get a stock ready: `init`, `check` and `app`."""

from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

from click import IntRange, argument, option

from lime_jax.cli.shared import PATH, json_option, print_json, say, set_option, stock_argument, stock_at
from lime_jax.errors import InputError


@argument("lengths", type=PATH)
@option("--out", type=PATH, help="A folder, or a .toml file. Default: stock.toml beside the lengths.")
@set_option
def init(lengths: Path, out: Path | None, assignments: Sequence[str]) -> None:
    """Write a commented stock file for a length file."""
    from lime_jax.data.settings import parse_assignments
    from lime_jax.data.stock import follows_months
    from lime_jax.data.summary import derivations, table_of_columns
    from lime_jax.data.template import stock_file_for
    from lime_jax.files import write_atomically
    from lime_jax.text import paragraphs

    target = out or lengths.parent
    target = target if target.suffix.lower() == ".toml" else target / "stock.toml"
    if target.exists():
        raise InputError(f"{target} exists already. Choose another name with --out, such as --out other.toml.")
    text, result = stock_file_for(lengths, target, parse_assignments(assignments))
    write_atomically(target, text)
    if columns := getattr(result, "columns", ()):
        say(f"{table_of_columns(columns)}\n")
    if isinstance(result, InputError):
        say(f"The lengths cannot be read yet. {result}")
    else:
        for title, texts in (("Note", derivations(result)), ("Warning", result.warnings)):
            if texts:
                say(paragraphs(title, texts))
    dated = not isinstance(result, InputError) and follows_months(result)
    enough = "with these dates, none is needed" if dated else "max_observed_age alone is enough"
    say(
        f"Wrote {target}. Fill in what you know of the life history: {enough}. Its lengths and "
        "the data must both be fork length or both total length.\n"
        f"See what was read with: lime-jax check {target}\nThen run: lime-jax assess {target}"
    )


@stock_argument
@json_option
@set_option
def check(stock: Path, as_json: bool, assignments: Sequence[str]) -> None:
    """Say what was read and what looks wrong, without fitting."""
    from lime_jax.data.observe import Unsettled
    from lime_jax.data.summary import notes, report, sample_rows, table_of_columns

    try:
        read = stock_at(stock, assignments)
    except Unsettled as error:
        if error.columns and not as_json:
            print(table_of_columns(error.columns), end="\n\n", flush=True)
        raise
    if as_json:
        said = {"warnings": read.warnings, "notes": notes(read), "doubts": [d._asdict() for d in read.doubts]}
        columns = [line._asdict() for line in read.columns]
        print_json({"format": 1, "name": read.name, **said, "columns": columns, "estimates": sample_rows(read)})
    else:
        print(report(read))


@argument("stock", type=PATH, required=False)
@option("--port", type=IntRange(0, 65535), default=0, show_default=False, help="By default, any free one.")
@option("--no-browser", is_flag=True, help="Only print the address.")
def app(stock: Path | None, port: int, no_browser: bool) -> None:
    """Do the whole assessment in a browser, on this computer.

    STOCK is a stock file, a length file or a saved .zip to open. Work is saved as you go.
    """
    if not all(map(find_spec, ("starlette", "uvicorn", "websockets", "python_multipart", "tomlkit"))):
        raise InputError('The app needs more packages. In the folder of lime-jax, run: pip install ".[app]"')

    from lime_jax.app.server import serve

    serve(stock, port, browser=not no_browser)


COMMANDS = (init, check, app)

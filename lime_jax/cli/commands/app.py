"""`lime-jax app`."""

from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer

from lime_jax.errors import InputError


def app(
    stock: Annotated[
        Path | None, typer.Argument(metavar="[STOCK]", help="A stock file or a length file to open.")
    ] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="By default, any free one.", show_default=False)] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Do the whole assessment in a browser, on this computer."""
    if not (find_spec("shiny") and find_spec("tomlkit")):
        raise InputError('The app needs more packages. In the folder of lime-jax, run: pip install ".[app]"')

    from lime_jax.app.serving import serve

    serve(stock, port, browser=not no_browser)


COMMANDS = (app,)

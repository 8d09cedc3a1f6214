"""`lime-jax app`."""

from importlib.util import find_spec
from pathlib import Path

from click import IntRange, argument, option

from lime_jax.cli.shared import PATH
from lime_jax.errors import InputError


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


COMMANDS = (app,)

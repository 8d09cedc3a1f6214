"""Starting the local server."""

import gc
import socket
import sys
import webbrowser
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path

import uvicorn

from lime_jax.app.folders import work_at
from lime_jax.app.guard import ADDRESS, guarded
from lime_jax.app.jobs import THREADS
from lime_jax.app.routes import Site
from lime_jax.app.store import Store, default_folder
from lime_jax.app.work import Work
from lime_jax.errors import InputError

# Two threads that import one package at once can find it half made.
_IMPORTED_FIRST = ("pandas", "numpyro.distributions", "lime_jax.assessment.assess", "lime_jax.reporting.plots.fits")


def serve(stock: Path | None, port: int, browser: bool) -> None:
    """Run until interrupted. Every new tab starts from `stock`. Port 0 is any free one."""
    start = work_at(stock) if stock else Work()
    try:
        listener = socket.create_server((ADDRESS, port))
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: {error.strerror}. Choose another, or leave out --port."
        ) from None
    port = listener.getsockname()[1]
    for module in _IMPORTED_FIRST:
        import_module(module)
    # A command hardly collects garbage, but figures would pile up here; and tracing must share the interpreter.
    gc.freeze()
    gc.set_threshold(50_000)
    sys.setswitchinterval(0.001)

    page = Site(Store(default_folder()), start).app()
    address = f"http://{ADDRESS}:{port}/"
    print(f"lime-jax is at {address} (Ctrl+C stops it)", flush=True)
    if browser:
        THREADS.submit(partial(webbrowser.open, address))
    config = uvicorn.Config(guarded(page, port), log_level="warning", ws_ping_timeout=None, timeout_graceful_shutdown=2)
    with listener, suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])

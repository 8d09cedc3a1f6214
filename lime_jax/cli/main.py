"""The `lime-jax` command."""

import errno
import gc
import io
import os
import sys
from contextlib import suppress

import click

from lime_jax.cli import assessment, management, preparation
from lime_jax.cli.shared import BAD_INPUT, INTERRUPTED, say
from lime_jax.errors import InputError
from lime_jax.version import __version__


@click.group(context_settings={"show_default": True})
@click.version_option(__version__, message="lime-jax %(version)s", help="Print the version.")
def app() -> None:
    """Assess fish stocks from length data. Exit status: 0 done, 2 bad input, 3 not converged."""


for command in (*preparation.COMMANDS, *assessment.COMMANDS, *management.COMMANDS):
    app.command()(command)


def main(arguments: list[str] | None = None) -> int:
    try:
        app(arguments, prog_name="lime-jax", standalone_mode=False)
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except click.Abort:
        return INTERRUPTED
    except SystemExit as stop:
        return int(stop.code or 0)
    except InputError as error:
        say(f"Error: {error}")
        return BAD_INPUT
    except OSError as error:
        if error.filename is None and error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        say(f"Error: {error.filename or 'cannot write'}: {error.strerror}.")
        return BAD_INPUT
    return 0


def run() -> None:
    """The entry point. It owns its process, so it may tune it."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the matrices are tiny
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")  # source lines only slow the compiler
    # Importing JAX and tracing make many objects and little garbage; collecting takes a fifth of the time.
    gc.set_threshold(1_000_000, 10, 10)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    status = main()
    if sys.modules.keys() & {"distributed", "loky"} or sys.getprofile() or sys.gettrace():
        sys.exit(status)
    # Every file is closed by now, and taking JAX apart would add a tenth to a short command.
    for stream in (sys.stdout, sys.stderr):
        try:
            with suppress(BrokenPipeError):
                stream.flush()
        except OSError as error:  # the output goes to a file on a full disk
            status = BAD_INPUT
            with suppress(OSError):
                say(f"Error: cannot write the output: {error.strerror}.")
    os._exit(status)

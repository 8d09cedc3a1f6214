"""The `lime-jax` command. Each subcommand imports what it needs when it runs, so that the others start quickly."""

import errno
import gc
import io
import os
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click
from click import Choice, IntRange, argument, option

import lime_jax as lj
from lime_jax.cli import shared
from lime_jax.cli.shared import BAD_INPUT, INTERRUPTED, PATH, Overrides, answering, finish, fitted, model_at, say
from lime_jax.errors import InputError
from lime_jax.files import write_atomically
from lime_jax.text import paragraphs
from lime_jax.version import JSON_FORMAT, __version__

CHECKS = "residuals, jitter, retrospective, profile, sensitivity, self-test, laplace or bias-correction"
SCENARIOS = "current, ftarget, f40, fmsy, a share of one as in 0.75fmsy, none, f=0.2 or catch=500. Repeat for more."


@click.group(context_settings={"show_default": True})
@click.version_option(__version__, message="lime-jax %(version)s", help="Print the version.")
def commands() -> None:
    """Assess fish stocks from length data. Exit status: 0 done, 2 bad input, 3 not converged."""


# Getting a stock ready


@commands.command()
@argument("lengths", type=PATH)
@option("--out", type=PATH, help="A folder, or a .toml file. Default: stock.toml beside the lengths.")
@shared.set_option
def init(lengths: Path, out: Path | None, overrides: Overrides) -> None:
    """Write a commented stock file for a length file."""
    from lime_jax.data.stock import follows_months
    from lime_jax.data.summary import derivations, table_of_columns
    from lime_jax.data.template import stock_file_for

    target = out or lengths.parent
    target = target if target.suffix.lower() == ".toml" else target / "stock.toml"
    if target.exists():
        raise InputError(f"{target} exists already. Choose another name with --out, such as --out other.toml.")
    text, result = stock_file_for(lengths, target, overrides)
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


@commands.command()
@shared.stock_argument
@shared.json_option
@shared.set_option
def check(stock: Path, as_json: bool, overrides: Overrides) -> None:
    """Say what was read and what looks wrong, without fitting."""
    from lime_jax.data.observe import Unsettled
    from lime_jax.data.summary import notes, report, sample_rows, table_of_columns

    try:
        read = lj.read_stock(stock, overrides)
    except Unsettled as error:
        if error.columns and not as_json:
            print(table_of_columns(error.columns), end="\n\n", flush=True)
        raise
    if as_json:
        said = {"warnings": read.warnings, "notes": notes(read), "doubts": [d._asdict() for d in read.doubts]}
        found = {"columns": [line._asdict() for line in read.columns], "estimates": sample_rows(read)}
        shared.print_json({"format": JSON_FORMAT, "name": read.name, **said, **found})
    else:
        print(report(read))


@commands.command()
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


# Assessing a stock, and testing the assessment


@commands.command()
@shared.many_stocks
def assess(**options: Any) -> None:
    """Estimate stock status by the recommended method, from whatever data the stock has.

    STOCK is a stock file (TOML). Give one, or several.
    """
    _estimate(**options)


@commands.command()
@shared.method_option("lime")
@shared.many_stocks
def fit(**options: Any) -> None:
    """Fit one method: by default, LIME by maximum likelihood.

    STOCK is a stock file (TOML). Give one, or several.
    """
    _estimate(**options)


def _estimate(stocks: Sequence[Path], out: Path | None, as_json: bool, method: str | None = None, **how: Any) -> None:
    """By `method`, or without one by the recommended method. `how` has the options of `assess_many`."""
    if len(stocks) == 1 and all(how.get(name) is None for name in ("by", "workers", "scheduler")):
        model = model_at(stocks[0], how["overrides"], method)
        return finish(fitted(model, how["seed"], reported=out is not None), as_json, out)
    kept = out and out / "stocks-finished"
    overview = lj.assess_many(stocks, method, keep_in=kept, **how)
    shared.show(overview, as_json, out)
    if kept and kept.exists():
        shutil.rmtree(kept)
    # A file of many species nearly always has some that are too rare, which is no fault of the input.
    if overview.refused and (how["by"] is None or not overview.fits):
        for label, reason in overview.refused.items():
            say(f"Error: {label} was not assessed. {reason}")
        sys.exit(BAD_INPUT)
    shared.converged(overview)


@commands.command()
@shared.folder_option(default="lime-jax-demo", help="The folder to write to.")
@shared.json_option
@shared.set_option
@shared.seed_option
def demo(out: Path, **options: Any) -> None:
    """Write a simulated example stock to a folder and assess it."""
    from lime_jax.data.example import write_example

    stock = write_example(out)
    say(f"Wrote a simulated stock to {stock}. Edit it and run: lime-jax assess {stock}")
    _estimate([stock], out / "results", **options)


@commands.command()
@shared.stock_argument
@shared.method_option("lime")
@option(
    "--sampler",
    type=Choice(["joint", "laplace", "both"]),
    default="joint",
    help="'both' checks the Laplace approximation.",
)
@option("--draws", type=int, help="Draws a chain. By default, enough to mix.")
@option("--warmup", type=int, help="Warm-up iterations a chain.")
@option("--chains", default=4, help="Number of chains.")
@option("--target-acceptance", default=0.9, help="Raise it against divergences.")
@shared.seed_option
@answering
def sample(stock: Path, method: str, sampler: str, overrides: Overrides, **nuts: Any) -> "lj.Result":
    """Draw from the posterior with NUTS, using the stock file's priors."""
    from lime_jax.assessment.posterior import with_laplace_check

    model = model_at(stock, overrides, method)
    posterior = lj.sample(model, sampler="laplace" if sampler == "laplace" else "joint", **nuts)
    if sampler == "both":
        return with_laplace_check(posterior, lj.sample(model, sampler="laplace", **nuts))
    return posterior


@commands.command()
@shared.stock_argument
@shared.method_option("integrated")
@option("--check", "checks", multiple=True, metavar="NAME", help=f"Only this one: {CHECKS}. Repeat for more.")
@option("--parameter", "parameters", multiple=True, metavar="NAME", help="Profile this one. Repeat for more.")
@option("--peels", default=5, help="Years that the retrospective removes.")
@option("--starts", default=20, help="Jittered starts.")
@option("--replicates", default=40, help="Data sets in the self-test.")
@option("--simulations", default=100, help="Data sets in the check of the Laplace approximation.")
@shared.seed_option
@answering
def diagnose(
    stock: Path, method: str, checks: Sequence[str], parameters: Sequence[str], overrides: Overrides, **numbers: Any
) -> "lj.Result":
    """Assess a stock, check the fit in eight ways, and give a verdict on each."""
    from lime_jax.assessment.diagnostics.checks import checked_request

    model = model_at(stock, overrides, method)
    checked_request(model, checks or None, parameters or None, numbers)  # a slip is refused before the fit
    say(f"Fitting {model.title}")
    fit = fitted(model, numbers["seed"], once=False)
    return lj.diagnose(fit, checks or None, parameters=parameters or None, **numbers)


@commands.command()
@shared.stock_argument
@argument("newer", type=PATH, required=False)
@option("--method", "methods", multiple=True, help="Compare only this method. Repeat for more.")
@shared.seed_option
@answering
def compare(stock: Path, newer: Path | None, methods: Sequence[str], overrides: Overrides, seed: int) -> "lj.Result":
    """Run every method that the data allow, and set their answers side by side.

    Given two saved fits, as in old/fit.json new/fit.json, say instead what changed between them, and why.
    """
    from lime_jax.assessment.comparison import compare_with
    from lime_jax.assessment.fit import fit_model

    def fit(model: Any) -> lj.Fit:
        say(f"Fitting {model.title}")
        return fit_model(model, seed=seed, once=True)

    if newer is None:
        return compare_with(fit, lj.read_stock(stock, overrides), methods or None)
    if methods or overrides:
        raise InputError("--set and --method are for a stock file, not for two saved fits.")
    return lj.what_changed(lj.load(stock), lj.load(newer))


@commands.command()
@shared.stock_argument
@answering
def biology(stock: Path, overrides: Overrides) -> "lj.Result":
    """Estimate growth, weight, maturity and natural mortality alone."""
    return lj.biology(lj.read_stock(stock, overrides))


@commands.command()
@shared.stock_argument
@shared.vary_option
@option("--grid", is_flag=True, help="Try every combination of the values, not one key at a time.")
@option("--scenarios", type=PATH, metavar="FILE", help="A TOML file with a table of keys for each named scenario.")
@answering
def sensitivity(stock: Path, scenarios: Path | None, **options: Any) -> "lj.Result":
    """Assess the stock again under your own scenarios, for one table and one picture."""
    from lime_jax.data.stock import read_tables

    return lj.sensitivity(stock, read_tables(scenarios) if scenarios else {}, **options)


@commands.command()
@option("--method", help="For a stock file: the method to self-test.")
@shared.simulation
def study(subject: str, method: str | None, show: bool, as_json: bool, overrides: Overrides, **running: Any) -> None:
    """Simulate, fit and score an estimator. With --out, a stopped run resumes.

    NAME_OR_FILE is a built-in study, a study file, or a stock file to self-test.
    """
    from lime_jax.data.stock import read_tables
    from lime_jax.studies.design import located

    path = located(subject)
    if show:
        return print(path.read_text(encoding="utf-8-sig"), end="")
    tables = read_tables(path)
    if "data" in tables and "operating_model" not in tables:
        return finish(lj.study(lj.fit(model_at(path, overrides, method or "lime")), **running), as_json)
    if method:
        raise InputError("--method is for a stock file. In a study, set estimator.method.")
    finish(lj.study(path, overrides=overrides, **running), as_json)


# Looking ahead


@commands.command()
@shared.stock_argument
@option("--method", help="integrated (the default, as in assess), lime, catch-at-age or production.")
@option("--scenario", "scenarios", multiple=True, help=SCENARIOS)
@option("--years", default=30, help="Years to project.")
@option("--draws", default=1000, help="Futures to simulate.")
@option("--target", help="Rebuilt is the biomass at fmsy, ftarget or f40, or this share of the unfished one.")
@option("--sigma", type=float, help="Log SD of future recruitment, or of biomass.")
@option("--sample", is_flag=True, help="Project from the posterior rather than the fit.")
@shared.seed_option
@answering
def project(stock: Path, method: str | None, sample: bool, overrides: Overrides, **request: Any) -> "lj.Result":
    """Project the stock under other fishing, with the chance of rebuilding and the time it takes.

    STOCK is a stock file, or a saved fit.json or posterior.nc.
    """
    from lime_jax.management.projections import checked_request

    request["scenarios"] = request["scenarios"] or None
    if (result := shared.saved_at(stock, method, sample, overrides)) is None:
        model, seed = model_at(stock, overrides, method), request["seed"]
        checked_request(model, **request)
        say(f"{'Sampling' if sample else 'Fitting'} {model.title}")
        result = shared.converged(lj.sample(model, seed=seed) if sample else fitted(model, seed))
    return lj.project(result, **request)


@commands.command()
@shared.stock_argument
@option("--target", type=float, help="The SPR to reach, in place of reference_points.spr_target.")
@option("--release-mortality", type=float, help="The share of released fish that die, in place of the file's or 0.1.")
@option("--minimum-length", type=float, help="Try this size limit.")
@option("--maximum-length", type=float, help="Try releasing fish above this length too.")
@option("--effort", type=float, help="Try this multiple of today's fishing.")
@option("--gear-l50", type=float, metavar="LENGTH", help="Try a gear that keeps half of the fish of this length.")
@option("--gear-of", metavar="FLEET", help="Try giving every fleet the gear of this one.")
@option("--by", metavar="COLUMN", help="Find one measure for all values of this column, such as species.")
@shared.price_option
@shared.seed_option
@answering
def measures(stock: Path, by: str | None, prices: Overrides, overrides: Overrides, **request: Any) -> "lj.Result":
    """Recommend a size to catch, and find what would bring the stock to its target. It needs no catch data.

    STOCK is a stock file, or a saved fit.json or posterior.nc.
    """
    from lime_jax.management.measures import checked_request

    if by is not None:
        if stock.suffix.lower() in shared.SAVED or request["target"] is not None:
            raise InputError(
                "--by takes a stock file or a file of lengths, and judges by the limit and not by --target."
            )
        given = {f"management.{key}": x for key, x in request.items() if x is not None and key != "seed"}
        return lj.measures_many(stock, by, prices=prices, overrides=overrides | given)
    if prices:
        raise InputError("--price is for many species. Give --by as well, as in --by species.")
    if (result := shared.saved_at(stock, overrides)) is None:
        model = lj.Integrated(lj.read_stock(stock, overrides))
        checked_request(model, **request)
        result = shared.converged(fitted(model))
    return lj.measures(result, **request)


@commands.command()
@shared.stock_argument
@shared.rule_option
@option("--p-star", type=float, help="Add the OFL, and the ABC with this chance of overfishing, such as 0.4.")
@option("--sigma", type=float, help="Take the ABC from this log SD of the OFL, which grows with the years.")
@option("--ramp", is_flag=True, help="Add the ACL: the ABC, cut at low biomass by the 40-10 rule or the file's.")
@option("--years", default=3, help="Years that get an OFL and an ABC.")
@option("--interim-catch", type=float, multiple=True, help="A year's catch since the data. Repeat for each year.")
@option("--tested", type=PATH, help="Apply the rules as `mse` tested them: its --out folder or evaluation.npz.")
@option("--draws", default=10_000, help="Draws of the errors in the data.")
@shared.seed_option
@answering
def advise(stock: Path, rules: Any, tested: Path | None, overrides: Overrides, **options: Any) -> "lj.Result":
    """Give next year's catch by each data-limited rule that the data allow, and the OFL and ABC.

    STOCK is a stock file, or a saved assessment.
    """
    evaluation: Any = tested and lj.load(tested / "evaluation.npz" if tested.is_dir() else tested)
    subject = shared.saved_at(stock, overrides) or lj.read_stock(stock, overrides)
    if isinstance(subject, lj.Stock) and options["p_star"] is not None:
        from lime_jax.management.catch_limits import checked_request

        checked_request(subject, *(options[key] for key in ("p_star", "sigma", "ramp", "years", "interim_catch")))
        subject = shared.converged(lj.assess(subject))
    return lj.advise(subject, rules, tested=evaluation, **options)


@commands.command()
@shared.rule_option
@option(
    "--robustness/--no-robustness",
    default=None,
    help="Test every rule, or none, where the stock is not as assumed. By default, on an assessment, those that refit "
    "nothing.",
)
@shared.simulation
def mse(subject: str, rules: Any, show: bool, as_json: bool, overrides: Overrides, **running: Any) -> None:
    """Test rules for catch, effort and size in a closed loop. With --out, a stopped run resumes.

    NAME_OR_FILE is your stock file or a saved assessment; or an operating model: queen-triggerfish,
    yellowtail-snapper, stoplight-parrotfish or a file.
    """
    from lime_jax.management.loop.ranges_file import BUILT_IN
    from lime_jax.management.loop.run import is_stock_file
    from lime_jax.studies.design import located

    path = located(subject, BUILT_IN)
    if show:
        return print(path.read_text(encoding="utf-8-sig", errors="replace"), end="")
    assessed = shared.saved_at(path)
    if assessed is None and is_stock_file(path):
        assessed, overrides = shared.converged(lj.assess(lj.read_stock(path, overrides))), {}
    finish(lj.mse(assessed or subject, rules, overrides=overrides, **running), as_json)


# Running a command


def main(arguments: list[str] | None = None) -> int:
    """Run one command, and return its exit status."""
    try:
        commands(arguments, prog_name="lime-jax", standalone_mode=False)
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

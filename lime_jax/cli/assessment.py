"""The commands that assess a stock, or test an assessment."""

import shutil
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from click import Choice, argument, option

import lime_jax as lj
from lime_jax.cli.shared import (
    BAD_INPUT,
    PATH,
    dask_options,
    finish,
    fitted,
    folder_option,
    json_option,
    method_option,
    model_at,
    replicate_options,
    say,
    seed_option,
    set_option,
    stock_argument,
    stock_at,
    usual_options,
)
from lime_jax.errors import InputError

if TYPE_CHECKING:
    from lime_jax.assessment.fit import Fit

stocks_argument = argument("stocks", type=PATH, nargs=-1, required=True, metavar="STOCK...")
by_option = option("--by", metavar="COLUMN", help="Take each value of this column, such as species, as a stock.")


@stocks_argument
@by_option
@usual_options
@dask_options
def assess(**options: Any) -> None:
    """Estimate stock status by the recommended method, from whatever data the stock has.

    STOCK is a stock file (TOML). Give one, or several.
    """
    _estimate(**options)


@stocks_argument
@by_option
@method_option("lime")
@usual_options
@dask_options
def fit(**options: Any) -> None:
    """Fit one method: by default, LIME by maximum likelihood.

    STOCK is a stock file (TOML). Give one, or several.
    """
    _estimate(**options)


def _estimate(
    stocks: Sequence[Path],
    out: Path | None,
    as_json: bool,
    assignments: Sequence[str],
    seed: int,
    method: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    by: str | None = None,
) -> None:
    """By `method`, or without one by the recommended method."""
    if len(stocks) == 1 and workers is None and not scheduler and by is None:
        result = fitted(model_at(stocks[0], assignments, method or "integrated"), seed)
        return finish(result, as_json, out, None if result.converged else result.message)
    from lime_jax.data.settings import parse_assignments

    overrides = parse_assignments(assignments)
    kept = out and out / "stocks-finished"
    overview = lj.assess_many(
        stocks, method, by=by, overrides=overrides, seed=seed, workers=workers, scheduler=scheduler, keep_in=kept
    )
    failed = ", ".join(label for label, one in overview.fits.items() if not one.converged)
    # A file of many species nearly always has some that are too rare, which is no fault of the input.
    refused = overview.refused if by is None or not overview.fits else {}
    finish(overview, as_json, out, f"{failed}." if failed and not refused else None)
    if kept and kept.exists():
        shutil.rmtree(kept)
    for label, reason in refused.items():
        say(f"Error: {label} was not assessed. {reason}")
    if refused:
        sys.exit(BAD_INPUT)


@folder_option(default="lime-jax-demo", help="The folder to write to.")
@json_option
@set_option
@seed_option
def demo(out: Path, as_json: bool, assignments: Sequence[str], seed: int) -> None:
    """Write a simulated example stock to a folder and assess it."""
    from lime_jax.data.example import write_example

    stock = write_example(out)
    say(f"Wrote a simulated stock to {stock}. Edit it and run: lime-jax assess {stock}")
    _estimate([stock], out=out / "results", as_json=as_json, assignments=assignments, seed=seed)


@stock_argument
@method_option("lime")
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
@usual_options
def sample(
    stock: Path, method: str, sampler: str, out: Path | None, as_json: bool, assignments: Sequence[str], **nuts: Any
) -> None:
    """Draw from the posterior with NUTS, using the stock file's priors."""
    model = model_at(stock, assignments, method)

    from lime_jax.assessment.posterior import with_laplace_check

    posterior = lj.sample(model, sampler="laplace" if sampler == "laplace" else "joint", **nuts)
    if sampler == "both":
        posterior = with_laplace_check(posterior, lj.sample(model, sampler="laplace", **nuts))
    finish(posterior, as_json, out, None if posterior.converged else posterior.message)


CHECKS = "residuals, jitter, retrospective, profile, sensitivity, self-test, laplace or bias-correction"


@stock_argument
@method_option("integrated")
@option("--check", "checks", multiple=True, metavar="NAME", help=f"Only this one: {CHECKS}. Repeat for more.")
@option("--parameter", "parameters", multiple=True, metavar="NAME", help="Profile this one. Repeat for more.")
@option("--peels", default=5, help="Years that the retrospective removes.")
@option("--starts", default=20, help="Jittered starts.")
@option("--replicates", default=40, help="Data sets in the self-test.")
@option("--simulations", default=100, help="Data sets in the check of the Laplace approximation.")
@usual_options
def diagnose(
    stock: Path,
    method: str,
    checks: Sequence[str],
    parameters: Sequence[str],
    out: Path | None,
    as_json: bool,
    assignments: Sequence[str],
    seed: int,
    **sizes: Any,
) -> None:
    """Assess a stock, check the fit in eight ways, and give a verdict on each."""
    model = model_at(stock, assignments, method)

    from lime_jax.assessment.diagnostics import checks as checking
    from lime_jax.assessment.diagnostics.profile import axes_for

    # Refuse a mistyped request now, rather than after the fit.
    checking.checked_request(checks or None, parameters or None, sizes)
    axes_for(model, parameters or None)

    say(f"Fitting {model.title}")
    fit = fitted(model, seed, once=False)
    result = checking.diagnose(fit, checks or None, parameters=parameters or None, seed=seed, **sizes)
    finish(result, as_json, out, None if fit.converged else fit.message)


@stock_argument
@argument("newer", type=PATH, required=False)
@option("--method", "methods", multiple=True, help="Compare only this method. Repeat for more.")
@usual_options
def compare(
    stock: Path,
    newer: Path | None,
    methods: Sequence[str],
    out: Path | None,
    as_json: bool,
    assignments: Sequence[str],
    seed: int,
) -> None:
    """Run every method that the data allow, and set their answers side by side.

    Given two saved fits, as in old/fit.json new/fit.json, say instead what changed between them, and why.
    """
    if newer is not None:
        if methods or assignments:
            raise InputError("--set and --method are for a stock file, not for two saved fits.")
        old: Any = lj.load(stock)
        new: Any = lj.load(newer)
        return finish(lj.what_changed(old, new), as_json, out)
    read = stock_at(stock, assignments)

    from lime_jax.assessment.comparison import compare_with
    from lime_jax.assessment.fit import fit_model
    from lime_jax.models.base import StockModel

    def fit(model: StockModel) -> "Fit":
        say(f"Fitting {model.title}")
        return fit_model(model, seed=seed, once=True)

    result = compare_with(fit, read, methods or None)
    failed = ", ".join(method for method, one in result.fits.items() if not one.converged)
    finish(result, as_json, out, f"{failed}." if failed else None)


@stock_argument
@folder_option(help="Write the results to this folder.")
@json_option
@set_option
def biology(stock: Path, out: Path | None, as_json: bool, assignments: Sequence[str]) -> None:
    """Estimate growth, weight, maturity and natural mortality alone."""
    result = lj.biology(stock_at(stock, assignments))
    finish(result, as_json, out, result.fit.message if result.fit and not result.converged else None)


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
    from lime_jax.data.settings import parse_assignments
    from lime_jax.data.stock import read_tables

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
    result = lj.sensitivity(stock, named, vary=values, grid=grid, overrides=parse_assignments(assignments))
    failed = [name for name, fit in result.fits.items() if not fit.converged]
    finish(result, as_json, out, f"the scenario {', '.join(failed)}." if failed else None)


@argument("subject", metavar="NAME_OR_FILE")
@option("--method", help="For a stock file: the method to self-test.")
@replicate_options
@usual_options
def study(
    subject: str, method: str | None, show: bool, as_json: bool, assignments: Sequence[str], **running: Any
) -> None:
    """Simulate, fit and score an estimator. With --out, a stopped run resumes.

    NAME_OR_FILE is a built-in study, a study file, or a stock file to self-test.
    """
    from lime_jax.assessment.fit import fit_model
    from lime_jax.data.settings import parse_assignments
    from lime_jax.data.stock import read_tables
    from lime_jax.studies.design import located

    path = located(subject)
    if show:
        print(path.read_text(encoding="utf-8-sig"), end="")
        return
    tables = read_tables(path)
    is_stock = "data" in tables and "operating_model" not in tables
    if method and not is_stock:
        raise InputError("--method is for a stock file. In a study, set estimator.method.")
    result = lj.study(
        fit_model(model_at(path, assignments, method or "lime")) if is_stock else path,
        overrides=None if is_stock else parse_assignments(assignments),
        **running,
    )
    finish(result, as_json)


COMMANDS = (demo, assess, fit, sample, diagnose, compare, biology, sensitivity, study)

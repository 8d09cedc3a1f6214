"""The commands that assess a stock: `demo`, `assess`, `fit`, `sample`, `diagnose` and `compare`."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from click import Choice, argument, option

from lime_jax.cli.shared import (
    BAD_INPUT,
    PATH,
    dask_options,
    finish,
    fitted,
    folder_option,
    json_option,
    method_option,
    say,
    seed_option,
    set_option,
    stock_argument,
    stock_at,
    usual_options,
)

if TYPE_CHECKING:
    from lime_jax.assessment.fit import Fit
    from lime_jax.data.stock import Stock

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
        result = _fitted(stock_at(stocks[0], assignments), method, seed)
        return finish(result, as_json, out, None if result.converged else result.message)
    from lime_jax.assessment.overview import assess_many
    from lime_jax.data.settings import parse_assignments

    overrides = parse_assignments(assignments)
    overview = assess_many(stocks, method, by=by, overrides=overrides, seed=seed, workers=workers, scheduler=scheduler)
    failed = ", ".join(label for label, one in overview.fits.items() if not one.converged)
    # A file of many species nearly always has some that are too rare, which is no fault of the input.
    refused = overview.refused if by is None or not overview.fits else {}
    finish(overview, as_json, out, f"{failed}." if failed and not refused else None)
    for label, reason in refused.items():
        say(f"Error: {label} was not assessed. {reason}")
    if refused:
        sys.exit(BAD_INPUT)


def _fitted(stock: "Stock", method: str | None, seed: int) -> "Fit":
    if method is None:
        from lime_jax.assessment import assess as assessing

        return replace(assessing.assess(stock), seed=seed)
    from lime_jax.models.registry import model_class

    model = model_class(method)(stock)

    from lime_jax.assessment.fit import fit_model

    return fit_model(model, seed=seed, once=True)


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
    from lime_jax.models.registry import model_class

    model = model_class(method)(stock_at(stock, assignments))

    from lime_jax.assessment import sample as sampling
    from lime_jax.assessment.posterior import with_laplace_check

    posterior = sampling.sample(model, sampler="laplace" if sampler == "laplace" else "joint", **nuts)
    if sampler == "both":
        posterior = with_laplace_check(posterior, sampling.sample(model, sampler="laplace", **nuts))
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
    from lime_jax.models.registry import model_class

    model = model_class(method)(stock_at(stock, assignments))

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
@option("--method", "methods", multiple=True, help="Compare only this method. Repeat for more.")
@usual_options
def compare(
    stock: Path, methods: Sequence[str], out: Path | None, as_json: bool, assignments: Sequence[str], seed: int
) -> None:
    """Run every method that the data allow, and set their answers side by side."""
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


COMMANDS = (demo, assess, fit, sample, diagnose, compare)

"""The commands that assess a stock: `demo`, `assess`, `fit`, `sample`, `diagnose` and `compare`."""

from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Literal

import typer

from lime_jax.cli.shared import (
    BAD_INPUT,
    AsJson,
    Assignments,
    Method,
    Out,
    Scheduler,
    Seed,
    StockFile,
    StockFiles,
    Workers,
    finish,
    say,
    stock_at,
    writable,
)


def assess(
    stocks: StockFiles,
    out: Out = None,
    as_json: AsJson = False,
    assignments: Assignments = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Estimate stock status by the recommended method, from whatever data the stock has."""
    if len(stocks) > 1 or workers is not None or scheduler:
        return _several(stocks, None, out, as_json, assignments, seed, workers, scheduler)
    read = stock_at(stocks[0], assignments)

    from lime_jax.assessment import assess as assessing

    result = replace(assessing.assess(read), seed=seed)
    finish(result, as_json, out, None if result.converged else result.message)


def fit(
    stocks: StockFiles,
    method: Method = "lime",
    out: Out = None,
    as_json: AsJson = False,
    assignments: Assignments = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit one method: by default, LIME by maximum likelihood."""
    if len(stocks) > 1 or workers is not None or scheduler:
        return _several(stocks, method, out, as_json, assignments, seed, workers, scheduler)
    from lime_jax.models.registry import model_class

    read = stock_at(stocks[0], assignments)
    model = model_class(method)(read)

    from lime_jax.assessment.fit import fit_model

    result = fit_model(model, seed=seed, once=True)
    finish(result, as_json, out, None if result.converged else result.message)


def _several(
    stocks: list[Path],
    method: str | None,
    out: Path | None,
    as_json: bool,
    assignments: list[str] | None,
    seed: int,
    workers: int | None,
    scheduler: str | None,
) -> None:
    from lime_jax.assessment.overview import assess_many
    from lime_jax.data.settings import parse_assignments

    overrides = parse_assignments(assignments or [])
    result = assess_many(stocks, method, overrides=overrides, seed=seed, workers=workers, scheduler=scheduler)
    failed = ", ".join(label for label, one in result.fits.items() if not one.converged)
    finish(result, as_json, out, f"{failed}." if failed and not result.refused else None)
    for label, reason in result.refused.items():
        say(f"Error: {label} was not assessed. {reason}")
    if result.refused:
        raise typer.Exit(BAD_INPUT)


def demo(
    out: Annotated[
        Path, typer.Option("--out", metavar="DIR", callback=writable, help="The folder to write to.")
    ] = Path("lime-jax-demo"),
    as_json: AsJson = False,
    assignments: Assignments = None,
    seed: Seed = 0,
) -> None:
    """Write a simulated example stock to a folder and assess it."""
    from lime_jax.data.example import write_example

    stock = write_example(out)
    say(f"Wrote a simulated stock to {stock}. Edit it and run: lime-jax assess {stock}")
    assess([stock], out=out / "results", as_json=as_json, assignments=assignments, seed=seed)


class Sampler(StrEnum):
    joint = "joint"
    laplace = "laplace"
    both = "both"


def sample(
    stock: StockFile,
    method: Method = "lime",
    sampler: Annotated[Sampler, typer.Option(help="'both' checks the Laplace approximation.")] = Sampler.joint,
    draws: Annotated[int | None, typer.Option(help="Draws a chain. By default, enough to mix.")] = None,
    warmup: Annotated[int | None, typer.Option(help="Warm-up iterations a chain.")] = None,
    chains: Annotated[int, typer.Option(help="Number of chains.")] = 4,
    target_acceptance: Annotated[float, typer.Option(help="Raise it against divergences.")] = 0.9,
    out: Out = None,
    as_json: AsJson = False,
    assignments: Assignments = None,
    seed: Seed = 0,
) -> None:
    """Draw from the posterior with NUTS, using the stock file's priors."""
    from lime_jax.models.registry import model_class

    model = model_class(method)(stock_at(stock, assignments))

    from lime_jax.assessment import sampling
    from lime_jax.assessment.posterior import Posterior, with_laplace_check

    def run(name: Literal["joint", "laplace"]) -> Posterior:
        return sampling.sample(
            model,
            sampler=name,
            draws=draws,
            warmup=warmup,
            chains=chains,
            target_acceptance=target_acceptance,
            seed=seed,
        )

    posterior = run("laplace" if sampler is Sampler.laplace else "joint")
    if sampler is Sampler.both:
        posterior = with_laplace_check(posterior, run("laplace"))
    finish(posterior, as_json, out, None if posterior.converged else posterior.message)


CHECKS = "residuals, jitter, retrospective, profile, sensitivity, self-test, laplace or bias-correction"


def diagnose(
    stock: StockFile,
    method: Method = "lime",
    checks: Annotated[
        list[str] | None, typer.Option("--check", metavar="NAME", help=f"Only this one: {CHECKS}. Repeat for more.")
    ] = None,
    parameters: Annotated[
        list[str] | None, typer.Option("--parameter", metavar="NAME", help="Profile this one. Repeat for more.")
    ] = None,
    peels: Annotated[int, typer.Option(help="Years that the retrospective removes.")] = 5,
    starts: Annotated[int, typer.Option(help="Jittered starts.")] = 20,
    replicates: Annotated[int, typer.Option(help="Data sets in the self-test.")] = 40,
    simulations: Annotated[int, typer.Option(help="Data sets in the check of the Laplace approximation.")] = 100,
    out: Out = None,
    as_json: AsJson = False,
    assignments: Assignments = None,
    seed: Seed = 0,
) -> None:
    """Fit a stock, check the fit in eight ways, and give a verdict on each."""
    from lime_jax.models.registry import model_class

    model = model_class(method)(stock_at(stock, assignments))

    from lime_jax.assessment.diagnostics import checks as checking
    from lime_jax.assessment.diagnostics.profile import axes_for
    from lime_jax.assessment.fit import fit_model

    # Refuse a mistyped request now, rather than after the fit.
    sizes = {"peels": peels, "starts": starts, "replicates": replicates, "simulations": simulations}
    checking.checked_request(checks or None, parameters or None, sizes)
    axes_for(model, parameters or None)

    say(f"Fitting {model.title}")
    fit = fit_model(model, seed=seed)
    result = checking.diagnose(
        fit, checks or None, parameters=parameters or None, peels=peels, starts=starts, replicates=replicates,
        simulations=simulations, seed=seed,
    )  # fmt: skip
    finish(result, as_json, out, None if fit.converged else fit.message)


def compare(
    stock: StockFile,
    methods: Annotated[
        list[str] | None, typer.Option("--method", help="Compare only this method. Repeat for more.")
    ] = None,
    out: Out = None,
    as_json: AsJson = False,
    assignments: Assignments = None,
    seed: Seed = 0,
) -> None:
    """Run every method that the data allow, and set their answers side by side."""
    read = stock_at(stock, assignments)

    from lime_jax.assessment.comparison import compare_with
    from lime_jax.assessment.fit import Fit, fit_model
    from lime_jax.models.base import StockModel

    def fit(model: StockModel) -> Fit:
        say(f"Fitting {model.title}")
        return fit_model(model, seed=seed, once=True)

    result = compare_with(fit, read, methods)
    failed = ", ".join(method for method, one in result.fits.items() if not one.converged)
    finish(result, as_json, out, f"{failed}." if failed else None)


COMMANDS = (demo, assess, fit, sample, diagnose, compare)

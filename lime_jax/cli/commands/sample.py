"""`lime-jax sample`."""

from enum import StrEnum
from typing import Annotated, Literal

import typer

from lime_jax.cli.shared import (
    NOT_CONVERGED,
    AsJson,
    Assignments,
    Method,
    Out,
    Seed,
    StockFile,
    print_result,
    say,
    stock_at,
)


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
    print_result(posterior, as_json)
    if out is not None:
        from lime_jax.report.folder import write_results

        options = {"sampler": sampler.value, "warm-up": warmup or "default", "target acceptance": target_acceptance}
        say(f"Wrote {', '.join(path.name for path in write_results(posterior, out, options))} to {out}")
        say(f"Open {out / 'report.html'} in a browser.")
    if not posterior.converged:
        say(f"NOT CONVERGED. {posterior.message}")
        raise typer.Exit(NOT_CONVERGED)


COMMANDS = (sample,)

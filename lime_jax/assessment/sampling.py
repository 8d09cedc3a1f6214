"""`sample`: from a model to a posterior."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, Literal

import jax
import numpy as np

from lime_jax.assessment import mixing
from lime_jax.assessment.posterior import Posterior, posterior_from
from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.model import Model, problem_of
from lime_jax.engine.priors import with_default_priors
from lime_jax.engine.programs import compiled, cpu
from lime_jax.engine.sampling.chains import Run, windows
from lime_jax.engine.sampling.kernels import BLOCK
from lime_jax.engine.sampling.target import Coordinates, to_model, unbounded
from lime_jax.errors import InputError, check_whole

# Warm-up and first draws a chain. A step of the Laplace sampler costs far more, and does more.
LENGTHS = {"joint": (500, 1000), "laplace": (200, 400)}
MAX_EXTENSIONS = 3


def sample(
    model: Model,
    *,
    priors: Mapping[Any, Any] | None = None,
    sampler: Literal["joint", "laplace"] = "joint",
    draws: int | None = None,
    warmup: int | None = None,
    chains: int = 4,
    target_acceptance: float = 0.9,
    seed: int = 0,
    progress: bool = True,
) -> Posterior:
    """Draw from the posterior with NUTS.

    priors: NumPyro distributions by parameter name, or by a tuple of names for a joint prior. Each frees
        its parameter. Free parameters given none get the model's defaults.
    sampler: "joint" moves all parameters; "laplace" moves the fixed effects on the Laplace marginal and
        draws the random effects given them.
    draws: for each chain. By default the chains run on, up to four times as long, until they have mixed.
    """
    _check(model, sampler, draws, warmup, chains, target_acceptance, seed)
    first_warmup, first_draws = LENGTHS[sampler]
    warmup = sum(windows(warmup or first_warmup)) * BLOCK
    with jax.enable_x64(), jax.default_device(cpu()), _progress_bar(progress) as (plan, tick):
        model, defaulted = with_default_priors((model.with_priors(priors) if priors else model).for_sampling())
        layout = problem_of(model).layout
        if layout.n_fixed + layout.n_random * (sampler == "joint") == 0:
            raise InputError(f"The {sampler} sampler has nothing to sample: no parameter it moves is free.")
        problem = unbounded(model)
        run = Run(problem, sampler, chains, seed, tick)
        plan("Warming up", warmup + (draws or first_draws))
        run.warm_up(warmup, target_acceptance)
        quantities: Values = {}
        for total in [draws] if draws else first_draws * np.arange(1, MAX_EXTENSIONS + 2):
            plan("Sampling", warmup + int(total))
            chain_draws = run.extend(int(total))
            done = next(iter(quantities.values())).shape[1] if quantities else 0
            new = evaluate(problem.data, chain_draws.position[:, done:])
            quantities = {k: np.concatenate([quantities[k], v], axis=1) if done else v for k, v in new.items()}
            completed = model.complete_draws(seed, quantities, _values(problem.data, chain_draws.position))
            quality = mixing.assess(model, completed)
            if quality.mixed or chain_draws.diverging.mean() > 5 * mixing.MAX_DIVERGING:
                break
        plan("Summarising", warmup + int(total))
        values = _values(problem.data, chain_draws.position)
        return posterior_from(model, defaulted, sampler, seed, completed, values, chain_draws, quality)


def _working(coordinates: Coordinates, position: Array) -> Array:
    n = coordinates.problem.layout.n_fixed
    return jax.numpy.concatenate(to_model(coordinates, position[:n], position[n:])[:2])


@compiled
def _quantities(coordinates: Coordinates, positions: Array) -> Values:
    return jax.lax.map(lambda position: coordinates.problem.quantities(_working(coordinates, position)), positions)


@jax.jit
def _values(coordinates: Coordinates, positions: Array) -> Values:
    """Every parameter's natural value, on axes (chain, draw)."""
    return jax.vmap(jax.vmap(lambda position: coordinates.problem.unpack(_working(coordinates, position))))(positions)


def evaluate(coordinates: Coordinates, positions: Array) -> Values:
    """The reported quantities for unbounded positions on axes (chain, draw)."""
    by_chain = [_quantities(coordinates, chain) for chain in positions]
    return {name: np.stack([chain[name] for chain in by_chain]) for name in by_chain[0]}


def _check(model: Any, sampler: str, draws: Any, warmup: Any, chains: int, acceptance: float, seed: int) -> None:
    if not isinstance(model, Model):
        raise InputError(f"`sample` takes a model, such as Lime(stock), not {type(model).__name__}.")
    if sampler not in LENGTHS:
        raise InputError(f"The sampler is 'joint' or 'laplace', not {sampler!r}.")
    limits = (("draws", draws, 10, 100_000), ("warmup", warmup, 1, 100_000), ("chains", chains, 2, 64))
    for name, value, low, high in (*limits, ("seed", seed, 0, 2**32 - 1)):
        if value is not None:
            check_whole(name, value, low, high)
    if not 0 < acceptance < 1:
        raise InputError(f"The target acceptance must be between 0 and 1, not {acceptance}.")


@contextmanager
def _progress_bar(shown: bool) -> Iterator[tuple[Callable[[str, int], None], Callable[[int], None]]]:
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True)
    with Progress(*Progress.get_default_columns(), TimeElapsedColumn(), console=console, disable=not shown) as bar:
        task = bar.add_task("Finding the mode and compiling", total=None)

        def plan(stage: str, total: int) -> None:
            bar.update(task, description=stage, total=total)
            if shown and not (console.is_terminal or console.is_jupyter):
                print(f"{stage} ({total} iterations a chain)", file=sys.stderr)

        yield plan, partial(bar.advance, task)

"""`sample`: from a model to a posterior."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import jax
import numpy as np

from lime_jax.assessment import convergence
from lime_jax.assessment.estimates import solution_rows
from lime_jax.assessment.fit import remarks
from lime_jax.assessment.posterior import Posterior
from lime_jax.assessment.predictive import check_rows, check_summary, learning_rows, prior_draws, simulate_checks
from lime_jax.engine.inference.chains import BLOCK, Run, Transitions, windows
from lime_jax.engine.inference.pure import by_hypothesis
from lime_jax.engine.inference.solution import MAX_MISSING, Draws
from lime_jax.engine.inference.target import Coordinates, normal_approximation, to_model, unbounded
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.priors import with_default_priors
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.programs import compiled, cpu
from lime_jax.errors import InputError, check_whole
from lime_jax.models.base import StockModel
from lime_jax.progress import Progress
from lime_jax.reporting.messages import Message, together
from lime_jax.text import Row

# Warm-up and first draws a chain. A step of the Laplace sampler costs far more, and does more.
LENGTHS = {"joint": (500, 1000), "laplace": (200, 400)}
MAX_EXTENSIONS, WARMUP_FROM_A_MIXTURE = 3, 200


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

    Args:
        model: A built-in model of a stock, or a `Model` of your own.
        priors: NumPyro distributions by parameter name, or by a tuple of names for a joint prior. Each frees its
            parameter. Free parameters given none get the model's defaults.
        sampler: "joint" moves all parameters; "laplace" moves the fixed effects on the Laplace marginal and draws the
            random effects given them.
        draws: For each chain. By default the chains run on, up to four times as long, until they have mixed. They
            stop sooner if that is out of reach.
        warmup: Iterations a chain before the draws; by default 500, or 200 for "laplace" and for `Integrated`.
        chains: How many to run, side by side.
        target_acceptance: Where more than one step in 1,000 diverges, it is raised and the chains start again.
        seed: The same seed gives the same draws.
        progress: Whether to show progress on standard error.

    Returns:
        The posterior, whether or not the chains mixed.

    Example:
        >>> from numpyro.distributions import LogNormal
        >>> posterior = lj.sample(model, priors={"step_sd": LogNormal(-1.0, 0.5)}, chains=2, draws=100)
    """
    _check(model, sampler, draws, warmup, chains, target_acceptance, seed)
    first_warmup, first_draws = LENGTHS[sampler]
    if problem_of(model).gaussian is not None:
        first_warmup = min(first_warmup, WARMUP_FROM_A_MIXTURE)
    warmup = sum(windows(warmup or first_warmup)) * BLOCK
    with jax.enable_x64(), jax.default_device(cpu()), Progress(progress) as shown:
        shown.stage("Finding the mode and compiling")
        model, defaulted = with_default_priors((model.with_priors(priors) if priors else model).for_sampling())
        layout = problem_of(model).layout
        if layout.n_fixed + layout.n_random * (sampler == "joint") == 0:
            raise InputError(f"The {sampler} sampler has nothing to sample: no parameter it moves is free.")
        parts, weights = [], []
        for number, (one, weight) in enumerate(worth_sampling(model)):
            parts.append(Part(one, sampler, chains, (seed + number) % 2**32, target_acceptance, shown))
            parts[-1].warm_up(warmup)
            weights.append(weight)
        most_draws = draws or first_draws * (1 + MAX_EXTENSIONS)
        for total in range(draws or first_draws, most_draws + 1, first_draws):
            for part, count in zip(parts, shared_out(total, weights), strict=True):
                part.extend(count)
            completed = [model.complete_draws(seed, part.quantities, part.values) for part in parts]
            quality, run = convergence.assess(model, completed), joined([part.draws for part in parts])
            hopeless = quality.least_ess[0] * most_draws / total < convergence.MIN_ESS
            if quality.mixed or hopeless or run.diverging.mean() > 5 * convergence.MAX_DIVERGING:
                break
        shown.stage("Summarising")
        values = joined([part.values for part in parts])
        posterior = posterior_from(model, defaulted, sampler, seed, joined(completed), values, run, quality)
    used = max(part.acceptance for part in parts)
    notes = [Message("adapted_again", acceptance=used)] * (used > target_acceptance)
    if len(parts) > 1:
        notes.append(Message("hypotheses_sampled_alone", count=len(parts)))
    options = {"warm-up": int(warmup), "target acceptance": float(target_acceptance)}
    return replace(posterior, notes=[*posterior.notes, *notes], _options=options)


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


def posterior_from(
    model: Model,
    defaulted: list[str],
    sampler: str,
    seed: int,
    quantities: Values,
    values: Values,
    run: Transitions,
    quality: convergence.Quality,
) -> Posterior:
    random = np.random.default_rng([seed, 1])
    prior = prior_draws(model, random)
    checks = simulate_checks(model, random, prior, values)
    free = [slot.name for slot in problem_of(model).layout.slots if slot.free]
    single = [name for name in free if values[name].ndim == 2]
    focus = None
    if isinstance(model, StockModel):
        single = [name for name in single if name in model.stock.settings.life_history.__struct_fields__]
        headline = quantities.get(next(iter(model.headline)))
        focus = None if headline is None else headline.reshape(*headline.shape[:2], -1)[..., -1]
    predictive = check_rows(checks)
    tables = {
        "life_history" if isinstance(model, StockModel) else "parameters": learning_rows(single, prior, values, focus),
        "predictive_summary": check_summary(predictive),
        "predictive_checks": predictive,
    }
    faults = convergence.advice(quality, float(run.diverging.mean()))
    message = together(faults or [Message("chains_mixed")])
    draws = Draws({name: each for name, each in quantities.items() if each.size}, values)
    rows = solution_rows(model, draws, {"r_hat": quality.r_hat, "ess_bulk": quality.ess, "ess_tail": quality.tail_ess})
    absent = [
        Message("quantity_does_not_exist", name=name, share=np.max(shares))
        for name, shares in draws.missing.items()
        if np.max(shares) > MAX_MISSING
    ]
    cautions, notes = remarks(model, defaulted)
    cautions = [Message("not_converged", reason=message)] * bool(faults) + cautions
    statistics = {"lp": run.log_density, "energy": run.energy, "acceptance_rate": run.acceptance}
    groups = {
        "posterior": quantities,
        "parameters": {name: values[name] for name in free},
        "sample_stats": statistics | {"diverging": run.diverging, "n_steps": run.steps},
        # Where a derived quantity has a parameter's name, only one of the same shape means the same.
        "prior": {k: prior[k][None] for k in free if k in prior and prior[k].shape[1:] == quantities[k].shape[2:]},
        "prior_predictive": {name: value[None] for name, value in checks.prior.items()},
        "posterior_predictive": {name: value[None] for name, value in checks.posterior.items()},
        "observed_data": checks.observed,
    }
    return Posterior(
        model,
        model.name,
        model.method,
        sampler,
        seed,
        not faults,
        message,
        quality.worst_r_hat[0] if np.isfinite(quality.worst_r_hat[0]) else None,
        quality.least_ess[0],
        int(run.diverging.sum()),
        cautions + _misfits(tables["predictive_summary"]),
        notes + absent,
        {name: table for name, table in tables.items() if table},
        rows,
        {name: group for name, group in groups.items() if group},
    )


def _misfits(summary: list[Row]) -> list[str]:
    warnings: list[str] = []
    for row in summary:
        inside, n = row["inside_posterior_95"], row["observations"]
        if inside is not None and (1 - inside) * n > 0.05 * n + 3 * np.sqrt(0.05 * 0.95 * n) + 0.5:
            warnings.append(Message("poor_predictive_check", statistic=row["statistic"], inside=inside, n=n))
    return warnings


RARE, RETRIES, SHORTER_STEPS = 1e-3, 2, 0.2  # divergences to aim for; and what a retry leaves of 1 − acceptance
LEAST_WEIGHT, FEWEST_DRAWS, FEWEST_JUDGED = 0.02, 10, 100


def worth_sampling(model: Model) -> list[tuple[Model, float]]:
    """NUTS cannot cross between hypotheses, so each that matters is sampled alone, with the nested method's weight."""
    kept = [one for one in by_hypothesis(model) if one.weight >= LEAST_WEIGHT]
    return [(one.model, one.weight / sum(each.weight for each in kept)) for one in kept]


def shared_out(total: int, weights: list[float]) -> list[int]:
    counts = np.diff(np.round(np.cumsum([0, *weights]) * total)).astype(int)
    return counts.clip(min(FEWEST_DRAWS, total)).tolist()


class Part:
    """`draws`, `values` (the parameters) and `quantities` are on axes (chain, draw)."""

    def __init__(self, model: Model, sampler: str, chains: int, seed: int, acceptance: float, shown: Progress) -> None:
        problem = unbounded(model)
        self._coordinates, self._shown, self.acceptance, self._retries = problem.data, shown, acceptance, RETRIES
        normal = None if model.spread is None else normal_approximation(problem.data, model.spread)
        self._run = Run(problem, sampler, chains, seed, shown.advance, normal)
        self.values: Values = {}
        self.quantities: Values = {}

    def warm_up(self, warmup: int, stage: str = "Warming up") -> None:
        self._shown.stage(stage, warmup)
        self._run.warm_up(warmup, self.acceptance)
        self._warmup, self.quantities = warmup, {}

    def extend(self, total: int) -> None:
        done = next(iter(self.quantities.values())).shape[1] if self.quantities else 0
        self._shown.stage("Sampling", total, done)
        self.draws: Transitions = self._run.extend(total)
        if (
            self._retries
            and total >= FEWEST_JUDGED
            and self.draws.diverging.sum() > max(1, RARE * self.draws.diverging.size - 1)
        ):
            self._retries, self.acceptance = self._retries - 1, 1 - SHORTER_STEPS * (1 - self.acceptance)
            self.warm_up(self._warmup, "Some steps diverged: warming up again, with shorter steps")
            return self.extend(total)
        if total > done:
            new = evaluate(self._coordinates, self.draws.position[:, done:])
            self.values, self.quantities = joined([(self.values, self.quantities), new]) if done else new


def joined(trees: list[Any]) -> Any:
    """Along the draws."""
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *trees)


@compiled
def _evaluated(coordinates: Coordinates, positions: Array) -> tuple[Values, Values]:
    problem, n = coordinates.problem, coordinates.problem.layout.n_fixed

    def at(position: Array) -> tuple[Values, Values]:
        x = jax.numpy.concatenate(to_model(coordinates, position[:n], position[n:])[:2])
        return problem.unpack(x), problem.quantities(x)

    return jax.lax.map(at, positions)


def evaluate(coordinates: Coordinates, positions: Array, block: int = 200) -> tuple[Values, Values]:
    """The parameters and the reported quantities, for unbounded positions on axes (chain, draw).

    Blocks of one size share their code.
    """
    flat = np.concatenate(np.asarray(positions))
    parts = [_evaluated(coordinates, rows) for rows in np.resize(flat, (-(-len(flat) // block), block, flat.shape[1]))]
    whole = jax.tree.map(lambda *each: np.concatenate(each)[: len(flat)], *parts)
    return jax.tree.map(lambda values: values.reshape(*positions.shape[:2], *values.shape[1:]), whole)

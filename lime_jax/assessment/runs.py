"""Chains for one hypothesis of a model: adapted again while they diverge, and run on until they have mixed."""

from typing import Any

import jax
import numpy as np

from lime_jax.engine.inference.chains import Run
from lime_jax.engine.inference.kernels import Transitions
from lime_jax.engine.inference.pure import by_hypothesis
from lime_jax.engine.inference.target import Coordinates, to_model, unbounded
from lime_jax.engine.model.definition import Model
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.programs import compiled
from lime_jax.progress import Progress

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
        self._run = Run(problem, sampler, chains, seed, shown.advance)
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
            self.quantities = joined([self.quantities, new]) if done else new
        self.values = jax.tree.map(np.asarray, _values(self._coordinates, self.draws.position))


def joined(trees: list[Any]) -> Any:
    """Along the draws."""
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *trees)


def _working(coordinates: Coordinates, position: Array) -> Array:
    n = coordinates.problem.layout.n_fixed
    return jax.numpy.concatenate(to_model(coordinates, position[:n], position[n:])[:2])


@compiled
def _quantities(coordinates: Coordinates, positions: Array) -> Values:
    return jax.lax.map(lambda position: coordinates.problem.quantities(_working(coordinates, position)), positions)


@jax.jit
def _values(coordinates: Coordinates, positions: Array) -> Values:
    return jax.vmap(jax.vmap(lambda position: coordinates.problem.unpack(_working(coordinates, position))))(positions)


def evaluate(coordinates: Coordinates, positions: Array, block: int = 200) -> Values:
    """The reported quantities for unbounded positions on axes (chain, draw). Blocks of one size share their code."""
    flat = np.concatenate(np.asarray(positions))
    parts = [_quantities(coordinates, rows) for rows in np.resize(flat, (-(-len(flat) // block), block, flat.shape[1]))]
    whole = jax.tree.map(lambda *each: np.concatenate(each)[: len(flat)], *parts)
    return {name: values.reshape(*positions.shape[:2], *values.shape[1:]) for name, values in whole.items()}

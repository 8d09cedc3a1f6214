"""SPR, yield and recovery under other efforts and size limits, for each draw of the integrated model's parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.assessment.futures import path, years_to_reach
from lime_jax.biology.population import equilibrium_recruitment
from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.model import problem_of
from lime_jax.engine.problem import Problem
from lime_jax.engine.programs import call
from lime_jax.models.integrated.future import Projected, SizeLimits, settled
from lime_jax.models.integrated.model import Integrated
from lime_jax.text import Row

YEARS = 50
EFFORTS, LIMITS = np.geomspace(1e-3, 1e3, 73), np.linspace(0, 1, 61)  # searched; limits are shares of Linf
MAPPED_EFFORTS, MAPPED_LIMITS = np.linspace(0, 1.5, 25), np.linspace(0, 0.9, 25)


def _each_draw(function: Callable[..., Any], *draws: Array) -> Any:
    return jax.lax.map(lambda one: function(*one), draws)


def _grid(problem: Problem, x: Array, lengths: Array, efforts: Array, release_mortality: Array) -> tuple[Array, Array]:
    """SPR and yield, on axes (draw, limit, effort)."""

    def one(x: Array) -> tuple[Array, Array]:
        p = problem.unpack(x)
        return jax.vmap(lambda at: settled(p, problem.data, SizeLimits(at, np.inf, release_mortality), efforts))(
            lengths
        )

    return _each_draw(one, x)


def _both_ways(problem: Problem, x: Array, lengths: Array, release_mortality: Array) -> tuple[Array, Array]:
    by_effort = _grid(problem, x, np.zeros(1), EFFORTS, release_mortality)[0]
    return by_effort[:, 0], _grid(problem, x, lengths, np.ones(1), release_mortality)[0][..., 0]


def needed(model: Integrated, x: np.ndarray, target: float, release_mortality: float) -> dict[str, np.ndarray]:
    """Each draw's SPR, and the effort and the limit that give the target; infinite where none does."""
    lengths = LIMITS * model.longest
    by_effort, by_limit = call(_both_ways, problem_of(model).bare(), x, lengths, release_mortality, level="tuned")
    return {
        "spr": by_limit[:, 0],
        "f_multiplier": np.exp([np.interp(-target, -spr, np.log(EFFORTS), right=np.inf) for spr in by_effort]),
        "minimum_length": np.array([np.interp(target, spr, lengths, right=np.inf) for spr in by_limit]),
    }


def mapped(model: Integrated, x: np.ndarray, release_mortality: float) -> list[Row]:
    """Over a grid: the median SPR, and the mean yield as a share of the best that the grid allows the same draw."""
    lengths = MAPPED_LIMITS * model.longest
    spr, landed = call(_grid, problem_of(model).bare(), x, lengths, MAPPED_EFFORTS, release_mortality, level="tuned")
    spr, landed = np.median(spr, axis=0), np.mean(landed / landed.max(axis=(1, 2), keepdims=True).clip(1e-300), 0)
    return [
        {"minimum_length": float(length), "effort": float(effort), "spr": spr[i, j], "yield_over_best": landed[i, j]}
        for i, length in enumerate(lengths)
        for j, effort in enumerate(MAPPED_EFFORTS)
    ]


def outcomes(
    model: Integrated, x: np.ndarray, target: float, limits: SizeLimits, effort: float, random: np.random.Generator
) -> dict[str, np.ndarray]:
    """A proposal that starts in the year after the last with data, against no change."""
    shocks, rules = random.standard_normal((len(x), YEARS + 2)), np.array([*limits, effort, target], float)
    found = call(_Proposal(model.outlook), problem_of(model).bare(), x, shocks, rules, level="tuned")
    return {
        "proposed_spr": found["spr"],
        "p_target": found["spr"] >= target,
        "first_year_catch_change": found["catch"] - 1,
        # Where today's fishing would end in no stock at all, any yield is an infinite gain, but a closure has none.
        "long_run_yield_change": np.where(effort == 0, -1.0, np.nan_to_num(found["yield"] - 1, posinf=np.inf)),
        "years_to_recover": np.where(found["years"] > YEARS, np.inf, found["years"]),
    }


@dataclass(frozen=True)
class _Proposal:
    outlook: Projected

    def __call__(self, problem: Problem, x: Array, shocks: Array, rules: Array) -> Values:
        limits, (effort, target), data = SizeLimits(*rules[:3]), rules[3:], problem.data

        def one(x: Array, shocks: Array) -> Values:
            p = problem.unpack(x)
            last = self.outlook(p, data, SizeLimits())
            first = last.fished(last.current_f, shocks[0])[0]
            changed = self.outlook(p, data, limits)._replace(state=first.state, strength=first.strength)
            ahead = path(changed, shocks[1:], f=jnp.full(YEARS + 1, effort * last.current_f))
            spr, landed = settled(p, data, limits, effort)
            return {
                "spr": spr,
                "catch": ahead["catch"][0] / first.fished(last.current_f, shocks[1])[1],
                "yield": landed / settled(p, data, SizeLimits(), jnp.ones(()))[1],
                "years": years_to_reach(ahead["depletion"] >= target * equilibrium_recruitment(target, p["steepness"])),
            }

        return _each_draw(one, x, shocks)

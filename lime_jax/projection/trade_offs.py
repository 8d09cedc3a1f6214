"""SPR, yield and recovery under other efforts and size limits, for each draw of the integrated model's parameters."""

from dataclasses import dataclass
from typing import ClassVar, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.population import equilibrium_recruitment
from lime_jax.data.stock import Stock
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.programs import call
from lime_jax.models.integrated.equations import IntegratedData
from lime_jax.models.integrated.future import Fish, Projected, SizeLimits, Today, fish_of, settled
from lime_jax.projection.futures import path, years_to_reach
from lime_jax.text import Row

YEARS, MAPPED_DRAWS = 50, 200
EFFORTS, LIMITS = np.geomspace(1e-3, 1e3, 73), np.linspace(0, 1, 61)  # searched; limits are shares of Linf
MAPPED_EFFORTS, MAPPED_LIMITS = np.linspace(0, 1.5, 25), np.linspace(0, 0.9, 25)


@runtime_checkable
class BySize(Protocol):
    """A model whose gears select by length, so that a size limit can be tried on it."""

    stock: Stock
    data: IntegratedData
    outlook: Projected
    longest: float
    assumptions: ClassVar[tuple[str, ...]]

    def today(self, x: np.ndarray) -> Today: ...


def _grid(now: Today, fish: Fish, lengths: Array, efforts: Array, release_mortality: Array) -> tuple[Array, Array]:
    """SPR and yield, on axes (draw, limit, effort)."""

    def one(now: Today) -> tuple[Array, Array]:
        return jax.vmap(lambda at: settled(now, fish, SizeLimits(at, np.inf, release_mortality), efforts))(lengths)

    return jax.lax.map(one, now)


def _both_ways(now: Today, fish: Fish, lengths: Array, release_mortality: Array) -> tuple[Array, Array]:
    by_effort = _grid(now, fish, np.zeros(1), EFFORTS, release_mortality)[0]
    return by_effort[:, 0], _grid(now, fish, lengths, np.ones(1), release_mortality)[0][..., 0]


def needed(model: BySize, now: Today, target: float, release_mortality: float) -> dict[str, np.ndarray]:
    """Each draw's SPR, and the effort and the limit that give the target; infinite where none does."""
    lengths = LIMITS * model.longest
    by_effort, by_limit = call(_both_ways, now, fish_of(model.data), lengths, release_mortality, level="tuned")
    return {
        "spr": by_limit[:, 0],
        "f_multiplier": np.exp([np.interp(-target, -spr, np.log(EFFORTS), right=np.inf) for spr in by_effort]),
        "minimum_length": np.array([np.interp(target, spr, lengths, right=np.inf) for spr in by_limit]),
    }


def mapped(model: BySize, now: Today, release_mortality: float) -> list[Row]:
    """Over a grid: the median SPR, and the mean yield as a share of the best that the grid allows the same draw."""
    lengths, some = MAPPED_LIMITS * model.longest, jax.tree.map(lambda part: part[:MAPPED_DRAWS], now)
    spr, landed = call(_grid, some, fish_of(model.data), lengths, MAPPED_EFFORTS, release_mortality, level="tuned")
    spr, landed = np.median(spr, axis=0), np.mean(landed / landed.max(axis=(1, 2), keepdims=True).clip(1e-300), 0)
    return [
        {"minimum_length": float(length), "effort": float(effort), "spr": spr[i, j], "yield_over_best": landed[i, j]}
        for i, length in enumerate(lengths)
        for j, effort in enumerate(MAPPED_EFFORTS)
    ]


def outcomes(
    model: BySize, now: Today, target: float, limits: SizeLimits, effort: float, random: np.random.Generator
) -> dict[str, np.ndarray]:
    """A proposal that starts in the year after the last with data, against no change."""
    shocks, rules = random.standard_normal((len(now.f), YEARS + 2)), np.array([*limits[:3], effort, target], float)
    found = call(_Proposal(model.outlook), now, fish_of(model.data), shocks, rules, level="tuned")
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
    projected: Projected

    def __call__(self, now: Today, fish: Fish, shocks: Array, rules: Array) -> Values:
        limits, (effort, target) = SizeLimits(*rules[:3]), rules[3:]

        def one(draw: tuple[Today, Array]) -> Values:
            now, shocks = draw
            last = self.projected.outlook(now, fish, SizeLimits())
            first = last.fished(last.current_f, shocks[0])[0]
            changed = self.projected.outlook(now, fish, limits)._replace(state=first.state, strength=first.strength)
            ahead = path(changed, shocks[1:], f=jnp.full(YEARS + 1, effort * last.current_f))
            spr, landed = settled(now, fish, limits, effort)
            goal = target * equilibrium_recruitment(target, now.life["steepness"])
            return {
                "spr": spr,
                "catch": ahead["catch"][0] / first.fished(last.current_f, shocks[1])[1],
                "yield": landed / settled(now, fish, SizeLimits(), jnp.ones(()))[1],
                "years": years_to_reach(ahead["depletion"] >= goal),
            }

        return jax.lax.map(one, (now, shocks))

"""How a rule is scored against the stock's own reference points, and how the rules are ranked."""

from collections.abc import Mapping

import numpy as np

from lime_jax.engine.runtime.arrays import Values
from lime_jax.text import Row

EARLY_YEARS = 5
SCORES = (
    "p_above_limit", "p_above_limit_late", "p_above_target_late", "p_spr_above_limit",
    "mean_yield", "early_yield", "late_yield", "yield_variation",
)  # fmt: skip
YIELD_TIE = 0.05  # of the best safe yield


def late_years(years: int) -> int:
    return -(-years // 3)


def replicate_scores(paths: Mapping[str, np.ndarray], points: Mapping[str, float]) -> Values:
    """From series whose last axis starts with the last year before management."""
    depletion, catch = paths["depletion"][..., 1:], paths["catch_over_current"]
    late = slice(-late_years(depletion.shape[-1]), None)
    return {
        "p_above_limit": (depletion >= points["depletion_limit"]).mean(axis=-1),
        "p_above_limit_late": (depletion[..., late] >= points["depletion_limit"]).mean(axis=-1),
        "p_above_target_late": (depletion[..., late] >= points["depletion_target"]).mean(axis=-1),
        "p_spr_above_limit": (paths["spr"][..., 1:] >= points["spr_limit"]).mean(axis=-1),
        "mean_yield": catch[..., 1:].mean(axis=-1),
        "early_yield": catch[..., 1 : 1 + EARLY_YEARS].mean(axis=-1),
        "late_yield": catch[..., late].mean(axis=-1),
        "yield_variation": abs(np.diff(catch)).sum(axis=-1) / catch[..., :-1].sum(axis=-1),
    }


def with_errors(scores: Mapping[str, np.ndarray]) -> Row:
    """Means over replicates, with their Monte Carlo errors; but medians of the yields.

    A draw that is nearly collapsed today can regain a hundred times its catch, and a few such would set a mean.
    """

    def summary(name: str, x: np.ndarray) -> tuple[float, float]:
        if not name.endswith("_yield"):
            return float(x.mean()), float(x.std(ddof=1) / np.sqrt(len(x)))
        low, middle, high = np.quantile(x, 0.5 + np.array([-0.5, 0, 0.5]) / np.sqrt(len(x)))
        return float(middle), float(high - low) / 2

    found = {name: summary(name, x) for name, x in scores.items()}
    return {name: value for name, (value, _) in found.items()} | {f"{name}_se": se for name, (_, se) in found.items()}


def ranked(rows: list[Row], safe_chance: float) -> list[Row]:
    """Safe rules by yield, the steadier first among those near the best; then the others, the safest first.

    The yardstick `no_fishing` comes last.
    """
    best = max((row["mean_yield"] for row in rows if row["p_above_limit"] >= safe_chance), default=0.0)

    def order(row: Row) -> tuple[float, ...]:
        if row["rule"] == "no_fishing":
            return (3,)
        if row["p_above_limit"] < safe_chance:
            return 2, -row["p_above_limit"], -row["mean_yield"]
        return (0, row["yield_variation"]) if row["mean_yield"] >= (1 - YIELD_TIE) * best else (1, -row["mean_yield"])

    def verdict(row: Row) -> Row:
        # A few replicates that happen to agree have an SD of zero.
        error = max(row["p_above_limit_se"], 1 / row["replicates"])
        margin = row["p_above_limit"] - safe_chance
        return {"passes": margin >= 0, "marginal": abs(margin) < 2 * error}

    places = {row["rule"]: place for place, row in enumerate(sorted(rows, key=order), start=1)}
    return [row | {"rank": places[row["rule"]]} | verdict(row) for row in rows]

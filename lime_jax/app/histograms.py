"""The lengths that were read, as outlines for the page to draw: they follow every edit, so they must be quick."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from lime_jax.data.reading import amount
from lime_jax.data.stock import Stock

_MARKED = ("maturity_l50", "maturity_l95", "linf")


class Year(NamedTuple):
    year: int
    fish: str
    outline: str  # the points of an SVG polygon, in a square of side 100


class Histograms(NamedTuple):
    """Places along the axis of length are percentages."""

    years: list[Year]
    ticks: list[tuple[float, str]]
    marks: dict[str, tuple[float, str]]
    fish: str


def histograms(stock: Stock, life_history: Mapping[str, Any]) -> Histograms | None:
    """The axis spans both the fish and the life history, so that a wrong unit pushes one of them into a corner."""
    if (lengths := stock.observations.lengths) is None or not lengths.counts.any():
        return None
    counts, edges = lengths.counts.sum(axis=(1, 2)), lengths.edges
    marks = {key: value for key in _MARKED if (value := life_history.get(f"life_history.{key}"))}
    end = 1.06 * max([edges[np.flatnonzero(counts.any(axis=0))[-1] + 1], *marks.values()])
    x = np.repeat(100 * edges / end, 2)

    def outline(fish: np.ndarray) -> str:
        density = fish / np.diff(edges)
        y = 100 - 92 * np.pad(np.repeat(density / density.max(), 2), 1)
        return " ".join(f"{a:.2f},{b:.1f}" for a, b in zip(x, y, strict=True))

    ticks = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, end)
    return Histograms(
        [
            Year(int(y), amount(n.sum(), "fish"), outline(n))
            for y, n in zip(stock.years, counts, strict=True)
            if n.any()
        ],
        [(round(100 * tick / end, 2), f"{tick:g}") for tick in ticks if tick < 0.97 * end],
        {key: (round(100 * value / end, 2), f"{value:.4g}") for key, value in marks.items()},
        amount(counts.sum(), "fish"),
    )

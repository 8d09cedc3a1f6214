"""ICES's length indicators (technical guidelines on reference points for category 3 and 4 stocks, 2018)."""

from typing import Any

import numpy as np

from lime_jax.data.observations import Lengths
from lime_jax.data.stock import Stock
from lime_jax.text import Row

USUAL_M_OVER_K = 1.5
HEADINGS = {
    "lc_over_lmat": "Lc/Lmat",
    "l25_over_lmat": "L25/Lmat",
    "lmax5_over_linf": "Lmax5%/Linf",
    "pmega": "Pmega",
    "lmean_over_lopt": "Lmean/Lopt",
    "lmean_over_lfm": "Lmean/LF=M",
}
# Each is met at or above its value. Lmean/Lopt should be about 1, which is usually read as 0.9 or more.
THRESHOLDS = dict(zip(HEADINGS, (1.0, 1.0, 0.8, 0.3, 0.9, 1.0), strict=True))
_ROUNDING = 1 - 1e-9


def first_capture(edges: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Lc: the middle of the first class with at least half as many fish as the mode. Classes are the last axis."""
    density = counts / np.diff(edges)
    first = np.argmax(density >= _ROUNDING * density.max(axis=-1, keepdims=True) / 2, axis=-1)
    return (edges[first] + edges[first + 1]) / 2


def length_at_f_equal_m(lc: Any, linf: Any, m_over_k: float = USUAL_M_OVER_K) -> Any:
    """LF=M: the mean length above Lc at equilibrium when F equals M (Jardim and others 2015)."""
    return (linf + 2 * m_over_k * lc) / (1 + 2 * m_over_k)


def fish_above(lengths: Lengths, year: int, lc: float) -> tuple[np.ndarray, np.ndarray]:
    """The lengths from `lc` up in that place on the year axis, in order, and the fish at each."""
    years, length, count = lengths.measured.T
    kept = np.flatnonzero((years == year) & (length >= _ROUNDING * lc) & (count > 0))
    kept = kept[np.argsort(length[kept])]
    return length[kept], count[kept]


def length_indicators(stock: Stock, linf: float, maturity_l50: float, m_over_k: float) -> list[Row]:
    """A row for each year with lengths, over all fleets and seasons.

    Each has `year`, `fish`, `lc`, `mean_length` above it, and the keys of `THRESHOLDS`. Lc is `rules.lc`, or
    else that year's own. What needs fish above Lc is None when there are none.
    """
    if (lengths := stock.observations.lengths) is None:
        return []
    optimal, rows = 3 * linf / (3 + m_over_k), []
    for place, counts in enumerate(lengths.counts.sum(axis=(1, 2))):
        length, count = fish_above(lengths, place, 0)
        if not len(count):
            continue
        lc = stock.settings.rules.lc or float(first_capture(lengths.edges, counts))
        long, many = fish_above(lengths, place, lc)
        mean = float(long @ many / many.sum()) if len(many) else None
        share = np.cumsum(count) / count.sum()
        in_top_twentieth = np.diff(np.maximum(share, 0.95), prepend=0.95)
        values = (
            lc / maturity_l50,
            float(length[np.argmax(share >= _ROUNDING * 0.25)] / maturity_l50),
            float(np.average(length, weights=in_top_twentieth) / linf),
            float(count[length >= _ROUNDING * 1.1 * optimal].sum() / count.sum()),
            mean and mean / optimal,
            mean and mean / length_at_f_equal_m(lc, linf, m_over_k),
        )
        about = {"year": int(stock.years[place]), "fish": float(count.sum()), "lc": lc, "mean_length": mean}
        rows.append(about | dict(zip(HEADINGS, values, strict=True)))
    return rows

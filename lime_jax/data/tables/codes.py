"""Numbers that stand for "no data", told from real ones by how they sit among the others."""

import numpy as np

NEGATIVE = (-1, -9, -99, -999, -9999, -99999, -9.9, -99.9, -999.9)
_NINES = (999, 9998, 9999, 99999, 999999, 9999999, 999.9, 999.99, 9999.9, 9999.99)
_SMALL = (9.99, 99, 99.9, 99.99)  # too ordinary as numbers of fish
_LARGE = {"age": (*_NINES, *_SMALL, 77, 88, 98, 888, 998), "count": _NINES, "sample_size": _NINES}
# How many times the largest real value a lone code must be. A lone length is left to the check for absurd ones.
_APART = {"age": 1.5, "length": np.inf, "mean_length": 1.5, "count": 8, "sample_size": 8, "sd": 1.5, "cv": 1.5}
_YEARLY = ("catch", "index", "effort", "mean_length")
_FEWEST_OTHERS = 4
_FEWEST_IN_A_HEAP = 5


def is_code_like(values: np.ndarray, role: str) -> np.ndarray:
    return np.isin(values, _LARGE.get(role, _NINES + _SMALL))


def likely_codes(values: np.ndarray, role: str) -> list[float]:
    """Those like 99 or 9999 that lie far above the other values, or are too frequent for their place among them."""
    like = is_code_like(values, role)
    found = _like_nines(values, like, role) if like.any() else []
    return found + (_heaps_apart(values[~np.isin(values, found)]) if role == "length" else [])


def _heaps_apart(lengths: np.ndarray) -> list[float]:
    """Any number can be a code. Real fish thin out towards the extremes, and do not pile up beyond a gap.

    A heap that is longer still may be in another unit, and is left to the check for absurd lengths.
    """
    sizes, fish = np.unique(lengths[lengths > 0], return_counts=True)
    if len(sizes) < 2 * _FEWEST_IN_A_HEAP:
        return []
    ends = ((0, fish[1:6], sizes[1] / sizes[0] > 3), (-1, fish[-6:-1], 1.3 < sizes[-1] / sizes[-2] < 3))
    return [float(sizes[i]) for i, near, apart in ends if apart and fish[i] >= max(_FEWEST_IN_A_HEAP, 2 * near.max())]


def _like_nines(values: np.ndarray, like: np.ndarray, role: str) -> list[float]:
    others, frequency = np.unique(values[~like & (values > 0)], return_counts=True)
    if frequency.sum() < _FEWEST_OTHERS:
        return []
    candidates, repeats = np.unique(values[like], return_counts=True)
    found: list[float] = []
    largest = others[-1]
    for value, times in zip(candidates.tolist(), repeats.tolist(), strict=True):
        is_code = value > _APART.get(role, 3) * largest
        if role in _YEARLY:
            is_code |= times > 1 and frequency.max() == 1 and (value > 1.15 * largest or value >= 999)
        elif role == "length" and times > 1:
            nearest = frequency[np.argsort(np.abs(others - value))[:10]]
            is_code |= value > (1.15 if times > 2 else 1.5) * largest or times >= 5 * nearest.max() + 3
        if is_code:
            found.append(value)
        else:
            largest = max(largest, value)
    return found

"""Tracing a one-dimensional profile: outwards from a start, then its minimum, then the ends of its interval."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lime_jax.assessment.diagnostics.subject import HALF_CHI_SQUARE, Optimum

FAR_ENOUGH = 4.0  # a rise in nll at which a walk turns back
TOLERANCE = 0.02  # in nll, for the minimum and the interval's ends
REFINEMENTS = 5


class Profile(NamedTuple):
    """Points by working value. An end of the interval is None where the profile did not rise far enough."""

    points: dict[float, Optimum]
    best: float
    lower: float | None
    upper: float | None


# The optimum at a working value, given a neighbouring one to start from; None where the value is not allowed.
Evaluate = Callable[[float, Optimum], Optimum | None]


def trace(evaluate: Evaluate, centre: float, first: Optimum, sides: list[list[float]]) -> Profile:
    """`sides` has the working values to try on each side of `centre`, nearest first."""
    points = {centre: first}

    def good() -> list[tuple[float, float]]:
        return sorted((at, point.nll) for at, point in points.items() if point.converged)

    def add(at: float) -> bool:
        nearest = min(good(), key=lambda point: abs(point[0] - at))[0]
        found = None if at in points else evaluate(at, points[nearest])
        if found is not None:
            points[at] = found
        return found is not None and found.converged

    for side in sides:
        lowest = first.nll
        for at in side:
            if add(at):
                lowest = min(lowest, points[at].nll)
                if points[at].nll > lowest + FAR_ENOUGH:
                    break
            elif at not in points:
                break
    for _ in range(REFINEMENTS):
        vertex = _vertex(good())
        if vertex is None or not add(vertex):
            break
    ends = []
    for direction in (1, -1):
        for _ in range(REFINEMENTS):
            end, close = _crossing(good()[::direction])
            if end is None or close or not add(end):
                break
        ends.append(_crossing(good()[::direction])[0])
    return Profile(dict(sorted(points.items())), min(good(), key=lambda point: point[1])[0], *ends)


def _vertex(points: list[tuple[float, float]]) -> float | None:
    """The bottom of the parabola through the lowest point and its neighbours, if it promises a gain."""
    i = int(np.argmin([nll for _, nll in points]))
    if i in (0, len(points) - 1):
        return None
    (a, above_a), (b, lowest), (c, above_c) = points[i - 1 : i + 2]
    left, right = (lowest - above_a) / (b - a), (above_c - lowest) / (c - b)
    curvature = (right - left) / (c - a)
    if curvature <= 0:
        return None
    vertex = (a + b) / 2 - left / (2 * curvature)
    return vertex if curvature * (vertex - b) ** 2 > TOLERANCE else None


def _crossing(points: list[tuple[float, float]]) -> tuple[float | None, bool]:
    """Where the profile first comes within the interval, and whether a point lies close to that place.

    The square root of the rise is interpolated, as it is straight where the profile is a parabola.
    """
    lowest, level = min(nll for _, nll in points), np.sqrt(HALF_CHI_SQUARE)
    roots = [(at, np.sqrt(nll - lowest)) for at, nll in points]
    if roots[0][1] > level:
        for (outer, high), (inner, low) in pairwise(roots):
            if low <= level:
                close = min(high**2 - HALF_CHI_SQUARE, HALF_CHI_SQUARE - low**2) < 5 * TOLERANCE
                return float(inner + (outer - inner) * (level - low) / (high - low)), close
    return None, True

"""A stock's observations as arrays. The year axis is the stock's `years`; a lone unnamed fleet is None."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

Fleets = tuple[str | None, ...]


@dataclass(frozen=True, eq=False)
class Lengths:
    """Length frequencies.

    edges: bin edges, increasing, one more than there are bins.
    counts: fish, on axes (year, season, fleet, bin); may be fractional.
    mean: mean length on axes (year, season, fleet): of the measurements where the file has them, else of
        bin midpoints. NaN without fish.
    measured: rows of (index on the year axis, length, count), for each distinct measurement or midpoint.
    as_read: (fish, mean length) on axes (year, season, fleet), with the impossibly long fish that the other
        fields leave out. None if there are none.
    unit: "mm", "cm", "m" or "in", if the file says.
    """

    edges: np.ndarray
    counts: np.ndarray
    fleets: Fleets
    mean: np.ndarray
    measured: np.ndarray
    as_read: np.ndarray | None = None
    unit: str | None = None


@dataclass(frozen=True, eq=False)
class Series:
    """Catch, effort or an index on axes (year, season, fleet), NaN in gaps. Annual series have one season.

    `sd` is the SD of the logarithm, NaN where the file gives none.
    """

    values: np.ndarray
    sd: np.ndarray
    fleets: Fleets


@dataclass(frozen=True, eq=False)
class MeanLengths:
    """Each year's mean length, NaN in gaps, and the number of fish behind it."""

    mean: np.ndarray
    n: np.ndarray


@dataclass(frozen=True, eq=False)
class AgedFish:
    """`count[i]` fish had the age `age[i]`, in years as the file gives it, and the length `length[i]`."""

    age: np.ndarray
    length: np.ndarray
    count: np.ndarray


class Doubt(NamedTuple):
    """A warning that a setting settles: its text, the setting's dotted key, and the likely values."""

    message: str
    key: str
    choices: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Observations:
    """Everything read for a stock.

    warnings: what looks wrong or was left out. notes: what was understood or assumed.
    checksums: SHA-256 of each input file, by the name the stock file gives it.
    doubts: those of the warnings that a setting settles.
    """

    years: np.ndarray
    lengths: Lengths | None = None
    catch: Series | None = None
    index: Series | None = None
    mean_lengths: MeanLengths | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    checksums: tuple[tuple[str, str], ...] = ()
    effort: Series | None = None
    ages: AgedFish | None = None
    doubts: tuple[Doubt, ...] = ()

"""A stock's observations as arrays, and their regrouping for a model.

The year axis is the stock's `years`; a lone unnamed fleet is None.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lime_jax.data.limits import MAX_BINS
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message

Fleets = tuple[str | None, ...]

ALL, SEXES = "all", {"female": 1, "male": 0}
SPECIES_TRAITS = ("linf", "k", "m", "maturity_l50")
MOST_MONTHS = 48  # the latest with fish. Earlier ones say little more of growth, and are added up by year
FEWEST_MONTHS, LEAST_DATED = 3, 0.5  # different months of the year, and the share of recent fish with a date


class Conversion(NamedTuple):
    """The length that is assessed = intercept + slope × the length of this `kind`, in the same unit."""

    kind: str
    intercept: float
    slope: float

    def of(self, length: Any) -> Any:
        return self.intercept + self.slope * length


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
    dated: rows of (calendar year with its fraction, fleet, bin, count) for the fish whose quarter or better is known.
    trips: rows of (time as in `dated`, fleet, effective number of trips in that month), if the trips are known.
    dated_by_sex: as `dated` for the sexed fish, with a fifth column: 1 for female and 0 for male.
    kind: "total length", "fork length" or "standard length", if the file says.
    conversions: from each other kind of length that the same fish were measured in.
    """

    edges: np.ndarray
    counts: np.ndarray
    fleets: Fleets
    mean: np.ndarray
    measured: np.ndarray
    as_read: np.ndarray | None = None
    unit: str | None = None
    dated: np.ndarray | None = None
    trips: np.ndarray | None = None
    dated_by_sex: np.ndarray | None = None
    kind: str | None = None
    conversions: tuple[Conversion, ...] = ()

    def conversion_from(self, kind: str | None) -> Conversion | None:
        """A saved result has plain tuples."""
        return next((Conversion(*one) for one in self.conversions if one[0] == kind), None)


def binned_lengths(edges: np.ndarray, counts: np.ndarray, fleets: Fleets = (None,)) -> Lengths:
    """Length frequencies that were not read from a file. Each fish is at the middle of its bin."""
    middle, by_year = (edges[1:] + edges[:-1]) / 2, counts.sum(axis=(1, 2))
    year, place = np.nonzero(by_year)
    with np.errstate(invalid="ignore"):
        mean = counts @ middle / counts.sum(axis=-1)
    return Lengths(edges, counts, fleets, mean, np.column_stack([year, middle[place], by_year[year, place]]))


def stand_in_lengths(edges: np.ndarray, fish: np.ndarray, place: int) -> Lengths:
    """Lengths to build a model on until simulated ones replace them: the `fish` of each year and season in one bin."""
    counts = np.zeros((*fish.shape, 1, len(edges) - 1))
    counts[..., 0, place] = fish
    return replace(binned_lengths(edges, counts), measured=np.zeros((0, 3)))


def padded(lengths: Lengths, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The data's edges and counts, with empty bins added down to zero and up to `reach`.

    Without the lower ones, age-0 fish would get the selectivity of the first bin that has data.
    """
    edges = lengths.edges
    first, last = edges[1] - edges[0], edges[-1] - edges[-2]
    below = max(0, int(np.floor(edges[0] / first + 1e-9)))
    above = int(np.clip(np.ceil((reach - edges[-1]) / last - 1e-9), 0, MAX_BINS + 1))
    if below + above + len(edges) - 1 > MAX_BINS:
        raise InputError(Message("too_many_bins_to_linf", width=last, highest=max(reach, edges[-1]), max_bins=MAX_BINS))
    lower, upper = edges[0] - first * np.arange(below, 0, -1), edges[-1] + last * np.arange(1, above + 1)
    counts = np.pad(lengths.counts, [(0, 0)] * 3 + [(below, above)])
    return np.concatenate([np.maximum(lower, 0), edges, upper]), counts


@dataclass(frozen=True, eq=False)
class Series:
    """Catch, effort or an index on axes (year, season, fleet), NaN in gaps. Annual series have one season.

    `sd` is the SD of the logarithm, NaN where the file gives none.
    """

    values: np.ndarray
    sd: np.ndarray
    fleets: Fleets


def summed(series: Series, axis: int) -> Series:
    """Added over seasons (axis 1) or fleets (2), with independent errors. A gap in one is a gap in the sum."""
    if series.values.shape[axis] == 1:
        return series
    total = series.values.sum(axis=axis, keepdims=True)
    with np.errstate(invalid="ignore"):
        sd = np.sqrt(((series.values * series.sd) ** 2).sum(axis=axis, keepdims=True)) / total
    return Series(total, sd, (None,) if axis == 2 else series.fleets)


def averaged(series: Series) -> Series:
    """The mean of the seasons that have a value."""
    if series.values.shape[1] == 1:
        return series
    present = np.isfinite(series.values)
    total = summed(Series(np.where(present, series.values, 0), np.where(present, series.sd, 0), series.fleets), axis=1)
    with np.errstate(invalid="ignore"):
        return Series(total.values / present.sum(axis=1, keepdims=True), total.sd, series.fleets)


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


class WeightCurve(NamedTuple):
    """Weight = a × length^b, in the file's units. `scatter` is the SD of ln weight at a length."""

    sex: str
    fish: float
    a: float
    b: float
    a_log_sd: float
    b_se: float
    scatter: float


class MaturityCurve(NamedTuple):
    sex: str
    fish: float
    l50: float
    l95: float
    l50_log_sd: float
    l95_log_sd: float


@dataclass(frozen=True, eq=False)
class FishCurves:
    """What the fish's own weights and stages show: for all together, and then for each sex that has enough.

    weighed: rows of (length, weight, row of the file, whether it is an outlier), thinned if there are very many.
    staged: rows of (place in `maturity`, mean length, fish, mature fish), by class of length.
    """

    weight: tuple[WeightCurve, ...]
    maturity: tuple[MaturityCurve, ...]
    weighed: np.ndarray
    staged: np.ndarray

    def __post_init__(self) -> None:
        """A saved result has plain tuples."""
        weight, maturity = tuple(map(WeightCurve._make, self.weight)), tuple(map(MaturityCurve._make, self.maturity))
        vars(self).update(weight=weight, maturity=maturity)

    @property
    def spawners(self) -> MaturityCurve | None:
        """The females' curve, or else that of all the fish."""
        by_sex = {curve.sex: curve for curve in self.maturity}
        return by_sex.get("female") or by_sex.get(ALL)


@dataclass(frozen=True, eq=False)
class SpeciesTraits:
    """The logarithms of one stock's `SPECIES_TRAITS`, in cm of total length and years, as a normal distribution.

    level: "species", "genus" or "family", which `taxon` is.
    """

    taxon: str
    level: str
    mean: np.ndarray
    covariance: np.ndarray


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
    surveys: the fleets of the lengths that their file declares to be surveys.
    species: what FishLife's table says of it. It is kept here, so that a saved result needs no table.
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
    surveys: tuple[str, ...] = ()
    curves: FishCurves | None = None
    species: SpeciesTraits | None = None


def has_months(lengths: Lengths, years: np.ndarray) -> bool:
    rows = recent(lengths, years)
    if not len(rows):
        return False
    since = lengths.counts[years >= np.floor(rows[:, 0].min())].sum()
    months = len(np.unique(np.floor(rows[:, 0] % 1 * 12)))
    return months >= FEWEST_MONTHS and bool(rows[:, 3].sum() >= LEAST_DATED * since)


def recent(lengths: Lengths, years: np.ndarray) -> np.ndarray:
    """The rows of `dated` that are followed."""
    rows = np.zeros((0, 4)) if lengths.dated is None else lengths.dated
    rows = rows[(rows[:, 0] >= years[0]) & (rows[:, 0] < years[-1] + 1) & (rows[:, 3] > 0)]
    months = np.floor(rows[:, 0] * 12)
    return rows[np.isin(months, np.unique(months)[-MOST_MONTHS:])]

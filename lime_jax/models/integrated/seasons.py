"""Dated samples: when each was taken, and which cohorts it could have met."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lime_jax.data.observations import LEAST_DATED, Lengths, recent

HARMONICS, POINTS, SHORTEST_PULSE = 8, 24, 0.04  # of the season of births; the last is an SD, in years
FEWEST_SEXED, USUAL_TRIPS = 300, 3.0  # fish of each sex that can show its growth; trips a month, if not known
MOST_SAMPLES = 96  # months of all fleets together
OWN_TILT, SEASONAL_TILT = 0.7, 0.8  # SDs beside the yearly tilt's: of each month alone, and of a shift that recurs


class Catches(NamedTuple):
    """counts (sample, bin), with each sample's year, fleet and time of year: NaN for a whole year's fish.

    female: its share of females, which is a half where the sexes are together. trips: how many it came from.
    """

    counts: np.ndarray
    year: np.ndarray
    fleet: np.ndarray
    time: np.ndarray
    female: np.ndarray
    trips: np.ndarray


def has_sexes(lengths: Lengths, years: np.ndarray) -> bool:
    rows = np.zeros((0, 5)) if lengths.dated_by_sex is None else lengths.dated_by_sex
    followed = recent(lengths, years)
    rows = rows[np.isin(np.floor(rows[:, 0] * 12), np.floor(followed[:, 0] * 12))]
    fish = np.bincount(rows[:, 4].astype(int), rows[:, 3], 2)
    return bool(fish.min() >= FEWEST_SEXED and fish.sum() >= LEAST_DATED * followed[:, 3].sum())


def taken_by_year(lengths: Lengths, years: np.ndarray) -> list[int]:
    """The fleets whose months are not followed, since better sampled ones have `MOST_SAMPLES` of them already.

    Fleets share a month's weight, so further ones add little; but a fit's time grows with the cube of its samples.
    """
    rows = recent(lengths, years)
    fleet = rows[:, 1].astype(int)
    months = np.bincount(np.unique(np.column_stack([np.floor(rows[:, 0] * 12), fleet]), axis=0)[:, 1].astype(int))
    order = np.argsort(-np.bincount(fleet, rows[:, 3]), kind="stable")
    return sorted(order[(np.cumsum(months[order]) > MOST_SAMPLES) & (months[order] > 0)].tolist())


def catches(lengths: Lengths, years: np.ndarray, dated: bool, sexed: bool, by_year: Sequence[int] = ()) -> Catches:
    """A sample is a fleet's fish in a month, or else in a year. Fleets with no fish are not counted."""
    counts = lengths.counts.sum(axis=1)
    number = np.cumsum(counts.any(axis=(0, 2))) - 1
    rows = recent(lengths, years) if dated else np.zeros((0, 4))
    rows = rows[~np.isin(rows[:, 1], by_year)]
    keys = np.unique(np.floor(rows[:, 0] * 12) * len(number) + rows[:, 1])

    def in_each(rows: np.ndarray) -> np.ndarray:
        """On axes (month's sample, row), for rows that begin with a time and a fleet."""
        return 1.0 * (np.floor(rows[:, 0] * 12) * len(number) + rows[:, 1] == keys[:, None])

    def tally(rows: np.ndarray) -> np.ndarray:
        return (in_each(rows) * rows[:, 3]) @ (rows[:, 2:3] == np.arange(counts.shape[-1]))

    monthly, fleet, left = tally(rows), (keys % len(number)).astype(int), counts.copy()
    when, female = in_each(rows) @ (rows[:, 0] * rows[:, 3]) / monthly.sum(axis=1), np.full(len(keys), 0.5)
    np.add.at(left, (when.astype(int) - years[0], fleet), -monthly)
    trips = np.zeros(len(keys)) if lengths.trips is None else in_each(lengths.trips) @ lengths.trips[:, 2]
    if sexed and (known := lengths.dated_by_sex) is not None:
        # Fish of unknown sex are mostly the young, which both samples need, so each gets half of them.
        males, females = (tally(known[known[:, 4] == sex]) for sex in (0, 1))
        split, half = (
            (males + females).sum(axis=1) >= 0.5 * monthly.sum(axis=1),
            (monthly - males - females).clip(0) / 2,
        )
        order = np.concatenate([np.flatnonzero(~split), *[np.flatnonzero(split)] * 2])
        monthly = np.vstack([monthly[~split], (males + half)[split], (females + half)[split]])
        female = np.repeat([0.5, 0.0, 1.0], [(~split).sum(), split.sum(), split.sum()])
        when, fleet, trips = when[order], fleet[order], trips[order]
    place, own = np.argwhere(left.sum(axis=2) > 1e-6 * counts.sum(axis=2)).T
    found = Catches(
        counts=np.vstack([left[place, own].clip(0), monthly]),
        year=np.append(years[place], when.astype(int)),
        fleet=number[np.append(own, fleet)],
        time=np.append(np.full(len(place), np.nan), when % 1),
        female=np.append(np.full(len(place), 0.5), female),
        trips=np.append(np.full(len(place), USUAL_TRIPS), np.where(trips > 0, trips, USUAL_TRIPS)),
    )
    return Catches(*(part[found.counts.any(axis=1)] for part in found))


def harmonics(phase: np.ndarray, count: int) -> np.ndarray:
    """Cosines and then sines, on a new last axis."""
    angle = 2 * np.pi * phase[..., None] * np.arange(1, count + 1)
    return np.concatenate([np.cos(angle), np.sin(angle)], axis=-1)


def windows(ages: np.ndarray) -> np.ndarray:
    """On axes (harmonic, age): the mean of each of `harmonics` over an age class, a little blurred."""
    order = np.tile(np.arange(1, HARMONICS + 1), 2)[:, None]
    blur = np.exp(-2 * (np.pi * order * SHORTEST_PULSE) ** 2)
    return harmonics((ages[1:] + ages[:-1]) / 2, HARMONICS).T * np.sinc(order * np.diff(ages)) * blur


def tilt_covariance(time: np.ndarray, same_month: np.ndarray, trips: np.ndarray) -> np.ndarray:
    """What dates add to it. Each month's trips meet their own schools, and sizes on the grounds shift with the season
    as fish move or spawn. Without the latter, such a shift would be taken for fast growth.
    """
    dated = np.isfinite(time)
    recurring = np.exp(-2 * np.sin(np.pi * np.nan_to_num(time - time[:, None])) ** 2 / 0.7)
    own = OWN_TILT * np.sqrt(USUAL_TRIPS / trips)
    return (dated & dated[:, None]) * (own * own[:, None] * same_month + SEASONAL_TILT**2 * recurring)

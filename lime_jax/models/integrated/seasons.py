"""Dated samples: when each was taken, and which cohorts it could have met."""

from typing import NamedTuple

import numpy as np

from lime_jax.data.observations import Lengths

MOST_MONTHS = 48  # the latest with fish. Earlier ones say little more of growth, and are added up by year
FEWEST_MONTHS, LEAST_DATED = 3, 0.5  # different months of the year, and the share of recent fish with a date
HARMONICS, POINTS, SHORTEST_PULSE = 8, 24, 0.04  # of the season of births; the last is an SD, in years
OWN_TILT, SEASONAL_TILT = 0.7, 0.8  # SDs beside the yearly tilt's: of each month alone, and of a shift that recurs


class Catches(NamedTuple):
    """counts (sample, bin), with each sample's year, fleet and time of year: NaN for a whole year's fish."""

    counts: np.ndarray
    year: np.ndarray
    fleet: np.ndarray
    time: np.ndarray


def has_months(lengths: Lengths, years: np.ndarray) -> bool:
    rows = _recent(lengths, years)
    if not len(rows):
        return False
    since = lengths.counts[years >= np.floor(rows[:, 0].min())].sum()
    months = np.unique(np.floor(rows[:, 0] % 1 * 12))
    return bool(len(months) >= FEWEST_MONTHS and rows[:, 3].sum() >= LEAST_DATED * since)


def _recent(lengths: Lengths, years: np.ndarray) -> np.ndarray:
    rows = np.zeros((0, 4)) if lengths.dated is None else lengths.dated
    rows = rows[(rows[:, 0] >= years[0]) & (rows[:, 0] < years[-1] + 1) & (rows[:, 3] > 0)]
    months = np.floor(rows[:, 0] * 12)
    return rows[np.isin(months, np.unique(months)[-MOST_MONTHS:])]


def catches(lengths: Lengths, years: np.ndarray, dated: bool) -> Catches:
    """A sample is a fleet's fish in a month, or else in a year. Fleets with no fish are not counted."""
    counts = lengths.counts.sum(axis=1)
    number = np.cumsum(counts.any(axis=(0, 2))) - 1
    when, fleet, bin_, fish = (_recent(lengths, years) if dated else np.zeros((0, 4))).T
    keys, sample = np.unique(np.floor(when * 12) * len(number) + fleet, return_inverse=True)
    monthly, left = np.zeros((len(keys), counts.shape[-1])), counts.copy()
    np.add.at(monthly, (sample, bin_.astype(int)), fish)
    np.add.at(left, (when.astype(int) - years[0], fleet.astype(int), bin_.astype(int)), -fish)
    middle = np.bincount(sample, when * fish, len(keys)) / monthly.sum(axis=1)
    place, own = np.argwhere(left.sum(axis=2) > 1e-6 * counts.sum(axis=2)).T
    return Catches(
        counts=np.vstack([left[place, own].clip(0), monthly]),
        year=np.append(years[place], middle.astype(int)),
        fleet=number[np.append(own, keys % len(number)).astype(int)],
        time=np.append(np.full(len(place), np.nan), middle % 1),
    )


def harmonics(phase: np.ndarray, count: int) -> np.ndarray:
    """Cosines and then sines, on a new last axis."""
    angle = 2 * np.pi * phase[..., None] * np.arange(1, count + 1)
    return np.concatenate([np.cos(angle), np.sin(angle)], axis=-1)


def windows(ages: np.ndarray) -> np.ndarray:
    """On axes (harmonic, age): the mean of each of `harmonics` over an age class, a little blurred."""
    order = np.tile(np.arange(1, HARMONICS + 1), 2)[:, None]
    blur = np.exp(-2 * (np.pi * order * SHORTEST_PULSE) ** 2)
    return harmonics((ages[1:] + ages[:-1]) / 2, HARMONICS).T * np.sinc(order * np.diff(ages)) * blur


def tilt_covariance(time: np.ndarray, same_month: np.ndarray) -> np.ndarray:
    """What dates add to it. Each month's trips meet their own schools, and sizes on the grounds shift with the season
    as fish move or spawn. Without the latter, such a shift would be taken for fast growth.
    """
    dated = np.isfinite(time)
    recurring = np.exp(-2 * np.sin(np.pi * np.nan_to_num(time - time[:, None])) ** 2 / 0.7)
    return (dated & dated[:, None]) * (OWN_TILT**2 * same_month + SEASONAL_TILT**2 * recurring)

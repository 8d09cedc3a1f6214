"""Whether the lengths' dates are enough to follow cohorts through the year."""

import numpy as np

from lime_jax.data.observations import Lengths

MOST_MONTHS = 48  # the latest with fish. Earlier ones say little more of growth, and are added up by year
FEWEST_MONTHS, LEAST_DATED = 3, 0.5  # different months of the year, and the share of recent fish with a date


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

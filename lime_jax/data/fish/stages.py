"""Stages and sexes that do not mean what they seem to: a resting season, fish that were not opened, a change of sex."""

import numpy as np

_LENGTH_CLASSES = 10
_SURELY_ADULT = 0.7  # the share mature, in the other months, of a class of length whose fish count as adults
_RESTING = 0.7  # adults rest in months when under this part of that share is staged as mature
_BEYOND_CHANCE = 4.0  # in SDs; high, as many runs of months are tried
_FEWEST_ADULTS, _FEWEST_SEXED = 5, 60


def resting_months(month: np.ndarray, length: np.ndarray, mature: np.ndarray, fish: np.ndarray) -> np.ndarray:
    """The months, from 0, in which far fewer fish of adult size are staged as mature than in the others.

    Fish are compared within classes of length, so that a month of recruits is not taken for one of rest.
    """
    size = np.digitize(length, np.quantile(length, np.linspace(0, 1, _LENGTH_CLASSES + 1)[1:-1]))
    staged, adults = np.zeros((2, 12, _LENGTH_CLASSES))
    np.add.at(staged, (month, size), fish)
    np.add.at(adults, (month, size), fish * mature)
    runs = np.array([(np.arange(12) - first) % 12 < months for months in range(1, 12) for first in range(12)])
    resting = np.zeros(12, bool)
    while True:  # there may be two seasons of spawning
        inside, outside = runs & ~resting, ~runs & ~resting
        within, without = inside @ staged, outside @ staged
        elsewhere = outside @ adults / without.clip(1e-9)
        grown = elsewhere > _SURELY_ADULT
        pooled = ~resting @ adults / (~resting @ staged).clip(1e-9)
        found, expected = ((grown * part).sum(axis=1) for part in (inside @ adults, within * elsewhere))
        # Mantel and Haenszel's test.
        shortfall = (grown * (within * pooled - inside @ adults)).sum(axis=1)
        variance = (grown * pooled * (1 - pooled) * within * without / (within + without - 1).clip(1)).sum(axis=1)
        score = np.where(found < _RESTING * expected, shortfall / np.sqrt(variance.clip(1e-9)), 0)
        if score.max() < _BEYOND_CHANCE:
            break
        resting |= inside[score.argmax()]
    # One run may have spanned the shorter of two seasons.
    expected = staged @ (pooled * (pooled > _SURELY_ADULT))
    spawning = (expected >= _FEWEST_ADULTS) & (adults @ (pooled > _SURELY_ADULT) > 0.9 * expected)
    return np.flatnonzero(resting & ~spawning & staged.any(axis=1))


def is_of_every_size(own: np.ndarray, mature: np.ndarray, immature: np.ndarray, length: np.ndarray) -> bool:
    """Whether the rows `own` are as common among the smallest and the largest fish as a code for "not opened" is.

    The other rows are `mature` or `immature`, and must show that the largest are adults and the smallest are not.
    """
    staged = (own | mature | immature) & np.isfinite(length)
    if not staged.any():
        return False
    short, long = np.quantile(length[staged], [0.25, 0.75])
    ends = (staged & (length <= short), immature), (staged & (length >= long), mature)
    return all(
        own[end].sum() >= max(5, 0.5 * own[staged].mean() * end.sum())
        and usual[end].sum() > _SURELY_ADULT * (~own)[end].sum()
        for end, usual in ends
    )


def first_sex(female: np.ndarray, length: np.ndarray, fish: np.ndarray) -> str | None:
    """The sex of nearly all the small fish, if nearly all the large ones are of the other."""
    sexed = np.isfinite(female) & np.isfinite(length) & (fish > 0)
    if fish[sexed].sum() < _FEWEST_SEXED:
        return None
    female, length, fish = female[sexed], length[sexed], fish[sexed]
    short, long = np.quantile(length, [0.25, 0.93])
    small, large = (np.average(female[end], weights=fish[end]) for end in (length <= short, length >= long))
    return "female" if small > 0.9 and large < 0.3 else "male" if small < 0.1 and large > 0.7 else None

"""Randomised quantile residuals of multinomial and Dirichlet-multinomial samples.

Given the fish in the classes before it, a class's count is binomial or beta-binomial. A uniform draw across the
step that its distribution function takes at that count is uniform on (0, 1), and independent of the earlier ones.
"""

import numpy as np

LIMIT = 5.0  # beyond this the upper tail is lost to rounding
LONGEST_SUM = 50_000


def normal_scores(levels: np.ndarray | float) -> np.ndarray:
    from scipy.special import ndtri  # slow to import, and fits do without it

    return np.clip(ndtri(np.clip(levels, 0.0, 1.0)), -LIMIT, LIMIT)


def composition_residuals(
    counts: np.ndarray, proportions: np.ndarray, concentration: float, random: np.random.Generator
) -> np.ndarray:
    """One residual a class, or NaN where it would be noise alone.

    The first classes are pooled until one fish is expected, and the residuals stop when no fish is left. Neither
    rule looks at the count that is being judged. Fractional counts are rounded at random.
    """
    counts = np.diff(np.floor(np.cumsum(counts) + random.uniform(1e-6, 1 - 1e-6)), prepend=0.0)
    first = min(int(np.searchsorted(np.cumsum(proportions) * counts.sum(), 1.0)), int(np.argmax(proportions)))
    counts, shares = (np.append(a[: first + 1].sum(), a[first + 1 :]) for a in (counts, proportions))
    fish_left, share_left = np.cumsum(counts[::-1])[::-1], np.cumsum(shares[::-1])[::-1]
    residuals = np.full(len(proportions), np.nan)
    for i in np.flatnonzero(fish_left[:-1] > 0):
        level = _level(int(counts[i]), int(fish_left[i]), shares[i], share_left[i + 1], concentration, random.random())
        residuals[first + i] = normal_scores(level)
    return residuals


def _level(count: int, fish: int, here: float, later: float, concentration: float, draw: float) -> float:
    """P(X < count) + draw P(X = count), where the shares of this class and of the later ones are in that ratio."""
    from scipy.special import betainc, betaln

    if count > fish - count:
        return 1 - _level(fish - count, fish, later, here, concentration, 1 - draw)
    if np.isinf(concentration):
        below = betainc(fish - count + 1, count, later / (here + later)) if count else 0.0
        return below + draw * (betainc(fish - count, count + 1, later / (here + later)) - below)
    a, b = concentration * here, concentration * later
    if count > LONGEST_SUM:
        # With this many fish, a beta distribution of the same mean and variance is as good as exact.
        scale = (fish - 1) / (a + b + fish)
        return betainc(a * scale, b * scale, (count + draw - 0.5) / fish)
    k = np.arange(count)
    ratios = np.log((fish - k) * (k + a) / ((k + 1) * (fish - k - 1 + b)))
    masses = np.exp(betaln(a, fish + b) - betaln(a, b) + np.append(0.0, np.cumsum(ratios)))
    return masses[:-1].sum() + draw * masses[-1]

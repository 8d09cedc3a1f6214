"""The length-weight and maturity curves, with errors that allow for fish that were caught together."""

import math

import numpy as np

from lime_jax.data.observations import MaturityCurve, WeightCurve

FEWEST_WEIGHED, FEWEST_STAGED, FEWEST_OF_A_KIND = 20, 40, 8
OUTLYING, LEAST_OUTLYING = 4.5, math.log(1.35)  # in robust SDs of ln weight, and in ln weight
_FEWEST_CLUSTERS = 5


def outliers(length: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The search starts from a median slope, so that a batch in another unit cannot pull the line to itself."""
    x, y = np.log(length), np.log(weight)
    order, half = np.argsort(x, kind="stable"), len(x) // 2
    run, rise = (values[order[-half:]] - values[order[:half]] for values in (x, y))
    residual = y - x * (np.median(rise[run > 0] / run[run > 0]) if (run > 0).any() else 3.0)
    for _ in range(4):
        residual = np.abs(residual - np.median(residual))
        far = residual > max(OUTLYING * 1.4826 * np.median(residual), LEAST_OUTLYING)
        design = np.column_stack([np.ones(len(x)), x])
        residual = y - design @ np.linalg.lstsq(design[~far], y[~far], rcond=None)[0]
    return far


def weight_curve(sex: str, length: np.ndarray, weight: np.ndarray, cluster: np.ndarray) -> WeightCurve | None:
    """Least squares of ln weight on ln length. None if the fish are too few, or all of a size."""
    if len(length) < FEWEST_WEIGHED or len(np.unique(length)) < 3:
        return None
    design, y = np.column_stack([np.ones(len(length)), np.log(length)]), np.log(weight)
    inverse = np.linalg.inv(design.T @ design)
    fitted = inverse @ design.T @ y
    residual = y - design @ fitted
    variance = residual @ residual / (len(y) - 2)
    se = _errors(np.eye(2), variance * inverse, design * residual[:, None] @ inverse, cluster)
    return WeightCurve(sex, len(y), math.exp(fitted[0]), *map(float, (fitted[1], *se, math.sqrt(variance))))


def maturity_curve(
    sex: str, length: np.ndarray, mature: np.ndarray, fish: np.ndarray, cluster: np.ndarray
) -> MaturityCurve | None:
    """A logistic regression with Firth's penalty, which stays finite where the stages do not overlap in length.

    None if the fish are too few, if maturity does not clearly rise, or if it passes a half outside their lengths.
    """
    if fish.sum() < FEWEST_STAGED or min(fish @ mature, fish @ ~mature) < FEWEST_OF_A_KIND or np.ptp(length) == 0:
        return None
    centre, scale = length.mean(), length.std()
    design, beta = np.column_stack([np.ones(len(length)), (length - centre) / scale]), np.zeros(2)
    for _ in range(200):
        share = 0.5 + 0.5 * np.tanh(design @ beta / 2)
        information = fish * (share * (1 - share)).clip(1e-12)
        inverse = np.linalg.inv(design.T * information @ design)
        leverage = information * (design @ inverse * design).sum(axis=1)
        step = inverse @ design.T @ (fish * (mature - share) + leverage * (0.5 - share))
        beta += step / max(1, np.abs(step).max() / 5)
        if np.abs(step).max() < 1e-8:
            break
    if beta[1] < 2 * math.sqrt(inverse[1, 1]):
        return None
    standard = (np.array([0, math.log(19)]) - beta[0]) / beta[1]
    points = centre + scale * standard
    if not length.min() < points[0] < length.max():
        return None
    slopes = -scale / beta[1] * np.column_stack([np.ones(2), standard]) / points[:, None]
    log_sd = _errors(slopes, inverse, design * (fish * (mature - share))[:, None] @ inverse, cluster)
    return MaturityCurve(sex, *map(float, (fish.sum(), *points, *log_sd)))


def _errors(slopes: np.ndarray, covariance: np.ndarray, influence: np.ndarray, cluster: np.ndarray) -> np.ndarray:
    """Of `slopes` times the coefficients: the larger of the model's own error, and the sandwich over clusters."""
    variance = (slopes @ covariance * slopes).sum(axis=1)
    labels, member = np.unique(cluster, return_inverse=True)
    if (count := len(labels)) >= _FEWEST_CLUSTERS:
        sums = np.array([np.bincount(member, each) for each in slopes @ influence.T])
        variance = np.maximum(variance, (sums**2).sum(axis=1) * count / (count - 2))
    return np.sqrt(variance)

"""Coordinates in which the posterior is close to a standard normal."""

from typing import Any

from lime_jax.engine.arrays import Array, namespace
from lime_jax.engine.sampling.kernels import Frame


def frame_of(centre: Array, covariance: Array) -> Frame:
    """From a normal approximation; plain coordinates if that failed."""
    xp = namespace(centre, covariance)
    covariance = xp.where(xp.isfinite(covariance).all(), covariance, 0.01 * xp.eye(len(centre)))
    size = xp.sqrt(xp.diag(covariance))
    correlation = covariance / size / size[:, None]
    return Frame(centre, size[:, None] * _power(xp, correlation, 0.5), _power(xp, correlation, -0.5) / size)


def refined(frame: Frame, positions: Array, scores: Array, weights: Array) -> Frame:
    """A better frame from weighted draws and their scores.

    For a normal posterior the covariance of the scores is the inverse of that of the draws. The geometric
    mean of these two estimates needs far fewer draws than the first alone, and it narrows the frame where
    the density has a steep wall.
    """
    xp = namespace(frame, positions)
    n, size = weights.sum(), len(frame.centre)
    centre = weights @ positions / n
    draws, slopes = (positions - centre) @ frame.inverse.T, (scores - weights @ scores / n) @ frame.factor
    # Both shrink towards the present frame.
    spread, precision = ((x.T @ (x * weights[:, None]) + 5 * xp.eye(size)) / (n + 5) for x in (draws, slopes))
    root, inverse_root = _power(xp, precision, 0.5), _power(xp, precision, -0.5)
    covariance = inverse_root @ _power(xp, root @ spread @ root, 0.5) @ inverse_root
    return Frame(centre, frame.factor @ _power(xp, covariance, 0.5), _power(xp, covariance, -0.5) @ frame.inverse)


def _power(xp: Any, matrix: Array, exponent: float) -> Array:
    values, axes = xp.linalg.eigh(xp.where(xp.isfinite(matrix).all(), matrix, xp.eye(len(matrix))))
    return (axes * xp.maximum(values, 1e-12) ** exponent) @ axes.T

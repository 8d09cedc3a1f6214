"""The length indicator that ICES's rules read, from a simulated catch. The first axis is the replicate."""

import numpy as np
from scipy.special import ndtr

from lime_jax.data.indicators import first_capture
from lime_jax.engine.runtime.arrays import Array, Values

EDGES = np.linspace(0, 1.5, 76)  # in units of Linf


def catch_lc(p: Values, ages_caught: Array, length: Array) -> np.ndarray:
    """ICES's Lc of the expected lengths, pooled over the years of arrays on (replicate, year, age)."""
    mean = (length / p["linf"][:, None, None])[..., None]
    at_age = np.diff(ndtr((EDGES - mean) / (p["cv_length"][:, None, None, None] * mean)))
    return first_capture(EDGES, np.einsum("rya,ryab->rb", ages_caught, at_age)) * p["linf"]


def mean_above(p: Values, lc: Array, ages_caught: Array, length: Array, error: Array) -> np.ndarray:
    """Each year's sample mean from `lc` up: normal, with the exact mean and variance of that share of the sample."""
    cut, sd = lc[:, None, None], p["cv_length"][:, None, None] * length
    z = (length - cut) / sd
    above, edge = ndtr(z), sd * np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
    moments = (above, length * above + edge, (length**2 + sd**2) * above + (length + cut) * edge)
    share, first, second = ((ages_caught * moment).sum(axis=-1) for moment in moments)
    with np.errstate(all="ignore"):
        mean = first / share
        variance = np.maximum(second / share - mean**2, 0) / np.maximum(share * p["fish"][:, None], 1)
        return np.maximum(mean + np.sqrt(variance) * error, lc[:, None])

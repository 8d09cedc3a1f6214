"""Catches and indices as a density reads them: lognormal about the expected value, with gaps."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.data.observations import Series
from lime_jax.data.stock import Stock, refusal
from lime_jax.engine.arrays import Array
from lime_jax.engine.densities import lognormal
from lime_jax.engine.model import Output
from lime_jax.models.fitted import Measurements, labels_where
from lime_jax.text import spans


class SeriesData(NamedTuple):
    """Axes (year, season, fleet); one season if annual, one fleet if a total. Gaps hold ones.

    `sd` is zero where the model's own SD applies.
    """

    values: Array
    observed: Array
    sd: Array

    def until(self, years: int) -> "SeriesData":
        """With gaps after the first so many years."""
        kept = (np.arange(len(self.values)) < years)[:, None, None]
        return SeriesData(np.where(kept, self.values, 1.0), self.observed * kept, self.sd)


def series_data(stock: Stock, kind: str, series: Series, years: np.ndarray, warnings: list[str]) -> SeriesData:
    observed = series.values > 0
    if not observed.any(axis=(0, 1)).all():
        raise refusal(stock, f"a {kind} series has no value above zero in the years {spans(years)}.")
    zeros = (series.values == 0).any(axis=(1, 2))
    if zeros.any():
        warnings.append(
            f"The {kind} is zero in {spans(years[zeros])}. A lognormal cannot fit zeros: they are left out."
        )
    return SeriesData(np.where(observed, series.values, 1.0), observed * 1.0, np.nan_to_num(series.sd))


def series_sd(series: SeriesData, default: Array) -> Array:
    return jnp.where(series.sd > 0, series.sd, default)


def series_density(series: SeriesData, predicted: Array, sd: Array) -> Array:
    return series.observed * lognormal(series.values, jnp.log(predicted), sd)


def draw_series(key: Array, series: SeriesData, predicted: Array, sd: Array) -> SeriesData:
    drawn = predicted * jnp.exp(sd * jax.random.normal(key, predicted.shape))
    return series._replace(values=jnp.where(series.observed > 0, drawn, 1.0))


def best_scale(series: SeriesData, predicted: Array) -> Array:
    """For each fleet, the multiple of `predicted` that leaves log residuals with a mean of zero."""
    gaps = series.observed * jnp.log(series.values / predicted)
    return jnp.exp(gaps.sum(axis=(0, 1)) / jnp.maximum(series.observed.sum(axis=(0, 1)), 1.0))


def measurements(name: str, series: SeriesData, expected: Array, sd: Array, labels: Output) -> Measurements:
    seen = series.observed > 0
    columns = series.values[seen], expected[seen], sd[seen]
    return Measurements(name, labels_where(labels, seen), *columns, logarithmic=True)


def with_gaps(series: SeriesData) -> np.ndarray:
    return np.where(series.observed > 0, series.values, np.nan)

"""The integrated model as a study's estimator. Its bins and periods are its own, so each sample is regrouped."""

from dataclasses import dataclass, replace

import jax.numpy as jnp
import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.data.stock import Stock, assemble, given_settings
from lime_jax.engine.runtime.arrays import Array
from lime_jax.models.integrated.equations import IntegratedData
from lime_jax.models.integrated.model import Integrated
from lime_jax.models.series import SeriesData
from lime_jax.studies.operating.base import Sample


@dataclass(frozen=True)
class Regrouped:
    """The model's bin for each of a sample's, its period for each year, and the years that have lengths."""

    bins: tuple[int, ...]
    periods: tuple[int, ...]
    sampled: tuple[int, ...]

    def __call__(self, data: IntegratedData, sample: Sample) -> IntegratedData:
        assert sample.lengths is not None
        bins = data.samples.counts.shape[1]
        counts = sample.lengths.sum(axis=(1, 2))[np.array(self.sampled)] @ np.eye(bins)[list(self.bins)]
        member = np.eye(len(data.shares))[list(self.periods)].T

        def by_period(series: SeriesData, yearly: Array) -> SeriesData:
            seen = yearly > 0
            mean = member @ jnp.where(seen, yearly, 0.0) / (member @ seen).clip(1)
            return series._replace(values=jnp.where(mean > 0, mean, 1.0).reshape(series.values.shape))

        catch, indices = data.catch, data.indices
        if catch is not None and sample.catch is not None:
            catch = by_period(catch, sample.catch.sum(axis=(1, 2)))
        if indices is not None:
            indices = indices._replace(series=by_period(indices.series, jnp.asarray(sample.index).mean(axis=1)))
        rows = np.eye(len(data.samples.counts))[
            :, np.unique(np.array(self.periods)[list(self.sampled)], return_inverse=True)[1]
        ]
        return replace(data, samples=data.samples._replace(counts=rows @ counts), catch=catch, indices=indices)


def prepared(template: Stock) -> tuple[Integrated, Regrouped]:
    """A template's fish may all be in one bin, so they are first spread over every bin that a sample could fill."""
    seen, lengths = template.observations, template.observations.lengths
    assert lengths is not None
    even = lengths.counts.mean(axis=-1, keepdims=True) + 0 * lengths.counts
    model = Integrated(assemble(given_settings(template), replace(seen, lengths=replace(lengths, counts=even))))
    bins = np.searchsorted(model.data.samples.edges[1:-1], midpoints(lengths.edges))
    periods = model.data.time.of_year
    sampled = np.flatnonzero(even.any(axis=(1, 2, 3)))
    return model, Regrouped(*(tuple(places.tolist()) for places in (bins, periods, sampled)))

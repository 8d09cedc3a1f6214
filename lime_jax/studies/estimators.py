"""The built-in models as a study's estimators: how each takes a simulated sample."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp

from lime_jax.engine.arrays import Array
from lime_jax.engine.batch import Width
from lime_jax.studies.operating.world import Sample


class Estimator(NamedTuple):
    """`adapt(data, sample)` gives the model's data for a sample, which must hold the observations in `needs`."""

    adapt: Callable[[Any, Sample], Any]
    needs: tuple[str, ...]
    width: Width = Width()
    ignores: tuple[str, ...] = ()


def on_bins(counts: Array, like: Array) -> Array:
    """Counts on an estimator's bins, which go on further if it takes the fish to grow larger."""
    extra = like.shape[-1] - counts.shape[-1]
    return jnp.pad(counts, [(0, 0)] * (counts.ndim - 1) + [(0, extra)])


def _lime(data: Any, sample: Sample) -> Any:
    assert sample.lengths is not None
    counts = sample.lengths.reshape(-1, *sample.lengths.shape[2:])[data.structure.first_sample :]
    return replace(
        data.with_counts(on_bins(counts, data.counts)),
        catch=data.catch and data.catch._replace(values=sample.catch),
        index=data.index and data.index._replace(values=sample.index),
    )


def _lbspr(data: Any, sample: Sample) -> Any:
    assert sample.lengths is not None
    return replace(data, counts=on_bins(sample.lengths.sum(axis=(1, 2))[-len(data.years) :], data.counts))


def _mean_length(data: Any, sample: Sample) -> Any:
    return replace(data, mean=sample.mean_length)


ESTIMATORS = {
    "lime": Estimator(_lime, ("lengths",)),
    "lbspr": Estimator(_lbspr, ("lengths",), Width(1, 10), ignores=("catch", "index")),
    "gedamke-hoenig": Estimator(_mean_length, ("mean_lengths",), Width(1, 50)),
    "beverton-holt": Estimator(_mean_length, ("mean_lengths",), Width(50, 1)),
}

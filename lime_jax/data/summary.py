"""What was read, as rows for `check`."""

from typing import Any

import numpy as np

from lime_jax.data.stock import Stock


def sample_rows(stock: Stock) -> list[dict[str, Any]]:
    """`n_fish` and `mean_length` for each year, season and fleet that has fish."""
    lengths, means = stock.observations.lengths, stock.observations.mean_lengths
    samples: list[tuple[int, int | None, str | None, float, float]] = []
    if lengths is not None:
        fish, seasonal = lengths.counts.sum(axis=-1), lengths.counts.shape[1] > 1
        for y, s, g in np.argwhere(fish > 0).tolist():
            samples.append((y, s + 1 if seasonal else None, lengths.fleets[g], fish[y, s, g], lengths.mean[y, s, g]))
    elif means is not None:
        samples = [(y, None, None, means.n[y], means.mean[y]) for y in np.flatnonzero(means.n > 0).tolist()]
    return [
        dict(name=name, year=int(stock.years[y]), season=season, fleet=fleet, estimate=float(value),
             se=None, lower=None, upper=None)
        for y, season, fleet, n, mean in samples
        for name, value in (("n_fish", n), ("mean_length", mean))
    ]  # fmt: skip

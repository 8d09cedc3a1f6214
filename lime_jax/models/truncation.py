"""A stock as it stood at the end of an earlier year."""

from dataclasses import replace

from lime_jax.data.observations import MeanLengths, Series
from lime_jax.data.stock import Stock, assemble, given_settings


def truncated(stock: Stock, last_year: int) -> Stock:
    """The bins and fleets stay. A catch or index that began later is left out."""
    seen, kept = stock.observations, int((stock.years <= last_year).sum())

    def shorter(series: Series | None) -> Series | None:
        if series is None or not (series.values[:kept] > 0).any():
            return None
        return Series(series.values[:kept], series.sd[:kept], series.fleets)

    lengths, means = seen.lengths, seen.mean_lengths
    if lengths is not None:
        measured = lengths.measured[lengths.measured[:, 0] < kept]
        lengths = replace(
            lengths, counts=lengths.counts[:kept], mean=lengths.mean[:kept], measured=measured, as_read=None
        )
    earlier = replace(
        seen,
        years=seen.years[:kept],
        lengths=lengths,
        catch=shorter(seen.catch),
        index=shorter(seen.index),
        mean_lengths=means and MeanLengths(means.mean[:kept], means.n[:kept]),
    )
    return assemble(given_settings(stock), earlier)

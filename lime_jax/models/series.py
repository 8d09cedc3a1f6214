"""Catches and indices as a model reads them: arrays with gaps, by season and fleet or as yearly totals."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from lime_jax.data.observations import Fleets, Series, averaged, summed
from lime_jax.data.stock import Stock, refusal
from lime_jax.engine.model.observations import Lognormal
from lime_jax.engine.model.parameters import Output
from lime_jax.engine.runtime.arrays import Array, namespace
from lime_jax.reporting.messages import Message


class SeriesData(NamedTuple):
    """Axes (year, season, fleet); one season if annual, one fleet if a total. Gaps hold ones.

    `sd` is zero where the model's own SD applies.
    """

    values: Array
    observed: Array
    sd: Array

    def about(self, expected: Array, sd: Array | float) -> Lognormal:
        """The series as an observation, with `sd` where the file gave none."""
        return Lognormal(self.values, expected, namespace(self.sd, sd).where(self.sd > 0, self.sd, sd), self.observed)


def series_data(stock: Stock, kind: str, series: Series, years: np.ndarray, warnings: list[str]) -> SeriesData:
    observed = series.values > 0
    if not observed.any(axis=(0, 1)).all():
        raise refusal(stock, Message("series_all_zero", kind=kind, years=years))
    zeros = (series.values == 0).any(axis=(1, 2))
    if zeros.any():
        warnings.append(Message("zeros_left_out", kind=kind, years=years[zeros]))
    return SeriesData(np.where(observed, series.values, 1.0), observed * 1.0, np.nan_to_num(series.sd))


def best_scale(series: SeriesData, predicted: Array) -> Array:
    """For each fleet, the multiple of `predicted` that leaves log residuals with a mean of zero."""
    gaps = series.observed * jnp.log(series.values / predicted)
    return jnp.exp(gaps.sum(axis=(0, 1)) / jnp.maximum(series.observed.sum(axis=(0, 1)), 1.0))


@dataclass(frozen=True, eq=False)
class Annual:
    """`kept` says which of the stock's years are modelled. A catch of zero is not marked as observed."""

    years: np.ndarray
    kept: np.ndarray
    catch: SeriesData
    index: SeriesData
    surveys: Fleets

    def labels(self, kind: str) -> Output:
        fleets = self.surveys if kind == "index" else (None,)
        return Output("log", {"year": self.years[:, None, None], "fleet": np.array(fleets, dtype=object)})


def annual(stock: Stock, method: str, fewest: int, notes: list[str], warnings: list[str]) -> Annual:
    """The years from the first catch to the last, of which `fewest` must have an index."""
    seen = stock.observations
    if seen.catch is None or seen.index is None:
        absent = [kind for kind in ("catch", "index") if getattr(seen, kind) is None]
        lines = " and ".join(f'{kind} = "{kind}.csv"' for kind in absent)
        raise refusal(stock, Message("needs_catch_and_index", method=method, lines=lines))
    total = summed(summed(seen.catch, axis=1), axis=2)
    if seen.catch.values[0].size > 1:
        notes.append(Message("catch_pooled"))
    reported = np.isfinite(seen.catch.values).any(axis=(1, 2))
    kept = np.maximum.accumulate(reported) & np.maximum.accumulate(reported[::-1])[::-1]
    if (gaps := kept & np.isnan(total.values[:, 0, 0])).any():
        raise refusal(stock, Message("needs_whole_catch", method=method, years=stock.years[gaps]))
    if not kept.all():
        warnings.append(Message("years_without_catch", years=stock.years[~kept]))
    if seen.index.values.shape[1] > 1:
        notes.append(Message("index_averaged"))
    years, index = stock.years[kept], averaged(seen.index)
    usable = (index.values[kept] > 0).sum(axis=(0, 1)) > 1
    if (indexed := (index.values[kept][..., usable] > 0).any(axis=(1, 2)).sum()) < fewest:
        raise refusal(stock, Message("too_few_index_years", method=method, fewest=fewest, indexed=indexed))
    surveys = tuple(fleet for fleet, used in zip(index.fleets, usable, strict=True) if used)
    if left := [str(fleet) for fleet in index.fleets if fleet not in surveys]:
        warnings.append(Message("short_index_left_out", indices=left, years=years))
    index = Series(index.values[kept][..., usable], index.sd[kept][..., usable], surveys)
    catch = series_data(stock, "catch", Series(total.values[kept], total.sd[kept], (None,)), years, [])
    return Annual(years, kept, catch, series_data(stock, "index", index, years, warnings), surveys)

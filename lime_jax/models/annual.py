"""Yearly totals for the methods that follow one fishery through an unbroken catch series."""

from dataclasses import dataclass

import numpy as np

from lime_jax.data.observations import Fleets, Series
from lime_jax.data.series.totals import averaged, summed
from lime_jax.data.stock import Stock, refusal
from lime_jax.engine.model import Output
from lime_jax.models.series import SeriesData, series_data
from lime_jax.text import spans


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
        raise refusal(stock, f"{method} needs a catch and an index. Add {lines} under [data].")
    total = summed(summed(seen.catch, axis=1), axis=2)
    if seen.catch.values[0].size > 1:
        notes.append("The catch was added up over fleets and seasons.")
    reported = np.isfinite(seen.catch.values).any(axis=(1, 2))
    kept = np.maximum.accumulate(reported) & np.maximum.accumulate(reported[::-1])[::-1]
    if (gaps := kept & np.isnan(total.values[:, 0, 0])).any():
        raise refusal(
            stock,
            f"{method} needs the whole catch of every year, but some or all is missing in {spans(stock.years[gaps])}. "
            "Fill it in, with 0 where nothing was caught, or shorten the series with data.first_year and last_year.",
        )
    if not kept.all():
        warnings.append(f"There is no catch for {spans(stock.years[~kept])}, so other data from then are left out.")
    if seen.index.values.shape[1] > 1:
        notes.append("The index was averaged over each year's seasons.")
    years, index = stock.years[kept], averaged(seen.index)
    usable = (index.values[kept] > 0).sum(axis=(0, 1)) > 1
    if (indexed := (index.values[kept][..., usable] > 0).any(axis=(1, 2)).sum()) < fewest:
        raise refusal(stock, f"{method} needs an index in at least {fewest} years that have a catch; it has {indexed}.")
    surveys = tuple(fleet for fleet, used in zip(index.fleets, usable, strict=True) if used)
    if left := [str(fleet) for fleet in index.fleets if fleet not in surveys]:
        warnings.append(f"Index {', '.join(left)} has fewer than two values in {spans(years)}, and is left out.")
    index = Series(index.values[kept][..., usable], index.sd[kept][..., usable], surveys)
    catch = series_data(stock, "catch", Series(total.values[kept], total.sd[kept], (None,)), years, [])
    return Annual(years, kept, catch, series_data(stock, "index", index, years, warnings), surveys)

"""A fitted stock under other plans for sampling it: more or fewer fish and years, and other recruitment."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.data.observations import Series
from lime_jax.data.stock import Stock, assemble, given_settings
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.runtime.arrays import Values
from lime_jax.errors import InputError, check_whole, suggestion
from lime_jax.models.base import StockModel
from lime_jax.text import Row

FACTORS = ("fish", "years", "sigma_r")


def cells_of(model: Model, factors: Mapping[str, Any]) -> list[Row]:
    """Every combination of the levels."""
    if not isinstance(model, StockModel) or model.stock.observations.lengths is None:
        raise InputError("`factors` needs a built-in model of a stock with lengths.")
    levels = {name: np.atleast_1d(given).tolist() for name, given in factors.items()}
    for name, own in levels.items():
        if name not in FACTORS or not own:
            raise InputError(f"`factors` takes a list of levels for {', '.join(FACTORS)}. {suggestion(name, FACTORS)}")
        if name == "sigma_r" and name not in model.parameters:
            raise InputError(f"Recruitment does not vary in {model.title}, so sigma_r cannot be a factor.")
        for level in own:
            if name != "sigma_r":
                check_whole(name, level, 1, 200 if name == "years" else 10**7)
            elif not (isinstance(level, Real) and 0 < float(level) <= 2):
                raise InputError(f"sigma_r must be above 0 and at most 2, not {level!r}.")
    return [dict(zip(levels, chosen, strict=True)) for chosen in itertools.product(*levels.values())]


def planned(model: StockModel, values: Values, cell: Row) -> tuple[StockModel, Values]:
    """The model under the plan, and its true values. Years before the stock's own repeat its first."""
    other = model.rebuilt(_resampled(model.stock, cell.get("fish"), cell.get("years")))
    truth = dict(problem_of(other).values)
    for name, start in truth.items():
        if name in values and np.shape(values[name])[1:] == start.shape[1:]:
            own = values[name]
            truth[name] = own[np.arange(len(own) - len(start), len(own)).clip(0)] if start.ndim else own
    return other, truth | ({"sigma_r": np.asarray(float(cell["sigma_r"]))} if "sigma_r" in cell else {})


def _resampled(stock: Stock, fish: int | None, count: int | None) -> Stock:
    """Lengths in each of the last `count` years, shared among seasons and fleets as they are now."""
    seen, lengths = stock.observations, stock.observations.lengths
    assert lengths is not None
    sampled, last = seen.years[lengths.counts.any(axis=(1, 2, 3))], int(seen.years[-1])
    planned_years = sampled if count is None else np.arange(last - count + 1, last + 1)
    others: Sequence[Series | None] = (seen.catch, seen.index, seen.effort)
    firsts = [seen.years[np.isfinite(one.values).any(axis=(1, 2))][0] for one in others if one is not None]
    years = np.arange(min([planned_years[0], *firsts]), last + 1)
    pooled = lengths.counts.sum(axis=0)
    shares = pooled.sum(axis=-1, keepdims=True) / pooled.sum()
    sizes = np.round(shares * (fish or pooled.sum() / len(sampled)))
    counts = np.isin(years, planned_years)[:, None, None, None] * (
        sizes * pooled / (shares * pooled.sum()).clip(1e-300)
    )
    middle, by_year = midpoints(lengths.edges), counts.sum(axis=(1, 2))
    year, place = np.nonzero(by_year)
    with np.errstate(invalid="ignore"):
        mean = counts @ middle / counts.sum(axis=-1)
    measured = np.column_stack([year, middle[place], by_year[year, place]])

    def moved(series: Series | None) -> Series | None:
        rows, before = (years - seen.years[0]).clip(0), (years < seen.years[0])[:, None, None]
        if series is None:
            return None
        return Series(
            np.where(before, np.nan, series.values[rows]), np.where(before, np.nan, series.sd[rows]), series.fleets
        )

    catch, index, effort = map(moved, others)
    lengths = replace(lengths, counts=counts, mean=mean, measured=measured, as_read=None)
    lengths = replace(lengths, dated=None, trips=None, dated_by_sex=None)
    changed = replace(seen, years=years, lengths=lengths, mean_lengths=None, catch=catch, index=index, effort=effort)
    return assemble(given_settings(stock), changed)

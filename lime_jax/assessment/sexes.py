"""Growth by sex, from fitting each sex's dated fish as a stock of its own."""

import math
from typing import NamedTuple

import numpy as np

from lime_jax.assessment.fit import Fit, fit_model
from lime_jax.assessment.report.growth import growth_draws
from lime_jax.data.months import has_months
from lime_jax.data.observations import SEXES, Lengths, Observations
from lime_jax.data.stock import Stock, assemble, follows_months, given_settings
from lime_jax.models.integrated.model import Integrated

FEWEST_OF_A_SEX = 300
# What holds for both sexes. A given Linf or k would pull the two fits together, and hide a difference.
_SHARED = {
    "life_history": ("m", "m_source", "max_observed_age", "t0", "cv_length"),
    "integrated": ("selectivity", "selectivity_changes", "surveys", "trust"),
    "data": ("length_unit",),
}


class Ratio(NamedTuple):
    """The males' median over the females'. The two fits are taken as independent, so `log_sd` errs on the wide side."""

    value: float
    log_sd: float


class SexRatios(NamedTuple):
    linf: Ratio
    k: Ratio
    fits: dict[str, Fit]


def male_ratios(stock: Stock) -> SexRatios | None:
    """The male-to-female ratios of Linf and k. None if either sex has too few dated fish, or no converged fit."""
    stocks = {sex: one for sex in SEXES if (one := of_one_sex(stock, sex)) is not None}
    if len(stocks) < len(SEXES):
        return None
    fits = {sex: fit_model(Integrated(one), progress=False) for sex, one in stocks.items()}
    if not all(fit.converged for fit in fits.values()):
        return None
    female, male = (np.log(growth_draws(fits[sex])[:2]) for sex in ("female", "male"))
    linf, k = (
        Ratio(math.exp(np.median(his) - np.median(hers)), math.hypot(his.std(), hers.std()))
        for his, hers in zip(male, female, strict=True)
    )
    return SexRatios(linf, k, fits)


def of_one_sex(stock: Stock, sex: str) -> Stock | None:
    """Its dated lengths alone; None if they are too few to follow."""
    whole, years = stock.observations.lengths, stock.years
    if whole is None or whole.dated_by_sex is None or not follows_months(stock):
        return None
    rows = whole.dated_by_sex
    rows = rows[(rows[:, 4] == SEXES[sex]) & (rows[:, 0] >= years[0]) & (rows[:, 0] < years[-1] + 1), :4]
    if rows[:, 3].sum() < FEWEST_OF_A_SEX:
        return None
    year, fleet, place = rows[:, :3].T.astype(int)
    years, middle = np.arange(year.min(), year.max() + 1), (whole.edges[1:] + whole.edges[:-1]) / 2
    counts = np.zeros((len(years), 1, *whole.counts.shape[2:]))
    np.add.at(counts, (year - years[0], 0, fleet, place), rows[:, 3])
    with np.errstate(invalid="ignore"):
        mean = counts @ middle / counts.sum(axis=-1)
    measured = np.column_stack([year - years[0], middle[place], rows[:, 3]])
    lengths = Lengths(whole.edges, counts, whole.fleets, mean, measured, unit=whole.unit, dated=rows, trips=whole.trips)
    given = given_settings(stock)
    tables = {
        table: {key: given[table][key] for key in keys if key in given.get(table, {})}
        for table, keys in _SHARED.items()
    }
    own = assemble({"name": f"{stock.name}, {sex}s", **tables}, Observations(years, lengths), stock._source)
    return own if has_months(lengths, years) else None

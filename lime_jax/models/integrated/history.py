"""What the catch, and what people know, say of the course of fishing."""

import math

import numpy as np

from lime_jax.data.observations import Series
from lime_jax.data.stock import Stock, refusal
from lime_jax.engine.model.densities import Z_95
from lime_jax.models.integrated import grids
from lime_jax.models.integrated.arrays import History
from lime_jax.reporting.messages import Message

NO_CATCH = 1e-5  # of the peak: a catch of zero counts as this much, and so as all but no fishing
FASTEST_DECLINE = 0.8  # a year, in the log of the catch that a collapsing stock can give
DEEP = 1.5  # a fall in the log of the catch
FOLLOWS = 0.3  # the share of a lesser fall that is put down to fishing, in a managed fishery
JUMPS = 1.0  # the SD of a step in ln F, for each unit of a step in the log of the catch, in units of `sigma_f`
MOMENTUM = 10.0
TREND, TREND_SD, HELD_SD = 0.6, 0.3, 0.15  # in ln F, over a span in which effort rose or fell, or held
UNFISHED = 0.01  # F before fishing began, as a share of its later level


def history(stock: Stock, starts: np.ndarray, catch: Series | None, effort: Series | None) -> tuple[History, float]:
    """Also how far today's ln F is under its level at the peak of the catch, if the fishery is managed."""
    years, mean_of, known = np.arange(starts[0], starts[-1]), grids.averaging(starts), stock.settings.history
    expected, steps, eased = np.zeros((2, len(years))), np.ones(len(years) - 1), 0.0
    developing = np.zeros((1, len(years)))
    if (series := catch or effort) is not None:
        values = floored(series.values[:, 0, 0])
        logs = np.interp(years, stock.years[values > 0], np.log(values[values > 0]))
        expected = _implied(logs)
        eased = float(expected[1, -1] - expected[0, -1])
        expected[1] -= eased
        steps += (JUMPS * np.minimum(abs(np.diff(logs)), 1.0)) ** 2
        developing = _still_developing(logs)
    if known.fishing_began is not None:
        begun = 1 / (1 + np.exp(np.clip((known.fishing_began - years) * 3.66 / known.fishing_began_doubt, -50, 50)))
        expected = np.minimum(expected, expected.clip(0) + np.log(np.maximum(begun / begun[-1], UNFISHED)))

    claims, in_year = [], grids.members(starts, years).T
    for spell in known.effort:
        since, until = (min(max(year, years[0]), years[-1]) for year in (spell.since, spell.until or years[-1]))
        if until <= since:
            raise refusal(stock, Message("effort_spell_too_late", since=spell.since, last_year=years[-1]))
        change = {"rose": TREND, "held": 0.0, "fell": -TREND}[spell.trend]
        if series is None:
            expected += change * (np.interp(years, [since, until], [-1.0, 0.0]))
        contrast = in_year[until - years[0]] - in_year[since - years[0]]
        claims.append(([contrast, 0 * contrast], change, spell.doubt or (TREND_SD if change else HELD_SD)))
    for state in known.depletion:
        if state.year > years[-1]:
            raise refusal(stock, Message("depletion_after_last_year", year=state.year, last_year=years[-1]))
        period, (low, high) = in_year[max(state.year - years[0], 0)], np.log([state.lower, state.upper])
        claims.append(([0 * period, period], (low + high) / 2, (high - low) / (2 * Z_95)))

    ago = np.append(np.cumsum(steps[::-1])[::-1], 0.0)
    walk = mean_of @ (np.minimum(ago, ago[:, None]) + developing.T @ developing) @ mean_of.T
    weights, claimed, sd = (np.array([claim[part] for claim in claims], float) for part in range(3))
    departures = grids.independent(mean_of @ mean_of.T, walk)
    by_period = np.log(np.exp(expected) @ mean_of.T)
    return History(by_period, departures, weights.reshape(-1, 2, len(walk)), claimed, sd), eased


def share_of_peak(catch: Series) -> float:
    """The latest catch over the highest mean of five years running, and 1 at most."""
    values = catch.values[np.isfinite(catch.values)]
    span = min(5, len(values))
    return min(float(values[-1] / np.convolve(values, np.ones(span) / span, mode="valid").max()), 1.0)


def floored(series: np.ndarray) -> np.ndarray:
    return series + NO_CATCH * np.nanmax(series)


def _still_developing(logs: np.ndarray) -> np.ndarray:
    """A catch that grew fast and then levelled off may hide fishing that still grows as fast, on a shrinking stock.

    Each row is that doubt over one span of recent years: in each year's ln F beside today's, in units of `sigma_f`.
    """
    ago = np.arange(len(logs))[::-1]
    earlier, later = (logs[(first <= ago) & (ago < first + 3)] for first in (10, 3))
    growth = (later.mean() - earlier.mean()) / 7 if len(earlier) and logs[-1] > logs.max() - 0.7 else 0.0
    return MOMENTUM * np.clip(growth - 0.05, 0, 0.5) * np.minimum(ago, np.array([[2], [4], [8]]))


def _implied(logs: np.ndarray) -> np.ndarray:
    """ln F about its level, for an open fishery and a managed one, from the log of each year's catch.

    In either, fishing was light before the catch first grew, and after it stopped faster than a stock can collapse.
    Only in a managed fishery is a slower fall put down to fishing too. That is smoothed, or the catch would seem to
    confirm what it was used to predict.
    """
    smooth = np.log(np.convolve(np.pad(np.exp(logs), 2, mode="edge"), np.ones(5) / 5, mode="valid"))
    able = logs.copy()
    for year in range(1, len(logs)):
        # A stock that is hardly fished does not shrink.
        decline = FASTEST_DECLINE * min(1.0, 4 * math.exp(logs[year] - able[year - 1]))
        able[year] = max(able[year], able[year - 1] - decline)

    def beyond(fall: np.ndarray) -> np.ndarray:
        """All of a deep fall, and little of a slight one."""
        return -fall * np.expm1(-((fall.clip(max=0) / DEEP) ** 2))

    growing, stopped = beyond(np.maximum.accumulate(logs) - smooth.max()), beyond(logs - able)
    fallen = smooth - np.maximum.accumulate(smooth) + beyond(logs - smooth)
    eased = FOLLOWS * fallen + (1 - FOLLOWS) * beyond(fallen / 2) * 2
    return growing + np.array([stopped, np.minimum(stopped, eased)])

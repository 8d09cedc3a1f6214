"""The overfishing limit (OFL), acceptable biological catch (ABC) and annual catch limit (ACL) of an assessment."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from lime_jax.assessment.estimates import blank_row
from lime_jax.assessment.fit import Fit
from lime_jax.assessment.posterior import Posterior
from lime_jax.biology.population import fishing_for
from lime_jax.biology.projection import MAX_F, AgeStructuredStock
from lime_jax.data.stock import Stock, refusal
from lime_jax.engine.runtime.arrays import Array
from lime_jax.engine.runtime.batch import Width, run_batch
from lime_jax.errors import InputError, check_whole, is_within
from lime_jax.models.integrated.future import Fish, LastYear, Projected, fish_of
from lime_jax.models.integrated.model import Integrated
from lime_jax.reporting.estimates import interval_of
from lime_jax.reporting.messages import Message
from lime_jax.text import Row, number

MOST_DRAWS, MOST_YEARS = 2000, 20
# The Pacific Fishery Management Council's sigma grows by this share of its first value each year, up to that of its
# least certain stocks (as in its PEPtools package).
SIGMA_GROWTH, LARGEST_SIGMA = 0.075, 2.0
WIDTH = Width(lanes=1, rounds=100)


class Request(NamedTuple):
    """interim: the catch of each year between the data and the first advice. ramp: the depletions at its two ends."""

    p_star: float
    sigma: float | None
    ramp: tuple[float, float] | None
    years: int
    interim: list[float]


class CatchLimits(NamedTuple):
    """`draws` are the OFL's, by year."""

    request: Request
    rows: list[Row]
    draws: dict[int, np.ndarray]


def checked_request(
    stock: Stock, p_star: float, sigma: float | None, ramp: bool, years: int, interim: Sequence[float] | float
) -> Request:
    """The request for catch limits, checked. It needs no fit, so a command can refuse before fitting."""
    catches: list[Any] = [interim] if np.ndim(interim) == 0 else list(interim)  # type: ignore[arg-type]
    check_whole("years", years, 1, MOST_YEARS)
    if not is_within(p_star, 0.01, 0.5):
        raise InputError(f"p_star is the accepted chance of overfishing, from 0.01 to 0.5; not {p_star!r}.")
    if sigma is not None and not is_within(sigma, 0, 3):
        raise InputError(f"sigma must be a log SD from 0 to 3, not {sigma!r}.")
    if len(catches) > MOST_YEARS or not all(is_within(catch, 0, 1e300) for catch in catches):
        raise InputError(f"interim_catch must be up to {MOST_YEARS} catches, none negative; not {interim!r}.")
    if not isinstance(ramp, bool):
        raise InputError("ramp is true or false. Its points are management.ramp_top and ramp_bottom.")
    if stock.observations.catch is None:
        raise refusal(stock, Message("ofl_needs_catch"), "data.catch")
    top, bottom = stock.settings.management.ramp_top, stock.settings.management.ramp_bottom
    if ramp and bottom >= top:
        raise refusal(stock, Message("ramp_reversed", bottom=bottom, top=top))
    return Request(float(p_star), sigma, (top, bottom) if ramp else None, int(years), [*map(float, catches)])


@dataclass(frozen=True)
class _FirstYear:
    """The stock at the start of the year after the data, and the F at the target SPR."""

    projected: Projected
    spr: float

    def __call__(self, fish: Fish, draw: tuple[LastYear, Array]) -> tuple[tuple[Array, ...], Array]:
        last = self.projected(draw[0], fish)
        return tuple(last.fished(last.current_f, draw[1])[0]), last.at_spr(self.spr)[0]


def _at_rate(_: None, draw: tuple[tuple[Array, ...], Array]) -> tuple[Array, Array]:
    stock = AgeStructuredStock(*draw[0])
    return stock.fished(draw[1], jnp.zeros(()))[1], stock.depletion


def _after_catch(catch: Array, draw: tuple[tuple[Array, ...], Array]) -> tuple[tuple[Array, ...], Array]:
    stock, shock = AgeStructuredStock(*draw[0]), draw[1]
    following, taken = stock.fished(fishing_for(lambda f: stock.fished(f, shock)[1], catch, MAX_F), shock)
    return tuple(following), taken


def catch_limits(
    result: Fit | Posterior,
    model: Integrated,
    request: Request,
    draws: int,
    seed: int,
    notes: list[str],
    warnings: list[str],
) -> CatchLimits:
    random, count, spr = (
        np.random.default_rng(seed),
        min(draws, MOST_DRAWS),
        model.stock.settings.reference_points.spr_target,
    )
    now, first = model.today(result._drawn(count, random)), int(model.stock.years[-1]) + 1
    shocks = random.standard_normal((1 + len(request.interim) + request.years, count))
    stocks, f = run_batch(_FirstYear(model.outlook, spr), fish_of(model.data), (now, shocks[0]), WIDTH.here())
    if (unlimited := ~(f < MAX_F)).mean() > 0.05:
        warnings.append(Message("no_f_reaches_target", share=unlimited.mean(), max_f=MAX_F))
    rows, by_year, f = [], {}, np.where(unlimited, MAX_F, f)
    for ahead, shock in enumerate(shocks[1:]):
        year = first + ahead
        if ahead < len(request.interim):
            catch = request.interim[ahead]
            rows.append(_row("interim_catch", year, estimate=catch))
        else:
            ofl, depletion = run_batch(_at_rate, None, (stocks, f), WIDTH.here())
            median, lower, upper = interval_of(ofl).values()
            state = float(np.median(depletion))
            by_year[year], sigma = ofl, request.sigma and grown_sigma(request.sigma, ahead)
            rows.append(_row("ofl", year, estimate=median, se=ofl.std(), lower=lower, upper=upper))
            catches = {"abc": acceptable_catch(ofl, request.p_star, sigma)}
            if request.ramp:
                catches["acl"] = catches["abc"] * ramp_share(state, *request.ramp)
            for name, catch in catches.items():  # the last is the one that is caught
                rows.append(_row(name, year, estimate=catch, p_overfishing=(ofl < catch).mean(), depletion=state))
        if ahead < len(shocks) - 2:
            stocks, taken = run_batch(_after_catch, np.asarray(catch), (stocks, shock), WIDTH.here())
            if (short := (taken < 0.99 * catch).mean()) > 0.05:
                warnings.append(Message("interim_catch_too_large", catch=catch, year=year, share=short))
    limits = CatchLimits(request, rows, by_year)
    _describe(limits, model.stock, notes, warnings)
    return limits


def grown_sigma(sigma: float, years_since_assessment: int) -> float:
    """The log SD of the OFL in a later year. It starts to grow in the second year after that of the assessment."""
    grown = sigma * (1 + SIGMA_GROWTH * max(years_since_assessment - 1, 0))
    return min(grown, max(sigma, LARGEST_SIGMA))


def acceptable_catch(ofl: np.ndarray, p_star: float, sigma: float | None) -> float:
    """The catch that exceeds the OFL with the chance P*: by its draws, or by a lognormal about their median."""
    if sigma is None:
        return float(np.quantile(ofl, p_star))
    return float(np.median(ofl) * math.exp(sigma * NormalDist().inv_cdf(p_star)))


def ramp_share(depletion: float, top: float, bottom: float) -> float:
    """The ACL as a share of the ABC. Below the top, the catch falls in a straight line to none at the bottom."""
    return min(top / depletion * max(depletion - bottom, 0) / (top - bottom), 1.0)


def _row(name: str, year: int, **numbers: Any) -> Row:
    return blank_row(name) | {"year": year} | {k: float(x) for k, x in numbers.items()}


def _describe(limits: CatchLimits, stock: Stock, notes: list[str], warnings: list[str]) -> None:
    request, (year, ofl) = limits.request, next(iter(limits.draws.items()))
    own_sd = float(np.log(ofl).std())
    source = (
        "that distribution"
        if request.sigma is None
        else f"a lognormal about its median, with a log SD of {request.sigma:g} that grows by "
        f"{SIGMA_GROWTH:.1%} of that a year from {int(stock.years[-1]) + 3} on"
    )
    between = "; ".join(
        f"{number(row['estimate'])} in {row['year']}" for row in limits.rows if row["name"] == "interim_catch"
    )
    notes += [
        Message(
            "how_ofl_is_set",
            spr_target=stock.settings.reference_points.spr_target,
            count=len(ofl),
            year=year,
            own_sd=own_sd,
            p_star=request.p_star,
            source=source,
        ),
        (
            Message("interim_catch_taken_as", year=year, catches=between)
            if between
            else Message("advice_starts_after_data", year=year)
        ),
        Message("later_years_assume"),
    ]
    notes.append(Message("p_star_holds_so_far"))
    if request.ramp is not None:
        notes.append(Message("acl_is_ramped", top=request.ramp[0], bottom=request.ramp[1]))
    if request.sigma is not None and (sigma := grown_sigma(request.sigma, len(request.interim))) < own_sd:
        warnings.append(Message("sigma_below_assessments", sigma=sigma, own_sd=own_sd))

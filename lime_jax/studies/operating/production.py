"""A Pella-Tomlinson stock under a given catch, of which a changing share is reported (Rudd 2017, chapter 1)."""

from typing import Annotated, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from msgspec import Meta

from lime_jax.data.observations import Observations
from lime_jax.data.settings import Positive, Table
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.errors import InputError
from lime_jax.models.production.equations import (
    ProductionData,
    depletion_at_msy,
    derived,
    expected_index,
    forward,
    lognormal_shocks,
)
from lime_jax.models.series import SeriesData
from lime_jax.studies.operating.base import FIRST_YEAR, OperatingModel, Sample, Spread, series_of

QUANTITIES = (
    "b_over_bmsy",
    "u_over_umsy",
    "msy",
    "biomass",
    "depletion",
    "harvest_rate",
    "bmsy",
    "umsy",
    "r",
    "carrying_capacity",
    "initial_depletion",
)
# A fleet cannot take its planned catch from a stock that chance has driven low.
MAX_HARVEST = 0.5


class Settings(Table, frozen=True, kw_only=True):
    carrying_capacity: Positive
    msy: Positive
    catch: Annotated[list[tuple[int, Annotated[float, Meta(ge=0)]]], Meta(min_length=2)]  # [year, catch], from year 1
    shape: Annotated[float, Meta(ge=1, le=10)] = 1.188
    initial_depletion: Annotated[float, Meta(ge=0.01, le=1)] = 0.75
    sigma_process: Spread = 0.1
    sigma_index: Spread = 0.1
    reported: tuple[Positive, Positive] = (1.0, 1.0)  # the share in the first year and in the last


class Inputs(NamedTuple):
    p: Values
    catch: Array
    reported: Array


def build(settings: Settings, tables: dict[str, Any], source: str) -> OperatingModel:
    years, knots = np.array(settings.catch).T
    if years[0] != 1 or (np.diff(years) <= 0).any() or not 5 <= years[-1] <= 200 or not knots.any():
        raise InputError(
            f"{source}: operating_model.catch must be [year, catch] pairs in rising years, from 1 to between 5 and "
            "200, with some catch above zero."
        )
    catch = np.interp(np.arange(1, years[-1] + 1), years, knots)
    names = ("carrying_capacity", "shape", "initial_depletion", "sigma_process", "sigma_index")
    p: Values = {name: np.asarray(getattr(settings, name), float) for name in names}
    with jax.enable_x64():
        p["r"] = np.asarray(settings.shape * settings.msy / (depletion_at_msy(p) * settings.carrying_capacity))
    if p["r"] > 2:
        raise InputError(f"{source}: operating_model.msy is too large for its carrying_capacity: r would be above 2.")
    reported = np.linspace(*settings.reported, len(catch))
    template = Observations(
        FIRST_YEAR + np.arange(len(catch)), catch=series_of(catch * reported), index=series_of(np.ones(len(catch)))
    )
    inputs = Inputs(p | {"q": np.array([0.01])}, catch, reported)
    return OperatingModel(simulate, inputs, QUANTITIES, template, {"production.shape": settings.shape})


def simulate(key: Array, inputs: Inputs) -> tuple[Sample, Values]:
    p, (process_key, index_key) = inputs.p, jax.random.split(key)
    shocks = lognormal_shocks(process_key, p["sigma_process"], inputs.catch.shape)
    depletion, catch = forward(p, inputs.catch, shocks, MAX_HARVEST)
    index = expected_index(p, depletion)
    index *= lognormal_shocks(index_key, p["sigma_index"], index.shape)
    truth = p | derived(
        p | {"later_depletion": depletion[1:]}, ProductionData(catch, SeriesData(index, np.ones(()), np.zeros(())))
    )
    sample = Sample(catch=(catch * inputs.reported)[:, None, None], index=index)
    return sample, {name: jnp.ravel(truth[name])[-1] for name in QUANTITIES}

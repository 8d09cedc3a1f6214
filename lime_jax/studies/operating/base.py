"""What every operating model gives a study, and the port samplers who miss large or small fish (Heery 2007)."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Annotated, Any, Literal, NamedTuple

import jax
import numpy as np
from msgspec import Meta

from lime_jax.biology.growth import logistic
from lime_jax.data.observations import Observations, Series
from lime_jax.data.settings import Table
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.programs import storable

# Each module has `Settings`, the keys of [operating_model], and `build(settings, tables, source) -> OperatingModel`.
KINDS = {
    "age-structured": "age_structured",
    "mean-length": "mean_length",
    "catch-at-age": "catch_at_age",
    "production": "production",
}
FIRST_YEAR = 2001

Spread = Annotated[float, Meta(ge=0, le=5)]


@storable
@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Sample:
    """One replicate's observations, on the axes of the operating model's template; None for what is not observed."""

    lengths: Array | None = None  # (year, season, fleet, bin)
    catch: Array | None = None  # (year, season, fleet)
    index: Array | None = None  # (year, season, survey)
    mean_length: Array | None = None  # (year,)
    catch_sd: Array | None = None  # the log SD that the analyst is told, where the operating model decides it
    index_sd: Array | None = None


class OperatingModel(NamedTuple):
    """An operating model with its settings.

    simulate(key, inputs): a `Sample`, and the true value of each quantity by name. It is pure, and a
        function of the module rather than a closure, so that cells of one shape share compiled code.
    template: observations with a sample's shapes and gaps, from which estimators are built.
    tables: stock-file settings that follow from the operating model, such as `{"data.seasons": 12}`.
    """

    simulate: Callable[[Array, Any], tuple[Sample, Values]]
    inputs: Any
    quantities: tuple[str, ...]
    template: Observations
    tables: dict[str, Any]


def module_of(kind: str) -> Any:
    return import_module(f"{__package__}.{KINDS[kind]}")


def series_of(yearly: np.ndarray) -> Series:
    return Series(yearly[:, None, None], np.full((len(yearly), 1, 1), np.nan), (None,))


class Sampled(Table, frozen=True, kw_only=True):
    """The keys of every operating model that gives lengths. The two lengths are shares of Linf."""

    sampler_misses: Literal["none", "large", "small"] = "none"
    sampler_l50: Annotated[float, Meta(gt=0, le=2)] = 0.5
    sampler_width: Annotated[float, Meta(ge=0.01, le=2)] = 0.2


def sampler_curve(settings: Sampled, linf: float) -> np.ndarray:
    """The length at which half are measured, and from there to 95%. A fair sampler's curve is flat."""
    direction = {"none": np.inf, "large": -1.0, "small": 1.0}[settings.sampler_misses]
    return np.array([settings.sampler_l50, direction * settings.sampler_width]) * linf


def measured(proportions: Array | float, length: Array, curve: Array) -> Array:
    """The proportions among the fish that are measured, on the last axis."""
    seen = proportions * logistic(length, curve[0], curve[1])
    return seen / seen.sum(axis=-1, keepdims=True)

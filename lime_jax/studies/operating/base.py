"""What an operating model gives a study."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Annotated, Any, NamedTuple

import jax
import numpy as np
from msgspec import Meta

from lime_jax.data.observations import Observations, Series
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

"""Port samplers who miss the largest or the smallest fish of the catch (Heery 2007)."""

from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from lime_jax.biology.growth import logistic
from lime_jax.data.settings import Table
from lime_jax.engine.runtime.arrays import Array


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

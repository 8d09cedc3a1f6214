"""The arrays that LIME's density reads."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax

from lime_jax.engine.arrays import Array
from lime_jax.engine.densities import log_multinomial_coefficient
from lime_jax.models.series import SeriesData


class Structure(NamedTuple):
    """The choices that change the computation itself, and so need their own compiled code."""

    years: int
    steps: int  # model steps a year
    seasons: int  # length samples a year
    ages: int  # age classes, one a step
    first_sample: int  # seasons before the first lengths, for which no composition is predicted
    shapes: tuple[str, ...]  # each fleet's selectivity
    multinomial: bool
    random_walk: bool
    on_length: bool
    stock_recruit: bool  # false at a fixed steepness of 1, where recruitment ignores the spawners
    catch_in_weight: bool


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class LimeData:
    """edges (bin + 1); counts (sample, fleet, bin), from `first_sample` on; log_coefficient, its constant.

    f_shares (year, fleet): the part of parameter `f` that is a fleet's own, below 1 where fleets share one.
    pulses (step of the year): relative recruitment, with mean 1.
    length_at_age (age) and selectivity (fleet, bin): where supplied.
    maturity_width: l95 − l50, kept while l50 alone is free, so that the curve slides rather than flips.
    """

    structure: Structure = field(metadata={"static": True})
    edges: Array
    counts: Array
    log_coefficient: Array
    f_shares: Array
    catch: SeriesData | None = None
    index: SeriesData | None = None
    pulses: Array | None = None
    length_at_age: Array | None = None
    selectivity: Array | None = None
    maturity_width: Array | None = None

    def with_counts(self, counts: Array) -> "LimeData":
        return replace(self, counts=counts, log_coefficient=log_multinomial_coefficient(counts).sum())

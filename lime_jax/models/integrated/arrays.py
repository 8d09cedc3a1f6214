"""The integrated model's data, as the arrays that its equations take. `inputs.py` makes them from a stock.

Axes: period (a year, or a block of years long ago), group (sex and rank in size), age (a fixed number of classes,
however long the fish live), length class, gear (a fleet between changes of its selectivity), sample and bin.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax

from lime_jax.engine.model.observations import Deviation, Lognormal
from lime_jax.engine.runtime.arrays import Array, namespace
from lime_jax.models.integrated.components import Extension
from lime_jax.models.series import SeriesData


class Departures(NamedTuple):
    """The sum of two processes with known correlations and unknown sizes a and b.

    The rows of `whitening` are independent, with the variances a² `first` + b² `second`.
    """

    whitening: Array
    first: Array
    second: Array

    def sd(self, a: Array, b: Array) -> Array:
        return (a[..., None] ** 2 * self.first + b[..., None] ** 2 * self.second) ** 0.5

    def of(self, values: Array, a: Array, b: Array) -> Deviation:
        return Deviation(values @ self.whitening.T, self.sd(a, b))


class GrowthGroups(NamedTuple):
    """The groups of sex and rank in size, and what is known of their fish besides the parameters.

    classes (length class + 1): their edges. linf, k, m (group, 1): as multiples of the females'; t0 as a difference.
    maturity_ratio: l95 over l50, so that the curve slides whole. m_exponent: 1 where M falls with length, else 0.
    maturity_at_age, male_at_age, male_at_length: the 50% point and the width of each curve that was given.
    spawners: how much a female and a male that has changed sex count in SPR.
    """

    classes: Array
    rank: Array
    share: Array
    female: Array
    linf: Array
    k: Array
    t0: Array
    m: Array
    maturity_ratio: Array
    m_exponent: Array
    spawners: Array
    maturity_at_age: Array | None
    male_at_age: Array | None
    male_at_length: Array | None


class Time(NamedTuple):
    """How periods, ages and the time between them line up.

    ages (age + 1): the edges of the age classes.
    lived (age, lag, age): the years that a fish spent at the first age, in each span of the past, to reach the second.
    past (period, lag, period) and born (period, age, period): each period's share of a span, and of an age's births.
    years (period): its middle, counted back from the last. of_year (year): the period of each reported year.
    change (period): weights that give the mean of the last sampled periods, less that of the first.
    """

    ages: Array
    lived: Array
    past: Array
    born: Array
    years: Array
    of_year: Array
    change: Array
    recruitment: Departures
    recruitment_variance: Array  # (2, period): of each of its two processes, at a size of 1


class History(NamedTuple):
    """What the catch and the user say of fishing.

    expected (2, period): ln F about its level, in an open fishery and in a managed one.
    claims (claim, 2, period): weights on ln F and on ln depletion, whose sums are normal with these means and SDs.
    """

    expected: Array
    departures: Departures
    claims: Array
    claimed: Array
    claim_sd: Array


class Weights(NamedTuple):
    """together (sample, sample): which samples share a period, and so its weight. fading: what age leaves of that."""

    together: Array
    fading: Array


class Dates(NamedTuple):
    """time (sample): of the year. dated (sample): zero for a whole year's fish.
    female (sample): 1 or 0 for a sample of one sex, else a half.

    born (sample, age, period): as in `Time`.
    windows (harmonic, age): the mean of each harmonic of age over an age class.
    """

    time: Array
    dated: Array
    born: Array
    windows: Array
    female: Array


class Samples(NamedTuple):
    """counts (sample, bin), with each sample's period, gear and fleet. The first and last bins are open.

    binning (length class, bin): the bin of each class. curves, tilts (shape, bin): what misfits and tilts are made of.
    misfit, tilt: their correlations, among fleets and samples.
    """

    edges: Array
    counts: Array
    period: Array
    gear: Array
    fleet: Array
    binning: Array
    curves: Array
    tilts: Array
    weights: Weights
    misfit: Departures
    tilt: Departures
    dates: Dates | None = None


class Removals(NamedTuple):
    """A catch or an effort by period, with ones in its gaps. `sd` is zero where the file gives none.

    doubt: a further log SD, for a value that is old or near zero.
    """

    values: Array
    observed: Array
    sd: Array
    doubt: Array

    def about(self, expected: Array, sd: Array) -> Lognormal:
        """The series as an observation, with `sd` where the file gave none."""
        xp = namespace(self.sd, sd)
        return Lognormal(self.values, expected, xp.hypot(xp.where(self.sd > 0, self.sd, sd), self.doubt), self.observed)


class Indices(NamedTuple):
    """series (period, index). gears (period, index, gear): the one that each follows; none for the whole fishery.

    in_weight (index): 1 for weight, 0 for numbers. drifts (index, shape, period): what its q's random walk is made of.
    """

    series: SeriesData
    gears: Array
    in_weight: Array
    drifts: Array


class Aged(NamedTuple):
    """Fish aged at random have counts (age read, bin), with the weight of each age class in each age read.

    Fish chosen by length have counts (bin, age read), with the share of each class in each age read, and its `edges`.
    """

    counts: Array
    classes: Array
    weights: Weights
    edges: Array | None = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class IntegratedData:
    """shares (period, gear): of the sampled gears' catch, which is `sampled_share` of the whole.

    share_is_known: 1 if the user or the catch by fleet gave that share, and 0 if not. catch, effort: by period.
    catch_in_weight, shares_in_weight: 1 if the catch, or `shares`, is in weight, and 0 if it is in numbers.
    extra: the data of each of the `extensions`.
    """

    body: GrowthGroups
    time: Time
    history: History
    samples: Samples
    shares: Array
    sampled_share: Array
    share_is_known: Array
    catch: Removals | None
    effort: Removals | None
    indices: Indices | None
    aged: Aged | None
    catch_in_weight: Array
    shares_in_weight: Array
    extra: tuple[Any, ...] = ()
    extensions: tuple[Extension, ...] = field(default=(), metadata={"static": True})

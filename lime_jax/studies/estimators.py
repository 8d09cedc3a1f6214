"""The built-in models as a study's estimators: how each takes a simulated sample, and what is scored of it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.projection import path, years_to_reach
from lime_jax.data.stock import Stock, assemble, given_settings
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.batch import Width
from lime_jax.models.catch_at_age.equations import CatchAtAgeData, outlook, project
from lime_jax.models.integrated.model import Integrated
from lime_jax.models.series import SeriesData
from lime_jax.studies.operating.base import Sample

SHARES_OF_FMSY = {"rebuild_fmsy": 1.0, "rebuild_85": 0.85, "rebuild_75": 0.75, "rebuild_65": 0.65}
REBUILDING_TIMES = ("rebuild_current", *SHARES_OF_FMSY)
YEARS, DRAWS = 40, 32


def rebuilding_times(p: Values, data: CatchAtAgeData) -> Values:
    """Mean years until SSBMSY, at most 40, as Heery (2007) projected them.

    F varies by half either way, and recruitment as much as in the past. The truth and every estimate get the same
    draws, so their difference is the assessment's alone.
    """
    stock = outlook(p, data)._replace(sigma=jnp.log(project(p, data).numbers[:, 0]).std())
    points, draws = stock.references(), np.random.default_rng(0)
    shocks, noise = draws.standard_normal((DRAWS, YEARS)), draws.uniform(0.5, 1.5, (DRAWS, YEARS))

    def mean_time(f: Array) -> Array:
        depletion = jax.vmap(lambda shock, rates: path(stock, shock, rates)["depletion"])(shocks, f * noise)
        return years_to_reach(depletion >= points["depletion_at_msy"]).mean(dtype=float) + 0 * points["fmsy"]

    rates = jnp.append(stock.current_f, points["fmsy"] * np.array(list(SHARES_OF_FMSY.values())))
    return dict(zip(REBUILDING_TIMES, jax.vmap(mean_time)(rates), strict=True))


def _integrated(template: Stock, sample: Sample) -> Problem:
    """The integrated model's bins and priors follow the data, so each sample rebuilds it."""
    seen = template.observations
    assert seen.lengths is not None and sample.lengths is not None
    series = {
        kind: replace(own, values=drawn)
        for kind in ("catch", "index")
        if (own := getattr(seen, kind)) is not None and (drawn := getattr(sample, kind)) is not None
    }
    drawn = replace(seen, lengths=replace(seen.lengths, counts=np.asarray(sample.lengths)), **series)
    return problem_of(Integrated(assemble(given_settings(template), drawn)))


class Estimator(NamedTuple):
    """`adapt(data, sample)` gives the model's data for a sample, which must hold the observations in `needs`.

    bound, further: as in `Refit`; `further_names` are the quantities that `further` adds.
    starts: for life history that it estimates, the multiples of the assumed values to start from.
    rebuilt: gives each sample its own problem, for a model whose form follows the data. These are fitted in turn.
    """

    adapt: Callable[[Any, Sample], Any] | None
    needs: tuple[str, ...]
    width: Width = Width()
    ignores: tuple[str, ...] = ()
    bound: Callable[[Problem, Any], Problem] | None = None
    further: Callable[[Values, Any], Values] | None = None
    further_names: tuple[str, ...] = ()
    starts: Mapping[str, float] = {}
    rebuilt: Callable[[Stock, Sample], Problem] | None = None


def on_bins(counts: Array, like: Array) -> Array:
    """Counts on an estimator's bins, which go on further if it takes the fish to grow larger."""
    extra = like.shape[-1] - counts.shape[-1]
    return jnp.pad(counts, [(0, 0)] * (counts.ndim - 1) + [(0, extra)])


def _lime(data: Any, sample: Sample) -> Any:
    assert sample.lengths is not None
    counts = sample.lengths.reshape(-1, *sample.lengths.shape[2:])[data.structure.first_sample :]
    return replace(
        data,
        counts=on_bins(counts, data.counts),
        catch=data.catch and data.catch._replace(values=sample.catch),
        index=data.index and data.index._replace(values=sample.index),
    )


def _lbspr(data: Any, sample: Sample) -> Any:
    assert sample.lengths is not None
    return replace(data, counts=on_bins(sample.lengths.sum(axis=(1, 2))[-len(data.years) :], data.counts))


def _mean_length(data: Any, sample: Sample) -> Any:
    return replace(data, mean=sample.mean_length)


def _series(series: SeriesData, values: Array, sd: Array | None) -> SeriesData:
    return series._replace(values=values, sd=series.sd if sd is None else jnp.full(values.shape, sd))


def _catch_at_age(data: Any, sample: Sample) -> Any:
    assert sample.lengths is not None and sample.catch is not None and sample.index is not None
    return replace(
        data,
        counts=on_bins(sample.lengths.sum(axis=(1, 2))[-len(data.counts) :], data.counts),
        catch=_series(data.catch, sample.catch, sample.catch_sd),
        index=_series(data.index, sample.index, sample.index_sd),
    )


def _production(data: Any, sample: Sample) -> Any:
    assert sample.catch is not None
    return replace(data, catch=sample.catch[:, 0, 0], index=data.index._replace(values=sample.index))


def _capacity_follows_catch(problem: Problem, data: Any) -> Problem:
    if "carrying_capacity" in problem.priors:
        return problem
    here = np.arange(problem.layout.n_fixed) == problem.layout.slot("carrying_capacity").positions[0]
    shift = here * jnp.log(data.catch.max() / problem.data.catch.max())
    return replace(problem, lower=problem.lower + shift, upper=problem.upper + shift)


ESTIMATORS = {
    "integrated": Estimator(None, ("lengths",), Width(1, 10), rebuilt=_integrated),
    "lime": Estimator(_lime, ("lengths",)),
    "lbspr": Estimator(_lbspr, ("lengths",), Width(1, 10), ignores=("catch", "index")),
    "gedamke-hoenig": Estimator(_mean_length, ("mean_lengths",), Width(1, 50)),
    "beverton-holt": Estimator(_mean_length, ("mean_lengths",), Width(50, 1)),
    "catch-at-age": Estimator(
        _catch_at_age,
        ("lengths", "catch", "index"),
        further=rebuilding_times,
        further_names=REBUILDING_TIMES,
        starts={"linf": 1.15, "k": 0.75, "t0": 0.5, "steepness": 0.8},
    ),
    "production": Estimator(
        _production, ("catch", "index"), Width(1, 25), ignores=("lengths",), bound=_capacity_follows_catch
    ),
}

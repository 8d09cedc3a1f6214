"""A stock in the arrays of its size class, with the same density.

Added ages are copies of the plus group, added bins have no width, and added years have no data and no density.
"""

from dataclasses import replace

import numpy as np

from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.padding import Padding, padded_size, repeating_last
from lime_jax.models.lime.equations import YEARLY, LimeData, Structure, derived, log_density, observations
from lime_jax.models.series import SeriesData

FEWEST_YEARS, FEWEST_AGES, FEWEST_BINS = 16, 24, 48
# Past this many numbers in a derivative, the wasted work would take longer than compiling for the stock itself.
MOST_WORK = 500_000
_BY_YEAR = (*YEARLY, "spr", "f_over_f40", "recruitment", "depletion", "fleet_f", "spawning_biomass")


def in_padded_shape(problem: Problem, coarse: bool = False) -> Padding | None:
    functions = problem.functions
    if (functions.log_density, functions.observations, functions.derived) != (log_density, observations, derived):
        return None  # a subclass's own equations may count the added years
    data: LimeData = problem.data
    form, (_, fleets, bins) = data.structure, data.counts.shape
    years = padded_size(form.years, max(4, FEWEST_YEARS // form.steps))
    ages = padded_size(form.ages, FEWEST_AGES * (1 + coarse), halves=False)
    classes = padded_size(bins, FEWEST_BINS * (1 + coarse), halves=False)
    if years**2 * (form.steps * ages + form.seasons * fleets * classes) > MOST_WORK:
        return None
    by_year, by_age = repeating_last(form.years, years), repeating_last(form.ages, ages)
    # The last bin is open, so it stays last.
    own_bins = np.append(np.arange(bins - 1), classes - 1)
    samples = slice(form.first_sample, form.years * form.seasons)
    counts = np.zeros((years * form.seasons, fleets, classes))
    counts[samples, :, own_bins] = data.counts
    modelled = (np.arange(years) < form.years) * 1.0

    def longer(series: SeriesData | None) -> SeriesData | None:
        if series is None:
            return None
        return SeriesData(
            series.values[by_year], series.observed[by_year] * modelled[:, None, None], series.sd[by_year]
        )

    def taken(array: Array | None, index: np.ndarray) -> Array | None:
        return None if array is None else array[..., index]

    larger = replace(
        data,
        structure=form._replace(years=years, ages=ages, first_sample=0),
        edges=np.append(data.edges[repeating_last(bins, classes)], data.edges[-1]),
        counts=counts,
        f_shares=data.f_shares[by_year],
        catch=longer(data.catch),
        index=longer(data.index),
        length_at_age=taken(data.length_at_age, by_age),
        selectivity=taken(data.selectivity, repeating_last(bins, classes)),
        age=by_age / form.steps,
        modelled=modelled,
    )
    return Padding(larger, dict.fromkeys(YEARLY, by_year), lambda quantities: _trimmed(quantities, form, own_bins))


def _trimmed(quantities: Values, form: Structure, bins: np.ndarray) -> Values:
    end = form.years * form.seasons
    cuts = dict.fromkeys(_BY_YEAR, np.s_[: form.years]) | {
        "mean_length": np.s_[:end],
        "effective_sample_size": np.s_[form.first_sample : end],
    }
    kept = {name: array[cuts[name]] if name in cuts else array for name, array in quantities.items()}
    return kept | {"selectivity": quantities["selectivity"][:, bins]}

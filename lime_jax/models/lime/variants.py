"""LIME with fewer years or another selectivity, and what it expects of each observation."""

import math
from dataclasses import replace

import numpy as np

from lime_jax.data.stock import Stock
from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.evaluation import call
from lime_jax.engine.model import Output
from lime_jax.engine.problem import Problem
from lime_jax.engine.solve import holding
from lime_jax.models.fitted import Compositions, Fitted, labels_where
from lime_jax.models.lime.data import LimeData
from lime_jax.models.lime.dynamics import catches, compositions, indices, project
from lime_jax.models.series import SeriesData, measurements
from lime_jax.models.truncation import truncated

YEARLY = ("f", "recruitment_deviate")


def _expected(p: Values, data: LimeData) -> Values:
    population = project(p, data)
    expected = {"lengths": compositions(population, data, data.structure.first_sample)}
    if data.catch is not None:
        expected["catch"] = catches(population, p, data)
    if data.index is not None:
        expected["index"] = indices(population, p, data)
    return expected


def fitted(p: Values, data: LimeData, labels: dict[str, Output]) -> list[Fitted]:
    expected, fish = call(_expected, p, data), data.counts.sum(axis=-1)
    sampled = fish > 0
    concentration = fish * p["theta"] if "theta" in p else np.full(fish.shape, np.inf)
    found: list[Fitted] = [
        Compositions(
            "lengths", labels_where(labels["lengths"], sampled), data.edges, data.counts[sampled],
            expected["lengths"][sampled], concentration[sampled],
        )
    ]  # fmt: skip
    for name, series in (("catch", data.catch), ("index", data.index)):
        if series is not None:
            sd = np.where(series.sd > 0, series.sd, p[f"sigma_{name}"])
            found.append(measurements(name, series, expected[name], sd, labels[name]))
    return found


def earlier_stock(stock: Stock, last_year: int) -> Stock:
    """The truncated stock, without the settings that name later years."""
    later = [
        f"lime.{key}.{name}.{year}"
        for key in ("fix", "start")
        for name, years in getattr(stock.settings.lime, key).items()
        if name in YEARLY and isinstance(years, dict)
        for year in years
        if int(year) > last_year
    ]
    return truncated(stock, last_year).with_settings(dict.fromkeys(later))


def at_full_length(short: Problem, full: Problem) -> Problem:
    """The truncated problem in the arrays of the full one, so that they share compiled code; or else unchanged.

    Later years have no data. Their deviates then integrate to 1, and their F follows the last year's at no cost,
    so the marginal likelihood of the earlier years changes only by a constant.
    """
    if not _later_years_are_inert(short, full):
        return short
    data, years = short.data, short.data.structure.years
    added = full.data.structure.years - years

    def longer(array: Array, rows: int = added, fill: float = 0.0) -> Array:
        return np.concatenate([array, np.full((rows, *array.shape[1:]), fill)])

    def longer_series(series: SeriesData | None) -> SeriesData | None:
        return series and SeriesData(longer(series.values, fill=1.0), longer(series.observed), longer(series.sd))

    f = np.concatenate([short.values["f"], full.values["f"][years:]])
    problem = replace(
        full,
        values=short.values | {"f": f, "recruitment_deviate": longer(short.values["recruitment_deviate"])},
        data=replace(
            data,
            structure=full.data.structure,
            counts=longer(data.counts, added * data.structure.seasons),
            f_shares=np.concatenate([data.f_shares, full.data.f_shares[years:]]),
            catch=longer_series(data.catch),
            index=longer_series(data.index),
        ),
    )
    if not data.structure.random_walk:
        # The penalty sees only the total, so one fleet carries it.
        for row in _positions(full, "f")[years:]:
            for position in np.unique(row[row >= 0])[1:]:
                problem = holding(problem, position, full.lower[position])
    return problem


def _positions(problem: Problem, name: str) -> np.ndarray:
    slot = problem.layout.slot(name)
    return np.reshape(slot.positions, slot.shape)


def _later_years_are_inert(short: Problem, full: Problem) -> bool:
    form, years = full.data.structure, short.data.structure.years
    if short.data.structure._replace(years=form.years) != form or short.values.keys() != full.values.keys():
        return False
    for name in full.values:
        free = _positions(full, name) >= 0
        if not np.array_equal(free[:years] if name in YEARLY else free, _positions(short, name) >= 0):
            return False
    held_f = _positions(full, "f")[years:] < 0
    if "f" in full.priors or (_positions(full, "recruitment_deviate")[years:] < 0).any():
        return False
    if form.random_walk:
        return not held_f.any()
    # A held F would pull on the years before it, and steps of zero would shrink an estimated `sigma_f`.
    at_floor = np.log(full.values["f"][years:][held_f]) <= full.lower[_positions(full, "f").max()] + 1e-9
    return bool(at_floor.all() and not held_f.all(axis=1).any() and not full.layout.slot("sigma_f").free)


def half_selected_at_linf(domed: Problem, p: Values) -> Problem:
    """Each dome held at the SD that would halve the fitted curve `p` by Linf."""
    full_selection = p["selectivity_l50"] + math.log(199) / math.log(19) * p["selectivity_width"]
    sd = np.maximum(p["linf"] - full_selection, 0.1 * p["linf"]) / math.sqrt(2 * math.log(2))
    for position, value in zip(_positions(domed, "dome_sd"), sd, strict=True):
        if position >= 0:
            domed = holding(domed, position, math.log(value))
    return domed

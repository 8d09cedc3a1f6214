"""LIME as a model of the engine: its labels, default priors, warnings and variants."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.data.observations import Fleets
from lime_jax.data.stock import Stock
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.definition import Model
from lime_jax.engine.model.parameters import Output, Parameter
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.solve import holding
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.padding import solve_in_class
from lime_jax.models.base import StockModel, at_bounds, heavy_fishing, in_years, late_selection, truncated
from lime_jax.models.lime.equations import (
    SIGMA_R_LOG_SD,
    SIGMA_R_MEDIAN,
    YEARLY,
    LimeData,
    derived,
    draw_effects,
    levels,
    log_density,
    observations,
    outlook,
)
from lime_jax.models.lime.inputs import declare, in_padded_shape, prepare, start
from lime_jax.models.series import SeriesData
from lime_jax.reporting.messages import Message


class Lime(StockModel):
    """The length-based integrated mixed-effects model for a stock, with the options in its `[lime]` table.

    Args:
        stock: With lengths, and optionally a catch and an index.
        penalties: False leaves out those on `sigma_r` and on yearly changes in F, so that you can put your own on.

    Example:
        >>> lj.fit(lj.Lime(lj.read_stock("stock.toml")))
    """

    method = "lime"
    title = "LIME"
    headline: ClassVar[dict[str, str]] = {
        "spr": "SPR",
        "f": "F",
        "f_over_f40": "F/F40",
        "p_spr_below_30": "P(SPR<0.3)",
        "p_spr_below_40": "P(SPR<0.4)",
        "p_f_above_f40": "P(F>F40)",
        "linf": "Linf",
        "k": "k",
        "m": "M",
        "f30": "F30",
        "f40": "F40",
        "fmsy": "FMSY",
        "msy": "MSY",
        "selectivity_l50": "Selectivity l50",
        "selectivity_l95": "Selectivity l95",
        "sigma_r": "Recruitment SD",
    }
    assumptions = (
        "The lengths are representative samples of the catch from one closed stock.",
        "Growth, maturity, natural mortality and each fleet's selectivity are the same in all years.",
        "Recruitment varies at random from year to year, and fishing mortality changes gradually.",
        "The stock was in equilibrium with its fishing mortality and recruitment in the first year.",
        "Large fish are missing because they have died, unless selectivity is set to be dome-shaped or is supplied.",
    )
    tracked = ("spr", "f", "depletion", "recruitment")
    profiled = ("m", "linf", "k", "f", "selectivity_l50", "sigma_r")
    outlook = staticmethod(outlook)
    levels = staticmethod(levels)
    _fitter = staticmethod(partial(solve_in_class, in_padded_shape))

    def __init__(self, stock: Stock, penalties: bool = True) -> None:
        self._penalties = bool(penalties)
        self._build(stock, {})
        self._adopt_stock_priors()

    def _build(self, stock: Stock, priors: dict[str, Any]) -> None:
        free = {*stock.settings.lime.free, *(name for key in priors for name in key.split(","))}
        largest_linf = 0.0
        if "linf" in free and priors:
            from lime_jax.models.priors import quantile

            largest_linf = quantile(priors, "linf", 0.999)
        prepared = prepare(stock, free, largest_linf)
        self.stock, self._prepared = stock, prepared
        self.notes, self.warnings = prepared.notes, prepared.warnings
        Model.__init__(
            self,
            declare(stock, prepared),
            log_density,
            data=replace(prepared.data, structure=prepared.data.structure._replace(penalties=self._penalties)),
            derived=derived,
            observations=observations,
            draw_effects=draw_effects,
            start=start,
            outputs=outputs(prepared.data, stock.years, prepared.fleets, prepared.surveys),
            name=stock.name,
        )
        # The penalty makes F close to normal on its natural scale.
        self.linear_scales = {"f": stock.settings.lime.sigma_f}

    def with_priors(self, priors: Mapping[Any, Any]) -> Self:
        """The bins and the stock-recruit curve depend on what is free, so the model is built again."""
        joined = Model.with_priors(self, priors).priors
        model = copy.copy(self)
        model._build(self.stock, joined)
        model.notes = self.notes
        return Model.with_priors(model, joined)

    def choices(self) -> dict[str, Any]:
        return {} if self._penalties else {"penalties": False}

    def default_priors(self) -> dict[str, Any]:
        return default_priors(self.parameters, walks=self._penalties)

    def adjust_prior_draw(self, key: Array, p: Values) -> Values:
        return walk_from_first_year(key, p, self.data)

    def review(self, solution: Solution) -> list[str]:
        return [*self._freed_growth(), *review(self._problem, solution, self.stock.years, self._prepared.fleets)]

    def _freed_growth(self) -> list[str]:
        """A prior holds growth against yearly samples, but not against the modes of monthly ones."""
        asked, seasonal = self.stock.settings.lime.free, self.data.structure.seasons > 1
        free = [slot.name for slot in self._problem.layout.slots if slot.free and slot.name in ("linf", "k")]
        if not (names := [name for name in free if seasonal or name in asked]):
            return []
        return [Message("lime_estimated_growth", names=" and ".join(names))]

    def peeled(self, last_year: int) -> Problem:
        shorter = self.rebuilt(earlier_stock(self.stock, last_year))
        return at_full_length(shorter._problem, self._problem)

    def inputs(self) -> list[str]:
        unused = () if self.data.length_at_age is None else ("linf", "k", "t0")
        return [name for name in super().inputs() if name not in unused]

    def varied(self, life_history: Mapping[str, float]) -> Problem:
        problem = super().varied(life_history)
        if life_history.get("steepness", 1) == 1:
            return problem
        return replace(problem, data=replace(self.data, structure=self.data.structure._replace(stock_recruit=True)))

    def cannot_project(self) -> dict[str, str]:
        reasons: dict[str, str] = {}
        if self.data.catch is None:
            reasons["catch"] = Message("cannot_project_catch")
        if not self.data.structure.stock_recruit:
            reasons["fmsy"] = Message("fmsy_is_no_target")
        return reasons

    def alternatives(self, p: Values) -> dict[str, Problem]:
        shapes = self.data.structure.shapes

        def reshaped(old: str, new: str, **removed: None) -> Problem:
            each = [new if shape == old else shape for shape in shapes]
            setting = each[0] if len(each) == 1 else dict(zip(self._prepared.fleets, each, strict=True))
            return self.rebuilt(self.stock.with_settings({"lime.selectivity": setting, **removed}))._problem

        if "dome" in shapes:
            settings = ("lime.fix.dome_sd", "lime.start.dome_sd")
            return {"logistic selectivity": reshaped("dome", "logistic", **dict.fromkeys(settings))}
        if "logistic" not in shapes:
            return {}
        domed = reshaped("logistic", "dome")
        return {"fixed dome": half_selected_at_linf(domed, p), "estimated dome": domed}


def outputs(data: LimeData, years: np.ndarray, fleets: Fleets, surveys: Fleets) -> dict[str, Output]:
    form = data.structure
    fleet, shapes = np.array(fleets, dtype=object), np.array(form.shapes)
    yearly, by_fleet = Output("log", {"year": years}), Output("log", {"fleet": fleet})
    fitted_curve = Output("log", {"fleet": fleet}, shown=shapes != "supplied")

    def samples(first: int) -> dict[str, np.ndarray]:
        year, season = np.divmod(np.arange(first, form.years * form.seasons)[:, None], form.seasons)
        return {"year": years[year], "fleet": fleet} | ({"season": season + 1} if form.seasons > 1 else {})

    labelled = {
        "spr": Output("logit", {"year": years}, below={"p_spr_below_30": 0.3, "p_spr_below_40": 0.4}),
        "f": yearly,
        "f_over_f40": Output("log", {"year": years}, above={"p_f_above_f40": 1.0}),
        **dict.fromkeys(["recruitment", "depletion", "spawning_biomass"], yearly),
        "fleet_f": Output("log", {"year": years[:, None], "fleet": fleet}),
        **dict.fromkeys(["f30", "f40", "fmsy", "msy", "r0", "sigma_r"], Output("log")),
        **dict.fromkeys(["selectivity_l50", "selectivity_l95", "selectivity_width"], fitted_curve),
        "dome_sd": Output("log", {"fleet": fleet}, shown=shapes == "dome"),
        "theta": by_fleet,
        "q": Output("log", {"fleet": np.array(surveys, dtype=object)}),
        "recruitment_deviate": Output("identity", {"year": years}),
        "mean_length": Output("log", samples(0)),
        "effective_sample_size": Output("log", samples(form.first_sample), shown=data.counts.sum(axis=-1) > 0),
        "selectivity": Output("logit", {"fleet": fleet[:, None], "length": midpoints(data.edges)}),
    }
    labelled["lengths"] = labelled["effective_sample_size"]
    for name, series, names in (("catch", data.catch, fleets), ("index", data.index, surveys)):
        if series is not None:
            _, seasons, columns = series.values.shape
            cells = {
                "year": years[:, None, None],
                "fleet": np.array(names if columns == len(names) else [None], object),
            }
            labelled[name] = Output(
                "log", cells | ({"season": np.arange(1, seasons + 1)[:, None]} if seasons > 1 else {})
            )
    return labelled


def default_priors(parameters: Mapping[str, Parameter], walks: bool = True) -> dict[str, Any]:
    import numpyro.distributions as dist  # slow to import, and fits do without it

    value = {name: np.asarray(parameter.value, dtype=float) for name, parameter in parameters.items()}
    years, fleets = value["f"].shape

    def around(median: Any, log_sd: float) -> Any:
        return dist.LogNormal(np.log(median), log_sd)

    # The penalty on changes is already a prior on later years. A lognormal for each of them as well would
    # pin the level ever harder as the series grew, so they are uniform between their bounds.
    first_year = np.broadcast_to((np.arange(years)[:, None] == 0) | (not walks), (years, fleets))
    priors = {
        "f": around(np.full((years, fleets), value["m"] / fleets), 1.0).mask(first_year),
        "sigma_r": around(SIGMA_R_MEDIAN, SIGMA_R_LOG_SD),
        "selectivity_l50": around(0.5 * value["linf"], 0.75),
        "selectivity_width": around(0.1 * value["linf"], 1.0),
        "dome_sd": around(0.5 * value["linf"], 1.0),
        "theta": around(1.0, 2.5),
        "steepness": dist.Uniform(0.201, 1.0),
        "t0": dist.Normal(value["t0"], 0.5),
    }
    for name in value.keys() - priors.keys() - {"recruitment_deviate"}:
        priors[name] = around(value[name], 3.0 if name in ("r0", "q") else 0.5 if name.startswith("sigma") else 0.3)
    return priors


def walk_from_first_year(key: Array, p: Values, data: LimeData) -> Values:
    """A prior draw whose F follows the penalty. With several fleets each takes an equal part of its variance."""
    if data.structure.random_walk or not data.structure.penalties:
        return p
    years, fleets = p["f"].shape
    steps = jax.random.normal(key, (years - 1, fleets)) * p["sigma_f"] / np.sqrt(fleets)
    return p | {"f": jnp.cumsum(jnp.concatenate([p["f"][:1], steps]), axis=0)}


_AT_BOUND = {
    ("f", "lower"): "f_at_lower_bound",
    ("f", "upper"): "f_at_upper_bound",
    ("selectivity_l50", "upper"): "selectivity_at_linf",
    ("selectivity_width", "lower"): "selectivity_knife_edged",
    ("dome_sd", "upper"): "no_dome",
    ("sigma_r", "upper"): "recruitment_sd_at_bound",
    ("theta", "upper"): None,  # the lengths are not overdispersed, which is no cause for concern
}


def review(problem: Problem, solution: Solution, years: np.ndarray, fleets: Fleets) -> list[str]:
    warnings: list[str] = []
    for name, end, stuck in at_bounds(problem, solution):
        code = _AT_BOUND.get((name, end), "at_bound")
        if code and name == "f":
            warnings.append(Message(code, years=years[stuck.any(axis=1)]))
        elif code:
            per_fleet = len(fleets) > 1 and stuck.shape == (len(fleets),) and name != "q"
            for element in np.flatnonzero(stuck):
                of_fleet = f" of fleet {fleets[element]}" if per_fleet else ""
                warnings.append(Message(code, name=name + of_fleet, end=end, of_fleet=of_fleet))
    if solution.converged:
        p, fitted = problem.unpack(solution.x), np.array(problem.data.structure.shapes) != "supplied"
        warnings += heavy_fishing(solution.estimates["f"] / p["m"], in_years(years))
        warnings += late_selection(
            fitted * solution.estimates["selectivity_l50"] / p["linf"],
            lambda late: f" for {', '.join(map(str, np.array(fleets)[late]))}" * (len(fleets) > 1),
        )
    if solution.flat.any():
        warnings.append(Message("selectivity_undetermined"))
    elif solution.converged and (solution.se["selectivity_l50"] > solution.estimates["selectivity_l50"]).any():
        warnings.append(Message("selectivity_hardly_determined"))
    f, spr = (solution.se[name] / solution.estimates[name] for name in ("f", "spr"))
    if (saturated := (solution.estimates["f"] > 1) & (f > 0.3) & (spr < 0.15 * f)).any():
        warnings.append(Message("spr_interval_too_narrow", years=years[saturated]))
    if solution.converged and np.isnan(solution.estimates["f40"]):
        warnings.append(Message("no_f40"))
    return warnings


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
    if not form.penalties:
        return False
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

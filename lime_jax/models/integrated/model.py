"""The integrated model on the engine: its priors, labels and warnings, and what its answer rests on."""

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import jax
import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.data.stock import Stock, refusal
from lime_jax.engine.arrays import Values
from lime_jax.engine.choices import as_chosen
from lime_jax.engine.eager import Eager, eagerly
from lime_jax.engine.fitted import parts
from lime_jax.engine.intervals import Z_95
from lime_jax.engine.model import Model, Track, by_joined_name
from lime_jax.engine.nested import Linearisation, Nested, along_focus
from lime_jax.engine.parameters import Output, Parameter, to_natural, to_working
from lime_jax.engine.problem import Problem
from lime_jax.engine.programs import call
from lime_jax.engine.solution import Solution
from lime_jax.models.base import StockModel, choices_in, in_file_of, truncated
from lime_jax.models.integrated import equations, inputs
from lime_jax.models.integrated.future import Projected, steps_a_year
from lime_jax.models.integrated.inputs import Belief, Prepared
from lime_jax.models.series import SeriesData
from lime_jax.text import Row

_LINKS = dict.fromkeys(("spr", "selectivity"), "logit") | dict.fromkeys(
    ("f", "f_over_m", "f_over_f40", "depletion", "recruitment", "f30", "f40", "selectivity_l95"), "log"
)
MORE_FISH, IMAGINED_PERIODS = 4, 20
MARKED_MISFIT = 1.0


class Integrated(StockModel):
    """The recommended model of a stock's lengths and whatever else it has, with uncertain life history.

    `fit` gives its approximate posterior, which `assess` also explains and cross-checks.

    Args:
        stock: With lengths, and optionally catch, effort, an index and aged fish. Options are in `[integrated]`.

    Example:
        >>> posterior = lj.sample(lj.Integrated(lj.read_stock("stock.toml")))
    """

    method = "integrated"
    title = "the integrated model"
    headline: ClassVar[dict[str, str]] = {
        "spr": "SPR", "f": "F", "depletion": "Depletion", "p_spr_below_30": "P(SPR<0.3)",
        "p_spr_below_40": "P(SPR<0.4)", "linf": "Linf", "k": "k", "m": "M", "f40": "F40",
        "selectivity_l50": "Selectivity l50", "selectivity_l95": "Selectivity l95",
    }  # fmt: skip
    assumptions = (
        "The lengths are samples of the catch from one closed stock. They may stray from it smoothly with length, and "
        "from year to year, by as much as the data suggest.",
        "Growth, maturity and natural mortality are the same in all years.",
        "Each fleet's selectivity is logistic, so large fish are missing mostly because they have died.",
        "Fishing mortality drifts and jumps at random, and recruitment varies about a stock-recruit curve.",
        "Any catch is that of the whole stock, or the same share of it every year.",
    )
    tracked = ("spr", "f", "depletion", "recruitment")
    profiled = ("m", "linf")
    derives = clustered = True
    outlook: Projected
    _inference: ClassVar[dict[str, Any]] = {
        "dense": True,
        "nested": Nested("pressure", tuple(inputs.SCALES), tuple(_LINKS.items())),
    }

    def __init__(self, stock: Stock) -> None:
        self._prepared = prepared = inputs.prepare(stock)
        self.stock, self.notes, self.warnings = stock, prepared.notes, prepared.warnings
        self.life_history = prepared.life
        male = stock.settings.life_history.male
        self.longest = max(prepared.life["linf"], (male and male.linf) or 0)
        self.outlook = Projected(steps_a_year(prepared.life["m"]))
        declared = inputs.declare(prepared)
        self._beliefs = beliefs = inputs.beliefs(stock, prepared, declared)
        choices = choices_in(stock, "integrated")
        for name in choices.fix.keys() & prepared.life.keys():
            raise refusal(stock, f'set {name} as life_history.{name}, with integrated.life_history = "known".')
        declared |= {name: replace(declared[name], fixed=False) for name in beliefs}
        labels = {name: [gear.label for gear in prepared.gears] for name in ("selectivity_l50", "selectivity_width")}
        with in_file_of(stock):
            parameters = as_chosen(declared, choices, labels=labels)
        self._beliefs = {name: one for name, one in beliefs.items() if not np.all(parameters[name].fixed)}
        self._given: dict[str, Any] = {}
        Model.__init__(
            self,
            parameters,
            observations=equations.observations,
            data=prepared.data,
            derived=equations.derived,
            draw_effects=equations.draw_effects,
            start=inputs.start,
            outputs=_outputs(stock, prepared),
            name=stock.name,
        )
        self._declared = self.parameters
        vars(self).update(vars(self.with_priors(self._stock_priors())))

    def with_priors(self, priors: Mapping[Any, Any]) -> Self:
        """These take the place of the defaults. A default that followed one of them then stands alone."""
        model, given = copy.copy(self), by_joined_name(priors)
        named = {name for key in given for name in key.split(",")}
        model._given = {key: one for key, one in self._given.items() if named.isdisjoint(key.split(","))} | given
        model.parameters, model.priors = self._declared, {}
        with jax.enable_x64():
            defaults = _distributions(self._beliefs, model.parameters, model._given)
        return Model.with_priors(model, defaults | model._given)

    def chosen_priors(self) -> dict[str, Any]:
        return self._given

    def _stock_priors(self) -> dict[str, Any]:
        """A default is centred on a derived value, and so is a prior of the user's that gives no centre."""
        held = self.parameters
        self.parameters = held | {name: replace(held[name], fixed=True) for name in held.keys() & self.life_history}
        priors, self.parameters = super()._stock_priors(), held
        return priors

    def choose(self, solve: Callable[[Model], Solution]) -> tuple[StockModel, Solution]:
        """The approximation knows no bounds, so each prior that has any is first made normal on its working scale."""
        import numpyro.distributions as dist

        smooth = {}
        for name, prior in self._given.items():
            bounds = [getattr(prior.support, side, 0.0) for side in ("lower_bound", "upper_bound")]
            if "," not in name and (np.any(bounds) or isinstance(prior, dist.LeftTruncatedDistribution)):
                with jax.enable_x64():
                    draws = np.asarray(prior.sample(jax.random.key(0), (4000,)))
                working = to_working(self.parameters[name].transform, draws)
                centre, sd = np.median(draws, axis=0), np.nanstd(working, axis=0)
                smooth[name] = _normal(self.parameters[name].transform, centre, sd)
        model = self.with_priors(smooth) if smooth else self
        if smooth:
            words = f"The priors on {', '.join(smooth)} were given the same median and spread, but no bounds"
            model.notes = [*self.notes, f"{words}. `sample` uses them exactly."]
        return model, solve(model)

    def tracks(self, estimates: Values) -> dict[str, Track]:
        skip = self._prepared.padding
        return {name: Track(years[skip:], places[skip:]) for name, (years, places) in super().tracks(estimates).items()}

    def peeled(self, last_year: int) -> Problem:
        """The prior on SPR is for the last year, so the model is built again. Its years keep their places."""
        earlier = self.rebuilt(self.stock_until(last_year))
        time = earlier.data.time
        of_year = np.searchsorted(earlier._prepared.starts[1:-1], self._prepared.years, side="right")
        return replace(earlier._problem, data=replace(earlier.data, time=time._replace(of_year=of_year)))

    def stock_until(self, last_year: int) -> Stock:
        changes = [year for year in self.stock.settings.integrated.selectivity_changes if year <= last_year]
        return truncated(self.stock, last_year).with_settings({"integrated.selectivity_changes": changes})

    def inputs(self) -> list[str]:
        return [name for name in super().inputs() if name != "steepness"]

    def varied(self, life_history: Mapping[str, float]) -> Problem:
        settings = {f"life_history.{name}": float(value) for name, value in life_history.items()}
        return self.rebuilt(self.stock.with_settings(settings))._problem

    def cannot_project(self) -> dict[str, str]:
        reasons = {}
        if self.stock.observations.catch is None:
            reasons["catch"] = (
                "without a catch series, the data say nothing of the stock's size in tonnes or numbers. Add "
                "data.catch, or project a share of the current F, such as 0.5current."
            )
        if "steepness" in self._beliefs or self.life_history["steepness"] == 1:
            reasons["fmsy"] = (
                "FMSY rests on steepness, which the data hardly inform. Use f40, or give it a value under 1."
            )
        return reasons

    def review(self, solution: Solution) -> list[str]:
        if not solution.converged:
            return []
        warnings, p = [], self._problem.unpack(solution.x)
        if p["sigma_misfit"] > MARKED_MISFIT:
            warnings.append(
                "The lengths have a shape, year after year, that this life history and a logistic gear cannot give. "
                "The interval allows for that, but check Linf, cv_length and the units, and whether the gear misses "
                "large fish or the samples mix fleets."
            )
        for name, belief in self._beliefs.items():
            if name in ("m", "linf", "k") and name not in self._given:
                sd = math.hypot(belief.sd, belief.slope * self._beliefs.get(belief.follows or "", Belief(1, 0)).sd)
                if abs(math.log(solution.estimates[name] / belief.centre)) > 2.5 * sd:
                    warnings.append(
                        f"The data pull {name} to {float(solution.estimates[name]):.3g}, far from the "
                        f"{belief.centre:.3g} that its prior is centred on. Check that value and its unit."
                    )
        return warnings

    def evidence(self, solution: Solution) -> list[Row]:
        """How much narrower the last year's SPR would be with each further thing known, on the logit scale.

        These are normal approximations about the median, with imagined data that match the fit.
        """
        problem, data, x = self._problem, self.data, solution.x
        slots = {slot.name: slot.positions for slot in problem.layout.slots if slot.free}

        def work(backend: Eager) -> list[Row]:
            samples, expected = data.samples, self._expected(problem.unpack(x))
            larger = samples._replace(
                counts=MORE_FISH * samples.counts, most_effective=MORE_FISH * samples.most_effective
            )
            more_trips = x + math.log(MORE_FISH) * np.isin(np.arange(len(x)), slots.get("effective_fish", ()))
            spr = Linearisation(backend, x, "spr")
            variances = {"more_fish": spr.variance_in(backend.with_data(replace(data, samples=larger)), more_trips)}
            variances |= {name: spr.variance(known=slots[name]) for name in ("m", "linf", "k") if name in slots}
            recent = 1.0 * (np.arange(len(data.shares)) >= len(data.shares) - IMAGINED_PERIODS)[:, None, None]
            for name in ("catch", "effort"):
                if getattr(self.stock.observations, name) is None:
                    imagined = SeriesData(expected[name], recent, 0 * recent)
                    variances[name] = spr.variance_in(backend.with_data(replace(data, **{name: imagined})), x)
            now = spr.variance()
            rows: list[Row] = [
                {"addition": name, "narrower_by": max(0.0, 1 - math.sqrt(v / now))} for name, v in variances.items()
            ]
            return sorted(
                (row for row in rows if math.isfinite(row["narrower_by"])), key=lambda row: -row["narrower_by"]
            )

        return eagerly(work, problem)

    def _expected(self, p: Values) -> Values:
        return {name: one["expected"] for name, one in call(parts, replace(self._problem, values=p)).items()}

    def prior_status(self, solution: Solution) -> tuple[float, float]:
        """The centre and spread of the logit of the last year's SPR before any data, for the fitted gear and fish."""
        prior, level = self.priors.get("spr_level"), self.parameters["spr_level"].value
        if "spr_level" in self._beliefs and "spr_level" not in self._given:
            centre, sd = float(to_working("logit", np.float64(inputs.SPR_LEVEL[0]))), inputs.SPR_LEVEL[1]
        else:
            with jax.enable_x64():
                draws = to_working("logit", np.asarray(prior.sample(jax.random.key(0), (4000,)) if prior else level))
            centre, sd = float(np.nanmean(draws)), float(np.nanstd(draws))
        reach = Z_95 * math.hypot(sd, 1.5 * inputs.SCALES["sigma_f_noise"][0])
        pressures = equations.pressure_at(to_natural("logit", centre + reach * np.array([-1.0, 0, 1])))
        low, middle, high = eagerly(lambda own: along_focus(own, solution.x, "spr", np.log(pressures)), self._problem)
        return middle, (high - low) / (2 * Z_95)


def _normal(transform: str, centre: Any, sd: Any) -> Any:
    """Normal on the working scale."""
    import numpyro.distributions as dist

    if transform == "logit":
        return dist.TransformedDistribution(
            dist.Normal(to_working("logit", centre), sd), dist.transforms.SigmoidTransform()
        )
    return dist.LogNormal(np.log(centre), sd) if transform == "log" else dist.Normal(centre, sd)


def _distributions(
    beliefs: Mapping[str, Belief], parameters: Mapping[str, Parameter], given: Mapping[str, Any]
) -> dict[str, Any]:
    import numpyro.distributions as dist

    taken, priors = {name for key in given for name in key.split(",")}, {}
    pairs = {
        one.follows: name
        for name, one in beliefs.items()
        if one.follows in beliefs.keys() - taken and name not in taken
    }
    for name, one in beliefs.items():
        if name in pairs:
            other = beliefs[pairs[name]]
            factor = np.array([[one.sd, 0], [other.slope * one.sd, other.sd]])
            logs = dist.MultivariateNormal(np.log([one.centre, other.centre]), scale_tril=factor)
            priors[f"{name},{pairs[name]}"] = dist.TransformedDistribution(logs, dist.transforms.ExpTransform())
        elif name not in taken and name not in pairs.values():
            sd = math.hypot(one.sd, one.slope * beliefs.get(one.follows or "", Belief(1, 0)).sd)
            priors[name] = _normal(parameters[name].transform, one.centre, sd)
    return priors


def _outputs(stock: Stock, prepared: Prepared) -> dict[str, Output]:
    data, seen, samples = prepared.data, stock.observations, prepared.data.samples
    years, shown = {"year": prepared.years}, np.arange(len(prepared.years)) >= prepared.padding
    gears = np.array([gear.label for gear in prepared.gears], dtype=object)
    periods = midpoints(prepared.starts).astype(int)
    surveys = np.array(prepared.surveys, dtype=object)
    return {
        "spr": Output("logit", years, shown, below={"p_spr_below_30": 0.3, "p_spr_below_40": 0.4}),
        **dict.fromkeys(["f", "f_over_m", "f_over_f40", "depletion", "recruitment"], Output("log", years, shown)),
        **dict.fromkeys(["f30", "f40"], Output("log")),
        **dict.fromkeys(["selectivity_l50", "selectivity_l95", "selectivity_width"], Output("log", {"fleet": gears})),
        "selectivity": Output("logit", {"fleet": gears[:, None], "length": midpoints(data.classes)}),
        "unfished_stock": Output("log", shown=seen.catch is not None),
        "effort_q": Output("log", shown=seen.effort is not None),
        "creep": Output("identity", shown=seen.effort is not None),
        "q": Output("log", {"fleet": surveys}),
        **dict.fromkeys(["pressure", "recruits", "misfit", "tilt", "spr_level"], Output(shown=False)),
        "lengths": Output(
            "log", {"year": periods[samples.period], "fleet": np.array(prepared.fleets, object)[samples.fleet]}
        ),
        **dict.fromkeys(["catch", "effort"], Output("log", {"year": periods[:, None, None]})),
        "index": Output("log", {"year": periods[:, None, None], "fleet": surveys}),
        "ages": Output("log", {"year": stock.years[0], "age": prepared.ages_read}),
    }

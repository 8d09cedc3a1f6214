"""The integrated model on the engine."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, ClassVar, Self

import numpy as np

from lime_jax.biology.growth import midpoints
from lime_jax.data.stock import Stock, refusal
from lime_jax.engine.inference.mixture import Mixture
from lime_jax.engine.inference.nested import Nested
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.definition import Model, Track, by_joined_name
from lime_jax.engine.model.gaussian import Hypothesis, gaussian
from lime_jax.engine.model.parameters import Output
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.scoring import scales_among
from lime_jax.engine.runtime.arrays import Values
from lime_jax.errors import InputError
from lime_jax.models.base import LastYears, StockModel, truncated
from lime_jax.models.integrated import equations, inputs, parameters, quantities, review
from lime_jax.models.integrated.components import Component
from lime_jax.models.integrated.derivatives import Structured
from lime_jax.models.integrated.future import LastYear, Projected, fish_of, for_draws, steps_a_year, today
from lime_jax.models.integrated.inputs import Design, Prepared
from lime_jax.models.integrated.level import Signs, Tail
from lime_jax.models.integrated.priors import Case, Prior, signs
from lime_jax.reporting.messages import Message

_NESTED = Nested(
    "spr_level",
    links=tuple(quantities.LINKS.items()),
    stride=1.2,
    negligible=2.5,
    watched="spr",
    scales=parameters.at_stage(parameters.Stage.SPREAD),
    structured=Structured,
)


class Integrated(StockModel):
    """The recommended model of a stock's lengths and whatever else it has, with uncertain life history.

    `fit` gives its approximate posterior, which `assess` also explains and cross-checks.

    Args:
        stock: With lengths, and optionally catch, effort, an index and aged fish. Options are in `[integrated]` and
            `[history]`.
        components: Further observations or processes.
        penalties: False leaves out the default priors and the tempering, for a hierarchy that brings its own.

    Example:
        >>> model = lj.Integrated(stock)
        >>> [one.label for one in model.hypotheses]
        ['a logistic gear', 'a domed gear']
    """

    method = "integrated"
    title = "the integrated model"
    headline: ClassVar[dict[str, str]] = {
        "spr": "SPR",
        "f": "F",
        "depletion": "Depletion",
        "p_spr_below_30": "P(SPR<0.3)",
        "p_spr_below_40": "P(SPR<0.4)",
        "linf": "Linf",
        "k": "k",
        "m": "M",
        "f40": "F40",
        "male_linf": parameters.BY_NAME["male_linf"].label,
        "male_k": parameters.BY_NAME["male_k"].label,
        "selectivity_l50": "Selectivity l50",
        "selectivity_l95": "Selectivity l95",
    }
    assumptions: ClassVar[tuple[str, ...]] = (
        "The lengths are samples of the catch from one closed stock. They may stray from it smoothly with length, and "
        "from year to year, by as much as the data suggest.",
        "Growth, maturity and natural mortality are the same in all years.",
        "A gear may or may not miss large fish, unless its shape was declared. It changes only in steps.",
        "Fishing mortality drifts and jumps at random, and recruitment varies about a stock-recruit curve.",
        "Any catch is that of the whole stock, or the same share of it every year.",
    )
    tracked = ("spr", "f", "depletion", "recruitment")
    profiled = ("m", "linf")
    derives = clustered = True
    version = 3
    absent: Mapping[str, str | None] = MappingProxyType({})  # components of a saved fit that were not given again
    penalties = True
    outlook: Projected
    hypotheses: list[Hypothesis]

    def __init__(self, stock: Stock, components: Sequence[Component] = (), *, penalties: bool = True) -> None:
        self.penalties = penalties
        self._build(stock, _checked(components), None)

    def _build(self, stock: Stock, components: tuple[Component, ...], design: Design | None) -> None:
        self.prepared = prepared = inputs.prepare(stock, components, design)
        self.stock, self.components, self.life_history = stock, components, prepared.life
        self.notes, self.warnings = prepared.notes, [*prepared.warnings, *review.misplaced_settings(stock)]
        male = stock.settings.life_history.male
        self.longest = max(prepared.life["linf"], (male and male.linf) or 0)
        self.outlook = Projected(steps_a_year(prepared.life["m"]))
        self._declared = parameters.declare(stock, prepared, components)
        nested = replace(_NESTED, trust=prepared.trust, afresh=prepared.design.dated)
        if self._declared["spr_level"].fixed:
            nested = replace(nested, focus="relative_f", trust=1.0)
        self.nested = nested if self.penalties else None
        Model.__init__(
            self,
            self._declared,
            observations=equations.observations,
            data=prepared.data,
            derived=quantities.derived,
            draw_effects=equations.draw_effects,
            start=parameters.start,
            outputs=_outputs(stock, prepared),
            name=stock.name,
        )
        if components:
            self._take_in(components)
        self._adopt(self._stock_priors())

    def choices(self) -> dict[str, Any]:
        components = {one.name: one.changes for one in self.components}
        return {"design": self.prepared.design._asdict(), "components": components, "penalties": self.penalties}

    @classmethod
    def restored(cls, stock: Stock, choices: Mapping[str, Any] | None, components: Sequence[Component] = ()) -> Self:
        assert choices is not None
        model, given = cls.__new__(cls), {one.name: one for one in _checked(components)}
        if unknown := sorted(given.keys() - choices["components"].keys()):
            raise InputError(f"it was not fitted with a component named {unknown[0]}.")
        model.penalties = choices.get("penalties", True)
        model._build(
            stock, tuple(given[name] for name in choices["components"] if name in given), Design(**choices["design"])
        )
        model.absent = {name: changes for name, changes in choices["components"].items() if name not in given}
        return model

    def lacks(self, future_only: bool = False) -> str | None:
        """Of all processes, only one on natural mortality is needed to know today's stock from the parameters."""
        names = [name for name, changes in self.absent.items() if changes == "m" or not future_only]
        return Message("component_missing", names=" and ".join(names)) if names else None

    def today(self, x: np.ndarray) -> LastYear:
        """The stock in its last year, for each row of working vectors."""
        if reason := self.lacks(future_only=True):
            raise InputError(reason)
        return for_draws(today, self._problem, x)

    def last_years(self, x: np.ndarray) -> LastYears:
        """NumPy finds each draw's stock, so that only the projection is compiled, and once for all stocks."""
        return LastYears(self.outlook, self.today(x), fish_of(self.data))

    def _take_in(self, components: Sequence[Component]) -> None:
        """Only automatic derivatives can follow a user's function."""
        own = [name for one in components for name, parameter in one.parameters.items() if not parameter.random]
        years, of_fishing = self.stock.years, [one for one in components if one.changes == "fishing"]
        slight = [
            "spr_level",
            "managed",
            *(name for one in of_fishing for name in one.parameters if not _is_spread(one, name)),
        ]
        try:
            scales, observed = scales_among(self._problem, own, _NESTED.scales or (), slight), self._observed()
        except (TypeError, ValueError) as error:
            names = " or ".join(one.name for one in components)
            advice = f"Yearly arrays need a value for each of the {len(years)} years {years[0]}-{years[-1]}."
            raise InputError(
                f"The component {names} failed: {error}" + f" {advice}" * ("shape" in str(error))
            ) from error
        self.nested = self.nested and replace(self.nested, scales=scales, structured=None)
        self._functions = self._functions._replace(nested=self.nested)
        shapes = {name: np.shape(one.observed) for name, one in observed.items()}
        shapes |= {name: np.shape(one.value) for each in components for name, one in each.parameters.items()}
        for name in shapes.keys() - self.outputs.keys():
            if shapes[name][:1] == years.shape:
                axes = 1 if name in observed and observed[name].edges is not None else len(shapes[name])
                scale = self._declared[name].transform if name in self._declared else "log"
                self.outputs[name] = Output(scale, {"year": years.reshape(-1, *[1] * (axes - 1))})

    def _adopt(self, priors: Mapping[str, Any]) -> None:
        """The user's priors, and the defaults for all else."""
        if "managed" in priors:
            raise refusal(self.stock, Message("managed_takes_no_prior"))
        self.parameters, self.priors = dict(self._declared), {}
        if any("fecundity_b" in key.split(",") for key in priors):  # eggs then no longer follow weight
            self.parameters.setdefault("fecundity_b", replace(self._declared["weight_b"], fixed=True))
        self._add_priors(priors)
        self._problem, self.hypotheses = self._assemble(), []
        if not self.penalties:
            return
        own: dict[str, Prior] = {}
        stand_in: dict[str, Any] = {}
        if priors:
            from lime_jax.engine.model.priors import normal_stand_ins  # NumPyro is slow to import

            summaries, stand_in = normal_stand_ins(self._problem)
            own = {name: Prior(*pair) for name, pair in summaries.items()}
        self._own_priors, self._stand_in = own, stand_in
        self.hypotheses, self._problem = self._under_priors(self.prepared)

    def _under_priors(self, prepared: Prepared) -> tuple[list[Hypothesis], Problem]:
        found = parameters.hypotheses_of(self.stock, prepared, self.parameters, self.components, self._own_priors)
        return found, replace(self._problem, gaussian=gaussian(self._problem.layout, found)._replace(**self._stand_in))

    def before_lengths(self) -> Problem:
        """With the priors as they are before the upper tail of the lengths has moved them."""
        return self._under_priors(self.prepared._replace(tail=Tail()))[1]

    @property
    def signs(self) -> Signs:
        return signs(Case(self.stock, self.prepared, self._own_priors))

    def with_priors(self, priors: Mapping[Any, Any]) -> Self:
        """These take the place of the defaults. A default that followed one of them still does."""
        model, given = copy.copy(self), by_joined_name(priors)
        named = {name for key in given for name in key.split(",")}
        model._adopt({key: one for key, one in self.priors.items() if named.isdisjoint(key.split(","))} | given)
        return model

    def rebuilt(
        self, stock: Stock, design: Design | None = None, components: Sequence[Component] | None = None
    ) -> Self:
        model = copy.copy(self)
        model._build(stock, self.components if components is None else tuple(components), design)
        priors = {key: one for key, one in self.priors.items() if set(key.split(",")) <= model.parameters.keys()}
        return model.with_priors(priors) if priors else model

    def _stock_priors(self) -> dict[str, Any]:
        """A default is centred on a derived value, and so is a prior of the user's that gives no centre."""
        held = self.parameters
        self.parameters = held | {name: replace(held[name], fixed=True) for name in held.keys() & self.life_history}
        priors, self.parameters = super()._stock_priors(), held
        return priors

    def prior_notes(self) -> list[str]:
        return review.default_priors(self.hypotheses, self.parameters)

    def peeled(self, last_year: int) -> Problem:
        """The prior on SPR is for the last year, so the model is built again."""
        years, settings = self.stock.years, self.stock.settings

        def shorter(leaf: Any) -> Any:
            return leaf[years <= last_year] if np.shape(leaf)[:1] == years.shape else leaf

        told = {
            "integrated.selectivity_changes": [y for y in settings.integrated.selectivity_changes if y <= last_year],
            **review.history_until(self.stock, last_year),
        }
        components = [one._cut(shorter) for one in self.components]
        return self.rebuilt(truncated(self.stock, last_year).with_settings(told), None, components)._problem

    def tracks(self, estimates: Values) -> dict[str, Track]:
        """A peel's series end early."""
        count = np.size(estimates["spr"])
        track = Track(self.stock.years[:count], np.arange(count))
        return {name: track for name in self.tracked or self.headline if name in estimates}

    def inputs(self) -> list[str]:
        unused = ("steepness", "maturity_l50" if self.data.body.maturity_at_age is not None else "")
        return [name for name in super().inputs() if name not in unused]

    def varied(self, life_history: Mapping[str, float]) -> Problem:
        tables = dict.fromkeys(life_history, "life_history") | dict.fromkeys(
            self.stock.settings.integrated.fix, "integrated.fix"
        )
        settings = {f"{tables[name]}.{name}": float(value) for name, value in life_history.items()}
        return self.rebuilt(self.stock.with_settings(settings), self.prepared.design)._problem

    def alternatives(self, p: Values) -> dict[str, Problem]:
        return {
            f"{shape} selectivity": self.rebuilt(self.stock.with_settings({"integrated.selectivity": shape}))._problem
            for shape in ("logistic", "dome")
            if set(self.prepared.shapes) != {shape}
        }

    def cannot_project(self) -> dict[str, str]:
        reasons: dict[str, str] = {}
        if self.stock.observations.catch is None:
            reasons["catch"] = Message("cannot_project_catch")
        if self.life_history["steepness"] == 1:
            reasons["fmsy"] = Message("fmsy_uninformed")
        return reasons

    def review(self, solution: Solution | Mixture) -> list[str]:
        return review.warnings(self.stock, self.prepared, self._problem, solution) if solution.converged else []

    def uninformed(self, solution: Solution | Mixture) -> str | None:
        return review.uninformed(self.prepared, self._problem, solution)


def _is_spread(component: Component, name: str) -> bool:
    return any(one.spread == name for one in component.parameters.values())


def _checked(components: Sequence[Component]) -> tuple[Component, ...]:
    if isinstance(components, Component) or not all(isinstance(one, Component) for one in components):
        raise InputError("`components` takes a list of lj.Component.")
    names = [one.name for one in components]
    for name in names:
        if names.count(name) > 1 or name in equations.STATEMENTS:
            raise InputError(f"The name {name} is taken. Give the component another with `name`.")
    return tuple(components)


def _outputs(stock: Stock, prepared: Prepared) -> dict[str, Output]:
    data, samples = prepared.data, prepared.data.samples
    years, gears = {"year": stock.years}, np.array([gear.label for gear in prepared.gears], dtype=object)
    periods, indices = midpoints(np.array(prepared.design.starts)).astype(int), np.array(prepared.indices, object)
    months: dict[str, Any] = {}
    aged = (
        {"length": midpoints(samples.edges)}
        if data.aged and data.aged.edges is not None
        else {"age": prepared.ages_read}
    )
    if (dates := samples.dates) is not None:
        months["season"] = np.where(dates.dated > 0, (np.asarray(dates.time) * 12).astype(int) + 1, np.array(None))
    own = parameters.outputs(prepared)
    return {
        "spr": Output("logit", years, below={"p_spr_below_30": 0.3, "p_spr_below_40": 0.4}),
        **dict.fromkeys(["f", "f_over_m", "f_over_f40", "depletion", "recruitment"], Output("log", years)),
        "spr_change": Output(shown=data.time.change.any(), above={"p_spr_rose": 0.0}),
        "z": Output("log", years),
        "exploitation_rate": Output("logit", years),
        **dict.fromkeys(["f30", "f40", "f01", "fmax"], Output("log")),
        "births": Output("log", {"month": np.arange(1, 13)}),
        "selectivity_l50": own["selectivity_l50"],
        "selectivity_l95": Output("log", {"fleet": gears}),
        "selectivity_at_linf": Output("logit", {"fleet": gears}),
        "selectivity": Output("logit", {"fleet": gears[:, None], "length": midpoints(data.body.classes)}),
        **own,
        **dict.fromkeys(["claims", "selected_stock"], Output(shown=False)),
        "lengths": Output(
            "log", {"year": periods[samples.period], "fleet": np.array(prepared.fleets, object)[samples.fleet]} | months
        ),
        **dict.fromkeys(["catch", "effort"], Output("log", {"year": periods})),
        "index": Output("log", {"year": periods[:, None], "fleet": indices}),
        "ages": Output("log", {"year": stock.years[0]} | aged),
    }

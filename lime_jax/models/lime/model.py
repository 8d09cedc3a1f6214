"""LIME as a model of the engine."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

from lime_jax.data.stock import Stock
from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.model import Model, Output
from lime_jax.engine.problem import Problem
from lime_jax.engine.solution import Solution
from lime_jax.models.base import StockModel
from lime_jax.models.fitted import Fitted, length_statistics
from lime_jax.models.lime import variants
from lime_jax.models.lime.declare import declare
from lime_jax.models.lime.density import draw_effects, log_density, simulate
from lime_jax.models.lime.prepare import prepare
from lime_jax.models.lime.quantities import derived, observation_labels, outlook, outputs
from lime_jax.models.lime.review import review
from lime_jax.models.lime.start import start
from lime_jax.models.series import with_gaps


class Lime(StockModel):
    """The length-based integrated mixed-effects model for a stock, with the options in its `[lime]` table."""

    method = "lime"
    title = "LIME"
    headline: ClassVar[dict[str, str]] = {
        "spr": "SPR", "f": "F", "f_over_f40": "F/F40", "p_spr_below_30": "P(SPR<0.3)", "p_spr_below_40": "P(SPR<0.4)",
        "p_f_above_f40": "P(F>F40)", "linf": "Linf", "k": "k", "m": "M", "f30": "F30", "f40": "F40", "fmsy": "FMSY",
        "msy": "MSY", "selectivity_l50": "Selectivity l50", "selectivity_l95": "Selectivity l95",
        "sigma_r": "Recruitment SD",
    }  # fmt: skip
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

    def __init__(self, stock: Stock) -> None:
        self._build(stock, {})
        self._adopt_stock_priors()

    def _build(self, stock: Stock, priors: dict[str, Any]) -> None:
        free = {*stock.settings.lime.free, *(name for key in priors for name in key.split(","))}
        largest_linf = 0.0
        if "linf" in free and priors:
            from lime_jax.models.priors import upper_quantile

            largest_linf = upper_quantile(priors, "linf")
        prepared = prepare(stock, free, largest_linf)
        self.stock, self._prepared = stock, prepared
        self.notes, self.warnings = prepared.notes, prepared.warnings
        Model.__init__(
            self,
            declare(stock, prepared),
            log_density,
            data=prepared.data,
            derived=derived,
            simulate=simulate,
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

    def default_priors(self) -> dict[str, Any]:
        from lime_jax.models.lime.priors import default_priors

        return default_priors(self.parameters)

    def adjust_prior_draw(self, key: Array, p: Values) -> Values:
        from lime_jax.models.lime.priors import walk_from_first_year

        return walk_from_first_year(key, p, self.data)

    def statistics(self, data: Any) -> dict[str, tuple[Array, Output]]:
        labels = self._observation_labels()
        found = length_statistics(data.counts, data.edges, labels["lengths"])
        present = {name: series for name in ("catch", "index") if (series := getattr(data, name)) is not None}
        return found | {name: (with_gaps(series), labels[name]) for name, series in present.items()}

    def _observation_labels(self) -> dict[str, Output]:
        return observation_labels(self.data, self.stock.years, self._prepared.fleets, self._prepared.surveys)

    def review(self, solution: Solution) -> list[str]:
        return review(self._problem, solution, self.stock.years, self._prepared.fleets)

    def fitted(self, p: Values) -> list[Fitted]:
        return variants.fitted(p, self.data, self._observation_labels())

    def peeled(self, last_year: int) -> Problem:
        shorter = self.rebuilt(variants.earlier_stock(self.stock, last_year))
        return variants.at_full_length(shorter._problem, self._problem)

    def inputs(self) -> list[str]:
        unused = () if self.data.length_at_age is None else ("linf", "k", "t0")
        return [name for name in super().inputs() if name not in unused]

    def varied(self, life_history: Mapping[str, float]) -> Problem:
        problem = super().varied(life_history)
        if life_history.get("steepness", 1) == 1:
            return problem
        return replace(problem, data=replace(self.data, structure=self.data.structure._replace(stock_recruit=True)))

    def cannot_project(self) -> dict[str, str]:
        reasons = {}
        if self.data.catch is None:
            reasons["catch"] = (
                "without a catch series, the data say nothing of the stock's size in tonnes or numbers. Add "
                "data.catch, or project a share of the current F, such as 0.5current."
            )
        if not self.data.structure.stock_recruit:
            reasons["fmsy"] = (
                "at a steepness of 1, FMSY only maximises yield per recruit and is no safe target. Use f40, or set "
                "life_history.steepness."
            )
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
        return {"fixed dome": variants.half_selected_at_linf(domed, p), "estimated dome": domed}

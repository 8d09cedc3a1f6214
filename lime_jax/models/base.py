"""What the built-in models add to a `Model`: a stock, and words about it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from lime_jax.biology.outlook import Outlook
from lime_jax.data.stock import Stock
from lime_jax.engine.arrays import Values
from lime_jax.engine.eager import solve_eagerly
from lime_jax.engine.model import Model
from lime_jax.engine.problem import Problem
from lime_jax.engine.solution import Solution
from lime_jax.errors import InputError
from lime_jax.models.fitted import Fitted


class Track(NamedTuple):
    """A quantity through time: for each year, its element in the flattened array of estimates."""

    years: np.ndarray
    elements: np.ndarray


class StockModel(Model):
    """A model built from a stock alone, as `Subclass(stock)`.

    title: its name in prose. headline: the outputs that the command line prints, with their headings.
    notes: defaults and assumptions that were used. warnings: what looks wrong before fitting.
    assumptions: what the method takes to be true, in words for the report.
    tracked: the yearly outputs that diagnostics follow. The first three that exist decide their verdicts.
    profiled: the parameters that get a likelihood profile by default.
    independent_years: whether each year is fitted from its own data alone.
    outlook(p, data): the stock in its last year, ready to be projected; None if the method has no population.
    near_collapse: whether small changes in the parameters can wipe out the stock that the data say survived.
    """

    title: ClassVar[str]
    headline: ClassVar[dict[str, str]]
    assumptions: ClassVar[tuple[str, ...]] = ()
    tracked: ClassVar[tuple[str, ...]] = ()
    profiled: ClassVar[tuple[str, ...]] = ()
    independent_years = False
    has_selectivity = True
    near_collapse = False
    outlook: Callable[[Values, Any], Outlook] | None = None
    stock: Stock
    notes: list[str]
    warnings: list[str]

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        """As `Model`. Set `stock`, `notes` and `warnings` first: the stock file's priors are applied here."""
        super().__init__(*arguments, **keywords)
        self._adopt_stock_priors()

    def _adopt_stock_priors(self) -> None:
        if not self.stock.settings.priors:
            return
        from lime_jax.models.priors import stock_priors  # NumPyro is slow to import

        priors, unused = stock_priors(self.stock, self.parameters)
        vars(self).update(vars(self.with_priors(priors)))
        if unused:
            self.notes = [
                *self.notes,
                f"The prior on {', '.join(unused)} is not used: this model has no such parameter.",
            ]

    def choose(self, solve: Callable[[Model], Solution]) -> tuple["StockModel", Solution]:
        """The variant of this model to report, and its fit."""
        return self, solve(self)

    def tables(self, solution: Solution) -> dict[str, list[dict[str, Any]]]:
        """Further results by name, as rows of plain values; None for what is not finite."""
        return {}

    def review(self, solution: Solution) -> list[str] | None:
        """Warnings about a fit, bounds included; None leaves the bounds to the general wording."""
        return None

    def uninformed(self, solution: Solution) -> str | None:
        """A reason why a converged fit supports no statement of status or of the future, if there is one."""
        return None

    def refit(self, problem: Problem) -> Solution:
        """Fit a variant of this model's problem as the model itself is fitted."""
        return solve_eagerly(problem)

    def tracks(self, estimates: Values) -> dict[str, Track]:
        years = {name: np.asarray(self.outputs[name].labels["year"]) for name in self.tracked if name in estimates}
        return {name: Track(own, np.arange(len(own))) for name, own in years.items()}

    def fitted(self, p: Values) -> list[Fitted]:
        """Each kind of observation, with what the parameter values `p` lead one to expect."""
        return []

    def peeled(self, last_year: int) -> Problem | None:
        """The problem without the data after that year, in arrays of the same shape if it can be."""
        return None

    def inputs(self) -> list[str]:
        """The life history that the results depend on."""
        return [name for name in self.stock.settings.life_history.__struct_fields__ if name in self.parameters]

    def varied(self, life_history: Mapping[str, float]) -> Problem:
        """The problem with these inputs, and the starts and bounds that follow, on the same bins and ages."""
        settings = {f"life_history.{name}": float(value) for name, value in life_history.items()}
        other = self.rebuilt(self.stock.with_settings(settings))._problem
        if other.layout != self._problem.layout:
            raise InputError("It changes which years can be fitted.")
        return replace(other, data=self.data)

    def alternatives(self, p: Values) -> dict[str, Problem]:
        """Other shapes of selectivity, or of production, to try, by label, given the fitted values `p`."""
        return {}

    def cannot_project(self) -> dict[str, str]:
        """For each of "f40", "fmsy" and "catch" that this assessment cannot support, the reason."""
        return {}

    def unestimated_sigma(self) -> float | None:
        """The log SD to project with, if the model estimates no variation of its own."""
        return None

    def rebuilt(self, stock: Stock) -> Self:
        """The same kind of model for another stock, with the priors that still apply."""
        model = type(self)(stock)
        priors = {key: prior for key, prior in self.priors.items() if set(key.split(",")) <= model.parameters.keys()}
        return model.with_priors(priors) if priors else model

"""What the built-in models add to a `Model`: a stock, its life history, and words about a fit."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from lime_jax.biology.projection import ProjectedStock
from lime_jax.data.life_history import AGED_FISH
from lime_jax.data.limits import MAX_AGE_CLASSES
from lime_jax.data.observations import MeanLengths, Observations, Series
from lime_jax.data.settings import overridden
from lime_jax.data.stock import Stock, assemble, derived_values, given_settings, refusal
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.choices import Choices, as_chosen
from lime_jax.engine.model.definition import Model, Track
from lime_jax.engine.model.parameters import Parameter
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.solve import as_refit, solve_among_many
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.errors import InputError
from lime_jax.reporting.messages import Message
from lime_jax.text import spans


class LastYears(NamedTuple):
    """`stock_of(draw, shared)` is the stock in its last year, for any one of the `draws` along their first axis."""

    stock_of: Callable[[Any, Any], ProjectedStock]
    draws: Any
    shared: Any


@dataclass(frozen=True)
class _AtVector:
    outlook: Callable[[Values, Any], ProjectedStock]

    def __call__(self, x: Array, problem: Problem) -> ProjectedStock:
        return self.outlook(problem.unpack(x), problem.data)


class StockModel(Model):
    """A model built from a stock alone, as `Subclass(stock)`.

    A subclass names its `method`, `title` and `headline`, and its `__init__` sets `stock` and passes parameters, data
    and equations on as for `Model`. All else is optional.

    Attributes:
        title: Its name in prose.
        headline: The outputs that the command line prints, with their headings.
        notes: Defaults and assumptions that were used.
        warnings: What looks wrong before fitting.
        assumptions: What the method takes to be true, in words for the report.
        tracked: The yearly outputs that diagnostics follow, if not the headline's. The first three decide verdicts.
        profiled: The parameters that get a likelihood profile by default.
        independent_years: Whether each year is fitted from its own data alone.
        outlook: `(p, data)` to the stock in its last year, ready to be projected; None without a population.
        near_collapse: Whether small changes in the parameters can wipe out the stock that the data say survived.
        derives: Whether it derives missing life history without being asked to.
        version: Of its equations and parameters, for saved results.
        clustered: Whether its intervals allow for lengths that come in schools of like size.
    """

    title: ClassVar[str]
    headline: ClassVar[dict[str, str]]
    assumptions: ClassVar[tuple[str, ...]] = ()
    tracked: ClassVar[tuple[str, ...]] = ()
    profiled: ClassVar[tuple[str, ...]] = ()
    independent_years = False
    has_selectivity = True
    near_collapse = False
    derives = False
    clustered = False
    version = 1
    outlook: Callable[[Any, Any], ProjectedStock] | None = None
    dense = True
    stock: Stock
    notes: list[str]
    warnings: list[str]

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        """As `Model`. Set `stock` first: its file's priors are applied here."""
        self.notes, self.warnings = getattr(self, "notes", []), getattr(self, "warnings", [])
        super().__init__(*arguments, **keywords)
        self._adopt_stock_priors()

    def _adopt_stock_priors(self) -> None:
        if priors := self._stock_priors():
            vars(self).update(vars(self.with_priors(priors)))

    def _stock_priors(self) -> dict[str, Any]:
        if not self.stock.settings.priors:
            return {}
        from lime_jax.models.priors import stock_priors  # NumPyro is slow to import

        priors, unused = stock_priors(self.stock, self.parameters)
        if unused:
            words = Message("prior_unused", names=unused)
            self.notes = [*self.notes, words]
        return priors

    def choices(self) -> dict[str, Any]:
        """What `restored` needs besides the stock, as plain values."""
        return {}

    @classmethod
    def restored(cls, stock: Stock, choices: Mapping[str, Any] | None, components: Sequence[Any] = ()) -> Self:
        """The model of a saved result."""
        if components:
            raise InputError(f"{cls.title} takes no components.")
        return cls(stock, **(choices or {}))

    def lacks(self, future_only: bool = False) -> str | None:
        """Why a restored model cannot be evaluated as it was fitted, or even projected; None if it can."""
        return None

    def prior_notes(self) -> list[str]:
        """On any priors that the model brings itself."""
        return []

    def choose(self, solve: Callable[[Model], Solution]) -> tuple["StockModel", Solution]:
        """The variant of this model to report, and its fit."""
        return self, solve(self)

    def tables(self, solution: Any) -> dict[str, list[dict[str, Any]]]:
        """Further results by name, as rows of plain values; None for what is not finite."""
        return {}

    def review(self, solution: Any) -> list[str] | None:
        """Warnings about a fit, bounds included; None leaves the bounds to the general wording."""
        return None

    def uninformed(self, solution: Any) -> str | None:
        """A reason why a converged fit supports no statement of status or of the future, if there is one."""
        return None

    def refit(self, problem: Problem) -> Solution:
        """Fit a variant of this model's problem as the model itself is fitted."""
        return solve_among_many(as_refit(problem))

    def tracks(self, estimates: Values) -> dict[str, Track]:
        yearly = super().tracks(estimates)
        return {name: yearly[name] for name in self.tracked or self.headline if name in yearly}

    def inputs(self) -> list[str]:
        """The life history that the results depend on."""
        return [name for name in self.stock.settings.life_history.__struct_fields__ if name in self.parameters]

    def varied(self, life_history: Mapping[str, float]) -> Problem:
        """The problem with these inputs, and the starts and bounds that follow, on the same bins and ages."""
        settings = {f"life_history.{name}": float(value) for name, value in life_history.items()}
        other = self.rebuilt(self.stock.with_settings(settings))._problem
        if other.layout != self._problem.layout:
            raise InputError(Message("variant_changes_years"))
        return replace(other, data=self.data)

    def alternatives(self, p: Values) -> dict[str, Problem]:
        """Other shapes of selectivity, or of production, to try, by label, given the fitted values `p`."""
        return {}

    def last_years(self, x: np.ndarray) -> LastYears:
        """What a projection starts from, for each row of working vectors."""
        assert self.outlook is not None
        return LastYears(_AtVector(self.outlook), x, self._problem)

    def cannot_project(self) -> dict[str, str]:
        """For each of "f40", "fmsy" and "catch" that this assessment cannot support, the reason."""
        return {}

    def unestimated_sigma(self) -> float | None:
        """The log SD to project with, if the model estimates no variation of its own."""
        return None

    def rebuilt(self, stock: Stock) -> Self:
        """The same kind of model for another stock, with the priors that still apply."""
        model = self.restored(stock, self.choices())
        priors = {key: one for key, one in self.priors.items() if set(key.split(",")) <= model.parameters.keys()}
        return model.with_priors(priors) if priors else model


def life_history_parameters(values: Mapping[str, float]) -> dict[str, Parameter]:
    """The life history as parameters that are held, unless a prior frees them."""

    def declare(name: str, value: float) -> Parameter:
        if name == "t0":
            return Parameter(value, fixed=True)
        if name == "steepness":
            return Parameter(value, transform="log", lower=0.201, upper=1.0, fixed=True, harmless="upper")
        return Parameter(value, transform="log", fixed=True)

    return {name: declare(name, value) for name, value in values.items()}


def oldest_age(stock: Stock, steps: int = 1) -> int:
    """`max_age`, or else the age that 1% of an unfished cohort reaches."""
    life = stock.settings.life_history
    if life.max_age or life.length_at_age:
        oldest = life.max_age or len(life.length_at_age or ()) - 1
    else:
        oldest = math.ceil(min(-math.log(0.01) / (life.m or math.nan), 1e9))
    if (oldest + 1) * steps > MAX_AGE_CLASSES:
        raise refusal(stock, Message("too_many_ages", oldest=oldest, steps=steps, most=MAX_AGE_CLASSES))
    return oldest


class AtBound(NamedTuple):
    """The `elements` of a parameter that a fit left at the `end` of their range, "lower" or "upper"."""

    name: str
    end: str
    elements: np.ndarray


def at_bounds(problem: Problem, solution: Solution) -> Iterator[AtBound]:
    for slot in problem.layout.slots:
        if slot.free and not slot.random:
            positions = np.reshape(slot.positions, slot.shape)
            for side, end in ((-1, "lower"), (1, "upper")):
                if (elements := (positions >= 0) & (solution.bound[positions] == side)).any():
                    yield AtBound(slot.name, end, elements)


def bound_warnings(
    problem: Problem, solution: Solution, codes: Mapping[tuple[str, str], str | None], years: np.ndarray
) -> list[str]:
    """A warning for each parameter that ended at a bound.

    `codes` has any message of its own, by parameter and end. None marks a bound that is no cause for concern.
    """
    return [
        Message(code, name=name, end=end, years=years[stuck] if stuck.shape == years.shape else ())
        for name, end, stuck in at_bounds(problem, solution)
        if (code := codes.get((name, end), "at_bound"))
    ]


def truncated(stock: Stock, last_year: int) -> Stock:
    """The stock without its later years. The bins and fleets stay. A series that began later is left out."""
    seen, kept = stock.observations, int((stock.years <= last_year).sum())

    def shorter(series: Series | None) -> Series | None:
        if series is None or not (series.values[:kept] > 0).any():
            return None
        return Series(series.values[:kept], series.sd[:kept], series.fleets)

    lengths, means = seen.lengths, seen.mean_lengths
    if lengths is not None:
        measured = lengths.measured[lengths.measured[:, 0] < kept]
        lengths = replace(
            lengths, counts=lengths.counts[:kept], mean=lengths.mean[:kept], measured=measured, as_read=None
        )
    earlier = replace(
        seen,
        years=seen.years[:kept],
        lengths=lengths,
        catch=shorter(seen.catch),
        index=shorter(seen.index),
        effort=shorter(seen.effort),
        mean_lengths=means and MeanLengths(means.mean[:kept], means.n[:kept]),
    )
    return assemble(given_settings(stock), earlier)


@contextmanager
def in_file_of(stock: Stock) -> Iterator[None]:
    """Errors from the engine, which knows no files, then name the stock's."""
    try:
        yield
    except InputError as error:
        raise refusal(stock, str(error)) from None


def choices_in(stock: Stock, table: str) -> Choices:
    """What a table of the stock file says to fix, free, tie or start."""
    options = getattr(stock.settings, table)
    return Choices(table, **{key: getattr(options, key) for key in Choices._fields[1:] if hasattr(options, key)})


def chosen(stock: Stock, table: str, declared: Mapping[str, Parameter], *details: Any) -> dict[str, Parameter]:
    """The parameters as a table of the stock file fixes, frees, ties or starts them."""
    with in_file_of(stock):
        return as_chosen(declared, choices_in(stock, table), *details)


def lengths_alone(stock: Stock) -> Stock:
    """The stock from its first year with lengths, without the other data or any priors."""
    seen = stock.observations
    assert seen.lengths is not None
    first = int(seen.lengths.counts.any(axis=(1, 2, 3)).argmax())
    counts, mean, measured = seen.lengths.counts[first:], seen.lengths.mean[first:], seen.lengths.measured
    lengths = replace(seen.lengths, counts=counts, mean=mean, measured=measured - [first, 0, 0], as_read=None)
    tables = {name: table for name, table in given_settings(stock).items() if name != "priors"}
    if seen.ages is not None and (m := derived_values(stock, True).get("m")) and m.origin == AGED_FISH:
        tables = overridden(tables, {"life_history.max_observed_age": float(seen.ages.age.max())})
    return assemble(tables, Observations(seen.years[first:], lengths, species=seen.species))


MOST_F_OVER_M, MOST_L50_OVER_LINF = 5, 0.85
Where = Callable[[np.ndarray], str]


def in_years(years: Array) -> Where:
    """Words for the years that a warning flags."""
    return lambda flagged: f" in {spans(years[flagged])}"


def heavy_fishing(f_over_m: Array, where: Where) -> list[str]:
    """A warning if the fitted fishing is heavier than is often real, in the same words for every method."""
    if not (flagged := np.asarray(f_over_m > MOST_F_OVER_M)).any():
        return []
    return [Message("heavy_fishing", most=MOST_F_OVER_M, when=where(flagged), f_over_m=np.nanmax(f_over_m))]


def late_selection(l50_over_linf: Array, where: Where = lambda _: "") -> list[str]:
    """A warning if the fitted gear catches only fish near Linf, which is seldom real."""
    if not (flagged := np.asarray(l50_over_linf > MOST_L50_OVER_LINF)).any():
        return []
    return [Message("late_selection", most=MOST_L50_OVER_LINF, when=where(flagged))]

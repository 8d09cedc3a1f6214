"""The closed loop: each rule reads the data so far and gives an order, the fleet fishes, and the stock responds.

It works on any `OperatingModel`. The stocks run in JAX from one decision to the next, and the rules run between
those periods in plain NumPy, so a user's rule can be any Python.
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from lime_jax.data.settings import RuleOptions
from lime_jax.engine.runtime.arrays import Values
from lime_jax.engine.runtime.machine import one_thread
from lime_jax.errors import InputError
from lime_jax.management.loop.scores import Points, replicate_scores
from lime_jax.management.rules.choice import Chosen, OwnRule, regulated
from lime_jax.management.rules.history import History, Regulation

REFITTING = ("effort_by_assess", "lime_spr")  # the rules that fit a whole model at each decision


class Stocks(Protocol):
    """Some replicates of the true stock under every rule, as the years pass.

    Attributes:
        without_advice: The order that holds until a rule gives its first, by replicate. NaN is no measure.
        cannot_order: For each measure that these stocks cannot take, the reason.
    """

    without_advice: np.ndarray
    cannot_order: dict[str, str]

    def known_order(self, name: str, years_managed: int) -> np.ndarray | None:
        """The rule's order if it does not depend on the simulated data."""

    def history(self, column: int, rule: str | OwnRule) -> History:
        """The data that the rule in this column has seen, with a first axis of replicates."""

    def fish(self, orders: np.ndarray, first: int, end: int) -> None:
        """Fish the managed years from `first` to before `end`, under orders on axes (replicate, rule, measure)."""

    def outcome(self) -> tuple[dict[str, np.ndarray], Values]:
        """The series to score, on axes (replicate, rule, year); and what describes each replicate's stock."""


class OperatingModel(Protocol):
    """The truth in one scenario. `shape` and `block` are as for a job of `run_jobs`."""

    def shape(self) -> Hashable: ...
    def block(self, lanes: int | None) -> int: ...
    def stocks(self, numbers: np.ndarray, rules: Chosen, lanes: int | None) -> Stocks: ...


class ClosedLoop(NamedTuple):
    """One scenario, as a job that can be batched, resumed and sent to Dask.

    The results have a column for each of the `rules`. Those that are `left_out` of this scenario get NaN.
    """

    operating: OperatingModel
    rules: Chosen
    options: RuleOptions
    years: int
    interval: int
    points: Points
    left_out: tuple[str, ...] = ()

    @property
    def tested(self) -> Chosen:
        return {name: rule for name, rule in self.rules.items() if name not in self.left_out}

    @property
    def decisions(self) -> range:
        """The managed years, from 0, at whose start the rules give an order."""
        return range(0, self.years, self.interval)

    def shape(self) -> Hashable:
        return self.operating.shape()

    def block(self, lanes: int | None) -> int:
        return self.operating.block(lanes)

    def run(self, numbers: np.ndarray, lanes: int | None) -> Values:
        rules = self.tested
        orders = np.full((len(numbers), len(rules), len(Regulation._fields)), np.nan)
        no_advice = np.zeros(orders.shape[:2], int)
        with one_thread(), np.errstate(all="ignore"):
            stocks = self.operating.stocks(numbers, rules, lanes)
            for first in self.decisions:
                for column, name in enumerate(rules):
                    order = self._order(stocks, column, name, first, orders[:, column])
                    no_advice[:, column] += np.isnan(order).all(axis=-1)
                    in_force = orders[:, column] if first else stocks.without_advice
                    orders[:, column] = np.where(np.isnan(order), in_force, order)
                stocks.fish(orders, first, min(first + self.interval, self.years))
            series, drawn = stocks.outcome()
            by_rule = replicate_scores(series, self.points) | {"no_advice": no_advice}
        by_rule |= {name: values.astype(np.float32) for name, values in series.items()}
        return {name: self._for_every_rule(values) for name, values in by_rule.items()} | drawn

    def _order(self, stocks: Stocks, column: int, name: str, first: int, in_force: np.ndarray) -> np.ndarray:
        rule, order = self.rules[name], stocks.known_order(name, first)
        if order is None:
            history = replace(
                stocks.history(column, rule), previous_limit=in_force[:, 0], previous_effort=in_force[:, 1]
            )
            order = regulated(name, rule, history, self.options)
        for place, measure in enumerate(Regulation._fields):
            if measure in stocks.cannot_order and np.isfinite(order[..., place]).any():
                raise InputError(f"The rule {name} set the {measure.replace('_', ' ')}, {stocks.cannot_order[measure]}")
        return order

    def _for_every_rule(self, values: np.ndarray) -> np.ndarray:
        if not self.left_out:
            return values
        wider = np.full((len(values), len(self.rules), *values.shape[2:]), np.nan, np.result_type(values, np.float32))
        wider[:, [name not in self.left_out for name in self.rules]] = values
        return wider


@dataclass(frozen=True)
class Experiment:
    """All that an operating model prepares for an evaluation.

    Attributes:
        last_year: The last one before management.
        scenarios: The loop for each scenario by its label, the base first.
        settings: What is needed to repeat it, beyond the seed, the replicates, the scenarios and the rules.
        defaults: The values of any settings that an earlier release's unfinished run did not record.
        digest: Changes with the true stocks, where the settings alone do not decide them.
        summary: What the report says of the stock and its rules.
        more_sampling: The base loop with more fish measured, for the rules that read them.
        review: Adds the warnings and notes that follow from the results of all the scenarios.
    """

    name: str
    last_year: int
    replicates: int
    scenarios: dict[str, ClosedLoop]
    settings: dict[str, Any]
    defaults: dict[str, Any]
    warnings: list[str]
    notes: list[str]
    digest: str | None = None
    summary: dict[str, Any] = field(default_factory=dict)
    more_sampling: ClosedLoop | None = None
    review: Callable[["Experiment", Values], None] | None = None

"""The operating model whose stocks are draws from an assessment. It tests rules for catch, effort and size."""

import math
from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from lime_jax.assessment.sizes import gear_change
from lime_jax.biology.growth import midpoints
from lime_jax.data.settings import ManagementOptions, RuleOptions
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.optimise.solve import as_refit, solve_eagerly
from lime_jax.engine.runtime.arrays import Values
from lime_jax.engine.runtime.batch import Width, run_batch
from lime_jax.engine.runtime.machine import on_a_free_core, side_by_side
from lime_jax.errors import InputError
from lime_jax.management.loop import monitoring
from lime_jax.management.loop.assessed_dynamics import Fleet, Managed, Period, Years, conditioned
from lime_jax.management.loop.closed_loop import REFITTING
from lime_jax.management.loop.monitoring import MEMORY, Programme
from lime_jax.management.rules import from_assessment
from lime_jax.management.rules.built_in import FIXED, ICES
from lime_jax.management.rules.choice import Chosen, OwnRule
from lime_jax.management.rules.history import History, Regulation
from lime_jax.models.base import StockModel
from lime_jax.models.integrated import grids
from lime_jax.models.integrated.future import PROJECTED_AGES, LastYear, fish_of, for_draws
from lime_jax.models.integrated.model import Integrated
from lime_jax.models.lime.model import Lime
from lime_jax.progress import Abandoned
from lime_jax.reporting.messages import Message

WIDTH = Width(lanes=1, rounds=5)
RULES_AT_ONCE, YEARS_AT_ONCE = 12, 5  # both are padded to multiples of these, so that most runs share one program
FAILED_YEARS, FAILED_SHARE = 5, 0.25  # of the usual recruitment


class Truth(NamedTuple):
    """A scenario: draws `x` of a model's parameters, and what else the future holds."""

    model: Integrated
    x: np.ndarray
    creep: float = 0.0
    failed_recruitment: bool = False
    compliance: float = 1.0  # of the stated share


class Analyst(NamedTuple):
    """What the rules know, which no scenario changes.

    first: each rule's order on the real data. lc, length_at_f_equal_m: for ICES's rules.
    """

    model: Integrated
    history: History
    options: RuleOptions
    rules: Chosen
    first: dict[str, np.ndarray]
    chosen_index: int | None
    lc: float
    length_at_f_equal_m: float


class FromAssessment(NamedTuple):
    """One scenario. `unwanted` is asked between refits, where the job runs in the process that started it."""

    truth: Truth
    analyst: Analyst
    plan: ManagementOptions
    programme: Programme
    seed: int
    unwanted: Callable[[], bool] | None

    def shape(self) -> Hashable:
        return self.truth.model.outlook

    def block(self, lanes: int | None) -> int:
        return WIDTH.here(lanes).block

    def stocks(self, numbers: np.ndarray, rules: Chosen, lanes: int | None) -> "_Stocks":
        return _Stocks(self, numbers, rules, lanes)


class _Stocks:
    """The `Stocks` of the closed loop. Arrays have axes (replicate, rule, year, ...), from the last year of data."""

    def __init__(self, loop: FromAssessment, numbers: np.ndarray, rules: Chosen, lanes: int | None) -> None:
        self.loop, self.numbers, self.rules, self.width = loop, numbers, rules, WIDTH.here(lanes)
        model = loop.truth.model
        self.now: LastYear
        self.now, self.known = for_draws(conditioned, problem_of(model), loop.truth.x[numbers])
        chance = [self._chance(row) for row in range(len(numbers))]
        self.years, self.errors = jax.tree.map(lambda *parts: np.stack(parts), *chance)
        padded = -(-len(rules) // RULES_AT_ONCE) * RULES_AT_ONCE
        self.state = np.zeros((len(numbers), padded, len(model.data.body.share), PROJECTED_AGES))
        self.strength = np.ones(len(numbers))
        self.orders = np.full((len(numbers), padded, len(Regulation._fields)), np.nan)
        self.closed = np.zeros(self.orders.shape[:2], bool)
        self.met = np.repeat(np.asarray(self.now.met)[:, None], padded, axis=1)
        self.truth: dict[str, np.ndarray] = {}
        self.lengths: dict[int, np.ndarray] = {}  # by rule, from the first managed year
        self.without_advice = np.array(Regulation())
        self.cannot_order: dict[str, str] = {}
        if model.stock.observations.catch is None:
            self.cannot_order["catch"] = Message("catch_rule_needs_catch")
        self._advance(0, 1)
        self.closed[:, : len(rules)] = [rule == "no_fishing" for rule in rules.values()]
        if "proposal" in rules.values():
            gear, column = (
                gear_change(model, loop.plan.gear_l50, loop.plan.gear_of),
                [*rules.values()].index("proposal"),
            )
            self.met[:, column] = for_draws(gear, problem_of(model), loop.truth.x[numbers])

    def _random(self, row: int, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.loop.seed, self.numbers[row], *stream])

    def _chance(self, row: int) -> tuple[Years, Values]:
        """All that is left to chance before any rule is chosen."""
        truth, plan, random = self.loop.truth, self.loop.plan, self._random(row, 0)
        known = {name: values[row] for name, values in self.known.items()}
        ahead, sigma = np.arange(plan.years + 1), float(self.now.sigma[row])
        parts = (
            (float(known["sigma_r"]), grids.YEARLY_CORRELATION),
            (float(known["sigma_regime"]), grids.REGIME_CORRELATION),
        )
        then = -np.asarray(truth.model.data.time.years[-MEMORY:])
        strength = np.sum(
            monitoring.continued(known["strength"][-MEMORY:] + sigma**2 / 2, then, len(ahead), parts, random), axis=0
        )
        failing = truth.failed_recruitment * (abs(ahead - plan.years // 5 - FAILED_YEARS // 2) <= FAILED_YEARS // 2)
        sd = math.sqrt(math.log1p(plan.implementation_cv**2))
        years = Years(
            shock=(strength + failing * math.log(FAILED_SHARE)) / sigma,
            catchability=np.exp((known["creep"] + truth.creep) * ahead),
            error=np.exp((sd * random.standard_normal(len(ahead)) - sd**2 / 2) * (ahead > 0)),
            real=np.ones(len(ahead), bool),
        )
        return years, monitoring.errors(truth.model, self.loop.programme, known, self._random(row, 1))

    def known_order(self, name: str, years_managed: int) -> np.ndarray | None:
        """The first decision is made on the real data, and a fixed measure never changes."""
        return self.loop.analyst.first[name] if years_managed == 0 or self.rules[name] in FIXED else None

    def fish(self, orders: np.ndarray, first: int, end: int) -> None:
        self.orders[:, : len(self.rules)] = orders
        self._advance(first + 1, end + 1)

    def outcome(self) -> tuple[dict[str, np.ndarray], Values]:
        truth, of_year = self.truth, self.loop.truth.model.data.time.of_year
        paths = {name: truth[name] for name in ("depletion", "spr")}
        paths |= {f"{name}_over_current": truth[name] / truth[name][..., :1] for name in ("catch", "f")}
        past = {name: self.known[name][:, of_year[:-1]] for name in ("depletion", "spr")}
        past["catch_over_current"] = self.known["catch"][:, of_year[:-1]] / self.known["catch"][:, -1:]
        drawn = {name: self.now.life[name] for name in ("m", "linf", "k", "steepness")}
        drawn |= {f"{name}_now": truth[name][:, 0, 0] for name in ("depletion", "spr")}
        return paths, drawn | {f"past_{name}": values.astype(np.float32) for name, values in past.items()}

    def _advance(self, first: int, end: int) -> None:
        """Fish and sample these years, of which the last year of data is 0."""
        loop, count = self.loop, len(self.rules)
        self._stop_if_unwanted()
        places = first + np.arange(-(-loop.plan.interval // YEARS_AT_ONCE) * YEARS_AT_ONCE)
        years = jax.tree.map(lambda part: part[:, places.clip(max=end - 1)], self.years)
        years = years._replace(real=years.real & (places < end))
        fresh = np.full(len(self.numbers), first == 0)
        each = Period(self.now, fresh, self.state, self.strength, self.orders, self.closed, self.met, years)
        fleet = Fleet(np.asarray(loop.plan.compliance * loop.truth.compliance), np.asarray(loop.plan.release_mortality))
        model = loop.truth.model
        self.state, strength, new = run_batch(Managed(model.outlook), (fish_of(model.data), fleet), each, self.width)
        self.strength, kept = strength[:, 0], new.pop("kept")
        new = {name: values[:, :count, : end - first] for name, values in new.items()}
        at_length = new.pop("at_length")
        if "vulnerability" in self.known:
            new["index"] = at_length @ self.known["vulnerability"][:, None].swapaxes(-1, -2)
        self.truth = {name: np.concatenate([self.truth[name], x], axis=2) if first else x for name, x in new.items()}
        for column, rule in enumerate(self.rules.values()):
            if first and end <= loop.plan.years and reads_lengths(rule):
                landed = kept[:, column, None] * (new["f"][:, column, :, None] > 0)
                self._measure(column, slice(first - 1, end - 1), at_length[:, column], landed)

    def _measure(self, column: int, years: slice, at_length: np.ndarray, landed: np.ndarray) -> None:
        programme = self.loop.programme
        seen = (
            at_length[:, :, None]
            * self.known["selectivity"][:, None, programme.gear]
            * self.errors["lengths"][:, years]
        )
        expected = (seen * np.where(programme.landed[:, None], landed[:, :, None], 1.0)) @ programme.binning
        fish, effective = programme.fish[years], self.errors["effective"][:, years]
        streams = [self._random(row, 2, years.start) for row in range(len(expected))]
        counts = np.array(
            [monitoring.measured(*own, fish) for own in zip(expected, effective, streams, strict=True)], float
        )
        self.lengths[column] = np.concatenate([self.lengths[column], counts], axis=1) if years.start else counts

    def _data(self, column: int) -> Values:
        """What has been observed since management began."""
        truth = {name: values[:, column] for name, values in self.truth.items()}
        years = truth["f"].shape[1] - 1
        catchability = self.years.catchability[:, 1 : years + 1]
        found: Values = {"catch": truth["catch"][:, 1:]}
        if "effort" in self.known:
            found["effort"] = self.known["effort"][:, None] * truth["f"][:, 1:] / truth["f"][:, :1] / catchability
        if "index" in self.known:
            creep = np.exp(self.loop.truth.creep * np.outer(1 + np.arange(years), self.loop.programme.of_fishery))
            found["index"] = self.known["index"][:, None] * truth["index"][:, 1:] / truth["index"][:, :1] * creep
        found = {
            name: x * self.errors[name][:, :years] if name in self.errors else x * np.nan for name, x in found.items()
        }
        return found | ({"lengths": self.lengths[column]} if column in self.lengths else {})

    def history(self, column: int, rule: str | OwnRule) -> History:
        analyst, programme, new = self.loop.analyst, self.loop.programme, self._data(column)
        past, length, (rows, years) = analyst.history, midpoints(programme.edges), new["catch"].shape
        later: Values = dict.fromkeys(("index", "mean_length", "length_ratio"), np.full((rows, years), np.nan))
        later["catch"] = np.asarray(new["catch"])
        if analyst.chosen_index is not None:
            later["index"] = np.asarray(new["index"][..., analyst.chosen_index])
        if "lengths" in new:
            counts = new["lengths"].sum(axis=2)
            above = counts * (length >= analyst.lc)
            later["mean_length"] = counts @ length / counts.sum(axis=-1)
            later["length_ratio"] = above @ length / above.sum(axis=-1) / analyst.length_at_f_equal_m
        series = {name: np.hstack([np.tile(getattr(past, name), (rows, 1)), x]) for name, x in later.items()}
        spr: Any = np.nan
        if rule == "effort_by_lbspr":
            every = np.concatenate([np.broadcast_to(programme.past, (rows, *programme.past.shape)), new["lengths"]], 1)
            spr = from_assessment.lbspr_estimates(
                analyst.model, programme.edges, from_assessment.for_lbspr(analyst.model, every)
            )
        elif rule in REFITTING:
            each = [{name: x[row] for name, x in new.items()} for row in range(rows)]
            spr = np.array(side_by_side(partial(self._refit, str(rule)), each))
        return replace(
            past,
            years=past.years[0] + np.arange(len(past.years) + years),
            reference=np.pad(past.reference, (0, years)),
            spr=spr,
            **series,
        )

    def _refit(self, rule: str, new: Values) -> float:
        """The last year's SPR; NaN if the method refuses these data, or does not converge."""
        self._stop_if_unwanted()
        return on_a_free_core(_reassessed, self.loop.analyst.model, self.loop.programme, rule, new)

    def _stop_if_unwanted(self) -> None:
        if self.loop.unwanted is not None and self.loop.unwanted():
            raise Abandoned


def _reassessed(first: Integrated, programme: Programme, rule: str, new: Values) -> float:
    try:
        stock = monitoring.with_future(first, programme, new)
        model: StockModel = Lime(stock) if rule == "lime_spr" else monitoring.reassessing(first, stock)
    except InputError:
        return math.nan
    solution = solve_eagerly(as_refit(problem_of(model)))
    return float(solution.estimates["spr"][-1]) if solution.converged else math.nan


def reads_lengths(rule: str | OwnRule) -> bool:
    blind = (*FIXED, "status_quo", *(name for name in ICES if name != "ices_rfb"))
    return not isinstance(rule, str) or not (rule in blind or rule.startswith("cpue_"))

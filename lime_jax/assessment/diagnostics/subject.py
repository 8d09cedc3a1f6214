"""What the checks share: the fit under examination, ways of fitting it again, and the form of their findings."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lime_jax.assessment.estimates import ordered_outputs
from lime_jax.assessment.fit import Fit
from lime_jax.engine.inference.mixture import Mixture
from lime_jax.engine.inference.solution import GRADIENT_LIMIT, Solution
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.parameters import to_working
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.search import projected_gradient, search
from lime_jax.engine.optimise.solve import holding, solve_eagerly
from lime_jax.engine.runtime.arrays import Array, Values, largest
from lime_jax.engine.runtime.backend import Eager, eagerly
from lime_jax.engine.runtime.machine import side_by_side
from lime_jax.errors import InputError
from lime_jax.models.base import StockModel
from lime_jax.text import Row, plain

HALF_CHI_SQUARE = 1.920729410347062  # the rise in nll that bounds a 95% interval
SAME_NLL, SAME_INTEGRAL = 0.01, 0.5  # the quadrature of a posterior is rougher than a search
MOST_TARGETS = 12


class Target(NamedTuple):
    """One number that the checks follow. `key` heads its column, and `title` names it in a sentence."""

    key: str
    title: str
    name: str
    element: int
    scale: str

    def of(self, values: Values) -> float:
        return float(np.ravel(values[self.name])[self.element])

    def interval(self, solution: Solution | Mixture, share: float = 0.95) -> tuple[float, float]:
        lower, upper = (float(np.ravel(end)[self.element]) for end in solution.interval(self.name, self.scale, share))
        return lower, upper


class Optimum(NamedTuple):
    """The end of a search, without standard errors."""

    x: Array
    nll: float
    converged: bool
    estimates: Values


class Subject:
    """Create and use it with 64-bit floats enabled. `tick` is called after each fit."""

    def __init__(self, fit: Fit, model: Model, seed: int, tick: Callable[[], None] = lambda: None) -> None:
        self.fit, self.model, self.seed, self.tick = fit, model, seed, tick
        self.stock_model = model if isinstance(model, StockModel) else None
        self.problem, self.solution = problem_of(model), fit.solution
        self.values = self.problem.unpack(self.solution.x)
        self.targets = targets_of(model, self.solution.estimates)
        self.judged = self.targets[:3] if self.stock_model else self.targets
        self.status = self.targets[0]
        self.integrates = isinstance(self.solution, Mixture)
        self.same_nll = SAME_INTEGRAL if self.integrates else SAME_NLL

    def refit(self, problem: Problem) -> Solution | Mixture:
        """A whole fit, made the way the original was."""
        solution = self.stock_model.refit(problem) if self.stock_model else solve_eagerly(problem)
        self.tick()
        return solution

    def refit_each(self, problems: Iterable[Problem]) -> list[Solution | Mixture]:
        """Whole fits, side by side."""
        return side_by_side(self.refit, problems)

    def descend(self, problem: Problem, x: Array) -> Optimum:
        """The optimum nearest to the working vector `x`."""
        if self.integrates:
            return as_optimum(self.refit(problem.starting_at(x)))

        def work(backend: Eager) -> Optimum:
            n = problem.layout.n_fixed
            at, _ = search(backend, x[:n], x[n:])
            end = np.concatenate([at.fixed, at.mode])
            converged = np.isfinite(at.value) and largest(projected_gradient(backend, at)) < GRADIENT_LIMIT
            return Optimum(end, float(at.value), bool(converged), backend.reported(end))

        self.tick()
        return eagerly(work, replace(problem, functions=problem.functions._replace(solver=None)))

    def changed(self, values: Mapping[str, float]) -> Problem:
        """The problem with these single parameters held at other values."""
        problem = self.problem
        if self.stock_model and values.keys() <= set(self.stock_model.inputs()):
            problem = self.stock_model.varied(values)
        for name, value in values.items():
            slot = problem.layout.slot(name)
            problem = replace(problem, values=problem.values | {name: np.asarray(float(value))})
            if slot.free:
                problem = holding(problem, slot.positions[0], to_working(slot.transform, np.float64(value)))
        return problem

    def followed(self, estimates: Values | None) -> Row:
        return {target.key: estimates and plain(target.of(estimates)) for target in self.targets}

    def stream(self, check: str) -> tuple[int, int]:
        """Each check has its own random numbers, whichever others are run."""
        return self.seed, int.from_bytes(check.encode()[:4], "big")


def targets_of(model: Model, estimates: Values) -> list[Target]:
    """A stock's tracked quantities in the last year; or else the first few numbers that are not random effects."""
    outputs = dict(ordered_outputs(model, estimates))
    if isinstance(model, StockModel) and (yearly := yearly_targets(model, estimates)):
        return yearly
    random = {name for name, parameter in model.parameters.items() if parameter.random}
    targets: list[Target] = []
    for name in sorted(outputs, key=lambda name: (name in random, np.size(estimates[name]) > 1)):
        for element in range(np.size(estimates[name]) if name not in random or not targets else 0):
            key = f"{name}[{element}]" if np.ndim(estimates[name]) else name
            targets.append(Target(key, key, name, element, outputs[name].scale))
    return targets[:MOST_TARGETS]


def yearly_targets(model: Model, estimates: Values) -> list[Target]:
    """The last year of each quantity that the model follows through time."""
    return [
        Target(name, f"{title_of(model, name)} in {years[-1]}", name, int(elements[-1]), model.outputs[name].scale)
        for name, (years, elements) in model.tracks(estimates).items()
    ]


def title_of(model: Model, name: str) -> str:
    return (
        ({"spr": "SPR", "spawning_biomass": "spawning biomass"} | model.headline).get(name, name)
        if isinstance(model, StockModel)
        else name
    )


def as_optimum(solution: Solution | Mixture) -> Optimum:
    stationary = solution.converged or (isinstance(solution, Solution) and solution.max_gradient < GRADIENT_LIMIT)
    return Optimum(solution.x, float(solution.nll), bool(stationary), solution.estimates)


def reason(error: InputError) -> str:
    """Why a variant cannot be built, as a clause, without the name of the file, which is not at fault."""
    text = error.reason.rstrip(".")
    return text[:1].lower() + text[1:] if text[1:2].islower() else text

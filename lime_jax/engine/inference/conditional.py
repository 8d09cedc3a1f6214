"""Conditional modes for any model, from its exact Laplace marginal; and the choice of how to find them."""

import math
from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from lime_jax.engine.inference.nested import integrate
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.bounds import Bounds
from lime_jax.engine.model.parameters import Parameter, lay_out, log_jacobian, to_natural
from lime_jax.engine.model.problem import Functions, Problem
from lime_jax.engine.optimise.scoring import Mode, Scoring, linked_quantities
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.backend import Backend
from lime_jax.engine.runtime.linalg import inverted

Solver = Callable[[Problem], Solution]


def approximate(backend: Backend, solver: Solver, seed: int = 0) -> Solution:
    """The nested Laplace approximation to the backend's problem. `solver` fits another by maximum likelihood."""
    scored = backend.problem.functions.nested.scales is not None
    return integrate(backend, Scoring(backend) if scored else Marginals(backend, solver), seed)


def _order(problem: Problem) -> tuple[np.ndarray, int]:
    """The places of the working vector, with a random focus moved among the fixed effects; and how many those are."""
    n, focus = problem.layout.n_fixed, problem.functions.nested.place(problem.layout)
    places = np.arange(n + problem.layout.n_random)
    return (places, n) if focus < n else (np.array([*places[:n], focus, *np.delete(places, focus)[n:]]), n + 1)


def _log_density(p: Values, problem: Problem) -> Array:
    """In unbounded coordinates. A prior that is a term of the model's own density is one on the natural scale."""
    n, bounds = problem.layout.n_fixed, Bounds(problem)
    z = jnp.concatenate([p["fixed"], p["random"]])[np.argsort(_order(problem)[0])]
    x, given = bounds.working(z), problem.with_prior()
    natural = [
        log_jacobian(slot.transform, to_natural(slot.transform, x[place]))
        for place, slot in enumerate(problem.layout.owner_slots()[:n])
        if slot.name not in given
    ]
    return jnp.log(bounds.slope(z)).sum() + sum(natural) - problem.objective(x[:n], x[n:])


class Marginals:
    """The fixed effects go to the peak of their marginal, and then get Laplace's approximation themselves."""

    def __init__(self, backend: Backend, solver: Solver) -> None:
        self._backend, self._solver, problem = backend, solver, backend.problem
        self._places, self._count = places, count = _order(problem)
        self._focus = problem.functions.nested.place(problem.layout)
        self._fixed = Bounds(problem).fixed[places[:count]]
        parts = {"fixed": Parameter(np.zeros(count)), "random": Parameter(np.zeros(len(places) - count), random=True)}
        none, functions = np.zeros(count, bool), Functions(_log_density, dense=True)
        self._problem = Problem(functions, lay_out(parts), {}, problem, {}, none, none, none, none, none)

    def quantities(self, x: Array) -> tuple[Values, Array]:
        return self._backend.run(linked_quantities, x)

    def mode(self, near: Mode, hold_focus: Array, hypothesis: Array, tolerance: Array) -> Mode:
        xp, count, back = self._backend.xp, self._count, np.argsort(self._places)
        z, held = near.z[self._places], self._fixed | (hold_focus & (self._places[:count] == self._focus))
        lower, upper = (xp.where(held, z[:count], side) for side in (-math.inf, math.inf))
        values = {"fixed": z[:count], "random": z[count:]}
        found = self._solver(replace(self._problem, values=values, lower=lower, upper=upper))
        log_volume = (~held).sum() * math.log(2 * math.pi) - inverted(xp, found.covariance[:count, :count], ~held)[1]
        z = found.x[back]
        return Mode(
            z=z,
            step=0 * z,
            gain=xp.zeros(()),
            log_density=xp.where(found.converged, log_volume - found.nll, -math.inf),
            covariance=found.covariance[np.ix_(back, back)],
            slope=near.slope,
            steps=found.evaluations,
        )

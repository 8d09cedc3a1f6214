"""A whole fit: search, restart if need be, then standard errors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.inference.nested import approximate
from lime_jax.engine.inference.solution import GRADIENT_LIMIT, Solution, Status
from lime_jax.engine.laplace.mode import Marginal, marginal_hessian, unevaluated
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.optimise.search import projected_gradient, search, typical_size
from lime_jax.engine.optimise.uncertainty import Identification, Uncertainty, identify, propagate, unknown
from lime_jax.engine.runtime.arrays import Array, Values, largest
from lime_jax.engine.runtime.backend import Backend, Traced, eagerly
from lime_jax.engine.runtime.machine import on_a_free_core, one_thread
from lime_jax.engine.runtime.programs import call, is_built_in

RESTARTS = 4
MAX_GAINS = 12
REFIT_DRAWS = 200


class _Attempt(NamedTuple):
    at: Marginal
    hessian: Array
    found: Identification
    status: Array


class _Progress(NamedTuple):
    best: _Attempt
    attempts: Array
    evaluations: Array
    move: Array  # the next of the model's moves to try
    gains: Array  # how often it has led to a better optimum


def solve_eagerly(
    problem: Problem,
    restarts: int = RESTARTS,
    seed: int = 0,
    once: bool = False,
    se: bool = True,
    tick: Callable[[], None] = lambda: None,
) -> Any:
    """The problem's `Solution`, or its `Mixture` if it is nested.

    `once` says that this process will fit nothing more, so compiling matters more than running.
    """
    if problem.functions.nested is not None:
        return eagerly(
            lambda backend: approximate(backend, partial(solve_eagerly, restarts=0), seed), problem, tick=tick
        )
    if problem.functions.solver is not None:
        # A model's own solver may use `vmap`, so it is compiled whole.
        with one_thread():
            return call(_WholeFit(restarts, seed), problem, level="quick" if once else "tuned")
    return eagerly(lambda backend: solve(backend, restarts, seed, se), problem, once, tick)


def solve_among_many(problem: Problem, restarts: int = RESTARTS) -> Any:
    """As `solve_eagerly`, for threads that fit side by side. A user's own functions stay in this process."""
    return (
        on_a_free_core(solve_eagerly, problem, restarts) if is_built_in(problem) else solve_eagerly(problem, restarts)
    )


def as_refit(problem: Problem) -> Problem:
    """For one of many refits, whose posterior need not rest on as many draws."""
    if (nested := problem.functions.nested) is None:
        return problem
    return replace(problem, functions=problem.functions._replace(nested=replace(nested, draws=REFIT_DRAWS)))


@dataclass(frozen=True)
class _WholeFit:
    restarts: int
    seed: int

    def __call__(self, problem: Problem) -> Solution:
        return solve_traced(problem, self.restarts, self.seed)


def solve_traced(problem: Problem, restarts: int = RESTARTS, seed: int = 0) -> Any:
    """The problem's `Solution`, or its `Mixture` if it is nested, as one JAX function."""

    def locally(problem: Problem, restarts: int = restarts) -> Solution:
        return solve(Traced(problem), restarts, seed)

    if problem.functions.nested is not None:
        return approximate(Traced(problem), lambda held: solve(Traced(held), 0), seed)
    solver = problem.functions.solver
    return locally(problem) if solver is None else solver(problem, locally)


def solve(backend: Backend, restarts: int = RESTARTS, seed: int = 0, se: bool = True) -> Solution:
    return _concluded(backend, _searched(backend, restarts, seed, se), se)


def best_of(problem: Problem, starts: Values) -> Solution:
    """The best of the traced fits from each row of `starts`; the earliest, where they agree. None is restarted."""
    ends = jax.lax.map(lambda start: _searched(Traced(replace(problem, values=problem.values | start)), 0), starts)
    rank = jnp.nan_to_num(_rank(ends.best), nan=jnp.inf, posinf=jnp.inf)
    chosen = jnp.argmax(rank <= rank.min() + 1e-6)
    return _concluded(Traced(problem), jax.tree.map(lambda each: each[chosen], ends))


def _searched(backend: Backend, restarts: int, seed: int = 0, se: bool = True) -> _Progress:
    """Newton's method from the start; if that fails, up to `restarts` jittered starts.

    The model's moves, if it has any, are tried from each new best point.
    """
    xp, problem = backend.xp, backend.problem
    n = problem.layout.n_fixed
    start = problem.layout.pack(problem.values)
    fixed, random = xp.clip(start[:n], problem.lower, problem.upper), start[n:]
    jitter = xp.asarray(_jitter(restarts, n, seed)) * typical_size(backend, fixed)

    moves = problem.functions.moves
    n_moves = len(moves(problem.values)) if moves else 0

    def moving(state: _Progress) -> Array:
        return (state.move < n_moves) & (state.gains < MAX_GAINS) & xp.isfinite(state.best.at.value)

    def going(state: _Progress) -> Array:
        failed = (state.best.status != Status.CONVERGED.value) & (state.attempts <= restarts)
        return (state.attempts == 0) | failed | moving(state)

    def retry(state: _Progress) -> _Progress:
        best, attempts, hop = state.best, state.attempts, moving(state)
        origin, to_beat = fixed + jitter[xp.minimum(attempts, restarts)], None
        if moves:
            here = problem.unpack(xp.concatenate([best.at.fixed, best.at.mode]))
            targets = xp.stack([problem.layout.pack(here | move)[:n] for move in moves(here)])
            origin = xp.where(hop, targets[xp.minimum(state.move, n_moves - 1)], origin)
            to_beat = xp.where(hop, best.at.value, xp.inf)
        at, steps = search(backend, origin, random, to_beat)
        new = _judge(backend, at, se)
        better = (attempts == 0) | (_rank(new) < _rank(best) - 1e-4 * hop)
        next_move = xp.where(better, state.move, xp.where(state.gains > 0, n_moves, state.move + 1))
        return _Progress(
            best=backend.select(better, new, best),
            attempts=attempts + ~hop,
            evaluations=state.evaluations + steps,
            move=xp.where(hop, next_move, xp.where(better, 0, state.move)),
            gains=xp.where(hop, state.gains + better, xp.where(better, 0, state.gains)),
        )

    nothing = Identification(xp.asarray(False), xp.zeros(n, dtype=bool), xp.zeros(n))
    blank = _Attempt(unevaluated(backend, fixed, random), xp.zeros((n, n)), nothing, xp.asarray(-1))
    zero = xp.zeros((), dtype=int)
    return backend.while_loop(going, retry, _Progress(blank, zero, zero, zero, zero))


def _concluded(backend: Backend, end: _Progress, se: bool = True) -> Solution:
    at, hessian, found, status = end.best
    found = found._replace(definite=status == Status.CONVERGED.value)
    errors = propagate(backend, at, hessian, typical_size(backend, at.fixed), found) if se else unknown(backend, at)
    return solution_at(backend, at, status, found, errors)._replace(evaluations=end.evaluations, attempts=end.attempts)


def solution_at(backend: Backend, at: Marginal, status: Array, found: Identification, errors: Uncertainty) -> Solution:
    """The answer of a search that ended at this point. The caller counts its evaluations and attempts."""
    xp, problem = backend.xp, backend.problem
    nll, gradient = xp.where(xp.isfinite(at.value), at.value, xp.nan), projected_gradient(backend, at)
    estimated = problem.lower < problem.upper
    return Solution(
        status=status,
        nll=nll,
        aic=2 * nll + 2 * estimated.sum(),
        max_gradient=largest(gradient) + 0 * nll,
        estimates=errors.estimates,
        se=errors.se,
        at_edge=errors.at_edge,
        x=xp.concatenate([at.fixed, at.mode]),
        covariance=xp.where(found.definite, errors.covariance, xp.nan),
        gradient=gradient,
        bound=estimated * ((at.fixed >= problem.upper) * 1 - (at.fixed <= problem.lower) * 1),
        flat=found.flat,
        weakest=found.weakest,
        evaluations=xp.asarray(1),
        attempts=xp.asarray(1),
    )


def holding(problem: Problem, position: int, working_value: Array | float) -> Problem:
    """The problem with one fixed effect held, sharing the original's compiled code."""
    here = np.arange(problem.layout.n_fixed) == position
    lower, upper = (np.where(here, working_value, side) for side in (problem.lower, problem.upper))
    return replace(problem, lower=lower, upper=upper)


def _jitter(restarts: int, n: int, seed: int) -> np.ndarray:
    """One row an attempt. The first starts where it was told to."""
    jitter = np.zeros((restarts + 1, n))
    if restarts:
        import random  # numpy.random is slow to import

        draws = random.Random(seed)
        jitter[1:] = np.reshape([draws.gauss(0, 0.4) for _ in range(jitter[1:].size)], jitter[1:].shape)
    return jitter


def _judge(backend: Backend, at: Marginal, se: bool) -> _Attempt:
    xp, n = backend.xp, len(at.fixed)
    scale = typical_size(backend, at.fixed)
    stationary = xp.isfinite(at.value) & (largest(projected_gradient(backend, at)) < GRADIENT_LIMIT)
    hessian = xp.eye(n)
    if se:
        hessian = backend.branch(stationary, lambda: marginal_hessian(backend, at, scale), lambda: xp.eye(n))
    found = identify(backend, at.fixed, hessian, scale)
    status = xp.asarray(Status.CONVERGED.value)
    for failed, reason in (
        (~found.definite, Status.UNIDENTIFIED),
        (~stationary, Status.LARGE_GRADIENT),
        (~xp.isfinite(at.value), Status.INNER_FAILURE),
        (~at.density_finite, Status.NOT_FINITE),
    ):
        status = xp.where(failed, reason.value, status)
    return _Attempt(at, hessian, found, status)


def _rank(attempt: _Attempt) -> Array:
    """A converged optimum wins, unless a failed attempt has shown that a clearly better one exists."""
    return attempt.at.value + 0.5 * (attempt.status != Status.CONVERGED.value)

"""Derivatives of a fit in its data and fixed parameters, by the implicit function theorem.

At the optimum the gradient of the marginal L is zero. So as anything `a` moves, dθ = −H⁻¹ (∂²L / ∂θ ∂a) da, where H is
the Hessian of the fixed effects that are not at a bound. The random effects' mode follows likewise. The search itself
is never differentiated.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.laplace.marginal import factored
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.linalg import inverted
from lime_jax.engine.runtime.user_jit import safe_jit


def differentiable(solve: Callable[..., Solution]) -> Callable[..., Solution]:
    """`solve(problem, option)` with first derivatives of `estimates`, `x` and `nll`. All others are NaN."""
    solve, solved = safe_jit(solve), jax.custom_jvp(lambda problem, option: solve(problem, option), (1,))

    @partial(solved.defjvp, symbolic_zeros=True)
    def _(option: Any, primals: tuple[Problem], tangents: tuple[Problem]) -> tuple[Solution, Solution]:
        solution, pushes = solved(*primals, option), jax.tree.leaves(tangents)
        moved = tuple(place for place, push in enumerate(pushes) if not isinstance(push, SymbolicZero))
        own = [pushes[place] for place in moved]
        estimates, x, nll = _slopes((*primals, solution, own), moved)
        unknown = jnp.nan * sum(jnp.sum(push) for push in own)

        def blank(part: Array) -> Any:
            floating = jnp.issubdtype(part.dtype, jnp.floating)
            return jnp.broadcast_to(unknown, part.shape) if floating else np.zeros(part.shape, jax.dtypes.float0)

        slopes = jax.tree.map(blank, solution)
        known = {name: estimates[name] for name in estimates.keys() & solution.estimates.keys()}
        return solution, slopes._replace(estimates=slopes.estimates | known, x=x, nll=nll, aic=2 * nll)

    return solved


def _linear(parts: tuple[Problem, Solution, Sequence[Array]], moved: tuple[int, ...]) -> tuple[Values, Array, Array]:
    problem, solution, pushes = parts
    leaves, structure = jax.tree.flatten(problem)

    def at(own: list[Array]) -> tuple[Values, Array, Array]:
        changed = dict(zip(moved, own, strict=True))
        other = jax.tree.unflatten(structure, [changed.get(place, leaf) for place, leaf in enumerate(leaves)])
        return _one_step(problem, other, solution)

    return jax.jvp(at, ([leaves[place] for place in moved],), (list(pushes),))[1]


_slopes = safe_jit(_linear, derivable=True)


def _one_step(problem: Problem, other: Problem, solution: Solution) -> tuple[Values, Array, Array]:
    """The quantities, the working vector and the nll of a nearby problem, right to first order."""
    n, x = problem.layout.n_fixed, solution.x
    shift = jnp.where(problem.lower >= problem.upper, other.lower - problem.lower, 0.0)
    if solution.posterior is not None:
        # A posterior's medians are taken to move as its mode does.
        start = jnp.asarray(x).at[:n].add(shift)
        value, gradient = jax.value_and_grad(lambda x: other.objective(x[:n], x[n:]))(start)
        x = start - solution.covariance @ (gradient - jax.lax.stop_gradient(gradient))
        return other.quantities(x), x, value

    solver = factored(replace(problem, values=problem.unpack(x)), x[n:])[1] if len(x) > n else None

    def mode(fixed: Array, steps: int) -> Array:
        """Each step with the optimum's own Hessian gets one more order of derivatives right."""
        random = x[n:]
        for _ in range(steps if solver else 0):
            assert solver is not None
            random = random - solver(jax.grad(other.objective, 1)(fixed, random))
        return random

    def marginal(fixed: Array) -> Array:
        random = mode(fixed, 2)
        there = replace(other, values=other.layout.unpack(fixed, random, other.values))
        return other.objective(fixed, random) + (0.5 * factored(there, random)[0] if solver else 0.0)

    # The covariance may have released a parameter at a bound; here it stays there.
    covariance = solution.covariance[:n, :n]
    stuck = (solution.bound != 0) & (jnp.diag(covariance) > 0)
    covariance = covariance - covariance @ inverted(jnp, covariance, stuck)[0] @ covariance
    value, gradient = jax.value_and_grad(marginal)(x[:n] + shift)
    fixed = x[:n] + shift - covariance @ (gradient - jax.lax.stop_gradient(gradient))
    x = jnp.concatenate([fixed, mode(fixed, 1)])
    return other.quantities(x), x, value

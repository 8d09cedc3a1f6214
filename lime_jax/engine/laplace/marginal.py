"""The Laplace marginal as a JAX function that can be differentiated any number of times."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from lime_jax.engine.laplace import derivatives
from lime_jax.engine.laplace.banded import Factor
from lime_jax.engine.laplace.mode import find_mode
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array
from lime_jax.engine.runtime.backend import Traced
from lime_jax.engine.runtime.linalg import positive_inverse


def _start(problem: Problem) -> tuple[Array, Array]:
    x = problem.layout.pack(problem.values)
    return x[: problem.layout.n_fixed], x[problem.layout.n_fixed :]


def factored(problem: Problem, random: Array) -> tuple[Array, Callable[[Array], Array]]:
    """The log determinant of the random effects' Hessian, and a solver for it."""
    x, pattern = jnp.concatenate([_start(problem)[0], random]), problem.pattern
    vectors = jnp.eye(len(random)) if pattern is None else pattern.hessian.vectors[:-1]
    products = derivatives.inner_products(problem, x, vectors)[2]
    if pattern is not None:
        factor = Factor(pattern.band, products)
        return factor.log_det, factor.solve
    inverse, log_det = positive_inverse(jnp, products)
    return log_det, lambda right: inverse @ right


def _found(problem: Problem) -> Array:
    found = find_mode(Traced(problem, outer_curvature=False), *_start(problem))
    return jnp.where(found.found, found.random + found.local.newton, jnp.nan)


mode_of = jax.custom_jvp(jax.jit(_found))


@mode_of.defjvp
def _mode_slope(primals: tuple[Problem], tangents: tuple[Problem]) -> tuple[Array, Array]:
    """By the implicit function theorem; in terms of `mode_of` itself, so that higher derivatives follow."""
    mode = mode_of(*primals)
    _, push = jax.jvp(lambda problem: jax.grad(problem.objective, 1)(_start(problem)[0], mode), primals, tangents)
    return mode, -factored(*primals, mode)[1](push)


@jax.jit
def marginal_value(problem: Problem) -> Array:
    """The negative log marginal at the problem's values; infinite where the random effects have no strict mode."""
    fixed, random = _start(problem)
    if not len(random):
        return problem.objective(fixed, random)
    mode = mode_of(problem)
    value = problem.objective(fixed, mode) + 0.5 * (factored(problem, mode)[0] - len(mode) * math.log(2 * math.pi))
    return jnp.where(jnp.isnan(value), jnp.inf, value)

"""The Laplace marginal as a JAX function that can be differentiated any number of times."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from lime_jax.engine.laplace import derivatives
from lime_jax.engine.laplace.banded import Factor
from lime_jax.engine.laplace.mode import find_mode
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array
from lime_jax.engine.runtime.backend import Traced
from lime_jax.engine.runtime.linalg import positive_inverse
from lime_jax.engine.runtime.user_jit import safe_jit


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


mode_of = jax.custom_jvp(safe_jit(_found))


@mode_of.defjvp
def _mode_slope(primals: tuple[Problem], tangents: tuple[Problem]) -> tuple[Array, Array]:
    """By the implicit function theorem; in terms of `mode_of` itself, so that higher derivatives follow."""
    mode = mode_of(*primals)
    _, push = jax.jvp(lambda problem: jax.grad(problem.objective, 1)(_start(problem)[0], mode), primals, tangents)
    return mode, -factored(*primals, mode)[1](push)


def _laplace(problem: Problem) -> Array:
    fixed, random = _start(problem)
    if not len(random):
        return problem.objective(fixed, random)
    mode = mode_of(problem)
    value = problem.objective(fixed, mode) + 0.5 * (factored(problem, mode)[0] - len(mode) * math.log(2 * math.pi))
    return jnp.where(jnp.isnan(value), jnp.inf, value)


def _with_slopes(problem: Problem, moved: tuple[int, ...]) -> tuple[Array, list[Array]]:
    leaves, structure = jax.tree.flatten(problem)

    def at(own: list[Array]) -> Array:
        changed = dict(zip(moved, own, strict=True))
        return _laplace(jax.tree.unflatten(structure, [changed.get(place, leaf) for place, leaf in enumerate(leaves)]))

    return jax.value_and_grad(at)([leaves[place] for place in moved])


marginal_value, _value_and_slopes = jax.custom_jvp(safe_jit(_laplace)), safe_jit(_with_slopes, derivable=True)


@partial(marginal_value.defjvp, symbolic_zeros=True)
def _value_slope(primals: tuple[Problem], tangents: tuple[Problem]) -> tuple[Array, Any]:
    """The gradient is one compiled call, which can be guarded as a derivative of a call cannot."""
    pushes = jax.tree.leaves(tangents)
    moved = tuple(place for place, push in enumerate(pushes) if not isinstance(push, SymbolicZero))
    value, slopes = _value_and_slopes(*primals, moved)
    return value, sum(
        (jnp.vdot(slope, pushes[place]) for slope, place in zip(slopes, moved, strict=True)), jnp.zeros(())
    )

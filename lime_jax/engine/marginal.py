"""The Laplace marginal as a JAX function that can be differentiated any number of times."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from lime_jax.engine import derivatives
from lime_jax.engine.arrays import Array
from lime_jax.engine.backend import Traced
from lime_jax.engine.banded import Factor
from lime_jax.engine.guarded import guarded_jit
from lime_jax.engine.laplace import find_mode
from lime_jax.engine.model import Model, problem_of
from lime_jax.engine.problem import Problem
from lime_jax.engine.sparsity import with_pattern
from lime_jax.errors import InputError, suggestion


def marginal(model: Model, data: Any = None) -> Callable[..., Array]:
    """The model's negative log-likelihood with its random effects integrated out, as a pure function.

    `jax.grad`, `jit` and `vmap` work on it, so it can go to optax, BlackJAX or a larger program. Do all that with
    64-bit floats enabled. It ignores bounds, and is infinite where the random effects have no strict mode.

    Args:
        model: Any model. Its priors are included.
        data: Replaces the model's data, and must have the same structure and shapes.

    Returns:
        `nll(values, data=None)`. `values` has fixed effects by name, on the scale of their `Parameter` values;
        those left out keep their declared values.

    Example:
        >>> nll = lj.marginal(model)
        >>> with jax.enable_x64():
        ...     slopes = jax.grad(nll)({"drift": 0.0, "step_sd": 0.3})
    """
    if not isinstance(model, Model):
        raise InputError(f"`marginal` takes a model, not {type(model).__name__}.")
    with jax.enable_x64():
        own = with_pattern(problem_of(model) if data is None else problem_of(model).with_data(data))
    fixed = {name: np.shape(one.value) for name, one in model.parameters.items() if not one.random}

    def nll(values: Mapping[str, Any], data: Any = None) -> Array:
        traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((values, data)))
        if traced and not jax.config.read("jax_enable_x64"):
            raise InputError("The marginal needs 64-bit floats. Transform and call it inside `with jax.enable_x64():`.")
        with jax.enable_x64():
            given = {name: jnp.asarray(value, dtype=float) for name, value in values.items()}
            for name, value in given.items():
                if name not in fixed:
                    raise InputError(f"{name!r} is no fixed effect of this model. {suggestion(name, fixed)}")
                if value.shape != fixed[name]:
                    raise InputError(f"{name} has the shape {fixed[name]}, not {value.shape}.")
            problem = own if data is None else replace(own, data=data)
            found = _value(replace(problem, values=problem.values | given))
        # Outside 64-bit mode, JAX would round its own array at the next sum.
        return found if jax.config.read("jax_enable_x64") else np.asarray(found)

    return nll


def _start(problem: Problem) -> tuple[Array, Array]:
    x = problem.layout.pack(problem.values)
    return x[: problem.layout.n_fixed], x[problem.layout.n_fixed :]


def _factored(problem: Problem, random: Array) -> tuple[Array, Callable[[Array], Array]]:
    """The log determinant of the random effects' Hessian, and a solver for it."""
    x, pattern = jnp.concatenate([_start(problem)[0], random]), problem.pattern
    vectors = jnp.eye(len(random)) if pattern is None else pattern.hessian.vectors[:-1]
    products = derivatives.inner_products(problem, x, vectors)[2]
    if pattern is not None:
        factor = Factor(pattern.band, products)
        return factor.log_det, factor.solve
    root = jnp.linalg.cholesky(products)
    return 2 * jnp.log(jnp.diag(root)).sum(), lambda right: jax.scipy.linalg.cho_solve((root, True), right)


@jax.custom_jvp
def _mode(problem: Problem) -> Array:
    found = find_mode(Traced(problem, outer_curvature=False), *_start(problem))
    return jnp.where(found.found, found.random + found.local.newton, jnp.nan)


@_mode.defjvp
def _mode_slope(primals: tuple[Problem], tangents: tuple[Problem]) -> tuple[Array, Array]:
    """By the implicit function theorem; in terms of `_mode` itself, so that higher derivatives follow."""
    mode = _mode(*primals)
    _, push = jax.jvp(lambda problem: jax.grad(problem.objective, 1)(_start(problem)[0], mode), primals, tangents)
    return mode, -_factored(*primals, mode)[1](push)


def _laplace(problem: Problem) -> Array:
    fixed, random = _start(problem)
    if not len(random):
        return problem.objective(fixed, random)
    mode = _mode(problem)
    value = problem.objective(fixed, mode) + 0.5 * (_factored(problem, mode)[0] - len(mode) * math.log(2 * math.pi))
    return jnp.where(jnp.isnan(value), jnp.inf, value)


def _with_slopes(problem: Problem, moved: tuple[int, ...]) -> tuple[Array, list[Array]]:
    leaves, structure = jax.tree.flatten(problem)

    def at(own: list[Array]) -> Array:
        changed = dict(zip(moved, own, strict=True))
        return _laplace(jax.tree.unflatten(structure, [changed.get(place, leaf) for place, leaf in enumerate(leaves)]))

    return jax.value_and_grad(at)([leaves[place] for place in moved])


_value, _value_and_slopes = jax.custom_jvp(guarded_jit(_laplace)), guarded_jit(_with_slopes, static_argnums=1)


@partial(_value.defjvp, symbolic_zeros=True)
def _value_slope(primals: tuple[Problem], tangents: tuple[Problem]) -> tuple[Array, Any]:
    """The gradient is one compiled call, which can be guarded as a derivative of a call cannot."""
    pushes = jax.tree.leaves(tangents)
    moved = tuple(place for place, push in enumerate(pushes) if not isinstance(push, SymbolicZero))
    value, slopes = _value_and_slopes(*primals, moved)
    return value, sum(
        (jnp.vdot(slope, pushes[place]) for slope, place in zip(slopes, moved, strict=True)), jnp.zeros(())
    )

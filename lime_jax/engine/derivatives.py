"""The derivative programs that a fit needs, dense or along given vectors. Everything else is linear algebra."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.interpreters import partial_eval

from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.parameters import Layout
from lime_jax.engine.problem import Problem

LONG = 25

# Traced once to plain primitives: differentiating each `jax.numpy` call apart takes longer.
_objective = jax.jit(Problem.objective, inline=True)
_quantities = jax.jit(Problem.quantities, inline=True)


def pruned(function: Callable[..., Array], *examples: Any) -> Callable[..., Array]:
    """The function traced once, less the steps that its result does not need, which derivatives would trace again."""
    traced = jax.make_jaxpr(function)(*examples)
    steps, _ = partial_eval.dce_jaxpr(traced.jaxpr, [True], instantiate=True)
    return lambda *arguments: jax.core.eval_jaxpr(steps, traced.consts, *jax.tree.leaves(arguments))[0]


def along(function: Callable[[Array], Any], x: Array, vectors: Array) -> tuple[Any, Any]:
    """The function's value, and its slope along each of the vectors."""
    return jax.vmap(lambda vector: jax.jvp(function, (x,), (vector,)), out_axes=(None, 0))(vectors)


def curvature(problem: Problem, x: Array, first_row: int = 0) -> tuple[Array, Array, Array]:
    """The joint objective, its gradient, and its Hessian's rows from `first_row` on."""
    n_fixed = problem.layout.n_fixed

    def objective(x: Array) -> Array:
        return _objective(problem, x[:n_fixed], x[n_fixed:])

    if (block := _long_parameter(problem.layout)) is None:
        return _rows(objective, x, np.arange(first_row, len(x)))
    # Within one long parameter, such as a yearly F, whatever depends only on the others needs no derivatives.
    name, own = block
    others, held = np.setdiff1d(np.arange(len(x)), own), problem.unpack(x)

    def of_block(x: Array) -> Array:
        return -jnp.asarray(sum(problem.terms(held | {name: problem.unpack(x)[name]}).values()))

    value, gradient, rows = _rows(objective, x, others)
    within = _rows(of_block, x, own)[2].at[:, others].set(rows[:, own].T)
    return value, gradient, jnp.concatenate([rows, within])[np.argsort(np.concatenate([others, own]))]


def _rows(objective: Callable[[Array], Array], x: Array, rows: np.ndarray) -> tuple[jax.Array, jax.Array, jax.Array]:
    return _along(objective, x, np.eye(len(x))[rows])


def _along(objective: Callable[[Array], Array], x: Array, vectors: Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    def along(direction: Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        (value, gradient), (_, row) = jax.jvp(jax.value_and_grad(objective), (x,), (direction,))
        return value, gradient, row

    return jax.vmap(along, out_axes=(None, None, 0))(vectors)


def _long_parameter(layout: Layout) -> tuple[str, np.ndarray] | None:
    """The name and places of a parameter that is most of a long vector of fixed effects, and is tied to no other."""
    places = {slot.name: {i for i in slot.positions if i >= 0} for slot in layout.slots}
    for name, own in places.items() if not layout.n_random else ():
        alone = not any(own & theirs for other, theirs in places.items() if other != name)
        if alone and LONG <= len(own) < layout.n_fixed < 1.5 * len(own):
            return name, np.array(sorted(own))
    return None


def log_det_gradient(problem: Problem, x: Array, inverse: Array) -> tuple[Array, Array]:
    """The gradient in x of ½ Σ inverse ∘ H_uu, and H_uu. Given H_uu⁻¹, that is the gradient of ½ ln det H_uu."""
    n_fixed = problem.layout.n_fixed

    def inner_hessian(x: Array) -> Array:
        inner_gradient = jax.grad(lambda random: _objective(problem, x[:n_fixed], random))
        along = jax.vmap(lambda direction: jax.jvp(inner_gradient, (x[n_fixed:],), (direction,))[1])
        return along(jnp.eye(len(inverse)))

    hessian, pull_back = jax.vjp(inner_hessian, x)
    return pull_back(0.5 * inverse)[0], hessian


def linearised_quantities(problem: Problem, x: Array) -> tuple[Values, Array]:
    """The reported quantities, and their Jacobian with one row an element, in order of name."""

    jacobian, quantities = jax.jacfwd(partial(_flat_quantities, problem), has_aux=True)(x)
    return quantities, jacobian


def _flat_quantities(problem: Problem, x: Array) -> tuple[Array, Values]:
    quantities = _quantities(problem, x)
    return jnp.concatenate([quantities[name].ravel() for name in sorted(quantities)]), quantities


def inner_products(problem: Problem, x: Array, vectors: Array) -> tuple[Array, Array, Array]:
    """The joint objective, its gradient in the random effects, and H_uu times each of the vectors."""
    fixed, random = x[: problem.layout.n_fixed], x[problem.layout.n_fixed :]
    return _along(lambda random: _objective(problem, fixed, random), random, vectors)


def outer_products(problem: Problem, x: Array, vectors: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The fixed effects' gradient and rows of the Hessian, and the gradient in x of Σ weights ∘ `inner_products`."""
    n = problem.layout.n_fixed

    def whole_gradient(fixed: Array) -> Array:
        return jnp.concatenate(jax.grad(_objective, (1, 2))(problem, fixed, x[n:]))

    gradient, rows = jax.vmap(lambda own: jax.jvp(whole_gradient, (x[:n],), (own,)), out_axes=(None, 0))(np.eye(n))
    return gradient[:n], rows, jax.grad(lambda x: (inner_products(problem, x, vectors)[2] * weights).sum())(x)


def quantity_products(problem: Problem, x: Array, vectors: Array) -> tuple[Values, Array]:
    """The reported quantities, and their slopes along each of the vectors, in order of name."""

    def along(vector: Array) -> tuple[Values, Array]:
        _, slopes, quantities = jax.jvp(partial(_flat_quantities, problem), (x,), (vector,), has_aux=True)
        return quantities, slopes

    return jax.vmap(along, out_axes=(None, 0))(vectors)


def quantity_rows(problem: Problem, x: Array, places: Array) -> Array:
    """These rows of the quantities' Jacobian."""
    flat, pull_back, _ = jax.vjp(partial(_flat_quantities, problem), x, has_aux=True)
    return jax.vmap(pull_back)(jax.nn.one_hot(places, len(flat)))[0]

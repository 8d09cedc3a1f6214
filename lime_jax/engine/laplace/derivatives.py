"""The derivative programs that a fit needs, dense or along given vectors. Everything else is linear algebra."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.model.parameters import Layout
from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.internals import pruned

LONG = 25
# Directions are taken in chunks of about this many numbers, so that the allocator need not ask for fresh pages.
CHUNK_WORK, FEWEST_IN_CHUNK = 200_000, 24
T = TypeVar("T")
WithGradient = Callable[[Array], tuple[Array, Array]]

# Jitted so that the model is traced once for all its derivatives.
_objective = jax.jit(Problem.objective, inline=True)
_quantities = jax.jit(Problem.quantities, inline=True)


@partial(jax.jit, inline=True)
def _gradient(problem: Problem, fixed: Array, random: Array) -> tuple[Array, tuple[Array, Array]]:
    return jax.value_and_grad(pruned(partial(_objective, problem), fixed, random), (0, 1))(fixed, random)


def along(function: Callable[[Array], Any], x: Array, vectors: Array) -> tuple[Any, Any]:
    """The function's value, and its slope along each of the vectors."""
    return jax.vmap(lambda vector: jax.jvp(function, (x,), (vector,)), out_axes=(None, 0))(vectors)


def curvature(problem: Problem, x: Array, first_row: int = 0) -> tuple[Array, Array, Array]:
    """The joint objective, its gradient, and its Hessian's rows from `first_row` on."""
    n_fixed = problem.layout.n_fixed

    def with_gradient(x: Array) -> tuple[Array, Array]:
        value, parts = _gradient(problem, x[:n_fixed], x[n_fixed:])
        return value, jnp.concatenate(parts)

    if (block := _long_parameter(problem.layout)) is None:
        return _rows(problem, with_gradient, x, np.arange(first_row, len(x)))
    # Within one long parameter, such as a yearly F, whatever depends only on the others needs no derivatives.
    name, own = block
    others, held = np.setdiff1d(np.arange(len(x)), own), problem.unpack(x)

    def of_block(x: Array) -> Array:
        return -jnp.asarray(sum(problem.terms(held | {name: problem.unpack(x)[name]}).values()))

    value, gradient, rows = _rows(problem, with_gradient, x, others)
    within = _rows(problem, jax.value_and_grad(pruned(of_block, x)), x, own)[2].at[:, others].set(rows[:, own].T)
    return value, gradient, jnp.concatenate([rows, within])[np.argsort(np.concatenate([others, own]))]


def _rows(
    problem: Problem, with_gradient: WithGradient, x: Array, rows: np.ndarray
) -> tuple[jax.Array, jax.Array, jax.Array]:
    values, gradients, found = _in_chunks(problem, partial(_hessian_products, with_gradient, x), np.eye(len(x))[rows])
    return values[0], gradients[0], found.reshape(-1, len(x))[: len(rows)]


def _in_chunks(problem: Problem, function: Callable[..., T], *directions: Array) -> T:
    """The function of each chunk of the directions, on a new first axis. The last is filled up with zeros."""
    count, numbers = len(directions[0]), sum(np.size(leaf) for leaf in jax.tree.leaves(problem.data))
    chunks = max(1, min(count * numbers // CHUNK_WORK, count // FEWEST_IN_CHUNK))
    if chunks == 1:
        return jax.tree.map(lambda part: part[None], function(*directions))
    filled = [jnp.pad(one, [(0, -count % chunks), (0, 0)]).reshape(chunks, -1, one.shape[1]) for one in directions]
    return jax.lax.map(lambda chunk: function(*chunk), filled)


def _hessian_products(with_gradient: WithGradient, x: Array, vectors: Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    (value, gradient), (_, rows) = along(with_gradient, x, vectors)
    return value, gradient, rows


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
    inner = pruned(lambda *both: _gradient(problem, *both)[1][1], x[:n_fixed], x[n_fixed:])

    def of_rows(vectors: Array, weights: Array) -> tuple[jax.Array, jax.Array]:
        rows, pull_back = jax.vjp(pruned(lambda x: along(partial(inner, x[:n_fixed]), x[n_fixed:], vectors)[1], x), x)
        return pull_back(0.5 * weights)[0], rows

    gradients, rows = _in_chunks(problem, of_rows, jnp.eye(len(inverse)), inverse)
    return gradients.sum(axis=0), rows.reshape(-1, len(inverse))[: len(inverse)]


def linearised_quantities(problem: Problem, x: Array) -> tuple[Values, Array]:
    """The reported quantities, and their Jacobian with one row an element, in order of name."""
    jacobian, quantities = jax.jacfwd(pruned(partial(_flat_quantities, problem), x), has_aux=True)(x)
    return quantities, jacobian


def _flat_quantities(problem: Problem, x: Array) -> tuple[Array, Values]:
    quantities = _quantities(problem, x)
    return jnp.concatenate([quantities[name].ravel() for name in sorted(quantities)]), quantities


def inner_products(problem: Problem, x: Array, vectors: Array) -> tuple[Array, Array, Array]:
    """The joint objective, its gradient in the random effects, and H_uu times each of the vectors."""
    fixed, random = x[: problem.layout.n_fixed], x[problem.layout.n_fixed :]
    return _hessian_products(jax.value_and_grad(pruned(partial(_objective, problem, fixed), random)), random, vectors)


def outer_products(problem: Problem, x: Array, vectors: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The fixed effects' gradient and rows of the Hessian, and the gradient in x of Σ weights ∘ `inner_products`."""
    n = problem.layout.n_fixed

    def whole_gradient(fixed: Array) -> Array:
        return jnp.concatenate(_gradient(problem, fixed, x[n:])[1])

    gradient, rows = along(whole_gradient, x[:n], np.eye(n))
    return gradient[:n], rows, jax.grad(lambda x: (inner_products(problem, x, vectors)[2] * weights).sum())(x)


def quantity_products(problem: Problem, x: Array, vectors: Array) -> tuple[Values, Array]:
    """The reported quantities, and their slopes along each of the vectors, in order of name."""
    (_, quantities), (slopes, _) = along(partial(_flat_quantities, problem), x, vectors)
    return quantities, slopes


def quantity_rows(problem: Problem, x: Array, places: Array) -> Array:
    """These rows of the quantities' Jacobian."""
    flat, pull_back, _ = jax.vjp(partial(_flat_quantities, problem), x, has_aux=True)
    return jax.vmap(pull_back)(jax.nn.one_hot(places, len(flat)))[0]

"""The three derivative programs that a fit needs. Everything else is small linear algebra."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.parameters import Layout
from lime_jax.engine.problem import Problem

LONG = 25

# Traced once to plain primitives: differentiating each `jax.numpy` call apart takes longer.
_objective = jax.jit(Problem.objective, inline=True)
_quantities = jax.jit(Problem.quantities, inline=True)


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
    def along(direction: Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        (value, gradient), (_, row) = jax.jvp(jax.value_and_grad(objective), (x,), (direction,))
        return value, gradient, row

    return jax.vmap(along, out_axes=(None, None, 0))(np.eye(len(x))[rows])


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

    def flat(x: Array) -> tuple[Array, Values]:
        quantities = _quantities(problem, x)
        return jnp.concatenate([quantities[name].ravel() for name in sorted(quantities)]), quantities

    jacobian, quantities = jax.jacfwd(flat, has_aux=True)(x)
    return quantities, jacobian

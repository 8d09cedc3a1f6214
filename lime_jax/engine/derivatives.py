"""The three derivative programs that a fit needs. Everything else is small linear algebra."""

import jax
import jax.numpy as jnp

from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.problem import Problem

# Traced once to plain primitives: differentiating each `jax.numpy` call apart takes longer.
_objective = jax.jit(Problem.objective, inline=True)
_quantities = jax.jit(Problem.quantities, inline=True)


def curvature(problem: Problem, x: Array, first_row: int = 0) -> tuple[Array, Array, Array]:
    """The joint objective, its gradient, and its Hessian's rows from `first_row` on."""
    n_fixed = problem.layout.n_fixed
    value_and_gradient = jax.value_and_grad(lambda x: _objective(problem, x[:n_fixed], x[n_fixed:]))

    def along(direction: Array) -> tuple[Array, Array, Array]:
        (value, gradient), (_, row) = jax.jvp(value_and_gradient, (x,), (direction,))
        return value, gradient, row

    return jax.vmap(along, out_axes=(None, None, 0))(jnp.eye(len(x))[first_row:])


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

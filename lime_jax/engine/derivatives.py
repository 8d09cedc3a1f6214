"""The three derivative programs that a fit needs. Everything else is small linear algebra."""

import jax
import jax.numpy as jnp

from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.problem import Problem


def curvature(problem: Problem, x: Array, first_row: int = 0) -> tuple[Array, Array, Array]:
    """The joint objective, its gradient, and its Hessian's rows from `first_row` on."""
    n_fixed = problem.layout.n_fixed
    value_and_gradient = jax.value_and_grad(lambda x: problem.objective(x[:n_fixed], x[n_fixed:]))

    def along(direction: Array) -> tuple[Array, Array, Array]:
        (value, gradient), (_, row) = jax.jvp(value_and_gradient, (x,), (direction,))
        return value, gradient, row

    return jax.vmap(along, out_axes=(None, None, 0))(jnp.eye(len(x))[first_row:])


def log_det_gradient(problem: Problem, x: Array, inverse: Array) -> Array:
    """The gradient in x of ½ ln det H_uu, given H_uu⁻¹: one reverse pass over ½ Σ inverse ∘ H_uu."""
    n_fixed = problem.layout.n_fixed

    def contraction(x: Array) -> Array:
        inner_gradient = jax.grad(lambda random: problem.objective(x[:n_fixed], random))
        hessian = jax.vmap(lambda direction: jax.jvp(inner_gradient, (x[n_fixed:],), (direction,))[1])
        return 0.5 * jnp.sum(inverse * hessian(jnp.eye(len(inverse))))

    return jax.grad(contraction)(x)


def linearised_quantities(problem: Problem, x: Array) -> tuple[Values, Array]:
    """The reported quantities, and their Jacobian with one row an element, in order of name."""

    def flat(x: Array) -> tuple[Array, Values]:
        quantities = problem.quantities(x)
        return jnp.concatenate([quantities[name].ravel() for name in sorted(quantities)]), quantities

    jacobian, quantities = jax.jacfwd(flat, has_aux=True)(x)
    return quantities, jacobian

import jax
import numpy as np
import pytest
from scipy import special, stats

from lime_jax.engine.model.densities import (
    dirichlet_multinomial_kernel,
    log_multinomial_coefficient,
    mixed_dirichlet_multinomial_kernel,
)
from lime_jax.engine.runtime.programs import compiler_options

COUNTS, SHARES = np.array([[0.0, 7, 120, 1]]), np.array([[1e-9, 0.1, 0.85, 0.05 - 1e-9]])


@jax.jit
def kernel_and_derivatives(concentration):
    functions = [lambda c: dirichlet_multinomial_kernel(COUNTS, SHARES, c[None])]
    for _ in range(3):
        functions.append(jax.jacfwd(functions[-1]))
    return [function(concentration) for function in functions]


@pytest.mark.parametrize("concentration", [0.01, 3.0, 2e4])
def test_dirichlet_multinomial_and_three_derivatives_match_scipy(concentration, x64):
    c, n, x, p = np.float64(concentration), COUNTS.sum(), COUNTS[0], SHARES[0]
    kernel, *derivatives = kernel_and_derivatives(c)
    whole = kernel + log_multinomial_coefficient(COUNTS)[0]
    assert whole == pytest.approx(stats.dirichlet_multinomial.logpmf(x, c * p, n), abs=1e-9)
    for order, derivative in enumerate(derivatives):
        rising = special.polygamma(order, c * p + x) - special.polygamma(order, c * p)
        expected = p ** (order + 1) @ rising - special.polygamma(order, c + n) + special.polygamma(order, c)
        assert derivative == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("components_move", [False, True])
def test_a_mixture_has_the_derivatives_that_jax_finds_from_log_gamma(components_move, x64):
    random = np.random.default_rng(1)
    counts = random.integers(0, 9, (3, 2, 6)) * np.array([1.0, 0, 1])[:, None, None]
    weights, components = random.normal(size=(3, 2, 4, 3)), random.normal(size=(4, 6, 3))

    def parts(x):
        spread = components @ (x if components_move else np.ones(3))
        return (
            jax.nn.softmax(weights @ x),
            jax.nn.softmax(spread),
            np.arange(1.0, 7).reshape(3, 2) * jax.numpy.exp(x[0]),
        )

    def by_log_gamma(x):
        (shares, key, total), log_gamma = parts(x), jax.lax.lgamma
        alpha = total[..., None] * (shares @ key)
        classes = log_gamma(alpha + counts) - log_gamma(alpha)
        return classes.sum() - (log_gamma(total + counts.sum(axis=-1)) - log_gamma(total)).sum()

    def to_third_order(function):
        hessian = jax.jacfwd(jax.grad(function))
        everything = jax.jit(lambda x: (function(x), jax.grad(function)(x), hessian(x), jax.jacrev(hessian)(x)))
        x = np.array([0.3, -0.2, 0.5])
        return everything.lower(x).compile(compiler_options("quick"))(x)

    found = to_third_order(lambda x: mixed_dirichlet_multinomial_kernel(counts, *parts(x)))
    for ours, expected in zip(found, to_third_order(by_log_gamma), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-8)

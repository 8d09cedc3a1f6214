import jax
import numpy as np
import pytest
from scipy import special, stats

from lime_jax.engine.densities import dirichlet_multinomial_kernel, log_multinomial_coefficient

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

"""Log densities whose third derivatives are cheap to compile and run. All keep their constants."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from lime_jax.engine.runtime.arrays import Array, Numeric

_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730)
_SHIFT = 8


def normal(x: Array, mean: Numeric, sd: Numeric) -> Array:
    z = (x - mean) / sd
    return -0.5 * z * z - (jnp.log(sd) + 0.5 * math.log(2 * math.pi))


def lognormal(x: Array, log_median: Numeric, sd: Numeric) -> Array:
    log_x = jnp.log(x)
    return normal(log_x, log_median, sd) - log_x


def log_multinomial_coefficient(counts: Array) -> Array:
    """ln n! − Σ ln x!, over the last axis, for counts that may be fractional."""
    bins = counts.shape[-1]
    with_totals = jnp.concatenate([counts, counts.sum(axis=-1, keepdims=True)], axis=-1)
    factorials = _log_gamma_derivative(0, with_totals + 1.0) + 0.5 * math.log(2 * math.pi)
    return jnp.where(with_totals > 0, factorials, 0.0) @ np.append(-np.ones(bins), 1.0)


def dirichlet_multinomial_kernel(counts: Array, proportions: Array, concentration: Array) -> Array:
    """The Dirichlet-multinomial log density less `log_multinomial_coefficient`, summed over all samples."""
    bins = counts.shape[-1]
    # The totals ride along as a last column, so that the log-gamma series is compiled once.
    alphas = concentration[..., None] * jax.lax.pad(proportions, 1.0, [(0, 0, 0)] * (counts.ndim - 1) + [(0, 1, 0)])
    observed = jnp.concatenate([counts, counts.sum(axis=-1, keepdims=True)], axis=-1)
    return jnp.sum(_log_rising(0, alphas, observed) * np.append(np.ones(bins), -1.0))


def mixed_dirichlet_multinomial_kernel(counts: Array, weights: Array, components: Array, concentration: Array) -> Array:
    """`dirichlet_multinomial_kernel` for the proportions `weights @ components`.

    Its curvature in the weights is formed once, so that the directions of a Hessian never enter the classes.
    """
    totals = _log_rising(0, concentration, counts.sum(axis=-1)).sum()
    return _mixed(0, concentration[..., None] * weights, components, counts) - totals


def _mixed_plainly(order: int, weights: Array, components: Array, counts: Array) -> Array:
    """The sum of `_log_rising` over all classes; or with order 1, its gradient in the weights."""
    rising = _log_rising(order, weights @ components, counts)
    return rising @ components.T if order else rising.sum()


_mixed = jax.custom_jvp(_mixed_plainly, nondiff_argnums=(0,))


@partial(_mixed.defjvp, symbolic_zeros=True)
def _mixed_jvp(order: int, primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    moved = [place for place, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]
    if moved != [0]:

        def of_moved(*given: Array) -> Array:
            return _mixed_plainly(order, *(dict(enumerate(primals)) | dict(zip(moved, given, strict=True))).values())

        return jax.jvp(of_moved, [primals[place] for place in moved], [tangents[place] for place in moved])
    if order == 0:
        return _mixed(0, *primals), (_mixed(1, *primals) * tangents[0]).sum()
    weights, components, counts = primals
    curvature = (_log_rising(2, weights @ components, counts)[..., None, :] * components) @ components.T
    return _mixed(1, *primals), jnp.einsum("...a,...ab->...b", tangents[0], curvature)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_rising(order: int, alpha: Array, count: Array) -> Array:
    """The derivative of that order, in alpha, of ln Γ(alpha + count) − ln Γ(alpha)."""
    return _log_gamma_derivative(order, alpha + count) - _log_gamma_derivative(order, alpha)


@partial(_log_rising.defjvp, symbolic_zeros=True)
def _log_rising_jvp(order: int, primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    alpha, count = primals
    slope: Array = jnp.zeros_like(alpha)
    if not isinstance(tangents[0], SymbolicZero):
        slope = _log_rising(order + 1, alpha, count) * tangents[0]
    if not isinstance(tangents[1], SymbolicZero):
        slope += _log_gamma_derivative(order + 1, alpha + count) * tangents[1]
    return _log_rising(order, alpha, count), slope


@partial(jax.jit, static_argnums=0)
def _log_gamma_derivative(order: int, z: Array) -> Array:
    """Stirling's series at z + 8, brought back by the recurrence; good to about 1e-13.

    It drops ½ ln 2π, which cancels. `gammaln` and `polygamma` cost several times more to compile and run.
    """
    lax, factorial = jax.lax, math.factorial
    shifted = lax.add(z, float(_SHIFT))
    r = lax.div(1.0, shifted)
    r2 = lax.mul(r, r)
    series: Numeric = 0.0
    for k, bernoulli in reversed(list(enumerate(_BERNOULLI, start=1))):
        coefficient = bernoulli * factorial(2 * k + order - 2) / factorial(2 * k)
        series = lax.add(lax.mul(series, r2), coefficient) if k < len(_BERNOULLI) else coefficient
    if order == 0:
        pair = z * (z + 7)  # (z + j)(z + 7 − j) = pair + j (7 − j)
        product = pair * (pair + 6) * (pair + 10) * (pair + 12)
        return (shifted - 0.5) * lax.log(shifted) - shifted + series * r - lax.log(product)
    recurrence = lax.integer_pow(z, -order)
    for j in range(1, _SHIFT):
        recurrence = lax.add(recurrence, lax.integer_pow(lax.add(z, float(j)), -order))
    if order == 1:
        return lax.log(shifted) - 0.5 * r - series * r2 - recurrence
    leading = factorial(order - 2) + factorial(order - 1) / 2 * r + series * r2
    return (-1) ** order * (r ** (order - 1) * leading + factorial(order - 1) * recurrence)

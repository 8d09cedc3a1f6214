"""Factorisations of small matrices, in NumPy or in JAX. Every call to LAPACK from JAX goes through here.

On a CPU, XLA splits a batched LAPACK call between the threads of its own pool and waits for them. Two such calls at
once can each hold a thread and wait for ever for the other's. So there a batch is factorised one matrix at a time,
however many `vmap`s surround the call. An accelerator keeps the batched call.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap

from lime_jax.engine.runtime.arrays import Array


def _one_at_a_time(function: Callable[[Array], Any]) -> Callable[[Array], Any]:
    """For a function of one matrix, or of a stack of them."""

    def looped(matrices: Array) -> Any:
        if matrices.ndim == 2:
            return function(matrices)
        found = jax.lax.map(function, matrices.reshape(-1, *matrices.shape[-2:]))
        return jax.tree.map(lambda part: part.reshape(matrices.shape[:-2] + part.shape[1:]), found)

    @custom_vmap
    def safely(matrices: Array) -> Any:
        return jax.lax.platform_dependent(matrices, cpu=looped, default=function)

    @safely.def_vmap
    def _(size: int, batched: Any, matrices: Array) -> tuple[Any, Any]:
        found = safely(matrices)
        return found, jax.tree.map(lambda _: True, found)

    return safely


def _inverse_and_log_det(matrix: Array) -> tuple[Array, Array]:
    root = jnp.linalg.cholesky(matrix)
    identity = jnp.broadcast_to(jnp.eye(matrix.shape[-1]), matrix.shape)
    log_det = 2 * jnp.log(jnp.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)
    return jax.scipy.linalg.cho_solve((root, True), identity), log_det


_eigh = _one_at_a_time(lambda matrix: tuple(jnp.linalg.eigh(matrix)))
cholesky = _one_at_a_time(jnp.linalg.cholesky)
_positive_inverse = jax.custom_jvp(partial(_one_at_a_time(_inverse_and_log_det)))


@_positive_inverse.defjvp
def _positive_inverse_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    """By products alone, since JAX's own rules would bring batched triangular solves back."""
    (inverse, log_det), change = _positive_inverse(*primals), tangents[0]
    change = (change + change.swapaxes(-1, -2)) / 2
    return (inverse, log_det), (-inverse @ change @ inverse, (inverse * change).sum(axis=(-1, -2)))


def positive_inverse(xp: Any, matrix: Array) -> tuple[Array, Array]:
    """The inverse and log determinant of a positive definite matrix; NaN for any other."""
    if xp is not np:
        return _positive_inverse(matrix)
    if not len(matrix):
        return matrix, np.zeros(())
    try:
        root = np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return matrix * np.nan, np.asarray(np.nan)
    inverse = _triangular_inverse(root)
    return inverse.T @ inverse, 2 * np.log(root.diagonal()).sum()


def _triangular_inverse(lower: Array) -> Array:
    """By halves, which is several times faster than a general inverse and spares importing SciPy."""
    half = len(lower) // 2
    if half < 16:
        return np.linalg.inv(lower)
    found = np.zeros(lower.shape)
    found[:half, :half] = first = _triangular_inverse(lower[:half, :half])
    found[half:, half:] = second = _triangular_inverse(lower[half:, half:])
    found[half:, :half] = -second @ (lower[half:, :half] @ first)
    return found


def inverted(xp: Any, precision: Array, free: Array) -> tuple[Array, Array]:
    """The covariance of the `free` elements with the others held, and the log volume of that normal distribution."""
    inverse, log_det = positive_inverse(xp, restricted(xp, precision, free))
    return inverse * (free & free[:, None]), 0.5 * (free.sum() * math.log(2 * math.pi) - log_det)


def correlation_root(xp: Any, covariance: Array) -> Array:
    """What turns rows of independent standard normal numbers into ones with the correlations of this covariance.

    It is the symmetric root, which unlike the axes changes smoothly. Variances may be zero.
    """
    size = xp.sqrt(xp.where(xp.diag(covariance) > 0, xp.diag(covariance), 1.0))
    variances, axes = eigen(xp, covariance / size / size[:, None])
    return (axes * xp.sqrt(variances.clip(0))) @ axes.T


def eigen(xp: Any, matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues and vectors of a symmetric matrix; of minus the identity if it is not finite. No derivatives."""
    matrix = xp.where(xp.isfinite(matrix).all(), matrix, -xp.eye(len(matrix)))
    return np.linalg.eigh(matrix) if xp is np else _eigh(jax.lax.stop_gradient(matrix))


def restricted(xp: Any, matrix: Array, free: Array) -> Array:
    """The matrix with the identity's rows and columns wherever `free` is false."""
    return xp.where(free & free[:, None], matrix, xp.eye(len(matrix)))

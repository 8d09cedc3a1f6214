"""Gaussian processes for the random effects of a model of your own. Each has a sparse Hessian, which `fit` finds."""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from lime_jax.engine.laplace.banded import Factor, band_of, best_order
from lime_jax.engine.runtime.arrays import Array
from lime_jax.errors import InputError

__all__ = ["AR1", "GMRF", "Process", "RandomWalk", "Separable"]


class Process:
    """A normal distribution with mean zero along the first axis of an array; any other axes are independent.

    Example:
        >>> def log_density(p, data):
        ...     return lj.densities.AR1(p["phi"], p["sd"]).log_prob(p["deviates"])
    """

    def log_prob(self, x: Array) -> Array:
        """The log density, with its constants.

        Args:
            x: The process's values.

        Returns:
            One number.

        Example:
            >>> lj.densities.RandomWalk(0.2).log_prob(p["level"])
        """
        return Separable(self).log_prob(x)

    def _precision_times(self, x: Array) -> Array:
        raise NotImplementedError

    def _log_det(self, size: int) -> tuple[Array, int]:
        """The log determinant of the precision, and its rank."""
        raise NotImplementedError


class RandomWalk(Process):
    """Independent normal steps.

    Args:
        sd: Of each step.
        first_sd: Of the first value, about zero. By default it has no density: it can be anything.

    Example:
        >>> lj.densities.RandomWalk(p["step_sd"]).log_prob(p["level"])
    """

    def __init__(self, sd: Array | float, first_sd: Array | float | None = None) -> None:
        self._sd, self._first_sd, self._phi = sd, first_sd, 1.0

    def _precision_times(self, x: Array) -> Array:
        steps = (x[1:] - self._phi * x[:-1]) / self._sd**2
        first = 0 * x[:1] if self._first_sd is None else x[:1] / self._first_sd**2
        return jnp.concatenate([first, steps]) - self._phi * jnp.concatenate([steps, 0 * x[:1]])

    def _log_det(self, size: int) -> tuple[Array, int]:
        steps = -2 * (size - 1) * jnp.log(self._sd)
        return (steps, size - 1) if self._first_sd is None else (steps - 2 * jnp.log(self._first_sd), size)


class AR1(RandomWalk):
    """A stationary first-order autoregression.

    Args:
        phi: The correlation of neighbours, between -1 and 1.
        sd: Of each value, not of each innovation.

    Example:
        >>> lj.densities.AR1(jnp.tanh(p["atanh_phi"]), p["sd"]).log_prob(p["deviates"])
    """

    def __init__(self, phi: Any, sd: Array | float = 1.0) -> None:
        self._sd, self._first_sd, self._phi = sd * jnp.sqrt(1 - phi**2), sd, phi


class GMRF(Process):
    """A Gaussian Markov random field, by its sparse precision matrix.

    Args:
        precision: A symmetric, positive definite matrix of SciPy or NumPy; or a list of (weight, matrix) pairs that
            add up to one. The matrices are constants, and the weights may depend on parameters.
        sd: Multiplies the field.

    Example:
        >>> lj.densities.GMRF([(p["kappa"] ** 2, identity), (1.0, laplacian)], p["sd"]).log_prob(p["field"])
    """

    def __init__(self, precision: Any | Sequence[tuple[Any, Any]], sd: Array | float = 1.0) -> None:
        from scipy import sparse

        terms = precision if isinstance(precision, list | tuple) else [(1.0, precision)]
        try:
            matrices = [
                sparse.csr_matrix(matrix if sparse.issparse(matrix) else np.asarray(matrix)) for _, matrix in terms
            ]
        except TypeError:
            raise InputError("GMRF needs constant matrices: define them outside the function, not in `data`.") from None
        shape = matrices[0].shape
        if any(one.shape != shape[::-1] or abs(one - one.T).max() > 1e-10 * abs(one).max() for one in matrices):
            raise InputError("GMRF needs symmetric matrices of one size.")
        pattern = sum(map(abs, matrices), sparse.identity(shape[0], format="csr"))
        self._rows, self._columns = rows, columns = pattern.nonzero()
        self._band = band_of(best_order(pattern), rows, columns, np.arange(len(rows)), len(rows))
        weights = jnp.stack([jnp.asarray(weight, dtype=float) for weight, _ in terms]) / sd**2
        self._entries = weights @ np.array([np.ravel(one[rows, columns]) for one in matrices])

    def _precision_times(self, x: Array) -> Array:
        if len(x) != len(self._band.place):
            raise InputError(f"The GMRF has {len(self._band.place)} nodes, but was given {len(x)} values.")
        return jnp.zeros(x.shape).at[self._rows].add((self._entries * x[self._columns].T).T)

    def _log_det(self, size: int) -> tuple[Array, int]:
        return Factor(self._band, self._entries).log_det, size


class Separable(Process):
    """A field whose covariance is the product of one process's along each axis.

    Args:
        processes: One for each leading axis, in order.

    Example:
        >>> field = lj.densities.Separable(lj.densities.AR1(p["by_year"], p["sd"]), lj.densities.AR1(p["by_age"]))
        >>> field.log_prob(p["deviates"])  # on axes (year, age)
    """

    def __init__(self, *processes: Process) -> None:
        self._parts: list[Process] = [part for one in processes for part in getattr(one, "_parts", [one])]

    def log_prob(self, x: Array) -> Array:
        x = weighted = jnp.asarray(x)
        if x.ndim < len(self._parts):
            raise InputError(f"{len(self._parts)} process(es) need as many axes, and the array has {x.ndim}.")
        rank, per_element = math.prod(x.shape[len(self._parts) :]), jnp.asarray(-math.log(2 * math.pi))
        for axis, part in enumerate(self._parts):
            log_det, own_rank = part._log_det(x.shape[axis])
            rank, per_element = rank * own_rank, per_element + log_det / max(own_rank, 1)
            weighted = jnp.moveaxis(part._precision_times(jnp.moveaxis(weighted, axis, 0)), 0, axis)
        return 0.5 * (rank * per_element - (x * weighted).sum())

"""Types and helpers for code that runs on NumPy arrays and on JAX tracers alike."""

from collections.abc import Mapping
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Array: TypeAlias = jax.Array | np.ndarray
Numeric: TypeAlias = Array | np.floating | np.integer | np.bool_ | float  # an array, or a plain number
Alike = TypeVar("Alike", bound=Numeric)  # for a function that returns the kind it is given
Values: TypeAlias = dict[str, Array]


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if any leaf belongs to JAX, else `numpy`, which needs no compiling."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def as_values(numbers: Mapping[str, Numeric]) -> Values:
    """Plain numbers as NumPy arrays, for equations that take arrays."""
    return {name: np.asarray(number, dtype=float) for name, number in numbers.items()}


def largest(vector: Array) -> Array:
    """The largest magnitude; zero for an empty vector."""
    return namespace(vector).abs(vector).max(initial=0.0)

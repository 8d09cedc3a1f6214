"""Types and helpers for code that runs on NumPy arrays and on JAX tracers alike."""

from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np

Array: TypeAlias = Any
Values: TypeAlias = dict[str, Array]


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if any leaf belongs to JAX, else `numpy`, which needs no compiling."""
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def largest(vector: Array) -> Array:
    """The largest magnitude; zero for an empty vector."""
    return abs(vector).max(initial=0.0)

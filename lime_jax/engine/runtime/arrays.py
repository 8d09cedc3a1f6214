"""Types and helpers for code that runs on NumPy arrays and on JAX tracers alike."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

Array: TypeAlias = jax.Array | np.ndarray
Numeric: TypeAlias = Array | np.floating | np.integer | np.bool_ | float  # an array, or a plain number
Alike = TypeVar("Alike", bound=Numeric)  # for a function that returns the kind it is given
T = TypeVar("T")
Values: TypeAlias = dict[str, Array]
_PLAIN = {np.ndarray, np.float64, float}


def namespace(*trees: Any) -> Any:
    """`jax.numpy` if any leaf belongs to JAX, else `numpy`, which needs no compiling."""
    if _PLAIN.issuperset(map(type, trees)):
        return np
    return jnp if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(trees)) else np


def in_numpy(tree: T) -> T:
    """With NumPy arrays for leaves. A tree that has them already is not rebuilt, which is slow for distributions."""
    return tree if all(type(leaf) is np.ndarray for leaf in jax.tree.leaves(tree)) else jax.tree.map(np.asarray, tree)


def as_values(numbers: Mapping[str, Numeric]) -> Values:
    """Plain numbers as NumPy arrays, for equations that take arrays."""
    return {name: np.asarray(number, dtype=float) for name, number in numbers.items()}


def by_name(vector: Array, shapes: Mapping[str, tuple[int, ...]]) -> Values:
    """The last axis cut into arrays of these shapes, in order of name."""
    found, first = {}, 0
    for name in sorted(shapes):
        size = math.prod(shapes[name])
        found[name], first = vector[..., first : first + size].reshape(vector.shape[:-1] + shapes[name]), first + size
    return found


def largest(vector: Array) -> Array:
    """The largest magnitude; zero for an empty vector."""
    return namespace(vector).abs(vector).max(initial=0.0)


def key_bits(random: np.random.Generator, count: int) -> np.ndarray:
    """The raw numbers of that many random keys. Splitting keys outside compiled code would itself compile."""
    return random.integers(2**32, size=(count, 2), dtype=np.uint32)


def as_key(bits: Array) -> Array:
    """JAX's random key, or keys, with these raw numbers."""
    return jax.random.wrap_key_data(jnp.asarray(bits), impl="threefry2x32")

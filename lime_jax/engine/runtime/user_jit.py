"""`jit` for functions that run in the user's own JAX programs, around a fault in one release of JAX."""

import math
import warnings
from collections.abc import Callable, Iterator
from functools import cache, wraps
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import custom_vmap

_OPTION = "xla_cpu_experimental_ynn_fusion_type"
MOST_SUMS = 16_384  # that the faulty release gets right in one operation


@cache
def _sums_wrongly() -> bool:
    """JAX 0.10.2 on a CPU drops terms when one operation gives a long array of sums of matrix products."""
    if jax.default_backend() != "cpu":
        return False
    with jax.enable_x64():
        rows = np.arange(MOST_SUMS + 1.0)[:, None] * np.array([1.0, 0, 0])
        squares = jax.jit(jax.vmap(lambda row: ((np.eye(3) @ row) ** 2).sum())).lower(rows).compile()
        return bool(np.asarray(squares(rows))[-1] != rows[-1, 0] ** 2)


def _sums_in(jaxpr: Any) -> Iterator[int]:
    """How many sums each operation gives, through all loops and calls."""
    for step in jaxpr.eqns:
        if step.primitive.name == "reduce_sum":
            yield math.prod(step.outvars[0].aval.shape)
        for value in jax.tree.leaves(step.params):
            if hasattr(inner := getattr(value, "jaxpr", value), "eqns"):
                yield from _sums_in(inner)


def _in_turn(function: Callable[..., Any]) -> Callable[..., Any]:
    """Under `vmap` it takes one member of the batch at a time, as a CPU does fastest. Its arrays then stay small."""
    looped = custom_vmap(function)

    @looped.def_vmap
    def _(size: int, batched: Any, *arguments: Any) -> tuple[Any, Any]:
        (leaves, structure), mapped = jax.tree.flatten(arguments), jax.tree.leaves(batched)

        def one(own: list[Any]) -> Any:
            rest = iter(own)
            whole = [next(rest) if is_mapped else leaf for leaf, is_mapped in zip(leaves, mapped, strict=True)]
            return looped(*jax.tree.unflatten(structure, whole))

        found = jax.lax.map(one, [leaf for leaf, is_mapped in zip(leaves, mapped, strict=True) if is_mapped])
        return found, jax.tree.map(lambda _: True, found)

    return looped


def _at_top_level(array: Any) -> bool:
    """JAX takes compiler options under `vmap`, but not inside `jit` or a derivative."""
    while hasattr(array, "batch_dim"):
        array = getattr(array, "val", None)
    return array is not None and not isinstance(array, jax.core.Tracer)


def safe_jit(function: Callable[..., Any], derivable: bool = False) -> Callable[..., Any]:
    """Its first argument holds arrays, and any others are static. Only if `derivable` can it be differentiated.

    Inside another `jit` the compiler's options are no longer ours to set. The user is told how to set them, if this
    function has an operation long enough to meet the fault.
    """

    def whole(arrays: Any, *static: Any) -> Any:
        def own(arrays: Any) -> Any:
            return function(arrays, *static)

        return (_in_turn(own) if jax.default_backend() == "cpu" and not derivable else own)(arrays)

    @cache
    def jitted(count: int, safely: bool) -> Any:
        options = {_OPTION: ""} if safely else None
        return jax.jit(whole, static_argnums=range(1, count), compiler_options=options)

    @wraps(function)
    def run(*arguments: Any) -> Any:
        with jax.ensure_compile_time_eval():
            faulty = _sums_wrongly()
        if faulty and all(map(_at_top_level, [jnp.add(0, 0), *jax.tree.leaves(arguments[0])])):
            return jitted(len(arguments), True)(*arguments)
        plain = jitted(len(arguments), False)
        if faulty and max(_sums_in(plain.trace(*arguments).jaxpr.jaxpr), default=0) > MOST_SUMS:
            warnings.warn(
                f"JAX {jax.__version__} can get long arrays of sums wrong on a CPU, and this model has one. Inside "
                f"your own jit, avoid that with another version of JAX, or with XLA_FLAGS=--{_OPTION}=-reduce.",
                RuntimeWarning,
                stacklevel=3,
            )
        return plain(*arguments)

    return run

"""A function for the user's `jit` and `vmap` that compiles only when it has to.

A whole fit takes many seconds to compile. But outside `jit`, and under `vmap` too, its arguments are ordinary arrays,
so on a CPU it can run as `fit` runs it. Inside `jit`, or on an accelerator, it stays in JAX with no host callback.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from lime_jax.engine.runtime.machine import side_by_side


@dataclass(frozen=True, eq=False)
class _Call:
    """Two forms of one function of a list of arrays. `results` gets the structure of what they return."""

    eager: Callable[[list[Any]], Any]
    traced: Callable[[list[Any]], Any]
    results: list[Any]

    def flat(self, form: Callable[[list[Any]], Any], leaves: Sequence[Any]) -> list[Any]:
        found, structure = jax.tree.flatten(form(list(leaves)))
        self.results[:] = [structure]
        return found

    def mapped(self, batched: Sequence[bool], size: int) -> "_Call":
        """Over the first axis of the `batched` arrays."""

        def member(leaves: list[Any], own: Sequence[Any]) -> list[Any]:
            rest = iter(own)
            return [next(rest) if is_batched else leaf for leaf, is_batched in zip(leaves, batched, strict=True)]

        def each_of(leaves: list[Any]) -> list[Any]:
            return [leaf for leaf, is_batched in zip(leaves, batched, strict=True) if is_batched]

        def eager(leaves: list[Any]) -> Any:
            rows = [member(leaves, [leaf[row] for leaf in each_of(leaves)]) for row in range(size)]
            return jax.tree.map(lambda *parts: np.stack(parts), *side_by_side(self.eager, rows))

        def traced(leaves: list[Any]) -> Any:
            def one(own: Sequence[Any]) -> Any:
                return self.traced(member(leaves, own))

            # A CPU is fastest with one member at a time, since a batch waits for its slowest and takes every branch.
            return jax.lax.map(one, each_of(leaves)) if runs_in_turn() else jax.vmap(one)(each_of(leaves))

        return replace(self, eager=eager, traced=traced)


def runs_in_turn() -> bool:
    """Whether JAX computes on the CPU: for want of an accelerator, or inside `jax.default_device`."""
    chosen = jax.default_device.value or jax.default_backend()
    return getattr(chosen, "platform", chosen) == "cpu"


def staged(eager: Callable[..., Any], traced: Callable[..., Any]) -> Callable[..., Any]:
    """From a function's NumPy form and its jitted one, which take a pytree of arrays and one static argument.

    The result has no derivatives.
    """

    def run(arrays: Any, static: Any) -> Any:
        leaves, structure = jax.tree.flatten(arrays)
        call = _Call(
            eager=lambda leaves: eager(jax.tree.unflatten(structure, leaves), static),
            traced=lambda leaves: traced(jax.tree.unflatten(structure, leaves), static),
            results=[],
        )
        found = _STAGED.bind(*leaves, call=call)
        return call.results[0].unflatten(found)

    return run


def is_concrete(tree: Any) -> bool:
    """Whether it holds numbers, rather than JAX's stand-ins for them."""
    return not any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def _evaluated(*leaves: Any, call: _Call) -> list[Any]:
    if not runs_in_turn():
        return _traced(*leaves, call=call)
    return [jnp.asarray(leaf) for leaf in call.flat(call.eager, [np.asarray(leaf) for leaf in leaves])]


def _traced(*leaves: Any, call: _Call) -> list[Any]:
    return call.flat(call.traced, leaves)


def _shapes(*shapes: Any, call: _Call) -> list[Any]:
    return jax.make_jaxpr(lambda *leaves: _traced(*leaves, call=call))(*shapes).out_avals


def _batched(leaves: Sequence[Any], axes: Sequence[int | None], *, call: _Call) -> tuple[list[Any], list[int]]:
    leaves = [leaf if axis is None else jnp.moveaxis(leaf, axis, 0) for leaf, axis in zip(leaves, axes, strict=True)]
    batched = [axis is not None for axis in axes]
    found = _STAGED.bind(*leaves, call=call.mapped(batched, len(leaves[batched.index(True)])))
    return found, [0] * len(found)


_STAGED = Primitive("lime_jax_staged")
_STAGED.multiple_results = True
_STAGED.def_impl(_evaluated)
_STAGED.def_abstract_eval(_shapes)
batching.primitive_batchers[_STAGED] = _batched
mlir.register_lowering(_STAGED, mlir.lower_fun(_traced, multiple_results=True))

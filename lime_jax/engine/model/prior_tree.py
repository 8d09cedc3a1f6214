"""Priors as a pytree whose leaves are in the same order in every process.

NumPyro keeps a distribution's fields in a set, so their order follows Python's hash seed. Code compiled in one process
and loaded in another could then take a normal's mean for its SD.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import jax


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Fields:
    kind: Any = field(metadata={"static": True})
    settings: tuple[tuple[str, Any], ...] = field(metadata={"static": True})
    parts: dict[str, Any]


def _is_distribution(part: Any) -> bool:
    return hasattr(type(part), "gather_pytree_data_fields")


def _apart(tree: Any) -> Any:
    def fields(part: Any) -> Any:
        if not _is_distribution(part):
            return part
        kind, (parts, settings) = type(part), part.tree_flatten()
        names, keys = kind.gather_pytree_data_fields(), kind.gather_pytree_aux_fields()
        if not isinstance(settings, tuple) or (len(parts), len(settings)) != (len(names), len(keys)):
            return part  # a subclass that flattens itself in its own way
        named = dict(zip(keys, settings, strict=True))
        return _Fields(kind, tuple(sorted(named.items())), _apart(dict(zip(names, parts, strict=True))))

    return jax.tree.map(fields, tree, is_leaf=_is_distribution)


def _together(tree: Any) -> Any:
    def whole(part: Any) -> Any:
        if not isinstance(part, _Fields):
            return part
        parts, settings, kind = _together(part.parts), dict(part.settings), part.kind
        return kind.tree_unflatten(
            [settings[key] for key in kind.gather_pytree_aux_fields()],
            [parts[name] for name in kind.gather_pytree_data_fields()],
        )

    return jax.tree.map(whole, tree, is_leaf=lambda part: isinstance(part, _Fields))


@jax.tree_util.register_pytree_node_class
class Priors(dict[str, Any]):
    """Not to be changed once made: taking distributions apart is slow, so it is done once."""

    @cached_property
    def _parts(self) -> Any:
        return _apart(dict(self)) if self else {}

    def tree_flatten(self) -> tuple[tuple[Any], None]:
        return (self._parts,), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: tuple[Any]) -> "Priors":
        priors = cls(_together(parts[0]) if parts[0] else {})
        priors._parts = parts[0]
        return priors

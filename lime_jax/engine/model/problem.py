"""A model in the form the engine computes on: a pytree whose leaves are all its numbers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.model.observations import Deviation, Observation
from lime_jax.engine.model.parameters import Layout, log_jacobian
from lime_jax.engine.runtime.arrays import Array, Values, namespace
from lime_jax.errors import InputError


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
    """Priors as a pytree whose leaves are in the same order in every process. Not to be changed once made.

    NumPyro keeps a distribution's fields in a set, so their order follows Python's hash seed. Code compiled in one
    process and loaded in another could then take a normal's mean for its SD.
    """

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


Statement = Callable[[Values, Any], Mapping[str, Observation | None]]


def stated(statement: Statement, p: Values, data: Any) -> dict[str, Observation]:
    """The observations that this model's data hold."""
    found = {name: each for name, each in statement(p, data).items() if each is not None}
    for name, each in found.items():
        if not isinstance(each, Observation):
            raise InputError(
                f"`observations` gives {type(each).__name__} for {name!r}; use lj.observations.Normal, say."
            )
        if place_in(data, each.observed) is None and not isinstance(each, Deviation):
            raise InputError(
                f"The observation {name!r} must be given an array of `data` itself, not a slice or a function of one. "
                "Reshape or transform it before building the model, and mark gaps with NaN or `where`."
            )
    return found


def place_in(data: Any, array: Any) -> int | None:
    """Which leaf of `data` is this very array."""
    return next((place for place, leaf in enumerate(jax.tree.leaves(data)) if leaf is array), None)


class Functions(NamedTuple):
    """A model's pure functions; `Model` documents them."""

    log_density: Callable[[Values, Any], Any] | None
    derived: Callable[[Values, Any], Values] | None = None
    simulate: Callable[[Array, Values, Any], Any] | None = None
    draw_effects: Callable[[Array, Values, Any], Values] | None = None
    start: Callable[[Values, Any], Values] | None = None
    solver: Callable[["Problem", Callable[..., Any]], Any] | None = None
    moves: Callable[[Values], list[Values]] | None = None
    observations: Statement | None = None
    dense: bool = False  # known to have a dense Hessian, so that no pattern is looked for
    nested: Any = None  # a `Nested`, for a model whose fit is an approximate posterior
    # For log-scale parameters that only set the level of some data: the multiple of each that would fit them best.
    levels: Callable[[Values, Any], Values] | None = None


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Problem:
    """Problems that differ only in their leaves share compiled code, and stack under `vmap`.

    values: natural values by name: starts for free elements, the values of held ones.
    priors: NumPyro distributions by parameter name, or by comma-joined names for a joint prior.
    lower, upper, harmless_lower, harmless_upper, nuisance: one for each fixed effect. Setting
        lower equal to upper holds a fixed effect without recompiling.
    """

    functions: Functions = field(metadata={"static": True})
    layout: Layout = field(metadata={"static": True})
    values: Values
    data: Any
    priors: dict[str, Any]
    lower: Array
    upper: Array
    harmless_lower: Array
    harmless_upper: Array
    nuisance: Array
    pattern: Any = None  # the `Pattern` of a sparse problem, once it has been found
    gaussian: Any = None  # the `Gaussian` of a model that brings its own priors
    earlier_nodes: Any = None  # of a `Mixture` for nearly this problem, to start from; NaN where it had none

    def __post_init__(self) -> None:
        if type(self.priors) is dict:
            object.__setattr__(self, "priors", Priors(self.priors))

    def bare(self) -> "Problem":
        """Without what the derivatives do not need, as every argument costs time at each call."""
        unused: dict[str, Any] = dict.fromkeys(("lower", "upper", "harmless_lower", "harmless_upper", "nuisance"))
        return replace(self, pattern=None, earlier_nodes=None, **unused)

    def unpack(self, x: Array) -> Values:
        n_fixed = self.layout.n_fixed
        return self.layout.unpack(x[..., :n_fixed], x[..., n_fixed:], self.values)

    def terms(self, values: Values) -> Values:
        """The log density by component. A prior on `name` replaces the model's own term `name_prior`."""
        log_density, statement = self.functions.log_density, self.functions.observations
        observed = stated(statement, values, self.data) if statement else {}
        terms: Values = {name: jnp.sum(each.log_prob()) for name, each in observed.items()}
        density = log_density(values, self.data) if log_density else {}
        for name, term in density.items() if isinstance(density, Mapping) else [("density", density)]:
            terms[name] = terms[name] + jnp.sum(term) if name in terms else term
        replaced = {f"{name}_prior" for key in self.priors for name in key.split(",")}
        return {name: jnp.sum(term) for name, term in terms.items() if name not in replaced} | self.prior_terms(values)

    def prior_terms(self, values: Values) -> Values:
        terms = {f"{key}_prior": self._log_prior(key.split(","), one, values).sum() for key, one in self.priors.items()}
        if self.gaussian is not None:
            terms["default_priors"] = self.gaussian.log_prob(self.layout.pack(values)[: self.layout.n_fixed])
        return terms

    def with_prior(self) -> set[str]:
        """The parameters that have a prior, apart from any in the model's own density."""
        names = {name for key in self.priors for name in key.split(",")}
        covered = () if self.gaussian is None else np.flatnonzero(self.gaussian.covers())
        return names | {self.layout.slots[self.layout.owners[place][0]].name for place in covered}

    def objective(self, fixed: Array, random: Array) -> Array:
        """The joint negative log density of the working vectors."""
        first, *rest = self.terms(self.layout.unpack(fixed, random, self.values)).values()
        return -sum(rest, first)

    def quantities(self, x: Array) -> Values:
        return self.reported(self.unpack(x))

    def reported(self, values: Values) -> Values:
        """Free parameters and derived quantities; a derived one hides a parameter of its name."""
        derived = self.functions.derived(values, self.data) if self.functions.derived else {}
        free = {slot.name: values[slot.name] for slot in self.layout.slots if slot.free}
        return free | {name: jnp.asarray(value, dtype=float) for name, value in derived.items()}

    def with_data(self, data: Any) -> "Problem":
        """The same problem for other data of the same shape, with starting values taken from them."""
        if self.functions.start is None:
            return replace(self, data=data)
        values = dict(self.values)
        for name, start in self.functions.start(self.values, data).items():
            if name in values:
                slot = self.layout.slot(name)
                free = np.reshape(slot.positions, slot.shape) >= 0
                values[name] = namespace(start, values[name]).where(free, start, values[name])
        return replace(self, data=data, values=values)

    def starting_at(self, x: Array) -> "Problem":
        return replace(self, values=self.unpack(x))

    def _log_prior(self, names: list[str], prior: Any, values: Values) -> Array:
        """The prior's density on the working scale, so that a lognormal prior alone peaks at its median."""
        slots = [self.layout.slot(name) for name in names]
        jacobians = [log_jacobian(slot.transform, values[slot.name]) for slot in slots]
        if len(slots) > 1:
            return prior.log_prob(jnp.stack([values[name] for name in names])) + sum(jacobians)
        (slot,) = slots
        if prior.event_shape:
            return prior.log_prob(values[slot.name]) + jnp.sum(jacobians[0])
        # Tied elements are one parameter and get the prior once.
        positions, first = np.unique(slot.positions, return_index=True)
        counted = np.zeros(len(slot.positions), dtype=bool)
        counted[first[positions >= 0]] = True
        density = prior.log_prob(values[slot.name]) + jacobians[0]
        return jnp.where(counted.reshape(slot.shape), density, 0.0)


class Bounds:
    """A problem's coordinates without bounds, in which a normal approximation cannot leave a parameter's range.

    Between two bounds an element is logistic in its coordinate; beside one, a softplus; else it is unchanged.
    It takes whole working vectors, on the last axis.
    """

    def __init__(self, problem: Problem) -> None:
        self.xp = xp = namespace(problem.lower, problem.upper)
        endless = np.full(problem.layout.n_random, np.inf)
        lower, upper = xp.concatenate([problem.lower, -endless]), xp.concatenate([problem.upper, endless])
        self.fixed, self._below, self._above = lower >= upper, xp.isfinite(lower), xp.isfinite(upper)
        self._lower, self._upper = xp.where(self._below, lower, 0.0), xp.where(self._above, upper, 0.0)
        self._span = self._upper - self._lower
        self._none = xp is np and not (self._below | self._above).any()

    def _by_kind(self, between: Any, above_lower: Any, below_upper: Any, free: Any) -> Array:
        where = self.xp.where
        return where(self._below, where(self._above, between, above_lower), where(self._above, below_upper, free))

    def working(self, z: Array) -> Array:
        if self._none:
            return z
        rising, falling = self.xp.logaddexp(0.0, z), self.xp.logaddexp(0.0, -z)
        return self._by_kind(
            self._lower + self._span * self.xp.exp(-falling), self._lower + rising, self._upper - falling, z
        )

    def slope(self, z: Array) -> Array:
        """Of `working`; 1 for an element whose bounds meet."""
        if self._none:
            return np.ones(z.shape)
        rising, falling = (self.xp.exp(-self.xp.logaddexp(0.0, side)) for side in (-z, z))
        return self.xp.where(self.fixed, 1.0, self._by_kind(self._span * rising * falling, rising, falling, 1.0))

    def unbounded(self, x: Array, margin: float = 0.02) -> Array:
        """The inverse of `working`, for an `x` that is first moved `margin` inside its bounds."""
        xp = self.xp
        share = xp.clip((x - self._lower) / xp.where(self._span > 0, self._span, 1.0), margin, 1 - margin)
        gaps = [xp.maximum(gap, margin) for gap in (x - self._lower, self._upper - x)]
        above, below = (gap + xp.log(-xp.expm1(-gap)) for gap in gaps)
        return self._by_kind(xp.log(share / (1 - share)), above, -below, x)

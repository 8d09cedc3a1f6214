"""Parameter declarations, and the map between named values and the optimiser's flat vector."""

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.runtime.arrays import Alike, Array, Values, namespace
from lime_jax.errors import InputError

Transform = Literal["identity", "log", "logit"]
_DOMAINS = {"identity": (-np.inf, np.inf), "log": (0.0, np.inf), "logit": (0.0, 1.0)}


@dataclass(frozen=True, eq=False)
class Parameter:
    """A named array of a model. Values and bounds are on the natural scale.

    Args:
        value: the starting value, or the value itself where fixed. It sets the shape.
        transform: the scale on which it is estimated, and on which a random effect's density is written.
        lower, upper: bounds, one for all elements or one each. Random effects take none.
        random: integrate it out rather than estimate it.
        fixed: true for the elements to hold at `value`.
        tie: a label, or one for each element (`None` for untied). Elements with the same label, in
            this or another parameter, are estimated as one.
        harmless: the bounds ("lower", "upper" or "both") at which the model turns into a simpler, valid
            one. There the parameter is held for the standard errors.
        nuisance: if the likelihood is flat in it, hold it rather than call the fit unidentified.
        spread: for a random effect, the parameter that is its SD, so that NUTS can sample it non-centred.

    Example:
        >>> lj.Parameter(0.3, transform="log", upper=2.0)
        >>> lj.Parameter(np.zeros(30), random=True)
    """

    value: Any
    transform: Transform = "identity"
    _: KW_ONLY
    lower: Any = None
    upper: Any = None
    random: bool = False
    fixed: Any = False
    tie: Any = None
    harmless: Literal["lower", "upper", "both"] | None = None
    nuisance: bool = False
    spread: str | None = None


@dataclass(frozen=True, eq=False)
class Output:
    """How a parameter, derived quantity or observation appears in tables and plots.

    Args:
        scale: the scale on which its interval is symmetric.
        labels: columns that identify its elements, such as `{"year": years}`; each is broadcast to its shape.
        shown: false for elements to leave out.
        below, above: for each name and threshold, add rows with the probability of being on that side of it.

    Example:
        >>> lj.Output("logit", {"year": years}, below={"p_low": 0.3})
    """

    scale: Transform = "identity"
    labels: Mapping[str, Any] = field(default_factory=dict)
    shown: Any = True
    below: Mapping[str, float] = field(default_factory=dict)
    above: Mapping[str, float] = field(default_factory=dict)


def to_working(transform: str, natural: Alike) -> Alike:
    xp = namespace(natural)
    with np.errstate(divide="ignore", invalid="ignore"):
        if transform == "logit":
            return xp.log(natural) - xp.log1p(xp.negative(natural))
        return xp.log(natural) if transform == "log" else natural


def to_natural(transform: str, working: Alike) -> Alike:
    xp = namespace(working)
    with np.errstate(over="ignore"):
        if transform == "logit":
            logistic: Any = jax.lax.logistic if xp is jnp else lambda x: 1 / (1 + np.exp(-x))
            return logistic(working)
        return xp.exp(working) if transform == "log" else working


def log_jacobian(transform: str, natural: Array) -> Array:
    """ln |d natural / d working|."""
    if transform == "logit":
        return jnp.log(natural) + jnp.log1p(-natural)
    return jnp.log(natural) if transform == "log" else jnp.zeros_like(natural)


class Slot(NamedTuple):
    """Where a parameter's elements sit among the fixed or the random effects; -1 where held."""

    name: str
    shape: tuple[int, ...]
    transform: str
    random: bool
    positions: tuple[int, ...]
    spread: str | None

    @property
    def free(self) -> bool:
        return max(self.positions, default=-1) >= 0


class Layout(NamedTuple):
    """The flat vector: `n_fixed` fixed effects, then `n_random` random effects, on their working scales.

    `owners` gives, for each place in it, the slot and element that first claimed it.
    """

    slots: tuple[Slot, ...]
    n_fixed: int
    n_random: int
    owners: tuple[tuple[int, int], ...]

    def unpack(self, fixed: Array, random: Array, values: Values) -> Values:
        """Natural values by name, with any leading axes that the vectors have; held elements come from `values`."""
        unpacked = dict(values)
        for slot in self.slots:
            if not slot.free:
                continue
            vector, first, size = random if slot.random else fixed, slot.positions[0], len(slot.positions)
            if first >= 0 and slot.positions == tuple(range(first, first + size)):
                working = vector[..., first : first + size]
            else:
                working = vector[..., np.maximum(slot.positions, 0)]
            natural = to_natural(slot.transform, working).reshape(vector.shape[:-1] + slot.shape)
            if min(slot.positions) < 0:
                held = np.reshape(slot.positions, slot.shape) < 0
                natural = namespace(natural).where(held, values[slot.name], natural)
            unpacked[slot.name] = natural
        return unpacked

    def pack(self, values: Values) -> Array:
        """The flat vector for natural values by name."""
        xp = namespace(values)
        offsets, parts, size = {}, [xp.zeros(0)], 0
        for number, slot in enumerate(self.slots):
            if slot.free:
                natural = xp.broadcast_to(xp.asarray(values[slot.name], dtype=float), slot.shape)
                parts.append(to_working(slot.transform, natural).ravel())
                offsets[number], size = size, size + len(slot.positions)
        return xp.concatenate(parts)[np.array([offsets[slot] + i for slot, i in self.owners], dtype=int)]

    def slot(self, name: str) -> Slot:
        return next(slot for slot in self.slots if slot.name == name)

    def owner_slots(self) -> list[Slot]:
        return [self.slots[number] for number, _ in self.owners]


def lay_out(parameters: Mapping[str, Parameter]) -> Layout:
    slots: list[Slot] = []
    owners: dict[bool, list[tuple[int, int]]] = {False: [], True: []}
    tied: dict[Hashable, tuple[str, int]] = {}
    for number, (name, parameter) in enumerate(parameters.items()):
        _check(name, parameter)
        claimed, positions = owners[parameter.random], []
        held, labels = _each(name, parameter, "fixed", bool), _each(name, parameter, "tie", object)
        for element, (is_held, label) in enumerate(zip(held.flat, labels.flat, strict=True)):
            if is_held:
                positions.append(-1)
            elif label in tied:
                other, position = tied[label]
                if (parameters[other].transform, parameters[other].random) != (
                    parameter.transform,
                    parameter.random,
                ):
                    raise InputError(f"{name} is tied to {other}, so both need the same transform and kind.")
                positions.append(position)
            else:
                if label is not None:
                    tied[label] = (name, len(claimed))
                positions.append(len(claimed))
                claimed.append((number, element))
        if parameter.spread is not None and (parameter.spread not in parameters or parameters[parameter.spread].random):
            raise InputError(f"Parameter {name}: its spread {parameter.spread!r} must name a fixed effect.")
        slots.append(Slot(name, held.shape, parameter.transform, parameter.random, tuple(positions), parameter.spread))
    return Layout(tuple(slots), len(owners[False]), len(owners[True]), (*owners[False], *owners[True]))


def natural_bounds(name: str, parameter: Parameter) -> tuple[np.ndarray, np.ndarray]:
    low, high = _DOMAINS[parameter.transform]
    lower, upper = (_each(name, parameter, side, float) for side in ("lower", "upper"))
    return np.fmax(lower, low), np.fmin(upper, high)


def working_bounds(parameters: Mapping[str, Parameter], layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Bounds of the fixed effects; tied elements get the narrowest of theirs."""
    lower, upper = np.full(layout.n_fixed, -np.inf), np.full(layout.n_fixed, np.inf)
    for slot in layout.slots:
        if slot.free and not slot.random:
            positions = np.array(slot.positions)
            free = positions >= 0
            low, high = natural_bounds(slot.name, parameters[slot.name])
            np.maximum.at(lower, positions[free], to_working(slot.transform, low.ravel()[free]))
            np.minimum.at(upper, positions[free], to_working(slot.transform, high.ravel()[free]))
    return lower, upper


def _each(name: str, parameter: Parameter, key: str, dtype: type) -> np.ndarray:
    shape = np.shape(parameter.value)
    try:
        return np.full(shape, np.asarray(getattr(parameter, key), dtype=dtype))
    except ValueError:
        raise InputError(f"Parameter {name}: `{key}` does not fit its shape {shape}.") from None


def _check(name: str, parameter: Parameter) -> None:
    if parameter.transform not in _DOMAINS:
        raise InputError(f"Parameter {name}: the transform must be one of {', '.join(_DOMAINS)}.")
    if parameter.random and (parameter.lower is not None or parameter.upper is not None):
        raise InputError(f"Parameter {name}: a random effect takes no bounds; use a transform.")
    free = ~_each(name, parameter, "fixed", bool)
    if not free.any():
        return
    lower, upper = natural_bounds(name, parameter)
    if (lower > upper)[free].any():
        raise InputError(f"Parameter {name}: its lower bound is above its upper bound.")
    start = to_working(parameter.transform, np.clip(np.asarray(parameter.value, dtype=float), lower, upper))
    if not np.isfinite(np.asarray(start)[free]).all():
        raise InputError(
            f"Parameter {name}: the starting value {parameter.value} is not finite on its {parameter.transform} scale."
        )

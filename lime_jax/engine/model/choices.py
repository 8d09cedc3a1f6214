"""A user's `fix`, `start`, `free` and `tie`, applied to any model's parameters and held to their bounds."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lime_jax.engine.model.parameters import Parameter, natural_bounds
from lime_jax.engine.runtime.arrays import Values
from lime_jax.errors import InputError, suggestion

Setting = float | Mapping[str, float]


class Choices(NamedTuple):
    """`table` names them in messages. A setting is one value, or a value for some labels of the first axis."""

    table: str
    fix: Mapping[str, Setting] = {}
    start: Mapping[str, Setting] = {}
    free: Collection[str] = ()
    tie: Collection[str] = ()


def by_label(key: str, setting: Any, labels: Sequence[Any], default: Any) -> list[Any]:
    """A setting given once for all, or as a table by fleet or year, as one value for each label."""
    if not isinstance(setting, Mapping):
        return [setting] * len(labels)
    known = [str(label) for label in labels if label is not None]
    for name in setting:
        if name not in known:
            advice = suggestion(name, known) if known else "Give one value, not a table."
            raise InputError(f"{key} names {name!r}, which is not in the data. {advice}")
    return [setting.get(str(label), default) for label in labels]


def as_chosen(
    declared: Mapping[str, Parameter],
    choices: Choices,
    suggest: Callable[[Values], Values] | None = None,
    labels: Mapping[str, Sequence[Any]] | None = None,
    holdable: Mapping[str, tuple[float | None, float | None]] | None = None,
) -> dict[str, Parameter]:
    """The parameters as the user wants them.

    suggest: starting values from the data, given the user's own, which win.
    labels: of each array's first axis.
    holdable: the range for a held value, where a bound only keeps the search in order; None keeps that bound.
    """
    parameters, table = dict(declared), choices.table
    for key in ("fix", "start", "free", "tie"):
        for name in getattr(choices, key):
            if name not in parameters:
                raise InputError(
                    f"{table}.{key} names {name!r}, which this model lacks. {suggestion(name, parameters)}"
                )
    for name in choices.free:
        if name in choices.fix:
            raise InputError(f"{name} is in both {table}.fix and {table}.free.")
        if np.all(parameters[name].fixed):
            parameters[name] = replace(parameters[name], fixed=False)

    started = {}
    for key in ("start", "fix"):
        for name, setting in getattr(choices, key).items():
            parameter, where = parameters[name], f"{table}.{key}.{name}"
            given = _each_element(where, parameter, setting, (labels or {}).get(name))
            chosen = ~np.isnan(given)
            _check_range(where, name, parameter, given, (holdable or {}).get(name) if key == "fix" else None)
            if key == "start":
                if np.all(parameter.fixed):
                    raise InputError(f"{where} has no effect, as {name} is not estimated. Add it to {table}.free.")
                chosen = started[name] = chosen & ~np.asarray(parameter.fixed)
            fixed = np.asarray(parameter.fixed) | (chosen & (key == "fix"))
            parameters[name] = replace(parameter, value=np.where(chosen, given, parameter.value), fixed=fixed)

    values: Values = {name: np.asarray(parameter.value, dtype=float) for name, parameter in parameters.items()}
    for name, value in suggest(values).items() if suggest else ():
        if name in parameters:
            settled = np.asarray(parameters[name].fixed) | started.get(name, False)
            parameters[name] = replace(parameters[name], value=np.where(settled, values[name], value))
    return parameters | {name: replace(parameters[name], tie=name) for name in choices.tie}


def _each_element(where: str, parameter: Parameter, setting: Setting, labels: Sequence[Any] | None) -> np.ndarray:
    """NaN where the setting is silent."""
    shape = np.shape(parameter.value)
    given = np.array(by_label(where, setting, labels if labels and shape else (None,), np.nan), dtype=float)
    return np.broadcast_to(given.reshape(-1, *[1] * (len(shape) - 1)) if shape else given[0], shape)


def _check_range(
    where: str, name: str, parameter: Parameter, given: np.ndarray, wider: tuple[float | None, float | None] | None
) -> None:
    if parameter.transform == "log" and (given <= 0).any():
        raise InputError(f"{where} must be above zero.")
    pairs = zip(natural_bounds(name, parameter), wider or (None, None), strict=True)
    lower, upper = (bound if other is None else np.full_like(bound, other) for bound, other in pairs)
    if (outside := (given < lower) | (given > upper)).any():
        raise InputError(
            f"{where} is {given[outside][0]:g}, outside the bounds of {name}: its range is {lower.min():g} to "
            f"{upper.max():g}."
        )

"""A method's `fix`, `start` and `free` keys, applied to its parameters."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lime_jax.data.stock import Stock, refusal
from lime_jax.engine.arrays import Values
from lime_jax.engine.parameters import Parameter, natural_bounds
from lime_jax.errors import suggestion


def as_chosen(
    stock: Stock, table: str, parameters: dict[str, Parameter], start: Callable[[Values], Values]
) -> dict[str, Parameter]:
    """`start` suggests values from the data, knowing the user's own, which win."""
    options, parameters = getattr(stock.settings, table), dict(parameters)
    known = [name for name, parameter in parameters.items() if not parameter.random]
    for key in ("fix", "start", "free"):
        for name in getattr(options, key):
            if name not in known:
                raise refusal(stock, f"{table}.{key} names {name!r}, which this model lacks. {suggestion(name, known)}")
            if key != "fix" and name in options.fix:
                raise refusal(stock, f"{name} is in both {table}.fix and {table}.{key}.")
    for name in options.free:
        parameters[name] = replace(parameters[name], fixed=False)
    for name, value in (options.start | options.fix).items():
        parameter, held = parameters[name], name in options.fix
        where = f"{table}.{'fix' if held else 'start'}.{name}"
        lower, upper = (float(np.ravel(side)[0]) for side in natural_bounds(name, parameter))
        if not held and np.all(parameter.fixed):
            raise refusal(stock, f"{where} has no effect, as {name} is not estimated. Add it to {table}.free.")
        if not lower <= value <= upper or (parameter.transform == "log" and value <= 0):
            raise refusal(stock, f"{where} is {value:g}, outside its range of {lower:g} to {upper:g}.")
        given = np.where(parameter.fixed, parameter.value, value) if not held else np.full_like(parameter.value, value)
        parameters[name] = replace(parameter, value=given, fixed=np.logical_or(parameter.fixed, held))
    values = {name: np.asarray(parameter.value, dtype=float) for name, parameter in parameters.items()}
    for name, value in start(values).items():
        if name in parameters and name not in options.start:
            parameters[name] = replace(parameters[name], value=np.where(parameters[name].fixed, values[name], value))
    return parameters

"""Observations and processes that an analyst adds to the integrated model."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Literal, NamedTuple, get_args

import jax
import numpy as np

from lime_jax.biology.growth import inside, midpoints
from lime_jax.engine.model.parameters import Parameter
from lime_jax.engine.runtime.arrays import Array
from lime_jax.errors import InputError

Target = Literal["recruitment", "m", "fishing", "catchability"]


@dataclass(frozen=True, eq=False)
class Component:
    """A further observation or process for `assess`: its parameters, its data and a pure JAX function.

    An observation is `function(p, data, stock)`, and returns an object from `lj.observations`. `p` has all the model's
    parameters by name. `stock` has `numbers(above=, below=)` and `biomass(above=, below=)` between two lengths, on a
    scale of their own, and `f`, `depletion` and `recruitment`: each for every year of the stock, in mid-year.

    A process is `function(p, data)`, and returns what it adds to the logarithm of its target in each of those years.

    Args:
        function: As above. Its name labels the component, unless `name` is given.
        data: Any pytree of arrays. An observation's values must be one of them, with NaN in gaps.
        parameters: A `Parameter` for each new name. One with `random=True` is normal about zero, and `spread` names
            its SD. The others get a wide prior about their value, unless `assess` is given one.
        changes: For a process: "recruitment", "m", "fishing" or "catchability" (of the indices).
        name: In tables, plots and saved files.

    Example:
        >>> def camera(p, counts, stock):
        ...     return lj.observations.Lognormal(counts, p["q_camera"] * stock.numbers(above=30), 0.3)
        >>> counts = np.full(len(stock.years), 12.0)
        >>> extra = lj.Component(camera, data=counts, parameters={"q_camera": lj.Parameter(50.0, "log")})
    """

    function: Callable[..., Any]
    _: KW_ONLY
    data: Any = None
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    changes: Target | None = None
    name: str = ""

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"A component needs a function, not {type(self.function).__name__}.")
        object.__setattr__(self, "name", self.name or getattr(self.function, "__name__", "component"))
        if self.changes not in (None, *get_args(Target)):
            raise InputError(f"{self.name} cannot change {self.changes!r}. Choose from {', '.join(get_args(Target))}.")
        for name, parameter in self.parameters.items():
            if not isinstance(parameter, Parameter):
                raise InputError(f"The parameter {name} of {self.name} must be an lj.Parameter.")
            if parameter.random and (parameter.spread is None or parameter.transform != "identity"):
                raise InputError(
                    f"The random effect {name} of {self.name} must have no transform, and `spread` to name its SD."
                )

    def _cut(self, shorter: Callable[[Any], Any]) -> "Component":
        """With that done to each array of its data and its parameters."""
        parameters = {name: replace(one, value=shorter(np.asarray(one.value))) for name, one in self.parameters.items()}
        return replace(self, data=jax.tree.map(shorter, self.data), parameters=parameters)


class Extension(NamedTuple):
    """A component without its data and values. deviations: its random effects, each with the name of its SD."""

    name: str
    function: Callable[..., Any]
    changes: str | None
    deviations: tuple[tuple[str, str], ...]


def extension(component: Component) -> Extension:
    deviations = tuple((name, str(one.spread)) for name, one in component.parameters.items() if one.random)
    return Extension(component.name, component.function, component.changes, deviations)


class YearlyStock(NamedTuple):
    """The population as an observation sees it. at_length (year, length class); weight (length class)."""

    edges: Array
    weight: Array
    at_length: Array
    f: Array
    depletion: Array
    recruitment: Array

    @property
    def lengths(self) -> Array:
        return midpoints(self.edges)

    def numbers(self, above: float = 0.0, below: float = np.inf) -> Array:
        return self.at_length @ inside(self.edges, above, below)

    def biomass(self, above: float = 0.0, below: float = np.inf) -> Array:
        return self.at_length @ (inside(self.edges, above, below) * self.weight)

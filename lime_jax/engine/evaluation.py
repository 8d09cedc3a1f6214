"""Small programs beside the derivatives, each compiled once and cached like them."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.eager import MAX_KEPT, lasting_description
from lime_jax.engine.problem import Problem
from lime_jax.engine.programs import Program, build, on_cpu
from lime_jax.engine.recovery import replicate_key

_kept: OrderedDict[Any, Program] = OrderedDict()


def call(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)` in double precision. It must return arrays, in plain dicts and lists."""
    arguments = jax.tree.map(np.asarray, arguments)
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple((leaf.shape, leaf.dtype.str) for leaf in leaves)
    key = (function, structure, shapes)
    with jax.enable_x64():
        if key not in _kept:
            _kept[key] = build(function, arguments, _description(function, arguments, shapes), quick=True).result()
            if len(_kept) > MAX_KEPT:
                _kept.popitem(last=False)
        _kept.move_to_end(key)
        return _kept[key]([on_cpu(leaf) for leaf in leaves])


def _description(function: Callable[..., Any], arguments: tuple[Any, ...], shapes: object) -> str | None:
    """None unless all the source is in the folders whose changes empty the cache."""
    used, parts = [function], []
    for argument in arguments:
        if isinstance(argument, Problem):
            used += [f for f in (argument.functions.simulate, argument.functions.draw_effects) if f is not None]
            parts.append(lasting_description(argument, None))
        else:
            parts.append(str(jax.tree.structure(argument)))
    names = [f"{getattr(f, '__module__', '')}.{getattr(f, '__qualname__', '<')}" for f in used]
    own = all(name.startswith(("lime_jax.models.", "lime_jax.engine.")) and "<" not in name for name in names)
    return repr((names, parts, shapes)) if own and all(part and " at 0x" not in part for part in parts) else None


def terms_at(problem: Problem, x: Array) -> dict[str, float]:
    """The joint negative log density by component, at the working vector `x`."""
    return {name: -float(term) for name, term in call(_terms, problem, x).items()}


def _terms(problem: Problem, x: Array) -> Values:
    return problem.terms(problem.unpack(x))


def simulated(problem: Problem, x: Array, stream: tuple[int, int], number: int, redraw: bool) -> tuple[Any, Array]:
    """One data set from the model at `x`, and the `x` behind it: with `redraw`, its random effects are fresh."""
    leaves, x = call(_simulated, problem, x, np.array(stream, np.uint32), np.uint32(number), np.bool_(redraw))
    return jax.tree.unflatten(jax.tree.structure(problem.data), leaves), x


def _simulated(problem: Problem, x: Array, stream: Array, number: Array, redraw: Array) -> tuple[list[Array], Array]:
    simulate, draw_effects = problem.functions.simulate, problem.functions.draw_effects
    assert simulate is not None
    effects_key, data_key = jax.random.split(replicate_key(stream, number))
    if draw_effects is not None:
        values = problem.unpack(x)
        x = jnp.where(redraw, problem.layout.pack(values | draw_effects(effects_key, values, problem.data)), x)
    drawn = simulate(data_key, problem.unpack(x), problem.data)
    # Counts drawn as integers would need derivative programs of their own.
    drawn = jax.tree.map(lambda new, old: jnp.asarray(new, jnp.result_type(new, old)), drawn, problem.data)
    return jax.tree.leaves(drawn), x

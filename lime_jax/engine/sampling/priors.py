"""Completing a model's priors, and drawing from them."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.model import Model, problem_of
from lime_jax.engine.parameters import Parameter, natural_bounds
from lime_jax.engine.problem import Problem


def with_default_priors(model: Model) -> tuple[Model, list[str]]:
    """The model with a prior on every free fixed effect, and the names that were given a default."""
    problem = problem_of(model)
    covered = {name for key in model.priors for name in key.split(",")}
    bare = [s.name for s in problem.layout.slots if s.free and not s.random and s.name not in covered]
    own = model.default_priors()
    terms = jax.eval_shape(Problem.terms, problem, problem.values) if set(bare) - set(own) else {}
    defaults = {
        name: own[name] if name in own else _vague(name, model.parameters[name])
        for name in bare
        if name in own or f"{name}_prior" not in terms
    }
    return model.with_priors(defaults), list(defaults)


def _vague(name: str, parameter: Parameter) -> Any:
    """Uniform between two bounds; else wide about the starting value, on the parameter's working scale."""
    lower, upper = natural_bounds(name, parameter)
    value = np.asarray(parameter.value, dtype=float)
    if np.isfinite(upper - lower).all() and (parameter.transform != "log" or (lower > 0).all()):
        return dist.Uniform(lower, upper)
    if parameter.transform == "log":
        return dist.LogNormal(np.log(value), 2.5)
    return dist.Normal(value, 100 * np.maximum(1.0, abs(value)))


def draw_from_priors(model: Model, key: Array) -> tuple[Values, Array]:
    """One draw of all parameters, and whether it is within the bounds. Discarding the others truncates the priors."""
    problem = problem_of(model)
    layout = problem.layout
    *keys, adjust_key, effects_key = jax.random.split(key, len(problem.priors) + 2)
    values = dict(problem.values)
    for (names, prior), prior_key in zip(problem.priors.items(), keys, strict=True):
        if "," in names:
            values |= dict(zip(names.split(","), prior.sample(prior_key), strict=True))
        else:
            shape = layout.slot(names).shape
            values[names] = prior.sample(prior_key, shape[: len(shape) - len(prior.shape())])
    # Packing and unpacking applies the ties and restores the held elements.
    x = layout.pack(model.adjust_prior_draw(adjust_key, problem.unpack(layout.pack(values))))
    fixed, values = x[: layout.n_fixed], problem.unpack(x)
    if problem.functions.draw_effects is not None:
        values = problem.unpack(layout.pack(values | problem.functions.draw_effects(effects_key, values, problem.data)))
    return values, jnp.all((fixed >= problem.lower) & (fixed <= problem.upper))

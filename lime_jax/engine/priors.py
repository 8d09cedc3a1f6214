"""NumPyro priors: in words, as records that can be stored, completed with defaults, and drawn from."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import transforms

from lime_jax.engine.arrays import Array, Values
from lime_jax.engine.model import Model, problem_of
from lime_jax.engine.parameters import Parameter, natural_bounds
from lime_jax.engine.problem import Problem

_TRUNCATED = (dist.LeftTruncatedDistribution, dist.RightTruncatedDistribution, dist.TwoSidedTruncatedDistribution)
# Where a distribution keeps more than its constructor takes.
_ARGUMENTS = {"MultivariateNormal": ("loc", "scale_tril"), "AffineTransform": ("loc", "scale"), "ExpTransform": ()}


def to_record(prior: Any) -> dict[str, Any] | None:
    """None for a prior that cannot be rebuilt from NumPyro's own classes."""
    try:
        record = _record(prior)
        from_record(record)
    except (AttributeError, KeyError, TypeError, ValueError):
        return None
    return record


def _record(part: Any) -> Any:
    if isinstance(part, list):
        return [_record(item) for item in part]
    if not isinstance(part, dist.Distribution | transforms.Transform):
        return np.asarray(part).tolist()
    name = type(part).__name__
    if _library_class(name) is not type(part):
        raise TypeError(name)
    if isinstance(part, _TRUNCATED):
        arguments = {key: getattr(part, key) for key in ("base_dist", "low", "high") if hasattr(part, key)}
    elif type(part) is dist.TransformedDistribution:
        arguments = {"base_distribution": part.base_dist, "transforms": list(part.transforms)}
    elif type(part) is dist.MaskedDistribution:
        arguments = {"base_dist": part.base_dist, "mask": part._mask}
    elif type(part) is dist.ExpandedDistribution:
        return _record(part.base_dist)
    else:
        keys = _ARGUMENTS.get(name, getattr(part, "arg_constraints", ()))
        arguments = {key: getattr(part, key) for key in keys}
    return {"class": name, "arguments": {key: _record(value) for key, value in arguments.items()}}


def from_record(record: Any) -> Any:
    if isinstance(record, list) and record and isinstance(record[0], dict):
        return [from_record(item) for item in record]
    if not isinstance(record, dict):
        return np.asarray(record)
    arguments = {key: from_record(value) for key, value in record["arguments"].items()}
    if record["class"] == "TransformedDistribution" and isinstance(arguments["base_distribution"], dist.Beta):
        (stretch,) = arguments["transforms"]
        return stretched(arguments["base_distribution"], stretch.loc, stretch.loc + stretch.scale)
    return _library_class(record["class"])(**arguments)


def _library_class(name: str) -> Any:
    found = getattr(dist, name, None) or getattr(transforms, name, None)
    if not (isinstance(found, type) and issubclass(found, dist.Distribution | transforms.Transform)):
        raise TypeError(f"{name} is no NumPyro distribution")
    return found


def stretched(beta: Any, lower: float, upper: float) -> Any:
    stretch = transforms.AffineTransform(lower, upper - lower, domain=dist.constraints.unit_interval)
    return dist.TransformedDistribution(beta, stretch)


def describe(prior: Any) -> str:
    if isinstance(prior, dist.MaskedDistribution):
        return f"{describe(prior.base_dist)} in the first year"
    if isinstance(prior, dist.LogNormal):
        return f"lognormal(median {_short(np.exp(prior.loc))}, log SD {_short(prior.scale)})"
    steps = [type(step) for step in getattr(prior, "transforms", ())]
    if steps == [transforms.SigmoidTransform] and type(base := prior.base_dist) is dist.Normal:
        return f"logit-normal(median {_short(1 / (1 + np.exp(-base.loc)))}, logit SD {_short(base.scale)})"
    if (
        steps == [transforms.ExpTransform]
        and type(base := prior.base_dist) is dist.MultivariateNormal
        and len(base.loc) == 2
    ):
        covariance = np.asarray(base.scale_tril) @ np.asarray(base.scale_tril).T
        sd = np.sqrt(np.diag(covariance))
        spreads = f"log SD {_short(sd)}, correlation {_short(covariance[0, 1] / sd.prod())}"
        return f"lognormal(median {_short(np.exp(base.loc))}, {spreads})"
    record = to_record(prior)
    return type(prior).__name__ if record is None else _in_words(record)


def _in_words(record: Any) -> str:
    if isinstance(record, list) and record and isinstance(record[0], dict):
        return ", ".join(map(_in_words, record))
    if not isinstance(record, dict):
        return _short(record)
    parts = [f"{key} {_in_words(value)}" for key, value in record["arguments"].items()]
    return f"{record['class']}({', '.join(parts)})".replace("base_distribution ", "").replace("base_dist ", "")


def _short(value: Any) -> str:
    texts = [f"{x:.3g}" for x in np.ravel(value)]
    return texts[0] if len(set(texts)) == 1 else f"[{', '.join(texts)}]"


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

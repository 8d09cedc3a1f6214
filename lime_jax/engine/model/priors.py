"""NumPyro priors: in words, as records that can be stored, completed with defaults, and drawn from."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import transforms
from scipy.special import ndtr, ndtri

from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.parameters import Parameter, natural_bounds, to_working
from lime_jax.engine.model.problem import Bounds, Problem
from lime_jax.engine.runtime.arrays import Array, Values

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
    covered = problem.with_prior()
    bare = [s.name for s in problem.layout.slots if s.free and not s.random and s.name not in covered]
    own = model.default_priors()
    terms = jax.eval_shape(Problem.terms, problem, problem.values) if set(bare) - set(own) else {}
    defaults = {
        name: own[name] if name in own else _vague(name, model.parameters[name])
        for name in bare
        if name in own or f"{name}_prior" not in terms
    }
    return (model.with_priors(defaults) if defaults else model), list(defaults)


def _vague(name: str, parameter: Parameter) -> Any:
    """Uniform between two bounds; else wide about the starting value, on the parameter's working scale."""
    lower, upper = natural_bounds(name, parameter)
    value = np.asarray(parameter.value, dtype=float)
    if np.isfinite(upper - lower).all() and (parameter.transform != "log" or (lower > 0).all()):
        return dist.Uniform(lower, upper)
    if parameter.transform == "log":
        return dist.LogNormal(np.log(value), 2.5)
    return dist.Normal(value, 100 * np.maximum(1.0, abs(value)))


def normal_stand_ins(problem: Problem) -> tuple[dict[str, tuple[float, float]], Values]:
    """Normal priors on the unbounded coordinates, with the medians, spreads and correlations of the problem's own.

    Also each parameter's median, and the SD of its working value.
    """
    layout, bounds, n = problem.layout, Bounds(problem), problem.layout.n_fixed
    whitening, shift, summary = np.zeros((n, n)), np.zeros(n), {}
    for key, prior in problem.priors.items():
        slots = [layout.slot(name) for name in key.split(",")]
        places = np.concatenate([slot.positions for slot in slots])
        natural = _evenly_drawn(prior, len(places))
        x = np.tile(layout.pack(problem.values), (len(natural), 1))
        scales = [slot.transform for slot in slots for _ in slot.positions]
        for column in np.flatnonzero(places >= 0).tolist():
            x[:, places[column]] = to_working(scales[column], natural[:, column])
        places = np.unique(places[places >= 0])
        z = np.nan_to_num(bounds.unbounded(np.nan_to_num(x, nan=-1e3), 1e-9)[:, places]).clip(-1e3, 1e3)
        (low, middle, high), sd = np.quantile(z, [ndtr(-1.5), 0.5, ndtr(1.5)], axis=0), np.std(x, axis=0)
        correlation = np.atleast_2d(np.corrcoef(z.T)) if prior.event_shape else np.eye(len(places))
        root = np.linalg.inv(np.linalg.cholesky(correlation)) * 3 / (high - low)
        whitening[np.ix_(places, places)], shift[places] = root, root @ middle
        for column, slot in enumerate(slots):
            summary[slot.name] = float(np.median(natural[:, column])), float(sd[max(slot.positions)])
    return summary, {"stand_in": whitening, "stand_in_shift": shift}


def _evenly_drawn(prior: Any, size: int) -> np.ndarray:
    """On axes (draw, element). Evenly spaced quantiles where the prior has them, so that no noise enters."""
    levels = (np.arange(4000)[:, None] + 0.5) / 4000
    if isinstance(prior, dist.LogNormal):
        return np.exp(np.ravel(prior.loc) + np.ravel(prior.scale) * ndtri(levels)) * np.ones(size)
    if isinstance(prior, dist.Uniform):
        return np.ravel(prior.low) + np.ravel(prior.high - prior.low) * levels * np.ones(size)
    with jax.enable_x64():
        return np.reshape(prior.sample(jax.random.key(0), (20_000,)), (20_000, -1)) * np.ones(size)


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
    if problem.gaussian is not None:
        x, n = layout.pack(values), layout.n_fixed
        values = layout.unpack(problem.gaussian.draw(jax.random.fold_in(key, 1), x[:n]), x[n:], problem.values)
    # Packing and unpacking applies the ties and restores the held elements.
    x = layout.pack(model.adjust_prior_draw(adjust_key, problem.unpack(layout.pack(values))))
    fixed, values = x[: layout.n_fixed], problem.unpack(x)
    if problem.functions.draw_effects is not None:
        values = problem.unpack(layout.pack(values | problem.functions.draw_effects(effects_key, values, problem.data)))
    return values, jnp.all((fixed >= problem.lower) & (fixed <= problem.upper))

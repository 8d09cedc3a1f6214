"""NumPyro priors in words, and as plain records that can be stored."""

from typing import Any

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import transforms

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

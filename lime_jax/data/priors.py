"""The entries of the stock file's `[priors]` table."""

from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from lime_jax.errors import InputError, suggestion
from lime_jax.reporting.messages import Message

Positive = Annotated[float, Meta(gt=0)]


class _Prior(Struct, frozen=True, forbid_unknown_fields=True, tag_field="dist"):
    pass


class Lognormal(_Prior, frozen=True, tag="lognormal"):
    """Without `median`, the parameter's value in the stock file. Two of these may be correlated in logs."""

    sd_log: Positive
    median: Positive | None = None
    correlated_with: str | None = None
    correlation: Annotated[float, Meta(gt=-1, lt=1)] | None = None


class TruncatedNormal(_Prior, frozen=True, tag="truncated_normal"):
    sd: Positive
    mean: float | None = None
    lower: float | None = None
    upper: float | None = None


class Uniform(_Prior, frozen=True, tag="uniform"):
    lower: float
    upper: float


class Beta(_Prior, frozen=True, tag="beta"):
    """Stretched over `lower` to `upper`."""

    alpha: Positive
    beta: Positive
    lower: float = 0.0
    upper: float = 1.0


Prior = Lognormal | TruncatedNormal | Uniform | Beta
_FAMILIES: dict[str, type[Prior]] = {
    "lognormal": Lognormal,
    "truncated_normal": TruncatedNormal,
    "normal": TruncatedNormal,
    "uniform": Uniform,
    "beta": Beta,
}


def parse_priors(table: dict[str, dict[str, Any]], source: str) -> dict[str, Prior]:
    priors = {name: _parse(entry, f"{source}: priors.{name}") for name, entry in table.items()}
    paired: set[str] = set()
    for name, prior in priors.items():
        if not isinstance(prior, Lognormal) or (prior.correlated_with is None and prior.correlation is None):
            continue
        other = prior.correlated_with
        if other is None or prior.correlation is None:
            raise InputError(Message("correlation_incomplete", source=source, name=name))
        if other == name or not isinstance(priors.get(other), Lognormal):
            raise InputError(Message("correlation_needs_prior", source=source, name=name, other=other))
        if paired & {name, other}:
            raise InputError(Message("correlation_twice", source=source, name=name))
        paired |= {name, other}
    return priors


def _parse(entry: dict[str, Any], where: str) -> Prior:
    spelled = str(entry.get("dist", ""))
    family = _FAMILIES.get(spelled.lower().replace("-", "_").replace(" ", "_"))
    if family is None:
        raise InputError(
            Message("unknown_distribution", where=where, spelled=spelled, advice=suggestion(spelled, _FAMILIES))
        )
    fields = {key: value for key, value in entry.items() if key != "dist"}
    for key in fields:
        if key not in family.__struct_fields__:
            raise InputError(
                Message(
                    "unknown_key_of_prior",
                    where=where,
                    spelled=spelled,
                    key=key,
                    keys=", ".join(family.__struct_fields__),
                )
            )
    try:
        prior = msgspec.convert(fields, family)
    except msgspec.ValidationError as error:
        raise InputError(f"{where}: {str(error).replace('$.', '').replace('Object missing', 'missing')}.") from None
    lower, upper = getattr(prior, "lower", None), getattr(prior, "upper", None)
    if lower is not None and upper is not None and lower >= upper:
        raise InputError(Message("prior_bounds_reversed", where=where, lower=lower, upper=upper))
    return prior

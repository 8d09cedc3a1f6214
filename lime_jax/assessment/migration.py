"""Results of earlier releases, read through today's integrated model.

Version 2 of the model had each period's lifetime F as a parameter, `pressure`. Today's `relative_f` is that over the
level that `spr_level` sets. Up to format 2, a mixture was stored inside a mode, under "posterior".

Version 1 kept its vector by position, on periods that it did not store. Fishing, recruitment, selectivity and life
history mean what they meant. Its fish never changed sex and matured by length; its gears were logistic and changed
only where declared.
"""

import math
from typing import Any

import numpy as np

from lime_jax.assessment.storage import Answered, stock_from
from lime_jax.data.life_history import derived_life_history
from lime_jax.engine.inference.mixture import Mixture
from lime_jax.engine.inference.solution import LEVELS
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.problem import Bounds
from lime_jax.engine.optimise.scoring import refined
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.backend import eagerly
from lime_jax.models.integrated import grids
from lime_jax.models.integrated.equations import lifetime_f_at
from lime_jax.models.integrated.model import Integrated

_ORDER = """m linf k maturity_l50 t0 weight_b cv_length fecundity_b steepness sigma_r sigma_regime sigma_f sigma_f_noise
    sigma_misfit sigma_tilt effective_fish sigma_index selectivity_l50 selectivity_width unfished_stock effort_q q
    sigma_catch sigma_effort creep spr_level pressure recruits misfit tilt"""
_UNUSED = ("sex_change_l50", "sex_change_l95", "sex_change_a50", "sex_change_a95", "maturity_a50", "maturity_a95")
_YEARLY = ("spr", "f", "f_over_m", "f_over_f40", "depletion", "recruitment")
_REFITTED = ("misfit", "tilt", "drift")
_DRAWS = 1000


def version_of(record: dict[str, Any] | None) -> int | None:
    """The version of the integrated model in a record, if it is earlier than today's."""
    if record is None or record["method"] != "integrated" or record.get("version", 1) >= Integrated.version:
        return None
    return record.get("version", 1)


def upgraded(record: dict[str, Any], sizes: dict[str, int], source: str) -> dict[str, Any]:
    """The model's record as it would be written today. `sizes` has the elements of each name that was estimated."""
    record = _from_version_1(record, sizes, source) if version_of(record) == 1 else record
    places = {"relative_f" if name == "pressure" else name: own for name, own in record["places"].items()}
    if "weight_b" in places and (eggs := record.get("fixed", {}).get("fecundity_b")):  # they did not follow weight
        settings = record["stock"]["settings"]
        settings = settings | {"life_history": settings.get("life_history", {}) | {"fecundity_b": eggs}}
        record = record | {"stock": record["stock"] | {"settings": settings}}
    return record | {"places": places}


def _from_version_1(record: dict[str, Any], sizes: dict[str, int], source: str) -> dict[str, Any]:
    settings = record["stock"]["settings"]
    life = {key: value for key, value in settings.get("life_history", {}).items() if key not in _UNUSED}
    record = record | {"stock": record["stock"] | {"settings": settings | {"life_history": life}}}
    stock = stock_from(record["stock"], source)
    assert stock.observations.lengths is not None
    first, last = int(stock.years[stock.observations.lengths.counts.any(axis=(1, 2, 3))][0]), int(stock.years[-1])
    m = stock.settings.life_history.m or derived_life_history(stock.settings, stock.observations)["m"].value
    before = sizes["pressure"] - (last + 1 - first)
    span = max(before, 16, math.ceil(3 / m), first - int(stock.years[0]) + 2)
    design = {"starts": grids.lengthening(first, last, before, span).tolist(), "changes": [], "logistic": True}
    names = [name for name in _ORDER.split() if name in sizes]
    ends = np.cumsum([sizes[name] for name in names])
    places = {name: list(range(end - sizes[name], end)) for name, end in zip(names, ends, strict=True)}
    return record | {
        "choices": {"design": design, "components": {}},
        "places": {name: own for name, own in places.items() if name not in _REFITTED},
    }


def as_mixture(solution: dict[str, Any]) -> Mixture:
    """The mixture that an older file stored among the fields of a mode."""
    parts = solution["posterior"]
    if "path" in parts:  # version 1 had one path through `LEVELS`, on the working scales
        from scipy.special import ndtri

        scores, levels = ndtri(LEVELS), ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS)
        node = np.clip(np.searchsorted(scores, levels) - 1, 0, len(scores) - 2)
        parts = parts | {"nodes": parts["path"][None], "scatter": parts["scatter"][None], "weights": np.ones(1)}
        parts |= {"node": node, "beyond": (levels - scores[node]) / np.diff(scores)[node]}
    parts = parts | {"sd": _same_at_each_node(parts["scatter"], parts["nodes"])}
    return Mixture(*((solution | parts).get(name, np.zeros(0)) for name in Mixture._fields))


def _same_at_each_node(scatter: Array, nodes: Array) -> Array:
    return np.sqrt(np.diagonal(scatter, axis1=1, axis2=2).clip(0))[:, None] + 0 * nodes


def in_todays_terms(answer: Answered, model: Model, version: int) -> Answered:
    """Convert an older answer to today's parameters. Its vectors must already be in today's order."""
    problem = problem_of(model)
    fishing = np.array([slot.name == "relative_f" for slot in problem.layout.owner_slots()])

    def relative(x: Array) -> Array:
        return x - fishing * np.log(lifetime_f_at(problem.unpack(x)["spr_level"]))[..., None]

    slopes = (relative(answer.x + 1e-6 * np.eye(len(fishing))) - relative(answer.x)) / 1e-6
    x = with_misfit(model, relative(answer.x)) if version == 1 else relative(answer.x)
    answer = answer._replace(x=x, covariance=slopes.T @ answer.covariance @ slopes)
    if not isinstance(answer, Mixture):
        return answer
    bounds = Bounds(problem)
    if version == 1:
        nodes = bounds.unbounded(answer.nodes, 1e-6)
        slope = bounds.slope(np.median(nodes[0], axis=0))
        named: dict[str, Any] = {
            name: unpadded(getattr(answer, name), model) for name in ("estimates", "se", "quantiles")
        }
        scatter = slopes.T @ answer.scatter @ slopes / slope / slope[:, None]
        answer = answer._replace(nodes=nodes, scatter=scatter, sd=_same_at_each_node(scatter, nodes), **named)
    return answer._replace(nodes=np.where(fishing, relative(bounds.working(answer.nodes)), answer.nodes))


def with_misfit(model: Model, x: Array) -> Array:
    """The vector with the misfit of the lengths fitted again, since version 1 gave that other shapes."""
    problem = problem_of(model)
    held = np.array([slot.name not in _REFITTED for slot in problem.layout.owner_slots()])
    return eagerly(lambda backend: refined(backend, x, held), problem)


def unpadded(arrays: Values, model: Model) -> Values:
    """The arrays without the years that padded them in version 1."""
    years = len(model.outputs["spr"].labels["year"])
    return {name: values[..., -years:] if name in _YEARLY else values for name, values in arrays.items()}


def parameters_by_name(draws: Values, model: Model, version: int) -> Values:
    """A posterior's draws of the parameters that still mean the same, with one value for each of the others."""
    problem, first = problem_of(model), next(iter(draws.values()))
    level = lifetime_f_at(draws.get("spr_level", problem.values["spr_level"]))
    draws = {name: x for name, x in draws.items() if name != "pressure"} | {
        "relative_f": draws["pressure"] / level[..., None]
    }
    if version > 1:
        return draws
    shapes = {slot.name: slot.shape for slot in problem.layout.slots if slot.free}
    kept = {name: x for name, x in draws.items() if name not in _REFITTED and x.shape[2:] == shapes.get(name)}
    middle = problem.layout.pack(problem.values | {name: np.median(x, axis=(0, 1)) for name, x in kept.items()})
    rest = problem.unpack(with_misfit(model, middle))
    return {name: np.broadcast_to(rest[name], first.shape[:2] + shape) for name, shape in shapes.items()} | kept

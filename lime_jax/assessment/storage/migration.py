"""Results of version 1 of the integrated model, read through today's.

Version 1 kept its vector by position, on periods that it did not store. Fishing, recruitment, selectivity and life
history mean what they meant, so `measures` and `project` give what they gave. Its fish never changed sex and matured
by length; its gears were logistic and changed only where declared.
"""

import math
from typing import Any

import numpy as np

from lime_jax.assessment.storage.records import stock_from
from lime_jax.data.life_history import derived_life_history
from lime_jax.engine.inference.intervals import LEVELS
from lime_jax.engine.inference.nested import DRAWS
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.bounds import Bounds
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.optimise.scoring import refined
from lime_jax.engine.runtime.arrays import Array, Values
from lime_jax.engine.runtime.eager import eagerly
from lime_jax.models.integrated import grids

_ORDER = (
    "m", "linf", "k", "maturity_l50", "t0", "weight_b", "cv_length", "fecundity_b", "steepness", "sigma_r",
    "sigma_regime", "sigma_f", "sigma_f_noise", "sigma_misfit", "sigma_tilt", "effective_fish", "sigma_index",
    "selectivity_l50", "selectivity_width", "unfished_stock", "effort_q", "q", "sigma_catch", "sigma_effort", "creep",
    "spr_level", "pressure", "recruits", "misfit", "tilt",
)  # fmt: skip
_UNUSED = ("sex_change_l50", "sex_change_l95", "sex_change_a50", "sex_change_a95", "maturity_a50", "maturity_a95")
_YEARLY = ("spr", "f", "f_over_m", "f_over_f40", "depletion", "recruitment")
_REFITTED = ("misfit", "tilt", "drift")


def is_version_1(record: dict[str, Any] | None) -> bool:
    return record is not None and record["method"] == "integrated" and "version" not in record


def upgraded(record: dict[str, Any], sizes: dict[str, int], source: str) -> dict[str, Any]:
    """The model's record as it would be written today. `sizes` has the elements of each name that was estimated."""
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
    names = [name for name in _ORDER if name in sizes]
    ends = np.cumsum([sizes[name] for name in names])
    places = {name: list(range(end - sizes[name], end)) for name, end in zip(names, ends, strict=True)}
    return record | {
        "choices": {"design": design, "components": {}},
        "places": {name: own for name, own in places.items() if name not in _REFITTED},
    }


def as_mixture(solution: Solution) -> Solution:
    """Its one path through `LEVELS`, on the working scales, as the nodes of a single component."""
    assert solution.posterior is not None
    from scipy.special import ndtri

    scores, levels = ndtri(LEVELS), ndtri((np.arange(DRAWS) + 0.5) / DRAWS)
    node = np.clip(np.searchsorted(scores, levels) - 1, 0, len(scores) - 2)
    parts = {"nodes": solution.posterior["path"][None], "scatter": solution.posterior["scatter"][None]}
    parts |= {"node": node, "beyond": (levels - scores[node]) / np.diff(scores)[node], "weights": np.ones(1)}
    return solution._replace(posterior={"quantiles": solution.posterior["quantiles"]} | parts)


def completed(solution: Solution, model: Model) -> Solution:
    """On unbounded coordinates, without the years that padded its arrays, and with today's shapes of misfit."""
    assert solution.posterior is not None
    bounds = Bounds(problem_of(model))
    nodes = bounds.unbounded(solution.posterior["nodes"], 1e-6)
    slope = bounds.slope(np.median(nodes[0], axis=0))
    posterior: dict[str, Any] = solution.posterior | {
        "nodes": nodes,
        "scatter": solution.posterior["scatter"] / slope / slope[:, None],
    }
    posterior["quantiles"] = unpadded(solution.posterior["quantiles"], model)
    named: dict[str, Any] = {name: unpadded(getattr(solution, name), model) for name in ("estimates", "se", "at_edge")}
    return solution._replace(x=with_misfit(model, solution.x), posterior=posterior, **named)


def with_misfit(model: Model, x: Array) -> Array:
    problem = problem_of(model)
    held = np.array([slot.name not in _REFITTED for slot in problem.layout.owner_slots()])
    return eagerly(lambda backend: refined(backend, x, held), problem)


def unpadded(arrays: Values, model: Model) -> Values:
    years = len(model.outputs["spr"].labels["year"])
    return {name: values[..., -years:] if name in _YEARLY else values for name, values in arrays.items()}


def parameters_by_name(draws: Values, model: Model) -> Values:
    """A posterior's draws of the parameters that still mean the same, with one value for each of the others."""
    problem, first = problem_of(model), next(iter(draws.values()))
    shapes = {slot.name: slot.shape for slot in problem.layout.slots if slot.free}
    kept = {name: x for name, x in draws.items() if name not in _REFITTED and x.shape[2:] == shapes.get(name)}
    middle = problem.layout.pack(problem.values | {name: np.median(x, axis=(0, 1)) for name, x in kept.items()})
    rest = problem.unpack(with_misfit(model, middle))
    return {name: np.broadcast_to(rest[name], first.shape[:2] + shape) for name, shape in shapes.items()} | kept

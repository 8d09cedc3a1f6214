"""What a saved result keeps of its stock and its model, as strict JSON, and how today's model reads it back."""

import base64
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import jax
import numpy as np
from msgspec import structs

from lime_jax.data.life_history import derived_life_history, longest_fish
from lime_jax.data.observations import AgedFish, FishCurves, Lengths, MeanLengths, Observations, Series, SpeciesTraits
from lime_jax.data.settings import LifeHistory, Settings, validate
from lime_jax.data.stock import Stock, assemble, given_settings
from lime_jax.engine.inference.mixture import Mixture
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.parameters import Layout
from lime_jax.engine.model.problem import Bounds
from lime_jax.errors import InputError
from lime_jax.models import METHODS, model_class
from lime_jax.models.base import StockModel
from lime_jax.reporting.messages import Message, as_message
from lime_jax.version import __version__

_PARTS = {
    "lengths": Lengths,
    "catch": Series,
    "index": Series,
    "effort": Series,
    "mean_lengths": MeanLengths,
    "ages": AgedFish,
    "curves": FishCurves,
    "species": SpeciesTraits,
}
_KINDS = {"f": "float64", "i": "int64", "u": "int64", "b": "bool"}
LONG = 200


def encode(value: Any, packed: bool = False) -> Any:
    """A value as plain JSON. If `packed`, a long array of floats is its little-endian bytes, compressed, in base 64."""
    if is_dataclass(value):
        return {field.name: encode(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, dict):
        return {key: encode(item, packed) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        record = {"$array": _KINDS[value.dtype.kind], "shape": list(value.shape)}
        if packed and value.dtype.kind == "f" and value.size > LONG:
            return record | {"packed": base64.b64encode(zlib.compress(value.astype("<f8").tobytes())).decode()}
        return record | {"values": [x if math.isfinite(x) else str(x) for x in np.ravel(value).tolist()]}
    return [encode(item) for item in value] if isinstance(value, list | tuple) else value


def decode(record: Any) -> Any:
    """The inverse of `encode`, with dicts for dataclasses and tuples for sequences."""
    if isinstance(record, dict):
        if "$array" not in record:
            return {key: decode(item) for key, item in record.items()}
        values = record.get("values")
        if values is None:
            size = 8 * math.prod(record["shape"])
            values = np.frombuffer(zlib.decompressobj().decompress(base64.b64decode(record["packed"]), size), "<f8")
        return np.array(values, dtype=_KINDS[record["$array"][0]]).reshape(record["shape"])
    return tuple(map(decode, record)) if isinstance(record, list) else record


def stock_record(stock: Stock) -> dict[str, Any]:
    """A stock as plain values. Its warnings and notes keep the codes and fields that they were worded from."""
    seen = stock.observations
    record = {"version": SETTINGS_VERSION, "settings": given_settings(stock), "observations": encode(seen)}
    return record | {"messages": {text: as_message(text).record() for text in (*seen.warnings, *seen.notes)}}


def stock_from(record: dict[str, Any], source: str, method: str | None = None) -> Stock:
    """The stored stock, whose settings mean to `method` what they meant when it was fitted."""
    seen = decode(record["observations"])
    parts = {name: kind(**seen[name]) for name, kind in _PARTS.items() if seen.get(name) is not None}
    messages = record.get("messages", {})
    for key in seen.keys() & {"warnings", "notes"}:
        seen[key] = tuple(Message.restored(text, messages.get(text, {})) for text in seen[key])
    observations, settings = Observations(**(seen | parts)), record["settings"]
    for migrate in SETTINGS_MIGRATIONS[record.get("version", 1) - 1 :]:
        settings = migrate(settings, observations, method)
    return assemble(settings, observations, source)


def _with_defaults_of_version_1(settings: dict[str, Any], seen: Observations, method: str | None) -> dict[str, Any]:
    """A stock stores only what was given, so a default that has since changed must be written out."""
    former: dict[str, Any] = {}
    if method == "lime" and seen.lengths is not None:
        former = {"lime": {"steps_per_year": seen.lengths.counts.shape[1]}}
    elif method == "production":
        former = {"production": {"process_error": False}}
    elif method == "catch-at-age" and (lengths := settings["life_history"].get("length_at_age")):
        former = {"life_history": {"max_age": len(lengths) - 1}}
    elif method == "integrated":
        grows = not settings.get("life_history", {}).keys().isdisjoint({"linf", "k"})
        former = {"life_history": {"growth_source": "local"} if grows else {}}
        former |= {"history": {"sampled_share": 1.0}, "integrated": {"trust": 0.5}}
        former["life_history"] |= {"t0": LifeHistory().t0} if seen.ages is not None else {}
    stored = validate(settings, "the stored settings")
    guesses, life = _medians_of_version_1(stored, seen), stored.life_history
    if method == "integrated" and not (life.m or life.k or life.max_observed_age):
        guesses["k_log_sd"] = 0.7  # of fishes at large
    former |= {"guesses": guesses} if guesses else {}
    return settings | {name: table | settings.get(name, {}) for name, table in former.items()}


def _medians_of_version_1(settings: Settings, seen: Observations) -> dict[str, float]:
    """Linf came from the one longest fish, and k from any M as from one that longevity gave."""
    longest = settings.life_history.max_observed_length or longest_fish(seen)
    life = structs.replace(settings.life_history, m_source="longevity", max_observed_length=longest)
    then = derived_life_history(structs.replace(settings, life_history=life), seen)
    now = derived_life_history(settings, seen)
    return {key: then[key].value for key in now.keys() & {"linf", "k"} if then[key].value != now[key].value}


# Each step takes stored settings to the next version. Add one before a key goes, or changes its meaning or its default.
SETTINGS_MIGRATIONS = (_with_defaults_of_version_1,)
SETTINGS_VERSION = len(SETTINGS_MIGRATIONS) + 1


Answered = TypeVar("Answered", Solution, Mixture)
Places = Mapping[str, Sequence[int]]  # in the working vector, of each parameter's elements; -1 where one is fixed


def model_record(model: Model | None) -> dict[str, Any] | None:
    """What rebuilds a built-in model. A user's own functions or distributions cannot be stored."""
    if not isinstance(model, StockModel) or model.method not in METHODS:
        return None
    priors = {}
    if chosen := model.priors:
        from lime_jax.engine.model.priors import to_record

        priors = {key: to_record(prior) for key, prior in chosen.items()}
    if None in priors.values():
        return None
    problem = problem_of(model)
    fixed = {
        slot.name: np.asarray(problem.values[slot.name]).tolist() for slot in problem.layout.slots if not slot.free
    }
    return {
        "method": model.method,
        "version": model.version,
        "stock": stock_record(model.stock),
        "priors": priors,
        "choices": model.choices(),
        "places": places_in(problem.layout),
        "fixed": fixed,
    }


def model_from(record: dict[str, Any] | None, source: str, components: Sequence[Any] = ()) -> StockModel | None:
    if record is None:
        return None
    kind: Any = model_class(record["method"])
    if record.get("version", 1) > kind.version:
        raise InputError(f"version {record['version']} of {kind.title} needs a newer lime-jax than {__version__}.")
    model = kind.restored(stock_from(record["stock"], source, record["method"]), record.get("choices"), components)
    known = {key: prior for key, prior in record["priors"].items() if set(key.split(",")) <= model.parameters.keys()}
    if known:
        from lime_jax.engine.model.priors import from_record

        with jax.enable_x64():
            model = model.with_priors({key: from_record(prior) for key, prior in known.items()})
    problem = problem_of(model)
    # A default may have changed since.
    same = {slot.name: slot.shape for slot in problem.layout.slots if not slot.free}
    fixed = {name: np.array(x) for name, x in record.get("fixed", {}).items() if same.get(name) == np.shape(x)}
    model._problem = replace(problem, values=problem.values | fixed)
    return model


def places_in(layout: Layout) -> dict[str, list[int]]:
    return {
        slot.name: [int(place + layout.n_fixed * slot.random) if place >= 0 else -1 for place in slot.positions]
        for slot in layout.slots
        if slot.free
    }


def read_by_name(solution: Answered, stored: Places, model: Model) -> Answered:
    """The solution with its vectors in this model's order. What was not stored stays at its start, with no variance."""
    problem, places = problem_of(model), places_in(problem_of(model).layout)
    if places == stored:
        return solution
    start, n = np.asarray(problem.layout.pack(problem.values)), problem.layout.n_fixed
    source = np.full(len(start), -1)
    for name in places.keys() & stored.keys():
        if len(places[name]) == len(stored[name]):
            own = np.array(places[name])
            source[own[own >= 0]] = np.array(stored[name])[own >= 0]
    known = source >= 0

    def square(matrix: Any, size: int) -> np.ndarray:
        return matrix[..., source[:size, None], source[:size]] * known[:size] * known[:size, None]

    size = len(start) if len(solution.covariance) == len(solution.x) else n
    moved: dict[str, Any] = {
        "x": np.where(known, solution.x[source], start),
        "covariance": square(solution.covariance, size),
    }
    if isinstance(solution, Mixture):
        nodes = np.where(known, solution.nodes[..., source], Bounds(problem).unbounded(start))
        return solution._replace(
            nodes=nodes, sd=solution.sd[..., source] * known, scatter=square(solution.scatter, size), **moved
        )
    moved |= {
        name: getattr(solution, name)[source[:n]] * known[:n] for name in ("gradient", "bound", "flat", "weakest")
    }
    return solution._replace(**moved)

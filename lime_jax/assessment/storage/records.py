"""Arrays and stocks as strict JSON, exactly and without pickle."""

import base64
import math
import zlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace

from lime_jax.data.life_history import derived_life_history, longest_fish
from lime_jax.data.observations import AgedFish, FishCurves, Lengths, MeanLengths, Observations, Series, SpeciesTraits
from lime_jax.data.settings import LifeHistory, Settings, validate
from lime_jax.data.stock import Stock, assemble, given_settings
from lime_jax.reporting.messages import Message, as_message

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
    """If `packed`, a long array of floats is its little-endian bytes, compressed, in base 64."""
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
    """With what each warning and note of the reading was worded from, so that it keeps its code."""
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
    life = replace(settings.life_history, m_source="longevity", max_observed_length=longest)
    then, now = (derived_life_history(one, seen) for one in (replace(settings, life_history=life), settings))
    return {key: then[key].value for key in now.keys() & {"linf", "k"} if then[key].value != now[key].value}


# Each step takes stored settings to the next version. Add one before a key goes, or changes its meaning or its default.
SETTINGS_MIGRATIONS = (_with_defaults_of_version_1,)
SETTINGS_VERSION = len(SETTINGS_MIGRATIONS) + 1

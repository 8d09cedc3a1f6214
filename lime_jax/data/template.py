"""The commented stock file that `init` writes."""

import json
import os
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lime_jax.data.observe import Unsettled
from lime_jax.data.records import quantile
from lime_jax.data.settings import DATA_KINDS, overridden, validate
from lime_jax.data.stock import Stock, follows_months, from_tables
from lime_jax.data.summary import derivations, is_undated
from lime_jax.errors import InputError

# For each key: an example or the default, and what it means.
_KEYS: dict[str, dict[str, tuple[Any, str]]] = {
    "life_history": {
        "max_observed_age": (None, "NEEDED: oldest age on record, in years, unless you give m"),
        "species": ("Genus species", "with data.fishlife, gives whatever is missing"),
        "max_observed_length": (None, "longest fish on record in the region; gives linf"),
        "linf": (None, "asymptotic length, in the unit of the lengths"),
        "k": (None, "von Bertalanffy growth rate, a year"),
        "growth_source": ("local", 'if linf and k are from a study of this stock; or "borrowed"'),
        "m": (None, "natural mortality, a year"),
        "maturity_l50": (None, "length at which half the fish are mature"),
        "maturity_l95": (None, "length at which 95% are"),
        "t0": (-0.01, "age at length zero"),
        "length_at_birth": (None, "for animals that are born large, in place of t0"),
        "sources": ({"linf": "Author 2010"}, "where each value is from, for the report"),
        "weight_a": (None, "weight = a * length^b; needed only with catch in weight"),
        "weight_b": (3, "the b of that relation"),
        "cv_length": (0.1, "CV of length at age"),
        "steepness": (1, "1 makes recruitment independent of spawners"),
        "fecundity_b": (3, "eggs rise as length^b; by default as weight does"),
        "male": (
            {"linf": 50, "k": 0.25, "t0": -0.01, "m": 0.35},
            "where males differ; the keys above are then for females",
        ),
    },
    "data": {
        "lengths": (None, "relative to this file"),
        "length_unit": ("cm", 'or "mm", "m" or "in"; for deriving life history'),
        "bin_width": (2, "for raw lengths, or to join a table's bins"),
        "bin_labels": ("mid", 'what a table\'s labels are: "lower", "mid" or "upper"'),
        "seasons": (4, "samples a year, if the lengths have dates or months"),
        "sample_sizes": (200, "fish measured a sample, or a file; for proportions and raised numbers"),
        "where": ({"species": "name"}, "keep only these rows"),
        "columns": ({"count": "name"}, "the role of each column; lime-jax check shows them"),
        "fleets": ("pooled", 'several gears: "separate", "pooled" or "catch_weighted"'),
        "catch": ("catch.csv", "year, catch, and optionally fleet and cv"),
        "catch_unit": ("weight", 'or "numbers"'),
        "index": ("index.csv", "year, index, and optionally fleet and cv"),
        "effort": ("effort.csv", "year, effort (boats, trips or days), and optionally fleet and cv"),
        "ages": ("ages.csv", "aged fish: age, length, and optionally count"),
        "trips": ("trips.csv", "a row a trip, if the lengths have only its key and not its date"),
        "traits": ("traits.csv", "life history with a row a species"),
        "fishlife": ("FishBase.rda", "your copy of FishLife's table, from github.com/James-Thorson-NOAA/FishLife"),
        "mature_stages": ("III, IV, V", "if the fish have maturity stages"),
    },
    "integrated": {
        "life_history": ("uncertain", 'or "known", to take the values above as exact'),
        "selectivity_changes": ([2015], "years in which the gear or the size limit changed"),
        "selectivity": ("dome", 'if the gear misses large fish, or "logistic" if not; left out, both are weighed'),
    },
    "history": {
        "managed": (True, "true if rules or the fleet have set the catch, false if the fish have"),
        "fishing_began": (1980, "about when the fishery began"),
    },
    "reference_points": {
        "spr_target": (0.4, "the SPR to aim for"),
        "spr_limit": (0.3, "the SPR to stay above"),
        "depletion_target": (0.4, "share of the unfished spawning biomass; by default it follows from spr_target"),
        "depletion_limit": (0.2, "likewise, from spr_limit"),
    },
    "lime": {
        "selectivity": ("logistic", 'or "dome"'),
        "steps_per_year": (4, "for fast growth with yearly samples"),
    },
    "mean_length": {"lc": (None, "smallest fully selected length, for the mean-length methods")},
    "priors": {"m": ({"dist": "lognormal", "sd_log": 0.3}, "carries doubt about M into the intervals")},
}


def stock_file_for(lengths: Path, target: Path, overrides: Mapping[str, Any]) -> tuple[str, Stock | InputError]:
    """The text of a stock file at `target`, and the stock that it reads or the reason that it does not yet."""
    if not lengths.is_file():
        raise InputError(f"There is no file {lengths}.")
    try:
        relative = Path(os.path.relpath(lengths.parent.resolve() / lengths.name, target.parent.resolve()))
    except ValueError:  # on another drive
        relative = lengths.resolve()
    given = overridden({"name": lengths.stem, "data": {"lengths": relative.as_posix()}}, overrides)
    validate(given, "--set")
    # The target's folder may not exist yet, so the lengths are tried from their own.
    others = {kind: path for kind in DATA_KINDS if isinstance(path := given["data"].get(kind), str)}
    paths = {f"data.{kind}": os.path.abspath(target.parent / path) for kind, path in others.items()}
    trial = overridden(given, paths | {"data.lengths": lengths.name})
    result: Stock | InputError
    try:
        result = from_tables(trial, str(target), lengths.parent)
    except InputError as error:
        result = error
    roles = result._roles if isinstance(result, Stock) else result.roles if isinstance(result, Unsettled) else None
    if roles:
        given["data"]["columns"] = roles | given["data"].get("columns", {})
    remarks = _remarks(result)
    dated = isinstance(result, Stock) and follows_months(result)
    needed = "Fill in the line marked NEEDED and remove its #. The rest is optional"
    lines = _comment(
        f"A lime-jax stock file. {'The dates show growth, so all is optional' if dated else needed}: missing life "
        "history is derived, and each value that you know narrows the result. The lengths and the life history must "
        "both be fork length or both total length, in one unit."
    )
    lines += [line for remark in remarks for line in ("#", *_comment(remark))]
    lines += ["", f"name = {_toml(given['name'])}"]
    for table, keys in _KEYS.items():
        values = given.get(table, {})
        lines += ["", f"[{table}]"]
        for key in dict.fromkeys([*keys, *values]):
            example, meaning = keys.get(key, (None, ""))
            line = f"{_key(key)} = {_toml(values[key])}" if key in values else f"# {key} = {_toml(example)}"
            meaning = meaning.removeprefix("NEEDED: ") if key in values or dated else meaning
            lines.append(f"{line:<30}  # {meaning}" if meaning else line)
    return "\n".join(lines) + "\n", result


def _remarks(result: Stock | InputError) -> list[str]:
    if isinstance(result, InputError):
        asked = [question.message for question in result.questions] if isinstance(result, Unsettled) else [str(result)]
        return [f"TO SETTLE: {text}" for text in asked]
    remarks = [*result.observations.notes, *derivations(result), *(f"CHECK: {warning}" for warning in result.warnings)]
    if (lengths := result.observations.lengths) is not None:
        _, length, fish = lengths.measured.T
        sampled = result.years[np.flatnonzero(lengths.counts.any(axis=(1, 2, 3)))]
        extent = f"{length.min():g} to {length.max():g}, with a median of {quantile(length, fish, 0.5):g}"
        span = " to ".join(dict.fromkeys(map(str, (sampled[0], sampled[-1]))))
        remarks.insert(0, f"The lengths{f' of {span}' * (not is_undated(result.years))} run from {extent}.")
    return remarks


def _comment(text: str) -> list[str]:
    return textwrap.wrap(
        "".join(c if c.isprintable() else " " for c in text), 110, initial_indent="# ", subsequent_indent="# "
    )


def _key(key: str) -> str:
    return key if key.isascii() and key.isidentifier() else _toml(key)


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return "" if value is None else json.dumps(value, ensure_ascii=False)

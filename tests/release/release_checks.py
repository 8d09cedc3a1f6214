"""Descriptions of the public interface, and a comparison that allows additions."""

import inspect
import json
import re

import pandas as pd
import pytest


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def assert_holds(got, released, where="", **tolerance):
    """All that was released is there and equal. Dicts may have gained keys."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert key in got, f"{where}/{key} is gone"
            assert_holds(got[key], value, f"{where}/{key}", **tolerance)
    elif isinstance(released, list):
        assert len(got) == len(released), f"{where} has {len(got)} items, not {len(released)}"
        for place, pair in enumerate(zip(got, released, strict=True)):
            assert_holds(*pair, f"{where}/{place}", **tolerance)
    elif isinstance(released, float) and tolerance:
        assert got == pytest.approx(released, **tolerance), where
    else:
        assert got == released, where


def arguments_of(function):
    """Name, kind and default of each argument. A default that is not a plain value is only "optional"."""

    def default(argument):
        if argument.default is argument.empty:
            return "required"
        return repr(argument.default) if isinstance(argument.default, str | int | float | None) else "optional"

    arguments = inspect.signature(function).parameters.values()
    return [[a.name, a.kind.name, default(a)] for a in arguments if a.name != "self"]


def assert_takes(function, released):
    """Every call that the release accepted means the same now."""
    now = arguments_of(function)
    by_name = {argument[0]: argument for argument in now}
    for place, (name, kind, default) in enumerate(released):
        if kind.startswith("VAR_"):
            assert kind in [argument[1] for argument in now], f"*{name} is gone"
            continue
        assert name in by_name, f"{name} is gone"
        assert by_name[name][1] in (kind, "POSITIONAL_OR_KEYWORD"), f"{name} is no longer {kind}"
        assert kind == "KEYWORD_ONLY" or now[place][0] == name, f"{name} has moved"
        if default == "optional":
            assert by_name[name][2] != "required", f"{name} has lost its default"
        elif default != "required":
            assert by_name[name][2] == default, f"the default of {name} has changed"
    old = {argument[0] for argument in released}
    needed = [name for name, kind, default in now if default == "required" and not kind.startswith("VAR_")]
    assert set(needed) <= old, "a new argument has no default"


def key_paths(value, prefix=""):
    """The keys of nested JSON, with the rows of each list merged."""
    if isinstance(value, dict):
        return {
            path for key, item in value.items() for path in {f"{prefix}/{key}", *key_paths(item, f"{prefix}/{key}")}
        }
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, f"{prefix}[]")}
    return set()


def flags_in(help_text):
    """Each flag, with its default where the help gives one."""
    entries = re.split(r"\n  (?=--)", help_text.partition("Options:")[2].partition("Commands:")[0])[1:]
    defaults = [re.search(r"\[default: ([^\];]+)", " ".join(entry.split())) for entry in entries]
    return {entry.split()[0]: found and found[1] for entry, found in zip(entries, defaults, strict=True)}


def fingerprint(frame):
    """Each column's count of values, and a sum that also changes if its numbers are reordered."""
    weights = pd.RangeIndex(1, len(frame) + 1).to_numpy()
    numbers = frame.select_dtypes(["number", "bool"]).astype(float).clip(-1e300, 1e300)
    sums = {name: float((column * (weights / len(frame) ** 2)).sum()) for name, column in numbers.items()}
    return {str(name): [int(frame[name].count()), sums.get(name)] for name in frame}


def assert_has(result, released):
    """The attributes, the methods' arguments and the data frames' columns."""
    assert not [name for name in released["attributes"] if not hasattr(result, name)]
    for name, arguments in released["methods"].items():
        assert_takes(getattr(result, name), arguments)
    for name, columns in released["frames"].items():
        assert set(columns) <= set(getattr(result, name).columns), name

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


def assert_takes(function, released):
    """Every argument of the release can still be given by its name, and none that was optional is now needed."""
    now = inspect.signature(function).parameters
    named = {name: default for name, kind, default in released if not kind.startswith("VAR_")}
    assert set(named) <= set(now)
    needed = {name for name, one in now.items() if one.default is one.empty and not one.kind.name.startswith("VAR_")}
    assert needed - {"self"} <= {name for name, default in named.items() if default == "required"}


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

"""Messages as data, and the catalogue that words them."""

import ast
import copy
import json
import pickle
import string
from pathlib import Path

import numpy as np
import pytest

import lime_jax as lj
from lime_jax.reporting import catalogue, storage
from lime_jax.reporting.messages import Message, Weight, about, in_order, merged, setting_names

TREES = {
    path: ast.parse(path.read_text(encoding="utf-8"))
    for path in Path(lj.__file__).parent.rglob("*.py")
    if path.name != "catalogue.py"
}
NODES = [(path, node) for path, tree in TREES.items() for node in ast.walk(tree)]


def blanks(code):
    return {name for _, name, _, _ in string.Formatter().parse(catalogue.ENTRIES[code]) if name}


def test_every_message_gives_the_fields_that_its_entry_needs():
    calls = [
        (f"{path.name}:{node.lineno}", node.args[0].value, {keyword.arg for keyword in node.keywords})
        for path, node in NODES
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Message"
        if isinstance(node.args[0], ast.Constant)
    ]
    assert len(calls) > 100
    assert not [(place, code) for place, code, given in calls if None not in given and given != blanks(code)]


def test_every_entry_is_used_and_stands_once():
    strings = {node.value for _, node in NODES if isinstance(node, ast.Constant)}
    assert not catalogue.ENTRIES.keys() - strings
    tables = (
        catalogue.BEARS_ON_ANSWER,
        catalogue.HOUSEKEEPING,
        catalogue.REFUSALS,
        catalogue.VERDICTS,
        catalogue.PHRASES,
    )
    assert sum(map(len, tables)) == len(catalogue.ENTRIES)


def test_a_message_is_a_string_that_keeps_its_data():
    message = Message("fish_beyond_linf", share=np.float64(0.62), linf=28.0)
    assert isinstance(message, str) and "62%" in message and "(28)" in message
    header, _ = storage.opened(storage.as_json("fit", {"warnings": [message, "An older sentence."]}))
    for same in (message, copy.deepcopy(message), pickle.loads(pickle.dumps(message)), header["warnings"][0]):
        assert same == message and same.code == "fish_beyond_linf" and same.fields == {"share": 0.62, "linf": 28.0}
        assert same.setting == "life_history.linf" and same.weight == Weight.BEARS_ON_ANSWER
    older = header["warnings"][1]
    assert older == "An older sentence." and older.code is None and older.weight == Weight.BEARS_ON_ANSWER


def test_a_field_that_is_not_finite_can_be_stored():
    record = Message("fish_beyond_linf", share=np.nan, linf=28.0).record()
    assert json.loads(json.dumps(record, allow_nan=False))["fields"]["share"] is None


def test_what_bears_on_the_answer_comes_first_and_nothing_twice():
    minor, grave = Message("years_without_lengths", years=[2001, 2002]), Message("no_msy")
    assert in_order([minor, grave, minor]) == [grave, minor]


def test_like_messages_of_several_stocks_are_one():
    sites = {
        site: [Message("seasons_pooled"), Message("too_few_fish", fewest=100, years=[2000 + (site == "East")])]
        for site in ("North", "South", "East", "West", "Bay")
    }
    few, pooled = merged(sites)
    assert (few.code, pooled.code) == ("too_few_fish", "seasons_pooled")
    assert pooled.subjects == list(sites) and sorted(few.subjects) == sorted(sites)
    assert few.startswith("North, South, West, Bay: ") and few.endswith("East."), "East's year is another"


def test_two_messages_of_one_kind_from_one_stock_both_stay():
    both = [Message("at_bound", name=name, end="upper") for name in ("m", "k")]
    assert [one.fields["name"] for one in merged({"North": both, "South": both})] == ["m", "k"]


@pytest.mark.parametrize("name", ["<life_history.m>", "[[a|b]]", "{name}"])
def test_a_users_text_is_never_read_as_a_mark(name):
    token = setting_names.set(str.upper)
    try:
        message = about("fish.csv", Message("unknown_survey", name=name, advice=""))
    finally:
        setting_names.reset(token)
    assert message.startswith(f"fish.csv: INTEGRATED.SURVEYS names {name!r}")
    assert message.settings == ["integrated.surveys"]

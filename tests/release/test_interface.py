"""Programs, command lines and stock files written for earlier releases keep working. Additions pass."""

import json
from operator import attrgetter

import pytest
from release_cases import COMMANDS, RELEASE, live_results, stock_file, stock_with
from release_checks import assert_has, assert_holds, assert_takes, flags_in, key_paths, read_json

import lime_jax as lj

RELEASED = read_json(RELEASE / "interface.json")
LATER = read_json(RELEASE.with_name("e53d565") / "interface.json")
for part in ("signatures", "flags", "stock_defaults"):
    RELEASED[part] |= {key: one for key, one in LATER[part].items() if key not in RELEASED[part]}
RELEASED["names"] += LATER["names"]
# Each has its upgrade step in CHANGELOG.md.
CHANGED_FLAGS = {"diagnose --method", "project --method", "measures --target", "measures --release-mortality"}
CHANGED_DEFAULTS = {"rules.base": "previous_limit", "production.process_error": True}
SLOW = {"diagnose", "sample", "demo", "mse", "study"}


def test_the_public_names_are_there():
    assert set(RELEASED["names"]) <= set(lj.__all__)
    assert all(hasattr(lj, name) for name in RELEASED["names"])
    assert issubclass(lj.InputError, ValueError)


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_arguments_keep_their_names(name):
    for release in (RELEASED, LATER):
        assert_takes(attrgetter(name)(lj), release["signatures"][name])


@pytest.mark.parametrize("name", RELEASED["objects"])
def test_results_keep_their_attributes(name):
    assert_has(live_results()[name](), RELEASED["objects"][name])


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_commands_keep_their_flags_and_defaults(cli, command):
    status, out, _ = cli(*command.split(), "--help")
    now, released = flags_in(out), LATER["flags"][command] | RELEASED["flags"][command]
    assert status == 0 and set(released) <= set(now)
    kept = [flag for flag in released if released[flag] is not None and f"{command} {flag}" not in CHANGED_FLAGS]
    assert_holds(now, {flag: released[flag] for flag in kept})


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * (n in SLOW)) for n in COMMANDS])
def test_commands_keep_their_json_keys_and_output_files(cli, name, tmp_path):
    released = RELEASED["outputs"][name]
    status, out, _ = cli(*COMMANDS[name], "--json", *["--out", tmp_path] * (name != "check"))
    assert status == released["status"]
    assert not set(released["keys"]) - key_paths(json.loads(out))
    assert not set(released["files"]) - {path.name for path in tmp_path.iterdir()}


def test_init_writes_a_stock_file_and_bad_input_exits_with_2(cli, tmp_path):
    assert cli("init", RELEASE / "stocks" / "snapper-lengths.csv", "--out", tmp_path / "new.toml")[0] == 0
    assert "[life_history]" in (tmp_path / "new.toml").read_text(encoding="utf-8")
    assert cli("check", stock_file("snapper"), "--set", "life_history.no_such_key=1")[0] == 2


@pytest.mark.parametrize("key", RELEASED["stock_keys"])
def test_stock_files_keep_their_keys_and_choices(key):
    for value in RELEASED["stock_keys"][key]:
        kept = attrgetter(key)(stock_with({key: value}).settings)
        assert_holds(kept, value)


def test_stock_files_keep_their_defaults():
    settings = lj.read_stock(stock_file("tuna")).settings
    expected = (
        RELEASED["stock_defaults"] | CHANGED_DEFAULTS | {"data.catch": "tuna-catch.csv", "data.index": "tuna-index.csv"}
    )
    assert {key: attrgetter(key)(settings) for key in expected} == expected


@pytest.mark.parametrize("fleets", ["separate", "pooled", "catch_weighted"])
def test_stock_files_keep_the_keys_for_seasons_fleets_and_decimal_commas(fleets, tmp_path):
    rows = [f"2020;{season};{fleet};{length},5;10" for season in (1, 2) for fleet in "ab" for length in (20, 21, 22)]
    (tmp_path / "lengths.csv").write_text("\n".join(["c1;c2;c3;c4;c5", *rows]))
    landed = [f"2020;{season};{fleet};5,5" for season in (1, 2) for fleet in "ab"]
    (tmp_path / "catch.csv").write_text("\n".join(["c1;c2;c3;c6", *landed]))
    (tmp_path / "stock.toml").write_text(
        f'[data]\nlengths = "lengths.csv"\ncatch = "catch.csv"\ncatch_unit = "numbers"\nseasons = 2\ndecimal = ","\n'
        f'fleets = "{fleets}"\nbin_width = 1\nbin_labels = "mid"\n'
        'columns = { year = "c1", season = "c2", fleet = "c3", length = "c4", count = "c5", catch = "c6" }\n'
    )
    stock = lj.read_stock(tmp_path / "stock.toml")
    assert list(stock.years) == [2020] and (stock.settings.data.seasons, stock.settings.data.fleets) == (2, fleets)

import csv
import json

import pytest

import lime_jax as lj
from lime_jax.engine.optimise import search


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


def test_json_is_strict_and_set_overrides_the_file(cli, demo_file, demo_fit):
    status, out, _ = cli("fit", demo_file, "--json", "--set", "life_history.maturity_l50=28", "--set", "name=Early")
    record = json.loads(out, parse_constant=refuse)
    assert status == 0 and (record["format"], record["method"], record["name"]) == (1, "lime", "Early")
    spr = [row for row in record["estimates"] if row["name"] == "spr"]
    assert [row["year"] for row in spr] == demo_fit.model.stock.years.tolist()
    assert {"season", "fleet", "se", "lower", "upper"} <= spr[0].keys()
    # Earlier maturity leaves the fit alone, and lets more fish spawn before they are caught.
    assert spr[-1]["estimate"] > demo_fit.solution.estimates["spr"][-1] + 0.01


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "life_history.linff=3"], "Did you mean 'linf'"),
        (["--set", "life_history.m=-1"], "life_history.m"),
        (["--set", "data.lengths=absent.csv"], "absent.csv"),
        (["--set", "nonsense"], "table.key=value"),
        (["--method", "lim"], "Did you mean 'lime'"),
    ],
)
def test_bad_input_gets_a_plain_message_and_status_2(cli, demo_file, arguments, words):
    status, out, err = cli("fit", demo_file, *arguments)
    assert (status, out) == (2, "") and words in err and "Traceback" not in err


def test_a_fit_that_did_not_converge_is_written_and_marked_everywhere(cli, demo_file, tmp_path, monkeypatch):
    monkeypatch.setattr(search, "MAX_STEPS", 1)
    status, out, err = cli("fit", demo_file, "--out", tmp_path)
    assert status == 3 and "NOT CONVERGED" in out and "NOT CONVERGED" in err
    assert "NOT CONVERGED" in (tmp_path / "summary.txt").read_text()
    with open(tmp_path / "estimates.csv") as file:
        assert {(row["converged"], row["se"]) for row in csv.DictReader(file)} == {("False", "")}
    assert not lj.load(tmp_path / "fit.json").converged

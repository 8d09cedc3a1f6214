"""One table of the stock file sets what the stock is judged by."""

import json
from dataclasses import replace

import numpy as np
import pytest
from said import Said, refused

import lime_jax as lj

POINTS = {"spr_target": 0.5, "spr_limit": 0.15, "depletion_target": 0.45, "depletion_limit": 0.1}


@pytest.fixture(scope="module")
def own(fishery):
    return lj.assess(fishery.model.stock.with_settings({"reference_points": POINTS}))


def last(result, name):
    return result.estimates.query("name == @name").iloc[-1].estimate


def test_chances_are_for_the_users_points_and_the_released_rows_stay(own, fishery):
    stock = fishery.model.stock
    swapped = lj.assess(stock.with_settings({"reference_points": {"spr_target": 0.3, "spr_limit": 0.15}}))
    assert last(swapped, "p_spr_below_target") == last(fishery, "p_spr_below_30") == last(own, "p_spr_below_30")
    assert last(own, "p_spr_below_limit") < last(own, "p_spr_below_30") <= last(own, "p_spr_below_target")
    median = {"reference_points.depletion_limit": last(fishery, "depletion")}
    assert last(lj.assess(stock.with_settings(median)), "p_depletion_below_limit") == pytest.approx(0.5, abs=0.01)
    words = " ".join(str(own).split())
    assert "a target of 50% and a limit of 15%" in words and "P(SPR<0.15)" in words and "its limit of 10%" in words
    assert "30% limit" not in words
    assert "SPR 50%" in [text.get_text() for text in own.plot("spr").axes[0].texts]
    without_msy = replace(own, _rows=[row for row in own._rows if not row["name"].startswith("p_kobe")])
    assert "1 − SPR" in without_msy.plot("kobe").axes[0].get_ylabel()


def test_measures_and_rules_take_the_target_unless_given_another(own, fishery_file, cli):
    assert lj.measures(own).settings["target"] == 0.5 == own.model.stock.settings.rules.spr_target
    assert lj.measures(own, 0.4).settings["target"] == 0.4
    command = ["measures", fishery_file, "--json", "--set", "reference_points.spr_target=0.5"]
    assert [json.loads(cli(*command, *more)[1])["target"] for more in ([], ["--target", "0.4"])] == [0.5, 0.4]


def test_measures_takes_the_files_release_mortality_and_proposal(fishery, fishery_file, cli):
    def found(*flags):
        return json.loads(cli("measures", fishery_file, "--json", *flags)[1])["estimates"]

    in_file = found("--set", "management.release_mortality=0.6", "--set", "management.minimum_length=40")
    assert in_file == found("--release-mortality", 0.6, "--minimum-length", 40) != found("--minimum-length", 40)
    assert lj.measures(fishery).to_dict() == lj.measures(fishery.model.stock, release_mortality=0.1).to_dict()


def test_a_limit_above_its_target_is_refused(fishery):
    with refused(Said("cannot_be_above", small="spr_limit", low=0.3, large="spr_target", high=0.25)):
        fishery.model.stock.with_settings({"reference_points.spr_target": 0.25})


def test_a_projection_has_the_users_points_its_draws_and_a_decision_table(own):
    future = lj.project(own, ["ftarget", "current"], years=60, draws=100, sigma=0)
    depletion, steepness = future.draws["depletion"], last(own, "steepness")
    settled = 0.5 * (4 * steepness - (1 - steepness) / 0.5) / (5 * steepness - 1)
    assert depletion.shape == (100, 2, 61) and future.settings["target"] == 0.45
    assert np.median(depletion[:, 0, -1]) == pytest.approx(settled, rel=0.05)
    above = future.estimates.query("name == 'p_above_limit' and scenario == 'current'").estimate
    assert above.tolist() == pytest.approx((depletion[:, 1] >= 0.1).mean(axis=0))

    table, (low, high) = future.decision_table, np.quantile(depletion[:, 0, 0], [0.25, 0.75])
    states = [
        depletion[:, 0, 0] < low,
        (depletion[:, 0, 0] > low) & (depletion[:, 0, 0] < high),
        depletion[:, 0, 0] > high,
    ]
    current = table.query("scenario == 'current'")
    assert current.state.tolist() == ["low", "middle", "high"]
    assert current.depletion.tolist() == pytest.approx([np.median(depletion[own, 1, -1]) for own in states])
    assert current.catch.tolist() == pytest.approx(
        [np.median(future.draws["catch"][own, 1, 1:].mean(1)) for own in states]
    )
    assert "Decision table" in str(future)

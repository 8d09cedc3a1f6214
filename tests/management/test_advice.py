"""Each rule against values worked out by hand from Sagarese and others (2018), Table A.1.1."""

import csv
import json

import numpy as np
import pandas as pd
import pytest
from said import Said, refused

import lime_jax as lj

YEARS = np.arange(2005, 2015)
# In the reference period, 2005 to 2009, the means are 100, 2 and 30, and the SDs 7.91, 0.158 and 1.58.
CATCH = [90, 95, 100, 105, 110, 80, 80, 70, 60, 60]
INDEX = [1.8, 1.9, 2.0, 2.1, 2.2, 2.2, 2.0, 1.8, 1.6, 1.4]
LENGTH = [28, 29, 30, 31, 32, 30, 29, 29, 29, 28]


def stock(catch=CATCH, index=INDEX, length=LENGTH, name="stock", **rules):
    tables = {"catch": catch, "index": index}
    frames = {key: pd.DataFrame({"year": YEARS, key: x}) for key, x in tables.items() if x is not None}
    if length is not None:
        frames["mean_lengths"] = pd.DataFrame({"year": YEARS, "mean_length": length, "sample_size": 100})
    life = {"linf": 60, "maturity_l50": 25, "maturity_l95": 35}
    return lj.Stock(**frames, name=name, life_history=life, rules={"reference_years": [2005, 2009]} | rules)


def answers(*rules, **changes):
    advice = lj.advise(stock(**changes), rules or None, draws=100)
    return advice.estimates.set_index("name").estimate.to_dict()


def test_every_rule_of_the_table():
    # Recently, the mean catch is 70, the index 1.8 and the length 29. The index's mean over all years is 1.9.
    assert answers(base="catch") == pytest.approx({
        "status_quo": 100,
        "cpue_slope_5": 70 * (1 + 0.4 * -0.2 / 1.9),
        "cpue_slope_10": 85 * (1 + 0.4 * (-3.5 / 82.5) / 1.9),
        "cpue_target_underexploited": 100 * (0.5 + 0.5 * (1.8 - 1.28) / (1.6 - 1.28)),
        "cpue_target": 100 * (0.5 + 0.5 * 0.2 / 0.4),
        "cpue_target_overexploited": 100 * (0.5 + 0.5 * 0.2 / 0.8),
        "cpue_target_severely_overexploited": 100 * (0.5 + 0.5 * 0.2 / 1.4),
        "length_step": 95,
        "length_target_underexploited": 100 * (0.5 + 0.5 * 2 / 1.5),
        "length_target": 100 * (0.5 + 0.5 * 2 / 3),
        "length_target_overexploited": 100 * (0.5 + 0.5 * 2 / 3.75),
        "length_target_severely_overexploited": 100 * (0.5 + 0.5 * 2 / 4.5),
        "maturity_target": 100 * (0.5 + 0.5 * 6.5 / 12.5),
        "multi_indicator": 90,
    })  # fmt: skip


def test_below_their_thresholds_the_target_rules_fall_as_a_square():
    low = dict(index=INDEX[:5] + [0.8] * 5, length=LENGTH[:5] + [18] * 5)
    expected = {"cpue_target": 50 / 4, "length_target": 50 * (18 / 27) ** 2, "maturity_target": 50 * 0.8**2}
    assert answers(*expected, **low) == pytest.approx(expected)


@pytest.mark.parametrize(("ratio", "catch"), [(0.959, 90), (0.96, 95), (0.98, 100), (1.05, 100), (1.051, 105)])
def test_each_step_of_mean_length(ratio, catch):
    assert answers("length_step", base="catch", length=LENGTH[:5] + [30 * ratio] * 5) == pytest.approx(
        {"length_step": catch}
    )


def test_each_indicator_votes_only_beyond_its_sd():
    last = dict(catch=[*CATCH[:-1], 108], index=[*INDEX[:-1], 2.15], length=[*LENGTH[:-1], 31.6])
    assert answers("multi_indicator", **last)["multi_indicator"] == pytest.approx(100 * (1 + 0.2 / 3))
    assert answers("multi_indicator", index=None)["multi_indicator"] == pytest.approx(100 * (1 - 0.2 / 3))


def test_the_options_of_the_adjusting_rules():
    slope = np.polyfit(range(5), np.log(INDEX[5:]), 1)[0]
    assert answers("cpue_slope_5", slope="log")["cpue_slope_5"] == pytest.approx(60 * (1 + 0.4 * slope))
    assert answers("length_step")["length_step"] == pytest.approx(57)
    assert answers("length_step", previous_limit=200)["length_step"] == pytest.approx(190)


def test_a_key_that_no_chosen_rule_reads_is_named():
    said = {
        rule: " ".join(lj.advise(stock(slope="log"), rule, draws=100).notes) for rule in ("cpue_slope_5", "length_step")
    }
    assert "rules.slope" in said["length_step"] and "rules.slope" not in said["cpue_slope_5"]


def test_a_gap_is_left_out_of_a_slope_and_said():
    advice = lj.advise(stock(index=[*INDEX[:6], np.nan, *INDEX[7:]]), "cpue_slope_5")
    assert advice.estimates.estimate[0] == pytest.approx(60 * (1 + 0.4 * -0.2 / (17 / 9)))
    assert Said("years_without_data_left_out", gaps="index 2011") in advice.warnings


def test_the_draws_have_the_error_of_a_mean_and_repeat_by_seed():
    advice = lj.advise(stock(catch_cv=0.3, status_quo_share=0.9), seed=1)
    draws = advice.draws["status_quo"]
    assert len(draws) == 10_000 and draws.mean() == pytest.approx(90, rel=0.005)
    assert draws.std() == pytest.approx(0.9 * 0.3 * np.linalg.norm(CATCH[:5]) / 5, rel=0.03)
    assert advice.estimates.set_index("name").share_of_status_quo["length_step"] == pytest.approx(57 / 90)
    assert advice.to_dict() == lj.advise(advice.stock, seed=1).to_dict() != lj.advise(advice.stock).to_dict()


def test_it_says_what_each_rule_lacks(demo_file):
    advice = lj.advise(stock(index=None, length=None), draws=100)
    assert list(advice.draws) == ["status_quo"] and len(advice.skipped) == 13
    assert (advice.skipped["cpue_target"], advice.skipped["length_step"]) == ("needs an index", "needs lengths")
    with refused(Said("rules_lack_data", reasons="cpue_target needs an index")):
        lj.advise(advice.stock, "cpue_target")
    with refused(Said("rules_lack_data", reasons="status_quo needs a catch")):
        lj.advise(lj.read_stock(demo_file))
    with refused(Said("bad_reference_years")):
        lj.advise(stock(reference_years=[1990, 2009]))


def test_the_lime_rule_moves_the_catch_towards_its_spr():
    from stocks_by_loops import age_stock

    rich = age_stock(seed=1).with_settings(
        {"life_history.maturity_l50": 58, "life_history.maturity_l95": 72, "rules.largest_change": 0.9}
    )
    spr = lj.fit(lj.Lime(rich)).solution.estimates["spr"][-1]
    (row,) = lj.advise(rich, "lime_spr").estimates.itertuples()
    assert row.estimate == pytest.approx(rich.observations.catch.values[-1].item() * (1 + 0.5 * (spr / 0.4 - 1)))
    assert row.lower < row.estimate < row.upper


def test_the_command_takes_a_rule_of_ones_own_and_keeps_names_as_text(cli, tmp_path):
    pd.DataFrame({"year": YEARS, "catch": CATCH}).to_csv(tmp_path / "catch.csv", index=False)
    (tmp_path / "stock.toml").write_text('name = "<script> $x_$"\n[data]\ncatch = "catch.csv"\n')
    (tmp_path / "own.py").write_text("def half(history):\n    return history.catch[-1] / 2\n")
    own, out = f"{tmp_path / 'own.py'}:half", tmp_path / "out"
    status, text, _ = cli("advise", tmp_path / "stock.toml", "--rule", own, "--json", "--out", out)
    (row,) = json.loads(text)["estimates"]
    assert status == 0 and (row["name"], row["year"], row["estimate"]) == ("half", 2015, 30)
    assert "<script>" not in (out / "report.html").read_text(encoding="utf-8")
    with open(out / "draws.csv") as file:
        assert len(list(csv.DictReader(file))) == 10_000
    status, _, err = cli("advise", tmp_path / "stock.toml", "--rule", own + "x")
    assert status == 2 and "Did you mean 'half'" in err

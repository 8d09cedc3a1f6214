"""ICES's rules against hand arithmetic and the published plaice example."""

import json

import numpy as np
import pandas as pd
import pytest
from said import Said, refused

import lime_jax as lj
from lime_jax.management.loop.ranges_dynamics import catch_lc, mean_above
from lime_jax.management.rules import ices

YEARS = np.arange(2015, 2021)
RULES = ["ices_rfb", "ices_rb", "ices_chr"]
CATCH = [150, 420, 400, 100, 110, 120]
STEADY = [1, 2, 2, 2, 2.1, 2.3]
# Lc is 25, so LF=M is 35 at a Linf of 65. From Lc up, the first sample has a mean of 37 and the second 33.
LIGHT, HEAVY = [10, 25, 30, 45], [10, 40, 40, 20]


def stock(index=STEADY, light=(2015, 2016), life=None, **rules):
    rows = [(y, x, n) for y in YEARS for x, n in zip((15, 25, 35, 45), LIGHT if y in light else HEAVY, strict=True)]
    return lj.Stock(
        lengths=pd.DataFrame(rows, columns=["year", "length", "count"]),
        catch=pd.DataFrame({"year": YEARS, "catch": CATCH}),
        index=pd.DataFrame({"year": YEARS, "index": index}),
        data={"bin_labels": "mid"},
        life_history={"linf": 65, "k": 0.15} | (life or {}),
        rules={"previous_limit": 200} | rules,
    )


def answers(subject, rules=RULES):
    return lj.advise(subject, rules, draws=100).estimates.set_index("name").estimate.to_dict()


def test_within_the_stability_clause():
    parts = {"ices_r": 1.1, "ices_f": 33 / 35, "ices_b": 1}
    catches = {"ices_rfb": 200 * 1.1 * 33 / 35 * 0.95, "ices_rb": 0.7 * 200, "ices_chr": 2.3 * (150 + 210) / 2 * 0.5}
    assert answers(stock()) == pytest.approx(parts | catches)


def test_the_clause_caps_a_rise():
    found = answers(stock([1, 2, 2, 2, 3, 4]))
    assert [found[rule] for rule in RULES] == pytest.approx([240, 200 * 1.75 * 0.5, 240])


def test_below_the_trigger_the_safeguard_cuts_and_the_clause_is_lifted():
    found, b = answers(stock([1, 2, 2, 2, 1.2, 1.2])), 1.2 / 1.4
    expected = [200 * 0.6 * 33 / 35 * b * 0.95, 200 * 0.6 * b * 0.5, 1.2 * 180 * b * 0.5]
    assert [found[name] for name in (*RULES, "ices_b")] == pytest.approx([*expected, b])


def test_values_kept_from_an_earlier_year():
    assert answers(stock(index_trigger=4.6, harvest_rate=100))["ices_chr"] == pytest.approx(2.3 * 100 * 0.5 * 0.5)
    assert answers(stock(lc=35))["ices_f"] == pytest.approx(2300 / 60 / 42.5)


def test_the_fully_selected_length_is_not_taken_for_lc():
    advice = lj.advise(stock().with_settings({"mean_length.lc": 35}), RULES, draws=100)
    assert advice.estimates.set_index("name").estimate["ices_f"] == pytest.approx(33 / 35)
    assert advice.notes[-1] == Said("settings_unused", keys=["mean_length.lc"])


def test_advice_is_for_the_year_after_the_assessment():
    advice = lj.advise(stock(), ["status_quo", *RULES], draws=100)
    assert advice.estimates.year.tolist() == [2021] + [2022] * 6
    assert Said("ices_rule_works_out", held="2022 and 2023") in advice.notes
    this_years_survey = lj.Stock(
        catch=pd.DataFrame({"year": YEARS, "catch": CATCH}), index=pd.DataFrame({"year": YEARS + 1, "index": STEADY})
    )
    assert lj.advise(this_years_survey, "ices_rb", draws=100).estimates.year[0] == 2022


def test_json_has_the_parts():
    rows = lj.advise(stock(), RULES, draws=100).to_dict()["estimates"]
    assert {row["name"]: row["estimate"] for row in rows} == answers(stock())


def test_growth_sets_the_multiplier_and_rules_out_rfb():
    for k in (0.2, None):
        assert answers(stock(life={"k": k}))["ices_rfb"] == pytest.approx(200 * 1.1 * 33 / 35 * 0.9)
    with refused(Said("rules_lack_data", reasons="ices_rfb needs life_history.k below 0.32")):
        answers(stock(life={"k": 0.32}))


def test_they_are_defaults_only_with_a_last_advice():
    assert {*RULES, "status_quo", "ices_r"} <= answers(stock(), None).keys()
    unset = stock(previous_limit=None)
    assert not [name for name in answers(unset, None) if name.startswith("ices")]
    assert answers(unset)["ices_rfb"] == pytest.approx(110 * 1.1 * 33 / 35 * 0.95)


def test_an_index_that_ends_early_is_read_from_its_own_end():
    advice = lj.advise(stock([2, 2, 2, 2.1, 2.3, np.nan]), "ices_rb", draws=100)
    assert advice.estimates.set_index("name").estimate["ices_r"] == pytest.approx(1.1)
    assert Said("ices_series_ends_early", name="index", end=2019) in advice.warnings


def test_without_a_lightly_fished_year_chr_advises_only_where_any_rate_gives_the_same():
    assert answers(stock(light=()), "ices_chr")["ices_chr"] == pytest.approx(0.7 * 200)
    advice = lj.advise(stock(light=(), previous_limit=60), draws=100)
    assert "ices_chr" in advice.skipped and "ices_rfb" in advice.draws


def test_a_derived_linf_is_used_and_said():
    advice = lj.advise(stock(life={"linf": None, "max_observed_length": 62}), "ices_rfb", draws=100)
    linf = 10 ** (0.044 + 0.9841 * np.log10(62))
    assert advice.estimates.set_index("name").estimate["ices_f"] == pytest.approx(33 / (18.75 + linf / 4))
    assert Said("derived_taken_as_exact") in advice.warnings


@pytest.mark.parametrize("lc", [260, None])
def test_western_channel_plaice(shared, lc, tmp_path):
    folder = shared / "reference" / "plaice-7e"
    expected = json.loads((folder / "expected-ices.json").read_text())
    advice = lj.advise(lj.read_stock(folder / "stock.toml", {"mean_length.lc": None, "rules.lc": lc}), draws=100)
    found = advice.estimates.set_index("name").estimate
    for name in (*RULES, *ices.PARTS):
        assert found[name] == pytest.approx(expected[name], rel=1e-6)
    assert advice.estimates.set_index("name").year["ices_rfb"] == 2023  # the last advice was for 2022
    assert "biomass safeguard" in advice.report(tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_simulated_mean_above_lc_is_that_of_single_fish():
    random, ages, length = np.random.default_rng(0), np.array([0.3, 0.5, 0.2]), np.array([20.0, 30.0, 40.0])
    fish = random.choice(length, 400_000, p=ages) * random.normal(1, 0.2, 400_000)
    p = {"linf": np.array([50.0]), "cv_length": np.array([0.2]), "fish": np.array([100.0])}
    counts = np.histogram(fish, np.arange(76))[0]
    lc = catch_lc(p, ages[None, None], length[None, None])
    assert lc == pytest.approx(np.argmax(counts >= counts.max() / 2) + 0.5)
    (mean, high), long = (
        mean_above(p, lc, ages[None, None], length[None, None], np.array([[0, 1]]))[0],
        fish[fish >= lc],
    )
    assert mean == pytest.approx(long.mean(), rel=2e-3)
    assert high - mean == pytest.approx(long.std() / np.sqrt(100 * len(long) / len(fish)), rel=0.01)


def test_in_the_closed_loop_each_rule_is_the_one_written_out():
    def written_out(rule):
        def own(h):
            start = h.years <= 2014
            last = h.catch[-3:].mean() if np.isnan(h.previous_limit) else h.previous_limit
            r, b = h.index[-2:].mean() / h.index[-5:-2].mean(), min(1, h.index[-1] / (1.4 * h.index[start].min()))
            rates, light = (h.catch / h.index)[start], h.length_ratio[start] >= 1
            catch = {
                "ices_rfb": last * r * h.length_ratio[-1] * b * (0.95 if h.k < 0.2 else 0.9),
                "ices_rb": last * r * b * 0.5,
                "ices_chr": h.index[-1] * (rates[light].mean() if light.any() else rates.min()) * b * 0.5,
            }[rule]
            return catch if b < 1 else min(max(catch, 0.7 * last), 1.2 * last)

        return own

    rules = {rule: rule for rule in RULES} | {f"own {rule}": written_out(rule) for rule in RULES}
    result = lj.mse("queen-triggerfish", rules, replicates=50, progress=False)
    yields = result.replicates.groupby("rule").lty.apply(list)
    for rule in RULES:
        assert yields[rule] == pytest.approx(yields[f"own {rule}"], rel=1e-6)
    assert not result.results.no_advice.any() and np.mean(yields["ices_rb"]) < np.mean(yields["ices_rfb"])

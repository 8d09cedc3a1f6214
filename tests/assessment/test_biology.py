import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from fish_rows import L50, LINF, B, K, fish_rows
from said import Said, refused

import lime_jax as lj
from lime_jax.biology.catch_curve import catch_curve

FISH, STAGES = fish_rows(), {"mature_stages": "III, IV"}


@pytest.fixture(scope="module")
def found():
    return lj.biology(lj.Stock(lengths=FISH, data=STAGES), progress=False)


def test_the_intervals_hold_the_truth_for_each_sex(found):
    rows = found.estimates.set_index(["name", "sex"])
    truth = {("weight_b", "all"): B}
    for sex, code in (("female", "F"), ("male", "M")):
        truth |= {("linf", sex): LINF[code], ("k", sex): K, ("maturity_l50", sex): L50[code]}
    assert not [key for key, value in truth.items() if not rows.lower[key] < value < rows.upper[key]]
    assert found.male_ratios["linf"].value == pytest.approx(LINF["M"] / LINF["F"], abs=0.08)
    assert "[life_history.male]" in str(found)
    json.dumps(found.to_dict(), allow_nan=False)


def test_weight_and_maturity_reach_the_assessment_with_their_doubt(found, tmp_path):
    rows = lj.load(found.fit.save(tmp_path / "fit.json")).estimates.set_index("name")
    for name, value, least in (("maturity_l50", L50["F"], 0.04), ("weight_b", B, 0.015)):
        assert rows.estimate[name] == pytest.approx(value, rel=0.03)
        assert least < rows.se[name] / value < 2 * least


def test_the_plots_of_a_dated_stock(found):
    curves = found.plot("months").axes[0].lines
    july = np.array([np.interp(2021.55, *line.get_data()) for line in curves if len(line.get_xdata())])
    assert np.nanmin(abs(july - LINF["F"] * -np.expm1(-K * 1.3))) < 1.5
    f, yields = found.fit.plot("yield-per-recruit").axes[0].lines[0].get_data()
    fmax = found.fit.estimates.query("name == 'fmax'").iloc[0]
    assert fmax.lower < f[yields.argmax()] < fmax.upper
    assert found.fit.plot("residuals").axes[0].get_xlim()[1] < 2023
    assert found.fit.plot("catch-curve").legends[0].texts[-1].get_text().startswith("Z = 1.")
    assert all(found.plot(kind).axes[0].lines for kind in ("growth", "linf-k", "weight", "maturity"))


def test_the_catch_curve_is_tropfishrs():
    """Its `catchCurve` with reg_int = c(5, 13)."""
    counts = np.array([12, 80, 260, 410, 395, 330, 270, 180, 150, 88, 61, 30, 14, 4, 1])
    curve = catch_curve(np.arange(10.0, 41, 2), counts, 42, 0.6)
    assert np.flatnonzero(curve.used).tolist() == list(range(4, 13))
    assert (curve.z, curve.lower, curve.upper) == pytest.approx((2.298229092, 2.187177310, 2.409280874))


def test_undated_fish_give_what_they_can(cli, tmp_path):
    FISH.drop(columns="date").assign(year=2021).to_csv(tmp_path / "fish.csv", index=False)
    (stock := tmp_path / "stock.toml").write_text('[data]\nlengths = "fish.csv"\n[life_history]\nmax_observed_age = 9')
    status, text, _ = cli("biology", stock, "--json")
    rows = {row["name"]: row["estimate"] for row in json.loads(text)["estimates"]}
    assert (status, rows.keys()) == (0, {"m", "weight_a", "weight_b"}) and rows["m"] == pytest.approx(5.4 / 9)
    with refused(Said("biology_needs_data")):
        lj.biology(lj.Stock(lengths=FISH[["length_cm"]]))


def test_aged_fish_give_growth_with_no_life_history():
    random = np.random.default_rng(0)
    age = random.geometric(0.45, 3000)
    fish = pd.DataFrame({"age": age, "length": 40 * -np.expm1(-0.5 * (age + 0.5)) * random.lognormal(0, 0.07, 3000)})
    result = lj.biology(lj.Stock(lengths=fish[["length"]], ages=fish[:400]), progress=False)
    rows = result.estimates.set_index("name")
    assert rows.lower["linf"] < 40 < rows.upper["linf"] and rows.lower["k"] < 0.5 < rows.upper["k"]
    assert Said("m_from_oldest_aged_fish") in result.warnings


def test_the_function_and_the_subpackage_share_their_name():
    script = "from lime_jax.biology.growth import logistic; import lime_jax as lj; assert callable(lj.biology)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_each_species_of_a_file_is_assessed_or_has_a_reason(cli, tmp_path):
    fish = FISH[["length_cm"]].assign(year=2021)
    names = {"Aus bus": fish, "Cus dus": fish[:20], "Eus fus": fish, "": fish[:3]}
    pd.concat(own.assign(species=name) for name, own in names.items()).to_csv(tmp_path / "fish.csv", index=False)
    (tmp_path / "traits.csv").write_text("species,linf,k,m\nAus bus,38,0.8,0.9\nCus dus,90,0.1,0.2\n")
    arguments = "assess", tmp_path / "fish.csv", "--by", "species", "--set", "data.traits=traits.csv"
    status, text, _ = cli(*arguments, "--json")
    said = json.loads(text)
    assert status == 0 and list(said["fits"]) == ["Aus bus"] and "left out 3 rows" in said["warnings"][0]
    assert "20 fish" in said["refused"]["Cus dus"] and "needs m" in said["refused"]["Eus fus"]
    linf = next(row for row in said["fits"]["Aus bus"]["estimates"] if row["name"] == "linf")
    assert linf["estimate"] == pytest.approx(38, rel=0.1)
    traits = {"data.traits": "traits.csv"}
    with refused(Said("life_history_of_every_species", own="m")):
        lj.assess_many(tmp_path / "fish.csv", by="species", overrides=traits | {"life_history.m": 0.3})
    (tmp_path / "catch.csv").write_text("year,catch\n2021,5\n")
    with refused(Said("file_lacks_group_column", column="species")):
        lj.assess_many(tmp_path / "fish.csv", by="species", overrides=traits | {"data.catch": "catch.csv"})


@pytest.mark.slow
def test_lime_warns_when_it_estimates_growth(demo_fit):
    stock = demo_fit.model.stock
    assert Said("lime_estimated_growth") not in demo_fit.warnings
    freed = lj.fit(lj.Lime(stock.with_settings({"lime.free": ["k"]})), progress=False)
    assert Said("lime_estimated_growth") in freed.warnings

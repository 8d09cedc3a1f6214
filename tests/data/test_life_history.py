"""Derived life history, effort and aged fish."""

import json

import numpy as np
import pandas as pd
import pytest
from fish_rows import fish_rows
from said import Said, refused
from scipy import stats

import lime_jax as lj
from lime_jax.assessment.storage import stock_from, stock_record
from lime_jax.data.life_history import derived_life_history
from lime_jax.data.stock import derived_values, exact_use_warnings, required
from lime_jax.reporting.reports.fits import fit_report

KEYS = ("m", "linf", "k", "maturity_l50", "maturity_l95")


def lengths(scale=1, header="length"):
    return f"year,{header}\n" + "".join(f"{2010 + i % 2},{scale * (60 + i % 41)}\n" for i in range(200))


def derived(stock):
    return derived_life_history(stock.settings, stock.observations)


def test_lengths_and_the_oldest_age_give_everything(read):
    found = derived(read(lengths(), {"max_observed_age": 18}))
    # By hand: 10^(0.044 + 2 * 0.9841), exp(-0.8) 0.3^0.646 and 10^(0.8979 * 2.0122 - 0.0782).
    assert [found[key].value for key in KEYS] == pytest.approx([0.3, 102.85, 0.20644, 53.52, 61.55], rel=2e-4)
    assert [found[key].origin for key in KEYS] == ["max_observed_age", "longest_fish", "m", "linf", "maturity_l50"]
    assert [found[key].log_sd for key in KEYS[:4]] == pytest.approx([0.31, 0.1704, 0.65, 0.2924], abs=1e-4)
    assert "assumed" in found["linf"].sentence


@pytest.mark.parametrize(
    ("scale", "header", "unit"),
    [(10, "length", None), (10, "TL_mm", None), (0.01, "length", "m"), (1 / 2.54, "length", "in")],
)
def test_the_unit_does_not_change_the_fish(read, scale, header, unit):
    found = derived(read(lengths(scale, header), {"max_observed_length": 100 * scale}, length_unit=unit))
    assert [found[key].value / scale for key in ("linf", "maturity_l50")] == pytest.approx([102.85, 53.52], rel=2e-4)
    assert ("assumed" in found["linf"].sentence) == (header == "length" and unit is None)


def test_given_values_are_kept_and_m_needs_an_age_or_k(read):
    found = derived(read(lengths(), {"k": 0.2, "linf": 100, "maturity_l95": 46}))
    assert {key: value.value for key, value in found.items()} == pytest.approx({"m": 0.31, "maturity_l50": 40})
    with refused(Said("method_needs", way_out="Give m or max_observed_age")) as caught:
        required(read(lengths(), {"max_observed_length": 110}), "LIME", "life_history", *KEYS)
    assert (caught.value.key, caught.value.reason[:15]) == ("life_history.m", "LIME needs m, k")


def test_derivation_is_only_on_request(read):
    stock = read(lengths(), {"m": 0.3})
    with refused(Said("method_needs", missing=["linf"], way_out="max_observed_length")):
        required(stock, "LIME", "life_history", "linf")
    assert exact_use_warnings(stock) == []
    assert required(stock, "", "life_history", "linf", derive=True) == pytest.approx({"linf": 102.85}, rel=1e-4)
    stock = stock.with_settings({"life_history.max_observed_length": 100})
    assert required(stock, "", "life_history", "m", "linf") == pytest.approx({"m": 0.3, "linf": 102.85}, rel=1e-4)
    assert "Froese and Binohlan" in exact_use_warnings(stock)[0]


@pytest.mark.parametrize(
    ("life", "words"),
    [
        ({"max_observed_length": 80}, Said("longest_on_record_too_low", length=80)),
        ({"max_observed_length": 1000}, Said("longest_on_record_too_high")),
        ({"max_observed_age": 50, "m": 0.6}, Said("m_against_oldest_age", implied=0.108)),
        ({"max_observed_age": 5}, Said("oldest_age_too_low", age=5)),
        ({"t0": 0.5}, Said("t0_positive")),
    ],
)
def test_contradictions(read, life, words):
    assert words in read(lengths(), life, ages="age,length\n2,60\n9,90\n").warnings


@pytest.mark.parametrize("header", ["effort", "boats", "Trips", "días de pesca", "Fishing days"])
def test_effort_is_found_beside_catch_and_added_within_a_year(read, header):
    text = f"year,month,catch,{header}\n2010,1,5,10\n2010,2,6,20\n2011,1,7,40\n2011,2,7,1\n"
    seen = read(lengths(), effort=text, catch=text).observations
    assert (seen.effort.values.ravel().tolist(), seen.catch.values.ravel().tolist()) == ([30, 41], [11, 14])


def test_two_measures_of_effort_are_not_two_fleets(read):
    with pytest.raises(lj.InputError) as caught:
        read(lengths(), effort="year,boats,trips\n2010,5,100\n2011,6,130\n")
    assert (caught.value.key, caught.value.choices) == ("data.columns.effort", ("boats", "trips"))


@pytest.mark.parametrize(
    "text",
    [
        "year,age,length,n\n2010,1,62,2\n2011,3,80,1\n2011,,70,1\n",
        "Edad;Talla\n1;62\n1;62\n3;80\n",
        "length,age 1,age 2,age 3\n60-64,2,0,0\n78-82,0,,1\n",
        "age_months,TL\n12,62\n12,62\n36,80\n",
    ],
)
def test_aged_fish(read, text):
    aged = read(lengths(), ages=text).observations.ages
    assert np.repeat(np.c_[aged.age, aged.length], aged.count.astype(int), axis=0).tolist() == [
        [1, 62],
        [1, 62],
        [3, 80],
    ]


def test_data_frames():
    frame = pd.DataFrame({"year": [2010, 2011], "length": [20.5, 31.0], "age": [1, 2], "effort": [3, 4]})
    seen = lj.Stock(lengths=frame[["year", "length"]], ages=frame, effort=frame).observations
    assert (seen.ages.age.tolist(), seen.effort.values.ravel().tolist()) == ([1, 2], [3, 4])


def test_init_and_check_say_what_was_derived(cli, tmp_path):
    (tmp_path / "fish.csv").write_text(lengths())
    (tmp_path / "effort.csv").write_text("year,trips\n2010,12\n2011,15\n")
    settings = ("--set", "life_history.max_observed_age=18", "--set", "data.effort=effort.csv")
    for said in (cli("init", tmp_path / "fish.csv", *settings)[2], cli("check", tmp_path / "stock.toml")[1]):
        assert all(words in " ".join(said.split()) for words in ("m = 0.3 ", "Hamel and Cope", "lime-jax assess"))
    rows = json.loads(cli("check", tmp_path / "stock.toml", "--json")[1])["estimates"]
    assert [row["estimate"] for row in rows if row["name"] == "effort"] == [12, 15]


def test_the_unit_is_asked_for_only_where_it_matters_and_is_in_doubt(read):
    def asked(text, life, **data):
        stock = read(text, life, **data)
        doubts = [doubt for doubt in stock.doubts if doubt.key == "data.length_unit"]
        assert all(doubt.message in stock.warnings for doubt in doubts)
        return " ".join(doubt.message for doubt in doubts)

    # By hand, for a longest fish of 10 cm: Linf is 10^(0.044 + 0.9841) cm.
    assert "In mm, linf would be 107, not 103 and maturity_l50" in asked(lengths(), {"max_observed_age": 4})
    assert "In cm, maturity_l50" in asked(lengths(3), {"m": 0.2, "linf": 320})
    assert not asked(lengths(), {"max_observed_age": 4}, length_unit="mm")
    assert not asked(lengths(header="TL_mm"), {"max_observed_age": 4})
    assert not asked(lengths(10), {"max_observed_age": 4})
    assert not asked(lengths(), {"m": 0.3, "linf": 100, "maturity_l50": 50})


def test_linf_alone_does_not_change_the_data(read, fish):
    sizes = np.random.default_rng(0).normal(45, 8, 3000).round(1)
    text = "year,length\n" + "".join(f"2010,{size}\n" for size in sizes)
    first, *others = (fish(read(text, {"linf": linf})) for linf in (None, 44, 60, 69, 71, 120, 200))
    assert all(other == first for other in others)


@pytest.mark.parametrize("stray", [101, 108, 140, 200, 390])
def test_no_one_fish_moves_linf_by_three_percent(read, stray):
    clean, typed = (read(lengths() + row, {"m": 0.3}, length_unit="cm") for row in ("", f"2011,{stray}\n"))
    assert derived(typed)["linf"].value == pytest.approx(derived(clean)["linf"].value, rel=0.03)
    assert (Said("stray_long_fish", longest=stray) in typed.warnings) == (stray >= 140)


def test_k_follows_m_by_where_m_came_from(read):
    for source, k in {None: 0.39 * 0.3**0.51, "measured": 0.39 * 0.3**0.51, "longevity": 0.20644}.items():
        life = {"m": 0.3} | ({"m_source": source} if source else {})
        assert derived(read(lengths(), life))["k"].value == pytest.approx(k, rel=2e-4)


def test_tiny_fish_do_not_lower_linf(read):
    clean, with_fry = (read(lengths() + row, {"m": 0.3}, length_unit="cm") for row in ("", "2011,2\n" * 5))
    assert derived(with_fry)["linf"].value == derived(clean)["linf"].value


def test_the_length_at_birth_sets_the_prior_of_t0(read):
    stock = read(lengths(), {"linf": 110, "k": 0.1, "m": 0.15, "length_at_birth": 35})
    (t0,) = [prior for prior in lj.Integrated(stock).hypotheses[0].priors if prior.name == "t0"]

    def at_birth(k):
        return 110 * -np.expm1(k * (t0.centre + t0.slope * np.log(k / t0.reference)))

    assert t0.follows == ("k", 0) and at_birth(0.1) == pytest.approx(35)
    assert at_birth(0.12) == pytest.approx(35, rel=0.02)
    assert lj.Integrated(stock.with_settings({"life_history.t0": -1})).life_history["t0"] == -1
    with refused(Said("must_be_above", small="length_at_birth")):
        stock.with_settings({"life_history.length_at_birth": 350})


def test_the_reports_table_has_each_value_with_its_interval_and_source(read):
    sources = {"linf": "<b>Author</b> 2010", "max_observed_age": "otoliths", "k": "for a value that is not given"}
    result = lj.assess(read(lengths(), {"linf": 110, "max_observed_age": 18, "sources": sources}), progress=False)
    blocks = [block for section in fit_report(result._account, {}, {}) for block in section.blocks]
    (table,) = [block for block in blocks if getattr(block, "caption", "") == "Life history"]
    rows, linf = {row[1]: row for row in table.body}, result.estimates.query("name == 'linf'").iloc[0]
    shown = [float(text) for text in (rows["linf"][2], *rows["linf"][3].split(" to "))]
    assert shown == pytest.approx([linf.estimate, linf.lower, linf.upper], rel=0.006)
    assert rows["linf"][5].startswith(sources["linf"]) and rows["max_observed_age"][5] == "otoliths"
    assert "Hamel and Cope" in rows["m"][5] and sources["k"] not in rows["k"][5]
    with refused(Said("unknown_key", advice="linf")):
        read(lengths(), {"sources": {"lnf": "Author"}})


def test_the_prior_on_k_spans_fishes_at_large_and_a_stock_stored_before_keeps_its_own():
    stock = lj.Stock(lengths=fish_rows()[["date", "length_cm"]])
    k = derived_values(stock, True)["k"]
    ends = np.log(k.value) + 1.96 * k.log_sd * np.array([-1, 1])
    assert np.diff(stats.norm.cdf(ends, np.log(0.3), 0.89)) > 0.94
    stored = stock_from(stock_record(stock) | {"version": 1}, "stored", "integrated")
    assert derived_values(stored, True)["k"][1:3] == (0.45, 0.7)
    assert len(lj.Integrated(stored).hypotheses) == 9

"""Growth from dated lengths, against fish that are simulated one by one."""

import numpy as np
import pandas as pd
import pytest
from per_recruit import last
from said import Said, refused

import lime_jax as lj

LINF, K, Z = 40.0, 0.8, 1.6


def dated_fish(pulse, swing=0.0, months=range(12), each=250, linf=LINF):
    """Born about the first of April, give or take `pulse` years. Growth is fastest at the turn of the year."""
    random, rows = np.random.default_rng(1), []
    for month in months:
        time = (month + 0.5) / 12
        born = random.integers(-6, 2, 400_000) + 0.25 + random.normal(0, pulse, 400_000)
        born = born[(born < time) & (random.random(len(born)) < np.exp(-Z * (time - born)))]
        clock = [t + swing / (2 * np.pi) * np.sin(2 * np.pi * t) for t in (time, born)]
        length = linf * random.normal(1, 0.08, len(born)) * -np.expm1(-K * (clock[0] - clock[1]))
        caught = length[random.logistic(12, 0.8, len(born)) < length][:each]
        rows.append(pd.DataFrame({"date": pd.Timestamp(2023, month + 1, 16), "length_cm": caught.round(1)}))
    return pd.concat(rows)


@pytest.fixture(scope="module")
def seasonal():
    return lj.assess(lj.Stock(lengths=dated_fish(0.06, swing=0.7)))


def test_dated_fish_alone_give_growth_its_season_and_the_season_of_births(seasonal):
    assert seasonal.converged and not seasonal.warnings
    for name, truth, error in (("k", K, 0.15), ("linf", LINF, 0.07), ("z", Z, 0.35)):
        row = last(seasonal, name)
        assert row.lower < truth < row.upper and row.estimate == pytest.approx(truth, rel=error), name
    (growth,) = seasonal.tables["growth"]
    assert growth["peak_months"] in ("March", "April", "March to April") and growth["from_data"] > 0.85
    assert seasonal.solution.estimates["swing"] == pytest.approx([0.7, 0], abs=0.25)


def test_f01_and_fmax_are_those_of_a_fine_search(seasonal):
    from lime_jax.models.integrated import equations, quantities

    p, data, f = seasonal.parameters, seasonal.model.data, np.linspace(0, 8, 8001)
    slopes = np.diff(quantities.yield_per_recruit(equations.project(p, data), data, f))
    found = quantities.derived(p, data)
    assert [found["f01"], found["fmax"]] == pytest.approx(
        [f[np.argmax(slopes < x * slopes[0])] for x in (0.1, 0)], rel=0.04
    )
    assert found["exploitation_rate"] == pytest.approx(found["f"] / (found["f"] + p["m"]))


def test_months_that_show_no_cohorts_say_so_and_stay_wide():
    result = lj.assess(lj.Stock(lengths=dated_fish(2.0, months=range(0, 12, 2), each=100)))
    assert (
        Said("months_show_little_growth") in result.warnings and last(result, "k").upper > 5 * last(result, "k").lower
    )


def test_sexed_fish_give_each_sex_its_growth():
    sexes = [
        dated_fish(0.06, months=range(0, 12, 2), each=150, linf=linf).assign(sex=sex)
        for sex, linf in (("F", 40), ("M", 32))
    ]
    result = lj.assess(
        lj.Stock(lengths=pd.concat(sexes), life_history={"k": K}, integrated={"selectivity": "logistic"})
    )
    assert last(result, "linf").estimate == pytest.approx(40, rel=0.07)
    assert last(result, "male_linf").lower < 0.8 < last(result, "male_linf").upper < 0.95


def test_a_month_from_one_trip_may_stray_further_than_one_from_many():
    def strays(trips):
        fish = dated_fish(0.06, months=range(4), each=60)
        tilt = lj.Integrated(
            lj.Stock(lengths=fish.assign(trip=fish.date.dt.month * 100 + fish.index % trips))
        ).data.samples.tilt
        return np.linalg.slogdet(np.linalg.inv(tilt.whitening) * tilt.first**0.5)[1]

    assert strays(1) > strays(20) + 1


def test_dates_that_could_be_read_two_ways_are_not_followed():
    fish = dated_fish(0.06, months=range(4), each=40)
    fish["date"] = fish.date.dt.strftime("01/%m/%Y")
    with refused(Said("needs_mortality")):
        lj.Integrated(stock := lj.Stock(lengths=fish))
    assert "data.date_order" in [doubt.key for doubt in stock.doubts]
    assert lj.Integrated(lj.Stock(lengths=fish, data={"date_order": "dmy"})).data.samples.counts.shape[0] == 4


def test_a_dated_assessment_is_saved_whole(seasonal, tmp_path):
    again = lj.load(seasonal.save(tmp_path / "fit.json"))
    assert again.to_dict() == seasonal.to_dict()
    np.testing.assert_array_equal(again.model.data.samples.counts, seasonal.model.data.samples.counts)


def test_only_the_best_sampled_fleets_are_followed_by_month_and_no_fish_is_lost():
    fish = dated_fish(0.06, each=100)
    lengths = pd.concat(fish.iloc[:: 1 + fleet].assign(fleet=f"gear {fleet}") for fleet in range(10))
    lengths = lengths.reset_index(drop=True)
    model = lj.Integrated(lj.Stock(lengths=lengths, data={"fleets": "separate"}))
    samples = model.data.samples
    assert Said("fleets_taken_by_year", fleets=["gear 8", "gear 9"]) in model.notes
    assert samples.dates.dated.sum() == 96 and len(samples.counts) == 98 and samples.counts.sum() == len(lengths)


def test_births_within_a_few_days_of_the_year_converge_on_the_true_growth():
    result = lj.fit(lj.Integrated(lj.Stock(lengths=dated_fish(0.003, each=5000))))
    assert result.converged and last(result, "k").estimate == pytest.approx(K, rel=0.15)


def test_hidden_cohorts_are_little_evidence_for_slow_growth():
    """Births all year hide the cohorts of fish with a k of 0.8."""
    result = lj.fit(lj.Integrated(lj.Stock(lengths=dated_fish(2.0, each=1000))))
    hypotheses, found = result.model.hypotheses, result.solution
    (blank,) = [place for place, one in enumerate(hypotheses) if one.blank]
    evidence = np.exp(found.log_evidence - found.log_evidence.max())
    expected = np.array([one.weight for one in hypotheses]) * (evidence + evidence[blank]) * (evidence > 0)
    assert found.weights == pytest.approx(expected / expected.sum())
    assert 0.3 < last(result, "k").estimate < 1.0

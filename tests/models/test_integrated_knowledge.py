"""What the integrated model does with gears, surveys, histories and biology, and when it warns."""

import numpy as np
import pandas as pd
import pytest
from per_recruit import LENGTH, LIFE, by_loop, curve, equilibrium_stock, last, sampled

import lime_jax as lj
from lime_jax.models.integrated.quantities import derived

YEARS = np.arange(1995, 2025)
LOGISTIC, KNOWN = {"selectivity": "logistic"}, {"life_history": "known"}


def catch_of(values):
    return pd.DataFrame({"year": YEARS, "catch": np.broadcast_to(values, YEARS.shape)})


def one_year(f):
    return sampled(by_loop(LIFE, f * curve(28, 34))[2], [2024])


def words(result):
    return " ".join(str(result).split())


def test_a_declared_dome_is_not_read_as_overfishing_and_an_undeclared_one_is_allowed_for():
    gear = 0.1 * curve(24, 29) * np.exp(-0.5 * (np.maximum(LENGTH - 30, 0) / 10) ** 2)
    truth, _, caught = by_loop(LIFE, gear)
    logistic, unsaid, domed = (
        last(lj.assess(equilibrium_stock(0, lengths=sampled(caught), integrated=options)))
        for options in (LOGISTIC, {}, {"selectivity": "dome"})
    )
    assert logistic.estimate < unsaid.estimate < domed.estimate and domed.lower < truth < domed.upper


def test_a_survey_takes_no_catch():
    gear = 0.5 * curve(36, 40)
    truth, _, caught = by_loop(LIFE, gear)
    present = caught / gear * curve(15, 20)
    lengths = pd.concat([sampled(caught).assign(fleet="boats"), sampled(present).assign(fleet="survey")])
    options = LOGISTIC | KNOWN
    told, untold = (
        last(lj.assess(equilibrium_stock(0, lengths=lengths, integrated=options | more))).estimate
        for more in ({"surveys": ["survey"]}, {})
    )
    assert told == pytest.approx(truth, abs=0.04) and abs(untold - truth) > abs(told - truth)


def test_a_change_of_gear_is_found_and_its_year_is_named():
    before, after = (by_loop(LIFE, 0.3 * curve(*ends))[2] for ends in ((26, 31), (34, 37)))
    lengths = pd.concat([sampled(before, range(2015, 2020)), sampled(after, range(2020, 2025))])
    assert "seems to have changed in 2020" in words(lj.assess(equilibrium_stock(0, lengths=lengths)))
    assert not lj.assess(equilibrium_stock(0.3)).warnings


@pytest.mark.parametrize(
    ("life", "options", "truth"),
    [
        ({"sex_change_l50": 45, "sex_change_l95": 52}, {}, {}),
        (
            {"sex_change_l50": 45, "sex_change_l95": 52},
            {"spawners": "males"},
            {"counted": curve(45, 52) / curve(33, 38)},
        ),
        ({"sex_change_l50": 45, "sex_change_l95": 52}, {"spawners": "females"}, {"counted": 1 - curve(45, 52)}),
        ({}, {"m_at_length": "falling"}, {"falling_m": True}),
    ],
)
def test_spr_with_sex_change_or_a_falling_m_is_that_of_a_loop(life, options, truth):
    model = lj.Integrated(
        equilibrium_stock(0.4, LIFE | life, integrated=options | LOGISTIC, history={"sampled_share": 1})
    )
    p = {name: np.asarray(parameter.value) for name, parameter in model.parameters.items()}
    found = derived(p, model.data)
    gear = found["f"][-1] * curve(p["selectivity_l50"][0], found["selectivity_l95"][0])
    assert found["spr"][-1] == pytest.approx(by_loop(LIFE, gear, **truth)[0], abs=0.006)


def test_a_fallen_catch_is_read_both_ways_unless_the_user_says_which():
    catch = catch_of(np.interp(YEARS, [2016, 2022], [100, 12]))
    both, managed, unmanaged = (
        lj.assess(equilibrium_stock(0, lengths=one_year(0.2), catch=catch, history=told))
        for told in ({}, {"managed": True}, {"managed": False})
    )
    assert last(unmanaged).estimate + 0.2 < last(managed).estimate
    assert last(unmanaged).estimate < last(both).estimate < last(managed).estimate
    assert "set history.managed" in words(both) and "set history.managed" not in words(managed)
    rows = {row["hypothesis"]: row["estimate"] for row in both.tables["hypotheses"]}
    assert rows["a managed fishery"] == pytest.approx(last(managed).estimate, abs=0.02)


def test_what_people_know_moves_the_answer_and_is_challenged_where_the_data_go_against_it():
    def found(name="spr", **history):
        return last(
            lj.assess(equilibrium_stock(0, lengths=one_year(0.3), history=history, integrated=LOGISTIC)), name
        ).estimate

    rose, fell = (found(effort=[{"trend": trend, "since": 2020}]) for trend in ("rose", "fell"))
    assert rose < found() < min(fell, found(depletion=[{"year": 2024, "lower": 0.5, "upper": 0.8}]))
    assert found("depletion", fishing_began=2021, fishing_began_doubt=1) > found("depletion") + 0.1
    history = {"depletion": [{"year": 2022, "lower": 0.85, "upper": 1.0}]}
    assert "go against what [history] says" in words(
        lj.assess(equilibrium_stock(1.5, history=history, integrated=KNOWN | LOGISTIC))
    )


def test_sources_that_disagree_are_shown_apart():
    index = pd.DataFrame({"year": YEARS, "index": np.exp(-0.12 * (YEARS - 1995)), "cv": 0.05})
    tables = {"catch": catch_of(100.0), "index": index, "history": {"managed": False}, "integrated": KNOWN | LOGISTIC}
    result = lj.assess(equilibrium_stock(0.03, **tables))
    rows = {row["source"]: row["estimate"] for row in result.tables["sources"]}
    assert "The sources of data disagree" in words(result) and rows["lengths"] > rows["index and catch"] + 0.15


def test_no_catch_means_no_fishing_and_the_answer_is_continuous_on_the_way():
    def closed(share):
        return lj.assess(equilibrium_stock(0.4, catch=catch_of(np.where(YEARS > 2021, 100.0 * share, 100.0))))

    results = [closed(share) for share in (0.3, 0.03, 0.003, 0.0003, 0)]
    spr = [last(result).estimate for result in results]
    assert (np.diff(spr) > 0).all() and spr[-2] > 0.97 and last(results[-1]).lower > 0.97
    assert "data.missing_codes.catch" in words(results[-1]) and "no cut" in words(lj.measures(results[-1]))


def test_fish_longer_than_linf_give_no_status_and_no_measure():
    lengths = sampled(np.exp(-0.5 * ((LENGTH - 68) / 3) ** 2))
    result = lj.assess(equilibrium_stock(0, lengths=lengths))
    assert "do not give a reliable stock status" in words(result)
    assert "do not show what measure is needed" in words(lj.measures(result))


def test_fish_chosen_by_length_for_ageing_give_the_true_growth():
    """Ten fish from each 2 cm, as for an age-length key, from a population with ages in equilibrium."""
    random = np.random.default_rng(0)
    age = random.uniform(0, 30, 200_000)
    rank = random.normal(1, 0.1, len(age))
    lived = (age + np.log1p(-np.minimum(28 / (60 * rank), 0.99)) / 0.2).clip(0)
    fish = pd.DataFrame({"age": np.floor(age), "length": 60 * rank * -np.expm1(-0.2 * age)})
    fish = fish[(random.random(len(age)) < np.exp(-0.25 * age - 0.15 * lived)) & (fish.length > 24)]
    key, life = fish.groupby(fish.length // 2).head(10), LIFE | {"growth_source": "borrowed"}
    by_length, at_random = (
        last(lj.assess(equilibrium_stock(0.15, life, ages=key, integrated=LOGISTIC | options)), "linf")
        for options in ({}, {"ages_sampled": "at_random"})
    )
    assert by_length.lower < 60 < by_length.upper and abs(by_length.estimate - 60) < abs(at_random.estimate - 60)

"""The gears that were not sampled, the prior that the upper tail moves, and the change in SPR."""

import numpy as np
import pandas as pd
import pytest
from per_recruit import LENGTH, LIFE, by_loop, curve, equilibrium_stock, last, sampled
from said import Said
from scipy.special import logit

import lime_jax as lj
from lime_jax.assessment.sizes import GearChange
from lime_jax.engine.model.definition import problem_of
from lime_jax.models.integrated import equations, level, quantities
from lime_jax.models.integrated.future import for_draws
from lime_jax.models.integrated.quantities import derived

YEARS = np.arange(1995, 2025)
FALLEN = pd.DataFrame({"year": YEARS, "catch": 1000 * np.exp(-0.15 * (YEARS - 2004).clip(0))})


def values_of(model, **given):
    return {name: np.asarray(one.value, float) for name, one in model.parameters.items()} | {
        name: np.asarray(value, float) for name, value in given.items()
    }


def width(result):
    return logit(last(result).upper) - logit(last(result).lower)


def two_fleets(**tables):
    lengths = sampled(by_loop(LIFE, 0.4 * curve(28, 34))[2])
    return equilibrium_stock(0, lengths=pd.concat([lengths.assign(fleet=name) for name in "ab"]), **tables)


def test_an_unsampled_gear_fishes_as_a_sampled_one_with_its_curve_and_share_would():
    one = lj.Integrated(equilibrium_stock(0.4, history={"sampled_share": 0.3}))
    both = lj.Integrated(two_fleets(history={"sampled_share": 1}, integrated={"fleet_shares": {"a": 0.3, "b": 0.7}}))
    own = values_of(one, selectivity_l50=[30], selectivity_width=[5], dome=[0], unsampled_l50=0.3, unsampled_dome=1.5)
    theirs = values_of(both, selectivity_l50=[30, 18], selectivity_width=[5, 18 * 0.3], dome=[0, 1.5])
    own["spr_level"] = theirs["spr_level"]
    in_weight = {"shares_in_weight": both.data.shares_in_weight}
    found = derived(own, type(one.data)(**vars(one.data) | in_weight))
    for name in ("spr", "f", "f40", "depletion", "selected_stock"):
        np.testing.assert_allclose(found[name], derived(theirs, both.data)[name], rtol=1e-9)


def test_the_share_comes_from_the_catch_by_fleet_and_sets_the_trust():
    catch = pd.concat(
        pd.DataFrame({"year": YEARS, "fleet": name, "catch": x}) for name, x in {"a": 1, "b": 2, "c": 7}.items()
    )
    stock = two_fleets(catch=catch)
    by_catch, stated = lj.Integrated(stock), lj.Integrated(stock.with_settings({"history.sampled_share": 1}))
    assert Said("sampled_share_from_catch", share=0.3) in by_catch.notes and by_catch.nested.trust == pytest.approx(
        0.65
    )
    assert stated.nested.trust == 1 and "unsampled_l50" not in stated.parameters
    unknown = lj.Integrated(equilibrium_stock(0.4))
    assert Said("sampled_share_unknown") in unknown.notes and unknown.nested.trust == 0.5


@pytest.mark.parametrize("share", [None, 0.3])
def test_a_new_gear_leaves_alone_the_gears_that_are_known_not_to_be_sampled(share):
    model = lj.Integrated(equilibrium_stock(0.4, history={"sampled_share": share} if share else {}))
    p = values_of(model, selectivity_l50=[28], unsampled_l50=0.4, unsampled_dome=0)
    np.testing.assert_allclose(GearChange(28.0)(p, model.data), GearChange()(p, model.data))
    at_30 = np.searchsorted(model.data.body.classes, 30) - 1
    length = model.data.body.classes[at_30 : at_30 + 2].mean()
    others = (1 - equations.project(p, model.data).sampled[0]) * np.interp(length, LENGTH, curve(24, 24 * 1.3))
    assert GearChange(50.0)(p, model.data)[at_30] == pytest.approx(others if share else 0, abs=0.03)


def prior_median(stock):
    return level.prior(lj.Integrated(stock).signs, False)[0]


def test_a_missing_tail_lowers_the_prior_only_as_far_as_it_can_be_believed():
    at_target, heavy = equilibrium_stock(0.175), equilibrium_stock(1.0)
    assert by_loop(LIFE, 0.175 * curve(28, 34))[0] == pytest.approx(0.4, abs=0.03)
    assert lj.Integrated(at_target).signs.tail.open == pytest.approx(0, abs=0.02)
    borrowed = heavy.with_settings({"life_history.growth_source": "borrowed"})
    assert prior_median(heavy) < prior_median(borrowed) < 0.38 < prior_median(at_target)
    assert prior_median(heavy.with_settings({"integrated.selectivity": "dome"})) == pytest.approx(0.38)
    assert prior_median(equilibrium_stock(1.0, {"max_observed_age": 20})) == pytest.approx(0.38)


def test_a_prior_on_linf_moves_the_tail_as_the_same_value_would():
    stock = equilibrium_stock(0.4)
    prior = stock.with_settings({"priors.linf": {"dist": "lognormal", "median": 66.0, "sd_log": 0.05}})
    given = stock.with_settings({"life_history.linf": 66.0})
    assert lj.Integrated(prior).signs.tail.open == pytest.approx(lj.Integrated(given).signs.tail.open, abs=0.04)
    assert prior_median(prior) < prior_median(stock) - 0.03


def test_a_missing_tail_overrules_a_fishery_that_is_said_to_be_managed(tmp_path):
    collapse = lj.assess(equilibrium_stock(1.0, catch=FALLEN, history={"managed": True}))
    assert last(collapse).estimate < 0.2 and Said("tail_against_managed") in collapse.warnings
    collapse.save(tmp_path / "fit.json")
    assert len(lj.load(tmp_path / "fit.json").model.hypotheses) == len(collapse.model.hypotheses) == 4
    rebuilt = lj.assess(equilibrium_stock(0.1, catch=FALLEN, history={"managed": True}))
    assert last(rebuilt).estimate > 0.6 and len(rebuilt.model.hypotheses) == 2


def test_a_fallen_catch_never_raises_the_prior_of_an_open_fishery():
    steady, fallen = (prior_median(equilibrium_stock(0.2, catch=one)) for one in (FALLEN.assign(catch=9.0), FALLEN))
    assert steady < fallen < prior_median(equilibrium_stock(0.2)) + 0.01


def test_the_change_in_spr_is_told_only_where_the_data_show_it():
    effort = pd.DataFrame({"year": YEARS, "effort": np.where(YEARS > 2019, 30, 100)})
    cut, steady = lj.assess(equilibrium_stock(0.4, effort=effort)), lj.assess(equilibrium_stock(0.4))
    drawn = for_draws(quantities.derived, problem_of(cut.model), cut._drawn(2000, np.random.default_rng(0)))
    spr = pd.DataFrame(drawn["spr"], columns=cut.model.stock.years)
    change = spr.loc[:, 2022:].mean(axis=1) - spr.loc[:, 2015:2017].mean(axis=1)
    assert last(cut, "spr_change").estimate == pytest.approx(change.median(), abs=0.02)
    assert last(cut, "p_spr_rose").estimate > 0.95 and 0.3 < last(steady, "p_spr_rose").estimate < 0.7
    assert "SPR very likely rose" in " ".join(str(cut).split()) and "Over the sampled years" not in str(steady)
    one_year = lj.assess(equilibrium_stock(0, lengths=sampled(by_loop(LIFE, 0.4 * curve(28, 34))[2], [2024])))
    assert not one_year.estimates.name.isin(["spr_change", "p_spr_rose"]).any()


def test_the_promised_narrowing_is_near_that_of_a_refit():
    stock = equilibrium_stock(0.4)
    result = lj.assess(stock)
    promised = {row["addition"]: row["narrower_by"] for row in result.tables["additions"]}
    refits = {
        "m": stock.with_settings({"integrated.fix.m": float(last(result, "m").estimate)}),
        "sampled_share": stock.with_settings({"history.sampled_share": 0.6}),
    }
    for name, more in refits.items():
        assert promised[name] == pytest.approx(1 - width(lj.fit(lj.Integrated(more))) / width(result), abs=0.08), name
    with_catch = lj.fit(lj.Integrated(equilibrium_stock(0.4, catch=FALLEN.assign(catch=100.0))))
    assert 0.05 < promised["catch"] < 1 - width(with_catch) / width(result) + 0.08


def test_one_value_of_the_life_history_can_be_held_exactly():
    result = lj.fit(lj.Integrated(equilibrium_stock(0.4, {"max_observed_age": 20}, integrated={"fix": {"m": 0.4}})))
    assert result.parameters["m"] == pytest.approx(0.4) and last(result, "k").lower < last(result, "k").upper
    given = lj.Integrated(equilibrium_stock(0.4, {"max_observed_age": 20, "m": 0.4}))
    assert result.model.life_history == given.life_history

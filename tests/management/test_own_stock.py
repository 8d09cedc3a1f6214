"""The closed loop on an assessment, and the advice that applies what it tested."""

import json

import numpy as np
import pandas as pd
import pytest
from said import Said, refused

import lime_jax as lj
from lime_jax.engine.model.definition import problem_of
from lime_jax.management.loop import monitoring
from lime_jax.management.loop.scores import ranked, standard_of, summarised
from lime_jax.models.integrated import quantities
from lime_jax.progress import Abandoned, unwanted

EXACT = {"compliance": 1, "implementation_cv": 0, "release_mortality": 0.2, "more_sampling": 1}


def run(subject, rules, replicates=10, plan=(), robustness=False, **options):
    overrides = {f"management.{key}": value for key, value in {"years": 10, **dict(plan)}.items()}
    return lj.mse(
        subject, rules, replicates=replicates, overrides=overrides, progress=False, robustness=robustness, **options
    )


def medians(evaluation, name, rule, scenario="base"):
    rows = evaluation.trajectories.query("name == @name and rule == @rule and scenario == @scenario")
    return rows.set_index("year")["median"]


def slot(history):
    return {"minimum_length": 38, "maximum_length": 55, "effort": 0.8}


@pytest.fixture(scope="module")
def exact(fishery):
    rules = {name: name for name in ("no_change", "no_fishing", "effort_cut", "size_limit", "effort_by_mean_length")}
    return run(fishery, rules | {"slot": slot, "quota": lambda history: 20.0}, 200, EXACT | {"years": 30})


def test_the_loops_history_is_the_assessments(exact, fishery):
    """The last year comes from the loop's own step, and those before it from the draws."""
    problem = problem_of(fishery.model)
    drawn = quantities.derived(problem.unpack(fishery._drawn(200, np.random.default_rng(0))), problem.data)
    for name, each_draw in (("spr", 0.02), ("depletion", 0.06)):
        assessed = fishery.estimates.query("name == @name").set_index("year").estimate
        assert medians(exact, name, "no_change")[assessed.index].tolist() == pytest.approx(assessed.tolist(), abs=0.03)
        ratio = exact.replicates.query("rule == 'no_change'")[f"{name}_now"] / drawn[name][:, -1]
        assert np.quantile(abs(ratio - 1), 0.9) < each_draw


def test_fixed_measures_do_what_measures_says(exact, fishery):
    for rule in ("effort_cut", "size_limit"):
        own = exact.trajectories.query("name == 'spr' and rule == @rule and year == 2025").iloc[0]
        assert own.lower < 0.4 < own["median"]
        column = list(exact.results.rule).index(rule)
        assert (exact._arrays["spr"][0, :, column, 1] >= 0.4).mean() == pytest.approx(0.75, abs=0.07)
    proposed = lj.measures(fishery, 0.4, 0.2, minimum_length=38, maximum_length=55, effort=0.8)
    said = proposed.estimates.set_index("name").estimate
    assert medians(exact, "spr", "slot")[2025] == pytest.approx(said["proposed_spr"], rel=0.06)
    assert medians(exact, "catch_over_current", "slot")[2025] / medians(exact, "catch_over_current", "no_change")[
        2025
    ] == pytest.approx(1 + said["first_year_catch_change"], rel=0.06)


def test_yardsticks_quotas_and_steps(exact):
    assert medians(exact, "f_over_current", "no_change").tolist() == pytest.approx([1] * 31)
    assert medians(exact, "depletion", "no_fishing")[2054] == pytest.approx(0.95, abs=0.1)
    assert medians(exact, "catch_over_current", "no_fishing").loc[2025:].max() == 0
    assert medians(exact, "catch_over_current", "quota").loc[2025:].tolist() == pytest.approx([20 / 102] * 30, rel=0.06)
    effort = medians(exact, "f_over_current", "effort_by_mean_length")
    assert 0.8 <= effort[2025] == effort[2029] < 1 and effort[2054] < effort[2030] < effort[2025]


def test_rules_are_scored_and_ranked_by_safety_then_yield(exact):
    results, limit = exact.results.set_index("rule"), exact.settings["reference_points"]["depletion_limit"]
    assert results.p_above_limit.tolist() == pytest.approx(
        (exact._arrays["depletion"][0, ..., 1:] >= limit).mean(axis=(0, 2)), abs=1e-3
    )
    assert (
        results.p_above_limit["no_change"] < results.p_above_limit["effort_cut"] < results.p_above_limit["no_fishing"]
    )
    assert results["rank"]["no_fishing"] == len(results)
    order = results.drop("no_fishing").sort_values("rank")
    assert order.passes.is_monotonic_decreasing and order[~order.passes].p_above_limit.is_monotonic_decreasing
    assert order.index[0] in exact.sections()[0].blocks[0].headline


def test_those_who_do_not_comply_fish_as_today(fishery):
    rules = {"half": lambda history: {"effort": 0.5}, "none_kept": lambda history: {"minimum_length": 1000}}
    found = run(fishery, rules, plan=EXACT | {"compliance": 0.6, "release_mortality": 0})
    assert medians(found, "f_over_current", "half")[2025] == pytest.approx(0.6 * 0.5 + 0.4)
    same = run(fishery, {"less": lambda history: {"effort": 0.4}}, plan=EXACT)
    for name in ("depletion", "catch_over_current"):
        assert medians(found, name, "none_kept").tolist() == pytest.approx(medians(same, name, "less").tolist())


def test_future_data_continue_the_past_with_its_scatter(fishery):
    seen = []

    def watching(history):
        seen.append(history)
        return {"effort": 1}

    run(fishery, watching, 100, EXACT)
    later = [history for history in seen if history.years[-1] == 2029]
    assert len(later) == 100 and {history.previous_effort for history in later} == {1}
    for name, within in (("catch", 0.15), ("index", 0.15), ("mean_length", 0.03)):
        values = np.array([getattr(history, name) for history in later])
        assert np.median(values[:, -5]) == pytest.approx(values[0, -8:-5].mean(), rel=within), name
    # Six hundred independent fish would give a mean length with a CV under 0.01.
    lengths = np.array([history.mean_length[-5] for history in later])
    assert 0.015 < lengths.std() / lengths.mean() < 0.06


def test_samples_vary_as_their_effective_size_says_and_errors_last():
    random, shares = np.random.default_rng(0), np.tile([0.2, 0.3, 0.5], (5000, 1))
    counts = monitoring.measured(shares, np.full(5000, 40.0), random, np.full(5000, 600))
    assert (counts.sum(axis=1) == 600).all()
    assert (counts / 600).var(axis=0) == pytest.approx(shares[0] * (1 - shares[0]) / 40, rel=0.08)
    (future,) = monitoring.continued(np.full((2, 5000), 2.0), np.array([-1.0, 0.0]), 3, [(0.5, 0.8)], random)
    decay = 0.8 ** np.arange(1, 4)
    assert future.mean(axis=1) == pytest.approx(2 * decay, abs=0.02)
    assert future.std(axis=1) == pytest.approx(0.5 * np.sqrt(1 - decay**2), rel=0.04)


def test_the_assessment_is_refitted_to_the_new_data(fishery):
    found = run(fishery, ["effort_by_assess"], 5, EXACT, seed=1)
    effort = found._arrays["f_over_current"][0, :, 0]
    spr = fishery.estimates.query("name == 'spr'").estimate.iloc[-1]
    assert effort[:, 1] == pytest.approx(max(1 + 0.5 * (spr / 0.4 - 1), 0.8))
    assert found.results.no_advice.item() == 0 and np.ptp(effort[:, 6]) > 0.005 and (effort[:, 6] >= 0.639).all()


def test_a_refit_keeps_the_dates_of_past_fish():
    random = np.random.default_rng(0)
    dates = [f"2020-{month:02}-15" for month in random.integers(1, 7, 600)]
    fish = pd.DataFrame({"date": dates, "length": random.normal(40, 5, 600)})
    model = lj.Integrated(lj.Stock(lengths=fish, life_history={"max_observed_age": 9}, data={"bin_width": 2}))
    plan = monitoring.programme(model, 5)
    longer = monitoring.with_future(model, plan, {"lengths": plan.past.repeat(5, axis=0)})
    before, after = model.data.samples, monitoring.reassessing(model, longer).data.samples
    assert len(before.counts) == 6 and len(after.counts) == 11 and longer.years[-1] == 2025
    assert (after.edges == before.edges).all() and (after.counts[:6] == before.counts).all()


def test_a_run_stops_resumes_and_is_saved(fishery, tmp_path):
    rules, options = ["length_step", "no_change"], {"chunk": 5, "out": tmp_path}
    whole = run(fishery, rules, 30)
    asked = unwanted.set(lambda: any((tmp_path / "progress").glob("*.npz")))
    with pytest.raises(Abandoned):
        run(fishery, rules, 30, **options)
    unwanted.reset(asked)
    kept = {path: path.stat().st_mtime_ns for path in (tmp_path / "progress").glob("*.npz")}
    assert 0 < len(kept) < 6
    pd.testing.assert_frame_equal(run(fishery, rules, 30, **options).results, whole.results, rtol=1e-9)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    again = lj.load(tmp_path / "evaluation.npz")
    assert isinstance(again, lj.Evaluation) and str(again) == str(whole)
    assert "4 times as many fish" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert [row["rule"] for row in again.to_dict()["more_sampling"]] == ["length_step"]
    with pytest.raises(lj.InputError, match="other settings"):
        run(fishery, rules, 30, {"compliance": 0.5}, **options)
    alone = run(fishery, "length_step", 30)
    assert alone.results.mean_yield[0] == whole.results.mean_yield[0]


def test_advice_applies_a_rule_as_it_was_tested(fishery):
    stock, rules = fishery.model.stock, ["status_quo", "effort_by_mean_length"]
    settings = {"rules.reference_years": [2018, 2020], "rules.status_quo_share": 0.5, "management.years": 5}
    tested = lj.mse(fishery, rules, replicates=5, overrides=settings, robustness=False, progress=False)
    advice = lj.advise(stock.with_settings({"rules.status_quo_share": 0.9}), tested=tested, draws=100)
    assert advice.estimates.estimate.tolist() == pytest.approx([0.5 * (108 + 97 + 93) / 3])
    first = [row["first"] for row in tested.to_dict()["rules"]]
    assert [words.split(" by weight")[0] for words in first] == [
        "a catch of 49.7",
        f"{advice.regulations['effort_by_mean_length']['effort']:.0%} of today's effort",
    ]
    assert Said("tested_settings_used", unlike="status_quo_share is 0.9 and was tested as 0.5") in advice.warnings
    assert (
        Said("rules_did_not_pass", words="not tested")
        in lj.advise(stock, "length_step", tested=tested, draws=100).warnings
    )
    assert "Effort and size limits" in str(lj.advise(stock, slot, draws=100))


def test_a_tested_rule_reads_the_samples_as_it_did_in_the_test(fishery, fishery_file, tmp_path):
    (tmp_path / "means.csv").write_text(
        "year,mean_length,n\n" + "".join(f"{2015 + i},{50 - i},99\n" for i in range(10))
    )
    with_means = lj.read_stock(fishery_file, {"data.mean_lengths": tmp_path / "means.csv"})
    tested = run(fishery, "length_target", 5, {"years": 5})
    catches = [
        lj.advise(stock, "length_target", tested=evaluation, draws=100).estimates.estimate[0]
        for stock, evaluation in ((fishery.model.stock, tested), (with_means, tested), (with_means, None))
    ]
    assert catches[0] == catches[1] != catches[2]


def test_lengths_alone_test_effort_and_size_but_no_catch(fishery_file, cli):
    stock = lj.read_stock(fishery_file, {"data.catch": None, "data.index": None})
    with refused(Said("rules_lack_data", reasons="status_quo needs a catch")):
        run(stock, "status_quo")
    with pytest.raises(lj.InputError, match="size is unknown"):
        run(stock, lambda history: 50)
    with pytest.raises(lj.InputError, match="Did you mean 'minimum_length'"):
        run(stock, lambda history: {"min_length": 30})
    flags = ["--rule", "proposal", "--set", "management.minimum_length=40", "--replicates", 5, "--no-robustness"]
    status, out, _ = cli("mse", fishery_file, "--json", *flags)
    assert status == 0 and 0 <= json.loads(out)["results"][0]["p_above_limit"] <= 1


def test_an_assessments_inputs_cannot_change_afterwards(fishery):
    with pytest.raises(lj.InputError, match="assess again"):
        lj.mse(fishery, overrides={"life_history.m": 0.3})


def test_a_rule_that_passes_in_more_scenarios_outranks_one_with_more_catch():
    def row(scenario, rule, safety, catch):
        scores = {"p_above_limit": safety, "mean_yield": catch, "yield_variation": 0.1}
        return {"scenario": scenario, "rule": rule, "passes": safety >= 0.8} | scores

    standard = standard_of(
        {"reference_points": {"depletion_limit": 0.2, "depletion_target": 0.4}, "management": {"safe_chance": 0.8}}
    )
    base = [row("base", "bold", 0.85, 1.0), row("base", "careful", 0.95, 0.7), row("base", "rash", 0.5, 1.2)]
    other = [row("lower M", "bold", 0.6, 1.0), row("lower M", "careful", 0.85, 0.7), row("lower M", "rash", 0.3, 1.2)]
    assert [one["rank"] for one in ranked(base, standard)] == [1, 2, 3]
    assert [one["rank"] for one in ranked(base + other, standard)] == [2, 1, 3] * 2


def test_by_default_the_rules_that_refit_nothing_meet_every_scenario(fishery, tmp_path):
    found = run(fishery, ["effort_by_assess", "no_change"], 2, {"years": 5}, robustness=None, out=tmp_path)
    assert found.results.groupby("rule").size().to_dict() == {"effort_by_assess": 1, "no_change": 7}
    assert not found.replicates.isna().any().any() and not found.trajectories.isna().any().any()
    assert lj.load(tmp_path / "evaluation.npz").to_dict() == json.loads(json.dumps(found.to_dict(), allow_nan=False))


@pytest.mark.slow
def test_each_scenario_of_robustness_changes_what_it_says(fishery):
    found = run(fishery, ["effort_cut", "effort_by_lbspr"], 40, EXACT, robustness=None)
    drawn = found.replicates.groupby("scenario").median(numeric_only=True)
    assert (drawn.m[["higher M", "lower M"]] / drawn.m["base"]).tolist() == pytest.approx([1.5, 1 / 1.5], rel=0.1)
    assert drawn.spr_now["lower M"] < drawn.spr_now["base"] < drawn.spr_now[["higher M", "domed gear"]].min()
    f = {scenario: medians(found, "f_over_current", "effort_cut", scenario)[2034] for scenario in drawn.index}
    assert f["creeping catchability"] == pytest.approx(f["base"] * np.exp(0.2))
    assert f["poor compliance"] == pytest.approx((f["base"] + 1) / 2)
    failed, usual = (medians(found, "depletion", "effort_cut", name) for name in ("failed recruitment", "base"))
    assert failed[2025] == usual[2025] and failed[2034] < 0.7 * usual[2034]
    lbspr = found.replicates.query("rule == 'effort_by_lbspr'")
    assert lbspr.no_advice.sum() == 0 and medians(found, "f_over_current", "effort_by_lbspr")[2034] < 0.8
    assert len(found.plot("robustness").axes) == 1


@pytest.mark.slow
def test_dask_gives_the_same_answer(fishery):
    pytest.importorskip("distributed")
    rules, plan = ["effort_by_assess", slot], {"more_sampling": 1}
    assert run(fishery, rules, 2, plan, workers=1).to_dict() == run(fishery, rules, 2, plan).to_dict()


def test_one_stock_that_recovers_from_collapse_does_not_set_the_catch():
    catches = np.append(np.random.default_rng(0).normal(1.0, 0.2, 9999), 1e6)
    found = summarised({"late_yield": catches})
    assert found["late_yield"] == pytest.approx(1.0, abs=0.01)
    assert found["late_yield_se"] == pytest.approx(0.2 * np.sqrt(np.pi / 2 / 10_000), rel=0.3)

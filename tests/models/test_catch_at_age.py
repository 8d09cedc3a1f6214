import numpy as np
import pytest
from said import Said, refused
from scipy import stats
from stocks_by_loops import FISHING, GROUPER, AgeLoops, age_stock, age_tables

import lime_jax as lj
from lime_jax.engine.runtime.programs import call
from lime_jax.models.catch_at_age.equations import derived, observations

TRUTH = dict(f=FISHING, r0=1e4, q=np.array([1e-3]), selectivity_a50=3.0, selectivity_age_width=1.0)


@pytest.fixture(scope="module")
def noisy_fit():
    return lj.fit(lj.CatchAtAge(age_stock(seed=1)))


def at_truth(function, model, **changes):
    return call(function, model._problem.values | TRUTH | changes, model.data)


def log_probs(p, data):
    return {name: one.log_prob() for name, one in observations(p, data).items()}


def test_the_likelihood_is_that_of_a_plain_loop():
    tables, loops = age_tables(seed=1), AgeLoops()
    numbers, caught = loops.history()
    terms = at_truth(log_probs, lj.CatchAtAge(age_stock(tables=tables)))
    counts = tables["lengths"]["count"].to_numpy().reshape(len(FISHING), -1)
    expected = {
        "lengths": sum(map(stats.multinomial.logpmf, counts, counts.sum(axis=1), loops.at_length(caught))),
        "catch": stats.lognorm.logpdf(tables["catch"]["catch"], 0.05, scale=caught @ loops.weight).sum(),
        "index": stats.lognorm.logpdf(tables["index"]["index"], 0.2, scale=1e-3 * numbers @ loops.weight).sum(),
    }
    assert {name: term.sum() for name, term in terms.items()} == pytest.approx(expected, abs=1e-3)


def test_reference_points_and_the_control_rule():
    loops, found = AgeLoops(), at_truth(derived, lj.CatchAtAge(age_stock(seed=1)))
    points, spawners = loops.msy(0.5), loops.history()[0] @ loops.spawning
    assert {name: found[name] for name in points} == pytest.approx(points, rel=1e-4)
    status = spawners / ((1 - GROUPER["m"]) * points["ssb_msy"])
    assert status.min() < 1 < status.max()
    np.testing.assert_allclose(found["ssb_over_msst"], status, rtol=1e-4)
    np.testing.assert_allclose(found["f_over_mfmt"], FISHING / (points["fmsy"] * np.minimum(status, 1)), rtol=1e-4)


def test_exact_data_give_back_the_truth_from_wrong_starting_values():
    fit = lj.fit(lj.CatchAtAge(age_stock(life=dict(linf=110, k=0.15, t0=0.3, steepness=0.85))))
    expected = AgeLoops().msy(0.5) | {name: GROUPER[name] for name in ("linf", "k", "t0", "steepness")}
    assert fit.converged and {name: fit.solution.estimates[name] for name in expected} == pytest.approx(expected, 0.002)
    np.testing.assert_allclose(fit.solution.estimates["f"], FISHING, rtol=0.002)


def test_a_noisy_fit_holds_the_truth_in_its_intervals_and_survives_saving(noisy_fit, tmp_path):
    rows = noisy_fit.estimates.groupby("name").last()
    assert noisy_fit.converged and not noisy_fit.warnings
    for name, truth in (AgeLoops().msy(0.5) | {"f": FISHING[-1]}).items():
        assert rows.lower[name] < truth < rows.upper[name] < 2.5 * truth
    loaded = lj.load(noisy_fit.save(tmp_path / "fit.json"))
    assert loaded.to_dict() == noisy_fit.to_dict() and isinstance(loaded.model, lj.CatchAtAge)
    assert "MSST" in loaded.report(tmp_path / "report.html").read_text(encoding="utf-8")


def test_year_classes_in_the_lengths_are_warned_of():
    tables, loops = age_tables(seed=1), AgeLoops()
    random = np.random.default_rng(2)
    caught = loops.history()[1]
    cohort = np.arange(len(caught))[:, None] - np.arange(caught.shape[1])
    strength = np.exp(random.normal(0, 0.6, 40))[cohort]
    tables["lengths"]["count"] = random.multinomial(500, loops.at_length(caught * strength)).ravel()
    assert Said("mean_length_strays") in lj.fit(lj.CatchAtAge(age_stock(tables=tables))).warnings


def test_what_it_cannot_use_is_refused_by_name():
    tables = age_tables(seed=1)
    with refused(Said("needs_catch_and_index")):
        lj.CatchAtAge(age_stock(tables={"lengths": tables["lengths"], "catch": tables["catch"]}))
    with refused(Said("needs_whole_catch", years=[2003])):
        lj.CatchAtAge(age_stock(tables=tables | {"catch": tables["catch"].drop(3)}))
    with pytest.raises(lj.InputError, match="Did you mean 'steepness'"):
        lj.CatchAtAge(age_stock(fix={"stepness": 0.7}))


@pytest.mark.slow
def test_it_is_diagnosed_and_its_intervals_cover(noisy_fit):
    checked = lj.diagnose(noisy_fit, ["residuals", "retrospective", "sensitivity"], peels=2, progress=False)
    assert checked.verdicts.set_index("check").outcome["residuals"] == "pass"
    assert checked.table("sensitivity").converged.all() and (checked.table("retrospective").peels == 2).all()
    results = lj.study(noisy_fit, replicates=100, quantities=["msy", "ssb_over_msst"], progress=False).results
    assert (results.converged > 0.9).all() and (abs(results.mre) < 0.1).all() and (results.coverage_95 > 0.85).all()


@pytest.mark.slow
def test_the_posterior_agrees_with_the_fit():
    model = lj.CatchAtAge(age_stock(seed=1, fix={"t0": -0.5}))
    posterior = lj.sample(model, chains=2, warmup=300, draws=300, progress=False)
    sampled, fitted = (x.estimates.groupby("name").last() for x in (posterior, lj.fit(model)))
    for name in ("msy", "ssb_over_msst", "linf"):
        assert abs(sampled.estimate[name] - fitted.estimate[name]) < fitted.se[name]
        assert sampled.se[name] == pytest.approx(fitted.se[name], rel=0.35)

import numpy as np
import pytest
from stocks_by_loops import biomass_by_loop

import lime_jax as lj
from lime_jax.studies.design import located, read_design
from lime_jax.studies.trials import quantities_of, trial_of


def factors(**levels):
    return {f"factors.{key}": value if isinstance(value, list) else [value] for key, value in levels.items()}


def samples(name, count, settings=(), **levels):
    design = read_design(located(name), factors(**levels) | dict(settings))
    return [trial_of(design, cell, quantities_of(design), 0).samples(np.arange(count)) for cell in design.cells]


def test_the_warsaw_grouper_has_the_reference_points_of_the_thesis():
    published = {"msy": 6.862e10, "fmsy": 0.044, "ssb_msy": 1.269e12}  # Heery (2007), Table 2.8
    levels = dict(species="warsaw_grouper", trajectory="declining", sampler="fair")
    design = read_design(located("length-bias"), factors(**levels))
    truth = trial_of(design, design.cells[0], tuple(published), 0).samples(np.arange(1))[1]
    np.testing.assert_allclose(truth[0], list(published.values()), rtol=0.01)


def test_a_sampler_thins_the_lengths_by_its_curve():
    cells = samples("length-bias", 1, {"operating_model.f_noise": 0}, species="gag", trajectory="declining",
                    sampler=["fair", "a2", "b3"])  # fmt: skip
    fair, *biased = (sample.lengths[0, -1, 0, 0] for sample, _ in cells)
    length = (np.arange(26) + 0.5) * 1.3 / 26
    for counts, (l50, width) in zip(biased, [(0.75, -0.2), (0.35, 0.2)], strict=True):
        kept = fair / (1 + 19 ** ((l50 - length) / width))
        np.testing.assert_allclose(counts, kept / kept.sum() * fair.sum(), rtol=1e-9)


def test_samplers_reach_limes_lengths_and_mean_lengths():
    levels = dict(life_history="medium", scenario="equilibrium", sampler=["a3", "fair", "b4"])
    counts = [sample.lengths.sum(axis=(0, 1, 2, 3)) for sample, _ in samples("length-bias-lime", 50, **levels)]
    assert (np.diff([each @ np.arange(len(each)) / each.sum() for each in counts]) > 2).all()
    levels = dict(species="red_hind", change="increase", years=6, fish=500, variation="none", estimator="beverton_holt")
    small, fair, large = (
        samples("sampling-design", 20, {"operating_model.sampler_misses": missed}, **levels)[0][0].mean_length.mean()
        for missed in ("large", "none", "small")
    )
    assert small < 0.97 * fair and large > 1.01 * fair


def test_misreporting_changes_the_catch_that_is_seen_and_not_the_stock():
    exact = {"operating_model.sigma_process": 0, "operating_model.sigma_index": 0}
    (full, _), (rising, _) = samples(
        "catch-misreporting", 1, exact, reporting=["full", "rising"], estimator="production"
    )
    np.testing.assert_allclose(rising.catch.ravel(), full.catch.ravel() * np.linspace(0.4, 0.9, 35))
    np.testing.assert_allclose(rising.index.ravel(), 0.01 * biomass_by_loop(full.catch.ravel()), rtol=1e-3)


@pytest.mark.slow
def test_fair_lengths_recover_the_truth_and_missing_large_fish_look_like_overfishing():
    levels = factors(species="black_sea_bass", trajectory="declining", sampler=["fair", "a3"])
    results = lj.study("length-bias", replicates=4, overrides=levels, progress=False).results
    fair, biased = (results[results.sampler == level].set_index("quantity") for level in ("fair", "a3"))
    assert (fair.converged == 1).all() and fair.mare.max() < 0.01
    assert biased.mre["ssb_over_msst"] < -0.1 and biased.mre["f_over_mfmt"] > 0.1


@pytest.mark.slow
def test_only_a_trend_in_reporting_biases_status():
    exact = {"operating_model.sigma_process": 0.001, "operating_model.sigma_index": 0.001}
    study = lj.study(
        "catch-misreporting", replicates=5, overrides=exact | factors(estimator="production"), progress=False
    )
    error = study.results.pivot(index="reporting", columns="quantity", values="mre")
    assert list(error.msy[["full", "under", "over"]]) == pytest.approx([0, -0.5, 0.5], abs=0.01)
    assert abs(error.loc[["full", "under", "over"], ["b_over_bmsy", "u_over_umsy"]]).max(axis=None) < 0.01
    assert error.u_over_umsy["rising"] > 0.2 and error.u_over_umsy["falling"] < -0.2

"""Gedamke-Hoenig and Beverton-Holt against numerical integration, SciPy's optimiser and MLZ's answers."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from said import Said, refused
from scipy.integrate import quad
from scipy.optimize import least_squares, minimize

import lime_jax as lj
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.optimise.solve import solve_traced
from lime_jax.engine.runtime.programs import compiler_options
from lime_jax.models.mean_length.equations import MeanLengthData, mean_length

LINF, K, LC, M = 80.0, 0.2, 30.0, 0.2
LIFE = dict(linf=LINF, k=K, m=M, maturity_l50=35.0, maturity_l95=42.0)
YEARS = np.arange(1995, 2020)
FISH = np.resize([80.0, 150.0, 300.0], len(YEARS))


def integrated_mean(year, z, changes):
    """The mean over ages of fish that entered at lc, each thinned by the mortality it has lived through."""
    starts, ends = np.array([-np.inf, *changes]), np.array([*changes, np.inf])

    def alive(age):
        return np.exp(-np.clip(np.minimum(ends, year) - np.maximum(starts, year - age), 0, None) @ z)

    kinks = [year - change for change in changes if change < year]
    lengths = quad(lambda age: alive(age) * (LINF - (LINF - LC) * np.exp(-K * age)), 0, 400, points=[*kinks, 60])
    return lengths[0] / quad(alive, 0, 400, points=[*kinks, 60])[0]


def expected(z, changes):
    return mean_length(list(z), list(changes), LIFE, MeanLengthData(YEARS * 1.0, FISH, FISH, LC))


def noisy(z, changes, seed=1):
    return expected(z, changes) + 6 / np.sqrt(FISH) * np.random.default_rng(seed).standard_normal(len(YEARS))


def stock_of(means, life=LIFE, **options):
    table = pd.DataFrame({"year": YEARS[: len(means)], "mean_length": means, "n": FISH[: len(means)]}).dropna()
    return lj.Stock(mean_lengths=table, life_history=life, mean_length={"lc": LC} | options)


def fitted(means, **options):
    return lj.fit(lj.GedamkeHoenig(stock_of(means, **({"change_points": 1} | options))))


def best_by_scipy(means):
    """The least sum of squares for one change, from a start in every other year."""
    seen = np.isfinite(means)
    fits = [
        least_squares(
            lambda x: (np.sqrt(FISH) * (expected(x[:2], [x[2] + 2000]) - means))[seen],
            [0.4, 0.5, year - 2000.0],
            bounds=([0.01, 0.01, -15], [5, 5, 18]),
            ftol=1e-12,
        )
        for year in YEARS[:-2:2]
    ]
    best = min(fits, key=lambda fit: fit.cost)
    return best.x + np.array([0, 0, 2000]), nll_of(means, best.x[:2], [best.x[2] + 2000], np.sqrt(np.mean(best.fun**2)))


def nll_of(means, z, changes, sigma):
    sd = sigma / np.sqrt(FISH)
    return np.nansum(0.5 * ((means - expected(z, changes)) / sd) ** 2 + np.log(sd * np.sqrt(2 * np.pi)))


@pytest.fixture(scope="module")
def means():
    series = noisy([0.3, 0.7], [2006.4])
    series[[4, 15]] = np.nan
    return series


@pytest.fixture(scope="module")
def fit(means):
    return fitted(means)


@pytest.mark.parametrize("changes", range(5))
def test_mean_length_is_the_integral_over_ages(changes):
    random = np.random.default_rng(changes)
    z, years = random.uniform(0.1, 1.5, changes + 1), np.sort(random.uniform(1990, 2018, changes))
    wanted = [integrated_mean(year, z, years) for year in YEARS[::4]]
    np.testing.assert_allclose(expected(z, years[::-1])[::4], wanted, rtol=1e-7)


def test_a_series_with_gaps_gets_the_global_optimum(means, fit):
    best, nll = best_by_scipy(means)
    found = fit.solution.estimates
    assert fit.converged
    assert fit.nll == pytest.approx(nll, abs=1e-6)
    np.testing.assert_allclose([*found["z"], *found["change_year"]], best, atol=1e-3)
    assert Said("years_without_fish_above_lc", years=[1999, 2010]) in fit.notes


def test_standard_errors_follow_the_curvature_by_differences(means, fit):
    found, se = fit.solution.estimates, fit.solution.se
    x, steps = np.array([*found["z"], *found["change_year"], found["sigma"]]), np.diag([1e-4, 1e-4, 1e-3, 1e-3])

    def nll(x):
        return nll_of(means, x[:2], x[2:3], x[3])

    hessian = [
        [(nll(x + a + b) - nll(x + a - b) - nll(x - a + b) + nll(x - a - b)) / (4 * a.sum() * b.sum()) for b in steps]
        for a in steps
    ]
    wanted = np.sqrt(np.diag(np.linalg.inv(hessian)))
    np.testing.assert_allclose([*se["z"], *se["change_year"], se["sigma"]], wanted, rtol=1e-3)


def test_f_and_spr_follow_from_z(fit):
    found = fit.solution.estimates
    age = np.arange(0.0005, 120, 0.001)
    length = LINF * (1 - np.exp(-K * age))
    eggs = length**3 / (1 + np.exp(-np.log(19) * (length - 35) / 7)) * np.exp(-M * age)
    fished_for = np.clip(age + np.log(1 - LC / LINF) / K, 0, None)
    spr = [eggs @ np.exp(-(z - M) * fished_for) / eggs.sum() for z in found["z"]]
    np.testing.assert_allclose(found["period_spr"], spr, rtol=2e-3)
    np.testing.assert_allclose(found["period_f_over_m"], found["z"] / M - 1)
    np.testing.assert_allclose(found["f"], found["z"][(found["change_year"] <= YEARS) * 1] - M)


def test_the_tables_hold_criteria_residuals_and_the_profile(means, fit):
    (row,) = fit.tables["aic"]
    assert row["aic"] == pytest.approx(2 * fit.nll + 8)
    assert row["aicc"] == pytest.approx(row["aic"] + 2 * 4 * 5 / (23 - 4 - 1))
    residuals = pd.DataFrame(fit.tables["residuals"])
    np.testing.assert_allclose(residuals.predicted + residuals.residual, means[np.isfinite(means)])
    assert (residuals.standardised**2).mean() == pytest.approx(1, abs=1e-4)
    profile = pd.DataFrame(fit.tables["profile"]).set_index("change_year")
    given = fitted(means, change_years=[2003])
    assert profile.nll[2003] == pytest.approx(given.nll, abs=1e-3)
    assert profile.delta_nll.idxmin() == round(fit.solution.estimates["change_year"][0])
    assert given.aic == pytest.approx(2 * given.nll + 6)


def test_a_saved_fit_keeps_its_tables(fit, tmp_path):
    loaded = lj.load(fit.save(tmp_path / "fit.json"))
    assert loaded.to_dict() == fit.to_dict()
    assert isinstance(loaded.model, lj.GedamkeHoenig)


@pytest.mark.parametrize(
    ("z", "change", "words"),
    [
        ([0.1, 0.6], 2005, Said("z_below_m")),
        ([0.3, 1.2], 2016.5, Said("last_change_late")),
        ([0.4, 40.0], 2005, Said("z_at_bound", end="upper")),
    ],
)
def test_doubtful_fits_are_flagged(fit, z, change, words):
    assert words in fitted(noisy(z, [change])).warnings
    assert words not in fit.warnings


def test_a_mean_outside_the_possible_range_is_explained():
    series = noisy([0.5], [])
    series[[2, 5]] = 29.0, 81.0
    fit = fitted(series)
    assert Said("mean_not_above_lc", lc=30, years=[1997]) in fit.warnings
    assert Said("mean_not_below_linf", linf=80, years=[2000]) in fit.warnings
    assert np.isfinite(fit.solution.estimates["z"]).all()
    assert not {1997, 2000} & set(lj.BevertonHolt(stock_of(series, by_year=True)).data.years)


@pytest.mark.parametrize(
    ("series", "options", "expected"),
    [
        (np.full(10, 85.0), {}, Said("z_cannot_be_estimated")),
        (np.full(10, 45.0), {"lc": None}, Said("needs_lc")),
        (np.full(10, 45.0), {"lc": 90.0}, Said("lc_not_below_linf")),
        (np.full(5, 45.0), {"change_points": 2}, Said("too_many_change_points", needed=6)),
        (np.full(10, 45.0), {"change_years": [5]}, Said("change_year_out_of_range")),
        (np.full(10, 45.0), {"change_years": [2000, 2000]}, Said("change_year_twice")),
        (np.full(10, 45.0), {"change_years": [2000], "change_points": 2}, Said("change_years_do_not_match", listed=1)),
    ],
)
def test_bad_input_is_refused(series, options, expected):
    with refused(expected):
        lj.GedamkeHoenig(stock_of(series, **options))


def test_beverton_holt_from_lengths_is_the_closed_form_at_every_lc():
    random = np.random.default_rng(0)
    year = np.repeat([2001, 2002, 2004], 3000)
    length = np.round(LINF - (LINF - LC) * np.exp(-K * random.exponential(1 / 0.8, len(year))), 1)
    fish = pd.DataFrame({"year": year, "length": length})
    stock = lj.Stock(lengths=fish, life_history=LIFE, data={"bin_width": 2}, mean_length={"by_year": True})
    fit = lj.fit(lj.BevertonHolt(stock))
    assert Said("lc_from_mode", lc=30) in fit.warnings
    by_year = fish.groupby("year").length
    np.testing.assert_allclose(fit.solution.estimates["z"], K * (LINF - by_year.mean()) / (by_year.mean() - LC))
    slope = K * (LINF - LC) / (by_year.mean() - LC) ** 2
    np.testing.assert_allclose(fit.solution.se["z"], slope * by_year.sem(), rtol=1e-5)
    assert len(fit.tables["lc_sensitivity"]) == 7
    for row in fit.tables["lc_sensitivity"]:
        mean = length[(year == 2004) & (length >= row["lc"])].mean()
        assert row["latest_z"] == pytest.approx(K * (LINF - mean) / (mean - row["lc"]))


def batch_of(model, truth, replicates):
    problem = problem_of(model)

    def replicate(key):
        data = problem.functions.simulate(key, problem.values | truth, problem.data)
        return data.mean, solve_traced(problem.with_data(data))

    keys = jax.random.split(jax.random.key(0), replicates)
    lowered = jax.jit(jax.vmap(replicate)).lower(keys)
    assert "callback" not in lowered.as_text()
    return jax.tree.map(np.asarray, lowered.compile(compiler_options("quick"))(keys))


def test_a_batch_finds_each_optimum_and_its_intervals_cover(x64):
    truth = dict(z=np.array([0.3, 0.7]), change_year=np.array([2006.4]), sigma=np.array(6.0))
    series, fits = batch_of(
        lj.GedamkeHoenig(stock_of(noisy([0.5], []), {"linf": LINF, "k": K}, change_points=1)), truth, 200
    )
    assert fits.converged.all()
    np.testing.assert_allclose(fits.nll[:2], [best_by_scipy(one)[1] for one in series[:2]], atol=1e-6)
    # With 21 degrees of freedom and the maximum-likelihood sigma, 1.96 SEs cover 91%.
    assert 0.86 < (abs(fits.estimates["z"] - truth["z"]) < 1.96 * fits.se["z"]).mean() < 0.96


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "options"),
    [(lj.GedamkeHoenig, {"change_years": [2006]}), (lj.BevertonHolt, {}), (lj.BevertonHolt, {"by_year": True})],
)
def test_the_other_forms_run_in_a_batch(x64, kind, options):
    model = kind(stock_of(noisy([0.5], []), **options))
    z = np.linspace(0.4, 0.8, len(model.parameters["z"].value))
    _, fits = batch_of(model, {"z": z}, 200)
    assert fits.converged.all()
    np.testing.assert_allclose(fits.estimates["z"].mean(axis=0), z, rtol=0.03)


@pytest.mark.slow
def test_aicc_supports_two_real_changes_and_a_spurious_third_is_flagged():
    fit = lj.fit(lj.GedamkeHoenig(stock_of(noisy([0.3, 0.9, 0.4], [2002, 2010]))))
    table = pd.DataFrame(fit.tables["aic"]).set_index("change_points")
    assert (table.aicc[[0, 1]] > table.aicc[2] + 20).all()
    np.testing.assert_allclose(fit.solution.estimates["change_year"][:2], [2002, 2010], atol=1)
    # The last mean of this series is an outlier, and AICc gives it a change of its own.
    assert table.aicc.idxmin() == len(fit.solution.estimates["change_year"]) == 3
    assert Said("last_change_late") in fit.warnings


@pytest.mark.slow
def test_rates_that_fall_between_samples_get_no_interval():
    series = noisy([0.3], [])
    series[6:-2] = np.nan
    series[-2:] = expected([0.3, 0.5], [2008])[-2:]
    fit = fitted(series, change_points=None, change_years=[2002, 2008, 2014])
    assert Said("rates_undetermined") in fit.warnings
    assert np.isnan(fit.solution.se["z"]).tolist() == [False, True, True, True]


@pytest.mark.slow
def test_a_prior_on_growth_is_a_penalty_that_widens_the_intervals(means, fit):
    import numpyro.distributions as dist

    def penalised(x):
        z, k, sd = np.exp(x[:2]), K * np.exp(x[2]), np.exp(x[3]) / np.sqrt(FISH)
        errors = mean_length(list(z), [2000 + x[4]], {"linf": LINF, "k": k}, fit.model.data) - means
        return np.nansum(0.5 * (errors / sd) ** 2 + np.log(sd)) + 0.5 * (x[2] / 0.2) ** 2

    wider = lj.fit(fit.model, priors={"k": dist.LogNormal(np.log(K), 0.2)})
    assert wider.converged
    best = minimize(penalised, [-1, -0.5, 0, 2, 6]).x
    np.testing.assert_allclose(wider.solution.estimates["z"], np.exp(best[:2]), rtol=1e-3)
    assert (wider.solution.se["z"] > 2 * fit.solution.se["z"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["goosefish", "silk-snapper"])
def test_agrees_with_mlz(shared, name):
    folder = shared / "reference" / name
    for wanted in json.loads((folder / "expected-mean-length.json").read_text()):
        stock = lj.read_stock(folder / "stock.toml", {"mean_length.change_points": wanted["change_points"]})
        fit = lj.fit(lj.GedamkeHoenig(stock))
        assert fit.converged
        assert fit.nll < wanted["nll"] + 1e-3
        if fit.nll > wanted["nll"] - 1e-3:
            np.testing.assert_allclose(fit.solution.estimates["z"], wanted["estimates"]["z"]["estimate"], rtol=5e-3)


def test_a_prior_on_m_gives_f_where_the_stock_has_no_m():
    import numpyro.distributions as dist

    means = pd.DataFrame({"year": range(2010, 2022), "mean_length": 40 + np.tile([0.3, -0.3], 6), "n": 100})
    stock = lj.Stock(
        mean_lengths=means, life_history={"linf": 60, "k": 0.2}, mean_length={"lc": 30, "change_points": 0}
    )
    found = lj.fit(lj.GedamkeHoenig(stock), priors={"m": dist.LogNormal(np.log(0.15), 0.2)}).solution
    assert found.estimates["f"][-1] == pytest.approx(0.2 * 20 / 10 - 0.15, abs=1e-3)
    assert found.se["f"][-1] == pytest.approx(np.hypot(found.se["z"][-1], 0.15 * 0.2), rel=1e-3)

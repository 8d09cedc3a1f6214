"""LB-SPR against NumPy loops, a Kalman smoother and the R package's answers."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from said import Said, refused

import lime_jax as lj
from lime_jax.assessment.fit import fit_model
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.optimise.solve import solve_traced
from lime_jax.engine.runtime.programs import compiler_options

LIFE = dict(linf=60.0, k=0.2, m=0.3, maturity_l50=32.0, maturity_l95=38.0)
EDGES = np.arange(0, 80, 2.0)
MIDDLE = EDGES[1:] - 1
YEARS = np.array([2001, 2002, 2003, 2006])
TRUTH = np.array([[0.5, 25, 31], [1.0, 27, 32], [2.5, 30, 36], [1.5, 24, 30]])  # F/M, l50, l95


def logistic(length, l50, l95):
    return 1 / (1 + np.exp(-np.log(19) * (length - l50) / (l95 - l50)))


def standing(relative_f):
    """Each group's Linf, and its numbers in each bin."""
    for deviate in np.linspace(-2, 2, 13):
        linf, alive, numbers = 60 * (1 + 0.1 * deviate), np.exp(-0.5 * deviate**2), np.zeros(len(MIDDLE))
        for i in np.flatnonzero(linf > EDGES[:-1]):
            z = 1.5 * (1 + relative_f[i])
            left = alive * (max(linf - EDGES[i + 1], 0) / (linf - EDGES[i])) ** z
            numbers[i], alive = (alive - left) / z, left
        yield linf, numbers


def shares(f, l50, l95):
    caught = sum(numbers for _, numbers in standing(f * logistic(EDGES[:-1], l50, l95))) * logistic(MIDDLE, l50, l95)
    return caught / caught.sum()


def spr(f, l50, l95):
    fished, unfished = (
        sum(n @ (logistic(MIDDLE * 60 / linf, 32, 38) * MIDDLE**3) for linf, n in standing(rate))
        for rate in (f * logistic(EDGES[:-1] - 1, l50, l95), 0 * MIDDLE)
    )
    return fished / unfished


def stock_of(counts, life=LIFE):
    table = pd.DataFrame({"year": np.repeat(YEARS, len(MIDDLE)), "length": np.tile(MIDDLE, 4), "count": counts.ravel()})
    return lj.Stock(lengths=table, life_history=life, data={"bin_width": 2, "bin_labels": "mid"})


def fitted(counts):
    return fit_model(lj.Lbspr(stock_of(counts)), once=True)


@pytest.fixture(scope="module")
def counts():
    return np.array([2000 * shares(*truth) for truth in TRUTH])


@pytest.fixture(scope="module")
def fit(counts):
    return fitted(counts)


def test_the_simulator_follows_the_loops(counts):
    model = lj.Lbspr(stock_of(counts))
    table = model.simulate_lengths(*TRUTH.T, fish=500, seed=1)
    np.testing.assert_allclose(table.proportion, counts.ravel() / 2000, atol=1e-12)
    np.testing.assert_allclose(table.groupby("year").spr.first(), [spr(*truth) for truth in TRUTH])
    assert table.groupby("year")["count"].sum().tolist() == [500] * 4
    with pytest.raises(lj.InputError, match="selectivity_l50 < selectivity_l95"):
        model.simulate_lengths(1, 30, 25)


def test_exact_compositions_give_back_the_truth(fit):
    found = fit.solution.estimates
    assert fit.converged
    assert fit.warnings == fit.model.stock.warnings  # the reader remarks on the fractional counts
    np.testing.assert_allclose(
        [found[n] for n in ("f_over_m", "selectivity_l50", "selectivity_l95")], TRUTH.T, rtol=2e-3
    )
    np.testing.assert_allclose(found["spr"], [spr(*truth) for truth in TRUTH], atol=5e-4)
    assert fit.estimates.query("name == 'spr'").year.tolist() == YEARS.tolist()


def test_standard_errors_follow_the_fisher_information(fit):
    for year, truth in enumerate(TRUTH):
        slopes, gradient = (
            np.array([(function(*truth + step) - function(*truth - step)) / 2e-5 for step in 1e-5 * np.eye(3)])
            for function in (shares, spr)
        )
        covariance = np.linalg.inv(2000 * slopes / (shares(*truth) + 1e-12) @ slopes.T)
        found = [fit.solution.se[name][year] for name in ("f_over_m", "selectivity_l50", "selectivity_l95", "spr")]
        np.testing.assert_allclose(found, np.sqrt([*np.diag(covariance), gradient @ covariance @ gradient]), rtol=0.01)


def test_the_smoothed_series_is_a_kalman_smoother_across_the_gap(fit):
    estimate, se = fit.solution.estimates["f_over_m"], fit.solution.se["f_over_m"]
    seen, noise, steps = np.log(estimate), (se / estimate) ** 2, 0.1 * np.diff(YEARS)
    level, variance = seen.copy(), noise.copy()
    for i in range(1, 4):
        gain = (variance[i - 1] + steps[i - 1]) / (variance[i - 1] + steps[i - 1] + noise[i])
        level[i], variance[i] = level[i - 1] + gain * (seen[i] - level[i - 1]), gain * noise[i]
    for i in (2, 1, 0):
        gain = variance[i] / (variance[i] + steps[i])
        level[i] += gain * (level[i + 1] - level[i])
        variance[i] += gain**2 * (variance[i + 1] - variance[i] - steps[i])
    np.testing.assert_allclose(fit.solution.estimates["f_over_m_smoothed"], np.exp(level))
    np.testing.assert_allclose(fit.solution.se["f_over_m_smoothed"], np.exp(level) * np.sqrt(variance))


def test_a_wild_year_is_flagged_and_leaves_the_others_alone(counts, fit):
    wild = counts.copy()
    wild[1] = np.where(abs(MIDDLE - 55) < 3, 3, 0)
    other, kept = fitted(wild), [0, 2, 3]
    assert Said("too_few_fish", fewest=50, years=[2002]) in other.warnings
    assert Said("late_selection", most=0.85, when="in 2002") in other.warnings
    np.testing.assert_allclose(other.solution.estimates["spr"][kept], fit.solution.estimates["spr"][kept])
    smoothed = other.solution.estimates["f_over_m_smoothed"]
    assert TRUTH[0, 0] < smoothed[1] < TRUTH[2, 0]


def test_more_large_fish_than_an_unfished_stock_has_is_flagged(counts):
    large = counts.copy()
    large[0] = 2000 * shares(-0.3, 25, 31)
    assert Said("lbspr_unfished", years=[2001.0]) in fitted(large).warnings


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ({"m": None}, Said("method_needs", missing=["m"])),
        ({"cv_length": 0.6}, Said("lbspr_cv_too_high")),
        ({"maturity_l50": 61, "maturity_l95": 70}, Said("lbspr_maturity_above_linf")),
    ],
)
def test_bad_life_history_is_refused(counts, change, expected):
    with refused(expected):
        lj.Lbspr(stock_of(counts, LIFE | change))


@pytest.mark.slow
def test_intervals_cover_in_a_batch(x64, counts):
    problem = problem_of(lj.Lbspr(stock_of(counts)))
    truth = dict(f_over_m=TRUTH[:, 0], selectivity_l50=TRUTH[:, 1], selectivity_width=TRUTH[:, 2] - TRUTH[:, 1])

    def replicate(key):
        return solve_traced(problem.with_data(problem.functions.simulate(key, problem.values | truth, problem.data)))

    keys = jax.random.split(jax.random.key(0), 200)
    lowered = jax.jit(jax.vmap(replicate)).lower(keys)
    assert "callback" not in lowered.as_text()
    fits = lowered.compile(compiler_options("tuned"))(keys)
    assert fits.converged.all()
    errors = (fits.estimates["spr"] - np.array([spr(*truth) for truth in TRUTH])) / fits.se["spr"]
    assert 0.925 < (abs(errors) < 1.96).mean() < 0.975


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rockfish", "costa-rica-snapper", "snapper-rich"])
def test_agrees_with_the_r_package(shared, name):
    folder = shared / "reference" / name
    wanted = json.loads((folder / "expected-lbspr.json").read_text())["estimates"]
    fit = fit_model(lj.Lbspr(lj.read_stock(folder / "stock.toml")), once=True)
    np.testing.assert_allclose(fit.solution.estimates["spr"], wanted["spr"]["estimate"], atol=0.005)

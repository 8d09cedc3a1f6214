import numpy as np
import pandas as pd
import pytest
from said import Said, refused
from scipy import optimize, stats
from stocks_by_loops import CATCH, biomass_by_loop, production_stock

import lime_jax as lj
from lime_jax.engine.runtime.programs import call
from lime_jax.models.production.equations import derived

BMSY = 1000 * 1.188 ** (-1 / 0.188)


def fitted(**settings):
    return lj.fit(lj.Production(production_stock(**settings)))


@pytest.fixture(scope="module")
def state_space():
    return fitted(index_sd=0.1, process_sd=0.08, seed=3, process_error=True)


@pytest.mark.parametrize("process_error", [False, True])
def test_nearly_exact_data_give_back_the_truth(process_error):
    fit = fitted(index_sd=0.001, process_sd=0.001 * process_error, process_error=process_error)
    found, biomass = fit.solution.estimates, biomass_by_loop()
    assert fit.converged and [found["msy"], found["bmsy"]] == pytest.approx([56, BMSY], rel=0.01)
    np.testing.assert_allclose(found["u_over_umsy"], CATCH / biomass / (56 / BMSY), rtol=0.02)
    assert found["b_over_bmsy"][-1] == pytest.approx(biomass[-1] / BMSY, rel=0.01)


def test_the_fit_is_the_least_squares_one():
    stock = production_stock(index_sd=0.15, process_error=False)
    index = np.log(stock.observations.index.values.ravel())

    def residuals(x):
        gaps = index - np.log(biomass_by_loop(CATCH, *np.exp(x)))
        return gaps - gaps.mean()

    best = optimize.least_squares(residuals, np.log([56, 1000, 0.75]), xtol=1e-12)
    fit, variance = lj.fit(lj.Production(stock)), np.mean(best.fun**2)
    found = [fit.solution.estimates[name] for name in ("msy", "carrying_capacity", "initial_depletion")]
    np.testing.assert_allclose(found, np.exp(best.x), rtol=1e-3)
    log_se = np.sqrt(variance * np.linalg.inv(best.jac.T @ best.jac)[0, 0])
    assert fit.solution.se["msy"] / found[0] == pytest.approx(log_se, rel=0.1)


def test_constant_misreporting_scales_msy_and_leaves_status():
    full, half = (fitted(index_sd=0.15, reported=share).solution.estimates for share in (1.0, 0.5))
    assert half["msy"] == pytest.approx(full["msy"] / 2, rel=1e-4)
    np.testing.assert_allclose(half["b_over_bmsy"], full["b_over_bmsy"], rtol=1e-4)


def test_the_laplace_marginal_is_near_a_filter_on_a_grid(state_space):
    p, index = state_space.solution.estimates, state_space.model.data.index.values.ravel()
    capacity, sigma, index_sd = p["carrying_capacity"], p["sigma_process"], p["sigma_index"][0]
    grid, step = np.linspace(np.log(20), np.log(3000), 1500, retstep=True)
    before, weights, total = np.array([p["initial_depletion"] * capacity]), np.ones(1), 0.0
    for year, seen in enumerate(index):
        weights = weights * stats.lognorm.pdf(seen, index_sd, scale=p["q"][0] * before)
        total += np.log(weights.sum())
        mean = before + p["r"] / 0.188 * before * (1 - (before / capacity) ** 0.188) - CATCH[year]
        centre = np.log(np.maximum(mean, 1e-3)) - sigma**2 / 2
        before, weights = np.exp(grid), stats.norm.pdf(grid[:, None], centre, sigma) @ weights / weights.sum() * step
    penalties = stats.norm.logpdf(
        np.log([sigma / index_sd, p["r"] / 0.25, p["initial_depletion"] / 0.6]), 0, [1, 1, 0.3]
    )
    freedom = 4 * np.log(sigma) + 2 * np.log(index_sd)
    assert -state_space.nll == pytest.approx(total + penalties.sum() + freedom, abs=0.05)


def test_by_default_nine_intervals_in_ten_hold_the_truth():
    """For stocks of many kinds, stepped by a loop under a harvest rate that rises and falls."""
    random, years, held = np.random.default_rng(11), 1990 + np.arange(30), []
    for _ in range(60):
        r, share, sd = random.uniform(0.1, 0.6), random.uniform(0.4, 1), random.uniform(0.04, 0.2)
        rates = (
            r
            / 1.188
            * np.interp(np.arange(30), [0, 12, 22, 29], random.uniform([0.1, 1.3, 0.2, 0.3], [0.8, 2, 1.2, 1.5]))
        )
        rates, shares = np.minimum(rates * random.lognormal(0, 0.15, 30), 0.6), []
        for rate in rates:
            shares.append(share)
            share *= (1 + r * (1 - share**0.188) / 0.188 - rate) * random.lognormal(-(sd**2) / 2, sd)
        tables = {"catch": 1000 * rates * shares, "index": shares * random.lognormal(0, 0.2, 30)}
        stock = lj.Stock(**{name: pd.DataFrame({"year": years, name: x}) for name, x in tables.items()})
        rows = lj.fit(lj.Production(stock)).estimates.groupby("name").last()
        truths = {
            "msy": r / 1.188 * BMSY,
            "b_over_bmsy": 1000 * shares[-1] / BMSY,
            "u_over_umsy": rates[-1] * 1.188 / r,
        }
        held += [rows.lower[name] <= truth <= rows.upper[name] for name, truth in truths.items()]
    assert np.mean(held) >= 0.9


def test_biomass_stays_positive_under_an_impossible_catch():
    model = lj.Production(production_stock(index_sd=0.15, process_error=False))
    biomass = call(derived, model._problem.values | {"carrying_capacity": 140.0}, model.data)["biomass"]
    assert 0 < biomass.min() < 0.1 and np.isfinite(biomass).all()


def test_a_flat_index_supports_no_status():
    years, flagged = 1990 + np.arange(30), []
    for noise in np.random.default_rng(0).normal(0, 0.15, (20, 30)):
        tables = {"catch": CATCH, "index": np.exp(noise)}
        fit = lj.fit(lj.Production(lj.Stock(**{k: pd.DataFrame({"year": years, k: x}) for k, x in tables.items()})))
        flagged += [fit] * (Said("index_flat") in fit.warnings)
    assert len(flagged) >= 16  # the check is at the 5% level
    with refused(Said("fit_supports_no_projection")):
        lj.project(flagged[0])


@pytest.mark.slow
def test_it_is_diagnosed_and_reported(state_space, tmp_path):
    checked = lj.diagnose(state_space, peels=2, starts=5, replicates=10, progress=False)
    status = checked.verdicts.set_index("check").outcome
    assert status["laplace"] == "skipped" and (status.drop("laplace") != "skipped").all()
    assert "BMSY" in checked.report(tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_posterior_holds_the_truth_and_is_projected(state_space, tmp_path):
    posterior = lj.load(lj.sample(state_space.model, progress=False).save(tmp_path / "posterior.nc"))
    rows = posterior.estimates.groupby("name").last()
    assert posterior.converged and rows.lower["msy"] < 56 < rows.upper["msy"]
    start = lj.project(posterior, "none", draws=4000).estimates.query("name == 'b_over_target'").iloc[0]
    columns = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(list(start[columns]), list(rows.loc["b_over_bmsy", columns]), rtol=0.03)

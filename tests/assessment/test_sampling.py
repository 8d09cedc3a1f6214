import json

import arviz
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.scipy.stats import norm
from scipy import stats
from toy_models import normal_mean

import lime_jax as lj
from lime_jax.assessment.predictive import variance_explained

Y = np.array([1.5, -0.4, 2.9, 0.8, 3.6, 1.1])


def assert_follows(draws, exact):
    """Nine quantiles, each within four Monte Carlo errors of where it should be."""
    levels = np.linspace(0.1, 0.9, 9)
    shares = (draws.reshape(-1, 1) < exact.ppf(levels)).mean(axis=0)
    effective = min(float(arviz.ess(np.asarray(draws), method="tail")), draws.size)
    assert effective > 400
    assert (abs(shares - levels) < 4 * np.sqrt(levels * (1 - levels) / effective)).all()


def conjugate_density(p, data):
    return data["events"] * jnp.log(p["rate"]) - 2 * p["rate"] + 3 * jnp.log(p["share"]) + 7 * jnp.log1p(-p["share"])


@pytest.fixture(scope="module")
def conjugate():
    parameters = {
        "rate": lj.Parameter(1.0, transform="log"),
        "share": lj.Parameter(0.5, transform="logit"),
        "cut": lj.Parameter(0.5, lower=0.0, upper=3.0),
    }
    priors = {"rate": dist.Gamma(2.0, 1.0), "share": dist.Beta(2.0, 2.0), "cut": dist.Normal(0.5, 1.0)}
    model = lj.Model(parameters, conjugate_density, data={"events": 3.0})
    return lambda **options: lj.sample(model, priors=priors, progress=False, **options)


def test_conjugate_posteriors_are_exact_under_every_transform_and_bound(conjugate):
    posterior = conjugate(draws=2000)
    assert posterior.converged and posterior.r_hat < 1.01
    assert_follows(posterior.draws["rate"], stats.gamma(5, scale=1 / 3))
    assert_follows(posterior.draws["share"], stats.beta(5, 9))
    assert_follows(posterior.draws["cut"], stats.truncnorm(-0.5, 2.5, loc=0.5))


def test_a_seed_repeats_a_run_and_a_poor_run_says_what_to_do(conjugate, tmp_path):
    first, again, other = (conjugate(draws=25, warmup=50, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.draws["rate"], again.draws["rate"])
    assert not np.array_equal(first.draws["rate"], other.draws["rate"])
    assert not first.converged and first.message.code in ("chains_disagree", "few_effective_draws")
    assert all(word in str(first) for word in ("NOT CONVERGED", "R-hat", "effective size", "divergences"))

    path = first.save(tmp_path / "posterior.nc")
    assert lj.load(path).to_dict() == first.to_dict()
    np.testing.assert_array_equal(arviz.from_netcdf(path).posterior["rate"], first.draws["rate"])


def test_chains_that_stay_in_different_modes_stop_at_the_first_look():
    def two_modes(p, data):
        return jnp.logaddexp(norm.logpdf(p["x"], -1, 0.02), norm.logpdf(p["x"], 1, 0.02))

    model = lj.Model({"x": lj.Parameter(0.0)}, two_modes).with_priors({"x": dist.Normal(0.0, 1.0)})
    model.spread = np.eye(1)  # so that the chains start far apart
    posterior = lj.sample(model, chains=8, progress=False)
    assert not posterior.converged and posterior.r_hat > 1.2 and posterior.draws["x"].shape == (8, 1000)


def groups_density(p, y):
    return norm.logpdf(p["effect"], 0, p["spread"]).sum() + norm.logpdf(y, p["mean"] + p["effect"], 1.0).sum()


@pytest.mark.parametrize("sampler", ["joint", pytest.param("laplace", marks=pytest.mark.slow)])
def test_both_samplers_give_a_linear_gaussian_models_exact_posterior(sampler):
    parameters = {
        "mean": lj.Parameter(0.0),
        "spread": lj.Parameter(2.0, transform="log", fixed=True),
        "effect": lj.Parameter(np.zeros(6), random=True, spread="spread"),
    }
    model = lj.Model(parameters, groups_density, data=Y)
    posterior = lj.sample(model, priors={"mean": dist.Normal(0.0, 1.5)}, sampler=sampler, draws=1500, progress=False)
    design = np.column_stack([np.ones(6), np.eye(6)])
    covariance = np.linalg.inv(design.T @ design + np.diag([1.5**-2] + [2.0**-2] * 6))
    centre, sd = covariance @ design.T @ Y, np.sqrt(np.diag(covariance))
    assert_follows(posterior.draws["mean"], stats.norm(centre[0], sd[0]))
    assert_follows(posterior.draws["effect"][..., 4], stats.norm(centre[5], sd[5]))


def test_a_prior_is_a_penalty_in_a_fit():
    (row,) = lj.fit(normal_mean(Y), priors={"mu": dist.Normal(0.0, 1.0)}).estimates.itertuples()
    precision = 6 / 4 + 1
    assert (row.estimate, row.se) == pytest.approx((Y.sum() / 4 / precision, precision**-0.5), rel=1e-6)


def test_variance_explained_finds_known_shares():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 20_000))
    outcome = 2 * a + b**2 + noise  # variances 4, 2 and 1
    assert variance_explained(outcome, [a]) == pytest.approx(4 / 7, abs=0.02)
    assert variance_explained(outcome, [a, b]) == pytest.approx(6 / 7, abs=0.02)


def test_the_stock_files_priors_are_the_distributions_they_name(demo_file, x64):
    written = {
        "m": dict(dist="truncated_normal", mean=0.4, sd=0.3),
        "cv_length": dict(dist="uniform", lower=0.05, upper=0.2),
        "steepness": dict(dist="beta", alpha=4, beta=2, lower=0.2, upper=1),
        "linf": dict(dist="lognormal", sd_log=0.05),
        "k": dict(dist="lognormal", median=0.2, sd_log=0.15, correlated_with="linf", correlation=-0.7),
    }
    priors = lj.Lime(lj.read_stock(demo_file, {"priors": written})).priors
    assert priors["m"].log_prob(0.2) == pytest.approx(stats.truncnorm.logpdf(0.2, -4 / 3, np.inf, 0.4, 0.3))
    assert priors["cv_length"].log_prob(0.1) == pytest.approx(-np.log(0.15))
    assert priors["steepness"].log_prob(0.7) == pytest.approx(stats.beta.logpdf(0.7, 4, 2, 0.2, 0.8))
    point, cross = np.array([66.0, 0.19]), -0.7 * 0.05 * 0.15
    logs = stats.multivariate_normal(np.log([64.6, 0.2]), [[0.05**2, cross], [cross, 0.15**2]])
    assert priors["linf,k"].log_prob(point) == pytest.approx(logs.logpdf(np.log(point)) - np.log(point).sum())


def test_a_prior_on_no_parameter_is_refused(demo_file):
    with pytest.raises(lj.InputError, match="Did you mean 'linf'"):
        lj.sample(lj.Lime(lj.read_stock(demo_file)), priors={"l_inf": dist.LogNormal(4.0, 0.1)})


@pytest.mark.slow
def test_life_history_priors_widen_stock_status_in_fits_and_posteriors(cli, demo_file, demo_fit, tmp_path):
    spreads = {"m": 0.25, "linf": 0.05}
    settings = [f'--set=priors.{name}={{dist="lognormal", sd_log={sd}}}' for name, sd in spreads.items()]

    def final_spr(record):
        return [row for row in record["estimates"] if row["name"] == "spr"][-1]

    known = demo_fit.solution.se["spr"][-1]
    assert final_spr(json.loads(cli("fit", demo_file, "--json", *settings)[1]))["se"] > 1.05 * known
    status, out, _ = cli("sample", demo_file, "--json", "--out", tmp_path, *settings)
    record = json.loads(out)
    spr = final_spr(record)
    assert status == 0 and spr["r_hat"] <= 1.01 and spr["ess_bulk"] >= 400
    assert any("Fixed" in note and "k = 0.21" in note for note in record["notes"])
    assert {row["parameter"] for row in record["tables"]["life_history"]} == {"m", "linf", "together"}

    posterior = lj.load(tmp_path / "posterior.nc")
    # A delta-method SE is no yardstick for the SD of a bounded SPR, but it is for F40, which M all but decides.
    assert posterior.draws["f40"].std() > 3 * demo_fit.solution.se["f40"]
    assert np.corrcoef(posterior.draws["m"].ravel(), posterior.draws["spr"][..., -1].ravel())[0, 1] > 0.1
    chance = [row["estimate"] for row in record["estimates"] if row["name"] == "p_spr_below_30"][-1]
    assert chance == (posterior.draws["spr"][..., -1] < 0.3).mean()
    assert {"prior", "prior_predictive", "posterior_predictive"} <= set(posterior.to_arviz().groups())

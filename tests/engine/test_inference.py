"""Each way of inference, against posteriors that are known in closed form or by quadrature."""

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from jax.scipy.stats import norm
from said import Said
from scipy import stats
from toy_models import kalman, normal_mean, state_space, state_space_series

import lime_jax as lj

LEVELS = [0.025, 0.5, 0.975]


def ends(fit, name):
    return fit.estimates.query("name == @name").iloc[-1][["lower", "estimate", "upper"]].to_numpy(float)


def quantiles(grid, density):
    return np.interp(LEVELS, (np.cumsum(density) - density / 2) / density.sum(), grid)


def test_every_way_gives_a_conjugate_normal_posterior_and_says_what_it_is():
    model, priors = normal_mean([1.0, 2.0, 4.0, 5.0]), {"mu": dist.Normal(0.0, 1.0)}
    exact = stats.norm(1.5, np.sqrt(0.5))
    ways = {
        "maximum likelihood": lj.MaximumLikelihood(),
        "nested Laplace approximation": lj.NestedLaplace(),
        "NUTS": lj.Nuts(chains=2, draws=1500, warmup=100),
    }
    for words, way in ways.items():
        result = lj.fit(model, priors=priors, inference=way, progress=False)
        assert result.converged and result.inference == words
        assert ends(result, "mu") == pytest.approx(exact.ppf(LEVELS), abs=0.15 if words == "NUTS" else 0.02)
        draws = result.draws(2000)["mu"]
        assert draws.shape == (2000,) and [draws.mean(), draws.std()] == pytest.approx([1.5, exact.std()], abs=0.08)


def counts_seen(p, counts):
    return {"counts": lj.observations.Poisson(counts, p["rate"])}


def test_the_nested_method_follows_a_skewed_posterior_and_gives_its_evidence():
    model = lj.Model({"rate": lj.Parameter(1.0, "log")}, observations=counts_seen, data=np.array([0.0, 1.0]))
    fit = lj.fit(model, priors={"rate": dist.Gamma(1.5, 1.0)}, inference=lj.NestedLaplace())
    assert ends(fit, "rate") == pytest.approx(stats.gamma(2.5, scale=1 / 3).ppf(LEVELS), rel=0.03)
    assert fit.nll == pytest.approx(-np.log(1.5 / 3**2.5), abs=0.01)


def two_peaks(p, _):
    return {"y": norm.logpdf(4.0, p["a"] ** 2, 0.5), "b": norm.logpdf(p["b"], p["a"], 0.3)}


def test_the_nested_method_weighs_two_separate_modes():
    model = lj.Model({"a": lj.Parameter(1.0), "b": lj.Parameter(0.0, random=True)}, two_peaks)
    fit = lj.fit(model, priors={"a": dist.Normal(0.5, 1.5)}, inference=lj.NestedLaplace(over="a"))
    grid = np.linspace(-4, 4, 8001)
    density = stats.norm.pdf(4.0, grid**2, 0.5) * stats.norm.pdf(grid, 0.5, 1.5)
    draws = fit.draws(4000)
    assert (draws["a"] < 0).mean() == pytest.approx(density[grid < 0].sum() / density.sum(), abs=0.01)
    assert ends(fit, "a") == pytest.approx(quantiles(grid, density), abs=0.02)
    assert (draws["b"] - draws["a"]).std() == pytest.approx(0.3, rel=0.05)
    assert fit.nll == pytest.approx(-np.log(density.sum() * 1e-3), abs=0.01)


def test_the_nested_method_takes_a_log_density_with_random_effects_and_unknown_spreads():
    y = state_space_series(3, 20)
    priors = {
        "mean": dist.Normal(2.0, 1.0),
        "process_sd": dist.LogNormal(0.0, 0.7),
        "noise_sd": dist.LogNormal(-0.3, 0.2),
    }
    fit = lj.fit(state_space(y), priors=priors, inference=lj.NestedLaplace(over="process_sd", starts=1))
    axes = np.meshgrid(np.linspace(-1, 5, 31), np.linspace(-3, 1.2, 85), np.linspace(-1.2, 0.6, 25), indexing="ij")
    prior = sum(stats.norm.logpdf(x, *pair) for x, pair in zip(axes, [(2, 1), (0, 0.7), (-0.3, 0.2)], strict=True))
    density = np.exp(prior - kalman(np.array(axes), y)[0]).sum(axis=(0, 2))
    assert ends(fit, "process_sd") == pytest.approx(np.exp(quantiles(axes[1][0, :, 0], density)), rel=0.05)


def test_an_interval_stays_within_a_priors_bounds():
    fit = lj.fit(normal_mean([1.0, 2.0, 4.0, 5.0]), priors={"mu": dist.Uniform(0, 2.5)}, inference=lj.NestedLaplace())
    assert ends(fit, "mu") == pytest.approx(stats.truncnorm(-3, -0.5, 3, 1).ppf(LEVELS), abs=0.02)
    assert fit.draws(500)["mu"].max() <= 2.5


@pytest.mark.parametrize(
    ("way", "words"), [(lj.NestedLaplace(over="sd"), "must name a parameter that is estimated"), ("nuts", "lj.Nuts")]
)
def test_what_cannot_be_done_is_refused(way, words):
    with pytest.raises(lj.InputError, match=words):
        lj.fit(normal_mean([1.0, 2.0]), inference=way)


def flat_level(p, y):
    return {"level": norm.logpdf(p["level"], 0, p["process_sd"]), "y": norm.logpdf(y, p["mean"] + p["level"], 1.0)}


def test_a_process_sd_that_collapses_is_warned_of():
    parameters = {
        "mean": lj.Parameter(0.0),
        "process_sd": lj.Parameter(1.0, "log"),
        "level": lj.Parameter(np.zeros(12), random=True),
    }
    calm, varied = (
        lj.fit(lj.Model(parameters, flat_level, data=size * jnp.tile(jnp.array([1.0, -1.0]), 6))) for size in (0.9, 2)
    )
    assert Said("parameter_collapsed", name="process_sd") in calm.warnings and not varied.warnings


def gauged(p, y):
    return {"gauge": lj.observations.Normal(y, p["mean"], 1.0)}


@pytest.mark.slow
def test_arviz_gets_a_pointwise_likelihood_by_year_whose_loo_is_the_exact_one():
    import arviz

    y, years = np.array([1.0, 2.0, np.nan, 4.0, 2.5, 3.0]), {"year": np.arange(2019, 2025)}
    model = lj.Model(
        {"mean": lj.Parameter(0.0)}, observations=gauged, data=y, outputs={"gauge": lj.Output(labels=years)}
    )
    groups, seen = lj.sample(model, chains=2, draws=1000, progress=False).to_arviz(), y[np.isfinite(y)]
    assert groups["log_likelihood"]["observed"].year.values.tolist() == [2019, 2020, 2022, 2023, 2024]
    assert groups["posterior_predictive"]["gauge"].dims[-1] == "year"
    exact = stats.norm.logpdf(seen, (seen.sum() - seen) / 4, np.sqrt(1.25)).sum()
    found = arviz.loo(groups)
    assert (found.elpd if hasattr(found, "elpd") else found.elpd_loo) == pytest.approx(exact, abs=0.2)


def funnel(p, _):
    return {"a_prior": norm.logpdf(p["a"], 0, 1.2), "b_prior": norm.logpdf(p["b"], 0, jnp.exp(p["a"] / 2))}


@pytest.mark.slow
def test_chains_that_diverge_are_adapted_again():
    model = lj.Model({"a": lj.Parameter(0.0), "b": lj.Parameter(np.full(3, 0.1))}, funnel)
    posterior = lj.sample(model, chains=2, draws=1000, target_acceptance=0.3, progress=False)
    assert Said("adapted_again") in posterior.notes and posterior.divergences <= 2

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import lime_jax as lj
from lime_jax import observations as obs

YEARS = np.arange(2000, 2020)
SHARES = np.array([0.1, 0.2, 0.3, 0.4])
NUMBERS = {
    "normal": (lambda y: obs.Normal(y, 3.0, 0.5), stats.norm(3.0, 0.5).logpdf),
    "lognormal": (lambda y: obs.Lognormal(y, 3.0, 0.5), stats.lognorm(0.5, scale=3.0).logpdf),
    "poisson": (lambda y: obs.Poisson(y, 3.0), stats.poisson(3.0).logpmf),
    "negative binomial": (lambda y: obs.NegativeBinomial(y, 3.0, 2.0), stats.nbinom(2.0, 0.4).logpmf),
}


@pytest.mark.parametrize("family", NUMBERS)
def test_density_draws_and_residuals_of_numbers_agree_with_scipy(family, x64):
    make, log_density = NUMBERS[family]
    assert np.allclose(make(np.array([1.0, np.nan, 4.0])).log_prob(), [log_density(1), 0, log_density(4)])
    drawn = np.asarray(make(np.append(np.nan, np.ones(4000))).draw(jax.random.key(0)))
    assert np.isnan(drawn[0])
    assert stats.kstest(make(drawn[1:]).residuals(np.random.default_rng(0)), "norm").pvalue > 0.01


def test_compositions_agree_with_scipy_and_skip_empty_samples(x64):
    counts = np.array([[3.0, 0, 5, 12], [0, 0, 0, 0], [np.nan] * 4])
    shares = np.tile(SHARES, (3, 1))
    assert np.isclose(obs.Multinomial(counts, shares).log_prob().sum(), stats.multinomial(20, SHARES).logpmf(counts[0]))
    wanted = stats.dirichlet_multinomial(0.7 * 20 * SHARES, 20).logpmf(counts[0].astype(int))
    assert np.isclose(obs.DirichletMultinomial(counts, shares, 0.7).log_prob(), wanted)


def walk(p, data):
    return jax.scipy.stats.norm.logpdf(jnp.diff(p["level"], prepend=2.0), 0.0, p["step_sd"])


def surveyed(p, data):
    return {"survey": obs.Lognormal(data, jnp.exp(p["level"]), p["sd"])}


def walk_model(survey):
    parameters = {
        "step_sd": lj.Parameter(0.3, transform="log"),
        "sd": lj.Parameter(0.15, transform="log", fixed=True),
        "level": lj.Parameter(np.zeros(len(survey)), random=True),
    }
    yearly = lj.Output(labels={"year": YEARS[: len(survey)]})
    return lj.Model(parameters, walk, observations=surveyed, data=survey, outputs={"level": yearly, "survey": yearly})


def test_one_statement_gives_an_own_model_residuals_plots_a_self_test_and_a_retrospective():
    random = np.random.default_rng(1)
    survey = np.exp(2 + np.cumsum(random.normal(0, 0.3, 20)) + random.normal(0, 0.15, 20))
    survey[4] = np.nan
    fit = lj.fit(walk_model(survey))
    checks = lj.diagnose(fit, ["residuals", "self-test", "retrospective"], peels=2, replicates=10, progress=False)
    assert "skipped" not in set(checks.verdicts.outcome)
    assert checks.table("residual_values").year.tolist() == np.delete(YEARS, 4).tolist()
    assert fit.plot("series").axes and fit.plot("residuals").axes

    peel = checks.table("retrospective_peels").query("peel == 2").estimate
    assert np.allclose(peel, lj.fit(walk_model(survey[:-2])).solution.estimates["level"], atol=1e-5)


def test_an_observation_that_is_not_an_array_of_the_data_is_refused():
    model = lj.Model(
        {"mean": lj.Parameter(0.0)},
        observations=lambda p, data: {"y": obs.Normal(jnp.log(data), p["mean"], 1.0)},
        data=np.ones(3),
    )
    with pytest.raises(lj.InputError, match=r"'y' must be given an array of `data` itself"):
        lj.fit(model)


def test_a_held_value_outside_its_bounds_is_refused(demo_file):
    with pytest.raises(lj.InputError, match=r"lime\.fix\.selectivity_l50 is 500, outside the bounds"):
        lj.Lime(lj.read_stock(demo_file, {"lime.fix.selectivity_l50": 500}))

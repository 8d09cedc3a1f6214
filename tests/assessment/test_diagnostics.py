"""The checks on small models whose answers are known exactly."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from said import Said, refused
from scipy import integrate, optimize, stats
from toy_models import normal_density, normal_mean

import lime_jax as lj
from lime_jax.assessment.diagnostics.residuals import judge
from lime_jax.engine.model.densities import LARGEST_SCORE, composition_residuals, normal
from lime_jax.engine.model.fitted import Fitted

Y = np.random.default_rng(0).normal(3, 2, 12)


def diagnose(fit, *checks, **options):
    return lj.diagnose(fit, *checks, progress=False, **options)


def only(diagnostics):
    (row,) = diagnostics.to_dict()["verdicts"]
    return row["outcome"], row["verdict"]


@pytest.fixture(scope="module")
def mean_fit():
    return lj.fit(normal_mean(Y))


def test_profiles_of_a_normal_sample_have_their_closed_forms():
    found = diagnose(lj.fit(normal_mean(Y, sd=1.5)), "profile", parameters=["mu", "sd"])
    mu, sd = found.tables["profile"]
    reach = 1.959964 * 1.5 / np.sqrt(len(Y))
    assert (mu["lower"], mu["upper"]) == pytest.approx((Y.mean() - reach, Y.mean() + reach), abs=1e-4)

    def rise(s):
        return len(Y) * (np.log(s / Y.std()) + Y.var() / (2 * s**2) - 0.5) - stats.chi2.ppf(0.95, 1) / 2

    ends = optimize.brentq(rise, 0.1, Y.std()), optimize.brentq(rise, Y.std(), 20)
    assert not sd["estimated"] and (sd["lower"], sd["upper"]) == pytest.approx(ends, rel=0.01)
    assert only(found)[0] == "pass"


def test_a_held_value_that_the_data_contradict_gets_a_warning():
    outcome, verdict = only(diagnose(lj.fit(normal_mean(Y, sd=0.8)), "profile", parameters="sd"))
    assert outcome == "warning" and verdict == Said("given_values_contradicted", values="sd = 0.8")


def two_wells(p, tilt):
    return -3 * ((p["a"] ** 2 - 1) ** 2) + tilt * p["a"]


@pytest.mark.parametrize(
    ("tilt", "outcome", "words"),
    [(2.0, "warning", "not the best one"), (-0.2, "warning", "about as well"), (-2.0, "pass", "a worse optimum")],
)
def test_jitter_finds_the_other_optimum(tilt, outcome, words):
    fit = lj.fit(lj.Model({"a": lj.Parameter(-0.9, lower=-2, upper=2)}, two_wells, data=tilt))
    found = diagnose(fit, "jitter")
    assert only(found)[0] == outcome and words in only(found)[1]
    if tilt > 0:
        assert found.tables["jitter_best"][0]["best"] == pytest.approx(np.roots([12, 0, -12, -tilt]).max(), abs=1e-4)


def test_the_self_test_passes_a_true_model_and_fails_one_that_is_too_sure(mean_fit):
    sound = diagnose(mean_fit, "self-test", replicates=200)
    assert only(sound)[0] == "pass"
    assert sound.table("self_test_replicates").estimate.std() == pytest.approx(2 / np.sqrt(len(Y)), rel=0.15)

    def noisier(key, p, y):
        return p["mu"] + 3 * p["sd"] * jax.random.normal(key, jnp.shape(y))

    outcome, verdict = only(
        diagnose(lj.fit(lj.Model(mean_fit.model.parameters, normal_density, data=Y, simulate=noisier)), "self-test")
    )
    assert outcome == "warning" and verdict == Said("self_test_fails", faults="held the truth in only")


def test_a_check_gives_the_same_numbers_alone_and_with_others_and_follows_its_seed(mean_fit):
    alone, together, other = (
        diagnose(mean_fit, checks, seed=seed) for checks, seed in (("self-test", 1), (None, 1), (None, 2))
    )
    assert alone.tables["self_test"] == together.tables["self_test"] != other.tables["self_test"]
    skipped = together.verdicts.query("outcome == 'skipped'").check.tolist()
    assert skipped == ["residuals", "retrospective", "sensitivity", "laplace", "bias-correction"]
    with pytest.raises(lj.InputError, match="no random effects"):
        together.table("laplace")


def grouped_model(observe, draw, y, penalty=0.0, sd=1.0):
    """One random effect for each row of `y`."""

    def density(p, y):
        return {
            "effects": normal(p["u"], 0.0, p["sd"]),
            "observations": observe(y, p["mu"] + p["u"][:, None]),
            "penalty": -penalty * p["mu"] ** 2,
        }

    return lj.Model(
        {
            "mu": lj.Parameter(0.0),
            "sd": lj.Parameter(sd, transform="log", fixed=sd != 1),
            "u": lj.Parameter(np.zeros(len(y)), random=True),
        },
        density,
        data=y,
        derived=lambda p, y: {"rate": jnp.exp(p["mu"] + p["u"][0])},
        simulate=lambda key, p, y: draw(key, p["mu"] + p["u"][:, None] + 0 * y),
        draw_effects=lambda key, p, y: {"u": p["sd"] * jax.random.normal(key, p["u"].shape)},
    )


def test_the_laplace_check_passes_where_the_approximation_is_exact_despite_a_penalty():
    random = np.random.default_rng(1)
    y = 3 + random.normal(size=(15, 1)) + random.normal(size=(15, 3))
    model = grouped_model(
        lambda y, mean: normal(y, mean, 1.0), lambda key, mean: mean + jax.random.normal(key, mean.shape), y, 1.0
    )
    found = diagnose(lj.fit(model), "laplace", simulations=300)
    assert only(found)[0] == "pass" and found.tables["laplace_test"][0]["p_value"] > 0.01
    assert found.table("laplace").bias_in_se.abs().max() < 0.2


def test_the_laplace_check_finds_the_bias_in_binary_data_that_summing_over_outcomes_gives():
    groups, sd = 100, 3.0
    y = (np.arange(groups) < 20)[:, None] * 1.0
    model = grouped_model(
        lambda y, logit: y * logit - jnp.logaddexp(0, logit),
        lambda key, logit: jax.random.bernoulli(key, jax.nn.sigmoid(logit)),
        y,
        sd=sd,
    )
    fit = lj.fit(model)
    found = diagnose(fit, "laplace")
    mu, se = float(fit.solution.estimates["mu"]), float(fit.solution.se["mu"])

    def laplace(mu, seen):
        u = optimize.brentq(lambda u: seen - stats.logistic.cdf(mu + u) - u / sd**2, -20, 20)
        chance = stats.logistic.cdf(mu + u)
        return stats.bernoulli.logpmf(seen, chance) - u**2 / (2 * sd**2) - 0.5 * np.log(chance * (1 - chance) + sd**-2)

    ones = integrate.quad(lambda u: stats.logistic.cdf(mu + u) * stats.norm.pdf(u, 0, sd), -30, 30)[0]
    slopes = [(laplace(mu + 1e-4, seen) - laplace(mu - 1e-4, seen)) / 2e-4 for seen in (0, 1)]
    (row,) = found.tables["laplace"]
    assert row["bias_in_se"] == pytest.approx(
        groups * (slopes[0] * (1 - ones) + slopes[1] * ones) * se, abs=3 * row["simulation_error"]
    )
    assert only(found) == ("warning", Said("laplace_biases_fit"))


def test_the_bias_correction_is_the_derivative_in_epsilon_and_nears_the_exact_mean():
    counts = np.array([[1.0], [0], [7], [3], [12], [2]])
    fit = lj.fit(grouped_model(lambda y, log_rate: y * log_rate - jnp.exp(log_rate), None, counts))
    mu, sd = (float(fit.solution.estimates[name]) for name in ("mu", "sd"))
    (row,) = [row for row in diagnose(fit, "bias-correction").tables["bias_correction"] if row["name"] == "rate"]

    def joint(u, epsilon=0.0):
        return (mu + u) - (1 - epsilon) * np.exp(mu + u) - u**2 / (2 * sd**2)

    def laplace(epsilon):
        u = optimize.brentq(lambda u: 1 - (1 - epsilon) * np.exp(mu + u) - u / sd**2, -9, 9, xtol=1e-14)
        return joint(u, epsilon) - 0.5 * np.log((1 - epsilon) * np.exp(mu + u) + sd**-2)

    assert row["corrected"] == pytest.approx((laplace(1e-5) - laplace(-1e-5)) / 2e-5, rel=1e-5)
    total, weighted = (integrate.quad(lambda u, k=k: np.exp(joint(u) + k * (mu + u)), -9, 9)[0] for k in (0, 1))
    assert abs(row["corrected"] - weighted / total) < 0.2 * abs(row["estimate"] - weighted / total)


SHARES = np.diff(stats.norm.cdf(np.linspace(-6, 5, 25)))
SHARES /= SHARES.sum()


def samples(random, count, fish, concentration, shares=SHARES):
    each = np.tile(shares, (count, 1)) if np.isinf(concentration) else random.dirichlet(concentration * shares, count)
    return random.multinomial(fish, each).astype(float)


@pytest.mark.parametrize(
    ("fish", "concentration"), [(8, np.inf), (500, np.inf), (30, 15.0), (2000, 80.0), (3_000_000, 500.0)]
)
def test_composition_residuals_are_independent_and_standard_normal_under_the_true_model(fish, concentration):
    random = np.random.default_rng(fish)
    z = np.array(
        [composition_residuals(x, SHARES, concentration, random) for x in samples(random, 400, fish, concentration)]
    )
    kept = z[np.isfinite(z)]
    assert len(kept) > 1500 and stats.kstest(kept, "norm").pvalue > 0.005
    assert abs(np.nanmean(z[:, 1:] * z[:, :-1])) < 3.5 / np.sqrt(len(kept))
    assert stats.kstest(z[np.isfinite(z[:, 12]), 12], "norm").pvalue > 0.005


def test_a_residual_lies_within_the_step_of_the_conditional_distribution():
    counts, shares = np.array([5.0, 9, 2, 4]), np.array([0.2, 0.3, 0.4, 0.1])
    level = stats.norm.cdf(composition_residuals(counts, shares, 12.0, np.random.default_rng(0))[1])
    below, upto = stats.betabinom.cdf([8, 9], 15, 12 * 0.3, 12 * 0.5)
    assert below < level < upto
    impossible = composition_residuals(
        np.array([40.0, 50, 50]), np.array([1e-12, 0.5, 0.5]), np.inf, np.random.default_rng(0)
    )
    assert np.isnan(impossible[0]) and impossible[1] > 3 and np.nanmax(impossible) <= LARGEST_SCORE


@pytest.mark.parametrize(
    ("concentration", "shares", "expected"),
    [
        (np.inf, SHARES, Said("no_misfit")),
        (100.0, SHARES, Said("misfit", faults="have an SD of")),
        (np.inf, np.roll(SHARES, 1), Said("misfit", faults="rather than 0")),
    ],
)
def test_the_residual_verdict_tells_a_true_model_from_wrong_ones(concentration, shares, expected):
    counts = samples(np.random.default_rng(3), 12, 400, concentration, shares)
    labels = [{"year": year, "season": None, "fleet": None} for year in range(12)]
    fitted = Fitted("lengths", labels, lj.observations.Multinomial(counts, np.tile(SHARES, (12, 1)), np.arange(25.0)))
    finding = judge(None, None, [fitted], seed=0)
    assert finding.verdict == expected and (finding.outcome == "pass") == (expected.code == "no_misfit")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"checks": "jiter"}, "Did you mean 'jitter'"),
        ({"parameters": "nu"}, Said("unknown_profile_parameter", name="nu")),
        ({"checks": "jitter", "parameters": "mu"}, "not among the checks"),
        ({"peels": 0}, "peels must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_a_bad_request_is_refused(mean_fit, options, expected):
    with refused(expected):
        diagnose(mean_fit, **options)

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import optimize
from toy_models import central_slopes, kalman, state_space, state_space_series

import lime_jax as lj
from lime_jax.engine.laplace import derivatives
from lime_jax.engine.laplace.mode import marginal, marginal_hessian
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.runtime import backend as backends
from lime_jax.engine.runtime.backend import Eager
from lime_jax.engine.runtime.programs import compiler_options

Y = state_space_series(1)


@pytest.fixture(scope="module")
def exact():
    found = optimize.minimize(lambda w: kalman(w, Y)[0], np.zeros(3), method="BFGS", jac="3-point", tol=1e-8)
    hessian = central_slopes(lambda w: central_slopes(lambda v: kalman(v, Y)[0], w), found.x, 1e-3)
    return found, np.linalg.inv(hessian)


def test_marginal_and_its_gradient_are_the_kalman_filters(x64):
    point = np.array([1.2, -0.4, 0.3])
    at = marginal(Eager(problem_of(state_space(Y))), point, np.zeros(len(Y)))
    assert at.value == pytest.approx(kalman(point, Y)[0], abs=1e-9)
    np.testing.assert_allclose(at.gradient, central_slopes(lambda w: kalman(w, Y)[0], point), atol=1e-6)


def test_chunks_of_directions_and_threads_give_the_kalman_filters_hessian(x64, monkeypatch):
    monkeypatch.setattr(derivatives, "CHUNK_WORK", 150)
    monkeypatch.setattr(derivatives, "FEWEST_IN_CHUNK", 4)
    monkeypatch.setattr(backends, "SLOW_ROW", 0.0)
    monkeypatch.setenv("LIME_JAX_CACHE", "off")
    y, point = state_space_series(2, 23), np.array([1.2, -0.4, 0.3])  # no other test compiles for this length
    backend = Eager(problem_of(state_space(y)))
    chunks = derivatives._in_chunks(backend.problem, lambda rows: rows, np.eye(23))
    assert chunks.shape == (3, 8, 23)
    found = marginal_hessian(backend, marginal(backend, point, np.zeros(23)), np.ones(3))
    expected = central_slopes(lambda w: central_slopes(lambda v: kalman(v, y)[0], w), point, 1e-3)
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_estimates_errors_and_aic_are_the_kalman_filters(exact):
    found, covariance = exact
    fit = lj.fit(state_space(Y))
    estimates, se = fit.solution.estimates, fit.solution.se
    assert fit.converged
    assert fit.aic == pytest.approx(2 * found.fun + 6, abs=1e-7)
    np.testing.assert_allclose(fit.solution.x[:3], found.x, atol=1e-5)
    assert se["mean"] == pytest.approx(np.sqrt(covariance[0, 0]), rel=1e-4)
    contrast = np.array([0, 1, -1])
    assert se["ratio"] == pytest.approx(estimates["ratio"] * np.sqrt(contrast @ covariance @ contrast), rel=1e-4)

    _, state, variance = kalman(found.x, Y)
    slope = central_slopes(lambda w: kalman(w, Y)[1], found.x)
    assert estimates["state"][-1] == pytest.approx(state, abs=1e-5)
    assert se["state"][-1] == pytest.approx(np.sqrt(variance + slope @ covariance @ slope), rel=1e-4)
    slope[0] += 1
    assert se["last_level"] == pytest.approx(np.sqrt(variance + slope @ covariance @ slope), rel=1e-4)


COUNTS = np.array([0.0, 3, 1, 9, 4, 0, 14, 2])


def poisson_density(p, counts):
    rate = p["level"] + p["effect"]
    return jnp.sum(counts * rate - jnp.exp(rate)) + norm.logpdf(p["effect"], 0, p["sd"]).sum()


def poisson_laplace(working):
    """One effect a count, so each mode is a root in one dimension."""
    level, sd, total = working[0], np.exp(working[1]), 0.0
    for count in COUNTS:
        u = optimize.brentq(lambda u, y=count: y - np.exp(level + u) - u / sd**2, -20, 20, xtol=1e-14)
        rate = np.exp(level + u)
        total += rate - count * (level + u) + u**2 / (2 * sd**2) + np.log(sd) + 0.5 * np.log(rate + sd**-2)
    return total


def test_derivatives_are_exact_where_the_inner_hessian_moves_with_the_mode(x64):
    parameters = {
        "level": lj.Parameter(0.0),
        "sd": lj.Parameter(1.0, transform="log"),
        "effect": lj.Parameter(np.zeros(8), random=True),
    }
    backend, point = Eager(problem_of(lj.Model(parameters, poisson_density, data=COUNTS))), np.array([0.4, 0.2])
    at = marginal(backend, point, np.zeros(8))
    assert at.value == pytest.approx(poisson_laplace(point), abs=1e-9)
    np.testing.assert_allclose(at.gradient, central_slopes(poisson_laplace, point), atol=1e-6)
    expected = central_slopes(lambda w: central_slopes(poisson_laplace, w), point, 1e-3)
    np.testing.assert_allclose(marginal_hessian(backend, at, np.ones(2)), expected, rtol=1e-4)


def test_a_whole_fit_runs_under_jit_and_vmap_and_a_bad_lane_harms_no_other(x64):
    model, series = state_space(Y), np.stack([Y, np.full(len(Y), np.nan), state_space_series(3)])
    lowered = jax.jit(jax.vmap(lambda y: lj.estimate(model, y))).lower(series)
    assert "callback" not in lowered.as_text()
    batch = lowered.compile(compiler_options("quick"))(series)
    assert batch.converged.tolist() == [True, False, True]
    assert np.isnan(batch.nll[1]) and np.isnan(batch.se["mean"][1])
    for lane in (0, 2):
        alone = lj.fit(state_space(series[lane])).solution
        assert batch.nll[lane] == pytest.approx(alone.nll, abs=1e-8)
        np.testing.assert_allclose(batch.se["state"][lane], alone.se["state"], rtol=1e-4)


def test_estimate_refuses_single_precision():
    with pytest.raises(lj.InputError, match="64-bit"):
        lj.estimate(state_space(Y))

"""Sparse Hessians, against dense algebra and a Kalman filter."""

import runpy

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from scipy import sparse, stats
from threadpoolctl import threadpool_info, threadpool_limits
from toy_models import PERSISTENCE, central_slopes, kalman, state_space, state_space_series

import lime_jax as lj
from lime_jax.engine.laplace import sparsity
from lime_jax.engine.laplace.banded import Factor, band_of, best_order
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.optimise import solve as solving

Y = state_space_series(3, length=150)
NAMES = ("mean", "process_sd", "noise_sd")


@pytest.fixture(scope="module")
def series():
    return lj.fit(state_space(Y))


def chain(size):
    return sparse.diags([1.0, 1.0], [-1, 1], (size, size))


def with_hubs(links, count):
    border = np.ones((links.shape[0], count))
    return sparse.bmat([[links, border], [border.T, None]])


def shuffled(links):
    order = np.random.default_rng(0).permutation(links.shape[0])
    return links.tocsr()[order][:, order]


LINKS = {
    "diagonal": sparse.identity(37),
    "blocks": sparse.block_diag([np.ones((4, 4))] * 11),
    "band": chain(51) + chain(51) @ chain(51),
    "shuffled band": shuffled(chain(60)),
    "lattice": sparse.kronsum(chain(7), chain(9)),
    "series with shared effects": with_hubs(chain(80), 3),
}


@pytest.mark.parametrize("links", LINKS.values(), ids=LINKS)
def test_factor_solve_and_selected_inverse_match_dense_algebra(links):
    random = np.random.default_rng(1)
    dense = links.toarray() * random.normal(size=links.shape)
    dense = dense + dense.T
    dense += np.diag(abs(dense).sum(axis=1) + 1)
    pattern = sparse.csr_matrix(dense)
    rows, columns = pattern.nonzero()
    order = best_order(pattern)
    assert order.size + order.hubs < len(dense) / 4
    factor = Factor(band_of(order, rows, columns, np.arange(len(rows)), len(rows)), dense[rows, columns])
    right = random.normal(size=(len(dense), 2))
    assert factor.log_det == pytest.approx(np.linalg.slogdet(dense)[1], rel=1e-12)
    np.testing.assert_allclose(factor.solve(right), np.linalg.solve(dense, right), atol=1e-12)
    inverse = factor.selected_inverse()[order.cell(rows, columns)]
    np.testing.assert_allclose(inverse, np.linalg.inv(dense)[rows, columns], atol=1e-12)


@pytest.mark.parametrize("links", [*LINKS.values(), sparse.kron(chain(300) + sparse.identity(300), np.ones((3, 3)))])
@np.errstate(all="ignore")
def test_patterns_are_read_from_products_even_where_entries_differ_hugely_in_size(links):
    links = sparse.block_diag([links] * 3).tocsr()
    links.data = 10.0 ** np.random.default_rng(2).uniform(-8, 0, links.nnz) * (links.data != 0)
    matrix = links + links.T + sparse.identity(links.shape[0])
    found, unresolved = sparsity._decoded(lambda vectors: vectors @ matrix, links.shape[0], "hessian")
    assert not unresolved.any()
    assert not ((abs(matrix) > 1e-6).toarray() & (found.toarray() == 0)).any()


def test_a_sparse_fit_has_the_kalman_filters_likelihood_and_errors(series, x64):
    assert sparsity.with_pattern(problem_of(series.model)).pattern.band.size == 1
    working = series.solution.x[:3]
    nll, state, variance = kalman(working, Y)
    assert series.converged and series.nll == pytest.approx(nll, abs=1e-8)
    hessian = central_slopes(lambda x: central_slopes(lambda x: kalman(x, Y)[0], x), working)
    covariance = np.linalg.inv(hessian)
    np.testing.assert_allclose(series.solution.covariance[:3, :3], covariance, rtol=2e-3, atol=1e-6)
    slope = central_slopes(lambda x: x[0] + kalman(x, Y)[1], working)
    assert series.solution.estimates["last_level"] == pytest.approx(working[0] + state)
    assert series.solution.se["last_level"] == pytest.approx(np.sqrt(variance + slope @ covariance @ slope), rel=1e-3)


def test_covariances_and_the_joint_precision_agree_with_the_errors(series):
    matrix = series.covariance("last_level", "mean", "state")
    assert list(matrix.index[:3]) == ["last_level", "mean", "state[0]"]
    assert np.sqrt(np.diag(matrix))[2:] == pytest.approx(series.solution.se["state"], rel=1e-6)
    both = matrix.loc[["mean", "state[149]"], ["mean", "state[149]"]].to_numpy().sum()
    assert matrix.loc["last_level", "last_level"] == pytest.approx(both)
    precision, names = series.joint_precision()
    assert names[:4] == [*NAMES, "state[0]"] and precision.nnz < 10 * len(names)
    np.testing.assert_allclose(np.linalg.inv(precision.toarray()), series.solution.covariance, atol=1e-7)
    with pytest.raises(lj.InputError, match="Did you mean 'ratio'"):
        series.covariance("ration")


def test_a_long_series_keeps_no_dense_matrix_and_can_skip_its_errors():
    y = state_space_series(4, length=20_000)
    fit = lj.fit(state_space(y))
    assert fit.converged and fit.nll == pytest.approx(kalman(fit.solution.x[:3], y)[0], abs=1e-6)
    assert fit.solution.covariance.shape == (3, 3) and np.isfinite(fit.solution.se["state"]).all()
    assert fit.covariance("last_level").iloc[0, 0] == pytest.approx(fit.solution.se["last_level"] ** 2)
    bare = lj.fit(state_space(y), se=False)
    assert bare.nll == pytest.approx(fit.nll) and bare.estimates.se.isna().all()
    with pytest.raises(lj.InputError, match="standard errors"):
        bare.covariance("mean")


def switching(p, y):
    """Neighbours meet only once the mean has risen, which it has not anywhere near the start."""
    u = p["u"]
    link = jnp.where(p["mean"] > 3, 1.0, 0.0) * (u[1:] - u[:-1]) ** 2
    return norm.logpdf(u).sum() - 0.5 * link.sum() + norm.logpdf(y, p["mean"] + u).sum()


def test_a_pattern_that_proves_too_narrow_is_widened():
    y = 8 + np.random.default_rng(5).normal(size=100)
    model = lj.Model({"mean": lj.Parameter(0.0), "u": lj.Parameter(np.zeros(100), random=True)}, switching, data=y)
    with jax.enable_x64():
        assert sparsity.with_pattern(problem_of(model)).pattern.entries.shape[1] == 100
    steps = np.diff(np.eye(100), axis=0)
    precision = np.eye(100) + steps.T @ steps
    fit = lj.fit(model)
    exact = stats.multivariate_normal(np.full(100, fit.solution.x[0]), np.linalg.inv(precision) + np.eye(100))
    assert fit.converged and fit.nll == pytest.approx(0.5 * np.linalg.slogdet(precision)[1] - exact.logpdf(y))
    # Inside JAX it cannot be widened, so there is no answer.
    assert lj.marginal(model)({"mean": 8.0}) == np.inf


def test_a_model_too_large_for_memory_is_refused_with_its_size(monkeypatch):
    monkeypatch.setenv("LIME_JAX_MEMORY_GB", "1")
    effects = {"u": lj.Parameter(np.zeros(20_000), random=True)}
    model = lj.Model(effects, lambda p, _: -jax.nn.logsumexp(p["u"]) * 1e6 - (p["u"] ** 2).sum())
    with pytest.raises(lj.InputError, match=r"20,000 parameters and random effects.* about 59\.6 GB"):
        lj.fit(model)


def test_blas_has_one_thread_during_a_fit_and_the_users_setting_after(series, monkeypatch):
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    seen, solve = [], solving.solve
    monkeypatch.setattr(solving, "solve", lambda *arguments: seen.append(threads()) or solve(*arguments))
    with threadpool_limits(2, "blas"):
        lj.fit(series.model)
        assert seen == [{1}] and threads() == {2}


def test_a_long_fit_shows_progress(series, monkeypatch, capsys):
    monkeypatch.setattr("lime_jax.assessment.fit.PATIENCE", 0.0)
    lj.fit(series.model, progress=False)
    assert not capsys.readouterr().err
    lj.fit(series.model)
    assert "Fitting model" in capsys.readouterr().err


def process(p, y):
    x = p["state"]
    return norm.logpdf(x, PERSISTENCE * jnp.append(0.0, x[:-1]), p["process_sd"])


def seen_with_noise(p, y):
    return {"y": lj.observations.Normal(y, p["mean"] + p["state"], p["noise_sd"])}


@pytest.mark.parametrize("length", [30, 80])
def test_one_step_ahead_residuals_are_the_kalman_filters_innovations(length):
    y = Y[:length]
    fit = lj.fit(lj.Model(state_space(y).parameters, process, data=y, observations=seen_with_noise))
    working, innovations = fit.solution.x[:3], []
    for t in range(length):
        _, state, variance = kalman(working, y[:t])
        total = PERSISTENCE**2 * variance + np.exp(2 * working[1:]).sum()
        innovations.append((y[t] - working[0] - PERSISTENCE * state) / np.sqrt(total))
    np.testing.assert_allclose(fit.one_step_ahead().residual, innovations, atol=1e-6)


def test_one_step_ahead_residuals_need_observations(series):
    with pytest.raises(lj.InputError, match="need `observations`"):
        series.one_step_ahead()


@pytest.mark.parametrize("length", [20, pytest.param(70, marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore:JAX .* can sum")
def test_the_marginal_and_its_gradient_are_the_kalman_filters_under_jit_and_vmap(length, x64):
    y, points = Y[:length], np.array([[1.5, 0.6, 0.9], [2.0, 1.1, 0.4]])
    nll = lj.marginal(state_space(np.zeros(length)))
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda p: nll(p, y))))(dict(zip(NAMES, points.T, strict=True)))
    for i, point in enumerate(points):

        def exact(point):
            return kalman([point[0], *np.log(point[1:])], y)[0]

        assert values[i] == pytest.approx(exact(point), abs=1e-8)
        assert [slopes[name][i] for name in NAMES] == pytest.approx(central_slopes(exact, point, 1e-6), abs=1e-5)
    if length < 64:
        alone = jax.grad(nll)(dict(zip(NAMES, points[1], strict=True)), y)
        assert [alone[name] for name in NAMES] == pytest.approx([float(slopes[name][1]) for name in NAMES])
    with pytest.raises(lj.InputError, match="'states' is no parameter"):
        nll({"states": y})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:JAX .* can sum")
def test_a_sparse_estimate_runs_under_vmap_and_lowers_for_a_gpu(series, x64):
    many = np.stack([Y, Y[::-1]])
    batch = jax.vmap(lambda y: lj.estimate(series.model, y))
    solutions = batch(many)
    assert solutions.converged.all() and solutions.nll[0] == pytest.approx(series.nll, abs=1e-7)
    np.testing.assert_allclose(solutions.se["state"][0], series.solution.se["state"], rtol=1e-4)
    lowered = jax.jit(batch).trace(many).lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in lowered


def ar1_covariance(phi, size):
    return phi ** abs(np.arange(size) - np.arange(size)[:, None])


def test_densities_are_the_multivariate_normals_that_they_name(x64):
    def exact(x, covariance):
        return pytest.approx(stats.multivariate_normal(cov=covariance).logpdf(np.ravel(x)))

    d, x = lj.densities, np.random.default_rng(6).normal(size=(6, 4))
    laplacian = sparse.csgraph.laplacian(chain(6).tocsr())
    field = 4 * np.linalg.inv(0.3 * np.eye(6) + laplacian.toarray())

    @jax.jit
    def found(x):
        markov = d.GMRF([(0.3, sparse.identity(6)), (1.0, laplacian)], 2.0)
        of_a_series = [one.log_prob(x[:, 0]) for one in (d.AR1(0.6, 1.5), markov)]
        return *of_a_series, d.RandomWalk(0.5).log_prob(x), d.Separable(markov, d.AR1(-0.4)).log_prob(x)

    assert [*map(float, found(x))] == [
        exact(x[:, 0], 2.25 * ar1_covariance(0.6, 6)),
        exact(x[:, 0], field),
        pytest.approx(stats.norm.logpdf(np.diff(x, axis=0), 0, 0.5).sum()),
        exact(x, np.kron(field, ar1_covariance(-0.4, 4))),
    ]
    with pytest.raises(lj.InputError, match="symmetric"):
        d.GMRF(np.triu(np.ones((3, 3))))


def test_diagnose_judges_residuals_one_step_ahead_and_not_those_that_the_states_have_absorbed():
    random = np.random.default_rng(0)
    seen = np.cumsum(random.normal(0, 1, 60)) + random.normal(0, 0.3, 60)
    parameters = {"step_sd": lj.Parameter(1.0, "log"), "level": lj.Parameter(np.zeros(60), random=True)}
    model = lj.Model(
        parameters,
        lambda p, y: norm.logpdf(jnp.diff(p["level"]), 0, p["step_sd"]),
        data=seen,
        observations=lambda p, y: {"y": lj.observations.Normal(y, p["level"], 0.3)},
    )
    fit = lj.fit(model)
    assert np.std((seen - fit.parameters["level"]) / 0.3) < 0.5
    assert lj.diagnose(fit, "residuals").table("residuals").sd[0] == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_every_one_step_ahead_residual_of_spict_is_near_tmbs(shared):
    found = runpy.run_path(str(shared / "tmb" / "spict" / "model.py"))
    assert len(found["gaps"]) == 44 and found["gaps"].max() < 0.15

"""The public pure functions under a user's own jit, vmap and grad."""

import dataclasses
import faulthandler
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from per_recruit import LIFE, by_loop, curve, equilibrium_stock, sampled
from scipy import stats
from toy_models import PERSISTENCE, central_slopes, kalman, normal_mean, state_space, state_space_series

import lime_jax as lj

STOCKS = Path(__file__).parents[1] / "release" / "55bcda6" / "stocks"
EXAMPLE = Path(lj.__file__).parent / "data" / "example" / "stock.toml"
BUILT_IN = {
    "Lime": "snapper",
    "Lbspr": "snapper",
    "GedamkeHoenig": "snapper",
    "BevertonHolt": "snapper",
    "CatchAtAge": "grouper",
    "Production": "tuna",
    "Integrated": "snapper",
}


def test_the_density_the_modes_and_the_delta_method_match_a_kalman_filter():
    y = state_space_series(0)
    fit = lj.fit(model := state_space(y))
    p, working = fit.parameters, fit.solution.x[:3]
    joint = stats.norm.logpdf(p["state"], PERSISTENCE * np.append(0, p["state"][:-1]), p["process_sd"]).sum()
    joint += stats.norm.logpdf(y, p["mean"] + p["state"], p["noise_sd"]).sum()
    assert lj.log_density(model, p) == pytest.approx(joint)
    assert lj.marginal(model)(p) == pytest.approx(kalman(working, y)[0])
    other = {"mean": 1.0, "process_sd": 0.5, "noise_sd": 1.2}
    assert lj.modes(model, other)["state"][-1] == pytest.approx(kalman([1.0, *np.log([0.5, 1.2])], y)[1], abs=1e-6)
    assert lj.derived(model, other)["ratio"] == pytest.approx(0.5 / 1.2)
    value, se = fit.delta(lambda p: p["process_sd"] * p["noise_sd"])
    assert se == pytest.approx(value * np.sqrt(fit.solution.covariance[1:3, 1:3].sum()))


def test_grad_goes_through_a_fit_for_the_data_and_for_a_fixed_value(x64):
    y, model = state_space_series(0), state_space(state_space_series(0))

    def level(x):
        return lj.estimate(model, y.copy() + x[0] * np.sin(np.arange(40)), fixed={"noise_sd": x[1]}).estimates[
            "last_level"
        ]

    at = np.array([0.0, 0.6])
    np.testing.assert_allclose(jax.grad(level)(at), central_slopes(level, at, 1e-2), rtol=2e-3)


def test_simulate_draws_the_models_own_data(x64):
    model = normal_mean(np.zeros(4))
    data = jax.vmap(lambda key: lj.simulate(model, {"mu": 7.0}, key))(jax.random.split(jax.random.key(0), 500))
    assert stats.kstest(np.ravel(data), stats.norm(7, 2).cdf).pvalue > 0.01
    with pytest.raises(lj.InputError, match="no parameter"):
        lj.simulate(model, {"mean": 7.0}, jax.random.key(0))


def test_limes_estimates_go_back_in_and_its_penalties_can_be_left_out(demo_fit, tmp_path):
    model, p = demo_fit.model, demo_fit.parameters
    np.testing.assert_allclose(lj.derived(model, p)["spr"], demo_fit.solution.estimates["spr"], rtol=1e-6)
    terms, bare = lj.log_density(model, p, by_term=True), lj.Lime(model.stock, penalties=False)
    assert terms["f_walk"] == pytest.approx(stats.norm.logpdf(np.diff(p["f"][:, 0]), 0, p["sigma_f"]).sum())
    assert lj.log_density(bare, p) == pytest.approx(terms["lengths"] + terms["recruitment"])
    assert not bare.rebuilt(model.stock).data.structure.penalties


@pytest.mark.slow
def test_a_derived_quantitys_profile_is_that_of_the_parameter_that_it_stands_for():
    def density(p, y):
        return jax.scipy.stats.norm.logpdf(y, p["mean"], p["sd"])

    parameters = {"mean": lj.Parameter(0.0), "sd": lj.Parameter(1.0, "log")}
    reported = {"derived": lambda p, _: {"variance": p["sd"] ** 2}, "outputs": {"variance": lj.Output("log")}}
    model = lj.Model(parameters, density, data=np.array([1.0, 2, 4, 5, 8]), **reported)
    checks = lj.diagnose(lj.fit(model), ["profile"], parameters=["sd", "variance"], progress=False)
    sd, variance = checks.table("profile")[["lower", "upper"]].to_numpy(float)
    assert variance == pytest.approx(sd**2, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_a_vmapped_fit_of_every_model_finishes_and_equals_single_fits(name, x64):
    """Two batched LAPACK calls at once can deadlock. That is a race, so each width runs several times."""
    settings = {"mean_length.change_points": 1, "history.managed": False, "integrated.selectivity": "logistic"}
    fit = lj.fit(model := getattr(lj, name)(lj.read_stock(STOCKS / f"{BUILT_IN[name]}.toml", settings)))
    status = "z" if "z" in fit.solution.estimates else next(iter(model.tracks(fit.solution.estimates)))
    samples = [lj.simulate(fit.model, fit.parameters, key) for key in jax.random.split(jax.random.key(0), 2)]
    singles = [lj.estimate(fit.model, one).estimates[status] for one in samples]
    faulthandler.dump_traceback_later(600, exit=True)
    try:
        for lanes, times in WIDTHS if name == "Lime" else WIDTHS[:1]:
            data = jax.tree.map(lambda *leaves, n=lanes: np.resize(leaves, (n, *np.shape(leaves[0]))), *samples)
            batched = jax.jit(jax.vmap(lambda one: lj.estimate(fit.model, one).estimates[status]))
            for _ in range(times):
                np.testing.assert_allclose(
                    batched(data), np.resize(singles, (lanes, *singles[0].shape)), rtol=2e-3, atol=1e-4
                )
    finally:
        faulthandler.cancel_dump_traceback_later()


WIDTHS = ((20, 3), (2, 3), (128, 2))


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * (n != "BevertonHolt")) for n in BUILT_IN])
def test_the_form_of_a_vmapped_fit_for_an_accelerator_traces_with_no_callback(name, x64, monkeypatch):
    model = getattr(lj, name)(lj.read_stock(STOCKS / f"{BUILT_IN[name]}.toml", {"mean_length.change_points": 1}))
    start = {name: parameter.value for name, parameter in model.parameters.items()}
    data = jax.tree.map(lambda leaf: np.stack([leaf] * 3), lj.simulate(model, start, jax.random.key(0)))
    monkeypatch.setattr("lime_jax.engine.runtime.staging.runs_in_turn", lambda: False)
    lowered = jax.jit(jax.vmap(lambda one: lj.estimate(model, one).converged)).lower(data)
    assert lowered.out_info.shape == (3,) and "callback" not in lowered.as_text()


FIXED = {"Production": "shape", "BevertonHolt": "k", "GedamkeHoenig": "k"}


def status_of(model):
    return next(name for name in ("spr", "b_over_bmsy", "z") if name in model.outputs)


SHIPPED = {name: (name, STOCKS / f"{stock}.toml") for name, stock in BUILT_IN.items()} | {
    "demo": ("Integrated", EXAMPLE)
}


@pytest.mark.parametrize("case", [pytest.param(n, marks=[pytest.mark.slow] * (n != "Lime")) for n in SHIPPED])
def test_the_slope_through_a_fit_of_every_model_is_that_of_two_fits(case, x64):
    name, path = SHIPPED[case]
    stock = lj.read_stock(path, {"mean_length.change_points": 1})
    model = getattr(lj, name)(stock)
    for held in ("m", "linf", "k") if name == "Integrated" else [FIXED.get(name, "m")]:

        def status(value, held=held):
            return jnp.ravel(lj.estimate(model, fixed={held: value}).estimates[status_of(model)])[-1]

        value = float(model.parameters[held].value)
        difference = (status(1.001 * value) - status(0.999 * value)) / (0.002 * value)
        assert difference != 0 and jax.grad(status)(value) == pytest.approx(float(difference), rel=0.05), held


@pytest.mark.slow
def test_the_slope_of_an_assessment_is_not_that_of_a_jump_between_modes(shared, x64):
    model = lj.Integrated(lj.read_stock(shared / "reference" / "rockfish" / "stock.toml"))

    def spr(m):
        return lj.estimate(model, fixed={"m": m}).estimates["spr"][-1]

    rates = 0.119 * np.linspace(0.996, 1.004, 9)
    slopes = np.diff(jax.vmap(spr)(rates)) / np.diff(rates)
    # Here SPR jumps by up to 0.01, which over so short a step is a slope of over 5.
    assert jax.grad(spr)(0.119) == pytest.approx(np.median(slopes[abs(slopes) < 5]), rel=0.05)


@pytest.mark.slow
def test_the_slope_of_an_assessment_in_its_counts_is_that_of_two_fits(x64):
    lengths = sampled(by_loop(LIFE, 0.4 * curve(28, 34))[2], years=(2023, 2024))
    model = lj.Integrated(equilibrium_stock(0.4, lengths=lengths, integrated={"selectivity": "logistic"}))
    counts = model.data.samples.counts
    larger = counts * np.linspace(-1, 1, counts.shape[1])

    def spr(tilt):
        samples = model.data.samples._replace(counts=counts + tilt * larger)
        return lj.estimate(model, dataclasses.replace(model.data, samples=samples)).estimates["spr"][-1]

    assert jax.grad(spr)(0.0) == pytest.approx(float(spr(0.02) - spr(-0.02)) / 0.04, rel=0.05)


def test_vmap_outside_jit_equals_single_fits_and_compiles_no_search(demo_fit, x64, monkeypatch):
    monkeypatch.setattr("lime_jax.engine.inference.pure.solve_traced", None)
    model, rates = demo_fit.model, jnp.array([[0.3, 0.35], [0.4, 0.45]])
    spr = jax.vmap(jax.vmap(lambda m: lj.estimate(model, fixed={"m": m}).estimates["spr"][-1]))(rates)
    single = lj.fit(
        lj.Lime(
            model.stock.with_settings({"life_history.m": 0.4, "life_history.max_age": model.data.structure.ages - 1})
        )
    )
    assert (
        spr[1, 0] == pytest.approx(single.solution.estimates["spr"][-1], rel=1e-3) and (np.diff(spr.ravel()) > 0).all()
    )

import os

import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm
from said import Said

import lime_jax as lj
from lime_jax.engine.runtime import machine

Y = np.array([[1.0, 2.0, 6.0], [3.0, 5.0, 7.0]])


def group_means(p, y):
    return norm.logpdf(y, p["mean"], 1.0)


def fitted(**declared):
    return lj.fit(lj.Model({"mean": lj.Parameter(np.ones(3), **declared)}, group_means, data=Y))


def test_elements_can_be_fixed_or_tied():
    fit = fitted(fixed=[False, True, False], tie=["outer", None, "outer"])
    np.testing.assert_allclose(fit.solution.estimates["mean"], [4.25, 1.0, 4.25], atol=1e-6)
    np.testing.assert_allclose(fit.solution.se["mean"], [0.5, 0.0, 0.5], atol=1e-6)
    assert fit.aic == pytest.approx(2 * fit.nll + 2)


def test_a_bound_holds_is_reported_and_leaves_no_falsely_narrow_interval():
    fit = fitted(upper=5.0)
    np.testing.assert_allclose(fit.solution.estimates["mean"], [2.0, 3.5, 5.0], atol=1e-6)
    assert fit.converged and fit.warnings == [Said("parameters_at_bound", end="upper", names=["mean[2]"])]
    assert fit.solution.se["mean"][2] == pytest.approx(0.5**0.5)


def test_an_optimum_within_rounding_of_a_bound_is_at_it():
    fit = lj.fit(lj.Model({"x": lj.Parameter(1.5, upper=2.0)}, lambda p, _: -((p["x"] - (2 - 1e-12)) ** 2)))
    assert fit.converged and fit.solution.x[0] == 2 and fit.solution.bound[0] == 1


def test_a_harmless_bound_is_held_in_silence():
    fit = fitted(upper=5.0, harmless="upper")
    assert fit.converged and not fit.warnings and np.isnan(fit.solution.se["mean"][2])


def test_a_logit_parameter_has_the_binomial_error_and_stays_in_range():
    model = lj.Model({"p": lj.Parameter(0.5, transform="logit")}, lambda p, _: jnp.log(p["p"]) + 9 * jnp.log1p(-p["p"]))
    (row,) = lj.fit(model).estimates.itertuples()
    assert (row.estimate, row.se) == pytest.approx((0.1, np.sqrt(0.1 * 0.9 / 10)), rel=1e-4)
    assert 0 < row.lower < 0.1 < row.upper < 1


def test_unidentified_parameters_are_named():
    parameters = {name: lj.Parameter(0.5) for name in ("first", "second", "sound")}
    fit = lj.fit(lj.Model(parameters, lambda p, _: -((p["first"] + p["second"] - 3) ** 2) - p["sound"] ** 2))
    assert not fit.converged and fit.message == Said("unidentified")
    assert set(fit.message.fields["names"]) == {"first", "second"}
    assert fit.estimates.se.isna().all() and not fit.estimates.converged.any()
    assert "NOT CONVERGED" in str(fit) and "NOT CONVERGED" in repr(fit) and fit.warnings[0] == Said("not_converged")


def test_an_indefinite_inner_hessian_is_a_failure_not_a_value():
    parameters = {"a": lj.Parameter(1.0), "u": lj.Parameter(np.zeros(2), random=True)}
    fit = lj.fit(lj.Model(parameters, lambda p, _: p["u"][1] ** 2 - p["u"][0] ** 2 - p["a"] ** 2), restarts=0)
    assert not fit.converged and np.isnan(fit.nll) and fit.message == Said("no_strict_mode")
    assert fit.to_dict()["nll"] is None


def test_a_start_where_the_density_is_not_finite_is_explained_or_restarted_from():
    model = lj.Model({"a": lj.Parameter(-0.001)}, lambda p, _: jnp.log(p["a"]) - p["a"])
    assert lj.fit(model, restarts=0).message == Said("start_not_finite")
    fit = lj.fit(model, restarts=12)
    assert fit.converged and fit.solution.estimates["a"] == pytest.approx(1, abs=1e-4)


def test_new_data_of_the_same_shape_are_not_traced_again():
    traces = []

    def density(p, y):
        traces.append(1)
        return norm.logpdf(y, p["mean"], p["sd"])

    def fit(y, sd):
        return lj.fit(lj.Model({"mean": lj.Parameter(0.0), "sd": lj.Parameter(sd, fixed=True)}, density, data=y))

    fit(Y, 1.0)
    before = len(traces)
    (row,) = fit(Y + 10, 3.0).estimates.itertuples()
    assert len(traces) == before > 0
    assert (row.estimate, row.se) == pytest.approx((14, 3 / 6**0.5))


@pytest.mark.parametrize(
    ("declared", "words"),
    [
        (dict(transform="sqrt"), "transform must be"),
        (dict(lower=2.0, upper=1.0), "lower bound is above"),
        (dict(random=True, lower=0.0), "takes no bounds"),
        (dict(fixed=[True, False]), "does not fit its shape"),
        (dict(transform="logit"), "not finite on its logit scale"),
    ],
)
def test_a_bad_declaration_names_the_parameter(declared, words):
    with pytest.raises(lj.InputError, match=f"mean.*{words}"):
        fitted(**declared)


def test_a_quantity_that_has_levelled_off_at_an_upper_bound_gets_no_interval():
    """No survivor was seen, so the rate runs to its bound, where survival no longer responds to it."""
    model = lj.Model(
        {"rate": lj.Parameter(1.0, transform="log", upper=10.0)},
        lambda p, _: 20 * jnp.log1p(-jnp.exp(-p["rate"])),
        derived=lambda p, _: {"kept": 0.4 + jnp.exp(-p["rate"])},
    )
    fit = lj.fit(model)
    assert fit.converged and fit.solution.estimates["rate"] == pytest.approx(10) and np.isnan(fit.solution.se["kept"])


def test_moves_lead_to_the_highest_of_several_peaks():
    def ripples(p, _):
        return 5 * jnp.cos(2 * np.pi * p["x"]) - 0.5 * (p["x"] - 3) ** 2

    def fitted(moves):
        return lj.fit(lj.Model({"x": lj.Parameter(0.0)}, ripples, moves=moves)).solution.estimates["x"]

    assert abs(fitted(None)) < 0.1
    assert fitted(lambda p: [{"x": p["x"] - 1}, {"x": p["x"] + 1}]) == pytest.approx(3, abs=1e-6)


def test_the_hessian_of_a_long_parameter_is_the_plain_one(x64):
    import jax

    from lime_jax.engine.laplace.derivatives import _long_parameter, curvature

    def density(p, _):
        return -jnp.sum((jnp.cumsum(p["long"]) * p["a"] - jnp.sin(p["z"] * p["long"])) ** 2)

    declared = {"a": lj.Parameter(1.0), "long": lj.Parameter(np.ones(30), transform="log"), "z": lj.Parameter(1.0)}
    problem, x = lj.Model(declared, density)._problem, np.random.default_rng(0).normal(size=32)
    assert _long_parameter(problem.layout) is not None
    expected = jax.jit(jax.hessian(lambda x: problem.objective(x, x[:0])))(x)
    np.testing.assert_allclose(jax.jit(curvature)(problem, x)[2], expected, rtol=1e-9, atol=1e-9)


def test_work_goes_to_another_process_only_while_this_one_is_at_it():
    assert machine.on_a_free_core(os.getpid) == os.getpid()
    if machine.cores() > 1:
        assert machine.on_a_free_core(machine.on_a_free_core, os.getpid) != os.getpid()
    assert machine.side_by_side(lambda n: sum(machine.side_by_side(abs, [-n, n])), range(5)) == [0, 2, 4, 6, 8]

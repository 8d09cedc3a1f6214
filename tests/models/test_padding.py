"""A stock in the arrays of its size class, against the same stock in its own."""

import jax
import numpy as np
import pytest
from lime_forms import FORMS, build

import lime_jax as lj
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.optimise.solve import solve_eagerly
from lime_jax.engine.runtime import padding, programs
from lime_jax.engine.runtime.padding import _enlarged
from lime_jax.models.lbspr import equations, solver
from lime_jax.models.lime.inputs import in_padded_shape

CASES = FORMS | {
    "held and tied": dict(
        fleets=2, catch="weight", lime=dict(tie=["selectivity"], fix=dict(recruitment_deviate={"2005": 0.3}))
    ),
    "held F": dict(lime=dict(fix=dict(f={"2002": 0.2, "2005": 0.4}))),
}
QUICK = ("seasons", "held and tied")


def evaluated(problem, x):
    return problem.terms(problem.unpack(x)), problem.quantities(x)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in CASES]
)
def test_padding_changes_neither_the_density_nor_the_quantities(name):
    random = np.random.default_rng(3)
    problem = problem_of(lj.Lime(build(random, **CASES[name])[0]))
    x = problem.layout.pack(problem.values) + 0.3 * random.normal(size=len(problem.layout.owners))
    padding = in_padded_shape(problem, coarse=name == "held and tied")
    larger, source, held = _enlarged(problem, padding)
    terms, quantities = programs.call(evaluated, larger, np.where(source >= 0, x[source], held))
    assert larger.data.counts.size > problem.data.counts.size
    found, expected = (terms, padding.trimmed(quantities)), programs.call(evaluated, problem, x)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-8, strict=True), found, expected)


def test_another_size_of_stock_compiles_nothing_and_has_arrays_of_its_own(demo_file, demo_fit):
    def fit(year, age):
        return lj.fit(lj.Lime(lj.read_stock(demo_file, {"data.last_year": year, "life_history.max_age": age})))

    last = int(demo_fit.model.stock.years[-1])
    fit(last - 1, 15)
    before = set(programs._kept)
    shorter = fit(last - 3, 11)
    size = len(demo_fit.solution.x) - 6
    assert set(programs._kept) == before and shorter.converged
    assert shorter.solution.covariance.shape == (size, size)


def lbspr_at_start(p, data):
    return equations.observations(p, data)["lengths"].log_prob(), equations.derived(p, data)


def test_padding_changes_neither_lbspr_s_density_nor_its_spr(demo_file):
    problem = problem_of(lj.Lbspr(lj.read_stock(demo_file, {"life_history.cv_length": 0.13})))
    larger = solver._in_padded_shape(problem.data)
    assert larger.counts.size > problem.data.counts.size and larger.spr_groups > problem.data.spr_groups > 13
    found, expected = (programs.call(lbspr_at_start, problem.values, data) for data in (larger, problem.data))
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-10), found, expected)


def test_only_a_shape_that_keeps_coming_gets_its_own_code(monkeypatch):
    monkeypatch.setattr(padding, "_own_code", {})
    assert [shape for shape in "ababbabbbab" if padding._settled(shape)] == ["b", "b"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["held and tied", "catch in numbers and a random walk"])
def test_padded_derivatives_are_the_stock_s_own(name, x64):
    random = np.random.default_rng(4)
    problem = problem_of(lj.Lime(build(random, **CASES[name])[0]))
    x = problem.layout.pack(problem.values) + 0.1 * random.normal(size=len(problem.layout.owners))
    inverse = np.cov(random.normal(size=(problem.layout.n_random, 30)))
    found, expected = (
        (backend.curvature(x), backend.log_det_gradient(x, inverse), backend.quantities(x))
        for backend in (padding.Padded(problem, in_padded_shape(problem), True), padding.Eager(problem, True))
    )
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-6, atol=1e-7), found, expected)


@pytest.mark.slow
def test_a_padded_fit_is_the_stock_s_own(demo_file):
    model = lj.Lime(lj.read_stock(demo_file, {"life_history.max_age": 14}))
    found, expected = lj.fit(model).solution, solve_eagerly(problem_of(model), once=True)
    for part in ("nll", "x", "estimates", "se"):
        pair = getattr(found, part), getattr(expected, part)
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=1e-4, atol=1e-7), *pair)

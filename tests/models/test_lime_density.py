"""Every form of LIME against plain loops, at one arbitrary point."""

import jax
import numpy as np
import pandas as pd
import pytest
from lime_by_loops import Loops, length_density, logistic
from lime_forms import AT_AGE, CURVE, EDGES, FLEETS, FORMS, LIFE, MID, build
from scipy import stats

import lime_jax as lj
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.model.observations import MixedDirichletMultinomial
from lime_jax.engine.runtime.programs import compiler_options


def lognormal(x, median, sd):
    return stats.lognorm.logpdf(x, sd, scale=median)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_density_and_derived_quantities(form, x64):
    random = np.random.default_rng(3)
    stock, counts, tables = build(random, **form)
    problem, options = problem_of(lj.Lime(stock)), stock.settings.lime
    x = problem.layout.pack(problem.values) + 0.3 * random.normal(size=len(problem.layout.owners))
    p = problem.unpack(x)
    evaluate = jax.jit(lambda x: (problem.terms(problem.unpack(x)), problem.quantities(x)))
    terms, reported = evaluate.lower(x).compile(compiler_options("quick"))(x)

    l50, width = p["selectivity_l50"][:, None], p["selectivity_width"][:, None]
    selectivity = logistic(MID, l50, l50 + width)
    if options.selectivity == "dome":
        beyond = np.maximum(MID - l50 - width * np.log(199) / np.log(19), 0)
        selectivity *= np.exp(-0.5 * (beyond / p["dome_sd"]) ** 2)
    if options.selectivity == "supplied":
        selectivity = np.interp(MID, *np.transpose(CURVE))[None]
    f = p["f"] * [0.75, 0.25] if options.fleet_shares else p["f"]
    seasons = counts.shape[1]
    steps, life = options.steps_per_year or seasons, LIFE | form.get("life", {})
    length = np.array(AT_AGE) if "length_at_age" in life else None
    loops = Loops(
        life, EDGES, selectivity, f, p["recruitment_deviate"], p["sigma_r"], steps, p["r0"],
        options.recruitment_shares, length,
    )  # fmt: skip

    expected = dict(
        lengths=0.0,
        recruitment=stats.norm.logpdf(p["recruitment_deviate"], 0, p["sigma_r"]).sum(),
        sigma_r_prior=lognormal(p["sigma_r"], 0.737, 0.353),
        f_walk=stats.norm.logpdf(np.diff(f.sum(axis=1)), 0, 0.2).sum(),
    )
    for y, s, g in np.argwhere(counts.any(axis=-1)):
        covered = range(y * steps + s * steps // seasons, y * steps + (s + 1) * steps // seasons)
        shares = loops.composition(covered, g, options.selectivity_on == "length")
        expected["lengths"] += length_density(counts[y, s, g], shares, p["theta"][g] if "theta" in p else None)
    if options.f_process == "random_walk":
        walk = stats.norm.logpdf(np.diff(np.log(f[:, 0])), 0, options.sigma_f).sum()
        expected["f_walk"] = walk + stats.norm.logpdf(np.log(f[0, 0]), np.log(life["m"]), 1)
    if "catch" in tables:
        expected["catch"] = sum(
            lognormal(
                row["catch"],
                loops.catch(int(row["year"]) - 2001, FLEETS.index(row.get("fleet", "line")), form["catch"] == "weight"),
                0.2,
            )
            for row in tables["catch"].to_dict("records")
        )
    if "index" in tables:
        biomass = loops.numbers[[1, 4]] @ loops.weight
        expected["index"] = lognormal([3.0, 2.0], p["q"] * biomass, np.array([0.1, 0.35])).sum()
    assert {name: float(term) for name, term in terms.items()} == pytest.approx(expected, rel=1e-7)

    np.testing.assert_allclose(reported["spr"], loops.spr(), rtol=1e-8)
    np.testing.assert_allclose(reported["depletion"], loops.depletion, rtol=1e-8)
    np.testing.assert_allclose(reported["f30"], loops.f_at_spr(0.3), rtol=1e-6)
    np.testing.assert_allclose(reported["f_over_f40"], f.sum(axis=1) / loops.f_at_spr(0.4), rtol=1e-6)
    if life["steepness"] < 1:
        fmsy, per_recruit = loops.fmsy_and_yield()
        assert (reported["fmsy"], reported["msy"]) == pytest.approx((fmsy, per_recruit * p["r0"]), rel=1e-5)


def test_the_density_is_differentiable_in_the_life_history(x64):
    problem = problem_of(lj.Lime(build(np.random.default_rng(3))[0]))
    names = ["linf", "k", "m", "t0", "cv_length", "maturity_l50"]

    def outcome(life):
        p = problem.values | dict(zip(names, life, strict=True))
        derived = problem.functions.derived(p, problem.data)
        return sum(problem.terms(p).values()) + 100 * (derived["spr"][-1] + derived["f40"])

    point = np.array([LIFE[name] for name in names])
    both = jax.jit(jax.value_and_grad(outcome)).lower(point).compile(compiler_options("quick"))
    slopes = [(both(point + step)[0] - both(point - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(names))]
    np.testing.assert_allclose(both(point)[1], slopes, rtol=1e-5)


def test_a_long_series_has_the_same_density_and_fitted_lengths_as_a_mixture_of_ages(x64):
    random, years, life = np.random.default_rng(4), 12, LIFE | dict(max_age=5)
    counts = random.integers(1, 30, (years, len(MID)))
    lengths = pd.DataFrame([dict(year=2001 + y, length=MID[b], count=counts[y, b]) for y, b in np.argwhere(counts)])
    model = lj.Lime(
        lj.Stock(
            lengths=lengths, data=dict(bin_width=4, bin_labels="mid"), life_history=life, lime=dict(steps_per_year=1)
        )
    )
    problem = problem_of(model)
    p = problem.unpack(problem.layout.pack(problem.values) + 0.3 * random.normal(size=len(problem.layout.owners)))
    kinds = []

    def density(p):
        observation = problem.functions.observations(p, problem.data)["lengths"]
        kinds.append(type(observation))
        return observation.log_prob()

    found = float(jax.jit(density).lower(p).compile(compiler_options("quick"))(p))
    selectivity = logistic(MID, p["selectivity_l50"], p["selectivity_l50"] + p["selectivity_width"])[None]
    loops = Loops(life, EDGES, selectivity, p["f"], p["recruitment_deviate"], p["sigma_r"], 1, 1.0, None, None)
    shares = [loops.composition([y], 0, False) for y in range(years)]
    assert kinds == [MixedDirichletMultinomial]
    assert found == pytest.approx(sum(map(length_density, counts, shares, [p["theta"][0]] * years)), rel=1e-7)
    (fitted,) = model.fitted(p)
    np.testing.assert_allclose(fitted.observation.expected, shares, atol=1e-10)
    assert fitted.observation.log_prob() == pytest.approx(found, rel=1e-10)

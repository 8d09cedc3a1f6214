"""The integrated model and what is built on it, against a per-recruit loop that shares nothing with them."""

import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import lime_jax as lj
from lime_jax.data.example import write_example
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.runtime.programs import shape_of
from lime_jax.models.integrated.future import SizeLimits
from lime_jax.projection import trade_offs

LIFE = {"linf": 60.0, "k": 0.2, "m": 0.25, "maturity_l50": 33.0, "maturity_l95": 38.0, "cv_length": 0.1, "t0": -0.01}
LENGTH = np.arange(0.05, 100, 0.1)


def curve(l50, l95):
    return special.expit(np.log(19) * (LENGTH - l50) / (l95 - l50))


def by_loop(p, killed, kept=0.0, exponent=3.0):
    """SPR, the weight landed and the catch at length of a recruit, month by month, for seven ranks in size."""
    ranks, shares = np.polynomial.hermite_e.hermegauss(7)
    alive, eggs, unfished, met = shares / shares.sum(), 0.0, 0.0, 0.0
    laid = curve(p["maturity_l50"], p["maturity_l95"]) * LENGTH**exponent
    for age in np.arange(1 / 24, 12 / p["m"], 1 / 12):
        mean = p["linf"] * -np.expm1(-p["k"] * (age - p["t0"]))
        spread = np.sqrt(0.5) * p["cv_length"] * mean
        key = np.exp(-0.5 * ((LENGTH - (mean + spread * ranks[:, None])) / (spread + 0.05)) ** 2)
        key /= key.sum(axis=1, keepdims=True)
        half = np.exp(-(p["m"] + key @ killed) / 24)
        present = alive * half @ key
        eggs, met = eggs + present @ laid, met + present
        unfished += np.exp(-p["m"] * age) * shares @ key @ laid / shares.sum()
        alive = alive * half**2
    return eggs / unfished, (met * kept) @ LENGTH**3, met * killed


def equilibrium_stock(f, years=range(2015, 2025), life=LIFE, **tables):
    caught = by_loop(LIFE, f * curve(28, 34))[2].reshape(-1, 20).sum(axis=1)
    counts = np.round(2000 * caught / caught.sum())
    rows = [(year, 2 * i + 1, n) for year in years for i, n in enumerate(counts) if n]
    data = {"bin_labels": "mid", "bin_width": 2, "catch_unit": "weight"}
    lengths = pd.DataFrame(rows, columns=["year", "length", "count"])
    return lj.Stock(lengths=lengths, life_history=life, data=data, **tables)


def last(result, name="spr"):
    return result.estimates.query("name == @name").iloc[-1]


@pytest.fixture(scope="module")
def assessed():
    return lj.assess(equilibrium_stock(0.4))


def values_of(result):
    p = {name: np.ravel(value)[-1] for name, value in problem_of(result.model).unpack(result.solution.x).items()}
    return p | {"maturity_l95": LIFE["maturity_l95"]}


def test_it_finds_heavy_and_light_fishing_and_says_what_the_answer_rests_on(assessed):
    light, heavy = lj.assess(equilibrium_stock(0.05)), lj.assess(equilibrium_stock(1.0))
    for result, f in ((light, 0.05), (assessed, 0.4), (heavy, 1.0)):
        assert result.converged and last(result).lower < by_loop(LIFE, f * curve(28, 34))[0] < last(result).upper
        assert last(result, "selectivity_l50").estimate == pytest.approx(28, abs=1)
    assert last(heavy, "p_spr_below_30").estimate > 0.75 and last(light, "p_spr_below_30").estimate < 0.15
    assert "knowing natural mortality" in " ".join(str(assessed).split())
    assert {row["addition"] for row in assessed.tables["additions"]} == {
        "m",
        "linf",
        "k",
        "more_fish",
        "catch",
        "effort",
    }
    assert json.loads(json.dumps(assessed.to_dict(), allow_nan=False))["method"] == "integrated"


def test_a_handful_of_fish_cannot_tell():
    lengths = pd.DataFrame({"year": 2024, "length": [29.3, 34.1, 41.6]})
    result = lj.assess(lj.Stock(lengths=lengths, life_history=LIFE))
    assert result.converged and "mostly the priors" in " ".join(str(result).split())
    assert last(result).lower < 0.15 and last(result).upper > 0.8


def test_a_falling_effort_raises_the_last_spr_and_a_century_of_catch_is_taken(assessed):
    years = np.arange(2011, 2025)
    effort = pd.DataFrame({"year": years, "effort": np.where(years > 2022, 30, 100)})
    cut = lj.fit(lj.Integrated(equilibrium_stock(0.4, effort=effort)))
    spr = cut.estimates.query("name == 'spr'").set_index("year").estimate
    assert cut.converged and spr[2024] > spr[2020] + 0.2
    catch = pd.DataFrame({"year": np.arange(1915, 2025), "catch": 100.0})
    model = lj.Integrated(equilibrium_stock(0.4, catch=catch))
    assert len(model.data.shares) <= 36 and model.data.catch.observed[1:].all()


def test_other_bins_and_life_spans_share_compiled_code(assessed):

    lengths = pd.DataFrame({"year": np.repeat([2020, 2023], 200), "length": np.tile(np.linspace(60, 170, 200), 2)})
    life = {"linf": 180, "k": 1.1, "m": 1.4, "maturity_l50": 100, "maturity_l95": 120}
    other = lj.Integrated(lj.Stock(lengths=lengths, life_history=life))
    assert shape_of(problem_of(other)) == shape_of(problem_of(assessed.model))


def test_priors_are_the_defaults_unless_the_file_says_otherwise():
    def spread(name, **tables):
        prior = lj.Integrated(equilibrium_stock(0.4, **tables)).priors.get(name)
        return prior and float(prior.scale)

    assert spread("m") == 0.31 and spread("m", integrated={"life_history": "known"}) is None
    assert spread("m", priors={"m": {"dist": "lognormal", "sd_log": 0.1}}) == 0.1
    little = lj.Integrated(equilibrium_stock(0.4, life={"max_observed_age": 20}))
    assert little.life_history["m"] == pytest.approx(0.27) and "longest fish" in little.warnings[0]
    covariance = np.asarray(little.priors["m,k"].base_dist.covariance_matrix)
    assert np.sqrt(covariance @ [1, -1] @ [1, -1]) == pytest.approx(0.85)


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"life": {"linf": 60}}, "needs m, or max_observed_age"),
        ({"integrated": {"selectivity_changes": [2030]}}, "integrated.selectivity_changes has 2030"),
        ({"life": LIFE | {"linf": 6, "maturity_l50": 3, "maturity_l95": 4}}, "linf|max_length"),
        ({"integrated": {"fix": {"m": 0.2}}}, "life_history.m"),
    ],
)
def test_what_cannot_be_used_is_refused_by_its_key(tables, words):
    with pytest.raises(lj.InputError, match=words):
        lj.Integrated(equilibrium_stock(0.4, **tables))


def test_spr_and_the_measures_are_those_of_a_per_recruit_loop(assessed):
    model, x, p = assessed.model, np.tile(assessed.solution.x, (1000, 1)), values_of(assessed)
    with jax.enable_x64():
        f = float(problem_of(model).quantities(assessed.solution.x)["f"][-1])
    gear = f * curve(p["selectivity_l50"], p["selectivity_l50"] + p["selectivity_width"])

    def under(effort=1.0, least=0.0, most=np.inf):
        kept = (least <= LENGTH) & (most > LENGTH)
        return by_loop(p, effort * gear * np.where(kept, 1, 0.2), effort * gear * kept)

    def long_run(spr, landed, _):
        return landed * (4 * p["steepness"] - (1 - p["steepness"]) / spr)

    found = {name: values[0] for name, values in trade_offs.needed(model, x, 0.4, 0.2).items()}
    assert found["spr"] == pytest.approx(under()[0], abs=0.005)
    assert found["f_multiplier"] == pytest.approx(
        optimize.brentq(lambda e: under(e)[0] - 0.4, 0, 2, xtol=1e-3), rel=0.02
    )
    assert under(least=found["minimum_length"])[0] == pytest.approx(0.4, abs=0.005)
    slot = trade_offs.outcomes(model, x, 0.4, SizeLimits(35, 50, 0.2), 0.8, np.random.default_rng(0))
    proposed = under(0.8, 35, 50)
    assert slot["proposed_spr"][0] == pytest.approx(proposed[0], abs=0.005)
    assert slot["long_run_yield_change"][0] + 1 == pytest.approx(long_run(*proposed) / long_run(*under()), rel=0.03)


def test_measures_carry_the_assessments_uncertainty_and_say_when_no_limit_will_do(assessed):
    rows = lj.measures(assessed, effort=0).estimates.set_index("name")
    for end in ("lower", "estimate", "upper"):
        assert special.logit(rows.loc["spr", end]) == pytest.approx(special.logit(last(assessed)[end]), abs=0.2)
    assert rows.loc["f_multiplier", "lower"] < rows.loc["f_multiplier", "estimate"] < 1
    assert rows.loc["p_target", "estimate"] == 1 and rows.loc["first_year_catch_change", "estimate"] == -1
    assert 0 < rows.loc["years_to_recover", "estimate"] < 15
    deadly, lenient = lj.measures(assessed, release_mortality=1), lj.measures(assessed, target=0.05)
    assert "No size limit alone can reach it" in " ".join(str(deadly).split())
    assert np.isnan(last(deadly, "minimum_length").estimate)
    assert "no cut or size limit is needed" in str(lenient) and last(lenient, "minimum_length").estimate == 0
    for keywords in ({"target": 40}, {"release_mortality": -1}, {"minimum_length": 350}, {"maximum_length": 0}):
        with pytest.raises(lj.InputError, match=next(iter(keywords))):
            lj.measures(assessed, **keywords)


def test_an_assessment_is_saved_whole(assessed, tmp_path):
    again = lj.load(assessed.save(tmp_path / "fit.json"))
    assert isinstance(again, lj.Assessment) and again.to_dict() == assessed.to_dict()
    assert lj.measures(again).to_dict() == lj.measures(assessed).to_dict()


@pytest.mark.slow
def test_the_demo_tells_something_and_its_report_has_the_cross_checks(cli, tmp_path):
    status, out, _ = cli("demo", "--out", tmp_path)
    assert status == 0 and "too heavy" in out
    page = (tmp_path / "results" / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("What the answer rests on", "LB-SPR", "Lmean/Lopt"))
    saved = tmp_path / "results" / "fit.json"
    assert [row["converged"] for row in lj.load(saved).cross_checks] == [True, True]
    assert cli("measures", saved, "--minimum-length", 40, "--out", tmp_path / "measures")[0] == 0
    assert (tmp_path / "measures" / "map.png").exists()
    assert write_example(tmp_path) == tmp_path / "stock.toml"


@pytest.mark.slow
def test_it_can_be_diagnosed_and_projected(assessed):
    checks = lj.diagnose(assessed, peels=2, starts=3, replicates=10, parameters="m", progress=False)
    outcomes = checks.verdicts.set_index("check").outcome
    assert outcomes["jitter"] == outcomes["retrospective"] == "pass"
    assert set(outcomes[outcomes == "skipped"].index) == {"laplace", "bias-correction"}
    future = lj.project(assessed, ["f40", "none"], years=60, sigma=0, draws=200).estimates
    ends = future.query("year == year.max()").set_index(["name", "scenario"]).estimate
    assert ends["depletion", "none"] == pytest.approx(1, abs=0.02) == ends["b_over_target", "f40"]


@pytest.mark.slow
def test_males_fecundity_a_new_size_limit_an_index_and_aged_fish_are_all_used():
    random = np.random.default_rng(0)
    age = random.integers(4, 16, 300)
    true = 66 * -np.expm1(-0.2 * (age + 0.5)) * random.normal(1, 0.1, 300)
    ages = pd.DataFrame({"age": age, "length": true})[
        stats.bernoulli.rvs(np.interp(true, LENGTH, curve(28, 34)), random_state=1) > 0
    ]
    index = pd.DataFrame({"year": range(2015, 2025), "index": 1.0})
    life = LIFE | {"fecundity_b": 4.0, "male": {"m": 0.25}}
    stock = equilibrium_stock(0.4, life=life, ages=ages, index=index, integrated={"selectivity_changes": [2021]})
    result = lj.assess(stock)
    assert result.converged and last(result, "linf").estimate > 62
    assert list(result.estimates.query("name == 'selectivity_l50'").fleet) == ["before 2021", "from 2021"]
    p = values_of(result)
    with jax.enable_x64():
        at = problem_of(result.model).quantities(result.solution.x)
    gear = float(at["f"][-1]) * curve(p["selectivity_l50"], p["selectivity_l50"] + p["selectivity_width"])
    assert float(at["spr"][-1]) == pytest.approx(by_loop(p, gear, exponent=4.0)[0], abs=0.005)
    assert "Observed and fitted" in result._page().decode()

"""The integrated model and what is built on it, against a per-recruit loop that shares nothing with them."""

import itertools
import json

import jax
import numpy as np
import pandas as pd
import pytest
from per_recruit import LENGTH, LIFE, by_loop, curve, equilibrium_stock, last
from said import Said, refused
from scipy import optimize, special, stats

import lime_jax as lj
from lime_jax.assessment.sizes import Option
from lime_jax.assessment.storage import encode
from lime_jax.biology.growth import age_length_key
from lime_jax.data.example import write_example
from lime_jax.data.stock import derived_values
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.optimise.scoring import Scoring
from lime_jax.engine.runtime.backend import eagerly
from lime_jax.management import measures
from lime_jax.models.integrated.quantities import derived


@pytest.fixture(scope="module")
def assessed():
    return lj.assess(equilibrium_stock(0.4))


def values_of(result):
    p = {name: np.ravel(value)[-1] for name, value in result.parameters.items()}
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
        "sampled_share",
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


def test_an_assessment_compiles_nothing(monkeypatch):
    monkeypatch.setattr("lime_jax.engine.runtime.programs.build", None)
    monkeypatch.setattr(jax.stages.Lowered, "compile", None)
    series = pd.DataFrame({"year": range(2005, 2025), "catch": 100.0, "index": 1.0})
    stock = equilibrium_stock(0.4, catch=series[["year", "catch"]], index=series[["year", "index"]])
    assert "SPR" in str(lj.assess(stock))


def prior_of(model):
    """The covariance of the default priors, by name, on the log scale."""
    problem = problem_of(model)
    root = np.linalg.inv(problem.gaussian.whitening[0] + problem.gaussian.stand_in)
    names = [slot.name for slot in problem.layout.owner_slots()[: len(root)]]
    return pd.DataFrame(root @ root.T, names, names)


GIVEN = [
    set(keys) for count in range(6) for keys in itertools.combinations(("linf", "k", "m", "maturity", "age"), count)
]


@pytest.mark.parametrize(
    "own", [{}, {"m": {"dist": "lognormal", "sd_log": 0.1}}, {"linf": {"dist": "lognormal", "sd_log": 0.1}}]
)
def test_every_mix_of_given_and_derived_life_history_has_its_priors(own):
    for given in (keys for keys in GIVEN if keys & {"k", "m", "age"}):
        life = {key: value for key, value in LIFE.items() if key.split("_")[0] in given | {"growth"}}
        life |= {"max_observed_age": 20} if "age" in given else {}
        prior = prior_of(lj.Integrated(equilibrium_stock(0.4, life, priors=own)))
        sd = {name: np.sqrt(prior.loc[name, name]) for name in ("m", "linf", "k")}
        if {"linf", "k"} <= given:
            assert prior.loc["linf", "k"] / sd["linf"] / sd["k"] == pytest.approx(-0.6, abs=0.01), given
        from_k = not given & {"m", "age"}
        assert sd["m"] == pytest.approx(0.1 if "m" in own else np.hypot(0.85, sd["k"]) if from_k else 0.31, abs=0.01)
        if "k" not in given:
            spread, power = (0.72, 0.51) if "m" in given else (0.65, 0.646)
            assert sd["k"] == pytest.approx(np.hypot(spread, power * sd["m"]), abs=0.01), given


def test_the_source_of_a_value_sets_its_spread_and_known_values_have_none():
    prior = prior_of(lj.Integrated(equilibrium_stock(0.4, LIFE | {"m_source": "growth", "growth_source": "borrowed"})))
    assert [np.sqrt(prior.loc[name, name]) for name in ("m", "linf", "k")] == pytest.approx([0.85, 0.29, 0.42])
    assert "m" not in prior_of(lj.Integrated(equilibrium_stock(0.4, integrated={"life_history": "known"})))


def test_growth_of_no_stated_source_may_be_borrowed():
    def spread(source):
        stock = equilibrium_stock(0.4).with_settings({"life_history.growth_source": source})
        return np.sqrt(prior_of(lj.Integrated(stock)).loc["linf", "linf"])

    assert 3 * spread("local") < spread(None) < spread("borrowed")


def test_aged_fish_that_were_born_large_set_t0():
    random = np.random.default_rng(4)
    age = np.floor(random.exponential(6, 300)).clip(max=28) + 0.5
    length = 240 * -np.expm1(-0.08 * (age + 4)) * random.lognormal(0, 0.07, 300)
    fish = pd.DataFrame({"year": 2020, "age": age, "length_cm": length.round(1)})
    found = lj.biology(lj.Stock(lengths=fish, ages=fish)).estimates.set_index("name")
    for name, truth in {"k": 0.08, "t0": -4}.items():
        assert found.lower[name] < truth < found.upper[name]


def test_an_interval_stays_within_the_bounds_of_a_prior():
    result = lj.assess(equilibrium_stock(0.4, priors={"m": {"dist": "uniform", "lower": 0.24, "upper": 0.27}}))
    assert 0.24 <= last(result, "m").lower < last(result, "m").upper <= 0.27


def test_another_linf_leaves_the_bins_of_raw_lengths_alone():
    fish = pd.DataFrame({"year": 2024, "length": np.random.default_rng(0).uniform(20, 55, 400).round(1)})
    first, second = (lj.Stock(lengths=fish, life_history=LIFE | {"linf": linf}) for linf in (56, 130))
    np.testing.assert_array_equal(first.observations.lengths.edges, second.observations.lengths.edges)


def test_a_dome_that_is_declared_for_lime_alone_is_pointed_out():
    def said(**tables):
        return " ".join(lj.Integrated(equilibrium_stock(0.4, **tables)).warnings)

    assert "integrated.selectivity" in said(lime={"selectivity": "dome"})
    assert not said(lime={"selectivity": "dome", "sigma_f": 0.3}, integrated={"selectivity": "dome"})


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"life": {"linf": 60}}, Said("needs_mortality")),
        ({"integrated": {"selectivity_changes": [2030]}}, Said("selectivity_change_without_lengths", changes=2030)),
        ({"life": LIFE | {"linf": 6, "maturity_l50": 3, "maturity_l95": 4}}, Said("fish_far_beyond_linf")),
        ({"integrated": {"fix": {"selectivity_l50": 500}}}, "selectivity_l50"),
        ({"integrated": {"fix": {"sigma_r": 50}}}, "sigma_r"),
        ({"integrated": {"surveys": ["trawl"]}}, Said("unknown_survey")),
        (
            {"history": {"depletion": [{"year": 2030, "lower": 0.2, "upper": 0.4}]}},
            Said("impossible_history", key="history.depletion"),
        ),
    ],
)
def test_what_cannot_be_used_is_refused_by_its_key(tables, expected):
    with refused(expected):
        lj.Integrated(equilibrium_stock(0.4, **tables))


def test_spr_and_the_measures_are_those_of_a_per_recruit_loop():
    assessed = lj.assess(equilibrium_stock(0.4, integrated={"selectivity": "logistic"}))
    model, p = assessed.model, values_of(assessed)
    x = model.today(np.tile(assessed.solution.x, (1000, 1)))
    f = x.f[0]
    gear = f * curve(p["selectivity_l50"], p["selectivity_l50"] + p["selectivity_width"])

    def under(effort=1.0, least=0.0, most=np.inf):
        kept = (least <= LENGTH) & (most > LENGTH)
        return by_loop(p, effort * gear * np.where(kept, 1, 0.2), effort * gear * kept)

    def long_run(spr, landed, _):
        return landed * (4 * p["steepness"] - (1 - p["steepness"]) / spr)

    found = {name: values[0] for name, values in measures.needed(model, x, 0.4, 0.2).items()}
    assert found["spr"] == pytest.approx(under()[0], abs=0.005)
    assert found["f_multiplier"] == pytest.approx(
        optimize.brentq(lambda e: under(e)[0] - 0.4, 0, 2, xtol=1e-3), rel=0.02
    )
    assert under(least=found["minimum_length"])[0] == pytest.approx(0.4, abs=0.005)
    slot = measures.outcomes(model, x, x.met, 0.4, Option(35, 50, 0.2, effort=0.8), np.random.default_rng(0))
    proposed = under(0.8, 35, 50)
    assert slot["proposed_spr"][0] == pytest.approx(proposed[0], abs=0.005)
    assert slot["long_run_yield_change"][0] + 1 == pytest.approx(long_run(*proposed) / long_run(*under()), rel=0.03)


def test_recovery_is_counted_to_the_stocks_own_biomass_target(assessed):
    def years(target):
        stock = assessed.model.stock.with_settings({"reference_points.depletion_target": target})
        return last(lj.measures(lj.assess(stock), effort=0), "years_to_recover").estimate

    assert last(assessed, "depletion").estimate > 0.02 and years(0.02) == 0 < years(0.5) < years(0.8)


@pytest.mark.parametrize("is_fitted", [True, False])
def test_maturity_that_is_derived_is_drawn(demo_file, is_fitted):
    unknown = {"maturity_l50": None, "maturity_l95": None, "max_observed_age": 25}
    stock = lj.read_stock(demo_file, {f"life_history.{key}": value for key, value in unknown.items()})
    result = lj.assess(stock) if is_fitted else lj.fit(lj.Lime(stock))
    (curve,) = (line for line in result.plot("selectivity").axes[0].lines if line.get_label() == "Maturity")
    l50 = last(result, "maturity_l50").estimate if is_fitted else derived_values(stock)["maturity_l50"].value
    assert np.interp([l50, 1.15 * l50], *curve.get_data()) == pytest.approx([0.5, 0.95], abs=0.005)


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
        with pytest.raises(lj.InputError) as caught:
            lj.measures(assessed, **keywords)
        assert caught.value.key == next(iter(keywords))


@pytest.mark.slow
def test_a_report_leaves_the_assessment_as_it_was(assessed, tmp_path):
    before = str(assessed), json.dumps(assessed.to_dict())
    page = assessed.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert (str(assessed), json.dumps(assessed.to_dict())) == before
    assert "Each prior beside its posterior" in page and "`" not in page


def test_a_saved_assessment_is_read_by_name(assessed, tmp_path):
    """As if a later release had put the parameters in another order."""
    header = json.loads(assessed.save(tmp_path / "fit.json").read_text(encoding="utf-8"))
    places, solution = header["model"]["places"], assessed.solution
    order = np.arange(len(solution.x))
    order[[places["m"][0], places["linf"][0]]] = places["linf"][0], places["m"][0]
    places["m"], places["linf"] = places["linf"], places["m"]
    swapped = {name: getattr(solution, name)[..., order] for name in ("x", "nodes", "sd")}
    header["mixture"] |= encode(swapped | {"scatter": solution.scatter[:, order][..., order]})
    del header["sha256"]
    (tmp_path / "swapped.json").write_text(json.dumps(header), encoding="utf-8")
    again = lj.load(tmp_path / "swapped.json")
    assert again.parameters["m"] == assessed.parameters["m"]
    assert lj.measures(again).to_dict() == lj.measures(assessed).to_dict()


def test_an_assessment_is_saved_whole(assessed, tmp_path):
    again = lj.load(assessed.save(tmp_path / "fit.json"))
    assert isinstance(again, lj.Assessment) and again.to_dict() == assessed.to_dict()
    assert lj.measures(again).to_dict() == lj.measures(assessed).to_dict()


@pytest.mark.slow
def test_the_demo_tells_something_and_its_report_has_the_cross_checks(cli, tmp_path):
    status, out, _ = cli("demo", "--out", tmp_path)
    assert status == 0 and "probably heavier than the target" in " ".join(out.split())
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
    stock = equilibrium_stock(
        0.4, life=life, ages=ages, index=index, integrated={"ages_sampled": "at_random", "selectivity_changes": [2021]}
    )
    result = lj.assess(stock.with_settings({"integrated.selectivity": "logistic", "history.sampled_share": 1}))
    assert result.converged and last(result, "linf").estimate > 62
    assert list(result.estimates.query("name == 'selectivity_l50'").fleet) == ["before 2021", "from 2021"]
    p = values_of(result)
    at = derived(result.parameters, result.model.data)
    gear = float(at["f"][-1]) * curve(p["selectivity_l50"], p["selectivity_l50"] + p["selectivity_width"])
    assert float(at["spr"][-1]) == pytest.approx(by_loop(p, gear, exponent=4.0)[0], abs=0.005)
    assert "Observed and fitted" in result._page().decode()


def test_every_interval_is_that_of_the_draws(assessed):
    draws = assessed.draws()
    for name in ("spr", "depletion", "f", "z", "m"):
        row, own = last(assessed, name), draws[name].reshape(1000, -1)[:, -1]
        assert [(own < end).mean() for end in (row.lower, row.estimate, row.upper)] == pytest.approx(
            [0.025, 0.5, 0.975], abs=0.008
        )
    assert last(assessed, "f").upper < last(assessed, "z").upper


def test_the_level_of_fishing_acts_in_simulation_and_the_exponent_of_weight_in_spr(assessed, x64):
    model, p = assessed.model, assessed.parameters

    def mean_bin(level):
        counts = lj.simulate(model, p | {"spr_level": level}, jax.random.key(0)).samples.counts.sum(axis=0)
        return counts @ np.arange(len(counts)) / counts.sum()

    assert mean_bin(0.7) > mean_bin(0.1) + 1
    values = values_of(assessed)
    gear = curve(values["selectivity_l50"], values["selectivity_l50"] + values["selectivity_width"])
    at = derived(p | {"weight_b": np.asarray(4.0), "dome": 0 * p["dome"]}, model.data)
    assert at["spr"][-1] == pytest.approx(by_loop(values, at["f"][-1] * gear, exponent=4.0)[0], abs=0.005)
    vague = lj.Integrated(equilibrium_stock(0.4, priors={"weight_b": {"dist": "lognormal", "sd_log": 0.3}}))
    assert "fecundity_b" not in vague.parameters


def test_the_public_density_is_the_tempered_posterior_with_its_weights(assessed, x64):
    """Laplace's integral of it along the level, worked out here, has the weights and the spread that were reported."""
    mixture, problem = assessed.solution, problem_of(assessed.model)
    bare, parts = lj.Integrated(assessed.model.stock, penalties=False), lj.by_hypothesis(assessed.model)
    assert [weight for _, weight in parts] == pytest.approx(mixture.weights)
    assert "default_priors" not in lj.log_density(bare, assessed.parameters, by_term=True)
    found, reported = [], []
    for number, node in np.argwhere(np.isfinite(mixture.log_density)):
        z = mixture.nodes[number, node]
        covariance = eagerly(Scoring, problem).at_node(z, number).covariance
        free = np.diag(covariance) > 0
        volume = np.linalg.slogdet(covariance[np.ix_(free, free)])[1] / 2
        found.append(lj.log_density(assessed.model, problem.unpack(z)) + volume)
        reported.append(
            mixture.log_density[number, node] + np.log(mixture.weights[number]) - mixture.log_evidence[number]
        )
    weighty = np.array(reported) > max(reported) - 3
    assert weighty.sum() > 5 and np.ptp((np.array(found) - reported)[weighty]) < 0.7


def test_the_key_in_numpy_is_that_of_the_normal_distribution():
    length, edges = np.linspace(5, 60, 40), np.linspace(0, 90, 46)
    below = stats.norm.cdf([-np.inf, *edges[1:-1], np.inf], length[:, None], 0.12 * length[:, None])
    np.testing.assert_allclose(age_length_key(length, np.asarray(0.12), edges, rough=True), np.diff(below), atol=1e-7)

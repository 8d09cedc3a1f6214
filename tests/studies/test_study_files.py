import csv
import json
import re
from dataclasses import replace

import jax
import numpy as np
import pytest
from lime_by_loops import Loops, logistic
from scipy import integrate

import lime_jax as lj
from lime_jax.data.stock import assemble
from lime_jax.engine.runtime.batch import batched
from lime_jax.studies.design import built_in_names, located, read_design
from lime_jax.studies.trials import operating_model_of, quantities_of, trial_of

OWN = """
name = "=1+1 $x_$ <b>"
replicates = 30
aicc_support = 5
life_history = { linf = 500, k = 0.2 }
operating_model = { kind = "mean-length", lc = 230, z_before = 0.8, z_after = 0.8, years = 8, fish = 2000 }
[factors]
estimator = ["beverton_holt", "=slow"]
[levels.estimator."=slow".estimator]
method = "beverton-holt"
scale.k = 0.5
"""


def trials(name, settings=(), **levels):
    overrides = {f"factors.{key}": value if isinstance(value, list) else [value] for key, value in levels.items()}
    design = read_design(located(name), overrides | dict(settings))
    return [trial_of(design, cell, quantities_of(design), 0) for cell in design.cells]


@pytest.fixture
def own(tmp_path):
    (tmp_path / "own.toml").write_text(OWN)
    return tmp_path / "own.toml"


def test_a_users_file_runs_and_its_estimators_see_the_same_data(cli, own, tmp_path):
    status, out, _ = cli("study", own, "--json", "--out", tmp_path / "out")
    right, slow = json.loads(out)["results"]
    assert status == 0 and (right["estimator"], right["quantity"], right["converged"]) == ("beverton_holt", "z", 1)
    assert abs(right["mre"]) < 0.01 and (slow["aicc_better"], slow["aicc_worse"]) == (0, 0)
    study = lj.load(tmp_path / "out" / "study.npz")
    estimates = study.estimates.estimate.to_numpy()
    np.testing.assert_allclose(estimates[30:], estimates[:30] / 2, rtol=1e-5)  # Z is proportional to k
    assert "&lt;b&gt;" in study._repr_html_() and "MARE" in study._repr_html_()
    with open(tmp_path / "out" / "results.csv") as file:
        assert [row["estimator"] for row in csv.DictReader(file)] == ["beverton_holt", "'=slow"]


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("replicats=3", "Did you mean 'replicates'"),
        ("replicates=0", "replicates is 0"),
        ("format=2", "needs a newer"),
        ("operating_model.fisch=3", "unknown key operating_model.fisch. Did you mean 'fish'"),
        ("operating_model.kind=mean", "operating_model.kind"),
        ("operating_model.z_after=-1", "operating_model.z_after is -1"),
        ("operating_model.lc=600", "linf above"),
        ("factors.fsh=[1]", "Did you mean 'fish'"),
        ("factors.fish=[1, 1]", "each level once"),
        ("factors.estimator=['lime']", "lime needs lengths"),
        ("factors.estimator=['gedamke']", "Did you mean 'gedamke_hoenig'"),
        ("quantities=['spr']", "has no 'spr'"),
        ("estimator.scale.m=2", "estimator.scale.m"),
        ("exclude=[{fish=1}]", "no factor"),
    ],
)
def test_a_mistake_in_a_study_is_named(cli, own, setting, words):
    status, _, err = cli("study", own, "--set", setting)
    assert status == 2 and words in err and "own.toml" in err


@pytest.mark.parametrize("name", built_in_names())
def test_a_built_in_study_can_be_copied_and_has_the_published_replicates(cli, name, tmp_path):
    (tmp_path / "copy.toml").write_text(cli("study", name, "--show")[1])
    copy, original = read_design(tmp_path / "copy.toml", {}), read_design(located(name), {})
    assert copy.cells == original.cells
    assert copy.header.replicates == {"sampling-design": 2500, "catch-misreporting": 1000}.get(name, 100)


def test_mean_lengths_follow_the_integral_over_ages():
    levels = dict(species="red_hind", change="increase", years=6, fish=500, variation="none")
    (trial,) = trials("sampling-design", **levels, estimator="beverton_holt")
    sample, truth = trial.samples(np.arange(400))

    def expected(since):
        def alive(age):
            return np.exp(-min(age, since) - 0.5 * max(age - since, 0))

        grown = integrate.quad(lambda a: alive(a) * (558 - 258 * np.exp(-0.085 * a)), 0, 80, points=[since])[0]
        return grown / integrate.quad(alive, 0, 80, points=[since])[0]

    error = sample.mean_length.mean(axis=0) - [expected(max(year - 2, 0)) for year in range(6)]
    assert (abs(error) < 4 * sample.mean_length.std(axis=0) / 20).all() and (truth == 1).all()


def test_the_age_structured_model_has_the_spr_and_lengths_it_was_given():
    quiet = {"sigma_f": 0, "sigma_r": 0, "initial_spr": [0.6, 0.6], "fish": 10**7}
    settings = {f"operating_model.{key}": value for key, value in quiet.items()} | {"quantities": ["spr", "f"]}
    scenarios = ["equilibrium", "one_way", "two_way"]
    found = trials("lime-accuracy", settings, life_history="medium", scenario=scenarios, data="lc1", estimator="lime")
    (level, rising, both), truths = zip(*(trial.samples(np.arange(1)) for trial in found), strict=True)
    (spr, f), (lowest_spr, highest_f), (_, halved_f) = np.concatenate(truths)
    assert (spr, lowest_spr, halved_f) == pytest.approx((0.6, 0.2, highest_f / 2), rel=1e-3)

    life = dict(
        linf=64.6, k=0.21, t0=-0.01, m=0.43, maturity_l50=34, maturity_l95=36.944, weight_a=0.0245, weight_b=2.79,
        cv_length=0.1, steepness=1, max_age=18,
    )  # fmt: skip
    edges, gear = np.arange(85.0), logistic(np.arange(84) + 0.5, 20, 26)[None]
    history = np.concatenate([np.linspace(f, highest_f, 7), [highest_f] * 6, np.linspace(highest_f, halved_f, 7)])
    for sample, series in ((level, np.full(20, f)), (rising, np.linspace(f, highest_f, 20)), (both, history)):
        expected = Loops(life, edges, gear, series[:, None], np.zeros(20), 0.0).composition([19], 0)
        np.testing.assert_allclose(sample.lengths[0, -1, 0, 0] / 10**7, expected, atol=3e-4)
        assert not sample.lengths[0, :-1].any()


def test_simulating_fitting_and_scoring_lower_for_cuda_with_no_callback(x64):
    levels = dict(life_history="short", scenario="one_way", data="rich", estimator="lime_state_space")
    (trial,) = trials("lime-accuracy", **levels)

    def replicate(shared, number):
        sample, truth = trial.simulate(shared[:2], number)
        return trial.refit(shared[2], sample), truth

    program = jax.jit(lambda numbers: batched(replicate, 4)((trial.stream, trial.inputs, trial.problem), numbers))
    exported = jax.export.export(program, platforms=["cuda"])(np.arange(8))
    outside_xla = set(re.findall(r"custom_call @([\w.$]+)", exported.mlir_module()))
    assert exported.platforms == ("cuda",) and any(name.startswith("cusolver") for name in outside_xla)
    assert not [name for name in outside_xla if "callback" in name or "lapack" in name]


@pytest.mark.slow
def test_lime_converges_on_simulated_stocks_and_recovers_spr():
    overrides = {"factors.life_history": ["medium"], "factors.data": ["lc10"], "factors.estimator": ["lime"]}
    results = lj.study("lime-accuracy", overrides=overrides, seed=7, progress=False).results
    assert results.converged.mean() >= 0.99 and (results.coverage_95 > 0.85).all()
    assert results.set_index("scenario").mare["equilibrium"] < 0.3


@pytest.mark.slow
def test_a_stock_file_is_self_tested(cli, demo_file, demo_fit):
    status, out, _ = cli("study", demo_file, "--replicates", 20, "--json")
    spr = [row for row in json.loads(out)["results"] if row["quantity"] == "spr"]
    assert status == 0 and [row["year"] for row in spr] == demo_fit.model.stock.years.tolist()
    assert spr[-1]["converged"] >= 0.9 and spr[-1]["coverage_95"] >= 0.8


@pytest.mark.slow
def test_a_study_gives_the_integrated_models_answer_for_each_sample():
    levels = dict(life_history="medium", scenario="one_way", data="catch_lc10", estimator="integrated")
    overrides = {f"factors.{factor}": [level] for factor, level in levels.items()}
    found = lj.study("lime-accuracy", replicates=2, overrides=overrides, progress=False).estimates
    design = read_design(located("lime-accuracy"), overrides)
    (cell,) = design.cells
    template, (sample, _) = (
        operating_model_of(cell, "").template,
        trial_of(design, cell, ("spr",), 0).samples(np.arange(2)),
    )
    seen = replace(
        template,
        lengths=replace(template.lengths, counts=sample.lengths[1]),
        catch=replace(template.catch, values=sample.catch[1]),
    )
    life = cell.tables["life_history"] | {"growth_source": "local"}
    stock = assemble({"life_history": life, "data": {"catch_unit": "weight"}}, seen)
    alone = lj.fit(lj.Integrated(stock), progress=False)
    assert found.converged.all() and found.estimate[1] == pytest.approx(alone.solution.estimates["spr"][-1], abs=1e-4)

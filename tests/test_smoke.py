"""One pass through each dependency. `.ci/versions` runs this at their lowest and newest versions."""

import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import rdata
from jax.scipy.stats import norm

import lime_jax as lj
from lime_jax.engine.runtime import programs

RELEASE = Path(__file__).parent / "release" / "55bcda6"
SAMPLE = np.array([1.0, 2.0, 4.0, 5.0, 8.0])
BROKEN_INTERNALS = """
import jax.interpreters.partial_eval
jax.interpreters.partial_eval.dce_jaxpr = jax.core.ShapedArray = jax.stages.Compiled.runtime_executable = None
"""


def command(*arguments):
    line = [sys.executable, "-P", "-m", "lime_jax", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, encoding="utf-8", env=os.environ | {"PYTHONUTF8": "1"})


def normal_density(p, sample):
    return {"sample": norm.logpdf(sample, p["mean"], p["sd"])}


def normal_model():
    return lj.Model({"mean": lj.Parameter(1.0), "sd": lj.Parameter(1.0, transform="log")}, normal_density, data=SAMPLE)


def test_the_command_fits_lime_as_the_release_did_and_again_from_the_cache(tmp_path):
    for out in (["--out", tmp_path], []):
        done = command("fit", RELEASE / "stocks" / "snapper.toml", "--json", *out)
        assert done.returncode == 0, done.stderr
        assert json.loads(done.stdout)["nll"] == pytest.approx(lj.load(RELEASE / "lime.json").nll, abs=1e-6)
    assert "<table" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("fault", ["os.environ['LIME_JAX_PUBLIC_JAX'] = '1'", BROKEN_INTERNALS])
def test_a_fit_needs_no_private_part_of_jax(fault):
    script = f"""
import os, jax, jaxlib.xla_client, lime_jax as lj
{fault}
from lime_jax.engine.runtime import internals
parameters = {{"a": lj.Parameter(0.0), "u": lj.Parameter([0.0, 0.0], random=True)}}
density = lambda p, y: -((y - p["a"] - p["u"]) ** 2 + p["u"] ** 2).sum()
fit = lj.fit(lj.Model(parameters, density, data=jax.numpy.arange(2.0)))
assert abs(fit.solution.estimates["a"] - 0.5) < 1e-6 and abs(fit.solution.se["a"] - 0.5**0.5) < 1e-6
assert internals.PUBLIC_ONLY or {{"placed", "pruned", "executable_of"}} <= internals.failed, internals.failed
"""
    subprocess.run([sys.executable, "-P", "-c", script], check=True, env=os.environ | {"LIME_JAX_CACHE": "off"})


def test_the_command_has_help_and_refuses_a_wrong_flag(cli):
    status, out, _ = cli("fit", "--help")
    assert status == 0 and "--method" in out
    assert cli("fit", "stock.toml", "--no-such-flag")[0] == cli("fit")[0] == cli()[0] == 2


def test_an_interrupted_command_exits_as_shells_expect(cli, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("lime_jax.read_stock", interrupt)
    assert cli("check", "stock.toml")[0] == 130


def test_a_posterior_is_saved_loaded_and_given_to_arviz(tmp_path):
    import arviz

    model = lj.Production(lj.read_stock(RELEASE / "stocks" / "tuna.toml"))
    posterior = lj.sample(model, draws=60, warmup=150, chains=2, progress=False)
    posterior.save(tmp_path / "posterior.nc")
    groups = lj.load(tmp_path / "posterior.nc").to_arviz()
    np.testing.assert_array_equal(groups["posterior"]["r"], posterior.to_arviz()["posterior"]["r"])
    mean = float(arviz.summary(groups, var_names=["r"], round_to=6)["mean"].iloc[0])
    assert mean == pytest.approx(np.exp(lj.load(RELEASE / "production.json").solution.x[0]), rel=0.5)
    assert lj.load(RELEASE / "posterior.nc").to_arviz()["posterior"]["spr"].size


def test_a_study_gives_the_released_answers(tmp_path):
    lj.study(RELEASE / "stocks" / "study.toml", replicates=6, seed=5, progress=False).save(tmp_path / "study.npz")
    now, then = (lj.load(folder / "study.npz").estimates for folder in (tmp_path, RELEASE))
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-5)


@pytest.mark.parametrize("name", ["fish.xlsx", "fish.rds"])
def test_a_workbook_and_an_r_file_are_read(name, tmp_path):
    frame = pd.DataFrame({"year": [2020, 2020, 2021], "length": [31.5, 44.0, 38.2]})
    if name.endswith("rds"):
        rdata.write_rds(tmp_path / name, frame.set_axis(pd.RangeIndex(1, 4)))
    else:
        frame.to_excel(tmp_path / name, index=False)
    lengths = lj.Stock(lengths=tmp_path / name, data={"bin_width": 2}).observations.lengths
    assert lengths.mean.ravel() == pytest.approx([37.75, 38.2])


def test_an_own_model_is_fitted_alone_and_under_vmap():
    found = lj.fit(model := normal_model()).solution
    assert [found.estimates["mean"], found.se["mean"]] == pytest.approx([4, SAMPLE.std() / np.sqrt(5)], rel=1e-5)
    with jax.enable_x64():
        batch = jax.vmap(lambda sample: lj.estimate(model, sample))(np.stack([SAMPLE, 2 * SAMPLE]))
    assert np.asarray(batch.estimates["sd"]) == pytest.approx(SAMPLE.std() * np.array([1, 2]), rel=1e-5)


def test_our_programs_escape_the_miscompiled_reduction_of_jax_0_10_2():
    def squares(rows, matrix):
        return jax.vmap(lambda row: ((matrix @ row) ** 2).sum())(rows)

    rows = np.arange(3.0 * 16_385).reshape(-1, 3)
    for level in programs.LEVELS:
        np.testing.assert_allclose(programs.call(squares, rows, np.eye(3), level=level), (rows**2).sum(axis=1))


def test_models_that_differ_only_in_a_large_constant_do_not_share_code():
    for level in (1.0, 2.0):
        sample = np.full(1000, level) + np.tile([-1, 1], 500)
        model = lj.Model({"mean": lj.Parameter(0.0)}, lambda p, _, x=sample: {"x": norm.logpdf(x, p["mean"])})
        assert lj.fit(model).solution.estimates["mean"] == pytest.approx(level)

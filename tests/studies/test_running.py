"""Batches, resuming and clusters, on a model whose answers are known."""

import csv
import json
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from said import Said
from scipy import stats
from toy_models import normal_density, normal_draw, normal_mean

import lime_jax as lj
from lime_jax.engine.runtime import batch
from lime_jax.engine.runtime.batch import dask_executor
from lime_jax.studies import running
from lime_jax.studies.trials import Trial

MODEL = normal_mean(np.zeros(16), mu=3.0, sd=2.0)  # the estimate is N(3, 0.5²)


def run(**options):
    return lj.study(MODEL, **{"replicates": 400, "progress": False} | options)


@pytest.fixture(scope="module")
def whole():
    return run()


def wait_for_chunks(folder, count):
    deadline = time.monotonic() + 300
    while len(list(folder.glob("progress/*.npz"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_bias_precision_and_coverage_are_those_of_theory(whole):
    (row,) = whole.results.itertuples()
    estimates = whole.estimates
    assert (row.quantity, row.replicates, row.converged) == ("mu", 400, 1)
    assert stats.kstest(estimates.estimate, stats.norm(3, 0.5).cdf).pvalue > 0.001
    np.testing.assert_allclose(estimates.se, 0.5)
    assert row.mre == pytest.approx(np.median(estimates.estimate) / 3 - 1)
    assert row.mre_se == pytest.approx(1.2533 * 0.5 / 3 / 20, rel=0.5)
    assert row.mare == pytest.approx(0.6745 * 0.5 / 3, abs=3.5 * row.mare_se)
    assert row.coverage_50 == (abs(estimates.estimate - 3) < 0.67449 * 0.5).mean()
    assert row.coverage_95 == (abs(estimates.estimate - 3) < 1.95996 * 0.5).mean()


def test_a_replicate_depends_on_the_seed_and_its_number_alone(whole):
    pd.testing.assert_frame_equal(run(replicates=90, chunk=7).estimates, whole.estimates[:90], check_exact=True)
    pd.testing.assert_frame_equal(run(replicates=20, lanes=8).estimates, whole.estimates[:20], atol=1e-9)
    assert not np.isin(run(replicates=90, seed=1).estimates.estimate, whole.estimates.estimate).any()


def test_a_stopped_run_resumes_with_nothing_lost_or_repeated(whole, tmp_path, monkeypatch):
    real, fitted = Trial.run, []

    def stopping(trial, numbers, lanes):
        if numbers[0] >= 200:
            wait_for_chunks(tmp_path, 4)
            raise KeyboardInterrupt
        return real(trial, numbers, lanes)

    def counting(trial, numbers, lanes):
        fitted.extend(numbers)
        return real(trial, numbers, lanes)

    monkeypatch.setattr(Trial, "run", stopping)
    with pytest.raises(KeyboardInterrupt):
        run(out=tmp_path, chunk=50)
    (tmp_path / "progress" / "0-50.npz").write_bytes(b"PK\3\4 cut short")
    monkeypatch.setattr(Trial, "run", counting)
    resumed = run(out=tmp_path, chunk=33)
    assert sorted(fitted) == [*range(50, 100), *range(200, 400)]
    pd.testing.assert_frame_equal(resumed.estimates, whole.estimates, check_exact=True)

    loaded = lj.load(tmp_path / "study.npz")
    assert loaded.to_dict() == whole.to_dict() and loaded.estimates.equals(whole.estimates)
    with open(tmp_path / "replicates.csv") as file:
        assert [float(row["estimate"]) for row in csv.DictReader(file)] == whole.estimates.estimate.tolist()
    assert (tmp_path / "errors_mu.png").read_bytes().startswith(b"\x89PNG")

    with pytest.raises(lj.InputError, match="seed was 0, and is now 5"):
        run(out=tmp_path, seed=5)
    with pytest.raises(lj.InputError, match="other settings"):
        lj.study(normal_mean(np.zeros(16), mu=3.1), replicates=400, out=tmp_path)


def test_failed_replicates_are_counted_and_harm_no_other(whole):
    def sometimes_impossible(key, p, y):
        drawn = normal_draw(key, p, y)
        return jnp.where(drawn.mean() > 3.5, jnp.nan, drawn)

    model = lj.Model(MODEL.parameters, normal_density, data=MODEL.data, simulate=sometimes_impossible)
    study = lj.study(model, replicates=40, lanes=8, progress=False)
    fine = whole.estimates.estimate[:40] <= 3.5
    assert 0 < fine.mean() == study.results.converged[0] < 1
    assert set(study.estimates.status[~fine]) == {"not_finite"} and study.warnings[0] == Said("fits_did_not_converge")
    np.testing.assert_allclose(study.estimates.estimate[fine], whole.estimates.estimate[:40][fine], atol=1e-9)


def test_a_fit_is_self_tested_against_its_own_estimates():
    study = lj.study(lj.fit(normal_mean(np.arange(16.0))), replicates=400, progress=False)
    np.testing.assert_allclose(study.estimates.truth, 7.5)
    assert abs(study.results.mre[0]) < 3.5 * study.results.mre_se[0]


def test_a_batch_is_split_between_devices_with_the_same_results(whole):
    script = """
import jax, numpy as np, lime_jax as lj
from toy_models import normal_mean
from lime_jax.engine.runtime.batch import batched
assert len(jax.jit(batched(lambda a, x: a + x, 2))(1.0, np.zeros(6)).addressable_shards) == 3
study = lj.study(normal_mean(np.zeros(16)), replicates=20, lanes=2, progress=False)
print(*study.estimates.estimate)
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3", "PYTHONPATH": str(Path(__file__).parents[1])}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(np.array(done.stdout.split(), float), whole.estimates.estimate[:20], atol=1e-9)


@pytest.mark.slow
def test_a_cluster_gives_the_same_results_though_a_worker_is_killed(whole, tmp_path):
    from distributed import Client, LocalCluster

    loopback = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False})
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        victim, done_then = next(iter(client.run(os.getpid).values())), []

        def kill():
            wait_for_chunks(tmp_path, 20)
            os.kill(victim, signal.SIGKILL)
            done_then.append(len(list(tmp_path.glob("progress/*.npz"))))

        killer = threading.Thread(target=kill, daemon=True)
        killer.start()
        study = run(scheduler=cluster.scheduler_address, out=tmp_path, chunk=2)
        killer.join()
        assert done_then[0] < 150 and victim not in client.run(os.getpid).values()
    pd.testing.assert_frame_equal(study.estimates, whole.estimates, check_exact=True)


@pytest.mark.slow
def test_a_killed_command_resumes_on_local_workers(cli, tmp_path):
    levels = {"species": "red_hind", "change": "increase", "years": 6, "fish": 25, "variation": "none"}
    arguments = ["study", "sampling-design", "--json", "--replicates=20000", "--chunk=100"]
    arguments += [f"--set=factors.{k}=[{v!r}]" for k, v in (levels | {"estimator": "beverton_holt"}).items()]
    process = subprocess.Popen([sys.executable, "-m", "lime_jax", *arguments, "--out", tmp_path])
    wait_for_chunks(tmp_path, 3)
    process.kill()
    process.wait()
    assert not (tmp_path / "results.csv").exists()
    status, resumed, messages = cli(*arguments, "--out", tmp_path, "--workers=2")
    assert status == 0 and "Resuming" in messages and resumed == cli(*arguments)[1]


def test_cells_of_one_shape_run_together_and_keep_their_places(monkeypatch):
    monkeypatch.setattr("lime_jax.engine.runtime.machine.MAX_THREADS", 1)
    order = []

    def job(number, shape):
        def run(numbers, lanes):
            order.append(number)
            return {"value": 10 * number + numbers}

        return SimpleNamespace(shape=lambda: shape, block=lambda lanes: 1, run=run)

    jobs = [job(number, shape) for number, shape in enumerate("abab")]
    results = running.run_jobs(jobs, 2, {}, running.Running(progress=False))
    assert order == [0, 2, 1, 3] and results["value"].tolist() == [[0, 1], [10, 11], [20, 21], [30, 31]]


def test_a_run_resumes_after_a_new_version_or_a_new_setting_left_at_its_default(tmp_path, monkeypatch):
    def opened(**table):
        return running.Checkpoints(tmp_path, {"table": {"old": 1, **table}}, {"table": {"new": 5}}, rerun=None)

    opened().add(0, np.arange(3), {"value": np.ones(3)})
    monkeypatch.setattr(running, "__version__", "9.0")
    assert opened(new=5).done(0).tolist() == [0, 1, 2]
    with pytest.raises(lj.InputError, match="new was 5, and is now 6"):
        opened(new=6)


def test_a_self_test_resumes_when_only_the_digest_of_its_model_changed(whole, tmp_path):
    run(out=tmp_path, chunk=200)
    (tmp_path / "progress" / "0-200.npz").unlink()
    path = tmp_path / "progress" / "settings.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"model": "as an earlier release had it"}))
    pd.testing.assert_frame_equal(run(out=tmp_path).estimates, whole.estimates, check_exact=True)


def test_more_lanes_than_memory_allows_are_refused_with_a_number_that_fits(whole, monkeypatch):
    monkeypatch.setattr(batch, "memory_a_batch", lambda: 5e4)
    with pytest.raises(lj.InputError, match=r"400 lanes need about .* at most \d+") as refusal:
        run(lanes=100_000)
    fitting = int(str(refusal.value).split()[-1].rstrip("."))
    pd.testing.assert_frame_equal(run(lanes=fitting).estimates, whole.estimates, atol=1e-9)


@pytest.mark.slow
def test_a_worker_with_another_version_is_refused(monkeypatch):
    monkeypatch.setattr(lj, "__version__", "9.0")
    with dask_executor(1, None) as (_, capacity), pytest.raises(lj.InputError, match=r"lime_jax is .* and 9\.0 here"):
        capacity()


@pytest.mark.slow
def test_a_fitted_stock_can_be_studied_with_more_fish_and_years(demo_fit):
    from lime_jax.studies.recovery import planned

    rows = lj.study(demo_fit, factors={"fish": [10, 3000]}, replicates=16, progress=False).results.set_index("fish")
    assert list(rows.quantity) == ["spr", "spr"] and rows.mare[3000] < rows.mare[10]
    model, truth = planned(demo_fit.model, demo_fit.parameters, {"fish": 80, "years": 25, "sigma_r": 0.2})
    np.testing.assert_allclose(model.data.counts.sum(axis=(1, 2)), np.full(25, 80))
    assert truth["sigma_r"] == 0.2 and (truth["f"][[0, -1]] == demo_fit.parameters["f"][[0, -1]]).all()
    with pytest.raises(lj.InputError, match="fish, years, sigma_r"):
        lj.study(demo_fit, factors={"trips": [5]})


def test_a_self_test_says_when_its_intervals_are_far_too_wide():
    import numpyro.distributions as dist
    from toy_models import normal_mean

    model = normal_mean(np.zeros(4))
    plain, flattered = (
        lj.study(lj.fit(one), replicates=40, progress=False)
        for one in (model, model.with_priors({"mu": dist.Normal(0.0, 0.2)}))
    )
    assert not plain.warnings and flattered.warnings[0] == Said("intervals_wider_than_errors")

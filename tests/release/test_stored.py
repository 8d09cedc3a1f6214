"""What release 55bcda6 stored opens whole, and the same inputs still give its numbers."""

import shutil

import numpy as np
import pandas as pd
import pytest
from release_cases import (
    EVALUATION,
    FORMER_DEFAULTS,
    LIME_STUDY,
    METHODS,
    RELEASE,
    STUDY,
    model_of,
    own_model,
    sampled_model,
    stock_file,
)
from release_checks import assert_has, assert_holds, fingerprint, read_json

import lime_jax as lj

STORED = read_json(RELEASE / "stored.json")
FITS = [f"{method}.json" for method in METHODS]
slow = pytest.mark.slow


def content_of(name):
    """What `to_dict` gave in the release. A saved fit is that with more keys, so it is not kept twice."""
    if name.endswith(".json"):
        saved = read_json(RELEASE / name)
        return {key: saved[key] for key in STORED[name]["keys"]}
    return STORED[name]["content"]


def assert_same_fit(fit, released):
    assert fit.converged and fit.nll == pytest.approx(released["nll"], abs=1e-6)
    assert fit.aic == pytest.approx(released["aic"], abs=2e-6)
    # New quantities may be added, but none may gain or lose rows.
    for name in dict.fromkeys(row["name"] for row in released["estimates"]):
        now, then = ([row for row in side["estimates"] if row["name"] == name] for side in (fit.to_dict(), released))
        assert_holds(now, then, name, rel=1e-4, abs=1e-7)


@pytest.mark.parametrize("name", STORED)
def test_a_stored_file_opens_whole_and_can_be_saved_again(name, tmp_path):
    released, loaded = STORED[name], lj.load(RELEASE / name)
    loaded.save(tmp_path / name)
    for result in (loaded, lj.load(tmp_path / name)):
        assert isinstance(result, getattr(lj, released["class"]))
        assert_has(result, released)
        assert_holds(result.to_dict(), content_of(name))
        assert_holds(
            {key: fingerprint(getattr(result, key)) for key in released["frames"]}, released["frames"], rel=1e-9
        )
        assert_holds({key: getattr(result, key) for key in released["values"]}, released["values"])
        assert result.name in str(result) and "<table" in result._repr_html_()


@pytest.mark.parametrize("name", [name for name in STORED if name.endswith(".json")])
def test_a_stored_fit_keeps_its_arrays(name):
    solution = lj.load(RELEASE / name).solution
    for key, sums in STORED[name]["solution"].items():
        assert_holds({n: float(np.nansum(v)) for n, v in getattr(solution, key).items()}, sums, key, rel=1e-9)
    assert np.nansum(np.abs(solution.covariance)) == pytest.approx(STORED[name]["covariance"], rel=1e-9)


def test_a_stored_posterior_keeps_its_draws():
    posterior = lj.load(RELEASE / "posterior.nc")
    groups = posterior.to_arviz()
    for group, sums in STORED["posterior.nc"]["groups"].items():
        assert_holds({name: float(np.nansum(array)) for name, array in groups[group].items()}, sums, group, rel=1e-9)


@pytest.mark.parametrize("name", [*FITS, "posterior.nc"])
def test_the_model_is_rebuilt_with_its_stock(name):
    result = lj.load(RELEASE / name)
    fresh = sampled_model() if name == "posterior.nc" else model_of(result.method)
    assert type(result.model) is type(fresh)
    former = FORMER_DEFAULTS.get(result.method, {})
    assert result.model.stock.settings == fresh.stock.with_settings(former).settings
    np.testing.assert_array_equal(result.model.stock.years, fresh.stock.years)


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=[slow] * (n not in ("production.json", "own-model.json")))
        for n in STORED
        if n != "study.npz"
    ],
)
def test_a_stored_result_writes_its_report(name, tmp_path):
    result = lj.load(RELEASE / name)
    page = result.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert result.name in page and "<table" in page


def test_a_stored_study_plots():
    assert lj.load(RELEASE / "study.npz").plot().axes


@pytest.mark.parametrize("name", [name for name in STORED if "projection" in STORED[name]])
def test_a_stored_result_projects_from_its_own_estimates(name):
    """Held to what was stored, not to the release's random numbers, which are free to change."""
    result = lj.load(RELEASE / name)
    projection = lj.project(result, years=3, draws=2000).estimates
    assert set(projection) >= set(STORED[name]["projection"])
    start = projection.query("name == 'depletion'").iloc[0]
    stored = result.estimates.query("name == 'depletion' and year == @start.year").iloc[0]
    assert start.estimate == pytest.approx(stored.estimate, abs=0.25 * stored.se)
    assert start.se == pytest.approx(stored.se, rel=0.25)


@pytest.mark.parametrize("method", METHODS)
def test_the_stock_file_and_the_rebuilt_model_give_the_stored_fit(method):
    for model in (model_of(method), lj.load(RELEASE / f"{method}.json").model):
        assert_same_fit(lj.fit(model), content_of(f"{method}.json"))


def test_an_own_model_gives_the_stored_fit():
    assert_same_fit(lj.fit(own_model()), content_of("own-model.json"))


def test_a_prior_given_in_python_is_rebuilt_with_the_model():
    assert_same_fit(lj.fit(lj.load(RELEASE / "with-priors.json").model), content_of("with-priors.json"))


RUNS = {
    "study": (lambda **how: lj.study(stock_file("study"), **STUDY | how), "estimates"),
    "lime-study": (lambda **how: lj.study("lime-accuracy", **LIME_STUDY | how), "estimates"),
    "evaluation": (lambda **how: lj.mse("queen-triggerfish", **EVALUATION | {"chunk": 3} | how), "replicates"),
}


@pytest.mark.parametrize(
    "name", ["study", pytest.param("lime-study", marks=slow), pytest.param("evaluation", marks=slow)]
)
def test_a_half_finished_run_resumes_without_redoing_its_chunks(name, tmp_path):
    run, frame = RUNS[name]
    folder = shutil.copytree(RELEASE / "half-finished" / name, tmp_path / "run")
    finished = {path: path.stat().st_mtime_ns for path in folder.glob("progress/*.npz")}
    resumed = run(out=folder)
    assert finished and {path: path.stat().st_mtime_ns for path in finished} == finished
    assert len(list(folder.glob("progress/*.npz"))) == 2 * len(finished)
    # The finished replicates are the release's and the rest are today's, so the random numbers are free to change.
    kept = np.concatenate([np.load(path)["replicate"] for path in finished])
    rows, fresh = getattr(resumed, frame), getattr(run(), frame)
    assert rows.shape == fresh.shape and not rows.replicate.isin(kept).all()
    pd.testing.assert_frame_equal(rows[~rows.replicate.isin(kept)], fresh[~fresh.replicate.isin(kept)], rtol=1e-4)


def test_a_resumed_study_takes_its_finished_replicates_from_the_folder(tmp_path):
    folder = shutil.copytree(RELEASE / "half-finished" / "study", tmp_path / "run")
    chunk = dict(np.load(folder / "progress" / "0-0.npz"))
    np.savez(folder / "progress" / "0-0.npz", **chunk | {"estimate": np.full_like(chunk["estimate"], 123.0)})
    assert (RUNS["study"][0](out=folder).estimates.estimate == 123).sum() == chunk["estimate"].size


@pytest.mark.parametrize("release", ["55bcda6", "e53d565", "5451ae5"])
def test_the_files_kept_beside_the_checkout_give_their_record(shared, release, tmp_path):
    folder = shared / "released" / release
    stored = read_json(folder / "record.json")["stored"]
    assert len(stored) >= 8
    for name, released in stored.items():
        result = lj.load(folder / name)
        assert not [key for key in released.get("attributes", ()) if not hasattr(result, key)], name
        for one in (result, lj.load(result.save(tmp_path / name))):
            assert_holds(one.to_dict(), released["content"], name)
        assert result.name in str(result)
        assert name.endswith(".npz") or result.model is not None, name

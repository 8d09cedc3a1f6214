"""What release e53d565 stored of the integrated model opens whole, and still gives its advice."""

import gzip

import numpy as np
import pytest
from release_cases import RELEASE
from release_checks import assert_has, assert_holds, fingerprint, key_paths, read_json

import lime_jax as lj

FOLDER = RELEASE.with_name("e53d565")
STORED, INTERFACE = read_json(FOLDER / "stored.json"), read_json(FOLDER / "interface.json")
ASSESSMENTS = {"assessment.json": "plain.toml", "assessment-rich.json": "rich.toml"}


def both_ways(name, folder):
    """As it was stored, and saved again by today's code."""
    (folder / name).write_bytes(gzip.decompress((FOLDER / f"{name}.gz").read_bytes()))
    loaded = lj.load(folder / name)
    return loaded, lj.load(loaded.save(folder / f"again-{name}"))


@pytest.mark.parametrize("name", STORED)
def test_a_stored_result_opens_whole(name, tmp_path):
    for result in both_ways(name, tmp_path):
        assert isinstance(result, getattr(lj, STORED[name]["class"]))
        assert_has(result, STORED[name])
        assert_holds(fingerprint(result.estimates), STORED[name]["estimates"], rel=1e-9)
    assert result.plot("lengths").axes


def uncorrected(stored):
    """The release caught fish at their size at the start of a step, so its projected catches were too small.

    tests/management/test_catch_limits.py holds them to the assessment's own.
    """
    return {key: value for key, value in stored.items() if not key.startswith(("catch ", "first_year_catch"))}


@pytest.mark.parametrize("name", ASSESSMENTS)
def test_a_stored_assessment_gives_the_same_measures(name, tmp_path):
    for result in both_ways(name, tmp_path):
        limit = round(0.7 * result.model.stock.settings.life_history.linf)
        found = lj.measures(result, 0.6, 0.1, minimum_length=limit, effort=0.8)
        assert_has(found, INTERFACE["objects"]["Measures"])
        now = found.estimates.set_index("name").estimate
        for key, then in uncorrected(STORED[name]["measures"]).items():
            assert now[key] == pytest.approx(then, **{"abs": 0.05} if key.startswith("p_") else {"rel": 0.05}), key


@pytest.mark.slow
@pytest.mark.parametrize("name", ASSESSMENTS)
def test_a_stored_assessment_gives_the_same_projection_and_a_report(name, tmp_path):
    result = both_ways(name, tmp_path)[0]
    rows = lj.project(result, ["current", "f40"], years=5).estimates
    now = {f"{row.name} {row.scenario}": row.estimate for row in rows.itertuples()}
    assert_holds(now, uncorrected(STORED[name]["projection"]), rel=0.08)
    assert "What the answer rests on" in result.report(tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("release", ["e53d565", "5451ae5"])
def test_the_shared_assessments_give_the_same_measures(shared, release):
    folder = shared / "released" / release
    stored = read_json(folder / "record.json")["stored"]
    for name in (name for name in stored if name.startswith("assessment")):
        now = lj.measures(lj.load(folder / name), 0.6, release_mortality=0).estimates.set_index("name").estimate
        assert_holds(now.to_dict(), stored[name]["measures_at_target_0.6"], rel=0.05)


@pytest.mark.parametrize("name", ASSESSMENTS)
def test_an_assessment_keeps_its_quantities_and_keys(name):
    result = lj.assess(lj.read_stock(FOLDER / "stocks" / ASSESSMENTS[name]))
    assert set(INTERFACE["assessment"]["quantities"][name]) <= set(result.estimates.name)
    missing = set(INTERFACE["assessment"]["keys"]) - key_paths(result.to_dict())
    assert all("cross_checks" in key for key in missing)  # only a written folder has had those
    assert np.isfinite(result.covariance("m", "spr").to_numpy()).all()

import csv
import json
import shutil

import pandas as pd
import pytest
from per_recruit import equilibrium_stock
from said import Said

import lime_jax as lj
from lime_jax.assessment import overview


@pytest.fixture
def files(demo_file, tmp_path):
    """Two stocks of one name, one with markup for a name, one that cannot be read and one that cannot be fitted."""
    shutil.copy(demo_file.with_name("lengths.csv"), tmp_path)
    text = demo_file.read_text(encoding="utf-8")
    texts = {
        "a": text,
        "b": text.replace("m = 0.38", "m = 0.3"),
        "broken": text.replace("lengths.csv", "missing.csv"),
        "c": text.replace("Simulated snapper", "=<b>../x</b>"),
        "no-growth": text.replace("k = 0.21", "").replace("Simulated snapper", "No growth"),
    }
    for name, contents in texts.items():
        (tmp_path / f"{name}.toml").write_text(contents, encoding="utf-8")
    return [tmp_path / f"{name}.toml" for name in texts]


def test_each_stock_gets_its_own_answer_and_report_and_a_bad_one_stops_no_other(cli, files, demo_fit, tmp_path):
    out = tmp_path / "out"
    status, printed, messages = cli("fit", *files, "--out", out, "--json")
    rows = json.loads(printed)["estimates"]
    assert status == 2 and "missing.csv" in messages and "No growth was not assessed" in messages
    assert [row["converged"] for row in rows] == [True, True, False, True, False]
    alone = demo_fit.solution.estimates["spr"][-1]
    assert rows[0]["estimate"] == pytest.approx(alone, rel=1e-4) and rows[1]["estimate"] < 0.9 * alone
    assert "a.toml" in rows[0]["stock"] and "b.toml" in rows[1]["stock"]
    for row in (row for row in rows if row["converged"]):
        assert (out / row["folder"]).resolve().parent == out.resolve() and (
            out / row["folder"] / "report.html"
        ).exists()
        assert lj.load(out / row["folder"] / "fit.json").solution.estimates["spr"][-1] == row["estimate"]
    assert "<b>../x" not in (out / "report.html").read_text(encoding="utf-8") and (out / "status.png").exists()
    with open(out / "stocks.csv", encoding="utf-8-sig") as table:
        assert list(csv.DictReader(table))[3]["stock"] == "'=<b>../x</b>"


def test_with_no_usable_stock_there_is_still_a_report(files, tmp_path):
    overview = lj.assess_many([files[2], files[2]], progress=False)
    assert len(overview.refused) == 2 and "NOT ASSESSED" in str(overview)
    assert "status.png" not in overview.write(tmp_path / "out")
    for wrong in ([], [3]):
        with pytest.raises(lj.InputError, match="one or more stocks"):
            lj.assess_many(wrong)


@pytest.mark.slow
def test_a_dask_worker_gives_the_assessment_that_this_process_does(files):
    stock = lj.read_stock(files[0])
    (there,) = lj.assess_many([stock], workers=1, progress=False).fits.values()
    assert there.solution.estimates["spr"] == pytest.approx(lj.assess(stock).solution.estimates["spr"], rel=1e-6)
    assert [row["method"] for row in there.cross_checks] == ["lime", "lbspr"]


def test_a_warning_that_five_sites_share_is_given_once(demo_file, tmp_path):
    fish, sites = pd.read_csv(demo_file.with_name("lengths.csv")).query("year == 2024"), list("ABCDE")
    each = [fish.assign(site=site, length=fish.length + 2 * number) for number, site in enumerate(sites)]
    pd.concat(each).to_csv(tmp_path / "sites.csv", index=False)
    given = {"life_history.max_observed_age": 25, "data.bin_labels": "mid", "data.length_unit": "cm"}
    overview = lj.assess_many([tmp_path / "sites.csv"], by="site", overrides=given, progress=False)
    assert all(Said("linf_rests_on_longest") in fit.warnings for fit in overview.fits.values())
    assert overview.warnings == [Said("linf_rests_on_longest")] and overview.warnings[0].subjects == sites


def test_a_stopped_run_goes_on_from_the_stocks_that_it_finished(tmp_path, monkeypatch):
    stocks = [equilibrium_stock(f, name=f"F of {f}") for f in (0.2, 0.6)]
    first = lj.assess_many(stocks[:1], "lbspr", keep_in=tmp_path)
    fitted, fit = [], overview.fit_model
    monkeypatch.setattr(overview, "fit_model", lambda model, **how: fitted.append(model.name) or fit(model, **how))
    both = lj.assess_many(stocks, "lbspr", keep_in=tmp_path)
    assert fitted == ["F of 0.6"] and both.fits["F of 0.2"].nll == first.fits["F of 0.2"].nll

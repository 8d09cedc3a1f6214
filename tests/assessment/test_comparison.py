"""`compare`: which methods run, what is set side by side, and what is said about it."""

import json

import numpy as np
import pandas as pd
import pytest
from said import Said, refused

import lime_jax as lj
from lime_jax.assessment import fit as fitting
from lime_jax.assessment.comparison import _disagreements
from lime_jax.engine.inference.solution import Status
from lime_jax.reporting.messages import Message

MEANS = np.array([50.2, 49.8, 50.1, 49.9, 48.3, 46.0, 44.4, 43.5, 42.9, 42.7])
STOCK = """
[life_history]
linf = 80
k = 0.2
m = 0.2
[data]
mean_lengths = "means.csv"
[mean_length]
lc = 30
change_points = 0
"""


@pytest.fixture
def path(tmp_path):
    pd.DataFrame({"year": range(2001, 2011), "mean_length": MEANS, "n": 900}).to_csv(
        tmp_path / "means.csv", index=False
    )
    (tmp_path / "stock.toml").write_text(STOCK)
    return tmp_path / "stock.toml"


def test_mean_lengths_run_two_methods_and_explain_the_rest(cli, path):
    status, text, _ = cli("compare", path, "--json", "--out", path.parent / "out")
    result = json.loads(text)
    assert status == 0
    assert list(result["fits"]) == ["gedamke-hoenig", "beverton-holt"]
    assert result["skipped"]["lime"] == Message("needs_lengths", method="LIME")
    table = pd.read_csv(path.parent / "out" / "comparison.csv").query("name == 'z'")
    z = table.pivot(index="year", columns="method", values="estimate")
    np.testing.assert_allclose(z["beverton-holt"], 0.2 * (80 - MEANS) / (MEANS - 30))
    np.testing.assert_allclose(z["gedamke-hoenig"], 0.2 * (80 - MEANS.mean()) / (MEANS.mean() - 30))
    assert result["messages"][0]["code"] == "methods_disagree" and result["messages"][0]["fields"]["year"] == 2010
    assert lj.load(path.parent / "out" / "beverton-holt" / "fit.json").to_dict() == result["fits"]["beverton-holt"]


def test_a_fit_that_failed_is_marked_and_not_compared(cli, path, monkeypatch):
    solve = fitting.solve_eagerly

    def failing_by_year(problem, *arguments):
        solution = solve(problem, *arguments)
        return solution._replace(status=np.asarray(Status.LARGE_GRADIENT.value)) if problem.data.by_year else solution

    monkeypatch.setattr(fitting, "solve_eagerly", failing_by_year)
    status, text, messages = cli("compare", path)
    assert status == 3
    assert "NOT CONVERGED: beverton-holt" in messages
    assert next(line for line in text.splitlines() if line.startswith("Beverton-Holt")).split()[1:] == [
        "NOT",
        "CONVERGED",
    ]
    assert "disagree" not in text


def test_a_notebook_shows_each_methods_last_year(path):
    page = lj.compare(lj.read_stock(path))._repr_html_()
    assert "beverton-holt" in page and "gedamke-hoenig" in page and "The methods disagree" in page


def test_what_cannot_run_is_refused(cli, path):
    status, _, messages = cli("compare", path, "--set", "mean_length.lc=90")
    assert status == 2
    with refused(Said("no_method_can_run", reasons="gedamke-hoenig: lc (90)")) as caught:
        lj.compare(lj.read_stock(path, {"mean_length.lc": 90}))
    assert str(caught.value) in messages
    with refused(Said("needs_lengths", method="LB-SPR")):
        lj.compare(lj.read_stock(path), methods=["lbspr"])
    with pytest.raises(lj.InputError, match="Did you mean 'lbspr'"):
        lj.compare(lj.read_stock(path), methods=["lb-spr"])
    with pytest.raises(lj.InputError, match="takes a stock"):
        lj.compare(path)


def test_disagreement_is_judged_in_the_last_shared_year(demo_file):
    stock = lj.read_stock(demo_file)

    def row(method, year, spr):
        return dict(method=method, name="spr", year=year, estimate=spr, lower=spr - 0.05, upper=spr + 0.05)

    assert not _disagreements([row("a", 2010, 0.5), row("a", 2011, 0.1), row("b", 2010, 0.55)], stock)
    (status,) = _disagreements([row("a", 2010, 0.28), row("b", 2010, 0.33)], stock)
    assert status == Said("status_depends_on_method", limit=0.3, below=["a"], above=["b"])
    (apart,) = _disagreements([row("a", 2010, 0.5), row("b", 2010, 0.7)], stock)
    assert apart == Said("methods_disagree", year=2010, apart="a (0.500) and b (0.700)")


@pytest.mark.slow
def test_lengths_run_every_method_with_its_own_numbers(demo_file):
    stock = lj.read_stock(demo_file, {"mean_length.change_points": 1})
    result = lj.compare(stock)
    assert result.converged
    assert {"integrated", "lime", "lbspr", "gedamke-hoenig", "beverton-holt"} <= set(result.fits)
    for method, rows in result.estimates.groupby("method"):
        table = rows.pivot(index="year", columns="name", values="estimate")
        np.testing.assert_allclose(table.spr, result.fits[method].estimates.query("name == 'spr'").estimate)
        if method == "integrated":
            own = result.fits[method].estimates.query("name == 'z'").estimate
            np.testing.assert_allclose(table.z, own, err_msg="M is uncertain, so Z does not follow from F")
        else:
            np.testing.assert_allclose(table.z, table.f + 0.38)
            np.testing.assert_allclose(table.f_over_m, table.f / 0.38)

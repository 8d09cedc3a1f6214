import csv
import hashlib
import io
import re
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from toy_models import normal_mean

import lime_jax as lj
from lime_jax.assessment.fit import fit_from
from lime_jax.data.stock import given_settings
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.optimise import search
from lime_jax.engine.optimise.solve import solve_eagerly
from lime_jax.reporting.sections import png

NAME, FLEET = "<script>alert(1)</script> $x_$", "=1+1 $x_$<b>"
KINDS = ("status", "spr", "kobe", "lengths", "residuals", "selectivity", "mean-length", "estimates")


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.addresses, self.sections, self.text = set(), [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.addresses += [value for key, value in attributes if key in ("src", "href")]
        self.sections += [value for key, value in attributes if (tag, key) == ("section", "id")]

    def handle_data(self, data):
        self.text += data


def texts(figure):
    return [text.get_text() for text in figure.texts]


@pytest.fixture(scope="module")
def written(demo_file, demo_fit, tmp_path_factory):
    """The folder of a stock and a fleet with awkward names."""
    folder = tmp_path_factory.mktemp("awkward")
    pd.read_csv(demo_file.with_name("lengths.csv")).assign(fleet=FLEET).to_csv(folder / "in.csv", index=False)
    tables = given_settings(demo_fit.model.stock) | {"name": NAME}
    fit = lj.fit(lj.Lime(lj.Stock(lengths=folder / "in.csv", **tables)), seed=77)
    lj.diagnose(fit, "jitter", starts=2, progress=False).write(folder)
    return fit, folder, Page((folder / "report.html").read_text(encoding="utf-8"))


def test_the_report_is_self_contained_ordered_and_repeatable(written):
    fit, folder, page = written
    assert page.sections == ["status", "data", "assumptions", "fits", "diagnostics", "repeat", "terms"]
    assert all(address.startswith(("#", "data:image/png;base64,")) for address in page.addresses)
    assert not re.search(r"url\(|@import", page.text) and sum(a.startswith("data:") for a in page.addresses) == 7
    spr = fit.estimates.query("name == 'spr'").iloc[-1]
    assert f"estimated at {spr.estimate:.0%} (95% interval {spr.lower:.0%} to {spr.upper:.0%})" in page.text
    checksum = hashlib.sha256((folder / "in.csv").read_bytes()).hexdigest()
    assert all(text in page.text for text in (checksum, lj.__version__, "seed77", "life_history.linf64.6"))
    assert all(remark.replace("`", "") in page.text for remark in fit.notes + fit.warnings)


def test_awkward_names_stay_text_in_the_page_the_notebook_the_plots_and_the_csv(written):
    fit, folder, page = written
    for shown in (page, Page(fit._repr_html_())):
        assert NAME in shown.text and not shown.tags & {"script", "b"}
    assert FLEET in page.text and "mathjax_ignore" in fit._repr_html_()
    for path in folder.glob("*.csv"):
        with open(path, encoding="utf-8") as file:
            cells = {cell for row in csv.reader(file) for cell in row}
        assert path.name == "in.csv" or not [cell for cell in cells if cell.startswith("=")]
        assert path.name not in ("estimates.csv",) or f"'{FLEET}" in cells
    # Read as mathematics, `$x_$` is an error when the figure is drawn.
    figure = fit.plot("selectivity")
    assert png(figure) and r"\$x_\$" in figure.legends[0].texts[0].get_text() and r"\$x_\$" in texts(figure)[0]


def test_plots_show_the_fits_own_numbers(demo_fit):
    spr = demo_fit.estimates.query("name == 'spr'")
    (panel,) = demo_fit.plot("spr").axes
    np.testing.assert_allclose(panel.lines[0].get_xydata(), spr[["year", "estimate"]].to_numpy(float))
    band = panel.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((spr.lower.min(), spr.upper.max()))
    assert [line.get_ydata()[0] for line in panel.lines[1:]] == [0.4, 0.3]

    last = demo_fit.plot("lengths").axes[-1]
    length, fitted = last.lines[0].get_data()
    assert length @ fitted / 100 == pytest.approx(demo_fit.solution.estimates["mean_length"][-1, 0])
    assert last.patches[0].get_data().values @ length / 100 == pytest.approx(
        demo_fit.model.stock.observations.lengths.mean[-1, 0, 0]
    )
    for kind, words in (("sprr", "Did you mean 'spr'"), ("priors", "needs a posterior"), ("series", "catch")):
        with pytest.raises(lj.InputError, match=words):
            demo_fit.plot(kind)


def test_a_fit_that_did_not_converge_is_marked_on_every_plot_and_given_no_status(demo_fit, monkeypatch):
    monkeypatch.setattr(search, "MAX_STEPS", 1)
    failed = lj.fit(demo_fit.model, restarts=0)
    figures = [failed.plot(kind) for kind in KINDS] + [lj.diagnose(failed, "jitter", starts=1, progress=False).plot()]
    assert all("NOT CONVERGED" in texts(figure) for figure in figures)
    assert "NOT CONVERGED" not in "".join(texts(demo_fit.plot("kobe")))
    shown = Page(failed._repr_html_()).text
    assert "gives no stock status" in shown and "is estimated at" not in shown


@pytest.mark.parametrize(
    ("below_30", "below_40", "depletion", "words"),
    [
        (0.97, 0.99, 0.5, "very likely too heavy"),
        (0.5, 0.8, 0.5, "probably heavier than the target"),
        (0.3, 0.6, 0.5, "cannot tell"),
        (0.0, 0.2, 0.5, "probably within the target"),
        (0.0, 0.01, 0.2, "Spawning biomass is very likely below its target"),
        (None, None, 0.5, "do not give a reliable"),
    ],
)
def test_the_headline_claims_no_more_than_the_odds(demo_fit, below_30, below_40, depletion, words):
    changes = {
        "p_spr_below_30": {"estimate": below_30},
        "p_spr_below_40": {"estimate": below_40},
        "depletion": {"estimate": depletion, "upper": depletion + 0.1},
    }
    status = replace(
        demo_fit, warnings=[], _rows=[row | changes.get(row["name"], {}) for row in demo_fit._rows]
    )._status()
    assert words in status.headline and (status.tone == "good") == ("within" in words)


def test_no_odds_are_quoted_when_the_last_f_is_at_a_bound(demo_fit):
    def words(position):
        bound = np.where(np.arange(len(demo_fit.solution.bound)) == position, 1, 0)
        return replace(demo_fit, solution=demo_fit.solution._replace(bound=bound))._status()

    last = len(demo_fit.model.stock.years) - 1
    assert "reliable" in words(last).headline and "chance" not in " ".join(words(last).sentences)
    assert "chance" in " ".join(words(0).sentences)


def test_a_model_of_ones_own_gets_plots_and_a_report_before_and_after_saving(tmp_path):
    fit = lj.fit(normal_mean([1.0, 2.0, 6.0]))
    page = Page(
        lj.diagnose(fit, starts=2, replicates=10, progress=False).report(tmp_path / "a.html").read_text("utf-8")
    )
    assert "no stock status is drawn" in page.text and sum(a.startswith("data:") for a in page.addresses) == 4
    loaded = lj.load(fit.save(tmp_path / "fit.json"))
    assert loaded.plot().axes[0].lines[0].get_ydata() == pytest.approx([3.0])
    assert "holds no stock" in loaded.report(tmp_path / "b.html").read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("command", ["fit", "assess"])
def test_fitting_without_out_imports_nothing_for_drawing(demo_file, demo_fit, command):
    script = f"""
import sys
from lime_jax.cli.main import main
assert main([{command!r}, {str(demo_file)!r}]) == 0
assert not {{"matplotlib", "jinja2", "pandas", "numpyro", "lime_jax.assessment.posterior"}} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


@pytest.mark.slow
def test_sampling_writes_a_report_and_the_saved_posterior_plots_its_priors(cli, demo_file, tmp_path):
    prior = 'priors.m={dist="lognormal", median=0.38, sd_log=0.2}'
    cli("sample", demo_file, "--out", tmp_path, "--set", prior, "--draws", 100, "--warmup", 100, "--chains", 2)
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert "LIME, NUTS" in page.text and "Each colour is a chain" in page.text
    posterior = lj.load(tmp_path / "posterior.nc")
    panel = posterior.plot("priors").axes[0]
    density, edges, _ = panel.patches[0].get_data()
    assert panel.get_xlabel() == "M (per year)"
    assert (density * np.diff(edges)) @ (edges[1:] + edges[:-1]) / 2 == pytest.approx(0.38 * np.exp(0.02), rel=0.05)
    assert len(posterior.plot("lengths").axes) == len(posterior.model.stock.years)


def test_the_cross_checks_that_are_fitted_beside_an_assessment_are_those_that_follow_it(cli, demo_file, tmp_path):
    assert cli("assess", demo_file, "--out", tmp_path)[0] == 0
    beside, after = lj.load(tmp_path / "fit.json").cross_checks, lj.assess(lj.read_stock(demo_file)).cross_checks
    assert [row["method"] for row in beside] == ["lime", "lbspr"]
    assert [row["estimate"] for row in beside] == pytest.approx([row["estimate"] for row in after], rel=1e-4)


def test_a_picture_is_what_savefig_gives(demo_fit):
    demo_fit.plot("kobe").savefig(saved := io.BytesIO(), dpi=110)
    ours, theirs = (imread(io.BytesIO(file)) for file in (png(demo_fit.plot("kobe")), saved.getvalue()))
    np.testing.assert_array_equal(ours, theirs[..., :3])


def test_a_fit_that_could_not_even_start_still_gets_its_report(demo_fit, tmp_path):
    problem = problem_of(demo_fit.model)
    impossible = replace(problem, values=problem.values | {"m": np.asarray(np.nan)})
    failed = fit_from(demo_fit.model, solve_eagerly(impossible, restarts=0))
    page = Page(lj.diagnose(failed, starts=1, progress=False).report(tmp_path / "report.html").read_text("utf-8"))
    assert "gives no stock status" in page.text and "not finite at the starting values" in page.text

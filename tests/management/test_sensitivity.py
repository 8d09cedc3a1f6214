import json

import numpy as np
import pytest

import lime_jax as lj


def last_spr(stock):
    return lj.assess(stock).estimates.query("name == 'spr'").estimate.iloc[-1]


def test_a_grid_and_a_list_are_the_assessments_that_they_name(fishery, fishery_file, cli, tmp_path):
    (tmp_path / "own.toml").write_text('["shorter"]\ndata.last_year = 2022\nintegrated.selectivity = "dome"\n')
    vary = ["--vary", "life_history.m=0.15,0.3", "--vary", "life_history.steepness=0.6", "--grid"]
    status, out, _ = cli(
        "sensitivity", fishery_file, *vary, "--scenarios", tmp_path / "own.toml", "--json", "--out", tmp_path
    )
    rows = {row["scenario"]: row for row in json.loads(out)["estimates"]}
    assert status == 0 and list(rows) == ["base", "shorter", "m = 0.15, steepness = 0.6", "m = 0.3, steepness = 0.6"]
    for name, changes in (
        ("shorter", {"data.last_year": 2022, "integrated.selectivity": "dome"}),
        ("m = 0.3, steepness = 0.6", {"life_history.m": 0.3, "life_history.steepness": 0.6}),
    ):
        assert rows[name]["spr"] == pytest.approx(last_spr(lj.read_stock(fishery_file, changes)))
    assert rows["shorter"]["year"] == 2022 and (tmp_path / "sensitivity.png").exists()


def test_a_weight_is_a_precision(fishery, fishery_file):
    vary = {"weights.index": [0], "weights.lengths": [0.05], "weights.catch": [0.25]}
    found = lj.sensitivity(fishery.model.stock, [{"integrated.fix.sigma_catch": 0.2}, {"weights.index": 4}], vary=vary)
    rows = found.estimates.set_index("scenario")
    assert rows.spr["weights.index = 0"] == pytest.approx(
        last_spr(lj.read_stock(fishery_file, {"data.index": None})), rel=0.03
    )
    # The last five catches are less sure by 0.06 for each year of their age.
    fading = 0.06 * np.arange(4, -1, -1)
    for scenario, expected in (
        ("weights.catch = 0.25", 2 * np.hypot(0.1, fading)),
        ("integrated.fix.sigma_catch = 0.2", np.hypot(0.2, fading)),
    ):
        fit = found.fits[scenario]
        assert fit.model.data.catch.about(1.0, fit.parameters["sigma_catch"]).spread[-5:] == pytest.approx(expected)
    usual = fishery.estimates.query("name == 'sigma_index'").estimate.item()
    assert found.fits["weights.index = 4"].parameters["sigma_index"] == pytest.approx(usual / 2)
    width = rows.spr_upper - rows.spr_lower
    assert width["weights.lengths = 0.05"] > 1.15 * width["base"]


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ({"life_history.mm": [1]}, "The scenario mm = 1: .*Did you mean 'm'"),
        ({"weights.effort": [2]}, "no such data"),
        ({"weights.index": [-1]}, "from 0 to 100"),
        ({"data.bin_width": [4]}, "changes how the data are read"),
        ({}, "no scenario"),
    ],
)
def test_a_slip_is_refused_before_any_fit(fishery, vary, words):
    with pytest.raises(lj.InputError, match=words):
        lj.sensitivity(fishery.model.stock, vary=vary)


def test_the_sd_of_the_catch_reaches_every_year_however_it_is_set(fishery, x64):
    stock, p = fishery.model.stock, fishery.parameters | {"sigma_catch": 0.3}
    in_file = lj.Integrated(stock.with_settings({"integrated.fix.sigma_catch": 0.3}), penalties=False)
    as_argument = lj.Integrated(stock, penalties=False)
    terms = [float(lj.log_density(model, p, by_term=True)["catch"]) for model in (in_file, as_argument)]
    assert terms[0] == pytest.approx(terms[1], rel=1e-12)

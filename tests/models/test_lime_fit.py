import json

import numpy as np
import pandas as pd
import pytest
from said import Said, refused
from scipy import special, stats

import lime_jax as lj
from lime_jax.engine.runtime import programs


def series(fit, name):
    return fit.estimates[fit.estimates.name == name]


def test_every_output_has_an_interval_in_its_range(demo_fit):
    assert demo_fit.converged
    for name in (
        *("spr", "f", "recruitment", "depletion", "mean_length", "f_over_f40", "f30", "f40", "fmsy"),
        *("selectivity_l50", "selectivity_l95"),
    ):
        rows = series(demo_fit, name)
        assert len(rows) and ((rows.lower > 0) & (rows.lower < rows.estimate) & (rows.estimate < rows.upper)).all()
    # These lengths are multinomial, so theta is at its harmless bound and nearly every fish counts.
    assert series(demo_fit, "effective_sample_size").estimate.between(399, 400).all()
    spr = series(demo_fit, "spr")
    below_30, below_40 = (series(demo_fit, f"p_spr_below_{level}").estimate.to_numpy() for level in (30, 40))
    assert (spr.upper < 1).all() and (below_30 < below_40).all()
    assert ((below_40 > 0.5) == (spr.estimate < 0.4)).all()


def test_millimetres_give_the_same_answer_and_compile_nothing_new(demo_file, demo_fit):
    lengths = pd.read_csv(demo_file.parent / "lengths.csv")
    life = dict(linf=646, k=0.21, m=0.38, maturity_l50=340, maturity_l95=390)
    stock = lj.Stock(
        lengths=lengths.assign(length=10 * lengths.length), life_history=life, data=dict(bin_width=20, bin_labels="mid")
    )
    lj.fit(demo_fit.model)
    before = set(programs._kept)
    in_mm = lj.fit(lj.Lime(stock))
    assert set(programs._kept) == before
    for name, factor in (("spr", 1), ("f", 1), ("selectivity_l50", 10), ("mean_length", 10)):
        columns = ["estimate", "se"]
        np.testing.assert_allclose(series(in_mm, name)[columns], factor * series(demo_fit, name)[columns], rtol=1e-4)


def test_f_at_its_floor_is_named_by_year_and_keeps_a_wide_interval(demo_file):
    fit = lj.fit(lj.Lime(lj.read_stock(demo_file, {"life_history.m": 0.8, "life_history.max_age": 13})))
    f = series(fit, "f")
    floored = f[f.estimate < 0.00101]
    (warning,) = [text for text in fit.warnings if text == Said("f_at_lower_bound")]
    assert fit.converged and str(floored.year.iloc[0]) in warning
    assert (floored.upper.isna() | (floored.upper > 0.05)).all()


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({"life_history.m": None}, Said("method_needs", missing=["m"], table="life_history")),
        ({"lime.fix.thetta": 1}, "Did you mean 'theta'"),
        ({"lime.fix.selectivity_l95": 30}, Said("l95_fixed_alone")),
        ({"lime.start.f": 50}, "outside the bounds"),
        ({"lime.selectivity": "supplied"}, Said("supplied_selectivity_incomplete")),
        ({"lime.recruitment_shares": [1, 2]}, Said("bad_recruitment_shares")),
    ],
)
def test_settings_that_cannot_work_are_refused_by_key(demo_file, overrides, expected):
    with refused(expected):
        lj.Lime(lj.read_stock(demo_file, overrides))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["costa-rica-snapper", "rockfish", "snapper"])
def test_agrees_with_tmb(shared, name):
    folder = shared / "reference" / name
    expected, fit = (
        json.loads((folder / "expected.json").read_text()),
        lj.fit(lj.Lime(lj.read_stock(folder / "stock.toml"))),
    )
    assert fit.converged and fit.nll == pytest.approx(expected["nll"], abs=1e-3)
    np.testing.assert_allclose(series(fit, "spr").estimate, expected["estimates"]["spr"]["estimate"], atol=1e-3)
    if expected["at_bounds"]:
        # The reference gives no standard errors where TMB stopped at a bound; ours hold that parameter.
        assert (series(fit, "spr").se > 0).all()
    else:
        np.testing.assert_allclose(series(fit, "spr").se, expected["estimates"]["spr"]["se"], rtol=0.02)


def test_a_model_that_needs_20_gb_is_refused_before_anything_is_compiled(demo_file, monkeypatch):
    monkeypatch.setenv("LIME_JAX_MEMORY_GB", "16")
    last = int(lj.read_stock(demo_file).years[-1])
    settings = {"data.first_year": last - 39, "life_history.max_age": 45}
    with pytest.raises(lj.InputError, match=r"stock.toml: 40 years of 52 step.* about 20\.\d GB"):
        lj.Lime(lj.read_stock(demo_file, settings | {"lime.steps_per_year": 52}))
    assert lj.Lime(lj.read_stock(demo_file, settings | {"lime.steps_per_year": 12})).data.structure.ages == 552


def test_the_default_step_suits_short_lived_fish_that_are_caught_all_year():
    """Cohorts by a loop, a twelfth of a year at a time, with an F of 1 on all that the gear selects."""
    life = {"linf": 36.2, "k": 0.87, "m": 1.49, "maturity_l50": 20.2, "maturity_l95": 23.1, "weight_b": 3.0}
    age, edges = np.arange(60) / 12 + 0.01, np.arange(48.0)
    length = 36.2 * -np.expm1(-0.87 * age)
    key, middle = np.diff(stats.norm.cdf(edges, length[:, None], 0.1 * length[:, None]), axis=1), edges[:-1] + 0.5
    selected, mature = (key @ special.expit(np.log(19) * (middle - l50) / 3) for l50 in (14, 20.2))
    fished, unfished = (np.exp(-np.cumsum(np.append(0, 1.49 + f * selected[:-1])) / 12) for f in (1.0, 0.0))
    spr = (fished * mature) @ length**3 / ((unfished * mature) @ length**3)
    shares = (fished * selected) @ key
    rows = pd.DataFrame({"year": 2024, "length": middle, "count": 2000 * shares / shares.sum()})
    stock = lj.Stock(lengths=rows, life_history=life, data={"bin_labels": "mid"})
    found = [lj.fit(lj.Lime(stock.with_settings(one))) for one in ({}, {"lime.steps_per_year": 1})]
    assert found[0].solution.estimates["spr"][-1] == pytest.approx(spr, rel=0.1)
    assert found[1].solution.estimates["spr"][-1] > 1.3 * spr

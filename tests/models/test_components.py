"""An analyst's own observation or process in the integrated model."""

import numpy as np
import pytest
from per_recruit import equilibrium_stock, last
from said import Said, refused

import lime_jax as lj

OPTIONS = {"selectivity": "logistic"}


def gauge(p, values, stock):
    return lj.observations.Lognormal(values, stock.depletion, 0.05)


def heatwave(p, hot):
    return p["heat_effect"] * hot


@pytest.mark.slow
def test_an_observation_is_fitted_reported_peeled_and_saved_without_its_code(tmp_path):
    stock, values = equilibrium_stock(0.3, integrated=OPTIONS), np.append(np.full(9, 0.55), np.nan)
    extra = lj.Component(gauge, data=values)
    plain, result = lj.assess(stock), lj.assess(stock, components=[extra])
    assert result.converged and last(result, "depletion").estimate == pytest.approx(0.55, abs=0.05)
    assert last(result).upper - last(result).lower < last(plain).upper - last(plain).lower
    residuals = lj.diagnose(result, ["residuals"], progress=False).table("residuals")
    assert residuals.query("data == 'gauge'").n.tolist() == [9]
    assert len(result.model.peeled(2021).data.extra[0]) == 7

    path = result.save(tmp_path / "fit.json")
    bare, whole = lj.load(path), lj.load(path, components=[extra])
    for again in (bare, whole, lj.load(bare.save(tmp_path / "again.json"), components=[extra])):
        assert again.to_dict() == result.to_dict() and lj.measures(again).to_dict() == lj.measures(result).to_dict()
    assert "<table" in bare._page().decode()
    with refused(Said("component_missing", names="gauge")):
        lj.diagnose(bare, ["jitter"])


@pytest.mark.slow
def test_a_process_on_m_takes_deaths_from_fishing_and_is_needed_to_project(tmp_path):
    fixed = {"heat_effect": lj.Parameter(np.log(2), fixed=True)}
    extra = lj.Component(heatwave, data=np.ones(10), parameters=fixed, changes="m")
    stock = equilibrium_stock(0.3, integrated=OPTIONS | {"life_history": "known"})
    plain, hot = lj.assess(stock), lj.assess(stock, components=[extra])
    doubled = lj.assess(stock.with_settings({"life_history.m": 2 * stock.settings.life_history.m}))
    # The lengths show total mortality, so the added M comes out of F; but less than if M had always been higher.
    f_plain, f_hot, f_doubled = (last(one, "f").estimate for one in (plain, hot, doubled))
    assert hot.converged and f_doubled < f_hot < f_plain - 0.25 * (f_plain - f_doubled)
    assert last(lj.measures(hot), "spr").estimate == pytest.approx(last(hot).estimate, abs=0.03)
    with refused(Said("component_missing", names="heatwave")):
        lj.measures(lj.load(hot.save(tmp_path / "fit.json")))


@pytest.mark.parametrize(
    ("component", "words"),
    [
        (lambda: lj.Component(gauge, data=np.ones(4)), "each of the 10 years"),
        (lambda: lj.Component(gauge, data=np.ones(10), name="catch"), "is taken"),
        (lambda: lj.Component(heatwave, changes="growth"), "cannot change"),
        (lambda: lj.Component(gauge, data=np.ones(10), parameters={"m": lj.Parameter(1.0)}), "uses the name m"),
    ],
)
def test_a_component_that_cannot_work_is_refused(component, words):
    with pytest.raises(lj.InputError, match=words):
        lj.Integrated(equilibrium_stock(0.3), [component()])

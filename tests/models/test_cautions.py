"""What every method says of derived life history, of inputs that it cannot use, and of fishing that is seldom real."""

import numpy as np
import pandas as pd
import pytest
from said import Said
from stocks_by_loops import age_stock, age_tables

import lime_jax as lj
from lime_jax.assessment.fit import remarks
from lime_jax.models.base import heavy_fishing, in_years, late_selection

WITH_LIFE_HISTORY = [lj.Lime, lj.Lbspr, lj.BevertonHolt, lj.GedamkeHoenig, lj.CatchAtAge]
LITTLE = {f"life_history.{key}": None for key in ("m", "maturity_a50", "maturity_a95", "max_age")}
SETTINGS = {"mean_length.change_points": 0, "life_history.max_observed_age": 18}


@pytest.mark.parametrize("method", WITH_LIFE_HISTORY)
def test_derived_values_are_taken_at_their_medians_with_a_warning(method):
    model = method(age_stock(seed=1).with_settings(LITTLE | SETTINGS))
    assert model.parameters["m"].value == pytest.approx(5.4 / 18)
    assert model.parameters["maturity_l50"].value == pytest.approx(10 ** (0.8979 * 2 - 0.0782))
    (warning,) = [text for text in model.warnings if text == Said("derived_taken_as_exact")]
    assert "m = 0.3" in warning and "maturity_l50" in warning and model.stock.settings.life_history.m is None


@pytest.mark.parametrize("method", [*WITH_LIFE_HISTORY, lj.Production])
def test_inputs_that_a_method_cannot_use_are_named(method):
    plain = SETTINGS | {"life_history.maturity_l50": 58, "life_history.maturity_l95": 72}
    plain |= {"life_history.sex_change_a50": None, "life_history.sex_change_a95": None}
    assert not [x for x in remarks(method(age_stock(seed=1).with_settings(plain)))[0] if "lime-jax assess" in x]
    tables = age_tables(1)
    years = tables["catch"]["year"]
    tables["effort"] = pd.DataFrame({"year": years, "effort": np.arange(len(years)) + 10})
    tables["ages"] = pd.DataFrame({"age": [2, 4, 8], "length": [40.0, 60.0, 82.0]})
    more = {"life_history.male": {"linf": 90}, "life_history.fecundity_b": 3.5}
    more["integrated.selectivity_changes"] = [int(years.iloc[5])]
    (warning,) = [
        x for x in remarks(method(age_stock(tables=tables).with_settings(plain | more)))[0] if "Not used" in x
    ]
    assert all(key in warning for key in (*more, "data.effort", "data.ages"))


def test_only_the_years_past_a_limit_are_named():
    where = in_years(np.arange(2001, 2005))
    (heavy,), (late,) = heavy_fishing(np.array([1, 5, 6, 12]), where), late_selection(np.array([0.9, 0.8, 0, 0]), where)
    assert "in 2003-2004," in heavy and "12.0 times M" in heavy and "in 2001." in late
    assert heavy_fishing(np.array([5, np.nan]), where) == late_selection(np.array(0.85)) == []


@pytest.mark.parametrize("method", [lj.Lime, lj.BevertonHolt])
def test_a_fit_with_f_many_times_m_says_so(method, demo_file, demo_fit):
    assert Said("heavy_fishing") not in demo_fit.warnings
    model = method(lj.read_stock(demo_file, {"life_history.m": 0.02, "life_history.max_age": 20}))
    assert Said("heavy_fishing") in lj.fit(model).warnings

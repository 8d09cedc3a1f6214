"""ICES's length indicators against hand arithmetic."""

import pandas as pd
import pytest

import lime_jax as lj
from lime_jax.data.indicators import THRESHOLDS, length_indicators

COUNTS = {15: 10, 25: 20, 35: 40, 45: 18, 55: 10, 65: 2}


def indicators(m_over_k=1.5, **tables):
    frame = pd.DataFrame(
        [(year, *x) for year in (2018, 2020) for x in COUNTS.items()], columns=["year", "length", "count"]
    )
    return length_indicators(lj.Stock(lengths=frame, data={"bin_labels": "mid"}, **tables), 72, 30, m_over_k)


def test_each_indicator():
    first, last = indicators()
    mean = (25 * 20 + 35 * 40 + 45 * 18 + 55 * 10 + 65 * 2) / 90
    assert (first["year"], last["year"], last["lc"], last["fish"]) == (2018, 2020, 25, 100)
    expected = [25 / 30, 25 / 30, (2 * 65 + 3 * 55) / 5 / 72, 0.12, mean / 48, mean / (0.75 * 25 + 0.25 * 72)]
    assert [last[key] for key in THRESHOLDS] == pytest.approx(expected)


def test_a_given_lc_and_another_m_over_k():
    row = indicators(1.0, rules={"lc": 55})[0]
    assert row["lmean_over_lfm"] == pytest.approx((680 / 12) / ((72 + 2 * 55) / 3))
    assert row["pmega"] == pytest.approx(0.02)
    assert indicators(rules={"lc": 70})[0]["lmean_over_lopt"] is None


def test_the_fully_selected_length_is_not_the_length_at_first_capture():
    assert indicators(mean_length={"lc": 35}) == indicators()

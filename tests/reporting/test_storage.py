"""A damaged file is refused by name, or else gives exactly what was saved."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import lime_jax as lj
from lime_jax.assessment.storage import stock_from, stock_record
from lime_jax.data.observations import AgedFish, Series
from lime_jax.data.stock import assemble, given_settings
from lime_jax.reporting.messages import Message
from lime_jax.reporting.provenance import data_table

RELEASE = Path(__file__).parents[1] / "release" / "55bcda6"


def flipped(data, count):
    """At random places, and at each of the last, where the checksum is."""
    random = np.random.default_rng(0)
    for place in [*random.integers(len(data), size=count), *range(len(data) - 90, len(data))]:
        yield data[:place] + bytes([data[place] ^ 1 << random.integers(8)]) + data[place + 1 :]


@pytest.mark.parametrize("name", ["production.json", "posterior.nc", "study.npz", "evaluation.npz"])
def test_any_flipped_bit_is_noticed(name, tmp_path):
    path = lj.load(RELEASE / name).save(tmp_path / name)
    whole = path.read_bytes()
    for damaged in [*flipped(whole, 100), whole[: len(whole) // 2], b""]:
        path.write_bytes(damaged)
        with pytest.raises(lj.InputError, match=re.escape(name)):
            lj.load(path)


@pytest.mark.parametrize("name", ["study.npz", "evaluation.npz"])
def test_an_archive_with_no_checksum_of_ours_is_refused_or_whole(name, tmp_path):
    whole, path, refused = lj.load(RELEASE / name), tmp_path / name, 0
    for damaged in flipped((RELEASE / name).read_bytes(), 100):
        path.write_bytes(damaged)
        try:
            loaded = lj.load(path)
        except lj.InputError as error:
            refused += name in str(error)
        else:
            np.testing.assert_equal((loaded.to_dict(), loaded._arrays), (whole.to_dict(), whole._arrays))
    assert refused > 80


def test_the_checksum_leaves_the_files_readable_by_others(tmp_path):
    fit, study = (lj.load(RELEASE / name).save(tmp_path / name) for name in ("production.json", "study.npz"))
    assert json.loads(fit.read_text())["method"] == "production"
    with np.load(study) as arrays, np.load(RELEASE / "study.npz") as released:
        np.testing.assert_array_equal(arrays["estimate"], released["estimate"])


def test_effort_and_aged_fish_are_saved_and_reported(demo_file):
    stock = lj.read_stock(demo_file)
    days = np.full((len(stock.years), 1, 1), 120.0)
    more = {"effort": Series(days, days * np.nan, (None,)), "ages": AgedFish(*np.array([[1, 7], [20, 50], [3, 2.0]]))}
    stock = assemble(given_settings(stock), replace(stock.observations, **more))
    again = stock_from(json.loads(json.dumps(stock_record(stock), allow_nan=False)), "fit.json")
    np.testing.assert_array_equal(again.observations.effort.values, days)
    table = data_table(again)
    assert "5 fish were aged, the oldest at 7" in table.caption and (table.header[-1], table.body[0][-1]) == (
        "Effort",
        "120",
    )


def test_the_warnings_of_a_stock_that_is_reloaded_keep_their_codes(demo_file):
    stock, said = lj.read_stock(demo_file), Message("fish_beyond_linf", share=0.6, linf=28.0)
    stock = assemble(given_settings(stock), replace(stock.observations, warnings=(said,)))
    (again,) = stock_from(json.loads(json.dumps(stock_record(stock))), "fit.json").observations.warnings
    assert (again, again.code, again.fields, again.setting) == (said, said.code, said.fields, said.setting)

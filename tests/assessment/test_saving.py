import json

import numpy as np
import pandas as pd
import pytest
from toy_models import normal_mean

import lime_jax as lj


def test_a_saved_fit_loads_whole_and_can_be_fitted_again(demo_fit, tmp_path):
    loaded = lj.load(demo_fit.save(tmp_path / "fit.json"))
    assert loaded.to_dict() == demo_fit.to_dict() and str(loaded) == str(demo_fit)
    pd.testing.assert_frame_equal(loaded.estimates, demo_fit.estimates)
    np.testing.assert_array_equal(loaded.solution.covariance, demo_fit.solution.covariance)
    assert lj.fit(loaded.model).nll == demo_fit.nll


def test_a_fit_of_a_users_model_loads_without_the_model(tmp_path):
    fit = lj.fit(normal_mean([1, 2, 6]))
    loaded = lj.load(fit.save(tmp_path / "fit.json"))
    assert loaded.model is None and loaded.estimates.estimate.tolist() == pytest.approx([3])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text[:500], "damaged"),
        (lambda text: "[]", "not a saved fit"),
        (lambda text: "PK and nothing more", "damaged"),
        (lambda text: json.dumps(json.loads(text) | {"format": 99}, sort_keys=True), "needs a newer"),
        (lambda text: json.dumps(json.loads(text) | {"solution": {}}, sort_keys=True), "damaged"),
    ],
)
def test_a_file_that_is_no_fit_is_refused_by_name(demo_fit, tmp_path, change, words):
    path = demo_fit.save(tmp_path / "fit.json")
    path.write_text(change(path.read_text()))
    with pytest.raises(lj.InputError, match=rf"fit\.json.*{words}"):
        lj.load(path)

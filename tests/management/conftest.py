import numpy as np
import pandas as pd
import pytest

import lime_jax as lj
from lime_jax.data.example import write_example


@pytest.fixture(scope="session")
def fishery_file(tmp_path_factory):
    """The demo's snapper with a made-up catch and index. One hypothesis keeps each fit short."""
    folder = tmp_path_factory.mktemp("fishery")
    write_example(folder)
    years, wobble = np.arange(2015, 2025), np.array([1.04, 0.95, 1.0, 1.08, 0.97, 0.93, 1.05, 1.0, 0.96, 1.02])
    pd.DataFrame({"year": years, "catch": 100 * wobble}).to_csv(folder / "catch.csv", index=False)
    pd.DataFrame({"year": years, "index": np.linspace(5, 4, 10) * wobble[::-1]}).to_csv(
        folder / "cpue.csv", index=False
    )
    more = 'catch = "catch.csv"\ncatch_unit = "weight"\nindex = "cpue.csv"\n'
    more += '[history]\nmanaged = false\n[integrated]\nselectivity = "logistic"\n'
    path = folder / "stock.toml"
    path.write_text(path.read_text(encoding="utf-8") + more, encoding="utf-8")
    return path


@pytest.fixture(scope="session")
def fishery(fishery_file):
    return lj.assess(lj.read_stock(fishery_file))

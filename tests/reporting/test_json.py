"""For every kind of result, `--json` has the rows that Python has."""

import json
from pathlib import Path

import pandas as pd
import pytest

import lime_jax as lj

RELEASE = Path(__file__).parents[1] / "release" / "55bcda6"
SNAPPER, TUNA = (RELEASE / "stocks" / f"{name}.toml" for name in ("snapper", "tuna"))


def assessed():
    return lj.assess(lj.read_stock(SNAPPER))


QUICK = {
    "Fit": lambda: lj.load(RELEASE / "lime.json"),
    "Posterior": lambda: lj.load(RELEASE / "posterior.nc"),
    "Study": lambda: lj.load(RELEASE / "study.npz"),
    "Evaluation": lambda: lj.load(RELEASE / "evaluation.npz"),
    "Advice": lambda: lj.advise(lj.read_stock(TUNA, {"rules.previous_limit": 100}), draws=100),
    "Comparison": lambda: lj.compare(lj.read_stock(SNAPPER), methods=["beverton-holt"]),
    "Biology": lambda: lj.biology(lj.read_stock(SNAPPER)),
    "Overview": lambda: lj.assess_many([SNAPPER, TUNA], "beverton-holt", progress=False),
    "Changes": lambda: lj.what_changed(*[lj.fit(lj.BevertonHolt(lj.read_stock(SNAPPER)))] * 2),
    "Diagnostics": lambda: lj.diagnose(lj.load(RELEASE / "production.json"), "residuals", progress=False),
    "Projection": lambda: lj.project(lj.load(RELEASE / "production.json"), years=3, draws=50),
}
SLOW = {
    "Assessment": assessed,
    "Sensitivity": lambda: lj.sensitivity(SNAPPER, vary={"life_history.m": [0.3]}),
    "SharedMeasure": lambda: lj.measures_many(SNAPPER, "year"),
    "Measures": lambda: lj.measures(assessed()),
}


def test_no_kind_is_left_out():
    public = {name: getattr(lj, name) for name in lj.__all__}
    kinds = {name for name, kind in public.items() if isinstance(kind, type) and issubclass(kind, lj.Result)}
    assert kinds - {"Result"} == {*QUICK, *SLOW}


@pytest.mark.parametrize("kind", [*QUICK, *(pytest.param(kind, marks=pytest.mark.slow) for kind in SLOW)])
def test_json_has_every_row(kind):
    result = (QUICK | SLOW)[kind]()
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    # Simulations print their summary, `results`; a study's `estimates` are its single replicates.
    key = "results" if kind in ("Study", "Evaluation") else "estimates"
    frame = getattr(result, key)
    assert type(result).__name__ == kind and len(frame) > 0
    printed = pd.DataFrame([{"converged": record.get("converged")} | row for row in record[key]])
    for column in frame:
        values, others = ([None if pd.isna(x) else x for x in table[column]] for table in (frame, printed))
        assert values == others, column

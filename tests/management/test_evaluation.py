import json
import shutil

import numpy as np
import pytest
from said import Said

import lime_jax as lj

METRICS = ["pnof", "b50", "aavy15", "b20", "lty", "sty"]


def mse(rules=None, name="queen-triggerfish", **settings):
    return lj.mse(name, rules, **{"replicates": 50, "progress": False} | settings)


def share_of_reference(share):
    return lambda history: share * history.catch[history.reference].mean()


def scores(evaluation, rule):
    return evaluation.replicates.query("rule == @rule")[METRICS].to_numpy()


@pytest.fixture(scope="module")
def usual():
    return mse()


def test_an_own_rule_meets_the_same_stocks_as_the_built_in_one_it_copies(usual):
    seen = []

    def spy(history):
        seen.append((int(history.years[-1]), len(history.catch), len(history.mean_length)))
        history.catch[:] = 0

    own = mse({"spy": spy, "copy": share_of_reference(0.9)}, replicates=30, chunk=7)
    np.testing.assert_array_equal(scores(own, "copy"), scores(usual, "status_quo")[:30])
    assert sorted(set(seen)) == [(year, year - 1929, year - 1929) for year in range(2014, 2054, 3)]
    assert list(own.results.no_advice) == [30 * 14, 0] and own.warnings[0] == Said("rule_was_silent", rule="spy")


@pytest.mark.parametrize(
    ("rule", "words"), [(lambda h: 1 / 0, "failed on data to 2014"), (lambda h: "a", "one number")]
)
def test_a_faulty_rule_is_named(rule, words):
    with pytest.raises(lj.InputError, match=f"The rule mine .*{words}"):
        mse({"mine": rule})


def test_a_run_resumes_but_not_with_a_changed_rule(tmp_path):
    def run(share):
        return mse({"own": share_of_reference(share)}, replicates=100, chunk=50, out=tmp_path)

    whole = run(0.5)
    kept, lost = sorted((tmp_path / "progress").glob("*.npz"))
    lost.unlink()
    written = kept.stat().st_mtime_ns
    with pytest.raises(lj.InputError, match=r"other settings \(rules"):
        run(0.6)
    assert run(0.5).to_dict() == whole.to_dict() and lost.exists() and kept.stat().st_mtime_ns == written


def test_the_command_runs_a_copied_file_with_its_scenarios(cli, usual, tmp_path):
    file, out = tmp_path / "copy.toml", tmp_path / "out"
    file.write_text('name = "<script> $x_$"\n' + cli("mse", "queen-triggerfish", "--show")[1])
    depletions = "robustness.depletion=[[0.05, 0.1], [0.6, 0.8]]"
    status, text, _ = cli("mse", file, "--replicates", 50, "--robustness", "--set", depletions, "--json", "--out", out)
    rows = json.loads(text)["results"]
    assert status == 0 and len(rows) == 5 * 8
    assert [[row[name] for name in METRICS] for row in rows[:8]] == usual.results[METRICS].to_numpy().tolist()
    b50 = {row["scenario"]: row["b50"] for row in rows if row["rule"] == "status_quo"}
    assert b50["depletion 0.05-0.1"] < b50["base"] < b50["depletion 0.6-0.8"]
    assert "<script>" not in (out / "report.html").read_text(encoding="utf-8")
    shutil.rmtree(out / "progress")
    loaded = lj.load(out / "evaluation.npz")
    assert loaded.to_dict() == json.loads(text) and len(loaded.trajectories) == 5 * 8 * 3 * 41
    assert all(loaded.plot(kind).axes for kind in ("trade-offs", "trajectories", "robustness"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "published"),  # Sagarese and others (2018), Figure 3
    [("queen-triggerfish", [0.62, 0.70]), ("yellowtail-snapper", [0.78, 0.84]), ("stoplight-parrotfish", [0.68, 0.76])],
)
def test_status_quo_is_within_ten_points_of_the_published(name, published):
    (row,) = mse("status_quo", name, replicates=1000).results.itertuples()
    assert [row.pnof, row.b50] == pytest.approx(published, abs=0.1)


@pytest.mark.slow
def test_dask_workers_give_the_same_results_for_a_rule_in_a_file(cli, tmp_path):
    (tmp_path / "own.py").write_text("import numpy as np\n\ndef half(h):\n    return np.mean(h.catch[-5:]) / 2\n")
    command = ["mse", "queen-triggerfish", "--replicates", 100, "--rule", f"{tmp_path / 'own.py'}:half", "--json"]
    alone, shared = cli(*command), cli(*command, "--workers", 1, "--chunk", 50)
    assert alone[0] == 0 and alone[:2] == shared[:2]


@pytest.mark.slow
def test_lime_in_the_loop_cuts_a_depleted_stocks_catch_and_raises_a_healthy_ones():
    known = {f"observation.{name}_bias_cv": 0 for name in ("catch", "maturity", "m", "linf", "k")}
    known |= {"observation.fish": 1000, "stock.linf_cv": 0, "fleet.selectivity_at_linf": 1, "stock.steepness": 0.8}
    known |= {"management.years": 6, "robustness.depletion": [0.85], "robustness.selectivity_at_linf": []}
    rules = {"lime_spr": "lime_spr", "held": lambda history: None}
    run = mse(rules, replicates=20, robustness=True, overrides=known | {"stock.depletion": 0.1})
    first = run._arrays["f_over_fmsy"][..., 1]
    depleted, healthy = np.median(first[..., 0] / first[..., 1], axis=1)
    assert depleted < 0.9 and healthy > 1.1
    assert (run.results.query("rule == 'lime_spr'").no_advice <= 4).all()

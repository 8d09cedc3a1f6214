"""The checks on the built-in models, against fits of stocks that were really changed."""

import csv
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from said import Said, refused
from scipy import stats

import lime_jax as lj
from lime_jax.assessment.diagnostics.residuals import residual_rows
from lime_jax.assessment.fit import fit_model
from lime_jax.engine.inference.recovery import simulated
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.optimise import search
from lime_jax.engine.optimise.solve import solve_eagerly
from lime_jax.engine.runtime import programs


def diagnose(fit, *checks, **options):
    return lj.diagnose(fit, *checks, progress=False, **options)


def assert_peel_is_the_fit(found, peel, truncated, names):
    peels = found.table("retrospective_peels").query("peel == @peel")
    assert truncated.converged and peels.converged.all()
    for name in names:
        ours, theirs = (
            table[table.name == name][["year", "estimate", "lower", "upper"]] for table in (peels, truncated.estimates)
        )
        np.testing.assert_allclose(ours.to_numpy(float), theirs.to_numpy(float), rtol=2e-3)


def test_a_peel_equals_the_fit_of_a_truncated_file_and_compiles_nothing(demo_file, demo_fit, monkeypatch):
    years = demo_fit.model.stock.years
    demo_fit.model.refit(problem_of(demo_fit.model))
    with monkeypatch.context() as patch:
        patch.setattr(programs, "build", None)
        found = diagnose(demo_fit, "retrospective", peels=3)
    truncated = fit_model(lj.Lime(lj.read_stock(demo_file, {"data.last_year": int(years[-4])})), once=True)
    assert_peel_is_the_fit(found, 3, truncated, ("spr", "f", "depletion", "recruitment"))

    spr = (
        found.table("retrospective_peels").query("name == 'spr'").pivot(index="year", columns="peel", values="estimate")
    )
    rho = np.mean(
        [spr.loc[years[-1 - peel], peel] / demo_fit.solution.estimates["spr"][-1 - peel] - 1 for peel in (1, 2, 3)]
    )
    assert found.tables["retrospective"][0]["rho"] == pytest.approx(rho)


def test_a_profile_point_is_the_fit_with_that_input_and_its_components_add_up(demo_fit):
    found = diagnose(demo_fit, "profile", parameters=["k", "f"])
    points = found.table("profile_points")
    assert points.converged.all() and {"nll_lengths", "nll_recruitment", "nll_f_walk"} < set(points)
    np.testing.assert_allclose(points.filter(like="nll_").sum(axis=1), points.nll)
    point = points.query("parameter == 'k'").iloc[0]
    other = lj.fit(lj.Lime(demo_fit.model.stock.with_settings({"life_history.k": point.value})))
    assert (point.nll, point.spr) == pytest.approx((other.nll, other.solution.estimates["spr"][-1]), abs=1e-4)

    interval = found.tables["profile"][1]
    of_f = points.query("parameter == @interval['parameter']")
    assert interval["parameter"] == f"f[{demo_fit.model.stock.years[-1]}]"
    np.testing.assert_allclose(of_f.f, of_f.value)
    assert np.interp(interval["upper"], of_f.value, of_f.delta_nll) == pytest.approx(1.92, abs=0.05)
    with refused(Said("profile_not_possible", kind="random effect")):
        diagnose(demo_fit, "profile", parameters="recruitment_deviate")


def residuals_of_simulations(fit, count, refit):
    model, problem, found = fit.model, problem_of(fit.model), []
    for number in range(count):
        data, x = simulated(problem, fit.solution.x, (0, 0), number, redraw=True)
        other = lj.Lime(model.stock)
        other._problem = replace(problem, data=data)
        x = solve_eagerly(problem.with_data(data)).x if refit else x
        found += [row["residual"] for row in residual_rows(other.fitted(problem.unpack(x)), number)]
    return np.array([z for z in found if z is not None])


def test_lime_residuals_are_standard_normal_under_the_true_model(demo_fit):
    z = residuals_of_simulations(demo_fit, 30, refit=False)
    assert len(z) > 5000 and stats.kstest(z, "norm").pvalue > 0.01 and z.std() == pytest.approx(1, abs=0.03)


@pytest.mark.slow
def test_lime_residuals_stay_close_to_standard_normal_at_the_estimates(demo_fit):
    z = residuals_of_simulations(demo_fit, 40, refit=True)
    assert abs(z.mean()) < 0.05 and z.std() == pytest.approx(1, abs=0.06)


def test_beverton_holt_sensitivity_and_peels_follow_its_formula():
    means = 48 + np.array([0.3, -0.2, 0.1, 0.4, -4.0, -8.0, -10.0])
    frame = pd.DataFrame({"year": range(2001, 2008), "mean_length": means, "n": 100})
    stock = lj.Stock(mean_lengths=frame, life_history={"linf": 58, "k": 0.2}, mean_length={"lc": 30})
    found = diagnose(lj.fit(lj.BevertonHolt(stock)), ["sensitivity", "retrospective"], peels=2)

    def z(mean, linf=58, k=0.2):
        return k * (linf - mean) / (mean - 30)

    expected = {"as fitted": z(means.mean()), "Linf +25%": z(means.mean(), linf=72.5)}
    expected |= {"k -25%": z(means.mean(), k=0.15), "k +25%": z(means.mean(), k=0.25)}
    assert {row["variant"]: row["z"] for row in found.tables["sensitivity"]} == pytest.approx(expected, rel=1e-5)
    rho = np.mean([z(means[:-peel].mean()) / z(means.mean()) - 1 for peel in (1, 2)])
    assert found.tables["retrospective"][0]["rho"] == pytest.approx(rho, rel=1e-4)
    retrospective, sensitivity = found.verdicts.itertuples()
    assert retrospective.outcome == "warning" and retrospective.verdict == Said(
        "retrospective_bias", biases="understated Z"
    )
    assert Said("variant_refused", variant="Linf -25%") in sensitivity.verdict.fields["details"]


def test_the_command_prints_strict_json_and_refuses_a_typo_before_fitting(cli, demo_file):
    status, out, err = cli(
        "diagnose",
        demo_file,
        "--method",
        "lime",
        "--check",
        "jitter",
        "--check",
        "bias-correction",
        "--starts",
        3,
        "--json",
    )
    record = json.loads(out)
    assert status == 0 and "Check 2 of 2" in err and len(record["diagnostics"]["jitter"]) == 3
    assert [(row["check"], row["outcome"]) for row in record["verdicts"]] == [
        ("jitter", "pass"),
        ("bias-correction", "pass"),
    ]
    status, _, err = cli("diagnose", demo_file, "--method", "lime", "--parameter", "linff")
    assert status == 2 and "Did you mean 'linf'" in err and "Fitting" not in err


def test_a_fit_that_did_not_converge_gets_only_the_checks_that_can_explain_it(demo_fit, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(search, "MAX_STEPS", 1)
        failed = lj.fit(demo_fit.model, restarts=0)
    found = diagnose(failed, starts=2)
    verdicts = found.verdicts.set_index("check")
    assert verdicts.query("outcome != 'skipped'").index.tolist() == ["residuals", "jitter"]
    assert verdicts.verdict["jitter"] == Said("better_optimum") and "NOT CONVERGED" in str(found)
    with refused(Said("checks_need_model")):
        diagnose(replace(failed, model=None))


@pytest.mark.slow
def test_the_command_runs_every_check_and_sensitivity_equals_changing_the_stock(cli, demo_file, demo_fit, tmp_path):
    status, out, _ = cli(
        "diagnose", demo_file, "--method", "lime", "--out", tmp_path, "--replicates", 10, "--starts", 4
    )
    assert status == 0 and out.count("[PASS]") + out.count("[WARNING]") == 8
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 13
    with open(tmp_path / "diagnostics_sensitivity.csv") as file:
        spr = {row["variant"]: float(row["spr"]) for row in csv.DictReader(file)}
    stock = demo_fit.model.stock
    for variant, settings in {
        "M -25%": {"life_history.m": 0.285, "life_history.max_age": 13},
        "Linf +25%": {"life_history.linf": 80.75},
        "maturity +25%": {"life_history.maturity_l50": 42.5, "life_history.maturity_l95": 48.75},
        "estimated dome": {"lime.selectivity": "dome"},
    }.items():
        changed = lj.fit(lj.Lime(stock.with_settings(settings)))
        assert spr[variant] == pytest.approx(changed.solution.estimates["spr"][-1], rel=2e-3), variant
    assert spr["fixed dome"] > spr["as fitted"]


def two_fleets(lengths):
    """A net that catches fewer of the large fish, beside a line that catches the rest."""
    netted = np.random.default_rng(0).binomial(lengths["count"], np.where(lengths["length"] < 40, 0.6, 0.4))
    both = [lengths.assign(fleet="net", count=netted), lengths.assign(fleet="line", count=lengths["count"] - netted)]
    return {"lengths": pd.concat(both)}, {}


def catch_and_index(lengths):
    years = np.unique(lengths["year"])
    catch = pd.DataFrame({"year": years, "catch": np.linspace(100, 170, len(years))})
    index = pd.DataFrame({"year": years, "index": np.linspace(1.0, 0.6, len(years))})
    return {"lengths": lengths, "catch": catch, "index": index}, {"f_process": "random_walk"}


@pytest.mark.slow
@pytest.mark.parametrize("variant", [two_fleets, catch_and_index])
def test_peels_are_truncations_with_fleets_catch_an_index_and_a_random_walk(demo_file, variant):
    tables, options = variant(pd.read_csv(demo_file.with_name("lengths.csv")))
    life = {"linf": 64.6, "k": 0.21, "m": 0.38, "maturity_l50": 34, "maturity_l95": 39}
    data = {"bin_width": 2, "bin_labels": "mid"} | ({"catch_unit": "numbers"} if "catch" in tables else {})
    fit = lj.fit(lj.Lime(lj.Stock(**tables, life_history=life, data=data, lime=options)))
    last_year = int(fit.model.stock.years[-3])
    assert fit.model.peeled(last_year).layout == problem_of(fit.model).layout
    earlier = {kind: table[table["year"] <= last_year] for kind, table in tables.items()}
    truncated = fit_model(lj.Lime(lj.Stock(**earlier, life_history=life, data=data, lime=options)), once=True)
    assert_peel_is_the_fit(diagnose(fit, "retrospective", peels=2), 2, truncated, ("spr", "f", "depletion"))


@pytest.mark.parametrize("settings", [{"lime.free": ["sigma_f"]}, {"lime.fix.f.LAST": 0.1}])
def test_a_peel_is_really_shortened_where_later_years_would_leave_a_trace(demo_fit, settings):
    years = demo_fit.model.stock.years
    stock = demo_fit.model.stock.with_settings({key.replace("LAST", str(years[-1])): v for key, v in settings.items()})
    assert lj.Lime(stock).peeled(int(years[-2])).data.structure.years == len(years) - 1


@pytest.mark.slow
def test_gedamke_hoenig_peels_are_truncations_and_changes_keep_their_order():
    years = np.arange(1981, 2021)
    means = np.interp(years, [1990, 1994, 2004, 2011], [46, 40, 40, 44]) + np.random.default_rng(0).normal(0, 0.4, 40)
    frame = pd.DataFrame({"year": years, "mean_length": means, "n": 100})
    settings = {"life_history": {"linf": 58, "k": 0.2}, "mean_length": {"lc": 30, "change_points": 2}}
    fit = lj.fit(lj.GedamkeHoenig(lj.Stock(mean_lengths=frame, **settings)))
    found = diagnose(fit, ["retrospective", "profile"], parameters="change_year")
    last = found.tables["retrospective_peels"][-1]
    truncated = lj.fit(lj.GedamkeHoenig(lj.Stock(mean_lengths=frame[years <= last["last_year"]], **settings)))
    assert last["estimate"] == pytest.approx(truncated.solution.estimates["z"][-1], rel=1e-4)
    first, second = found.tables["profile"]
    assert first["lower"] < first["value"] < first["upper"] < second["lower"] < second["value"] < second["upper"]


@pytest.mark.slow
def test_lbspr_sensitivity_widens_the_bins_for_larger_fish(demo_fit):
    stock = demo_fit.model.stock
    found = diagnose(lj.fit(lj.Lbspr(stock)), ["sensitivity", "retrospective"])
    larger = lj.fit(lj.Lbspr(stock.with_settings({"life_history.linf": 80.75})))
    spr = found.table("sensitivity").set_index("variant").spr
    assert spr["Linf +25%"] == pytest.approx(larger.solution.estimates["spr"][-1], rel=0.01)
    assert found.verdicts.verdict[0] == Said("years_fitted_alone")

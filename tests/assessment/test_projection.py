import json

import jax
import numpy as np
import pytest
from said import Said, refused
from scipy import optimize
from stocks_by_loops import CATCH, FISHING, AgeLoops, age_stock, biomass_by_loop, production_stock

import lime_jax as lj
from lime_jax.management.projections import parsed, rebuilding_rows


@pytest.fixture(scope="module")
def known():
    """A fit with next to no uncertainty, so that its futures can be followed by hand."""
    truth = dict(linf=100, k=0.2, t0=-0.5, steepness=0.7, r0=1e4, selectivity_a50=3, selectivity_age_width=1)
    return lj.fit(lj.CatchAtAge(age_stock(fix=truth, sigma_catch=0.001)))


def column(projection, name, scenario, part="estimate"):
    return projection.estimates.query("name == @name and scenario == @scenario")[part].to_numpy()


def test_futures_without_chance_follow_a_plain_loop(known):
    loops = AgeLoops()
    points = loops.msy(0.5)
    rates = {
        "current": lambda n: FISHING[-1],
        "catch=2000": lambda n: optimize.brentq(lambda f: loops.year(n, f)[1] @ loops.weight - 2000, 0, 5),
        "0.75fmsy": lambda n: 0.75 * points["fmsy"],
        "none": lambda n: 0.0,
    }
    projection = lj.project(known, list(rates), years=25, draws=50, sigma=0)
    for row, (scenario, rate) in zip(projection.rebuilding.itertuples(), rates.items(), strict=True):
        numbers, spawners, catch = loops.history()[0][-1], [], []
        for year in range(26):
            spawners.append(numbers @ loops.spawning)
            numbers, caught = loops.year(numbers, rate(numbers) if year else FISHING[-1])
            catch.append(caught @ loops.weight)
        np.testing.assert_allclose(column(projection, "biomass", scenario), spawners, rtol=0.002)
        np.testing.assert_allclose(column(projection, "catch", scenario), catch, rtol=0.002)
        assert row.years_to_rebuild == np.argmax(np.array(spawners[1:]) >= points["ssb_msy"]) > 0


def test_recruitment_varies_about_its_mean(known):
    from lime_jax.biology.projection import path

    with jax.enable_x64():
        stock = known.model.outlook(known.model._problem.unpack(known.solution.x), known.model.data)
        stock, shocks = stock._replace(steepness=1.0, sigma=0.6), np.random.default_rng(0).standard_normal(20_000)
        depletion = np.asarray(path(stock, shocks, f=np.zeros(len(shocks)))["depletion"])[50:]
    assert depletion.mean() == pytest.approx(1, abs=0.02) and depletion.std() > 0.1


def test_a_catch_that_the_stock_cannot_give_is_warned_of(known):
    projection = lj.project(known, ["catch=20000", "catch=100"], years=25, draws=50, sigma=0)
    assert list(projection.rebuilding.p_catch_taken) == [0, 1] and projection.rebuilding.years_to_rebuild.isna()[0]
    assert projection.warnings.count(Said("catch_cannot_be_taken")) == 1


def test_production_futures_follow_a_plain_loop():
    fit = lj.fit(lj.Production(production_stock(index_sd=0.001)))
    projection = lj.project(fit, ["catch=40", "fmsy"], years=100, draws=50, sigma=0)
    expected = biomass_by_loop(np.append(CATCH, np.full(100, 40)))[len(CATCH) - 1 :]
    np.testing.assert_allclose(column(projection, "biomass", "catch=40"), expected, rtol=0.01)
    assert column(projection, "b_over_target", "fmsy")[-1] == pytest.approx(1, abs=0.001)
    with refused(Said("scenario_not_possible", scenario="f40")):
        lj.project(fit, "f40")


def test_a_projection_starts_as_uncertain_as_its_fit():
    fit = lj.fit(lj.CatchAtAge(age_stock(seed=1)))
    fitted = fit.estimates.query("name == 'ssb_over_ssb_msy'").iloc[-1]
    projection = lj.project(fit, "current", draws=4000)
    for part in ("estimate", "lower", "upper"):
        assert column(projection, "b_over_target", "current", part)[0] == pytest.approx(fitted[part], rel=0.05)


@pytest.mark.parametrize("steps", [1, 4])
def test_a_projected_year_is_one_of_limes_own(demo_file, x64, steps):
    from lime_jax.models.lime.equations import project

    def model(last_year):
        settings = {"data.last_year": last_year, "life_history.steepness": 0.7, "lime.steps_per_year": steps}
        return lj.Lime(lj.read_stock(demo_file, settings))

    longer, shorter, random = model(2024), model(2023), np.random.default_rng(0)
    p = longer._problem.values | {"sigma_r": 0.5}
    p |= {name: random.uniform(0.1, 0.6, p[name].shape) for name in ("f", "recruitment_deviate")}
    stock = shorter.outlook(p | {name: p[name][:-1] for name in ("f", "recruitment_deviate")}, shorter.data)
    expected = project(p, longer.data)
    shock = (np.log(expected.strength[-1]) + 0.5**2 / 2) / 0.5
    np.testing.assert_allclose(stock.fished(stock.current_f, shock)[0].state, expected.numbers[-steps], rtol=1e-9)


def test_lime_settles_at_f40_and_refuses_what_lengths_cannot_give(demo_fit):
    projection = lj.project(demo_fit, years=40, draws=100, sigma=0)
    assert list(projection.rebuilding.scenario) == ["current", "f40", "none"]
    for part in ("lower", "upper"):
        assert column(projection, "depletion", "f40", part)[-1] == pytest.approx(0.4, abs=0.001)
        assert column(projection, "depletion", "none", part)[-1] == pytest.approx(1, abs=0.001)
    assert {"catch", "biomass"}.isdisjoint(projection.estimates.name)
    impossible = {scenario: Said("scenario_not_possible", scenario=scenario) for scenario in ("catch=500", "fmsy")}
    for scenario, expected in (impossible | {"f4": Said("no_such_scenario")}).items():
        with refused(expected):
            lj.project(demo_fit, scenario)


def test_rebuilding_counts_the_first_year_at_the_target():
    # Four draws reach it in the first, second and third projected years, and never. The first falls back.
    status = np.array([[0.5, 1.0, 0.9, 0.9], [0.5, 0.9, 1.1, 1.1], [0.5, 0.6, 0.7, 1.2], [2.0, 0.5, 0.5, 0.5]])
    (row,) = rebuilding_rows([parsed("none")], {"b_over_target": status[:, None]}, 2020)
    assert (row["years_to_rebuild"], row["lower"], row["upper"], row["even_odds_year"]) == (1, 0, None, 2023)
    assert (row["p_rebuilt"], row["p_above_target"]) == (0.75, 0.5)


def test_the_command_projects_a_saved_fit(cli, demo_fit, demo_file, tmp_path):
    saved = demo_fit.save(tmp_path / "fit.json")
    status, out, _ = cli("project", saved, "--json", "--years", 40, "--draws", 100, "--out", tmp_path / "out")
    assert status == 0 and json.loads(out) == lj.project(demo_fit, years=40, draws=100).to_dict()
    assert {"report.html", "projection.png", "rebuilding.csv"} <= {path.name for path in (tmp_path / "out").iterdir()}
    status, _, err = cli("project", demo_file, "--method", "lbspr")
    assert status == 2 and "no population" in err

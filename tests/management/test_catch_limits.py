"""The OFL and the ABC."""

import json
from statistics import NormalDist

import jax
import numpy as np
import pytest
from said import Said, refused
from scipy.optimize import brentq

import lime_jax as lj
from lime_jax.models.integrated.future import fish_of

DRAWS = 100


def rows(advice, name):
    return advice.estimates.query("name == @name").set_index("year")


class ByLoops:
    """One draw's stock, from its schedules at age."""

    def __init__(self, stock):
        self.stock, self.numbers, self.strength, self.steps = stock, stock.state, stock.strength, len(stock.pulses)

    def eggs(self, f):
        survival = np.exp(-(self.stock.m + f * self.stock.selectivity) / self.steps)
        alive = np.hstack([np.ones((len(survival), 1)), np.cumprod(survival[:, :-1], axis=1)])
        alive[:, -1] /= 1 - survival[:, -1]
        return (alive * self.stock.spawning_weight).sum()

    def depletion(self, numbers):
        return (numbers * self.stock.spawning_weight).sum() / self.eggs(0)

    def year(self, f, shock=0.0):
        s, numbers, catch = self.stock, self.numbers, 0.0
        z, strength = s.m + f * s.selectivity, np.exp(s.sigma * shock - s.sigma**2 / 2)
        for step in range(self.steps):
            survivors, d, h = numbers * np.exp(-z / self.steps), self.depletion(numbers), s.steepness
            catch += (f * s.selectivity / z * (numbers - survivors) * s.catch_weight).sum() * s.r0 / self.steps
            numbers = np.roll(survivors, 1, axis=1)
            numbers[:, -1] += survivors[:, -1]
            numbers[:, 0] = (
                4 * h * d / (1 - h + d * (5 * h - 1)) * (self.strength if step < self.steps - 1 else strength)
            )
        return catch, numbers, strength

    def take(self, catch, shock):
        f = 5 if self.year(5)[0] < catch else brentq(lambda f: self.year(f)[0] - catch, 0, 5)
        _, self.numbers, self.strength = self.year(f, shock)


def test_the_limits_follow_a_plain_loop(fishery):
    stock = fishery.model.stock.with_settings(
        {"management.ramp_bottom": 0.05, "reference_points.depletion_limit": 0.35}
    )
    result, random = lj.assess(stock), np.random.default_rng(3)
    advice = lj.advise(result, "status_quo", p_star=0.3, ramp=True, years=2, interim_catch=[70], draws=DRAWS, seed=3)

    model = result.model
    now, shocks = model.today(result._drawn(DRAWS, random)), random.standard_normal((4, DRAWS))
    with jax.enable_x64():
        every = jax.jit(jax.vmap(lambda one: model.outlook(one, fish_of(model.data))))(now)
    stocks = [ByLoops(jax.tree.map(lambda x, i=i: np.asarray(x)[i], every)) for i in range(DRAWS)]
    rates = [brentq(lambda f, one=one: one.eggs(f) / one.eggs(0) - 0.4, 0, 5) for one in stocks]
    last_catch = []
    for one, shock in zip(stocks, shocks[0], strict=True):
        catch, one.numbers, one.strength = one.year(one.stock.current_f, shock)
        last_catch.append(catch)
    # The projected stock is the assessed one: it gives the last catch, which was 102, and has the same F40.
    assert np.median(last_catch) == pytest.approx(102, rel=0.06)
    assert np.median(rates) == pytest.approx(result.estimates.query("name == 'f40'").estimate.item(), rel=0.06)

    catch = 70
    for year, shock in zip((2026, 2027), shocks[1:], strict=False):
        for one, own in zip(stocks, shock, strict=True):
            one.take(catch, own)
        ofl = np.array([one.year(f)[0] for one, f in zip(stocks, rates, strict=True)])
        depletion = np.median([one.depletion(one.numbers) for one in stocks])
        catch = np.quantile(ofl, 0.3) * (depletion - 0.05) / (0.4 - 0.05) * 0.4 / depletion
        assert 0.05 < depletion < 0.4
        assert advice.ofl_draws[year] == pytest.approx(ofl, rel=1e-4)
        assert rows(advice, "ofl").loc[year, ["lower", "estimate", "upper"]].tolist() == pytest.approx(
            np.quantile(ofl, [0.025, 0.5, 0.975]), rel=1e-4
        )
        assert rows(advice, "abc").estimate[year] == pytest.approx(np.quantile(ofl, 0.3), rel=1e-4)
        assert rows(advice, "acl").estimate[year] == pytest.approx(catch, rel=1e-4)
    assert rows(advice, "interim_catch").estimate.to_dict() == {2025: 70}
    assert Said("interim_catch_taken_as", catches="70.0 in 2025") in advice.notes


def test_the_abc_is_a_quantile_or_comes_from_a_stated_log_sd(fishery):
    own, stated = (lj.advise(fishery, "status_quo", p_star=0.4, sigma=sd, draws=DRAWS) for sd in (None, 0.1))
    assert rows(own, "abc").p_overfishing.to_dict() == pytest.approx({2025: 0.4, 2026: 0.4, 2027: 0.4})
    assert (rows(stated, "abc").estimate / rows(stated, "ofl").estimate).tolist() == pytest.approx(
        np.exp(np.array([0.1, 0.1, 0.1075]) * NormalDist().inv_cdf(0.4))
    )
    assert Said("sigma_below_assessments") in stated.warnings


@pytest.mark.parametrize(
    ("sigma", "buffers"),  # the Pacific council's, at P* = 0.45, from two years after the assessment on
    [(0.5, [0.935, 0.930, 0.926, 0.922]), (1.0, [0.874, 0.865, 0.857, 0.849]), (2.0, [0.778] * 4)],
)
def test_sigma_grows_with_the_years_since_the_assessment(fishery, sigma, buffers):
    advice = lj.advise(fishery, "status_quo", p_star=0.45, sigma=sigma, interim_catch=[50, 50], years=4, draws=DRAWS)
    assert (rows(advice, "abc").estimate / rows(advice, "ofl").estimate).tolist() == pytest.approx(buffers, abs=5e-4)


def test_the_command_prints_every_row_of_the_estimates(fishery_file, cli, tmp_path):
    flags = ["--p-star", 0.4, "--interim-catch", 90, "--draws", DRAWS, "--set", "rules.previous_limit=100"]
    status, out, _ = cli("advise", fishery_file, *flags, "--json", "--out", tmp_path)
    stock = lj.read_stock(fishery_file, {"rules.previous_limit": 100})
    frame, printed = lj.advise(stock, p_star=0.4, interim_catch=90, draws=DRAWS).estimates, json.loads(out)["estimates"]
    assert status == 0 and {"ices_r", "ices_f", "ices_b", "ofl", "abc"} <= set(frame.name)
    assert [(row["name"], row["year"], row["estimate"]) for row in printed] == list(
        zip(frame.name, frame.year, frame.estimate, strict=True)
    )
    assert {"ofl.png", "ofl_draws.csv", "report.html"} <= {path.name for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("changes", "options", "expected"),
    [
        ({"data.catch": None}, {"p_star": 0.4}, Said("ofl_needs_catch")),
        ({}, {"p_star": 40}, "from 0.01 to 0.5"),
        ({}, {"ramp": True}, "Give p_star too"),
        ({}, {"p_star": 0.4, "interim_catch": [-1]}, "none negative"),
        ({"management.ramp_bottom": 0.5}, {"p_star": 0.4, "ramp": True}, Said("ramp_reversed")),
    ],
)
def test_what_cannot_be_advised_is_refused(fishery_file, changes, options, expected):
    with refused(expected):
        lj.advise(lj.read_stock(fishery_file, changes), **options)

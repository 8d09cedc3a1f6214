import jax
import numpy as np
import pytest
from said import Said, refused
from scipy import optimize

import lime_jax as lj
from lime_jax.engine.runtime.batch import Width, run_batch
from lime_jax.management.loop.ranges import operating_model
from lime_jax.management.loop.ranges_dynamics import managed
from lime_jax.management.loop.ranges_file import BUILT_IN, read_operating_model
from lime_jax.management.loop.scores import PUBLISHED, replicate_scores, summarised, verdict

STEADY = ("sigma_r", "m_cv", "linf_cv", "k_cv", "m_trend", "linf_trend", "k_trend")


def drawn(count, **overrides):
    model, source = read_operating_model(BUILT_IN / "queen-triggerfish.toml", overrides)
    return operating_model(model, {"status_quo": "status_quo"}, 0, source).conditioned(np.arange(count), None)[0]


def one(tree, index):
    return jax.tree.map(lambda x: x[index], tree)


def year_by_loops(stock, year, numbers, f):
    """Next year's numbers and this year's landings, one area and age at a time."""
    p, h = stock.p, stock.p["steepness"]
    shares, sizes = ([p[name], 1 - p[name]] for name in ("area_share", "area_size"))
    pull = [(numbers[area] @ (year.weight * year.vulnerability)) ** p["targeting"] for area in (0, 1)]
    depletion = (numbers @ (year.weight * stock.maturity)).sum() / stock.unfished
    aged, landed = np.zeros_like(numbers), 0.0
    for area in (0, 1):
        aged[area, 0] = shares[area] * year.strength * 0.8 * h * depletion / (0.2 * (1 - h) + (h - 0.2) * depletion)
        for age, alive in enumerate(numbers[area]):
            met = f * pull[area] / sum(pull) / sizes[area] * year.vulnerability[age]
            kept, lost = met * (1 - p["discard_rate"]), met * p["discard_rate"] * p["discard_mortality"]
            z = year.m + kept + lost
            landed += alive * year.weight[age] * kept / z * (1 - np.exp(-z))
            if age + 1 < numbers.shape[1]:
                aged[area, age + 1] = alive * np.exp(-z)
    back = shares[0] * (1 - p["staying"]) / shares[1]
    return np.array([[p["staying"], back], [1 - p["staying"], 1 - back]]) @ aged, landed


def test_managed_years_follow_a_plain_loop():
    stocks = drawn(4, **{"fleet.discard_mortality": 0.5, "fleet.discard_rate": [0.1, 0.3], "stock.linf_cv": 0.03})
    limits = stocks.past["landings"][:, -1:] * [0.5, 1000]
    years = jax.tree.map(lambda x: x[:, :3], stocks.future)
    state = np.repeat(stocks.numbers[:, None], 2, axis=1)
    end, record = run_batch(managed, None, (stocks.stock, years, state, limits, limits * np.nan), Width(lanes=4))
    assert (record["f"][:, 1] == 3).all()
    for replicate in range(4):
        stock, numbers = one(stocks.stock, replicate), stocks.numbers[replicate]
        for step in range(3):
            year = one(one(years, replicate), step)
            wanted = limits[replicate, 0] * year.share_taken
            f = optimize.brentq(
                lambda f, *at: year_by_loops(*at[:3], f)[1] - at[3], 0, 3, (stock, year, numbers, wanted)
            )
            assert record["f"][replicate, 0, step] == pytest.approx(f, rel=1e-6)
            assert record["catch"][replicate, 0, step] == pytest.approx(wanted * year.catch_error, rel=1e-6)
            numbers = year_by_loops(stock, year, numbers, f)[0]
        np.testing.assert_allclose(end[replicate, 0], numbers, rtol=1e-6)


def test_draws_reach_their_depletion_and_have_the_stated_variation():
    stocks = drawn(400, **{"stock.sigma_r": 0.4, "stock.autocorrelation": 0.5, "observation.catch_cv": 0.3})
    p = stocks.stock.p
    np.testing.assert_allclose(stocks.past["spawners"][:, -1] / stocks.stock.unfished, p["depletion"], rtol=0.005)
    assert 0.1 <= p["depletion"].min() < 0.11 and 0.53 < p["depletion"].max() <= 0.54
    strength, errors = stocks.future.strength, stocks.future.catch_error / p["catch_bias"][:, None]
    assert [strength.mean(), np.log(strength).std(), errors.mean(), errors.std()] == pytest.approx(
        [1, 0.4, 1, 0.3], 0.03
    )
    assert np.corrcoef(np.log(strength[:, 1:]).ravel(), np.log(strength[:, :-1]).ravel())[0, 1] == pytest.approx(
        0.5, 0.06
    )
    length, full = stocks.usual.length[0], p["selectivity_full"][0] * p["maturity_l50"][0]
    rising = 0.05 ** (((length - full) / (full - p["selectivity_l5"][0] * p["maturity_l50"][0])) ** 2)
    falling = p["selectivity_at_linf"][0] ** (((length - full) / (p["linf"][0] - full)) ** 2)
    np.testing.assert_allclose(stocks.usual.vulnerability[0], np.where(length < full, rising, falling), atol=1e-9)


def test_without_error_fmsy_settles_at_ssb_msy_and_no_fishing_at_the_unfished_state():
    overrides = {f"stock.{key}": 0 for key in STEADY} | {"management.years": 300, "management.interval": 50}
    run = lj.mse("queen-triggerfish", ["fmsy", "no_fishing"], replicates=25, overrides=overrides, progress=False)
    ssb, catch = (run._arrays[name][0, :, :, -1] for name in ("ssb_over_ssb_msy", "catch_over_best"))
    np.testing.assert_allclose(ssb[:, 0], 1, rtol=0.002)
    np.testing.assert_allclose(ssb[:, 1] * run._arrays["depletion_at_msy"][0], 1, rtol=0.001)
    np.testing.assert_allclose(catch[:, 0], 1, rtol=0.002)  # no other constant F lands more


def test_the_metrics_of_series_worked_by_hand():
    ssb = np.array([[0.1, 0.1, 0.3, 0.3, 0.6, 0.6, 0.6, 0.6, 0.6, 0.6, 0.6]] * 2)
    f = np.array([[0.5] + [2.0] * 4 + [0.5] * 6, [2.0] * 11])
    catch = np.array([[0.6] * 6 + [0.4] * 5, [0.5, 0.7] * 5 + [0.5]])
    scores = replicate_scores({"ssb_over_ssb_msy": ssb, "f_over_fmsy": f, "catch_over_best": catch}, {})
    expected = dict(pnof=[0.6, 0], b50=[0.7, 0.7], b20=[0.9, 0.9], aavy15=[1, 0], lty=[0, 1], sty=[1, 1])
    assert {name: list(values) for name, values in scores.items()} == expected
    row = summarised(scores) | {"replicates": 2}
    row |= verdict(row, PUBLISHED)
    assert (row["pnof"], row["pnof_se"], row["passes"]) == (0.3, pytest.approx(0.3), False)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"stock.depletion": [0.5, 0.2]}, "lower end first"),
        ({"stock.steepness": [0.1, 0.5]}, "stock.steepness is .* must be from 0.201"),
        ({"stock.maturity_l50": 700}, "never below linf"),
        ({"stock.deplition": 0.3}, Said("unknown_key", key="stock.deplition", advice="'depletion'")),
        ({"fleet.effort_years": [1930, 2014]}, "equally long"),
        ({"stock.depletion": 0.01, "fleet.max_f": 0.1}, "Even at fleet.max_f a typical stock stays at"),
    ],
)
def test_an_impossible_operating_model_is_explained(overrides, words):
    with refused(words):
        lj.mse("queen-triggerfish", replicates=5, overrides=overrides, progress=False)

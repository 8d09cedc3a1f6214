"""The answer must not turn on what should not matter."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from per_recruit import equilibrium_stock, last

import lime_jax as lj
from lime_jax.data.stock import assemble, given_settings
from lime_jax.models.integrated.quantities import derived

LARGE_SAMPLE = 200  # fish a year


def changed(stock, **parts):
    seen = stock.observations
    return assemble(given_settings(stock), replace(seen, lengths=replace(seen.lengths, **parts, dated=None)))


def variants(stock):
    """The same fish: ten and a hundred times as many, in two like fleets, and in bins twice as wide if still fine."""
    lengths = stock.observations.lengths
    counts, edges = lengths.counts, lengths.edges
    yearly = counts.sum(axis=(1, 2, 3))
    if yearly[yearly > 0].min() >= LARGE_SAMPLE:
        yield from ((f"times {times}", changed(stock, counts=counts * times)) for times in (10, 100))
    if len(lengths.fleets) == 1:
        halves = {"counts": np.repeat(counts / 2, 2, axis=2), "mean": np.repeat(lengths.mean, 2, axis=2)}
        yield "two fleets", changed(stock, fleets=("a", "b"), **halves)
    if 2 * np.diff(edges).max() < lj.Integrated(stock).life_history["linf"] / 20:
        firsts = np.arange(0, len(edges) - 1, 2)
        wider = np.append(edges[firsts], 2 * edges[firsts[-1]] - edges[firsts[-2]])
        yield "wider bins", changed(stock, counts=np.add.reduceat(counts, firsts, axis=3), edges=wider)


def moves(stock):
    results = {name: lj.fit(lj.Integrated(other)) for name, other in [("as given", changed(stock)), *variants(stock)]}
    assert all(result.converged for result in results.values())
    return {name: abs(last(one).estimate - last(results["as given"]).estimate) for name, one in results.items()}


@pytest.mark.parametrize("seed", range(3))
def test_bins_sample_sizes_and_like_fleets_do_not_move_a_noisy_stock(seed):
    random = np.random.default_rng(seed)
    length = np.concatenate([28 + random.gamma(random.uniform(2, 5), random.uniform(2, 3), 400) for _ in range(6)])
    fish = pd.DataFrame({"year": np.repeat(np.arange(2019, 2025), 400), "length": length})
    life = given_settings(equilibrium_stock(0.4))["life_history"]
    found = moves(lj.Stock(lengths=fish, life_history=life, data={"bin_width": 1}))
    assert len(found) == 5 and max(found.values()) <= 0.03, found


def test_the_unsampled_gears_take_the_same_catch_beside_one_fleet_or_two():
    stock = equilibrium_stock(0.4)
    one, two = lj.Integrated(changed(stock)), lj.Integrated(dict(variants(stock))["two fleets"])
    p = {name: parameter.value for name, parameter in one.parameters.items()} | {"unsampled_l50": np.asarray(0.2)}
    doubled = p | {name: np.repeat(p[name], 2) for name in ("selectivity_l50", "selectivity_width", "dome")}
    p, doubled = ({name: np.asarray(value) for name, value in each.items()} for each in (p, doubled))
    assert derived(doubled, two.data)["spr"] == pytest.approx(derived(p, one.data)["spr"], rel=1e-9)


# What these files leave for the user to say.
ANSWERS = {
    "yellowtail": {"data.negative_codes": "drop"},
    "two-count-columns": {"data.columns": {"count": "n.tot"}},
    "mixed-species": {"data.where": {"species": "Caesio cuning"}},
    "proportions-alone": {"data.sample_sizes": 200},
}


# A known limit: these posteriors have a second mode, whose weight changes when their fish are split into two fleets.
TWO_MODES = ["reference/rockfish-one-year/stock.toml", "real/reef-fish.toml", "real/mixed-species.toml"]


@pytest.mark.slow
def test_nor_any_reference_or_real_stock(shared):
    found = {}
    for path in [*shared.glob("reference/*/stock.toml"), *shared.glob("real/*.toml")]:
        stock = lj.read_stock(path, ANSWERS.get(path.stem, {}))
        life = stock.settings.life_history
        if stock.observations.lengths is not None and (life.m or life.k or life.max_observed_age):
            found |= {(path.relative_to(shared).as_posix(), name): move for name, move in moves(stock).items()}
    large = {case: move for case, move in found.items() if move > 0.03}
    assert len({path for path, _ in found}) > 10
    assert large.keys() <= {(path, "two fleets") for path in TWO_MODES} and max(large.values(), default=0) < 0.06, large


@pytest.mark.slow
def test_the_hard_stocks_converge_with_the_truth_inside(shared):
    for path in sorted(shared.glob("hard/*/truth.json")):
        stock, truth = lj.read_stock(path.with_name("stock.toml")), json.loads(path.read_text())["spr"]
        result = lj.assess(stock)
        assert result.converged and last(result).lower <= truth <= last(result).upper, path.parent.name
        if path.parent.name == "many-fish":  # whose growth is exactly known
            local = lj.assess(stock.with_settings({"life_history.growth_source": "local"}))
            assert last(local).estimate == pytest.approx(truth, abs=0.1)


@pytest.mark.slow
def test_as_many_fleets_and_years_as_the_manual_allows():
    base = equilibrium_stock(0.4).observations.lengths
    rows = pd.DataFrame({"length": base.edges[:-1] + 1, "count": base.counts[0, 0, 0]})
    life = given_settings(equilibrium_stock(0.4))["life_history"]
    for key, labels in (("fleet", [f"boat {number}" for number in range(50)]), ("year", range(1525, 2025))):
        lengths = pd.concat([rows.assign(**{"year": 2024} | {key: label}) for label in labels])
        stock = lj.Stock(
            lengths=lengths, life_history=life, data={"bin_labels": "mid"}, integrated={"selectivity": "logistic"}
        )
        assert lj.fit(lj.Integrated(stock)).converged

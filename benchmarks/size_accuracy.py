"""How the recommended minimum length does on stocks from `fishery.py`, beside the rules of thumb.

    python benchmarks/size_accuracy.py [oldest-age] [local-biology] [--stocks 100]

Each limit holds at today's effort until the stock settles. The yield forgone is against the best limit for that stock.
"""

import argparse
from unittest import mock

import fishery
import numpy as np
import pandas as pd
from accuracy import RELEASE_MORTALITY, stock_of
from harness import print_table, sized

import lime_jax as lj

SPR_LIMIT, SPR_TARGET = 0.3, 0.4


def with_steepness(seed: int) -> tuple[fishery.Case, float]:
    with mock.patch.object(fishery, "_history", wraps=fishery._history) as history:
        return fishery.simulate(seed, exact=False), history.call_args.args[-1]


def settled(fish: fishery.Fish, f_at_length: np.ndarray, steepness: float, limit: float) -> tuple[float, float]:
    """SPR and yield under a minimum length."""
    kept = fish.length >= limit
    killed = f_at_length * np.where(kept, 1.0, RELEASE_MORTALITY)
    spr = fish.spr(killed)
    landed = (fish.survivors(fish.key @ killed) * (fish.key @ (f_at_length * kept * fish.weight))).sum()
    return spr, landed * max(0.0, (4 * steepness - (1 - steepness) / spr) / (5 * steepness - 1))


def limit_by_lbspr(stock: lj.Stock, life: dict[str, float]) -> float:
    """The least limit that gives the target, if LB-SPR's estimates and the life history were exact."""
    fit = lj.fit(lj.Lbspr(stock.with_settings({f"life_history.{key}": x for key, x in life.items()})), progress=False)
    last = fit.estimates.groupby("name").estimate.last()
    fish = fishery.Fish(life | {"t0": 0.0, "cv_length": 0.1}, kept_rank=1.0)
    f = last.f_over_m * life["m"] * fish.logistic(last.selectivity_l50, last.selectivity_l95)
    limits = np.linspace(0, life["linf"], 41)
    return next((limit for limit in limits if settled(fish, f, 1.0, limit)[0] >= SPR_TARGET), limits[-1])


def limits_for(case: fishery.Case, knowledge: str) -> dict[str, float]:
    """Every rule has the same knowledge. What is not given is derived as `assess` derives it."""
    stock = stock_of(case, "uncertain")
    if knowledge == "oldest-age":
        known = {"max_observed_age": case.max_observed_age, "maturity_l50": case.life_history["maturity_l50"]}
        stock = lj.Stock(lengths=case.lengths, life_history=known, data={"bin_labels": "mid"})
    result = lj.assess(stock, progress=False)
    life = {key: result.model.life_history[key] for key in ("linf", "k", "m", "maturity_l50")}
    life["maturity_l95"] = 1.15 * life["maturity_l50"]
    page = result._sizes  # the same number as `measures` gives, with nothing to compile
    return {
        "no change": 0.0,
        "a limit at maturity": life["maturity_l50"],
        "Froese's optimum length": 3 * life["linf"] / (3 + life["m"] / life["k"]),
        "0.9 of that": 2.7 * life["linf"] / (3 + life["m"] / life["k"]),
        "from LB-SPR": limit_by_lbspr(stock, life),
        "recommended": page.recommended["length"] if page else 0.0,
    }


def score(knowledge: str, seeds: range) -> None:
    rows = []
    for case, steepness in map(with_steepness, seeds):
        truth = case.fish, case.f_at_length, steepness
        limits = limits_for(case, knowledge)
        best = max(settled(*truth, limit)[1] for limit in [*case.fish.edges[:150:3], *limits.values()])
        for rule, limit in limits.items():
            spr, landed = settled(*truth, limit)
            rows.append({"rule": rule, "forgone": 1 - landed / best, "safe": spr >= SPR_LIMIT})
    body = [
        [rule, f"{own.forgone.mean():.1%} ± {own.forgone.sem():.1%}", f"{own.safe.mean():.0%}"]
        for rule, own in pd.DataFrame(rows).groupby("rule", sort=False)
    ]
    print_table([f"{knowledge}, {len(seeds)} stocks", "yield forgone", "above the limit"], body)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["oldest-age", "local-biology"])
    parser.add_argument("--stocks", type=int, default=sized(100, 1))
    parser.add_argument("--first-seed", type=int, default=1000, help="seeds under 1000 were used to choose the design")
    options = parser.parse_args()
    for part in options.parts:
        score(part, range(options.first_seed, options.first_seed + options.stocks))

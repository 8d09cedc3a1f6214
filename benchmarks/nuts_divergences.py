"""How often NUTS diverges for LIME with a catch, no index, and priors on M, Linf and k, on stocks from `fishery.py`.

python benchmarks/nuts_divergences.py [FIRST_SEED] [STOCKS]
"""

import sys
import time

from fishery import simulate
from harness import print_table, sized

import lime_jax as lj

PRIORS = {name: {"dist": "lognormal", "sd_log": sd} for name, sd in (("m", 0.3), ("linf", 0.05), ("k", 0.15))}


def main(first: int = 1000, count: int = sized(20, 1)) -> None:
    print_table(["seed", "M", "k", "diverged", "R-hat", "converged", "adapted again", "seconds"], [])
    rare = 0
    for seed in range(first, first + count):
        case, started = simulate(seed, exact=False), time.perf_counter()
        catch = case.catch[case.catch.year >= case.lengths.year.min()]
        data = {"bin_labels": "mid", "catch_unit": "weight"}
        stock = lj.Stock(lengths=case.lengths, catch=catch, life_history=case.life_history, data=data, priors=PRIORS)
        result = lj.sample(lj.Lime(stock), progress=False, **sized({}, {"draws": 10, "warmup": 1, "chains": 2}))
        share, again = result.divergences / result.draws["m"].size, any("adapted again" in x for x in result.notes)
        rare += share < 0.001
        biology = (f"{case.life_history[name]:.2f}" for name in ("m", "k"))
        cells = [seed, *biology, f"{share:.2%}", f"{result.r_hat:.3f}", result.converged, again]
        print("| " + " | ".join(map(str, [*cells, round(time.perf_counter() - started)])) + " |", flush=True)
    print(f"Under 0.1% in {rare} of {count} (target: 19 of 20).")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""LIME's time and memory against the size of the stock, each in a new process: python benchmarks/lime_scaling.py"""

import json
import sys

import jax
import numpy as np
import pandas as pd
from harness import TINY, median_seconds, print_table, run_measured, sized

import lime_jax as lj

LIFE = dict(linf=64.6, k=0.21, m=0.43, maturity_l50=34, maturity_l95=39, max_age=12)
USUAL = dict(years=10, bins=42, fleets=1, seasons=1)
CHANGES = [
    {},
    {"years": 30},
    {"years": 100},
    {"bins": 420},
    {"fleets": 3},
    {"fleets": 10},
    {"seasons": 4},
    {"seasons": 12},
]


def simulated_stock(years: int, bins: int, fleets: int, seasons: int) -> lj.Stock:
    """300 fish a sample from LIME itself, with F at 0.3 and each fleet's l50 a little above the last."""
    from lime_jax.engine.model.definition import problem_of

    width = 84 / bins
    axes = [range(1901, 1901 + years), range(1, seasons + 1), [f"fleet {g}" for g in range(fleets)]]
    names = ["year", "season", "fleet", "length"]
    frame = pd.MultiIndex.from_product([*axes, width * (np.arange(bins) + 0.5)], names=names).to_frame(index=False)

    def stock(counts: np.ndarray | float) -> lj.Stock:
        lengths = frame.assign(count=counts).drop(columns=["season"] * (seasons == 1))
        return lj.Stock(
            lengths=lengths, life_history=LIFE, data=dict(bin_width=width, bin_labels="mid", seasons=seasons)
        )

    model = lj.Lime(stock(300 / bins))
    truth = {name: np.asarray(parameter.value) for name, parameter in model.parameters.items()}
    truth |= dict(f=0 * truth["f"] + 0.3, selectivity_l50=20.0 + np.arange(fleets), theta=np.full(fleets, 5.0))
    truth |= dict(
        selectivity_width=np.full(fleets, 6.0), recruitment_deviate=np.random.default_rng(0).normal(0, 0.5, years)
    )
    with jax.enable_x64():
        counts = jax.jit(problem_of(model).functions.simulate)(jax.random.key(0), truth, model.data).counts
    return stock(np.round(np.asarray(counts)[..., :bins]).ravel())


def time_one(size: dict[str, int]) -> None:
    stock, fits = simulated_stock(**size), []

    def fit() -> None:
        fits[:] = [lj.fit(lj.Lime(stock))]

    first = median_seconds(fit, 1)
    if TINY:
        return print(json.dumps([first, first, fits[-1].converged]))
    median_seconds(fit, 2)  # the third compiles for this shape alone
    # A shared machine's speed swings, so quick fits are repeated for as long as slow ones.
    repeats = max(5, round(5 / median_seconds(fit, 1)))
    print(json.dumps([first, median_seconds(fit, repeats), fits[-1].converged]))


if __name__ == "__main__":
    if sys.argv[1:]:
        time_one(json.loads(sys.argv[1]))
    else:
        rows = []
        for change in sized(CHANGES, CHANGES[:1]):
            _, megabytes, output = run_measured(
                [sys.executable, __file__, json.dumps(USUAL | change)], LIME_JAX_CACHE="off"
            )
            rows.append([*(USUAL | change).values(), *json.loads(output), round(megabytes)])
        print_table([*USUAL, "first fit (s)", "repeat fit (s)", "converged", "peak MB"], rows)

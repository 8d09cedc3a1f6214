"""Growth and SPR from dated lengths alone, on stocks from `dated_fishery.py`, beside a guess and TropFishR's ELEFAN_GA.

    python benchmarks/growth.py [--stocks 60] [--peer 10]

The errors of k and Linf are the mean |ln(estimate / truth)|, and that of SPR the mean absolute error. The guess is a
k of 0.5, a Linf of 0.9 of the longest fish, and an SPR of 0.4.
ELEFAN_GA takes the first `--peer` stocks, once and untuned.
"""

import argparse
import time
from typing import Any

import numpy as np
import pandas as pd
from dated_fishery import DatedCase, simulate
from harness import call_r, print_table, sized

import lime_jax as lj

NAMES = ("k", "linf", "spr")


def assessed(case: DatedCase) -> dict[str, Any]:
    stock, started = (
        lj.Stock(lengths=case.lengths, life_history={"maturity_l50": case.maturity_l50}),
        time.perf_counter(),
    )
    result = lj.assess(stock, progress=False)
    last = result.estimates.groupby("name").tail(1).set_index("name")
    found = {f"{name} {end}": last.loc[name, end] for name in NAMES for end in ("lower", "estimate", "upper")}
    return (found if result.converged else {}) | {"seconds": time.perf_counter() - started}


def for_elefan(case: DatedCase) -> dict[str, Any]:
    width = max(0.5, round(0.23 * case.lengths.length_cm.max() ** 0.6 * 2) / 2)  # a usual rule for ELEFAN's bins
    table = pd.crosstab(case.lengths.length_cm // width, case.lengths.date)
    table = table.reindex(np.arange(table.index.min(), table.index.max() + 1), fill_value=0)
    dates = [str(date.date()) for date in table.columns]
    return {"midpoints": ((table.index + 0.5) * width).tolist(), "dates": dates, "counts": table.to_numpy().tolist()}


def scores(label: str, cases: list[DatedCase], answers: list[dict[str, Any]]) -> list[Any]:
    found, errors, held = pd.DataFrame(answers), [], []
    for name in NAMES:
        truth, guess = np.array([getattr(case, name) for case in cases]), found.get(f"{name} estimate")
        errors.append("" if guess is None else abs(guess - truth if name == "spr" else np.log(guess / truth)).mean())
        if f"{name} lower" in found:
            held.append(f"{((found[f'{name} lower'] <= truth) & (truth <= found[f'{name} upper'])).mean():.2f}")
    answered = f"{found['k estimate'].notna().sum()} of {len(cases)}"
    return [label, answered, *errors, ", ".join(held), found["seconds"].mean() if "seconds" in found else ""]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--stocks", type=int, default=sized(60, 1))
    parser.add_argument("--peer", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1000, help="seeds under 1000 were used to choose the design")
    options = parser.parse_args()
    cases = [simulate(seed) for seed in range(options.first_seed, options.first_seed + options.stocks)]
    ours = [assessed(case) for case in cases]
    guesses = [
        {"k estimate": 0.5, "linf estimate": 0.9 * one.lengths.length_cm.max(), "spr estimate": 0.4} for one in cases
    ]
    rows, some = [scores("The guess", cases, guesses), scores("assess", cases, ours)], cases[: options.peer]
    if some and (peer := call_r("TropFishR", "elefan.R", [for_elefan(case) for case in some])):
        rows += [scores("assess, on the peer's stocks", some, ours[: len(some)]), scores("ELEFAN_GA", some, peer)]
    print_table(["method", "answered", "error of k", "of Linf", "of SPR", "coverage of each", "seconds"], rows)


if __name__ == "__main__":
    main()

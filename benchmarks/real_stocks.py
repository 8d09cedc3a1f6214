"""Learn the prior on the level of fishing from real stocks, and score it on species that it was not learnt from.

    python benchmarks/real_stocks.py [--every N]

Each window is fitted once under a wide prior, and that posterior is reweighted for every choice of `level.LEARNT` on a
grid. The choices are averaged, with weights by their loss, and each species is scored with the weights that the others
give. The model's structure and the loss were also chosen with these stocks in view, which no such test can undo.
It needs the folder `assessed` and its script `assessed.py`, beside the reference stocks.
"""

import argparse
import itertools
import json
import sys
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from harness import REFERENCE, print_table, reference_file
from scipy.special import logit, softmax

import lime_jax as lj
from lime_jax.models.integrated import grids, level

FOLDER = REFERENCE.parent / "assessed"
# Users' life histories have errors, so the last two have them too.
METHODS = (
    "assess",
    "assess+catch",
    "assess+catch+truly+share",
    "assess+catch+truly+share+index",
    "assess+borrowed",
    "assess+catch+borrowed",
)
COLUMNS = ["mae", "coverage", "score", "rank", "false_comfort", "depleted_bias", "verdicts", "right"]
WIDE = 1.7  # the SD of the prior under which each window is fitted
GRID = [
    level.Learnt(*values)
    for values in itertools.product(
        (0.05, 0.2, 0.35, 0.5, 0.65), (0, 2, 3, 4, 5, 6), (0, 0.4, 0.8, 1.2), (0, 0.15, 0.3)
    )
]
ERROR = 8  # the loss for each unit of error in the median
FALSE_HEALTH = 8  # and the further loss where a depleted stock is put too high


def answers(fit: lj.Fit) -> np.ndarray:
    """The lower end, median and upper end of SPR, for each choice on the grid."""
    problem, posterior, signs = fit.model._problem, fit.solution, fit.model.signs
    focus, hypothesis = problem.functions.nested.place(problem.layout), posterior.component

    def along(by_node: np.ndarray) -> np.ndarray:
        return by_node.ravel()[posterior.node] + posterior.beyond * np.diff(by_node.ravel())[posterior.node]

    with np.errstate(invalid="ignore"):
        drawn = along(posterior.nodes[..., focus])
    fitted_under = -0.5 * ((drawn - problem.gaussian.centre[hypothesis, focus]) / WIDE) ** 2
    managed, order, found = problem.gaussian.group[hypothesis], np.argsort(posterior.watched), []
    for learnt in GRID:
        median, sd = np.array([level.prior(signs, reading, learnt) for reading in (False, True)])[managed].T
        weight = np.exp(-0.5 * ((drawn - logit(median)) / sd) ** 2 - fitted_under)
        weight *= (np.bincount(managed) / np.bincount(managed, weight).clip(1e-300))[managed]  # each keeps its share
        found.append(np.interp([0.025, 0.5, 0.975], np.cumsum(weight[order]) / weight.sum(), posterior.watched[order]))
    return np.array(found)


def fit_all(assessed: Any, method: str, cases: list[dict[str, Any]]) -> tuple[np.ndarray, np.ndarray]:
    """`answers` for each window, and its chance that SPR rose."""
    found, rose, prior = [], [], level.prior

    def fitted(stock: lj.Stock) -> lj.Fit:
        with patch.object(level, "prior", lambda signs, managed: (prior(signs, managed)[0], WIDE)):
            fit = lj.fit(lj.Integrated(stock), progress=False)
        found.append(answers(fit))
        rose.append(1 - fit.solution.chance_below("spr_change", "identity", 0.0))
        return fit

    with patch.object(lj, "assess", fitted, create=True):
        for case in cases:
            assessed.estimate(method, case)
    return np.array(found), np.array(rose)


def loss(truth: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """On axes (window, choice): the interval's score, and the error of the median."""
    lower, middle, upper = np.moveaxis(ends, -1, 0)
    score = upper - lower + 40 * ((lower - truth).clip(0) + (truth - upper).clip(0))
    return score + ERROR * abs(middle - truth) + FALSE_HEALTH * (truth < 0.2) * (middle - truth).clip(0)


def true_change(case: dict[str, Any]) -> float:
    spr = pd.Series(json.loads((FOLDER / case["stock"] / "truth.json").read_text())["spr"]).rename(int)
    first, last = grids.ends_of(case["years"][case["counts"].any(axis=1)])
    return float(spr.reindex(last).mean() - spr.reindex(first).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--every", type=int, default=1, help="use only every Nth window")
    every = parser.parse_args().every
    reference_file("snapper")
    sys.path.insert(0, str(REFERENCE.parent))
    import assessed

    cases = list(assessed.windows(FOLDER))[::every]
    truth, species = (np.array([case[key] for case in cases]) for key in ("spr", "species"))
    change = np.array([true_change(case) for case in cases])
    fits = {method: fit_all(assessed, method, cases) for method in METHODS}
    losses = np.mean([loss(truth[:, None], ends) for ends, _ in fits.values()], axis=0)

    def weights(among: np.ndarray) -> np.ndarray:
        """Windows of one species are much alike, so they count as one."""
        return softmax(-losses[among].mean(axis=0) * len(set(species[among])))

    left_out = np.array([weights(species != name) for name in species])
    rows = []
    for method, (ends, rose) in fits.items():
        frame = pd.DataFrame(np.einsum("wc,wce->we", left_out, ends), columns=["lower", "estimate", "upper"])
        summary = assessed.summary(frame.assign(truth=truth, converged=True, seconds=0))
        told = (abs(rose - 0.5) >= 0.25) & np.isfinite(change)
        right = ((rose > 0.5) == (change > 0))[told].sum()
        rows.append([method, *summary[COLUMNS], f"{right} of {told.sum()}"])
    print_table(["method", *COLUMNS, "direction of change right"], rows)
    learnt = level.Learnt(*(weights(np.full(len(cases), True)) @ np.array(GRID)).round(2).tolist())
    print(f"From all {len(set(species))} species: {learnt}. In use: {level.LEARNT}.")


if __name__ == "__main__":
    main()

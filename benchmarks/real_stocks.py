"""How much of the accuracy on real stocks is owed to having tuned on them? Each species is left out in turn.

    python benchmarks/real_stocks.py [--every N]

The priors on the level of SPR, and `integrated.trust`, were chosen on the assessed stocks. This fits each window once
under a wide prior, and then reweights that posterior for every choice on a grid. Each species is scored with the choice
that did best on all the others. The model's structure was also designed with these stocks in view, which no such
test can undo. It needs the folder `assessed` and its script `assessed.py`, beside the reference stocks.
"""

import argparse
import itertools
import re
import sys
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from harness import REFERENCE, print_table, reference_file
from scipy.special import logit

import lime_jax as lj
from lime_jax.models.integrated import priors

METHODS = {
    "assess": "unknown",
    "assess+catch": "open",
    "assess+catch+managed": "managed",
    "assess+catch+index+managed": "managed",
}
WIDE = 1.9
GRID = list(itertools.product((-0.6, -0.3, 0, 0.3, 0.6), (1.0, 1.3, 1.6, 1.9), (0.35, 0.5, 0.7, 1.0)))
SPECIES = r"^(hake|lingcod|albacore|swordfish|pacific_cod|black_rock|copper|quillback|vermilion_rock|china_rock).*"


def answers(fit: lj.Fit) -> np.ndarray:
    """The interval and median of SPR for each shift of the prior's centre, its SD, and the trust."""
    problem, posterior = fit.model._problem, fit.solution
    focus, node, hypothesis = (
        problem.functions.nested.place(problem.layout),
        posterior.node,
        posterior.component,
    )

    def along(by_node: np.ndarray) -> np.ndarray:
        return by_node.ravel()[node] + posterior.beyond * np.diff(by_node.ravel())[node]

    with np.errstate(invalid="ignore"):
        away, density = (
            along(posterior.nodes[..., focus]) - problem.gaussian.centre[hypothesis, focus],
            along(posterior.log_density),
        )
    prior, group, order = (
        -0.5 * (away / WIDE) ** 2,
        problem.gaussian.group[hypothesis],
        np.argsort(posterior.watched),
    )
    likelihood, found = (density - prior) / problem.functions.nested.trust, []
    for shift, sd, trust in GRID:
        log_weight = trust * likelihood - 0.5 * ((away - shift) / sd) ** 2 - density
        weight = np.exp(log_weight - log_weight.max()) + 1e-300
        weight *= (np.bincount(group) / np.bincount(group, weight).clip(1e-300))[group]  # each history keeps its share
        found.append(np.interp([0.025, 0.5, 0.975], np.cumsum(weight[order]) / weight.sum(), posterior.watched[order]))
    return np.array(found)


def left_out(assessed: Any, method: str, every: int) -> list[Any]:
    cases, found = list(assessed.windows(REFERENCE.parent / "assessed"))[::every], []

    def fitted(stock: lj.Stock) -> lj.Fit:
        found.append(answers(fit := lj.fit(lj.Integrated(stock), progress=False)))
        return fit

    wide = {kind: priors.Prior(centre, WIDE) for kind, (centre, _) in priors.SPR_LEVELS.items()}
    with patch.dict(priors.SPR_LEVELS, wide), patch.object(lj, "assess", fitted, create=True):
        for case in cases:
            assessed.estimate(method, case)
    truth, (lower, middle, upper) = np.array([[case["spr"]] for case in cases]), np.moveaxis(found, -1, 0)
    loss = upper - lower + 40 * ((lower - truth).clip(0) + (truth - upper).clip(0)) + 8 * abs(middle - truth)
    species = np.array([re.sub(SPECIES, r"\1", case["stock"]) for case in cases])
    chosen = np.arange(len(cases)), [loss[species != name].mean(axis=0).argmin() for name in species]
    rows = pd.DataFrame(
        {"truth": truth[:, 0], "lower": lower[chosen], "estimate": middle[chosen], "upper": upper[chosen]}
    )
    summary = assessed.summary(rows.assign(converged=True, seconds=0))
    shift, sd, trust = GRID[loss.mean(axis=0).argmin()]
    centre = 1 / (1 + np.exp(-logit(priors.SPR_LEVELS[METHODS[method]][0]) - shift))
    return [method, *summary[["mae", "coverage", "score", "rank", "false_comfort"]], f"{centre:.2f}, {sd}, {trust}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--every", type=int, default=1, help="use only every Nth window")
    every = parser.parse_args().every
    reference_file("snapper")
    sys.path.insert(0, str(REFERENCE.parent))
    import assessed

    header = ["method", "error", "coverage", "score", "rank", "false comfort", "best on all: median, SD, trust"]
    print_table(header, [left_out(assessed, method, every) for method in METHODS])


if __name__ == "__main__":
    main()

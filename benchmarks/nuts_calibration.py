"""Simulation-based calibration of LIME's posterior: python benchmarks/nuts_calibration.py [REPLICATES] [PLOT.png]

Each replicate draws every parameter from its prior, simulates lengths and calls `lj.sample` on them. If the
sampler and the density are right, the rank of the truth among the draws is uniform.
"""

import sys
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from harness import print_table, sized
from scipy import stats

import lime_jax as lj
from lime_jax.engine.inference.recovery import simulated
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.model.priors import draw_from_priors, with_default_priors
from lime_jax.engine.runtime.programs import call
from lime_jax.files import write_atomically
from lime_jax.reporting.plots import drawing
from lime_jax.reporting.sections import png

WARMUP, DRAWS, KEPT, THINNING, BINS = sized((250, 160, 79, 4, 10), (1, 10, 9, 1, 10))
RANKED = ("spr", "f", "depletion", "m", "linf", "k", "selectivity_l50", "sigma_r", "theta", "log likelihood")


def small_lime(counts: np.ndarray) -> lj.Model:
    """For counts on axes (year, bin), in 3 cm bins."""
    year, length = np.indices(counts.shape).reshape(2, -1)
    lengths = pd.DataFrame({"year": 2001 + year, "length": 3 * length + 1.5, "count": counts.ravel()})
    life = dict(linf=64.6, k=0.21, m=0.43, maturity_l50=34, maturity_l95=39)
    priors = {name: dist.LogNormal(np.log(life[name]), sd) for name, sd in dict(m=0.25, linf=0.05, k=0.15).items()}
    stock = lj.Stock(lengths=lengths, life_history=life, data=dict(bin_width=3, bin_labels="mid"))
    return with_default_priors(lj.Lime(stock).with_priors(priors))[0]


def ranked(problem: Any, values: dict[str, Any]) -> Any:
    known = (
        values | problem.functions.derived(values, problem.data) | {"log likelihood": problem.terms(values)["lengths"]}
    )
    return jnp.stack([jnp.ravel(known[name])[-1] for name in RANKED])


def ranks(problem: Any, positions: Any) -> Any:
    """Of the first working vector among the others."""
    found = jax.lax.map(lambda x: ranked(problem, problem.unpack(x)), positions)
    return (found[1:] < found[0]).sum(axis=0)


def replicate(template: lj.Model, truth: Any, number: int) -> tuple[np.ndarray, float]:
    """The ranks, and the share of transitions that diverged."""
    data, _ = simulated(problem_of(template), truth, (0, 1), number, redraw=False)
    model = small_lime(data.counts[:, 0])
    if not np.array_equal(model.data.edges, template.data.edges):
        raise SystemExit("The lengths were simulated on other bins than they are fitted on.")
    posterior = lj.sample(model, chains=2, warmup=WARMUP, draws=DRAWS, seed=number, progress=False)
    problem, drawn = problem_of(model), posterior._groups["parameters"]
    kept = [
        problem.layout.pack(problem.values | {name: values[chain, draw] for name, values in drawn.items()})
        for chain in range(2)
        for draw in range(0, DRAWS, THINNING)
    ]
    return call(ranks, problem, np.array([truth, *kept[:KEPT]])), posterior.divergences / (2 * DRAWS)


def plot(counts: np.ndarray, path: Path) -> None:
    figure, axes = drawing.panels(2, 5, (9, 3.8), sharex=True, sharey=True)
    band = stats.binom.ppf([0.005, 0.995], counts[0].sum(), 1 / BINS)
    for panel, name, heights in zip(axes.flat, RANKED, counts, strict=True):
        panel.axhspan(*band, color="#e4e4e4")
        panel.bar((np.arange(BINS) + 0.5) * (KEPT + 1) / BINS, heights, 0.9 * (KEPT + 1) / BINS, color=drawing.BLUE)
        panel.set_title(name, fontsize=10)
    figure.supxlabel(f"Rank of the truth among {KEPT} posterior draws (grey: 99% of uniform counts)", fontsize=10)
    figure.supylabel("Replicates", fontsize=10)
    write_atomically(path, png(figure))


def main(replicates: int, path: Path) -> None:
    model = small_lime(np.tile(200.0 * (np.arange(11) == 10), (6, 1)))  # six years of 200 fish
    with jax.enable_x64():
        keys = jax.random.split(jax.random.key(0), 5 * replicates + 50)
        values, inside = jax.jit(jax.vmap(lambda key: draw_from_priors(model, key)))(keys)
        truths = np.asarray(jax.vmap(problem_of(model).layout.pack)(values))[np.asarray(inside)]
    found, diverging = zip(*(replicate(model, truths[number], number) for number in range(replicates)), strict=True)
    counts = np.array([np.bincount(rank * BINS // (KEPT + 1), minlength=BINS) for rank in np.transpose(found)])
    plot(counts, path)
    print_table(
        ["quantity", *RANKED], [["p-value of uniformity", *(f"{p:.2f}" for p in stats.chisquare(counts.T).pvalue)]]
    )
    print(f"{replicates} replicates; {np.mean(diverging):.2%} of the transitions diverged. Wrote {path}.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200, Path(sys.argv[2] if sys.argv[2:] else "calibration.png"))

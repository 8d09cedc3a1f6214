"""Simulation-based calibration of LIME's posterior: python benchmarks/nuts_calibration.py [REPLICATES] [PLOT.png]

Each replicate draws every parameter from its prior, simulates lengths and samples the posterior, all in one batched
function. If the sampler and the density are right, the rank of the truth among the draws is uniform.
"""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from harness import print_table
from scipy import stats

import lime_jax as lj
from lime_jax.engine.batch import Width, run_batch
from lime_jax.engine.model import problem_of
from lime_jax.engine.priors import draw_from_priors, with_default_priors
from lime_jax.engine.sampling.chains import sample_traced
from lime_jax.engine.sampling.target import to_model, unbounded
from lime_jax.files import write_atomically
from lime_jax.plots import drawing
from lime_jax.results.render import png
from lime_jax.studies.running import Running, run_jobs

WARMUP, KEPT, THINNING, BINS = 250, 79, 4, 10
RANKED = ("spr", "f", "depletion", "m", "linf", "k", "selectivity_l50", "sigma_r", "theta", "log likelihood")


def small_lime() -> lj.Model:
    """Six years of 200 fish in 3 cm bins. The counts only set the sample sizes."""
    lengths = pd.DataFrame({"year": np.arange(2001, 2007), "length": 31.5, "count": 200})
    life = dict(linf=64.6, k=0.21, m=0.43, maturity_l50=34, maturity_l95=39)
    priors = {name: dist.LogNormal(np.log(life[name]), sd) for name, sd in dict(m=0.25, linf=0.05, k=0.15).items()}
    stock = lj.Stock(lengths=lengths, life_history=life, data=dict(bin_width=3, bin_labels="mid"))
    return with_default_priors(lj.Lime(stock).with_priors(priors))[0]


def ranked(problem: Any, values: dict[str, Any]) -> Any:
    known = (
        values | problem.functions.derived(values, problem.data) | {"log likelihood": problem.terms(values)["lengths"]}
    )
    return jnp.stack([jnp.ravel(known[name])[-1] for name in RANKED])


def replicate(posterior: Any, drawn: tuple[Any, dict[str, Any]]) -> dict[str, Any]:
    number, truth = drawn
    data_key, chain_key = jax.random.split(jax.random.fold_in(jax.random.key(1), number))
    model = posterior.data.problem
    model = model.with_data(model.functions.simulate(data_key, truth, model.data))
    posterior = posterior.with_data(posterior.data._replace(problem=model))
    draws, n = sample_traced(posterior, chain_key, WARMUP, KEPT * THINNING, 0.9), model.layout.n_fixed

    def values_at(x: Any) -> dict[str, Any]:
        return model.unpack(jnp.concatenate(to_model(posterior.data, x[:n], x[n:])[:2]))

    values = jax.tree.map(
        lambda a, b: jnp.concatenate([a[None], b]), truth, jax.vmap(values_at)(draws.position[::THINNING])
    )
    found = jax.lax.map(lambda one: ranked(model, one), values)
    return {"rank": (found[1:] < found[0]).sum(axis=0), "diverging": draws.diverging.mean()}


@dataclass
class Calibration:
    posterior: Any
    truths: dict[str, Any]

    def shape(self) -> None:
        return None

    def block(self, lanes: int | None) -> int:
        return Width().here(lanes).block

    def run(self, numbers: np.ndarray, lanes: int | None) -> dict[str, Any]:
        truths = {name: values[numbers] for name, values in self.truths.items()}
        return run_batch(replicate, self.posterior, (numbers, truths), Width().here(lanes))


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
    with jax.enable_x64():
        model = small_lime()
        keys = jax.random.split(jax.random.key(0), 5 * replicates + 50)
        truths, inside = jax.tree.map(np.asarray, jax.jit(jax.vmap(lambda key: draw_from_priors(model, key)))(keys))
        job = Calibration(unbounded(model), {name: truths[name][inside] for name in problem_of(model).values})
    results = run_jobs([job], replicates, {}, Running(chunk=5))
    counts = np.array([np.bincount(ranks * BINS // (KEPT + 1), minlength=BINS) for ranks in results["rank"][0].T])
    plot(counts, path)
    print_table(
        ["quantity", *RANKED], [["p-value of uniformity", *(f"{p:.2f}" for p in stats.chisquare(counts.T).pvalue)]]
    )
    print(f"{replicates} replicates; {results['diverging'].mean():.2%} of the transitions diverged. Wrote {path}.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200, Path(sys.argv[2] if sys.argv[2:] else "calibration.png"))

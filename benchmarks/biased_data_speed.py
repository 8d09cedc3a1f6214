"""Fits a second in the two studies of biased data: python benchmarks/biased_data_speed.py [catch-at-age] [production]

The baseline is SciPy's L-BFGS-B with numerical gradients, as Heery (2007) fitted her model with R's. It gets the
same compiled likelihood, data, bounds and starting values. It runs until its default tolerances stop it, with no
limit on evaluations, and computes no standard errors. Both sides use one core, and leave out compilation.
"""

import os
import sys
import time

if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import jax
import numpy as np
from harness import print_table, sized
from scipy.optimize import Bounds, minimize

from lime_jax.engine.model.problem import Problem
from lime_jax.engine.runtime.batch import run_batch
from lime_jax.engine.runtime.programs import build, on_cpu
from lime_jax.studies.design import located, read_design
from lime_jax.studies.trials import Trial, trial_of

# The study, its cells, and the replicates of each cell that we and the baseline fit.
CASES = {
    "catch-at-age": ("length-bias", dict(species=["gag"], sampler=["fair", "a2", "b3"]), 10, 1),
    "production": ("catch-misreporting", dict(estimator=["production"]), 200, 20),
}


def objective(problem: Problem, x: jax.Array) -> jax.Array:
    return problem.objective(x, x[:0])


def by_scipy(trial: Trial, sample: object, program: list) -> tuple[float, float, int]:
    """Seconds, the negative log-likelihood reached, and the evaluations."""
    with jax.enable_x64():
        data = jax.tree.map(np.asarray, trial.refit.adapt(trial.problem.data, sample))
        problem = trial.refit.bound(trial.problem, data) if trial.refit.bound else trial.problem
        problem = jax.tree.map(np.asarray, problem.with_data(data))
        start = np.clip(problem.layout.pack(problem.values), problem.lower, problem.upper)
        program[:] = program or [build(objective, (problem, start), "tuned").result()]
        leaves, limits = on_cpu(problem), dict(maxfun=10**8, maxiter=10**6)
        started = time.process_time()
        found = minimize(
            lambda x: float(program[0](leaves + on_cpu(x))), start, method="L-BFGS-B",
            bounds=Bounds(problem.lower, problem.upper), options=limits,
        )  # fmt: skip
    return time.process_time() - started, found.fun, found.nfev


def measure(method: str) -> list[object]:
    name, levels, ours, theirs = sized(CASES[method], (*CASES[method][:2], 1, 1))
    design = read_design(located(name), {f"factors.{factor}": values for factor, values in levels.items()})
    seconds, baseline, program = [], [], []
    for number, cell in enumerate(sized(design.cells, design.cells[:1])):
        trial = trial_of(design, cell, ("msy",), 0)
        samples, _ = trial.samples(np.arange(ours))
        if number == 0:
            run_batch(trial.refit, trial.problem, jax.tree.map(lambda x: x[:1], samples), trial.width.here())
        started = time.process_time()
        scores = run_batch(trial.refit, trial.problem, samples, trial.width.here())
        seconds.append((time.process_time() - started) / ours)
        for i in range(theirs):
            taken, nll, evaluations = by_scipy(trial, jax.tree.map(lambda x, i=i: x[i], samples), program)
            baseline.append([taken, nll - (scores["aic"][i] / 2 - scores["parameters"][i]), evaluations])
    taken, gaps, evaluations = np.array(baseline).T
    rates = 1 / np.mean(seconds), 1 / taken.mean()
    return [
        method,
        *rates,
        rates[0] / rates[1],
        round(evaluations.mean()),
        f"{(gaps > 0.01).mean():.0%}",
        f"{(gaps < -0.01).mean():.0%}",
    ]


if __name__ == "__main__":
    header = [
        "model",
        "fits a second",
        "L-BFGS-B",
        "times faster",
        "its evaluations",
        "it ends higher",
        "it ends lower",
    ]
    print_table(header, [measure(method) for method in sys.argv[1:] or CASES])

"""`lj.sample` beside NumPyro's default NUTS: python benchmarks/nuts_speed.py [STOCK...]

Both sample LIME's posterior with lognormal priors on M, Linf and k, on unbounded scales and with non-centred deviates.
Only ours moves r0 and q with the other parameters. Each runs four chains in a new process. As it comes, NumPyro runs
them in turn; for the first stock it is also given four CPU devices, to run them in parallel. The effective size is the
smallest bulk one over the sampled parameters. Sampling time includes finding the mode, compiling and warm-up. The
whole of `lj.sample` also has derived quantities, R-hat and predictive checks, which NumPyro's side does not compute.
"""

import json
import os
import sys
import time
import tomllib
from dataclasses import replace
from functools import partial
from typing import Any

from harness import print_table, reference_file, run_measured, sized

NO_INDEX = "-no-index"
SPREADS = {"m": 0.25, "linf": 0.05, "k": 0.15}


def model_of(name: str) -> Any:
    import lime_jax as lj
    from lime_jax.data.stock import from_tables

    priors = {key: {"dist": "lognormal", "sd_log": sd} for key, sd in SPREADS.items()}
    path = reference_file(name.removesuffix(NO_INDEX))
    tables = tomllib.loads(path.read_text(encoding="utf-8")) | {"priors": priors}
    if name.endswith(NO_INDEX):
        del tables["data"]["index"]
    return lj.Lime(from_tables(tables, str(path), path.parent))


def smallest_effective_size(parameters: dict[str, Any]) -> float:
    import arviz

    sizes = arviz.ess(parameters, method="bulk")
    return min(float(size.min()) for size in sizes.values())


def ours(name: str) -> dict[str, float]:
    import lime_jax as lj
    from lime_jax.engine.inference.chains import Run

    spent = []

    def timed(method: Any) -> Any:
        def call(*arguments: Any) -> Any:
            started = time.perf_counter()
            result = method(*arguments)
            spent.append(time.perf_counter() - started)
            return result

        return call

    for step in ("__init__", "warm_up", "extend"):
        setattr(Run, step, timed(getattr(Run, step)))
    model, started = model_of(name), time.perf_counter()
    posterior = lj.sample(model, progress=False, **sized({}, {"draws": 10, "warmup": 1, "chains": 2}))
    whole = time.perf_counter() - started
    spr = posterior.estimates.query("name == 'spr'").iloc[-1]
    return {
        "seconds": sum(spent),
        "whole": whole,
        "draws": posterior.draws["spr"].shape[1],
        "ess": smallest_effective_size(posterior._groups["parameters"]),
        "diverging": posterior.divergences / posterior.draws["spr"][..., 0].size,
        "r_hat": posterior.r_hat,
        "spr_ess": spr.ess_bulk,
    }


def numpyro_nuts(name: str, devices: int) -> dict[str, float]:
    import jax
    import numpy as np
    import numpyro

    numpyro.set_host_device_count(devices)
    numpyro.enable_x64()
    from lime_jax.engine.inference.target import to_model, unbounded
    from lime_jax.engine.model.priors import with_default_priors

    model, started = model_of(name), time.perf_counter()
    problem = unbounded(with_default_priors(model)[0])
    plain = replace(problem.data.problem, functions=problem.data.problem.functions._replace(levels=None))
    problem = replace(problem, data=problem.data._replace(problem=plain))
    n, start = problem.layout.n_fixed, problem.layout.pack(problem.values)
    kernel = numpyro.infer.NUTS(potential_fn=lambda x: problem.objective(x[:n], x[n:]))
    run = numpyro.infer.MCMC(kernel, num_warmup=1000, num_samples=1000, num_chains=4, progress_bar=False)
    run.run(jax.random.key(0), init_params=start + 0.05 * np.random.default_rng(0).normal(size=(4, len(start))))
    x = np.asarray(run.get_samples(group_by_chain=True))
    seconds = time.perf_counter() - started
    fixed, random, _ = jax.vmap(jax.vmap(lambda x: to_model(problem.data, x[:n], x[n:])))(x)
    ess = smallest_effective_size({"fixed": np.asarray(fixed), "random": np.asarray(random)})
    return {"seconds": seconds, "ess": ess, "diverging": float(run.get_extra_fields()["diverging"].mean())}


def measured(sampler: str, name: str) -> dict[str, float]:
    _, megabytes, output = run_measured(
        [sys.executable, __file__, name], SAMPLER=sampler, LIME_JAX_CACHE="off", OPENBLAS_NUM_THREADS="1"
    )
    result = json.loads(output)
    return result | {"rate": result["ess"] / result["seconds"], "megabytes": megabytes}


def main(stocks: list[str]) -> None:
    speed, quality = [], []
    for stock in stocks:
        runs = {
            sampler: measured(sampler, stock) for sampler in list(SAMPLERS)[: sized(3 if stock == stocks[0] else 2, 1)]
        }
        own, default = runs["lime-jax"], runs.get("NumPyro", runs["lime-jax"])["rate"]
        for sampler, run in runs.items():
            numbers = [run["seconds"], round(run["ess"]), run["rate"] / default, round(run["megabytes"])]
            speed.append([stock, sampler, *numbers, f"{run['diverging']:.2%}"])
        whole = [own["whole"], own["ess"] / own["whole"] / default]
        quality.append([stock, f"{own['r_hat']:.3f}", round(own["spr_ess"]), own["draws"], *whole])
    rate = "ESS a second, relative"
    print_table(["stock", "sampler", "sampling (s)", "smallest ESS", rate, "peak MB", "diverging"], speed)
    print_table(["stock", "largest R-hat", "ESS of final SPR", "draws a chain", "whole call (s)", rate], quality)


SAMPLERS = {
    "lime-jax": ours,
    "NumPyro": partial(numpyro_nuts, devices=1),
    "NumPyro, in parallel": partial(numpyro_nuts, devices=4),
}

if __name__ == "__main__":
    if "SAMPLER" in os.environ:
        print(json.dumps(SAMPLERS[os.environ["SAMPLER"]](sys.argv[1])))
    else:
        main(sys.argv[1:] or ["costa-rica-snapper", "rockfish", "snapper", "snapper-rich", "snapper-rich" + NO_INDEX])

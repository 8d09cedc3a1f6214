"""LIME refitted to 1,000 simulated samples in a user's own `vmap` and `lax.map`, beside `lj.study`.

python benchmarks/vmap_speed.py

Each time includes simulating and compiling, from an empty cache.
"""

import os
import time
from collections.abc import Callable

import jax
from gpu import STOCK
from harness import print_table, sized, verdict

import lime_jax as lj

REPLICATES = sized(1000, 2)


def seconds(task: Callable[[], object]) -> float:
    jax.clear_caches()
    started = time.perf_counter()
    jax.block_until_ready(task())
    return time.perf_counter() - started


def main() -> None:
    os.environ.setdefault("LIME_JAX_CACHE", "off")
    jax.config.update("jax_enable_x64", True)
    fit = lj.fit(model := lj.Lime(lj.read_stock(STOCK)), progress=False)
    truth, keys = fit.parameters, jax.random.split(jax.random.key(0), REPLICATES)

    def recovered(key: jax.Array) -> jax.Array:
        return lj.estimate(model, lj.simulate(model, truth, key)).estimates["spr"][-1]

    ways = {"vmap": lambda: jax.vmap(recovered)(keys), "lax.map": lambda: jax.lax.map(recovered, keys)}
    study = seconds(lambda: lj.study(fit, replicates=REPLICATES, quantities=["spr"], progress=False).name and None)
    times = {name: seconds(task) for name, task in sized(ways, {}).items()}
    rows = [[name, own, verdict(study / own, 0.5)] for name, own in times.items()]
    print_table(["way", "seconds", "speed beside lj.study"], [["lj.study", study, ""], *rows])


if __name__ == "__main__":
    main()

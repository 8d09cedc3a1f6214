"""Simulation-recovery of LIME on whatever device JAX has, checked against the CPU, in fits a second by batch size.

python benchmarks/gpu.py
"""

import time
from pathlib import Path

import jax
import numpy as np
from harness import print_table, sized

import lime_jax as lj

STOCK = Path(__file__).parents[1] / "tests" / "snapper" / "stock.toml"
CHECKED = sized(16, 2)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    device, cpu = jax.devices()[0], jax.devices("cpu")[0]
    if device == cpu:
        print("There is no GPU, so these figures are the CPU's, and there is nothing to check them against.")
    batches = sized((16, 128) if device == cpu else (16, 128, 1024, 8192), (2,))
    fit = lj.fit(model := lj.Lime(lj.read_stock(STOCK)), progress=False)
    truth, rows = fit.parameters, []
    data = jax.vmap(lambda key: lj.simulate(model, truth, key))(jax.random.split(jax.random.key(0), max(batches)))

    @jax.jit
    @jax.vmap
    def refit(one: object) -> tuple[jax.Array, jax.Array]:
        solution = lj.estimate(model, one)
        return solution.estimates["spr"][-1], solution.converged

    def first(count: int, on: object) -> object:
        return jax.device_put(jax.tree.map(lambda leaf: leaf[:count], data), on)

    expected = None if device == cpu else jax.device_get(refit(first(CHECKED, cpu)))
    for size in batches:
        compiled, given = refit.lower(first(size, device)).compile(), first(size, device)
        started = time.perf_counter()
        spr, converged = jax.device_get(compiled(given))
        row = [size, size / (time.perf_counter() - started), f"{converged.mean():.0%}", "not checked"]
        if expected is not None:
            both = converged[:CHECKED] & expected[1]
            np.testing.assert_allclose(spr[:CHECKED][both], expected[0][both], atol=1e-3)
            row[-1] = float(abs(spr[:CHECKED] - expected[0])[both].max())
        rows.append(row)
    print_table(
        [f"batch, on {device.device_kind}", "fits a second", "converged", "largest gap from the CPU in SPR"], rows
    )


if __name__ == "__main__":
    main()

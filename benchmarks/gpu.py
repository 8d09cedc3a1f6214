"""Simulation-recovery on whatever device JAX has, checked against the CPU, in fits a second by batch size.

python benchmarks/gpu.py [Lime GedamkeHoenig Integrated]
"""

import sys
import time
from pathlib import Path

import jax
import numpy as np
from harness import print_table, sized

import lime_jax as lj

STOCK = Path(__file__).parents[1] / "tests" / "snapper" / "stock.toml"
CHECKED = sized(16, 2)
SETTINGS = {"mean_length.change_points": 1}
# The quantity that is checked, and the largest batch. The integrated model's derivatives take the most memory.
MODELS = {"Lime": ("spr", 8192), "GedamkeHoenig": ("z", 8192), "Integrated": ("spr", 128)}


def rows_of(name: str, device: jax.Device, cpu: jax.Device) -> list[list[object]]:
    quantity, most = MODELS[name]
    batches = sized(
        [size for size in (16, 128, 1024, 8192) if size <= (max(most // 64, 16) if device == cpu else most)], [2]
    )
    fit = lj.fit(getattr(lj, name)(lj.read_stock(STOCK, SETTINGS)), progress=False)
    model = fit.model
    truth, rows = fit.parameters, []
    data = jax.vmap(lambda key: lj.simulate(model, truth, key))(jax.random.split(jax.random.key(0), max(batches)))

    def refit(one: object) -> tuple[jax.Array, jax.Array]:
        solution = lj.estimate(model, one)
        return solution.estimates[quantity].ravel()[-1], solution.converged

    expected = None
    if device != cpu:
        with jax.default_device(cpu):  # Plain fits, which share no loop with the compiled batch.
            plain = [refit(jax.tree.map(lambda leaf, i=i: np.asarray(leaf[i]), data)) for i in range(CHECKED)]
        expected = [np.array(column) for column in zip(*plain, strict=True)]
    for size in batches:
        given, started = jax.tree.map(lambda leaf, size=size: leaf[:size], data), time.perf_counter()
        compiled = jax.jit(jax.vmap(refit)).lower(given).compile()
        compiling = time.perf_counter() - started
        if device != cpu:
            jax.block_until_ready(compiled(given))  # The first call also loads the code onto the card.
        started = time.perf_counter()
        status, converged = jax.device_get(compiled(given))
        row = [name, size, compiling, size / (time.perf_counter() - started), f"{converged.mean():.0%}", "not checked"]
        if expected is not None:
            both = converged[:CHECKED] & expected[1]
            np.testing.assert_allclose(status[:CHECKED][both], expected[0][both], atol=1e-3)
            row[-1] = float(abs(status[:CHECKED] - expected[0])[both].max())
        print(*row, file=sys.stderr, flush=True)  # Compiling the next batch may take a minute.
        rows.append(row)
    return rows


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    device, cpu = jax.devices()[0], jax.devices("cpu")[0]
    if device == cpu:
        print("There is no GPU, so these figures are the CPU's, and there is nothing to check them against.")
    batch = f"batch, on {device.device_kind}"
    header = ["model", batch, "compiling (s)", "fits a second", "converged", "largest gap from the CPU"]
    print_table(header, [row for name in sys.argv[1:] or MODELS for row in rows_of(name, device, cpu)])


if __name__ == "__main__":
    main()

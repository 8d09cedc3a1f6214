"""Reading a file with one row a fish, beside pandas: python benchmarks/reading.py [ROWS...]

Both are whole commands, start-up included. The peer is the shortest pandas script that gets the same counts
from a clean file, and checks nothing. The fish counted by the two are compared.
"""

import json
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import print_table, run_measured, sized

REPEATS = sized(3, 1)
STOCK = '[life_history]\nlinf = 65\n[data]\nlengths = "fish.csv"\nbin_width = 1\nwhere = { species = "snapper" }\n'
PANDAS = """
import sys, pandas as pd
fish = pd.read_csv(sys.argv[1]).query("species == 'snapper'")
print(fish.groupby([pd.to_datetime(fish.date).dt.year, fish.length // 1]).size().sum())
"""


def write_fish(path: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    with path.open("w") as file:
        file.write("date,gear,species,length\n")
        for size in np.diff([*range(0, rows, 50_000), rows]):
            columns = (
                (np.datetime64("1995-01-01") + rng.integers(0, 30 * 365, size)).astype(str),
                rng.choice(["line", "net", "trap"], size),
                rng.choice(["snapper", "grouper"], size, p=[0.9, 0.1]),
                rng.normal(38, 7, size).clip(8, 70).round(1),
            )
            file.writelines(f"{a},{b},{c},{d}\n" for a, b, c, d in zip(*(c.tolist() for c in columns), strict=True))


def measured(*command: str) -> tuple[float, float, str]:
    seconds, megabytes, outputs = zip(*(run_measured([sys.executable, *command]) for _ in range(REPEATS)), strict=True)
    return statistics.median(seconds), max(megabytes), outputs[0]


def main(sizes: list[int]) -> None:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        fish, stock = Path(folder, "fish.csv"), Path(folder, "stock.toml")
        stock.write_text(STOCK)
        for rows in sizes:
            write_fish(fish, rows)
            seconds, memory, output = measured("-m", "lime_jax", "check", str(stock), "--json")
            peer, peer_memory, counted = measured("-c", PANDAS, str(fish))
            ours = sum(row["estimate"] for row in json.loads(output)["estimates"] if row["name"] == "n_fish")
            if ours != int(counted):
                raise SystemExit(f"lime-jax counted {ours} fish and pandas {counted}")
            size = fish.stat().st_size / 1e6
            results.append([f"{rows:,}", size, seconds, round(memory), peer, round(peer_memory), seconds / peer])
    print_table(["rows", "file (MB)", "check (s)", "peak (MB)", "pandas (s)", "pandas peak (MB)", "ratio"], results)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [1000, 1_000_000, 5_000_000])

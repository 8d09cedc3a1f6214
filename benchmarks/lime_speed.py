"""LIME beside R LIME and bare TMB, standard errors included: python benchmarks/lime_speed.py [STOCK...]"""

import statistics
import sys
import tempfile

from harness import median_seconds, print_table, reference_file, run_measured, sized
from r_lime import reference_start, time_r_lime

import lime_jax as lj


def measure(name: str) -> list[list[object]]:
    path = reference_file(name)
    stock = lj.read_stock(path)
    # R LIME needs minutes for a seasonal stock, so there only TMB's part is timed.
    annual = stock.settings.data.seasons == 1
    (peer,) = time_r_lime([stock], bare_tmb=True, whole=annual, start=reference_start(path)) or [{}]
    command, cold, warm = [sys.executable, "-m", "lime_jax", "fit", str(path), "--json"], [], []
    # Another stock of the same size class: a year fewer and a shorter life.
    life = stock.settings.life_history
    other = [f"--set=life_history.max_age={life.max_age - 1}", f"--set=data.last_year={stock.years[-2]}"] * annual
    for _ in range(sized(3, 1)):
        with tempfile.TemporaryDirectory() as cache:
            cold.append(run_measured(command, LIME_JAX_CACHE=cache))
        with tempfile.TemporaryDirectory() as cache:
            run_measured([*command, *other], LIME_JAX_CACHE=cache)
            warm.append(run_measured(command, LIME_JAX_CACHE=cache))
    for _ in range(sized(3, 1)):  # the third compiles for this shape alone
        fit = lj.fit(lj.Lime(stock))
    print(f"{name}: final SPR {fit.solution.estimates['spr'][-1]:.5f}; R LIME: {peer.get('spr', 'not run')}")
    cases = {
        "repeat fit": (median_seconds(lambda: lj.fit(lj.Lime(stock)), 51), "-"),
        "command, empty cache": (statistics.median(run[0] for run in cold), round(max(run[1] for run in cold))),
        "command, size class compiled": (statistics.median(run[0] for run in warm), round(max(run[1] for run in warm))),
    }

    def against(kind: str, seconds: float) -> str:
        return f"{peer[kind] / seconds:.1f} ({peer[kind]:.1f} s)" if kind in peer else "-"

    return [[name, case, s, mb, against("run_lime", s), against("bare_tmb", s)] for case, (s, mb) in cases.items()]


if __name__ == "__main__":
    rows = [row for name in sys.argv[1:] or ["snapper", "rockfish", "rabbitfish-monthly"] for row in measure(name)]
    print_table(["stock", "case", "seconds", "peak MB", "times faster than run_LIME", "than bare TMB"], rows)

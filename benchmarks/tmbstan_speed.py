"""`lj.sample` beside tmbstan on R LIME's template: python benchmarks/tmbstan_speed.py [STOCK...]

Both run four chains on every core, with the life history fixed. Our time is a whole process from an empty cache, with
compiling and its checks. Theirs is `tmbstan` alone. The priors differ: theirs are flat in logs, within our bounds.
"""

import sys
import tempfile
from pathlib import Path

import arviz
from harness import print_table, reference_file, run_measured, sized, verdict
from r_lime import reference_start, time_tmbstan

import lime_jax as lj


def row_of(name: str) -> list[object]:
    path = reference_file(name)
    with tempfile.TemporaryDirectory() as folder:
        saved = Path(folder, "posterior.nc")
        options = sized("", ", draws=10, warmup=1, chains=2")
        code = f"import sys, lime_jax as lj; lj.sample(lj.Lime(lj.read_stock(sys.argv[1])){options}).save(sys.argv[2])"
        seconds, _, _ = run_measured([sys.executable, "-c", code, str(path), str(saved)], LIME_JAX_CACHE="off")
        posterior = lj.load(saved)
    ess = min(float(size.min()) for size in arviz.ess(posterior._groups["parameters"], method="bulk").values())
    ours = [name, seconds, round(ess), f"{posterior.r_hat:.3f}"]
    if not (peer := time_tmbstan(lj.read_stock(path), reference_start(path))):
        return [*ours, "", "", "", "", verdict(None, 5)]
    theirs = [peer["seconds"], round(peer["ess"]), f"{peer['r_hat']:.3f}", f"{peer['diverging']:.1%}"]
    return [*ours, *theirs, verdict(ess / seconds / (peer["ess"] / peer["seconds"]), 5)]


if __name__ == "__main__":
    each = ["seconds", "smallest ESS", "largest R-hat"]
    header = ["stock", *each, *(f"tmbstan's {words}" for words in each), "diverging", "ESS a second, relative"]
    print_table(header, [row_of(name) for name in sys.argv[1:] or ["costa-rica-snapper", "rockfish"]])

"""The engine beside TMB, on six of TMB's examples and a long random walk. Both sides give standard errors.

    python benchmarks/tmb_speed.py [NAME or NUMBER OF STATES ...]

The examples' data come from `shared/tmb` beside the checkout. Each side fits each model in a process of its own, from
the same starting values, and ours from an empty cache.
"""

import json
import sys
import time

import numpy as np
from harness import REFERENCE, call_r, median_seconds, print_table, run_measured

EXAMPLES = ("thetalog", "socatt", "sam", "ar1xar1", "sdv_multi", "orange_big")
STATES = ("1000", "10000", "30000", "100000")
LONGEST_FOR_TMB = 30_000


def inputs_of(name: str) -> tuple[str, dict]:
    from tmb_models import walk_data

    if name.isdigit():
        return "walk", walk_data(int(name))
    path = REFERENCE.parent / "tmb" / name / "data.json"
    if not path.exists():
        raise SystemExit(f"There is no {path}.")
    return name, json.loads(path.read_text())


def fit_here(name: str) -> None:
    from tmb_models import model_of

    import lime_jax as lj

    kind, given = inputs_of(name)
    started = time.perf_counter()
    fit = lj.fit(model_of(kind, given), progress=False)
    first = time.perf_counter() - started
    repeat = median_seconds(lambda: lj.fit(model_of(kind, given), progress=False), 3)
    errors = {key: np.ravel(se).tolist() for key, se in fit.solution.se.items()}
    print(json.dumps({"converged": fit.converged, "nll": fit.nll, "first": first, "repeat": repeat, "se": errors}))


def peer_inputs(name: str) -> dict:
    from tmb_models import MODELS

    kind, given = inputs_of(name)
    _, effects, shape, _, bounds = MODELS[kind]
    flat = {key: np.ravel(value).tolist() for key, value in given.items() if key != "start"}
    size = int(np.prod(shape or len(given["counts"])))
    return {"kind": kind, "data": flat, "start": given["start"], "effects": effects, "size": size, "bounds": bounds}


def main(names: list[str]) -> None:
    from tmb_models import PEER_TEMPLATES

    compared = [name for name in names if not name.isdigit() or int(name) <= LONGEST_FOR_TMB]
    answers = call_r("TMB", "tmb.R", {"templates": str(PEER_TEMPLATES), "models": [*map(peer_inputs, compared)]})
    peers, rows, ratios = dict(zip(compared, answers or (), strict=False)), [], []
    for name in names:
        _, megabytes, output = run_measured([sys.executable, __file__, "--fit", name], LIME_JAX_CACHE="off")
        ours, peer = json.loads(output), peers.get(name)
        row = [name, ours["converged"], f"{megabytes:.0f}", ours["first"], ours["repeat"]]
        if peer is not None:
            worst = max(abs(np.divide(ours["se"][key], se) - 1).max() for key, se in peer["se"].items())
            first, repeat = (peer["compile"] + peer["first"]) / ours["first"], peer["repeat"] / ours["repeat"]
            row += [peer["compile"], peer["repeat"], first, repeat, abs(ours["nll"] - peer["nll"]), f"{worst:.2%}"]
            ratios += [repeat] * (name in EXAMPLES)
        rows.append(row)
    header = ["model", "converged", "MB", "first (s)", "repeat (s)", "TMB compile (s)", "TMB repeat (s)"]
    print_table([*header, "first, ratio", "repeat, ratio", "nll differs by", "worst SE differs by"], rows)
    if ratios:
        print(f"Geometric mean of the examples' repeat ratios: {np.exp(np.mean(np.log(ratios))):.1f} (target 2)")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--fit"]:
        fit_here(sys.argv[2])
    else:
        main(sys.argv[1:] or [*EXAMPLES, *STATES])

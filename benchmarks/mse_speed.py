"""The eight empirical rules in a closed loop, against DLMtool: python benchmarks/mse_speed.py [PEER_REPLICATES]

Our side is the whole `lime-jax mse` command, compilation included. The peer is `runMSE` in one R process, on the same
ranges and rules. Processor time is compared as well as the clock, since ours uses every core. We always run 1,000
replicates. To keep the wait short the peer runs 250 by default, so the ratios are lower bounds.
"""

import json
import resource
import sys
from typing import Any

import numpy as np
from harness import call_r, print_table, run_measured, sized

from lime_jax.management.loop.ranges_file import BUILT_IN, RangesFile, ranges, read_operating_model

NAME = "queen-triggerfish"
REPLICATES = sized(1000, 4)
# DLMtool's name for each of our ranges; those in SINGLE take one number.
SLOTS = dict(
    M="m", h="steepness", Linf="linf", K="k", t0="t0", LenCV="cv_length", L50="maturity_l50", L50_95="maturity_width",
    D="depletion", Perr="sigma_r", AC="autocorrelation", Msd="m_cv", Linfsd="linf_cv", Ksd="k_cv",
    Size_area_1="area_size", Frac_area_1="area_share", Prob_staying="staying", Esd="effort_sd", Spat_targ="targeting",
    L5="selectivity_l5", LFS="selectivity_full", Vmaxlen="selectivity_at_linf", DR="discard_rate",
    Fdisc="discard_mortality", Cobs="catch_cv", Iobs="index_cv", beta="index_power", CAL_ESS="fish",
    TACFrac="share_taken", TACSD="share_cv",
)  # fmt: skip
SINGLE = dict(b="weight_b", maxF="max_f", Cbiascv="catch_bias_cv", LenMbiascv="maturity_bias_cv")


def peer_inputs(model: RangesFile, replicates: int) -> dict[str, Any]:
    given, fleet, plan = ranges(model), model.fleet, model.management
    first, period = fleet.effort_years[0], model.rules.reference_years
    assert period is not None
    slots = {slot: given[name].tolist() for slot, name in SLOTS.items()}
    slots |= {slot: given[name][0] for slot, name in SINGLE.items()}
    slots |= dict(EffYears=fleet.effort_years, EffLower=fleet.effort_lower, EffUpper=fleet.effort_upper)
    slots |= dict(nyears=fleet.effort_years[-1] - first + 1, maxage=model.stock.max_age, nsim=replicates)
    slots |= dict(proyears=plan.years, interval=plan.interval, reps=1, CAL_nsamp=[150, 200])
    reference = np.arange(period[0], period[1] + 1) - first + 1
    return dict(
        slots=slots, reference=reference.tolist(), rules=plan.rules, status_quo_share=model.rules.status_quo_share
    )


if __name__ == "__main__":
    peer_replicates = int(sys.argv[1]) if sys.argv[1:] else 250
    command = [sys.executable, "-m", "lime_jax", "mse", NAME, "--json", f"--replicates={REPLICATES}"]
    seconds, megabytes, output = run_measured(command)
    processor, rows = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), json.loads(output)["results"]
    print_table(["lime-jax: seconds", "processor seconds", "peak MB"], [[seconds, processor, round(megabytes)]])
    model, _ = read_operating_model(BUILT_IN / f"{NAME}.toml", {})
    if peer := call_r("DLMtool", "dlmtool.R", peer_inputs(model, peer_replicates)):
        ratios = [peer["seconds"] / seconds, peer["processor"] / processor]
        header = ["replicates", "seconds", "processor seconds", "times ours", "in processor time"]
        print(f"DLMtool {peer['version']}")
        print_table(header, [[peer_replicates, round(peer["seconds"]), round(peer["processor"]), *ratios]])
        scores = zip(rows, peer["pnof"], peer["b50"], strict=True)
        print_table(
            ["rule", "PNOF", "in DLMtool", "B50", "in DLMtool"],
            [[row["rule"], *(f"{x:.0%}" for x in (row["pnof"], pnof, row["b50"], b50))] for row, pnof, b50 in scores],
        )

"""Whether advice holds on stocks from `fishery.py`, which shares nothing with the models.

    python benchmarks/advice_accuracy.py [ofl] [measures] [msy] [--stocks 120]

ofl: from lengths and a catch, next year's OFL and ABC against the true catch at F40, beside the recent mean catch.
measures: from lengths alone, how often the advice of `measures` truly gives an SPR of 0.4.
msy: from lengths and a catch, MSY and the last year's ratios to it, beside the recent mean catch and a ratio of 1.
"""

import argparse
from unittest import mock

import fishery
import numpy as np
import pandas as pd
from accuracy import RELEASE_MORTALITY, stock_of
from harness import print_table, sized
from scipy.optimize import brentq
from size_accuracy import settled, with_steepness

import lime_jax as lj

TARGET, P_STAR, HIGHEST_F = 0.4, 0.4, 5.0


def with_true_ofl(seed: int) -> tuple[fishery.Case, float]:
    """Next year's recruits, few of whom are caught in it, are taken to be as last year's."""
    with mock.patch.object(fishery, "_samples", wraps=fishery._samples) as sampling:
        case = fishery.simulate(seed, exact=False)
    fish, last_year = case.fish, sampling.call_args.args[2][-1]
    z = (fish.life["m"] + fish.key @ case.f_at_length) / 12
    by_month = last_year * z / -np.expm1(-z)
    most = HIGHEST_F / case.f_at_length.max()
    effort = most if case.spr_under(most) > TARGET else brentq(lambda x: case.spr_under(x) - TARGET, 0, most)
    f = effort * case.f_at_length
    survivors, z, catch = by_month[-1] * np.exp(-z), (fish.life["m"] + fish.key @ f) / 12, 0.0
    for recruits in by_month[..., :1]:
        numbers = np.hstack([recruits, survivors[:, :-1]])
        catch += 1e6 / 12 * (numbers * -np.expm1(-z) / z * (fish.key @ (f * fish.weight))).sum()
        survivors = numbers * np.exp(-z)
    return case, catch


def share(met: pd.Series) -> str:
    return f"{met.mean():.0%} of {len(met)}"


def score_ofl(seeds: range) -> None:
    rows = []
    for case, truth in map(with_true_ofl, seeds):
        if (result := lj.assess(stock_of(case, "catch"), progress=False)).converged:
            advice = lj.advise(result, "status_quo", p_star=P_STAR, years=1, draws=400)
            (ofl,), abc = advice.ofl_draws.values(), advice.estimates.query("name == 'abc'").estimate.item()
            known = {"truth": truth, "spr": case.spr, "recent": case.catch.catch[-3:].mean()}
            rows.append(known | {"ofl": np.median(ofl), "abc": abc, "level": (ofl < truth).mean()})
    every = pd.DataFrame(rows)
    print(f"{len(every)} of {len(seeds)} assessments converged")
    body = []
    for label, own in {
        "all": every,
        "under the target": every[every.spr < TARGET],
        "over it": every[every.spr >= TARGET],
    }.items():
        covered = [f"{(abs(own.level - 0.5) <= width / 2).mean():.0%}" for width in (0.5, 0.95)]
        errors = [f"{np.exp(abs(np.log(own[key] / own.truth)).median()):.2f}" for key in ("ofl", "recent")]
        above = [f"{(own[key] > own.truth).mean():.0%}" for key in ("abc", "recent")]
        body.append([label, len(own), *covered, f"{(own.ofl / own.truth).median():.2f}", *errors, *above])
    header = ["stocks", "number", "in the 50% interval", "in the 95%", "OFL over the truth", "typical factor off"]
    print_table([*header, "that of the recent catch", "ABC overfishes", "recent catch overfishes"], body)


def score_measures(seeds: range) -> None:
    rows = []
    for case in (fishery.simulate(seed, exact=False) for seed in seeds):
        if (result := lj.assess(stock_of(case, "uncertain"), progress=False)).converged:
            for row in lj.measures(result, TARGET, RELEASE_MORTALITY).to_dict()["by_chance"]:
                effort, limit = row["f_multiplier"] or 1e3, row["minimum_length"]
                rows.append({
                    "chance": row["chance"],
                    "under": case.spr < TARGET,
                    "effort": case.spr_under(effort) >= TARGET,
                    "cut": case.spr_under(min(effort, 1.0)) >= TARGET,
                    "limit": None if limit is None else case.spr_under(1, limit, RELEASE_MORTALITY) >= TARGET,
                })  # fmt: skip
    body = [
        [f"{chance:.0%}", *(share(own[key].dropna()) for key in ("effort", "cut", "limit"))]
        + [share(own[own.under][key].dropna()) for key in ("effort", "limit")]
        for chance, own in pd.DataFrame(rows).groupby("chance")
    ]
    header = ["chance asked for", "all stocks: effort", "effort, never raised", "size limit"]
    print_table([*header, "under the target: effort", "size limit"], body)


def with_true_msy(seed: int) -> tuple[fishery.Case, dict[str, float]]:
    """FMSY is sought up to 30 times M, as `assess` seeks it."""
    with mock.patch.object(fishery, "_samples", wraps=fishery._samples) as sampling:
        case, steepness = with_steepness(seed)
    fish, last_year = case.fish, sampling.call_args.args[2][-1]
    efforts = np.geomspace(0.05, 30, 130) * fish.life["m"] / case.f_at_length.max()
    spr, landed = np.array([settled(fish, effort * case.f_at_length, steepness, 0) for effort in efforts]).T
    best = landed.argmax()
    at_msy = (4 * steepness * spr[best] - 1 + steepness) / (5 * steepness - 1)
    depletion = (last_year.mean(axis=0) * fish.eggs).sum() / (fish.survivors(0 * fish.eggs) * fish.eggs).sum()
    return case, {"msy": 1e6 * landed[best], "b_over_bmsy": depletion / at_msy, "f_over_fmsy": 1 / efforts[best]}


def score_msy(seeds: range) -> None:
    rows = []
    for case, truths in map(with_true_msy, seeds):
        if (result := lj.assess(stock_of(case, "catch"), progress=False)).converged:
            last = result.estimates.groupby("name").last()
            for name, truth in truths.items():
                naive = case.catch.catch[-3:].mean() if name == "msy" else 1.0
                covered = last.lower[name] <= truth <= last.upper[name]
                rows.append([name, covered, last.estimate[name] / truth, naive / truth])
    body = [
        [name, share(own.covered), f"{own.ours.median():.2f}"]
        + [f"{np.exp(abs(np.log(own[key])).median()):.2f}" for key in ("ours", "naive")]
        for name, own in pd.DataFrame(rows, columns=["name", "covered", "ours", "naive"]).groupby("name", sort=False)
    ]
    print_table(["quantity", "in the 95% interval", "over the truth", "typical factor off", "the baseline's"], body)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["ofl", "measures", "msy"])
    parser.add_argument("--stocks", type=int, default=sized(120, 1))
    parser.add_argument("--first-seed", type=int, default=1000, help="seeds under 1000 were used to choose the design")
    options = parser.parse_args()
    for part in options.parts:
        {"ofl": score_ofl, "measures": score_measures, "msy": score_msy}[part](
            range(options.first_seed, options.first_seed + options.stocks)
        )

"""How near the last year's SPR comes to the truth, on stocks from `fishery.py`, which shares nothing with the models.

    python benchmarks/accuracy.py [GROUND ...] [--stocks 120] [--methods assess lime lbspr constant]

error: mean absolute. coverage: of the 95% interval. score: its width plus 40 times any miss. false comfort: the share
of stocks truly under 0.3 whose whole interval is above that. With `assess`, the advice of `measures` is also applied to
the true stock, and the last columns say how often the target of 0.4 is then met.
"""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from fishery import LAST_YEAR, Case, simulate
from harness import print_table

import lime_jax as lj


class Ground(NamedTuple):
    exact: bool = False
    series: tuple[str, ...] = ()
    hard: str | None = None
    oldest_age_alone: bool = False
    told: Callable[[Case], dict[str, Any]] = lambda case: {}


def _with_survey(case: Case) -> dict[str, Any]:
    lengths = pd.concat([case.lengths.assign(fleet="fishery"), case.survey.assign(fleet="survey")])
    options = {"surveys": ["survey"], "index_unit": "numbers", "selectivity": {"survey": "logistic"}}
    return {"lengths": lengths, "index": case.index.assign(fleet="survey"), "integrated": options}


def _changing_sex(case: Case) -> dict[str, Any]:
    linf = case.life_history["linf"]
    return {"life_history": case.life_history | {"sex_change_l50": 0.75 * linf, "sex_change_l95": 0.9 * linf}}


def _all_declared(case: Case) -> dict[str, Any]:
    return {"integrated": {"life_history": "known", "selectivity": "logistic"}, "history": {"sampled_share": 1}}


def _saying(table: str, **keys: Any) -> Callable[[Case], dict[str, Any]]:
    return lambda case: {table: keys}


GROUNDS = {
    "exact": Ground(exact=True, told=_saying("integrated", life_history="known")),
    "exact-declared": Ground(exact=True, told=_all_declared),
    "uncertain": Ground(),
    "catch": Ground(series=("catch",)),
    "effort": Ground(series=("effort",)),
    "ages": Ground(series=("ages",)),
    "survey": Ground(told=_with_survey),
    "history": Ground(told=lambda case: {"history": case.known}),
    "dome": Ground(hard="dome"),
    "dome-declared": Ground(hard="dome", told=_saying("integrated", selectivity="dome")),
    "dome-and-survey": Ground(hard="dome", told=_with_survey),
    "size-limit": Ground(hard="size limit"),
    "size-limit-declared": Ground(hard="size limit", told=_saying("integrated", selectivity_changes=[LAST_YEAR - 4])),
    "collapse": Ground(series=("catch",), hard="collapse"),
    "collapse-said-open": Ground(series=("catch",), hard="collapse", told=_saying("history", managed=False)),
    "collapse-said-managed": Ground(series=("catch",), hard="collapse", told=_saying("history", managed=True)),
    "fished-down": Ground(hard="fished down"),
    "large-fish-favoured": Ground(hard="large fish favoured"),
    "sex-change": Ground(hard="sex change", told=_changing_sex),
    "falling-m": Ground(hard="falling m", told=_saying("integrated", m_at_length="falling")),
    "oldest-age": Ground(oldest_age_alone=True),
    "oldest-age-fished-down": Ground(hard="fished down", oldest_age_alone=True),
}
RELEASE_MORTALITY = 0.1


def stock_of(case: Case, name: str, method: str = "assess") -> lj.Stock:
    ground = GROUNDS[name]
    tables: dict[str, Any] = {key: getattr(case, key) for key in ground.series if method == "assess"}
    tables["data"] = {"bin_labels": "mid"} | ({"catch_unit": "weight"} if "catch" in tables else {})
    life = {"max_observed_age": case.max_observed_age} if ground.oldest_age_alone else case.life_history
    tables |= {"lengths": case.lengths, "life_history": life}
    stock = lj.Stock(**tables | (ground.told(case) if method == "assess" else {}))
    return stock if ground.oldest_age_alone else stock.with_settings({"life_history.growth_source": "local"})


def answer(case: Case, name: str, method: str, advise: bool) -> dict[str, Any]:
    if method == "constant":
        return {"converged": True, "lower": 0.1, "estimate": 0.4, "upper": 0.8}
    model = {"assess": lj.Integrated, "lime": lj.Lime, "lbspr": lj.Lbspr}[method](stock_of(case, name, method))
    fit = lj.fit(model, progress=False)
    found = {
        "converged": fit.converged,
        **fit.estimates.query("name == 'spr'").iloc[-1][["lower", "estimate", "upper"]],
    }
    if advise and method == "assess" and fit.converged and case.spr < 0.4:
        for row in lj.measures(fit, 0.4, RELEASE_MORTALITY).to_dict()["by_chance"]:
            limit = row["minimum_length"]
            found[f"effort {row['chance']:.0%}"] = case.spr_under(effort=min(1.0, row["f_multiplier"] or 1.0))
            found[f"limit {row['chance']:.0%}"] = (
                np.nan if limit is None else case.spr_under(1, limit, RELEASE_MORTALITY)
            )
    return found


def scores(rows: pd.DataFrame) -> list[Any]:
    """A missing answer counts as 0.4, and a missing interval as 0 to 1."""
    truth = rows.truth
    guess, lower, upper = (
        rows[key].astype(float).fillna(blank) for key, blank in (("estimate", 0.4), ("lower", 0), ("upper", 1))
    )
    miss = (lower - truth).clip(0) + (truth - upper).clip(0)
    parts = rows.converged, guess - truth, abs(guess - truth), miss == 0, upper - lower, upper - lower + 40 * miss
    comforted = (lower > 0.3)[truth < 0.3]
    return [*(f"{part.mean():.3f}" for part in parts), f"{comforted.sum()} of {len(comforted)}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("grounds", nargs="*", default=list(GROUNDS), help=", ".join(GROUNDS))
    parser.add_argument("--stocks", type=int, default=120)
    parser.add_argument("--first-seed", type=int, default=1000, help="seeds under 1000 were used to choose the design")
    parser.add_argument("--methods", nargs="+", default=["assess"])
    parser.add_argument("--advise", action="store_true", help="also apply the advice of `measures`")
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.stocks)
    print_table(["ground", "method", "converged", "bias", "error", "coverage", "width", "score", "false comfort"], [])
    for name in options.grounds:
        ground, found = GROUNDS[name], {method: [] for method in options.methods}
        for case in (simulate(seed, ground.exact, ground.hard) for seed in seeds):
            for method, rows in found.items():
                rows.append({"truth": case.spr} | answer(case, name, method, options.advise))
        for method, rows in found.items():
            frame = pd.DataFrame(rows)
            print("| " + " | ".join([name, method, *scores(frame)]) + " |", flush=True)
            for key in frame.columns[5:]:
                spr = frame[key].dropna()
                print(f"    {key}: met in {(spr >= 0.4).mean():.0%} of {len(spr)}; median SPR {spr.median():.2f}")


if __name__ == "__main__":
    main()

"""Does `assess` keep its promises of how much narrower its interval would be? Each addition is made, and refitted.

    python benchmarks/additions.py

The stocks are from `fishery.py`. A value that becomes known is held at its estimate. Widths are in logits of SPR.
"""

import numpy as np
from accuracy import stock_of
from fishery import simulate
from harness import print_table, sized
from scipy.special import logit

import lime_jax as lj


def width(fit: lj.Fit) -> float:
    lower, upper = fit.solution.interval("spr", "identity")
    return float(logit(upper[-1]) - logit(lower[-1]))


def promised_and_found(seed: int) -> dict[str, tuple[float, float]]:
    case = simulate(seed, exact=False)
    result = lj.assess(stock := stock_of(case, "uncertain"), progress=False)
    held = {name: float(result.solution.estimates[name]) for name in ("m", "linf", "k")}
    more = {name: stock.with_settings({f"integrated.fix.{name}": value}) for name, value in held.items()}
    more |= {name: stock_of(case, name) for name in ("catch", "effort")}
    more["sampled_share"] = stock.with_settings({"history.sampled_share": 0.6})
    promised = {row["addition"]: row["narrower_by"] for row in result.tables["additions"]}
    return {
        name: (promised[name], 1 - width(lj.fit(lj.Integrated(one), progress=False)) / width(result))
        for name, one in more.items()
    }


def main() -> None:
    stocks, rows = [promised_and_found(1000 + seed) for seed in range(sized(20, 1))], []
    for name in stocks[0]:
        promised, found = np.array([one[name] for one in stocks]).T
        rows.append([name, *(f"{np.median(part):.0%}" for part in (promised, found, abs(promised - found)))])
    print_table(["addition", "narrower, as promised", "as found", "gap; all are medians"], rows)


if __name__ == "__main__":
    main()

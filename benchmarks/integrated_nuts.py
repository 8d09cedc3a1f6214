"""The integrated model's fast posterior beside that of NUTS, on stocks from `fishery.py`.

python benchmarks/integrated_nuts.py [GROUND:SEED ...]

Both take the gear as logistic and the fishery as open, since NUTS has the hypotheses' weights from the fast method.
"""

import sys

from accuracy import GROUNDS, stock_of
from fishery import simulate
from harness import print_table, sized

import lime_jax as lj

CASES = ("exact:1000", "uncertain:1001", "uncertain:1002", "fished-down:1003", "catch:1004", "collapse:1005")


def last(result: lj.Result, name: str) -> str:
    row = result.estimates.query("name == @name").iloc[-1]
    return f"{row.estimate:.2f}" if name.startswith("p_") else f"{row.estimate:.2f} [{row.lower:.2f}, {row.upper:.2f}]"


def main(cases: list[str]) -> None:
    names = ("spr", "p_spr_below_30", "depletion")
    print_table(["stock", *(f"{name}, {how}" for name in names for how in ("fast", "NUTS")), "ESS", "divergent"], [])
    for case in cases:
        ground, seed = case.split(":")
        model = lj.Integrated(
            stock_of(simulate(int(seed), GROUNDS[ground].exact, GROUNDS[ground].hard), ground).with_settings(
                {"integrated.selectivity": "logistic", "history.managed": False}
            )
        )
        fast, exact = (
            lj.fit(model, progress=False),
            lj.sample(model, chains=2, progress=False, **sized({"draws": 500}, {"draws": 10, "warmup": 1})),
        )
        cells = [last(result, name) for name in names for result in (fast, exact)]
        size = exact.estimates.query("name == 'spr'").ess_bulk.iloc[-1]
        print("| " + " | ".join([case, *cells, f"{size:.0f}", str(exact.to_dict()["divergences"])]) + " |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(CASES))

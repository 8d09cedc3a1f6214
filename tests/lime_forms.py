"""A small stock in every form that LIME takes."""

import numpy as np
import pandas as pd

import lime_jax as lj

LIFE = dict(
    linf=40.0, k=0.35, t0=-0.2, m=0.5, maturity_l50=22.0, maturity_l95=27.0, weight_a=0.01, weight_b=2.9,
    cv_length=0.12, steepness=1.0, max_age=6,
)  # fmt: skip
YEARS, EDGES, FLEETS = np.arange(2001, 2006), np.arange(0, 53.0, 4), ["line", "net"]
MID = EDGES[1:] - 2
CURVE = [[0, 0], [20, 1], [52, 0.4]]
AT_AGE = [3.0, 14, 22, 27, 31, 33, 34]

FORMS = {
    "lengths only": {},
    "multinomial on length": dict(lime=dict(composition="multinomial", selectivity_on="length")),
    "fleets with catch and index": dict(fleets=2, catch="weight", index=True, life=dict(steepness=0.6)),
    "fleets without catch": dict(fleets=2, lime=dict(fleet_shares=dict(line=3, net=1))),
    "catch in numbers and a random walk": dict(catch="numbers", lime=dict(f_process="random_walk")),
    "seasons": dict(seasons=4, catch="weight", life=dict(steepness=0.7), lime=dict(recruitment_shares=[0, 3, 1, 0])),
    "pooled steps": dict(lime=dict(steps_per_year=3)),
    "dome": dict(lime=dict(selectivity="dome")),
    "supplied": dict(life=dict(length_at_age=AT_AGE), lime=dict(selectivity="supplied", selectivity_at_length=CURVE)),
}


def build(random, fleets=1, seasons=1, catch=None, index=False, life=(), lime=()):
    counts = random.integers(0, 30, (len(YEARS), seasons, fleets, len(MID))) * ((MID > 10) & (MID < 44))
    counts[[0, 2]] = 0
    rows = [
        dict(year=YEARS[y], season=s + 1, fleet=FLEETS[g], length=MID[b], count=counts[y, s, g, b])
        for y, s, g, b in np.argwhere(counts)
    ]
    unused = ["season"] * (seasons == 1) + ["fleet"] * (fleets == 1)
    tables = dict(lengths=pd.DataFrame(rows).drop(columns=unused))
    data = dict(bin_width=4, bin_labels="mid", seasons=seasons, first_year=2001)
    if catch:
        rows = [dict(year=y, fleet=g, catch=random.uniform(20, 40)) for y in YEARS for g in FLEETS[:fleets]]
        tables["catch"], data["catch_unit"] = pd.DataFrame(rows[1:]).drop(columns=["fleet"] * (fleets == 1)), catch
    if index:
        tables["index"] = pd.DataFrame(dict(year=[2002, 2005], index=[3.0, 2.0], sd=[0.1, 0.35]))
    return (
        lj.Stock(**tables, data=data, life_history=LIFE | dict(life), lime={"steps_per_year": seasons} | dict(lime)),
        counts,
        tables,
    )

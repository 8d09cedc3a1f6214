"""The catch-at-age and production populations as plain loops, and stocks made from them."""

import math

import numpy as np
import pandas as pd
from scipy import optimize, stats

import lime_jax as lj

GROUPER = dict(
    linf=100.0, k=0.2, t0=-0.5, m=0.25, steepness=0.7, max_age=12, cv_length=0.1, weight_a=1e-5, weight_b=3.0,
    maturity_a50=4.0, maturity_a95=6.0, sex_change_a50=7.0, sex_change_a95=10.0,
)  # fmt: skip
EDGES = np.arange(0.0, 141, 5)
FISHING = np.interp(np.arange(16), [0, 8, 15], [0.05, 0.5, 0.15]) * (1 + 0.2 * np.sin(np.arange(16)))
CATCH = np.interp(np.arange(30), [0, 7, 14, 18, 25, 29], [20, 130, 10, 10, 50, 50])


def ogive(age, a50, a95):
    return 1 / (1 + 19 ** ((a50 - age) / (a95 - a50)))


class AgeLoops:
    def __init__(self, life=GROUPER, a50=3.0, a95=4.0, r0=1e4):
        self.life, self.r0, ages = life, r0, np.arange(1, life["max_age"] + 1)
        self.length = life["linf"] * (1 - np.exp(-life["k"] * (ages - life["t0"])))
        self.weight = life["weight_a"] * self.length ** life["weight_b"]
        male = ogive(ages, life["sex_change_a50"], life["sex_change_a95"])
        self.spawning = self.weight * (male + (1 - male) * ogive(ages, life["maturity_a50"], life["maturity_a95"]))
        self.selectivity = ogive(ages, a50, a95)
        self.unfished = r0 * self.per_recruit(0) @ self.spawning

    def per_recruit(self, f):
        survival, alive = np.exp(-self.life["m"] - f * self.selectivity), [1.0]
        for rate in survival[:-1]:
            alive.append(alive[-1] * rate)
        alive[-1] /= 1 - survival[-1]
        return np.array(alive)

    def recruits(self, spawners):
        h = self.life["steepness"]
        return 0.8 * self.r0 * h * spawners / (0.2 * self.unfished * (1 - h) + (h - 0.2) * spawners)

    def settled(self, f):
        each = self.per_recruit(f) @ self.spawning
        return self.per_recruit(f) * optimize.brentq(lambda r: self.recruits(r * each) - r, 1e-6, 2 * self.r0)

    def year(self, numbers, f):
        """Next year's numbers, and the catch at age."""
        z = self.life["m"] + f * self.selectivity
        following = np.append(self.recruits(numbers @ self.spawning), (numbers * np.exp(-z))[:-1])
        following[-1] += numbers[-1] * math.exp(-z[-1])
        return following, numbers * f * self.selectivity / z * (1 - np.exp(-z))

    def history(self, fishing=FISHING):
        numbers, caught = [self.settled(fishing[0])], []
        for f in fishing:
            following, catch = self.year(numbers[-1], f)
            numbers.append(following)
            caught.append(catch)
        return np.array(numbers[:-1]), np.array(caught)

    def at_length(self, caught):
        below = stats.norm.cdf(EDGES[1:-1], self.length[:, None], self.life["cv_length"] * self.length[:, None])
        lengths = caught @ np.diff(below, prepend=0, append=1)
        return lengths / lengths.sum(axis=1, keepdims=True)

    def msy(self, highest):
        def landed(f):
            return self.year(self.settled(f), f)[1] @ self.weight

        f = optimize.minimize_scalar(lambda f: -landed(f), bounds=(0, highest), options={"xatol": 1e-9}).x
        return {"fmsy": f, "msy": landed(f), "ssb_msy": self.settled(f) @ self.spawning}


def age_tables(seed=None, fish=500):
    """Exact data, or with a seed, data with the errors that the model assumes."""
    loops, random = AgeLoops(), np.random.default_rng(seed)
    numbers, caught = loops.history()
    years, shares = 2000 + np.arange(len(FISHING)), loops.at_length(caught)
    counts = fish * shares if seed is None else random.multinomial(fish, shares)
    errors = np.exp([[0.05], [0.2]] * random.standard_normal((2, len(years))) * (seed is not None))
    lengths = [
        (year, edge, n) for year, row in zip(years, counts, strict=True) for edge, n in zip(EDGES, row, strict=False)
    ]
    return {
        "lengths": pd.DataFrame(lengths, columns=["year", "length", "count"]),
        "catch": pd.DataFrame({"year": years, "catch": caught @ loops.weight * errors[0]}),
        "index": pd.DataFrame({"year": years, "index": 1e-3 * numbers @ loops.weight * errors[1]}),
    }


def age_stock(seed=None, life=(), tables=None, **options):
    return lj.Stock(
        **(tables or age_tables(seed)),
        life_history=GROUPER | dict(life),
        data={"catch_unit": "weight", "bin_labels": "lower", "max_length": 140},
        catch_at_age={"composition": "multinomial"} | options,
    )


def biomass_by_loop(catch=CATCH, msy=56.0, capacity=1000.0, first=0.75, z=1.188, shocks=None):
    """In the terms of Rudd (2017), equation 1.6."""
    biomass = [first * capacity]
    for year, taken in enumerate(catch[:-1]):
        share = biomass[-1] / capacity
        following = biomass[-1] + z ** (z / (z - 1)) / (z - 1) * msy * (share - share**z) - taken
        biomass.append(following * (1 if shocks is None else shocks[year]))
    return np.array(biomass)


def production_stock(index_sd=0.0, process_sd=0.0, reported=1.0, seed=0, **options):
    random, years = np.random.default_rng(seed), 1990 + np.arange(len(CATCH))
    index = 0.01 * biomass_by_loop(shocks=np.exp(random.normal(0, process_sd, len(CATCH))))
    return lj.Stock(
        catch=pd.DataFrame({"year": years, "catch": reported * CATCH}),
        index=pd.DataFrame({"year": years, "index": index * np.exp(random.normal(0, index_sd, len(CATCH)))}),
        production=options,
    )

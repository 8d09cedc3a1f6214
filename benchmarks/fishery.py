"""An operating model for judging estimators. It is NumPy alone, and shares no code or assumption with them.

Steps are months. Fish keep their rank in size for life, wholly or partly, and the gear selects by length. Recruitment
is seasonal and autocorrelated about a stock-recruit curve that the analyst is not told. Samples come by the trip.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, ndtr

YEARS, SAMPLED_YEARS, LAST_YEAR = 45, 10, 2024
HISTORIES = ("flat", "rising", "falling", "cut")
HARD_CASES = ("dome", "size limit", "collapse", "fished down", "large fish favoured", "sex change", "falling m")
RANKS = np.linspace(-2.8, 2.8, 11)
RANK_SHARES = np.exp(-0.5 * RANKS**2) / np.exp(-0.5 * RANKS**2).sum()


class Fish:
    """A life history on axes (rank, month of age, fine length class)."""

    def __init__(self, life: dict[str, float], kept_rank: float, hard: str | None = None) -> None:
        self.life = life
        self.ages = (np.arange(int(12 * min(8 / life["m"], 90))) + 0.5) / 12
        mean = life["linf"] * -np.expm1(-life["k"] * (self.ages - life["t0"]))
        self.centre = mean * (1 + life["cv_length"] * np.sqrt(kept_rank) * RANKS[:, None])
        self.sd = mean * life["cv_length"] * np.sqrt(max(1 - kept_rank, 0.06))
        self.m = life["m"] * (np.minimum(0.75 * life["linf"] / mean, 7.5) if hard == "falling m" else 1.0)
        self.edges = np.linspace(0, 1.6 * life["linf"], 241)
        self.length = (self.edges[1:] + self.edges[:-1]) / 2
        self.key = np.diff(ndtr((self.edges - self.centre[..., None]) / self.sd[:, None]), axis=-1)
        self.weight = 1e-5 * self.length**3
        self.eggs = self.key @ (self.weight * self.logistic(life["maturity_l50"], life["maturity_l95"]))
        # Where females change into males, the truth is the mature weight of both, and only females lay eggs.
        male = self.logistic(0.75 * life["linf"], 0.9 * life["linf"]) * (hard == "sex change")
        self.laid = self.key @ (self.weight * self.logistic(life["maturity_l50"], life["maturity_l95"]) * (1 - male))

    def logistic(self, l50: float, l95: float) -> np.ndarray:
        return expit(np.log(19) * (self.length - l50) / (l95 - l50))

    def survivors(self, f_at_age: np.ndarray) -> np.ndarray:
        z = (self.m + f_at_age) / 12
        return RANK_SHARES[:, None] * np.exp(z / 2 - np.cumsum(z, axis=1))

    def spr(self, f_at_length: np.ndarray) -> float:
        fished, unfished = (self.survivors(self.key @ f) for f in (f_at_length, 0 * f_at_length))
        return float((fished * self.eggs).sum() / (unfished * self.eggs).sum())


@dataclass
class Case:
    """What the analyst has, and the truth.

    The survey's gear is logistic and takes smaller fish, and `index` counts them. `known` is a true `[history]`.
    """

    group: str
    life_history: dict[str, float]
    lengths: pd.DataFrame
    catch: pd.DataFrame
    effort: pd.DataFrame
    ages: pd.DataFrame
    max_observed_age: float
    spr: float
    fish: Fish
    f_at_length: np.ndarray
    survey: pd.DataFrame
    index: pd.DataFrame
    known: dict[str, Any]

    def spr_under(self, effort: float = 1.0, limit: float = 0.0, release_mortality: float = 0.0) -> float:
        killed = np.where(self.fish.length < limit, release_mortality, 1.0)
        return self.fish.spr(effort * self.f_at_length * killed)


def simulate(seed: int, exact: bool, hard: str | None = None) -> Case:
    """With `exact` false, the truth is scattered about the life history that the analyst is given."""
    random = np.random.default_rng([seed, 0 if hard is None else 1 + HARD_CASES.index(hard)])
    given, life = _life_histories(random, exact)
    fish = Fish(life, kept_rank=random.choice([0.5, 1.0]), hard=hard)
    history = hard if hard == "collapse" else "flat" if hard else HISTORIES[seed % len(HISTORIES)]
    gears = _gears(random, fish, hard)
    heavy = hard in ("collapse", "fished down")
    wanted = random.uniform(0.06, 0.2) if heavy else random.uniform(0.1, 0.7)
    # A gear that spares most spawners cannot bring SPR so low.
    highest = 8 * life["m"]
    wanted = max(wanted, fish.spr(highest * gears[-1]) + 1e-6)
    f = _fishing(random, history) * brentq(lambda f: fish.spr(f * gears[-1]) - wanted, 0, highest)
    caught, catch = _history(
        random, fish, f, gears, random.uniform(*((0.4, 0.6) if hard == "collapse" else (0.6, 0.95)))
    )

    years = np.arange(LAST_YEAR - YEARS, LAST_YEAR) + 1
    recorded = slice(-int(random.choice([15, 26, 45])), None)
    creep = np.exp(-random.uniform(0, 0.03) * np.arange(YEARS))
    series = {
        name: pd.DataFrame({"year": years, name: true * random.lognormal(0, sd, YEARS)})[recorded]
        for name, true, sd in (("catch", catch, 0.1), ("effort", f * creep, 0.15))
    }
    lengths = _samples(random, fish, caught, gears[-SAMPLED_YEARS:], years[-SAMPLED_YEARS:], hard)
    ages = _aged(random, fish, caught[-1].sum(axis=0), gears[-1])
    fine_mesh = np.tile(fish.logistic(0.3 * life["linf"], 0.4 * life["linf"]), (SAMPLED_YEARS, 1))
    survey = _samples(random, fish, caught, fine_mesh, years[-SAMPLED_YEARS:], None)
    drift = np.cumsum(random.normal(0, 0.05, SAMPLED_YEARS)) + random.normal(0, 0.2, SAMPLED_YEARS)
    counted = np.tensordot(caught.sum(axis=1), fish.key @ fine_mesh[0], 2) * np.exp(drift)
    change = np.log(f[-3:].mean() / f[-16:-13].mean())
    trend = "rose" if change > 0.25 else "fell" if change < -0.25 else "held"
    known = {
        "fishing_began": int(years[0] + random.integers(-3, 4)),
        "effort": [{"trend": trend, "since": int(years[-15])}],
    }
    return Case(
        survey=survey, index=pd.DataFrame({"year": years[-SAMPLED_YEARS:], "index": counted}), known=known,
        group=hard or history, life_history=given, lengths=lengths, **series,
        ages=ages, max_observed_age=5.4 / given["m"],
        spr=wanted, fish=fish, f_at_length=f[-1] * gears[-1],
    )  # fmt: skip


def _life_histories(random: np.random.Generator, exact: bool) -> tuple[dict[str, float], dict[str, float]]:
    m, linf = np.exp(random.uniform(np.log([0.1, 30]), np.log([1.0, 120])))
    l50 = linf * random.uniform(0.45, 0.7)
    given = {
        "linf": linf, "k": m / random.uniform(0.7, 2.3), "m": m, "t0": -0.1, "maturity_l50": l50,
        "maturity_l95": 1.15 * l50, "cv_length": 0.1, "weight_a": 1e-5,
    }  # fmt: skip
    z = random.standard_normal(4) * (not exact)
    errors = {"m": 0.31 * z[0], "linf": 0.05 * z[1], "k": 0.15 * (-0.6 * z[1] + 0.8 * z[2]), "cv_length": 0.15 * z[3]}
    return given, given | {name: given[name] * np.exp(error) for name, error in errors.items()}


def _gears(random: np.random.Generator, fish: Fish, hard: str | None) -> np.ndarray:
    """Selectivity on axes (year, length)."""
    linf = fish.life["linf"]
    l50, steepness = fish.life["maturity_l50"] * random.uniform(0.6, 1.1), random.uniform(1.1, 1.35)
    gears = np.tile(fish.logistic(l50, l50 * steepness), (YEARS, 1))
    if hard == "dome":
        peak = min(l50 * steepness, 0.8 * linf)
        gears *= random.uniform(0.2, 0.6) ** (np.maximum(fish.length - peak, 0) / (linf - peak)) ** 2
    if hard == "size limit":
        gears[-5:] *= fish.logistic(l50 + 0.1 * linf, l50 + 0.13 * linf)
    return gears


def _fishing(random: np.random.Generator, history: str) -> np.ndarray:
    """Each year's F as a share of the last year's."""
    ago, factor, span = np.arange(YEARS)[::-1], random.uniform(1.6, 3), random.uniform(10, 30)
    shapes = {
        "flat": np.ones(YEARS),
        "rising": np.interp(ago, [0, span], [1, 1 / factor]),
        "falling": np.interp(ago, [0, span], [1, factor**0.7]),
        "cut": np.where(ago < random.integers(2, 7), 1, factor**0.7),
        "collapse": np.interp(ago, [0, 15, 30], [1, 1, 0.3]),
    }
    developing = np.minimum((np.arange(YEARS) + 1) / random.uniform(1, 20), 1)
    f = shapes[history] * developing * np.exp(random.uniform(0.05, 0.2) * _autoregression(random, 0.4))
    return f / f[-1]


def _autoregression(random: np.random.Generator, correlation: float) -> np.ndarray:
    series = random.standard_normal(YEARS)
    for year in range(1, YEARS):
        series[year] = correlation * series[year - 1] + np.sqrt(1 - correlation**2) * series[year]
    return series


def _history(
    random: np.random.Generator, fish: Fish, f: np.ndarray, gears: np.ndarray, steepness: float
) -> tuple[np.ndarray, np.ndarray]:
    """The fish exposed to the gear in the sampled years, on axes (year, month, rank, age), and each year's catch."""
    sigma = random.uniform(0.3, 0.9)
    strength = np.exp(sigma * _autoregression(random, random.uniform(0, 0.7)) - sigma**2 / 2)
    season = np.exp(random.uniform(0.5, 4) * np.cos(2 * np.pi * (np.arange(12) / 12 - random.random())))
    numbers = fish.survivors(0 * fish.eggs) * np.exp(fish.m / 24)
    unfished = (numbers * fish.laid).sum()
    exposed, catch = np.zeros((SAMPLED_YEARS, 12, *numbers.shape)), np.zeros(YEARS)
    for year in range(YEARS):
        if year == 0 or (gears[year] != gears[year - 1]).any():
            selected, landed = fish.key @ gears[year], fish.key @ (gears[year] * fish.weight)
        z = (fish.m + f[year] * selected) / 12
        survival, spawners = np.exp(-z), (numbers * fish.laid).sum() / unfished
        recruits = strength[year] * 4 * steepness * spawners / (1 - steepness + spawners * (5 * steepness - 1))
        for month in range(12):
            present = numbers * (1 - survival) / z
            catch[year] += 1e6 * f[year] / 12 * (present * landed).sum()
            if year >= YEARS - SAMPLED_YEARS:
                exposed[year - YEARS, month] = present
            numbers[:, 1:] = (numbers * survival)[:, :-1]
            numbers[:, 0] = RANK_SHARES * recruits * season[month] / season.mean()
    return exposed, catch


def _samples(
    random: np.random.Generator, fish: Fish, exposed: np.ndarray, gears: np.ndarray, years: Any, hard: str | None
) -> pd.DataFrame:
    """Each trip falls in one month, and meets a school of fish of about one size. Over all trips, every fish
    that the gear selects is as likely to be measured, unless large fish are favoured.
    """
    trips, each, clustering = random.integers(8, 25), random.integers(15, 35), random.uniform(0.08, 0.25)
    width, linf = max(1, round(fish.life["linf"] / 40)), fish.life["linf"]
    rows = []
    for year, by_month, gear in zip(years, exposed, gears, strict=True):
        at_length = np.tensordot(by_month, fish.key, 2) * gear
        for month in random.integers(12, size=trips):
            shares = at_length[month] * np.exp((hard == "large fish favoured") * 1.5 * fish.length / linf)
            school = random.normal(random.choice(fish.length, p=shares / shares.sum()), clustering * linf)
            shares = shares * np.exp(-0.5 * ((fish.length - school) / (clustering * linf)) ** 2)
            lengths = random.choice(fish.length, each, p=shares / shares.sum())
            lengths += random.uniform(-0.5, 0.5, each) * fish.edges[1]
            rows += [(year, (length // width + 0.5) * width) for length in lengths]
    counts = pd.DataFrame(rows, columns=["year", "length"]).value_counts().unstack(fill_value=0)
    every_bin = np.arange(counts.columns.min(), counts.columns.max() + width / 2, width)
    return counts.reindex(columns=every_bin, fill_value=0).stack().rename("count").sort_index().reset_index()


def _aged(random: np.random.Generator, fish: Fish, exposed: np.ndarray, gear: np.ndarray) -> pd.DataFrame:
    shares = (exposed[..., None] * fish.key * gear).sum(axis=0)
    age, length = np.unravel_index(random.choice(shares.size, 200, p=(shares / shares.sum()).ravel()), shares.shape)
    return pd.DataFrame({"age": np.floor(fish.ages[age]), "length": fish.length[length]})

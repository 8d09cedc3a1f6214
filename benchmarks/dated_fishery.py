"""An operating model of dated samples, fish by fish. It is NumPy alone, and shares no code with the estimator.

Each fish has its own Linf and k. Growth is seasonal in half the stocks. Spawning has one pulse, two, or nearly none,
and varies in strength and timing. A fifth of the gears are domed, and in a quarter of the stocks sizes on the grounds
shift with the season. A month's fish come from a few trips, each of which meets a school; some months are missed.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

FISH, STEP, FIRST_YEAR = 15_000, 1 / 12, 2021


class DatedCase(NamedTuple):
    """The analyst has the lengths and the length at maturity."""

    lengths: pd.DataFrame
    maturity_l50: float
    linf: float
    k: float
    spr: float
    shifting: bool


def simulate(seed: int) -> DatedCase:
    random = np.random.default_rng([28, seed])
    linf, k = np.exp(random.uniform(np.log([20, 0.2]), np.log([100, 1.4])))
    m, years = 1.5 * k * random.lognormal(0, 0.3), int(random.integers(1, 4))
    f, mature = m * random.uniform(0.2, 2.0), linf * random.uniform(0.45, 0.65)
    l50, domed, shifting = linf * random.uniform(0.25, 0.55), random.random() < 0.2, random.random() < 0.25
    swing, fastest, t0 = random.uniform(0.3, 1) * (random.random() < 0.5), random.random(), -random.uniform(0, 0.1) / k

    def gear(length: np.ndarray) -> np.ndarray:
        falling = np.exp(-domed * 0.5 * ((length - 1.3 * l50).clip(0) / (0.3 * linf)) ** 2)
        return expit(np.log(19) * (length - l50) / (0.25 * l50)) * falling

    # Births are drawn evenly, and each fish stands for as many as the season and its year class give.
    span = min(7 / m, 30)
    born = random.uniform(-span, years, FISH)
    own_linf, own_k = (value * random.lognormal(-(sd**2) / 2, sd, FISH) for value, sd in ((linf, 0.07), (k, 0.1)))

    def length_at(time: np.ndarray, which: slice = slice(None)) -> np.ndarray:
        clock = [t + swing / (2 * np.pi) * np.sin(2 * np.pi * (t - fastest)) for t in (time, born[which, None])]
        return own_linf[which, None] * -np.expm1(-own_k[which, None] * (clock[0] - clock[1] - t0).clip(0))

    shares = np.linspace(0, 1, 25)[1:] - 1 / 48
    weight, rows = _year_classes(random, born), []
    trips, each, schooling = random.integers(2, 7), random.integers(60, 400), random.uniform(0.12, 0.3) * linf
    shift, peak = shifting * random.uniform(1, 3), random.random()
    for month in np.flatnonzero(random.random(12 * years) > 0.15):
        time = (month + random.uniform(0.1, 0.9)) * STEP
        age, length = (time - born).clip(0), length_at(np.array([[time]]))[:, 0]
        met = gear(length_at(born[:, None] + age[:, None] * shares)).mean(axis=1)
        chance = weight * (age > 0) * np.exp(-(m + f * met) * age) * gear(length)
        chance *= np.exp(shift * np.cos(2 * np.pi * (time - peak)) * length / linf)
        date = pd.Timestamp(FIRST_YEAR + month // 12, month % 12 + 1, 1 + int(time * 12 % 1 * 28))
        for school in random.choice(length, trips, p=chance / chance.sum()):
            near = chance * np.exp(-0.5 * ((length - random.normal(school, schooling)) / schooling) ** 2)
            measured = random.choice(length, each // trips, p=near / near.sum()) + random.normal(
                0, 0.008 * linf, each // trips
            )
            rows += [(date, round(one, 1)) for one in measured]

    ages, some = (np.arange(200) + 0.5) * span / 200, slice(500)
    length = length_at(born[some, None] + ages, some)
    eggs = np.exp(-m * ages) * length**3 * expit(np.log(19) * (length - mature) / (0.15 * mature))
    fished = np.exp(-f * (np.cumsum(gear(length), axis=1) - gear(length) / 2) * span / 200)
    lengths = pd.DataFrame(rows, columns=["date", "length_cm"])
    return DatedCase(lengths, mature, linf, k, float((eggs * fished).sum() / eggs.sum()), shifting)


def _year_classes(random: np.random.Generator, born: np.ndarray) -> np.ndarray:
    kind, first, width = random.choice(["one", "one", "two", "all year"]), random.random(), random.uniform(0.05, 0.12)
    pulses = {
        "one": [(0, 1)],
        "two": [(0, 1), (random.uniform(0.4, 0.6), random.uniform(0.4, 1))],
        "all year": [(0, 1)],
    }
    width, sigma, rate = 0.35 if kind == "all year" else width, random.uniform(0.3, 0.7), np.zeros(len(born))
    for year in range(int(born.min()) - 2, 5):
        for offset, size in pulses[kind]:
            middle = year + first + offset + random.normal(0, 0.03)
            rate += size * random.lognormal(0, sigma) * np.exp(-0.5 * ((born - middle) / width) ** 2)
    return rate + 0.02 * rate.mean()

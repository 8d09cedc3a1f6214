"""A row a fish, with its trip, sex, stage and weight, from known biology."""

import numpy as np
import pandas as pd

LINF, K, L50, A, B = {"F": 40.0, "M": 32.0}, 0.8, {"F": 24.0, "M": 19.0}, 0.012, 3.1


def fish_rows(seed=0, months=12, trips=3, each=60):
    random, parts = np.random.default_rng(seed), []
    for trip in range(months * trips):
        month, n = trip // trips, each * (1 + trip % trips) // 2
        age = (month / 12 - 0.25) % 1 + random.geometric(1 - np.exp(-1.3), 4 * n) - 1 + random.normal(0, 0.05, 4 * n)
        sex = random.choice(["F", "M"], 4 * n)
        length = np.where(sex == "F", LINF["F"], LINF["M"]) * -np.expm1(-K * age) * random.lognormal(0, 0.07, 4 * n)
        caught = np.flatnonzero(random.random(4 * n) < 1 / (1 + np.exp(-(length - 13) / 1.2)))[:n]
        sex, length = sex[caught], length[caught].round(1)
        half = np.where(sex == "F", L50["F"], L50["M"])
        mature = random.random(len(sex)) < 1 / (1 + np.exp(-np.log(19) * (length - half) / 5))
        stage = np.where(mature, random.choice(["III", "IV"], len(sex)), random.choice(["I", "II"], len(sex)))
        weight = (A * length**B * random.lognormal(0, 0.08, len(sex))).round(1)
        date = f"{2021 + month // 12}-{month % 12 + 1:02}-{13 + trip % trips}"
        own = {"length_cm": length, "weight_g": weight, "sex": sex, "maturity": stage}
        parts.append(pd.DataFrame({"trip": f"T{trip}", "date": date, **own}))
    return pd.concat(parts, ignore_index=True)

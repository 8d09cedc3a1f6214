"""A per-recruit loop that shares nothing with the integrated model, and stocks in equilibrium from it."""

import numpy as np
import pandas as pd
from scipy import special

import lime_jax as lj

LIFE = {"linf": 60.0, "k": 0.2, "m": 0.25, "maturity_l50": 33.0, "maturity_l95": 38.0, "cv_length": 0.1, "t0": -0.01}
LIFE |= {"growth_source": "local"}
LENGTH = np.arange(0.05, 100, 0.1)


def curve(l50, l95):
    return special.expit(np.log(19) * (LENGTH - l50) / (l95 - l50))


def by_loop(p, killed, kept=0.0, exponent=3.0, counted=1.0, falling_m=False):
    """SPR, the weight landed and the catch at length of a recruit, month by month, for seven ranks in size."""
    ranks, shares = np.polynomial.hermite_e.hermegauss(7)
    alive, eggs, unfished, met = shares / shares.sum(), 0.0, 0.0, 0.0
    natural = 1.0
    laid = curve(p["maturity_l50"], p["maturity_l95"]) * LENGTH**exponent * counted
    for age in np.arange(1 / 24, 12 / p["m"], 1 / 12):
        mean = p["linf"] * -np.expm1(-p["k"] * (age - p["t0"]))
        spread = np.sqrt(0.5) * p["cv_length"] * mean
        key = np.exp(-0.5 * ((LENGTH - (mean + spread * ranks[:, None])) / (spread + 0.05)) ** 2)
        key /= key.sum(axis=1, keepdims=True)
        m = p["m"] * (0.75 / max(mean / p["linf"], 0.1) if falling_m else 1)
        half = np.exp(-(m + key @ killed) / 24)
        present = alive * half @ key
        eggs, met = eggs + present @ laid, met + present
        unfished += natural * np.exp(-m / 24) * shares @ key @ laid / shares.sum()
        alive, natural = alive * half**2, natural * np.exp(-m / 12)
    return eggs / unfished, (met * kept) @ LENGTH**3, met * killed


def sampled(shape, years=range(2015, 2025)):
    """2,000 fish a year, in bins of 2, from this shape over `LENGTH`."""
    shares = shape.reshape(-1, 20).sum(axis=1) / shape.sum()
    rows = [(year, 2 * i + 1, n) for year in years for i, n in enumerate(np.round(2000 * shares)) if n]
    return pd.DataFrame(rows, columns=["year", "length", "count"])


def equilibrium_stock(f, life=LIFE, lengths=None, **tables):
    lengths = sampled(by_loop(LIFE, f * curve(28, 34))[2]) if lengths is None else lengths
    data = {"bin_labels": "mid", "bin_width": 2, "catch_unit": "weight"}
    return lj.Stock(lengths=lengths, life_history=life, data=data, **tables)


def last(result, name="spr"):
    return result.estimates.query("name == @name").iloc[-1]

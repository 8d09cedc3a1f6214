"""The six performance metrics of Sagarese and others (2018), and their pass criteria."""

import numpy as np

from lime_jax.text import Row

METRICS = {"pnof": "PNOF", "b50": "B50", "aavy15": "AAVY15", "b20": "B20", "lty": "LTY", "sty": "STY"}
CRITERIA, THRESHOLD = ("pnof", "b50", "aavy15"), 0.5
PERFECT = {"fmsy": 1.0, "no_fishing": 0.0}
MEANING = (
    "PNOF is the share of years with F below FMSY; B50 and B20, with spawning biomass above 50% and 20% of SSBMSY. "
    "AAVY15 is the share of replicates whose yield changes by under 15% a year; LTY and STY, whose yield in the last "
    "and first five years is above half the best that a constant F gives. A rule passes if PNOF, B50 and AAVY15 are "
    "all above 50%."
)


def replicate_metrics(ssb: np.ndarray, f: np.ndarray, catch: np.ndarray) -> dict[str, np.ndarray]:
    """From series over their reference points, whose last axis starts with the last year before management."""
    with np.errstate(invalid="ignore"):
        variability = abs(np.diff(catch)).mean(axis=-1) / catch.mean(axis=-1)
    return {
        "pnof": (f[..., 1:] < 1).mean(axis=-1),
        "b50": (ssb[..., 1:] > 0.5).mean(axis=-1),
        "aavy15": (variability < 0.15) * 1.0,
        "b20": (ssb[..., 1:] > 0.2).mean(axis=-1),
        "lty": (catch[..., -5:].mean(axis=-1) > 0.5) * 1.0,
        "sty": (catch[..., 1:6].mean(axis=-1) > 0.5) * 1.0,
    }


def summarised(scores: dict[str, np.ndarray]) -> Row:
    """Means over replicates, with their Monte Carlo errors. `marginal` says that chance could reverse the verdict."""
    count = len(scores["pnof"])
    row: Row = {name: float(scores[name].mean()) for name in METRICS}
    row |= {f"{name}_se": float(scores[name].std(ddof=1) / np.sqrt(count)) if count > 1 else None for name in METRICS}
    # A few replicates that happen to agree have an SD of zero, so the error is taken at the threshold.
    margins = [(row[name] - THRESHOLD) / (0.5 / np.sqrt(count)) for name in CRITERIA]
    return row | {"passes": bool(min(margins) > 0), "marginal": bool(abs(min(margins)) < 2)}

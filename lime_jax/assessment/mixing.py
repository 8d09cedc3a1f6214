"""Whether chains have mixed: rank-normalised R-hat and bulk effective size, from ArviZ."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from lime_jax.assessment.table import ordered_outputs
from lime_jax.engine.arrays import Values
from lime_jax.engine.model import Model

MAX_R_HAT, MIN_ESS, MAX_DIVERGING = 1.01, 400, 0.01
# A quantity such as FMSY may not exist in some draws. Past this share it is not summarised.
MAX_MISSING = 0.025


class Quality(NamedTuple):
    r_hat: Values
    ess: Values
    worst_r_hat: tuple[float, str]
    least_ess: tuple[float, str]

    @property
    def mixed(self) -> bool:
        return self.worst_r_hat[0] <= MAX_R_HAT and self.least_ess[0] >= MIN_ESS


def arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # its daily notice of a coming release
        import arviz
    return arviz


def assess(model: Model, quantities: Values) -> Quality:
    az, r_hat, ess = arviz(), {}, {}
    for name, output in ordered_outputs(model, quantities):
        draws = quantities[name]
        r_hat[name], ess[name] = np.full(draws.shape[2:], np.nan), np.full(draws.shape[2:], np.nan)
        for element in map(tuple, np.argwhere(np.broadcast_to(output.shown, draws.shape[2:]))):
            chains = draws[(slice(None), slice(None), *element)]
            finite = np.isfinite(chains)
            if finite.mean() < 1 - MAX_MISSING:
                continue
            # What varies only by rounding has no mixing to judge.
            if np.ptp(chains[finite]) > 1e-12 * abs(chains[finite]).max():
                chains = np.where(finite, chains, chains[finite].max())
                with np.errstate(all="ignore"):
                    r_hat[name][element], ess[name][element] = az.rhat(chains), az.ess(chains, method="bulk")
    worst = max(((float(np.nanmax(x)), name) for name, x in r_hat.items() if not np.isnan(x).all()), default=None)
    least = min(((float(np.nanmin(x)), name) for name, x in ess.items() if not np.isnan(x).all()), default=None)
    return Quality(r_hat, ess, worst or (np.inf, "every quantity"), least or (0.0, "every quantity"))


def advice(quality: Quality, diverging: float) -> list[str]:
    """What is wrong with a run and what to do; empty for a good one."""
    faults = []
    if quality.worst_r_hat[0] > MAX_R_HAT:
        faults.append(
            f"The chains disagree: R-hat is {quality.worst_r_hat[0]:.3f} for {quality.worst_r_hat[1]}, above "
            f"{MAX_R_HAT}. Raise --warmup and --draws; if that does not help, the posterior has several modes, "
            "and needs narrower priors or fewer free parameters."
        )
    if quality.least_ess[0] < MIN_ESS:
        faults.append(
            f"There are too few effective draws: {quality.least_ess[0]:.0f} for {quality.least_ess[1]}, "
            f"below {MIN_ESS}. Raise --draws."
        )
    if diverging >= MAX_DIVERGING:
        faults.append(
            f"{diverging:.1%} of the transitions diverged, so part of the posterior may be missing. Raise "
            "--target-acceptance to 0.98, or narrow the priors."
        )
    return faults

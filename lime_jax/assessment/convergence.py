"""Whether chains have mixed: rank-normalised R-hat, and bulk and tail effective size (Vehtari and others, 2021)."""

from typing import NamedTuple

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

from lime_jax.assessment.estimates import ordered_outputs
from lime_jax.engine.inference.solution import MAX_MISSING
from lime_jax.engine.model.definition import Model
from lime_jax.engine.runtime.arrays import Values
from lime_jax.reporting.messages import Message

MAX_R_HAT, MIN_ESS, MAX_DIVERGING = 1.01, 400, 0.01


class Quality(NamedTuple):
    r_hat: Values
    ess: Values
    tail_ess: Values
    worst_r_hat: tuple[float, str]
    least_ess: tuple[float, str]
    least_tail_ess: tuple[float, str]

    @property
    def mixed(self) -> bool:
        return self.worst_r_hat[0] <= MAX_R_HAT and min(self.least_ess[0], self.least_tail_ess[0]) >= MIN_ESS


def rank_r_hat(chains: np.ndarray) -> float:
    """The larger of the R-hats for location and for spread, of draws on axes (chain, draw)."""
    halves = _halves(chains)
    return float(max(gelman_rubin(_scores(x)) for x in (halves, abs(halves - np.median(halves)))))


def bulk_ess(chains: np.ndarray) -> float:
    return _ess(_scores(_halves(chains)))


def tail_ess(chains: np.ndarray) -> float:
    """The smaller of the effective sizes for the 5% and 95% points, on which the ends of an interval rest."""
    sides = [1.0 * (_halves(chains) <= end) for end in np.quantile(chains, [0.05, 0.95])]
    return min((_ess(side) for side in sides if np.ptp(side)), default=float(chains.size))


def _ess(scores: np.ndarray) -> float:
    """The effective size. Chains that alternate can seem worth any number of draws, so it has the usual ceiling."""
    return float(1 / max(1 / effective_sample_size(scores), 1 / (scores.size * np.log10(scores.size))))


def _halves(chains: np.ndarray) -> np.ndarray:
    half = chains.shape[1] // 2
    return np.concatenate([chains[:, :half], chains[:, -half:]])


def _scores(draws: np.ndarray) -> np.ndarray:
    """Normal scores of the ranks, of which equal draws share the mean. SciPy's `rankdata` is slow to import."""
    _, place, ties = np.unique(draws, return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return ndtri((ranks[place].reshape(draws.shape) - 3 / 8) / (draws.size + 1 / 4))


def assess(model: Model, parts: list[Values]) -> Quality:
    """Judge the mixing of every reported number. Each part of a mixture is judged alone, and their errors add up."""
    found: tuple[Values, Values, Values] = ({}, {}, {})
    for name, output in ordered_outputs(model, parts[0]):
        shape, sizes = parts[0][name].shape[2:], np.array([part[name].shape[1] for part in parts])
        figures = np.full((3, *shape), np.nan)
        for element in map(tuple, np.argwhere(np.broadcast_to(output.shown, shape))):
            each = np.array([_judged(np.asarray(part[name][(slice(None), slice(None), *element)])) for part in parts])
            if (seen := ~np.isnan(each[:, 0])).any():
                shares = sizes[seen] / sizes[seen].sum()
                figures[(slice(None), *element)] = shares @ each[seen, 0], *(1 / (shares**2 @ (1 / each[seen, 1:])))
        for by_name, values in zip(found, figures, strict=True):
            by_name[name] = np.asarray(values)

    def extreme(figures: Values, sign: int, default: float) -> tuple[float, str]:
        known = [(float(np.nanmax(sign * x)), name) for name, x in figures.items() if not np.isnan(x).all()]
        value, name = max(known, default=(sign * default, "every quantity"))
        return sign * value, name

    return Quality(*found, extreme(found[0], 1, np.inf), extreme(found[1], -1, 0.0), extreme(found[2], -1, 0.0))


def _judged(chains: np.ndarray) -> tuple[float, float, float]:
    finite = np.isfinite(chains)
    # What varies only by rounding has no mixing to judge.
    if finite.mean() < 1 - MAX_MISSING or np.ptp(chains[finite]) <= 1e-12 * np.abs(chains[finite]).max():
        return np.nan, np.nan, np.nan
    chains = np.where(finite, chains, chains[finite].max())
    with np.errstate(all="ignore"):
        return rank_r_hat(chains), bulk_ess(chains), tail_ess(chains)


def advice(quality: Quality, diverging: float) -> list[Message]:
    """What is wrong with a run and what to do; empty for a good one."""
    faults = []
    if quality.worst_r_hat[0] > MAX_R_HAT:
        r_hat, name = quality.worst_r_hat
        faults.append(Message("chains_disagree", r_hat=r_hat, name=name, limit=MAX_R_HAT))
    if quality.least_ess[0] < MIN_ESS:
        ess, name = quality.least_ess
        faults.append(Message("few_effective_draws", ess=ess, name=name, limit=MIN_ESS))
    elif quality.least_tail_ess[0] < MIN_ESS:
        ess, name = quality.least_tail_ess
        faults.append(Message("few_draws_in_tails", ess=ess, name=name, limit=MIN_ESS))
    if diverging >= MAX_DIVERGING:
        faults.append(Message("transitions_diverged", share=diverging))
    return faults

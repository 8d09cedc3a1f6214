"""NUTS for Gedamke-Hoenig against the posterior by brute force."""

from itertools import pairwise

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from said import Said
from scipy.special import ndtr, softmax

import lime_jax as lj
from lime_jax.models.mean_length.equations import MeanLengthData, mean_length
from lime_jax.models.mean_length.posterior import modes

LINF, K, LC, FISH = 80.0, 0.3, 30.0, 100.0
YEARS = np.arange(1995.0, 2020.0)
DATA = MeanLengthData(YEARS, YEARS, YEARS, LC)


def rise_and_fall():
    """Z rises and falls again, so that a model with one change has a mode at each."""
    means = mean_length([0.45, 0.65, 0.45], [2002.0, 2010.0], {"linf": LINF, "k": K}, DATA)
    return means + 0.7 * np.random.default_rng(3).standard_normal(len(YEARS))


def posterior_of(means, changes, priors):
    table = pd.DataFrame({"year": YEARS.astype(int), "mean_length": means, "n": FISH})
    life = {"linf": LINF, "k": K, "m": 0.2}
    stock = lj.Stock(mean_lengths=table, life_history=life, mean_length={"lc": LC, "change_points": changes})
    return lj.sample(lj.GedamkeHoenig(stock), priors=priors, progress=False)


def by_tempering(means, changes, size=12_000):
    """Draws of (change years, Z, Linf, k): particles from the prior, moved as the likelihood is turned up."""
    random = np.random.default_rng(0)
    medians, sds = np.array([*[(0.5, 1)] * (changes + 1), (LINF, 0.03), (K, 0.15), (12.5, 2)]).T

    def natural(x):
        return np.column_stack([np.sort(1995 + 23 * ndtr(x[:, :changes])), medians * np.exp(sds * x[:, changes:])])

    def log_likelihood(x):
        *own, linf, k, sigma = natural(x).T[..., None]
        z = np.array(own[changes:])
        errors = mean_length(list(z), own[:changes], {"linf": linf, "k": k}, DATA) - means
        total = (-0.5 * FISH * (errors / sigma) ** 2 - np.log(sigma)).sum(axis=1)
        return np.where(((z > 0.01) & (z < 5)).all(axis=(0, 2)), total, -1e30)

    x = random.standard_normal((size, 2 * changes + 4))
    fit, powers = log_likelihood(x), np.append(0, np.geomspace(1e-4, 1, 30))
    for last, power in pairwise(powers):
        kept = random.choice(size, size, p=softmax((power - last) * fit))
        x, fit = x[kept], fit[kept]
        for _ in range(60 if power == 1 else 10):
            trial = x + random.choice([0.1, 0.3, 0.6], (size, 1)) * (random.permutation(x) - random.permutation(x))
            new = log_likelihood(trial)
            moves = np.log(random.random(size)) < power * (new - fit) - 0.5 * (trial**2 - x**2).sum(axis=1)
            x[moves], fit[moves] = trial[moves], new[moves]
    return natural(x)[:, :-1]


def test_modes_are_found_with_their_shares():
    random = np.random.default_rng(0)
    found = modes(np.concatenate([random.normal(2001, 0.8, 3000), random.normal(2010, 1.5, 1000)]))
    np.testing.assert_allclose(found, [(2001, 0.75), (2010, 0.25)], atol=0.5)
    assert found[0][1] == pytest.approx(0.75, abs=0.01)
    assert len(modes(random.normal(2005, 3, 4000))) == 1


@pytest.mark.slow
@pytest.mark.parametrize("changes", [1, 2])
def test_the_posterior_is_the_one_found_by_brute_force(changes):
    means = rise_and_fall()
    priors = {
        name: dist.LogNormal(np.log(x), sd) for name, x, sd in (("linf", LINF, 0.03), ("k", K, 0.15), ("m", 0.2, 0.3))
    }
    posterior = posterior_of(means, changes, priors)
    assert posterior.converged
    wanted = by_tempering(means, changes)
    count = posterior.draws["k"].size
    drawn = np.column_stack([posterior.draws[name].reshape(count, -1) for name in ("change_year", "z", "linf", "k")])
    shares = np.array([0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975])
    for own, other in zip(drawn.T, wanted.T, strict=True):
        np.testing.assert_allclose((other[:, None] < np.quantile(own, shares)).mean(axis=0), shares, atol=0.04)
    assert np.log(posterior.draws["m"]).std() == pytest.approx(0.3, rel=0.1)
    assert (Said("change_year_has_modes") in posterior.warnings) == (changes == 1)

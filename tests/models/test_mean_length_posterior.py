"""NUTS for Gedamke-Hoenig against the posterior by brute force."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import lime_jax as lj
from lime_jax.models.mean_length.density import MeanLengthData, mean_length
from lime_jax.models.mean_length.posterior import modes

LINF, K, LC, FISH = 80.0, 0.3, 30.0, 100.0
YEARS = np.arange(1995.0, 2020.0)
DATA = MeanLengthData(YEARS, YEARS, YEARS, LC)


def two_steps():
    """Two like steps in Z, so that a model with one change has a mode at each."""
    means = mean_length([0.4, 0.56, 0.77], [2001.0, 2011.5], {"linf": LINF, "k": K}, DATA)
    return means + 0.5 * np.random.default_rng(3).standard_normal(len(YEARS))


def posterior_of(means, changes, priors):
    table = pd.DataFrame({"year": YEARS.astype(int), "mean_length": means, "n": FISH})
    life = {"linf": LINF, "k": K, "m": 0.2}
    stock = lj.Stock(mean_lengths=table, life_history=life, mean_length={"lc": LC, "change_points": changes})
    return lj.sample(lj.GedamkeHoenig(stock), priors=priors, progress=False)


def by_importance(means, changes, batches):
    """Weighted draws of (change years, Z, Linf, k). Only Z is not drawn from its prior; sigma is summed on a grid."""
    random, size, sigma = np.random.default_rng(0), 100_000, np.geomspace(2, 30, 40)
    sigma_weight = np.exp(-0.5 * (np.log(sigma / 12.5) / 2) ** 2) / sigma ** len(YEARS)
    draws, weights = [], []
    for _ in range(batches):
        years = np.sort(random.uniform(1995, 2018, (changes, size, 1)), axis=0)
        linf, k = (x * random.lognormal(0, sd, (size, 1)) for x, sd in ((LINF, 0.03), (K, 0.15)))
        deviates = random.standard_t(3, (changes + 1, size, 1))
        centre = np.linspace(means[:5].mean(), means[-5:].mean(), changes + 1)[:, None, None]
        z = np.clip(k * (linf - centre) / (centre - LC) * np.exp(np.clip(0.15 * deviates, -9, 9)), 1e-3, 50)
        log_ratio = (-0.5 * np.log(z / 0.5) ** 2 + 2 * np.log1p(deviates**2 / 3)).sum(axis=0)[:, 0]
        squares = FISH * ((mean_length(list(z), list(years), {"linf": linf, "k": k}, DATA) - means) ** 2).sum(axis=1)
        allowed = ((z > 0.01) & (z < 5)).all(axis=0)[:, 0]
        weights.append(allowed * np.exp(log_ratio) * (np.exp(-0.5 * squares[:, None] / sigma**2) @ sigma_weight))
        draws.append(np.concatenate([years, z, [linf, k]])[..., 0].T)
    weights = np.concatenate(weights)
    return np.concatenate(draws), weights / weights.sum()


def test_modes_are_found_with_their_shares():
    random = np.random.default_rng(0)
    found = modes(np.concatenate([random.normal(2001, 0.8, 3000), random.normal(2010, 1.5, 1000)]))
    np.testing.assert_allclose(found, [(2001, 0.75), (2010, 0.25)], atol=0.5)
    assert found[0][1] == pytest.approx(0.75, abs=0.01)
    assert len(modes(random.normal(2005, 3, 4000))) == 1


@pytest.mark.slow
@pytest.mark.parametrize("changes", [1, 2])
def test_the_posterior_is_the_one_found_by_brute_force(changes):
    means = two_steps()
    priors = {
        name: dist.LogNormal(np.log(x), sd) for name, x, sd in (("linf", LINF, 0.03), ("k", K, 0.15), ("m", 0.2, 0.3))
    }
    posterior = posterior_of(means, changes, priors)
    assert posterior.converged
    wanted, weights = by_importance(means, changes, 10 * changes**2)
    assert 1 / (weights @ weights) > 1000
    count = posterior.draws["k"].size
    drawn = np.column_stack([posterior.draws[name].reshape(count, -1) for name in ("change_year", "z", "linf", "k")])
    shares = np.array([0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975])
    for own, other in zip(drawn.T, wanted.T, strict=True):
        np.testing.assert_allclose(weights @ (other[:, None] < np.quantile(own, shares)), shares, atol=0.04)
    assert np.log(posterior.draws["m"]).std() == pytest.approx(0.3, rel=0.1)
    assert any("several modes" in warning for warning in posterior.warnings) == (changes == 1)

"""Small models with exact answers."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import lime_jax as lj

PERSISTENCE = 0.7


def state_space_density(p, y):
    x = p["state"]
    return {
        "states": norm.logpdf(x[0], 0, p["process_sd"])
        + norm.logpdf(x[1:], PERSISTENCE * x[:-1], p["process_sd"]).sum(),
        "observations": norm.logpdf(y, p["mean"] + x, p["noise_sd"]),
    }


def state_space_derived(p, y):
    return {"last_level": p["mean"] + p["state"][-1], "ratio": p["process_sd"] / p["noise_sd"]}


def state_space(y):
    parameters = {
        "mean": lj.Parameter(0.0),
        "process_sd": lj.Parameter(1.0, transform="log"),
        "noise_sd": lj.Parameter(1.0, transform="log"),
        "state": lj.Parameter(np.zeros(len(y)), random=True),
    }
    return lj.Model(parameters, state_space_density, data=y, derived=state_space_derived)


def state_space_series(seed, length=40):
    random, x = np.random.default_rng(seed), [0.0]
    for _ in range(length):
        x.append(PERSISTENCE * x[-1] + 0.8 * random.normal())
    return 2 + np.array(x[1:]) + 0.7 * random.normal(size=length)


def kalman(working, y):
    """The exact negative log-likelihood, and the last state's filtered mean and variance."""
    mean, process_sd, noise_sd = working[0], *np.exp(working[1:])
    state = variance = nll = 0.0
    for observed in y:
        state, variance = PERSISTENCE * state, PERSISTENCE**2 * variance + process_sd**2
        total, surprise = variance + noise_sd**2, observed - mean - state
        nll += 0.5 * (np.log(2 * np.pi * total) + surprise**2 / total)
        state, variance = state + variance / total * surprise, variance * (1 - variance / total)
    return nll, state, variance


def normal_density(p, y):
    return norm.logpdf(y, p["mu"], p["sd"])


def normal_draw(key, p, y):
    return p["mu"] + p["sd"] * jax.random.normal(key, jnp.shape(y))


def normal_mean(y, mu=3.0, sd=2.0):
    """A mean with known SD: its estimate is the average, with standard error sd / √n."""
    parameters = {"mu": lj.Parameter(mu), "sd": lj.Parameter(sd, transform="log", fixed=True)}
    return lj.Model(parameters, normal_density, data=np.asarray(y, float), simulate=normal_draw, name="mean")


def central_slopes(function, x, step=1e-4):
    return np.array([(function(x + step * e) - function(x - step * e)) / (2 * step) for e in np.eye(len(x))])

"""Six of TMB's examples and a long random walk, written from their equations as plain log densities."""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import lime_jax as lj

Arrays = dict[str, Any]
PEER_TEMPLATES = Path(__file__).resolve().parent / "peers" / "tmb"


def thetalog(p: Arrays, data: Arrays) -> Any:
    x = p["x"]
    mean = x[:-1] + jnp.exp(p["log_r"]) * (1 - jnp.exp((x[:-1] - p["log_k"]) * jnp.exp(p["log_theta"])))
    process = norm.logpdf(x[1:], mean, jnp.exp(p["log_process_var"] / 2))
    return process.sum() + norm.logpdf(data["y"], x, jnp.exp(p["log_obs_var"] / 2)).sum()


def _thresholds(p: Arrays) -> Any:
    return p["kappa"][0] + jnp.append(0.0, jnp.cumsum(jnp.exp(p["kappa"][1:])))


def socatt(p: Arrays, data: Arrays) -> Any:
    y, thresholds = data["y"], _thresholds(p)
    eta = data["covariates"] @ p["b"] + jnp.exp(p["log_sigma"]) * p["u"][data["group"]]
    upper = jnp.where(y < 6, jax.nn.sigmoid(thresholds[jnp.minimum(y, 5)] - eta), 1.0)
    lower = jnp.where(y > 0, jax.nn.sigmoid(thresholds[jnp.maximum(y - 1, 0)] - eta), 0.0)
    return norm.logpdf(p["u"]).sum() + jnp.log(upper - lower + 1e-20).sum()


def _sam_state(p: Arrays, data: Arrays) -> tuple[Any, Any, Any]:
    numbers, log_f = p["states"][:, :7], p["states"][:, 7:][:, data["f_of_age"]]
    return numbers, log_f, (jnp.exp(numbers) * data["maturity"] * data["weight"]).sum(axis=1)


def sam(p: Arrays, data: Arrays) -> Any:
    n, log_f, ssb = _sam_state(p, data)
    z = jnp.exp(log_f) + data["natural_mortality"]
    steps, rho = jnp.diff(p["states"][:, 7:], axis=0) / jnp.exp(p["log_sd_f"]), p["rho"]
    squares = ((steps**2).sum() - rho / (1 + 5 * rho) * (steps.sum(axis=1) ** 2).sum()) / (1 - rho)
    log_det = 12 * p["log_sd_f"] + 5 * jnp.log1p(-rho) + jnp.log1p(5 * rho)
    fishing = -0.5 * (squares + len(steps) * (log_det + 6 * np.log(2 * np.pi)))

    left = (n - z)[:-1]
    recruits = p["log_a"] + jnp.log(ssb[:-1]) - jnp.log1p(jnp.exp(p["log_b"]) * ssb[:-1])
    mean = jnp.column_stack([recruits, left[:, :5], jnp.log(jnp.exp(left[:, 5]) + jnp.exp(left[:, 6]))])
    numbers = norm.logpdf(n[1:], mean, jnp.exp(p["log_sd_n"])[data["sd_n_of_age"]]).sum()

    caught = n + log_f - jnp.log(z) + jnp.log1p(-jnp.exp(-z))
    surveyed = n - data["survey_time"] * z + p["log_q"][data["q_of_age"]]
    fleet, age = data["obs_fleet"], data["obs_age"]
    expected = jnp.stack([caught, surveyed])[fleet, data["obs_year"], age]
    sd = jnp.exp(p["log_sd_obs"])[data["sd_obs_of_fleet_age"][fleet, age]]
    return fishing + numbers + norm.logpdf(jnp.log(data["obs_value"]), expected, sd).sum()


def ar1xar1(p: Arrays, data: Arrays) -> Any:
    eta, counts = p["eta"], data["counts"]
    field = lj.densities.Separable(*(lj.densities.AR1(jnp.tanh(p[name])) for name in ("atanh_phi2", "atanh_phi1")))
    return field.log_prob(eta) + (counts * eta - jnp.exp(eta) - jax.lax.lgamma(counts + 1.0)).sum()


def sdv_multi(p: Arrays, data: Arrays) -> Any:
    h, phi, sigma = p["h"], p["phi"], jnp.exp(p["log_sigma"])
    process = norm.logpdf(h[0], 0, sigma / jnp.sqrt(1 - phi**2)).sum() + norm.logpdf(h[1:], phi * h[:-1], sigma).sum()
    triangle = jnp.eye(3).at[np.tril_indices(3, -1)].set(p["lower_triangle"])
    root = triangle / jnp.linalg.norm(triangle, axis=1, keepdims=True)
    log_sd = (p["mu"] + h) / 2
    whitened = (data["y"] * jnp.exp(-log_sd)) @ jnp.linalg.inv(root).T
    return process + norm.logpdf(whitened).sum() - log_sd.sum() - len(h) * jnp.log(jnp.diag(root)).sum()


def orange_big(p: Arrays, data: Arrays) -> Any:
    beta, u = p["beta"], p["u"]
    mean = (192 + beta[0] + u[..., None]) / (1 + jnp.exp(-(data["age"] - 726 - beta[1]) / (356 + beta[2])))
    trees = -p["log_sigma_u"] - 0.5 * (u / jnp.exp(p["log_sigma_u"])) ** 2
    return trees.sum() + (-p["log_sigma"] - 0.5 * ((data["circumference"] - mean) / jnp.exp(p["log_sigma"])) ** 2).sum()


def walk(p: Arrays, data: Arrays) -> Any:
    x, counts = p["x"], data["counts"]
    steps = norm.logpdf(x[1:], x[:-1], jnp.exp(p["log_sd"])).sum() + norm.logpdf(x[0])
    return steps + (counts * (p["mu"] + x) - jnp.exp(p["mu"] + x) - jax.lax.lgamma(counts + 1.0)).sum()


def walk_data(states: int) -> Arrays:
    random = np.random.default_rng(0)
    level = np.cumsum(random.normal(0, 0.05, states))
    # Folded back on itself, so that counts stay of a size however long the series.
    counts = random.poisson(np.exp(1 + abs((level + 1) % 4 - 2)))
    return {"counts": counts.tolist(), "start": {"mu": 0.0, "log_sd": -1.0}}


# For each: the density, the random effects' name and shape, the derived quantities, and the bounds.
MODELS: dict[str, tuple[Any, ...]] = {
    "thetalog": (thetalog, "x", 200, lambda p, _: {"abundance": jnp.exp(p["x"]), "k": jnp.exp(p["log_k"])}, {}),
    "socatt": (socatt, "u", 264, lambda p, _: {"sigma": jnp.exp(p["log_sigma"]), "thresholds": _thresholds(p)}, {}),
    "sam": (
        sam, "states", (50, 13),
        lambda p, data: {"ssb": _sam_state(p, data)[2], "fbar": jnp.exp(_sam_state(p, data)[1][:, 1:4]).mean(axis=1)},
        {"rho": (0.01, 0.99)},
    ),
    "ar1xar1": (
        ar1xar1, "eta", (50, 50),
        lambda p, _: {"total": jnp.exp(p["eta"]).sum(), **{f"phi{i}": jnp.tanh(p[f"atanh_phi{i}"]) for i in (1, 2)}},
        {},
    ),
    "sdv_multi": (
        sdv_multi, "h", (945, 3),
        lambda p, _: {"sigma": jnp.exp(p["log_sigma"]), "last_sd": jnp.exp((p["mu"] + p["h"][-1]) / 2)},
        {"phi": (-0.99, 0.99), "log_sigma": (-3, 3), "mu": (-3, 3), "lower_triangle": (-5, 5)},
    ),
    "orange_big": (
        orange_big, "u", (1000, 5),
        lambda p, _: {"sigma": jnp.exp(p["log_sigma"]), "sigma_u": jnp.exp(p["log_sigma_u"])},
        {"beta": (-10, 10), "log_sigma": (-5, 5), "log_sigma_u": (-5, 5)},
    ),
    "walk": (walk, "x", None, None, {}),
}  # fmt: skip


def model_of(name: str, given: Arrays) -> lj.Model:
    density, effects, shape, derived, bounds = MODELS[name]
    parameters = {}
    for key, value in given["start"].items():
        lower, upper = bounds.get(key, (None, None))
        parameters[key] = lj.Parameter(np.asarray(value, float), lower=lower, upper=upper)
    parameters[effects] = lj.Parameter(np.zeros(shape or len(given["counts"])), random=True)
    data = {key: np.asarray(value) for key, value in given.items() if key != "start"}
    return lj.Model(parameters, density, data=data, derived=derived, name=name)

"""What release 55bcda6 was given when it stored the files beside this one."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm

import lime_jax as lj

RELEASE = Path(__file__).parent / "55bcda6"
METHODS = {
    "lime": ("Lime", "snapper"),
    "lbspr": ("Lbspr", "snapper"),
    "gedamke-hoenig": ("GedamkeHoenig", "snapper"),
    "beverton-holt": ("BevertonHolt", "snapper"),
    "catch-at-age": ("CatchAtAge", "grouper"),
    "production": ("Production", "tuna"),
}
FORMER_DEFAULTS = {"production": {"production.process_error": False}, "lime": {"lime.steps_per_year": 1}}
STUDY = dict(replicates=6, chunk=3, seed=5, progress=False)
LIME_STUDY = dict(
    replicates=4,
    chunk=2,
    progress=False,
    overrides={
        "factors.life_history": ["medium"],
        "factors.scenario": ["one_way"],
        "factors.data": ["lc1"],
        "factors.estimator": ["lime"],
    },
)
EVALUATION = dict(rules=["status_quo", "cpue_slope_5"], replicates=6, seed=5, progress=False)


def stock_file(name):
    return RELEASE / "stocks" / f"{name}.toml"


def model_of(method):
    model, stock = METHODS[method]
    return getattr(lj, model)(lj.read_stock(stock_file(stock), FORMER_DEFAULTS.get(method)))


def walk_density(p, survey):
    level = p["level"]
    return {
        "start": norm.logpdf(level[0], 0.0, 2.0),
        "walk": norm.logpdf(level[1:], level[:-1] + p["drift"], p["step_sd"]),
        "survey": norm.logpdf(survey, level, p["survey_sd"]),
    }


def walk_derived(p, survey):
    return {"abundance": jnp.exp(p["level"])}


def own_model():
    """A random walk seen with noise."""
    survey = np.array([0.1, -0.2, 0.3, 0.5, 0.2, -0.4, -0.7, -0.5, -1.1, -0.9, -1.4, -1.2])
    return lj.Model(
        {
            "drift": lj.Parameter(0.0),
            "step_sd": lj.Parameter(0.3, transform="log"),
            "survey_sd": lj.Parameter(0.15, transform="log", fixed=True),
            "level": lj.Parameter(np.zeros(12), random=True),
        },
        walk_density,
        data=survey,
        derived=walk_derived,
        outputs={"abundance": lj.Output("log", {"year": np.arange(2000, 2012)})},
    )


def stock_with(overrides):
    return lj.read_stock(stock_file("grouper"), overrides)


def live_results():
    """Builders of the public objects that are never stored."""
    return {
        "Stock": lambda: stock_with({}),
        "Solution": lambda: lj.load(RELEASE / "production.json").solution,
        "Comparison": lambda: lj.compare(lj.read_stock(stock_file("snapper")), methods=["beverton-holt"]),
        "Diagnostics": lambda: lj.diagnose(lj.load(RELEASE / "production.json"), "residuals", progress=False),
        "Projection": lambda: lj.project(lj.load(RELEASE / "production.json"), years=3, draws=50),
        "Advice": lambda: lj.advise(stock_with({}), draws=100),
    }


TUNA = [stock_file("tuna"), "--method", "production"]
COMMANDS = {
    "check": ["check", stock_file("grouper")],
    "fit": ["fit", *TUNA],
    "compare": ["compare", stock_file("snapper"), "--method", "beverton-holt"],
    "advise": ["advise", stock_file("grouper"), "--draws", 100],
    "project": ["project", RELEASE / "production.json", "--years", 3, "--draws", 50],
    "study": ["study", stock_file("study"), "--replicates", 6, "--chunk", 3],
    "mse": ["mse", "queen-triggerfish", "--rule", "status_quo", "--replicates", 6],
    "diagnose": ["diagnose", *TUNA, "--peels", 2, "--starts", 2, "--replicates", 10, "--simulations", 20],
    "sample": ["sample", *TUNA, "--draws", 60, "--warmup", 200, "--chains", 2],
    "demo": ["demo"],
}


def sampled_model():
    """One year of lengths keeps the stored posterior small."""
    return lj.Lime(lj.read_stock(stock_file("snapper"), {"data.first_year": 2024}))

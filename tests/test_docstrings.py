"""Every public name and method says what it takes and returns, and shows an example that runs."""

import doctest
import inspect
import json
import re
import shutil
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm

import lime_jax as lj


def public_objects(module=lj, prefix=""):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value) and not callable(value):
            yield from public_objects(value, f"{name}.")
        elif callable(value):
            yield prefix + name, value


def public_methods():
    """Each where it is first defined. A model's methods are hooks for the engine, apart from `with_priors`."""
    found = {"Model.with_priors": lj.Model.with_priors}
    for _, kind in public_objects():
        if not inspect.isclass(kind) or issubclass(kind, lj.Model):
            continue
        for name, _ in inspect.getmembers(kind, lambda m: inspect.isfunction(m) or inspect.ismethod(m)):
            first = [owner for owner in kind.__mro__ if name in vars(owner)][-1]
            if not name.startswith("_") and first.__module__.startswith("lime_jax"):
                found[f"{first.__name__}.{name}"] = getattr(first, name)
    return found


def missing_parts(value):
    text = inspect.getdoc(value) or ""
    needed = ["Example"]
    if set(inspect.signature(value).parameters) - {"self", "cls"}:
        needed.append("(Args|Attributes)" if inspect.isclass(value) else "Args")
    if not inspect.isclass(value) and inspect.signature(value).return_annotation not in (None, "None"):
        needed.append("Returns")
    return [part for part in needed if not re.search(rf"^{part}s?:", text, re.MULTILINE)]


PUBLIC = dict(public_objects()) | public_methods()


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_is_whole(name):
    assert not missing_parts(PUBLIC[name])


def test_a_bare_docstring_is_caught():
    def bare(x) -> int:
        """Only a summary."""

    assert missing_parts(bare) == ["Example", "Args", "Returns"]


STOCKS = Path(__file__).parent / "release" / "55bcda6" / "stocks"
OTHER_STOCK = dict.fromkeys(("Advice", "advise", "CatchAtAge"), "grouper") | {"Production": "tuna"}
OF_THE_WALK = ("Fit.covariance", "Fit.one_step_ahead")


def walk_density(p, survey):
    steps = norm.logpdf(p["level"][1:], p["level"][:-1] + p["drift"], p["step_sd"])
    return {"start": norm.logpdf(p["level"][0], 0.0, 2.0), "walk": steps}


def walk_effects(key, p, survey):
    return {"level": jnp.cumsum(p["drift"] + p["step_sd"] * jax.random.normal(key, survey.shape))}


def walk_seen(p, survey):
    return {"survey": lj.observations.Normal(survey, p["level"], p["survey_sd"])}


def walk_abundance(p, survey):
    return {"abundance": jnp.exp(p["level"])}


@pytest.fixture(scope="module")
def names(demo_fit):
    """What the examples take as given. `model` is the random walk of the guide to your own model."""
    import arviz
    import numpyro

    parameters = {
        "drift": lj.Parameter(0.0),
        "step_sd": lj.Parameter(0.3, "log"),
        "survey_sd": lj.Parameter(0.15, "log", fixed=True),
        "level": lj.Parameter(np.zeros(12), random=True),
    }
    functions = {"observations": walk_seen, "derived": walk_abundance, "draw_effects": walk_effects}
    model = lj.Model(parameters, walk_density, data=np.cumsum(np.random.default_rng(0).normal(0, 0.4, 12)), **functions)
    numbers = dict.fromkeys(("atanh_phi", "phi", "sd", "kappa", "step_sd", "by_year", "by_age", "theta", "size"), 0.5)
    table = np.ones((3, 3))
    return {
        **{"lj": lj, "np": np, "pd": pd, "jax": jax, "jnp": jnp, "json": json, "arviz": arviz, "numpyro": numpyro},
        "model": model,
        "fit": demo_fit,
        "result": demo_fit,
        "checks": lj.diagnose(demo_fit, ["sensitivity"]),
        "posterior": lj.sample(model, chains=2, draws=100),
        "p": numbers | {"deviates": table[0], "field": table[0], "level": table[0]},
        "data": {"counts": table, "edges": np.arange(4.0), "catch": table[0], "y": table[0]},
        **{"identity": np.eye(3), "laplacian": 3 * np.eye(3) - 1, "proportions": table / 3},
        **{"catch": table[0], "catch_at_age": table, "years": np.arange(2020, 2025)},
    }


@pytest.mark.slow
def test_every_example_runs(names, demo_file, tmp_path, monkeypatch):
    """Where an example shows its value, that is checked too."""
    monkeypatch.chdir(shutil.copytree(STOCKS, tmp_path / "stocks"))
    shutil.copy(demo_file.with_name("lengths.csv"), ".")
    lengths = pd.read_csv("lengths.csv")
    pd.concat([lengths.assign(species=name) for name in ("Snapper", "Grouper")]).to_csv("mixed.csv", index=False)
    Path("traits.csv").write_text("species,linf,k,m\nSnapper,64.6,0.21,0.38\nGrouper,70,0.18,0.3\n")
    Path("mixed.toml").write_text('[data]\nlengths = "mixed.csv"\ntraits = "traits.csv"\nbin_labels = "mid"\n')
    Path("results").mkdir()
    names["fit"].save("results/fit.json")
    for name, value in PUBLIC.items():
        shutil.copy(f"{OTHER_STOCK[name]}.toml" if name in OTHER_STOCK else demo_file, "stock.toml")
        own = names | {"stock": lj.read_stock("stock.toml")}
        own |= {"fit": lj.fit(names["model"])} if name in OF_THE_WALK else {}
        own |= {"p": names["p"] | {"deviates": np.ones((3, 3))}} if name == "densities.Separable" else {}
        examples = doctest.DocTestParser().get_examples(inspect.getdoc(value))
        assert examples, name
        for example in examples:
            if example.want.strip():
                assert repr(eval(example.source, own)) == example.want.strip(), name
            else:
                exec(compile(example.source, name, "exec"), own)

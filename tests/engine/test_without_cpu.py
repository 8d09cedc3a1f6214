"""`JAX_PLATFORMS=cuda` leaves JAX no CPU backend. The default device stands in for the accelerator here."""

from types import SimpleNamespace

import jax
import numpy as np
import pytest
from jax.scipy.stats import norm

import lime_jax as lj
from lime_jax.engine.runtime import programs


@pytest.fixture
def fresh_device():
    def forget():
        for remembered in (programs.cpu, programs.compiler_options):
            remembered.cache_clear()

    forget()
    yield
    forget()


def test_a_single_fit_runs_on_the_default_device(monkeypatch, fresh_device):
    local_devices, refused = jax.local_devices, []

    def without_cpu(backend=None):
        if backend == "cpu":
            refused.append(backend)
            raise RuntimeError("Unknown backend cpu. Available backends are ['cuda']")
        return local_devices()

    monkeypatch.setattr(jax, "local_devices", without_cpu)
    model = lj.Model({"mean": lj.Parameter(0.0)}, lambda p, x: {"x": norm.logpdf(x, p["mean"])}, data=np.arange(4.0))
    assert lj.fit(model).solution.estimates["mean"] == pytest.approx(1.5) and refused


def test_an_accelerator_gets_no_options_meant_for_the_cpu(monkeypatch, fresh_device):
    monkeypatch.setattr(jax, "local_devices", lambda backend=None: [SimpleNamespace(platform="gpu")])
    monkeypatch.setattr(jax, "default_device", lambda device: jax.enable_x64())
    assert programs.compiler_options("tuned") == {}

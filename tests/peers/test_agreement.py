"""Agreement with R LIME (TMB), MLZ and LBSPR on simulated stocks. README.md says how their numbers were obtained."""

import json
from pathlib import Path

import numpy as np
import pytest

import lime_jax as lj

HERE = Path(__file__).parent


def expected(peer):
    return json.loads((HERE / peer / "expected.json").read_text(encoding="utf-8"))


def stock(peer, overrides=None):
    return lj.read_stock(HERE / peer / "stock.toml", overrides)


def assert_agrees(fit, name, peer, relative=0.0, absolute=0.0, se_relative=None):
    ours = fit.estimates[fit.estimates["name"] == name]
    assert list(ours.estimate) == pytest.approx(peer[name]["estimate"], rel=relative, abs=absolute), name
    if se_relative:
        np.testing.assert_allclose(ours.se, peer[name]["se"], rtol=se_relative, err_msg=f"SE of {name}")


def test_lime_agrees_with_tmb():
    fit, peer = lj.fit(lj.Lime(stock("lime"))), expected("lime")
    assert fit.converged and fit.nll == pytest.approx(peer["nll"], abs=1e-4)
    for name in peer["estimates"]:
        assert_agrees(fit, name, peer["estimates"], relative=2e-3, absolute=1e-5, se_relative=0.02)


@pytest.mark.parametrize("peer", expected("mlz"), ids=lambda peer: f"{peer['change_points']} changes")
def test_gedamke_hoenig_agrees_with_mlz(peer):
    fit = lj.fit(lj.GedamkeHoenig(stock("mlz", {"mean_length.change_points": peer["change_points"]})))
    assert fit.converged and fit.nll == pytest.approx(peer["nll"], abs=1e-3)
    assert_agrees(fit, "z", peer["estimates"], relative=5e-3, se_relative=0.03)
    assert_agrees(fit, "sigma", peer["estimates"], relative=1e-3)
    if peer["change_points"]:
        assert_agrees(fit, "change_year", peer["estimates"], absolute=0.05)


def test_lbspr_agrees_with_the_r_package():
    fit, peer = lj.fit(lj.Lbspr(stock("lbspr"))), expected("lbspr")["estimates"]
    assert fit.converged
    assert_agrees(fit, "spr", peer, absolute=0.005)
    for name in ("f_over_m", "selectivity_l50", "selectivity_l95"):
        assert_agrees(fit, name, peer, relative=0.04, absolute=0.005)

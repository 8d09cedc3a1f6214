"""The cut in fishing that goes with a size which is not safe alone, against the per-recruit loop."""

import numpy as np
import pandas as pd
import pytest
from per_recruit import LENGTH, LIFE, by_loop, curve, equilibrium_stock, last, sampled

import lime_jax as lj
from lime_jax.reporting import decision

KNOWN = {"life_history": "known", "selectivity": "logistic"}
HEAVY = 0.9 * curve(20, 25)
DYING = 0.8  # of released fish, so that no minimum length can spare many


def true_spr(length, effort):
    return by_loop(LIFE, effort * HEAVY * np.where(length < LENGTH, 1, DYING))[0]


@pytest.fixture(scope="module")
def mixed_file(tmp_path_factory):
    """Two species that are fished alike, one of half the other's length."""
    folder, caught = tmp_path_factory.mktemp("mixed"), by_loop(LIFE, HEAVY)[2]
    lengths, scales = np.random.default_rng(0).choice(LENGTH, 2000, p=caught / caught.sum()), {"Small": 0.5, "Large": 1}
    fish = [pd.DataFrame({"year": 2024, "species": name, "length": lengths * x}) for name, x in scales.items()]
    pd.concat(fish).round(1).to_csv(folder / "fish.csv", index=False)
    traits = "".join(f"{name},{60 * x},0.2,0.25,{33 * x}\n" for name, x in scales.items())
    (folder / "traits.csv").write_text(f"species,linf,k,m,l50\n{traits}")
    (folder / "reef.toml").write_text(
        '[data]\nlengths = "fish.csv"\ntraits = "traits.csv"\n[reference_points]\nspr_target = 0.7\nspr_limit = 0.6\n'
        '[integrated]\nlife_history = "known"\nselectivity = "logistic"\n'
    )
    return folder / "reef.toml"


def test_the_cut_is_about_the_least_that_truly_lifts_spr_over_its_limit():
    lengths = sampled(by_loop(LIFE, HEAVY)[2])
    result = lj.assess(equilibrium_stock(0, LIFE, lengths, integrated=KNOWN, management={"release_mortality": DYING}))
    options = lj.measures(result).options
    alone, cut = options["minimum_length"], options["less_fishing_and_minimum_length"]
    length, effort = cut["length"], cut["effort"]
    assert length == alone["length"] and alone["p_above_limit"] < 0.5 and cut["p_above_limit"] >= 0.75
    assert true_spr(length, effort) > 0.3 > true_spr(length, effort + 0.2)
    assert 1 + cut["change_at_first"] == pytest.approx(effort * (1 + alone["change_at_first"]))
    proposed = lj.measures(result, minimum_length=length or None, effort=effort)
    assert last(proposed, "proposed_spr").estimate > 0.3
    headline = decision.recommended("less_fishing_and_minimum_length", cut, None)
    assert all(headline in " ".join(str(one).split()) for one in (result, proposed))
    many = lj.assess_many([result.model.stock], progress=False)
    assert many.estimates[["recommended_length", "recommended_effort"]].values.tolist() == [[length, effort]]
    assert f"cut to {effort:.0%}" in str(many)


def test_a_stock_that_is_safe_gets_no_cut():
    options = lj.measures(lj.assess(equilibrium_stock(0.15, integrated=KNOWN))).options
    assert options["minimum_length"]["p_above_limit"] >= 0.75 and not any("effort" in row for row in options.values())


def test_a_mixed_catch_gets_the_cut_and_a_first_page_with_its_main_stock_first(mixed_file):
    shared = lj.measures_many(mixed_file, "species", progress=False)
    assert shared.recommended.startswith("less_fishing_and_") and shared.name == "reef"
    chosen, rows = shared.options[shared.recommended], shared.estimates.query("option == @shared.recommended")
    assert (
        chosen["p_above_limit"] == pytest.approx(rows.weight @ rows.p_above_limit) and chosen["p_above_limit"] >= 0.75
    )
    assert shared.recommended.endswith("gear_l50") and (rows.effort == chosen["effort"]).all()
    moved = 0.9 * curve(chosen["length"], chosen["length"] + 5)
    assert by_loop(LIFE, chosen["effort"] * moved)[0] > 0.6 > by_loop(LIFE, moved)[0]
    sections = [one for one in shared.sections() if one.anchor]
    assert [one.anchor for one in sections[:4]] == ["sizes", "status", "decision", "stocks"]
    assert [row[0] for row in sections[0].blocks[0].body] == ["Large", "Small"]

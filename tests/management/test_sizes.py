"""The recommended size, gears, MSY and the first page, against a per-recruit loop that shares no code with them."""

import json

import numpy as np
import pandas as pd
import pytest
from per_recruit import LENGTH, LIFE, by_loop, curve, equilibrium_stock, last, sampled
from scipy.optimize import minimize_scalar

import lime_jax as lj
from lime_jax.assessment import sizes
from lime_jax.assessment.assess import at_msy
from lime_jax.assessment.overview import _row
from lime_jax.engine.model.definition import problem_of
from lime_jax.models.integrated import quantities
from lime_jax.models.integrated.future import for_draws
from lime_jax.reporting.reports.fits import estimate_tables

F, STEEPNESS, YEARS = 0.6, 0.7, np.arange(2005, 2025)
KNOWN = {"life_history": "known", "selectivity": "logistic"}
ALL_SAMPLED = {"sampled_share": 1}


def settled(killed, kept):
    spr, landed, _ = by_loop(LIFE, killed, kept)
    recruits = (4 * STEEPNESS - (1 - STEEPNESS) / spr) / (5 * STEEPNESS - 1)
    return spr, landed * recruits / 12, spr * recruits


@pytest.fixture(scope="module")
def known():
    catch = pd.DataFrame({"year": YEARS, "catch": 100.0})
    return lj.assess(
        equilibrium_stock(F, LIFE | {"steepness": STEEPNESS}, catch=catch, integrated=KNOWN, history=ALL_SAMPLED)
    )


@pytest.fixture(scope="module")
def some_draws(known):
    """Working vectors, and each one's gear and last F."""
    problem, x = problem_of(known.model), known._drawn(3, np.random.default_rng(0))
    p = problem.unpack(x)
    gears = [(l50, width) for (l50,), (width,) in zip(p["selectivity_l50"], p["selectivity_width"], strict=True)]
    return problem, x, gears, known.model.today(x).f


def test_spr_and_yield_under_a_limit_and_a_new_gear_are_those_of_the_loop(some_draws):
    problem, x, gears, rates = some_draws
    options = sizes.Option(30), sizes.Option(40, release_mortality=0.2), sizes.Option(gear=sizes.GearChange(38))
    found = for_draws(sizes._Settled(options), problem, x)
    for draw, ((l50, width), f) in enumerate(zip(gears, rates, strict=True)):
        met, moved = f * curve(l50, l50 + width), f * curve(38, 38 + width)
        ways = [met * (LENGTH > 30)] * 2, (met * np.where(LENGTH > 40, 1, 0.2), met * (LENGTH > 40)), (moved, moved)
        spr, landed, _ = np.array([settled(*way) for way in ways]).T
        assert found["spr"][draw] == pytest.approx(spr, abs=0.01)
        assert found["yield"][draw] / found["yield"][draw, -1] == pytest.approx(landed / landed[-1], abs=0.02)


def test_msy_and_the_ratios_are_those_of_the_loop(some_draws):
    problem, x, gears, rates = some_draws
    found, drawn = for_draws(at_msy, problem, x), for_draws(_depletion, problem, x)
    for draw, ((l50, width), f) in enumerate(zip(gears, rates, strict=True)):
        gear = curve(l50, l50 + width)
        fmsy = minimize_scalar(
            lambda f, gear=gear: -settled(f * gear, f * gear)[1], bounds=(0.05, 2), options={"xatol": 1e-3}
        ).x
        _, landed, depletion = settled(fmsy * gear, fmsy * gear)
        unfished = by_loop(LIFE, 0 * gear, curve(LIFE["maturity_l50"], LIFE["maturity_l95"]))[1] / 12
        assert found["f_over_fmsy"][draw, -1] == pytest.approx(f / fmsy, rel=0.02)
        assert found["b_over_bmsy"][draw] == pytest.approx(drawn[draw] / depletion, rel=0.02)
        bmsy = found["spawning_biomass"][draw, -1] / found["b_over_bmsy"][draw, -1]
        assert found["msy"][draw] / bmsy == pytest.approx(landed / (depletion * unfished), rel=0.02)


def _depletion(p, data):
    return quantities.derived(p, data)["depletion"]


def test_an_assessment_with_a_catch_has_msy_in_its_unit_and_the_four_chances(known):
    met, mature = last(known, "f").estimate * curve(28, 34), curve(LIFE["maturity_l50"], LIFE["maturity_l95"])
    spawners = 100 * by_loop(LIFE, met, mature)[1] / by_loop(LIFE, met, met)[1]  # that give a catch of 100
    assert last(known, "spawning_biomass").estimate == pytest.approx(spawners, rel=0.2)
    chances = known.estimates[known.estimates.name.str.startswith("p_kobe")].set_index("name").estimate
    assert len(chances) == 4 and chances.sum() == pytest.approx(1) and chances.idxmax() == "p_kobe_red"
    assert last(known, "biomass").estimate > last(known, "spawning_biomass").estimate > 0
    assert known.plot("kobe").axes[0].get_xlabel().startswith("B/BMSY")


def test_fmsy_is_projected_without_a_steepness_and_is_that_of_the_assessment(fishery):
    future = lj.project(fishery, "fmsy", years=2, draws=200)
    assert last(future, "f").estimate == pytest.approx(last(fishery, "fmsy").estimate, rel=0.1)


def test_the_first_page_has_the_true_immature_share_and_a_size_that_truly_gains(known):
    caught = by_loop(LIFE, met := F * curve(28, 34))[2]
    immature = 1 - np.average(curve(LIFE["maturity_l50"], LIFE["maturity_l95"]), weights=caught)
    assert last(known, "immature_share").estimate == pytest.approx(immature, abs=0.015)
    length = last(lj.measures(known), "recommended_length").estimate
    truth = {x: settled(met * np.where(x < LENGTH, 1, 0.1), met * (x < LENGTH)) for x in (0, 35, 40, 45, length)}
    assert truth[length][0] > 0.3 > truth[0][0] and truth[length][1] > 0.9 * max(one[1] for one in truth.values())
    text = " ".join(str(known).split())
    places = [
        text.index(words) for words in ("were immature", "Fishing in 2024", f"length of {length:g}", "Collect next")
    ]
    assert places == sorted(places)


def test_a_status_that_is_mostly_the_priors_is_shown_as_a_range():
    result = lj.assess(equilibrium_stock(0.2, {"max_observed_age": 20}))
    by_year = estimate_tables(result._account)[0]
    assert result._view.vague and "priors" in by_year.caption and "[" not in by_year.body[-1][1]
    assert "priors" in result.plot("status").get_suptitle() and "could be anything" in " ".join(str(result).split())


def test_no_sentence_or_picture_names_the_usual_target_where_the_user_has_another():
    result = lj.assess(equilibrium_stock(F, integrated=KNOWN, reference_points={"spr_target": 0.5, "spr_limit": 0.25}))
    f = last(result, "f_at_target").estimate
    assert by_loop(LIFE, f * curve(28, 34))[0] == pytest.approx(0.5, abs=0.02)
    assert "F40" not in str(result) and "SPR of 40%" not in " ".join(str(result).split())
    assert {text.get_text() for text in result.plot("f").axes[0].texts} == {"F50", "F25"}


def two_gears():
    shapes = {"fine": curve(20, 25), "gaps": curve(33, 38)}
    killed = F / 2 * sum(shapes.values())
    present = by_loop(LIFE, killed)[2] / killed
    return pd.concat(sampled(present * gear, range(2022, 2025)).assign(fleet=name) for name, gear in shapes.items())


def test_every_fleet_can_take_up_the_gear_of_one_in_measures_and_in_the_loop():
    result = lj.assess(equilibrium_stock(0, lengths=two_gears(), integrated=KNOWN))
    by_fleet, by_length = lj.measures(result, gear_of="gaps"), lj.measures(result, gear_l50=33)
    spr = last(by_fleet, "proposed_spr").estimate
    assert (
        spr == pytest.approx(last(by_length, "proposed_spr").estimate, abs=0.03) and spr > last(result).estimate + 0.05
    )
    assert by_fleet.options["proposal"] == pytest.approx(by_fleet.options["gear_of_gaps"])
    plan = {"gear_of": "gaps", "compliance": 1, "implementation_cv": 0, "years": 5}
    overrides = {f"management.{key}": value for key, value in plan.items()}
    tested = lj.mse(result, ["no_change", "proposal"], replicates=40, overrides=overrides, robustness=False)
    looped = tested.trajectories.query("name == 'spr' and year == 2027").set_index("rule")["median"]
    assert looped.proposal == pytest.approx(spr, abs=0.04) and looped.proposal > looped.no_change + 0.05
    assert "the gear of gaps for every fleet" in str(tested) and "Keep today's effort" in str(tested)
    for wrong in ({"gear_of": "gap"}, {"gear_of": "gaps", "gear_l50": 30}, {"gear_l50": 3000}):
        with pytest.raises(lj.InputError):
            lj.measures(result, **wrong)


@pytest.fixture
def mixed_catch(tmp_path):
    """A large species, one of half its length, and one whose Linf is far too low."""
    caught, random = by_loop(LIFE, F * curve(28, 34))[2], np.random.default_rng(0)
    lengths = random.choice(LENGTH, 600, p=caught / caught.sum())
    scales = {"Large": (1, 1), "Small": (0.5, 0.5), "Misread": (1, 0.5)}
    fish = [pd.DataFrame({"year": 2024, "species": name, "length": lengths * x}) for name, (x, _) in scales.items()]
    pd.concat(fish).round(1).to_csv(tmp_path / "fish.csv", index=False)
    traits = "".join(f"{name},{60 * x},0.2,0.25,{33 * x}\n" for name, (_, x) in scales.items())
    (tmp_path / "traits.csv").write_text(f"species,linf,k,m,l50\n{traits}")
    (tmp_path / "stock.toml").write_text('[data]\nlengths = "fish.csv"\ntraits = "traits.csv"\nmax_length = 80\n')
    return tmp_path / "stock.toml"


def test_one_measure_for_many_species_follows_the_one_that_is_worth_more(mixed_catch, cli):
    by_weight = lj.measures_many(mixed_catch, "species", progress=False)
    assert list(by_weight.refused) == ["Misread"]
    assert by_weight.estimates.groupby("stock").weight.first().tolist() == pytest.approx([8 / 9, 1 / 9], abs=0.01)
    prices = ["--price", "Large=1", "--price", "Small=1000"]
    assert cli("measures", mixed_catch, "--by", "species", *prices)[0] == 2
    by_value = json.loads(cli("measures", mixed_catch, "--by", "species", *prices, "--price", "Misread=1", "--json")[1])
    assert by_weight.options["gear_l50"]["length"] > 33 and 16.5 < by_value["recommended_gear_l50"] < 25
    assert "cost yield of: Small" in " ".join(str(by_weight).split())


def test_a_stock_whose_lengths_say_nothing_gets_no_figures_and_no_measure(mixed_catch):
    stock = lj.read_stock(mixed_catch, {"data.where": {"species": "Misread"}})
    row = _row("Misread", "", result := lj.assess(stock))
    assert (row["verdict"], row["estimate"], row["recommended_length"]) == ("no reliable status", None, None)
    found = lj.measures(result)
    assert found.estimates.estimate.isna().all() and "no cut" not in str(found) and "Recommended" not in str(result)


def test_the_steps_from_an_old_answer_to_a_new_one_are_each_a_fit(tmp_path, cli):
    def fitted(lengths, **life):
        return lj.assess(equilibrium_stock(0, LIFE | life, lengths, integrated=KNOWN))

    light, heavy = (by_loop(LIFE, f * curve(28, 34))[2] for f in (0.2, F))
    old, revised = (sampled(shape, range(2019, 2023)) for shape in (light, heavy))
    longer = pd.concat([revised, sampled(heavy, range(2023, 2025))])
    fits = [fitted(old), fitted(revised), fitted(longer), fitted(longer, m=0.35)]
    paths = [fit.save(tmp_path / name) for fit, name in ((fits[0], "old.json"), (fits[-1], "new.json"))]
    rows = json.loads(cli("compare", *paths, "--json")[1])["estimates"]
    steps = ["Revised data up to 2022", "New data for 2023-2024", "life_history.m: from 0.25 to 0.35", "The new answer"]
    assert [row["step"] for row in rows[1:]] == steps
    assert [row["estimate"] for row in rows[:4]] == pytest.approx([last(fit).estimate for fit in fits], abs=1e-3)
    assert cli("compare", *paths[::-1])[0] == 2

"""Life history from the species' name, on a small invented table in FishLife's layout."""

import numpy as np
import pandas as pd
import pytest
from invented_fishlife import OF_A_MEAN, OF_A_STOCK, TAXA, write_table
from said import Said, refused

import lime_jax as lj
from lime_jax.data import species
from lime_jax.data.stock import derived_values, read_groups, required

KEYS = ("linf", "k", "m", "maturity_l50")
NAME = "Fictus primus"
SIZES = np.array([1, 0, 0, 1])
COVARIANCE = OF_A_MEAN["species"] + OF_A_STOCK + 0.15**2 * np.outer(SIZES, SIZES)


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    return write_table(tmp_path_factory.mktemp("fishlife") / "FishBase.rda")


@pytest.fixture
def named(table):
    def named(name=NAME, scale=1, header="length_cm", **life):
        lengths = np.random.default_rng(0).normal(32, 6, 400).clip(15, 48).round() * scale
        frame = pd.DataFrame({"year": 2020 + np.arange(400) % 2, header: lengths})
        return lj.Stock(lengths=frame, life_history={"species": name, **life}, data={"fishlife": table})

    return named


def medians(stock):
    found = derived_values(stock, True)
    return np.array([found[key].value for key in KEYS])


def test_with_no_lengths_the_priors_have_the_tables_medians_and_the_spread_of_one_stock(table):
    catch = pd.DataFrame({"year": [2020, 2021], "catch": [5, 6]})
    stock = lj.Stock(catch=catch, life_history={"species": NAME}, data={"fishlife": table, "length_unit": "cm"})
    found, variance = derived_values(stock, True), {"species": 0.0}
    for key in KEYS:
        variance[key] = found[key].log_sd ** 2 + found[key].slope ** 2 * variance[found[key].origin]
    assert medians(stock) == pytest.approx(TAXA["Fictidae_Fictus_primus"])
    assert [variance[key] for key in KEYS] == pytest.approx(COVARIANCE.diagonal())
    assert found["m"].slope * variance["k"] == pytest.approx(COVARIANCE[1, 2])


def test_what_is_missing_is_conditioned_on_what_is_given(named):
    found = derived_values(named(linf=45, k=0.5), True)
    slopes = np.linalg.solve(COVARIANCE[:2, :2], COVARIANCE[:2, 2])
    assert found["m"].value == pytest.approx(0.5 * np.exp(slopes @ np.log([45 / 50, 0.5 / 0.3])), rel=1e-5)
    assert found["m"].log_sd == pytest.approx(np.sqrt(COVARIANCE[2, 2] - slopes @ COVARIANCE[:2, 2]), rel=1e-5)
    assert (found["m"].origin, found["m"].slope) == ("k", pytest.approx(slopes[1], rel=1e-4))
    assert list(found) == ["m", "maturity_l50", "maturity_l95"]


def test_an_oldest_age_is_weighed_against_the_table_and_a_quarrel_widens_the_prior(named):
    slope = COVARIANCE[0, 2] / COVARIANCE[0, 0]
    precisions = np.array([1 / (COVARIANCE[2, 2] - slope * COVARIANCE[0, 2]), 1 / 0.31**2])
    near, far = (derived_values(named(linf=50, max_observed_age=age), True) for age in (14, 45))
    assert np.log(near["m"].value) == pytest.approx(np.average(np.log([0.5, 5.4 / 14]), weights=precisions))
    assert near["m"].log_sd == 0.31 and far["m"].log_sd > 0.5
    assert far["k"].value < near["k"].value < 0.3


def test_linf_lies_between_the_table_and_the_longest_fish_and_a_guess_carries_the_rest_along(named):
    stock = named(max_observed_length=60)
    found = derived_values(stock, True)
    assert 55 < found["linf"].value < 10 ** (0.044 + 0.9841 * np.log10(60))
    guessed = medians(stock.with_settings({"guesses.linf": 1.2 * found["linf"].value}))
    assert not stock.with_settings({"guesses.k": 0.2}).with_settings({"life_history.k": 0.3}).settings.guesses
    assert guessed[1] / found["k"].value == pytest.approx(1.2 ** found["k"].slope)


@pytest.mark.parametrize(("scale", "header"), [(10, "length_mm"), (4, "length"), (1 / 2.54, "length_inches")])
def test_the_unit_does_not_change_the_fish(named, scale, header):
    in_cm = 0.4 if header == "length" else 1  # 190 mm, which without the name would be taken for cm
    expected = medians(named(scale=in_cm))
    assert medians(named(scale=scale, header=header)) == pytest.approx(expected * (scale / in_cm) ** SIZES, rel=0.02)


@pytest.mark.parametrize(
    ("name", "level", "taxon"),
    [
        ("fictus_PRIMUS (Author, 1900)", "species", NAME),
        ("Fictus novus", "genus", "Fictus"),
        ("Fictus spp.", "genus", "Fictus"),
        ("Alius novus (Fictidae)", "family", "Fictidae"),
    ],
)
def test_the_nearest_level_is_used_and_named(named, name, level, taxon):
    stock = named(name)
    assert (stock.observations.species.level, stock.observations.species.taxon) == (level, taxon)
    assert stock.observations.species.covariance[1, 1] == pytest.approx((OF_A_MEAN[level] + OF_A_STOCK)[1, 1])
    assert f"{level} {taxon}" in derived_values(stock, True)["k"].sentence
    assert not stock.warnings


def test_the_unit_is_asked_for_only_if_the_fish_are_not_the_size_of_their_species(named):
    assert not named(header="length").doubts
    assert [doubt.key for doubt in named(scale=1 / 2.54, header="length").doubts] == ["data.length_unit"]


def test_near_spellings_are_offered_and_never_taken(named):
    assert Said("species_by_relatives", level="genus", advice=NAME) in named("Fictus primmus").warnings
    stock = named("Fiktus primus")
    assert Said("species_unknown", advice=NAME) in stock.warnings
    with refused(Said("needs_mortality", why=NAME)):
        lj.Integrated(stock)


def test_what_cannot_be_the_species_or_its_table_is_refused(named, read):
    with refused(Said("unlike_the_species", key="linf")):
        named(scale=10)
    assert Said("unlike_the_species", key="k") in named(k=2.5).warnings
    lengths = "year,length\n2020,30\n2020,35\n"
    with refused(Said("not_fishlife")):
        read(lengths, {"species": NAME}, fishlife=lengths)
    assert Said("species_needs_fishlife") in read(lengths, {"species": NAME}).warnings
    with refused("changes how the data are read"):
        named().with_settings({"life_history.species": "Fictus alter"})


def test_methods_that_take_life_history_as_exact_do_not_run_on_the_name_alone(named):
    with refused(Said("method_needs")):
        required(named(), "LIME", "life_history", *KEYS)


def test_each_species_of_a_file_is_looked_up_by_its_own_names(table, tmp_path):
    kinds = [
        ("big", NAME, "Fictidae", 30),
        ("small", "Fictus alter", "Fictidae", 10),
        ("new", "Alius novus", "Fictidae", 20),
    ]
    rows = [f"2020,{local},{name},{family},{size + i % 12}" for local, name, family, size in kinds for i in range(60)]
    (tmp_path / "fish.csv").write_text("\n".join(["year,species,latin name,family,length_cm", *rows]))
    stocks, _ = read_groups(tmp_path / "fish.csv", "species", {"data.fishlife": table, "life_history.species": NAME})
    taxa = {name: stock.observations.species.taxon for name, stock in stocks.items()}
    assert taxa == {"big": NAME, "new": "Fictidae", "small": "Fictus alter"}


def test_the_tables_total_lengths_become_the_kind_that_was_measured(table):
    fork = np.random.default_rng(0).normal(32, 5, 300).round(1)

    def linf(**columns):
        stock = lj.Stock(
            lengths=pd.DataFrame(columns),
            life_history={"species": NAME, "k": 0.3, "max_observed_length": 45},
            data={"fishlife": table, "columns": {"length": next(iter(columns))}},
        )
        return np.log(derived_values(stock, True)["linf"].value)

    total = linf(TL_cm=fork)
    assert (linf(FL_cm=fork, TL_cm=fork / 0.8) - total) / (linf(FL_cm=fork) - total) == pytest.approx(
        np.log(0.8) / np.log(0.93), rel=1e-3
    )


def test_the_extract_is_read_in_place_of_the_table_and_a_damaged_one_is_made_again(named, tmp_path, monkeypatch):
    monkeypatch.setenv("LIME_JAX_CACHE", str(tmp_path))
    readings, extracted = [], species._extracted
    monkeypatch.setattr(species, "_extracted", lambda contents: readings.append(1) or extracted(contents))

    def in_a_new_run():
        species._taxa.cache_clear()
        return medians(named()).tolist()

    first = in_a_new_run()
    assert in_a_new_run() == first and len(readings) == 1
    (extract,) = tmp_path.glob("*.npz")
    extract.write_bytes(extract.read_bytes()[:200])
    assert in_a_new_run() == first and len(readings) == 2


def test_a_stored_assessment_keeps_its_priors_without_the_table(tmp_path):
    lengths = pd.DataFrame({"year": 2020, "length_cm": np.random.default_rng(0).normal(32, 6, 300).round()})
    table = write_table(tmp_path / "FishBase.rda")
    result = lj.assess(lj.Stock(lengths=lengths, life_history={"species": NAME}, data={"fishlife": table}))
    result.save(tmp_path / "fit.json")
    table.unlink()
    assert result.converged and lj.load(tmp_path / "fit.json").model.hypotheses == result.model.hypotheses
    (k,) = [prior for prior in result.model.hypotheses[0].priors if prior.name == "k"]
    assert k.follows == ("linf", 0) and k.slope == pytest.approx(COVARIANCE[0, 1] / COVARIANCE[0, 0])

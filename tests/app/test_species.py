"""Dated fish of several species, with their dates in a table of trips."""

import pandas as pd
import pytest
from fish_rows import A, B, fish_rows
from invented_fishlife import write_table
from said import Said, refused

from lime_jax.app import answers, changes, slow
from lime_jax.app.reading import read, unpacked
from lime_jax.app.work import Work
from lime_jax.assessment.comparison import with_life_history_of
from lime_jax.data.stock import groups_in
from lime_jax.reporting.sections import Table


def test_from_three_tables_to_the_biology_of_one_species():
    fish = fish_rows(months=6).drop(columns="sex")
    both = pd.concat([fish.assign(species="Aus bus"), fish[:30].assign(species="Cus dus")])
    now = changes.drop(read(Work()), {"fish.csv": both.drop(columns="date").to_csv(index=False).encode()}).read
    now = changes.edit(now, "data.where.species", "Cus dus").read
    now = changes.add(now, "trips", "trips.csv", fish[["trip", "date"]].to_csv(index=False).encode()).read
    now = changes.add(now, "traits", "traits.csv", b"species,linf\nAus bus,38\nCus dus,90\n").read
    assert not now.can_assess and now.values["life_history.linf"] == 90
    now = changes.edit(now, "data.where.species", "Aus bus").read
    assert now.can_assess and now.values["life_history.linf"] == 38
    assert "III, IV" in now.work.menus["data.mature_stages"][1]
    answer = answers.assessed(changes.edit(now, "data.mature_stages", "III, IV").read)
    tables = [one for section in answers.biology(answer).sections for one in section.blocks if isinstance(one, Table)]
    assert {"Linf", "Maturity l50", "Weight b", "F0.1"} <= {row[0] for table in tables for row in table.body}

    now = changes.add(answer.read, "catch", "catch.csv", b"year,catch\n2021,40\n").read
    answer = answers.assessed(changes.edit(now, "data.catch_unit", "weight").read)
    life = with_life_history_of(answer.result)[0].settings.life_history
    assert (life.linf, life.k, life.m) == (38, answer.rows["k"][0]["estimate"], answer.rows["m"][0]["estimate"])
    assert life.weight_a * 25**life.weight_b == pytest.approx(A * 25**B, rel=0.02)


def test_fishlifes_table_serves_the_name_that_is_typed_and_every_species_of_the_file(tmp_path):
    fish = fish_rows(months=2)[["length_cm"]]
    both = pd.concat([fish.assign(species="Fictus primus"), fish.assign(species="pargo")])
    now = changes.drop(read(Work()), {"fish.csv": both.to_csv(index=False).encode()}).read
    now = changes.edit(now, "data.where.species", "Fictus primus").read
    now = changes.drop(now, {"FishBase.rda": write_table(tmp_path / "table.rda").read_bytes()}).read
    assert now.can_assess and now.stock.observations.species.taxon == "Fictus primus"
    now = changes.edit(now, "data.where.species", "pargo").read
    assert not now.can_assess and "fishlife" in now.work.named
    now = changes.edit(now, "life_history.species", "Fictus novus").read
    assert now.can_assess and now.stock.observations.species.taxon == "Fictus"

    with unpacked(now.work) as folder:
        stocks, _ = groups_in(slow._shared_by_species(now), "stock.toml", folder, "species")
    assert stocks["Fictus primus"].observations.species.level == "species"
    assert Said("species_unknown", name="pargo") in stocks["pargo"].warnings
    with refused(Said("file_not_taken", reason="FishLife")):
        changes.add(now, "fishlife", "other.csv", b"a,b\n1,2\n")

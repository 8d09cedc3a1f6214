"""Dated fish of several species, with their dates in a table of trips."""

import pandas as pd
from fish_rows import fish_rows

from lime_jax.app import answers, changes, views
from lime_jax.app.reading import read
from lime_jax.app.work import Work
from lime_jax.reporting.sections import Table


def test_from_three_tables_to_every_species():
    fish = fish_rows(months=6).drop(columns="sex")
    both = pd.concat([fish.assign(species="Aus bus"), fish[:30].assign(species="Cus dus")])
    now = changes.drop(read(Work()), {"fish.csv": both.drop(columns="date").to_csv(index=False).encode()}).read
    now = changes.edit(now, "data.where.species", "Cus dus").read
    now = changes.add(now, "trips", {"trips.csv": fish[["trip", "date"]].to_csv(index=False).encode()}).read
    now = changes.add(now, "traits", {"traits.csv": b"species,linf\nAus bus,38\nCus dus,90\n"}).read
    assert not now.can_assess and now.values["life_history.linf"] == 90
    now = changes.edit(now, "data.where.species", "Aus bus").read
    assert now.can_assess and now.values["life_history.linf"] == 38
    assert "III, IV" in now.work.menus["data.mature_stages"][1]
    answer = answers.assessed(changes.edit(now, "data.mature_stages", "III, IV").read)
    tables = [one for section in answers.biology(answer).sections for one in section.blocks if isinstance(one, Table)]
    assert {"Linf", "Maturity l50", "Weight b", "F0.1"} <= {row[0] for table in tables for row in table.body}
    assert "<img" in views.sections(answers.biology(answer).sections, 3.3)
    answer = answers.assessed(changes.edit(answer.read, "data.max_length", "33").read)
    every = answers.every_species(answer)
    assert every.result.fits["Aus bus"].estimates.equals(answer.result.estimates)
    assert "30 fish" in views.sections(every.sections, now.work)

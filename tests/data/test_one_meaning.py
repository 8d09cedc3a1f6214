"""One stock file means one thing to every command: a key acts, or the output names it; and it cannot be impossible."""

import datetime
import json
from fnmatch import fnmatchcase

import jax
import numpy as np
import pandas as pd
import pytest
from said import Said
from stocks_by_loops import age_stock

import lime_jax as lj
from lime_jax.assessment.storage import stock_from, stock_record
from lime_jax.data.settings import Settings
from lime_jax.data.usage import READS, unused_keys
from lime_jax.engine.model.definition import problem_of
from lime_jax.models import METHODS, model_class

BY_LENGTH = {"maturity_l50": 58, "maturity_l95": 72, "maturity_a50": None, "maturity_a95": None, "max_age": None}
BY_LENGTH |= {"sex_change_a50": None, "sex_change_a95": None}
CHANGES = [
    {"life_history.linf": 110},
    {"life_history.k": 0.23},
    {"life_history.t0": -0.3},
    {"life_history.m": 0.27},
    {"life_history.maturity_l50": 50},
    {"life_history.maturity_a50": 3, "life_history.maturity_a95": 6},
    {"life_history.sex_change_l50": 70, "life_history.sex_change_l95": 80},
    {"life_history.weight_a": 0.5},
    {"life_history.weight_b": 3.2},
    {"life_history.fecundity_b": 3.5},
    {"life_history.cv_length": 0.13},
    {"life_history.steepness": 0.55},
    {"life_history.max_age": 12},
    {"life_history.length_at_age": list(np.linspace(10, 100, 13))},
    {"life_history.male": {"linf": 90}},
    {"life_history.m_source": "measured"},
    {"life_history.growth_source": "borrowed"},
    {"history.managed": True},
    {"history.fishing_began": 1995},
    {"history.fishing_began_doubt": 9},
    {"history.effort": [{"trend": "rose", "since": 2005}]},
    {"integrated.selectivity_changes": [2010]},
    {"integrated.m_at_length": "falling"},
    {"integrated.index_unit": "numbers"},
    {"integrated.ages_sampled": "at_random"},
    {"lime.sigma_f": 0.4},
    {"lime.sigma_index": 0.4},
    {"mean_length.lc": 60},
    {"catch_at_age.sigma_catch": 0.3},
    {"production.shape": 2},
    {"rules.slope": "log"},
    {"management.compliance": 0.5},
]


def numbers_of(method, stock):
    """All that a fit by this method would start from."""
    problem = problem_of(model_class(method)(stock))
    return [np.asarray(leaf).tobytes() for leaf in jax.tree.leaves(problem)], getattr(problem.data, "structure", None)


@pytest.mark.parametrize("method", METHODS)
def test_a_key_is_named_as_unused_exactly_where_it_changes_nothing(method):
    stock = age_stock(seed=1, life=BY_LENGTH).with_settings({"mean_length.change_points": 0})
    usual, wrong = numbers_of(method, stock), []
    for change in CHANGES:
        changed = stock.with_settings(change)
        unused = unused_keys(changed, [method])
        if (next(iter(change)) in unused.knowledge + unused.others) != (numbers_of(method, changed) == usual):
            wrong.append(change)
    assert not wrong


def test_every_key_has_a_reader():
    tables = {name: getattr(Settings(), name) for name in Settings.__struct_fields__ if name != "data"}
    keys = [f"{name}.{key}" for name, table in tables.items() for key in getattr(table, "__struct_fields__", ())]
    assert len(keys) > 100
    assert not [key for key in keys if not any(fnmatchcase(key, read) for own in READS.values() for read in own)]


def test_project_and_diagnose_follow_assess_and_other_methods_name_what_they_drop(cli, demo_file):
    flags = ["--set", "history.depletion=[{year=2020, lower=0.6, upper=0.9}]", "--set", "lime.sigma_f=0.3", "--json"]
    changes = {"history.depletion": [{"year": 2020, "lower": 0.6, "upper": 0.9}], "lime.sigma_f": 0.3}
    stock = lj.read_stock(demo_file, changes)
    assessed = lj.assess(stock)
    projected = json.loads(cli("project", demo_file, "--years", 2, "--draws", 50, *flags)[1])
    assert projected == lj.project(assessed, years=2, draws=50).to_dict()
    assert projected == lj.project(stock, years=2, draws=50).to_dict()
    checked = json.loads(cli("diagnose", demo_file, "--check", "residuals", *flags)[1])
    assert (
        checked["estimates"]
        == assessed.to_dict()["estimates"]
        == lj.diagnose(stock, "residuals").to_dict()["estimates"]
    )
    assert (
        "lime.sigma_f" in " ".join(projected["notes"])
        and Said("settings_unused", keys=["lime.sigma_f"]) in assessed.notes
    )
    by_lime = json.loads(cli("fit", demo_file, *flags)[1])
    assert "history.depletion" in " ".join(by_lime["warnings"]) and "lime.sigma_f" not in str(by_lime["notes"])


def test_assess_does_not_warn_of_limes_time_step(demo_file):
    stock = lj.read_stock(demo_file, {"life_history.k": 0.9, "life_history.m": 1.4, "lime.steps_per_year": 1})
    assert "LIME" not in " ".join([*stock.warnings, *lj.Integrated(stock).warnings])


def two_fleets(catches=(100, 1), **tables):
    """A survey from 2010 and a fishery from 2015."""
    rows = [(year, "boat" if year >= 2015 else "survey", 30 + n) for year in range(2010, 2020) for n in range(20)]
    catch = pd.DataFrame({"year": 2019, "fleet": ["boat", "survey"], "catch": catches})
    lengths = pd.DataFrame(rows, columns=["year", "fleet", "length"])
    return lj.Stock(lengths=lengths, catch=catch, integrated={"surveys": ["survey"]}, **tables)


def spell(trend, since, until=None):
    return {"trend": trend, "since": since, "until": until}


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("fishing_began", 2400),
        ("fishing_began", 2016),
        ("fishing_began", 75),
        ("effort", [spell("rose", 18)]),
        ("effort", [spell("rose", 2000, 2400)]),
        ("effort", [spell("rose", 2000, 2015), spell("fell", 2012)]),
        ("effort", [spell("fell", 2012), spell("rose", 2000)]),
        ("depletion", [{"year": 95, "lower": 0.5, "upper": 0.9}]),
        ("depletion", [{"year": 2012, "lower": low, "upper": low + 0.1} for low in (0.1, 0.8)]),
    ],
)
def test_an_impossible_history_is_refused_by_name(key, value):
    for read in (
        lambda: two_fleets(history={key: value}),
        lambda: two_fleets().with_settings({f"history.{key}": value}),
    ):
        with pytest.raises(lj.InputError) as refusal:
            read()
        assert refusal.value.key == f"history.{key}"


def test_a_future_last_year_and_a_survey_that_fishes_are_refused():
    two_fleets(history={"fishing_began": 2015, "effort": [spell("rose", 2012, 2017), spell("fell", 2017)]})
    next_year = datetime.date.today().year + 1
    for key, changes in {
        "data.last_year": {"data": {"last_year": next_year}},
        "integrated.surveys": {"catches": (2, 1)},
    }.items():
        with pytest.raises(lj.InputError) as refusal:
            two_fleets(**changes)
        assert refusal.value.key == key


def test_a_stock_from_an_earlier_release_opens_with_its_history_and_its_defaults():
    today = stock_record(two_fleets())
    earlier = {
        "settings": today["settings"] | {"history": {"fishing_began": 2030}},
        "observations": today["observations"],
    }
    stock = stock_from(earlier, "fit.json", "integrated").with_settings({"management.years": 10})
    assert stock.settings.history.fishing_began == 2030
    assert stock_from(earlier, "fit.json", "lime").settings.lime.steps_per_year == 1
    assert stock_from(today, "fit.json", "lime").settings.lime.steps_per_year is None
    assert stock_record(stock_from(earlier, "fit.json", "production"))["settings"]["production"] == {
        "process_error": False
    }

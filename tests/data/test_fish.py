import calendar
import json

import numpy as np
import pandas as pd
import pytest
from fish_rows import L50, B, fish_rows
from said import Said, refused
from scipy import optimize, stats

import lime_jax as lj
from lime_jax.assessment.storage import stock_from, stock_record
from lime_jax.cli.main import main
from lime_jax.data.stock import derived_values
from lime_jax.models.base import lengths_alone

FISH, STAGES = fish_rows(), {"mature_stages": "III, IV"}


def read(frame=FISH, data=STAGES, **more):
    return lj.Stock(lengths=frame, data=data, **more)


def test_weights_give_the_least_squares_curve_and_outliers_are_named(tmp_path):
    frame = FISH.copy()
    frame.loc[[10, 500], "weight_g"] *= [10, 0.001]
    frame.to_csv(tmp_path / "fish.csv", index=False)
    stock, clean = read(tmp_path / "fish.csv"), FISH.drop([10, 500])
    line, curve = stats.linregress(np.log(clean.length_cm), np.log(clean.weight_g)), stock.observations.curves.weight[0]
    assert (curve.b, np.log(curve.a)) == pytest.approx((line.slope, line.intercept))
    assert curve.b_se >= 0.999 * line.stderr
    assert Said("odd_weights_left_out", rows="12, 502") in stock.warnings
    assert derived_values(stock, True)["weight_b"].value == pytest.approx(B, abs=0.03)


def test_a_trips_weight_is_not_a_fishs_and_a_mistyped_one_refuses_nothing():
    assert not read(FISH.assign(weight_g=FISH.groupby("trip").weight_g.transform("sum"))).observations.curves.weight
    stock = read(FISH.assign(weight_g=["lost", *FISH.weight_g[1:]]))
    assert stock.observations.curves.weight[0].fish == len(FISH) - 1
    assert Said("weights_missing", rows="row 1") in stock.warnings


def test_the_females_maturity_is_the_logistic_regression():
    own = FISH[FISH.sex == "F"]
    sign = np.where(own.maturity.isin(["III", "IV"]), 1, -1)

    def loss(p):
        return np.logaddexp(0, -sign * np.log(19) * (own.length_cm - p[0]) / (p[1] - p[0])).sum()

    found = derived_values(read(), True)
    fitted = [found[f"maturity_l{share}"].value for share in (50, 95)]
    assert fitted == pytest.approx(optimize.minimize(loss, [20, 30], method="Nelder-Mead").x, rel=0.003)
    assert read().observations.curves.maturity[2].l50 == pytest.approx(L50["M"], rel=0.03)


def test_unclear_stages_and_sexes_are_asked_about_and_left_unused():
    coded = FISH.assign(sex=FISH.sex.map({"F": 2, "M": 1}))
    stock = read(coded, {})
    choices = {doubt.key: doubt.choices for doubt in stock.doubts}
    assert "III, IV" in choices["data.mature_stages"] and "2, 1" in choices["data.sex_codes"]
    assert not stock.observations.curves.maturity and stock.observations.lengths.dated_by_sex is None
    expected = read().observations.curves.maturity
    assert read(coded, {"mature_stages": [3, 4], "sex_codes": "2, 1"}).observations.curves.maturity == expected
    for young, adult in (("Immature", "Mature"), ("I", "M"), (0, 1)):
        plain = FISH.assign(maturity=np.where(FISH.maturity.isin(["I", "II"]), young, adult))
        assert read(plain, {}).observations.curves.maturity == expected


def test_given_values_win_with_a_warning_if_the_fish_disagree():
    stock = read(life_history={"maturity_l50": 15, "weight_b": 3.1})
    assert not {"maturity_l50", "weight_b"} & derived_values(stock, True).keys()
    assert [text.split()[0] for text in stock.warnings if "own" in text] == ["life_history.maturity_l50"]


def test_trips_and_sexes_are_tallied_and_saved():
    seen = stock_from(stock_record(read()), "saved").observations
    by_trip = FISH.groupby([FISH.date.str[:7], "trip"]).size()
    assert seen.lengths.trips[:, 2] == pytest.approx(by_trip.groupby(level=0).agg(lambda n: n.sum() ** 2 / (n @ n)))
    assert set(seen.lengths.trips[:, 0]) == set(seen.lengths.dated[:, 0])
    assert seen.lengths.dated_by_sex[:, 3] @ seen.lengths.dated_by_sex[:, 4] == (FISH.sex == "F").sum()
    assert seen.curves.spawners == read().observations.curves.spawners


def test_dates_are_joined_from_a_sheet_of_trips(tmp_path):
    trips, fish = FISH[["trip", "date"]].drop_duplicates()[::-1].assign(weight_kg=7.5), FISH.drop(columns="date")
    with pd.ExcelWriter(book := tmp_path / "book.xlsx") as writer:
        trips.to_excel(writer, sheet_name="Trips", index=False)
        fish.to_excel(writer, sheet_name="Lengths", index=False)
    assert read(book, trips=book).observations.lengths.dated == pytest.approx(read().observations.lengths.dated)
    short = read(fish, trips=trips[trips.trip != "T4"])
    assert short.observations.lengths.counts.sum() == (FISH.trip != "T4").sum()
    assert Said("trips_missing", fish="'t4'") in short.warnings
    with refused(Said("trip_twice")):
        read(fish, trips=pd.concat([trips, trips[:1].assign(date="2021-01-20")], ignore_index=True))


def test_life_history_comes_from_the_species_row():
    traits = pd.DataFrame({"Scientific name": ["Aus bus", "Cus dus"], "Linf (cm)": [41, 90], "Tmax": [6, None]})

    def of(name, traits=traits):
        return read(FISH.assign(species=name), {"where": {"species": name}}, traits=traits)

    life = of("Aus bus").settings.life_history
    assert (life.linf, life.max_observed_age) == (41, 6)
    assert of("Eus fus").settings.life_history.linf is None and of("Eus fus").warnings[0] == Said("no_row_of_traits")
    with refused(Said("traits_in_another_unit", own="mm", unit="cm")):
        of("Aus bus", traits.rename(columns={"Linf (cm)": "Linf (mm)"}))


def test_a_species_without_stages_and_a_gap_in_the_traits_refuse_nothing(tmp_path):
    (traits := tmp_path / "traits.csv").write_text("species,linf,k,m,l50\nA,NA,0.15,0.25,23.5\nB,41,0.75,0.95,24\n")
    stock = read(FISH.assign(species="B", maturity=""), STAGES | {"where": {"species": "B"}}, traits=traits)
    assert stock.settings.life_history.k == 0.75 and Said("stages_unused") in stock.warnings


def test_init_and_check_ask_no_oldest_age_of_dated_fish(tmp_path, capsys):
    FISH.to_csv(tmp_path / "fish.csv", index=False)
    assert main(["init", str(tmp_path / "fish.csv")]) == main(["check", str(tmp_path / "stock.toml")]) == 0
    assert "NEEDED" not in (tmp_path / "stock.toml").read_text()
    assert "learns growth from the dates" in capsys.readouterr().out


def l50(stock):
    return derived_values(stock, True)["maturity_l50"].value


@pytest.mark.parametrize("months", [(1, 2, 3, 10, 11, 12), (6, 7), (2, 3, 4, 8, 9, 10)])
def test_months_in_which_adults_rest_are_left_out_of_maturity(months):
    resting = pd.to_datetime(FISH.date).dt.month.isin(months)
    stock = read(FISH.assign(maturity=FISH.maturity.mask(resting & (FISH.index % 10 > 0), "II")))
    assert Said("adults_rest", months=[calendar.month_abbr[month] for month in months]) in stock.warnings
    assert l50(stock) == pytest.approx(l50(read(FISH.assign(maturity=FISH.maturity.mask(resting)))))


@pytest.mark.parametrize("code", ["0", "VIII", "not opened"])
def test_a_stage_of_every_size_is_not_immature(code):
    closed = FISH.index % 4 == 0
    stock = read(FISH.assign(maturity=FISH.maturity.mask(closed, code)))
    assert Said("stage_of_every_size", stage=code) in stock.warnings
    assert l50(stock) == pytest.approx(l50(read(FISH.assign(maturity=FISH.maturity.mask(closed)))))


@pytest.mark.parametrize(("small", "large", "code"), [("F", "M", "female"), ("M", "F", "male")])
def test_one_sex_among_small_fish_and_the_other_among_large_raises_sex_change(small, large, code):
    changed = np.random.default_rng(1).logistic(25, 1.5, len(FISH)) < FISH.length_cm
    frame = FISH.assign(sex=np.where(changed, large, small))
    assert Said(f"small_fish_are_{code}") in read(frame).warnings
    told = {"sex_change_l50": 25, "sex_change_l95": 29}
    assert Said(f"small_fish_are_{code}") not in read(frame, life_history=told).warnings


@pytest.mark.parametrize("seed", range(5))
def test_sound_stages_and_sexes_raise_no_doubt(seed):
    assert not read(fish_rows(seed, each=20 * (seed + 1))).warnings


def with_gonads(ripe, header="gonad_weight_g", rise=6):
    random = np.random.default_rng(0)
    in_season = pd.to_datetime(FISH.date).dt.month.isin(ripe)
    index = np.where(in_season & FISH.maturity.isin(["III", "IV"]), rise, 1) * random.lognormal(0, 0.4, len(FISH))
    return FISH.assign(**{header: index if header == "GSI" else index * FISH.weight_g / 100}), in_season


@pytest.mark.parametrize(("ripe", "header"), [((4, 5, 6, 7), "gonad_weight_g"), ((1, 2, 7, 12), "GSI")])
def test_gonads_show_the_months_whose_stages_give_maturity(ripe, header):
    frame, in_season = with_gonads(ripe, header)
    said = Said("spawning_months", months=[calendar.month_abbr[month] for month in ripe])
    assert said in read(frame).observations.notes
    assert said in read(frame.drop(columns="maturity"), {}).observations.notes
    assert l50(read(frame)) == pytest.approx(l50(read(FISH.assign(maturity=FISH.maturity.where(in_season)))))
    assert read(frame).observations.curves.weight == read().observations.curves.weight


def test_gonads_with_no_season_change_nothing():
    stock = read(with_gonads(range(1, 13))[0])
    assert Said("spawning_months") not in stock.observations.notes and l50(stock) == l50(read())


def test_ages_among_the_lengths_are_offered_and_then_enough_to_start():
    fish = pd.DataFrame(
        {"year": 2020, "length_cm": FISH.length_cm, "Age": (FISH.length_cm // 6).where(FISH.index % 5 == 0)}
    )
    (doubt,) = read(fish, {}).doubts
    assert (doubt.message, doubt.key, doubt.choices) == (Said("ages_not_used"), "data.columns.age", ("Age", ""))
    assert not read(fish, {"columns": {"age": ""}}).warnings
    stock = read(fish, {"columns": {"age": "Age"}})
    aged = stock.observations.ages
    assert np.column_stack([aged.length, aged.age]).tolist() == fish.dropna()[["length_cm", "Age"]].to_numpy().tolist()
    assert not stock.warnings and stock.observations.lengths.counts.sum() == len(fish)
    model = lj.Integrated(stock)
    assert model.life_history["m"] == 5.4 / fish.Age.max() == lj.Integrated(lengths_alone(stock)).life_history["m"]
    assert Said("m_from_oldest_aged_fish") in model.warnings


FORK = pd.DataFrame({"year": 2020, "FL_cm": FISH.length_cm})
BOTH = FORK.assign(TL_mm=(10 * (FORK.FL_cm - 0.5) / 0.9).where(FORK.index % 7 == 0).mask(FORK.index == 7, 999))
IN_FORK_LENGTH = {"columns": {"length": "FL_cm"}}


def test_life_history_in_another_kind_of_length_is_converted_once():
    life = {"linf": 50, "k": 0.3, "maturity_l50": 25, "male": {"linf": 40}, "weight_a": 0.01, "length_kind": "total"}
    stock = read(BOTH, IN_FORK_LENGTH, life_history=life)
    found, mean = stock.settings.life_history, FORK.FL_cm.mean()
    assert (found.linf, found.maturity_l50, found.male.linf, found.k) == pytest.approx((45.5, 23, 36.5, 0.3))
    assert found.weight_a * mean**3 == pytest.approx(0.01 * ((mean - 0.5) / 0.9) ** 3)
    assert Said("lengths_converted", slope=0.9) in stock.observations.notes
    again = stock.with_settings({f"life_history.{key}": value for key, value in life.items()})
    stored = stock_from(json.loads(json.dumps(stock_record(stock))), "stored")
    assert again.settings == stock.with_settings({}).settings == stored.settings == stock.settings
    with refused(Said("life_history_in_another_length", own="fork", theirs="total")):
        read(FORK, {}, life_history=life)


def test_a_table_of_traits_is_converted_and_the_stock_files_own_values_are_not():
    traits = pd.DataFrame([{"Linf (TL)": 50, "k": 0.3, "Reference": "Author 2010"}])
    life = read(BOTH, IN_FORK_LENGTH, traits=traits, life_history={"maturity_l50": 25}).settings.life_history
    assert (life.linf, life.maturity_l50) == pytest.approx((45.5, 25))
    assert life.sources == {"linf": "Author 2010", "k": "Author 2010"}

"""Numbers that do not make sense together: codes, units, totals, flags, rounding, bounds and odd headers."""

import io

import numpy as np
import openpyxl
import pytest
from said import Said, refused

import lime_jax as lj

MID = {"bin_labels": "mid"}
YEARS = range(2009, 2019)
FISH = np.random.default_rng(1).normal(35, 6, 300).clip(18, 55).round(1)
NORTH, SOUTH, ISLES = np.random.default_rng(2).lognormal([[6], [5.5], [4]], 0.15, (3, len(YEARS))).round(1)
ALL = (NORTH + SOUTH + ISLES).round(1)
CLASSES, COUNTS = np.unique(FISH // 2 * 2 + 1, return_counts=True)


def csv(header, rows, mark=","):
    return header + "\n" + "".join(mark.join(map(str, row)) + "\n" for row in rows)


def yearly(header, *columns):
    return csv(header, zip(YEARS, *columns, strict=True))


def stacked(header, groups):
    return csv(header, [(y, name, x) for name, values in groups.items() for y, x in zip(YEARS, values, strict=True)])


def said(stock):
    return " ".join(stock.warnings)


def total(series):
    return np.nansum(series.values, axis=(1, 2))


def aged(k=0.2, mortality=0.4, n=300):
    random = np.random.default_rng(3)
    age = random.exponential(1 / mortality, n) + 0.5
    return np.floor(age), (60 * (1 - np.exp(-k * (age + 0.5))) * random.normal(1, 0.08, n)).round(1)


@pytest.mark.parametrize(("code", "every"), [(99, 10), (999, 300), (88, 20), (0, 5), (-9, 10), (99.9, 10)])
def test_a_code_for_no_age_is_left_out(read, code, every):
    age, length = aged()
    age[::every] = code
    stock = read(csv("length", FISH[:, None]), ages=csv("age,length", zip(age, length, strict=True)))
    assert sorted(stock.observations.ages.length) == sorted(length[age != code])
    assert any(Said(kind) in stock.warnings for kind in ("code_guessed", "code_blanked", "age_seems_a_code"))
    assert f"{code:g} " in said(stock)


def test_a_code_is_found_among_real_old_ages_by_the_lengths(read):
    age, length = aged(k=0.06, mortality=0.04, n=600)
    clean = read(csv("length", FISH[:, None]), ages=csv("age,length", zip(age, length, strict=True)))
    assert age.max() > 99 and age.min() == 0 and clean.observations.ages.count.sum() == 600
    age[::15] = 99
    stock = read(csv("length", FISH[:, None]), ages=csv("age,length", zip(age, length, strict=True)))
    assert (
        99 not in stock.observations.ages.age
        and Said("age_seems_a_code", why="too short for that age") in stock.warnings
    )


def test_the_user_has_the_last_word_on_codes(read):
    age, length = aged()
    age[::10], age[1] = 99, 50
    files = {"lengths": csv("length", FISH[:, None]), "ages": csv("age,length", zip(age, length, strict=True))}
    assert Said("age_far_above_next", age=50, rows="row 3") in read(**files).warnings
    assert read(**files, missing_codes={"age": ""}).observations.ages.age.max() == 99
    stock = read(**files, missing_codes={"age": [50, 99]})
    assert stock.observations.ages.age.max() < 20 and "code" not in said(stock)


def test_codes_in_an_age_length_key(read):
    key = "length,1,2,3,99\n15,20,1,0,3\n25,2,20,3,3\n35,0,2,20,3\n"
    assert read(csv("length", FISH[:, None]), ages=key).observations.ages.count.sum() == 68


def test_codes_among_lengths_counts_and_catches(read, fish):
    lengths = read(csv("length", np.r_[FISH, [99] * 5][:, None]), {"linf": 80})
    assert (
        sum(fish(lengths).values()) == 300
        and Said("code_guessed", text="took 99 in column 'length'") in lengths.warnings
    )
    counts = read(csv("length,n", [*zip(CLASSES, COUNTS, strict=True), (57, 9999)]), **MID)
    assert sum(fish(counts).values()) == 300 and Said("code_guessed", text="took 9999") in counts.warnings
    for code, places in ((9999, [4]), (999, [2, 6])):
        catch = ALL.copy()
        catch[places] = code
        values = read(catch=yearly("year,catch", catch)).observations.catch.values.ravel()
        np.testing.assert_equal(values, np.where(catch == code, np.nan, catch))
    assert read(catch=yearly("year,catch", [*ALL[:-1], 999])).warnings == []
    assert (
        Said("zero_taken_as_true", years="2013", place="between")
        in read(catch=yearly("year,catch", np.where(np.arange(10) == 4, 0, ALL))).warnings
    )


@pytest.mark.parametrize(
    ("factor", "units"),
    [
        (1 / 2.54, Said("fish_in_another_unit", units="inches and cm")),
        (2.54, Said("fish_in_another_unit", units="inches and cm")),
        (10, Said("fish_in_another_unit", units="cm and mm")),
    ],
)
def test_lengths_of_one_year_and_fleet_in_another_unit(read, factor, units):
    samples = [(y, g, factor if (y, g) == (2011, "b") else 1) for y in (2010, 2011, 2012) for g in "ab"]
    text = csv("year,fleet,length", [(y, g, round(x * scale, 1)) for y, g, scale in samples for x in FISH[:50]])
    assert all(
        words in read(text).warnings
        for words in (Said("fish_in_another_unit", years="2011", detail="(fleet b)"), units)
    )


@pytest.mark.parametrize("kind", ["catch", "index", "effort"])
@pytest.mark.parametrize(("factor", "years"), [(0.001, [7]), (10, [0]), (0.1, [9]), (0.001, [5, 6, 7, 8, 9])])
def test_a_series_that_changes_unit(read, kind, factor, years):
    values = ALL.copy()
    values[years] *= factor
    warnings = said(read(csv("year,length", [(2010, x) for x in FISH]), **{kind: yearly(f"year,{kind}", values)}))
    assert str(YEARS[years[0]]) in warnings and "unit" in warnings


def test_a_fishery_that_grows_fast_is_no_change_of_unit(read):
    assert read(catch=yearly("year,catch", [0.1, 2, 15, 60, 190, 400, 520, 480, 300, 350])).warnings == []


@pytest.mark.parametrize(
    ("life", "key"),
    [
        ({"male": {"linf": 520}}, Said("males_far_from_females", key="male.linf")),
        ({"male": {"k": 2.5}}, Said("males_far_from_females", key="male.k")),
        ({"sex_change_l50": 400}, Said("males_far_from_females", key="sex_change")),
    ],
)
def test_a_value_in_another_unit_than_its_neighbours(read, life, key):
    assert key in read(csv("length", FISH[:, None]), {"linf": 60, "k": 0.2} | life).warnings


PARTS = {"North": NORTH, "South": SOUTH, "Isles": ISLES}


@pytest.mark.parametrize(
    "text",
    [
        stacked("year,zone,catch", PARTS | {"Nacional": ALL}),
        stacked("year,fleet,catch", {"99": ALL} | PARTS),
        stacked("year,zone,catch", PARTS | {"Mainland": NORTH + SOUTH, "": ALL}),
        stacked("year,month,catch", {1: NORTH, 2: SOUTH, 3: ISLES, 13: ALL}),
        yearly("year,North,South,Isles,Country", NORTH, SOUTH, ISLES, ALL),
        yearly("year,North,South,Mainland,Isles", NORTH, SOUTH, NORTH + SOUTH, ISLES),
    ],
)
def test_a_catch_is_not_added_to_its_own_total(read, text):
    stock = read(catch=text)
    assert (
        total(stock.observations.catch) == pytest.approx(ALL)
        and Said("only_parts_counted", found="the sum of") in stock.warnings
    )


def test_a_total_stands_where_its_parts_are_missing_and_parts_stand_if_chosen(read):
    text = stacked("year,zone,catch", PARTS | {"Nacional": ALL})
    assert total(read(catch=text + "2008,Nacional,700\n").observations.catch) == pytest.approx([700, *ALL])
    assert total(read(catch=text, where={"zone": [*PARTS, "Nacional"]}).observations.catch) == pytest.approx(2 * ALL)
    in_proportion = read(catch=stacked("year,zone,catch", {"a": NORTH, "b": 2 * NORTH, "c": 3 * NORTH}))
    assert (
        total(in_proportion.observations.catch) == pytest.approx(6 * NORTH)
        and Said("total_added") in in_proportion.warnings
    )


@pytest.mark.parametrize("header", ["sex", "fleet", "stratum"])
def test_lengths_are_not_added_to_their_own_total(read, fish, header):
    groups = {"a": COUNTS, "b": COUNTS[::-1], "a+b": COUNTS + COUNTS[::-1]}
    rows = [(2010, name, x, n) for name, counts in groups.items() for x, n in zip(CLASSES, counts, strict=True)]
    assert sum(fish(read(csv(f"year,{header},length,n", rows), **MID)).values()) == 600


@pytest.mark.parametrize(
    "text",
    [
        stacked("year,zone,catch", PARTS | {"Nacional": ALL * 1.04}),
        stacked("year,zone,catch", PARTS | {"All zones": ALL * 1.4}),
        "year,zone,catch\n2019,a,100.5\n2019,b,51.2\n2019,c,20\n2019,Nacional,171.7\n",
    ],
)
def test_what_may_be_a_total_is_asked_about(read, text):
    (doubt,) = read(catch=text).doubts
    assert doubt.key == "data.where.zone" and doubt.message == Said("total_may_be_added")


def test_more_guises_of_a_total(read, fish):
    text = stacked("year,category,t", {"Landings": NORTH, "Discards": ISLES, "Catch": NORTH + ISLES})
    assert total(read(catch=text).observations.catch) == pytest.approx(NORTH + ISLES)
    parts = {1: COUNTS, 2: COUNTS[::-1], 9: COUNTS + COUNTS[::-1]}
    rows = [(zone, x, n) for zone, counts in parts.items() for x, n in zip(CLASSES, counts, strict=True)]
    shares = (COUNTS / 3).round(1)
    for text in (
        csv("zone,length,n", rows),
        csv("length,2015-01,2015-02,2015", zip(CLASSES, *parts.values(), strict=True)),
        csv(",2015,,2016,\nlength,n,%,n,%", zip(CLASSES, COUNTS, shares, COUNTS, shares, strict=True)),
    ):
        assert sum(fish(read(text, **MID)).values()) == 600


def test_a_small_group_that_matches_the_others_by_chance_is_kept(read, fish):
    rows = [("ab"[i % 2], x, 1 if i < 2 else n) for i, (x, n) in enumerate(zip(CLASSES, COUNTS, strict=True))]
    rows += [("c", x, 1) for x in CLASSES[:2]]
    assert sum(fish(read(csv("port,length,n", rows), **MID)).values()) == sum(n for *_, n in rows)


@pytest.mark.parametrize(
    ("counts", "words"),
    [(COUNTS.cumsum(), Said("counts_cumulative")), (100 * COUNTS // COUNTS.max(), Said("samples_peak_at_100"))],
)
def test_counts_that_are_not_the_fish_of_each_class(read, counts, words):
    assert words in read(csv("length,2015,2016,2017", zip(CLASSES, *[counts] * 3, strict=True)), **MID).warnings


@pytest.mark.parametrize("code", [1, 88, 100])
def test_any_number_can_be_a_code_for_no_length(read, fish, code):
    stock = read(csv("length", np.r_[FISH, [code] * 20][:, None]))
    assert sum(fish(stock).values()) == 300 and Said("code_guessed", text=f"took {code} in") in stock.warnings


@pytest.mark.parametrize("code", [99, 888, 9999])
def test_one_aged_fish_with_a_code_for_its_length(read, code):
    age, length = aged()
    length[7] = code
    stock = read(csv("length", FISH[:, None]), ages=csv("age,length", zip(age, length, strict=True)))
    assert (
        sorted(stock.observations.ages.length) == sorted(np.delete(length, 7))
        and Said("aged_lengths_mistyped", rows="row 9") in stock.warnings
    )


def test_ages_in_months(read):
    age, length = aged()
    text = csv("age,length", zip(12 * age + 6, length, strict=True))
    assert Said("ages_against_m") in read(csv("length", FISH[:, None]), ages=text).warnings


@pytest.mark.parametrize(
    ("places", "words"),
    [
        ([4, 5], Said("zero_taken_as_true", years="2013-2014", place="between")),
        ([9], Said("zero_taken_as_true", years="2018", place="after")),
    ],
)
def test_zeros_that_may_be_gaps(read, places, words):
    text = yearly("year,catch", np.where(np.isin(np.arange(10), places), 0, ALL))
    assert words in read(catch=text).warnings and read(catch=text, missing_codes={"catch": ""}).warnings == []


@pytest.mark.parametrize(("header", "values"), [("port", "abc"), ("month", (2, 6, 10))])
def test_part_of_a_year_in_inches(read, header, values):
    samples = [(y, g, 2.54 if (y, g) == (2011, values[1]) else 1) for y in (2010, 2011, 2012) for g in values]
    text = csv(f"year,{header},length", [(y, g, round(x / scale, 1)) for y, g, scale in samples for x in FISH[:50]])
    assert all(
        words in read(text).warnings
        for words in (
            Said("fish_in_another_unit", years="2011"),
            Said("fish_in_another_unit", rows="rows 202, 203"),
            Said("fish_in_another_unit", units="inches and cm"),
        )
    )


def test_part_of_a_catch_in_another_unit(read):
    text = stacked("year,zone,catch", PARTS | {"North": NORTH / np.where(np.arange(10) == 3, 1000, 1)})
    assert Said("series_jumps", which="with 'North' in column 'zone'") in read(catch=text).warnings
    with refused(Said("rows_in_mixed_units")):
        read(catch=yearly("year,catch,uom", ALL, ["kg"] * 7 + ["lb"] * 3))


def test_remarks_that_reject_a_row(read):
    rows = [(x, f"photo {i}" if i != 4 else "tail damaged") for i, x in enumerate(FISH)]
    assert Said("rows_with_remarks", rows="row 6") in read(csv("length,notes", rows)).warnings


@pytest.mark.parametrize(
    ("header", "names"), [("quantile,value", (0.025, 0.5, 0.975)), ("type,cpue", ("lwr", "fit", "upr"))]
)
def test_an_interval_in_rows(read, header, names):
    text = stacked(f"year,{header}", dict(zip(names, (ISLES, SOUTH, NORTH), strict=True)))
    assert total(read(index=text).observations.index).tolist() == SOUTH.tolist()


def test_an_sd_in_the_unit_of_the_index(read):
    assert Said("sd_taken_as_log") in read(index=yearly("year,cpue,sd", ISLES / 20, ISLES / 100)).warnings
    assert read(index=yearly("year,cpue,sd", ISLES / 20, 10 / ISLES)).warnings == []


def test_quantities_in_one_column(read):
    text = stacked("año,variable,valor", {"desembarques_t": NORTH, "viajes": SOUTH, "CPUE": ISLES, "precio": ALL})
    seen = read(catch=text, effort=text, index=text).observations
    assert [total(series).tolist() for series in (seen.catch, seen.effort, seen.index)] == [
        x.tolist() for x in (NORTH, SOUTH, ISLES)
    ]
    with refused(Said("rows_hold_different_quantities")) as caught:
        read(catch=stacked("year,item,value", {"landings": NORTH, "discards": SOUTH, "effort": ISLES}))
    assert caught.value.key == "data.where.item"


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("valide", "oui", "non"),
        ("QC", 1, 4),
        ("exclude", "", "x"),
        ("note", "", "do not use"),
        ("zz", "TRUE", "FALSE"),
        ("estado", "bueno", "malo"),
        ("status", "Approved", "Not Approved"),
        ("obs", "", "no usar"),
        ("approved", 1, 0),
    ],
)
def test_rows_flagged_as_unusable(read, fish, header, good, bad):
    text = csv(f"year,length,{header}", [(2010, x, good if i % 6 else bad) for i, x in enumerate(FISH)])
    (doubt,) = read(text).doubts
    assert (doubt.key, doubt.choices) == (f"data.where.{header}", (str(good), str(bad)))
    chosen = read(text, where={header: doubt.choices[0]})
    assert sum(fish(chosen).values()) == 250 and chosen.warnings == []


@pytest.mark.parametrize(
    ("header", "values"),
    [("mature", "yn"), ("otolith", "yn"), ("flag", ("ESP", "FRA")), ("port", ("Saint-Malo", "Broken Bay"))],
)
def test_what_is_no_flag(read, header, values):
    assert read(csv(f"year,length,{header}", [(2010, x, values[i % 2]) for i, x in enumerate(FISH)])).warnings == []


@pytest.mark.parametrize(("step", "keys"), [(5, {}), (2, {}), (5, {"bin_width": 10})])
def test_rounded_lengths(read, step, keys):
    rounded = (FISH / step).round() * step
    text = csv("length", rounded[:, None])
    assert [doubt.key for doubt in read(text, **keys).doubts] == ["data.bin_labels"]
    stock = read(text, **keys, **MID)
    assert stock.warnings == [] and stock.observations.lengths.edges[0] % step == step / 2


def test_lengths_of_which_most_are_rounded(read):
    heaped = np.where(np.arange(300) % 4, (FISH / 5).round() * 5, FISH)
    assert Said("lengths_rounded", step=5) in read(csv("length", heaped[:, None])).warnings
    assert read(csv("length", FISH.round()[:, None])).warnings == []


def test_rounded_percentages_but_not_samples_of_a_hundred(read):
    random = np.random.default_rng(4)

    def table(size, scale):
        counts = {(y, sex): random.multinomial(size, COUNTS / 300) * scale for y in YEARS for sex in "FM"}
        rows = [(*key, x, round(n)) for key, own in counts.items() for x, n in zip(CLASSES, own, strict=True)]
        return csv("year,sex,length,n", rows)

    assert Said("samples_like_percentages") in read(table(700, 1 / 7), **MID).warnings
    assert read(table(100, 1), **MID).warnings == []


@pytest.mark.parametrize(
    "header", ["est,2.5%,97.5%", "B,lo,hi", "B,L95,U95", "cpue_a,cpue_a_lci,cpue_a_uci", "tengah,bawah,atas"]
)
def test_an_interval_is_not_two_more_indices(read, header):
    spread = np.linspace(1.2, 1.6, 10)
    index = read(index=yearly(f"year,{header}", NORTH, NORTH / spread, NORTH * spread)).observations.index
    assert index.values.ravel().tolist() == NORTH.tolist()


def test_series_that_are_no_interval(read):
    assert len(read(index=yearly("year,a,b,c", NORTH, SOUTH, ISLES)).observations.index.fleets) == 3
    catch = read(catch=yearly("year,Lower Gulf,Upper Gulf,Coast", NORTH, SOUTH, ISLES)).observations.catch
    assert total(catch) == pytest.approx(ALL)
    text = stacked("year,stat,value", {"mean": SOUTH, "lower": ISLES, "upper": NORTH})
    assert total(read(index=text).observations.index).tolist() == SOUTH.tolist()


@pytest.mark.parametrize(
    "header",
    [
        ",Trawl,,Line,\nYear,Catch,Effort,Catch,Effort",
        "Year,Trawl,,Line,\n,Catch,Effort,Catch,Effort",
        "Fishery report\n,Trawl,Trawl,Line,Line\nYear,Catch,Effort,Catch,Effort",
    ],
)
def test_a_header_in_two_rows(read, header):
    text = yearly(header, NORTH, ISLES, SOUTH, ALL)
    seen = read(catch=text, effort=text).observations
    assert seen.catch.fleets == seen.effort.fleets == ("Line", "Trawl")
    assert seen.catch.values[:, 0].T.tolist() == [SOUTH.tolist(), NORTH.tolist()]


@pytest.mark.parametrize("header", [",2010,,2011,\nlength,M,F,M,F", ",Net,,Line,\nlength,2010,2011,2010,2011"])
def test_lengths_under_two_rows(read, header):
    stock = read(csv(header, zip(CLASSES, *[COUNTS] * 4, strict=True)), **MID)
    assert stock.observations.lengths.counts.sum(axis=(1, 2, 3)).tolist() == [600, 600]
    assert "'2010 M'" in said(stock) or Said("duplicate_columns_added", twice="'Net 2010'") in stock.warnings


@pytest.mark.parametrize(
    "header",
    [
        "In which year was the sample taken?,What is the total length of this fish (in cm)?,What is the boat length?",
        "Año,¿Cuál es la longitud total del pez en centímetros?,¿A qué profundidad estaba la red que se usó?",
        "year,Survey of landings / Each fish in the sample / Fork length (cm),Survey of landings / Depth of the set",
    ],
)
def test_headers_that_are_sentences(read, header):
    stock = read(csv(header, [(2010, x, 7.5) for x in FISH]))
    assert stock.years.tolist() == [2010] and stock.observations.lengths.mean.item() == pytest.approx(FISH.mean())


@pytest.mark.parametrize("names", ["Ene,Feb,Mar", "catch_jan,catch_feb,catch_mar", "Q1,Q2,Q3", "M01,M02,M03"])
def test_periods_as_columns(read, names):
    catch = read(catch=yearly(f"year,{names},Annual", NORTH, SOUTH, ISLES, ALL)).observations.catch
    assert catch.fleets == (None,) and total(catch) == pytest.approx(ALL)


def test_months_down_and_years_across(read):
    text = csv("month," + ",".join(map(str, YEARS)), [("Jan", *NORTH), ("Feb", *SOUTH), ("Mar", *ISLES)])
    assert read(catch=text, seasons=12).observations.catch.values[:, 1, 0].tolist() == SOUTH.tolist()


def test_landings_of_one_day_are_added(read):
    stock = read(catch="year,month,day,catch\n2010,1,5,10\n2010,1,5,30\n2011,1,2,45\n")
    assert total(stock.observations.catch).tolist() == [40, 45] and Said("landings_added") in stock.warnings
    with refused(Said("landings_repeated")):
        read(catch="year,catch\n2010,10\n2010,30\n2011,45\n")


def test_what_belongs_to_a_trip_is_no_count(read):
    rows = [(2010, trip, x, n, 7 * trip**2) for x, n in zip(CLASSES, COUNTS, strict=True) for trip in (1, 2, 3)]
    assert read(csv("year,trip,length,n,zz", rows), **MID).warnings == []


def test_tabs_that_line_columns_up(read, fish):
    assert fish(read("year\t\tlength\tn\n2010\t21\t\t5\n2010\t\t\t23\t9\n", **MID)) == {
        (2010, 20, 22): 5,
        (2010, 22, 24): 9,
    }
    with refused(Said("row_wider_than_header", advice="Two tabs")):
        read("year\tlength\tn\n2010\t21\t\t5\n2010\t\t\t9\n")


def test_every_mistyped_cell_of_every_file_is_listed(read):
    lengths = (
        "year,length,n\n2010,2S,1\n2O10,21,1\n2010,23,l\n2010,2..5,-4\n2010,27,3\n2010,2S,1\n2010,29,2\n2010,31,2\n"
    )
    with pytest.raises(lj.InputError) as caught:
        read(lengths, catch="year,catch\n2010,5\n2011,6o\n2012,7\n")
    found = ("rows 2, 7, column 'length': '2S'", "row 3, column 'year'", "'l'", "'2..5'", "(-4)", "catch.csv, row 3")
    assert all(words in str(caught.value) for words in found)


def test_the_sheet_that_is_offered_has_lengths(read):
    book = openpyxl.Workbook()
    book.active.title = "Trips"
    for row in [("trip", "date", "crew"), (1, "2010-03-01", 4), (2, "2010-03-02", 3)]:
        book.active.append(row)
    sheet = book.create_sheet("Fish")
    for row in [("trip", "TL (cm)"), (1, 31), (2, 33)]:
        sheet.append(row)
    book.save(contents := io.BytesIO())
    with refused(Said("several_sheets", what="lengths", kind="lengths", likeliest="Fish")) as caught:
        read(contents.getvalue())
    assert caught.value.choices == ("Fish", "Trips")


def test_check_with_no_years_and_many_columns(cli, tmp_path):
    names = [f"c{i}" for i in range(14)]
    (tmp_path / "a.csv").write_text(csv(",".join(["length", *names]), zip(CLASSES, *[COUNTS] * 14, strict=True)))
    (tmp_path / "a.toml").write_text(f"[data]\nlengths = 'a.csv'\ncolumns.count = {names}")
    text = " ".join(cli("check", tmp_path / "a.toml")[1].split())
    assert "4,200 fish to fit, with no year;" in text and text.count("number of fish") == 14


def test_large_fish_among_many_recruits_are_believed(read, fish):
    lengths = np.r_[np.repeat([8, 9, 10], 200), np.arange(11, 90), 400]
    assert sum(fish(read(csv("length", lengths[:, None]), {})).values()) == len(lengths) - 1


def test_names_that_differ_by_a_mark_of_their_script_are_not_merged(read):
    with refused(Said("several_species", count=2, header="species")):
        read("species,length\nカキ,21\nガキ,22\n")


def test_thousands_in_the_text_cells_of_a_workbook(read, fish):
    book = openpyxl.Workbook()
    for row in [("length", "n"), ("20,5", "1.859"), ("21,5", "126")]:
        book.active.append(row)
    book.save(contents := io.BytesIO())
    assert list(fish(read(contents.getvalue(), **MID)).values()) == [1859, 126]


@pytest.mark.parametrize("names", ["males,females,combined", "trawl,gillnet,all gears"])
def test_columns_of_counts_beside_their_sum(read, fish, names):
    text = csv(f"length,{names}", zip(CLASSES, COUNTS, COUNTS[::-1], COUNTS + COUNTS[::-1], strict=True))
    assert sum(fish(read(text, **MID)).values()) == 600


@pytest.mark.parametrize(
    "text",
    [
        stacked("year,measure,catch", {"weight_t": NORTH, "value_usd": SOUTH}),
        yearly("year,landings_t,landings_value", NORTH, SOUTH),
    ],
)
def test_money_is_no_catch(read, text):
    assert total(read(catch=text).observations.catch).tolist() == NORTH.tolist()


def test_ports_named_like_months_stay_fleets(read):
    text = yearly("year,Mar del Plata,San Julio,Cape May", NORTH, SOUTH, ISLES)
    assert len(read(catch=text).observations.catch.fleets) == 3

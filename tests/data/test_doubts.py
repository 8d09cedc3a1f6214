"""An ambiguous or mistaken file gives a refusal or a warning that names the cause and the key."""

import io
import tracemalloc
import zipfile

import numpy as np
import pytest
from said import Said, refused

import lime_jax as lj
from lime_jax.data import limits
from lime_jax.data.tables.grid import paired

MID = {"bin_labels": "mid"}
TABLE = "year,21,23,25\n2010,2,3,4\n2011,5,6,7\n"
FISH = "year,length\n" + "".join(f"2010,{20 + i % 17}\n" for i in range(200))
SYNTHESIS = "Year,Month,Fleet,Sex,Nsamps,20,22,24\n2010,7,1,0,10,1,1,0\n2011,7,-1,0,20,1,1,0\n2012,-7,1,0,30,1,1,0\n"
LIFE = {"linf": 60, "k": 0.2, "m": 0.3}

REFUSED = {
    "two counts": (
        "year,length,n,n.raised\n2010,21,2,20\n2010,23,3,30\n",
        {},
        Said("column_ambiguous", columns="'n', 'n.raised'", header="n", what="count", role="count"),
    ),
    "two lengths": (
        "year,TL,FL\n2010,21,20\n2010,23,22\n",
        {},
        Said("column_ambiguous", columns="'TL', 'FL'", header="TL", what="length", role="length"),
    ),
    "unnamed counts": (
        "year,length,trawl\n2010,21,2\n2010,23,30\n2010,25,8\n",
        {},
        Said("lengths_in_order", columns="'trawl'", names="trawl"),
    ),
    "day or month": (
        "date,length\n01/02/2010,21\n03/07/2010,22\n",
        {"seasons": 12},
        Said("date_order_unclear", said_of="row 2"),
    ),
    "mixed orders": (
        "date,length\n13/02/2010,21\n02/13/2010,22\n1/9/2010,4\n",
        {"seasons": 4},
        Said("date_order_unclear", said_of="row 4"),
    ),
    "no such date": (
        "date,length\n31/02/2010,21\n2010-03-01,22\n",
        {},
        Said("not_a_date", said_of="row 2", problem="'31/02/2010'"),
    ),
    "species": ("year,especie,length\n2010,a,21\n2010,b,22\n", {}, Said("several_species", count=2)),
    "unknown species": (
        "year,species,length\n2010,a,21\n",
        {"where": {"species": "b"}},
        Said("no_row_has", absent="'b'", column="'a'"),
    ),
    "mistyped where": (FISH, {"where": {"site": "b"}}, Said("where_column_absent", key="site")),
    "mistyped column": (FISH, {"columns": {"count": "numbr"}}, Said("named_column_absent", role="count", name="numbr")),
    "proportions": ("year,21,23\n2010,0.4,0.6\n2011,0.5,0.5\n", MID, Said("proportions_without_sizes")),
    "percentages": ("year,length,percent\n2010,21,40\n2010,23,60\n", MID, Said("proportions_without_sizes")),
    "a size missing": (
        TABLE,
        MID | {"sample_sizes": "year,n\n2010,5\n"},
        Said("lengths_without_sample_size", years="2011"),
    ),
    "negative codes": (SYNTHESIS, {}, Said("negative_codes", found="negative codes")),
    "negative count": (TABLE.replace(",6,", ",-6,"), MID, Said("negative_value", said_of="row 3, column '23'")),
    "text for a length": (
        FISH.replace("2010,25", "2010,2S", 1),
        {},
        Said("not_a_number", said_of="row 7, column 'length'", text="'2S'"),
    ),
    "thousands or decimals": (
        'year,21,23\n2010,"1,234",5\n',
        MID,
        Said("decimal_mark_unclear", one=1.234, other=1234.0),
    ),
    "unquoted decimal comma": (
        "year,length\n2010,21\n2010,22,5\n2010,23\n",
        {},
        Said("row_wider_than_header", said_of="row 3"),
    ),
    "mixed units": ("year,length,unit\n2010,21,cm\n2010,220,mm\n", {}, Said("rows_in_mixed_units")),
    "seasons without dates": (FISH, {"seasons": 12}, Said("seasons_unknown", count=12, known="year")),
    "wrong width": (TABLE, MID | {"bin_width": 1}, Said("bin_width_differs", step=2.0)),
    "unjoinable width": (TABLE, MID | {"bin_width": 3}, Said("bins_cannot_be_joined")),
    "a stray label": (
        "year,21,23,24,25,27\n2010,3,4,1,4,4\n",
        MID | {"bin_width": 2},
        Said("label_does_not_fit", value=24.0),
    ),
    "a bin turned into a date": (
        "year,length\n2010,10-Dec\n2010,12-14\n",
        {},
        Said("not_a_length", said_of="row 2", hint="into a date"),
    ),
    "overlap": ("year,20-24,22-26\n2010,1,2\n", {}, Said("bins_overlap")),
    "a bin twice": ("year,21,23,23\n2010,1,2,3\n", MID, Said("bin_repeated", label="23")),
    "mistyped year across": (
        "length,2010,20110,2012\n21,1,2,3\n23,1,2,3\n",
        MID,
        Said("header_unlike_neighbours", said_of="20110"),
    ),
    "mistyped last year across": (
        "length,2010,2011,20120\n21,1,2,3\n23,1,2,3\n",
        MID,
        Said("header_unlike_neighbours", said_of="20120"),
    ),
    "two-digit years": ("year,length\n98,21\n99,22\n00,23\n", {}, Said("years_need_four_digits")),
    "empty": ("\n", {}, Said("file_is_empty")),
    "header alone": ("year,length\n", {}, Said("no_rows_under_header")),
    "no fish": ("year,21,23\n2010,0,0\n", MID, Said("all_counts_zero")),
    "year 20150": (FISH + "20150,22\n", {}, Said("year_beyond_limits", year="20150 (row 202)")),
    "year 201": (FISH + "201,22\n", {}, Said("years_too_far_apart", gap="201 (row 202)", max_years=500)),
    "first year": (FISH, {"first_year": 20}, Said("too_many_years", max_years=500)),
    "tiny bins": (FISH, {"bin_width": 0.0001}, Said("too_many_bins", max_bins=2000)),
    "fleets": (
        "year,fleet,length\n" + "".join(f"2010,f{i},21\n" for i in range(51)),
        {},
        Said("too_many_fleets", count=51, max_fleets=50),
    ),
    "ages": (FISH, {"life": {"max_age": 10**9}}, Said("bad_value", found=1000000000)),
    "counts": (
        "year,season,fleet,length\n" + "".join(f"{1600 + 9 * i},52,{i},{1 + i}\n" for i in range(50)),
        {"seasons": 52, "bin_width": 0.1},
        Said("too_many_counts", max_counts=50000000),
    ),
}
WARNED = {
    "edges or midpoints": (TABLE, {}, Said("bin_labels_unclear")),
    "edges or midpoints, long": ("year,length,n\n2010,20,5\n2010,22,9\n2010,24,3\n", {}, Said("bin_labels_unclear")),
    "mm against cm": (TABLE.replace("21,23,25", "210,230,250"), MID, Said("lengths_in_another_unit")),
    "cm against mm": (TABLE, MID | {"life": {"linf": 600}}, Said("lengths_in_another_unit")),
    "one year in mm": (FISH + "2011,210\n" * 50, {}, Said("fish_in_another_unit", years="2011")),
    "maturity": (FISH, {"life": LIFE | {"maturity_l50": 70}}, Said("maturity_not_below_linf", maturity_l50=70)),
    "low linf": (FISH, {"life": {"linf": 26}}, Said("fish_too_long_for_linf")),
    "raised": (TABLE.replace(",7", ",7000000"), MID, Said("counts_look_raised")),
    "percent": ("year,21,23\n2010,40.5,59.5\n", MID, Said("samples_like_percentages", which="percent")),
    "duplicate samples": (TABLE + "2011,5,6,7\n", MID, Said("rows_repeated", count="1 duplicate row", rows="row 4")),
    "duplicate counts": (
        "year,length,n\n2010,21,5\n2010,23,9\n2010,21,5\n",
        MID,
        Said("rows_repeated", count="duplicate row", rows="row 4"),
    ),
    "duplicate years": ("length,2010,2010\n21,1,2\n23,3,4\n", MID, Said("duplicate_columns_added")),
    "no length": (
        FISH + "2010,NA\n2010,\n2010,22\n",
        {},
        Said("fish_left_out", fish="2 fish (rows 202, 203)", why="with no length"),
    ),
    "no year": (FISH + ",21\n2010,22\n", {}, Said("fish_left_out", fish="1 fish (row 202)", why="with no year")),
    "zero length": (FISH + "2010,0\n", {}, Said("fish_left_out", fish="1 fish (row 202)", why="with a length of zero")),
    "no count": (
        "year,length,n\n2010,21,5\n2010,23,\n2010,25,4\n",
        MID,
        Said("rows_without_count", count="1 row", rows="row 3"),
    ),
    "a stray year": (FISH + "1910,22\n", {}, Said("gap_in_years", gap="1910 (row 202)")),
    "wrong total": ("year,21,23,total\n2010,20,30,60\n", MID, Said("total_is_not_sum")),
    "wrong total row": (
        "length,2010,2011\n21,20,1\n23,30,1\nTotal,60,2\n",
        MID,
        Said("row_total_differs", columns="'2010'"),
    ),
    "sizes as counts": (
        "year,length,n\n" + "".join(f"2010,{20 + i},5\n" for i in range(5)),
        MID,
        Said("count_is_constant"),
    ),
    "sexes and their sum": ("year,sex,length,n\n2010,F,21,3\n2010,Both,23,7\n", MID, Said("joint_rows_added")),
    "plus group": (TABLE.replace("25", "25+"), MID, Said("open_ended_bin", name="plus group")),
    "skipped bins": ("year,21,23,27,29\n2010,1,2,3,4\n", MID, Said("labels_skip", after="23")),
    "year against date": ("year,date,length\n2010,2011-01-05,21\n", {}, Said("year_and_date_disagree", count="1 row")),
    "uneven filling": (FISH, {"bin_width": 1.5}, Said("bins_unevenly_filled")),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals_are_clear_and_take_little_memory(read, name):
    text, keys, expected = REFUSED[name]
    tracemalloc.start()
    try:
        with refused(expected):
            read(text, **keys)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", WARNED)
def test_warnings(read, name):
    text, keys, words = WARNED[name]
    assert words in read(text, **keys).warnings


def test_sound_files_give_none(read):
    assert read(FISH).warnings == read(TABLE, **MID).warnings == []


def test_each_key_settles_its_doubt(read, fish):
    assert sum(fish(read(REFUSED["two counts"][0], columns={"count": "n"}, **MID)).values()) == 5
    assert list(fish(read(REFUSED["species"][0], where={"species": "B"}))) == [(2010, 22, 23)]
    assert fish(read(REFUSED["thousands or decimals"][0], decimal=".", **MID))[2010, 20, 22] == 1234
    for order, months in (("dmy", [1, 6]), ("mdy", [0, 2])):
        counts = read(REFUSED["day or month"][0], seasons=12, date_order=order).observations.lengths.counts
        assert counts.nonzero()[1].tolist() == months
    for setting, totals in (("drop", [10, 0, 30]), ("keep", [10, 20, 30])):
        stock = read(SYNTHESIS, negative_codes=setting)
        assert stock.observations.lengths.counts.sum(axis=(1, 2, 3)).tolist() == totals
        assert stock.warnings[0] == Said("super_period")
    stock = read(FISH + "20150,22\n", last_year=2010)
    assert Said("fish_left_out", fish="1 fish (row 202)") in stock.observations.notes


@pytest.mark.parametrize("absurd", [252, 1e9])
@pytest.mark.parametrize(
    ("text", "row", "keys"), [(FISH, "2010,{}\n", {}), ("year,length,n\n2010,21,50\n2010,23,90\n", "2010,{},1\n", MID)]
)
def test_an_absurd_length_changes_nothing_that_is_fitted(read, fish, absurd, text, row, keys):
    clean, stock = read(text, **keys), read(text + row.format(absurd), **keys)
    assert fish(stock) == fish(clean)
    assert stock.observations.lengths.measured.tolist() == clean.observations.lengths.measured.tolist()
    assert Said("fish_left_out", why=f"lengths of {absurd:g}") in stock.warnings


def test_max_length_keeps_a_long_fish(read, fish):
    assert fish(read(FISH + "2010,100\n", max_length=120))[2010, 100, 101] == 1


def test_warnings_follow_changed_settings(read):
    assert read(FISH).with_settings({"life_history.linf": 600}).warnings[-1] == Said("lengths_in_another_unit")


def test_size_limits(read, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 10_000)
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 20_000)
    with refused(Said("workbook_too_large")):
        read(packed.getvalue())
    monkeypatch.setattr(limits, "MAX_ROWS", 100)
    with refused(Said("table_too_large", limit=100, what="rows")):
        read(FISH)
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100)
    with refused(Said("file_too_large")):
        read(FISH)


def test_every_mistyped_key_is_listed(read):
    with refused(Said("unknown_key", key="life_history.lnf", advice="'linf'")) as caught:
        read(FISH, {"lnf": 60}, bin_widht=2)
    assert "data.bin_widht" in str(caught.value) and "'bin_width'" in str(caught.value)


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"priors": {"m": {"dist": "lognormal", "sdlog": 0.3}}}, Said("unknown_key", key="m.sdlog", advice="'sd_log'")),
        ({"priors": {"m": {"dist": "lognormal"}}}, Said("key_is_needed", key="priors.m.sd_log")),
        ({"priors": {"m": {"dist": "beta", "alpha": 0, "beta": 1}}}, Said("bad_value", dotted="alpha", found=0)),
        ({"priors": {"m": {"dist": "uniform", "lower": 2, "upper": 1}}}, Said("prior_bounds_reversed")),
        ({"life_history": {"maturity_l50": 30, "maturity_l95": 30}}, Said("must_be_above", large="maturity_l95")),
        ({"life_history": {"sources": {"lnif": "Author 2010"}}}, Said("unknown_key", key="sources.lnif")),
        ({"data": {"columns": {"lenght": "TL"}}}, Said("unknown_key", key="data.columns.lenght", advice="'length'")),
        ({"data": {"first_year": 20155}}, Said("bad_value", dotted="data.first_year", problem="at most 2500")),
    ],
)
def test_a_wrong_setting_is_refused_by_its_key(tables, expected):
    with refused(expected):
        lj.Stock(**tables)


@pytest.mark.parametrize("most", [3, 100, 40_000, 2_000_000])
def test_pairs_of_codes_are_numbered_in_order_however_sparse_or_large(most):
    codes = np.random.default_rng(0).integers(0, most, (2, 500), np.int32)
    pair, first, second = paired(*codes)
    distinct, expected = np.unique(codes, axis=1, return_inverse=True)
    assert np.array_equal(pair, expected.ravel()) and np.array_equal([first, second], distinct)

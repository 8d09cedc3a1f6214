"""One sample, written in every layout, reads as the same fish."""

import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from said import Said, refused

import lime_jax as lj

WANTED = {(2010, 20, 22): 2, (2010, 22, 24): 3, (2010, 26, 28): 1, (2011, 22, 24): 2, (2011, 24, 26): 4}
RAW = {2010: [20.5, 21.5, 22, 23, 23.9, 27], 2011: [22.5, 23, 24, 24.5, 25, 25.5]}
FISH = [(year, length) for year, lengths in RAW.items() for length in lengths]
MID, LOWER, WIDTH = {"bin_labels": "mid"}, {"bin_labels": "lower"}, {"bin_width": 2}
LONG = "year,length,count\n2010,21,2\n2010,23,3\n2010,27,1\n2011,23,2\n2011,25,4\n"
DOWN = "length,2010,2011\n21,2,0\n23,3,2\n25,0,4\n27,1,0\n"
ACROSS = "year,21,23,25,27\n2010,2,3,0,1\n2011,0,2,4,0\n"


def per_fish(header, row):
    return (
        header
        + "\n"
        + "".join(row.format(y=y, x=x, i=i + 1, c=str(x).replace(".", ",")) + "\n" for i, (y, x) in enumerate(FISH))
    )


SYNTHESIS_FILE = """#V3.30
#_data file
2010 #_StartYr
4 #_N_LengthBins
20 22 24 26
#_yr month fleet sex part Nsamp datavector(female-male)
2010 7 1 3 0 6 1 3 0 0 1 0 0 1
2011 7 1 3 0 6 0 1 2 0 0 1 2 0
-9999 0 0 0 0 0 0 0 0 0 0 0 0 0
0 #_N_age_bins
"""
DLMTOOL = """Name,Made up
Year,2010,2011
Catch,10,12
CV Catch,0.2
Abundance index,1.1,NA
Von Bertalanffy K parameter,0.2
CAL_bins,20,22,24,26,28
CAL 2010,2,3,0,1
CAL 2011,0,2,4,0
"""
CASES = {
    "one row a fish": (per_fish("year,length", "{y},{x}"), WIDTH),
    "dates, gear, species": (per_fish("Date,Gear,Species,TL (cm),Weight", "{y}-03-04,Trap,A b,{x},12"), WIDTH),
    "a count of one": (per_fish("year,length_cm,count", "{y},{x},1"), WIDTH),
    "row numbers": (per_fish('"","year","length"', '"{i}",{y},{x}'), WIDTH),
    "row numbers with no header": (per_fish("year length", "{i} {y} {x}"), WIDTH),
    "Spanish": (per_fish("Año;Talla (cm)", "{y};{c}"), WIDTH),
    "French": (per_fish("Année\tLongueur", "{y}\t{c}"), WIDTH),
    "Portuguese": (per_fish("Data;Espécie;Comprimento", "25/03/{y};x;{c}"), WIDTH),
    "month names": (per_fish("fecha,talla", "4-ene-{y},{x}"), WIDTH),
    "written dates": (per_fish("date,length", '"March 4, {y}",{x}'), WIDTH),
    "compact dates": (per_fish("date,length", "{y}0304,{x}"), WIDTH),
    "clock times": (per_fish("date,length", "{y}-03-04T10:{i:02}:00Z,{x}"), WIDTH),
    "units in cells": (per_fish(" YEAR , Length ", "{y}.00, {x} cm"), WIDTH),
    "no header": (per_fish("", "{y},{x}"), WIDTH),
    "long": (LONG, MID),
    "long, named by the user": (
        LONG.replace("year,length,count", "a,b,c"),
        MID | {"columns": dict(year="a", length="B", count="c")},
    ),
    "long ranges": ("year,bin,n\n2010,20-22,2\n2010,22-24,3\n2010,26-28,1\n2011,22-24,2\n2011,24-26,4\n", {}),
    "long edges": (
        "year,length_min,length_max,n\n2010,20,22,2\n2010,22,24,3\n2010,26,28,1\n2011,22,24,2\n2011,24,26,4\n",
        {},
    ),
    "long by sex": ("year,length,males,females\n2010,21,1,1\n2010,23,3,\n2010,27,1,0\n2011,23,0,2\n2011,25,2,2\n", MID),
    "long with merged years": ("year,length,count\n2010,21,2\n,23,3\n,27,1\n2011,23,2\n,25,4\n", MID),
    "long percentages with n": (
        "year,length,percent,n\n2010,21,20,6\n2010,23,30,6\n2010,27,10,6\n2011,23,20,6\n2011,25,40,6\n",
        MID,
    ),
    "bins by years": (DOWN, MID),
    "LBSPR": (DOWN.replace("length", ""), MID),
    "ICES": ("MeanLength,X2010,2011.00\n21,2,\n23,3,2\n25,NA,4\n27,1,\n", {}),
    "TropFishR": ("lengthClass,X15.01.2010,X15.07.2010,X15.01.2011\n21,1,1,0\n23,3,0,2\n25,0,0,4\n27,0,1,0\n", MID),
    "months across": (
        "year,length,Jan,Feb,Mar\n2010,21,1,1,0\n2010,23,0,0,3\n2010,27,1,0,0\n2011,23,2,0,0\n2011,25,0,4,0\n",
        MID,
    ),
    "upper edges": ("length,2010,2011\n22,2,0\n24,3,2\n26,0,4\n28,1,0\n", {"bin_labels": "upper"}),
    "inclusive ranges": ("length,2010,2011\n20-21,2,0\n22-23,3,2\n24-25,0,4\n26-27,1,0\n", {}),
    "intervals": ('length,2010,2011\n"[20,22)",2,0\n"[22,24)",3,2\n"[24,26)",0,4\n"[26,28)",1,0\n', {}),
    "finer bins joined": ("length,2010,2011\n21,2,0\n22,1,2\n23,2,0\n24,0,3\n25,0,1\n26,1,0\n", LOWER | WIDTH),
    "title, totals, footer": (
        "Lengths of snapper\nPort survey\n\nlength,2010,2011,Total\n"
        "21,2,0,2\n23,3,2,5\n25,0,4,4\n27,1,0,1\nTotal,6,6,12\n\nSource: logbooks\n",
        MID,
    ),
    "proportions over a row of sizes": (
        "length,2010,2011\n21,0.33333333,0\n23,0.5,0.33333333\n25,0,0.66666667\n27,0.16666667,0\nN,6,6\n",
        MID,
    ),
    "row numbers beside bins": ('"","length","X2010","X2011"\n"1",21,2,0\n"2",23,3,2\n"3",25,0,4\n"4",27,1,0\n', MID),
    "years by bins": (ACROSS, MID),
    "R LIME": (ACROSS.replace("year,21,23,25,27", '"","X21","X23","X25","X27"'), MID),
    "ranges across": (ACROSS.replace("21,23,25,27", "20-22,22-24,24-26,26-28"), {}),
    "fleet and year": ("Fleet,Year,20,22,24,26\n1,2010,1,3,0,0\n2,2010,1,0,0,1\n1,2011,0,2,4,0\n", LOWER),
    "SS-DL": ("Year,Month,Fleet,Sex,Nsamps,20,22,24,26\n2010,7,1,0,6,20,30,0,10\n2011,7,1,0,6,0,0.1,0.2,0\n", {}),
    "two sexes": (
        "Yr,Seas,FltSvy,Gender,Part,Nsamp,f20,f22,f24,f26,m20,m22,m24,m26\n2010,1,1,3,0,6,1,3,0,0,1,0,0,1\n2011,1,1,3,0,6,0,1,2,0,0,1,2,0\n",
        {},
    ),
    "Stock Synthesis data file": (SYNTHESIS_FILE, {}),
    "DLMtool": (DLMTOOL, {}),
    "sizes in a file": (
        "year,21,23,25,27\n2010,.2,.3,0,.1\n2011,0,.2,.4,0\n",
        MID | {"sample_sizes": '"","x"\n"2010",6\n"2011",6\n'},
    ),
    "one size for all": ("year,21,23,25,27\n2010,200,300,0,100\n2011,0,.2,.4,0\n", MID | {"sample_sizes": 6}),
    "raw columns": ("2010,2011\n" + "".join(f"{a},{b}\n" for a, b in zip(*RAW.values(), strict=True)), WIDTH),
    "raw columns with row numbers": (
        ",X2010,X2011\n" + "".join(f"{i},{a},{b}\n" for i, (a, b) in enumerate(zip(*RAW.values(), strict=True), 1)),
        WIDTH,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_every_layout_gives_the_same_fish(read, fish, name):
    text, keys = CASES[name]
    found = read(text, **keys)
    assert fish(found) == WANTED
    with_roles_written = read(text, **keys | {"columns": found._roles})
    assert (fish(with_roles_written), with_roles_written.warnings) == (WANTED, found.warnings)


@pytest.mark.parametrize("text", [LONG, DOWN, ACROSS])
def test_a_clean_table_gives_no_warning_and_the_mean_of_midpoints(read, text):
    stock = read(text, **MID)
    assert stock.warnings == []
    np.testing.assert_allclose(stock.observations.lengths.mean.ravel(), [138 / 6, 146 / 6])


def test_measurements_keep_their_own_mean(read):
    lengths = read(per_fish("year,length", "{y},{x}"), bin_width=5).observations.lengths
    np.testing.assert_allclose(lengths.mean.ravel(), [np.mean(x) for x in RAW.values()])
    assert lengths.measured.tolist() == [[y - 2010, x, 1] for y, x in FISH]


@pytest.mark.parametrize(("header", "year"), [("length\n", 1), ("", 1), ("2010\n", 2010), ("Talla (cm)\n", 1)])
def test_a_single_column(read, fish, header, year):
    stock = read(header + "\n".join(map(str, RAW[2010])), **WIDTH)
    assert fish(stock) == {(year, 20, 22): 2, (year, 22, 24): 3, (year, 26, 28): 1}


def test_simulated_tables_with_years_from_one(read, fish):
    wanted = {(year - 2009, *edges): n for (year, *edges), n in WANTED.items()}
    for text in (DOWN, ACROSS, ACROSS.replace("year", ""), DOWN.replace("length,2010,2011\n", "")):
        assert fish(read(text.replace("2010", "1").replace("2011", "2"), **MID)) == wanted


def test_bins_in_mm_that_look_like_years(read, fish):
    stock = read("year,1900,2000,2100\n2010,2,3,4\n2011,5,6,7\n", life={"linf": 2500}, **LOWER)
    assert fish(stock)[2011, 2000, 2100] == 6


@pytest.mark.parametrize(
    ("labels", "keys", "edges"),
    [
        ("20,22,24,28,32", LOWER, [20, 22, 24, 28, 32, 36]),
        ("21,23,26,30,34", MID, [20, 22, 24, 28, 32, 36]),
        ("20-22,22-25,25-30,30-31,31-40", {}, [20, 22, 25, 30, 31, 40]),
        ("20.25,20.75,21.25,21.75,22.25", MID, [20, 20.5, 21, 21.5, 22, 22.5]),
        ("<22,22,24,26,28+", LOWER, [20, 22, 24, 26, 28, 30]),
    ],
)
def test_unequal_and_fractional_widths(read, labels, keys, edges):
    lengths = read(f"year,{labels}\n2010,1,2,3,4,5\n", **keys).observations.lengths
    np.testing.assert_allclose(lengths.edges, edges)
    assert lengths.counts.ravel().tolist() == [1, 2, 3, 4, 5]


def test_an_empty_month_and_an_empty_year_stay_empty(read):
    stock = read("length,2010-01-15,2010-02-15,2012-12-15\n21,2,0,1\n23,3,0,5\n", seasons=12, **MID)
    totals = stock.observations.lengths.counts.sum(axis=(2, 3))
    assert (totals.shape, totals[0, 0], totals[2, 11], totals.sum()) == ((3, 12), 5, 6, 11)


@pytest.mark.parametrize(
    "text",
    [
        "year,month,length\n2010,Aug,21\n",
        "year,trimestre,length\n2010,3,21\n",
        "year,season,length\n2010,3,21\n",
        "year,date,length\n2010,30/8/10,21\n",
        "date,length\n40400,21\n",
        "year,length\n2010.6,21\n",
    ],
)
def test_the_time_of_year(read, text):
    assert read(text, seasons=4).observations.lengths.counts.sum(axis=(0, 2, 3)).tolist() == [0, 0, 1, 0]


def test_data_frames(fish):
    long = pd.read_csv(io.StringIO(LONG))
    pivot = long.pivot_table(index="year", columns="length", values="count")
    raw = pd.DataFrame(FISH, columns=["year", "length"])
    dated = pd.DataFrame({"date": pd.to_datetime(raw.year.astype(str)), "length": raw.length.astype("float32")})
    for frame in (long, long.iloc[::-1], long.set_index(["year", "length"]), pivot, pivot.T, long.convert_dtypes()):
        assert fish(lj.Stock(lengths=frame, data=MID)) == WANTED
    for frame in (raw, raw.sample(frac=1, random_state=1), dated, RAW):
        assert fish(lj.Stock(lengths=frame, data=WIDTH)) == WANTED
    with refused(Said("first_column_unclear")):
        lj.Stock(lengths=pd.DataFrame(RAW, index=range(5, 11)))
    sized = lj.Stock(lengths=pivot / 6, sample_sizes=pd.Series({2010: 6, 2011: 6}), data=MID)
    assert fish(sized) == fish(lj.Stock(lengths=pivot / 6, sample_sizes=6, data=MID)) == WANTED


def test_a_workbook_with_several_sheets(read, fish):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the survey"])
    for title, rows in {
        "Tallas": [["Port survey"], [], ["Date", "Length"], *([datetime.date(y, 5, 6), x] for y, x in FISH)],
        "Landings": [["Year", "Catch"], [2010, 1.234], [2011, 5]],
    }.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    stock = read(saved.getvalue(), catch=saved.getvalue(), **WIDTH)
    assert fish(stock) == WANTED
    assert stock.observations.catch.values.ravel().tolist() == [1.234, 5]
    with refused(Said("no_such_sheet", noun="sheet", wanted="Other", titles="'Tallas'")):
        read(saved.getvalue(), sheet="Other")


def test_dlmtool_gives_catch_and_index_too(read):
    seen = read(DLMTOOL, catch=DLMTOOL, index=DLMTOOL).observations
    assert seen.catch.values.ravel().tolist() == [10, 12]
    np.testing.assert_allclose(seen.catch.sd.ravel(), np.sqrt(np.log(1.04)))
    np.testing.assert_equal(seen.index.values.ravel(), [1.1, np.nan])

"""What a file holds is judged by its contents as well as its headers, and every column is accounted for."""

import numpy as np
import pandas as pd
import pytest
import rdata
from said import Said, refused

import lime_jax as lj

LOWER = {"bin_labels": "lower"}
FISH = np.random.default_rng(1).normal(35, 6, 600).clip(20, 49.9).round(1)


def csv(header, rows):
    return header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def classes(width, offset=0.0):
    lower, counts = np.unique(FISH // width * width, return_counts=True)
    return list(zip((lower + offset * width).tolist(), counts.tolist(), strict=True))


def truth(years, width):
    return {(year, low, low + width): n for year in years for low, n in classes(width)}


def said(stock):
    return " ".join(stock.warnings)


@pytest.mark.parametrize("widths", [(2, 1), (1, 5), (0.5, 2)])
@pytest.mark.parametrize(("labels", "offset"), [("lower", 0), ("mid", 0.5), ("upper", 1)])
@pytest.mark.parametrize("wide", [False, True])
def test_widths_that_nest_are_joined(read, fish, widths, labels, offset, wide):
    rows = [(2010 + i, *row) for i, width in enumerate(widths) for row in classes(width, offset)]
    frame = pd.DataFrame(rows, columns=["year", "length", "n"])
    text = frame.pivot(index="length", columns="year", values="n").to_csv() if wide else frame.to_csv(index=False)
    stock = read(text, bin_labels=labels)
    assert fish(stock) == truth((2010, 2011), max(widths))
    assert Said("bins_joined_to_widest", found=f"{widths[0]} in 2010") in stock.warnings


def test_widths_by_fleet_and_as_ranges(read, fish):
    rows = [(2010, name, f"{low:g}-{low + w:g}", n) for name, w in (("a", 1), ("b", 2)) for low, n in classes(w)]
    for text in (rows, [(y, g, label.split("-")[0], n) for y, g, label, n in rows]):
        stock = read(csv("año,flota,talla,n", text), **LOWER)
        assert fish(stock) == {key: 2 * n for key, n in truth([2010], 2).items()}
        assert Said("bins_joined_to_widest", found="2 in 2010 (b)") in stock.warnings


def test_widths_by_another_column_with_labels_that_nest_only_as_edges(read, fish):
    stock = read(
        csv("year,port,length,n", [(2010, port, *row) for port, w in (("a", 2), ("b", 1)) for row in classes(w)])
    )
    assert fish(stock) == {key: 2 * n for key, n in truth([2010], 2).items()}
    assert all(
        words in stock.warnings
        for words in (
            Said("bins_joined_to_widest", found="by column 'port'"),
            Said("bin_labels_unclear", names="lower edges"),
        )
    )


def test_widths_that_do_not_nest_are_refused_until_a_width_holds_both(read, fish):
    text = csv("year,length,n", [(2010 + i, *row) for i, width in enumerate((2, 5)) for row in classes(width)])
    with refused(Said("bins_do_not_nest", found="5 in 2011; 2 in 2010")) as caught:
        read(text, **LOWER)
    assert (caught.value.key, caught.value.choices) == ("data.bin_width", ("10",))
    assert fish(read(text, bin_width=10, **LOWER)) == truth((2010, 2011), 10)


def test_fish_measured_more_coarsely_in_one_year(read, fish):
    stock = read(csv("year,length", [(2010, x // 5 * 5) for x in FISH] + [(2011, x) for x in FISH]))
    assert fish(stock) == truth((2010, 2011), 5)
    assert Said("bins_as_coarsest", nearest="5 in 2010") in stock.warnings


def test_thin_samples_show_no_change_of_width(read):
    rng = np.random.default_rng(2)
    rows = [(year, rng.integers(20, 50)) for year in range(1900, 2020) for _ in range(rng.integers(2, 14))]
    assert read(csv("year,length", rows)).warnings == []


@pytest.mark.parametrize(
    "text",
    [
        "Year,Fleet,Sex,Nsamps,20,22,24,26,30\n2010,1,0,100,30,30,30,10,0\n",
        "year,length,n\n2010,20,30\n2010,22,30\n2010,24,30\n2010,26,10\n2010,30,9\n2010,40,4\n",
    ],
)
def test_classes_that_widen_at_the_tail(read, fish, text):
    assert fish(read(text, **LOWER))[2010, 26, 30] == 10


TABLE = [(year, low, n) for year in (2010, 2011) for low, n in classes(2)]


@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [
        (
            "annee,taille,effectif",
            [(y, x, "") for y, x, _ in TABLE],
            Said("counts_missing", column="'effectif'", holds="is empty"),
        ),
        ("año,talla,peso (kg)", [(y, x, n * 0.37) for y, x, n in TABLE], Said("counts_missing", holds="holds weights")),
        (
            "year,length,zone,kg",
            [(y, x, z, n) for z in "ab" for y, x, n in TABLE],
            Said("counts_missing", holds="holds weights"),
        ),
        (
            "year,length,stk",
            sorted(TABLE, key=lambda row: row[1]),
            Said("lengths_in_order", columns="'stk'", names="stk"),
        ),
        (
            "year,length,males,females,small",
            [(*row, row[2], row[2] + 1) for row in TABLE],
            Said("column_ambiguous", columns="'small'"),
        ),
        (
            "length,Haul1,Haul2",
            [(x, n, n + 1) for x, n in classes(2)],
            Said("lengths_in_order", columns="'Haul1', 'Haul2'", names="Haul1"),
        ),
        (
            "length,lf1,lf2",
            [(x, n, n + 1) for x, n in classes(2)],
            Said("lengths_in_order", columns="'lf1', 'lf2'", names="lf1"),
        ),
    ],
)
def test_a_table_of_classes_is_never_read_as_single_fish(read, header, rows, expected):
    with refused(expected) as caught:
        read(csv(header, rows), **LOWER)
    assert caught.value.key == "data.columns.count"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (csv("year,length", [row[:2] for row in TABLE]), Said("no_counts_found")),
        (
            csv("year,length,n,discards", [(*row, row[2] // 2) for row in TABLE]),
            Said("counts_from_some_columns", others="'discards'"),
        ),
        (csv("year,length,M,F,Total", [(*row, row[2], 3 * row[2]) for row in TABLE]), Said("total_is_not_sum")),
        (csv("Poids par classe\nlength,2010,2011", [(x, n, n) for x, n in classes(2)]), Said("cells_may_be_weights")),
        (csv("length,kg_2010,kg_2011", [(x, n, n) for x, n in classes(2)]), Said("cells_may_be_weights")),
        (csv("year,length,freq,unit", [(*row, "kg") for row in TABLE]), Said("cells_may_be_weights")),
        (csv("year,length,n", [(*row[:2], 1) for row in TABLE]), Said("no_counts_found")),
        (
            csv("year,length,n,berried", [(*row, 5 * (row[1] == 40)) for row in TABLE]),
            Said("counts_from_some_columns", others="'berried'"),
        ),
        ("year,length,n,sample_kg,catch_kg\n2010,30,5,10,90\n2010,32,7,10,10\n", Said("subsamples_not_raised")),
        (
            "year,length,n,prop_sampled\n2010,30,5,0.1\n2010,32,7,1\n",
            Said("raising_factor_unused", column="'prop_sampled'"),
        ),
        (
            "Year,2010\nCAL_bins,20,22,24,26\nCAL 2010,1,2,3\nCAL 2O11,4,5,6\n",
            Said("dlmtool_row_mistyped", number=4, row="'CAL 2O11'"),
        ),
    ],
)
def test_what_may_not_be_counts(read, text, words):
    assert words in read(text, **LOWER).warnings


@pytest.mark.parametrize(
    "names", ["Machos,Hembras,Indeterminados", "n_trawl,n_longline,n_traps", "M,F,Juv", "Fleet1,Fleet2,Fleet3"]
)
def test_parts_of_a_sample_are_added(read, fish, names):
    stock = read(csv(f"year,length,{names}", [(y, x, n, n, n) for y, x, n in TABLE]), **LOWER)
    assert fish(stock) == {key: 3 * n for key, n in truth((2010, 2011), 2).items()}


def test_fleets_as_columns(read):
    text = csv("year,length,North,South", [(y, x, n, 2 * n) for y, x, n in TABLE])
    lengths = read(text, columns={"count": ["North", "South"]}, fleets="separate", **LOWER).observations.lengths
    assert (lengths.fleets, lengths.counts.sum(axis=(0, 1, 3)).tolist()) == (("North", "South"), [1200, 2400])


@pytest.mark.parametrize(
    "headers",
    [
        "LF2010,LF2011",
        "LF_2010_01,LF_2011_06",
        "Frec. 2010,Frec. 2011",
        "40200,40600",
        "X14700,X15000",
        "2010-21-03,2011-14-02",
    ],
)
def test_times_in_headers(read, fish, headers):
    stock = read(csv(f"length,{headers}", [(x, n, n) for x, n in classes(2)]), **LOWER)
    assert fish(stock) == truth((2010, 2011), 2)


def test_serial_dates_in_a_column(read):
    text = "date,length\n14700,21\n15000,22\n"
    assert [read(text, date_origin=o).years.tolist() for o in (None, "excel")] == [[2010, 2011], [1940, 1941]]
    assert read(text).doubts[0][1:] == ("data.date_origin", ("r", "excel"))


def test_a_raising_factor(read, fish):
    text = "year,lance,length,n,factor de elevación\n2010,1,20,10,9\n2010,2,22,10,1\n"
    assert read(text, **LOWER).doubts[0][1:] == ("data.columns.raising_factor", ("factor de elevación", ""))
    stock = read(text, columns={"raising_factor": "factor de elevación"}, **LOWER)
    assert (fish(stock), stock.doubts) == ({(2010, 20, 22): 18, (2010, 22, 24): 2}, [])


def grouped(name, values, shift=0):
    return csv(
        f"year,{name},length", [(2010, values[i // 300], round(x + shift * (i // 300), 1)) for i, x in enumerate(FISH)]
    )


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("SPP_CODE", "AB"),
        ("taxonid", "12"),
        ("name", ("Red snapper", "Lane snapper")),
        ("pez", ("Lutjanus analis", "Ocyurus chrysurus")),
        ("u", ("cm", "mm")),
    ],
)
def test_species_and_units_are_refused_under_any_name(read, name, values):
    with pytest.raises(lj.InputError) as caught:
        read(grouped(name, values))
    assert (caught.value.key, caught.value.choices) == (f"data.where.{name}", tuple(values))


@pytest.mark.parametrize(
    ("name", "values", "shift", "key"),
    [
        ("GEARCODE", "AB", 0, "data.fleets"),
        ("method", ("Trawl", "Gillnet"), 0, "data.fleets"),
        ("origen", ("Campaña", "Comercial"), 0, "data.where.origen"),
        ("medida", ("TL", "FL"), 0, "data.where.medida"),
        ("kode", "AB", 6, "data.where.kode"),
        ("kode", "12", 6, "data.where.kode"),
        ("kode", "AB", 0, None),
        ("port", ("Punta arena", "Boca chica"), 6, None),
        ("vessel", ("Blue Line", "Net Profit"), 0, None),
        ("sample_type", "AB", 6, "data.where.sample_type"),
        ("sex", "MF", 6, None),
    ],
)
def test_unlike_groups_are_named_and_harmless_ones_are_not(read, name, values, shift, key):
    stock = read(grouped(name, values, shift))
    assert [doubt.key for doubt in stock.doubts] == [key] * bool(key)
    assert [doubt.message for doubt in stock.doubts] == stock.warnings


def test_datras(read, fish):
    hauls = "RecordType,Year,HaulNo,HaulDur,Depth,DayNight,Ship\nHH,2010,1,30,70,D,a\n"
    records = "RecordType,Year,HaulNo,TotalNo,LngtCode,LngtClass,HLNoAtLngt\n"
    records += "HL,2010,1,5,1,20,2\nHL,2010,1,5,1,21,3\nHL,2010,2,7,0,215,4\nHL,2010,3,1,.,203,1\n"
    aged = "RecordType,Year,LngtCode,LngtClass,AgeRings,CANoAtLngt\nCA,2010,1,20,2,3\nCA,2010,1,21,-9,1\n"
    stock = read(hauls + records + aged, ages=hauls + records + aged)
    assert fish(stock) == {(2010, 20, 21): 3, (2010, 21, 22): 7}
    assert [values.tolist() for values in vars(stock.observations.ages).values()] == [[2], [20.5], [3]]
    assert fish(read(records, {"linf": 600})) == {(2010, 200, 210): 3, (2010, 210, 220): 7}


@pytest.mark.parametrize(
    "text",
    [
        "Stock,yr,ct,bt\nA,2010,50,NA\nA,2011,60,2\nA,2012,55,3\n",
        '"","yr","ct","bt"\n"1",2010,50,NA\n"2",2011,60,2\n"3",2012,55,3\n',
        "timeC,obsC,timeI,obsI\n2010,50,2011.5,2\n2011,60,2012.5,3\n2012,55,NA,NA\n",
        "obsC timeC obsI timeI\n1 50 2010 2 2011\n2 60 2011 3 2012\n3 55 2012 NA NA\n",
        "year,catch,year_index,index\n2010,50,2011,2\n2011,60,2012,3\n2012,55,2010,\n",
        "Año,Toneladas,kg/viaje\n2010,50,\n2011,60,2\n2012,55,3\n",
        "Year,Catch,Catch per trip\n2010,50,\n2011,60,2\n2012,55,3\n",
    ],
)
def test_catch_and_index_in_one_file(read, text):
    stock = read(catch=text, index=text)
    assert stock.observations.catch.values.ravel().tolist() == [50, 60, 55]
    np.testing.assert_equal(stock.observations.index.values.ravel(), [np.nan, 2, 3])
    assert stock.warnings == []


def test_several_of_spicts_indices(read):
    index = read(index="timeI1,obsI1,timeI2,obsI2\n2010,1,2011,5\n2011,2,NA,NA\n").observations.index
    np.testing.assert_equal(index.values[:, 0], [[1, np.nan], [2, 5]])


def test_the_catch_in_another_unit_is_no_index(read):
    catch, index = (
        csv(f"year,{n}", [(2010 + i, k * (5 + i * i)) for i in range(5)]) for n, k in (("t", 1), ("cpue", 9))
    )
    assert Said("series_repeats_catch", kind="index") in read(catch=catch, index=index).warnings


@pytest.mark.parametrize(
    ("kind", "text", "expected"),
    [
        ("index", "year,effort\n2010,4\n", Said("column_not_found", what="index", role="index")),
        ("index", "year,index,x\n2010,,4\n", Said("column_is_empty", what="index")),
        ("effort", "year,age,length\n2010,4,30\n", Said("column_not_found", what="effort", role="effort")),
    ],
)
def test_no_other_quantity_stands_in_for_a_series(read, kind, text, expected):
    with refused(expected):
        read(catch="year,catch\n2010,5\n", **{kind: text})


def test_r_files(tmp_path, fish):
    lengths = pd.DataFrame(TABLE, columns=["year", "length", "n"])
    rdata.write_rds(tmp_path / "one.rds", lengths)
    assert fish(lj.Stock(lengths=tmp_path / "one.rds", data=LOWER)) == truth((2010, 2011), 2)
    path = tmp_path / "all.RData"
    rdata.write_rda(path, {"lf": lengths, "catch": pd.DataFrame({"year": [2010, 2011], "catch": [1.5, 2.5]})})
    stock = lj.Stock(lengths=path, catch=path, data=LOWER)
    assert (fish(stock), stock.observations.catch.values.ravel().tolist()) == (truth((2010, 2011), 2), [1.5, 2.5])
    with pytest.raises(lj.InputError) as caught:
        lj.Stock(index=path)
    assert (caught.value.key, caught.value.choices) == ("data.sheet.index", ("lf", "catch"))
    path.write_bytes(path.read_bytes()[:50])
    with refused(Said("r_file_unreadable")):
        lj.Stock(lengths=path)

"""DATRAS, Stock Synthesis and R's files, each against its own rules."""

from pathlib import Path

import numpy as np
import pytest
from said import Said, refused

import lime_jax as lj

R_FILES = Path(__file__).with_name("r")
HAULS = "RecordType,Year,Ship,HaulNo,HaulDur,HaulVal,DataType\nHH,2010,a,1,30,V,R\nHH,2010,a,2,20,V,C\n"
HAULS += "HH,2010,a,3,30,I,R\nHH,2010,b,1,30,V,C\n"
NAMES = {
    "old": "RecordType,Year,Ship,HaulNo,SpecCode,SpecVal,CatIdentifier,NoMeas,SubFactor,LngtCode,LngtClas,HLNoAtLngt",
    "new": "RecordHeader,Year,Platform,HaulNumber,SpeciesCode,SpeciesValidity,SpeciesCategory,SubsampledNumber,"
    "SubsamplingFactor,LengthCode,LengthClass,NumberAtLength",
}
RECORDS = """
HL,2010,a,1,126,1,1,10,4.0000,1,20,10
HL,2010,a,1,126,1,2,5,1,1,21,5
HL,2010,a,2,126,1,1,6,1,1,22,18
HL,2010,b,1,126,1,1,4,1,1,23,42
HL,2010,a,3,126,1,1,9,1,1,24,9
HL,2010,a,1,126,0,3,9,1,1,25,9
HL,2010,a,2,126,4,1,-9,-9.0000,-9,-9,-9
"""


@pytest.mark.parametrize("names", NAMES)
def test_datras_numbers_are_raised_to_the_haul_and_keep_the_number_measured(read, fish, names):
    stock = read(HAULS + NAMES[names] + RECORDS, {"linf": 30})
    # Caught: 10 x 4; 5; 18 an hour for 20 minutes; 42 an hour for 30. Measured: 10 + 5 + 6 + 4.
    caught = {20: 40, 21: 5, 22: 6, 23: 21}
    assert fish(stock) == pytest.approx({(2010, x, x + 1): n * 25 / 72 for x, n in caught.items()})
    assert (
        len(stock.warnings) == 3
        and Said("rows_set_aside", what="invalid hauls") in stock.warnings
        and Said("rows_set_aside", what="marked as") in stock.warnings
    )
    assert stock.observations.lengths.unit == "cm"


def test_datras_without_its_hauls_says_what_it_cannot_know(read):
    assert Said("datras_without_hauls") in read(NAMES["old"] + RECORDS).warnings


def synthesis(version, samples, months="12"):
    seasons = f"#_data\n2010\n2011\n{len(months.split())} #_nseas\n{months}\n"
    if version == "3.30":
        top = "2\n1\n2 #_sexes\n20\n1\n3 #_fleets\n3 1 1 2 0 Acoustic\n1 -1 1 1 0 Trawl\n2 -1 1 1 0 Bycatch\n"
        rows = f"{samples}-9999 0 0 0 0 0 0 0 0 0 0 0\n"
    else:
        top = "1\n2 #_fisheries\n1 #_surveys\n1\nTrawl%Line%Acoustic\n.5 .5 .5\n1 1 1\n1 1\n.01 .01\n2 #_sexes\n20\n"
        rows = f"{len(samples.splitlines())} #_N_Length_obs\n{samples}"
    return f"{seasons}{top}3 #_N_LengthBins\n20 22 24\n{rows}17 #_N_age_bins\n1 2 3\n"


@pytest.mark.parametrize(("version", "survey", "fisheries"), [("3.30", 1, ("2", "3")), ("3.24", 3, ("1", "2"))])
def test_surveys_are_left_out_unless_chosen(read, version, survey, fisheries):
    text = synthesis(version, "".join(f"2010 1 {fleet} 0 0 10 4 6 0 0 0 0\n" for fleet in (1, 2, 3)))
    seen = read(text).observations
    assert seen.lengths.fleets == fisheries
    assert Said("surveys_left_out", samples="1 sample", named=f"{survey} (Acoustic)") in seen.notes
    assert read(text, where={"fleet": [1, 2, 3]}).observations.lengths.fleets == ("1", "2", "3")
    assert read(text, where={"fleet": [1, 2, 3]}).settings.integrated.surveys == [str(survey)]
    assert read(text, where={"fleet": list(fisheries)}).settings.integrated.surveys == []
    with refused(Said("only_surveys")):
        read(synthesis(version, f"2010 1 {survey} 0 0 10 4 6 0 0 0 0\n"))


@pytest.mark.parametrize(("code", "counts"), [(0, [3, 9]), (1, [3, 9]), (2, [9, 3]), (3, [6, 6])])
def test_the_sex_code_says_which_bins_count(read, code, counts):
    text = synthesis("3.30", f"2010 7 2 {code} 0 12\n1 3 0 # females\n3 1 0 # males\n")
    assert read(text).observations.lengths.counts.ravel().tolist() == counts


def test_the_season_of_version_3_24_is_no_month(read):
    def season(version, months, seasons):
        text = synthesis(version, "2010 2 2 0 0 10 4 6 0 0 0 0\n", months)
        return read(text, seasons=seasons).observations.lengths.counts.sum(axis=(0, 2, 3)).argmax() + 1

    assert season("3.24", "3 3 3 3", 4) == 2 and season("3.30", "3 3 3 3", 4) == 1
    assert season("3.24", "3 3 3 3", 2) == 1 and season("3.24", "9 3", 4) == 4
    with refused(Said("seasons_unknown", known="season")):
        season("3.24", "6 6", 4)


def months(name, **data):
    stock = lj.Stock(lengths=R_FILES / "objects.RData", data={"sheet": name, "seasons": 12, "bin_width": 2} | data)
    year, month = stock.observations.lengths.counts.sum(axis=(2, 3)).nonzero()
    return list(zip(stock.years[year].tolist(), (month + 1).tolist(), strict=True)), " ".join(stock.warnings)


FIRSTS = [(2015, 1), (2015, 7)]  # every object's samples are of 1 January and 1 July, in Manila


@pytest.mark.parametrize("name", ["midnights", "mornings"])
def test_times_with_no_zone_need_one_where_their_month_depends_on_it(name):
    with pytest.raises(lj.InputError) as refusal:
        months(name)
    assert refusal.value.key == "data.time_zone"
    assert months(name, time_zone="Asia/Manila") == (FIRSTS, "")
    with refused(Said("unknown_time_zone", zone="Manila")):
        months("mornings", time_zone="Manila")


@pytest.mark.parametrize("name", ["zoned", "calendar", "lfq_calendar"])
def test_times_that_say_where_they_are(name):
    assert months(name) == (FIRSTS, "")


@pytest.mark.parametrize(
    ("name", "years", "fish"), [("lfq_one", [1], [12]), ("lfq_years", [2014, 2015], [12, 6]), ("lfq", [1, 2], [12, 6])]
)
def test_tropfishr_lists_without_dates(name, years, fish):
    stock = lj.Stock(lengths=R_FILES / "objects.RData", data={"sheet": name})
    assert stock.years.tolist() == years and stock.observations.lengths.counts.sum(axis=(1, 2, 3)).tolist() == fish
    np.testing.assert_equal(stock.observations.lengths.edges, [20, 22, 24, 26])
    assert bool(stock.warnings) == (name == "lfq")


@pytest.mark.parametrize(
    "text",
    [
        "2010;2011\n21,5;23,5\n23,5\n",
        "Samples, 2010\nBy port, A to Z\ndate;length\n21/07/2010;21,5\n22/07/2010;23,5\n21/07/2011;23,5\n",
        "year,length,gear\n2010,21.5,line;net\n2010,23.5,line;net\n2011,23.5,line;net\n",
        "sep=|\nyear|length\n2010|21.5\n2010|23.5\n2011|23.5\n",
        '"year" "length" "port"\n"1" 2010 21.5 "La Paz"\n"2" 2010 23.5 "La Paz"\n"3" 2011 23.5 "La Paz"\n',
        "year   length\n2010   21.5\n2010   23.5\n2011   23.5\n",
        "year, length\n2010, 21.5\n2010, 23.5\n2011, 23.5\n",
        "Año,Talla,Bâteau-Söçä\n2010,21.5,\n2010,23.5,\n2011,23.5,\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-be"])
def test_separators_and_encodings(read, fish, text, encoding):
    assert fish(read(text.encode(encoding), bin_width=2)) == {(2010, 20, 22): 1, (2010, 22, 24): 1, (2011, 22, 24): 1}


def test_blank_lines_in_an_exchange_file(read, fish):
    text = HAULS + NAMES["old"] + RECORDS
    assert fish(read(text.replace("\n", "\n\n"))) == fish(read(text))

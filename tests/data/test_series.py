"""Catch, indices, mean lengths, and gears weighted by their catch."""

import numpy as np
import pandas as pd
import pytest
from said import Said, refused

import lime_jax as lj

NAN = np.nan
BY_FLEET = "year,fleet,catch\n2010,Line,10\n2010,Net,30\n2011,Line,20\n2011,Net,20\n"
GEARS = "year,gear,10,20\n2010,Line,30,10\n2010,NET,5,5\n2011,Line,8,0\n2011,NET,0,2\n"
MID = {"bin_labels": "mid", "life": {"linf": 30}}


@pytest.mark.parametrize(
    "text",
    [
        "year,catch\n2010,1500.5\n2011,NA\n2012,0\n",
        "Año;Desembarques (t)\n2010;1.500,5\n2011;\n2012;0\nTotal;1.500,5\n",
        '"","x"\n"2010",1500.5\n"2012",0\n',
        "Year,Commercial,Effort\n2010,1500.5,3\n2011,-999,4\n2012,0,5\n",
        "year,2010,2011,2012\ncatch,1500.5,,0\n",
        "2010,1500.5\n2012,0\n",
        "year,month,landings\n2010,1,1000\n2010,2,500.5\n2012,1,0\n2012,2,0\n",
        "year,port,catch\n2010,a,1000\n2010,b,500.5\n2012,a,0\n",
        "year,seas,fleet,catch,catch_se\n-999,1,1,7,0.1\n2010,1,1,1500.5,0.1\n2012,1,1,0,0.1\n-9999,0,0,0,0\n",
    ],
)
def test_catch(read, text):
    stock = read(catch=text)
    assert stock.years.tolist() == [2010, 2011, 2012]
    np.testing.assert_equal(stock.observations.catch.values.ravel(), [1500.5, NAN, 0])


@pytest.mark.parametrize(
    "text",
    [
        BY_FLEET,
        "year,Line,Net,Total\n2010,10,30,40\n2011,20,20,40\n",
        "year,Net catch (t),Line catch (t)\n2010,30,10\n2011,20,20\n",
        "gear,2010,2011\nLine,10,20\nNet,30,20\nTotal,40,40\n",
    ],
)
def test_catch_by_fleet(read, text):
    catch = read(catch=text).observations.catch
    assert catch.fleets == ("Line", "Net")
    assert catch.values[:, 0].tolist() == [[10, 30], [20, 20]]


def test_numbered_fleets_follow_the_order_of_the_catch_columns(read):
    stock = read("year,fleet,10,20\n2010,1,3,4\n2010,2,5,6\n", catch="year,Trawl,Angling,Net\n2010,7,8,9\n", **MID)
    assert stock.observations.catch.fleets == ("1", "2", "3")
    assert stock.observations.catch.values.ravel().tolist() == [7, 8, 9]
    assert Said("fleets_numbered", pairs="1 is Trawl, 2 is Angling") in stock.warnings


def test_catch_and_index_alone_from_frames():
    catch = pd.DataFrame({"year": [2010, 2011], "catch": [5.0, 6.0], "sd": [0.1, NAN]})
    index = pd.DataFrame({"Year": [2011, 2012], "Month": 7, "Index": [2.0, 3.0], "CV": [0.3, 0.4]})
    seen = lj.Stock(catch=catch, index=index).observations
    assert seen.lengths is None
    np.testing.assert_equal(seen.catch.sd.ravel(), [0.1, NAN, NAN])
    np.testing.assert_equal(seen.index.values.ravel(), [NAN, 2, 3])
    np.testing.assert_allclose(seen.index.sd.ravel(), np.sqrt(np.log([NAN, 1.09, 1.16])))


def test_a_seasonal_index_and_a_yearly_catch(read):
    seen = read(index="year,month,cpue\n2010,8,2\n", catch="year,seas,catch\n2010,1,5\n", seasons=4).observations
    np.testing.assert_equal(seen.index.values.ravel(), [NAN, NAN, 2, NAN])
    assert seen.catch.values.shape == (1, 1, 1)


@pytest.mark.parametrize(
    "text",
    [
        "year,mean_length,n\n2010,30,40\n2012,32,10\n",
        "Year,MeanLength,ss\n2010,30,40\n2011,NA,0\n2012,32,10\n",
        "año;talla media (cm);n\n2010;30,0;40\n2012;32;10\n",
        "year,gear,mean length,n\n2010,a,27,10\n2010,b,31,30\n2012,a,32,10\n",
    ],
)
def test_mean_lengths(read, text):
    means = read(mean_lengths=text).observations.mean_lengths
    np.testing.assert_equal([means.mean, means.n], [[30, NAN, 32], [40, 0, 10]])


@pytest.mark.parametrize(
    ("kind", "text", "expected"),
    [
        (
            "catch",
            "year,landings.kg,landings.tons\n2010,1000,1\n2011,2000,2\n",
            Said("column_ambiguous", what="catch", role="catch"),
        ),
        ("catch", "year,catch\n2010,1\n2010,2\n", Said("landings_repeated", found="duplicate row (row 3)")),
        ("catch", "year,catch\n2010,-5\n", Said("negative_value", said_of="row 2")),
        ("catch", "year,a,b,total\n2010,1,2,9\n", Said("catch_total_differs")),
        ("catch", "catch\n5\n6\n", Said("column_not_found", what="years")),
        ("catch", "year,fleet,catch\n2010,a,1\n2010,,2\n", Said("value_without_fleet", rows="row 3")),
        ("index", "year,index,se\n2010,500,40\n", Said("spread_too_large")),
        ("index", "year,index\n2010,NA\n", Said("column_is_empty", what="index")),
        ("mean_lengths", "year,mean_length\n2010,30\n20111,31\n", Said("year_beyond_limits", year="20111")),
    ],
)
def test_refusals(read, kind, text, expected):
    with refused(expected):
        read(**{kind: text})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"catch": "year,month,catch\n2010,1,1\n2010,2,1\n2011,1,1\n"}, Said("year_incomplete", years="2011")),
        ({"catch": "year,catch\n2010,1\n2011,2\n2012,3000\n"}, Said("value_far_above_median", rows="row 4", jump=100)),
        ({"catch": "year,catch (kg)\n2010,1\n", "catch_unit": "numbers"}, Said("catch_unit_against_header")),
        ({"index": "year,index,se\n2010,2,0.3\n"}, Said("sd_taken_as_log")),
        ({"index": "year,month,index\n2010,1,2\n2010,2,4\n"}, Said("values_averaged")),
        ({"mean_lengths": "year,mean_length\n2010,30\n"}, Said("means_without_sizes")),
        ({"mean_lengths": "year,mean_length,n\n2010,300,5\n"}, Said("mean_lengths_in_another_unit")),
    ],
)
def test_warnings(read, keys, words):
    assert words in read(**keys).warnings


def test_gears_are_pooled_unless_asked_and_fleets_are_not(read):
    pooled = read(GEARS, **MID)
    assert pooled.observations.lengths.counts[:, 0, 0].tolist() == [[35, 15], [8, 2]]
    assert pooled.warnings[0] == Said("gears_pooled")
    for stock in (
        read(GEARS, fleets="separate", catch=BY_FLEET, **MID),
        read(GEARS.replace("gear", "fleet"), catch=BY_FLEET, **MID),
    ):
        assert stock.observations.lengths.fleets == stock.observations.catch.fleets == ("Line", "NET")
        assert stock.observations.lengths.counts[0, 0].tolist() == [[30, 10], [5, 5]]


@pytest.mark.parametrize("unit", ["numbers", "weight"])
def test_weighting_by_catch_follows_the_equation(read, unit):
    stock = read(GEARS, catch=BY_FLEET, catch_unit=unit, fleets="catch_weighted", **MID)
    samples, catch = np.array([[[30, 10], [5, 5]], [[8, 0], [0, 2]]]), [[10, 30], [20, 20]]
    for year in range(2):
        weighted = np.zeros(2)
        for sample, landed in zip(samples[year], catch[year], strict=True):
            shares = sample / sample.sum()
            weighted += shares * (landed if unit == "numbers" else landed / (shares @ [10**3, 20**3]))
        wanted = weighted / weighted.sum() * samples[year].sum()
        np.testing.assert_allclose(stock.observations.lengths.counts[year, 0, 0], wanted)
        np.testing.assert_allclose(stock.observations.lengths.mean[year], wanted @ [10, 20] / wanted.sum())
    assert Said("gears_weighted") in stock.observations.notes


def test_weighting_needs_each_gears_catch(read):
    keys = MID | {"catch_unit": "numbers", "fleets": "catch_weighted"}
    with refused(Said("fleet_without_catch", fleets="NET", years="2011")):
        read(GEARS, catch=BY_FLEET.replace("2011,Net,20\n", ""), **keys)
    with refused(Said("weighting_needs_catch")):
        read(GEARS, **keys)
    assert Said("gears_without_lengths", share=0.6) in read(GEARS, catch=BY_FLEET + "2010,Trap,60\n", **keys).warnings


def test_sample_sizes_by_fleet_and_by_month(read):
    sizes = "year,gear,n\n2010,line,4\n2010,net,100\n2011,line,1\n2011,net,1\n"
    assert read(GEARS, sample_sizes=sizes, **MID).observations.lengths.counts[0, 0, 0].tolist() == [53, 51]
    stock = read(
        "year,month,10,20\n2010,1,1,0\n2010,2,0,1\n", sample_sizes="year,month,n\n2010,1,30\n2010,2,5\n", **MID
    )
    assert stock.observations.lengths.counts.ravel().tolist() == [30, 5]


def test_an_empty_vector_of_spict_does_not_stop_the_others(read):
    index = read(index="timeI1,obsI1,timeI2,obsI2\n2010,1,2011,\n2011,2,NA,NA\n").observations.index
    assert index.values.ravel().tolist() == [1, 2]

"""Each column has one role, which the user sees; a role that changes the answer is shown by the values, or asked."""

import io
import json
import tomllib
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from said import Said, refused

import lime_jax as lj
from lime_jax.data.stock import read_groups
from lime_jax.reporting.status import _year

RANDOM = np.random.default_rng(7)
LENGTH = RANDOM.normal(32, 7, 400).clip(15, 55).round(1)
WEIGHT = 0.01 * LENGTH**3.05 * RANDOM.lognormal(0, 0.08, 400)
FISH = pd.DataFrame({"date": [f"2021-{1 + i // 40:02}-15" for i in range(400)], "length_cm": LENGTH})
WEIGHED = FISH.assign(weight_g=WEIGHT.round(1))
SMALL_NUMBERS = RANDOM.integers(1, 7, 400)
CLASSES, COUNTS = np.unique(LENGTH // 2 * 2 + 1, return_counts=True)
YEARS = np.arange(2005, 2020)
CATCH = (500 * RANDOM.lognormal(0, 0.1, len(YEARS))).round(1)


def stock(frame=None, **data):
    return lj.Stock(lengths=frame, data=data)


def refusal(*frame, **more):
    with pytest.raises(lj.InputError) as caught:
        lj.Stock(lengths=frame[0] if frame else None, **more)
    return caught.value


def fish_and_mean(read):
    _, length, count = read.observations.lengths.measured.T
    return count.sum(), pytest.approx(np.average(length, weights=count))


def roles(read):
    return {line.column: line.taken_for for line in read.columns}


def test_a_clean_file_is_asked_nothing_and_every_column_is_shown(cli, tmp_path):
    frame = WEIGHED.assign(**{"Sex (M/F)": np.resize(["F", "M"], 400), "Net No": SMALL_NUMBERS, "port": "La Paz"})
    frame.to_csv(tmp_path / "fish.csv", index=False)
    status, _, said = cli("init", tmp_path / "fish.csv")
    assert status == 0 and "Taken for" in said
    assert tomllib.loads((tmp_path / "stock.toml").read_text())["data"]["columns"] == {
        "date": "date",
        "length": "length_cm",
        "weight": "weight_g",
        "sex": "Sex (M/F)",
        "count": "",
        "unused": ["Net No", "port"],
    }
    checked = json.loads(cli("check", tmp_path / "stock.toml", "--json")[1])
    assert checked["warnings"] == []
    assert [line["taken_for"] for line in checked["columns"]] == ["date", "length", "weight", "sex", *["not used"] * 2]
    line = next(line for line in cli("check", tmp_path / "stock.toml")[1].splitlines() if line.startswith("port"))
    assert line.split() == ["port", "La", "Paz", "not", "used"]


def test_written_roles_hold_against_a_better_name_and_spare_other_files():
    tally = pd.DataFrame({"age": [1, 2, 3], "length": [20, 30, 36], "n": [5, 4, 3]})
    pinned = {"length": "length_cm", "count": "", "unused": ["count", "age"]}
    read = lj.Stock(lengths=FISH.assign(count=SMALL_NUMBERS, TL=LENGTH * 1.1), ages=tally, data={"columns": pinned})
    assert fish_and_mean(read) == (400, LENGTH.mean()) and read.observations.ages.count.sum() == 12


def test_all_questions_come_in_one_refusal(cli, tmp_path):
    frame = FISH.assign(FL=(0.92 * LENGTH).round(1), species=np.resize(["a", "b"], 400), prey_count=SMALL_NUMBERS)
    error = refusal(frame)
    keys = ["data.where.species", "data.columns.length", "data.columns.count"]
    assert [question.key for question in error.questions] == keys and error.key == keys[0]
    assert all(question.message in str(error) for question in error.questions)
    assert list(roles(error).values()) == ["date", *["to be settled"] * 4]
    settled = stock(frame, where={"species": "a"}, columns={"length": "length_cm", "count": ""})
    assert fish_and_mean(settled) == (200, LENGTH[::2].mean())


@pytest.mark.parametrize("header", ["Net No", "n_prey", "Prey count", "Nro. de red", "Fish No"])
def test_another_number_is_no_count(header):
    weighed = stock(WEIGHED.assign(**{header: SMALL_NUMBERS}))
    assert fish_and_mean(weighed) == (400, LENGTH.mean()) and weighed.warnings == []
    error = refusal(FISH.assign(**{header: SMALL_NUMBERS}))
    assert (error.key, error.choices) == ("data.columns.count", (header, ""))


@pytest.mark.parametrize("header", ["No. of fish", "Número de ejemplares", "fish count", "N measured"])
def test_a_plain_count_is_taken(header):
    assert fish_and_mean(stock(FISH.assign(**{header: SMALL_NUMBERS})))[0] == SMALL_NUMBERS.sum()


def test_a_plain_name_is_asked_about_beside_the_weights_of_single_fish():
    assert refusal(WEIGHED.assign(Number=SMALL_NUMBERS)).key == "data.columns.count"


def test_a_table_of_classes_bears_out_a_doubtful_count():
    assert fish_and_mean(stock(pd.DataFrame({"length": CLASSES, "Nb.ech": COUNTS})))[0] == 400


@pytest.mark.parametrize("header", ["Average length (cm)", "Talla media", "mean_TL", "length"])
def test_the_mean_of_a_landing_is_no_fish(header):
    means = RANDOM.normal(30, 2, 60).round(1)
    frame = pd.DataFrame(
        {"date": pd.date_range("2021-01-01", periods=60), header: means, "n": RANDOM.integers(8, 30, 60)}
    )
    assert refusal(frame).message == Said("lengths_are_means")
    assert lj.Stock(mean_lengths=frame).observations.mean_lengths.mean == pytest.approx(
        np.average(means, weights=frame.n)
    )


@pytest.mark.parametrize("header", ["fish_id", "Otolito", "sample_id"])
def test_a_fish_on_several_rows_counts_once(header):
    rings = (LENGTH // 12).astype(int)
    frame = FISH.assign(**{header: [f"K{i}" for i in range(400)]}).loc[np.repeat(np.arange(400), rings)]
    read = stock(frame.assign(ring=[f"A{j}" for n in rings for j in range(n)]).reset_index(drop=True))
    assert fish_and_mean(read) == (400, LENGTH.mean()) and roles(read)[header] == "which fish"
    copies = frame.reset_index(drop=True)
    assert refusal(copies).key == "data.columns.fish"
    assert [fish_and_mean(stock(copies, columns={"fish": name}))[0] for name in (header, "")] == [400, rings.sum()]


def test_what_follows_from_the_length_names_no_fish():
    read = stock(FISH.assign(code=[f"c{x}" for x in LENGTH], girth=(0.4 * LENGTH).round(1)))
    finer = stock(FISH.assign(length_cm=LENGTH // 1, zz=(LENGTH / 4).round(3)))
    assert fish_and_mean(read)[0] == fish_and_mean(finer)[0] == 400


@pytest.mark.parametrize("codes", [[f"K{i}" for i in range(20)], (np.arange(20) * 7 % 20 + 100).tolist()])
def test_many_kinds_of_fish_under_any_header(codes):
    kind = np.arange(400) % 20
    frame = FISH.assign(length_cm=(LENGTH * (0.5 + kind / 12)).round(1), zz=np.array(codes)[kind])
    assert "data.where.zz" in [doubt.key for doubt in stock(frame).doubts]
    assert refusal(frame.rename(columns={"zz": "Local name"})).key == "data.where.Local name"


@pytest.mark.parametrize(
    ("header", "ratio"), [("carapace_width_cm", 1.5), ("CW", 1.5), ("Standard length", 0.8), ("AC_mm", 15)]
)
def test_two_measures_of_the_whole_animal_are_asked_about(header, ratio):
    error = refusal(FISH.assign(**{header: (LENGTH * ratio * RANDOM.lognormal(0, 0.02, 400)).round(1)}))
    assert (error.key, error.choices) == ("data.columns.length", ("length_cm", header))


@pytest.mark.parametrize("names", [("1-2", "1-3", "4-3", "2-4", "3-5"), "123456"])
def test_a_part_of_the_body_and_numbered_measurements_are_no_rivals(names):
    others = {"head length": LENGTH / 4} | dict.fromkeys(names, (LENGTH * 2).round())
    read = stock(FISH.assign(**others).round(1))
    assert fish_and_mean(read) == (400, LENGTH.mean()) and read.warnings == []


@pytest.mark.parametrize("traits", [{"Loo": 40, "Type": "SL"}, {"Linf (SL)": 40}, {"Linf": 40, "x": "fork length"}])
def test_traits_in_another_kind_of_length(traits):
    total, table = FISH.rename(columns={"length_cm": "Total length"}), pd.DataFrame([traits])
    assert refusal(total, traits=table).message == Said("life_history_in_another_length", own="total length")
    assert Said("life_history_length_kind") in lj.Stock(lengths=FISH, traits=table).warnings
    assert lj.Stock(lengths=total, traits=table, life_history={"linf": 50}).settings.life_history.linf == 50


def test_columns_headed_one_to_twelve():
    table = pd.DataFrame({"midlength": CLASSES} | {str(month): COUNTS * month for month in range(1, 13)})
    assert refusal(table).key == "data.numbered_columns"
    for read in (stock(table, numbered_columns="months", seasons=12), stock(table.assign(year=2019), seasons=12)):
        assert read.observations.lengths.counts.sum(axis=(2, 3)).tolist() == [[400 * m for m in range(1, 13)]]
    assert len(stock(table, numbered_columns="years").years) == 12


def test_headers_beside_a_column_of_lengths_are_never_lengths():
    table = pd.DataFrame({"midLengths": CLASSES} | {f"{19 + month / 12:.4f}": COUNTS for month in range(1, 9)})
    assert refusal(table).message == Said("headers_are_no_times", column="midLengths")


def test_stages_are_offered_without_codes_that_are_not_mature():
    stage = np.digitize(LENGTH + RANDOM.normal(0, 3, 400), [24, 30, 36]) + 1
    stage[::10], stage[(stage == 1) & (np.arange(400) % 2 == 1)] = 9, 61
    read = stock(FISH.assign(Gonadal_Stage=stage))
    assert [doubt[1:] for doubt in read.doubts] == [("data.mature_stages", ("2, 3, 4", "3, 4", "4", ""))]
    settled = stock(FISH.assign(Gonadal_Stage=stage), mature_stages="3, 4")
    assert settled.observations.curves.spawners.l50 == pytest.approx(30, rel=0.03) and settled.warnings == []


@pytest.mark.parametrize("names", [("Volumen", "Valor"), ("Peso", "Importe"), (1, 2)])
def test_rows_that_differ_in_an_unexplained_column_are_not_added(names):
    parts = [(y, port, name, x) for y, x in zip(YEARS, CATCH, strict=True) for port in "ab" for name in names]
    frame = pd.DataFrame(parts, columns=["año", "puerto", "concepto", "captura"])
    assert refusal(catch=frame).key == "data.where.concepto"
    for data, rows in (({"where": {"concepto": names[0]}}, 2), ({"columns": {"stratum": "concepto"}}, 4)):
        assert lj.Stock(catch=frame, data=data).observations.catch.values.ravel() == pytest.approx(rows * CATCH)


def test_a_row_of_values_under_years_along_the_top():
    frame = pd.DataFrame([["Volumen", *CATCH], ["Valor", *(3 * CATCH[::-1])]], columns=["Concepto", *map(str, YEARS)])
    assert refusal(catch=frame).key == "data.where.Concepto"
    chosen = lj.Stock(catch=frame, data={"where": {"Concepto": "Volumen"}})
    assert chosen.observations.catch.values.ravel().tolist() == CATCH.tolist()


def test_a_year_in_pounds():
    frame = pd.DataFrame({"year": YEARS, "catch": CATCH})
    assert lj.Stock(catch=frame).warnings == []
    slipped = frame.assign(catch=CATCH * np.where(YEARS == 2012, 2.2046, 1))
    assert Said("series_jumps", pairs="in 2012") in lj.Stock(catch=slipped).warnings
    noted = frame.assign(notes=np.where(YEARS == 2012, "in pounds", ""))
    assert Said("unit_in_some_rows", rows="row 8") in lj.Stock(catch=noted).warnings


def test_lengths_marked_as_estimated():
    read = stock(FISH.assign(how=np.where(np.arange(400) % 5, "measured", "Estimated")))
    assert [doubt[1:] for doubt in read.doubts] == [("data.where.how", ("measured", "Estimated"))]


LARGE = LENGTH > 34


@pytest.mark.parametrize(
    "columns",
    [
        {"weight_g": np.where(LARGE, 0.87, 1) * WEIGHT, "presentation": np.where(LARGE, "gutted", "whole")},
        {"weight_g": np.where(LARGE, 0.87, 1) * WEIGHT, "Gutted": np.where(LARGE, "Y", "N")},
        {"weight_g": np.where(LARGE, 0.04 * LENGTH**2.6, WEIGHT)},
    ],
)
def test_gutted_and_computed_weights_stay_out_of_the_curve(columns):
    read, measured = (
        stock(FISH.assign(**columns).round(1)),
        np.polyfit(np.log(LENGTH[~LARGE]), np.log(WEIGHT[~LARGE]), 1),
    )
    assert read.observations.curves.weight[0].b == pytest.approx(measured[0], abs=0.02)
    assert fish_and_mean(read)[0] == 400 and stock(WEIGHED).observations.curves.weight[0].fish == 400


@pytest.mark.parametrize("step", [20, 28.35, 100])
def test_weights_from_a_coarse_scale_are_not_taken_as_computed(step):
    read = stock(FISH.assign(length_cm=LENGTH.round(), weight_g=np.ceil(WEIGHT / step) * step))
    assert Said("weights_computed") not in read.warnings


def test_a_few_short_fish_are_not_called_a_year():
    short = pd.DataFrame({"date": "2021-12-01", "length_cm": [1.1, 1.2, 1.3, 1.2]})
    assert Said("fish_in_another_unit", fish="4 fish") in stock(pd.concat([FISH, short], ignore_index=True)).warnings


def test_a_file_with_no_year_is_not_headlined_as_year_one():
    assert [_year({"year": year}) for year in (1, 12, 2021)] == ["the year of the sample", "year 12", "2021"]


def test_groups_say_which_spellings_they_pool_and_get_usable_folders(tmp_path):
    FISH.assign(species=np.resize(["Cod", "cod", "CON", "Cod"], 400)).to_csv(tmp_path / "fish.csv", index=False)
    groups, warnings = read_groups(tmp_path / "fish.csv", "species", {})
    assert list(groups) == ["Cod", "CON"] and warnings == [Said("spellings_pooled", spellings="'Cod', 'cod'")]


def test_a_plus_group_of_datras_is_no_age(read):
    text = "RecordType,Year,LngtCode,LngtClass,PlusGr,AgeRings,CANoAtLngt\nCA,2010,1,20,-9,2,3\nCA,2010,1,50,+,8,2\n"
    found = read(FISH.to_csv(index=False), ages=text)
    assert found.observations.ages.age.tolist() == [2] and Said("rows_set_aside", what="PlusGr") in found.warnings


def archive(members):
    with zipfile.ZipFile(contents := io.BytesIO(), "w") as packed:
        for name, text in members.items():
            packed.writestr(name, text)
    return contents.getvalue()


def test_an_open_document_spreadsheet(read):
    def row(*cells):
        inner = "".join(f"<table:table-cell {cell}</table:table-cell>" for cell in cells)
        return f"<table:table-row>{inner}</table:table-row>"

    rows = row(*(f'office:value-type="string"><text:p>{name}</text:p>' for name in FISH))
    for date, x in FISH.to_numpy():
        rows += row(
            f'office:value-type="date" office:date-value="{date}">', f'office:value-type="float" office:value="{x}">'
        )
    spaces = " ".join(f'xmlns:{x}="urn:oasis:names:tc:opendocument:xmlns:{x}:1.0"' for x in ("office", "table", "text"))
    body = f'<office:spreadsheet><table:table table:name="Fish">{rows}</table:table></office:spreadsheet>'
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest/>",
        "content.xml": f"<office:document-content {spaces}><office:body>{body}</office:body></office:document-content>",
    }
    assert read(archive(members)).observations.lengths.dated == pytest.approx(stock(FISH).observations.lengths.dated)


@pytest.mark.parametrize(
    ("member", "expected"),
    [("fish.csv", Said("zip_archive", members="fish.csv")), ("word/document.xml", Said("not_a_workbook", what="Word"))],
)
def test_other_archives_are_refused_by_what_they_are(read, member, expected):
    with refused(expected):
        read(archive({member: "x"}))


def test_serial_dates_follow_the_workbooks_epoch(read):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    for cells in [("date", "length"), (42750, 31), (42750, 33)]:  # 16 January 2021, counted from 1904
        book.active.append(cells)
    book.save(contents := io.BytesIO())
    assert read(contents.getvalue()).years.tolist() == [2021]

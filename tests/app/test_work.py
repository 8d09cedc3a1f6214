"""What each action makes of the work: which files it can reach, what it keeps, and what it saves."""

import hashlib
import io
import json
import sys
import zipfile
from operator import attrgetter

import numpy as np
import pytest
from said import Said, refused

import lime_jax as lj
from lime_jax.app import changes, fields, folders, reading
from lime_jax.app.folders import example_work, opened, work_at
from lime_jax.app.reading import read, stock_of, tables_of
from lime_jax.app.work import Work
from lime_jax.data.stock import derived_values

LENGTHS = b"year,length\n" + b"".join(b"2020,%d\n" % (20 + i * 7 % 23) for i in range(60))
BLANK = read(Work())
ENDS = ["estimate", "lower", "upper"]


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)
    return buffer.getvalue()


def loaded(contents=LENGTHS, name="a.csv", **life_history):
    now = changes.drop(BLANK, {name: contents}).read
    for key, entry in life_history.items():
        now = changes.edit(now, f"life_history.{key}", entry).read
    return now


def outcomes(question, now):
    return [action(now).read for action in question.answers.values()]


def fish(found):
    return found.stock.observations.lengths.counts.sum()


@pytest.mark.parametrize("kind", ["lengths", "sample_sizes", "catch"])
def test_no_setting_reaches_a_file_that_was_not_uploaded(kind, tmp_path, monkeypatch):
    (tmp_path / "private.csv").write_bytes(LENGTHS)
    monkeypatch.chdir(tmp_path)
    for path in (str(tmp_path / "private.csv"), "private.csv", "../" * 9 + str(tmp_path / "private.csv")):
        text = f"[data]\n{kind} = '{path}'".encode()
        uploaded = [opened(one) for one in ({"a.toml": text}, {"a.zip": zipped({"a.toml": text})})]
        for work in (*uploaded, example_work().with_value(f"data.{kind}", path)):
            with refused(Said("files_still_needed", names=work.missing)):
                stock_of(work)


def test_a_stock_file_waits_for_its_own_data():
    now = changes.drop(read(example_work()), {"mine.toml": b"[data]\nlengths = 'data\\Lengths.csv'"}).read
    assert now.work.missing == ["Lengths.csv"]
    assert fish(changes.drop(now, {"lengths.csv": LENGTHS}).read) == 60


def test_a_folder_gives_the_file_at_the_path_that_its_stock_file_names():
    folder = {"a/s.toml": b"data.lengths = 'new/x.csv'", "a/x.csv": LENGTHS + b"2020,30\n", "a/new/x.csv": LENGTHS}
    assert fish(changes.drop(BLANK, folder).read) == 60


@pytest.mark.parametrize(
    ("uploads", "message"),
    [
        (
            {"a.toml": b"[life_history]\nlimf = 3"},
            Said("unknown_key", "a.toml", key="life_history.limf", advice="'linf'"),
        ),
        ({"a.toml": b"[data]\nlengths = 'x/a.csv'\ncatch = 'y/a.csv'"}, Said("files_share_a_name")),
        ({"a.toml": b""}, Said("names_no_data")),
        ({"a.zip": b"no archive"}, Said("zip_damaged", name="a.zip")),
        ({"a.zip": zipped({"a.csv": LENGTHS})}, Said("zip_needs_one_stock", count=0)),
        (
            {"a.zip": zipped({"a.toml": "data.lengths = 'a.csv'", "a.csv": bytes(2001)})},
            Said("upload_too_large", name="a.csv in a.zip"),
        ),
        (
            {"a.toml": b"", "lime-jax-app.json": b'{"format": 3, "proposal": 1}'},
            Said("work_from_newer_release", format=3),
        ),
        ({"a.toml": b"", "lime-jax-app.json": b"{"}, Said("extras_damaged")),
        ({"a.csv": LENGTHS, "b.csv": LENGTHS}, Said("one_file_at_a_time", names=["a.csv", "b.csv"])),
        ({}, Said("empty_folder")),
    ],
)
def test_a_bad_upload_is_refused(uploads, message, monkeypatch):
    monkeypatch.setattr(folders, "MAX_UPLOAD_BYTES", 2000)
    with refused(message):
        changes.drop(BLANK, uploads)


def test_the_examples_values_never_pass_to_other_lengths_and_the_users_only_on_a_yes():
    example = read(example_work())
    assert changes.drop(example, {"a.csv": LENGTHS}).read.work.tables == {"name": "a", "data": {"lengths": "a.csv"}}
    now = changes.edit(example, "life_history.m", "0.5").read
    asked = changes.drop(now, {"a.csv": LENGTHS})
    assert [one.work.tables.get("life_history") for one in outcomes(asked, now)] == [None, {"m": 0.5}]


def test_a_new_file_of_any_kind_drops_what_settled_the_old_one():
    now = changes.add(loaded(), "catch", "c.csv", b"yr,year,landed kg,landed t\n20,2020,7000,7").read
    for key, entry in {"data.columns.catch": "landed t", "data.catch_unit": "weight", "data.bin_width": "5"}.items():
        now = changes.edit(now, key, entry).read
    files = {"lengths": "a.csv", "catch": "c.csv"}
    new_catch = changes.add(now, "catch", "c.csv", b"year,catch\n2020,9").read
    assert new_catch.work.tables["data"] == files | {"bin_width": 5} and not new_catch.can_assess
    same_stock = outcomes(changes.drop(now, {"a.csv": LENGTHS + b"2020,30\n"}), now)[1]
    assert same_stock.work.tables["data"] == files | {"columns": {"catch": "landed t"}, "catch_unit": "weight"}


def test_a_menu_settles_a_column_whose_name_has_a_dot():
    rows = [f"2020,{20 + i % 9},{'Lutjanus griseus' if i % 3 else 'Caranx ruber'}" for i in range(30)]
    now = loaded("\n".join(["year,length,species.name", *rows]).encode())
    ((key, (_, choices)),) = now.work.menus.items()
    assert choices == ["Lutjanus griseus", "Caranx ruber"]
    assert fish(changes.edit(now, key, "Caranx ruber").read) == 10


def test_a_code_for_no_data_is_settled_from_a_menu_beside_its_file():
    aged = b"age,length\n" + b"".join(b"%d,%d\n" % (99 if i % 9 == 0 else i % 5 + 1, 20 + i % 5 * 4) for i in range(45))
    now = changes.add(loaded(), "ages", "aged.csv", aged).read
    assert now.work.menus["data.missing_codes.age"] == ("ages", ["99", ""])
    assert now.stock.warnings[0] == Said("code_guessed") and now.stock.warnings[0].setting == "data.missing_codes.age"
    oldest = [changes.edit(now, "data.missing_codes.age", x).read.stock.observations.ages.age.max() for x in ("99", "")]
    assert oldest == [5, 99]


@pytest.mark.parametrize(("name", "folder"), [("CON", "con-stock"), ("रोहू", "रोहू")])
def test_the_saved_folder_has_a_name_that_is_whole_and_that_windows_allows(name, folder):
    saved = folders.zipped(changes.edit(loaded(), "name", name).read)
    assert f"{folder}/stock.toml" in zipfile.ZipFile(io.BytesIO(saved)).namelist()


@pytest.mark.parametrize(
    ("text", "value"),
    [("0,2", 0.2), ("0,125", 0.125), (" −0,5 ", -0.5), ("1 000", 1000), ("1.234,5", 1234.5), ("1,234.5", 1234.5)],
)
def test_a_number_may_have_either_mark(text, value):
    assert reading.number_in(text) == value


@pytest.mark.parametrize(
    ("text", "meanings"),
    [("1,000", [1, 1000]), ("2.125", [2.125, 2125]), *((text, []) for text in ("nan", "inf", "1e300", "1,2,3", "a"))],
)
def test_what_is_not_one_number_is_asked_about_or_refused(text, meanings):
    with pytest.raises(lj.InputError) as refusal:
        reading.number_in(text)
    assert list(map(reading.number_in, refusal.value.choices)) == meanings


def test_the_saved_folder_reads_alike_on_the_command_line_and_opens_whole(tmp_path):
    now = changes.add(loaded(name="../a.csv", max_observed_age="12"), "catch", "A.csv", b"year,catch\n2020,7").read
    now = changes.move(changes.edit(now, "data.catch_unit", "numbers").read, "life_history.k", 0.31).read
    for key, entry in {"name": 'Pargo "ñ"', "management.effort": "0,7", "life_history.t0": "1,000"}.items():
        now = changes.edit(now, key, entry).read
    zipfile.ZipFile(io.BytesIO(folders.zipped(now))).extractall(tmp_path)
    (path,) = tmp_path.glob("*/stock.toml")
    stock = lj.read_stock(path)
    assert stock.settings == now.stock.settings and stock.name == 'Pargo "ñ"' and stock.settings.guesses == {"k": 0.31}
    assert (stock.observations.lengths.counts.sum(), stock.observations.catch.values.sum()) == (60, 7)
    assert stock.settings.management.effort == 0.7
    assert work_at(path) == opened({"saved.zip": folders.zipped(now)}) == now.work

    path.write_text(path.read_text("utf-8").replace("k = 0.31", "k = 0.4"), "utf-8")
    edited = read(work_at(path))
    assert edited.stock.settings == lj.read_stock(path).settings


def test_a_folder_that_holds_numbers_as_they_were_typed_opens():
    text = '[life_history]\nm = "0,2"\nk = "x"\n[data]\nlengths = "a.csv"\nsample_sizes = "1,000"'
    work = opened({"a.zip": zipped({"a/stock.toml": text, "a/a.csv": LENGTHS})})
    assert work.values["life_history.m"] == 0.2 and not work.missing
    assert work.drafts == {"life_history.k": "x", "data.sample_sizes": "1,000"}


@pytest.mark.parametrize("key", [field.key for field in (*fields.LIFE_HISTORY, *fields.MORE_LIFE_HISTORY)])
def test_an_edit_gives_what_a_fresh_reading_would(key):
    edited = changes.edit(loaded(LENGTHS + b"2020,120\n"), key, "45" if fields.FIELDS[key].unit == "length" else "0.9")
    kept, fresh = edited.read.stock, stock_of(edited.read.work)
    assert kept.settings == fresh.settings and kept.warnings == fresh.warnings
    assert all(
        map(np.array_equal, *((x.observations.lengths.counts, x.observations.lengths.edges) for x in (kept, fresh)))
    )


@pytest.fixture(scope="module")
def derived():
    now = changes.edit(loaded(example_work().contents("lengths")), "life_history.max_observed_age", "20").read
    return now, lj.assess(now.stock, progress=False).estimates.query("name == 'spr'").iloc[-1]


@pytest.mark.slow
@pytest.mark.parametrize("key", [field.key for field in fields.SLIDERS])
def test_a_derived_value_that_is_moved_to_where_it_was_changes_neither_the_answer_nor_its_interval(key, derived):
    now, before = derived
    moved = changes.move(now, key, now.values[key]).read
    after = lj.assess(moved.stock, progress=False).estimates.query("name == 'spr'").iloc[-1]
    assert moved.added and list(after[ENDS]) == pytest.approx(list(before[ENDS]), abs=0.003)


@pytest.mark.parametrize(("key", "entry", "k"), [("k", "0.3", 0.3), ("k", "", None), ("m", "0.4", None)])
def test_a_moved_value_gives_way_to_what_is_typed(key, entry, k):
    moved = changes.move(loaded(max_observed_age="12"), "life_history.k", 0.5).read
    typed = tables_of(changes.edit(moved, f"life_history.{key}", entry).read)
    assert tables_of(moved)["guesses"] == {"k": 0.5} and "guesses" not in typed and typed["life_history"].get("k") == k


def test_a_guess_keeps_the_spread_of_a_derived_value_and_moves_what_follows_from_it():
    stock = loaded(max_observed_age="12").stock
    before, after = (derived_values(one) for one in (stock, stock.with_settings({"guesses.m": 0.9})))
    assert (after["m"].value, after["m"].log_sd, after["m"].origin) == (0.9, before["m"].log_sd, before["m"].origin)
    assert after["k"].value == pytest.approx(before["k"].value * 2 ** before["k"].slope)
    given = {"guesses.m": 0.9, "life_history.m": 0.3}
    for wrong, code in ((given, "guess_for_given_value"), ({"guesses.t0": 1}, "unknown_guess")):
        with refused(Said(code)):
            stock.with_settings(wrong)


def test_every_answer_on_the_page_is_one_that_a_stock_file_takes():
    now = loaded(m="0.3", linf="50")
    for question in (*fields.SOURCES, fields.MANAGED, fields.GEAR, fields.INDEX_UNIT, fields.FIND_CHANGES):
        for value in question.options:
            answered = changes.edit(now, question.key, value).read
            assert attrgetter(question.key)(answered.stock.settings) == value
            assert changes.edit(answered, question.key, None).read.stock.settings == now.stock.settings


def test_statements_are_added_whole_saved_and_removed():
    now = changes.state(loaded(), "history.depletion", {"year": "1990", "lower": "40%", "upper": "82,5"}).read
    now = changes.state(now, "integrated.selectivity_changes", {"year": "2005"}).read
    told = read(opened({"saved.zip": folders.zipped(now)})).stock.settings
    assert [(x.year, x.lower, x.upper) for x in told.history.depletion] == [(1990, 0.4, 0.825)]
    assert told.integrated.selectivity_changes == [2005]
    assert (
        "history" not in changes.retract(now, "history.depletion", "40% to 82.5% of unfished in 1990").read.work.tables
    )
    for key, typed, words in (
        ("history.depletion", {"year": "1990", "lower": "0.4", "upper": "0.8"}, Said("entry_not_a_percentage")),
        ("history.depletion", {"year": "1990", "lower": "80", "upper": "40"}, Said("range_reversed")),
        ("history.effort", {"trend": "rose", "since": "2000", "until": "1990"}, Said("spell_reversed")),
        ("history.effort", {"trend": "rose", "since": "19.5"}, Said("entry_not_a_year", label="Since")),
    ):
        with refused(words):
            changes.state(now, key, typed)


def test_an_answer_for_a_fleet_that_is_gone_can_still_be_cleared():
    text = "year,fleet,length\n" + "".join(f"2020,{'ab'[i % 2]}.x,{20 + i % 23}\n" for i in range(60))
    now = changes.edit(loaded(text.encode()), "integrated.selectivity", "logistic").read
    now = changes.edit(now, "integrated.selectivity.b.x", "dome").read
    assert now.stock.settings.integrated.selectivity == {"a.x": "logistic", "b.x": "dome"}
    now = changes.edit(changes.edit(now, "integrated.surveys.b.x", True).read, "data.fleets", "pooled").read
    assert changes.by_fleet(now, "integrated.surveys") == {"b.x": True}
    assert changes.edit(now, "integrated.surveys.b.x", None).read.stock.settings.integrated.surveys == []


def test_without_the_extra_the_command_says_how_to_install_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    status, _, message = cli("app")
    assert status == 2 and 'pip install ".[app]"' in message


@pytest.mark.parametrize(
    ("name", "text", "first"),
    [
        ("a.csv", "Year,Commercial\n1983,181.4\n1984,153.2", None),
        ("pargo-catch.csv", "Year,Commercial\n1983,181.4\n1984,153.2", "Catch"),
        ("a.csv", "yr,ct\n1983,18\n1984,15", "Catch"),
        ("a.csv", "year,1,2,3,4,5,6,7,8,9,10,11,12\n1983" + ",5" * 12, None),
        ("a.csv", "year,cpue,lower,upper\n1983,18,11,25\n1984,15,9,22", "Index of abundance"),
        ("a.csv", "year,boats\n1983,18\n1984,15", "Effort"),
        ("a.csv", "year,mean length\n1983,18\n1984,15", None),
        ("a.csv", "species,linf,k,max length\nAus bus,38,0.3,41", "Life history by species"),
        ("a.csv", "species,tmax\nAus bus,12", "Life history by species"),
        ("a.csv", "year,age,length\n2020,1,18\n2020,2,25", "Lengths, in place of a.csv"),
    ],
)
def test_a_file_that_may_not_be_of_lengths_never_replaces_them_unasked(name, text, first):
    asked = changes.drop(loaded(), {name: text.encode()})
    assert asked.title == f"What does {name} hold?"
    assert next((words for words in asked.answers if words not in asked.unlikely), None) == first


def test_a_file_is_checked_as_it_is_added_even_before_there_are_lengths():
    with refused(Said("file_not_taken", reason="row 3")):
        changes.add(BLANK, "catch", "c.csv", b"year,catch\n2019,5\n2020,7x7\n2021,6\n2022,8\n2023,4\n2024,3")
    assert changes.drop_on(loaded(), "catch", {"b.csv": LENGTHS}).title == "What does b.csv hold?"


def test_the_proposal_and_target_of_format_1_become_the_stocks():
    text = b'data.lengths = "a.csv"\nmanagement.effort = 0.9'
    extras = {"format": 1, "stock_file_sha256": hashlib.sha256(text).hexdigest()}
    extras["proposal"] = {"minimum_length": 0, "effort": 0.7, "target": 0.5, "release_mortality": 0.2}
    extras["drafts"] = {"measures.maximum_length": "x"}
    now = read(opened({"stock.toml": text, "a.csv": LENGTHS, "lime-jax-app.json": json.dumps(extras).encode()}))
    assert now.work.tables["management"] == {"effort": 0.7, "release_mortality": 0.2}
    assert now.stock.settings.reference_points.spr_target == 0.5
    assert now.work.drafts == {"management.maximum_length": "x"}


def test_a_growth_value_from_a_table_is_no_surer_for_being_moved():
    now = changes.add(loaded(), "traits", "t.csv", b"linf,k,m\n50,0.3,0.4").read
    for key, value in (("life_history.linf", 52), ("life_history.k", 0.35)):
        now = changes.move(now, key, value).read
    assert now.stock.settings.life_history.growth_source == "borrowed"


def test_the_sampled_share_is_typed_as_a_percentage():
    key = fields.SAMPLED_SHARE.key
    now = changes.edit(loaded(m="0.3"), key, "80 %").read
    assert now.stock.settings.history.sampled_share == 0.8
    assert key in changes.edit(now, key, "0.8").read.problems

"""What a tab holds: which files it can reach, what it keeps, and what it saves."""

import io
import sys
import zipfile

import numpy as np
import pytest

import lime_jax as lj
from lime_jax.app import answers, fields
from lime_jax.app import work as working
from lime_jax.app.work import Work, example_work, work_at

LENGTHS = b"year,length\n" + b"".join(b"2020,%d\n" % (20 + i * 7 % 23) for i in range(60))


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)
    return buffer.getvalue()


@pytest.mark.parametrize("kind", ["lengths", "sample_sizes", "catch"])
def test_no_setting_reaches_a_file_that_was_not_uploaded(kind, tmp_path, monkeypatch):
    (tmp_path / "private.csv").write_bytes(LENGTHS)
    monkeypatch.chdir(tmp_path)
    for path in (str(tmp_path / "private.csv"), "private.csv", "../" * 9 + str(tmp_path / "private.csv")):
        text = f"[data]\n{kind} = '{path}'".encode()
        uploaded = [Work().with_uploads(one) for one in ({"a.toml": text}, {"a.zip": zipped({"a.toml": text})})]
        for work in (*uploaded, example_work().with_value(f"data.{kind}", path)):
            with pytest.raises(lj.InputError, match=r"also needs .*private\.csv"):
                work.stock()


def test_a_stock_file_waits_for_its_own_data():
    work = example_work().with_uploads({"mine.toml": b"[data]\nlengths = 'data\\Lengths.csv'"})
    assert work.missing == ["Lengths.csv"]
    assert work.with_uploads({"lengths.csv": LENGTHS}).stock().observations.lengths.counts.sum() == 60


@pytest.mark.parametrize(
    ("uploads", "message"),
    [
        ({"a.toml": b"[life_history]\nlimf = 3"}, "a.toml: unknown key life_history.limf. Did you mean 'linf'"),
        ({"a.toml": b"[data]\nlengths = 'x/a.csv'\ncatch = 'y/a.csv'"}, "same name in different folders"),
        ({"a.zip": b"no archive"}, "a.zip cannot be unpacked"),
        ({"a.zip": zipped({"a.csv": LENGTHS})}, "must hold one stock file"),
        ({"a.zip": zipped({"a.toml": "data.lengths = 'a.csv'", "a.csv": bytes(2001)})}, "a.csv in a.zip is over"),
        ({"a.csv": LENGTHS, "b.csv": LENGTHS}, "Which of a.csv, b.csv"),
    ],
)
def test_a_bad_upload_is_refused(uploads, message, monkeypatch):
    monkeypatch.setattr(working, "MAX_UPLOAD_BYTES", 2000)
    with pytest.raises(lj.InputError, match=message):
        Work().with_uploads(uploads)


def test_new_lengths_keep_what_was_entered_but_not_the_examples_values_or_the_old_files_options():
    first = example_work().with_value("life_history.m", 0.5).with_uploads({"a.csv": LENGTHS})
    assert first.tables == {"name": "a", "life_history": {"m": 0.5}, "data": {"lengths": "a.csv"}}
    second = first.with_value("data.bin_width", 5).with_uploads({"b.csv": b"wrong"})
    assert second.tables == {"name": "b", "life_history": {"m": 0.5}, "data": {"lengths": "b.csv"}}
    assert second.with_uploads({"a.csv": LENGTHS}).tables["data"] == {"lengths": "a.csv", "bin_width": 5}


def test_a_menu_settles_a_column_whose_name_has_a_dot():
    rows = [f"2020,{20 + i % 9},{'Lutjanus griseus' if i % 3 else 'Caranx ruber'}" for i in range(30)]
    work = Work().with_uploads({"a.csv": "\n".join(["year,length,species.name", *rows]).encode()})
    error = answers.read(work).data_error
    menu = fields.menu(error.key, error.choices, None)
    assert [words for _, words in menu.options] == ["Lutjanus griseus", "Caranx ruber"]
    assert work.with_value(menu.key, menu.options[1][0]).stock().observations.lengths.counts.sum() == 10


def test_the_saved_folder_reads_alike_on_the_command_line_and_in_the_app(tmp_path):
    work = Work().with_uploads({"../a.csv": LENGTHS}).with_file("catch", "A.csv", b"year,catch\n2020,7")
    work = work.with_value("name", 'Pargo "ñ"').with_value("priors.m", {"dist": "lognormal", "sd_log": 0.2})
    zipfile.ZipFile(io.BytesIO(work.zipped())).extractall(tmp_path)
    (path,) = tmp_path.glob("*/stock.toml")
    stock = lj.read_stock(path)
    assert stock.settings == work.stock().settings and stock.name == 'Pargo "ñ"'
    assert (stock.observations.lengths.counts.sum(), stock.observations.catch.values.sum()) == (60, 7)
    for again in (work_at(path), Work().with_uploads({"saved.zip": work.zipped()})):
        assert (again.tables, again.files) == (work.tables, work.files)


@pytest.mark.parametrize("key", [field.key for field in (*fields.LIFE_HISTORY, *fields.MORE_LIFE_HISTORY)])
def test_an_edit_gives_what_a_fresh_reading_would(key):
    work = Work().with_uploads({"a.csv": LENGTHS + b"2020,120\n"})
    before = answers.read(work)
    changed = work.with_value(key, 45 if fields.FIELDS[key].unit == "length" else 0.9)
    kept, fresh = (one.observations.lengths for one in (answers.read(changed, before).stock, changed.stock()))
    assert np.array_equal(kept.counts, fresh.counts) and np.array_equal(kept.edges, fresh.edges)


def test_a_bad_value_gets_the_command_lines_message_and_leaves_the_lengths_in_sight(cli, demo_file, monkeypatch):
    read = answers.read(example_work().with_value("life_history.m", fields.typed("0,3")))
    monkeypatch.chdir(demo_file.parent)
    assert cli("check", "stock.toml", "--set", "life_history.m=0,3")[2] == f"Error: {read.life_error}\n"
    assert read.stock is not None and not read.can_assess


def test_without_the_extra_the_command_says_how_to_install_it(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "shiny", None)
    status, _, message = cli("app")
    assert status == 2 and 'pip install ".[app]"' in message

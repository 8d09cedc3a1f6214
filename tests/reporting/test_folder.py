"""Output folders lose nothing: no input, no file of the user's, and no earlier run without a word."""

import csv
import errno
import hashlib
import json
import os
import re
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from toy_models import normal_mean

import lime_jax as lj
from lime_jax.files import MANIFEST, folder_name
from lime_jax.reporting.sections import Section, Text
from lime_jax.text import csv_bytes


class Tables(lj.Result):
    name, subtitle = "Mérou", "some tables"

    def __init__(self, value, *stems, inputs=()):
        self.rows, self.stems, self.inputs = [{"name": "x", "estimate": value}], stems, inputs

    def sections(self, full=True):
        return [Section("All", [Text(str(self.rows))])]

    def _tables(self):
        return dict.fromkeys(self.stems, self.rows)

    def _inputs(self):
        return self.inputs


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def value_in(path):
    return pd.read_csv(path).set_index("name").estimate["x"]


def test_a_second_run_replaces_the_first_says_so_and_removes_its_stale_files(tmp_path, capsys):
    Tables(1, "a", "b").write(tmp_path)
    assert "Replaced" not in capsys.readouterr().err
    Tables(2, "a").write(tmp_path, quiet=True)
    assert capsys.readouterr().err == f"Replaced the earlier results in {tmp_path}. Removed b.csv.\n"
    assert set(contents(tmp_path)) == {"a.csv", "summary.txt", "report.html"} and value_in(tmp_path / "a.csv") == 2


def test_files_that_the_user_made_or_edited_are_left_alone(tmp_path, capsys):
    Tables(1, "edited", "edited_stale").write(tmp_path)
    theirs = dict.fromkeys(("edited.csv", "edited_stale.csv", "own.csv", "own-2.csv", "notes.txt"), b"mine")
    for name, text in theirs.items():
        (tmp_path / name).write_bytes(text)
    (tmp_path / "link.csv").symlink_to(tmp_path / "absent")
    for value in (2, 3):
        written = Tables(value, "edited", "own", "link").write(tmp_path)
        assert [written[f"{stem}.csv"].stem for stem in ("edited", "own", "link")] == ["edited-2", "own-3", "link-2"]
        assert value_in(written["own.csv"]) == value and "own-3.csv" in capsys.readouterr().err
    assert theirs.items() <= contents(tmp_path).items() and (tmp_path / "link.csv").is_symlink()


def test_an_output_that_became_an_input_is_kept(tmp_path):
    Tables(1, "a").write(tmp_path)
    Tables(2, "a", inputs=[hashlib.sha256((tmp_path / "a.csv").read_bytes()).hexdigest()]).write(tmp_path)
    assert (value_in(tmp_path / "a.csv"), value_in(tmp_path / "a-2.csv")) == (1, 2)


def test_a_saved_result_outlives_a_later_run_of_another_kind(tmp_path, capsys):
    lj.fit(normal_mean([1, 2, 6])).write(tmp_path)
    Tables(1, "a").write(tmp_path)
    assert "Kept from that run: fit.json" in capsys.readouterr().err
    assert lj.load(tmp_path / "fit.json").converged and not (tmp_path / "estimates.csv").exists()


def test_in_a_folder_without_a_manifest_every_file_is_the_users(tmp_path):
    Tables(1, "a").write(tmp_path)
    (tmp_path / MANIFEST).unlink()
    before = contents(tmp_path)
    assert value_in(Tables(2, "a").write(tmp_path)["a.csv"]) == 2 and before.items() <= contents(tmp_path).items()


@pytest.mark.parametrize("version", [1, 99])
def test_a_manifest_has_no_say_outside_its_folder_or_in_an_unknown_format(tmp_path, version):
    name = "../theirs.csv" if version == 1 else "theirs.csv"
    (out := tmp_path / "out").mkdir()
    (out / name).write_bytes(b"x")
    (out / MANIFEST).write_text(json.dumps({"format": version, "files": {name: hashlib.sha256(b"x").hexdigest()}}))
    Tables(1, "a").write(out)
    assert (out / name).exists()


def test_a_command_leaves_an_input_that_has_an_outputs_name(cli, demo_file, demo_fit, tmp_path):
    lengths = demo_file.with_name("lengths.csv").read_bytes()
    (tmp_path / "estimates.csv").write_bytes(lengths)
    (tmp_path / "stock.toml").write_text(demo_file.read_text().replace("lengths.csv", "estimates.csv"))
    status, _, err = cli("fit", tmp_path / "stock.toml", "--out", tmp_path)
    assert status == 0 and "estimates-2.csv" in err and (tmp_path / "estimates.csv").read_bytes() == lengths


@pytest.mark.parametrize(
    "command", ["fit", "sample", "compare", "diagnose", "project", "advise", "study", "mse", "demo"]
)
def test_every_command_refuses_a_folder_that_it_cannot_write_before_reading_anything(cli, command, tmp_path):
    (tmp_path / "file").touch()
    status, _, err = cli(command, *["absent.toml"] * (command != "demo"), "--out", tmp_path / "file" / "results")
    assert status == 2 and "cannot write the results there" in err and "is not a folder" in err


def test_a_read_only_folder_is_refused_before_a_study_starts(tmp_path):
    tmp_path.chmod(0o555)
    if os.access(tmp_path, os.W_OK):
        pytest.skip("this user may write anywhere")
    with pytest.raises(lj.InputError, match="cannot write the results there"):
        lj.study("no-such-study", out=tmp_path / "results")


def test_accents_get_the_mark_that_excel_needs_and_plain_text_does_not(tmp_path):
    (path := tmp_path / "a.csv").write_bytes(csv_bytes([{"name": "Mérou", "n": 1}]))
    assert path.read_bytes().startswith(b"\xef\xbb\xbfname") and pd.read_csv(path).name[0] == "Mérou"
    assert next(csv.DictReader(csv_bytes([{"name": "Merou"}]).decode().splitlines())) == {"name": "Merou"}
    path.write_bytes(csv_bytes([{"year": 2020, "fleet": "pêche", "length": 20 + i, "count": 9} for i in range(9)]))
    stock = lj.Stock(lengths=path, data={"bin_labels": "mid"})
    assert stock.years.tolist() == [2020] and stock.observations.lengths.fleets == ("pêche",)


def everything(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def failing(monkeypatch, owner, name, call, error):
    real, calls = getattr(owner, name), []

    def fails_once(*arguments, **options):
        calls.append(arguments)
        if len(calls) == call:
            raise error
        return real(*arguments, **options)

    monkeypatch.setattr(owner, name, fails_once)


@pytest.mark.parametrize(
    ("error", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space left on device"), lj.InputError)],
)
@pytest.mark.parametrize("call", range(1, 5))
def test_a_failure_while_the_files_are_made_leaves_the_earlier_run_whole(tmp_path, monkeypatch, error, raised, call):
    Tables(1, "a", "stale").write(tmp_path)
    before = everything(tmp_path)
    failing(monkeypatch, Path, "write_bytes", call, error)
    with pytest.raises(raised):
        Tables(2, "a", "sub/new").write(tmp_path)
    assert {path: x for path, x in everything(tmp_path).items() if "unfinished-" not in str(path)} == before


@pytest.mark.parametrize("call", range(6, 10))
def test_a_failure_among_the_renames_mixes_no_runs_and_loses_no_new_file(tmp_path, monkeypatch, call):
    Tables(1, "a", "b").write(out := tmp_path / "out")
    Tables(2, "a", "b").write(tmp_path / "whole")
    (out / "notes.txt").write_bytes(b"mine")
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        failing(patch, os, "replace", call, KeyboardInterrupt())
        Tables(2, "a", "b").write(out)
    assert sorted(contents(out).values()) == sorted([*contents(tmp_path / "whole").values(), b"mine"])
    assert Tables(3, "a", "b").write(out)["a.csv"] == out / "a.csv", "the next run still knows its own files"


def test_a_table_that_is_open_in_excel(tmp_path, monkeypatch):
    class Saved(Tables):
        _saved_as = "fit.json"

        def _stored(self):
            return b"hours of work"

    Tables(1, "a").write(tmp_path)
    before, real = contents(tmp_path), Path.open

    def locked(path, mode="r", *rest, **options):
        if path == tmp_path / "a.csv" and mode != "rb":
            raise PermissionError(errno.EACCES, "Permission denied", str(path))
        return real(path, mode, *rest, **options)

    with monkeypatch.context() as patch, pytest.raises(lj.InputError, match=r"a\.csv.*open in Excel") as caught:
        patch.setattr(Path, "open", locked)
        Saved(2, "a").write(tmp_path)
    assert before.items() <= contents(tmp_path).items()
    assert Path(re.search(r"finished is in (.*)\.$", str(caught.value))[1], "fit.json").read_bytes() == b"hours of work"


def test_a_protected_folder_is_tried_once(cli, tmp_path, monkeypatch):
    """As on Windows, where the folder claims to be writable. A second try would succeed here."""
    failing(monkeypatch, os, "open", 1, PermissionError(errno.EACCES, "Access is denied"))
    monkeypatch.setattr(tempfile, "TemporaryFile", None)
    status, _, err = cli("advise", "absent.toml", "--out", tmp_path / "results")
    assert status == 2 and "cannot write the results there (Access is denied)" in err


def test_a_drive_that_is_not_there(monkeypatch):
    monkeypatch.setattr(os.path, "lexists", lambda path: False)
    with pytest.raises(lj.InputError, match="no such drive"):
        Tables(1, "a").write("results")


def test_a_full_disk_is_an_error_of_one_line(cli, demo_file, tmp_path, monkeypatch):
    failing(monkeypatch, Path, "write_bytes", 1, OSError(errno.ENOSPC, "No space left on device"))
    status, _, err = cli("init", demo_file.with_name("lengths.csv"), "--out", tmp_path)
    assert (status, err) == (2, f"Error: {tmp_path / 'stock.toml'}: No space left on device.\n")


def test_folder_names():
    names = {"CON": "con-stock", "Lpt1.": "lpt1-stock", "Conger": "conger", "हिलसा मछली": "हिलसा-मछली", "../?": "stock"}
    assert {label: folder_name(label) for label in names} == names

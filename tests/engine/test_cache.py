import json
import os
import shutil
import subprocess
import sys

import pytest

from lime_jax.engine import cache


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("LIME_JAX_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def test_an_entry_reads_back_until_it_is_damaged_or_deleted(folder):
    cache.write("program", b"code")
    assert cache.read("program") == b"code" and cache.read("other") is None
    (entry,) = folder.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1] + b"!")
    assert cache.read("program") is None
    shutil.rmtree(folder)
    assert cache.read("program") is None


def test_an_entry_from_other_source_or_another_machine_is_not_read(folder, monkeypatch):
    cache.write("program", b"code")
    monkeypatch.setattr(cache, "_environment", lambda: b"elsewhere")
    assert cache.read("program") is None


def test_a_folder_that_cannot_be_made_is_no_error(folder):
    folder.write_text("a file in the way")
    cache.write("program", b"code")
    assert cache.read("program") is None


def test_the_oldest_entries_go_when_it_is_full(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 200)
    cache.write("old", bytes(100))
    os.utime(next(folder.iterdir()), (0, 0))
    cache.write("new", bytes(100))
    assert cache.read("old") is None and cache.read("new") == bytes(100)


@pytest.mark.slow
def test_commands_agree_when_sharing_reusing_and_repairing_a_cache(folder, demo_file):
    def start():
        return subprocess.Popen([sys.executable, "-m", "lime_jax", "fit", demo_file, "--json"], stdout=subprocess.PIPE)

    def nll(process):
        return json.loads(process.communicate()[0])["nll"]

    first, second = map(nll, [start(), start()])
    entries = {entry: entry.stat().st_ino for entry in folder.iterdir()}
    assert len(entries) == 3 and first == second == nll(start())
    assert entries == {entry: entry.stat().st_ino for entry in folder.iterdir()}, "the entries were written again"
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:1000])
    assert nll(start()) == first

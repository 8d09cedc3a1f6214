"""Work that is kept on the user's computer, with its steps to undo."""

import asyncio
import json
import shutil
import sqlite3
import sys
from contextlib import closing
from functools import partial

import pytest
from said import Said, refused

from lime_jax.app import changes
from lime_jax.app.folders import example_work, opened
from lime_jax.app.reading import read
from lime_jax.app.screen import screen
from lime_jax.app.store import MOST_RESULTS, Store, default_folder
from lime_jax.app.tab import Tab
from lime_jax.app.work import MOST_STEPS, Step, Steps, Work


def named(name, contents=b"year,length\n2020,30"):
    return Steps((Step(Work()),)).then(Step(Work({"name": name}).with_file("lengths", "a.csv", contents), "adding"))


def names(store):
    return sorted(one.name for one in store.listed())


def test_work_comes_back_with_its_files_and_steps(work_folder):
    steps = named("A").then(named("B", b"other").steps[1])._replace(place=1)
    Store(default_folder()).save("1", steps, None)
    assert Store(work_folder).load("1") == steps and Store(work_folder).load("2") is None


def test_two_servers_that_save_one_piece_of_work_both_keep_theirs(tmp_path):
    Store(tmp_path).save("1", first := named("First"), None)
    for name in ("One", "Other"):
        Store(tmp_path).save("1", named(name), first.work)
    assert names(Store(tmp_path)) == ["One", "Other"]


def test_a_save_that_fails_leaves_the_last_one_whole(tmp_path, monkeypatch):
    def disk_full(base):
        raise sqlite3.OperationalError("database or disk is full")

    (store := Store(tmp_path)).save("1", first := named("First"), None)
    monkeypatch.setattr(store, "_tidy", disk_full)
    with refused(Said("store_unusable", reason="disk is full")):
        store.save("1", named("Second", b"other"), first.work, [named("Aside").work])
    assert store.load("1") == first and names(store) == ["First"]


def test_deleted_work_leaves_none_of_its_data_and_the_bare_example_is_not_listed(tmp_path):
    (store := Store(tmp_path)).save("1", steps := named("A", b"private catches"), None, [steps.work])
    store.keep("key", steps.work.contents("lengths").digest, b"a result of private catches")
    store.save("2", Steps((Step(example_work()),)), None)
    assert names(store) == ["A"] and b"private catches" in store.path.read_bytes()
    store.delete(steps.work.digest)
    assert not names(store) and b"private catches" not in store.path.read_bytes()


@pytest.mark.parametrize(("fault", "words"), [("newer", "has format 3, from a newer"), ("damaged", "cannot be used")])
def test_a_store_that_cannot_be_used_is_left_alone_and_the_page_says_so(fault, words, tmp_path):
    store = Store(tmp_path)
    with closing(sqlite3.connect(store.path)) as base:
        base.execute("PRAGMA user_version = 3")
    if fault == "damaged":
        store.path.write_bytes(b"not a database" * 99)
    before, tab = store.path.read_bytes(), Tab("1", store, Steps((Step(Work()),)), read(Work()), saved=False)
    asyncio.run(tab.do(partial(changes.edit, key="name", entry="A"), "name"))
    shown = screen(tab)
    assert shown["unsaved"] and words in shown["part.saving"] and shown["fields"]["given"] == {"name": "A"}
    assert store.path.read_bytes() == before


def test_the_newest_results_of_a_file_are_kept(tmp_path):
    (store := Store(tmp_path)).save("1", steps := named("A"), None)
    for number in range(MOST_RESULTS + 1):
        store.keep(str(number), steps.work.contents("lengths").digest, b"%d" % number)
    store.save("1", steps.then(named("B").steps[1]), steps.work)
    assert [store.result(key) for key in ("0", "1", str(MOST_RESULTS))] == [None, b"1", b"%d" % MOST_RESULTS]


def test_a_moving_slider_is_one_step_and_the_oldest_steps_go_first():
    steps = Steps((Step(Work()),))
    for number in range(3):
        steps = steps.then(Step(Work({"name": str(number)}), "the move"), continued=number > 0)
    assert [step.work.name for step in steps.steps] == ["", "2"]
    for number in range(MOST_STEPS + 5):
        steps = steps.then(Step(Work({"name": str(number)}), "the change"))
    assert (steps.steps[0].work.name, steps.place, steps.to_redo) == ("4", MOST_STEPS, None)


def test_only_its_owner_can_read_the_saved_work(tmp_path):
    Store(tmp_path).save("a", named("A"), None)
    assert sys.platform == "win32" or not (tmp_path / "saved-work.sqlite").stat().st_mode & 0o077


def test_the_zip_of_an_earlier_release_opens_whole(shared):
    work = opened({"app-work.zip": (shared / "released/5451ae5/app-work.zip").read_bytes()})
    now = read(work)
    assert now.can_assess and now.stock.name == "Simulated snapper" and not work.drafts
    assert work.tables["management"] == {"minimum_length": 42, "effort": 0.8}
    assert [(spell.trend, spell.since) for spell in now.stock.settings.history.effort] == [
        ("rose", 1990),
        ("held", 2010),
    ]
    assert now.stock.settings.reference_points.spr_limit == 0.2


def test_the_saved_work_of_an_earlier_release_opens_whole(shared, tmp_path):
    shutil.copyfile(shared / "released/5451ae5/saved-work.sqlite", tmp_path / "saved-work.sqlite")
    store = Store(tmp_path)
    with closing(sqlite3.connect(store.path)) as base:
        stored = base.execute("SELECT id, saved, steps FROM work").fetchall()
    assert len(stored) > 5 and store.listed()
    assert {one.saved for one in store.listed()} <= {saved for _, saved, _ in stored}
    for id, _, text in stored:
        steps = store.load(id)
        assert store.holds(steps.work)
        for step, (record, *_) in zip(steps.steps, json.loads(text)[0], strict=True):
            proposal = {f"management.{key}": value for key, value in record["proposal"].items()}
            target = proposal.pop("management.target", None)
            if target and "spr_target" in record["tables"].get("reference_points", {}):
                assert str(target) in step.work.notes["reference_points.spr_target"]
            elif target:
                proposal["reference_points.spr_target"] = target
            drafts = {key.replace("measures.", "management."): entry for key, entry in record["drafts"].items()}
            assert step.work.values | step.work.drafts == Work(record["tables"]).values | proposal | drafts
            assert step.work.record()["files"] == record["files"] and step.work.moved == record["moved"]
        now = read(steps.work)
        assert now.error is None and now.has_lengths, (id, now.error)

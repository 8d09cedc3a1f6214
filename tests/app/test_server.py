"""The guard, the order of answers and the marking of a failed fit, without a browser."""

import asyncio
import mimetypes
import threading
from dataclasses import replace

import pytest
from starlette.responses import PlainTextResponse

import lime_jax as lj
from lime_jax.app import answers, slow as slow_results, views
from lime_jax.app.folders import MAX_UPLOAD_BYTES, example_work
from lime_jax.app.jobs import Job
from lime_jax.app.reading import read
from lime_jax.app.server import Site, guarded
from lime_jax.app.store import Store
from lime_jax.engine.inference.solution import Status

OURS = {"host": "127.0.0.1:8000", "origin": "http://127.0.0.1:8000"}


def first_reply(kind, headers, path="/secret/work/1/"):
    sent = []

    async def send(message):
        sent.append(message)

    async def inner(scope, receive, send):
        await (PlainTextResponse("")(scope, receive, send) if kind == "http" else send({"type": "websocket.accept"}))

    scope = {"type": kind, "path": path, "headers": [(key.encode(), value.encode()) for key, value in headers.items()]}
    asyncio.run(guarded(inner, 8000, "secret")(scope, None, send))
    return sent[0].get("status", sent[0]["type"])


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        (OURS, 200),
        ({"host": "localhost:8000"}, 200),
        ({"host": "other.test:8000", "origin": "http://other.test:8000"}, 403),
        (OURS | {"origin": "http://other.test"}, 403),
        (OURS | {"origin": "http://127.0.0.1:8001"}, 403),
        (OURS | {"origin": "null"}, 403),
        ({}, 403),
        (OURS | {"content-length": str(MAX_UPLOAD_BYTES)}, 200),
        (OURS | {"content-length": str(MAX_UPLOAD_BYTES + 1)}, 413),
        (OURS | {"transfer-encoding": "chunked"}, 411),
    ],
)
def test_the_guard(headers, status):
    assert first_reply("http", headers) == status
    assert first_reply("websocket", headers) == ("websocket.accept" if status == 200 else "websocket.close")


@pytest.mark.parametrize("path", ["/", "/work/1/", "/secre/", "/secrets/", "//secret/", "/static/app.js", "/é/"])
def test_an_address_without_the_secret_is_refused(path):
    assert first_reply("http", OURS, path) == 403 and first_reply("websocket", OURS, path) == "websocket.close"


def test_scripts_are_sent_as_scripts_where_the_system_calls_them_plain_text(tmp_path):
    mimetypes.add_type("text/plain", ".js")  # as Python does with what it finds in the registry of Windows
    sent = []

    async def send(message):
        sent.append(message)

    scope = {"type": "http", "method": "HEAD", "path": "/secret/static/app.js", "headers": []}
    asyncio.run(
        Site(Store(tmp_path), example_work()).app("secret")(scope | {"asgi": {"spec_version": "2.4"}}, None, send)
    )
    assert sent[0]["status"] == 200 and dict(sent[0]["headers"])[b"content-type"].startswith(b"text/javascript")


@pytest.mark.parametrize("cleared", [False, True])
def test_a_late_answer_never_replaces_a_newer_one(cleared):
    started, release, ran, shown = threading.Event(), threading.Event(), [], []

    def slow():
        started.set()
        release.wait(60)
        return "slow"

    async def run():
        job = Job(lambda: shown.append((job.value, job.current)), "", patient=True)
        job.want("slow", slow)
        await asyncio.to_thread(started.wait, 60)
        if cleared:
            job.clear()
        for name in ("skipped", "newest", "newest"):
            job.want(name, lambda name=name: ran.append(name) or name)
        release.set()
        await job._runner

    asyncio.run(run())
    assert ran == ["newest"]
    assert shown == [("slow", None)] * (not cleared) + [("newest", "newest")]


def test_an_outdated_picture_is_given_up_and_the_next_task_runs(demo_fit):
    started, release, drawn = threading.Event(), threading.Event(), []

    def picture():
        started.set()
        release.wait(60)
        drawn.append(demo_fit.plot("spr"))
        return "drawn"

    async def run():
        job = Job(lambda: None, "")
        job.want(1, picture)
        await asyncio.to_thread(started.wait, 60)
        job.want(2, picture)
        release.set()
        await job._runner
        return job.current, job.error, job.stage

    assert asyncio.run(run()) == ("drawn", None, None)
    assert len(drawn) == 1


def test_a_fit_that_did_not_converge_is_marked_and_gives_no_headline_figure_or_ghost(demo_fit):
    first, second = read(example_work()), read(example_work().with_value("life_history.m", 0.3))
    good = answers.Answer(first, demo_fit)
    failed = answers.Answer(
        second, replace(demo_fit, solution=demo_fit.solution._replace(status=Status.LARGE_GRADIENT))
    )
    assert not failed.result.converged
    shown = views.status(failed, None, 7)
    assert "NOT CONVERGED" in shown.tiles and 'id="spr"' not in shown.tiles
    assert 'id="ghost"' not in views.status(good, failed, 7).rest
    assert "with M = 0.3." in views.status(good, answers.Answer(second, demo_fit), 7).rest


def test_the_tiles_claim_no_certainty():
    chances = {"limit": {"estimate": 0.0004, "level": 0.3}, "target": {"estimate": 0.9996, "level": 0.4}}
    now = {"spr": {"year": 2024, "estimate": 0.35, "lower": 0.0001, "upper": None}, **chances}
    text = views.part("tiles", now, now).striptags()
    assert "under 1% was under 1%" in text and "over 99% was over 99%" in text and "under 0.1% to unknown" in text


def test_the_checks_one_at_a_time_give_the_verdicts_of_all_at_once(demo_fit, monkeypatch):
    monkeypatch.setattr(slow_results, "TITLES", {"residuals": "Residuals", "retrospective": "Retrospective"})
    answer, checks = answers.Answer(read(example_work()), demo_fit), slow_results.SLOW["checks"]
    verdicts = checks.found(checks.tasks["run"](answer, answer.read), answer).sections[0].blocks[0]
    together = lj.diagnose(demo_fit, list(slow_results.TITLES), progress=False)
    assert [row.text for row in verdicts.rows] == list(together.verdicts.verdict)

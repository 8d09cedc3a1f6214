"""The guard, the order of answers and the marking of a failed fit, without a browser."""

import asyncio
import threading
from dataclasses import replace

import pytest
from shiny import reactive
from starlette.responses import PlainTextResponse

from lime_jax.app import answers, views
from lime_jax.app.guard import guarded
from lime_jax.app.jobs import Job
from lime_jax.app.work import MAX_UPLOAD_BYTES, example_work
from lime_jax.engine.inference.solution import Status

OURS = {"host": "127.0.0.1:8000", "origin": "http://127.0.0.1:8000"}


def first_reply(kind, headers):
    sent = []

    async def send(message):
        sent.append(message)

    async def inner(scope, receive, send):
        await (PlainTextResponse("")(scope, receive, send) if kind == "http" else send({"type": "websocket.accept"}))

    scope = {"type": kind, "headers": [(key.encode(), value.encode()) for key, value in headers.items()]}
    asyncio.run(guarded(inner, 8000)(scope, None, send))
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


@pytest.mark.parametrize("cleared", [False, True])
def test_a_late_answer_never_replaces_a_newer_one(cleared):
    started, release, ran, shown = threading.Event(), threading.Event(), [], []

    def slow():
        started.set()
        release.wait(10)
        return "slow"

    async def run():
        job = Job()
        watcher = reactive.effect(lambda: shown.append(job.value()))
        job.ask(slow)
        await asyncio.to_thread(started.wait, 10)
        if cleared:
            job.clear()
        for name in ("skipped", "newest"):
            job.ask(lambda name=name: ran.append(name) or name)
        await asyncio.sleep(0.05)
        release.set()
        await job._runner
        watcher.destroy()

    asyncio.run(run())
    assert ran == ["newest"]
    assert list(filter(None, shown)) == (["newest"] if cleared else ["slow", "newest"])


def test_a_cancelled_picture_is_given_up_and_the_next_task_runs(demo_fit):
    started, release, drawn = threading.Event(), threading.Event(), []

    def picture():
        started.set()
        release.wait(10)
        drawn.append(demo_fit.plot("spr"))
        return "drawn"

    async def run():
        job = Job()
        job.ask(picture)
        await asyncio.to_thread(started.wait, 10)
        job.cancel()
        job.ask(picture)
        release.set()
        await job._runner
        with reactive.isolate():
            return job.value(), job.error(), job.busy()

    assert asyncio.run(run()) == ("drawn", None, False)
    assert len(drawn) == 1


def test_a_fit_that_did_not_converge_is_marked_and_gives_no_headline_figure_or_ghost(demo_fit):
    read = answers.read(example_work())
    good = answers.Answer(read, demo_fit)
    failed = answers.Answer(read, replace(demo_fit, solution=demo_fit.solution._replace(status=Status.LARGE_GRADIENT)))
    assert not failed.result.converged
    html = views.status(failed, None, 700).html
    assert "NOT CONVERGED" in html and 'id="spr"' not in html
    html = views.status(good, failed, 700).html
    assert 'id="spr"' in html and 'id="ghost"' not in html

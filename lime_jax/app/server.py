"""The local server: starting it, keeping others out, and the addresses that the page talks to."""

import asyncio
import gc
import mimetypes
import socket
import sys
import webbrowser
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from secrets import compare_digest, token_urlsafe
from tempfile import TemporaryDirectory
from typing import Any
from urllib.parse import quote

import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders, UploadFile
from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection, Request
from starlette.responses import HTMLResponse, JSONResponse, PlainTextResponse, RedirectResponse, Response
from starlette.routing import Mount, Route, WebSocketRoute
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope as Connection, Send
from starlette.websockets import WebSocket, WebSocketDisconnect

from lime_jax.app import answers, changes, fields, folders, views
from lime_jax.app.folders import MAX_UPLOAD_BYTES, too_large, work_at
from lime_jax.app.jobs import THREADS, attempt
from lime_jax.app.reading import Scope
from lime_jax.app.screen import screen
from lime_jax.app.slow import SLOW, Kept
from lime_jax.app.store import Store, default_folder, new_id
from lime_jax.app.tab import Tab, read_in_a_thread
from lime_jax.app.work import Step, Steps, Work
from lime_jax.errors import InputError
from lime_jax.reporting.messages import setting_names

_SIGNPOST = '<!DOCTYPE html><meta http-equiv="refresh" content="0; url={0}"><a href="{0}">Open lime-jax</a>'
# Two threads that import one package at once can find it half made.
_IMPORTED_FIRST = ("pandas", "numpyro.distributions", "lime_jax.assessment.assess", "lime_jax.reporting.plots.fits")
ADDRESS = "127.0.0.1"
# Should any markup get into the page, it can neither run nor reach the network.
_POLICY = "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"
_FILE_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
TICK = 0.5  # seconds between two words on the progress of slow work
REST = 2.0  # idle seconds, after which the store is checked for what other tabs have done to it
KEPT_CLOSED = 4  # tabs that stay in memory with their answers, so that a reload is quick


def serve(stock: Path | None, port: int, browser: bool) -> None:
    """Run until interrupted. Every new tab starts from `stock`. Port 0 is any free one."""
    start = work_at(stock) if stock else Work()
    try:
        listener = socket.create_server((ADDRESS, port))
    except OSError as error:
        raise InputError(
            f"Port {port} cannot be used: {error.strerror}. Choose another, or leave out --port."
        ) from None
    port = listener.getsockname()[1]
    for module in _IMPORTED_FIRST:
        import_module(module)
    # A command hardly collects garbage, but figures would pile up here; and tracing must share the interpreter.
    gc.freeze()
    gc.set_threshold(50_000)
    sys.setswitchinterval(0.001)

    secret = token_urlsafe(24)
    page = guarded(Site(Store(default_folder()), start).app(secret), port, secret)
    address = f"http://{ADDRESS}:{port}/{secret}/"
    print(f"lime-jax is at {address} (Ctrl+C stops it)", flush=True)
    config = uvicorn.Config(page, log_level="warning", ws_ping_timeout=None, timeout_graceful_shutdown=2)
    with listener, TemporaryDirectory(prefix="lime-jax-") as private, suppress(KeyboardInterrupt):
        if browser:
            # Every account can read a program's arguments, so the browser is given a private file that leads on.
            (signpost := Path(private, "lime-jax.html")).write_text(_SIGNPOST.format(address))
            THREADS.submit(partial(webbrowser.open, signpost.as_uri()))
        uvicorn.Server(config).run([listener])


def guarded(app: ASGIApp, port: int, secret: str) -> ASGIApp:
    """Keep other accounts and other web pages away from the app, and uploads within their limit.

    Any account on the computer can reach the port, so every path begins with `secret`. It is not kept in a cookie,
    which the browser would send to every other port too. A page elsewhere can send requests here, or point its own
    name at this address; `Origin` and `Host` show both.
    """
    hosts = {f"{name}:{port}".removesuffix(":80") for name in (ADDRESS, "localhost")}

    async def guard(scope: Connection, receive: Receive, send: Send) -> None:
        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)["Content-Security-Policy"] = _POLICY
                MutableHeaders(scope=message)["Referrer-Policy"] = "same-origin"
            await send(message)

        refusal = None if scope["type"] == "lifespan" else _refusal(scope, hosts, secret)
        if refusal is None:
            setting_names.set(fields.named)  # so that every message names the fields of the page
            await app(scope, receive, send_with_policy)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await refusal(scope, receive, send)

    return guard


def _refusal(scope: Connection, hosts: set[str], secret: str) -> PlainTextResponse | None:
    headers, given = Headers(scope=scope), scope["path"].removeprefix("/").partition("/")[0].encode()
    host, knows_secret = headers.get("host", "").lower(), compare_digest(given, secret.encode())
    if not knows_secret or host not in hosts or headers.get("origin", f"http://{host}") != f"http://{host}":
        return PlainTextResponse("lime-jax answers only its own page, at the whole address that it printed.", 403)
    if "transfer-encoding" in headers:
        return PlainTextResponse("An upload must state its size.", 411)
    if int(headers.get("content-length", 0)) > MAX_UPLOAD_BYTES:
        return PlainTextResponse(str(too_large("The upload")), 413)
    return None


class Site:
    """Each piece of work has an address of its own. One that is not in the store begins as `start`."""

    def __init__(self, store: Store, start: Work) -> None:
        self._store, self._start = store, start
        self._tabs: dict[str, Tab] = {}
        self._actions = 0  # a screen that bears this count shows every action so far

    def app(self, secret: str) -> Starlette:
        """Actions come by POST, in order, and a websocket sends back what to show."""
        work = [
            Route("/", lambda _: HTMLResponse(views.page())),
            Route("/action", self._act, methods=["POST"]),
            Route("/upload/{kind}", self._upload, methods=["POST"]),
            Route("/download/{what}", self._download),
            WebSocketRoute("/screen", self._watch),
        ]
        site = [
            Route("/", lambda _: RedirectResponse(f"work/{new_id()}/")),
            Mount("/work/{id}", routes=work),
            Mount("/static", StaticFiles(directory=Path(__file__).parent / "static")),
        ]
        # Windows takes these types from its registry, where other programs change them. Browsers then refuse the files.
        for ending, kind in _FILE_TYPES.items():
            mimetypes.add_type(kind, ending)
        return Starlette(routes=[Mount(f"/{secret}", routes=site)])

    async def _tab(self, connection: HTTPConnection) -> Tab:
        if (id := connection.path_params["id"]) not in self._tabs:
            loaded = await attempt(partial(self._store.load, id))
            steps = loaded if isinstance(loaded, Steps) else Steps((Step(self._start),))
            found = await read_in_a_thread(steps.work)
            if isinstance(loaded, InputError):
                tab = Tab(new_id(), self._store, steps, found, saved=False)  # so that it is not written over
                tab.refusal = "saved", loaded
            else:
                tab = Tab(id, self._store, steps, found, saved=loaded is not None)
            closed = [key for key, one in self._tabs.items() if not one.is_in_use]
            for key in closed[:-KEPT_CLOSED]:
                del self._tabs[key]
            self._tabs.setdefault(id, tab)
        return self._tabs[id]

    async def _in_turn(self, request: Request, act: Callable[[Tab], Awaitable[None]]) -> Response:
        tab = await self._tab(request)
        async with tab.lock:
            await act(tab)
            self._actions += 1
            tab.update()
        return JSONResponse(self._actions)

    async def _act(self, request: Request) -> Response:
        return await self._in_turn(request, partial(_carry_out, await request.json()))

    async def _upload(self, request: Request) -> Response:
        if (kind := request.path_params["kind"]) not in ("lengths", *fields.FILES):
            raise HTTPException(404)
        async with request.form() as form:
            files = [one for one in form.getlist("file") if isinstance(one, UploadFile)]
            uploads = {one.filename or "data": await one.read() for one in files}
        action = changes.drop if kind == "lengths" else partial(changes.drop_on, kind=kind)
        return await self._in_turn(request, lambda tab: tab.do(partial(action, uploads=uploads), f"file.{kind}"))

    async def _download(self, request: Request) -> Response:
        tab, what = await self._tab(request), request.path_params["what"]
        make: Callable[[], bytes] | None = None
        if what == "folder" and tab.read.work.named:
            make = partial(folders.zipped, tab.read)
        elif what == "report" and not tab.is_blocked(Scope.ADVICE) and (answer := await tab.awaited(tab.fitting)):
            make = partial(_report, answer, tab.kept["checks"])
        elif what in ("measures", "rules", "species"):
            if what == "species":
                await self._in_turn(request, lambda tab: tab.show(what))
            drawn = await tab.awaited(tab.parts[what], *([tab.kept[what].working] if what in tab.kept else []))
            if result := drawn and drawn.found.result:
                make = partial(folders.zipped_results, result) if what == "species" else result._page
        step = {"report": 3, "species": 3, "measures": 4, "rules": 5}.get(what, 1)
        made = await attempt(make) if make else InputError(f"There is nothing to download yet. Step {step} says why.")
        if isinstance(made, InputError):
            return PlainTextResponse(str(made), 409)
        name = tab.read.work.stem + {"folder": ".zip", "species": "-answers.zip"}.get(what, f"-{what}.html")
        return Response(made, headers={"Content-Disposition": f"attachment; filename*=utf-8''{quote(name)}"})

    async def _watch(self, socket: WebSocket) -> None:
        await socket.accept()
        tab, changed = await self._tab(socket), asyncio.Event()
        tab.watchers.add(changed)
        closing = asyncio.ensure_future(socket.receive())  # the page sends nothing here but its leave
        closing.add_done_callback(lambda _: changed.set())
        sent: dict[str, Any] = {}
        try:
            await _look_at_the_store(tab)
            tab.update()
            while not closing.done():
                changed.clear()
                now = screen(tab) | {"actions": self._actions}
                if news := {key: value for key, value in now.items() if key not in sent or sent[key] != value}:
                    await socket.send_json(news)
                sent = now
                try:
                    await asyncio.wait_for(changed.wait(), TICK if now["progress"] else REST)
                except TimeoutError:
                    await _look_at_the_store(tab)
        except WebSocketDisconnect:
            pass
        finally:
            closing.cancel()
            tab.watchers.remove(changed)
            tab.update()


def _report(answer: answers.Answer, checks: Kept) -> bytes:
    kept = checks.result()
    return answers.report(answer, checks.slow.found(kept, answer).result if kept else None)


async def _look_at_the_store(tab: Tab) -> None:
    """Check the store for what others have changed, unless an action is under way and may be saving."""
    if not tab.lock.locked():
        async with tab.lock:
            await tab.look_at_the_store()


async def _carry_out(action: dict[str, Any], tab: Tab) -> None:
    match action:
        case {"edit": str(key), "entry": entry, "continued": bool(continued)}:
            await tab.do(partial(changes.edit, key=key, entry=entry), key, continued)
        case {"move": str(key), "entry": int(value) | float(value), "continued": bool(continued)}:
            await tab.do(partial(changes.move, key=key, value=value), key, continued)
        case {"state": str(key), "typed": dict(typed)} if key in fields.STATEMENTS:
            await tab.do(partial(changes.state, key=key, typed=typed), key)
        case {"retract": str(key), "words": str(words)} if key in fields.STATEMENTS:
            await tab.do(partial(changes.retract, key=key, words=words), key)
        case {"remove": str(kind)}:
            await tab.do(partial(changes.remove, kind=kind), f"file.{kind}")
        case {"begin": str(which)}:
            start = folders.example_work if which == "example" else Work
            await tab.do(lambda now: changes.begin(now, start()), "file.lengths")
        case {"large": str(name), "kind": str(kind)}:
            tab.refusal = f"file.{kind}", folders.too_large(name)
        case {"unread": str(reason), "kind": str(kind)}:
            refusal = InputError(f"The browser could not read that ({reason}). Nothing has changed.")
            tab.refusal = f"file.{kind}", refusal
        case {"answer": str(words)}:
            await tab.answer(words)
        case {"step": "undo" | "redo" as way}:
            await tab.step(-1 if way == "undo" else 1)
        case {"detail": str(name)} if name in views.DETAILS:
            await tab.show(name)
        case {"run": str(name), "task": str(task)} if name in SLOW and task in SLOW[name].tasks:
            await tab.ask(name, task)
        case {"stop": str(name)} if name in SLOW:
            tab.kept[name].stop()
        case {"save": _}:
            await tab.save()
        case {"width": int(pixels)}:
            tab.inches = views.inches_for(pixels)
        case {"delete": str(digest)}:
            await tab.delete(digest)
        case _:
            raise HTTPException(400, "The page sent an action that this server does not know. Reload it.")

"""Keeps other web pages away from the local server, and uploads within their limit."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from lime_jax.app.folders import MAX_UPLOAD_BYTES, too_large

ADDRESS = "127.0.0.1"
# Should any markup get into the page, it can neither run nor reach the network.
_POLICY = "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"


def guarded(app: ASGIApp, port: int) -> ASGIApp:
    """A page elsewhere can send requests here, or point its own name at this address; `Origin` and `Host` show both."""
    hosts = {f"{name}:{port}".removesuffix(":80") for name in (ADDRESS, "localhost")}

    async def guard(scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message)["Content-Security-Policy"] = _POLICY
            await send(message)

        refusal = None if scope["type"] == "lifespan" else _refusal(Headers(scope=scope), hosts)
        if refusal is None:
            await app(scope, receive, send_with_policy)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await refusal(scope, receive, send)

    return guard


def _refusal(headers: Headers, hosts: set[str]) -> PlainTextResponse | None:
    host = headers.get("host", "").lower()
    if host not in hosts or headers.get("origin", f"http://{host}") != f"http://{host}":
        return PlainTextResponse("lime-jax answers only its own page, at the address that it printed.", 403)
    if "transfer-encoding" in headers:
        return PlainTextResponse("An upload must state its size.", 411)
    if int(headers.get("content-length", 0)) > MAX_UPLOAD_BYTES:
        return PlainTextResponse(str(too_large("The upload")), 413)
    return None

"""What a request must pass before the app sees it: its caller, its route and its size."""

import base64
import contextlib
import re
import secrets

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .addresses import is_loopback

MAX_REQUEST_BYTES = 20_000_000
_TOO_LARGE = (
    f"A request is limited to {MAX_REQUEST_BYTES:,} bytes. Send it in parts, or run falcon-x forecast."
)
# Of Gradio, only what draws the page. Its other routes store uploads, and read paths and URLs.
_ROUTES = re.compile(
    r"POST /(forecast|page/columns|page/forecast)"
    r"|(GET|HEAD) /(|health|docs|openapi\.json|config|theme\.css|favicon\.ico|manifest\.json"
    r"|gradio_api/info/?|(assets|static|svelte|static-offline-docs)/.+)"
)
# The browser then refuses whatever a library would load from elsewhere.
_POLICY = b"default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:"


def refusal(status: int, message: str) -> JSONResponse:
    challenge = {"WWW-Authenticate": 'Basic realm="Falcon-X: the token is the password", charset="UTF-8"'}
    return JSONResponse({"error": message}, status, challenge if status == 401 else None)


class Gate:
    def __init__(self, app: ASGIApp, token: str, public: bool) -> None:
        self._app, self._token, self._public = app, token.encode(), public

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        if scope["type"] != "http":
            return None
        if refused := self._check(Request(scope)):
            return await refused(scope, receive, send)
        size = 0

        async def counting() -> Message:
            nonlocal size  # a body in chunks states no length
            size += len((message := await receive()).get("body", b""))
            if size > MAX_REQUEST_BYTES:
                raise HTTPException(413, _TOO_LARGE)
            return message

        async def with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), (b"content-security-policy", _POLICY)]
            await send(message)

        return await self._app(scope, counting, with_policy)

    def _check(self, request: Request) -> JSONResponse | None:
        headers, route = request.headers, f"{request.method} {request.scope['path']}"
        if route in ("GET /health", "HEAD /health"):
            return None
        if self._token and not secrets.compare_digest(
            _token_in(headers.get("authorization", "")), self._token
        ):
            return refusal(401, "Give the token, as 'Authorization: Bearer TOKEN' or as the password.")
        # A web page can point its own name at 127.0.0.1, or post there from its own address.
        host = re.sub(r":\d+$", "", headers.get("host", "")).strip("[]")
        caller = request.client.host if request.client else ""
        if not (self._token or self._public or (is_loopback(host) and is_loopback(caller))):
            return refusal(403, "Without a token, this server answers only its own machine, as localhost.")
        if request.method == "POST" and headers.get("sec-fetch-site") in ("cross-site", "same-site"):
            return refusal(403, "Another site's page cannot send requests here.")
        if not _ROUTES.fullmatch(route):
            return refusal(404, "There is nothing here. Use POST /forecast, or open / or /docs.")
        if (length := headers.get("content-length", "")).isdecimal() and int(length) > MAX_REQUEST_BYTES:
            return refusal(413, _TOO_LARGE)
        return None


def _token_in(authorization: str) -> bytes:
    scheme, _, given = authorization.partition(" ")
    if scheme.lower() == "basic":  # what a browser asks its user for; any name will do
        with contextlib.suppress(ValueError):
            return base64.b64decode(given).partition(b":")[2]
    return given.encode("latin-1")

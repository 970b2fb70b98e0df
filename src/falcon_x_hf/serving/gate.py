"""What a request must pass before the app sees it: a check of its caller and of its size."""

import base64
import contextlib
import json
import re
import secrets
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .addresses import is_loopback

MAX_REQUEST_BYTES = 20_000_000
_TOO_LARGE = (
    f"A request is limited to {MAX_REQUEST_BYTES:,} bytes. Send it in parts, or run falcon-x forecast."
)
NOT_FOUND = "There is nothing here. Use POST /forecast, or open / or /docs."
# With this policy, the browser refuses whatever a library would load from elsewhere.
_POLICY = b"default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:"


def refusal(status: int, message: str) -> JSONResponse:
    """The answer `{"error": message}`. With the status 401, a browser asks for the token."""
    challenge = {"WWW-Authenticate": 'Basic realm="Falcon-X: the token is the password", charset="UTF-8"'}
    return JSONResponse({"error": message}, status, challenge if status == 401 else None)


def parse_json(body: bytes | str) -> Any:
    try:
        return json.loads(body)
    except (ValueError, RecursionError) as error:
        raise HTTPException(400, f"The request is not JSON: {error}.") from error


class Gate:
    """ASGI middleware that admits a request by its token or its address, and limits its size."""

    def __init__(self, app: ASGIApp, token: str, public: bool) -> None:
        self._app = app
        self._token = token.encode()
        self._public = public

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
            message = await receive()
            size += len(message.get("body", b""))
            if size > MAX_REQUEST_BYTES:
                raise HTTPException(413, _TOO_LARGE)
            return message

        async def with_policy(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message.get("headers", ()), (b"content-security-policy", _POLICY)]
            await send(message)

        return await self._app(scope, counting, with_policy)

    def _check(self, request: Request) -> JSONResponse | None:
        """The refusal that the request gets, if any."""
        if request.method in ("GET", "HEAD") and request.scope["path"] == "/health":
            return None
        headers = request.headers
        given_token = _token_in(headers.get("authorization", ""))
        if self._token and not secrets.compare_digest(given_token, self._token):
            return refusal(401, "Give the token, as 'Authorization: Bearer TOKEN' or as the password.")
        # A web page can point its own name at 127.0.0.1, or post there from its own address.
        host = re.sub(r":\d+$", "", headers.get("host", "")).strip("[]")
        caller = request.client.host if request.client else ""
        if not (self._token or self._public or (is_loopback(host) and is_loopback(caller))):
            return refusal(403, "Without a token, this server answers only its own machine, as localhost.")
        if request.method == "POST" and headers.get("sec-fetch-site") in ("cross-site", "same-site"):
            return refusal(403, "Another site's page cannot send requests here.")
        length = headers.get("content-length", "")
        if length.isdecimal() and int(length) > MAX_REQUEST_BYTES:
            return refusal(413, _TOO_LARGE)
        return None


def _token_in(authorization: str) -> bytes:
    scheme, _, given = authorization.partition(" ")
    if scheme.lower() == "basic":  # what a browser asks its user for; any name will do
        with contextlib.suppress(ValueError):
            return base64.b64decode(given).partition(b":")[2]
    return given.encode("latin-1")

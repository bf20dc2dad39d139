"""Middleware: the headers on every answer, and the limits on every body and caller."""

import time
from collections import Counter

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api import problems
from app.api.errors import TooMany
from app.runtime.settings import settings

MAX_BODY_BYTES = 8 * 2**20

# Plotly and Swagger UI write inline styles. No script may be inline or come from elsewhere.
_POLICY = (
    b"default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    b"object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
_HEADERS = [
    (b"content-security-policy", _POLICY),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
]


class Guards:
    """A route that takes larger bodies raises `request.scope["body_limit"]` before it reads."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._minute = 0
        self._requests: Counter[int] = Counter()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        given = dict(scope["headers"])
        declared = int(given.get(b"content-length", 0))
        received = 0

        async def limited() -> Message:
            nonlocal received
            limit = scope.get("body_limit", MAX_BODY_BYTES)
            if declared <= limit:
                message = await receive()
                received += len(message.get("body", b""))
                if received <= limit:
                    return message
            raise HTTPException(413, f"the body is over the limit of {limit // 2**20} MiB")

        async def headed(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = [*message["headers"], (b"x-server-time", b"%.3f" % time.time())]
                if not scope["path"].startswith(("/api/v1/ingest", "/api/v1/device/")):
                    headers += _HEADERS  # A node pays for each byte, and is no browser.
                    if all(name != b"cache-control" for name, _ in headers):
                        headers.append((b"cache-control", b"no-store"))
                message["headers"] = headers
            await send(message)

        try:
            self._count(given.get(b"authorization") or given.get(b"cookie") or _address(scope))
            await self._app(scope, limited, headed)
        except (HTTPException, TooMany) as error:
            await problems.respond(error)(scope, receive, headed)

    def _count(self, caller: object) -> None:
        minute, second = divmod(int(time.time()), 60)
        if minute != self._minute:
            self._minute, self._requests = minute, Counter()
        self._requests[hash(caller)] += 1
        if self._requests[hash(caller)] > (limit := settings().requests_per_minute):
            raise TooMany(
                f"over {limit:,} requests in a minute; send more frames in each", 60 - second
            )


def _address(scope: Scope) -> object:
    return scope["client"] and scope["client"][0]

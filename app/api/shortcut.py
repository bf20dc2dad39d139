"""Middleware that serves the busiest routes past the router, which costs more than they do."""

from collections.abc import Awaitable, Callable, Mapping

from fastapi import Request, Response
from starlette.types import ASGIApp, Receive, Scope, Send

from app.api import problems

Endpoint = Callable[[Request], Awaitable[Response]]


class Shortcut:
    """`posts` are by path. Each is also an ordinary route, which documents it."""

    def __init__(self, app: ASGIApp, posts: Mapping[str, Endpoint]) -> None:
        self._app, self._posts = app, posts

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "POST" or scope["path"] not in self._posts:
            await self._app(scope, receive, send)
            return
        try:
            answer = await self._posts[scope["path"]](Request(scope, receive))
        except problems.EXPECTED as error:
            answer = problems.respond(error)
        await answer(scope, receive, send)

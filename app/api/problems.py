"""Every error as an RFC 9457 problem document."""

import errno
import json
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from app.api.errors import Refusal, Unavailable
from app.runtime.connection import CannotStore
from app.runtime.database import UNAVAILABLE

MEDIA_TYPE = "application/problem+json"
EXPECTED = (Refusal, HTTPException, RequestValidationError, ClientDisconnect, *UNAVAILABLE)
"""Errors that are answered, and not logged as faults."""


class Problem(BaseModel, extra="allow"):
    type: str = "about:blank"
    title: str
    status: int
    detail: str


_SCHEMA = {"$ref": "#/components/schemas/Problem"}
DOCUMENTED: dict[int | str, dict[str, Any]] = {
    code: {"description": text, "content": {MEDIA_TYPE: {"schema": _SCHEMA}}}
    for code, text in (("4XX", "Refused; `detail` names the cause"), (503, "Try again later"))
}
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EROFS)


def respond(error: Exception) -> Response:
    if cause := _outage(error):
        error = Unavailable(f"{cause}; keep your data and try again")
    if isinstance(error, Refusal):
        return _problem(error.status, error.detail, error.headers, error.members)
    if isinstance(error, HTTPException):
        return _problem(error.status_code, str(error.detail), error.headers)
    if isinstance(error, ClientDisconnect):  # Nobody reads this, but it is no fault to log.
        return _problem(400, "the connection ended before the body did")
    if isinstance(error, RequestValidationError):
        faults = [
            {"field": ".".join(map(str, e["loc"][1:] or e["loc"])), "message": _message(e)}
            for e in error.errors()[:20]
        ]
        detail = "; ".join(f"{fault['field']}: {fault['message']}" for fault in faults)
        return _problem(422, detail, members={"errors": faults})
    return _problem(500, "an unexpected fault on the server; it has been logged")


def install(app: FastAPI) -> None:
    async def handle(_request: Request, error: Exception) -> Response:
        return respond(error)

    for kind in (*EXPECTED, Exception):
        app.add_exception_handler(kind, handle)

    generate = app.openapi

    def describe() -> dict[str, Any]:
        document = generate()
        document["components"]["schemas"].setdefault("Problem", Problem.model_json_schema())
        return document

    app.openapi = describe  # type: ignore[method-assign]


def _outage(error: Exception) -> str | None:
    if isinstance(original := getattr(error, "orig", error), CannotStore):
        return original.reason
    if isinstance(error, UNAVAILABLE):
        return "the database is not answering"
    if isinstance(error, OSError) and error.errno in _NO_ROOM:
        return "the gateway's disk is full or read-only"
    return None


def _message(fault: Mapping[str, Any]) -> str:
    return str(fault["msg"]).removeprefix("Value error, ")


def _problem(
    status: int,
    detail: str,
    headers: Mapping[str, str] | None = None,
    members: Mapping[str, object] | None = None,
) -> Response:
    title = HTTPStatus(status).phrase
    body = {"type": "about:blank", "title": title, "status": status, "detail": detail}
    return Response(json.dumps({**body, **(members or {})}), status, headers, MEDIA_TYPE)

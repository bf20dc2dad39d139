"""What every search shares: its parameters, from the address or a form, and its Bundle."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any
from urllib.parse import parse_qsl, urlencode

import sqlalchemy as sa
from fastapi import Depends, Request, Response
from fastapi.responses import JSONResponse
from sqlalchemy.orm import Session

from app.api import paging
from app.api.errors import Refusal
from app.fhir.resources import SEARCHES, Resource
from app.runtime.settings import settings

# `_totalMethod` is no part of R4, but fhirpy sends it with every count.
_CONTROLS = ("_count", "_cursor", "_format", "_pretty", "_summary", "_total", "_totalMethod")
_MOST_COUNT = 1000
_MOST_FORM_BYTES = 1 << 16


class Fhir(JSONResponse):
    media_type = "application/fhir+json"


async def _given(request: Request) -> list[tuple[str, str]]:
    body = b""
    if request.method == "POST":
        async for piece in request.stream():
            if len(body := body + piece) > _MOST_FORM_BYTES:
                raise Refusal(f"a search's form may have up to {_MOST_FORM_BYTES:,} bytes")
    if body and "x-www-form-urlencoded" not in request.headers.get("content-type", ""):
        raise Refusal("send a search's parameters as application/x-www-form-urlencoded")
    pairs = [*request.query_params.multi_items(), *parse_qsl(body.decode(errors="replace"))]
    return [(name, value) for name, value in pairs if value]


Given = Annotated[list[tuple[str, str]], Depends(_given)]


class Search:
    def __init__(self, request: Request, given: Given, kind: str, *controls: str) -> None:
        self._url = f"{base_url(request)}/{kind}"
        known = (*SEARCHES[kind], *_CONTROLS, *controls)
        self._used = [(name, value) for name, value in given if name in known]
        # A filter that was quietly ignored would pass for one that was applied.
        if self._used != given and "handling=lenient" not in request.headers.get("prefer", ""):
            unknown = next(name for name, _ in given if name not in known)
            raise Refusal(f"{kind} has no search parameter {unknown}; use {', '.join(known)}")
        if len(given) > 50 or not all(value.isprintable() for _, value in given):
            raise Refusal("a search takes up to 50 parameters, with no control characters")
        if not all("json" in form for form in self.all("_format")):
            raise Refusal("_format: only json is served")
        count = self.last("_count", "100")
        if not (count.isdecimal() and len(count) < 10):
            raise Refusal("_count: give a whole number, or 0 for the total alone")
        limit = 0 if self.last("_summary", "") == "count" else min(int(count), _MOST_COUNT)
        self.paging = paging.Request(limit, self.last("_cursor", "") or None)

    def all(self, name: str) -> list[str]:
        return [value for key, value in self._used if key == name]

    def last(self, name: str, default: str) -> str:
        return [default, *self.all(name)][-1]

    def of(
        self,
        db: Session,
        query: sa.Select[*tuple[Any, ...]],
        keys: Sequence[Any],
        resource: Callable[..., Resource],
    ) -> Response:
        """The Bundle of a query's rows, in the order of `keys`."""
        counted = sa.select(sa.func.count()).select_from(query.subquery())
        page = (
            self.paging.of(db, query, keys, resource)
            if self.paging.limit
            else paging.Page(items=[])
        )
        return self.bundle(page.items, page.next, lambda: db.scalars(counted).one())

    def bundle(
        self, found: Sequence[Resource], cursor: str | None, total: Callable[[], int]
    ) -> Response:
        """`total` counts all pages, and is called only if the client asked for that."""
        links = {"self": self._used}
        if cursor:
            links["next"] = [*(p for p in self._used if p[0] != "_cursor"), ("_cursor", cursor)]
        bundle: Resource = {
            "resourceType": "Bundle",
            "type": "searchset",
            "link": [
                {"relation": r, "url": f"{self._url}?{urlencode(q)}"} for r, q in links.items()
            ],
        }
        if self.paging.limit and not (cursor or self.paging.cursor):
            bundle["total"] = len(found)
        elif not self.paging.limit or self.last("_total", "none") != "none":
            bundle["total"] = total()
        if found:
            bundle["entry"] = [
                {"fullUrl": f"{self._url}/{r['id']}", "resource": r, "search": {"mode": "match"}}
                for r in found
            ]
        return Fhir(bundle)


def base_url(request: Request) -> str:
    return f"{(settings().public_url or str(request.base_url)).rstrip('/')}/fhir"

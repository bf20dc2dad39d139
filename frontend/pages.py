"""What every page shares. A page route takes `Staff`, `Admin` or `OwnPatient`, as REST does."""

from http import HTTPStatus
from pathlib import Path
from urllib.parse import urlencode

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from app.accounts import tokens
from app.accounts.access import COOKIE, OnlyTheWall
from app.api import problems
from app.patients.staff import Person

_TAG = "pages"
_TEMPLATES = Environment(
    loader=FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def page_router(prefix: str = "") -> APIRouter:
    """Its refusals are answered with a page, or with the way to the sign-in."""
    return APIRouter(prefix=prefix, tags=[_TAG], include_in_schema=False)


def render(request: Request, template: str, person: Person | None, **context: object) -> Response:
    cookie = request.cookies.get(COOKIE)
    page = _TEMPLATES.get_template(template).render(
        person=person,
        path=request.url.path,
        csrf_token=tokens.csrf_for(cookie) if cookie else "",
        **context,
    )
    return HTMLResponse(page)


async def answer_error(request: Request, error: Exception) -> Response:
    answer = problems.respond(error)
    route = request.scope.get("route")
    strayed = route is None and "text/html" in request.headers.get("accept", "")
    if _TAG not in getattr(route, "tags", ()) and not strayed:
        return answer
    on_a_display = isinstance(error, OnlyTheWall) and COOKIE in request.cookies
    if answer.status_code == HTTPStatus.UNAUTHORIZED or on_a_display:
        wanted = request.url.path + (f"?{request.url.query}" if request.url.query else "")
        query = "" if wanted == "/" else f"?{urlencode({'next': wanted})}"
        return RedirectResponse(f"/sign-in{query}", HTTPStatus.SEE_OTHER)
    # To a reader, an address with a mangled id is one more address with nothing behind it.
    status = 404 if answer.status_code == HTTPStatus.UNPROCESSABLE_ENTITY else answer.status_code
    page = render(request, "error.html", None, status=status)
    page.status_code = status
    return page

"""Reads the HTTP answers that Apprise gets, as Apprise itself says only yes or no.

It also follows any redirect, on which a POST becomes a GET with no message: a sign-in page then
answers 200, and the message counts as sent. Its plugins all call `requests` and take no session,
so the one place to see their answers is that library's adapter.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlsplit

import requests
from requests.adapters import HTTPAdapter

_KEEP_THE_MESSAGE = (307, 308)
_FAULTS = (
    (requests.exceptions.SSLError, "no secure connection: check the server's certificate"),
    (requests.Timeout, "the server did not answer in time"),
    (requests.RequestException, "the server could not be reached"),
)


@dataclass
class Answers:
    any_redirect: bool
    fault: str | None = None
    """What was wrong with the last one, in words that quote no address."""


_watched: ContextVar[Answers | None] = ContextVar("answers", default=None)
_plain_send = HTTPAdapter.send


@contextmanager
def watching(*, any_redirect: bool) -> Iterator[Answers]:
    """Applies to this thread's requests only."""
    HTTPAdapter.send = _send  # type: ignore[method-assign,assignment]
    answers = Answers(any_redirect)
    token = _watched.set(answers)
    try:
        yield answers
    finally:
        _watched.reset(token)


def _send(
    adapter: HTTPAdapter, request: requests.PreparedRequest, *rest: Any, **options: Any
) -> requests.Response:
    if (answers := _watched.get()) is None:
        return _plain_send(adapter, request, *rest, **options)
    try:
        answer = _plain_send(adapter, request, *rest, **options)
    except requests.RequestException as error:
        answers.fault = next(words for kind, words in _FAULTS if isinstance(error, kind))
        raise
    answers.fault = f"the server answered {answer.status_code}" if not answer.ok else None
    if answer.is_redirect and not answers.any_redirect and not _has_moved(request, answer):
        answer.close()
        answers.fault = f"the server redirected it ({answer.status_code}), perhaps to a sign-in"
        raise requests.TooManyRedirects(answers.fault)
    return answer


def _has_moved(request: requests.PreparedRequest, answer: requests.Response) -> bool:
    """Whether the whole message goes on to the same path, as from HTTP to HTTPS."""
    asked, offered = (urlsplit(url).path for url in (request.url or "", answer.headers["location"]))
    keeps = answer.status_code in _KEEP_THE_MESSAGE or request.method == "GET"
    return keeps and asked.rstrip("/") == offered.rstrip("/")

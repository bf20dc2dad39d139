"""Reaching a gateway over HTTP."""

import ssl
from dataclasses import dataclass
from functools import cache
from typing import Any

import httpx


class GatewayError(Exception):
    """The gateway cannot be used. The message says why, in plain words.

    `status` is that of its refusal, or None if it did not answer as a gateway.
    """

    def __init__(self, cause: str, status: int | None = None) -> None:
        super().__init__(cause)
        self.status = status


@dataclass(frozen=True)
class Registration:
    """What `GET /device` answers."""

    kind: str
    mode: str
    sample_rate_hz: float
    counts_per_mv: float

    @classmethod
    def of(cls, known: dict[str, Any]) -> "Registration":
        return cls(known["kind"], known["mode"], known["sample_rate_hz"], known["counts_per_mv"])


def connect(url: str, token: str | None) -> httpx.Client:
    """A client whose paths are under /api/v1. Only pairing needs no token."""
    if not url.startswith(("http://", "https://")):
        raise GatewayError(f"the address must start with http:// or https://, and {url!r} does not")
    if token is not None and not (token.isascii() and token.isprintable() and token.strip()):
        raise GatewayError("the token is empty, or holds characters that no token has")
    try:
        http = httpx.Client(
            base_url=url.rstrip("/").removesuffix("/api/v1") + "/api/v1",
            timeout=httpx.Timeout(20, connect=3),
            verify=_trust(),
        )
    except httpx.InvalidURL as error:
        raise GatewayError(f"{url!r} is not an address: {error}") from None
    # Without the library's usual headers, which are larger than a summary.
    http.headers.clear()
    if token is not None:
        http.headers["Authorization"] = f"Bearer {token.strip()}"
    return http


def problem(answer: httpx.Response) -> dict[str, Any]:
    """An error's problem document; it always has a `detail`."""
    try:
        document = dict(answer.json())
    except (ValueError, TypeError):
        document = {}
    return {"detail": f"HTTP {answer.status_code} {answer.reason_phrase}", **document}


def ask(http: httpx.Client, method: str, path: str, **options: Any) -> Any:
    """The JSON of a call that must succeed; None if it answers 204."""
    try:
        answer = http.request(method, path, **options)
    except httpx.RequestError as error:
        raise GatewayError(f"no answer from {http.base_url}: {error}") from None
    if not answer.is_success:
        cause = f"{method} {path} was refused: {problem(answer)['detail']}"
        raise GatewayError(cause, answer.status_code)
    try:
        return None if answer.status_code == 204 else answer.json()
    except ValueError:
        raise GatewayError(f"{http.base_url} does not answer as a Heartloom gateway") from None


def registration_of(device: httpx.Client) -> Registration:
    return Registration.of(ask(device, "GET", "/device"))


@cache
def _trust() -> ssl.SSLContext:
    """Shared, as loading the certificates for each node of a ward is slow."""
    return httpx.create_ssl_context()

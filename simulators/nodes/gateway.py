"""Reaching a gateway, and enrolling a simulated patient with it."""

import ssl
from functools import cache
from typing import Any

import httpx

from simulators.nodes.node import Registration

LABEL = "Simulated node"


class GatewayError(Exception):
    """The gateway cannot be used. The message says why, in plain words."""


def connect(url: str, token: str) -> httpx.Client:
    if not url.startswith(("http://", "https://")):
        raise GatewayError(f"the address must start with http:// or https://, and {url!r} does not")
    if not (token.isascii() and token.isprintable() and token.strip()):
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
    """The JSON of a call that must succeed."""
    try:
        answer = http.request(method, path, **options)
    except httpx.RequestError as error:
        raise GatewayError(f"no answer from {http.base_url}: {error}") from None
    if not answer.is_success:
        raise GatewayError(f"{method} {path} was refused: {problem(answer)['detail']}")
    try:
        return answer.json()
    except ValueError:
        raise GatewayError(f"{http.base_url} does not answer as a Heartloom gateway") from None


def registration_of(device: httpx.Client) -> Registration:
    known = ask(device, "GET", "/device")
    return Registration(
        known["kind"], known["mode"], known["sample_rate_hz"], known["counts_per_mv"]
    )


def add_patient(admin: httpx.Client, name: str, place: str = "") -> str:
    patient = {"name": name, "place": place, "simulated": True}
    return str(ask(admin, "POST", "/patients", json=patient)["id"])


def add_device(admin: httpx.Client, patient_id: str, registration: Registration) -> str:
    """Returns the device's token."""
    device = {**vars(registration), "patient_id": patient_id, "label": LABEL}
    return str(ask(admin, "POST", "/devices", json=device)["token"])


@cache
def _trust() -> ssl.SSLContext:
    """Shared, as loading the certificates for each node of a ward is slow."""
    return httpx.create_ssl_context()

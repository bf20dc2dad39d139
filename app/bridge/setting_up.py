"""From a pairing code or a token, and perhaps a strap's name, to a device that can be relayed."""

import asyncio
import logging
import time
from dataclasses import replace
from typing import Any
from uuid import UUID

from app.bridge import straps
from app.bridge.errors import BridgeError, LinkError
from app.bridge.radio import WAKE_IT, Nearby, Radio, wants_bond
from app.bridge.relay import ECG_KIND, INTERVALS_KIND
from app.bridge.remembered import Folder, Known
from app.client.connection import GatewayError, Registration, ask, connect

_log = logging.getLogger(__name__)

_FIRST_CONTACT_S = 20
"""A device that was never reached may have a mistyped address, so it is not tried for ever."""


async def by_code(radio: Radio, folder: Folder, url: str, code: str, strap: str | None) -> Known:
    """The strap is asked what it is first, so that a code is not spent on one that is not there."""
    for known in folder.known():
        if (known.url, known.code) == (url, code):
            return known
    chosen = await choose(radio, strap)
    try:
        model = await _model_of(radio, chosen.address, bond=False)
    except LinkError as error:
        if not wants_bond(error.__cause__):
            raise
        model = await _model_of(radio, chosen.address, bond=True)
    offer = {"code": code, "strap": model.value, "label": chosen.name[:200]}
    paired = await asyncio.to_thread(_ask, url, None, "POST", "/pairings/redeem", json=offer)
    known = _known(url, paired["token"], paired)
    folder.keep(known := replace(known, address=chosen.address, name=chosen.name, code=code))
    return known


async def by_token(radio: Radio, folder: Folder, url: str, token: str, strap: str | None) -> Known:
    known = next((each for each in folder.known() if (each.url, each.token) == (url, token)), None)
    if known and (strap is None or answers_to(known.address, known.name, strap)):
        return known
    known = known or await look_up(url, token)
    chosen = await choose(radio, strap)
    folder.keep(known := replace(known, address=chosen.address, name=chosen.name))
    return known


async def look_up(url: str, token: str) -> Known:
    """The device that has this token, with no strap yet."""
    connect(url, token).close()  # A malformed address or token is not worth waiting for.
    deadline, told = time.monotonic() + _FIRST_CONTACT_S, False
    while True:
        try:
            return _known(url, token, await asyncio.to_thread(_ask, url, token, "GET", "/device"))
        except GatewayError as error:
            if error.status not in (None, 429, 502, 503, 504) or time.monotonic() > deadline:
                raise
            if not told:
                _log.warning("Waiting for the gateway: %s", error)
            told = True
            await asyncio.sleep(1)


async def choose(radio: Radio, wanted: str | None) -> Nearby:
    """Never guesses among several: that could put one person's heart on another's chart."""
    nearby = await radio.scan()
    found = [each for each in nearby if not wanted or answers_to(each.address, each.name, wanted)]
    if len(found) == 1:
        return found[0]
    listed = ", ".join(f"{each.name} ({each.address})" for each in found or nearby)
    if found:
        raise BridgeError(f"several straps are in reach, so name one with --strap: {listed}")
    if nearby:
        raise BridgeError(f"no strap in reach is called {wanted!r}. These are: {listed}")
    raise BridgeError(f"no strap was found. {WAKE_IT}")


def answers_to(address: str, name: str, wanted: str) -> bool:
    return wanted.lower() == address.lower() or wanted.lower() in name.lower()


async def _model_of(radio: Radio, address: str, *, bond: bool) -> straps.Model:
    async with radio.connected(address, bond=bond) as client:
        return await straps.identify(client)


def _ask(url: str, token: str | None, method: str, path: str, **options: Any) -> Any:
    with connect(url, token) as http:
        return ask(http, method, path, **options)


def _known(url: str, token: str, device: dict[str, Any]) -> Known:
    if device["kind"] not in (ECG_KIND, INTERVALS_KIND):
        raise BridgeError(
            f"this token is that of a {device['kind']}; a strap needs a device of the kind "
            f"{ECG_KIND} or {INTERVALS_KIND}"
        )
    return Known(url, token, str(UUID(device["id"])), Registration.of(device))
